"""`solve_dual`: the exact minimiser of the surrogate, as an evaluated policy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixopt._arrays import corner
from mixopt.dual.aggregation import Minimum, minimise
from mixopt.dual.parameters import DEFAULT_RADIUS, Constraints, check_surrogate, user_constraints
from mixopt.dual.rows import Rows
from mixopt.dual.solution import DualSolution
from mixopt.errors import InputError
from mixopt.model.solution import Budget, Policy, Status
from mixopt.model.space import DualSpace


def solve_dual(
    problem: DualSpace[Policy],
    *,
    penalty: float = math.inf,
    radius: float = DEFAULT_RADIUS,
    constraints: Constraints = None,
    budgets: Sequence[Budget] = (),
    solver: str | None = None,
) -> DualSolution[Policy]:
    """Minimise the surrogate L(θ) exactly, and evaluate π_θ.

    Args:
        problem: A `MixtureProblem` or an `EstimatedProblem`.
        penalty: H, the price of negative occupancy, in units of cost. Infinity forbids it.
        radius: S, the limit on ‖θ‖₂.
        constraints: Maps the CVXPY variable θ to a list of constraints.
        budgets: Limits on second costs. They bind ξ, which is the policy's own occupancy only
            when U = 0, so the solution's `budgets` give what the policy really spends.
        solver: A CVXPY solver; Clarabel by default.
    """
    check_surrogate(problem, penalty, radius)
    limits = with_budgets(problem, constraints, budgets)
    found = minimise_surrogate(problem, Rows.of(problem), penalty, radius, limits, solver)
    status = Status.OPTIMAL if found.proved else Status.INACCURATE
    objective = problem._objective(found.theta, penalty)
    return DualSolution(
        **vars(problem._assess(found.theta, status, "dual", budgets)),
        theta=found.theta,
        objective=objective,
        violation=problem._violation(found.theta),
        penalty=float(penalty),
        radius=float(radius),
        lower_bound=min(found.lower_bound, objective),
        rounds=found.rounds,
    )


def minimise_surrogate(
    problem: DualSpace[Any],
    rows: Rows,
    penalty: float,
    radius: float,
    constraints: Constraints = None,
    solver: str | None = None,
) -> Minimum:
    costs = problem.base_costs
    found = minimise(rows, costs, penalty, radius, constraints, solver)
    # Where a base policy is the answer, return it and not a neighbour within the tolerance.
    if constraints is None and radius >= 1:
        margin = 1e-12 * np.ptp(costs)
        if costs.min() <= problem._objective(found.theta, penalty) + margin:
            return replace(found, theta=corner(len(costs), costs.argmin()))
    return found


def with_budgets(
    problem: DualSpace[Any], constraints: Constraints, budgets: Sequence[Budget]
) -> Constraints:
    """The user's constraints followed by one, scaled, for each budget."""
    if not (isinstance(budgets, Sequence) and all(isinstance(b, Budget) for b in budgets)):
        raise InputError(f"budgets must be a list such as [Budget(effort, 0.5)], found {budgets}.")
    if not budgets:
        return constraints
    spent = np.array([problem._budget_row(budget) for budget in budgets])
    limits = np.array([[budget.limit] for budget in budgets])
    scale = np.maximum(np.ptp(spent, axis=1, keepdims=True), 1e-6 * np.abs(limits))
    over = (spent - limits) / np.where(scale > 0, scale, 1.0)
    return lambda theta: [*user_constraints(constraints, theta), over @ theta <= 0]
