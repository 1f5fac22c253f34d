"""The colours that stand for actions in the picture of a policy, and their key."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mixopt._arrays import Floats
from mixopt.report.figures import safe_label

# Chosen by eye, for a figure of the reports' width.
_PROBABILITY_LEVELS = 100  # the pixels in a strip's column
_PALETTE = ("#4477aa", "#ee9944", "#228833", "#cc4466", "#66ccee", "#aa3377", "#ccbb44", "#555555")
_OTHER_ACTIONS_COLOUR = "0.8"
_CHARACTERS_IN_A_ROW = 76  # of the legend
_CHARACTERS_FOR_A_PATCH = 9
_MOST_COLUMNS = 4


class ActionColours:
    """A colour for each action that the `policies` take, which are (states, actions) arrays.

    `labels` has each action's label. Many numeric actions lie on a continuous scale. Otherwise the
    commonest get a colour each.
    """

    def __init__(self, labels: Any, policies: Sequence[Floats]) -> None:
        total_probability = np.vstack(policies).sum(axis=0)
        used = np.flatnonzero(total_probability)
        self._rgb = np.tile(to_rgb(_OTHER_ACTIONS_COLOUR), (len(total_probability), 1))
        self._scale: ScalarMappable | None = None
        self._legend_entries: list[Patch] = []

        self._field_names: tuple[str, ...] = getattr(labels[used[0]], "_fields", ())
        if len(used) > len(_PALETTE) and all(isinstance(labels[action], Real) for action in used):
            values = np.array([labels[action] for action in used], dtype=float)
            self._scale = ScalarMappable(Normalize(values.min(), values.max()), "viridis")
            self._rgb[used] = self._scale.to_rgba(values)[:, :3]
            return
        commonest_first = used[np.argsort(-total_probability[used], kind="stable")]
        for action, colour in zip(
            np.sort(commonest_first[: len(_PALETTE)]), _PALETTE, strict=False
        ):
            self._rgb[action] = to_rgb(colour)
            label = labels[action]
            if getattr(label, "_fields", None) == self._field_names:
                label = tuple(label)  # the legend's title names the fields
            text = safe_label(str(label), _CHARACTERS_IN_A_ROW - _CHARACTERS_FOR_A_PATCH - 1)
            self._legend_entries.append(Patch(color=colour, label=text))
        if len(used) > len(_PALETTE):
            self._legend_entries.append(Patch(color=_OTHER_ACTIONS_COLOUR, label="others"))

    def blended(self, policy: Floats) -> Floats:
        """Shape (states, 3): each state's colours, averaged by their probabilities."""
        return np.clip(policy @ self._rgb, 0, 1)

    def stacked(self, policy: Floats) -> Floats:
        """Shape (levels, states, 3): a column for each state, shared out by probability."""
        levels = (np.arange(_PROBABILITY_LEVELS) + 0.5) / _PROBABILITY_LEVELS
        actions_by_level = np.array([row.cumsum().searchsorted(levels) for row in policy])
        return self._rgb[actions_by_level.T]

    def add_key(self, figure: Figure, panels: Any) -> None:
        """Put a colour bar or a legend below the panels, in as many columns as fit."""
        if self._scale:
            figure.colorbar(self._scale, ax=panels, label="action", location="bottom", shrink=0.6)
            return
        longest = max(len(str(entry.get_label())) for entry in self._legend_entries)
        fitting = _CHARACTERS_IN_A_ROW // (longest + _CHARACTERS_FOR_A_PATCH)
        fields = ", ".join(map(safe_label, self._field_names))
        figure.legend(
            handles=self._legend_entries,
            title=f"action ({fields})" if fields else "action",
            loc="outside lower center",
            ncols=min(max(fitting, 1), _MOST_COLUMNS),
            frameon=False,
        )
