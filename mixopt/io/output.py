"""Writing files atomically, in the format and with the compression that their names promise."""

from __future__ import annotations

import csv
import io
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import BinaryIO

from mixopt.errors import InputError
from mixopt.io.packing import COMPRESSORS, PathLike, as_path
from mixopt.io.tables.parquet import require_pyarrow, write_parquet
from mixopt.io.tables.workbooks import write_sheet


class Content(Enum):
    """A kind of output. Its value lists the suffixes of the formats in which it is written."""

    TABLE = (".csv", ".tsv", ".tab", ".xlsx", ".parquet")
    PAGE = (".html", ".htm")
    PROBLEM = (".npz",)
    TREE = (".py", ".sql", ".json")


# These suffixes promise a format. Any other, such as .txt or .v2, promises nothing.
_FORMAT_SUFFIXES = {
    *(suffix for content in Content for suffix in content.value),
    *(".7z", ".arrow", ".db", ".doc", ".docx", ".drn", ".feather", ".h5", ".hdf5", ".ipynb"),
    *(".jpeg", ".jpg", ".json", ".jsonl", ".lzma", ".mat", ".md", ".npy", ".ods", ".pdf"),
    *(".pickle", ".pkl", ".png", ".pq", ".sqlite", ".svg", ".tar", ".tex", ".tgz", ".xls", ".xlsb"),
    *(".xlsm", ".xml", ".yaml", ".yml", ".zip", ".zst"),
}

_STREAM_FOLDERS = (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))


def format_suffix(path: PathLike) -> str:
    """The suffix that names a file's format, in lower case, such as ".csv" for costs.CSV.gz."""
    name = as_path(path)
    if name.suffix.lower() in COMPRESSORS:
        name = name.with_suffix("")
    return name.suffix.lower()


def check_name(path: PathLike, content: Content) -> str:
    """Refuse a name that promises a format in which `content` cannot be written.

    Returns:
        Its `format_suffix`.

    Raises:
        InputError: The name promises another format, or Parquet while pyarrow is not installed.
    """
    suffix = format_suffix(path)
    if suffix in _FORMAT_SUFFIXES and suffix not in content.value:
        raise InputError(
            f"Cannot write {path}: a {content.name.lower()} is not written as {suffix}. "
            f"End the name in {' or '.join(content.value)}."
        )
    if suffix == ".parquet":
        require_pyarrow(f"Writing {path}")
    return suffix


@contextmanager
def open_output(path: PathLike, content: Content) -> Iterator[BinaryIO]:
    """Check the name, and open a binary file that replaces `path` if the block ends without error.

    What is written is compressed if the name ends in .gz, .bz2 or .xz.
    """
    check_name(path, content)
    open_compressed = COMPRESSORS.get(Path(path).suffix.lower())
    with write_atomically(path) as file:
        if open_compressed is None:
            yield file
            return
        # .xlsx and .npz are zip archives. Their writers seek backwards, which a compressor cannot.
        uncompressed = io.BytesIO()
        yield uncompressed
        compressed = io.BytesIO()  # given `file`, gzip would record its temporary name
        with open_compressed(compressed, "wb") as compressor:
            compressor.write(uncompressed.getbuffer())
        file.write(compressed.getbuffer())


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a workbook, a Parquet file, or tab- or comma-separated text, as the name says."""
    suffix = check_name(path, Content.TABLE)
    name_in_messages = str(path)
    with open_output(path, Content.TABLE) as file:
        if suffix == ".xlsx":
            write_sheet(file, name_in_messages, header, rows)
        elif suffix == ".parquet":
            write_parquet(file, name_in_messages, header, rows)
        elif suffix in (".tsv", ".tab"):
            _write_delimited(file, csv.excel_tab, header, rows)
        else:
            _write_delimited(file, csv.excel, header, rows)


def _write_delimited(
    file: BinaryIO,
    dialect: type[csv.Dialect],
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
    writer = csv.writer(text, dialect, lineterminator="\n")
    quoting_writer = csv.writer(text, dialect, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(header)
    for row in rows:
        if str(row[0]).startswith("#"):  # unquoted, mixopt's reader could take it for a comment
            quoting_writer.writerow(row)
        else:
            writer.writerow(row)
    text.detach()  # flushes, and leaves `file` open


@contextmanager
def write_atomically(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once the block has finished without an error.

    Args:
        path: The file to create or replace. A pipe or a device is written to directly.

    Yields:
        A binary file.

    Raises:
        InputError: If the file cannot be written.

    Examples:
        >>> with mixopt.io.write_atomically("note.txt") as file:
        ...     _ = file.write(b"whole")
        >>> mixopt.io.read_text("note.txt")
        'whole'
    """
    target = as_path(path)
    try:
        # /dev/stdout may lead to a regular file, which the shell has opened and must keep.
        is_stream = target.parent in _STREAM_FOLDERS
        if is_stream or (target.exists() and not target.is_file()):
            with target.open("ab" if is_stream else "wb") as file:
                yield file
        else:
            with _replacing(target.resolve()) as draft:
                yield draft
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    """Write a draft beside `target` and rename it, which is atomic within one file system."""
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():  # first, so that a private file's new content is never public
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
