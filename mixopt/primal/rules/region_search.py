"""Branch and bound over rules that act alike in all the states of a region.

The regions partition the states. A *rule* gives each region one of the m base policies, or a
mixture of them. It is a policy of the *switching MDP*, whose actions are the base policies. Bounds
found there must be converted to the *model*, the original MDP. The *incumbent* is the best rule so
far, and its *target* is the lower bound that would prove it optimal.

A cell allows each region a set of base policies, or a simplex of weights. Its relaxation lets each
state choose for itself what its region could. The cell is split in the region whose states disagree
most at the relaxation's optimum. Disagreement is measured by the losses

    loss(x, a) = occupancy(x)·advantage(x, a),

which are the derivatives of the cost in the probability of action a in state x.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mixopt._arrays import Bools, Floats, Ints
from mixopt.certify.mixtures.cells import halve_region, split_choices
from mixopt.certify.mixtures.linear_values import residual_floors
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.chains.total import ImproperPolicyError
from mixopt.core.dynamics import Dynamics, PolicyEvaluation
from mixopt.dp.optimum import solve_mdp
from mixopt.errors import SolverError
from mixopt.optimise.branch_and_bound import BranchAndBound, Examined
from mixopt.optimise.incumbent import Incumbent, SearchBound
from mixopt.primal.rules.relaxations import RelaxationSolver

# This much occupancy is spread over all states, so that unvisited ones break ties. Heuristic.
_EXTRA_OCCUPANCY = 1e-9
_SHORTEST_EDGE = 2.0**-40  # in the weights. It leaves 13 of a float's 53 bits to spare.
# The bound from linear values is only as good as the cell's longest edge. So no edge is halved that
# is shorter than this share of it. A heuristic choice.
_THINNEST_SHAPE = 1 / 8
# Heuristic limits on the size of a problem for which that bound is worth its time.
_MOST_LINEAR_ENTRIES = 2e7
_MOST_LINEAR_REGIONS = 8


class _RegionSearch:
    """What the two searches share.

    Args:
        switching: The MDP whose actions are the base policies.
        regions: The number of the region of each state of the model.
        incumbent: The best rule so far, as (regions, m) weights. The search updates it.
    """

    def __init__(self, switching: SwitchingMDP, regions: Ints, incumbent: Incumbent) -> None:
        self._switching = switching
        self._incumbent = incumbent
        self._solver = RelaxationSolver(switching, incumbent)
        self._regions = regions[switching.reachable_states]
        self._region_count = len(incumbent.point)
        state_count = switching.state_count
        # A product with this matrix sums over the reachable states of each region.
        self._membership = csr_array(
            (np.ones(state_count), (self._regions, np.arange(state_count))),
            shape=(self._region_count, state_count),
        )
        self._region_sizes = self._membership.sum(axis=1)

    def _state_weights(self, evaluation: PolicyEvaluation) -> Floats:
        """(states,): the occupancy, raised a little so that unvisited states count too."""
        return evaluation.chain.occupancy + _EXTRA_OCCUPANCY / len(self._regions)

    def _losses(self, evaluation: PolicyEvaluation | None, dynamics: Dynamics) -> Floats:
        """(states, m): the loss of each action of `dynamics` under the evaluated policy.

        The losses are zeros if `evaluation` is None, or its value function cannot be found.
        """
        losses = np.zeros((len(self._regions), self._switching.policy_count))
        if evaluation is not None:
            with contextlib.suppress(SolverError):
                advantages = dynamics.advantages(evaluation.values).reshape(losses.shape)
                losses = self._state_weights(evaluation)[:, None] * advantages
        return losses

    def _evaluate_and_offer(self, weights: Floats, near: PolicyEvaluation | None) -> bool:
        """Offer (regions, m) weights with an estimate of their cost. Return if they were taken."""
        try:
            cost = self._switching.dynamics.run(weights[self._regions].ravel(), near=near).cost
        except ImproperPolicyError as improper:
            cost = improper.cost
        except SolverError:
            return False
        return cost < math.inf and self._incumbent.offer(weights, self._switching.level + cost)


class _PureCell(NamedTuple):
    """A set of rules with one base policy in each region.

    Attributes:
        allowed: (regions, m): the base policies that each region may use.
        warm_start: A base policy for each state: the optimum of the parent's relaxation.
    """

    allowed: Bools
    warm_start: Ints


class PureRegionSearch(_RegionSearch):
    """The search for the best single base policy in each region."""

    def __init__(self, switching: SwitchingMDP, regions: Ints, incumbent: Incumbent) -> None:
        super().__init__(switching, regions, incumbent)
        self._tried_rules: set[bytes] = set()

    def bounds(self) -> Iterator[SearchBound]:
        """Yield a rising bound on every such rule."""
        incumbent = self._incumbent
        allowed = np.ones(incumbent.point.shape, dtype=bool)
        is_unreached = self._region_sizes == 0  # what such a region does changes no cost
        allowed[is_unreached] = incumbent.point[is_unreached] > 0
        root = _PureCell(allowed, incumbent.point.argmax(axis=1)[self._regions])
        search = BranchAndBound(
            [root], self._examine, lambda: incumbent.target, incumbent.lower_bound
        )
        for bound in search.bounds():
            yield SearchBound(bound, search.cells)

    def _examine(self, cell: _PureCell, _inherited_bound: float) -> Examined[_PureCell]:
        """Bound the cell. If it stays open, offer a rounding of its relaxation's optimum."""
        bound, choice, evaluation = self._solve_relaxation(cell)
        if bound >= self._incumbent.target:
            return Examined(bound)

        unit_weights = np.eye(self._switching.policy_count)
        votes = self._membership @ unit_weights[choice]
        losses = self._membership @ self._losses(evaluation, self._switching.dynamics)
        losses = np.where(cell.allowed, losses, np.inf)
        distinct_choices = np.count_nonzero(votes, axis=1)
        # Round the optimum to a rule. A region whose states differ takes its least loss.
        rule = np.where(distinct_choices == 1, votes.argmax(axis=1), losses.argmin(axis=1))
        if rule.tobytes() not in self._tried_rules:
            self._tried_rules.add(rule.tobytes())
            self._evaluate_and_offer(unit_weights[rule], evaluation)
        return Examined(bound, partial(_split_pure, cell, choice, losses, distinct_choices > 1))

    def _solve_relaxation(self, cell: _PureCell) -> tuple[float, Ints, PolicyEvaluation | None]:
        """The bound in the model, each state's best base policy, and the evaluation of those."""
        dynamics = self._switching.dynamics
        first_pairs = dynamics.offsets[:-1]
        allowed = cell.allowed[self._regions]
        is_still_allowed = allowed[np.arange(len(allowed)), cell.warm_start]
        choice = np.where(is_still_allowed, cell.warm_start, allowed.argmax(axis=1))
        allowed_pairs = np.flatnonzero(allowed)
        start = allowed_pairs.searchsorted(first_pairs + choice)
        optimum = self._solver.solve(dynamics.restricted(allowed.ravel()), start)
        if optimum.run is not None:
            chosen_pairs = allowed_pairs[np.flatnonzero(optimum.run.policy)]
            choice = (chosen_pairs - first_pairs).astype(np.int16)  # every open cell holds one
        return self._switching.to_model(optimum.lower_bound), choice, optimum.run


