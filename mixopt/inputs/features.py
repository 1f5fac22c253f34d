"""What a user says about each state: its region, or numbers that a decision tree may test.

A *region* is a set of states in which a rule must act alike, as in state aggregation. X is the
number of states, with any terminal state that the model added.
"""

import contextlib
import math
import re
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from numbers import Real
from typing import Any, cast

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.errors import InputError, note
from mixopt.inputs.frames import by_labels, frame_columns, is_missing
from mixopt.inputs.label_fields import field_reader, label_field
from mixopt.inputs.labels import call, hashable, is_labelled, most_frequent
from mixopt.inputs.layout import Layout

# Just under the largest float. A Python int can exceed it without being infinite.
_LARGEST_FEATURE = 1e308
# From here on, a float cannot hold every integer.
_INEXACT_INTEGERS = 2**53
_THOUSANDS = re.compile(r"\d,\d{3}(?!\d)")


def region_numbers(layout: Layout, regions: Any) -> tuple[tuple[Hashable, ...], Ints]:
    """Number the regions of a partition of the states.

    Args:
        layout: The model's layout.
        regions: Each state's region, as a function, a mapping, a Series or a sequence.

    Returns:
        The regions' labels, sorted if they can be; and (X,), each state's position among them.
    """
    region_of_state = [hashable(region) for region in _values_by_state(layout, regions, "regions")]
    for state, region in zip(layout.axes[0].labels, region_of_state, strict=True):
        parts = region if isinstance(region, tuple) else (region,)
        if not isinstance(region, Hashable) or any(map(is_missing, parts)):
            raise InputError(f"State {state!r} has no region, found {region!r}.")
    distinct: list[Any] = list(dict.fromkeys(region_of_state))
    with contextlib.suppress(TypeError):
        distinct = sorted(distinct)
    positions = {region: position for position, region in enumerate(distinct)}
    return tuple(distinct), np.array([positions[region] for region in region_of_state])


def feature_table(layout: Layout, features: Any) -> dict[str, Floats]:
    """Tabulate the features of the states.

    Args:
        layout: The model's layout.
        features: A frame, or a mapping from names to functions of the state or to values by state.


    Returns:
        An (X,) array for each feature, by name.
    """
    table = {}
    for name, feature in _by_name(features).items():
        if _is_table_column(feature, layout):
            table[str(name)] = feature
            continue
        values = _values_by_state(layout, feature, f"The feature {name!r}")
        for state, value in zip(layout.axes[0].labels, values, strict=True):
            if not _is_finite_number(value):
                fault = "is missing" if value is None else f"is {value!r}, not a finite number"
                raise InputError(f"In state {state!r} the feature {name!r} {fault}.")
        table[str(name)] = _as_distinct_floats(values, name)
    return table


def callable_features(features: Any) -> dict[str, Callable[[Any], Any]]:
    """Those of the user's features that are functions of the state, by name."""
    return {str(name): feature for name, feature in _by_name(features).items() if callable(feature)}


def label_function(layout: Layout, name: str) -> dict[str, Callable[[Any], Any]]:
    """{name: a function of the state} for one of the `default_features`.

    It is empty if those come from a model checker's file, and not from the labels.
    """
    if layout.export and layout.export.named_variables:
        return {}
    read_fields = field_reader(layout.axes[0].names[: layout.given_state_count])
    return {name: partial(label_field, read_fields, name)}


def _is_table_column(feature: Any, layout: Layout) -> bool:
    """Whether a feature is already as `feature_table` returns it, and so needs no further check."""
    if layout.has_sink or not isinstance(feature, np.ndarray):
        return False
    has_form = feature.dtype == float and feature.shape == layout.shape[:1]
    return has_form and bool(np.abs(feature).max() < _LARGEST_FEATURE)


