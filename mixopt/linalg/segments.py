"""Sums and minima over short segments of a vector, for which NumPy's `reduceat` is slow.

Segment i runs from offsets[i] up to offsets[i + 1], and is not empty.
"""

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt._jit import strict_kernel
from mixopt.linalg.flow_graph import unsigned

# With fewer segments the time saved does not repay loading the kernels. A heuristic choice.
_FEWEST_SEGMENTS = 5000


def sums_in_segments(values: Floats, offsets: Ints) -> Floats:
    """The sum of each segment. `values` may have further axes."""
    if not _suits_kernels(values, offsets):
        return np.add.reduceat(values, offsets[:-1])
    sums = np.empty(len(offsets) - 1)
    _add_up(values, unsigned(offsets), sums)
    return sums


def argmin_in_segments(values: Floats, offsets: Ints) -> Ints:
    """The position in `values` of each segment's first minimum."""
    if not _suits_kernels(values, offsets):
        starts = offsets[:-1]
        minima = np.minimum.reduceat(values, starts)
        minimisers = np.flatnonzero(values == np.repeat(minima, np.diff(offsets)))
        return minimisers[np.searchsorted(minimisers, starts)]
    positions = np.empty(len(offsets) - 1, dtype=np.int64)
    _find_minima(values, unsigned(offsets), positions)
    return positions


def _suits_kernels(values: Floats, offsets: Ints) -> bool:
    is_long = len(offsets) > _FEWEST_SEGMENTS
    return is_long and values.dtype == np.float64 and values.shape == (offsets[-1],)


@strict_kernel
def _add_up(values: Floats, offsets: Ints, sums: Floats) -> None:
    for segment in range(len(sums)):
        total = 0.0
        for position in range(offsets[segment], offsets[segment + 1]):
            total += values[position]
        sums[segment] = total


@strict_kernel
def _find_minima(values: Floats, offsets: Ints, positions: Ints) -> None:
    for segment in range(len(positions)):
        best = offsets[segment]
        for position in range(offsets[segment], offsets[segment + 1]):
            if values[position] < values[best]:
                best = position
        positions[segment] = best
