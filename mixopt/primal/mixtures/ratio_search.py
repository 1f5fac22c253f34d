"""Branch and bound on a ratio of polynomials, where a zero weight changes the recurrent classes.

The cost J(w) of the mixture of base policies with the weights w jumps there. Its limit can depend
on the direction of approach, so no bound made of value functions closes the gap. A discount near 1
is nearly as bad. But J = N(w)/D(w) for two polynomials, and is at least the least ratio of two
matching coefficients. That bound is in certify/mixtures/ratio_bound.py. Here are the heuristics
around it: when to use it, which mixture to try in a cell (a simplex of weights), and which edge to
halve.

A `ratio` maps the `exponents` of each monomial to its coefficients in N and in D.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from mixopt._arrays import Floats
from mixopt.certify.mixtures.forest_polynomials import Exponents, Ratio
from mixopt.certify.mixtures.ratio_bound import Face, RatioCell, covering_faces, face_cell
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.chains.average import recurrent_classes
from mixopt.optimise.branch_and_bound import BranchAndBound, Examined
from mixopt.optimise.incumbent import Incumbent

# Heuristic limits, beyond which the polynomials would not be ready in any useful time.
_MOST_POLICIES = 8
_MOST_STATES = 100
# Sets of states that only smaller probabilities join act as separate recurrent classes. Heuristic.
_RARE = 1e-4
# A rough model of the seconds for one operation on long integers: a fixed part, and a part for each
# square of the number of states, with which their length grows.
_OPERATION_SECONDS = 3e-7
_LONG_INTEGER_SECONDS = 1e-9
# The logarithm of the smallest weight that is tried: 10⁻¹⁷⁴, well clear of underflow.
_SMALLEST_LOG_WEIGHT = -400.0
# For L-BFGS-B. The best point is often a limit, which must be approached to within any gap.
_TIGHT_TOLERANCES = {"ftol": 1e-13, "gtol": 1e-9}


class RatioSearch:
    """The search over the faces of the simplex of weights.

    Attributes:
        setup_seconds: A forecast of the time to get the polynomials, or +∞ if they are not used.
        cells: The number of cells that have been bounded.
    """

    def __init__(self, switching: SwitchingMDP, incumbent: Incumbent) -> None:
        self._switching = switching
        self._incumbent = incumbent
        self._faces: list[Face] = []
        self._least_vertex_bound = math.inf
        self.cells = 0
        self.setup_seconds = math.inf
        is_small = switching.policy_count <= _MOST_POLICIES
        is_small = is_small and switching.state_count <= _MOST_STATES
        if is_small and _cost_may_jump(switching):
            self._faces = covering_faces(switching) or []
        if self._faces:
            self.setup_seconds = sum(
                _setup_seconds(switching.state_count, len(face)) for face in self._faces
            )

    def bounds(self) -> Iterator[float]:
        """Yield a rising bound on every mixture, until it can rise no more.

        This needs a finite `setup_seconds`.
        """
        roots = []
        for face in self._faces:
            root = face_cell(self._switching, face)
            root_bound, _ = root.bound()
            if root_bound == -math.inf:
                return
            roots.append(root)
        search = BranchAndBound(
            roots, self._examine, lambda: self._incumbent.target, -math.inf, ties_to_earliest=True
        )
        for bound in search.bounds():
            yield bound
            if bound >= self._least_vertex_bound:
                return

    def _examine(self, cell: RatioCell, inherited_bound: float) -> Examined[RatioCell]:
        """Bound the cell and, if it stays open, offer the incumbent a mixture from it."""
        self.cells += 1
        switching_bound, exponents = cell.bound()
        bound = max(inherited_bound, self._switching.to_model(switching_bound))
        if bound < self._incumbent.target:
            coordinates, quotient = _point_dominated_by(cell.ratio, exponents)
            estimate = self._switching.level + cell.offset + quotient
            self._incumbent.offer(coordinates @ cell.vertices, estimate)
        if np.count_nonzero(exponents) == 1:
            # The least ratio is the cost at a vertex, so no split can raise it.
            self._least_vertex_bound = min(self._least_vertex_bound, bound)
            return Examined(bound)
        seed = self.cells
        return Examined(bound, lambda: cell.halves(*_edge_to_halve(cell.ratio, exponents, seed)))


def _cost_may_jump(switching: SwitchingMDP) -> bool:
    """Whether a base policy has several recurrent classes, or may not end, or nearly so."""
    classes = np.array([recurrent_classes(chain > _RARE) for chain in switching.chains])
    if switching.criterion.is_per_step:
        return bool(classes.max() > 0)
    return bool((classes[:, ~switching.dynamics.settled] >= 0).any())


def _setup_seconds(state_count: int, policy_count: int) -> float:
    """A forecast for one face: an elimination at each point of a lattice, and the interpolation."""
    lattice_points = math.comb(state_count + policy_count - 1, policy_count - 1)
    operation_seconds = _OPERATION_SECONDS + _LONG_INTEGER_SECONDS * state_count**2
    elimination = lattice_points * state_count**3 / 3 * operation_seconds
    interpolation = _OPERATION_SECONDS * policy_count * (state_count + 1.0) ** policy_count
    return elimination + interpolation


def _edge_to_halve(ratio: Ratio, exponents: Exponents, seed: int) -> tuple[int, int]:
    """The edge whose halves both raise this monomial's ratio most, or else a random edge.

    The edge is returned as the positions of its two vertices in the cell.
    """
    edges = list(combinations(range(len(exponents)), 2))
    scores = [
        min(_ratio_in_half(ratio, exponents, i, j), _ratio_in_half(ratio, exponents, j, i))
        for i, j in edges
    ]
    numerator, denominator = ratio[exponents]
    if max(scores) > numerator / denominator:
        return edges[int(np.argmax(scores))]
    return edges[int(np.random.default_rng(seed).integers(len(edges)))]


def _ratio_in_half(ratio: Ratio, exponents: Exponents, moved: int, kept: int) -> float:
    """One monomial's ratio of coefficients once vertex `moved` has gone half-way to `kept`."""
    source = list(exponents)
    numerator_sum = 0
    denominator_sum = 0
    for transferred in range(exponents[moved] + 1):
        source[moved] = exponents[moved] - transferred
        source[kept] = exponents[kept] + transferred
        numerator, denominator = ratio.get(tuple(source), (0, 0))
        factor = math.comb(source[kept], transferred)
        numerator_sum += factor * numerator
        denominator_sum += factor * denominator
    return numerator_sum / denominator_sum


