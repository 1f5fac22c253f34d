"""Laying out tables of text, for a terminal or a notebook."""

import html
from collections.abc import Sequence

Rows = list[tuple[str, ...]]
"""A table, of which the first row is the heading."""

Fact = tuple[str, str]
"""A label and its text."""

MOST_LINES = 24
"""A longer list is cut short. It is the height of a classic terminal."""


def columns(rows: Sequence[Sequence[str]]) -> str:
    """The rows as lines of left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def aligned(facts: Sequence[Fact]) -> str:
    """The facts as two columns. A text of several lines stays in its column."""
    width = max(len(label) for label, _ in facts)
    line_break = "\n" + " " * (width + 2)
    lines = [f"{label:<{width}}  {text}".replace("\n", line_break) for label, text in facts]
    return "\n".join(lines)


def with_facts(rows: Sequence[Sequence[str]], facts: Sequence[Fact]) -> str:
    """A table as text, with any facts below it."""
    return f"{columns(rows)}\n\n{aligned(facts)}" if facts else columns(rows)


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """The rows as HTML, each headed by its first cell. A fact's text spans the other columns."""
    column_count = max(map(len, rows))
    lines = []
    for heading, *texts in rows:
        span = column_count - 1 if len(texts) == 1 else 1
        opening = f'<td colspan="{span}" style="text-align:left;white-space:pre-wrap">'
        cells = "".join(f"{opening}{html.escape(text)}</td>" for text in texts)
        lines.append(f"<tr><th>{html.escape(heading)}</th>{cells}</tr>")
    return f"<table>{''.join(lines)}</table>"
