"""The options that several commands have, as annotated types from which Typer makes them."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import mixopt
from mixopt.cli.parsing import number
from mixopt.errors import InputError


class Schedule(StrEnum):
    """The step sizes of the subgradient method."""

    TUNED = "tuned"
    PAPER = "paper"


def problem_option(text: str, metavar: str | None = None, *, flag: str = "", **more: Any) -> Any:
    """An option that `--help` lists under "The problem"."""
    return _option("The problem", text, metavar, flag, more)


def solver_option(text: str, metavar: str | None = None, *, flag: str = "", **more: Any) -> Any:
    """An option that `--help` lists under "The solver"."""
    return _option("The solver", text, metavar, flag, more)


def output_option(text: str, metavar: str | None = None, *, flag: str = "", **more: Any) -> Any:
    """An option that `--help` lists under "Output"."""
    return _option("Output", text, metavar, flag, more)


def _option(panel: str, text: str, metavar: str | None, flag: str, more: dict[str, Any]) -> Any:
    """A Typer option with the help `text`, listed under `panel`. `more` has further keywords.

    Typer names an option after its parameter. Naming a `flag` stops it from adding --no-flag.
    """
    flags = [flag] if flag else []
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel, **more)


Penalty = Annotated[
    float | None,
    solver_option("The price of negative occupancy; inf forbids it.", "H", parser=number),
]
Radius = Annotated[
    float | None, solver_option("The limit on the norm of theta.", "S", parser=number)
]
Steps = Annotated[
    float | None,
    solver_option(
        "The steps of the subgradient method (1e6), or of a search on a simulator.",
        "T",
        parser=number,
    ),
]
Seed = Annotated[int, solver_option("The seed of all that is random.")]
StepSizes = Annotated[
    Schedule | None, solver_option("The subgradient method's step sizes; tuned by default.")
]
TimeLimit = Annotated[
    float | None,
    solver_option("Return the best policy so far after this time.", "SECONDS", parser=number),
]
Features = Annotated[
    Path | None,
    solver_option("A table of states, with the numbers that a tree may ask about.", "FILE"),
]
Depth = Annotated[
    int | None, solver_option("The most questions that a tree asks in a row; 2 by default.", "N")
]
Regions = Annotated[
    Path | None, solver_option("A table of states, with the region of each.", "FILE")
]
Budgets = Annotated[
    list[str] | None,
    solver_option("Limit a further cost column of the model; repeat for more.", "COLUMN=LIMIT"),
]
Json = Annotated[bool, output_option("Print strict JSON.", flag="--json")]
Report = Annotated[Path | None, output_option("Write an HTML page.", "FILE")]
Save = Annotated[
    Path | None, output_option("Save the problem with its occupancies (.npz).", "FILE")
]


def given(**options: Any) -> dict[str, Any]:
    """The options that are not None, so that the others keep the library's defaults."""
    return {name: value for name, value in options.items() if value is not None}


def parse_budgets(texts: list[str] | None) -> list["mixopt.Budget"]:
    """A `Budget` for each --budget COLUMN=LIMIT or COLUMN<=LIMIT. Its cost is the column's name."""
    budgets = []
    for text in texts or ():
        left_side, equals_sign, limit = text.rpartition("=")
        column = left_side.removesuffix("<").strip()
        if not (equals_sign and column) or column.endswith(">"):
            raise InputError(
                f"--budget takes a column and its upper limit, as in fuel=2.5; found {text!r}."
            )
        try:
            budgets.append(mixopt.Budget(column, number(limit), name=column))
        except typer.BadParameter as error:
            raise InputError(f"--budget {text}: {error.message}") from None
    return budgets
