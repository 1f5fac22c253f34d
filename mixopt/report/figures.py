"""What all plots share: figures that need no display, labels and colours."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixopt._warnings import ignoring_warnings
from mixopt.report.wording import unit

BASE_COLOUR = "#8a94a3"  # grey, for what a result is measured against
NEW_COLOUR = "#0b6bcb"  # blue, for the result
ACCENT_COLOUR = "#d9730d"  # orange, for theory and for what is missing

# Chosen by eye, for a page 50 rem wide.
_WIDTH_INCHES = 7.2
_LONGEST_LABEL = 28  # characters
_MOST_LEVEL_CHARACTERS = 50  # if the tick labels have more in all, they are slanted


class _ShowableFigure(Figure):
    """A figure that stays out of pyplot's global state until someone asks to see it."""

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
            canvas.figure = self
            self.set_canvas(canvas)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        """The figure for a notebook, which would otherwise show it only once pyplot is in use."""
        png = io.BytesIO()
        with ignoring_warnings(message="Glyph .* missing"):
            self.savefig(png, format="png")
        return png.getvalue()


def new_figure(height: float) -> Figure:
    """Make an empty figure as wide as those of the reports.

    Args:
        height: In inches.

    Returns:
        A matplotlib figure that pyplot does not know of, but whose `show` works.

    Examples:
        >>> mixopt.report.new_figure(3).get_size_inches()
        array([7.2, 3. ])
    """
    return _ShowableFigure(figsize=(_WIDTH_INCHES, height), layout="constrained")


def new_plot(x_label: str, y_label: str, height: float = 3.4) -> tuple[Figure, Axes]:
    """A figure with one pair of labelled axes, in the reports' style."""
    figure = new_figure(height)
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return figure, axes


def add_legend(axes: Axes) -> None:
    """Put a legend beside the axes, if anything in them has a label."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.figure.legend(loc="outside right upper", frameon=False)


def sign_and_unit(result: Any) -> tuple[int, str]:
    """The factor that turns costs into what the user gave, costs or rewards, and its axis label."""
    sign = -1 if result.in_rewards else 1
    return sign, unit(result)


def label_states(axes: Axes, positions: Iterable[int], states: Sequence[Any], title: str) -> None:
    """Label the x axis with states. Named tuples give their fields once, in its title."""
    bare_states = [tuple(state) if isinstance(state, tuple) else state for state in states]
    labels = [safe_label(str(state)) for state in bare_states]
    style: dict[str, Any] = {"fontsize": "small"}
    if sum(map(len, labels)) > _MOST_LEVEL_CHARACTERS:
        style |= {"rotation": 35, "ha": "right"}
    axes.set_xticks(list(positions), labels, **style)

    field_names = getattr(states[0], "_fields", ())
    if field_names:
        title += f" ({safe_label(', '.join(field_names))})"
    axes.set_xlabel(title)


def safe_label(label: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's label, shortened, in a form that matplotlib shows as it is."""
    text = "".join(character for character in label if character.isprintable())
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    if text.startswith("_"):  # a legend would hide it
        text = " " + text
    return text.replace("$", r"\$")  # $…$ would be read as mathematics
