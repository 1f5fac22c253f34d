"""`solve_mdp`: the best policy of an MDP and a lower bound, by the search for its criterion.

A *pair* is a state with one of its actions, and a *choice* is a deterministic policy: the number of
a pair for each state. Each search proposes policies and value functions, and a checker from
certify/ proves the bound.
"""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from mixopt._arrays import EPSILON, Bools, Ints
from mixopt._clock import interruptible, out_of_time
from mixopt.certify.bellman import BellmanChecker
from mixopt.chains.criterion import Average, Discounted, Total
from mixopt.core.dynamics import Dynamics, PolicyEvaluation
from mixopt.core.end_components import end_components
from mixopt.dp.modified_policy_iteration import MIN_STATES_FOR_WARM_START
from mixopt.dp.multichain import MultichainSearch
from mixopt.dp.shortest_path import ShortestPathSearch
from mixopt.dp.topological import solve_by_components
from mixopt.dp.unichain import UnichainSearch
from mixopt.errors import SolverError

# The relative gap at which no further search is started: a hundredth of what "optimal" needs.
_TARGET_GAP = 1e-9


@dataclass
class Optimum:
    """The outcome of `solve_mdp`.

    Attributes:
        run: The evaluation of the best policy found, or None if none could be evaluated.
        lower_bound: A checker's bound on the cost of every policy.
        trap: Under total cost, a state that shows why there is no finite optimum, or else None. If
            the bound is −∞, a policy's total from there is −∞. If it is +∞, no policy is sure to
            end from there.
    """

    run: PolicyEvaluation | None
    lower_bound: float
    trap: int | None = None


def solve_mdp(
    dynamics: Dynamics,
    start: Ints | None = None,
    *,
    enough: float = math.inf,
    hopeless: float = -math.inf,
    near: PolicyEvaluation | None = None,
) -> Optimum:
    """Improve a policy until it is optimal, or time runs out.

    Args:
        dynamics: The MDP.
        start: A pair for each state. By default it is greedy for the values of `near`, or else for
            the costs.
        enough: Stop once the lower bound reaches this.
        hopeless: Stop once a policy costs less than this.
        near: The evaluation of a similar policy on a similar model, as a warm start.
    """
    if start is None:
        scores = dynamics.cost
        if near is not None:
            with contextlib.suppress(SolverError):
                scores = dynamics.advantages(near.values)
        start = dynamics.greedy(scores)
    search = _Search(dynamics, start, enough, hopeless, near)
    with interruptible(), contextlib.suppress(SolverError):
        _SEARCHES[type(dynamics.criterion)](search)
    return search.optimum


class _Search:
    """One call of `solve_mdp`, with a method for each criterion. Each updates `optimum`."""

    def __init__(
        self,
        dynamics: Dynamics,
        start: Ints,
        enough: float,
        hopeless: float,
        near: PolicyEvaluation | None,
    ) -> None:
        self._dynamics = dynamics
        self._start = start
        self._enough = enough
        self._hopeless = hopeless
        self._near = near
        self._reachable_pairs = dynamics.reachable[dynamics.states]
        self._trivial_bound = dynamics.floor(self._reachable_pairs)
        self.optimum = Optimum(None, self._trivial_bound)

    def discounted(self) -> None:
        dynamics = self._dynamics
        if len(self._start) >= MIN_STATES_FOR_WARM_START and dynamics.components.is_nearly_acyclic:
            self._start = solve_by_components(dynamics, self._start, dynamics.cost).choice
        self._as_one_group(self._reachable_pairs)

    def average(self) -> None:
        components, is_internal = end_components(self._dynamics)
        if components.max() == 0:
            self._as_one_group(is_internal)
            if self._is_decided():
                return
        search = MultichainSearch(self._dynamics, components, is_internal, self._start)
        choice = search.best_choice()
        self._offer_choice(choice)
        for bound, suggested in search.bounds():
            self._offer_bound(bound)
            if self._is_decided():
                return
            if not np.array_equal(suggested, choice):
                choice = suggested
                self._offer_choice(choice)

    def total(self) -> None:
        search = ShortestPathSearch(self._dynamics, self._start)
        checker = search.checker
        if search.gaining_states.any():
            self.optimum.trap = int(search.gaining_states.argmax())
        elif checker.bound_without_witness == math.inf:
            self.optimum.trap = int(checker.doomed_starts.argmax())
            self._offer_bound(checker.bound_without_witness)
        elif not checker.doomed_starts.any():
            with contextlib.suppress(SolverError):
                self._by_backward_pass(search)
            if self.optimum.run is not None and self._is_decided():
                return
            cost = self._offer_choice(search.best_choice(self._hopeless))
            if checker.takes_witnesses and cost >= self._hopeless:
                self._offer_bound(search.bound())

    def _by_backward_pass(self, search: ShortestPathSearch) -> None:
        """Under total cost, record the policy and the bound of a backward pass, if it has them."""
        choice = search.choice_by_components()
        if choice is None:
            return
        cost = self._offer_choice(choice)
        if search.checker.takes_witnesses and cost >= self._hopeless:
            self._offer_bound(search.bound_by_components())

    def _as_one_group(self, pairs: Bools) -> None:
        """Run policy iteration with one Bellman bound, and record the result in `optimum`.

        Every policy's occupancy must be zero outside `pairs`.
        """
        checker = BellmanChecker(self._dynamics, np.where(pairs, 0, -1))
        search = UnichainSearch(checker, self._start, enough=self._enough, hopeless=self._hopeless)
        search.improve(self._start, self._near)
        self.optimum.run = search.evaluation
        self._offer_bound(checker.lower_bounds[0])

    def _offer_choice(self, choice: Ints) -> float:
        """Evaluate a policy, keep it unless it is worse, and return its cost."""
        evaluation = self._dynamics.run(self._dynamics.deterministic(choice))
        if self.optimum.run is None or evaluation.cost <= self.optimum.run.cost:
            self.optimum.run = evaluation
        return evaluation.cost

    def _offer_bound(self, bound: float) -> None:
        self.optimum.lower_bound = max(self.optimum.lower_bound, float(bound))

    def _is_decided(self) -> bool:
        """Whether to stop: time is out, `enough` or `hopeless` is passed, or the gap is closed."""
        if out_of_time() or self.optimum.lower_bound >= self._enough:
            return True
        if self.optimum.run is None:
            return False
        cost = self.optimum.run.cost
        scale = abs(cost)
        if self._dynamics.criterion.is_per_step:  # an offset in the costs must not loosen the test
            scale = min(scale, cost - self._trivial_bound)
        tolerance = _TARGET_GAP * scale + 4 * EPSILON * abs(cost)
        return cost < self._hopeless or cost - self.optimum.lower_bound <= tolerance


_SEARCHES = {Discounted: _Search.discounted, Average: _Search.average, Total: _Search.total}
