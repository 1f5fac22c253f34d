"""Laying out the states of a model by their numeric features, for the picture of a policy.

One or two features are the *axes*. If the others take few values together, each combination is a
*layer* with a map of its own. Otherwise there is one layer, in which states share cells.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats, Ints, sums_by

# Chosen by eye, for what a figure of the reports' width can show.
_LONGEST_SIDE = 500
_MOST_LAYERS = 3
_MOST_FEATURES = 12  # among which the best two are sought


class GridAxis(NamedTuple):
    """A numeric feature of the states."""

    name: str
    values: Floats  # its distinct values, ascending
    coordinates: Ints  # each state's position among them


class StateGrid(NamedTuple):
    """The cell of each state.

    Attributes:
        axes: The horizontal and perhaps the vertical feature. It is empty if there is no grid.
        other_features: The names of the features that are not axes.
        layers: Each state's layer, or 0 if there is only one.
        layer_names: What the other features are in each layer, or "" if there is only one.
    """

    axes: Sequence[GridAxis] = ()
    other_features: Sequence[str] = ()
    layers: Ints | int = 0
    layer_names: Sequence[str] = ("",)

    @property
    def shares_cells(self) -> bool:
        """Whether some cell of a map holds several states."""
        return bool(self.cell_sums(np.ones(len(self.axes[0].coordinates))).max() > 1)

    def cell_sums(self, over_states: Floats) -> Floats:
        """(layers, rows, columns): the sum of a vector over the states of each cell of the maps."""
        horizontal, vertical = self.axes
        shape = (len(self.layer_names), len(vertical.values), len(horizontal.values))
        cells = (self.layers * shape[1] + vertical.coordinates) * shape[2] + horizontal.coordinates
        return sums_by(cells, over_states, int(np.prod(shape))).reshape(shape)


def state_grid(features: Mapping[str, Floats], gains: Floats) -> StateGrid:
    """Choose the axes and the layers, from each state's features and its part of a gain."""
    varying = []
    for name, column in features.items():
        values, coordinates = np.unique(column, return_inverse=True)
        if len(values) > 1:
            varying.append(GridAxis(name, values, coordinates))
    candidates = [axis for axis in varying if len(axis.values) <= _LONGEST_SIDE][:_MOST_FEATURES]
    if len(candidates) < 2:
        tells_states_apart = len(candidates) == 1 and len(candidates[0].values) == len(gains)
        return StateGrid(candidates) if tells_states_apart else StateGrid()

    grids = [_layered(pair, varying) for pair in combinations(candidates, 2)]
    exact_grids = [grid for grid in grids if not grid.shares_cells]
    if exact_grids:
        return min(exact_grids, key=lambda grid: len(grid.layer_names))
    # Keep the two features that gather the gains and the losses into the fewest cells.
    return max(grids, key=lambda grid: _concentration(grid, gains))


def _layered(axes: Sequence[GridAxis], varying: Sequence[GridAxis]) -> StateGrid:
    """The grid on these axes, with layers if the other features are needed and allow few."""
    names = [axis.name for axis in axes]
    others = [axis for axis in varying if axis.name not in names]
    flat = StateGrid(axes, [axis.name for axis in others])
    has_many_values = any(len(axis.values) > _MOST_LAYERS for axis in others)
    if not others or has_many_values or not flat.shares_cells:
        return flat
    rows = np.column_stack([axis.values[axis.coordinates] for axis in others])
    distinct_rows, layers = np.unique(rows, axis=0, return_inverse=True)
    if len(distinct_rows) > _MOST_LAYERS:
        return flat
    layer_names = [
        ", ".join(f"{axis.name} = {value:g}" for axis, value in zip(others, row, strict=True))
        for row in distinct_rows
    ]
    return flat._replace(layers=layers.ravel(), layer_names=layer_names)


def _concentration(grid: StateGrid, gains: Floats) -> float:
    """The sum of squares of the gains that the cells' means account for."""
    counts = grid.cell_sums(np.ones(len(gains)))
    return float((grid.cell_sums(gains) ** 2 / np.maximum(counts, 1)).sum())
