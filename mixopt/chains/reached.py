"""A chain under total cost that reaches few of its states, and is solved on those alone.

A deterministic policy of a large model often visits a tiny part of it. The occupancy, the cost and
their error bounds depend only on that part. The whole chain is solved if its values are asked for.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mixopt._arrays import Bools, Floats, Sparse
from mixopt._threads import cached_property
from mixopt.chains.chain import Chain, ValueFunction
from mixopt.chains.total import ImproperPolicyError, TotalChain
from mixopt.linalg.breadth_first import reached_from
from mixopt.linalg.m_matrix import Effort

_Vector = TypeVar("_Vector", Floats, Bools)

# Heuristic choices. On a smaller chain, or a larger part, a second solve costs more than it saves.
_FEWEST_STATES = 2000
_LARGEST_SHARE = 0.25


def total_chain(
    transitions: Sparse,
    initial: Floats,
    payments: tuple[Floats, Floats],
    terminal: Bools,
    effort: Effort,
    guess: Floats | None,
) -> Chain:
    """The `TotalChain` with these arguments, or a `ReachedChain` that stands for it."""

    def whole() -> TotalChain:
        return TotalChain(transitions, initial, payments, terminal, effort, guess)

    if len(initial) < _FEWEST_STATES:
        return whole()
    is_reached = reached_from(transitions, initial > 0)
    states = np.flatnonzero(is_reached)
    if len(states) > _LARGEST_SHARE * len(initial):
        return whole()
    try:
        part = TotalChain(
            transitions[states][:, states],
            initial[states],
            (payments[0][states], payments[1][states]),
            terminal[states],
            effort,
            None if guess is None else guess[states],
        )
    except ImproperPolicyError as error:
        raise ImproperPolicyError(int(states[error.state]), error.cost) from None
    return ReachedChain(part, is_reached, whole)


class ReachedChain(Chain):
    """A chain that is solved on a closed set of states, which holds the initial ones.

    Args:
        part: The chain on those states.
        is_reached: Their mask among all states.
        make_whole: Solves the chain on all states.
    """

    def __init__(
        self, part: TotalChain, is_reached: Bools, make_whole: Callable[[], TotalChain]
    ) -> None:
        self._part = part
        self._is_reached = is_reached
        self._make_whole = make_whole
        self.occupancy = self._on_all_states(part.occupancy)
        self.resolution = part.resolution
        self.occupancy_error = part.occupancy_error
        self.systems = part.systems
        self.methods = part.methods

    @property
    def support(self) -> Bools:
        return self._on_all_states(self._part.support)

    @property
    def reached_recurrent_states(self) -> Bools:
        return self._on_all_states(self._part.reached_recurrent_states)

    @property
    def slow_to_solve(self) -> bool:
        return True

    def rough_values(self, cost: Floats) -> ValueFunction:
        """The values of the reached states, to full accuracy, and zero elsewhere."""
        totals = self._part.values(cost[self._is_reached]).relative
        return ValueFunction(np.zeros_like(cost), self._on_all_states(totals))

    def values(
        self, cost: Floats, guess: ValueFunction | None = None, *, rough: bool = False
    ) -> ValueFunction:
        return self._whole.values(cost, guess, rough=rough)

    def textbook_values(self, values: ValueFunction) -> Floats:
        return self._whole.textbook_values(values)

    def values_on_entering_classes(self, values: Floats, among: Bools) -> Floats:
        is_reached = self._is_reached
        shares = self._part.values_on_entering_classes(values[is_reached], among[is_reached])
        return self._on_all_states(shares)

    @cached_property
    def _whole(self) -> TotalChain:
        return self._make_whole()

    def _on_all_states(self, on_part: _Vector) -> _Vector:
        """A vector over the reached states, with zeros added for the others."""
        vector: Any = np.zeros(len(self._is_reached), dtype=on_part.dtype)
        vector[self._is_reached] = on_part
        return vector
