"""`Table`: the rows of a text file, a sheet or a frame, read as labels, numbers or flags.

Columns go by their names: mixopt's own, such as "next_state", whatever the user's heading is. Every
error names the line. A column keeps each distinct cell once, and a row's *code* is the position of
its cell among those.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.errors import InputError, note
from mixopt.io.tables.arrow import arrow_columns
from mixopt.io.tables.cells import (
    LabelText,
    is_ambiguous,
    parse_label,
    parse_number,
    split_currency,
    warn_of_lookalikes,
)
from mixopt.io.tables.columns import Column
from mixopt.io.tables.decimal_marks import DecimalMarks
from mixopt.io.tables.delimited import csv_columns
from mixopt.io.tables.grids import Grid
from mixopt.io.tables.headers import ROW_INDEX_NAMES, Header, Renaming, find_header
from mixopt.io.tables.origin import Origin
from mixopt.io.tables.typed import NumberColumn, UncomputedFormula
from mixopt.io.text import lines_of

# The German and French words are those that spreadsheets save in these locales.
_TRUE_WORDS = {"true", "t", "yes", "y", "1", "wahr", "vrai"}
_FALSE_WORDS = {"false", "f", "no", "n", "0", "falsch", "faux", ""}
_FLAG_WORDS = _TRUE_WORDS | _FALSE_WORDS
_MAX_HEADINGS_IN_A_NOTE = 30


class HeaderError(InputError):
    """No table has the columns that are needed."""


@dataclass(frozen=True)
class Table:
    """The rows of data below a header.

    Attributes:
        source: The file, and any sheet, for messages.
        columns: The columns that have a heading, by name.
        lines: The line on which each row ends, counting from 1.
        header: The header, with the headings as the user wrote them.
        first_column: The leftmost column, which may have no heading.
        starts_with_hash: The rows that begin with an unquoted #. They may be comments or data.
        origin: The input that the table came from.
    """

    source: str
    columns: dict[str, Column]
    lines: Ints
    header: Header
    first_column: Column
    starts_with_hash: Bools
    origin: Origin

    @classmethod
    def read(
        cls, origin: Origin, required: Sequence[str], *, wide: bool = False, only: str | None = None
    ) -> "Table":
        """Read the one table of `origin` that has the `required` columns.

        Args:
            origin: The input. A workbook has a table on each sheet.
            required: The names of the columns that the header must have.
            wide: Whether the headings, but for state and policy, are data such as actions.
            only: The one key of `origin.tables` to try.

        Raises:
            HeaderError: If no table has the columns.
            InputError: If several do, or if the rows are malformed.
        """
        sources = list(origin.tables) if only is None else [only]
        source, header = _choose_header(origin, sources, required, wide)
        origin.renaming.account_for(header, source)
        content = origin.tables[source]
        if isinstance(content, Grid):
            columns, lines = content.below(header, source)
        else:
            columns, lines = _text_columns(content, origin, source, header)

        starts_with_hash = np.zeros(len(lines), dtype=bool)
        if not origin.is_frame and columns[0].contains("#"):
            starts_with_hash = columns[0].matches("#.*")
            if isinstance(content, str):
                starts_with_hash &= ~_starts_with_quote(content, header, lines)
        named = {name: column for name, column in zip(header.names, columns, strict=True) if name}
        return cls(source, named, lines, header, columns[0], starts_with_hash, origin)

    def without(self, dropped: Bools) -> "Table":
        """The table of the other rows, of which there must be at least one."""
        if not dropped.any():
            return self
        if dropped.all():
            raise InputError(f"{self.source} has a header but no rows of data.")
        kept = ~dropped
        return replace(
            self,
            columns={name: column.taking(kept) for name, column in self.columns.items()},
            lines=self.lines[kept],
            first_column=self.first_column.taking(kept),
            starts_with_hash=self.starts_with_hash[kept],
        )

    def only(self, name: str) -> "Table":
        """The table with just one of its columns."""
        return replace(self, columns={name: self.columns[name]}, first_column=self.columns[name])

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        line = self.lines[row]
        if self.origin.is_frame:
            return f"row {line - 2}, counting from 0"  # the headings count as line 1
        return f"line {line}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.source}, {self.place(row)}: {message}")

    def heading(self, name: str) -> str:
        """The user's heading of a column."""
        return self.header.cells[self.header.names.index(name)]

    def column_name(self, heading: str) -> str:
        """The name of the column that a user calls `heading`."""
        # A renaming finds headings whatever their case and separators. Any name serves as its key.
        positions = Renaming({"state": heading}).places(self.header.cells)
        if not positions:
            raise InputError(
                f"{self.source} has no column {heading!r}; it has {self.header.cells}."
            )
        return self.header.names[min(positions)]

    def column(self, name: str) -> Column:
        """A column whose values are needed, so that none may be a formula without a result."""
        column = self.columns[name]
        for code, cell in column.special_cells.items():
            if isinstance(cell, UncomputedFormula):
                raise self.error(column.first_row_with(code), cell.complaint)
        return column

    def has_flags(self, name: str) -> bool:
        """Whether there is such a column, and it holds only true and false."""
        return name in self.columns and set(_flag_words(self.column(name))) <= _FLAG_WORDS

    def flags(self, name: str) -> Bools:
        """Each row's truth value. All are false if there is no such column."""
        if name not in self.columns:
            return np.zeros(len(self.lines), dtype=bool)
        column = self.column(name)
        words = _flag_words(column)
        for code, word in enumerate(words):
            if word not in _FLAG_WORDS:
                raise self.error(
                    column.first_row_with(code),
                    f"{self.heading(name)} must be true or false (or 1 or 0), found "
                    f"{column.texts[code]!r}.",
                )
        return np.array([word in _TRUE_WORDS for word in words])[column.codes]

    def labels(self, name: str) -> tuple[list[Hashable], Ints]:
        """The distinct labels in order of appearance, and each row's position among them."""
        column = self.column(name)
        whole_numbers = column.whole_numbers()
        if whole_numbers is not None:
            return whole_numbers.tolist(), column.codes.astype(np.int64)
        # Several texts may spell one label, as "1" and "1.0" do.
        positions: dict[Hashable, int] = {}
        position_by_code = [
            positions.setdefault(parse_label(text), len(positions)) for text in column.texts
        ]
        codes = np.array(position_by_code, dtype=np.int64)[column.codes]
        if "" in positions:
            row = int((codes == positions[""]).argmax())
            raise self.error(row, f"the {name} is empty. A merged cell must be split and filled.")
        warn_of_lookalikes(positions, f"{self.source}, column {name}")
        return list(positions), codes

    def typed_labels(
        self,
        name: str,
        labels: Sequence[Hashable],
        guess_types: Callable[[Sequence[Hashable]], list[Hashable]],
    ) -> list[Hashable]:
        """The distinct `labels` of the column `name`, in the same order, as Python values.

        A label whose cell kept its exact value gets that, and `guess_types` converts the others. If
        exact values would make two labels equal, all stay as they are.
        """
        cells = self.columns[name].special_cells.values()
        typed = {parse_label(cell): cell.label for cell in cells if isinstance(cell, LabelText)}
        if not typed:
            return guess_types(labels)
        untyped = [label for label in labels if label not in typed]
        typed.update(zip(untyped, guess_types(untyped), strict=True))
        typed_labels = [typed[label] for label in labels]
        if len(set(typed_labels)) < len(labels):
            return list(labels)
        return typed_labels

    def costs(self) -> tuple[Floats, bool]:
        """The cost of each row, and whether the file gave rewards, which are negated."""
        has_rewards = "reward" in self.columns
        if has_rewards == ("cost" in self.columns):
            raise InputError(
                f"{self.source} needs either a cost column or a reward column, "
                f"found {'both' if has_rewards else 'neither'} among {list(self.columns)}."
            )
        if has_rewards:
            return -self.numbers("reward"), True
        return self.numbers("cost"), False

    def numbers(self, name: str, describe: Callable[[int], str] | None = None) -> Floats:
        """Each row's finite number. In an error it is called `describe(row)`, or else `name`."""
        column = self.column(name)
        plain_numbers = self._plain_numbers(column)
        if plain_numbers is not None:
            return plain_numbers
        numbers = self._parse_numbers(name, describe)
        if name != "probability":
            self._note_unproven_thousands(column)
        return numbers[column.codes]

    @cached_property
    def _decimal_marks(self) -> DecimalMarks:
        return DecimalMarks(self.columns, self.header.delimiter)

    def _plain_numbers(self, column: Column) -> Floats | None:
        """The fast path, for numbers as programs write them. None if it does not apply."""
        if self.header.delimiter != ",":
            return None
        numbers = column.plain_numbers()
        if numbers is None or not np.isfinite(numbers).all():
            return None
        if not isinstance(column, NumberColumn) and self._decimal_marks.has_decimal_comma:
            return None  # the text 1.234 may then be in the thousands
        return numbers

    def _parse_numbers(self, name: str, describe: Callable[[int], str] | None) -> Floats:
        """The number for each code of a column, in any locale's spelling."""
        column = self.columns[name]
        numbers = np.empty(len(column.texts))
        currency = ""
        for code, (cell, text) in enumerate(zip(column.cells, column.texts, strict=True)):
            amount = text
            sign = ""
            if name in ("cost", "reward", "cost_rate", "reward_rate"):
                amount, sign = split_currency(text)
            currency = currency or sign
            mark = self._decimal_marks.mark_for(name, amount) if isinstance(cell, str) else "."
            try:
                if sign and sign != currency:
                    raise ValueError(f"is not in {currency} like the others")
                numbers[code] = parse_number(amount, mark)
            except ValueError as error:
                row = column.first_row_with(code)
                subject = describe(row) if describe else name
                problem = f"{text.strip()!r} {error}" if text.strip() else "is empty"
                raise self.error(row, f"the {subject} {problem}.") from None
        return numbers

    def _note_unproven_thousands(self, column: Column) -> None:
        """Warn of a text such as 1,234, if only numeric cells suggest that it means 1234."""
        marks = self._decimal_marks
        if not column.contains(",") or marks.proven != {"."} or marks.is_proven_by_text:
            return
        for code, text in enumerate(column.texts):
            amount, _ = split_currency(text)
            if "," in text and is_ambiguous(amount):
                place = self.place(column.first_row_with(code))
                note(
                    f"{self.source}, {place}: the comma in the text {text.strip()!r} is taken as "
                    "a thousands mark. If it is a decimal mark, make the cell a number."
                )
                return

    def note_ignored(self, used: Collection[str]) -> None:
        """Note the columns whose names are not `used`, but for row numbers and empty columns."""
        ignored = []
        for name, heading in zip(self.header.names, self.header.cells, strict=True):
            is_unused = name and name not in used and name not in ROW_INDEX_NAMES
            if is_unused and not self.columns[name].is_blank():
                ignored.append(repr(heading))
        headings = ", ".join(ignored[:_MAX_HEADINGS_IN_A_NOTE])
        if len(ignored) == 1:
            note(f"{self.source}: the column {headings} is ignored.")
        elif ignored:
            note(f"{self.source}: the columns {headings} are ignored.")

    def note_wildcard(self, name: str) -> None:
        """Note a * as a label. Other tools' formats take it for every state or action."""
        column = self.columns[name]
        if not column.contains("*") or column.special_cells:
            return
        is_star = column.matches(r"\*")
        if is_star.any():
            note(
                f"{self.source}, {self.place(int(is_star.argmax()))}: '*' is taken as the name of "
                f"one {name}. If it stands for every {name}, write a row for each."
            )


