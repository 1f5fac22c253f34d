"""`solve` on an estimated problem: choosing the surrogate's parameters by successive halving.

An estimated problem has a simulator or a log in place of a model. A policy π_θ comes from the
combination ξ = Σ θᵢμᵢ of the base policies' estimated occupancies. With b their costs, the
*surrogate* for its cost is bᵀθ plus a penalty times the total size of the negative entries of ξ.
A *smoothing* is a number of visits that are added to every state's counts.

The candidates are the best base policy and the minimisers θ of the surrogate at several penalties
and smoothings. All are simulated briefly, then the better ones for longer, and so on
(Jamieson and Talwalkar, 2016). Progress reports call such a round a heat. These roll-outs bias the
winner's cost downwards, so its reported cost is estimated from fresh ones.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixopt._arrays import frozen, unit_vector
from mixopt._clock import limited_to, out_of_time
from mixopt.analysis.results import BestSolution, Trial
from mixopt.analysis.screening import padded_coefficients
from mixopt.core.progress import Listener, report_progress
from mixopt.core.status import Status
from mixopt.dual.exact.aggregation import OutOfTime
from mixopt.dual.exact.standard import StandardSurrogate
from mixopt.dual.parameters import DEFAULT_RADIUS, check_surrogate
from mixopt.errors import UnstableError
from mixopt.inputs.checks import check_positive
from mixopt.problems.budgets import Budget, check_budgets
from mixopt.problems.problem import Need, require
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.runner import Purpose, Runner
from mixopt.simulation.visits import EstimatedPolicy


class _Round(NamedTuple):
    survivors: int | None  # how many of the best candidates run, or None for all
    length: float  # their steps, as a share of those that each base policy had


# The constants are heuristic choices. More candidates or steps choose better, and take longer.
_ROUNDS = (_Round(None, 0.2), _Round(5, 0.5), _Round(2, 1.0))
_LARGEST_RADIUS = 3.0  # a larger θ multiplies the sampling noise in the occupancies
_PENALTY_FACTORS = (1.0, 0.3, 0.1)  # times the spread of the costs, the most cautious first
# Tried too if a classifier on the states' features estimates the ratios of the occupancies. Then ξ
# is smooth, so it is seldom negative by chance.
_CLASSIFIER_PENALTY_FACTORS = (0.03, 0.01)
_SMOOTHINGS = (0.0, 30.0, 1000.0)  # visits added to every state


class _Selection(NamedTuple):
    winner: Trial
    steps_by_purpose: dict[str, int]  # the steps simulated, under the words that a report shows
    cost_span: float  # the widest range of one step's cost that any roll-out showed


def choose_by_rollouts(
    problem: EstimatedProblem,
    *,
    radius: float = DEFAULT_RADIUS,
    signed: bool = False,
    budgets: Sequence[Budget] = (),
    time_limit: float = math.inf,
    progress: Listener = None,
) -> BestSolution[EstimatedPolicy]:
    """The method "auto" for a simulator or a log: the best of a few θ with ‖θ‖₂ ≤ `radius`.

    `time_limit` is in seconds. The result has the chosen policy, and a record of every trial.
    """
    check_surrogate(problem, penalty=math.inf, radius=radius)
    time_limit = check_positive(time_limit, "time_limit")
    for budget in check_budgets(budgets):
        problem.budget_excess(budget)  # raises the error that says that budgets need a model
    if signed:
        require(problem, Need.MODEL, "The search over signed weights")
    return _choose(problem, min(radius, _LARGEST_RADIUS), None, time_limit, progress)


def choose_within(
    problem: EstimatedProblem, steps: int, time_limit: float, progress: Listener
) -> BestSolution[EstimatedPolicy]:
    """`choose_by_rollouts`, planning about so many steps for all candidates together."""
    return _choose(problem, _LARGEST_RADIUS, steps, time_limit, progress)


def _choose(
    whole_problem: EstimatedProblem,
    radius: float,
    steps: int | None,
    time_limit: float,
    progress: Listener,
) -> BestSolution[EstimatedPolicy]:
    """Choose among the policies made from the stable base policies, and judge the winner."""
    problem, positions = whole_problem.finite()

    with limited_to(time_limit):
        if problem.runner is None:  # a log gives nothing to choose by, so be cautious
            trials = _surrogate_minimisers(problem, radius, _PENALTY_FACTORS[:1])
            selection = _Selection(trials[0], {}, 0.0)
        else:
            trials = _candidates(problem, radius, progress)
            selection = _successive_halving(problem, problem.runner, trials, steps, progress)
        winner, steps_by_purpose, cost_span = selection
        assert winner.theta is not None

        report_progress(progress, "Judging on fresh roll-outs", 0, 1)
        was_cut_short = problem.runner is not None and out_of_time()
        policy = _policy_of(problem, winner)
        solution = problem.conclude(
            policy, winner.theta, winner.method, steps_by_purpose, cost_span
        )
    if was_cut_short:
        solution = replace(solution, status=Status.TIME_LIMIT)
    count = len(whole_problem.names)
    winner, *trials = [
        replace(trial, **padded_coefficients(trial, positions, count))
        for trial in (winner, *trials)
    ]
    return BestSolution.of(solution, winner, trials)


def _candidates(problem: EstimatedProblem, radius: float, progress: Listener) -> list[Trial]:
    """The policies to simulate. Their costs are predictions or NaN until they have run."""
    count = len(problem.names)
    trials = [Trial("base policy", math.nan, theta=frozen(unit_vector(count, problem.baseline)))]

    smoothings = _SMOOTHINGS if problem.visits.policies_known else _SMOOTHINGS[:1]
    factors: tuple[float, ...] = _PENALTY_FACTORS
    if problem.separation:  # the occupancies come from a classifier
        factors += _CLASSIFIER_PENALTY_FACTORS
    for done, smoothing in enumerate(smoothings):
        report_progress(progress, "Sweeping the penalty", done, len(smoothings))
        if not out_of_time():
            with contextlib.suppress(OutOfTime):
                trials += _surrogate_minimisers(problem.smoothed(smoothing), radius, factors)

    if problem.visits.policies_known or problem.separation:
        # The surrogate is linear in the base costs, so it cannot see that blending may pay.
        even = frozen(np.full(count, 1 / count))
        blend = Trial("even blend, not optimised", math.nan, theta=even, smoothing=smoothings[-1])
        trials.append(blend)
    return trials


def _surrogate_minimisers(
    problem: EstimatedProblem, radius: float, penalty_factors: Sequence[float]
) -> list[Trial]:
    """A trial for each penalty, with the predicted cost bᵀθ."""
    surrogate = StandardSurrogate(problem)
    trials = []
    for factor in penalty_factors:
        penalty = factor * problem.space.cost_scale
        theta = frozen(surrogate.theta_at(penalty, radius))
        trial = Trial(
            "dual",
            float(problem.base_costs @ theta),
            theta=theta,
            penalty=penalty,
            radius=radius,
            violation=problem.space.violation(theta),
            smoothing=problem.smoothing,
        )
        trials.append(trial)
    return trials


def _successive_halving(
    problem: EstimatedProblem,
    runner: Runner,
    trials: list[Trial],
    all_steps: int | None,
    progress: Listener,
) -> _Selection:
    """Choose the trial of least simulated cost.

    Each trial that runs is replaced in `trials` by a copy with its simulated cost, pooled over its
    rounds. That cost is infinite if a roll-out raised `UnstableError`. If `all_steps` is given, the
    rounds are scaled to take that many.
    """
    full_length: float = problem.steps_each
    if all_steps is not None:
        full_length = all_steps / sum((count or len(trials)) * share for count, share in _ROUNDS)
    survivors = list(range(len(trials)))
    steps_used = 0
    cost_span = 0.0
    earlier_length = 0.0
    for round_number, (survivor_count, length) in enumerate(_ROUNDS):
        survivors = survivors[:survivor_count]
        steps = int(length * full_length)
        stage = f"Comparing candidates, heat {round_number + 1}"
        for done, position in enumerate(survivors):
            if done and out_of_time():
                survivors = survivors[:done]  # only those that have run this round can be compared
                break
            report_progress(progress, stage, done, len(survivors))
            trial = trials[position]
            plan = runner.plan(f"candidate {position}", steps, Purpose.SELECT, round_number)
            try:
                sums = runner.run(_policy_of(problem, trial), plan).sums
                cost = sums.mean
                cost_span = max(cost_span, sums.span)
            except UnstableError:
                cost = math.inf
            if round_number:  # pool with the earlier rounds, in which every survivor ran
                cost = (earlier_length * trial.cost + length * cost) / (earlier_length + length)
            trials[position] = replace(trial, cost=cost)
            steps_used += steps
        earlier_length += length
        survivors.sort(key=lambda position: trials[position].cost)
        if out_of_time():
            break
    return _Selection(trials[survivors[0]], {"to choose": steps_used}, cost_span)


def _policy_of(problem: EstimatedProblem, trial: Trial) -> EstimatedPolicy:
    assert trial.theta is not None
    return problem.smoothed(trial.smoothing).dual_policy(trial.theta)
