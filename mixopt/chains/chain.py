"""What a Markov chain provides under every criterion: its occupancy measure and its values.

A chain is given by its transition matrix P and its initial distribution α. Each criterion's
subclass reduces it to M-matrix systems, and solves for the occupancy when it is made. The values of
a cost take further solves of the same systems.

A system has a sequence of linear solvers, each slower and more robust than the last
(linalg/m_matrix.py). Its *care* is the number of them that it has skipped or given up on.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mixopt._arrays import Bools, Floats
from mixopt.linalg.m_matrix import MMatrixSystem


@dataclass(frozen=True)
class ValueFunction:
    """A solution of the Poisson equation g + h = c + γPh, with γ = 1 if there is no discount.

    Attributes:
        gain: g, whose mean under the initial distribution is the cost J per step. It varies by
            state only in a chain with several recurrent classes. Under total cost it is zero.
        relative: The relative values h. Under total cost they are the expected totals.
        fine: Further digits, to be added to `relative`. They matter where neighbouring states have
            huge values that are nearly the same.
    """

    gain: Floats
    relative: Floats
    fine: Floats | None = None

    def plus(self, correction: "ValueFunction") -> "ValueFunction":
        """Add a step of iterative refinement, and keep in `fine` what the addition rounds off."""
        addend = correction.relative
        if self.fine is not None:
            addend = addend + self.fine
        # Knuth's two-sum.
        total = self.relative + addend
        from_addend = total - self.relative
        rounded_off = (self.relative - (total - from_addend)) + (addend - from_addend)
        return ValueFunction(self.gain + correction.gain, total, rounded_off)


@dataclass(frozen=True)
class OccupancyError:
    """A bound on the error of a computed occupancy μ̂. The true occupancy μ satisfies

        |μ − μ̂| ≤ relative·μ̂ + d,  for some vector d ≥ 0 with Σ d ≤ absolute·Σ μ̂.

    Attributes:
        relative: The relative error of each entry.
        absolute: The absolute error that comes on top, in the 1-norm and as a share of the whole.
    """

    relative: float = 0.0
    absolute: float = 0.0

    @classmethod
    def after_normalising(cls, relative: float, absolute: float) -> "OccupancyError":
        """The error of a vector that had these errors, once it is scaled to sum to 1.

        Its true sum is within the share ρ + δ of the computed one, for ρ = `relative` and
        δ = `absolute`. So the errors become (2ρ + δ)/(1 − ρ − δ) and δ/(1 − ρ − δ).
        """
        least_sum = 1 - relative - absolute
        if not least_sum > 0.5:
            return cls(0.0, 2.0)  # no two distributions are further apart
        return cls((2 * relative + absolute) / least_sum, absolute / least_sum)

    def times(self, other: "OccupancyError") -> "OccupancyError":
        """The error of a product of two factors, one with this error and one with the `other`."""
        relative = self.relative + other.relative + self.relative * other.relative
        from_self = self.absolute * (1 + other.relative)
        from_other = other.absolute * (1 + self.relative + self.absolute)
        return OccupancyError(relative, from_self + from_other)

    @property
    def total(self) -> float:
        """A bound on the error in the 1-norm, as a share of the whole occupancy."""
        return self.relative + self.absolute


class Chain(ABC):
    """A Markov chain with an initial distribution and a criterion, solved for its occupancy.

    Attributes:
        occupancy: The occupancy measure over the states.
        resolution: Smaller entries of `occupancy` may have no correct digit.
        occupancy_error: A proved bound on the error of `occupancy`.
    """

    occupancy: Floats
    resolution: float
    occupancy_error: OccupancyError
    systems: list[MMatrixSystem]  # those behind the occupancy
    methods: list[str]  # their solvers at that time, though later solves may move on to others

    @property
    def method(self) -> str:
        """The solver behind the occupancy, or "none" if no system had to be solved.

        It is "GTH elimination", which may be "supernodal" or "topological"; "BiCGSTAB";
        "Gauss–Seidel"; or "NCD aggregation".
        Different solvers of several systems are joined by " and ".
        """
        distinct = dict.fromkeys(self.methods)
        return " and ".join(distinct) or "none"

    @property
    def needs_care(self) -> bool:
        """Whether a system is past its first solver, and is quick to solve by GTH elimination.

        A similar chain had then better skip that first solver.
        """
        return any(system.care > 0 and system.quick_to_eliminate for system in self.systems)

    @property
    def next_care(self) -> int | None:
        """The least `Effort.care` that would change a solver, or None if none would."""
        levels = [system.care + 1 for system in self.systems if not system.on_last_solver]
        return min(levels, default=None)

    @property
    def slow_to_solve(self) -> bool:
        """Whether `rough_values` would save much time over `values`."""
        return any(system.is_large_and_iterated for system in self.systems)

    @property
    @abstractmethod
    def support(self) -> Bools:
        """The states whose true occupancy is not zero."""

    @property
    def reached_recurrent_states(self) -> Bools | None:
        """Under total cost, the states that may be visited infinitely often. Otherwise None."""
        return None

    @abstractmethod
    def values(
        self, cost: Floats, guess: ValueFunction | None = None, *, rough: bool = False
    ) -> ValueFunction:
        """Solve the Poisson equation, with no bound on the error.

        Args:
            cost: The cost of a step from each state.
            guess: The values of a similar chain, as a warm start.
            rough: Whether an iterative solver may stop after a few digits.
        """

    def rough_values(self, cost: Floats) -> ValueFunction:
        """`values` to a few digits, in the states that the chain can reach at least."""
        return self.values(cost, rough=True)

    @abstractmethod
    def textbook_values(self, values: ValueFunction) -> Floats:
        """From a solution of the Poisson equation, each state's expected sum of costs.

        The sum is discounted if there is a discount. Under average cost the result is the bias.
        """

    def surplus_visits(self) -> Floats:
        """Under average cost, Σₜ (αᵀPᵗ − μᵀ): the visits beyond the long-run share. Else zero."""
        return np.zeros_like(self.occupancy)

    def transient_visits(self) -> Floats:
        """Under average cost with several classes, the visits to transient states. Else zero."""
        return np.zeros_like(self.occupancy)

    def values_on_entering_classes(self, values: Floats, among: Bools) -> Floats:
        """Under total cost, the expected `values` at which the chain enters each recurrent class.

        Each class's amount, weighted by the probability of entering, is shared equally among those
        of its states that are marked in `among`. Under other criteria the result is zero.
        """
        return np.zeros_like(self.occupancy)
