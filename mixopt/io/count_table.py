"""A model's table with a column `count`: how often each transition was seen.

    state,action,next_state,count,cost

A row's cost is that of each of its outcomes. Where costs vary, give each its own row, since the
intervals of held-out gains allow only for the variation that the table shows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mixopt._arrays import Ints
from mixopt.errors import InputError
from mixopt.inputs.estimated_parts import ENDS, ObservedRows
from mixopt.inputs.listing import Listing
from mixopt.inputs.observations import Observations
from mixopt.io.tables.table import Table

_LARGEST_COUNT = 10**15  # floats hold such numbers exactly
_POLICY_NAME = "logged"


def counted_rows(listing: Listing, table: Table) -> ObservedRows:
    """The observed rows of a table, whose states and actions are in `listing` already."""
    if listing.other_costs:
        raise InputError(f"{table.source} has counts, and keeps no other cost than its own.")
    counts = table.numbers("count")
    is_invalid = (counts < 0) | (counts % 1 != 0) | (counts > _LARGEST_COUNT)
    if is_invalid.any():
        row = int(is_invalid.argmax())
        raise table.error(row, f"the count {counts[row]:g} is not a whole number from 0 to 10¹⁵.")
    is_seen = counts > 0
    if not is_seen.any():
        raise InputError(f"{table.source} has only counts of 0.")
    costs, in_rewards = table.costs()
    assert listing.ends is not None
    return ObservedRows(
        listing.states,
        listing.actions,
        listing.sources[is_seen],
        listing.choices[is_seen],
        np.where(listing.ends, ENDS, listing.targets)[is_seen],
        costs[is_seen],
        counts[is_seen].astype(np.int64),
        policies={_POLICY_NAME: slice(None)},
        in_rewards=in_rewards,
    )


def count_rows(observations: Observations, heading: str) -> tuple[Ints, Ints, dict[str, Any]]:
    """The pair and the next state of each row to write, and its numbers by their headings.

    `heading` is "cost" or "reward". A state or an action without data gets a row with the count 0.
    """
    state_count, action_count = observations.shape
    tries = observations.tries.reshape(observations.shape)
    unseen_states = np.flatnonzero(observations.visits[: state_count - observations.has_sink] == 0)
    empty_pairs = np.append(unseen_states * action_count, np.flatnonzero(~tries.any(axis=0)))
    zeros = np.zeros(len(empty_pairs), dtype=np.int64)

    pairs = np.append(observations.pairs, empty_pairs)
    order = np.argsort(pairs, kind="stable")
    targets = np.append(observations.targets, empty_pairs // action_count)[order]
    costs = np.append(observations.costs, zeros)[order]
    numbers = {
        "count": np.append(observations.counts, zeros)[order],
        heading: 0.0 - costs if heading == "reward" else costs,
    }
    if observations.has_sink:
        numbers["terminated"] = (targets == state_count - 1).astype(np.int64)
    return pairs[order], targets, numbers
