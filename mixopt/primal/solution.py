"""What the solvers for mixtures and for all policies return. Pickles name this module."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from mixopt._arrays import Floats
from mixopt.problems.solution import MaybeMixture, Policy, Solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MixtureSolution(MaybeMixture[Policy]):
    """A mixture π_w = Σ wᵢπᵢ of the base policies. It has the fields of `Solution` too.

    Attributes:
        weights: (m,): the weight wᵢ of each base policy. They sum to 1.

    Examples:
        >>> mixopt.solve_local(mixopt.instances.single_queue()).weights.round(2)
        array([0., 1.])
    """

    weights: Floats
    scope: ClassVar[str] = "mixture"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PrimalSolution(MixtureSolution[Floats]):
    """The best mixture that `solve_primal` found. It has the fields of `Solution` too.

    Attributes:
        weights: (m,): the weight of each base policy.
        lower_bound: No mixture costs less than this.
        gap: The difference between `cost` and `lower_bound`, relative to the cost.
        cells: The number of simplices of weights that were bounded.

    Examples:
        >>> best = mixopt.solve_primal(mixopt.instances.single_queue())
        >>> best.lower_bound <= best.cost and best.gap <= 1e-6
        True
    """

    lower_bound: float
    gap: float
    cells: int


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UnrestrictedSolution(Solution[Floats]):
    """The best policy that `solve_unrestricted` found. It has the fields of `Solution` too.

    Attributes:
        lower_bound: No policy that meets the budgets, if there are any, costs less than this.

    Examples:
        >>> best = mixopt.solve_unrestricted(mixopt.instances.stock())
        >>> best.lower_bound <= best.cost
        True
    """

    lower_bound: float
