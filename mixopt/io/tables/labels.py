"""Matching a model's states and actions with the labels that stand for them in a file.

`kind` is "state", "action" or "policy" throughout, and serves for messages.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from enum import Enum

from mixopt.errors import InputError
from mixopt.inputs.tuples import parse_tuple
from mixopt.io.tables.cells import LabelText, as_read_back, parse_label


def positions_by_label(model_labels: Sequence[Hashable], kind: str) -> dict[Hashable, int]:
    """From each label, as it reads back from a file, to its position.

    Raises:
        InputError: If two labels read back the same, or one as an empty cell.
    """
    positions: dict[Hashable, int] = {}
    for position, label in enumerate(model_labels):
        # The shortcut is only for short numbers, since very long ones read back as text.
        is_short_int = type(label) is int and abs(label) < 2**64
        read_label = label if is_short_int else as_read_back(label)
        if read_label == "":
            raise InputError(f"In a file the {kind} {label!r} cannot be told from an empty cell.")
        if read_label in positions:
            earlier = model_labels[positions[read_label]]
            raise InputError(f"In a file the {kind} {label!r} cannot be told from {earlier!r}.")
        positions[read_label] = position
    return positions


def locate_labels(
    file_labels: Sequence[Hashable], model_labels: Sequence[Hashable], kind: str
) -> list[int]:
    """The position among the `model_labels` of each label from a file, or −1 if it has none."""
    positions = positions_by_label(model_labels, kind)
    if all(label in positions for label in file_labels):
        return [positions[label] for label in file_labels]
    for position, label in enumerate(model_labels):
        for spelling in _other_spellings(label):
            positions.setdefault(spelling, position)
    return [
        positions[label] if label in positions else positions.get(_respelled(label), -1)
        for label in file_labels
    ]


def _other_spellings(model_label: Hashable) -> Iterator[Hashable]:
    """What other programs may have written for a label."""
    if isinstance(model_label, tuple):
        yield model_label
        yield str(tuple(model_label))
        if hasattr(model_label, "_fields"):  # as PRISM prints a state: (1,true)
            values = ",".join(str(value) for value in model_label)
            yield f"({values})".lower()
    elif isinstance(model_label, Enum):
        yield parse_label(str(model_label.value))
    else:
        elements = _parse_list(model_label)
        if elements is not None:
            yield elements


def _respelled(file_label: Hashable) -> Hashable:
    """The tuple that a label spells, or else its number or truth value as Python writes it."""
    elements = parse_tuple(file_label) or _parse_list(file_label)
    if elements:
        return elements
    with_point = str(file_label).replace(",", ".")  # a spreadsheet may save 0.3 as 0,3
    return with_pythons_truth_value(parse_label(with_point))


def with_pythons_truth_value(file_label: Hashable) -> Hashable:
    """The text "True" for PRISM's "true" or Excel's "TRUE", likewise "False", or else the label."""
    if isinstance(file_label, str) and file_label.lower() in ("true", "false"):
        return file_label.capitalize()
    return file_label


def _parse_list(label: Hashable) -> Hashable:
    """The tuple of a text such as "[0, 1]" or "[0 1]", as lists and arrays print; else None."""
    if not (isinstance(label, str) and label.startswith("[") and label.endswith("]")):
        return None
    elements = label[1:-1].strip()
    if "," not in elements:
        elements = re.sub(r"\s+", ",", elements)
    return parse_tuple(f"({elements},)")


def label_cells(model_labels: Sequence[Hashable], kind: str) -> list[str]:
    """The cells to write for the labels, after a check that they will read back as distinct."""
    positions_by_label(model_labels, kind)
    return [LabelText.of(label) for label in model_labels]


def as_python_values(file_labels: Sequence[Hashable]) -> list[Hashable]:
    """The numbers, truth values and tuples that print like the labels, if those stay distinct."""
    values = [_as_python_value(label) for label in file_labels]
    if len(set(values)) < len(values):
        return list(file_labels)
    return values


def _as_python_value(label: Hashable) -> Hashable:
    if not isinstance(label, str):
        return label
    singleton = parse_tuple(f"({label},)")
    if singleton and str(singleton[0]) == label:
        return singleton[0]
    return label


def numbers_first(labels: Sequence[Hashable]) -> list[Hashable]:
    """A model's order of labels: whole numbers ascending, then the others as they are given."""
    numbers = sorted(label for label in labels if isinstance(label, int))
    others = [label for label in labels if not isinstance(label, int)]
    return [*numbers, *others]
