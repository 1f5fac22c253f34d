"""A policy's table of probabilities with the user's labels, for use apart from any model."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixopt._arrays import Floats, Sparse
from mixopt._plurals import counted
from mixopt.errors import InputError, MixoptError
from mixopt.inputs.labels import Axis, first_labels, hashable, suggest_label
from mixopt.inputs.tuples import portable
from mixopt.problems.results import Result, wording

# In a policy's table, the label of the rows that hold for every state that is not listed.
OTHER_STATES = "<any other state>"


@dataclass(frozen=True, eq=False, repr=False)
class PolicyLabels:
    """The labels of the rows and the columns of a policy's (X, A) table.

    They unpickle without the user's classes: see `_picklable_labels`.
    """

    states: Axis
    actions: Axis

    def find_row(self, state: Any) -> int:
        """The row of a state, or −1. A state that is a tuple may be given as a list or an array."""
        row = self.states.find(state)
        return row if row >= 0 else self.states.find(hashable(state))

    def row(self, state: Any) -> int:
        """The row of a state. An unknown state raises `InputError`."""
        row = self.find_row(state)
        if row < 0:
            raise InputError(self.unknown_state(state))
        return row

    def unknown_state(self, state: Any) -> str:
        """The sentence that says that there is no such state."""
        known = self.states.names
        suggestion = suggest_label(state, known)
        return f"The policy has no state {state!r}; it has {first_labels(known)}.{suggestion}"

    def answer(self, row: Floats) -> dict[Hashable, float]:
        """One row of probabilities as {action: probability}, without the zeros."""
        taken = np.flatnonzero(row).tolist()
        return {self.actions.names[action]: float(row[action]) for action in taken}

    def frame(self, table: Floats) -> Any:
        """An (X, A) table as a labelled pandas frame."""
        index = _pandas_index(self.states)
        columns = _pandas_index(self.actions)
        return pandas().DataFrame(table, index, columns, copy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return PolicyLabels, (_picklable_axis(self.states), _picklable_axis(self.actions))


@dataclass(frozen=True, eq=False, repr=False)
class SavedPolicy(Result):
    """A policy that `load_policy` read from a file.

    It needs no model, and is taken wherever a policy is. Calling it is the same as `act`.

    Attributes:
        name: The policy's name in the file.
        legend: The labels of its states and actions.
    """

    name: str
    legend: PolicyLabels
    _table: Sparse
    _fallback: Callable[[Any], Any] | None = None
    # For a file that keeps no types: what a label becomes in it, as " 1.0" becomes 1.
    _as_read_back: Callable[[Any], Hashable] | None = None

    def act(self, state: Any) -> dict[Hashable, float]:
        """Look up what the policy does in a state.

        In a state that the file does not list, the fallback given to `load_policy` decides, or else
        the file's rows for any other state.

        Args:
            state: The label of the state.

        Returns:
            {action: probability}, by the labels of the actions.

        Raises:
            InputError: The state is not listed, and there is neither a fallback nor such rows.
        """
        if self.legend.find_row(state) < 0:
            if self._as_read_back and self.legend.find_row(self._as_read_back(state)) >= 0:
                return self.act(self._as_read_back(state))
            if self._fallback is not None:
                answer = self._fallback(state)
                return dict(answer) if isinstance(answer, Mapping) else {answer: 1.0}
            if self.legend.find_row(OTHER_STATES) >= 0:
                state = OTHER_STATES
        probabilities = self._table[[self.legend.row(state)]].toarray()[0]
        return self.legend.answer(probabilities)

    __call__ = act

    def to_frame(self) -> Any:
        """The policy as a pandas frame, with a row for each state and a column for each action."""
        return self.legend.frame(self._table.toarray())

    def __repr__(self) -> str:
        state_count, action_count = self._table.shape
        size = f"{counted(state_count, 'state')}, {counted(action_count, 'action')}"
        return f"SavedPolicy({self.name!r}, {size})"

    def _rows(self) -> list[tuple[str, ...]]:
        return wording().policy_rows(self.legend.states.names, self.act)


def pandas() -> Any:
    """Import pandas, which is optional, or raise a `MixoptError` that says how to install it."""
    try:
        import pandas as pd
    except ImportError:
        raise MixoptError("to_frame needs pandas: pip install pandas.") from None
    return pd


def _pandas_index(axis: Axis) -> Any:
    """The labels as an index. Named tuples with the same fields give it a level for each field."""
    labels = list(axis.names)
    distinct_fields = {getattr(label, "_fields", ()) for label in labels}
    common_fields = distinct_fields.pop() if len(distinct_fields) == 1 else ()
    if len(common_fields) > 1:
        return pandas().MultiIndex.from_tuples(labels, names=common_fields)
    return pandas().Index(labels, name=axis.kind, tupleize_cols=False)


def _picklable_axis(axis: Axis) -> Axis:
    labels = _picklable_labels(axis.labels)
    return replace(axis, labels=labels, borrowed=_picklable_labels(axis.borrowed))


def _picklable_labels(labels: Sequence[Hashable]) -> Sequence[Hashable]:
    """The labels in a form that can be pickled.

    Named tuples lose their class. If any label still cannot be pickled, all become their text.
    """
    if isinstance(labels, range):
        return labels
    labels = tuple(map(portable, labels))
    try:
        pickle.dumps(labels)
    except (pickle.PicklingError, AttributeError, TypeError):
        return tuple(map(str, labels))  # an axis finds a label by its text too
    return labels
