"""The stationary distributions of a chain's recurrent classes, by regeneration.

One state z of each class is its *regeneration state*. Let v(x) be the expected visits to x in a
cycle from z back to z, so that v(z) = 1. Then the stationary distribution of the class is

    π = v / Σ v.

Stopping the chain at z makes v the solution of a nonsingular M-matrix system. The same matrix gives
the relative values with h(z) = 0: the expected total of c − πᵀc until z is reached. All classes
share one block-diagonal system. Any z is correct, but a rare one makes the system ill-conditioned.
"""

import math

import numpy as np

from mixopt._arrays import Bools, Floats, Ints, Sparse
from mixopt.chains.chain import OccupancyError
from mixopt.chains.discounted import DiscountedChain
from mixopt.chains.sampled_frequencies import sampled_frequencies
from mixopt.errors import SolverError
from mixopt.linalg.m_matrix import Effort, MMatrixSystem
from mixopt.linalg.segments import argmin_in_segments
from mixopt.linalg.solver_interface import COARSE_RESOLUTION, Accuracy, BoundedVector, off_diagonal

# These heuristic choices steer the search for regeneration states. No bound rests on them.
# A regeneration state is too rare if another state has this many visits in one cycle.
_MAX_VISITS_PER_CYCLE = 1e3
_MAX_ATTEMPTS = 6
# If the first attempt cannot be solved at all, the occupancy under this discount ranks the states.
_FALLBACK_DISCOUNT = 1 - 1e-6


