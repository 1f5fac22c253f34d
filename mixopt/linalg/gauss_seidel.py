"""Gauss–Seidel sweeps for the visits of a chain that mixes within a few steps.

The matrix is A = diag(e + F·1) − F, with the *flows* F between distinct states and the exit
probabilities e. The visits v from a source s solve Aᵀv = s. A sweep settles each state's residual
in turn, and passes it on along the state's flows.

If the chain exits slowly, the error that is left lies nearly along v itself. So after each sweep v
is scaled until as much mass exits as enters. The rate of convergence is then that of mixing. On a
graph like a random one that takes about 25 sweeps, and needs no ordering and no preconditioner.
This module only searches; its constants are heuristic choices.
"""

import numpy as np

from mixopt._arrays import Bools, Floats, Ints, Sparse
from mixopt._clock import check_clock
from mixopt._jit import kernel, ordered_kernel
from mixopt.linalg.flow_graph import FlowGraph, unsigned
from mixopt.linalg.solver_interface import CsrArrays

# A graph expands if this share of the first flows that a breadth-first search follows find new
# states. On a lattice of up to six dimensions about half do at most.
_SAMPLED_FLOWS = 500
_LEAST_SHARE_OF_NEW_STATES = 0.85
# After k sweeps, give up unless the relative residual is under _SLOWEST_RATE**(k − _FREE_SWEEPS).
_SLOWEST_RATE = 0.7
_FREE_SWEEPS = 4


def expands(graph: FlowGraph) -> bool:
    """Whether the graph branches like a random one, judging by one state's neighbourhood."""
    if graph.is_tree_like:
        return False
    starts = unsigned(graph.flows.indptr)
    root = int(starts.searchsorted(np.uint32(graph.flows.nnz // 2), side="right")) - 1
    is_found = np.zeros(graph.flows.shape[0], dtype=bool)
    queue = np.empty(_SAMPLED_FLOWS + 1, dtype=np.uint32)
    new_count = _count_new_states(starts, unsigned(graph.flows.indices), root, is_found, queue)
    return new_count >= _LEAST_SHARE_OF_NEW_STATES * _SAMPLED_FLOWS


def sweep_for_visits(
    flows: Sparse, diagonal: Floats, source: Floats, tolerance: float
) -> Floats | None:
    """Visits whose residual is the share `tolerance` of all flow, or None if that goes slowly."""
    rows = (unsigned(flows.indptr), unsigned(flows.indices), flows.data)
    source = np.array(source)  # numba would compile again for a read-only array
    visits = np.zeros(len(source))
    residual = source.copy()
    allowed = _SLOWEST_RATE**-_FREE_SWEEPS
    while True:
        check_clock()
        relative_residual = _sweep(rows, diagonal, source, visits, residual)
        if relative_residual <= tolerance:
            return visits
        allowed *= _SLOWEST_RATE
        if not relative_residual < allowed:
            return None


@kernel
def _count_new_states(starts: Ints, targets: Ints, root: int, is_found: Bools, queue: Ints) -> int:
    """How many of the first `_SAMPLED_FLOWS` flows from `root` on lead to a state not yet found."""
    is_found[root] = True
    queue[0] = root
    head = 0
    new_count = 0
    followed = 0
    while head <= new_count:
        state = queue[head]
        head += 1
        for entry in range(starts[state], starts[state + 1]):
            if not is_found[targets[entry]]:
                is_found[targets[entry]] = True
                new_count += 1
                queue[new_count] = targets[entry]
            followed += 1
            if followed == _SAMPLED_FLOWS:
                return new_count
    return new_count


@ordered_kernel
def _sweep(
    rows: CsrArrays, diagonal: Floats, source: Floats, visits: Floats, residual: Floats
) -> float:
    """Update `visits` and their `residual` s − Aᵀv. Return ‖residual‖₁ / ‖diagonal·visits‖₁."""
    starts, targets, flows = rows
    for state in range(len(visits)):
        step = residual[state] / diagonal[state]
        residual[state] = 0.0
        visits[state] += step
        for entry in range(starts[state], starts[state + 1]):
            residual[targets[entry]] += flows[entry] * step
    return _rescale(diagonal, source, visits, residual)


@kernel
def _rescale(diagonal: Floats, source: Floats, visits: Floats, residual: Floats) -> float:
    """Scale the visits so that the residual sums to zero, and return as `_sweep` does.

    The factor 1 + growth takes growth·Aᵀv = growth·(source − residual) off the residual.
    """
    unsettled = 0.0
    settled = 0.0
    for state in range(len(visits)):
        unsettled += residual[state]
        settled += source[state] - residual[state]
    growth = unsettled / settled if settled > 0 else 0.0
    residual_norm = 0.0
    whole_flow = 0.0
    for state in range(len(visits)):
        visits[state] += growth * visits[state]
        residual[state] -= growth * (source[state] - residual[state])
        residual_norm += abs(residual[state])
        whole_flow += abs(diagonal[state] * visits[state])
    return residual_norm / whole_flow
