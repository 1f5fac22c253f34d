"""`solve_switching` on a model: the best choice of a base policy in each state.

That is an ordinary MDP, whose actions are the base policies (certify/mixtures/switching_mdp.py). It
is solved by policy iteration, or under budgets by column generation. Pickles name this module.

A *switching rule* is a policy of that MDP, and a *budget* is an upper limit on a second cost.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mixopt._arrays import Floats, Ints, unit_vector
from mixopt._clock import interruptible, limited_to, overtime
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.core.tolerances import OPTIMALITY_GAP
from mixopt.dp.column_generation import ConstrainedOptimum, solve_constrained_mdp
from mixopt.inputs.checks import check_positive
from mixopt.optimise.incumbent import Incumbent
from mixopt.primal.budgets import budgeted_solution
from mixopt.primal.covered import has_uncovered_pairs, switch_on_covered_pairs
from mixopt.primal.rules.named_tree import Tree
from mixopt.primal.rules.relaxations import best_switching_rule
from mixopt.primal.switching_mdps import switching_mdp_of
from mixopt.problems.budgets import Budget, check_budgets
from mixopt.problems.improper_policies import negative_cycle_error
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require
from mixopt.problems.solution import Solution
from mixopt.problems.truncation import with_edge_note


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwitchingSolution(Solution[Any]):
    """The best rule that `solve_switching` found. It has the fields of `Solution` too.

    Attributes:
        choice: (X,): the position of the base policy that each state follows. Under budgets it is
            None, since the best rule may then draw a base policy at random.
        lower_bound: No switching rule that meets the budgets, if any, costs less than this.
        tree: For a simulator, the rule. `choice` and `lower_bound` are then None.

    Examples:
        >>> rule = mixopt.solve_switching(mixopt.instances.stock())
        >>> len(rule.choice) == len(rule.policy)
        True
    """

    choice: Ints | None
    lower_bound: float | None
    tree: Tree | None = None
    scope: ClassVar[str] = "switching rule"


def solve_switching_on_model(
    problem: MixtureProblem, *, budgets: Sequence[Budget] = (), time_limit: float = 60
) -> SwitchingSolution:
    """`solve_switching` for a model, with the same arguments."""
    require(problem, Need.MODEL, "solve_switching")
    time_limit = check_positive(time_limit, "time_limit")
    with limited_to(time_limit):
        check_budgets(budgets)
        if has_uncovered_pairs(problem.mdp):
            solution = switch_on_covered_pairs(problem, budgets, _solve)
        else:
            solution = _solve(problem, budgets)
        return solution if budgets else with_edge_note(problem, solution)


def _solve(problem: MixtureProblem, budgets: Sequence[Budget]) -> SwitchingSolution:
    return (
        _solve_within_budgets(problem, budgets) if budgets else _solve_by_policy_iteration(problem)
    )


def _solve_by_policy_iteration(problem: MixtureProblem) -> SwitchingSolution:
    choice: Ints = np.full(problem.mdp.shape[0], problem.base_costs.argmin())
    incumbent = Incumbent(problem, OPTIMALITY_GAP, choice, problem.bases.chosen)
    with interruptible():
        optimum = best_switching_rule(switching_mdp_of(problem), choice)
        if optimum.gaining_state is not None:
            raise negative_cycle_error(problem.mdp.states[optimum.gaining_state])
        choice = optimum.choice
        incumbent.raise_bound(optimum.lower_bound)
        incumbent.cells = 1  # the whole class was bounded at once
    with overtime():
        incumbent.offer(choice)
    solution, lower_bound = incumbent.conclude("switching")
    return SwitchingSolution.extending(solution, choice=incumbent.point, lower_bound=lower_bound)


def _solve_within_budgets(problem: MixtureProblem, budgets: Sequence[Budget]) -> SwitchingSolution:
    feasible_position = next(problem.bases_within(budgets), None)
    switching = None
    with interruptible():
        switching = switching_mdp_of(problem)
    if switching is None:  # time ran out
        optimum = ConstrainedOptimum([], problem.mdp.dynamics.floor(problem.bases.taken), None)
    else:
        optimum = _generate_columns(problem, switching, budgets, feasible_position)

    policy_count = len(problem.names)
    candidates = (
        problem.bases.switched(policy.reshape(-1, policy_count)) for policy in optimum.policies
    )
    fallback = None if feasible_position is None else problem.bases.certified(feasible_position)
    solution, lower_bound = budgeted_solution(
        problem.mdp,
        budgets,
        optimum,
        candidates,
        fallback=fallback,
        method="switching",
        base_costs=problem.named_costs,
    )
    return SwitchingSolution.extending(solution, choice=None, lower_bound=lower_bound)


def _generate_columns(
    problem: MixtureProblem,
    switching: SwitchingMDP,
    budgets: Sequence[Budget],
    feasible_position: int | None,
) -> ConstrainedOptimum:
    """Solve the switching MDP within the budgets, by column generation.

    `feasible_position` is that of a base policy that meets them, if any does. The policies returned
    have the probability of base policy i in state x at x·m + i. The bound is converted to the costs
    of the original model.
    """
    excesses = []
    for budget in budgets:
        excess = problem.mdp.dynamics.excess(problem.budget_cost(budget), budget.limit)
        excesses.append(excess._replace(vector=switching.averaged_cost(excess.vector)))
    first_column = None
    if feasible_position is not None:
        first_column = _column_of_base_policy(problem, feasible_position)
    optimum = solve_constrained_mdp(switching.on_all_states, excesses, first_column)
    return optimum._replace(lower_bound=switching.to_model(optimum.lower_bound))


def _column_of_base_policy(problem: MixtureProblem, position: int) -> tuple[Floats, Floats]:
    """The policy of the switching MDP that always follows one base policy, and its occupancy."""
    policy_count = len(problem.names)
    state_occupancy = problem.mdp.dynamics.by_state(problem.bases.certified(position).occupancy)
    policy = np.tile(unit_vector(policy_count, position), len(state_occupancy))
    return policy, policy * np.repeat(state_occupancy, policy_count)
