"""One HTML file with its figures inside, and no scripts or links."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from mixopt._warnings import ignoring_warnings
from mixopt.io.output import Content, open_output
from mixopt.io.packing import PathLike
from mixopt.report.glossary import terms_in

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff;
  max-width: 50rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.2rem .25rem 0;
  border-bottom: 1px solid #dde1e7 }
table { display: block; overflow-x: auto; overflow-wrap: normal } td { white-space: pre-wrap }
img { max-width: 100% } figure { margin: 1.5rem 0 }
figcaption { color: #566070; font-size: .9rem }
"""


class Page:
    """A report under construction. All text given to it is escaped, and so stays text.

    A notebook shows it when it is the last value of a cell.

    Args:
        title: The page's title and first heading.

    Examples:
        >>> page = mixopt.report.Page("Costs")
        >>> page.facts([("rule", "x < 3")])
        >>> "<th>rule</th><td>x &lt; 3</td>" in page.html()
        True
    """

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """Add a table, of which the first row is the heading."""
        heading = _cells("th", rows[0])
        body = [_cells("td", row) for row in rows[1:]]
        self._parts.append(_table([heading, *body]))

    def facts(self, pairs: Sequence[tuple[str, str]]) -> None:
        """Add a table of (label, text) pairs."""
        self._parts.append(_facts_table(pairs))

    def figure(self, figure: Figure, caption: str) -> None:
        """Add a matplotlib figure, as an image inside the file."""
        svg = io.BytesIO()
        with ignoring_warnings(message="Glyph .* missing"):  # the tables show such labels
            figure.savefig(svg, format="svg", metadata={"Date": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        """The whole page, which ends with a glossary of the terms in its tables."""
        tables = [part for part in self._parts if part.startswith("<table")]
        terms = terms_in(" ".join(tables))
        glossary = f"<h2>Terms</h2>{_facts_table(terms)}" if terms else ""
        body = "\n".join([*self._parts, glossary])
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n"
            f"<body><h1>{self._title}</h1>\n{body}\n</body></html>\n"
        )

    def _repr_html_(self) -> str:
        """The page for a notebook, in a frame that keeps its style from the notebook's own."""
        return (
            f'<iframe title="{self._title}" srcdoc="{escape(self.html())}" sandbox '
            'style="width:100%;height:80vh;border:0"></iframe>'
        )

    def write(self, path: PathLike) -> None:
        """Write the page, whole or not at all.

        Args:
            path: The file, such as "report.html".

        Raises:
            InputError: If the name promises another format, or the file cannot be written.
        """
        with open_output(path, Content.PAGE) as file:
            file.write(self.html().encode(errors="replace"))


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _table(rows: Iterable[str]) -> str:
    """An HTML table, from rows that are each the HTML of their cells, escaped already."""
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _facts_table(pairs: Iterable[tuple[str, str]]) -> str:
    return _table(_cells("th", [label]) + _cells("td", [text]) for label, text in pairs)
