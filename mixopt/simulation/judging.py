"""From the sums of roll-outs to a verdict: is a new policy better than the baseline?

Both policies run on common random numbers that played no part in choosing either. The verdict is
"improved" if the whole paired 95% interval of J(baseline) − J(new) lies above zero, and no check on
the data objects. A doubt is a sentence for the user that says why an interval may miss.

J is a policy's cost, and the *baseline* is the base policy with the least estimated cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats
from mixopt.core.tolerances import ROUNDING
from mixopt.problems.evidence import Interval
from mixopt.simulation.intervals import (
    Estimate,
    Seen,
    Sums,
    linear_combination,
    simultaneous_widening,
)
from mixopt.simulation.tails import heavy_tail_doubt

_RARE_EVENTS = (
    "a few costly events carry it, so its interval is widened. Many more steps would help"
)
_NO_COSTS = "nothing was ever paid, which says little of rare events. Take more steps"


class Judgement(NamedTuple):
    """The new policy's cost, its improvement on the baseline, and whether that counts as shown."""

    cost: Interval
    improvement: Interval
    improved: bool
    doubts: list[str]


def compare_with_baseline(
    candidate: Sums,
    baseline: Sums,
    *,
    earlier_baseline: Sums,
    candidate_label: str,
    baseline_label: str,
    seen: Seen,
    cost_span: float,
    comparisons: int = 1,
) -> Judgement:
    """Judge a candidate policy.

    Args:
        candidate: The candidate's fresh roll-outs.
        baseline: The baseline's roll-outs on the same random numbers.
        earlier_baseline: The baseline's roll-outs from which its occupancy was estimated.
        candidate_label: What a doubt calls the candidate.
        baseline_label: What a doubt calls the baseline.
        seen: The extremes of all roll-outs so far, these included.
        cost_span: The range of one step's cost, which sets the size of rounding errors.
        comparisons: How many candidates are judged side by side. The interval of the improvement
            is widened so that all of theirs hold together.
    """
    cost, doubts = cost_with_doubts(candidate, candidate_label, seen)
    _, baseline_doubts = cost_with_doubts(baseline, baseline_label, seen)
    doubts += baseline_doubts

    trusted = not (_objections(baseline) or _objections(candidate))
    # A heavy tail shows only now and then, so the baseline's first roll-outs count too.
    earlier_tail = heavy_tail_doubt(earlier_baseline.tail_index, earlier_baseline.errors)
    if trusted and earlier_tail:
        doubts.append(f"The cost of {baseline_label} is unsure: {earlier_tail}.")
        trusted = False

    widening = simultaneous_widening(comparisons, streams=len(candidate.costs))
    improvement = linear_combination(
        [baseline, candidate], (1, -1), seen, paired=True, widening=widening
    )
    if improvement.rests_on_rare_events and not doubts:
        doubts.append(f"The improvement is unsure: {_RARE_EVENTS}.")
    improved = trusted and improvement.interval.low > ROUNDING * cost_span
    return Judgement(cost, improvement.interval, improved, list(dict.fromkeys(doubts)))


def cost_with_doubts(sums: Sums, label: str, seen: Seen) -> tuple[Interval, list[str]]:
    """The interval for one policy's cost, and the doubts about it, which call it `label`."""
    estimate = linear_combination([sums], [1], seen, paired=False)
    reasons = _objections(sums)
    if not reasons and estimate.rests_on_rare_events:
        reasons = [_RARE_EVENTS]
    if not reasons and seen.span == 0 and sums.mean == 0:
        reasons = [_NO_COSTS]
    return estimate.interval, [f"The cost of {label} is unsure: {reason}." for reason in reasons]


def paired_difference(first: Sums, second: Sums, seen: Seen) -> Estimate:
    """J(first) − J(second), from roll-outs with common random numbers."""
    return linear_combination([first, second], (1, -1), seen, paired=True)


def predicted_cost(base_sums: Sequence[Sums], theta: Floats, seen: Seen) -> Interval:
    """The interval for bᵀθ from independent logs, widened because the same logs chose θ.

    `base_sums[i]` holds the logged costs of base policy i, whose mean is bᵢ.
    """
    policies_used = int(np.count_nonzero(theta))
    widening = float(np.sqrt(policies_used))
    return linear_combination(base_sums, theta, seen, paired=False, widening=widening).interval


def _objections(sums: Sums) -> list[str]:
    """The reasons why even a widened interval may miss. Any of them rules out "improved"."""
    if sums.doubts:
        return list(sums.doubts)
    tail_doubt = heavy_tail_doubt(sums.tail_index, sums.errors)
    return [tail_doubt] if tail_doubt else []
