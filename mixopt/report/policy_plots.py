"""A picture of a policy beside the best base policy, with each state's part of the gain.

The *gain* is the fall in cost from that base policy to the new one. With one numeric feature a
policy is a *strip*, with a column for each state that its actions share by probability. With more
it is a *map* over two of them, with a colour in each cell; state_grids.py chooses those. Without
features, it is a strip of the states that matter most.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mixopt._arrays import Floats, Ints
from mixopt.analysis.explanation import Explanation, explain
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.policies import decision_vector
from mixopt.report.action_colours import ActionColours
from mixopt.report.figures import NEW_COLOUR, label_states, new_figure, safe_label
from mixopt.report.state_grids import GridAxis, StateGrid, state_grid
from mixopt.report.wording import per

# Chosen by eye, for what a figure of the reports' width can show.
_MOST_LISTED_STATES = 20
_LOSS_COLOUR = "#c0392b"
# This share of the visits is spread over all states, so that unvisited ones get a colour too.
_EXTRA_VISITS = 1e-9


def plot_policy(problem: MixtureProblem, solution: Any) -> Figure:
    """Draw the best base policy and the new one, and what each state gains.

    Args:
        problem: The model and base policies.
        solution: A `Solution`, or any policy.

    Returns:
        A figure of three panels: before, after and gain. States with one numeric feature make a
        strip, and with two a map. With more, there is a row of maps for each value of the others if
        those are few, or else one row that averages over them. Without features it shows the
        changed states that are visited most.

    Raises:
        InputError: If the problem has no model, or the policy does not fit it.
        SolverError: If either policy may never end.

    Examples:
        >>> problem = mixopt.instances.stock()
        >>> figure = mixopt.report.plot_policy(problem, mixopt.solve_switching(problem))
        >>> figure.axes[2].get_xlabel()
        'stock'
    """
    return plot_explained(problem, solution, explain(problem, solution))


def plot_explained(problem: MixtureProblem, solution: Any, explanation: Explanation) -> Figure:
    """`plot_policy`, for a caller that has the solution's explanation already."""
    layout = problem.mdp.layout
    state_labels, action_labels = (axis.names for axis in layout.axes)
    state_count = layout.given_state_count  # a terminal state that mixopt added is not drawn
    gains = explanation.gains[:state_count]
    features = {name: column[:state_count] for name, column in problem.feature_table().items()}
    grid = state_grid(features, gains)
    states = _states_to_draw(grid, explanation, state_count)

    old_policy = problem.base_policy(explanation.baseline)
    new_policy = layout.table(decision_vector(problem.mdp, solution))
    policies = [old_policy[states], new_policy[states]]
    colours = ActionColours(action_labels, policies)
    titles = (f"before: {safe_label(explanation.baseline)}", "after", f"gain {per(explanation)}")

    if len(grid.axes) == 2:
        figure = new_figure(1.5 + 1.9 * len(grid.layer_names))
        rows = figure.subplots(len(grid.layer_names), 3, sharex=True, sharey=True, squeeze=False)
        visits = explanation.visits[:state_count]
        _draw_maps(rows, [colours.blended(policy) for policy in policies], visits, gains, grid)
        titled_panels = rows[0]
        colours.add_key(figure, rows[:, :2])
    else:
        figure = new_figure(4.2)
        titled_panels = figure.subplots(3, 1, sharex=True)
        _draw_strips(titled_panels, [colours.stacked(policy) for policy in policies], gains[states])
        if grid.axes:
            _label_grid_axis(titled_panels[2].xaxis, grid.axes[0])
        else:
            is_complete = len(states) == state_count
            title = "state" if is_complete else "the most visited states, changed ones first"
            labels = [state_labels[state] for state in states]
            label_states(titled_panels[2], range(len(states)), labels, title)
        colours.add_key(figure, titled_panels[:2])
    for panel, title in zip(titled_panels, titles, strict=True):
        panel.set_title(title, fontsize=10, loc="left")
    return figure


