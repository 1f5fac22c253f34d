"""What the mixture solvers return."""

from dataclasses import dataclass

from mixopt._arrays import Floats
from mixopt.model.solution import Policy, Solution, Status, listed, shown


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MixtureSolution(Solution[Policy]):
    """π_w for the `weights` w."""

    weights: Floats

    def _details(self) -> list[tuple[str, str]]:
        return [("weights", listed(self.weights))]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PrimalSolution(MixtureSolution[Floats]):
    """The best mixture found. No mixture costs less than `lower_bound`.

    `gap` is their relative difference, and `cells` the number of sub-simplices bounded.
    """

    lower_bound: float
    gap: float
    cells: int

    def _meaning(self) -> str:
        if self.status is Status.OPTIMAL:
            return "proved to be the best mixture, within the gap"
        return super()._meaning()

    def _details(self) -> list[tuple[str, str]]:
        bound = f"no mixture beats {shown(self.lower_bound, self.in_rewards)}"
        gap = f"{self.gap:.2g} after {self.cells:,} cells"
        return [*super()._details(), ("bound", bound), ("gap", gap)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UnrestrictedSolution(Solution[Floats]):
    """The best of all policies. `lower_bound` bounds the cost of every policy."""

    lower_bound: float
