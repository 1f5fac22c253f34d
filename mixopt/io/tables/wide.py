"""Reshaping a wide policy table, which has a row for each state, into the long layout.

Beside the state, a wide table has either a column of probabilities for each action, or a column of
actions for each policy. The long layout has the columns policy, state, action and probability.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from mixopt.errors import InputError, note
from mixopt.inputs.labels import first_labels
from mixopt.io.tables.cells import as_read_back, label_text, parse_label
from mixopt.io.tables.columns import Column
from mixopt.io.tables.labels import locate_labels, with_pythons_truth_value
from mixopt.io.tables.table import Table
from mixopt.io.tables.typed import TypedColumn


def join_state_fields(table: Table, states: Sequence[Hashable]) -> Table:
    """The table with one column state, in place of a column for each field of the `states`.

    It is unchanged unless the model's states are named tuples, all of whose fields are headings.
    """
    fields = getattr(states[0], "_fields", ())
    header = table.header
    if len(fields) < 2 or not set(fields) <= set(header.cells):
        return table
    field_names = [header.names[header.cells.index(field)] for field in fields]
    # Without other columns, these can only be actions or policies that share the fields' names.
    has_other_columns = bool(set(header.names) - {*field_names, "", "state"})
    has_state_column = "state" in set(header.names) - set(field_names)
    if not all(field_names) or (has_state_column and not has_other_columns):
        return table
    columns = {"state": _state_column(table, field_names, states)}
    headings = ["state"]
    for name, heading in zip(header.names, header.cells, strict=True):
        if name not in (*field_names, "", "state"):
            columns[name] = table.columns[name]
            headings.append(heading)
    joined_header = replace(header, names=list(columns), cells=headings)
    return replace(table, columns=columns, header=joined_header)


def _state_column(table: Table, field_names: list[str], states: Sequence[Hashable]) -> Column:
    """For each row, the text of the state whose fields are in these columns."""
    text_by_values = {
        tuple(as_read_back(value) for value in state): label_text(state)
        for state in states
        if isinstance(state, tuple)
    }
    labels_by_field, codes_by_field = zip(*map(table.labels, field_names), strict=True)
    combinations, codes = np.unique(np.column_stack(codes_by_field), axis=0, return_inverse=True)
    texts = []
    for combination in combinations:
        labels_and_codes = zip(labels_by_field, combination, strict=True)
        values = tuple(labels[code] for labels, code in labels_and_codes)
        if values not in text_by_values:
            values = tuple(map(with_pythons_truth_value, values))
        texts.append(text_by_values.get(values, str(values)))
    return Column(texts, codes.ravel())


def wide_to_long(table: Table, actions: Sequence[Hashable]) -> Table:
    """A row for each filled cell. The model's `actions` show which kind of wide table it is."""
    headings = {
        name: heading
        for name, heading in zip(table.header.names, table.header.cells, strict=True)
        if name not in ("", "state", "policy")
    }
    if not headings:
        raise InputError(f"{table.source} has no column action, nor one for each action or policy.")
    action_headings = _as_action_headings(table, headings, actions)
    if action_headings is not None:
        return _melt(table, action_headings, heading_name="action", cell_name="probability")
    _note_one_hot_columns(table, list(headings))
    return _melt(table, headings, heading_name="policy", cell_name="action")


def _as_action_headings(
    table: Table, headings: dict[str, str], actions: Sequence[Hashable]
) -> dict[str, str] | None:
    """By column name, the actions that the headings name; None if they all name policies."""
    labels = [parse_label(heading) for heading in headings.values()]
    is_action = [position >= 0 for position in locate_labels(labels, actions, "action")]
    caseless_actions = {str(action).casefold(): label_text(action) for action in actions}
    if len(caseless_actions) == len(actions):
        caseless = {name: heading.casefold() for name, heading in headings.items()}
        if set(caseless.values()) <= set(caseless_actions):
            return {name: caseless_actions[heading] for name, heading in caseless.items()}
    if all(is_action):
        return headings
    if any(is_action) or "policy" in table.columns:
        heading = list(headings.values())[is_action.index(False)]
        raise InputError(
            f"{table.source}: the heading {heading!r} is no action; "
            f"those are {first_labels(actions)}. "
            "Head the columns all with actions, or all with the names of policies."
        )
    return None


def _note_one_hot_columns(table: Table, names: list[str]) -> None:
    """Columns of 0 and 1, with one 1 in each row, may be a single policy's probabilities."""
    columns = [table.column(name) for name in names]
    if len(columns) < 2 or not all(column.matches(r"[01](\.0)?").all() for column in columns):
        return
    ones_by_row = np.sum([column.matches(r"1.*") for column in columns], axis=0)
    if (ones_by_row == 1).all():
        note(
            f"{table.source}: each column is taken as a policy. If they are the probabilities "
            "of one, head them with the actions' own labels."
        )


def _melt(table: Table, headings: dict[str, str], heading_name: str, cell_name: str) -> Table:
    """Unpivot the columns in `headings`, with a row for each of their cells that is filled.

    The cell goes in a column `cell_name`, and its heading in a column `heading_name`.
    """
    melted = [table.column(name) for name in headings]
    row_count = len(table.lines)
    rows = np.repeat(np.arange(row_count), len(melted))
    columns = {
        name: column.taking(rows) for name, column in table.columns.items() if name not in headings
    }
    heading_codes = np.tile(np.arange(len(melted)), row_count)
    columns[heading_name] = Column(list(headings.values()), heading_codes)

    cells = [cell for column in melted for cell in column.cells]
    code_offsets = np.cumsum([0, *(len(column.texts) for column in melted[:-1])])
    cell_codes = np.column_stack([column.codes for column in melted]) + code_offsets
    columns[cell_name] = TypedColumn(cells, cell_codes.ravel())
    long_table = replace(
        table,
        columns=columns,
        lines=table.lines[rows],
        header=replace(table.header, names=list(columns), cells=list(columns)),
        first_column=columns["state"],
        starts_with_hash=table.starts_with_hash[rows],
    )
    return long_table.without(columns[cell_name].matches(""))
