"""The one reader and writer of delimited tables."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, count, islice, repeat
from operator import itemgetter

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.errors import InputError
from mixopt.io.cells import decimal_marks, parse_label, parse_number, warn_of_lookalikes
from mixopt.io.text import PathLike, write_atomically

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 100  # lines
_NUMERIC = ("probability", "cost", "reward")
_NOT_DATA = re.compile(r"\s*($|#|\W*(id)?state(from)?\W*$)", re.IGNORECASE)  # in the state column
_ALIASES = {
    "idstatefrom": "state",
    "idstate": "state",
    "idaction": "action",
    "idstateto": "next_state",
    "nextstate": "next_state",
    "prob": "probability",
}


@dataclass(frozen=True)
class Column:
    """Row i holds texts[codes[i]]. Each distinct text is parsed once."""

    texts: list[str]
    codes: Ints


@dataclass(frozen=True)
class Table:
    """The columns by their normalised names, and the line on which each row ends."""

    source: str
    columns: dict[str, Column]
    lines: Ints
    delimiter: str

    @classmethod
    def parse(cls, text: str, source: str, required: Sequence[str]) -> "Table":
        first, delimiter, names = _find_header(text, source, required)
        # Looking a text up gives it the next free code, so whole columns are coded at C speed.
        seen: list[dict[str, int]] = [defaultdict(count().__next__) for _ in names]
        codes, lines = [], []
        for rows, numbers in _chunks(text, source, first, delimiter, names):
            lines.append(numbers)
            by_column = zip(seen, zip(*rows, strict=True), strict=True)
            codes.append(
                [np.fromiter(map(known.__getitem__, cells), np.int32) for known, cells in by_column]
            )
        if not codes:
            raise InputError(f"{source} has a header on line {first + 1} but no rows.")
        by_name = zip(names, seen, zip(*codes, strict=True), strict=True)
        columns = {
            name: Column([*known], np.concatenate(own)) for name, known, own in by_name if name
        }
        return cls(source, columns, np.concatenate(lines), delimiter)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {message}")

    def labels(self, name: str) -> tuple[list[Hashable], Ints]:
        """The distinct labels in order of appearance, and each row's position among them."""
        column = self.columns[name]
        positions: dict[Hashable, int] = {}
        merged = [positions.setdefault(parse_label(text), len(positions)) for text in column.texts]
        codes = np.array(merged, dtype=np.int64)[column.codes]
        if "" in positions:
            raise self.error(int((codes == positions[""]).argmax()), f"the {name} is empty.")
        warn_of_lookalikes(positions, f"{self.source}, column {name}")
        return [*positions], codes

    def numbers(self, name: str) -> Floats:
        column = self.columns[name]
        if self.delimiter == "," and "_" not in "".join(column.texts):
            try:
                values = np.array([float(text) for text in column.texts])
                if np.isfinite(values).all() and "," not in self._marks_if_quoted:
                    return values[column.codes]
            except ValueError:
                pass
        values = np.empty(len(column.texts))
        for code, text in enumerate(column.texts):
            try:
                values[code] = parse_number(text, self._mark(name, text))
            except ValueError as error:
                problem = f"{text.strip()!r} {error}" if text.strip() else "is empty"
                raise self.error(
                    int((column.codes == code).argmax()), f"the {name} {problem}."
                ) from None
        return values[column.codes]

    def costs(self) -> tuple[Floats, bool]:
        """The cost of each row, and whether the file gave rewards."""
        given = [name for name in ("cost", "reward") if name in self.columns]
        if len(given) != 1:
            raise InputError(
                f"{self.source} needs either a cost column or a reward column, "
                f"found {'both' if given else 'neither'} among {[*self.columns]}."
            )
        values = self.numbers(given[0])
        return (-values, True) if given[0] == "reward" else (values, False)

    def _mark(self, name: str, text: str) -> str | None:
        if name == "probability":  # never in the thousands
            return "," if "," in text else "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        plain = not self._marks and self.delimiter != ";" and "," not in text
        return "." if plain else None

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(self._numeric_texts())

    @cached_property
    def _marks_if_quoted(self) -> set[str]:
        """Spares the usual comma-separated file a look at every number."""
        return self._marks if "," in "".join(self._numeric_texts()) else set()

    def _numeric_texts(self) -> list[str]:
        return [t for name in _NUMERIC if name in self.columns for t in self.columns[name].texts]


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8")


