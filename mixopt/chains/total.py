"""A Markov chain under expected total cost.

The chain has the transition matrix P, the initial distribution α and the costs c. It is stopped on
entering a recurrent class. With Q the block of P on the transient states, the occupancy counts the
expected visits to them, and the values are the expected totals:

    μᵀ = αᵀ(I − Q)⁻¹,    h = (I − Q)⁻¹c.

A class is *paying* if one of its states can have a nonzero cost, and otherwise *free*. If a paying
class can be reached, the policy is improper: it has no finite total.
"""

import math

import numpy as np

from mixopt._arrays import Bools, Floats, Sparse, sums_by
from mixopt.chains.average import AverageChain, recurrent_classes
from mixopt.chains.chain import Chain, OccupancyError, ValueFunction
from mixopt.errors import SolverError
from mixopt.linalg.breadth_first import reached_from
from mixopt.linalg.m_matrix import Effort, MMatrixSystem
from mixopt.linalg.solver_interface import UNDERFLOW, off_diagonal

# A class's gain (its average cost) has no sure sign if it is under this share of its mean absolute
# cost. It is a heuristic choice, just above the error of a stationary distribution with ten digits.
_NEGLIGIBLE_GAIN = 1e-9
# A total must stay under this, which leaves room for a few sums below the largest double.
_LARGEST_TOTAL = 1e305


class ImproperPolicyError(SolverError):
    """The chain may enter a recurrent class in which it pays for ever.

    Attributes:
        state: A state of such a class, with a nonzero cost.
        cost: The total: ±∞, or NaN if costs of both signs leave it undefined.
    """

    def __init__(self, state: int, cost: float) -> None:
        super().__init__("The policy may never end, and keeps paying.")
        self.state = state
        self.cost = cost


