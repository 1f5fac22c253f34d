"""The result of `solve`: what it tried, and what it chose.

The *mixture* π_w follows base policy i with probability wᵢ. The *dual policy* π_θ is the positive
part of ξ = Mθ, normalised in each state, where the columns of M are the base policies' occupancy
measures. With b their costs, the *surrogate* for the cost of π_θ is bᵀθ + H·U(θ), with the
*violation* U(θ) = Σ max(0, −ξ) and the *penalty* weight H. An *estimated problem* has a simulator
or a log in place of a model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mixopt._arrays import Floats
from mixopt.core.tolerances import COST_TIE
from mixopt.problems.results import Result, wording
from mixopt.problems.solution import MaybeMixture, Policy, Solution


@dataclass(frozen=True, eq=False)
class Trial(Result):
    """One candidate policy that `solve` tried.

    Attributes:
        method: How it was found, such as "base policy", "dual", "dual descent" or "mixture".
        cost: Its evaluated cost. On an estimated problem this comes from the roll-outs that chose
            the winner, so the winner's is biased low.
        theta: θ, if it is a dual policy π_θ.
        weights: w, if it is a mixture π_w.
        penalty: The H at which θ minimises the surrogate. A descent on the true cost carries the
            penalty of the candidate that it started from.
        radius: The limit S on ‖θ‖₂ under which it was found.
        violation: U(θ) = Σ max(0, −ξ), for ξ = Mθ.
        within_budget: Whether it meets every budget.
        smoothing: On an estimated problem, the pseudo-count added to every state's visits.

    Examples:
        >>> first = mixopt.solve(mixopt.instances.single_queue()).sweep[0]
        >>> first.method, round(first.cost)
        ('base policy', 777)
    """

    method: str
    cost: float
    theta: Floats | None = None
    weights: Floats | None = None
    penalty: float | None = None
    radius: float | None = None
    violation: float | None = None
    within_budget: bool = True
    smoothing: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BestSolution(MaybeMixture[Policy]):
    """What `solve` returns: a `Solution`, with the parameters of the winning `Trial`.

    Attributes:
        theta: θ if the winner is a dual policy, and otherwise None.
        weights: w if the winner is a mixture or a base policy of a model, and otherwise None.
        penalty: The penalty H that led to θ, if one did.
        radius: The limit S on ‖θ‖₂ under which θ was found.
        violation: U(θ) = Σ max(0, −ξ), for ξ = Mθ.
        smoothing: On an estimated problem, the pseudo-count added to every state's visits.
        sweep: Every candidate, in the order in which they were tried.

    Examples:
        >>> best = mixopt.solve(mixopt.instances.single_queue())
        >>> best.weights is None, round(float(best.theta.sum()), 6)
        (True, 1.0)
    """

    theta: Floats | None
    weights: Floats | None
    penalty: float | None
    radius: float | None
    violation: float | None
    smoothing: float
    sweep: tuple[Trial, ...]

    @classmethod
    def of(cls, found: Solution[Any], best: Trial, trials: Sequence[Trial]) -> BestSolution[Any]:
        """Add to the winner's solution, `found`, the parameters of its trial and all the trials."""
        return cls.extending(
            found,
            theta=best.theta,
            weights=best.weights,
            penalty=best.penalty,
            radius=best.radius,
            violation=best.violation,
            smoothing=best.smoothing,
            sweep=tuple(trials),
        )

    def sweep_rows(self) -> list[tuple[str, ...]]:
        """A heading, and for each trial its method, penalty, radius, violation and cost as text."""
        return wording().sweep_rows(self)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DualGlobalSolution(BestSolution[Floats]):
    """The best dual policy that `solve_dual_global` found. It has the fields of `BestSolution` too.

    Attributes:
        theta: (m,): the coefficients of the base policies' occupancies. They sum to 1. In
            `compare` it is None if no π_θ beats the best base policy.
        lower_bound: No π_θ within the radius has a true cost below this.
        gap: The difference between `cost` and `lower_bound`, relative to the cost.
        cells: The number of cones of θ that were bounded.
        penalty: The penalty that led to the θ from which the proof began, if one did.
        sweep: What the heuristics tried before the proof began.

    Examples:
        >>> best = mixopt.solve_dual_global(mixopt.instances.single_queue(), radius=3)
        >>> best.lower_bound <= best.cost and best.gap <= 1e-3
        True
    """

    theta: Floats
    lower_bound: float
    gap: float
    cells: int
    scope: ClassVar[str] = "dual policy within the radius"

    def regret_of(self, cost: float) -> float:
        """By how much a cost exceeds this one. It is 0 if the difference is only rounding."""
        excess = float(cost) - self.cost
        return excess if excess > 2 * self.error + COST_TIE * abs(self.cost) else 0.0
