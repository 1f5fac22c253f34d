"""Plots of what the solvers search: the cost along a line, the sweep of penalties, convergence.

The mixture π_w follows base policy i with probability wᵢ. The dual policy π_θ comes from the
combination ξ = Σ θᵢμᵢ of the base policies' occupancy measures. With b their costs, the *surrogate*
L for its cost is bᵀθ plus the *penalty* H times the total size of the negative entries of ξ. The
*radius* limits ‖θ‖₂.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mixopt._arrays import Floats
from mixopt.analysis.results import BestSolution
from mixopt.dual.check.verdict import CrossCheck
from mixopt.errors import InputError, SolverError
from mixopt.inputs.checks import check_coefficients, check_count
from mixopt.problems.certified import Certified
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.policies import policy_vector
from mixopt.problems.problem import Need, require
from mixopt.report.figures import (
    ACCENT_COLOUR,
    BASE_COLOUR,
    NEW_COLOUR,
    add_legend,
    new_plot,
    sign_and_unit,
)
from mixopt.report.wording import per

# Chosen by eye.
_MOST_LISTED_ENTRIES = 6  # of a vector in an axis label
_LEAST_GAP = 1e-4  # as a share of the allowed gap, since a logarithmic axis cannot show zero


def plot_mixture_line(
    problem: MixtureProblem, start: ArrayLike, end: ArrayLike, *, points: int = 41
) -> Figure:
    """Plot the cost of the mixture π_w as w moves along a line.

    Args:
        problem: The model and base policies.
        start: The first weights, or the name of a base policy.
        end: The last weights, or the name of a base policy.
        points: How many evenly spaced policies to evaluate.

    Returns:
        A figure of the cost, with a gap where it is infinite or cannot be certified.

    Raises:
        InputError: If the problem has no model, or some weights on the line make no policy.

    Examples:
        >>> queue = mixopt.instances.single_queue()
        >>> mixopt.report.plot_mixture_line(queue, [1, 0], [0, 1], points=3).axes[0].get_xlabel()
        'w₁'
    """
    require(problem, Need.MODEL, "plot_mixture_line")
    return _plot_line(problem, problem.mixture_policy, "w", start, end, points)


def plot_dual_line(
    problem: MixtureProblem, start: ArrayLike, end: ArrayLike, *, points: int = 41
) -> Figure:
    """Plot the cost of the dual policy π_θ as θ moves along a line.

    Args:
        problem: The model and base policies.
        start: The first θ, or the name of a base policy.
        end: The last θ, or the name of a base policy.
        points: How many evenly spaced policies to evaluate.

    Returns:
        A figure of the cost, with a gap where it is infinite or cannot be certified.

    Raises:
        InputError: If the problem has no model, or an end of the line is not a valid θ.

    Examples:
        >>> queue = mixopt.instances.single_queue()
        >>> mixopt.report.plot_dual_line(queue, [0, 1], [-10, 11], points=3).axes[0].get_xlabel()
        'θ₁'
    """
    require(problem, Need.MODEL, "plot_dual_line")
    return _plot_line(problem, problem.dual_policy, "θ", start, end, points)


def _plot_line(
    problem: MixtureProblem,
    policy_at: Callable[[Floats], Floats],
    symbol: str,
    start: ArrayLike,
    end: ArrayLike,
    points: int,
) -> Figure:
    """Plot the cost of `policy_at(point)` for points from `start` to `end`.

    `policy_at` maps a coefficient for each base policy to (states, actions) probabilities. `symbol`
    is what the axis calls those coefficients.
    """
    first = check_coefficients(start, problem.names, symbol)
    last = check_coefficients(end, problem.names, symbol)
    path = np.linspace(first, last, check_count(points, "points", 2))
    costs = np.array([cost_or_nan(problem, policy_at(point)) for point in path])

    if len(first) == 2:  # the first entry determines the second
        positions = path[:, 0]
        x_label = f"{symbol}₁"
    else:
        positions = np.linspace(0, 1, len(path))
        x_label = f"{symbol} from start to end"
        if len(first) <= _MOST_LISTED_ENTRIES:
            x_label = f"{symbol} from {_vector_text(first)} to {_vector_text(last)}"

    sign, cost_label = sign_and_unit(problem.mdp)
    figure, axes = new_plot(x_label, cost_label)
    axes.plot(positions, sign * costs, color=NEW_COLOUR)
    _mark_best_base_policy(axes, sign * problem.base_costs.min())
    add_legend(axes)
    return figure


def cost_or_nan(problem: MixtureProblem, policy: Floats) -> float:
    """The cost of an (X, A) policy, or NaN if it is not finite or cannot be certified."""
    try:
        evaluation = problem.mdp.dynamics.run(policy_vector(problem.mdp, policy))
        return Certified.of(evaluation).cost
    except SolverError:
        return math.nan


def _vector_text(vector: Floats) -> str:
    entries = vector.round(2) + 0.0  # adding zero turns −0 into 0
    return "(" + ", ".join(f"{entry:.5g}" for entry in entries) + ")"


def plot_sweep(solution: BestSolution[Any]) -> Figure:
    """Plot the true cost of the surrogate's minimiser against the penalty.

    Args:
        solution: A result of `solve`, whose `sweep` lists the policies that were tried.

    Returns:
        A figure with a curve for each radius and smoothing, and levels for the returned policy and
        the best base policy.

    Raises:
        InputError: If the solution comes from another solver.

    Examples:
        >>> best = mixopt.solve(mixopt.instances.single_queue())
        >>> mixopt.report.plot_sweep(best).axes[0].get_xlabel()
        'penalty H'
    """
    if not isinstance(solution, BestSolution):
        raise InputError(f"Only what solve() returns has a sweep, found {solution!r}.")
    cost_by_penalty: dict[str, dict[float, float]] = {}  # for each curve's label
    for trial in solution.sweep:
        if trial.method == "dual" and trial.penalty is not None:
            label = f"radius {trial.radius:g}"
            if trial.smoothing:
                label += f", smoothing {trial.smoothing:g}"
            cost_by_penalty.setdefault(label, {})[trial.penalty] = trial.cost
    penalties = sorted({penalty for curve in cost_by_penalty.values() for penalty in curve})

    sign, cost_label = sign_and_unit(solution)
    figure, axes = new_plot("penalty H", cost_label)
    for label, curve in cost_by_penalty.items():
        positions = [penalties.index(penalty) for penalty in curve]
        axes.plot(positions, [sign * cost for cost in curve.values()], "o-", label=label)
    tick_labels = [f"{penalty:.3g}".replace("inf", "∞") for penalty in penalties]
    axes.set_xticks(range(len(penalties)), tick_labels, fontsize="small")
    axes.axhline(sign * solution.cost, color="black", linewidth=1, label="returned policy")
    _mark_best_base_policy(axes, sign * min(solution.base_costs.values()))
    add_legend(axes)
    return figure


def plot_convergence(check: CrossCheck) -> Figure:
    """Plot a stochastic solver's gap to the exact minimum of L against its number of steps.

    Args:
        check: A result of `cross_check`, with the gap for each seed at each checkpoint.

    Returns:
        A figure on logarithmic axes, with the median and the range over the seeds, the bound from
        theory where there is one, and the gap that passes.

    Examples:
        >>> check = mixopt.cross_check(mixopt.instances.single_queue(), penalty=100, steps=100)
        >>> mixopt.report.plot_convergence(check).axes[0].get_xlabel()
        'steps'
    """
    figure, axes = new_plot("steps", f"L − L*, {per(check.exact)}")
    steps = np.maximum(check.checkpoints, 1)
    least_gap = _LEAST_GAP * check.allowed_gap
    gaps = np.maximum(check.gaps, least_gap)
    axes.fill_between(steps, gaps.min(axis=0), gaps.max(axis=0), alpha=0.2, label="all seeds")
    axes.plot(steps, np.median(gaps, axis=0), "o-", color=NEW_COLOUR, label="median")
    if check.bounds.min() > 0:
        axes.plot(steps, check.bounds, color=ACCENT_COLOUR, label="bound for a constant step")
    axes.axhline(check.allowed_gap, color=BASE_COLOUR, linestyle="--", label="allowed gap")
    axes.set(xscale="log", yscale="log")
    if (check.gaps < least_gap).any():
        axes.set_title(f"Gaps under {least_gap:.1g} are drawn at that level", fontsize="small")
    add_legend(axes)
    return figure


def _mark_best_base_policy(axes: Axes, level: float) -> None:
    if math.isfinite(level):
        axes.axhline(level, color=BASE_COLOUR, linestyle="--", label="best base policy")