class TotalChain(Chain):
    """A chain with its expected visits as its occupancy.

    Entering a free class counts as one more visit, shared among its states that are not terminal,
    so that the policy there can be read off the occupancy.

    Args:
        transitions: The matrix P, with no stored zeros.
        initial: The distribution α.
        payments: Each state's mean cost under the policy, and its mean absolute cost.
        terminal: The states in which the MDP has ended, whatever the policy.
        effort: How hard to work on the linear system.
        guess: The occupancy of a similar chain, as a warm start.

    Raises:
        ImproperPolicyError: A paying class can be reached.
        SolverError: No solver can solve the system, or the total is too large for a float.
    """

    def __init__(
        self,
        transitions: Sparse,
        initial: Floats,
        payments: tuple[Floats, Floats],
        terminal: Bools,
        effort: Effort,
        guess: Floats | None = None,
    ) -> None:
        self._transitions = transitions
        self._mean_cost, self._mean_absolute_cost = payments
        self._labels = recurrent_classes(transitions)
        is_recurrent = self._labels >= 0
        self._is_transient = ~is_recurrent
        self._is_reached = reached_from(transitions, initial > 0)
        paying_labels = self._labels[self._mean_absolute_cost > 0]
        self._in_paying_class = is_recurrent & np.isin(self._labels, paying_labels)
        self._check_proper()

        exit_probability = np.where(is_recurrent, 1.0, transitions @ is_recurrent)
        flows = off_diagonal(transitions, absorbing=is_recurrent)
        self._system = MMatrixSystem(flows, exit_probability, effort)
        self.systems = [self._system]
        self.methods = []
        self.occupancy = np.zeros(len(initial))
        self.resolution = UNDERFLOW
        self.occupancy_error = OccupancyError()
        source = np.where(self._is_transient, initial, 0.0)
        if source.any():
            self._solve_visits(source, guess)

        self._arrivals = np.where(is_recurrent, initial + self.occupancy @ transitions, 0.0)
        self.occupancy += self._share_within_classes(self._arrivals, is_recurrent & ~terminal)

    @property
    def support(self) -> Bools:
        return self._is_reached & self._is_transient

    @property
    def reached_recurrent_states(self) -> Bools:
        return self._is_reached & ~self._is_transient

    def values(
        self, cost: Floats, guess: ValueFunction | None = None, *, rough: bool = False
    ) -> ValueFunction:
        """The totals until a class is entered. They are finite even where the true value is not."""
        start = None if guess is None else self._on_transient_states(guess.relative)
        totals = self._system.totals(self._on_transient_states(cost), start, rough=rough)
        return ValueFunction(np.zeros_like(cost), self._on_transient_states(totals))

    def textbook_values(self, values: ValueFunction) -> Floats:
        totals = values.relative.copy()
        if not self._in_paying_class.any():
            return totals
        class_totals = self._infinite_totals(self._in_paying_class)
        backward = self._transitions.T.tocsr()
        with np.errstate(invalid="ignore"):  # a state that can reach both signs gets ∞ − ∞ = NaN
            totals[reached_from(backward, class_totals > 0)] += math.inf
            totals[reached_from(backward, class_totals < 0)] -= math.inf
        totals[reached_from(backward, np.isnan(class_totals))] = math.nan
        return totals

    def values_on_entering_classes(self, values: Floats, among: Bools) -> Floats:
        return self._share_within_classes(self._arrivals * values, among & ~self._is_transient)

    def _check_proper(self) -> None:
        """Raise `ImproperPolicyError` if a paying class can be reached."""
        is_trap = self._in_paying_class & self._is_reached
        if not is_trap.any():
            return
        totals = self._infinite_totals(is_trap)[is_trap]
        total = float(totals[0]) if (totals == totals[0]).all() else math.nan
        paying_state = int((is_trap & (self._mean_absolute_cost > 0)).argmax())
        raise ImproperPolicyError(paying_state, total)

    def _solve_visits(self, source: Floats, guess: Floats | None) -> None:
        """Set the occupancy of the transient states, with its resolution, error and method."""
        support = self.support
        start = None if guess is None else np.where(support, guess, 0.0)
        try:
            visits = self._system.visits(source, start)
        except SolverError:
            # If the absorption times overflow, this raises an error that says so.
            self._system.totals(self._is_transient.astype(float))
            raise
        largest_cost = max(float(self._mean_absolute_cost[support].max()), 1)
        if not float(visits.amounts.sum()) * largest_cost < _LARGEST_TOTAL:
            raise SolverError("The total is too large for floating point. Use a larger unit.")
        self.occupancy = np.where(support, visits.amounts, 0.0)
        self.resolution = visits.resolution
        absolute_error = visits.absolute_errors[support].sum() / self.occupancy.sum()
        self.occupancy_error = OccupancyError(visits.relative_error, float(absolute_error))
        self.methods.append(visits.method)

    def _on_transient_states(self, vector: Floats) -> Floats:
        return np.where(self._is_transient, vector, 0.0)

    def _share_within_classes(self, amounts: Floats, among: Bools) -> Floats:
        """Each class's sum of `amounts`, in equal parts on those of its states that are `among`."""
        bins = self._labels + 1  # the transient states take bin 0
        recipient_bins = bins[among]
        recipient_counts = np.bincount(recipient_bins)
        shares = np.zeros(len(amounts))
        shares[among] = sums_by(bins, amounts)[recipient_bins] / recipient_counts[recipient_bins]
        return shares

    def _infinite_totals(self, states: Bools) -> Floats:
        """The total from each of these states, which form whole paying classes, and else zero.

        It is ±∞ by the sign of the class's gain, or NaN if that sign is unsure.
        """
        cost = self._mean_cost
        absolute_cost = self._mean_absolute_cost
        weights = states.astype(float)
        is_never_negative = (cost == absolute_cost)[states].all()
        is_never_positive = (cost == -absolute_cost)[states].all()
        # Only with costs of both signs does the sign depend on the stationary distribution.
        if not (is_never_negative or is_never_positive):
            transitions = self._transitions[states][:, states]
            uniform = weights[states] / states.sum()
            weights[states] = AverageChain(transitions, uniform, Effort()).occupancy
        bins = self._labels + 1
        gains = sums_by(bins, weights * cost)
        absolute_gains = sums_by(bins, weights * absolute_cost)
        has_sure_sign = np.abs(gains) > _NEGLIGIBLE_GAIN * absolute_gains
        class_totals = np.where(has_sure_sign, np.copysign(np.inf, gains), np.nan)
        return np.where(states, class_totals[bins], 0.0)
