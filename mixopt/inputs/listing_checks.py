"""Check that the arrays of a `Listing` fit each other and its labels.

State x with action a is stored as x·A + a, for A actions, and NumPy counts a negative index from
the end. So an index out of range might raise nothing by itself, and name another state or action.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixopt.errors import InputError

# The fields of a `Listing` that have a value for each entry. The last three may be None.
ENTRY_FIELDS = (
    "sources",
    "choices",
    "targets",
    "probabilities",
    "costs",
    "ends",
    "durations",
    "cost_rates",
)
# The target that an entry may have if it ends the episode.
_NO_TARGET = -1


def check_listing(listing: Any) -> None:
    """Raise `InputError` if an array has the wrong length, or an index is out of range."""
    _check_lengths(listing)
    state_count = len(listing.states)
    action_count = len(listing.actions)
    targets = np.asarray(listing.targets)
    if listing.ends is not None:
        targets = np.where(np.logical_and(listing.ends, targets == _NO_TARGET), 0, targets)
    _check_indices("sources", listing.sources, state_count, "states")
    _check_indices("choices", listing.choices, action_count, "actions")
    _check_indices("targets", targets, state_count, "states")
    for name, states in (listing.marks or {}).items():
        _check_indices(f"marks[{name!r}]", states, state_count, "states")
    if listing.listed is not None:
        _check_indices("listed", listing.listed, state_count * action_count, "pairs")


def _check_lengths(listing: Any) -> None:
    fields = {name: getattr(listing, name) for name in ENTRY_FIELDS}
    arrays = {name: array for name, array in fields.items() if array is not None}
    for name, costs in listing.other_costs.items():
        arrays[f"other_costs[{name!r}]"] = costs

    entry_count = np.size(listing.sources)
    for name, array in arrays.items():
        if np.shape(array) != (entry_count,):
            raise InputError(
                f"In the Listing, {name} has the shape {np.shape(array)}, but there are "
                f"{entry_count:,} sources. Give each array one entry for each transition."
            )


def _check_indices(name: str, given: ArrayLike, count: int, counted: str) -> None:
    """Require whole numbers from 0 to `count` − 1 in the field `name`.

    `counted` is the plural noun for what they number, such as "states".
    """
    indices = np.asarray(given)
    if indices.dtype.kind not in "biuf":
        raise InputError(f"In the Listing, {name} must hold positions of {counted}, not labels.")
    invalid = (indices < 0) | (indices >= count)
    if indices.dtype.kind == "f":
        invalid |= indices != np.floor(indices)
    if invalid.any():
        position = int(invalid.argmax())
        raise InputError(
            f"In the Listing, {name}[{position}] is {indices[position]}, but there are {count:,} "
            f"{counted}. Use whole numbers from 0 to {count - 1}."
        )
