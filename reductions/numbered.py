"""Graph formats with a header of counts and vertices numbered from 1: DIMACS, PACE and METIS."""

import re
from collections.abc import Iterator

import networkx as nx

from mixopt import InputError
from reductions.graphs import Graph, check_size

Row = tuple[int, list[str]]


def rows(text: str, comments: str | tuple[str, ...], *, blanks: bool = False) -> Iterator[Row]:
    """Each line that is not a comment, as its number and its words."""
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words[0].startswith(comments) if words else blanks:
            yield number, words


def _numbers(row: Row, words: list[str], what: str, least: int = 0) -> list[int]:
    if len(words) < least or not all(word.isdecimal() and len(word) < 30 for word in words):
        raise InputError(f"line {row[0]}: expected {what}, found {' '.join(row[1])[:80]!r}.")
    return [int(word) for word in words]


def _numbered_graph(row: Row, size: int) -> Graph:
    check_size(size, f"line {row[0]}: the header")
    return nx.empty_graph(range(1, size + 1))


def _check_range(row: Row, vertices: list[int], size: int) -> None:
    for vertex in vertices:
        if not 1 <= vertex <= size:
            raise InputError(f"line {row[0]}: vertex {vertex} is out of the range 1 to {size}.")


def parse_dimacs(text: str) -> Graph:
    """DIMACS ("e 1 2") and PACE ("1 2") share their header, "p KIND VERTICES EDGES"."""
    lines = rows(text, ("c", "C", "#", "%"))
    row = header = next(lines, (1, []))
    size, edges = _numbers(header, header[1][2:4], "a header 'p edge VERTICES EDGES'", 2)
    graph, listed = _numbered_graph(header, size), 0
    for row in lines:
        kind = row[1][0].lower()
        if kind not in ("n", "v", "d", "x"):  # weights, coordinates and the like
            ends = _numbers(row, (row[1][1:] if kind == "e" else row[1])[:2], "an edge", 2)
            _check_range(row, ends, size)
            graph.add_edge(*ends)
            listed += 1
    # Some files list each edge both ways; the header may count either.
    if not graph.number_of_edges() <= edges <= listed:
        ending = " It may be cut short." if listed < edges else ""
        raise InputError(
            f"line {row[0]}: the file ends after {listed} edges, "
            f"but its header says {edges}.{ending}"
        )
    return graph


def parse_metis(text: str) -> Graph:
    """A header "VERTICES EDGES [FORMAT [WEIGHTS]]", then each vertex's neighbours on a line."""
    lines = list(rows(text.removesuffix("\n"), ("%", "#"), blanks=True))
    first = next((at for at, row in enumerate(lines) if row[1]), 0)
    header, lines = lines[first], lines[first + 1 :]
    size, edges, *options = _numbers(header, header[1], "a header 'VERTICES EDGES'", 2)
    code = f"{options[0] if options else 0:03}"
    if len(options) > 2 or not re.fullmatch("[01]{3}", code):
        raise InputError(f"line {header[0]}: {' '.join(header[1])[:80]!r} is not a METIS header.")
    skipped = int(code[0]) + int(code[1]) * (options[1] if len(options) > 1 else 1)
    graph = _numbered_graph(header, size)
    arcs: dict[tuple[int, int], int] = {}  # to the line that lists each
    if sum(bool(words) for _, words in lines) == size:  # then no blank line is a lone vertex
        lines = [row for row in lines if row[1]]
    for vertex, row in enumerate(lines, 1):
        around = _numbers(row, row[1][skipped :: 1 + int(code[2])], "vertex numbers")
        if vertex > size and around:
            raise InputError(f"line {row[0]}: the header announces only {size} vertices.")
        _check_range(row, around, size)
        arcs |= {(vertex, other): row[0] for other in around}
    graph.add_edges_from(arcs)
    last = lines[-1][0] if lines else header[0]
    one_way = [arc for arc in arcs if arc[::-1] not in arcs]
    # Editors drop the blank lines of lone vertices at the end, which loses nothing.
    if len(lines) < size and (one_way or graph.number_of_edges() < edges):
        raise InputError(f"line {last}: the file ends after {len(lines)} of {size} vertices.")
    for one, other in one_way:
        raise InputError(
            f"line {arcs[one, other]}: vertex {one} lists {other}, but not the reverse."
        )
    if edges not in (graph.number_of_edges(), len(arcs)):
        raise InputError(
            f"line {last}: found {graph.number_of_edges()} edges, but the header says {edges}."
        )
    return graph
