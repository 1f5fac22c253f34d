"""Strongly connected components in reverse topological order, by Tarjan's (1972) algorithm.

The edges of node x lead to targets[first[x]:last[x]], and may repeat. So one array of targets
serves for the graph of all an MDP's actions, and for that of any deterministic policy.

A depth-first search numbers the nodes as it finds them. A node's *low-link* is the least number
that it is known to reach among the nodes whose component is still open. Finished nodes wait on a
stack. One whose low-link is its own number closes a component: itself, and the nodes that were put
on the stack since it was found.
"""

from typing import NamedTuple

import numpy as np

from mixopt._arrays import Ints, segment_numbers
from mixopt._jit import kernel
from mixopt.linalg.flow_graph import unsigned

UNSEEN = 0
CLOSED = 2**31 - 1  # above every number, so it never lowers a low-link

# The columns of the scratch array. The first four describe the search's path, a row for each depth.
_NODE, _NEXT_EDGE, _NUMBER, _WAITING_BEFORE, _WAITING = range(5)


class Components(NamedTuple):
    """The components that a search reached. Each comes after all the others that it leads to.

    Attributes:
        order: Their nodes, component by component. Within one they are in depth-first postorder.
        bounds: Component k is order[bounds[k]:bounds[k + 1]].
    """

    order: Ints
    bounds: Ints

    @property
    def largest_size(self) -> int:
        return int(np.diff(self.bounds).max(initial=0))

    @property
    def is_nearly_acyclic(self) -> bool:
        """Whether none has over half the nodes, so that solving one at a time is worth a try."""
        return 2 * self.largest_size <= len(self.order)

    def labels(self, node_count: int) -> Ints:
        """The number of each node's component, or −1 if the search did not reach it."""
        labels = np.full(node_count, -1, dtype=np.int32)
        labels[self.order] = segment_numbers(self.bounds)
        return labels


def strong_components(starts: Ints, targets: Ints, roots: Ints | None = None) -> Components:
    """The components that `roots` lead to, or by default all of them.

    Node x has the edges starts[x] to starts[x + 1].
    """
    node_count = len(starts) - 1
    if roots is None:
        roots = np.arange(node_count, dtype=np.int32)
    starts = unsigned(starts)
    low_links = np.full(node_count, UNSEEN, dtype=np.int32)
    order = np.empty(node_count, dtype=np.uint32)
    bounds = np.empty(node_count + 1, dtype=np.int32)
    graph = (starts[:-1], starts[1:], unsigned(targets))
    count = search(graph, unsigned(roots), low_links, scratch_space(node_count), order, bounds)
    return Components(order[: bounds[count]], bounds[: count + 1])


def scratch_space(node_count: int) -> Ints:
    """What `search` needs for this many unseen nodes."""
    return np.empty((node_count, 5), dtype=np.uint32)


@kernel
def search(
    graph: tuple[Ints, Ints, Ints],
    roots: Ints,
    low_links: Ints,
    scratch: Ints,
    order: Ints,
    bounds: Ints,
) -> int:
    """Fill `order` and `bounds` as in `Components`, and return the number of components.

    `graph` is (first, last, targets). The search enters only nodes whose low-link is `UNSEEN`,
    and leaves them `CLOSED`, which the other nodes must be already.
    """
    first, last, targets = graph
    numbered = 0
    waiting = 0
    placed = 0
    count = 0
    bounds[0] = 0
    for root in roots:
        if low_links[root] != UNSEEN:
            continue
        depth = 0
        scratch[0, _NODE] = root
        while depth >= 0:
            node = scratch[depth, _NODE]
            if low_links[node] == UNSEEN:
                numbered += 1
                low_links[node] = numbered
                scratch[depth, _NUMBER] = numbered
                scratch[depth, _NEXT_EDGE] = first[node]
                scratch[depth, _WAITING_BEFORE] = waiting

            edge = np.int64(scratch[depth, _NEXT_EDGE])
            low_link = low_links[node]
            while edge < last[node] and low_links[targets[edge]] != UNSEEN:
                low_link = min(low_link, low_links[targets[edge]])
                edge += 1
            low_links[node] = low_link
            if edge < last[node]:  # descend, and take that target's low-link on coming back
                scratch[depth, _NEXT_EDGE] = edge
                depth += 1
                scratch[depth, _NODE] = targets[edge]
                continue

            scratch[waiting, _WAITING] = node
            waiting += 1
            if low_link == scratch[depth, _NUMBER]:
                waiting_before = np.int64(scratch[depth, _WAITING_BEFORE])
                for position in range(waiting_before, waiting):
                    member = scratch[position, _WAITING]
                    low_links[member] = CLOSED
                    order[placed] = member
                    placed += 1
                waiting = int(waiting_before)
                count += 1
                bounds[count] = placed
            depth -= 1
    return count
