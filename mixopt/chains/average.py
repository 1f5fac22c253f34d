"""A Markov chain under long-run average cost, which may be multichain and periodic.

With the transition matrix P and the initial distribution α, the occupancy is the Cesàro limit of
αᵀPᵗ (Puterman, 1994):

    μ = Σ_k Pr(the chain ends in the recurrent class k)·π_k,

where π_k is the stationary distribution of that class (stationary.py). The transient states have an
M-matrix system of their own, in which mass exits on entering a class. That system extends the gain
and the relative values to those states. The occupancy needs it only if several classes can be
reached.
"""

import numpy as np

from mixopt._arrays import EPSILON, Bools, Floats, Ints, Sparse, segment_numbers
from mixopt._threads import cached_property
from mixopt.chains.chain import Chain, OccupancyError, ValueFunction
from mixopt.chains.stationary import StationaryDistributions
from mixopt.linalg.breadth_first import reached_from
from mixopt.linalg.m_matrix import Effort, MMatrixSystem
from mixopt.linalg.solver_interface import off_diagonal
from mixopt.linalg.strong_components import strong_components


def recurrent_classes(transitions: Sparse) -> Ints:
    """The number of each state's recurrent class, from 0, and −1 for a transient state.

    The classes are the strongly connected components that no transition leaves.
    """
    strong = strong_components(transitions.indptr, transitions.indices)
    components = strong.labels(transitions.shape[0])
    count = len(strong.bounds) - 1
    if count == 1:
        return components
    source_components = components[segment_numbers(transitions.indptr)]
    target_components = components[transitions.indices]
    is_closed = np.ones(count, dtype=bool)
    is_closed[source_components[source_components != target_components]] = False
    class_of_component = np.where(is_closed, np.cumsum(is_closed) - 1, -1)
    return class_of_component[components]


