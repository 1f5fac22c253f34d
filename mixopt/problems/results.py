"""What all results share: they cannot be changed, and leave their wording to `mixopt.report`."""

import importlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from mixopt._arrays import frozen
from mixopt.chains.criterion import criterion_of

# A gain of more than this many times the base cost is not shown as a share. A heuristic choice.
_LARGEST_SHARE = 1e3

ESTIMATE_NOTE = (
    "The model was estimated from data. Costs, bounds and the word optimal speak of that estimate, "
    "and not of the true system. compare says whether a gain survives on held-out data."
)


class Shown:
    """A base for results that a notebook shows as a table. A subclass may override `_rows`."""

    def _rows(self) -> Sequence[Sequence[str]]:
        """The cells of that table, row by row."""
        return [(name, str(value)) for name, value in vars(self).items()]

    def _repr_html_(self) -> str:
        return wording().html_table(self._rows())


class Result(Shown):
    """A base for frozen dataclasses that makes their arrays and dictionaries read-only too."""

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickling calls this too, since it would otherwise return writable arrays.
        for name, value in state.items():
            vars(self)[name] = _read_only(value)


class _FrozenDict(dict[Any, Any]):
    """A dictionary that refuses changes. Unlike a mapping proxy, it can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A result cannot be changed; copy this with dict().")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _read_only(value: Any) -> Any:
    if isinstance(value, dict):
        return _FrozenDict(value)
    if not isinstance(value, np.ndarray):
        return value
    others_can_write = value.flags.writeable or not value.flags.owndata
    owner = value.copy() if others_can_write else value
    return frozen(owner).view()  # unlike its owner, a view cannot be made writable again


def wording() -> Any:
    """The module `mixopt.report.wording`. It is in a higher layer, so is loaded on first use."""
    return importlib.import_module("mixopt.report.wording")


def expected_sum(cost: float, model: Any) -> float | None:
    """A cost J as the expected discounted sum or integral, or None under average cost.

    `model` is an MDP or a result: anything with a `discount`, and perhaps a `discount_rate`.
    """
    discount_rate = getattr(model, "discount_rate", None)
    if discount_rate:
        return cost / discount_rate
    return criterion_of(model.discount).expected_sum(cost)


def notes_on_model(mdp: Any) -> tuple[str, ...]:
    """What every result on this model must say of it."""
    return () if mdp.layout.observations is None else (ESTIMATE_NOTE,)


def relative_gain(gain: float, base_cost: float) -> float:
    """A gain as a share of the base cost, or NaN if that cost is too near zero to compare with."""
    if gain == 0:
        return 0.0
    return gain / abs(base_cost) if abs(gain) < _LARGEST_SHARE * abs(base_cost) else math.nan


def as_json_data(value: Any) -> Any:
    """`value` in the types of strict JSON. Infinity and NaN become None, and other objects text."""
    if hasattr(value, "__dataclass_fields__"):
        if hasattr(value, "to_json"):
            return json.loads(value.to_json())
        return as_json_data(vars(value))
    if isinstance(value, Mapping):
        return {str(key): as_json_data(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_json_data(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json_data(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float) else str(value)
