"""The numbers in a table of a continuous-time model, which has a row for each event.

    state,action,next_state,rate,cost_rate,cost

`cost_rate` is paid for each unit of time, so the rows of a *pair*, a state with an action, must
agree on it. `cost` is a lump sum, paid when the event happens. One of the two may be left out, and
`reward_rate` and `reward` may take their places. A pair without events has one row, of rate 0.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mixopt._arrays import Floats, Ints, segment_numbers
from mixopt.core.dynamics import Dynamics
from mixopt.errors import InputError, note
from mixopt.inputs.listing import Listing
from mixopt.io.tables.table import Table

RATE_COLUMNS = ("rate", "cost_rate", "reward_rate")


def with_rates(listing: Listing, table: Table, other_columns: set[str]) -> Listing:
    """The listing of the table's rows, with their rates, lump costs and cost rates.

    `other_columns` names the columns of the budgets' costs, which are per unit of time.
    """
    rates = table.numbers("rate")
    if (rates < 0).any():
        row = int((rates < 0).argmax())
        raise table.error(
            row, f"the rate {rates[row]:g} is negative. Leave out the diagonal of a generator."
        )
    word = _payment_word(table, other_columns)
    sign = -1.0 if word == "reward" else 1.0
    rate_name = f"{word}_rate"
    lump_sums = np.zeros(len(rates))
    payment_rates = np.zeros(len(rates))
    if word in table.columns:
        lump_sums = table.numbers(word)
    if rate_name in table.columns:
        payment_rates = _same_within_pairs(listing, table, rate_name)
    else:
        note(
            f"{table.source}: each {word} is paid when its event happens. If it is paid for each "
            f"unit of time, name the column {rate_name}."
        )
    for name in other_columns:
        _same_within_pairs(listing, table, name)
    return replace(
        listing,
        probabilities=rates,
        costs=sign * lump_sums + 0.0,  # adding zero turns −0 into 0
        cost_rates=sign * payment_rates + 0.0,
        in_rewards=word == "reward",
    )


def _payment_word(table: Table, other_columns: set[str]) -> str:
    """Whether the table's objective is in "cost" or in "reward"."""
    names = set(table.columns) - other_columns
    words = [word for word in ("cost", "reward") if names & {word, f"{word}_rate"}]
    if len(words) != 1:
        raise InputError(
            f"{table.source} has rates, so it needs cost_rate or cost, or else reward_rate or "
            f"reward; found {table.header.cells}."
        )
    return words[0]


def _same_within_pairs(listing: Listing, table: Table, name: str) -> Floats:
    """A column of amounts per unit of time, on which the rows of each pair must agree."""
    values = table.numbers(name)
    _, first_rows, pair_of_row = np.unique(
        listing.entry_pairs, return_index=True, return_inverse=True
    )
    first_row_of_pair = first_rows[pair_of_row]
    differs = values != values[first_row_of_pair]
    if differs.any():
        row = int(differs.argmax())
        first = first_row_of_pair[row]
        raise table.error(
            row,
            f"{table.heading(name)} is {values[row]:g}, but {values[first]:g} on "
            f"{table.place(first)}. It is paid for each unit of time in {listing.place(row)}, "
            "so each of their rows must give the same.",
        )
    return values


def rate_rows(model: Dynamics, uniformisation_rate: float) -> tuple[Ints, Ints, Floats]:
    """The pair, the next state and the rate of each row to write, from a uniformised model."""
    transitions = model.transitions
    pairs = segment_numbers(transitions.indptr)
    is_move = transitions.indices != model.states[pairs]
    is_only_entry = np.diff(transitions.indptr)[pairs] == 1
    is_written = is_move | is_only_entry
    rates = np.where(is_move, uniformisation_rate * transitions.data, 0.0)
    return pairs[is_written], transitions.indices[is_written], rates[is_written]
