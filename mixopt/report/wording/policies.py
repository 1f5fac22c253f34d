"""What a policy does in each state, and how that differs from the best base policy, as text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mixopt.chains.criterion import criterion_of
from mixopt.problems.results import relative_gain
from mixopt.report.wording.costs import cost_word, per, percentage
from mixopt.report.wording.layout import MOST_LINES, Fact, Rows

_MOST_ACTIONS = 3  # so that a randomised choice fits in a cell


def choice_text(probabilities: Mapping[Any, float]) -> str:
    """The action of an {action: probability} mapping, or its likeliest ones with percentages."""
    actions = sorted(probabilities, key=lambda action: -probabilities[action])
    if len(actions) == 1:
        return str(actions[0])
    parts = [f"{action} ({100 * probabilities[action]:.3g}%)" for action in actions[:_MOST_ACTIONS]]
    if len(actions) > _MOST_ACTIONS:
        parts.append("…")
    return ", ".join(parts)


def policy_rows(states: Sequence[Any], act: Callable[[Any], Mapping[Any, float]]) -> list[Fact]:
    """A table of the first states, and the choice that `act` gives in each."""
    rows = [("state", "action")]
    rows += [(str(state), choice_text(act(state))) for state in states[:MOST_LINES]]
    if len(states) > MOST_LINES:
        rows.append((f"and {len(states) - MOST_LINES:,} more", ""))
    return rows


def change_rows(
    explanation: Any, changes: Iterable[tuple[str, Any]], sums: Iterable[tuple[str, float, float]]
) -> Rows:
    """The table of an `Explanation`, which ends with the whole gain.

    `changes` has the text of a state with its `Change`. `sums` has a heading, the visits and the
    gain for each group of the other states.
    """
    is_per_step = criterion_of(explanation.discount).is_per_step

    def gain_cells(gain: float) -> tuple[str, str]:
        return f"{gain:.4g}", percentage(relative_gain(gain, explanation.base_cost))

    def figures(visits: float, gain: float) -> tuple[str, ...]:
        return f"{100 * visits:.3g}%" if is_per_step else f"{visits:.3g}", *gain_cells(gain)

    gain_headings = (f"gain {per(explanation)}", f"of {cost_word(explanation)}")
    rows: Rows = [("state", "before", "after", "visits", *gain_headings)]
    for state, change in changes:
        choices = (choice_text(change.before), choice_text(change.after))
        rows.append((state, *choices, *figures(change.visits, change.gain)))
    for heading, visits, gain in sums:
        rows.append((heading, "", "", *figures(visits, gain)))
    rows.append(("in all", "", "", "", *gain_cells(explanation.gain)))
    return rows
