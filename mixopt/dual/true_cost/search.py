"""Branch and bound over the cones of θ, for the least true cost of π_θ.

A cell (certify/dual_policies/cones.py) has up to two bounds:

- On a small model, the second-order bound, from witnesses that one factorisation gives.
- Where those do not converge, as with several recurrent classes, the first-order bound. It is the
  optimum of the MDP in which each state picks any of its extreme policies.

The centre of each cell is offered to the incumbent.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.certify.dual_policies.cones import (
    ball_margins,
    halve_cone,
    holds_no_theta,
    orthant_faces,
)
from mixopt.certify.dual_policies.policy_ranges import DualPolicyBounds, PolicyRanges
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.core.dual_space import normalise_positive_part
from mixopt.dp.optimum import solve_mdp
from mixopt.dual.solution import padded
from mixopt.dual.true_cost.branching import Geometry
from mixopt.dual.true_cost.witnesses import CellBound, CentreChain, Witnesses
from mixopt.optimise.branch_and_bound import BranchAndBound, Examined
from mixopt.optimise.incumbent import Incumbent, SearchBound
from mixopt.problems.mixture_problem import MixtureProblem

MOST_POLICIES = 8
"""With more base policies there are too many orthant faces, of which m make about 3ᵐ."""

# Heuristic choices.
_MOST_DENSE_STATES = 1000
_MOST_SETBACK = 10  # how many times farther from the target than its parent's a bound may be
_FIRST_ORDER_WORK = 12  # in second-order bounds
_STATES_THAT_DOUBLE_WORK = 200
_LARGEST_NORM = 1e6  # of a θ that is offered, so that its entries still sum to 1


class DualPolicySearch:
    """The search over Σθ = 1 and ‖θ‖₂ ≤ `radius`, with θ zero outside `positions`.

    Attributes:
        work: The effort so far, in second-order bounds on a tiny model, of about 1 ms each.
    """

    def __init__(
        self, problem: MixtureProblem, positions: Ints, radius: float, incumbent: Incumbent
    ) -> None:
        self._problem = problem
        self._positions = positions
        self._radius = radius
        self._incumbent = incumbent
        whole = problem.mdp.dynamics
        is_reachable = whole.reachable[whole.states]
        self._dynamics = whole.restricted(is_reachable)
        self._measures = problem.bases.evaluated().measures[is_reachable][:, positions]
        self._fallback = problem.bases.fallback[is_reachable]
        self._policy_bounds = DualPolicyBounds(
            self._measures, self._dynamics.offsets, self._fallback
        )
        self._geometry = Geometry(self._measures, self._dynamics.offsets)
        is_small = len(self._dynamics.initial) <= _MOST_DENSE_STATES
        self._witnesses = Witnesses(self._dynamics) if is_small else None
        self._second_order_work = 1 + (len(self._dynamics.initial) / _STATES_THAT_DOUBLE_WORK) ** 3
        self.work = 0.0

    def bounds(self, most_work: float = math.inf) -> Iterator[SearchBound]:
        """Yield a bound on every π_θ after each cell, until the `work` reaches `most_work`."""
        incumbent = self._incumbent
        search = BranchAndBound(
            orthant_faces(len(self._positions)),
            self._examine,
            lambda: incumbent.target,
            incumbent.lower_bound,
            ties_to_earliest=True,
        )
        for bound in search.bounds():
            yield SearchBound(bound, search.cells)
            if self.work >= most_work:
                return

    def _examine(self, cell: Floats, bound: float) -> Examined[Floats]:
        vertices = self._geometry.normalised(cell)
        margins = ball_margins(vertices, self._radius)
        if holds_no_theta(vertices, margins):
            return Examined(math.inf)
        incumbent = self._incumbent
        ranges = self._policy_bounds.in_cell(vertices)
        centre = vertices.mean(axis=0)
        is_settled = False
        if self._witnesses is not None:
            self.work += self._second_order_work
            new_bound, converged = self._second_order_bound(ranges, margins, centre)
            # A nearly singular chain converges too, but to a bound far below the inherited one.
            lack = incumbent.target - bound
            is_settled = converged and incumbent.target - new_bound <= _MOST_SETBACK * lack
            bound = max(bound, new_bound)
        if not is_settled:
            self.work += _FIRST_ORDER_WORK * self._second_order_work
            self._offer(centre, None)
            bound = max(bound, self._first_order_bound(ranges))
        return Examined(bound, partial(self._split, cell, vertices, ranges))

    def _split(self, cell: Floats, vertices: Floats, ranges: PolicyRanges) -> list[Floats]:
        if len(cell) == 1:
            return []
        return halve_cone(cell, *self._geometry.edge_to_halve(vertices, ranges))

    def _second_order_bound(
        self, ranges: PolicyRanges, margins: Floats, centre: Floats
    ) -> CellBound:
        assert self._witnesses is not None
        incumbent = self._incumbent
        with np.errstate(all="ignore"):  # the centre's chain may be singular
            chain = CentreChain(self._witnesses, self._rough_policy(centre))
        if math.isfinite(chain.cost):
            self._offer(centre, chain.cost)
        gap = incumbent.best.cost - incumbent.target
        with np.errstate(all="ignore"):
            return self._witnesses.bound(ranges, margins, chain, incumbent.target, gap)

    def _rough_policy(self, direction: Floats) -> Floats:
        """π_θ without its threshold, for any θ in this direction."""
        policy, mass = normalise_positive_part(self._measures @ direction, self._dynamics.offsets)
        return np.where(mass > 0, policy, self._fallback)

    def _offer(self, direction: Floats, estimate: float | None) -> None:
        """Offer the θ in this direction, if the ball has one."""
        total = direction.sum()
        if math.sqrt(direction @ direction) <= total * min(self._radius, _LARGEST_NORM):
            theta = padded(direction / total, self._positions, len(self._problem.names))
            self._incumbent.offer(theta, estimate)

    def _first_order_bound(self, ranges: PolicyRanges) -> float:
        incumbent = self._incumbent
        level = incumbent.best.cost
        relaxation = SwitchingMDP(self._dynamics, ranges.extreme_policies(), level)
        optimum = solve_mdp(relaxation.dynamics, enough=relaxation.from_model(incumbent.target))
        return relaxation.to_model(optimum.lower_bound)
