"""The Markov decision process."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from mixopt._arrays import Bools, Floats, Ints, Sparse, frozen, owners
from mixopt.errors import InputError
from mixopt.model import foreign
from mixopt.model.checks import as_floats, check_discount, check_probabilities, check_sums
from mixopt.model.dynamics import Dynamics


class MDP:
    """A finite MDP whose cost is minimised. Its arrays are copied and read-only.

    Args:
        transitions: Dense (X, A, X), or sparse (X·A, X) with row x·A + a.
        cost: (X, A), or (X,) where it depends on the state alone.
        discount: γ, or None for long-run average cost. A discounted cost is (1 − γ) times
            the expected discounted sum, so both criteria give a cost per step.
        initial: (X,) probabilities, or the label of one state. Uniform by default.
        available: An (X, A) mask. Transitions and costs of other pairs are ignored.
        states: Labels of the states; 0 to X − 1 by default.
        actions: Labels of the actions; 0 to A − 1 by default.
        in_rewards: `cost` is minus a reward, so show results to people as rewards.

    >>> stay_or_switch = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
    >>> MDP(stay_or_switch, [1.0, 0.0], discount=0.9)
    MDP(2 states, 2 actions, discount 0.9)
    """

    def __init__(
        self,
        transitions: ArrayLike | Sparse,
        cost: ArrayLike,
        *,
        discount: float | None,
        initial: ArrayLike | Hashable | None = None,
        available: ArrayLike | None = None,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        in_rewards: bool = False,
    ) -> None:
        discount = check_discount(discount)
        rows, shape = _as_rows(transitions)
        self._states = _labels(states, shape[0], "state")
        self._actions = _labels(actions, shape[1], "action")
        self._in_rewards = bool(in_rewards)
        self._ends_in_sink = False
        self._available = frozen(self._mask(available))
        self._pairs = np.flatnonzero(self._available)
        counts = self._available.sum(axis=1)
        self._dynamics = Dynamics(
            self._distributions(rows),
            frozen(self._pair_costs(cost, "cost")),
            np.concatenate([[0], np.cumsum(counts)]).astype(np.int32),
            frozen(self._start(initial)),
            discount,
        )

    @classmethod
    def from_quantecon(cls, ddp: Any, *, initial: ArrayLike | None = None) -> "MDP":
        """From QuantEcon's `DiscreteDP` in either layout. A reward of −inf bars the action."""
        rows, reward = foreign.quantecon_arrays(ddp)
        return cls(
            rows,
            -reward,
            discount=None if ddp.beta == 1 else ddp.beta,
            initial=initial,
            available=reward != -np.inf,
            in_rewards=True,
        )

    @classmethod
    def from_mdptoolbox(
        cls, P: Any, R: Any, *, discount: float | None, initial: ArrayLike | None = None
    ) -> "MDP":
        """From pymdptoolbox's arrays.

        `P` is (A, X, X) or a sequence of A sparse matrices. `R` is (X,), (X, A), or shaped as `P`.
        """
        rows, reward = foreign.mdptoolbox_arrays(P, R)
        return cls(rows, -reward, discount=discount, initial=initial, in_rewards=True)

    @classmethod
    def from_gymnasium(cls, env: Any, *, discount: float | None) -> "MDP":
        """From the table of a Gymnasium toy-text environment.

        A terminating transition ends all reward. Where the table lets the episode go on, it
        leads to an added last state, "terminal", which policies may leave out.
        """
        rows, reward, initial, added = foreign.gymnasium_arrays(env)
        labels = [*range(len(reward) - 1), "terminal"] if added else None
        mdp = cls(rows, -reward, discount=discount, initial=initial, states=labels, in_rewards=True)
        mdp._ends_in_sink = added
        return mdp

    @property
    def states(self) -> Sequence[Hashable]:
        return self._states

    @property
    def actions(self) -> Sequence[Hashable]:
        return self._actions

    @property
    def shape(self) -> tuple[int, int]:
        """(X, A)."""
        return len(self._states), len(self._actions)

    @property
    def discount(self) -> float | None:
        return self._dynamics.discount

    @property
    def initial(self) -> Floats:
        return self._dynamics.initial

    @property
    def available(self) -> Bools:
        return self._available

    @property
    def in_rewards(self) -> bool:
        return self._in_rewards

    @property
    def cost(self) -> Floats:
        """(X, A), zero at unavailable pairs."""
        return self._table(self._dynamics.cost)

    @property
    def transitions(self) -> Sparse:
        """A sparse (X·A, X) copy, with empty rows at unavailable pairs."""
        rows = self._dynamics.transitions
        lengths = np.zeros(self._available.size + 1, dtype=rows.indptr.dtype)
        lengths[self._pairs + 1] = np.diff(rows.indptr)
        entries = (rows.data, rows.indices, np.cumsum(lengths, dtype=lengths.dtype))
        return csr_array(entries, shape=(self._available.size, rows.shape[1]), copy=True)

    def __repr__(self) -> str:
        return f"MDP({self._summary})"

    @property
    def _summary(self) -> str:
        criterion = "long-run average" if self.discount is None else f"discount {self.discount}"
        return f"{self.shape[0]:,} states, {self.shape[1]:,} actions, {criterion}"

    def _table(self, over_pairs: Floats) -> Floats:
        """A vector over the available pairs as a read-only (X, A) array."""
        if len(over_pairs) == self._available.size:
            return frozen(over_pairs.reshape(self.shape))
        table = np.zeros(self.shape)
        table.flat[self._pairs] = over_pairs
        return frozen(table)

    def _place(self, flat: int) -> str:
        state, action = divmod(int(flat), self.shape[1])
        return f"state {self._states[state]!r}, action {self._actions[action]!r}"

    def _mask(self, available: ArrayLike | None) -> Bools:
        if available is None:
            return np.ones(self.shape, dtype=bool)
        given = np.asarray(available)
        if given.shape != self.shape:
            raise InputError(f"available must have shape {self.shape}, found {given.shape}.")
        mask = given.astype(bool)
        if given.dtype != bool and (given != mask).any():
            flat = int((given != mask).argmax())
            raise InputError(
                f"available must be true or false, found {given.flat[flat]} at {self._place(flat)}."
            )
        stuck = ~mask.any(axis=1)
        if stuck.any():
            raise InputError(
                f"State {self._states[int(stuck.argmax())]!r} has no available action. "
                "Give a terminal state one action that stays there."
            )
        return mask

    def _distributions(self, rows: Sparse) -> Sparse:
        rows = rows[self._pairs] if len(self._pairs) < rows.shape[0] else rows
        rows.sum_duplicates()

        def entry(at: int) -> str:
            pair = self._pairs[np.searchsorted(rows.indptr, at, side="right") - 1]
            target = self._states[rows.indices[at]]
            return f"The transition from {self._place(pair)} to state {target!r}"

        check_probabilities(rows.data, entry)
        sums = rows @ np.ones(rows.shape[1])
        check_sums(
            sums,
            lambda row: f"The transition probabilities of {self._place(self._pairs[row])}",
            "" if sums.all() else " Mark a missing action with available=.",
        )
        rows.eliminate_zeros()
        rows.data /= sums[owners(rows.indptr)]
        indices: list[Ints] = [
            part.astype(np.int32, copy=False) for part in (rows.indices, rows.indptr)
        ]
        return csr_array((rows.data, *indices), shape=rows.shape)

    def _pair_costs(self, cost: ArrayLike, what: str) -> Floats:
        table = as_floats(cost, what)
        if table.shape == self.shape[:1]:
            values = table[self._pairs // self.shape[1]]
        elif table.shape == self.shape:
            values = table.ravel()[self._pairs]
        else:
            raise InputError(
                f"{what} must have shape {self.shape} or {self.shape[:1]}, found {table.shape}."
            )
        if not np.isfinite(values).all():
            first = int(np.isfinite(values).argmin())
            raise InputError(
                f"The {what} of {self._place(self._pairs[first])} is {values[first]}. "
                "It must be finite; bar an action with available= instead."
            )
        return values

    def _start(self, initial: Any) -> Floats:
        size = self.shape[0]
        if initial is None:
            return np.full(size, 1 / size)
        if isinstance(initial, Hashable) and initial in self._states:
            return (np.arange(size) == self._states.index(initial)).astype(float)
        if np.isscalar(initial):
            raise InputError(f"The initial state {initial!r} is not a state of the model.")
        start = as_floats(initial, "initial")
        if start.shape != (size,):
            raise InputError(f"initial must have shape {(size,)}, found {start.shape}.")
        check_probabilities(start, lambda x: f"The initial weight of state {self._states[x]!r}")
        check_sums(start.sum(keepdims=True), lambda _: "The initial probabilities")
        return start / start.sum()


def _as_rows(transitions: Any) -> tuple[Sparse, tuple[int, int]]:
    if issparse(transitions):
        shape = transitions.shape
        if len(shape) != 2 or 0 in shape or shape[0] % shape[1]:
            raise InputError(
                f"Sparse transitions must have shape (X·A, X) with row x·A + a, found {shape}."
            )
        return csr_array(transitions, dtype=float, copy=True), (shape[1], shape[0] // shape[1])
    dense = as_floats(transitions, "transitions")
    if dense.ndim != 3 or dense.shape[0] != dense.shape[2] or not dense.size:
        swapped = dense.ndim == 3 and dense.shape[1] == dense.shape[2]
        raise InputError(
            f"Dense transitions must have shape (X, A, X), found {dense.shape}."
            + (" For (A, X, X) use MDP.from_mdptoolbox." if swapped else "")
        )
    return csr_array(dense.reshape(-1, len(dense))), (dense.shape[0], dense.shape[1])


def _labels(given: Sequence[Hashable] | None, count: int, kind: str) -> Sequence[Hashable]:
    if given is None:
        return range(count)
    labels = tuple(label.item() if isinstance(label, np.generic) else label for label in given)
    if len(labels) != count:
        raise InputError(f"The model has {count} {kind}s but {len(labels)} {kind} labels.")
    if len(set(labels)) < count:
        raise InputError(f"The {kind} label {Counter(labels).most_common(1)[0][0]!r} is repeated.")
    return labels


def require_mdp(given: object) -> None:
    if not isinstance(given, MDP):
        raise InputError(f"The first argument must be an MDP, found {type(given).__name__}.")
