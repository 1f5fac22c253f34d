"""The features of a simulator's states: named numbers that a tree may ask about.

By default they are the numbers in the state, under the names that a model's labels would give them.

    Stock(level=3, due=0)     level, due
    (3, 0) or an array        state[0], state[1]
    {"level": 3}              level
    2.5                       state
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from operator import attrgetter, itemgetter
from typing import Any, TypeAlias

import numpy as np

from mixopt._arrays import Floats
from mixopt.errors import InputError
from mixopt.inputs.label_fields import field_reader, label_field
from mixopt.simulation.copying import copy_simulator

Feature: TypeAlias = Callable[[Any], Any]
_Path: TypeAlias = tuple[Feature, ...]  # the look-ups that lead from a state to one of its parts

# Fitting a tree takes time in the square of the number of features. A heuristic limit.
MOST_FEATURES = 64
_LARGEST_FEATURE = 1e100  # its square is far from overflow


def default_features(simulator: Any, vector: Callable[[Any], Floats] | None) -> dict[str, Feature]:
    """The simulator's `named_features`, or else the numbers in its first state.

    If that has none, they are the entries of `vector`, the `features` that `estimate` was given.
    """
    named = getattr(simulator, "named_features", None)
    if named:
        return dict(named)
    state = copy_simulator(simulator).simulator.reset(np.random.default_rng(0))
    numbers = numbers_in_state(state)
    if numbers or vector is None:
        return numbers
    entries = range(len(vector(state)))
    return {f"feature[{at}]": partial(_follow, (vector, itemgetter(at))) for at in entries}


def numbers_in_state(state: Any) -> dict[str, Feature]:
    """A function for each number in states like this one, by name.

    It stops at one more than `MOST_FEATURES`.
    """
    if isinstance(state, str):
        read_fields = field_reader([state])
        return {name: partial(label_field, read_fields, name) for name in read_fields(state)}
    features: dict[str, Feature] = {}
    for name, path in _paths_to_numbers(state, "", ()):
        features[name or "state"] = path[0] if len(path) == 1 else partial(_follow, path)
        if len(features) > MOST_FEATURES:
            break
    return features


def _paths_to_numbers(part: Any, name: str, path: _Path) -> Iterator[tuple[str, _Path]]:
    """The name and the path of each number within a `part` of the state, which has this name."""
    if isinstance(part, np.ndarray) and part.ndim == 0:
        part = part.item()
    if isinstance(part, Real | np.bool_):
        yield name, path
        return
    prefix = f"{name}." if name else ""
    look_ups: dict[str, Feature] = {}
    if dataclasses.is_dataclass(part):
        fields = dataclasses.fields(part)
        look_ups = {prefix + field.name: attrgetter(field.name) for field in fields}
    elif hasattr(part, "_fields"):
        look_ups = {prefix + field: itemgetter(at) for at, field in enumerate(part._fields)}
    elif isinstance(part, Mapping):
        look_ups = {f"{prefix}{key}": itemgetter(key) for key in part}
    elif isinstance(part, tuple | list | np.ndarray):
        look_ups = {f"{name or 'state'}[{at}]": itemgetter(at) for at in range(len(part))}
    for inner_name, look_up in look_ups.items():
        yield from _paths_to_numbers(look_up(part), inner_name, (*path, look_up))


def _follow(path: _Path, state: Any) -> Any:
    for look_up in path:
        state = look_up(state)
    return state


def checked_features(features: Any) -> dict[str, Feature]:
    """The user's features by name. Each must be a function of the state."""
    if not isinstance(features, Mapping) or not all(map(callable, features.values())):
        raise InputError(
            "Without a model, features must map names to functions of the state, as in "
            f'{{"total": sum}}; found {features!r:.100}.'
        )
    if not features:
        raise InputError("The states hold no numbers to ask about. Pass features=.")
    if len(features) > MOST_FEATURES:
        raise InputError(
            f"There are more than {MOST_FEATURES} features. Pass features= with fewer of them."
        )
    by_name = {str(name): feature for name, feature in features.items()}
    if len(by_name) < len(features):
        raise InputError(f"Two features have the same name: {list(features)}.")
    return by_name


def feature_column(name: str, feature: Feature, states: Sequence[Any]) -> Floats:
    """One feature of each state. Raises `InputError` unless all are finite numbers."""
    try:
        column = np.array(list(map(feature, states)))
        if column.dtype.kind in "biuf" and column.shape == (len(states),):
            column = column.astype(float)
            if (np.abs(column) < _LARGEST_FEATURE).all():
                return column
    except Exception:  # the loop below finds the state at fault
        pass
    return np.array([_checked_value(name, feature, state) for state in states])


def _checked_value(name: str, feature: Feature, state: Any) -> float:
    try:
        value = feature(state)
    except Exception as error:
        raise InputError(f"The feature {name!r} raised {error!r} in state {state!r}.") from error
    if not (isinstance(value, Real | np.bool_) and abs(float(value)) < _LARGEST_FEATURE):
        raise InputError(
            f"In state {state!r} the feature {name!r} is {value!r}, not a finite number under "
            f"{_LARGEST_FEATURE:g} in size."
        )
    return float(value)
