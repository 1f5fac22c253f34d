"""The solvers of those built-in policy classes that no public function solves as it stands.

Each returns the best policy that it finds in its class, as (states, actions) probabilities in a
`Solution`. `budgets` are upper limits on second costs, and `time_limit` is in seconds. If a solver
finds no policy that meets the budgets, it raises `InfeasibleError`, or `SolverError` if time ran
out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mixopt._arrays import Floats, unit_vector
from mixopt._clock import limited_to, out_of_time
from mixopt.analysis.comparison import BaseSolution
from mixopt.analysis.dual_global import is_quick_to_prove, prove_best_theta, search_by_heuristics
from mixopt.analysis.results import DualGlobalSolution
from mixopt.analysis.sweep import search_mixtures
from mixopt.analysis.trial_log import TrialLog
from mixopt.certify.optimality import GapScale, claim
from mixopt.core.status import Status
from mixopt.core.tolerances import OPTIMALITY_GAP
from mixopt.dual.parameters import DEFAULT_RADIUS
from mixopt.errors import InfeasibleError
from mixopt.primal.mixtures.global_search import solve_primal
from mixopt.problems.budgets import Budget, Spending
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.solution import Solution


def best_base_policy(problem: MixtureProblem, *, budgets: Sequence[Budget]) -> BaseSolution:
    """The problem's baseline or, under budgets, the cheapest base policy that meets them.

    With bᵢ its evaluated cost, the true cost of base policy i is at least bᵢ − errorᵢ. The least of
    these over the eligible policies is a lower bound for the class.
    """
    eligible = _bases_meeting(problem, budgets)
    if not eligible:
        raise InfeasibleError("No base policy meets the budgets.")
    best_position = eligible[0] if budgets else problem.baseline
    best = problem.bases.certified(best_position)

    lower_bound = float((problem.base_costs - problem.base_errors)[eligible].min())
    scale = GapScale(best.certificate, problem.mdp.dynamics, problem.bases.taken)
    target = scale.target(best.certificate, OPTIMALITY_GAP)
    unproved = Status.INACCURATE if best_position == eligible[0] else Status.FEASIBLE
    status = claim(best.cost, lower_bound, target, otherwise=unproved).status

    solution = problem.report(best, status, "base policy", budgets)
    return BaseSolution.extending(solution, weights=unit_vector(len(problem.names), best_position))


def _bases_meeting(problem: MixtureProblem, budgets: Sequence[Budget]) -> list[int]:
    """The positions of the base policies that meet the budgets, cheapest first.

    Policies of infinite cost count too, so that the table can show that all of them are.
    """
    positions = np.argsort(problem.base_costs, kind="stable").tolist()
    budget_costs = [(budget, problem.budget_cost(budget)) for budget in budgets]

    def meets_budgets(position: int) -> bool:
        usage = problem.bases.usage(position)
        return all(Spending.of(budget, cost, usage).met for budget, cost in budget_costs)

    return list(filter(meets_budgets, positions))


def best_mixture(
    problem: MixtureProblem, *, budgets: Sequence[Budget], time_limit: float, prove: bool = True
) -> Solution[Floats]:
    """The best mixture found, which follows base policy i with the same probability wᵢ everywhere.

    The search is by branch and bound. That takes no budgets, so under them it is by local descent,
    as it is if there is nothing to `prove`.
    """
    if prove and not budgets:
        return solve_primal(problem, time_limit=time_limit)
    with limited_to(time_limit):
        log = TrialLog(problem, budgets)
        with log.searching():
            search_mixtures(log)
        return log.best_solution()


def best_signed_mixture(
    problem: MixtureProblem,
    *,
    budgets: Sequence[Budget],
    time_limit: float,
    solved: Mapping[str, Solution[Floats]],
) -> Solution[Floats]:
    """The best mixture found by local descent, where weights may be negative.

    `solved` maps the keys of the classes solved so far to their solutions. If it has "mixture",
    those weights are one of the starts.
    """
    mixture_weights = getattr(solved.get("mixture"), "weights", None)
    extra_starts = [] if mixture_weights is None else [mixture_weights]
    with limited_to(time_limit):
        log = TrialLog(problem, budgets)
        with log.searching():
            search_mixtures(log, signed=True, extra_starts=extra_starts)
        return log.best_solution()


def best_dual_policy(
    problem: MixtureProblem, *, budgets: Sequence[Budget], time_limit: float, prove: bool = True
) -> Solution[Floats]:
    """The best dual policy at the default limit on ‖θ‖₂, with a proof where that is quick.

    With μᵢ the occupancy measure of base policy i, the dual policy π_θ is the positive part of Σ
    θᵢμᵢ, normalised in each state. The proof takes no budgets. Nor is it tried on an estimated
    model, where held-out data vouch only for the search that they saw.
    """
    with limited_to(time_limit):
        first = search_by_heuristics(problem, DEFAULT_RADIUS, budgets)
        wants_proof = prove and not budgets and problem.mdp.layout.observations is None
        if not (wants_proof and is_quick_to_prove(problem)) or out_of_time():
            return first
        proved = prove_best_theta(problem, first, DEFAULT_RADIUS, quickly=True)
    if proved.cost + proved.error < first.cost - first.error:
        return proved
    # The heuristics' result also tells which penalty found it, or that it is a base policy.
    return DualGlobalSolution.extending(
        replace(first, status=proved.status),
        lower_bound=min(proved.lower_bound, first.cost),
        gap=proved.gap,
        cells=proved.cells,
    )
