"""Bytes to text, however the file was saved; and writing that never leaves half a file."""

import codecs
import gzip
import io
import os
import shutil
import uuid
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from mixopt.errors import InputError, MixoptWarning

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def note(message: str) -> None:
    warnings.warn(message, MixoptWarning, stacklevel=3)


def read_text(path: PathLike, *, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file, gzipped or not, with "\\n" for every line ending.

    Without `encoding` it is UTF-8, -16 or -32, or else Windows-1252 with a warning.
    """
    data = _read_bytes(Path(path), max_bytes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_encoding(data)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; try cp1252 or utf-16.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(chosen, "ignore").count("\n") + 1
        problem = f"{path}, line {line}: the text is not {chosen}."
        advice = "Pass encoding= (--encoding), or save the file as UTF-8."
        # Part UTF-8 and part not would turn one label into two.
        if marked or encoding or not data.decode("utf-8", "ignore").isascii():
            raise InputError(f"{problem} {advice}") from None
        text = data.decode("cp1252", "replace")
        if "\ufffd" in text or "\0" in text:
            raise InputError(f"{problem} {advice}") from None
        note(f"{problem} It was read as Windows-1252. If labels look wrong: {advice}")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    # Joined files carry byte-order marks in the middle, and DOS files end in Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        too_large = path.stat().st_size > limit
        data = b"" if too_large else path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(data)) as unpacked:
                data = unpacked.read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    if too_large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 2**20:,.0f} MiB.")
    return data


def _unmarked_encoding(data: bytes) -> str:
    even, odd = data[0:2000:2], data[1:2000:2]
    if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 4 * odd.count(0) else "utf-8"


@contextmanager
def write_atomically(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only once the block has finished."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
            with target.open("wb") as file:
                yield file
            return
        target = target.resolve()
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
