"""`solve`: the best policy with no tuning."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mixopt._clock import limited_to
from mixopt.analysis.hints import with_switching_hint
from mixopt.analysis.registry import find_method
from mixopt.analysis.results import BestSolution
from mixopt.core.progress import Listener
from mixopt.dual.parameters import DEFAULT_RADIUS
from mixopt.inputs.checks import check_positive
from mixopt.problems.budgets import Budget
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Problem
from mixopt.problems.solution import Policy
from mixopt.problems.truncation import with_edge_note


def solve(
    problem: Problem[Policy],
    *,
    radius: float = DEFAULT_RADIUS,
    signed: bool = False,
    budgets: Sequence[Budget] = (),
    time_limit: float = math.inf,
    progress: Listener = None,
) -> BestSolution[Policy]:
    """Find a good policy from the base policies, choosing every parameter automatically.

    It searches the dual policies π_θ, which combine the base policies' occupancy measures with
    coefficients θ, and the mixtures π_w, which follow base policy i with probability wᵢ.

    On a model, it minimises a convex surrogate for the cost of π_θ at several penalties and radii,
    descends on the true cost from the best results, and searches the mixtures. The answer is never
    worse than the best base policy that meets the budgets. Of more than 250 base policies, it
    searches the 64 most promising, and says so. On an `EstimatedProblem` it chooses among a
    few θ by roll-outs instead.

    Args:
        problem: A `MixtureProblem` or an `EstimatedProblem`.
        radius: The limit on ‖θ‖₂.
        signed: On a model, also try mixtures with negative weights, where π_w is still a policy.
        budgets: Limits on second costs, which the returned policy meets as evaluated.
        time_limit: Seconds, after which the best policy so far is returned. The base policies
            are evaluated in any case.
        progress: Called now and then with a `Progress`.

    Returns:
        A `BestSolution`: the best policy found, its θ or weights, and every candidate tried. If
        choosing a base policy by the state would gain clearly more, its `notes` say so.

    Raises:
        InputError: If an argument is not valid, or `signed` or `budgets` is given without a model.
        InfeasibleError: If no policy that was tried meets the budgets.
        SolverError: If time ran out before a policy met the budgets, or a base policy cannot be
            evaluated.

    Examples:
        >>> problem = mixopt.instances.single_queue()
        >>> best = mixopt.solve(problem)
        >>> round(min(best.base_costs.values())), round(best.cost)
        (777, 427)
    """
    solver = find_method("auto", problem).function
    with limited_to(check_positive(time_limit, "time_limit")):
        solution = solver(
            problem,
            radius=radius,
            signed=signed,
            budgets=budgets,
            time_limit=time_limit,
            progress=progress,
        )
        if isinstance(problem, MixtureProblem) and not budgets:
            return with_switching_hint(problem, with_edge_note(problem, solution))
    return solution
