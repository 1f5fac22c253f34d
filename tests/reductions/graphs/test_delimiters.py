"""Graph files that could be read as another graph: they are read rightly, noted or refused."""

import unicodedata
import warnings

import networkx as nx
import pytest

import mixopt
import reductions
from reductions.graphs import plain_text

CYCLE = nx.cycle_graph(5)
MATRIX = [
    ",Zoé,bob,cy,dee,eve",
    "Zoé,0,1,0,0,1",
    "bob,1,0,1,0,0",
    "cy,0,1,0,1,0",
    "dee,0,0,1,0,1",
    "eve,1,0,0,1,0",
]


@pytest.fixture
def read(tmp_path):
    def read_lines(lines, name="graph"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        (graph,) = reductions.read_graphs(tmp_path / name)
        return graph

    return read_lines


@pytest.mark.parametrize("graph", [CYCLE, nx.grid_2d_graph(2, 3)], ids=["numbers", "tuples"])
@pytest.mark.parametrize("delimiter", [":", "-", "->", " -> ", "::", "/", "_", "→"])
def test_an_adjacency_list_is_read_under_any_punctuation(tmp_path, graph, delimiter):
    nx.write_adjlist(graph, tmp_path / "graph", delimiter=delimiter)
    with pytest.warns(mixopt.MixoptWarning, match="separated by"):
        (read_back,) = reductions.read_graphs(tmp_path / "graph")
    assert nx.is_isomorphic(read_back, graph)


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("g.adjlist", ["ann:bob", "bob:cy"]),
        ("g.adjlist", ["0 -> 1", "1 -> 2", "0 -> 3"]),
        ("g", ["0:1 7", "1:2 7", "2:3 8"]),
        ("g.adjlist", ["0, 1 2", "1, 2", "2, 3"]),
    ],
    ids=["no edges", "connector", "edge and weight", "made of vertices"],
)
def test_labels_that_look_like_edges_get_a_note(read, name, lines):
    with pytest.warns(mixopt.MixoptWarning, match="is taken as one vertex"):
        read(lines, name)


def test_weights_after_a_colon_get_a_note(read):
    with pytest.warns(mixopt.MixoptWarning, match="nothing as a weight"):
        read(["0: 1 7", "0: 2 7", "1: 2 8"])


@pytest.mark.filterwarnings("error")
def test_ordinary_labels_with_punctuation_get_no_note(read):
    grid = nx.relabel_nodes(nx.grid_2d_graph(3, 3), lambda cell: f"{cell[0]}-{cell[1]}")
    assert nx.is_isomorphic(read(nx.generate_edgelist(grid, data=False)), grid)


def test_tuples_after_a_colon_are_the_vertices_before_one(read):
    assert len(read(["(0, 0): (0, 1), (1, 1)", "(0, 1): (1, 1)"])) == 3


@pytest.mark.parametrize(
    "lines",
    [
        [line + "," for line in MATRIX],
        [unicodedata.normalize("NFD", MATRIX[0]), *MATRIX[1:]],
    ],
    ids=["final delimiter", "decomposed accent"],
)
def test_a_matrix_is_read_despite_quirks_of_saving(read, lines):
    assert nx.is_isomorphic(read(lines), CYCLE)


@pytest.mark.parametrize(
    "lines",
    [
        [*MATRIX, "Total,2,2,2,2,2"],
        [line + ",checked" for line in MATRIX],
        [MATRIX[0], "Zoé,n/a,1,0,0,1", *MATRIX[2:]],
        [",".join(line.split(",")[::-1]) for line in MATRIX],
    ],
    ids=["totals", "remarks", "missing value", "labels on the right"],
)
def test_a_matrix_with_a_flaw_is_not_read_as_edges(read, lines):
    with pytest.raises(mixopt.InputError, match="expected a square table"):
        read(lines)


def test_a_short_sparse6_file_cannot_stand_for_millions_of_vertices(read):
    line = nx.to_sparse6_bytes(nx.empty_graph(5000), header=False).decode().strip()
    with pytest.raises(mixopt.InputError, match="too many for so short a file"):
        read([line] * 300)


@pytest.mark.filterwarnings("error")
def test_graphml_ports_and_untyped_keys_give_no_warning(read):
    lines = [
        '<graphml><key id="k" for="node" attr.name="colour"/><graph edgedefault="undirected">',
        '<node id="a"><port name="north"/></node><node id="b"/><edge source="a" target="b"/>',
        "</graph></graphml>",
    ]
    assert list(read(lines).edges) == [("a", "b")]


def test_reading_a_prefix_of_a_long_file_repeats_no_note(read, monkeypatch):
    monkeypatch.setattr(plain_text, "_FIRST_PREFIX_LENGTH", 64)
    edges = ["1,a", "1,A", *(f"{vertex},{vertex + 1}" for vertex in range(1, 99))]
    lines = ["id,gene,partner", *(f"{row},{edge}" for row, edge in enumerate(edges))]
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        read(lines)
    assert len(notes) == 2  # on the heading, and on a beside A


@pytest.mark.parametrize("lines", [["a g;h 6", "g;h b 6"], ["(1, 2) g;h 6", "g;h (n 6"]])
def test_a_delimiter_in_the_name_of_a_weighted_edge_is_an_ambiguity(read, lines):
    with pytest.raises(mixopt.InputError, match="by ';' or by the space"):
        read(lines, "g")


def test_names_that_end_in_numbers_are_no_weights(read):
    graph = read(["room 1,room 2", "room 2,room 3"], "g")
    assert set(graph) == {"room 1", "room 2", "room 3"}