class StationaryDistributions:
    """The stationary distribution of each class of a chain that has no transient states.

    Args:
        transitions: The transition matrix.
        labels: The number of each state's class, from 0.
        effort: How hard to work on the linear system.
        guess: The occupancy of a similar chain, as a warm start.

    Attributes:
        labels: As given.
        probabilities: Each state's stationary probability within its class.
        resolution: Smaller probabilities may have no correct digit.
        system: The M-matrix system of the chain that stops at the regeneration states.
        method: The name of the solver that gave the probabilities.

    Raises:
        SolverError: The system cannot be solved, or no frequent regeneration states were found.
    """

    def __init__(
        self, transitions: Sparse, labels: Ints, effort: Effort, guess: Floats | None
    ) -> None:
        self.labels = labels
        self._transitions = transitions
        self._effort = effort
        self._states_by_class = np.argsort(labels, kind="stable")
        self._class_starts = np.concatenate([[0], np.cumsum(np.bincount(labels))])
        self._cycle_visits = self._search_regeneration_states(guess)
        self._cycle_lengths = self.class_sums(self._cycle_visits.amounts)
        self.probabilities = self._cycle_visits.amounts / self._cycle_lengths[labels]
        self.resolution = self._cycle_visits.resolution / self._cycle_lengths.min()
        self.method = self._cycle_visits.method

    def occupancy_error(self, classes: Bools) -> OccupancyError:
        """One error bound that holds for the distribution of each class marked in `classes`."""
        visits = self._cycle_visits
        absolute_errors = self.class_sums(visits.absolute_errors) / self._cycle_lengths
        worst = absolute_errors[classes].max()
        return OccupancyError.after_normalising(visits.relative_error, worst)

    def class_sums(self, vector: Floats) -> Floats:
        """For each class, the sum of `vector` over its states."""
        return np.add.reduceat(vector[self._states_by_class], self._class_starts[:-1])

    def means(self, vector: Floats) -> Floats:
        """For each state, the stationary mean of `vector` over its class."""
        offset, remainder = self._means_in_two_parts(vector)
        return offset + remainder

    def relative_values(self, cost: Floats, guess: Floats | None, *, rough: bool) -> Floats:
        """The relative values of `cost` that are zero at the regeneration states."""
        offset, remainder = self._means_in_two_parts(cost)
        centred_cost = cost - offset - remainder
        centred_cost[self._regeneration_states] = 0.0
        start = None if guess is None else guess - self._at_regeneration_state(guess)
        return self.system.totals(centred_cost, start, rough=rough)

    def _means_in_two_parts(self, vector: Floats) -> tuple[Floats, Floats]:
        """Two vectors whose sum is `means`: the regeneration state's entry, and the remainder.

        Kept apart, they lose no digits to a large constant in `vector`.
        """
        offset = self._at_regeneration_state(vector)
        remainders = self.class_sums(self.probabilities * (vector - offset))
        return offset, remainders[self.labels]

    def _at_regeneration_state(self, vector: Floats) -> Floats:
        """For each state, the entry of `vector` at the regeneration state of its class."""
        return vector[self._regeneration_states][self.labels]

    def _search_regeneration_states(self, guess: Floats | None) -> BoundedVector:
        """Choose frequent regeneration states, and return each state's visits v in one cycle.

        Each attempt takes the states that the previous one visited most, and replaces `system`.
        """
        frequencies = self._sampled_frequencies() if guess is None else guess
        for attempt in range(_MAX_ATTEMPTS):
            source = self._regenerate_at_most_frequent(frequencies)
            start = None
            if guess is not None and guess[self._regeneration_states].all():
                start = guess / self._at_regeneration_state(guess)
            try:
                # A rough ranking is quick, but may mislead if some sets of states are rarely left.
                rank_above = _MAX_VISITS_PER_CYCLE**2 if attempt == 0 else math.inf
                estimate = self.system.estimate_visits(
                    source, start, bound_below=_MAX_VISITS_PER_CYCLE, rank_above=rank_above
                )
                frequencies = estimate.visits
                if not self._regenerates_often(frequencies):
                    continue
                if self._effort.accuracy is Accuracy.ROUGH and self.system.care == 0:
                    resolution = COARSE_RESOLUTION * frequencies.max()
                    return BoundedVector.without_bound(frequencies, resolution, estimate.method)
                return self.system.bound_estimate(estimate)
            except SolverError:
                if attempt > 0:
                    raise
                frequencies = self._frequencies_under_discount()
        raise SolverError("The stationary distribution did not settle; try a discount below 1.")

    def _regenerate_at_most_frequent(self, frequencies: Floats) -> Floats:
        """Make each class's most frequent state its regeneration state, and set `system`.

        Returns the right-hand side for which that system's visits are v: 1 at each regeneration
        state z, and P(z, x) at the other states x of its class.
        """
        by_class = self._states_by_class
        most_frequent = argmin_in_segments(-frequencies[by_class], self._class_starts)
        self._regeneration_states = by_class[most_frequent]
        regenerates = np.zeros(len(frequencies), dtype=bool)
        regenerates[self._regeneration_states] = True
        # A regeneration state is cut off and exits at once. So a source of 1 is its one visit.
        exit_probability = np.where(regenerates, 1.0, self._transitions @ regenerates)
        flows = off_diagonal(self._transitions, absorbing=regenerates)
        self.system = MMatrixSystem(flows, exit_probability, self._effort)
        return np.where(regenerates, 1.0, regenerates @ self._transitions)

    def _regenerates_often(self, cycle_visits: Floats) -> bool:
        """Whether the regeneration states are frequent enough to keep, given the visits v."""
        limit = _MAX_VISITS_PER_CYCLE
        if self.system.is_large_and_eliminated:
            # Another attempt is slow, and with GTH a rare state costs only digits of the values.
            limit = _MAX_VISITS_PER_CYCLE**2
        return bool(cycle_visits.max() < limit and cycle_visits[self._regeneration_states].all())

    def _sampled_frequencies(self) -> Floats:
        """Rough, unnormalised state frequencies, from a random walk in each class."""
        first_states = self._states_by_class[self._class_starts[:-1]]
        return sampled_frequencies(self._transitions, first_states, np.diff(self._class_starts))

    def _frequencies_under_discount(self) -> Floats:
        """Rough state frequencies: the occupancy under a discount near 1, from a uniform start."""
        size = len(self.labels)
        uniform = np.full(size, 1 / size)
        effort = Effort(Accuracy.ROUGH)
        return DiscountedChain(self._transitions, uniform, _FALLBACK_DISCOUNT, effort).occupancy
