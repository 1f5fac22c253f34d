"""The cells of branch and bound over θ, and which of their points lie in the ball.

π_θ first sets to zero each entry with |θᵢ| ≤ τ. Call the result t. Its entries are 0 or larger than
τ in size, and with z zero entries and the radius S

    |Σt − 1| ≤ zτ,    ‖t‖₂ ≤ S.                                                       (1)

The signs of t put it inside one face of an orthant. A *cell* is a cone within such a face, spanned
by k *vertices*, which are the rows of a (k, m) array. Its points are the positive
multiples of Σ λⱼvⱼ, for weights λ in the simplex, that have no zero entry within the face. So a
cell need not hold its own vertices. Cells are stored and split with vertices of 1-norm 1. The
bounds take them at any length.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from mixopt._arrays import Floats
from mixopt.certify.mixtures.cells import halve_simplex
from mixopt.core.tolerances import THETA_ACCURACY

_GRID = 2.0**52  # a vertex times this has whole entries, so every midpoint is exact
_ROUNDING = 1e-12  # exceeds the relative rounding of any sum over a vertex's entries


def orthant_faces(policy_count: int) -> Iterator[Floats]:
    """The cells that cover every t: one for each pattern of signs that has a positive one."""
    for signs in product((1.0, -1.0, 0.0), repeat=policy_count):
        if 1 in signs:
            yield np.diag(signs)[np.flatnonzero(signs)]


def halve_cone(vertices: Floats, first: int, second: int) -> list[Floats]:
    """Two cells that cover this one, split between two vertices; or none if that is not exact."""
    midpoint = (vertices[first] + vertices[second]) / 2
    if (midpoint * _GRID % 1).any():
        return []
    return halve_simplex(vertices, first, second)


def ball_margins(vertices: Floats, radius: float) -> Floats:
    """(k,): the values at the vertices of a linear function that is ≥ 0 at every t.

    By (1), Σt ≥ (1 − zτ)·uᵀt/S for any unit vector u. Here u points to the cell's centre.
    """
    centre = vertices.sum(axis=0)
    least_sum = 1 - np.count_nonzero(centre == 0) * THETA_ACCURACY - _ROUNDING
    along_centre = vertices @ centre / math.sqrt(centre @ centre)
    rounding = _ROUNDING * np.abs(vertices).sum(axis=1)
    return vertices.sum(axis=1) - least_sum / radius * along_centre + rounding


def holds_no_theta(vertices: Floats, margins: Floats) -> bool:
    """Whether the cell lies outside the ball, or an entry within its face is too small everywhere.

    Such an entry of t has |tᵢ| > τ ≥ τ·Σt/(1 + zτ), which is over 0.99·τ·Σt.
    """
    is_too_small = np.abs(vertices) < 0.99 * THETA_ACCURACY * vertices.sum(axis=1, keepdims=True)
    return bool(margins.max() < 0 or (is_too_small.all(axis=0) & vertices.any(axis=0)).any())


def least_in_ball(at_vertices: Floats, margins: Floats) -> float:
    """The least of Σ λⱼ·at_vertices[j] over the weights λ with Σ λⱼ·margins[j] ≥ 0.

    This linear programme has its minimum at a vertex, or where an edge crosses the plane.
    """
    values = at_vertices.tolist()
    heights = margins.tolist()
    if not math.isfinite(sum(values)):
        return -math.inf
    least = min(value for value, height in zip(values, heights, strict=True) if height >= 0)
    for first, second in combinations(range(len(values)), 2):
        if (heights[first] < 0) != (heights[second] < 0):
            share = heights[first] / (heights[first] - heights[second])
            difference = values[second] - values[first]
            crossing = values[first] + share * difference - _ROUNDING * abs(difference)
            least = min(least, math.nextafter(crossing, -math.inf))
    return least
