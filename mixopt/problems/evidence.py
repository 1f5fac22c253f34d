"""The statistical evidence for a cost that was estimated from roll-outs or from a log.

A *roll-out* is one simulated run of a policy. *Features* are numbers that describe a state. Where
they are given, a classifier learns from them the ratios of the base policies' occupancies.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from mixopt.problems.results import Result, wording


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% confidence interval.

    Attributes:
        mean: The estimate.
        low: The lower end of the interval.
        high: The upper end of the interval.

    Examples:
        >>> print(mixopt.Interval(1, 0.5, 1.5))
        1 ± 0.5
    """

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return wording().shown(self, in_rewards=False)


@dataclass(frozen=True)
class Separation:
    """How well a classifier tells from a state which base policy visited it.

    With features, the ratios of the base policies' occupancies come from such a classifier. It is
    scored on roll-outs that it was not trained on.

    Attributes:
        log_loss: The classifier's mean log loss on those roll-outs.
        chance: The log loss of guessing: log m, for equally many samples of each policy.
        gain: `chance` less `log_loss`, with its confidence interval. If that contains zero, the
            classifier is not shown to have learnt anything.
    """

    log_loss: float
    chance: float
    gain: Interval

    def __str__(self) -> str:
        return wording().separation_text(self)


@dataclass(frozen=True, repr=False)
class Evidence(Result):
    """What supports the cost of a solution that was found without a model.

    It is that solution's `evidence`. With a simulator, the new policy and the baseline are both run
    afresh, with common random numbers. With a log, the new policy's cost can only be predicted.

    Attributes:
        verdict: "improved" if fresh roll-outs show that the new policy beats the baseline, "no
            improvement shown" if they do not, and "prediction only" if it was never run.
        cost: The new policy's cost.
        base_costs: Each base policy's cost, by name.
        baseline: The name of the base policy that looked best, against which the new one is judged.
        improvement: The baseline's cost less the new policy's. It is None for a prediction.
        unseen_share: The share of the new policy's fresh steps that it spent in states about which
            the data said nothing. It is None where that does not apply.
        steps: The number of steps that were simulated or logged, by purpose.
        discount: The criterion, as in `MDP`.
        doubts: What the data leave open, and what would help. Each was also given as a warning.
        separation: With features, how much the classifier has learnt.
        beyond_mixture: With features, the cost of the signed mixture Σ θᵢπᵢ of the base policies,
            with the solution's coefficients θ as its weights, less the new policy's cost.
        rollout_length: The number of steps in one roll-out. Under average cost, behaviour that
            takes longer than this to develop goes unseen.
    """

    verdict: str
    cost: Interval
    base_costs: Mapping[str, Interval]
    baseline: str
    improvement: Interval | None
    unseen_share: float | None
    steps: Mapping[str, int]
    discount: float | None = None
    doubts: tuple[str, ...] = ()
    separation: Separation | None = None
    beyond_mixture: Interval | None = None
    rollout_length: int | None = None

    def __repr__(self) -> str:
        return f"Evidence({self.verdict!r}, cost {self.cost} {wording().per(self)})"

    def _rows(self) -> list[tuple[str, str]]:
        heading = wording().unit(self)
        return [(heading, str(self.cost)), *wording().evidence_facts(self)]