def several_sheets_error(sources: Iterable[str]) -> InputError:
    return InputError(
        f"There are several sheets that fit: {', '.join(sources)}. Name one with sheet= (--sheet, "
        "or --policy-sheet)."
    )


def _choose_header(
    origin: Origin, sources: list[str], required: Sequence[str], wide: bool
) -> tuple[str, Header]:
    """The one of the `sources` whose table has the required columns, and its header."""
    headers = {}
    failures = []
    for source in sources:
        content = origin.tables[source]
        try:
            if isinstance(content, Grid):
                headers[source] = content.find_header(source, required, origin.renaming, wide)
            else:
                headers[source] = find_header(content, source, required, origin.renaming, wide)
        except InputError as error:
            failures.append(str(error))
    if not headers:
        raise HeaderError(" ".join(failures))
    fitting = list(headers)
    if "next_state" not in required:  # a model's sheet has all the columns of a policy or a log
        not_models = [source for source in fitting if "next_state" not in headers[source].names]
        fitting = not_models or fitting
    if len(fitting) > 1:
        raise several_sheets_error(fitting)
    return fitting[0], headers[fitting[0]]


def _text_columns(
    text: str, origin: Origin, source: str, header: Header
) -> tuple[list[Column], Ints]:
    """The columns of delimited text, and the line on which each row ends."""
    # Where decoding changed nothing, the file's own bytes save a copy.
    is_unchanged = text.isascii() and len(text) == len(origin.data) and b"\r" not in origin.data
    data = origin.data if is_unchanged and not origin.is_workbook else text.encode()
    columns = arrow_columns(data, header)
    if columns is None:
        return csv_columns(text, source, header)
    first_line = header.line + 2
    return columns, first_line + np.arange(len(columns[0].codes))


def _starts_with_quote(text: str, header: Header, lines: Ints) -> Bools:
    """Which of the `lines` begin with a quote. None counts if the header is quoted as well."""
    quoted_lines = [
        number for number, line in enumerate(lines_of(text), 1) if line.lstrip().startswith('"')
    ]
    if header.line + 1 in quoted_lines:  # the writer quotes everything, even comments
        return np.zeros(len(lines), dtype=bool)
    return np.isin(lines, quoted_lines)


def _flag_words(column: Column) -> list[str]:
    """Each distinct cell in lower case, with "1" for 1.0."""
    return [str(parse_label(text)).lower() for text in column.texts]
