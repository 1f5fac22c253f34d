"""Plots of the costs in a solution, a comparison or a frontier."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixopt.analysis.built_in import BASELINE, UNRESTRICTED
from mixopt.analysis.comparison import Comparison
from mixopt.analysis.frontier import Frontier
from mixopt.core.status import Status
from mixopt.problems.evidence import Interval
from mixopt.problems.solution import Solution
from mixopt.report.figures import (
    ACCENT_COLOUR,
    BASE_COLOUR,
    NEW_COLOUR,
    add_legend,
    new_plot,
    safe_label,
    sign_and_unit,
)
from mixopt.report.wording import per
from mixopt.report.wording.costs import best_few, percentage


def plot_costs(solution: Solution[Any]) -> Figure:
    """Plot the cost of the new policy beside those of the base policies, or of the best few.

    Args:
        solution: A `Solution` from any solver.

    Returns:
        A figure with a point for each policy, and its confidence interval if it is an estimate.

    Examples:
        >>> solution = mixopt.solve_switching(mixopt.instances.stock())
        >>> mixopt.report.plot_costs(solution).axes[0].get_xlabel()
        'cost per step'
    """
    base_costs = solution.base_costs
    names = best_few(base_costs)
    costs = [*(base_costs[name] for name in names), solution.cost]
    half_widths = [math.inf] * len(costs)
    if solution.evidence:
        intervals = [solution.evidence.base_costs[name] for name in names]
        intervals.append(solution.evidence.cost)
        half_widths = [interval.high - interval.mean for interval in intervals]

    sign, cost_label = sign_and_unit(solution)
    figure, axes = new_plot(cost_label, "", height=1.1 + 0.36 * len(costs))
    for row, (cost, half_width) in enumerate(zip(costs, half_widths, strict=True)):
        if not math.isfinite(cost):
            _mark_infinite(axes, row, solution)
            continue
        value = sign * cost
        colour = BASE_COLOUR if row < len(names) else NEW_COLOUR
        error_bar = half_width if half_width < math.inf else None
        axes.errorbar(value, row, xerr=error_bar, fmt="o", color=colour)
        _write_above(axes, value, row, f"{value:.5g}")
    _label_rows(axes, [*names, "new policy"], margin=0.1)
    return figure


def plot_comparison(table: Comparison) -> Figure:
    """Plot the cost of each class of policies.

    Args:
        table: The best policy of each class, from `compare`.

    Returns:
        A figure with a point for each class, which is filled if it is proved the best of its class.
        A line from it shows how much room its lower bound leaves for a better policy. On a
        simulator the line is the confidence interval, and a point is filled if it is an
        improvement. On a model estimated from data it shows the claimed and the held-out gains.

    Examples:
        >>> figure = mixopt.report.plot_comparison(mixopt.compare(mixopt.instances.stock()))
        >>> figure.axes[0].get_yticklabels()[0].get_text()
        'base'
    """
    if table.held_out is not None:
        return _plot_held_out(table, table.held_out)
    sample = next(iter(table.values()))
    sign, cost_label = sign_and_unit(sample)
    figure, axes = new_plot(cost_label, "", height=1.1 + 0.42 * len(table))
    bound_on_all = getattr(table.get(UNRESTRICTED), "lower_bound", -math.inf)
    for row, (key, solution) in enumerate(table.items()):
        if not math.isfinite(solution.cost):
            _mark_infinite(axes, row, solution)
            continue
        value = sign * solution.cost
        colour = BASE_COLOUR if key in (BASELINE, UNRESTRICTED) else NEW_COLOUR
        low, high, is_shown = _extent(solution, bound_on_all)
        fill = colour if is_shown else "white"
        axes.plot([sign * low, sign * high], [row, row], color=colour, alpha=0.35, linewidth=3)
        axes.plot(value, row, "o", color=colour, markerfacecolor=fill)
        share = table.relative_gain(key)
        share_text = f" ({percentage(share)} better)" if share > 0 else ""
        _write_above(axes, value, row, f"{value:.5g}{share_text}")
    _label_rows(axes, list(table), margin=0.2)
    return figure


def _plot_held_out(table: Comparison, held_out: Mapping[str, Interval]) -> Figure:
    """Each class's claimed gain, and its held-out gain with the interval."""
    keys = [key for key in table if key != BASELINE]
    figure, axes = new_plot(f"gain {per(table[BASELINE])}", "", height=1.3 + 0.42 * len(keys))
    rows = np.arange(len(keys))
    means = np.array([held_out[key].mean for key in keys])
    half_widths = np.array([held_out[key].high for key in keys]) - means
    half_widths[~np.isfinite(half_widths)] = np.nan
    claimed = [table.gain(key) for key in keys]
    axes.axvline(0, color=BASE_COLOUR)
    axes.plot(claimed, rows - 0.15, "x", color=ACCENT_COLOUR, label="claimed")
    axes.errorbar(means, rows + 0.1, xerr=half_widths, fmt="o", color=NEW_COLOUR, label="held out")
    labels = [f"{key} (recommended)" if key == table.recommended else key for key in keys]
    _label_rows(axes, labels, margin=0.05)
    add_legend(axes)
    return figure


