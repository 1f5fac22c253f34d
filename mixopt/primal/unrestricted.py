"""`solve_unrestricted`: the best of all policies, with a proof.

Without budgets the method is policy iteration (Puterman, 1994), and the bound comes from Bellman
residuals. With budgets, which are upper limits on second costs, it is column generation on the
linear programme over occupancies. Both are in dp/. This module chooses their start, and certifies
the policy that they return: it proves a bound on the numerical error of its cost.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from mixopt._arrays import Ints
from mixopt._clock import interruptible, limited_to, out_of_time, overtime
from mixopt._threads import one_blas_thread
from mixopt.certify.optimality import GapScale, claim
from mixopt.core.dynamics import Dynamics, PolicyEvaluation
from mixopt.core.status import Status
from mixopt.core.tolerances import OPTIMALITY_GAP
from mixopt.dp.column_generation import solve_constrained_mdp
from mixopt.dp.modified_policy_iteration import MIN_STATES_FOR_WARM_START, modified_policy_iteration
from mixopt.dp.optimum import solve_mdp
from mixopt.errors import SolverError
from mixopt.inputs.checks import check_positive
from mixopt.primal.budgets import budgeted_solution
from mixopt.primal.covered import has_uncovered_pairs, solve_on_covered_pairs
from mixopt.primal.solution import UnrestrictedSolution
from mixopt.problems.budgets import Budget, check_budgets, cost_of_budget
from mixopt.problems.certified import Certified
from mixopt.problems.improper_policies import negative_cycle_error
from mixopt.problems.mdp import MDP, require_mdp
from mixopt.problems.mixture_problem import MixtureProblem, solution_of


def solve_unrestricted(
    model: MDP | MixtureProblem, *, budgets: Sequence[Budget] = (), time_limit: float = math.inf
) -> UnrestrictedSolution:
    """Find the best of all policies. It shows what is lost by keeping to the base policies.

    On an estimated model it keeps to actions with `min_count` tries, or to what the best base
    policy does, or else the logged behaviour.

    Args:
        model: An MDP, or a problem, whose best base policy is then the start.
        budgets: Limits on second costs. The best policy may then randomise.
        time_limit: Seconds. The best policy so far and a valid bound are then returned. The base
            policies, or else one first policy, are evaluated in any case.

    Returns:
        The policy, its certified cost, and a lower bound on the cost of every policy.

    Raises:
        InputError: `model` has no MDP, or an option is not valid.
        InfeasibleError: It is proved that no policy meets the budgets.
        UnboundedError: Under total cost, some policy gains for ever.
        SolverError: No policy could be evaluated, or none was found that meets the budgets.

    Examples:
        >>> mdp = mixopt.read_mdp("examples/data/machine.csv", discount=0.9)
        >>> best = mixopt.solve_unrestricted(mdp)
        >>> [mdp.actions[action] for action in best.policy.argmax(axis=1)]
        ['run', 'service', 'service', 'replace']
    """
    mdp: Any = getattr(model, "mdp", model)
    require_mdp(mdp)
    time_limit = check_positive(time_limit, "time_limit")
    problem = model if isinstance(model, MixtureProblem) else None
    with limited_to(time_limit):
        if has_uncovered_pairs(mdp):
            solver = partial(solve_unrestricted, time_limit=time_limit)
            return solve_on_covered_pairs(mdp, problem, check_budgets(budgets), solver)
        base_costs = {} if problem is None else problem.named_costs
        if check_budgets(budgets):
            return _solve_within_budgets(mdp, problem, budgets, base_costs)
        if problem is None:
            start = _myopic_start(mdp.dynamics, needs_fallback=time_limit < math.inf)
        else:
            start = _start_from_best_base(problem)
        return _solve_by_policy_iteration(mdp, start, base_costs)


class _Start(NamedTuple):
    """Where policy iteration starts.

    Attributes:
        choice: The first policy, as the index of a state-action pair for each state.
        evaluation: The evaluation of a similar policy, as a warm start.
        fallback: A policy to return if the iteration finds none better.
    """

    choice: Ints
    evaluation: PolicyEvaluation | None
    fallback: Certified | None


def _myopic_start(dynamics: Dynamics, *, needs_fallback: bool) -> _Start:
    """Start from the cheapest action in each state.

    With `needs_fallback`, that policy is evaluated now, in case time runs out later.
    """
    choice = dynamics.greedy(dynamics.cost)
    evaluation = None
    fallback = None
    if needs_fallback:
        with contextlib.suppress(SolverError):
            evaluation = dynamics.run(dynamics.deterministic(choice))
            fallback = Certified.of(evaluation)
    return _Start(choice, evaluation, fallback)


def _start_from_best_base(problem: MixtureProblem) -> _Start:
    """Take one step of policy improvement from the best base policy, if it can be evaluated."""
    dynamics = problem.mdp.dynamics
    base = problem.bases.certified()
    choice = dynamics.greedy(dynamics.cost)
    evaluation = None
    with interruptible(), contextlib.suppress(SolverError):
        evaluation = dynamics.run(base.policy, guess=dynamics.by_state(base.occupancy))
        choice = dynamics.greedy(dynamics.advantages(evaluation.values))
    return _Start(choice, evaluation, base)


def _solve_by_policy_iteration(
    mdp: MDP, start: _Start, base_costs: Mapping[str, float]
) -> UnrestrictedSolution:
    dynamics = mdp.dynamics
    choice = start.choice
    with one_blas_thread():
        if _needs_warm_start(dynamics):
            with interruptible():
                choice = modified_policy_iteration(dynamics, choice)
        optimum = solve_mdp(dynamics, choice, near=start.evaluation)
    if optimum.trap is not None and optimum.lower_bound < 0:
        raise negative_cycle_error(mdp.states[optimum.trap])
    unproved = Status.TIME_LIMIT if out_of_time() else Status.INACCURATE

    best = start.fallback
    if optimum.run is not None:
        with overtime(), contextlib.suppress(SolverError):
            candidate = Certified.of(optimum.run)
            if best is None or _may_be_as_good(candidate, best):
                best = candidate
    if best is None:
        best = _first_policy(dynamics, choice, is_late=unproved is Status.TIME_LIMIT)

    scale = GapScale(best.certificate, dynamics, dynamics.reachable[dynamics.states])
    target = scale.target(best.certificate, OPTIMALITY_GAP)
    status, lower_bound = claim(best.cost, optimum.lower_bound, target, unproved)
    solution = solution_of(mdp, best, status, "policy iteration", base_costs)
    return UnrestrictedSolution.extending(solution, lower_bound=lower_bound)


def _needs_warm_start(dynamics: Dynamics) -> bool:
    """Whether the model is large, and `solve_mdp` will not start with a backward pass."""
    criterion = dynamics.criterion
    if not criterion.is_per_step or len(dynamics.initial) < MIN_STATES_FOR_WARM_START:
        return False
    return criterion.is_long_run or not dynamics.components.is_nearly_acyclic


def _first_policy(dynamics: Dynamics, choice: Ints, *, is_late: bool) -> Certified:
    """Certify the policy that takes the pair choice[x] in state x, as a last resort.

    If that fails and `is_late`, the `SolverError` blames the time limit.
    """
    try:
        return Certified.at(dynamics, dynamics.deterministic(choice))
    except SolverError as error:
        if not is_late:
            raise
        raise SolverError(
            "Time ran out before any policy with a finite, certified cost was found. Allow more "
            "time, or give a base policy to start from."
        ) from error


def _may_be_as_good(candidate: Certified, rival: Certified) -> bool:
    """Whether `candidate` costs no more than `rival`, up to the errors of both."""
    return candidate.cost - candidate.certificate.error <= rival.cost + rival.certificate.error


def _solve_within_budgets(
    mdp: MDP,
    problem: MixtureProblem | None,
    budgets: Sequence[Budget],
    base_costs: Mapping[str, float],
) -> UnrestrictedSolution:
    dynamics = mdp.dynamics
    excesses = [dynamics.excess(cost_of_budget(mdp, budget), budget.limit) for budget in budgets]
    feasible_base = None
    first_column = None
    if problem is not None:
        position = next(problem.bases_within(budgets), None)
        if position is not None:
            feasible_base = problem.bases.certified(position)
            first_column = (feasible_base.policy, feasible_base.occupancy)
    with one_blas_thread():
        optimum = solve_constrained_mdp(dynamics, excesses, first_column)
    solution, lower_bound = budgeted_solution(
        mdp,
        budgets,
        optimum,
        optimum.policies,
        fallback=feasible_base,
        method="occupancy LP",
        base_costs=base_costs,
    )
    return UnrestrictedSolution.extending(solution, lower_bound=lower_bound)
