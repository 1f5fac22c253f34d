"""A bound on the cost of mixtures from the least ratio of two polynomials' coefficients.

A mixture follows base policy i with the probability wᵢ, and costs J(w). Costs here are those of the
*switching MDP*, whose actions are the m base policies.

On a face of the simplex of weights, J(w) = offset + N(w)/D(w), and D has no negative coefficient
(forest_polynomials.py). If Nₖ ≥ 0 wherever Dₖ = 0, then for all w ≥ 0

    J(w) ≥ offset + min over Dₖ > 0 of Nₖ/Dₖ.

This needs no value function, so it holds even where J jumps. One pair of polynomials serves a face
and all faces within it that have as many recurrent classes. A discounted cost is the average cost
of the chain that restarts with probability 1 − γ.

Rounding: the polynomials and their halving are exact. The quotient is rounded once, and is lowered
by the share 4ε. The sum with the offset is then rounded down.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property, partial
from itertools import combinations
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from mixopt._arrays import EPSILON, Floats, Sparse
from mixopt.certify.mixtures.cells import halve_simplex
from mixopt.certify.mixtures.forest_polynomials import Exponents, Ratio, cost_ratio
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.chains.average import recurrent_classes
from mixopt.linalg.breadth_first import reached_from

Face: TypeAlias = list[int]  # the base policies whose weights may be positive


class _Improper(Enum):
    """What the mixtures inside a face may do for ever, under total cost."""

    PAY = auto()  # only positive costs recur, so the total is +∞
    GAIN = auto()  # a negative cost recurs, so the total may be −∞


class RatioCell:
    """A simplex of mixtures, with N and D in its barycentric coordinates.

    Attributes:
        vertices: (k, m): the weights of its vertices. The bound does not depend on them.
        offset: What must be added to N/D to give the cost in the switching MDP.
    """

    def __init__(self, vertices: Floats, offset: float, make_ratio: Callable[[], Ratio]) -> None:
        self.vertices = vertices
        self.offset = offset
        self._make_ratio = make_ratio

    @cached_property
    def ratio(self) -> Ratio:
        """N and D. They are slow to compute, so that is done only when they are first read."""
        return self._make_ratio()

    def bound(self) -> tuple[float, Exponents]:
        """A lower bound in the switching MDP on the cell, and the monomial that gives it."""
        quotients = []
        for exponents, (numerator, denominator) in self.ratio.items():
            if denominator:
                quotients.append((numerator / denominator, exponents))
            elif numerator < 0:
                return -math.inf, exponents
        least, exponents = min(quotients)
        bound = self.offset + (least - 4 * EPSILON * abs(least))
        return math.nextafter(bound, -math.inf), exponents

    def halves(self, first: int, second: int) -> list[RatioCell]:
        """Cells that cover this one, split at the midpoint between any two of its vertices."""
        if first == second:
            return [self]
        first_moved, second_moved = halve_simplex(self.vertices, first, second)
        return [
            RatioCell(first_moved, self.offset, partial(_halved, self.ratio, first, second)),
            RatioCell(second_moved, self.offset, partial(_halved, self.ratio, second, first)),
        ]


def covering_faces(switching: SwitchingMDP) -> list[Face] | None:
    """Faces whose polynomials between them give the cost of every mixture that does not pay +∞.

    They are those that no larger face matches in its number of recurrent classes. The result is
    None if some mixture may gain for ever.
    """
    chains = _chains_with_restarts(switching)
    policies = range(switching.policy_count)
    class_counts = {
        frozenset(face): _count_classes(switching, chains, list(face))
        for size in range(switching.policy_count, 0, -1)
        for face in combinations(policies, size)
    }
    if _Improper.GAIN in class_counts.values():
        return None
    faces = []
    for face, class_count in class_counts.items():
        in_larger_faces = [class_counts[face | {i}] for i in policies if i not in face]
        if class_count is not _Improper.PAY and class_count not in in_larger_faces:
            faces.append(sorted(face))
    return faces


def face_cell(switching: SwitchingMDP, face: Face) -> RatioCell:
    """One of the `covering_faces` as a cell."""
    all_chains = _chains_with_restarts(switching)
    chains = [all_chains[i] for i in face]
    floor = switching.floor if switching.criterion.is_per_step else None
    initial = switching.dynamics.initial
    make_ratio = partial(cost_ratio, chains, switching.costs[face], floor, initial)
    return RatioCell(np.eye(switching.policy_count)[face], floor or 0.0, make_ratio)


def _chains_with_restarts(switching: SwitchingMDP) -> list[Sparse]:
    """Each base policy's transition matrix γPᵢ + (1 − γ)·1αᵀ, with α the initial distribution."""
    criterion = switching.criterion
    if not criterion.restart_probability:
        return switching.chains
    restart_row = criterion.restart_probability * switching.dynamics.initial
    restarts = csr_array(np.tile(restart_row, (switching.state_count, 1)))
    return [criterion.future_weight * chain + restarts for chain in switching.chains]


def _count_classes(switching: SwitchingMDP, chains: list[Sparse], face: Face) -> int | _Improper:
    """The number of recurrent classes of the mixtures inside the face.

    Under total cost, if one that is reached has a non-zero cost, it is an `_Improper` instead.
    """
    chain = sum(chains[i] for i in face)
    classes = recurrent_classes(chain)
    if not switching.criterion.is_per_step:
        is_reached = reached_from(chain, switching.dynamics.initial > 0)
        recurrent_costs = switching.costs[face][:, (classes >= 0) & is_reached]
        if recurrent_costs.any():
            return _Improper.GAIN if recurrent_costs.min() < 0 else _Improper.PAY
    return int(classes.max()) + 1


def _halved(ratio: Ratio, moved: int, kept: int) -> Ratio:
    """N and D after vertex `moved` has gone half-way to vertex `kept`.

    This substitutes λ_moved/2 for λ_moved and λ_kept + λ_moved/2 for λ_kept, by the binomial
    theorem. Both polynomials are multiplied by 2 to their degree, so that they stay integral.
    """
    halved: Ratio = {}
    for exponents, (numerator, denominator) in ratio.items():
        degree = sum(exponents)
        shifted = list(exponents)
        for transferred in range(exponents[kept] + 1):
            shifted[moved] = exponents[moved] + transferred
            shifted[kept] = exponents[kept] - transferred
            factor = math.comb(exponents[kept], transferred) << (degree - shifted[moved])
            monomial = tuple(shifted)
            numerator_sum, denominator_sum = halved.get(monomial, (0, 0))
            numerator_sum += factor * numerator
            denominator_sum += factor * denominator
            halved[monomial] = (numerator_sum, denominator_sum)
    return halved
