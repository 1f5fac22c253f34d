"""How commands talk: results on standard output; progress, notes and errors on standard error."""

import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

import mixopt
from mixopt.errors import InputError, MixoptError, MixoptWarning
from mixopt.model.progress import Progress


def run(app: typer.Typer) -> None:
    """Exit with 2 on bad input and with 1 when a solver gives no answer, without a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console has no θ
    with warnings.catch_warnings():
        warnings.simplefilter("always", MixoptWarning)
        warnings.showwarning = lambda message, *_, **__: _say("note", str(message))
        try:
            app()
        except MixoptError as error:
            _say("error", str(error))
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            _say("error", "The problem does not fit in this machine's memory.")
            sys.exit(1)


def _say(kind: str, message: str) -> None:
    print(f"{kind}: {_printable(message)}", file=sys.stderr)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mixopt {mixopt.__version__}")
        raise typer.Exit


Version = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
]


def criterion(discount: float | None, average: bool, default: float | None = None) -> float | None:
    """The discount that --discount and --average ask for."""
    if average and discount is not None:
        raise InputError("Pass --discount or --average, not both.")
    if not average and discount is None and default is None:
        raise InputError("Say how costs add up: --discount G, or --average for the long run.")
    return None if average else default if discount is None else discount


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(
                f"{path} is named twice, and would be overwritten. Choose another name."
            )
        if path.is_dir() or not (path.exists() or os.access(path.parent, os.W_OK)):
            raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
        taken.add(path.resolve())


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    """A bar on a terminal. Elsewhere, a line every few seconds once the work proves long."""
    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[remark]}", markup=False),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task, due = bar.add_task("Starting", total=None, remark=""), bar.get_time() + 5

        def listen(now: Progress) -> None:
            nonlocal due
            bar.update(
                task, description=now.stage, completed=now.done, total=now.total, remark=now.remark
            )
            if not console.is_terminal and bar.get_time() > due:
                due = bar.get_time() + 5
                _say(now.stage, now.remark or f"{now.done / now.total:.0%}")

        yield listen


def show_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row is the heading."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for at, heading in enumerate(rows[0]):
        table.add_column(heading, justify="right" if at else "left", overflow="fold")
    _show(table, rows[1:])


def show_facts(pairs: Sequence[tuple[str, str]]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", overflow="fold")
    table.add_column(overflow="fold")
    _show(table, pairs)


def show_json(data: Any) -> None:
    _print(json.dumps(data, allow_nan=False))


def _show(table: Table, rows: Iterable[Sequence[str]]) -> None:
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 120)
    with console.capture() as capture:
        console.print(table)
    _print("".join(line.rstrip() + "\n" for line in capture.get().splitlines()))


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # the reader has had enough, but files may be still to write
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _printable(text: str) -> str:
    """Labels come from users' files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
