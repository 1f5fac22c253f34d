"""Edge lists, as scripts and spreadsheets write them."""

import csv
import re
import warnings

import networkx as nx

from mixopt import InputError, MixoptWarning
from mixopt.io import parse_label, warn_of_lookalikes
from reductions.graphs import Graph, check_size
from reductions.numbered import Row

_HEADINGS = {"source", "target", "from", "to", "src", "dst", "node1", "node2", "id1", "id2"}


def edge_rows(text: str) -> list[Row]:
    """Cells between spaces, tabs, commas or semicolons, without networkx's trailing {…}."""
    lines = [
        (number, re.sub(r"\s+\{.*\}$|\s+#\s.*", "", line.strip()))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not line.lstrip().startswith(("#", "%", "//", "sep="))
    ]
    sample = [line for _, line in lines[:200]]
    # "1 2 0,5" has a decimal comma, not a delimiter.
    marks = ";\t" if all(re.match(r"[^\s,]+ +[^\s,]+ ", line) for line in sample) else ";\t,"
    delimiter = next((d for d in marks if 2 * sum(d in line for line in sample) > len(sample)), " ")
    found = []
    for number, line in lines:
        if line.count('"') % 2:
            raise InputError(f"line {number}: a quote is left open; labels cannot span lines.")
        spaced = line.replace("\t", " ") if delimiter == " " else line
        cells = next(csv.reader([spaced[:100_000]], delimiter=delimiter, skipinitialspace=True))
        found.append((number, [cell.strip() for cell in cells]))
    return found


def parse_edge_list(text: str, *, guess_counts: bool = True) -> Graph:
    lines, columns = _below_heading(edge_rows(text))
    edges = []
    for number, cells in lines:
        if len(cells) <= columns[1] or not all(cells[column] for column in columns):
            found = " ".join(cells)[:80]
            raise InputError(f"line {number}: expected two vertices, found {found!r}.")
        edges.append([parse_label(cells[column]) for column in columns])
    graph = nx.Graph()
    if guess_counts and len(edges) > 1 and len(lines[0][1]) == 2:
        (size, count), ends = edges[0], {end for edge in edges[1:] for end in edge}
        vertices = range(0 not in ends, size + (0 not in ends)) if type(size) is int else ()
        if count == len(edges) - 1 and all(type(end) is int and end in vertices for end in ends):
            check_size(len(vertices), f"line {lines[0][0]}: the header")
            _note(
                f"Line {lines[0][0]} is taken as the counts of vertices and edges. "
                "If it is an edge, pass --format edgelist."
            )
            graph, edges = nx.empty_graph(vertices), edges[1:]
    graph.add_edges_from(edges)
    warn_of_lookalikes(graph, "The edge list")
    return graph


def _below_heading(lines: list[Row]) -> tuple[list[Row], list[int]]:
    """The rows that hold edges, and the two columns that hold their ends."""
    for at, (_, cells) in enumerate(lines[:10]):
        bare = [re.sub(r"[\s_]", "", cell.lower()) for cell in cells]
        named = [column for column, cell in enumerate(bare) if cell in _HEADINGS]
        if len(named) == 2:
            return lines[at + 1 :], named
        if named and "weight" in bare:
            raise InputError(f"line {lines[at][0]}: the heading needs a source and a target.")
    numbered = [any(type(parse_label(cell)) is int for cell in cells[:2]) for _, cells in lines]
    if len(lines) > 2 and not numbered[0] and all(numbered[1:]):
        _note(f"Line {lines[0][0]} of the edge list is taken as a heading.")
        return lines[1:], [0, 1]
    return lines, [0, 1]


def _note(message: str) -> None:
    warnings.warn(message, MixoptWarning, stacklevel=2)
