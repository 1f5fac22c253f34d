"""The layout of a model as a table, with a row for each transition.

    state,action,next_state,probability,cost

`reward` may take the place of `cost`. An optional column `terminated`, or `done`, marks the
transitions after which nothing more is paid. A column `time_to_next_decision` makes the model
semi-Markov. With `rate` in place of `probability` it is in continuous time; see rate_table.py.
With `count` it is estimated; see count_table.py.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Bools, Floats, Ints, segment_numbers
from mixopt.inputs.estimated_parts import ObservedRows
from mixopt.inputs.labels import suggest_label
from mixopt.inputs.listing import Listing
from mixopt.inputs.semi_markov import check_durations
from mixopt.inputs.tuples import with_tuples
from mixopt.io.count_table import count_rows, counted_rows
from mixopt.io.output import write_table
from mixopt.io.packing import PathLike
from mixopt.io.rate_table import RATE_COLUMNS, rate_rows, with_rates
from mixopt.io.tables.comments import without_comments
from mixopt.io.tables.distributions import checked_probabilities
from mixopt.io.tables.labels import label_cells, numbers_first
from mixopt.io.tables.origin import Origin
from mixopt.io.tables.table import HeaderError, Table
from mixopt.problems.mdp import MDP

_TRANSITION_COLUMNS = ("state", "action", "next_state")
_DURATION_COLUMN = "time_to_next_decision"
_KNOWN_COLUMNS = (*_TRANSITION_COLUMNS, "cost", "reward", "terminated", "done")


class _Numbering(NamedTuple):
    """The model's states, or its actions.

    Attributes:
        labels: The labels in the model's order.
        positions: From a label as `Table.labels` gives it to its position among those.
        by_row: That position for each row of the table.
    """

    labels: list[Hashable]
    positions: dict[Hashable, int]
    by_row: Ints


def find_model_table(origin: Origin) -> Table:
    """The one table, or sheet, that has a model's columns."""
    errors = []
    for weight in ("probability", "count", "rate"):
        try:
            return Table.read(origin, (*_TRANSITION_COLUMNS, weight))
        except HeaderError as error:
            errors.append(error)
    raise errors[0]


def table_listing(table: Table, other_costs: Sequence[str]) -> Listing | ObservedRows:
    """The checked transitions of a table. `other_costs` are headings of further cost columns."""
    table = without_comments(table)
    other_columns = {heading: table.column_name(heading) for heading in other_costs}
    other_values = {heading: table.numbers(name) for heading, name in other_columns.items()}
    states = _number_labels(table, "state")
    next_labels, next_codes = table.labels("next_state")
    actions = _number_labels(table, "action")
    ends = _ending_rows(table)

    targets = np.array([states.positions.get(label, -1) for label in next_labels])[next_codes]
    leads_nowhere = (targets < 0) & ~ends
    if leads_nowhere.any():
        row = int(leads_nowhere.argmax())
        raise table.error(
            row, _unknown_next_state(next_labels[next_codes[row]], states.labels, table)
        )

    zeros = np.zeros(len(targets))
    listing = Listing(
        states.labels,
        actions.labels,
        states.by_row,
        actions.by_row,
        targets,
        probabilities=zeros,
        costs=zeros,
        in_rewards=False,
        ends=ends,
        other_costs=other_values,
    )
    used_columns = {*_KNOWN_COLUMNS, *other_columns.values()}
    if "done" in table.columns:
        used_columns.add("truncated")
    if "probability" in table.columns:
        listing = _with_probabilities(listing, table, set(other_columns.values()))
        used_columns |= {"probability", _DURATION_COLUMN}
    elif "count" in table.columns:
        table.note_ignored(used_columns | {"count"})
        return counted_rows(listing, table)
    else:
        listing = with_rates(listing, table, set(other_columns.values()))
        used_columns |= set(RATE_COLUMNS)
    table.note_ignored(used_columns)
    table.note_wildcard("state")
    table.note_wildcard("action")
    return listing