class AverageChain(Chain):
    """A chain with its long-run occupancy.

    Args:
        transitions: The matrix P, with no stored zeros.
        initial: The distribution α.
        effort: How hard to work on the linear systems.
        guess: The occupancy of a similar chain, as a warm start.

    Raises:
        SolverError: No solver can solve one of the systems.
    """

    def __init__(
        self, transitions: Sparse, initial: Floats, effort: Effort, guess: Floats | None = None
    ) -> None:
        self._transitions = transitions
        self._initial = initial
        self._effort = effort
        labels = recurrent_classes(transitions)
        self._recurrent = np.flatnonzero(labels >= 0)
        self._transient = np.flatnonzero(labels < 0)
        self._is_multichain = labels.max() > 0
        self._classes = self._solve_classes(labels[self._recurrent], guess)
        self.systems = [self._classes.system]
        self.methods = [self._classes.method]

        self._is_class_reached = self._find_reached_classes()
        class_probabilities, class_error = self._solve_class_probabilities()
        self.occupancy = np.zeros(len(initial))
        self.occupancy[self._recurrent] = (
            self._classes.probabilities * class_probabilities[self._classes.labels]
        )
        self.resolution = self._classes.resolution
        within_classes = self._classes.occupancy_error(self._is_class_reached)
        self.occupancy_error = class_error.times(within_classes)

    @property
    def support(self) -> Bools:
        support = np.zeros(len(self._initial), dtype=bool)
        support[self._recurrent] = self._is_class_reached[self._classes.labels]
        return support

    def values(
        self, cost: Floats, guess: ValueFunction | None = None, *, rough: bool = False
    ) -> ValueFunction:
        recurrent = self._recurrent
        transient = self._transient
        gain = self._long_run_means(cost, rough=rough)
        relative = np.empty(len(cost))
        start = None if guess is None else guess.relative[recurrent]
        relative[recurrent] = self._classes.relative_values(cost[recurrent], start, rough=rough)
        if self._is_multichain:  # only the bias, whose mean is zero, compares across classes
            relative[recurrent] -= self._classes.means(relative[recurrent])
        if len(transient):
            value_on_entry = self._into_classes @ relative[recurrent]
            step_cost = cost[transient] - gain[transient] + value_on_entry
            start = None if guess is None else guess.relative[transient]
            relative[transient] = self._transient_totals(step_cost, start, rough=rough)
        return ValueFunction(gain, relative)

    def textbook_values(self, values: ValueFunction) -> Floats:
        if self._is_multichain:
            return values.relative.copy()  # they are the bias already
        return values.relative - self._long_run_means(values.relative)

    def transient_visits(self) -> Floats:
        visits = np.zeros_like(self.occupancy)
        source = self._initial[self._transient]
        if self._is_multichain and source.any():
            visits[self._transient] = self._transient_system.estimate_visits(source).visits
        return visits

    def surplus_visits(self) -> Floats:
        classes = self._classes
        surplus = np.zeros_like(self.occupancy)
        arrivals = self._initial[self._recurrent]
        source = self._initial[self._transient]
        if source.any():
            surplus[self._transient] = self._transient_system.visits(source).amounts
            arrivals = arrivals + surplus[self._transient] @ self._into_classes
        # Compare the visits before regeneration with those of a chain that starts stationary. That
        # fixes the surplus up to a multiple of each π_k, which is chosen to make its sum zero.
        from_arrivals = classes.system.visits(arrivals).amounts
        from_stationary = classes.system.visits(self.occupancy[self._recurrent]).amounts
        difference = from_arrivals - from_stationary
        class_totals = classes.class_sums(difference)[classes.labels]
        surplus[self._recurrent] = difference - class_totals * classes.probabilities
        return surplus

    def _solve_classes(self, labels: Ints, guess: Floats | None) -> StationaryDistributions:
        """The stationary distributions, over the recurrent states alone, which have `labels`."""
        recurrent = self._recurrent
        transitions = self._transitions
        if len(self._transient):
            transitions = transitions[recurrent][:, recurrent]
        recurrent_guess = None
        if guess is not None and guess[recurrent].any():
            recurrent_guess = guess[recurrent]
        return StationaryDistributions(transitions, labels, self._effort, recurrent_guess)

    def _find_reached_classes(self) -> Bools:
        """For each recurrent class, whether the chain can reach it from α."""
        if not self._is_multichain:
            return np.ones(1, dtype=bool)
        is_reached = reached_from(self._transitions, self._initial > 0)
        return np.bincount(self._classes.labels, is_reached[self._recurrent]) > 0

    def _solve_class_probabilities(self) -> tuple[Floats, OccupancyError]:
        """The probability of ending in each class, and a bound on its error.

        If the transient system is solved, it is appended to `systems`, and its solver to
        `methods`.
        """
        if self._is_class_reached.sum() == 1:
            return self._is_class_reached.astype(float), OccupancyError()
        arrivals = self._initial[self._recurrent]
        relative_error = 0.0
        absolute_error = 0.0
        source = self._initial[self._transient]
        if source.any():
            exits = self._transient_system.exits(source)
            self.systems.append(self._transient_system)
            self.methods.append(exits.method)
            arrivals = arrivals + self._arrivals_of(exits.amounts)
            # Each transition into a class is rounded in two sums, a quotient and a product.
            relative_error = exits.relative_error + 2 * EPSILON * self._into_classes.nnz
            absolute_error = exits.absolute_errors.sum()
        class_arrivals = self._classes.class_sums(arrivals)
        total = class_arrivals.sum() or 1.0
        error = OccupancyError.after_normalising(relative_error, absolute_error / total)
        return class_arrivals / total, error

    def _arrivals_of(self, exits: Floats) -> Floats:
        """The mass that enters each recurrent state, if `exits` leaves each transient one."""
        into_classes = self._into_classes
        recurrent_count = len(self._recurrent)
        sources = segment_numbers(into_classes.indptr)
        exit_probability = into_classes @ np.ones(recurrent_count)
        carried = into_classes.data / exit_probability[sources] * exits[sources]
        return np.asarray(np.bincount(into_classes.indices, carried, recurrent_count))

    @cached_property
    def _into_classes(self) -> Sparse:
        """The block of P from the transient to the recurrent states."""
        return self._transitions[self._transient][:, self._recurrent]

    @cached_property
    def _transient_system(self) -> MMatrixSystem:
        flows = off_diagonal(self._transitions[self._transient][:, self._transient])
        exit_probability = self._into_classes @ np.ones(len(self._recurrent))
        return MMatrixSystem(flows, exit_probability, self._effort)

    def _transient_totals(self, cost: Floats, guess: Floats | None, *, rough: bool) -> Floats:
        """The expected sum of `cost` from each transient state until a class is entered."""
        # A rough solve is unchecked, so it is left to solvers that the occupancy has tested.
        is_tested = self._transient_system in self.systems
        return self._transient_system.totals(cost, guess, rough=rough and is_tested)

    def _long_run_means(self, vector: Floats, *, rough: bool = False) -> Floats:
        """The long-run average of `vector` from each state."""
        class_means = self._classes.means(vector[self._recurrent])
        # Solving for the differences from one class's mean is exact where all classes agree.
        offset = class_means[np.abs(class_means).argmin()]
        means = np.full(len(vector), offset)
        means[self._recurrent] = class_means
        if self._is_multichain and len(self._transient):
            on_entry = self._into_classes @ (class_means - offset)
            means[self._transient] += self._transient_totals(on_entry, None, rough=rough)
        return means
