"""Graph files: telling the format from the content, and the formats that libraries read."""

import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx
from scipy.io import mmread
from scipy.sparse import coo_array

from mixopt import InputError
from mixopt.io import read_text
from reductions.edge_lists import edge_rows, parse_edge_list
from reductions.graphs import Graph, check_size
from reductions.numbered import parse_dimacs, parse_metis, rows

_MAX_BYTES = 2**28
_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def read_graphs(
    path: str | os.PathLike[str], *, format: str | None = None, encoding: str | None = None
) -> list[Graph]:
    """The graphs in a file, as stored; only graph6 holds more than one.

    `format` is told from the content unless given: dimacs (also PACE), graph6 (also sparse6),
    metis, mtx, edgelist, gml or graphml.
    """
    if format is not None and format not in _READERS:
        raise InputError(f"Unknown format {format!r}; choose from {', '.join(_READERS)}.")
    text = read_text(path, encoding=encoding, max_bytes=_MAX_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    try:
        found = _READERS[format](text) if format else _detect_and_parse(text, Path(path).suffix)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    return found if isinstance(found, list) else [found]


def _detect_and_parse(text: str, suffix: str) -> Graph | list[Graph]:
    head = text[:200_000].lstrip()
    first = next(rows(head, ("#", "%")), (0, [""]))[1]
    if head.startswith("<"):
        return _parse_graphml(text)
    if _GML_START.search(head):
        return _parse_gml(text)
    if re.search(r"^\s*p\s+[a-z]+\s+\d", head, re.MULTILINE | re.IGNORECASE) or suffix.lower() in (
        ".clq",
        ".col",
        ".gph",
        ".gr",
    ):
        return parse_dimacs(text)
    banner = head.partition("\n")[0].lower()
    if "%matrixmarket" in banner:
        # Some edge lists keep the banner, with the size line commented out.
        if len(first) != 2 or "array" in banner:
            return _parse_matrix_market(text)
        return parse_edge_list(text, guess_counts=False)
    if (
        len(first) == 1
        and re.fullmatch(r"(>>\w+6<<)?[:&]?[?-~]+", first[0])
        and not re.search("[,;]", head)
    ):
        return _parse_graph6(text)
    if 2 <= len(first) <= 4 and all(word.isdecimal() for word in first):
        try:
            return parse_metis(text)
        except InputError as error:
            lines = edge_rows(text)
            whole = all(cell.isdecimal() for _, cells in lines for cell in cells)
            # An edge list has lines of one length, unless its last was cut short.
            ragged = len({len(cells) for _, cells in lines[:-1]}) > 1 or len(lines[-1][1]) > len(
                first
            )
            if suffix.lower() in (".graph", ".metis") or (whole and ragged):
                raise InputError(f"{error} (Read as METIS; if it is not, pass --format.)") from None
            if len(lines) == 1 and int(first[0][:30]) >= 10**6:
                raise
    return parse_edge_list(text)


def _parse_graph6(text: str) -> list[Graph]:
    graphs = []
    for number, words in rows(text, "#"):
        code = re.sub(r"^>>\w+6<<", "", " ".join(words)).encode()
        if not code:
            continue
        sparse, digits = code.startswith(b":"), [byte - 63 for byte in code.removeprefix(b":")]
        try:
            if not digits or not all(0 <= digit < 64 for digit in digits):
                raise ValueError("it has a character outside ? to ~")
            size = nx.readwrite.graph6.data_to_n(digits)[0]
            check_size(size, f"line {number}: the header")
            graphs.append(nx.from_sparse6_bytes(code) if sparse else nx.from_graph6_bytes(code))
        except InputError:
            raise
        except (nx.NetworkXError, ValueError, IndexError) as error:
            raise InputError(f"line {number}: not graph6, or cut short: {error}.") from None
    if not graphs:
        raise InputError("line 1: there is a header but no graph.")
    return graphs


def _parse_matrix_market(text: str) -> Graph:
    lines = list(rows(text, "%"))
    number, sizes = lines[0] if lines else (1, [])
    if len(sizes) < 2 or not all(word.isdecimal() for word in sizes) or sizes[0] != sizes[1]:
        raise InputError(
            f"line {number}: expected the size of a square matrix, found {' '.join(sizes)!r}."
        )
    check_size(int(sizes[0][:30]), f"line {number}: the header")
    if len(sizes) > 2 and int(sizes[2][:30]) > len(lines) - 1:
        raise InputError(
            f"line {lines[-1][0]}: the file ends after {len(lines) - 1} of {sizes[2]} entries."
        )
    tidy = [""] * lines[-1][0]  # scipy takes comments only at the top, and names lines itself
    for number, words in lines:
        tidy[number - 1] = " ".join(words)
    tidy[: lines[0][0] - 1] = [
        " ".join(text.lstrip().partition("\n")[0].split()),
        *["%"] * (lines[0][0] - 2),
    ]
    try:
        matrix = coo_array(mmread(io.BytesIO(("\n".join(tidy) + "\n").encode()), spmatrix=False))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(str(error).replace("Line", "line", 1)) from None
    arcs = set(zip((matrix.row + 1).tolist(), (matrix.col + 1).tolist(), strict=True))
    symmetric = all((other, one) in arcs for one, other in arcs)
    graph = nx.empty_graph(range(1, matrix.shape[0] + 1), nx.Graph if symmetric else nx.DiGraph)
    graph.add_edges_from(sorted(arcs))
    return graph


def _parse_gml(text: str) -> Graph:
    try:
        # Declared a multigraph, it may repeat edges.
        source = re.sub(r"\bmultigraph\s+[01]", "", text)
        graph = nx.parse_gml(_GML_START.sub(r"\g<0> multigraph 1 ", source, count=1), label=None)
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, RecursionError) as error:
        line = text.rstrip().count("\n") + 1
        if place := re.search(r"at \((\d+),", str(error)):
            line = min(int(place[1]), line)
        elif item := re.match(r"(node|edge) #(\d+)", str(error)):
            starts = [match.start() for match in re.finditer(rf"\b{item[1]}\s*\[", text)]
            line = text.count("\n", 0, starts[min(int(item[2]), len(starts) - 1)]) + 1
        raise InputError(f"line {line}: not valid GML: {error}.") from None
    labels = {v: label for v, label in graph.nodes(data="label") if isinstance(label, str | int)}
    return nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph


def _parse_graphml(text: str) -> Graph:
    try:
        graph = nx.parse_graphml(text.lstrip())
    except ParseError as error:
        raise InputError(
            f"line {error.position[0]}: not valid XML, or cut short: {error}."
        ) from None
    except (nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"line 1: not valid GraphML: {error}.") from None
    if len(graph) > len(re.findall(r"<(?:\w+:)?node[\s>]", text)):
        declared = set(re.findall(r"""\bid\s*=\s*["']([^"']*)""", text))
        for end in re.finditer(r"""\b(?:source|target)\s*=\s*["']([^"']*)""", text):
            if end[1] not in declared:
                line = text.count("\n", 0, end.start()) + 1
                raise InputError(f"line {line}: the edge names {end[1]!r}, which is not a node.")
    return graph


_READERS: dict[str, Callable[[str], Graph | list[Graph]]] = {
    "dimacs": parse_dimacs,
    "graph6": _parse_graph6,
    "metis": parse_metis,
    "mtx": _parse_matrix_market,
    "edgelist": lambda text: parse_edge_list(text, guess_counts=False),
    "gml": _parse_gml,
    "graphml": _parse_graphml,
}