def _states_to_draw(grid: StateGrid, explanation: Explanation, state_count: int) -> Ints:
    """The indices of the states to draw, in order.

    These are all of them if there is a grid or they are few. Otherwise they are the most visited,
    and those with a gain or loss come first.
    """
    if len(grid.axes) == 1:
        return np.argsort(grid.axes[0].coordinates)
    if grid.axes or state_count <= _MOST_LISTED_STATES:
        return np.arange(state_count)
    gains_nothing = explanation.gains[:state_count] == 0
    visits = explanation.visits[:state_count]
    return np.lexsort((-visits, gains_nothing))[:_MOST_LISTED_STATES]


def _draw_strips(panels: Sequence[Axes], images: Sequence[Floats], gains: Floats) -> None:
    """The two policies as strips, above a bar for each state's gain."""
    *policy_panels, gain_panel = panels
    extent = (-0.5, len(gains) - 0.5, 0, 1)
    for panel, image in zip(policy_panels, images, strict=True):
        panel.imshow(image, aspect="auto", origin="lower", extent=extent, interpolation="nearest")
        panel.set(yticks=[0, 1], ylabel="chance")
    gain_panel.bar(range(len(gains)), gains, color=np.where(gains >= 0, NEW_COLOUR, _LOSS_COLOUR))
    gain_panel.axhline(0, color="black", linewidth=0.5)


def _draw_maps(
    rows: Any, policy_colours: Sequence[Floats], visits: Floats, gains: Floats, grid: StateGrid
) -> None:
    """Draw the two policies and the gains as three maps, in a row of panels for each layer.

    Each of `policy_colours` has a row of RGB for each state. Where states share a cell, their
    colours are averaged by their `visits`, and their gains are added up.
    """
    horizontal, vertical = grid.axes
    weights = visits + _EXTRA_VISITS * (visits.sum() or 1.0) / len(visits)
    cell_weights = grid.cell_sums(weights)
    has_states = (cell_weights > 0)[..., None]
    images = []
    for colours in policy_colours:
        sums = np.stack([grid.cell_sums(weights * channel) for channel in colours.T], axis=-1)
        means = np.divide(sums, cell_weights[..., None], out=np.ones_like(sums), where=has_states)
        images.append(means.clip(0, 1))

    cell_gains = grid.cell_sums(gains)
    largest_gain = np.abs(cell_gains).max() or 1.0
    gain_scale = ScalarMappable(Normalize(-largest_gain, largest_gain), colormaps["RdBu"])
    gain_colours = np.asarray(gain_scale.cmap(gain_scale.norm(cell_gains)))[..., :3]
    images.append(np.where(has_states, gain_colours, 1.0))

    for layer, (panels, layer_name) in enumerate(zip(rows, grid.layer_names, strict=True)):
        for panel, image in zip(panels, images, strict=True):
            panel.imshow(image[layer], aspect="auto", origin="lower", interpolation="nearest")
        _label_grid_axis(panels[0].yaxis, vertical)
        if layer_name:
            panels[0].set_ylabel(f"{safe_label(layer_name)}\n{safe_label(vertical.name)}")
    for panel in rows[-1]:
        _label_grid_axis(panel.xaxis, horizontal)
    figure = rows[0, 0].figure
    figure.colorbar(gain_scale, ax=rows[:, 2])
    if grid.shares_cells:
        others = safe_label(", ".join(grid.other_features)) or "the states of a cell"
        figure.suptitle(f"Over {others}: actions are averaged by visits, and gains added", size=9)


def _label_grid_axis(axis: Axis, feature: GridAxis) -> None:
    def tick_label(position: float, _: int) -> str:
        is_on_grid = 0 <= position < len(feature.values)
        return f"{feature.values[int(position)]:g}" if is_on_grid else ""

    axis.set_label_text(safe_label(feature.name))
    axis.set_major_locator(MaxNLocator("auto", integer=True))
    axis.set_major_formatter(FuncFormatter(tick_label))
