"""A bound on the cost of π_θ in a cell, whose error is of second order in the cell's size.

For any number g and vector h over the states, let Q = c − g + γPh − h be the Bellman residuals of
the pairs. With the state occupancy ν of π_θ, and d(x) = Σₐ π_θ(a | x)·Q(x, a),

    J(π_θ) = g + start_weight·αᵀh + νᵀd                                (chains/criterion.py).

At the point Σ λⱼvⱼ of a cell, most states have an affine minorant d(x) ≥ Σ λⱼdⱼ(x). Then

    νᵀd ≥ Σ λⱼ·νᵀdⱼ,

and νᵀdⱼ is at least the optimum of an MDP with the costs dⱼ, whose actions are the cell's extreme
policies (policy_ranges.py). A state without a good minorant keeps the costs Q. Any vector hⱼ bounds
that optimum by its least Bellman residual, as in bellman.py. If (g, h) are the values of the cell's
centre, dⱼ and the freedom left in ν both shrink with the cell, and the error is their product.

Under total cost, h and hⱼ are zero in the settled states, and the residuals of all others must be
positive. A policy that stays among those for ever then costs +∞.

Rounding: a residual of a vector h under a policy is lowered by ε·(s + A + 16)·(|cost| + 2·max|h|),
for at most s successors and A actions. The 16 allows for the model's own entries and the additions.
"""

from typing import NamedTuple

import numpy as np

from mixopt._arrays import EPSILON, Floats, Ints
from mixopt._jit import strict_kernel
from mixopt.certify.dual_policies.policy_ranges import PolicyRanges
from mixopt.core.dynamics import Dynamics

_LARGEST_VALUE = 1e200  # a larger h is replaced by 0, so that no sum can overflow
_DENSE_SHARE = 0.15  # of nonzero transitions, from which dense products are quicker


class CellCosts(NamedTuple):
    """A cell's costs after the first witness (g, h).

    Attributes:
        ranges: What π_θ can be in the cell.
        level: g + start_weight·αᵀh, rounded down.
        residuals: (pairs,): Q, rounded down.
        by_vertex: (pairs, k): dⱼ of the pair's state, or else Q.
    """

    ranges: PolicyRanges
    level: float
    residuals: Floats
    by_vertex: Floats


class SecondOrderChecker:
    """Turns witnesses into bounds, on an MDP all of whose states are reachable."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._criterion = dynamics.criterion
        transitions = dynamics.transitions
        self._discounted = self._criterion.future_weight * transitions
        if transitions.nnz > _DENSE_SHARE * np.prod(transitions.shape):
            self._discounted = self._discounted.toarray()
        term_count = np.diff(transitions.indptr).max() + np.diff(dynamics.offsets).max()
        self._relative_error = EPSILON * (float(term_count) + 16)
        self._counts = ~dynamics.settled | self._criterion.is_per_step  # a mask of the states

    def cell_costs(self, ranges: PolicyRanges, gain: float, values: Floats) -> CellCosts:
        """The costs dⱼ, from any g = `gain` and (states,) h = `values`. A total has no g."""
        dynamics = self._dynamics
        gain = self._criterion.level(gain)
        values = self._admissible(values[:, None])
        costs = dynamics.cost - gain - EPSILON * np.abs(dynamics.cost)  # a mean cost was rounded
        residuals = self._residuals(costs[:, None], values)
        least = ranges.least_means(residuals)[:, 0]
        by_vertex = _minorants(ranges.offsets, ranges.lower, ranges.upper, residuals[:, 0], least)
        level = np.nextafter(gain + self._start_terms(values)[0], -np.inf)
        return CellCosts(ranges, float(level), residuals[:, 0], by_vertex)

    def check(self, costs: CellCosts, values: Floats) -> tuple[Floats, Floats]:
        """Bound the cost from any (states, k) `values`, whose columns are the hⱼ.

        Returns:
            (k,) numbers bⱼ such that J(π_θ) ≥ Σ λⱼbⱼ in the cell; and the (states, k) least
            residuals, from which the hⱼ can be improved.
        """
        values = self._admissible(values)
        residuals = costs.ranges.least_means(self._residuals(costs.by_vertex, values))
        least = residuals[self._counts].min(axis=0, initial=np.inf)
        if not self._criterion.is_per_step:
            least = np.where(least > 0, 0.0, -np.inf)
        above_level = np.nextafter(self._start_terms(values) + least, -np.inf)
        return np.nextafter(costs.level + above_level, -np.inf), residuals

    def _admissible(self, values: Floats) -> Floats:
        if not np.abs(values).max() < _LARGEST_VALUE:
            return np.zeros(values.shape)
        return values * self._counts[:, None]

    def _residuals(self, costs: Floats, values: Floats) -> Floats:
        """(pairs, n): costs + γPh − h for each column, rounded down."""
        sizes = np.abs(costs) + 2 * np.abs(values).max()
        changes = self._discounted @ values - values[self._dynamics.states]
        return costs + changes - self._relative_error * sizes

    def _start_terms(self, values: Floats) -> Floats:
        """start_weight·αᵀh for each column, rounded down."""
        rounding = EPSILON * (len(values) + 4) * np.abs(values).max()
        return self._criterion.start_weight * (self._dynamics.initial @ values - rounding)


@strict_kernel
def _minorants(
    offsets: Ints, lower: Floats, upper: Floats, residuals: Floats, least: Floats
) -> Floats:
    """(pairs, k): `CellCosts.by_vertex`, where `least` has each state's least d in the cell.

    d = N/D, with N = Σₐ q·Q and D = Σₐ q. By (1) in policy_ranges.py, q is at most Σ λⱼuⱼ, and at
    least both 0 and Σ λⱼℓⱼ; the one that is larger at the centre is used. That gives N ≥ Σ λⱼNⱼ and
    D_low ≤ D ≤ D_high. If D_low > 0, then d ≥ min(N/D_low, N/D_high). That is concave in N, so
    dⱼ = min(Nⱼ/D_low, Nⱼ/D_high) is a minorant. It is used if its mean exceeds `least`.
    """
    vertex_count = lower.shape[1]
    by_vertex = np.empty(lower.shape)
    numerators = np.empty(vertex_count)
    low_masses = np.empty(vertex_count)
    high_masses = np.empty(vertex_count)
    for state in range(len(offsets) - 1):
        pairs = range(offsets[state], offsets[state + 1])
        numerators[:] = 0.0
        low_masses[:] = 0.0
        high_masses[:] = 0.0
        for pair in pairs:
            at_centre = 0.0
            for vertex in range(vertex_count):
                at_centre += lower[pair, vertex]
            for vertex in range(vertex_count):
                low = lower[pair, vertex] if at_centre > 0 else 0.0
                high = upper[pair, vertex]
                numerators[vertex] += residuals[pair] * (low if residuals[pair] > 0 else high)
                low_masses[vertex] += low
                high_masses[vertex] += high

        low_mass = low_masses.min()
        high_mass = high_masses.max()
        for vertex in range(vertex_count):
            numerators[vertex] /= low_mass if numerators[vertex] < 0 else high_mass
        has_minorant = low_mass > 0 and numerators.mean() > least[state]
        for pair in pairs:
            for vertex in range(vertex_count):
                by_vertex[pair, vertex] = numerators[vertex] if has_minorant else residuals[pair]
    return by_vertex
