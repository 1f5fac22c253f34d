"""Breadth-first searches through an MDP's transitions, forwards and backwards in time.

A *pair* is a state with one of its actions. The searches read only which probabilities are stored,
so they are exact.
"""

import numpy as np

from mixopt._arrays import Bools, Ints, Sparse
from mixopt._jit import kernel
from mixopt.linalg.flow_graph import unsigned


def reached_states(starts: Ints, targets: Ints, sources: Bools) -> Bools:
    """The `sources`, and all they lead to, if x leads to targets[starts[x]:starts[x + 1]]."""
    is_reached = sources.copy()
    if is_reached.all():
        return is_reached
    queue = np.empty(len(sources), dtype=np.uint32)
    _search_forwards(unsigned(starts), unsigned(targets), is_reached, queue)
    return is_reached


def reached_from(graph: Sparse, sources: Bools) -> Bools:
    """`reached_states` in a square CSR matrix, whose entry (x, y) leads from x to y."""
    return reached_states(graph.indptr, graph.indices, sources)


def states_reaching(targets: Bools, predecessors: Sparse, states: Ints, allowed: Bools) -> Bools:
    """The `targets`, and the states from which the `allowed` pairs may lead to one.

    Row y of `predecessors` has the pairs that may lead to state y. `states` has each pair's state.
    """
    has_path = targets.copy()
    queue = np.empty(len(targets), dtype=np.uint32)
    starts = unsigned(predecessors.indptr)
    incoming_pairs = unsigned(predecessors.indices)
    _search_backwards(starts, incoming_pairs, unsigned(states), allowed, has_path, queue)
    return has_path


@kernel
def _enqueue(is_member: Bools, queue: Ints) -> int:
    """List the members at the front of `queue`, and return their number."""
    count = 0
    for state in range(len(is_member)):
        if is_member[state]:
            queue[count] = state
            count += 1
    return count


@kernel
def _search_forwards(starts: Ints, targets: Ints, is_reached: Bools, queue: Ints) -> None:
    """Add to `is_reached` all the states that its members lead to. `queue` is scratch space."""
    head = 0
    tail = _enqueue(is_reached, queue)
    while head < tail:
        state = queue[head]
        head += 1
        for entry in range(starts[state], starts[state + 1]):
            target = targets[entry]
            if not is_reached[target]:
                is_reached[target] = True
                queue[tail] = target
                tail += 1


@kernel
def _search_backwards(
    starts: Ints,
    incoming_pairs: Ints,
    states: Ints,
    allowed: Bools,
    has_path: Bools,
    queue: Ints,
) -> None:
    """Add to `has_path` all the states from which `allowed` pairs may lead to its members."""
    head = 0
    tail = _enqueue(has_path, queue)
    while head < tail:
        state = queue[head]
        head += 1
        for entry in range(starts[state], starts[state + 1]):
            pair = incoming_pairs[entry]
            source = states[pair]
            if allowed[pair] and not has_path[source]:
                has_path[source] = True
                queue[tail] = source
                tail += 1
