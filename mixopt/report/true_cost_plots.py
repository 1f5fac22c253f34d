"""The true cost J(π_θ) beside its surrogate L(θ), over the ball of two or three base policies."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from scipy.linalg import null_space

from mixopt._arrays import Floats
from mixopt.analysis.results import DualGlobalSolution
from mixopt.core.dual_space import radius_in_plane
from mixopt.dual.exact.solve import solve_dual
from mixopt.dual.parameters import stochastic_penalty
from mixopt.errors import InputError
from mixopt.inputs.checks import check_count
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require
from mixopt.report.figures import (
    ACCENT_COLOUR,
    BASE_COLOUR,
    NEW_COLOUR,
    new_figure,
    sign_and_unit,
)
from mixopt.report.search_plots import cost_or_nan

_COLOUR_LEVELS = 12
_POINTS_ON_A_LINE = 201
_POINTS_IN_A_DISC = 1000


class _Mark(NamedTuple):
    """A θ that both panels show."""

    label: str
    theta: Floats
    marker: str
    colour: str


def plot_true_cost(
    problem: MixtureProblem,
    best: DualGlobalSolution,
    *,
    penalty: float | None = None,
    points: int | None = None,
) -> Figure:
    """Plot the true cost of π_θ beside the surrogate L(θ), and mark the minimiser of each.

    Args:
        problem: A model with two or three base policies.
        best: Its result from `solve_dual_global`, whose radius gives the range of θ.
        penalty: The finite H in L; by default that of `solve_subgradient`.
        points: About how many policies to evaluate; by default 201 on a line and 1,000 in a disc.

    Returns:
        A figure with two panels: curves over θ₁, or for three base policies maps over θ₁ and θ₂.
        Each colour of a map covers an equal share of the points.

    Raises:
        InputError: There are not two or three base policies, one may never end, or the radius or
            the penalty is not finite.

    Examples:
        >>> queue = mixopt.instances.single_queue()
        >>> best = mixopt.solve_dual_global(queue, radius=3)
        >>> mixopt.report.plot_true_cost(queue, best, points=5).axes[1].get_title()
        'surrogate L, at H = 3.18e+03'
    """
    require(problem, Need.MODEL, "plot_true_cost")
    policy_count = len(problem.names)
    if policy_count not in (2, 3):
        raise InputError(f"plot_true_cost needs 2 or 3 base policies, found {policy_count}.")
    if not isinstance(best, DualGlobalSolution) or best.radius is None:
        raise InputError(f"best must be a result of solve_dual_global, found {best!r}.")
    penalty = stochastic_penalty(problem) if penalty is None else penalty
    reach = radius_in_plane(best.radius, policy_count)
    if not (0 < reach < math.inf and penalty < math.inf):
        raise InputError("plot_true_cost needs a finite penalty, and a finite radius above 1/√m.")
    marks = [
        _Mark(
            "least L",
            solve_dual(problem, penalty=penalty, radius=best.radius).theta,
            "o",
            ACCENT_COLOUR,
        ),
        _Mark(
            "least true cost", best.theta if best.weights is None else best.weights, "*", "crimson"
        ),
    ]
    sign, cost_label = sign_and_unit(problem.mdp)

    def both_costs(theta: Floats) -> tuple[float, float]:
        true_cost = cost_or_nan(problem, problem.dual_policy(theta))
        return sign * true_cost, sign * problem.space.objective(theta, penalty)

    default_points = _POINTS_ON_A_LINE if policy_count == 2 else _POINTS_IN_A_DISC
    points = check_count(default_points if points is None else points, "points", 2)
    thetas = _line(reach, points) if policy_count == 2 else _disc(reach, points)
    costs = np.apply_along_axis(both_costs, -1, thetas)
    marked_costs = np.array([both_costs(mark.theta) for mark in marks])

    figure = new_figure(3.7)
    titles = ("true cost of π_θ", f"surrogate L, at H = {penalty:.3g}")
    for panel, axes in enumerate(figure.subplots(1, 2)):
        axes.set(title=titles[panel], xlabel="θ₁", ylabel=cost_label if policy_count == 2 else "θ₂")
        if policy_count == 2:
            axes.plot(thetas[:, 0], costs[:, panel], color=NEW_COLOUR)
            base_places = np.column_stack([[1, 0], sign * problem.base_costs])
        else:
            _draw_map(axes, thetas, costs[..., panel], cost_label, sign)
            base_places = np.eye(3)[:, :2]
        axes.plot(*base_places.T, "s", color=BASE_COLOUR, markersize=4, label="base policies")
        for mark, cost in zip(marks, marked_costs[:, panel], strict=True):
            height = cost if policy_count == 2 else mark.theta[1]
            style = {"color": mark.colour, "markeredgecolor": "white", "markersize": 11}
            axes.plot(mark.theta[0], height, mark.marker, label=mark.label, clip_on=False, **style)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def _distances(reach: float, fractions: Floats) -> Floats:
    """Distances from the ball's centre, closer together near it, where π_θ changes fastest."""
    return np.sinh(fractions * np.arcsinh(reach))


def _line(reach: float, points: int) -> Floats:
    """(points, 2): θ from one end of the ball to the other."""
    shifts = _distances(reach, np.linspace(-1, 1, points)) / math.sqrt(2)
    return 0.5 + shifts[:, None] * [1, -1]


def _disc(reach: float, points: int) -> Floats:
    """(rings, angles, 3): θ on a polar grid."""
    ring_count = max(round(math.sqrt(points / 4)), 2)
    angles = np.linspace(0, 2 * np.pi, 4 * ring_count + 1)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ null_space(np.ones((1, 3))).T
    return 1 / 3 + _distances(reach, np.linspace(0, 1, ring_count))[:, None, None] * directions


def _draw_map(axes: Axes, thetas: Floats, costs: Floats, label: str, sign: int) -> None:
    """Colour the disc by `costs`, with the best lightest."""
    levels = np.unique(np.nanquantile(costs, np.linspace(0, 1, _COLOUR_LEVELS + 1)))
    if not levels[-1] > levels[0]:
        return
    colours = "Blues" if sign > 0 else "Blues_r"
    norm = BoundaryNorm(levels, ncolors=256)
    filled = axes.contourf(thetas[..., 0], thetas[..., 1], costs, levels, cmap=colours, norm=norm)
    axes.figure.colorbar(filled, ax=axes, label=label, format="%.4g")
