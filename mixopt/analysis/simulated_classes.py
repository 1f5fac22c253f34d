"""`compare` on a simulator: searching each class of policies within its share of the steps.

Each class's policy is judged on fresh roll-outs against the best base policy. One of k classes may
beat it there by luck, so each interval of a gain has the error rate 5%/k (Bonferroni's correction).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mixopt._arrays import unit_vector
from mixopt._clock import seconds_left
from mixopt.analysis.built_in import BASELINE
from mixopt.analysis.comparison import BaseSolution
from mixopt.analysis.entries import PolicyClass
from mixopt.analysis.registry import noting_plug_in_failure
from mixopt.analysis.successive_halving import choose_within
from mixopt.core.progress import Listener
from mixopt.errors import UnstableError, note
from mixopt.problems.solution import Solution
from mixopt.simulation.policy_gradient import solve_policy_gradient
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.rules.search import FEWEST_STEPS
from mixopt.simulation.rules.solvers import search_steps

# Heuristic choices.
_GRADIENT_ITERATIONS = 6
_PLANNED_SHARE = 0.8  # of a class's steps, for a solver whose roll-outs finish their last episodes
_LEAST_SECONDS = 1e-6  # solvers refuse a limit of zero


def solve_simulated_classes(
    problem: EstimatedProblem,
    classes: Sequence[PolicyClass],
    options: dict[str, Any],
    steps: int | None,
    progress: Listener,
) -> dict[str, Solution[Any]]:
    """The solutions by key, in the order of `classes`. The caller sets the deadline.

    `options` are offered to the solvers. A class is left out, with a note, if a policy that it
    tried is unstable.
    """
    searched = [entry for entry in classes if entry.key != BASELINE]
    steps_left = search_steps(problem, steps, len(searched))
    judged = problem.among_comparisons(len(searched), most_steps=steps_left)
    shares_left = sum(entry.step_share for entry in searched)
    solutions: dict[str, Solution[Any]] = {}
    for done, entry in enumerate(sorted(searched, key=lambda entry: entry.position)):
        spare_steps = steps_left - FEWEST_STEPS * (len(searched) - done)
        class_steps = FEWEST_STEPS + max(int(spare_steps * entry.step_share / shares_left), 0)
        seconds = max(seconds_left() * entry.step_share / shares_left, _LEAST_SECONDS)
        offered = options | {"steps": class_steps, "time_limit": seconds}
        offered |= {"solved": solutions, "progress": progress}
        method = entry.simulator_method
        assert method is not None
        with noting_plug_in_failure(entry):
            try:
                accepted = {name: offered[name] for name in offered.keys() & method.options}
                solutions[entry.key] = method.function(judged, **accepted)
            except UnstableError as error:
                note(f"The class {entry.key!r} is left out. {error}")
        steps_left -= class_steps
        shares_left -= entry.step_share

    solutions[BASELINE] = best_simulated_base_policy(judged)
    return {entry.key: solutions[entry.key] for entry in classes if entry.key in solutions}


def best_simulated_base_policy(problem: EstimatedProblem) -> BaseSolution:
    """The base policy of least estimated cost, with its cost on fresh roll-outs."""
    weights = unit_vector(len(problem.names), problem.baseline)
    spent = {"to estimate": problem.steps}
    policy = problem.mixture_policy(weights)
    solution = problem.judge(policy, "base policy", spent, corner=problem.baseline)
    return BaseSolution.extending(solution, weights=weights)


def best_simulated_mixture(
    problem: EstimatedProblem, *, steps: int, progress: Listener
) -> Solution[Any]:
    """The mixture that policy gradient finds in so many steps, or else the best base policy."""
    mixtures = 2 * len(problem.names) * _GRADIENT_ITERATIONS
    steps_each = max(int(_PLANNED_SHARE * steps / mixtures), 1)
    mixture = solve_policy_gradient(
        problem, iterations=_GRADIENT_ITERATIONS, steps=steps_each, progress=progress
    )
    assert mixture.evidence is not None
    improvement = mixture.evidence.improvement
    if improvement is None or not improvement.mean < 0:
        return mixture
    base = best_simulated_base_policy(problem)
    text = "The mixture that was found did worse than the best base policy. More steps may help."
    return replace(base, notes=(*base.notes, text))


def best_simulated_dual_policy(
    problem: EstimatedProblem, *, steps: int, time_limit: float, progress: Listener
) -> Solution[Any]:
    """The dual policy that `solve` chooses, if it has so many steps to choose by."""
    return choose_within(problem, int(_PLANNED_SHARE * steps), time_limit, progress)