def _values_by_state(layout: Layout, given: Any, what: str) -> list[Any]:
    """A value for each state, from a Series, a mapping, a function or a sequence.

    A missing value is None or NaN. The added terminal state gets the value of the first state.
    """
    axis = layout.axes[0]
    count = layout.given_state_count
    if is_labelled(given):
        values = by_labels(given.astype(object), what, axis, fill=math.nan).tolist()
    elif isinstance(given, Mapping):
        by_position = axis.by_position(given, what)
        values = [by_position.get(state) for state in range(count)]
    elif callable(given):
        values = [call(given, what, state) for state in axis.names[:count]]
    else:
        is_sequence = hasattr(given, "__len__") and not isinstance(given, str)
        values = list(given) if is_sequence else []
        if len(values) not in (count, len(axis.labels)):
            raise InputError(
                f"{what} must be a function of the state, a mapping by state or {count:,} "
                f"values, found {len(values) or type(given).__name__}."
            )
    values = values[:count]
    if layout.has_sink:
        values.append(values[0])
    return values


def _by_name(features: Any) -> Any:
    """The user's features as an object whose `items()` are (name, feature)."""
    is_frame = hasattr(features, "columns")
    names = []
    if is_frame:
        names = [str(name) for name in features.columns]
    elif hasattr(features, "items"):
        names = [str(name) for name in features]
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise InputError(f"Two features are named {repeated[0]!r}.")

    if is_frame and (not is_labelled(features) or "state" in names):
        features = _feature_columns(features)
    is_series = getattr(features, "ndim", 2) != 2
    if not hasattr(features, "items") or not len(features) or is_series:
        raise InputError(
            "features must map names to numbers by state, or to functions of the state."
        )
    return features


def _feature_columns(frame: Any) -> dict[Any, Any]:
    """A frame's columns. One named "state" says which state each row is about, as in a file."""
    columns = frame_columns(frame)
    if len(columns) < 2 or "state" not in columns:
        return columns
    states = columns.pop("state")
    if len(set(states)) < len(states):
        raise InputError(f"The features have the state {most_frequent(states)!r} twice.")
    return {name: dict(zip(states, cells, strict=True)) for name, cells in columns.items()}


def default_features(layout: Layout) -> dict[str, Floats]:
    """An (X,) array for each of a model checker's variables, or else for each field of the labels.

    A field that is not a finite number in every state is left out.
    """
    if layout.export and layout.export.named_variables:
        variables = layout.export.named_variables
        return {name: values.astype(float) for name, values in variables.items()}

    labels = _values_by_state(layout, lambda label: label, "The label")
    fields_by_state = list(map(field_reader(labels), labels))
    # Where there is nothing to choose any values will do, so a label there needs no fields.
    stand_in = next((fields for fields in fields_by_state if fields), {})
    has_one_action = np.diff(layout.offsets) == 1
    for state, label in enumerate(labels):
        if not fields_by_state[state] and (has_one_action[state] or label == "terminal"):
            fields_by_state[state] = stand_in

    _note_uneven_texts(labels, fields_by_state)
    table = {}
    for name in fields_by_state[0]:
        values = [fields.get(name) for fields in fields_by_state]
        if not all(map(_is_finite_number, values)):
            continue
        try:
            table[name] = _as_distinct_floats(values, name)
        except InputError as error:
            note(f"{error} It is left out.")
    return table


def _note_uneven_texts(labels: list[Any], fields_by_state: list[dict[str, Any]]) -> None:
    """Warn if a text has more numbers than another, and a comma in it may mark thousands."""
    fewest = min(map(len, fields_by_state))
    for label, fields in zip(labels, fields_by_state, strict=True):
        if isinstance(label, str) and len(fields) > fewest > 0 and _THOUSANDS.search(label):
            note(f"The label {label!r} is read as the numbers {fields}. If not, pass features=.")
            return


def _as_distinct_floats(values: list[Any], name: str) -> Floats:
    """The values as floats. Raises `InputError` if rounding would merge integers that differ."""
    numbers = np.array(values, dtype=float)
    if np.abs(numbers).max() >= _INEXACT_INTEGERS and len(np.unique(numbers)) < len(set(values)):
        raise InputError(
            f"The values of the feature {name!r} are too large to tell apart. Subtract the least."
        )
    return numbers


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, np.floating):  # a float32 cannot be compared with the limit
        value = float(value)
    return isinstance(value, Real | np.bool_) and bool(abs(cast(float, value)) < _LARGEST_FEATURE)
