"""Inferring whether a table writes decimals with a point or with a comma.

Only a number such as 1,234 or 1.234 is in doubt. The table's other probabilities, rates, costs
and rewards are the evidence.
"""

from collections.abc import Collection, Mapping
from functools import cached_property

from mixopt.io.tables.cells import proven_decimal_marks, split_currency
from mixopt.io.tables.columns import Column

_NUMERIC_COLUMNS = ("probability", "cost", "reward", "time_to_next_decision")
_COLUMNS_WITH_RATES = ("rate", "cost_rate", "reward_rate", "count")


def numeric_columns(names: Collection[str]) -> list[str]:
    """Those of a table's columns that hold numbers. Rates and counts do only in a model."""
    has_rates = "next_state" in names and "probability" not in names
    known = (*_NUMERIC_COLUMNS, *_COLUMNS_WITH_RATES) if has_rates else _NUMERIC_COLUMNS
    return [name for name in known if name in names]


class DecimalMarks:
    """The evidence in a table's columns, by name, which `delimiter` separated in the file."""

    def __init__(self, columns: Mapping[str, Column], delimiter: str) -> None:
        self._columns = [columns[name] for name in numeric_columns(columns)]
        self._delimiter = delimiter

    @cached_property
    def proven(self) -> set[str]:
        """The marks that some number shows to be decimal marks."""
        texts = (text for column in self._columns for text in column.texts)
        return proven_decimal_marks(split_currency(text)[0] for text in texts)

    @cached_property
    def has_decimal_comma(self) -> bool:
        # The first test spares the usual file a look at every number.
        return any(column.contains(",") for column in self._columns) and "," in self.proven

    @property
    def is_proven_by_text(self) -> bool:
        """Whether a cell of text proves a mark. A numeric cell is weaker evidence."""
        cells = (cell for column in self._columns for cell in column.cells)
        texts = (split_currency(cell)[0] for cell in cells if isinstance(cell, str))
        return any(proven_decimal_marks([text]) for text in texts)

    def mark_for(self, column_name: str, number: str) -> str | None:
        """The decimal mark with which to read the text of a number, or None if it is unknown."""
        if column_name == "probability" and "/" not in number:  # never in the thousands
            return "," if "," in number else "."
        if len(self.proven) == 1:
            [mark] = self.proven
            return mark
        # Semicolons are the delimiter of the locales that have a decimal comma.
        if not self.proven and self._delimiter != ";" and "," not in number:
            return "."
        return None
