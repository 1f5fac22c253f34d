"""Model files: the CSV layout, and the door to the DRN reader."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from mixopt._arrays import owners
from mixopt.errors import InputError
from mixopt.io.distributions import normalised
from mixopt.io.drn import is_drn, parse_drn
from mixopt.io.labels import in_order, texts
from mixopt.io.listing import Listing
from mixopt.io.table import Table, write_table
from mixopt.io.text import PathLike, read_text
from mixopt.model.checks import check_discount
from mixopt.model.mdp import MDP

_COLUMNS = ("state", "action", "next_state", "probability")


def read_mdp(
    path: PathLike,
    *,
    discount: float | None,
    initial: ArrayLike | Hashable | None = None,
    reward_model: str | None = None,
    maximise: bool | None = None,
    encoding: str | None = None,
) -> MDP:
    """Read a model from CSV or from Storm's DRN format, told apart by content.

    Args:
        path: The file.
        discount: γ, or None for long-run average cost.
        initial: A state's label, or probabilities in the order of the model's `states`. By default
            uniform, over the states marked `init` in a DRN file.
        reward_model: Which of a DRN file's reward models to use, if it has several.
        maximise: Whether a DRN file's numbers are rewards. By default they are costs, unless the
            reward model's name contains "reward".
        encoding: For text in a legacy code page other than Windows-1252.
    """
    check_discount(discount)
    text = read_text(path, encoding=encoding)
    if is_drn(text):
        listing = parse_drn(text, str(path), reward_model, maximise)
    elif reward_model is not None or maximise is not None:
        raise InputError(
            f"{path} is a table, whose column name says cost or reward. "
            "A reward model and its direction can only be chosen for a DRN file."
        )
    else:
        listing = _listing(Table.parse(text, str(path), _COLUMNS))
    return listing.to_mdp(str(path), discount, initial)


def _listing(table: Table) -> Listing:
    costs, in_rewards = table.costs()
    (starts, start_codes), (ends, end_codes) = table.labels("state"), table.labels("next_state")
    names, name_codes = table.labels("action")
    states, actions = in_order(starts), in_order(names)
    state_at = {state: position for position, state in enumerate(states)}
    action_at = {action: position for position, action in enumerate(actions)}
    sources = np.array([state_at[state] for state in starts])[start_codes]
    choices = np.array([action_at[action] for action in names])[name_codes]
    targets = np.array([state_at.get(state, -1) for state in ends])[end_codes]
    if (targets < 0).any():
        row = int((targets < 0).argmax())
        raise table.error(
            row,
            f"the next state {ends[end_codes[row]]!r} has no rows of its own. If it is terminal, "
            "add a row in which it leads to itself with probability 1.",
        )
    probabilities = normalised(
        table,
        sources * len(actions) + choices,
        lambda row: f"state {states[sources[row]]!r}, action {actions[choices[row]]!r}",
        (*_COLUMNS, "cost", "reward"),
    )
    return Listing(states, actions, sources, choices, targets, probabilities, costs, in_rewards)


def write_mdp(path: PathLike, mdp: MDP) -> None:
    """Write `mdp` as CSV. The layout has no place for the discount or the initial distribution."""
    states, actions = texts(mdp.states, "state"), texts(mdp.actions, "action")
    rows = mdp._dynamics.transitions
    pairs = owners(rows.indptr)
    sources, choices = np.divmod(mdp._pairs[pairs], len(actions))
    payments = (0.0 - mdp._dynamics.cost if mdp.in_rewards else mdp._dynamics.cost)[pairs]
    entries = zip(sources, choices, rows.indices, rows.data, payments, strict=True)
    write_table(
        path,
        (*_COLUMNS, "reward" if mdp.in_rewards else "cost"),
        ((states[x], actions[a], states[y], float(p), float(c)) for x, a, y, p, c in entries),
    )
