"""What π_θ can be in each state, as θ ranges over a cell (cones.py).

π_θ is proportional to q, where a pair's q is its entry of ξ = Mθ if that exceeds the threshold
τ·M|θ|, and otherwise 0. Where all of a state's q are 0, it is the *fallback* policy. Within a face
of an orthant, ℓ = ξ − τ·M|θ| is linear. So at the point Σ λⱼvⱼ of a cell with the vertices vⱼ,

    max(0, Σ λⱼℓⱼ) ≤ q ≤ Σ λⱼuⱼ,    where uⱼ = max(0, Mvⱼ).                           (1)

Call a pair *kept* if its ℓⱼ ≥ 0 at every vertex. By (1), q = Σ λⱼqⱼ for some qⱼ ≤ uⱼ, with qⱼ ≥ ℓⱼ
on the kept pairs and qⱼ ≥ 0 on the others. Normalised in a state, qⱼ gives each pair at least its
*sure* probability ℓⱼ/Σuⱼ or 0, and the *rest* to pairs with uⱼ > 0. So π_θ is a convex combination
of these *extreme policies*:

- for each vertex j and each action with uⱼ > 0, the sure probabilities, with the rest on that
  action;
- the fallback, unless some pair is kept and has Σ λⱼℓⱼ > 0 at all points of the cell.

ℓ is lowered and u raised by 10⁻⁹·M|v|. That margin exceeds the rounding of ξ in π_θ, and of every
sum over a state's actions here, for up to a million actions.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mixopt._arrays import Bools, Floats, Ints, Sparse, segment_numbers
from mixopt._jit import strict_kernel
from mixopt.core.tolerances import THETA_ACCURACY

_MARGIN = 1e-9
_TINY = 1e-250  # a smaller occupancy counts as anything from 0 to this, so that nothing underflows


class PolicyRanges(NamedTuple):
    """The bounds (1) and the extreme policies of a cell with k vertices.

    Attributes:
        offsets: (states + 1,): where each state's pairs begin.
        fallback: (pairs,): the fallback policy.
        lower: (pairs, k): ℓⱼ.
        upper: (pairs, k): uⱼ.
        sure: (pairs, k): the sure probabilities.
        rest: (states, k): the probability that remains.
        may_fall_back: (states,): whether the fallback is an extreme policy.
    """

    offsets: Ints
    fallback: Floats
    lower: Floats
    upper: Floats
    sure: Floats
    rest: Floats
    may_fall_back: Bools

    def least_means(self, values: Floats) -> Floats:
        """(states, n): the least mean of each column of (pairs, n) `values` under any π_θ."""
        return _least_means(
            self.offsets,
            self.fallback,
            self.upper,
            self.sure,
            self.rest,
            self.may_fall_back,
            values,
        )

    def extreme_policies(self) -> Sparse:
        """Sparse (n, pairs): policies among which each state finds all its extreme ones.

        A state that has fewer than n repeats some.
        """
        states = segment_numbers(self.offsets)
        state_count = len(self.may_fall_back)
        # Each extreme policy of a state is named by a vertex and a pair, and the fallback by −1.
        possible_pairs, their_vertices = np.nonzero(self.upper)
        falling_back = np.flatnonzero(self.may_fall_back)
        owners = np.append(states[possible_pairs], falling_back)
        order = np.argsort(owners, kind="stable")
        pairs = np.append(possible_pairs, self.offsets[falling_back])[order]
        vertices = np.append(their_vertices, np.full(len(falling_back), -1))[order]
        counts = np.bincount(owners, minlength=state_count)
        firsts = counts.cumsum() - counts

        policies = np.empty((counts.max(), len(states)))
        for number, policy in enumerate(policies):
            chosen = firsts + np.minimum(number, counts - 1)
            vertex = vertices[chosen]
            policy[:] = self.sure[np.arange(len(states)), vertex[states]]
            policy[pairs[chosen]] += self.rest[np.arange(state_count), vertex]
            np.copyto(policy, self.fallback, where=vertex[states] < 0)
        return csr_array(policies)


class DualPolicyBounds:
    """Makes the `PolicyRanges` of cells.

    Args:
        measures: M, (pairs, m).
        offsets: (states + 1,): where each state's pairs begin.
        fallback: (pairs,): the fallback policy.
    """

    def __init__(self, measures: Floats, offsets: Ints, fallback: Floats) -> None:
        least = np.where(measures < _TINY, 0.0, measures)
        most = np.where(measures > 0, np.maximum(measures, _TINY), 0.0)
        lowering = THETA_ACCURACY + _MARGIN
        # The first m columns multiply the positive part of θ, and the others its negative part.
        self._lower = np.hstack([(1 - lowering) * least, -(1 + lowering) * most])
        self._upper = np.hstack([(1 + _MARGIN) * most, -(1 - _MARGIN) * least])
        self._offsets = offsets.astype(np.int64)
        self._fallback = np.array(fallback)

    def in_cell(self, vertices: Floats) -> PolicyRanges:
        """The ranges in the cell with these (k, m) vertices."""
        parts = np.maximum(np.vstack([vertices.T, -vertices.T]), 0.0)
        lower = self._lower @ parts
        upper = np.maximum(self._upper @ parts, 0.0)
        supports = (vertices != 0) @ (1 << np.arange(vertices.shape[1]))
        sure, rest, may_fall_back = _sure_probabilities(self._offsets, lower, upper, supports)
        return PolicyRanges(self._offsets, self._fallback, lower, upper, sure, rest, may_fall_back)


@strict_kernel
def _sure_probabilities(
    offsets: Ints, lower: Floats, upper: Floats, supports: Ints
) -> tuple[Floats, Floats, Bools]:
    """The fields `sure`, `rest` and `may_fall_back` of `PolicyRanges`.

    `supports` has a bit for each nonzero entry of each vertex. A kept pair has Σ λⱼℓⱼ = 0 only at
    combinations of the vertices where ℓⱼ = 0. If those all lack one entry of the face, no such
    combination is a point of the cell.
    """
    state_count = len(offsets) - 1
    vertex_count = len(supports)
    sure = np.zeros(lower.shape)
    rest = np.zeros((state_count, vertex_count))
    may_fall_back = np.ones(state_count, dtype=np.bool_)
    face = 0
    for support in supports:
        face |= support

    for state in range(state_count):
        pairs = range(offsets[state], offsets[state + 1])
        for pair in pairs:
            is_kept = True
            where_zero = 0
            for vertex in range(vertex_count):
                is_kept &= lower[pair, vertex] >= 0
                if lower[pair, vertex] == 0:
                    where_zero |= supports[vertex]
            if is_kept:
                may_fall_back[state] &= where_zero == face
                for vertex in range(vertex_count):
                    sure[pair, vertex] = lower[pair, vertex]

        for vertex in range(vertex_count):
            mass = 0.0
            for pair in pairs:
                mass += upper[pair, vertex]
            if mass > 0:
                for pair in pairs:
                    rest[state, vertex] += (upper[pair, vertex] - sure[pair, vertex]) / mass
                    sure[pair, vertex] /= mass
    return sure, rest, may_fall_back


@strict_kernel
def _least_means(
    offsets: Ints,
    fallback: Floats,
    upper: Floats,
    sure: Floats,
    rest: Floats,
    may_fall_back: Bools,
    values: Floats,
) -> Floats:
    """`PolicyRanges.least_means`: the minimum over each state's extreme policies."""
    least = np.full((len(offsets) - 1, values.shape[1]), np.inf)
    for state in range(len(least)):
        pairs = range(offsets[state], offsets[state + 1])
        for column in range(values.shape[1]):
            if may_fall_back[state]:
                mean = 0.0
                for pair in pairs:
                    mean += fallback[pair] * values[pair, column]
                least[state, column] = mean
            for vertex in range(upper.shape[1]):
                sure_part = 0.0
                cheapest = np.inf
                for pair in pairs:
                    if upper[pair, vertex] > 0:
                        sure_part += sure[pair, vertex] * values[pair, column]
                        cheapest = min(cheapest, values[pair, column])
                if cheapest < np.inf:
                    mean = sure_part + rest[state, vertex] * cheapest
                    least[state, column] = min(least[state, column], mean)
    return least