def _split_pure(
    cell: _PureCell, choice: Ints, losses: Floats, is_divided: Bools
) -> list[_PureCell]:
    """Split the cell into a part for each base policy that one region may use.

    The region is the one whose least loss is greatest, among those in `is_divided` if there are
    any. That (regions,) mask marks where the states disagree in `choice`, the relaxation's best
    base policy for each state. `losses` is (regions, m), and +∞ where a policy is not allowed. A
    cell that holds a single rule has no parts.
    """
    is_undecided = cell.allowed.sum(axis=1) > 1
    if not is_undecided.any():
        return []
    candidates = np.flatnonzero(is_divided if is_divided.any() else is_undecided)
    region = candidates[losses[candidates].min(axis=1).argmax()]
    # The part with the least loss comes last, so that it is examined first.
    parts = split_choices(cell.allowed, region, -losses[region])
    return [_PureCell(allowed, choice) for allowed in parts]


class MixedRegionSearch(_RegionSearch):
    """The search for the best mixture in each region.

    A cell is a simplex of weights for each region, as a (regions, vertices, m) array.
    `offer_local_minimum` descends from (regions, m) weights, and offers the result.
    """

    def __init__(
        self,
        switching: SwitchingMDP,
        regions: Ints,
        incumbent: Incumbent,
        offer_local_minimum: Callable[[Floats], None],
    ) -> None:
        super().__init__(switching, regions, incumbent)
        self._offer_local_minimum = offer_local_minimum
        self._is_at_root = True
        entries = switching.state_count * self._region_count * switching.policy_count**3
        self._uses_linear_values = (
            entries <= _MOST_LINEAR_ENTRIES and self._region_count <= _MOST_LINEAR_REGIONS
        )

    def bounds(self) -> Iterator[SearchBound]:
        """Yield a rising bound on every such rule."""
        incumbent = self._incumbent
        policy_count = self._switching.policy_count
        root = np.tile(np.eye(policy_count), (self._region_count, 1, 1))
        search = BranchAndBound(
            [root], self._examine, lambda: incumbent.target, incumbent.lower_bound
        )
        for bound in search.bounds():
            yield SearchBound(bound, search.cells)
            # Descents are slow. They wait until the root's bound is in, and has not been enough.
            if self._is_at_root and search.cells == 1:
                self._is_at_root = False
                self._offer_local_minimum(incumbent.point)
                self._offer_local_minimum(np.full(incumbent.point.shape, 1 / policy_count))

    def _examine(self, cell: Floats, _inherited_bound: float) -> Examined[Floats]:
        """Bound the cell. If it stays open, offer a rounding of its relaxation's optimum."""
        switching = self._switching
        relaxation = switching.relaxation(cell[self._regions])
        target = switching.from_model(self._incumbent.target)
        bound = self._linear_value_bound(relaxation) if self._uses_linear_values else -math.inf
        if bound >= target:
            return Examined(switching.to_model(bound))
        optimum = self._solver.solve(relaxation)
        bound = max(bound, optimum.lower_bound)
        if bound >= target:
            return Examined(switching.to_model(bound))

        losses = self._losses(optimum.run, relaxation)
        if optimum.run is not None:
            weights = self._average_over_regions(cell, optimum.run)
            is_improvement = self._evaluate_and_offer(weights, optimum.run)
            if is_improvement and not self._is_at_root:
                self._offer_local_minimum(weights)
        return Examined(switching.to_model(bound), partial(self._halve, cell, losses))

    def _average_over_regions(self, cell: Floats, evaluation: PolicyEvaluation) -> Floats:
        """Round a policy of the relaxation to (regions, m) weights, by its occupancy."""
        policy = evaluation.policy.reshape(len(self._regions), -1)
        shares = self._membership @ (self._state_weights(evaluation)[:, None] * policy)
        shares[~shares.any(axis=1), 0] = 1.0
        coordinates = shares / shares.sum(axis=1, keepdims=True)
        return np.einsum("rk,rkm->rm", coordinates, cell)

    def _halve(self, cell: Floats, losses: Floats) -> list[Floats]:
        """Halve the edge along which the states of a region disagree most, or else the longest.

        `losses` is (states, vertices). There are no parts if every edge that matters is too short.
        """
        # These arrays are (regions, vertices, vertices).
        lengths = np.abs(cell[:, :, None] - cell[:, None]).max(axis=3)
        state_savings = np.maximum(losses[:, :, None] - losses[:, None], 0.0)
        saved = (self._membership @ state_savings.reshape(len(losses), -1)).reshape(lengths.shape)
        savings_both_ways = np.minimum(saved, saved.transpose(0, 2, 1))
        disagreement = np.where(lengths > _SHORTEST_EDGE, savings_both_ways, 0.0)

        # The relaxation is exact in a region of one state, but the linear values are not.
        fewest_states = 1 if self._uses_linear_values else 2
        lengths[self._region_sizes < fewest_states] = 0.0
        if lengths.max() <= _SHORTEST_EDGE:
            return []
        edge = disagreement.argmax()
        is_too_short = lengths.flat[edge] < _THINNEST_SHAPE * lengths.max()
        if not disagreement.any() or (self._uses_linear_values and is_too_short):
            edge = lengths.argmax()
        region, first, second = np.unravel_index(edge, lengths.shape)
        return halve_region(cell, int(region), int(first), int(second))

    def _linear_value_bound(self, relaxation: Dynamics) -> float:
        """Bound the cell in the switching MDP, by the values' Taylor expansion at its centre.

        The actions of `relaxation` are the cell's vertices. The bound is −∞ if a solve fails.
        """
        state_count = self._switching.state_count
        vertex_count = self._switching.policy_count
        try:
            centre = relaxation.run(np.full(state_count * vertex_count, 1 / vertex_count))
            advantages = relaxation.advantages(centre.values).reshape(state_count, vertex_count)
            derivatives = [
                centre.chain.values(np.where(self._regions == region, advantages[:, vertex], 0.0))
                for region, vertex in np.ndindex(self._region_count, vertex_count)
            ]
        except SolverError:
            return -math.inf
        slopes = np.array([derivative.relative for derivative in derivatives]).T
        values = slopes + centre.values.relative[:, None] / self._region_count
        witness = values.reshape(state_count, self._region_count, vertex_count)

        floors = residual_floors(relaxation, self._regions, witness)
        if floors is None:
            return -math.inf
        if relaxation.criterion.is_per_step and np.ptp(centre.values.gain) == 0:
            return floors.plain_bound()
        # The residuals differ between recurrent classes, or add up, so it matters where rules go.
        return floors.bound(solve_mdp(floors.floor_mdp()).lower_bound)
