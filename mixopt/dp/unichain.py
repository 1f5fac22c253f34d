"""Policy iteration where the optimal gain is the same from every state of a group.

Under a discount the whole model is one group. Under average cost each end component is one, and a
policy with several recurrent classes in a component is first made unichain there. Each policy's
values go to the Bellman checker, and the search may end as soon as its bounds meet the gains.

A *pair* is a state with one of its actions, and a *choice* is a deterministic policy: the number of
a pair for each state. A *group* is a set of pairs for which the checker keeps one lower bound. A
policy's *gain* in a group is its cost per step there.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mixopt._arrays import EPSILON, Bools, Floats, Ints, sums_by
from mixopt._clock import interruptible
from mixopt.certify.bellman import BellmanChecker
from mixopt.chains.average import recurrent_classes
from mixopt.chains.chain import ValueFunction
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.core.end_components import attractor_policy
from mixopt.dp.policy_iteration import Advantages, policy_iteration
from mixopt.errors import SolverError
from mixopt.linalg.breadth_first import reached_from
from mixopt.linalg.expected_changes import RoundedSums

# Advantages within this share of their terms, some hundreds of roundings, count as tied.
_TIE = 1e-13
# Steps of iterative refinement of the values, before an open gap is accepted. A heuristic.
_MAX_REFINEMENTS = 3
# The relative gap at which a group counts as solved: a thousandth of what "optimal" needs.
_TARGET_GAP = 1e-10


class UnichainSearch:
    """The search on a checker's model and groups. The bounds are the checker's.

    Args:
        checker: It is given the values of every policy.
        choice: A pair for each state, which stands until a policy has been evaluated.
        enough: Stop once the first group's bound reaches this.
        hopeless: Stop once a policy costs less than this.

    Attributes:
        choice: The last policy that was evaluated.
        evaluation: Its evaluation, or None if there was none.
        gains: Its gain in each group.
    """

    def __init__(
        self,
        checker: BellmanChecker,
        choice: Ints,
        *,
        enough: float = math.inf,
        hopeless: float = -math.inf,
    ) -> None:
        self._checker = checker
        self._dynamics = checker.dynamics
        self._enough = enough
        self._hopeless = hopeless
        grouped_pairs = np.flatnonzero(checker.groups >= 0)
        self._state_groups = np.zeros(len(choice), dtype=np.int64)
        self._state_groups[self._dynamics.states[grouped_pairs]] = checker.groups[grouped_pairs]
        self._group_count = len(checker.lower_bounds)
        self._near: PolicyEvaluation | None = None
        self._near_values: ValueFunction | None = None
        self._previous_choice = choice
        self.choice = choice
        self.evaluation: PolicyEvaluation | None = None
        self.gains = np.full(self._group_count, np.inf)

    @property
    def is_solved(self) -> bool:
        """Whether the bounds have met the gains."""
        if self.evaluation is None:
            return False
        sizes = np.abs(self.gains)
        scales = np.minimum(self.gains - self._checker.least_costs, sizes)
        targets = self.gains - _TARGET_GAP * scales - 4 * EPSILON * sizes
        return bool((self._checker.lower_bounds >= targets).all())

    def improve(self, start: Ints, near: PolicyEvaluation | None = None) -> None:
        """Iterate from `start` until it is optimal, time runs out, or a chain cannot be solved.

        `near` is the evaluation of a similar policy, as a warm start.
        """
        self._near = near
        self._near_values = None
        self._previous_choice = start
        with interruptible(), contextlib.suppress(SolverError):
            policy_iteration(self._dynamics, start, self._evaluate)

    def _evaluate(self, choice: Ints) -> Iterator[Advantages]:
        """Evaluate `choice`, made unichain, and yield its advantages, refined further each time.

        It sets `choice`, `evaluation` and `gains`, and gives the values to the checker.
        """
        choice = self._made_unichain(choice, has_switched=choice != self._previous_choice)
        evaluation = self._evaluation_of(choice)
        self.choice = self._previous_choice = choice
        self.evaluation = self._near = evaluation
        self.gains = self._gains_of(evaluation)
        if evaluation.cost < self._hopeless:
            return
        values = self._near_values = evaluation.values
        for refinements in range(_MAX_REFINEMENTS + 1):
            if refinements:
                values = evaluation.refined(values)
            residuals = self._checker.check(values)
            if self._checker.lower_bounds[0] >= self._enough:
                return
            yield Advantages(choice, residuals.value, self._noise(values, residuals))
            if not self.is_solved:
                self._checker.check_by_perturbation()
            if self.is_solved or self._checker.lower_bounds[0] >= self._enough:
                return

    def _evaluation_of(self, choice: Ints) -> PolicyEvaluation:
        policy = self._dynamics.deterministic(choice)
        near = self._near
        if near and near.dynamics is self._dynamics and np.array_equal(near.policy, policy):
            return near
        return self._dynamics.run(policy, near=near, value_guess=self._near_values)

    def _gains_of(self, evaluation: PolicyEvaluation) -> Floats:
        """Each group's gain, from the occupancy, which is right even where the values overflow."""
        if self._group_count == 1:
            return np.array([evaluation.cost])
        least_costs = self._checker.least_costs
        occupancy = evaluation.chain.occupancy
        excess_costs = self._dynamics.cost[self.choice] - least_costs[self._state_groups]
        weighted_excess = sums_by(self._state_groups, occupancy * excess_costs)
        return least_costs + weighted_excess / sums_by(self._state_groups, occupancy)

    def _noise(self, values: ValueFunction, residuals: RoundedSums) -> Floats:
        """How far each pair's advantage may be off, by rounding and by the error of the values."""
        dynamics = self._dynamics
        precision = EPSILON if values.fine is None else EPSILON**2
        # The policy's own residuals are zero but for the error of the solve.
        value_errors = np.abs(residuals.value[self.choice]) + precision * np.abs(values.relative)
        noise = residuals.rounding + _TIE * residuals.size + value_errors[dynamics.states]
        return noise + dynamics.transitions @ value_errors

    def _made_unichain(self, choice: Ints, has_switched: Bools) -> Ints:
        """Under average cost, `choice` changed to have one recurrent class in each group.

        The class kept is that of least gain, but those with a state that `has_switched` its pair in
        the last improvement go first. The group's other states are led there.
        """
        dynamics = self._dynamics
        if not dynamics.criterion.is_long_run:
            return choice
        policy = dynamics.deterministic(choice)
        transitions = dynamics.transition_matrix(policy)
        classes = recurrent_classes(transitions)
        if classes.max() + 1 == self._group_count:
            return choice

        is_recurrent = classes >= 0
        labels = classes[is_recurrent]
        from_every_class = replace(dynamics, initial=is_recurrent / is_recurrent.sum())
        occupancy: Floats = from_every_class.run(policy).chain.occupancy[is_recurrent]
        class_gains = sums_by(labels, occupancy * dynamics.cost[choice[is_recurrent]])
        class_gains /= sums_by(labels, occupancy)
        # A class that an improvement has just formed is better, even if rounding hides that.
        is_old = sums_by(labels, has_switched[is_recurrent]) == 0
        first_states = np.unique(labels, return_index=True)[1]
        class_groups = self._state_groups[is_recurrent][first_states]
        ranking = np.lexsort((class_gains, is_old, class_groups))
        best_classes = ranking[np.unique(class_groups[ranking], return_index=True)[1]]
        may_get_there = reached_from(transitions.T.tocsr(), np.isin(classes, best_classes))
        every_pair = np.ones(len(policy), dtype=bool)
        return attractor_policy(dynamics, every_pair, may_get_there, choice)
