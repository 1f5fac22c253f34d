"""`frontier`: the least cost at each limit on a second cost, or Pareto frontier."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixopt._arrays import Floats
from mixopt.analysis.entries import Method
from mixopt.analysis.registry import find_method
from mixopt.core.progress import Listener, report_progress
from mixopt.core.status import Status
from mixopt.errors import InfeasibleError, InputError, SolverError, note
from mixopt.inputs.checks import as_floats
from mixopt.primal.unrestricted import solve_unrestricted
from mixopt.problems.budgets import Budget
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require
from mixopt.problems.results import Result, as_json_data, notes_on_model, wording
from mixopt.problems.solution import Solution

# For the best of all policies at one limit. It is the default limit of the exact solvers.
_UNRESTRICTED_SECONDS = 60


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Frontier(Result):
    """For each limit on a second cost, a policy that meets it and the least cost of any that does.

    Attributes:
        name: What the second cost is called.
        limits: The limits, in the order given.
        solutions: The method's policy at each limit, or None where it found none that meets the
            limit as evaluated.
        floors: At each limit, the cost of the best of all policies, or a lower bound on it if
            that was not proved. It is infinite where no policy meets the limit.
        in_rewards: Whether the model was given in rewards. The costs are then minus those.
        discount: The model's criterion, as in `MDP`.
        continuous_time: Whether costs and limits are per unit of time, and not per step.
    """

    name: str
    limits: Floats
    solutions: tuple[Solution[Floats] | None, ...]
    floors: Floats
    in_rewards: bool
    discount: float | None
    continuous_time: bool = False

    @property
    def costs(self) -> Floats:
        """The cost of the solution at each limit, which is infinite where there is none."""
        costs = [math.inf if solution is None else solution.cost for solution in self.solutions]
        return np.array(costs)

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON data."""
        solutions = [solution.to_dict() if solution else None for solution in self.solutions]
        return as_json_data(vars(self) | {"solutions": solutions})

    def __repr__(self) -> str:
        return wording().columns(self._rows())

    def _rows(self) -> list[tuple[str, ...]]:
        return wording().frontier_rows(self)


def frontier(
    problem: MixtureProblem,
    cost: Any,
    limits: Iterable[float],
    *,
    method: str = "dual",
    name: str | None = None,
    progress: Listener = None,
    **options: Any,
) -> Frontier:
    """Find the best policy at each limit on a second cost, beside the best of all policies.

    Args:
        problem: The model and base policies.
        cost: The second cost, such as a (states, actions) array, a function of the state and
            action, or the name of a further cost of the model. `Budget` lists all the forms.
        limits: The limits on it.
        method: Any method that takes budgets: "dual" for `solve_dual`, "auto" for `solve`, or
            "switching" for `solve_switching`.
        name: What to call the second cost.
        progress: Called with a `Progress` before each limit.
        options: For the method, such as `radius`. Further `budgets` hold for the best of all
            policies too.

    Returns:
        A `Frontier`, which prints as a table. A limit that cannot be met has no solution in it.

    Raises:
        InputError: If the problem has no model, the limits are not a list of numbers, or the method
            does not take budgets or one of the options.

    Examples:
        >>> idling = lambda jobs, speed: 1 - speed
        >>> curve = mixopt.frontier(mixopt.instances.single_queue(), idling, [0.1, 0.48])
        >>> curve.costs.round(2), curve.floors.round(2)
        (array([   inf, 722.82]), array([   inf, 691.93]))
    """
    require(problem, Need.MODEL, "frontier")
    chosen_method = find_method(method, problem)
    unknown_options = {"budgets", *options} - chosen_method.options
    if unknown_options:
        raise InputError(f"The method {method} does not take {min(unknown_options)}.")
    limit_values = _check_limits(limits)
    budget = _tabulated_budget(problem, cost, name)
    for text in notes_on_model(problem.mdp):
        note(text)
    other_budgets = options.pop("budgets", ())

    solutions: list[Solution[Floats] | None] = []
    floors = np.full(len(limit_values), math.inf)
    traced_budgets = [replace(budget, limit=limit) for limit in limit_values.tolist()]
    for position, traced_budget in enumerate(traced_budgets):
        report_progress(progress, "Tracing the frontier", position, len(traced_budgets))
        budgets = [traced_budget, *other_budgets]
        try:
            floors[position] = _least_possible_cost(problem, budgets)
        except InfeasibleError:
            solutions.append(None)
        else:
            solutions.append(_solve_within(problem, budgets, chosen_method, options))
    return Frontier(
        name=budget.name,
        limits=limit_values,
        solutions=tuple(solutions),
        floors=floors,
        in_rewards=problem.in_rewards,
        discount=problem.mdp.discount,
        continuous_time=problem.mdp.continuous_time,
    )


def _check_limits(limits: Iterable[float]) -> Floats:
    values = as_floats(list(limits) if isinstance(limits, Iterable) else [], "limits")
    if values.ndim != 1 or not len(values):
        raise InputError(f"limits must be a list of numbers, found {limits!r}.")
    return values


def _tabulated_budget(problem: MixtureProblem, cost: Any, name: str | None) -> Budget:
    """A budget whose cost is an array, so that a function is not called again at every limit."""
    default_name = cost if isinstance(cost, str) else "limit"
    budget = Budget(cost, 0.0, name or default_name)
    layout = problem.mdp.layout
    given_cost = layout.timing.given_costs(problem.budget_cost(budget))
    return replace(budget, cost=layout.table(given_cost))


def _least_possible_cost(problem: MixtureProblem, budgets: Sequence[Budget]) -> float:
    """The least cost of any policy within the budgets, or a lower bound if that is not proved."""
    best = solve_unrestricted(problem, budgets=budgets, time_limit=_UNRESTRICTED_SECONDS)
    return best.cost if best.status is Status.OPTIMAL else best.lower_bound


def _solve_within(
    problem: MixtureProblem, budgets: Sequence[Budget], method: Method, options: Mapping[str, Any]
) -> Solution[Floats] | None:
    """The method's solution, or None if it finds none that meets the budgets.

    The first budget is the one whose limit the frontier varies.
    """
    limit = budgets[0].limit
    try:
        solution = method.function(problem, budgets=budgets, **options)
    except InfeasibleError:
        return None
    except SolverError as error:
        note(f"At the limit {limit:g} no policy was found. {error}")
        return None
    if not all(spending.met for spending in solution.budgets):
        note(f"At the limit {limit:g} the policy found overspends. Raise the penalty.")
        return None
    return solution
