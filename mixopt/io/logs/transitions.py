"""`MDP.from_log`: a log's steps as the rows of an estimated model.

A step's next state is in the column `next_state`, or else it is the state of the episode's next
step. An episode's last step leads to

- the end, if the episode terminated. Under average cost a new episode follows instead.
- its `next_state`, if the episode was cut short. Without that column the step is left out.

If no column says why episodes end, they are taken to terminate only under total cost.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.chains.criterion import Criterion, criterion_of
from mixopt.errors import InputError, note
from mixopt.inputs.checks import check_discount
from mixopt.inputs.estimated_parts import ENDS, ObservedRows
from mixopt.inputs.labels import checked_axis, first_labels
from mixopt.inputs.tuples import with_tuples
from mixopt.io.logs.consistency import markov_doubts_of_steps
from mixopt.io.logs.episodes import Episodes, split_episodes
from mixopt.io.logs.rows import NOTHING
from mixopt.io.models import resolve_initial
from mixopt.io.policy_table import policy_names
from mixopt.io.tables.arrow import release_arrow_memory
from mixopt.io.tables.cells import parse_label
from mixopt.io.tables.comments import without_comments
from mixopt.io.tables.labels import numbers_first
from mixopt.io.tables.origin import Origin, Tabular
from mixopt.io.tables.table import Table
from mixopt.problems.mdp import MDP

_LABEL_COLUMNS = ("state", "action", "next_state", "policy")
_UNKNOWN = -2  # the target of a step whose next state the log does not show


def model_from_log(
    source: Tabular,
    *,
    discount: float | None,
    initial: Any,
    states: Sequence[Hashable] | None,
    actions: Sequence[Hashable] | None,
    prior: float,
    min_count: int,
    encoding: str | None,
    sheet: str | None,
    columns: Mapping[str, str] | None,
) -> MDP:
    """`MDP.from_log`, with the same arguments."""
    discount = check_discount(discount)
    # No name here holds the table, so that its columns are freed as soon as they have been used.
    name, rows = _observed_rows(
        _read_table(source, encoding, sheet, columns),
        criterion_of(discount),
        states,
        actions,
        needs_start=initial is None,
    )
    release_arrow_memory()
    start = resolve_initial(initial, rows.states, name)
    return MDP.from_parts(*rows.parts(discount, start, prior, min_count))


def _read_table(
    source: Tabular, encoding: str | None, sheet: str | None, columns: Mapping[str, str] | None
) -> Table:
    """The log's table, without the bytes and the text of its file, which may be long."""
    origin = Origin.of(source, encoding, sheet, columns)
    table = without_comments(Table.read(origin, ("state", "action")))
    return table if origin.is_frame else replace(table, origin=replace(origin, data=b""))


def _observed_rows(
    table: Table,
    criterion: Criterion,
    given_states: Sequence[Hashable] | None,
    given_actions: Sequence[Hashable] | None,
    needs_start: bool,
) -> tuple[str, ObservedRows]:
    """The log's name for messages, and its steps whose next states are known."""
    if {"count", "next_state"} <= set(table.columns):
        raise InputError(f"{table.source} has counts. Read it with read_mdp, or give it as MODEL.")
    table, episodes = split_episodes(table, rows_stand_alone="next_state" in table.columns)
    costs, in_rewards = table.costs()
    is_terminal = _terminal_steps(table, episodes, criterion)
    labels = {name: column for name, column in table.columns.items() if name in _LABEL_COLUMNS}
    table = replace(table, columns=labels)
    release_arrow_memory()

    actions, [choices] = _positions(table, {"action": None}, given_actions)
    needed_rows: dict[str, Bools | None] = {"state": None}
    if "next_state" in table.columns:
        leads_on = ~table.columns["next_state"].matches(NOTHING)
        leads_on[episodes.rows[is_terminal]] = False
        needed_rows["next_state"] = leads_on
    states, [sources, *next_states] = _positions(table, needed_rows, given_states)

    sources = sources[episodes.rows]
    targets = np.where(episodes.closes, _UNKNOWN, np.roll(sources, -1))
    first_states = sources[episodes.opens]
    if next_states:
        stated = next_states[0][episodes.rows]
        breaks = (stated != _UNKNOWN) & (targets != _UNKNOWN) & (stated != targets)
        if breaks.any():  # the rows are not in time order, so no row is known to be a first one
            first_states = first_states[:0]
            if (stated == _UNKNOWN)[criterion.is_long_run | ~is_terminal].any():
                raise _out_of_order(table, int(episodes.rows[breaks.argmax()]))
        targets = np.where(stated == _UNKNOWN, targets, stated)
    targets[is_terminal] = np.roll(sources, -1)[is_terminal] if criterion.is_long_run else ENDS

    is_known = targets != _UNKNOWN
    if not is_known.any():
        raise InputError(f"{table.source} shows no step with its next state. Add next_state.")
    rows = episodes.rows[is_known]
    names, policy_codes = policy_names(table)
    policy_codes = policy_codes[rows]
    sources = sources[is_known]
    choices = choices[rows]
    targets = targets[is_known]
    costs = costs[rows]
    steps = (sources, choices, costs, targets)
    for doubt in markov_doubts_of_steps(states, actions, policy_codes, *steps):
        note(doubt)
    return table.origin.name, ObservedRows(
        states,
        actions,
        sources,
        choices,
        targets,
        costs,
        counts=None,
        policies={name: policy_codes == code for code, name in enumerate(names)},
        in_rewards=in_rewards,
        initial=_start(first_states, len(states), criterion) if needs_start else None,
    )


