"""The labels of states, actions and base policies: finding them, and naming them in messages."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixopt._arrays import Ints
from mixopt.errors import InputError, note

# How many labels a message lists: enough to show their form, and few enough for one line.
_LABELS_SHOWN = 5
# An integer as Python prints it. One of 64 bits has at most 19 digits.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


@dataclass(frozen=True, eq=False)
class Axis:
    """The labels along one dimension: the states, the actions or the base policies.

    Attributes:
        kind: What messages call one entry, such as "state".
        labels: The labels that the model was given, or a range if it was given none.
        borrowed: For a model without labels, the index of the first pandas object that it was
            made from. Later ones are matched to that index.
        reachable_only: The model holds only the states that can be reached. What a user says about
            any other state is then ignored, and not refused.
    """

    kind: str
    labels: Sequence[Hashable]
    borrowed: Sequence[Hashable] = ()
    reachable_only: bool = False

    @property
    def names(self) -> Sequence[Hashable]:
        """The labels by which users refer to the entries: `borrowed` if any, else `labels`."""
        return self.borrowed or self.labels

    def find(self, label: Any) -> int:
        """The position of a label, or −1. A CSV file's headings are text, so "1" finds 1."""
        names = self.names
        if isinstance(names, range) and type(label) in (int, str):  # this needs no dictionary
            is_integer = type(label) is int or _INTEGER.fullmatch(label)
            return names.index(int(label)) if is_integer and int(label) in names else -1
        try:
            return self._positions[label]
        except (KeyError, TypeError):
            return self._texts.get(str(label), -1)

    def knows(self, given: Iterable[Hashable]) -> bool:
        """Whether every one of these labels is on the axis."""
        return all(self.find(label) >= 0 for label in given)

    def by_position(self, by_label: Mapping[Any, Any], what: str) -> dict[int, Any]:
        """A mapping with positions in place of its labels. Messages call it `what`."""
        values: dict[int, Any] = {}
        for label, value in by_label.items():
            position = self.find(label)
            if position in values:
                raise InputError(f"{what} has the {self.kind} {label!r} twice.")
            if position >= 0:
                values[position] = value
            elif not self.reachable_only:
                raise InputError(
                    f"{what} names {label!r}, which is no {self.kind}. Those are "
                    f"{first_labels(self.names)}.{suggest_label(label, self.names)}"
                )
        return values

    def places(self, given: Sequence[Hashable], what: str) -> Ints:
        """The position of each label of a frame's index or columns.

        If some label is unknown, the entries go by position in two cases: the labels are 0, 1, …,
        or they are names while the model has none.
        """
        given = list(given)
        positions = np.array([self.find(label) for label in given], dtype=np.int64)
        if (positions >= 0).all():
            if len(np.unique(positions)) < len(positions):
                repeated = self.labels[most_frequent(positions.tolist())]
                raise InputError(f"{what} has the {self.kind} {repeated!r} twice.")
            return positions

        size = len(self.labels)
        if given == list(range(len(given))) and len(given) <= size:
            return np.arange(len(given))
        are_names = not any(isinstance(label, int) for label in given)
        if self._is_unlabelled and are_names and len(given) == size:
            note(
                f"{what} names its {self.kind}s ({first_labels(given)}) and the model does not, "
                f"so they go by position. Pass {self.kind}s= to the model to match them by name."
            )
            return np.arange(size)

        unknown = given[int(positions.argmin())]
        advice = suggest_label(unknown, self.names) or " To go by position, pass .to_numpy()."
        raise InputError(
            f"{what} has the label {unknown!r}, which is no {self.kind}. "
            f"Those are {first_labels(self.names)}.{advice}"
        )

    def borrowing(self, given: Sequence[Hashable]) -> "Axis":
        """This axis, with the `given` labels as `borrowed` if it has no labels and they fit."""
        given = list(given)
        if not self._is_unlabelled or self.knows(given):
            return self
        if len(set(given)) == len(given) == len(self.labels):
            return Axis(self.kind, self.labels, given)
        return self

    @property
    def _is_unlabelled(self) -> bool:
        return isinstance(self.labels, range) and not self.borrowed

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.names)}

    @cached_property
    def _texts(self) -> dict[str, int]:
        """The position of each label, by the text that it prints as."""
        return {str(label): position for position, label in enumerate(self.names)}


def checked_axis(kind: str, given: Sequence[Hashable] | None, count: int) -> Axis:
    """An axis of `count` distinct labels: those `given`, or else 0 to count − 1."""
    if given is None:
        return Axis(kind, range(count))
    labels = tuple(given)
    label_types = set(map(type, labels))
    if any(issubclass(label_type, np.generic) for label_type in label_types):
        labels = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
    if len(labels) != count:
        raise InputError(f"The model has {count} {kind}s but {len(labels)} {kind} labels.")
    if len(set(labels)) < count:
        raise InputError(f"The {kind} label {most_frequent(labels)!r} is repeated.")
    return Axis(kind, labels)


def is_labelled(value: Any) -> bool:
    """Whether `value` is a pandas Series or DataFrame. The test does not import pandas."""
    return hasattr(value, "iloc") and hasattr(value, "index")


def hashable(label: Any) -> Any:
    """A label with Python's numbers in place of NumPy's, and tuples for arrays and lists."""
    if isinstance(label, np.ndarray | np.generic):
        label = label.tolist()
    return tuple(map(hashable, label)) if isinstance(label, list | tuple) else label


def call(function: Any, what: str, *arguments: Hashable) -> Any:
    """Call a user's function of a state, or of a state and an action.

    Raises:
        InputError: The function raised. The message names `what`, the state and the action.
    """
    try:
        return function(*arguments)
    except Exception as error:
        place = ", action ".join(map(repr, arguments))
        raise InputError(f"{what} raised {error!r} in state {place}.") from error


def describe_pair(states: Axis, actions: Axis, state: int, action: int) -> str:
    """The words for the pair at these positions, such as "state 'worn', action 'run'"."""
    return f"state {states.labels[state]!r}, action {actions.labels[action]!r}"


def first_labels(labels: Sequence[Hashable]) -> str:
    """The first few labels, for a message."""
    shown = ", ".join(map(repr, labels[:_LABELS_SHOWN]))
    return f"{shown}, …" if len(labels) > _LABELS_SHOWN else shown


def suggest_label(label: Hashable, known: Sequence[Hashable]) -> str:
    """A sentence that suggests a known label that differs only in case or spaces, or else ""."""
    wanted = str(label).casefold().strip()
    for candidate in known:
        if isinstance(candidate, str) and candidate.casefold().strip() == wanted:
            return f" Case and spaces count: did you mean {candidate!r}?"
    return ""


def most_frequent(labels: Iterable[Hashable]) -> Any:
    """The label that occurs most often, for a message about repeats."""
    label, _ = Counter(labels).most_common(1)[0]
    return label
