"""The paper's baseline: policy gradient over mixtures π_w, by finite differences.

It is projected gradient descent on the simplex, with normalised steps:

    w ← projection of w − (0.3 / √k)·g / ‖g‖    in iteration k = 1, 2, ….

Entry i of g is a two-sided difference of the simulated cost along eᵢ − w, less the mean of those
differences. All roll-outs of an iteration have common random numbers.

The mixture π_w follows base policy i with the probability wᵢ in every state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats
from mixopt.core.progress import Listener, report_progress
from mixopt.inputs.checks import check_count
from mixopt.optimise.feasible_sets import Simplex
from mixopt.primal.solution import MixtureSolution
from mixopt.problems.problem import Need, require
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.protocol import MixturePolicy
from mixopt.simulation.runner import Purpose

# Both are heuristic choices. A difference reaches this share of the way to a base policy: a wider
# one has less noise and more bias.
_DIFFERENCE_WIDTH = 0.2
# The length of the first step, on a simplex whose edges have length √2.
_FIRST_STEP = 0.3


class _Gradient(NamedTuple):
    """An estimate of the gradient.

    Attributes:
        slopes: g, with an entry for each base policy.
        steps: The simulator steps that the estimate took.
        span: The widest range of one step's cost in its roll-outs.
    """

    slopes: Floats
    steps: int
    span: float


def solve_policy_gradient(
    problem: EstimatedProblem,
    *,
    iterations: int = 12,
    steps: int | None = None,
    progress: Listener = None,
) -> MixtureSolution[MixturePolicy]:
    """Descend on the simulated cost of π_w from the even mixture, and judge the result afresh.

    An iteration simulates two mixtures for each base policy, all on the same random numbers.

    Args:
        problem: Supplies the simulator and the base policies. Its occupancies are not used.
        iterations: The number of descent steps. The answer is the mean of the later half.
        steps: Simulator steps for each mixture; by default a fifth of what a base policy got.
        progress: Called with a `Progress` before each iteration.

    Returns:
        The mixture with its `weights`. Its cost and `evidence` come from fresh roll-outs.

    Raises:
        InputError: The problem has no simulator, or a count is not a positive integer.
        UnstableError: The system is unstable under a mixture that was tried.

    Examples:
        >>> network = mixopt.QueueNetwork([["in", "out"]], [["in", "out"]], 0.1, 0.5)
        >>> policies = [network.policy([0.6]), network.policy([0.9])]
        >>> problem = mixopt.estimate(network, policies, discount=None, steps=20_000)
        >>> int(mixopt.solve_policy_gradient(problem, iterations=2).weights.argmax())
        1
    """
    require(problem, Need.SIMULATOR, "Policy gradient (on a model, use solve_local)")
    count = len(problem.names)
    iterations = check_count(iterations, "iterations")
    steps = problem.steps_each // 5 if steps is None else check_count(steps, "steps")

    simplex = Simplex(count)
    weights = np.full(count, 1 / count)
    iterates = []
    steps_used = 0
    span = 0.0
    for iteration in range(iterations):
        report_progress(progress, "Policy gradient", iteration, iterations)
        gradient = _finite_differences(problem, weights, steps, iteration)
        steps_used += gradient.steps
        span = max(span, gradient.span)
        norm = np.linalg.norm(gradient.slopes)
        step_size = _FIRST_STEP / np.sqrt(iteration + 1) / norm if norm else 0.0
        weights = simplex.nearest(weights - step_size * gradient.slopes)
        iterates.append(weights)

    weights = np.mean(iterates[iterations // 2 :], axis=0)
    policy = problem.mixture_policy(weights)
    solution = problem.judge(policy, "policy gradient", {"to descend": steps_used}, span)
    return MixtureSolution.extending(solution, weights=weights)


def _finite_differences(
    problem: EstimatedProblem, weights: Floats, steps: int, iteration: int
) -> _Gradient:
    """Estimate g at `weights`, with `steps` simulator steps for each mixture that is tried.

    `iteration` selects the random numbers.
    """
    runner = problem.runner
    assert runner is not None
    plan = runner.plan("mixture", steps, Purpose.GRADIENT, iteration)
    simplex = Simplex(len(weights))
    slopes = np.zeros(len(weights))
    steps_used = 0
    span = 0.0
    for position, vertex in enumerate(np.eye(len(weights))):
        weight = weights[position]
        if weight >= 1:
            continue
        direction = vertex - weights
        backward_width = min(_DIFFERENCE_WIDTH, weight / (1 - weight))  # keeps the weight ≥ 0
        forward_weights = simplex.nearest(weights + _DIFFERENCE_WIDTH * direction)
        backward_weights = simplex.nearest(weights - backward_width * direction)
        forward = runner.run(problem.mixture_policy(forward_weights), plan)
        backward = runner.run(problem.mixture_policy(backward_weights), plan)
        difference = forward.sums.mean - backward.sums.mean
        slopes[position] = difference / (_DIFFERENCE_WIDTH + backward_width)
        steps_used += forward.steps + backward.steps
        span = max(span, forward.sums.span, backward.sums.span)
    return _Gradient(slopes - slopes.mean(), steps_used, span)
