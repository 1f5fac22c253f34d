"""Inventory with lost sales and a lead time (Zipkin, 2008), as a model and as a simulator.

A state is the stock on hand, with today's delivery, and the L − 1 orders on their way, the oldest
first. The action is today's order, which arrives L days later. Then a Poisson demand is met from
the stock. The *position* is the stock plus all that is on its way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np
from scipy.stats import poisson

from mixopt.errors import InputError
from mixopt.inputs.checks import check_count
from mixopt.problems.mdp import MDP
from mixopt.problems.mixture_problem import MixtureProblem

_State = tuple[int, ...]

_MEAN_DEMAND = 5
_HOLDING_COST = 1.0  # of a unit that is left after the demand
_LOST_SALE_COST = 4.0
# The model's limits. They hardly bind under a good policy at the lead times that it can have.
_LARGEST_POSITION = 30
_LARGEST_ORDER = 12
_LONGEST_MODELLED_LEAD_TIME = 4


def lost_sales(lead_time: int = 4, *, discount: float | None = None) -> MixtureProblem:
    """The lost-sales system as a model, with orders of at most 12 and a position of at most 30.

    The mean demand is 5 a day. A unit left over costs 1, and a lost sale 4. The base policies order
    up to a position, always 4, and always 5, each as far as the limits allow.

    Args:
        lead_time: The days until an order arrives, from 1 to 4.
        discount: γ, or None for long-run average cost.

    Returns:
        The problem, with the features "stock", "due 1", "due 2", … and "position".

    Raises:
        InputError: The lead time is not valid, or too long for a model.

    Examples:
        >>> mixopt.instances.lost_sales(2).names
        ('up to 16', 'always 4', 'always 5')
    """
    lead_time = check_count(lead_time, "lead_time")
    if lead_time > _LONGEST_MODELLED_LEAD_TIME:
        raise InputError(
            f"The model at lead time {lead_time} is too large; use lost_sales_simulator."
        )
    levels = np.arange(_LARGEST_POSITION + 1)
    chances = poisson.pmf(levels, _MEAN_DEMAND).tolist()
    sell_out_chances = poisson.sf(levels - 1, _MEAN_DEMAND).tolist()
    mean_left = np.append(0.0, poisson.cdf(levels[:-1], _MEAN_DEMAND).cumsum())
    costs = (
        _HOLDING_COST * mean_left + _LOST_SALE_COST * (_MEAN_DEMAND - levels + mean_left)
    ).tolist()

    def outcomes(state: _State, order: int) -> Iterator[tuple[float, _State, float]]:
        stock = state[0]
        due = (*state[1:], order)
        delivery = due[0]
        later = due[1:]
        yield sell_out_chances[stock], (delivery, *later), costs[stock]
        for demand in range(stock):
            yield chances[demand], (stock - demand + delivery, *later), costs[stock]

    mdp = MDP.from_function(
        outcomes,
        actions=lambda state: range(_largest_order(state) + 1),
        initial=(0,) * lead_time,
        discount=discount,
    )
    rules = {name: partial(_within_limits, rule) for name, rule in _rules(lead_time).items()}
    return MixtureProblem(mdp, rules, features=_features(lead_time))


def lost_sales_simulator(
    lead_time: int = 4,
) -> tuple[LostSales, dict[str, Callable[[_State], int]]]:
    """The system of `lost_sales` without limits, for any lead time.

    Args:
        lead_time: The days until an order arrives.

    Returns:
        A restartable simulator and three base policies by name, as `estimate` takes them. The
        policy "always 5" orders the mean demand, and is unstable alone.

    Examples:
        >>> simulator, rules = mixopt.instances.lost_sales_simulator(10)
        >>> list(rules)
        ['up to 52', 'always 4', 'always 5']
    """
    lead_time = check_count(lead_time, "lead_time")
    return LostSales(lead_time), _rules(lead_time)


@dataclass(frozen=True)
class LostSales:
    """The `Simulator` of the system, which starts empty."""

    lead_time: int
    restartable: ClassVar[bool] = True

    @property
    def named_features(self) -> dict[str, Callable[[_State], Any]]:
        return _features(self.lead_time)

    def reset(self, rng: np.random.Generator) -> _State:
        return (0,) * self.lead_time

    def step(self, state: _State, order: int, rng: np.random.Generator) -> tuple[_State, float]:
        left = state[0] - rng.poisson(_MEAN_DEMAND)
        cost = _HOLDING_COST * left if left > 0 else -_LOST_SALE_COST * left
        due = (*state[1:], order)
        return (max(left, 0) + due[0], *due[1:]), cost


def _features(lead_time: int) -> dict[str, Callable[[_State], Any]]:
    due = {f"due {days}": itemgetter(days) for days in range(1, lead_time)}
    return {"stock": itemgetter(0), **due, "position": sum}


def _rules(lead_time: int) -> dict[str, Callable[[_State], int]]:
    """The base policies. The level to order up to is near the best one for the lead time."""
    level = 7 + 9 * lead_time // 2
    return {
        f"up to {level}": partial(_order_up_to, level),
        "always 4": partial(_constant_order, _MEAN_DEMAND - 1),
        "always 5": partial(_constant_order, _MEAN_DEMAND),
    }


def _order_up_to(level: int, state: _State) -> int:
    return max(level - sum(state), 0)


def _constant_order(order: int, state: _State) -> int:
    return order


def _largest_order(state: _State) -> int:
    return max(min(_LARGEST_ORDER, _LARGEST_POSITION - sum(state)), 0)


def _within_limits(rule: Callable[[_State], int], state: _State) -> int:
    return min(rule(state), _largest_order(state))
