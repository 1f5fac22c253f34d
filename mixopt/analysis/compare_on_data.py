"""`compare` on a model that was estimated from data: each class's claimed and held-out gain.

The *claimed* gain is that in the estimated model, whose errors the class's policy has exploited.
The *held-out* gain is from outcomes that did not choose the policy (held_out.py).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mixopt._arrays import Floats
from mixopt._clock import limited_to, seconds_left
from mixopt._warnings import ignoring_warnings
from mixopt.analysis.comparison import Comparison
from mixopt.analysis.held_out import STAGES, held_out_gains
from mixopt.core.progress import Listener, report_progress
from mixopt.errors import InputError, MixoptWarning, SolverError
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.policies import policy_vector
from mixopt.problems.solution import Solution

# No class is recommended if it or the baseline spends more of its time than this on pairs that were
# never tried. The estimate of its gain counts nothing there. A heuristic choice.
_MOST_UNTRIED = 0.25

Solutions = Mapping[str, Solution[Floats]]


def compare_on_data(
    problem: MixtureProblem,
    solve_classes: Callable[[MixtureProblem], Solutions],
    seed: int,
    progress: Listener,
) -> Comparison:
    """Solve the classes on all the data, and then on parts of it. The caller sets the deadline.

    `solve_classes` gives each class's solution for a problem, by the class's key.
    """
    with limited_to(2 * seconds_left() / (STAGES + 2)):
        solutions = solve_classes(problem)
    policies = _policies(problem, solutions)
    stages_done = 0

    def learn(training: MixtureProblem) -> Mapping[str, Floats]:
        nonlocal stages_done
        report_progress(progress, "Holding out data", stages_done, STAGES)
        seconds = seconds_left() / (STAGES - stages_done)
        stages_done += 1
        with limited_to(seconds), ignoring_warnings(MixoptWarning):
            try:
                return _policies(training, solve_classes(training))
            except (SolverError, InputError):  # as when a part shows only a loop, and not its exit
                return {}

    held_out = held_out_gains(problem, policies, learn, seed)
    observations = problem.mdp.layout.observations
    assert observations is not None
    is_untried = ~observations.is_covered & (observations.tries == 0)
    masks = [~observations.is_covered, is_untried]
    uncovered = {}
    untried = {}
    for key, policy in policies.items():
        uncovered[key], untried[key] = _shares_of_visits(problem, policy, masks)
    _, baseline_untried = _shares_of_visits(problem, problem.bases.vector(problem.baseline), masks)
    shown = [key for key in held_out.shown if max(untried[key], baseline_untried) <= _MOST_UNTRIED]
    return Comparison(solutions, held_out.gains, uncovered, tuple(shown))


def _policies(problem: MixtureProblem, solutions: Solutions) -> dict[str, Floats]:
    return {key: policy_vector(problem.mdp, solution) for key, solution in solutions.items()}


def _shares_of_visits(problem: MixtureProblem, policy: Floats, masks: Sequence[Any]) -> list[float]:
    """The share of a policy's steps, outside absorbing states, on the pairs of each mask."""
    dynamics = problem.mdp.dynamics
    observations = problem.mdp.layout.observations
    assert observations is not None
    try:
        occupancy = dynamics.run(policy).occupancy * ~observations.is_absorbing[dynamics.states]
    except SolverError:
        return [1.0] * len(masks)
    return [float(occupancy[mask].sum() / (occupancy.sum() or 1.0)) for mask in masks]
