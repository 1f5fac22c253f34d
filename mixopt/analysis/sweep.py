"""`solve` on a model: search the dual policies π_θ and the mixtures π_w, and keep the best.

π_θ is the positive part of Σ θᵢμᵢ, normalised in each state, where μᵢ is the occupancy measure of
base policy i. π_w follows base policy i with probability wᵢ. J is a policy's cost. A *model* is a
known tabular MDP. The search over θ minimises a convex surrogate for J(π_θ) at several penalties,
and then descends on J itself. To *certify* a cost is to prove a bound on its numerical error.
"""

import contextlib
import math
from collections.abc import Sequence

from mixopt._arrays import Floats, Ints, frozen
from mixopt._clock import limited_to, seconds_left
from mixopt.analysis.dual_search import search_dual_policies
from mixopt.analysis.results import BestSolution, Trial
from mixopt.analysis.screening import in_whole_family, shortlist
from mixopt.analysis.trial_log import Candidate, TrialLog
from mixopt.core.progress import Listener
from mixopt.dual.parameters import DEFAULT_RADIUS, check_surrogate
from mixopt.errors import InputError, SolverError
from mixopt.inputs.checks import check_positive
from mixopt.optimise.cost_function import CostFunction
from mixopt.optimise.descent import descend
from mixopt.optimise.families import Mixtures
from mixopt.primal.mixtures.local import first_starts
from mixopt.primal.rules.switching import solve_switching_on_model
from mixopt.problems.budgets import Budget, check_budgets
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.truncation import without_edge_warnings

# With more base policies than this, only a shortlist is searched. A heuristic choice.
_MOST_UNSCREENED = 250


def sweep_model(
    problem: MixtureProblem,
    *,
    radius: float = DEFAULT_RADIUS,
    signed: bool = False,
    budgets: Sequence[Budget] = (),
    time_limit: float = math.inf,
    progress: Listener = None,
) -> BestSolution[Floats]:
    """The method "auto" for a model.

    Args:
        problem: The model and base policies.
        radius: The limit on ‖θ‖₂.
        signed: Also try mixtures with negative weights, as long as no probability is negative.
        budgets: Upper limits on second costs.
        time_limit: Seconds.
        progress: Called with a `Progress` before each step.

    Returns:
        The cheapest policy that meets the budgets, with a record of all that were tried.
    """
    check_surrogate(problem, penalty=math.inf, radius=radius)  # this penalty is always valid
    time_limit = check_positive(time_limit, "time_limit")
    with limited_to(time_limit):
        problem.prepare(progress=progress)
        positions = None
        if len(problem.names) > _MOST_UNSCREENED and radius >= 1:
            positions = _shortlist(problem, check_budgets(budgets))
        log = TrialLog(
            problem if positions is None else problem.among(positions), budgets, progress
        )
        with log.searching():
            search_dual_policies(log, radius)
            search_mixtures(log, signed=signed)
        solution = log.best_solution()
    return solution if positions is None else in_whole_family(solution, problem, positions)


def _shortlist(problem: MixtureProblem, budgets: Sequence[Budget]) -> Ints:
    """Screen the base policies, in at most half of the time that is left."""
    switching = None
    with limited_to(seconds_left() / 2), without_edge_warnings():
        with contextlib.suppress(SolverError, InputError):
            switching = solve_switching_on_model(problem, budgets=budgets)
        return shortlist(problem, budgets, switching)


def search_mixtures(
    log: TrialLog, *, signed: bool = False, extra_starts: Sequence[Floats] = ()
) -> None:
    """Descend on J(π_w) from several starts, and record each local minimum in the log.

    Args:
        log: Holds the problem and its budgets, and receives the trials.
        signed: Go on from each minimum in the simplex to weights that may be negative.
        extra_starts: Weights to start from, after the best base policy and the even mixture.
    """
    starts = [*first_starts(log.problem), *extra_starts]
    for done, start in enumerate(starts):
        if not log.may_start("Searching the mixtures", done, len(starts)):
            break  # time is up
        weights = descend(log.mixture_cost, start)
        _record_mixture(log, "mixture", log.mixture_cost, weights)
        if signed:
            signed_cost = CostFunction(Mixtures(log.problem, signed=True), log.budgets)
            _record_mixture(log, "signed mixture", signed_cost, descend(signed_cost, weights))


def _record_mixture(log: TrialLog, method: str, objective: CostFunction, weights: Floats) -> None:
    """Certify and record the end of a descent on `objective`, starting from its last occupancy."""
    try:
        certified = objective.certified(weights)
    except SolverError:
        return  # a policy whose cost cannot be certified is not offered
    log.record(Candidate(Trial(method, certified.cost, weights=frozen(weights)), certified))
