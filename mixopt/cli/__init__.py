"""The `mixopt` command. The names here are public, for commands that should behave like it."""

from mixopt.cli.terminal import (
    Version,
    check_outputs,
    criterion,
    progress_bar,
    run,
    show_facts,
    show_json,
    show_table,
)

__all__ = [
    "Version",
    "check_outputs",
    "criterion",
    "progress_bar",
    "run",
    "show_facts",
    "show_json",
    "show_table",
]
