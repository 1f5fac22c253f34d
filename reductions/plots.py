"""A drawing of a graph, with a mixture's weights and its independent set."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mixopt.report import new_figure
from reductions.graphs.simple import Graph
from reductions.result import Verification

# These limits are heuristic choices. They trade a better drawing against time and clutter.
_MAX_KAMADA_KAWAI_VERTICES = 200
_MANY_VERTICES = 500
_MANY_EDGES = 300
_MAX_LABELLED_VERTICES = 64
_MAX_LABEL_LENGTH = 12
_SPRING_SEEDS = 5
_CLEARANCE = 0.1  # about the radius of a vertex, in a layout that spans −1 to 1
# The area of a vertex without weight, and the most that all such vertices cover, in square points.
_VERTEX_AREA = 260
_TOTAL_VERTEX_AREA = 9000

_Layout = dict[Hashable, Any]  # the (x, y) of each vertex


def plot_graph(graph: Graph, result: Verification) -> Figure:
    """Draw a graph. A vertex's area grows with its weight, and the independent set is filled.

    Args:
        graph: The graph that was verified.
        result: Its `Verification`, with a weight for each vertex in the graph's order.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> graph = reductions.named_graph("path:3")
        >>> figure = reductions.plot_graph(graph, reductions.verify(graph))
        >>> len(figure.axes)
        1
    """
    layout = _layout(graph)
    figure = new_figure(5.2)
    axes = figure.subplots()
    _draw_edges(axes, graph, layout)
    _draw_vertices(axes, graph, layout, result)
    if len(graph) <= _MAX_LABELLED_VERTICES:
        _draw_labels(axes, graph, layout)
    axes.margins(0.08)
    axes.set_axis_off()
    figure.legend(loc="outside upper center", ncols=2, frameon=False, markerscale=0.7)
    return figure


def _layout(graph: Graph) -> _Layout:
    """The usual layout, or for a small graph another if an edge would pass behind a vertex."""
    usual = _usual_layout(graph)
    if not 2 < len(graph) <= _MAX_LABELLED_VERTICES or _clearance(graph, usual) >= _CLEARANCE:
        return usual
    layouts = [usual, nx.circular_layout(graph)]
    layouts += [nx.spring_layout(graph, weight=None, seed=seed) for seed in range(_SPRING_SEEDS)]
    return max(layouts, key=partial(_clearance, graph))


def _usual_layout(graph: Graph) -> _Layout:
    if 2 < len(graph) <= _MAX_KAMADA_KAWAI_VERTICES and nx.is_connected(graph):
        return nx.kamada_kawai_layout(graph, weight=None)
    iterations = 50 if len(graph) < _MANY_VERTICES else 5
    return nx.spring_layout(graph, weight=None, seed=0, iterations=iterations)


def _clearance(graph: Graph, layout: _Layout) -> float:
    """The least distance between an edge and a vertex that is not one of its ends."""
    points = np.array([layout[vertex] for vertex in graph])
    least = np.inf
    for u, v in graph.edges():
        is_other = [vertex not in (u, v) for vertex in graph]
        offsets = points[is_other] - layout[u]
        edge = layout[v] - layout[u]
        squared_length = max(edge @ edge, 1e-300)  # the two ends may coincide
        shares_of_edge = np.clip(offsets @ edge / squared_length, 0, 1)
        nearest_points = np.outer(shares_of_edge, edge)
        distances = np.linalg.norm(offsets - nearest_points, axis=1)
        least = min(least, distances.min())
    return float(least)


def _draw_edges(axes: Axes, graph: Graph, layout: _Layout) -> None:
    segments = [(layout[u], layout[v]) for u, v in graph.edges()]
    width = 0.9 if len(segments) < _MANY_EDGES else 0.3
    axes.add_collection(LineCollection(segments, colors="#b4bbc6", linewidths=width, zorder=0))


def _draw_vertices(axes: Axes, graph: Graph, layout: _Layout, result: Verification) -> None:
    points = np.array([layout[vertex] for vertex in graph])
    members = set(result.independent_set)
    is_member = np.array([vertex in members for vertex in graph])
    least_area = min(_VERTEX_AREA, _TOTAL_VERTEX_AREA / len(graph))
    areas = least_area * (1 + result.weights / result.weights.max())
    groups = ((is_member, "#8ec1f5", "independent set"), (~is_member, "white", "others"))
    for in_group, colour, label in groups:
        xs, ys = points[in_group].T
        axes.scatter(xs, ys, s=areas[in_group], c=colour, edgecolors="#566070", label=label)


def _draw_labels(axes: Axes, graph: Graph, layout: _Layout) -> None:
    for vertex in graph:
        x, y = layout[vertex]
        shortened = str(vertex)[:_MAX_LABEL_LENGTH]
        text = "".join(letter for letter in shortened if letter.isprintable())
        axes.text(x, y, text, ha="center", va="center", fontsize=7, parse_math=False)
