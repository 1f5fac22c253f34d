"""Array types and small helpers shared by every layer."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which ships without types

EPSILON = 2.0**-52  # twice the largest relative error of one rounding

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make `array` read-only and return it."""
    array.setflags(write=False)
    return array


def segment_numbers(offsets: Ints) -> Ints:
    """The segment of each element, where segment i runs from offsets[i] up to offsets[i + 1]."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def largest_positions(score: Floats, count: int) -> Ints:
    """The positions of the `count` highest scores, in no particular order."""
    if count >= len(score):
        return np.arange(len(score))
    return np.argpartition(-score, count)[:count]


def sums_by(labels: Ints, values: Floats | Bools, count: int = 0) -> Floats:
    """The sum of the values with each label 0, 1, …, for at least `count` labels."""
    return np.asarray(np.bincount(labels, values, count), dtype=np.float64)


def unit_vector(count: int, position: int | np.integer[Any]) -> Floats:
    """The weights, or θ, that pick one of `count` base policies."""
    return np.eye(1, count, int(position))[0]


def weighted_mean(cost: Floats, occupancy: Floats) -> float:
    """Σ occupancy·cost, for an `occupancy` that sums to 1.

    It is taken about the cost with the largest occupancy, so that an offset loses no digits.
    """
    level = cost[occupancy.argmax()]
    return float(level + occupancy @ (cost - level))
