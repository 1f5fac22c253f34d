"""A Markov chain with a start and a criterion: its occupancy, gain and relative values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mixopt._arrays import Bools, Floats, Sparse, owners, segment_argmin
from mixopt.chains.system import Accuracy, LeakySystem
from mixopt.errors import SolverError


@dataclass(frozen=True)
class Values:
    """The solution of gain + relative = cost + γ·P·relative, with γ = 1 for average cost.

    The initial distribution weighs `gain` to the cost J. It varies by state only in a chain
    with several recurrent classes.
    """

    gain: Floats
    relative: Floats


class Chain(ABC):
    """What both criteria share. Entries of `occupancy` under `resolution` are unknown."""

    occupancy: Floats
    resolution: float

    @abstractmethod
    def values(self, cost: Floats, guess: Values | None = None) -> Values:
        """The gain and relative values of a cost on the states."""

    @abstractmethod
    def textbook_values(self, values: Values) -> Floats:
        """The expected discounted sum from each state, or the bias under average cost."""

    @abstractmethod
    def transient_visits(self) -> Floats:
        """Expected visits to the states in which the recurrent class is still undecided."""


def analyse(
    transitions: Sparse,
    initial: Floats,
    discount: float | None,
    *,
    accuracy: Accuracy = Accuracy.FULL,
    guess: Floats | None = None,
) -> Chain:
    """Solve for the occupancy. `guess` is the occupancy of a similar chain."""
    if discount is None:
        return _AverageChain(transitions, initial, accuracy, guess)
    return _DiscountedChain(transitions, initial, discount, accuracy, guess)


def future_weight(discount: float | None) -> float:
    """γ in the equation of `Values`."""
    return 1.0 if discount is None else discount


def _flows(transitions: Sparse, keep: Bools, scale: float = 1.0) -> Sparse:
    starts = np.concatenate([[0], np.cumsum(keep)])[transitions.indptr].astype(np.int32)
    entries = (scale * transitions.data[keep], transitions.indices[keep].astype(np.int32), starts)
    return csr_array(entries, shape=transitions.shape)


class _DiscountedChain(Chain):
    def __init__(
        self,
        transitions: Sparse,
        initial: Floats,
        discount: float,
        accuracy: Accuracy,
        guess: Floats | None,
    ) -> None:
        self._stopping = 1 - discount
        moves = owners(transitions.indptr) != transitions.indices
        leak = np.full(len(initial), self._stopping)
        self._system = LeakySystem(_flows(transitions, moves, discount), leak, accuracy)
        if guess is not None and not initial.all():
            guess = None  # it could leave traces on states that this chain never reaches
        visits, self.resolution = self._system.visits(leak * initial, guess)
        self.occupancy = visits / visits.sum()

    def values(self, cost: Floats, guess: Values | None = None) -> Values:
        # Taking J out first keeps the values small when the discount is close to 1.
        gain = np.full(len(cost), self.occupancy @ cost)
        return Values(gain, self._system.totals(cost - gain, guess.relative if guess else None))

    def textbook_values(self, values: Values) -> Floats:
        return values.relative + values.gain / self._stopping

    def transient_visits(self) -> Floats:
        return np.zeros_like(self.occupancy)


class _AverageChain(Chain):
    """The Cesàro limit, whatever the periods and classes.

    One state of each recurrent class is an *anchor*. Mass leaks on reaching an anchor, so a
    single system gives stationary laws, absorption probabilities, gain and bias.
    """

    def __init__(
        self, transitions: Sparse, initial: Floats, accuracy: Accuracy, guess: Floats | None
    ) -> None:
        self._transitions, self._initial, self._accuracy = transitions, initial, accuracy
        self._sources = owners(transitions.indptr)
        count, labels = connected_components(transitions, connection="strong")
        closed = np.ones(count, dtype=bool)
        if count > 1:
            leaving = labels[self._sources] != labels[transitions.indices]
            closed[labels[self._sources[leaving]]] = False
        recurrent = np.flatnonzero(closed[labels])
        self._members = recurrent[np.argsort(labels[recurrent], kind="stable")]
        self._sizes = np.bincount(labels)[closed]
        self._offsets = np.concatenate([[0], np.cumsum(self._sizes)])

        visits, resolution = self._visits_between_anchors(guess)
        totals = self._class_sums(visits)
        self._stationary = visits / self._spread(totals, 1.0)
        shares = np.ones(1) if len(totals) == 1 else self._class_sums(self._arrivals)
        self.occupancy = self._stationary * self._spread(shares / shares.sum(), 0.0)
        self.resolution = resolution / totals.min()

    def _visits_between_anchors(self, guess: Floats | None) -> tuple[Floats, float]:
        """Anchor each class at a state it visits often: a rare one ruins the conditioning."""
        weight = self._rough_occupancy() if guess is None else guess
        for attempt in range(4):
            self._anchor(weight)
            source = self._anchored @ self._transitions * (1 - self._anchored) + self._anchored
            start = None
            if guess is not None and guess[self._anchors].all():
                start = guess / self._spread(guess[self._anchors], np.inf)
            try:
                weight, resolution = self._system.visits(source, start)
            except SolverError:
                if attempt:
                    raise
                everywhere = np.full(len(source), 1 / len(source))
                weight = analyse(self._transitions, everywhere, 1 - 1e-6).occupancy
                continue
            if weight.max() < 1e3 and weight[self._anchors].all():
                return weight, resolution
        raise SolverError("The stationary distribution did not settle; try a discount below 1.")

    def _rough_occupancy(self) -> Floats:
        weight, backward = np.ones(len(self._initial)), self._transitions.T
        for _ in range(8):
            weight = weight + backward @ weight
        return weight

    def _anchor(self, weight: Floats) -> None:
        self._anchors = self._members[segment_argmin(-weight[self._members], self._offsets)]
        anchored = np.zeros(len(weight), dtype=bool)
        anchored[self._anchors] = True
        self._anchored = anchored.astype(float)
        targets = self._transitions.indices
        keep = (self._sources != targets) & ~anchored[self._sources] & ~anchored[targets]
        leak = np.where(anchored, 1.0, self._transitions @ self._anchored)
        self._system = LeakySystem(_flows(self._transitions, keep), leak, self._accuracy)

    def _class_sums(self, vector: Floats) -> Floats:
        return np.add.reduceat(vector[self._members], self._offsets[:-1])

    def _spread(self, by_class: Floats, transient: float) -> Floats:
        vector = np.full(len(self._initial), transient)
        vector[self._members] = np.repeat(by_class, self._sizes)
        return vector

    @cached_property
    def _transient(self) -> Floats:
        return self._spread(np.zeros(len(self._sizes)), 1.0)

    @cached_property
    def _arrivals(self) -> Floats:
        """On recurrent states, the law of the first one that the chain meets."""
        return self._initial + self.transient_visits() @ self._transitions

    def _limit(self, vector: Floats) -> Floats:
        """The long-run average of `vector` from each state."""
        by_class = self._class_sums(self._stationary * vector)
        if len(by_class) == 1:
            return np.full(len(vector), by_class[0])
        settled = self._spread(by_class, 0.0)
        undecided = self._system.totals(self._transient * (self._transitions @ settled))
        return settled + self._transient * undecided

    def values(self, cost: Floats, guess: Values | None = None) -> Values:
        gain = self._limit(cost)
        start = guess.relative - guess.relative[self._anchors[0]] if guess else None
        relative = self._system.totals((cost - gain) * (1 - self._anchored), start)
        return Values(gain, relative - self._limit(relative))

    def textbook_values(self, values: Values) -> Floats:
        return values.relative

    def transient_visits(self) -> Floats:
        if len(self._sizes) == 1:
            return np.zeros_like(self._initial)
        return self._transient * self._system.visits(self._transient * self._initial)[0]
