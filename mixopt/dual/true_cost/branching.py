"""The geometry of cells: how to scale vertices, and which edge to halve. No bound rests on it.

Lengths are those of ξ = Mθ, with every state weighted alike. Similar base policies have nearly
parallel columns of M, so π_θ changes much faster along some directions of θ than along others.

The longest edge is halved, so that cells shrink. That is not enough at a vertex z where a state's
largest entry of ξ is exactly 0, as deterministic base policies make it. However close to z, that
state's policy turns on the ratios among the entries of θ that are 0 in z. So an edge also counts as
long if those ratios differ between its ends.
"""

import numpy as np

from mixopt._arrays import Floats, Ints, segment_numbers
from mixopt.certify.dual_policies.policy_ranges import PolicyRanges

# Heuristic choices.
_WEIGHT_OF_RATIOS = 0.1
_RIDGE = 1e-6  # gives a length to directions that leave ξ as it is


class Geometry:
    """The norm for θ, from M = `measures` and the `offsets` at which each state's pairs begin."""

    def __init__(self, measures: Floats, offsets: Ints) -> None:
        state_sizes = np.add.reduceat(measures.sum(axis=1), offsets[:-1])
        rows = (
            measures / np.where(state_sizes > 0, state_sizes, 1.0)[segment_numbers(offsets), None]
        )
        gram = rows.T @ rows
        gram = gram / (gram.max() or 1.0) + _RIDGE * np.eye(len(gram))
        self._factor = np.linalg.cholesky(gram)

    def normalised(self, vertices: Floats) -> Floats:
        """The (k, m) vertices at length 1. They span the same cone."""
        images = vertices @ self._factor
        return vertices / np.sqrt((images * images).sum(axis=1, keepdims=True))

    def edge_to_halve(self, vertices: Floats, ranges: PolicyRanges) -> tuple[int, int]:
        """The positions of two of the `normalised` vertices, for k ≥ 2."""
        lengths = _distances(vertices @ self._factor)
        is_zero = (vertices == 0) & vertices.any(axis=0)
        for vertex in np.flatnonzero(is_zero.sum(axis=1) >= 2).tolist():
            if _vanishes_in_some_state(ranges, vertex):
                entries = vertices[:, is_zero[vertex]]
                norms = np.abs(entries).sum(axis=1, keepdims=True)
                ratios = entries / np.where(norms > 0, norms, np.nan)
                lengths = np.fmax(lengths, _WEIGHT_OF_RATIOS * _distances(ratios))
        first, second = divmod(int(lengths.argmax()), len(vertices))
        return first, second


def _distances(points: Floats) -> Floats:
    differences = points[:, None] - points
    return np.sqrt((differences * differences).sum(axis=2))


def _vanishes_in_some_state(ranges: PolicyRanges, vertex: int) -> bool:
    """Whether a state has no mass at this vertex, and a pair whose ξ is 0 there but can rise."""
    starts = ranges.offsets[:-1]
    has_mass = np.logical_or.reduceat(ranges.upper[:, vertex] > 0, starts)
    can_rise = (ranges.lower[:, vertex] == 0) & ranges.upper.any(axis=1)
    return bool((np.logical_or.reduceat(can_rise, starts) & ~has_mass).any())