def _point_dominated_by(ratio: Ratio, exponents: Exponents) -> tuple[Floats, float]:
    """The coordinates at which this monomial is the largest share of D, and N/D there.

    In the logarithms of the coordinates, that is the convex minimisation of a log-sum-exp.
    """
    support = np.flatnonzero(exponents)
    degree = sum(exponents)
    terms = {
        powers: (numerator, denominator)
        for powers, (numerator, denominator) in ratio.items()
        if denominator and sum(powers[i] for i in support) == degree
    }
    relative_powers = (np.array(list(terms)) - exponents)[:, support]
    log_coefficients = np.array([math.log(denominator) for _, denominator in terms.values()])
    log_coefficients -= math.log(ratio[exponents][1])

    def log_inverse_share(log_point: Floats) -> tuple[float, Floats]:
        """log(D/monomial), and its gradient."""
        log_terms = log_coefficients + relative_powers @ log_point
        scaled_terms = np.exp(log_terms - log_terms.max())
        total = scaled_terms.sum()
        return log_terms.max() + math.log(total), scaled_terms @ relative_powers / total

    log_point = minimize(
        log_inverse_share,
        np.zeros(len(support)),
        jac=True,
        bounds=[(_SMALLEST_LOG_WEIGHT, 0.0)] * len(support),
        options=_TIGHT_TOLERANCES,
    ).x
    coordinates = np.zeros(len(exponents))
    coordinates[support] = softmax(log_point)
    shares = softmax(log_coefficients + relative_powers @ log_point)
    quotients = [numerator / denominator for numerator, denominator in terms.values()]
    return coordinates, shares @ quotients
