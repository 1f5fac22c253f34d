"""The drawing of a verified graph."""

import networkx as nx
import numpy as np
import pytest

import reductions


@pytest.mark.parametrize("graph", [nx.petersen_graph(), nx.cubical_graph(), nx.wheel_graph(7)])
def test_no_edge_passes_behind_a_vertex(graph):
    axes = reductions.plot_graph(graph, reductions.verify(graph)).axes[0]
    centres = np.array([label.get_position() for label in axes.texts])
    for start, end in axes.collections[0].get_segments():
        along_edge = np.linspace(start, end, 200)
        distances = np.linalg.norm(centres[:, None] - along_edge, axis=2).min(axis=1)
        assert np.count_nonzero(distances < 0.07) == 2  # its own ends
