"""The least expected total cost, by policy iteration on a stochastic shortest path problem.

A *pair* is a state with one of its actions, and a *choice* is a deterministic policy: the number of
a pair for each state. certify/shortest_path.py checks the bound, and builds the *quotient*: an MDP
in which each *free* end component, one of pairs that cost 0, is a single node. A node's *options*
are the pairs that leave it and, in a free component, to stop. Stopping leads to the last node, the
*end*.

On the quotient, policy iteration from a proper policy, one that is sure to end, meets only proper
policies (Bertsekas and Tsitsiklis, 1991). A policy *gains for ever* if it stays in a loop of
negative average cost. A model with such a loop has no optimum, so those are looked for first.

A backward pass over the quotient's components is tried first (topological.py). The general policy
iteration goes on from its policy if the pass gives up, or if its bound is not tight.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mixopt._arrays import EPSILON, Bools, Floats, Ints
from mixopt.certify.multichain import STOP
from mixopt.certify.shortest_path import LoopsWithGains, ShortestPathChecker
from mixopt.chains.chain import ValueFunction
from mixopt.core.dynamics import Dynamics, PolicyEvaluation
from mixopt.core.end_components import attractor_policy
from mixopt.dp.optimal_gains import DISCOUNTS_NEAR_ONE, OptimalGains, solve_discounted
from mixopt.dp.policy_iteration import Advantages, policy_iteration
from mixopt.dp.topological import BackwardPass, solve_by_components, switching_margins
from mixopt.errors import SolverError

# A loop's mean cost must be below minus this share of its largest cost, or it may be rounding.
_CLEAR_GAIN = 1e-9
# The correction h′ in `bound` comes from a problem in which each step is cheaper, by a share of the
# values around it and a share of the largest value. These pairs of shares are tried in turn.
_SAVINGS = ((1e-11, 0.0), (1e-9, 0.0), (1e-8, 1e-12), (1e-6, 1e-8))
# After a backward pass a step is made cheaper by this many of the margins by which a pair must win:
# one for the margin itself, and the rest for the rounding of the values and of the checker.
_SAVING_IN_MARGINS = 4


class ShortestPathSearch:
    """The search from the choice `start`, a pair for each state.

    Attributes:
        checker: It has the quotient, and says whether every policy costs +∞.
        gaining_states: The reachable states of end components in which a policy can gain for ever.
    """

    def __init__(self, dynamics: Dynamics, start: Ints) -> None:
        self._dynamics = dynamics
        self._start = start
        loops = LoopsWithGains(dynamics)
        is_gaining = self._gaining_for_ever(loops)
        self.gaining_states = is_gaining & dynamics.reachable
        self.checker = ShortestPathChecker(dynamics, loops, avoided=is_gaining)
        self._quotient = self.checker.quotient
        self._is_end = np.arange(len(self._quotient.initial)) == len(self._quotient.initial) - 1
        self._backward_pass: BackwardPass | None = None

    def _first_options(self) -> Ints:
        """A proper policy of the quotient, as an option for each node, near that of `start`."""
        checker = self.checker
        is_given = self._dynamics.deterministic(self._start)[checker.option_pairs] > 0
        given = np.flatnonzero(is_given & (checker.option_pairs != STOP))[::-1]
        options = self._quotient.offsets[:-1].astype(np.int64)
        options[self._quotient.states[given]] = given  # of several for one node, the first stays
        return self._made_proper(options)

    def choice_by_components(self) -> Ints | None:
        """The best pair for each state by a backward pass, or None if that gives up."""
        quotient = self._quotient
        self._backward_pass = solve_by_components(quotient, self._first_options(), quotient.cost)
        options, values = self._backward_pass
        return None if values is None else self._model_choice(options)

    def bound_by_components(self) -> float:
        """A lower bound on every policy's total, or −∞. Call `choice_by_components` first.

        The witness h holds the optimal values of a quotient in which each step is a little cheaper.
        Its true residuals are then at least those savings, which outweigh their rounding.
        """
        assert self._backward_pass is not None
        options, optimal_values = self._backward_pass
        assert optimal_values is not None
        quotient = self._quotient
        savings = _SAVING_IN_MARGINS * switching_margins(quotient, optimal_values)
        values = solve_by_components(quotient, options, quotient.cost - savings).values
        return -math.inf if values is None else self.checker.bound(values)

    def best_choice(self, hopeless: float) -> Ints:
        """A pair for each state. The search ends early on a policy that costs under `hopeless`."""
        self._evaluation = _improved(self._first_evaluation(), hopeless)
        return self._model_choice(np.flatnonzero(self._evaluation.policy))

    def bound(self) -> float:
        """A lower bound on every policy's total, or −∞. Call `best_choice` first.

        The checker needs the values h of that policy, and a correction h′. With the residuals of h
        as its costs, the quotient has totals near zero on the best policies. So rounding hardly
        matters in solving it again, and its values are h′.
        """
        checker = self.checker
        values = self._evaluation.values.relative
        choice = np.flatnonzero(self._evaluation.policy)
        residuals = np.where(checker.is_reachable, checker.least_residuals(values), 0.0)
        with contextlib.suppress(SolverError):
            correction = np.zeros_like(values)
            if residuals.min() < 0:
                correction = self._evaluation.chain.values(residuals[choice]).relative
            for local_share, global_share in _SAVINGS:
                bound = checker.bound(values, correction)
                if bound > -math.inf:
                    return bound
                cheaper = self._made_cheaper(residuals, correction, local_share, global_share)
                first = cheaper.run(cheaper.deterministic(choice))
                evaluation = _improved(first, allowed=checker.is_reachable)
                choice = np.flatnonzero(evaluation.policy)
                correction = evaluation.values.relative
            return checker.bound(values, correction)
        return -math.inf

    def _made_cheaper(
        self, residuals: Floats, correction: Floats, local_share: float, global_share: float
    ) -> Dynamics:
        """The quotient with the `residuals`, less savings, as its costs."""
        quotient = self._quotient
        sizes = np.where(quotient.reachable, np.abs(correction), 0.0)
        local_sizes = np.abs(residuals) + sizes[quotient.states] + quotient.transitions @ sizes
        cheaper = residuals - local_share * local_sizes - global_share * sizes.max()
        cost = np.where(self.checker.is_reachable, cheaper, sizes.max())
        cost[-1] = 0.0  # the end's own option
        return replace(quotient, cost=cost)

    def _gaining_for_ever(self, loops: LoopsWithGains) -> Bools:
        """The states of the `loops` whose optimal average cost is clearly negative."""
        is_member = loops.components >= 0
        if loops.gains is None:
            return is_member
        within = OptimalGains(loops.gains, loops.is_internal, self._start)
        largest_costs = np.zeros(len(within.gains))
        step_sizes = np.abs(self._dynamics.cost[within.pairs])
        np.maximum.at(largest_costs, loops.components[is_member], step_sizes)
        return is_member & (within.gains < -_CLEAR_GAIN * largest_costs)[loops.components]

    def _first_evaluation(self) -> PolicyEvaluation:
        """Evaluate a proper policy of the quotient to start from.

        It is the best so far. If that cannot be evaluated, it is a policy that ends quickly.
        """
        backward_pass = self._backward_pass
        choice = self._first_options() if backward_pass is None else backward_pass.choice
        for discount in DISCOUNTS_NEAR_ONE:
            with contextlib.suppress(SolverError):
                return self._evaluation_with_values(choice)
            choice = self._made_proper(self._quickest(discount))
        return self._evaluation_with_values(choice)

    def _evaluation_with_values(self, choice: Ints) -> PolicyEvaluation:
        """Evaluate `choice` on the quotient. Raises `SolverError` if visits or values overflow."""
        evaluation = self._quotient.run(self._quotient.deterministic(choice))
        _ = evaluation.values
        return evaluation

    def _quickest(self, discount: float) -> Ints:
        """The policy with the fewest discounted steps to the end. Its values cannot overflow."""
        quotient = self._quotient
        size = len(quotient.initial)
        steps = np.where(self._is_end[quotient.states], 0.0, 1.0)
        timing = replace(quotient, cost=steps, initial=np.full(size, 1 / size))
        likeliest = self._leading_to(self._is_end, quotient.offsets[:-1])
        return solve_discounted(timing, discount, likeliest).choice

    def _made_proper(self, choice: Ints) -> Ints:
        """`choice` at the nodes from which it is sure to end, and elsewhere a path to those."""
        quotient = self._quotient
        is_chosen = quotient.deterministic(choice) > 0
        may_end = quotient.may_reach(self._is_end, is_chosen)
        if may_end.all():
            return choice
        return self._leading_to(~quotient.may_reach(~may_end, is_chosen), choice)

    def _leading_to(self, targets: Bools, choice: Ints) -> Ints:
        every_option = np.ones(len(self._quotient.cost), dtype=bool)
        return attractor_policy(self._quotient, every_option, targets, choice)

    def _model_choice(self, options: Ints) -> Ints:
        """An option for each node, as a choice in the original MDP.

        In a free component that is left, free pairs lead to the state of the pair that leaves.
        """
        dynamics = self._dynamics
        checker = self.checker
        choice = self._start.copy()
        would_leave = (checker.free_components >= 0) & ~checker.is_free_move[choice]
        free_moves = np.flatnonzero(checker.is_free_move)
        first_pairs = dynamics.offsets[:-1][would_leave]
        first_free_moves = free_moves[free_moves.searchsorted(first_pairs)]
        choice[would_leave] = first_free_moves
        pairs = checker.option_pairs[options]
        exits = pairs[pairs != STOP]
        choice[dynamics.states[exits]] = exits
        is_decided = (pairs == STOP)[checker.nodes]
        is_decided[dynamics.states[exits]] = True
        if is_decided.all():
            return choice
        return attractor_policy(dynamics, checker.is_free_move, is_decided, choice)


def _improved(
    first: PolicyEvaluation, hopeless: float = -math.inf, allowed: Bools | None = None
) -> PolicyEvaluation:
    """The evaluation of the last policy that policy iteration reaches from `first`.

    It switches only to `allowed` options, and stops early at a cost under `hopeless` or at a chain
    that cannot be solved.
    """
    quotient = first.dynamics
    start = np.flatnonzero(first.policy)
    latest = first
    values: ValueFunction | None = None

    def evaluate(choice: Ints) -> Iterator[Advantages]:
        nonlocal latest, values
        if choice is not start:
            latest = quotient.run(quotient.deterministic(choice), near=latest, value_guess=values)
        if latest.cost < hopeless:
            return
        values = latest.values
        residuals = quotient.residuals(values)
        value_errors = np.abs(residuals.value[choice]) + 4 * EPSILON * np.abs(values.relative)
        noise = residuals.rounding + value_errors[quotient.states]
        noise += quotient.transitions @ value_errors
        advantages = residuals.value if allowed is None else np.where(allowed, residuals.value, 0.0)
        yield Advantages(choice, advantages, noise)

    with contextlib.suppress(SolverError):
        policy_iteration(quotient, start, evaluate)
    return latest