def _out_of_order(table: Table, row: int) -> InputError:
    return table.error(
        row,
        "the next state is not the state of the next row, so the rows are not in time order. That "
        "order is needed where a next state is empty or, under average cost, an episode "
        "terminates. Add columns episode and step, or give every next state and drop terminated.",
    )


def _terminal_steps(table: Table, episodes: Episodes, criterion: Criterion) -> Bools:
    """For each step in time order, whether its episode terminates with it."""
    ends = episodes.closes & ~episodes.cut
    if {"terminated", "done"} & set(table.columns):
        return ends
    if criterion.is_per_step:
        if ends.sum() > 1 and "next_state" not in table.columns:
            note(
                f"{table.source} does not say why its episodes end, so they count as cut short, "
                "and their last steps are left out. If they are over, add a column terminated."
            )
        return np.zeros_like(ends)
    if "next_state" not in table.columns:
        return ends
    # With next states, an episode is over where it reaches a state from which no step was logged.
    logged_states = set(table.labels("state")[0])
    column = table.columns["next_state"]
    is_final = np.array([parse_label(text) not in logged_states for text in column.texts])
    is_terminal = is_final[column.codes[episodes.rows]]
    if ends.sum() > 1 and not is_terminal.any():
        return ends
    return is_terminal


def _positions(
    table: Table, needed_rows: Mapping[str, Bools | None], given: Sequence[Hashable] | None
) -> tuple[list[Hashable], list[Ints]]:
    """The labels in some columns together, and each row's position among them in each column.

    `needed_rows` has a mask of the rows to read for each column, or None for all. The others get
    `_UNKNOWN`. The labels are the `given` ones, or else all that occur.
    """
    labels_by_column = []
    codes_by_column = []
    for name, is_needed in needed_rows.items():
        codes = np.full(len(table.lines), -1, dtype=np.int32)
        labels: list[Hashable] = []
        if is_needed is None or is_needed.any():
            part = table if is_needed is None else table.only(name).without(~is_needed)
            read_labels, read_codes = part.labels(name)
            codes[slice(None) if is_needed is None else is_needed] = read_codes
            labels = part.typed_labels(name, read_labels, with_tuples)
        labels_by_column.append(labels)
        codes_by_column.append(codes)

    occurring = list(dict.fromkeys(label for labels in labels_by_column for label in labels))
    ordered = numbers_first(occurring) if given is None else list(given)
    kind = next(iter(needed_rows))
    axis = checked_axis(kind, ordered, len(ordered))
    positions: list[Ints] = []
    for labels, codes in zip(labels_by_column, codes_by_column, strict=True):
        by_code = np.array([*map(axis.find, labels), _UNKNOWN], dtype=np.int32)
        if (by_code == -1).any():
            code = int((by_code == -1).argmax())
            raise table.error(
                int((codes == code).argmax()),
                f"the {kind} {labels[code]!r} is not among the {kind}s that were given "
                f"({first_labels(ordered)}).",
            )
        positions.append(by_code[codes])
    return list(axis.labels), positions


def _start(first_states: Ints, state_count: int, criterion: Criterion) -> Floats | None:
    """The frequencies of the episodes' first states, or None if fewer than two are known."""
    if len(first_states) > 1:
        return np.bincount(first_states, minlength=state_count) / len(first_states)
    if not criterion.is_long_run:
        note(
            "The log does not show where episodes start, so all states count alike. Pass initial=."
        )
    return None
