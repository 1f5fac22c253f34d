"""`solve_dual_global`: the dual policy of least true cost, with a proof.

This is Eq. 5 of Banijamali et al. (2019), for which their convex L(θ) only stands in:

    minimise J(π_θ)   subject to   Σθ = 1,  ‖θ‖₂ ≤ S.

π_θ is the positive part of Σ θᵢμᵢ, normalised in each state, where μᵢ is the occupancy measure of
base policy i. The heuristics of `solve` give the first θ, and dual/true_cost/ does the rest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mixopt._arrays import Floats, Ints, frozen
from mixopt._clock import limited_to, seconds_left
from mixopt._threads import one_blas_thread
from mixopt.analysis.dual_search import search_dual_policies
from mixopt.analysis.results import BestSolution, DualGlobalSolution
from mixopt.analysis.trial_log import TrialLog
from mixopt.core.dual_space import radius_in_plane
from mixopt.core.progress import Listener
from mixopt.core.status import Status
from mixopt.core.tolerances import THETA_FEASIBILITY
from mixopt.dp.optimum import solve_mdp
from mixopt.dual.parameters import DEFAULT_RADIUS
from mixopt.dual.solution import padded
from mixopt.dual.true_cost.search import MOST_POLICIES, DualPolicySearch
from mixopt.errors import InputError
from mixopt.inputs.checks import check_positive
from mixopt.optimise.incumbent import Incumbent, SearchBound
from mixopt.problems.budgets import Budget
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require

DEFAULT_GAP = 1e-3

# Heuristic choices. A quick proof is limited by its work, so that its result is reproducible.
_HEURISTIC_SHARE = 0.5  # of the time
_QUICK_POLICIES = 3
_QUICK_STATES = 400
_QUICK_WORK = 2000


def solve_dual_global(
    problem: MixtureProblem,
    *,
    radius: float = DEFAULT_RADIUS,
    gap: float = DEFAULT_GAP,
    time_limit: float = 60,
    progress: Listener = None,
) -> DualGlobalSolution:
    """Minimise the true cost J(π_θ) over Σθ = 1 and ‖θ‖₂ ≤ radius, with a proof.

    The work grows exponentially with the number of base policies. With over 8 it only searches as
    `solve` does, and bounds by the unrestricted optimum. A base policy that may never end has no
    occupancy, so its entry of θ is 0.

    Args:
        problem: The model and base policies.
        radius: S, the limit on ‖θ‖₂. It may be infinite.
        gap: Stop when cost − lower bound is at most this share of |cost|. An offset in the costs
            does not loosen it, as in `solve_primal`. Under about 10⁻⁶ it is out of reach.
        time_limit: Seconds. The best θ so far and a valid bound are then returned, with the status
            "time_limit".
        progress: Called now and then with a `Progress` that gives the gap.

    Returns:
        The best θ found, the certified cost of π_θ, and a lower bound on that of every θ.

    Raises:
        InputError: The problem has no model, no θ has so small a norm, `gap` or `time_limit` is not
            positive, or every base policy may never end.
        UnboundedError: Under total cost, some π_θ gains for ever.
        SolverError: A base policy cannot be evaluated.

    Examples:
        >>> best = mixopt.solve_dual_global(mixopt.instances.single_queue(), radius=3)
        >>> best.status.value, round(best.cost, 2)
        ('optimal', 692.19)
    """
    require(problem, Need.MODEL, "solve_dual_global")
    radius_in_plane(radius, len(problem.names))  # refuses a radius that is too small
    gap = check_positive(gap, "gap")
    return _solve(problem, radius, gap, time_limit, (), progress)


def _solve(
    problem: MixtureProblem,
    radius: float,
    gap: float,
    time_limit: float,
    candidates: Sequence[Floats],
    progress: Listener,
) -> DualGlobalSolution:
    with limited_to(check_positive(time_limit, "time_limit")):
        problem.prepare(progress=progress)
        with limited_to(_HEURISTIC_SHARE * seconds_left()):
            first = search_by_heuristics(problem, radius, progress=progress)
        return prove_best_theta(
            problem, first, radius, gap, candidates=candidates, progress=progress
        )


def search_by_heuristics(
    problem: MixtureProblem,
    radius: float,
    budgets: Sequence[Budget] = (),
    progress: Listener = None,
) -> BestSolution[Floats]:
    """The best of the base policies and of the π_θ that `solve` tries, within the deadline."""
    log = TrialLog(problem, budgets, progress)
    with log.searching():
        search_dual_policies(log, radius)
    return log.best_solution()


def is_quick_to_prove(problem: MixtureProblem) -> bool:
    """Whether the best θ is usually proved within a second or two."""
    return len(problem.names) <= _QUICK_POLICIES and problem.mdp.shape[0] <= _QUICK_STATES


def prove_best_theta(
    problem: MixtureProblem,
    first: BestSolution[Floats],
    radius: float,
    gap: float = DEFAULT_GAP,
    *,
    candidates: Sequence[Floats] = (),
    quickly: bool = False,
    progress: Listener = None,
) -> DualGlobalSolution:
    """Branch and bound from the result of `search_by_heuristics`, until the deadline.

    `candidates` are further θ in the ball to start from. If `quickly`, it gives up after a second
    or two of work, with the status "feasible".
    """
    finite_problem, positions = problem.finite()
    if radius**2 * len(positions) < 1 and finite_problem is not problem:
        raise InputError(
            f"Only {len(positions)} of the base policies are sure to end, so the radius must be at "
            f"least {len(positions) ** -0.5:.6g}; found {radius:.6g}."
        )
    bases = problem.bases
    start = _first_theta(first, positions, radius)
    with one_blas_thread():
        pairs = bases.taken | (bases.fallback > 0)
        incumbent = Incumbent(problem, gap, start, lambda theta: bases.dual(theta)[0], pairs)
        incumbent.start_from(start)
        for candidate in candidates:
            incumbent.offer(candidate)
        most_work = _QUICK_WORK if quickly else math.inf
        incumbent.prove(_bounds(problem, positions, radius, incumbent, most_work), progress)
    solution, lower_bound = incumbent.conclude("dual global")
    if quickly and solution.status is Status.INACCURATE and incumbent.best.certificate.accurate:
        solution = replace(solution, status=Status.FEASIBLE)

    notes = list(solution.notes)
    if len(positions) > MOST_POLICIES and solution.status is not Status.OPTIMAL:
        notes.append(
            f"With over {MOST_POLICIES} base policies no proof is tried. The bound is that of all "
            "policies."
        )
    if lower_bound == -math.inf:
        notes.append("No finite bound was found. That can happen where some policy gains for ever.")
    theta = frozen(np.array(incumbent.point))
    return DualGlobalSolution.extending(
        replace(solution, notes=tuple(notes)),
        theta=theta,
        weights=None,
        penalty=first.penalty,
        radius=float(radius),
        violation=finite_problem.space.violation(theta[positions]),
        smoothing=0.0,
        sweep=first.sweep,
        lower_bound=lower_bound,
        gap=incumbent.gap,
        cells=incumbent.cells,
    )


def best_theta_if_quick(
    problem: MixtureProblem,
    radius: float,
    time_limit: float | None,
    rivals: Sequence[Floats],
    progress: Listener = None,
) -> DualGlobalSolution | None:
    """The best θ within `time_limit`. That is None for "only if it is quick", and 0 for "never".

    It is at least as good as each θ among the `rivals` that lies in the ball.
    """
    candidates = [theta for theta in rivals if is_in_ball(theta, radius)]
    if time_limit is None and is_quick_to_prove(problem):
        first = search_by_heuristics(problem, radius)
        return prove_best_theta(problem, first, radius, candidates=candidates, quickly=True)
    if time_limit is None or time_limit == 0:
        return None
    return _solve(problem, radius, DEFAULT_GAP, time_limit, candidates, progress)


def is_in_ball(theta: Floats, radius: float) -> bool:
    """Whether Σθ = 1 and ‖θ‖₂ ≤ radius, to the accuracy of a solver's θ."""
    sums_to_one = abs(theta.sum() - 1) <= THETA_FEASIBILITY
    return bool(sums_to_one and np.linalg.norm(theta) <= radius * (1 + THETA_FEASIBILITY))


def _first_theta(first: BestSolution[Floats], positions: Ints, radius: float) -> Floats:
    """The cheapest θ tried that lies in the ball, or else the ball's centre."""
    if first.theta is not None:
        return first.theta
    for trial in sorted(first.sweep, key=lambda trial: trial.cost):
        if trial.theta is not None:
            return trial.theta
        if trial.weights is not None and radius >= 1:  # a base policy
            return trial.weights
    return padded(np.full(len(positions), 1 / len(positions)), positions, len(first.base_costs))


def _bounds(
    problem: MixtureProblem, positions: Ints, radius: float, incumbent: Incumbent, most_work: float
) -> Iterator[SearchBound]:
    """Yield bounds on every π_θ, of which the first is that of all policies."""
    with limited_to(_HEURISTIC_SHARE * seconds_left()):
        unrestricted = solve_mdp(problem.mdp.dynamics, enough=incumbent.target)
    yield SearchBound(unrestricted.lower_bound, 0)
    if len(positions) <= MOST_POLICIES:
        yield from DualPolicySearch(problem, positions, radius, incumbent).bounds(most_work)