def _extent(solution: Solution[Any], bound_on_all: float) -> tuple[float, float, bool]:
    """The ends of a class's line, and whether its claim is shown: its proof, or its improvement."""
    evidence = solution.evidence
    if evidence is not None:
        return evidence.cost.low, evidence.cost.high, evidence.verdict == "improved"
    bound = max(getattr(solution, "lower_bound", solution.cost), bound_on_all)
    return bound, solution.cost, solution.status == Status.OPTIMAL


def plot_frontier(frontier: Frontier) -> Figure:
    """Plot the cost against the limit on a second cost.

    Args:
        frontier: The best policy at each limit, from `frontier`.

    Returns:
        A figure with a curve for the policies found and one for the best of all policies. A cross
        on the axis marks a limit at which none was found.

    Examples:
        >>> idling = lambda jobs, speed: 1 - speed
        >>> curve = mixopt.frontier(mixopt.instances.single_queue(), idling, [0.48], name="idling")
        >>> mixopt.report.plot_frontier(curve).axes[0].get_xlabel()
        'limit on idling, per step'
    """
    sign, cost_label = sign_and_unit(frontier)
    limit_label = "limit" if frontier.name == "limit" else f"limit on {safe_label(frontier.name)}"
    figure, axes = new_plot(f"{limit_label}, {per(frontier)}", cost_label)

    order = np.argsort(frontier.limits)
    limits = frontier.limits[order]
    costs = frontier.costs[order]
    axes.plot(limits, sign * costs, "o-", color=NEW_COLOUR, label="from your policies")
    axes.plot(limits, sign * frontier.floors[order], ".--", color=BASE_COLOUR, label="any policy")
    unmet_limits = limits[np.isinf(costs)]
    if len(unmet_limits):
        axes.plot(
            unmet_limits,
            np.zeros(len(unmet_limits)),
            "x",
            label="none found",
            color=ACCENT_COLOUR,
            transform=axes.get_xaxis_transform(),
            clip_on=False,
        )
    add_legend(axes)
    return figure


def _label_rows(axes: Axes, labels: Sequence[str], margin: float) -> None:
    """Name the rows from the top down, and leave a share `margin` free at each side."""
    axes.set_yticks(range(len(labels)), [safe_label(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.8)
    axes.margins(x=margin)


def _write_above(axes: Axes, value: float, row: int, text: str) -> None:
    axes.annotate(text, (value, row), (0, 6), textcoords="offset points", ha="center")


def _mark_infinite(axes: Axes, row: int, solution: Solution[Any]) -> None:
    """Say in the row of a policy why its cost is not finite, under the solution's criterion."""
    reason = "unstable" if solution.criterion.is_per_step else "never ends"
    across_axes = axes.get_yaxis_transform()
    axes.text(
        0.5, row, reason, transform=across_axes, color=ACCENT_COLOUR, ha="center", va="center"
    )
