"""The fast path for long CSV files: Apache Arrow's parser, where pyarrow is installed.

It must give exactly the columns that `delimited.csv_columns` would. So it gives up on any table
in which a line might not be one row of data, and leaves that to the csv module.
"""

import sys
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.io.tables.columns import Column
from mixopt.io.tables.delimited import non_data_probe
from mixopt.io.tables.headers import Header

_MIN_BYTES = 500_000  # a heuristic size, from which Arrow's speed repays the time of its import


def has_pyarrow() -> bool:
    """Whether the optional pyarrow can be imported."""
    try:
        import_module("pyarrow")
    except ImportError:
        return False
    return True


def release_arrow_memory() -> None:
    """Give back the memory of dropped columns, which Arrow would keep for its own later use."""
    if sys.modules.get("pyarrow"):
        import_module("pyarrow").default_memory_pool().release_unused()


def arrow_to_numpy(array: Any, dtype: Any) -> Any:
    """A NumPy view of an Arrow array of numbers, none missing. Arrow's own way imports pandas."""
    _, values = array.buffers()[:2]
    return np.frombuffer(values, dtype, array.offset + len(array))[array.offset :]


class _ArrowColumn(Column):
    """A column of Arrow's strings. They become Python's only if something asks for those.

    Once it is encoded it keeps only its distinct strings, to save memory.
    """

    def __init__(self, strings: Any) -> None:
        self._strings = strings

    @cached_property
    def _encoded(self) -> Any:
        import pyarrow

        encoded = self._strings.dictionary_encode().combine_chunks()
        self._strings = pyarrow.chunked_array([encoded.dictionary])
        release_arrow_memory()
        return encoded

    @cached_property
    def texts(self) -> list[str]:  # type: ignore[override]
        return self._encoded.dictionary.to_pylist()

    @cached_property
    def codes(self) -> Ints:  # type: ignore[override]
        return arrow_to_numpy(self._encoded.indices, np.int32)

    def contains(self, character: str) -> bool:
        for chunk in self._strings.chunks:
            _, _, characters = chunk.buffers()
            if characters and character.encode() in characters.to_pybytes():
                return True
        return False

    def plain_numbers(self) -> Floats | None:
        try:
            numbers = self._strings.cast("float64").combine_chunks()
        except ValueError:  # Python reads some spellings that Arrow does not
            return super().plain_numbers()
        values = arrow_to_numpy(numbers, np.float64)
        return values[self.codes] if "_encoded" in vars(self) else values.copy()

    def whole_numbers(self) -> Ints | None:
        distinct_texts = self._encoded.dictionary
        try:
            numbers = distinct_texts.cast("int64")
        except ValueError:
            return None
        if not numbers.cast("string").equals(distinct_texts):  # "01" is a name, and not 1
            return None
        return arrow_to_numpy(numbers, np.int64)


def arrow_columns(data: bytes, header: Header) -> list[Column] | None:
    """The columns below the header in the UTF-8 `data`, or None where the fast path is not safe."""
    if len(data) < _MIN_BYTES or header.delimiter == " " or not has_pyarrow():
        return None
    start, end = _body_range(data, header)
    if not 0 < start < end:
        return None
    last_line_start = data.rfind(b"\n", 0, end)
    if data.count(b'"', last_line_start, end) % 2:  # Arrow would accept the open quote
        return None
    has_quotes = data.find(b'"', start) >= 0
    try:
        columns = _parse(data, slice(start, end), header, has_quotes)
    except ValueError:  # such as a row with another number of cells
        return None
    if has_quotes and any(column.contains("\n") for column in columns):
        return None
    if any(_has_leading_spaces(column) for column in columns):  # the csv module skips them
        return None
    if _may_have_other_rows(columns, header):
        return None
    return columns


def _body_range(data: bytes, header: Header) -> tuple[int, int]:
    """Where the lines below the header begin and end, without blank lines at the end."""
    start = 0
    for _ in range(header.line + 1):
        start = data.find(b"\n", start) + 1
    end = len(data)
    while data.endswith(b"\n", 0, end):
        end -= 1
    return start, end


def _parse(data: bytes, body: slice, header: Header, has_quotes: bool) -> list[Column]:
    import pyarrow
    from pyarrow import csv

    names = [str(position) for position in range(len(header.names))]
    table = csv.read_csv(
        pyarrow.py_buffer(data)[body],
        csv.ReadOptions(column_names=names),
        csv.ParseOptions(
            delimiter=header.delimiter, ignore_empty_lines=False, newlines_in_values=has_quotes
        ),
        csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pyarrow.string())),
    )
    return [_ArrowColumn(strings) for strings in table.columns]


def _has_leading_spaces(column: Column) -> bool:
    return column.contains(" ") and any(text.startswith(" ") for text in column.texts)


def _may_have_other_rows(columns: list[Column], header: Header) -> bool:
    """Whether a row may be blank, a comment or the header again."""
    position, non_data = non_data_probe(header)
    column = columns[position]
    if column.whole_numbers() is not None:
        return False
    return any(map(non_data.match, column.texts))
