"""A plot of where policies spend their time: their state occupancies."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixopt._arrays import Floats
from mixopt.problems.certified import Certified
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.policies import AnyPolicy, policy_vector
from mixopt.problems.problem import Need, require
from mixopt.report.figures import add_legend, label_states, new_plot, safe_label

# Chosen by eye, so that the curves can be told apart.
_MOST_BASE_POLICIES = 6
_MOST_SINGLE_STATES = 300
_STATES_WITHOUT_MARKERS = 40
_COST_LEVELS = 400
_MOST_TICKS = 10


class _Curve(NamedTuple):
    occupancy: Floats  # over the states
    style: dict[str, Any]


def plot_occupancies(problem: MixtureProblem, policy: AnyPolicy | None = None) -> Figure:
    """Plot the state occupancies of the best six base policies, and of one more policy.

    Args:
        problem: The model and base policies.
        policy: A further policy, which is drawn in black.

    Returns:
        A figure with a curve for each policy of finite cost. With over 300 states it shows the
        time spent at or below each mean cost of a state, and so which avoid costly states.

    Raises:
        InputError: If the problem has no model, or the policy does not fit it.

    Examples:
        >>> mixopt.report.plot_occupancies(mixopt.instances.single_queue()).axes[0].get_ylabel()
        'share of time'
    """
    require(problem, Need.MODEL, "plot_occupancies")
    curves = _curves(problem, policy)
    is_per_step = problem.mdp.dynamics.criterion.is_per_step
    amount = "share of time"
    if not is_per_step:
        amount = "time in an episode" if problem.mdp.continuous_time else "visits in an episode"
    if len(problem.mdp.states) > _MOST_SINGLE_STATES:
        return _plot_by_cost(problem, curves, amount)
    return _plot_by_state(problem, curves, amount)


def _curves(problem: MixtureProblem, policy: AnyPolicy | None) -> list[_Curve]:
    """The state occupancy and line style of each policy to draw. Infinite costs are left out."""
    dynamics = problem.mdp.dynamics
    unit = problem.mdp.layout.timing.occupancy_unit
    base_occupancies = problem.bases.evaluated().measures
    curves = []
    for position in np.sort(np.argsort(problem.base_costs)[:_MOST_BASE_POLICIES]):
        if problem.base_costs[position] < math.inf:
            occupancy = unit * dynamics.by_state(base_occupancies[:, position])
            curves.append(_Curve(occupancy, {"label": safe_label(problem.names[position])}))
    if policy is not None:
        certified = Certified.at(dynamics, policy_vector(problem.mdp, policy))
        if math.isfinite(certified.cost):
            style = {"label": "new policy", "color": "black", "linewidth": 2.2}
            curves.append(_Curve(unit * dynamics.by_state(certified.occupancy), style))
    return curves


def _plot_by_state(problem: MixtureProblem, curves: list[_Curve], amount: str) -> Figure:
    """Occupancy against the state. `amount` names the unit of occupancy, for the y axis."""
    states = problem.mdp.states
    figure, axes = new_plot("state", amount)
    marker = "." if len(states) < _STATES_WITHOUT_MARKERS else ""
    for curve in curves:
        axes.plot(curve.occupancy, marker=marker, **curve.style)
    round_numbers = MaxNLocator(_MOST_TICKS, integer=True).tick_values(0, len(states))
    ticks = [int(number) for number in round_numbers if 0 <= number < len(states)]
    label_states(axes, ticks, [states[tick] for tick in ticks], "state")
    add_legend(axes)
    return figure


def _plot_by_cost(problem: MixtureProblem, curves: list[_Curve], amount: str) -> Figure:
    """Cumulative occupancy against a state's cost, averaged over its actions."""
    dynamics = problem.mdp.dynamics
    pair_costs = dynamics.cost / problem.mdp.layout.timing.occupancy_unit
    state_costs = dynamics.by_state(pair_costs) / np.diff(dynamics.offsets)
    word = "cost"
    if problem.in_rewards:
        state_costs = -state_costs
        word = "reward"
    levels = np.linspace(state_costs.min(), state_costs.max(), _COST_LEVELS)
    level_of_state = levels.searchsorted(state_costs)

    period = "unit time" if problem.mdp.continuous_time else "step"
    figure, axes = new_plot(f"{word} per {period} in a state", f"{amount} at or below")
    for curve in curves:
        by_level = np.bincount(level_of_state, curve.occupancy, len(levels))
        axes.plot(levels, by_level.cumsum(), **curve.style)
    add_legend(axes)
    return figure