def _chunks(
    text: str, source: str, header: int, delimiter: str, names: list[str]
) -> Iterator[tuple[list[list[str]], Ints]]:
    """The rows of data below the header, a few hundred at a time, with their line numbers."""
    body = islice(_lines(text), header + 1, None)
    reader, done = csv.reader(body, delimiter=delimiter, skipinitialspace=True), 0
    probe = names.index("state")
    try:
        while rows := list(islice(reader, 500)):
            spans = np.ones(len(rows), dtype=np.int32)
            if reader.line_num - done > len(rows):  # quoted cells that span lines
                spans += ["".join(row).count("\n") for row in rows]
            numbers, done = header + 1 + done + np.cumsum(spans), reader.line_num
            # Most chunks hold only data, which shows in their widths and distinct states.
            if set(map(len, rows)) != {len(names)} or any(
                map(_NOT_DATA.match, set(map(itemgetter(probe), rows)))
            ):
                places = (f"{source}, line {number}" for number in numbers)
                kept = [*map(_keep, rows, repeat(names), places)]
                rows, numbers = [*compress(rows, kept)], numbers[kept]
            if rows:
                yield rows, numbers
    except csv.Error as error:
        line = header + 1 + reader.line_num
        raise InputError(f"{source}, line {line}: {error}. Is a quote left open?") from None


def _name(cell: str) -> str:
    bare = re.sub(r"[\s_\-.#\"']", "", cell.lower())
    return _ALIASES.get(bare, bare)


def _find_header(text: str, source: str, required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The first line that names the required columns, under any delimiter."""
    closest: tuple[int, int, list[str], str] = (0, 0, [], "")
    for number, line in enumerate(islice(_lines(text[: 2**20]), _HEADER_WITHIN)):
        for delimiter in _DELIMITERS:
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            names = [_name(cell) for cell in cells]
            found = len(set(required) & set(names))
            # Words with spaces between them are more often a title than a header.
            prose = delimiter == " " and not set(names) <= {
                *required,
                *_NUMERIC,
                "policy",
                "episode",
                "",
            }
            if found == len(required) and not prose:
                if repeated := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(
                        f"{source}, line {number + 1}: two columns are named {repeated[0]!r}."
                    )
                return number, delimiter, names
            if found > closest[0] and not prose:
                closest = (found, number, names, line.strip()[:200])
    if not text.strip():
        raise InputError(f"{source} is empty.")
    found, number, names, line = closest
    if not found:
        raise InputError(f"{source} has no header row. It needs the columns {', '.join(required)}.")
    missing = ", ".join(name for name in required if name not in names)
    raise InputError(
        f"{source}, line {number + 1}: the header {line!r} lacks the column {missing}."
    )


def _keep(row: list[str], names: list[str], place: str) -> bool:
    """Fit an unusual row to the header, or say that it is blank, a comment or the header again."""
    width, filled = len(names), sum(bool(cell.strip()) for cell in row)
    if not filled:
        return False
    while len(row) > width and not row[-1].strip():
        row.pop()
    if not any(names[len(row) :]):
        row += [""] * (width - len(row))
    if row[0].lstrip().startswith("#") and (len(row) != width or filled == 1):
        return False
    if len(row) != width:
        cause = (
            "Is there a decimal comma, or a label that needs quotes?"
            if len(row) > width
            else "Is it cut short?"
        )
        raise InputError(f"{place}: found {len(row)} cells where the header has {width}. {cause}")
    return any(_name(cell) != name for cell, name in zip(row, names, strict=True))


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with write_atomically(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()
