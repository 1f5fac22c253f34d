"""Rows of a table that together make distributions, as written with few decimals.

A *group* is the rows of one distribution, such as the transitions of one state and action. `groups`
has a code for each row's group.
"""

from collections.abc import Callable, Collection

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.core.tolerances import ROUNDING, SUM_TOLERANCE
from mixopt.errors import note
from mixopt.io.tables.table import Table

# However many entries a distribution has, a sum further from 1 is refused. A heuristic choice.
_MAX_SUM_ERROR = 0.01


def normalised(
    table: Table, groups: Ints, describe: Callable[[int], str], used: Collection[str]
) -> Floats:
    """Each row's probability, checked as below and scaled to sum to 1 over its group."""
    values = checked_probabilities(table, groups, describe, used)
    groups = np.unique(groups, return_inverse=True)[1]
    return values / np.bincount(groups, values)[groups]


def checked_probabilities(
    table: Table, groups: Ints, describe: Callable[[int], str], used: Collection[str]
) -> Floats:
    """The probability column as written. It must sum to about 1 over the rows of each group.

    Without that column, every row has probability 1. For errors, `describe` names the group of a
    row, and `used` lists the columns that the caller understands.
    """
    has_column = "probability" in table.columns
    values = table.numbers("probability") if has_column else np.ones(len(groups))
    if (values < 0).any():
        row = int((values < 0).argmax())
        raise table.error(row, f"the probability {values[row]:g} is negative.")
    groups = np.unique(groups, return_inverse=True)[1]
    sums = np.bincount(groups, values)
    errors = np.abs(sums - 1)
    is_invalid = errors > _rounding_allowance(values, np.bincount(groups))
    if is_invalid.any():
        row = int(is_invalid[groups].argmax())
        rows = np.flatnonzero(groups == groups[row])
        total = sums[groups[row]]
        if not has_column:
            raise table.error(
                rows[1],
                f"{describe(row)} already has an action on line {table.lines[row]}. Add a "
                "probability column, or a policy column if the file holds several policies.",
            )
        cause = _likely_cause(table, rows, values, used)
        raise table.error(
            row, f"the probabilities of {describe(row)} sum to {total:.6g}, not 1. {cause}"
        )
    if errors.max() > SUM_TOLERANCE:
        note(
            f"{table.source}: {int((errors > SUM_TOLERANCE).sum()):,} distributions sum to 1 only "
            f"within {errors.max():.1g}, as after rounding. They were renormalised."
        )
    return values


def _rounding_allowance(values: Floats, sizes: Ints) -> Floats:
    """How far from 1 the sum of each group, of these `sizes`, may be from rounding alone.

    Each entry may be off by half a unit in the fourth decimal, or the third if none has more.
    """
    has_three_decimals = np.allclose(values, values.round(3), rtol=0, atol=ROUNDING)
    last_digit = 1e-3 if has_three_decimals else 1e-4
    return np.minimum(sizes * 0.5 * last_digit + ROUNDING, _MAX_SUM_ERROR)


def _likely_cause(table: Table, rows: Ints, values: Floats, used: Collection[str]) -> str:
    """A sentence on why the `values` of these rows do not sum to 1."""
    total = values[rows].sum()
    if_rates = ""
    if "next_state" in table.columns and abs(total - 1) > _MAX_SUM_ERROR:
        if_rates = " If they are rates, name the column rate."
    if total < 1:
        return "Rows are missing, or the values were rounded too far." + if_rates
    for name, column in table.columns.items():
        parts = np.unique(column.codes[rows], return_inverse=True)[1]
        if name not in used and np.allclose(
            np.bincount(parts, values[rows]), 1, atol=_MAX_SUM_ERROR
        ):
            return (
                f"The column {name!r} takes {parts.max() + 1} values there, each with a whole "
                "distribution: the file holds several tables in one. Keep the rows of one value."
            )
    if abs(total - 100) < 1 and values[rows].max() > 1:
        return "If they are percentages, divide them by 100."
    return "Repeated rows add up; is one there twice?" + if_rates
