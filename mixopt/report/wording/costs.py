"""A cost as text: in the user's sign, which may be that of rewards, and with its unit."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from mixopt.chains.criterion import criterion_of
from mixopt.problems.evidence import Interval
from mixopt.problems.results import expected_sum
from mixopt.report.wording.layout import Rows

# Chosen by eye, so that a table or a plot of the base policies fits on a screen.
_MOST_UNSORTED = 12
_BEST_FEW = 8


def in_users_sign(cost: float, in_rewards: bool) -> float:
    """The cost, or the reward if the model was given in rewards. Zero is never shown as −0."""
    return 0.0 - cost if in_rewards else cost


def shown(cost: float | Interval, in_rewards: bool) -> str:
    """A cost, or an estimate with half the width of its interval."""
    if isinstance(cost, Interval) and not math.isfinite(cost.mean):
        cost = cost.mean
    if isinstance(cost, Interval):
        half_width = (cost.high - cost.low) / 2
        return f"{in_users_sign(cost.mean, in_rewards):.5g} ± {half_width:.2g}"
    return f"{in_users_sign(cost, in_rewards):.7g}"


def per(result: Any) -> str:
    """The words after a cost: "per step", "per unit time" or "in total".

    Here and below, `result` is a model or a result. Its `discount`, and its `continuous_time` and
    `in_rewards` if it has them, say what its costs are.
    """
    criterion = criterion_of(result.discount)
    if criterion.is_per_step and getattr(result, "continuous_time", False):
        return "per unit time"
    return criterion.unit


def unit(result: Any) -> str:
    """The heading of a column of costs, such as "cost per step" or "total reward"."""
    word = cost_word(result)
    return f"{word} {per(result)}" if criterion_of(result.discount).is_per_step else f"total {word}"


def cost_word(result: Any) -> str:
    """What the user gave: "cost" or "reward"."""
    return "reward" if getattr(result, "in_rewards", False) else "cost"


def percentage(share: float) -> str:
    """A share with three digits, such as "0.187%", or the empty string for NaN."""
    if math.isnan(share):
        return ""
    return f"{share:.0%}" if abs(share) >= 1 else f"{100 * share:.3g}%"


def best_few(costs: Mapping[str, Any]) -> list[str]:
    """The names of the base policies to show: all if they are few, or else the cheapest, sorted.

    Each of the `costs` is a number or an `Interval`.
    """
    if len(costs) <= _MOST_UNSORTED:
        return list(costs)
    means = {
        name: cost.mean if isinstance(cost, Interval) else cost for name, cost in costs.items()
    }
    return sorted(means, key=means.__getitem__)[:_BEST_FEW]


def base_cost_rows(
    costs: Mapping[str, Any], result: Any, last: Iterable[tuple[str, Any]] = ()
) -> Rows:
    """`priced` for the `best_few` base policies, a count of the others, and the `last` rows."""
    names = best_few(costs)
    rows = priced("policy", [*((name, costs[name]) for name in names), *last], result)
    if len(names) < len(costs):
        blanks = [""] * (len(rows[0]) - 1)
        rows.insert(1 + len(names), (f"{len(costs) - len(names):,} more", *blanks))
    return rows


def priced(heading: str, costs: Iterable[tuple[str, float | Interval]], result: Any) -> Rows:
    """A table of text with a row for each (name, cost), where `heading` is above the names.

    Under a discount the costs are per step or per unit of time, and a third column has the
    discounted sums.
    """
    headings = [heading, unit(result)]
    factors = [1.0]
    if math.isfinite(criterion_of(result.discount).horizon):
        headings.append("discounted sum")
        factors.append(expected_sum(1.0, result) or 1.0)

    rows = [tuple(headings)]
    for name, cost in costs:
        cells = [shown(_scaled(cost, factor), result.in_rewards) for factor in factors]
        rows.append((name, *cells))
    return rows


def _scaled(cost: float | Interval, factor: float) -> float | Interval:
    if isinstance(cost, Interval):
        return Interval(factor * cost.mean, factor * cost.low, factor * cost.high)
    return factor * cost
