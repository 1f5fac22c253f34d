"""Budgets: limits on further costs, which make the problem a constrained MDP.

A vector *over the pairs* has an entry for each available state-action pair, ordered by state.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixopt._arrays import EPSILON, Floats
from mixopt.core.tolerances import BUDGET_SLACK
from mixopt.core.usage import Usage
from mixopt.errors import InputError
from mixopt.problems.mdp import MDP


@dataclass(frozen=True, eq=False)
class Budget:
    """A constraint that keeps a second cost at or under a limit.

    The second cost is counted by the model's criterion, like the first: as a mean per step or,
    with discount=1, as an expected total. Solvers take a list of these as `budgets=`.

    In continuous time, the limit is per unit of time or on the total. The cost is then paid at each
    decision of a semi-Markov model, and for each unit of time in a model given by rates.

    Attributes:
        cost: The second cost. It is an (X, A) or (X,) array; a labelled frame; a function of
            (state, action) or of the state; a mapping by state or by (state, action); or the name
            of one of `read_mdp`'s `other_costs`.
        limit: The most that a policy may spend.
        name: What results and messages call the budget.

    Raises:
        InputError: The limit is not a finite number.

    Examples:
        >>> problem = mixopt.instances.single_queue()
        >>> idling = np.tile(1 - np.array(problem.mdp.actions), (100, 1))
        >>> mixopt.solve_dual(problem, budgets=[mixopt.Budget(idling, 0.48)]).budgets[0].met
        True
    """

    cost: ArrayLike | Callable[..., float] | Mapping[Any, Any] = field(repr=False)
    limit: float
    name: str = "budget"

    def __post_init__(self) -> None:
        if not (isinstance(self.limit, Real) and math.isfinite(self.limit)):
            raise InputError(f"The limit of {self.name!r} must be finite, found {self.limit!r}.")


@dataclass(frozen=True)
class Spending:
    """What a solution's policy spends of one budget, found by evaluating that policy.

    Attributes:
        name: The name of the budget.
        value: The policy's mean of the budget's cost per step or, with discount=1, its total.
        limit: The limit of the budget.
        met: Whether `value` is within the limit, up to 10⁻⁷ of the typical size of that cost.
        price: The shadow price, or Lagrange multiplier: the rate at which the solver's objective
            falls as the limit rises. It is None if the solver does not know it.

    Examples:
        >>> budget = mixopt.Budget([0, 1], 0.5, "effort")
        >>> mixopt.Spending.of(budget, np.array([0.0, 1.0]), np.array([0.75, 0.25]))
        Spending(name='effort', value=0.25, limit=0.5, met=True, price=None)
    """

    name: str
    value: float
    limit: float
    met: bool
    price: float | None = None

    @classmethod
    def of(
        cls, budget: Budget, cost: Floats, occupancy: Floats | Usage, price: float | None = None
    ) -> Spending:
        """Work out what a policy spends.

        Args:
            budget: The budget, which gives the name and the limit.
            cost: The budget's cost, as a vector over the pairs.
            occupancy: The policy's occupancy over the same pairs. Under total cost, pass the
                `usage` of its evaluation, which also marks the pairs that it may take for ever.
            price: The shadow price, if it is known.
        """
        usage = occupancy if isinstance(occupancy, Usage) else Usage(occupancy)
        value = usage.of(cost)
        # The second term allows for the rounding of a value that is near the limit.
        slack = BUDGET_SLACK * usage.size(cost) + 2 * EPSILON * abs(budget.limit)
        met = bool(value <= budget.limit + slack)
        return cls(budget.name, value, float(budget.limit), met, price)


def check_budgets(budgets: Sequence[Budget]) -> Sequence[Budget]:
    """Return the argument `budgets` if it is a sequence of them, and else raise `InputError`."""
    if isinstance(budgets, Sequence) and all(isinstance(budget, Budget) for budget in budgets):
        return budgets
    raise InputError(f"budgets must be a list such as [Budget(effort, 0.5)], found {budgets}.")


def cost_of_budget(mdp: MDP, budget: Budget) -> Floats:
    """A budget's cost of a step, over the pairs. A total counts nothing in a terminal state."""
    dynamics = mdp.dynamics
    is_total = not dynamics.criterion.is_per_step
    what = f"{budget.name} cost"
    transitions = mdp.given_dynamics.transitions
    given_cost = mdp.layout.costs(budget.cost, what, transitions, total=is_total)
    cost = mdp.layout.timing.step_costs(given_cost)
    return np.where(dynamics.terminal[dynamics.states], 0.0, cost) if is_total else cost