def _with_probabilities(listing: Listing, table: Table, other_columns: set[str]) -> Listing:
    """The listing of the table's rows, with their probabilities, costs and any durations."""
    costs, in_rewards = _main_costs(table, other_columns)
    known_columns = (*_KNOWN_COLUMNS, "probability")
    probabilities = checked_probabilities(table, listing.entry_pairs, listing.place, known_columns)
    durations = None
    if _DURATION_COLUMN in table.columns:
        durations = table.numbers(_DURATION_COLUMN)
        check_durations(durations, lambda row: f"{table.source}, {table.place(row)},")
    return replace(
        listing,
        probabilities=probabilities,
        costs=costs,
        in_rewards=in_rewards,
        durations=durations,
        sum_tolerance=math.inf,  # the sums have been checked, with an allowance for few decimals
    )


def _main_costs(table: Table, other_columns: set[str]) -> tuple[Floats, bool]:
    """Each row's cost in the objective, and whether the file gave rewards, which are negated.

    A table may have both a cost and a reward, if one is among the budgets' `other_columns`.
    """
    remaining = {
        name: column for name, column in table.columns.items() if name not in other_columns
    }
    if "cost" in remaining or "reward" in remaining:
        return replace(table, columns=remaining).costs()
    return table.costs()


def _number_labels(table: Table, column_name: str) -> _Numbering:
    read_labels, codes = table.labels(column_name)
    typed_labels = table.typed_labels(column_name, read_labels, with_tuples)
    ordered_labels = numbers_first(typed_labels)
    position_of = {label: position for position, label in enumerate(ordered_labels)}
    positions = [position_of[label] for label in typed_labels]
    positions_by_read_label = dict(zip(read_labels, positions, strict=True))
    return _Numbering(ordered_labels, positions_by_read_label, np.array(positions)[codes])


def _ending_rows(table: Table) -> Bools:
    """The transitions after which nothing more is paid."""
    if "terminated" in table.columns:
        return table.flags("terminated")
    # `done` is also true where a time limit cut an episode short, which is no part of a model.
    return table.flags("done") & ~table.flags("truncated")


def _unknown_next_state(label: Hashable, states: Sequence[Hashable], table: Table) -> str:
    remedy = " If it is terminal, add a row in which it leads to itself with probability 1."
    if "probability" not in table.columns and "count" in table.columns:
        remedy = " Mark the row in a column terminated, or give that state a row with the count 0."
    advice = suggest_label(label, states) or remedy
    return f"the next state {label!r} has no rows of its own.{advice}"


def write_model_table(path: PathLike, mdp: MDP) -> None:
    """Write the transitions, each with its pair's expected cost; or an estimated model's counts."""
    state_cells = label_cells(mdp.states, "state")
    action_cells = label_cells(mdp.actions, "action")
    model = mdp.given_dynamics
    heading = "cost"
    payments = model.cost
    if mdp.in_rewards:
        heading = "reward"
        payments = 0.0 - payments  # a plain minus would write a zero as -0.0

    transitions = model.transitions
    pairs = segment_numbers(transitions.indptr)
    targets = transitions.indices
    observations = mdp.layout.observations
    if observations is not None:
        pairs, targets, numbers = count_rows(observations, heading)
    elif mdp.uniformisation_rate is not None:
        pairs, targets, rates = rate_rows(model, mdp.uniformisation_rate)
        numbers = {"rate": rates, f"{heading}_rate": payments[pairs]}
    else:
        numbers = {"probability": transitions.data, heading: payments[pairs]}
    durations = mdp.layout.timing.durations
    if durations is not None:
        numbers[_DURATION_COLUMN] = durations[pairs]

    states, actions = np.divmod(mdp.layout.pairs[pairs], len(action_cells))
    entries = zip(states, actions, targets, *numbers.values(), strict=True)
    rows = (
        (
            state_cells[state],
            action_cells[action],
            state_cells[target],
            *(figure.item() for figure in figures),
        )
        for state, action, target, *figures in entries
    )
    write_table(path, (*_TRANSITION_COLUMNS, *numbers), rows)
