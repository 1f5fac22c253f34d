"""The M-matrix system behind every computation on a chain, and the choice of its solver.

The matrix is A = diag(e + F·1) − F, with the flows F between states and the exit probabilities e
(see solver_interface.py). Up to three solvers are tried in turn, each slower and more robust than
the last, until one does not *stall*, that is, give up by raising `Stalled`:

1. BiCGSTAB, unless elimination is expected to be quicker.
2. NCD aggregation, unless elimination takes only about a second.
3. GTH elimination, unless it takes too much time or memory.

Choosing among those takes an ordering of the states. Two kinds of large chain have a *shortcut*,
a solver that goes before them and needs none: Gauss–Seidel if the graph branches like a random one,
and topological GTH elimination if it is nearly acyclic.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mixopt._arrays import Floats, Sparse
from mixopt._threads import cached_property
from mixopt.errors import SolverError
from mixopt.linalg.extended_exponent import HUGE
from mixopt.linalg.flow_graph import FlowGraph
from mixopt.linalg.gauss_seidel import expands
from mixopt.linalg.gth import GTHSolver
from mixopt.linalg.iterative import IterativeSolver, SweepingSolver
from mixopt.linalg.ncd_aggregation import NCDSolver
from mixopt.linalg.solver_interface import Accuracy, BoundedVector, Solver, Stalled
from mixopt.linalg.strong_components import strong_components
from mixopt.linalg.supernodal_gth import SupernodalFactors
from mixopt.linalg.topological_gth import TopologicalFactors
from mixopt.linalg.work_estimate import WorkEstimate

# The range of the limit on one run of BiCGSTAB. It is a heuristic choice between giving up on a
# run that would converge and wasting time on one that would not.
_LOWEST_ITERATION_LIMIT = 200
_HIGHEST_ITERATION_LIMIT = 5000
# Above this many states, callers give up some digits to save a solve. It is a heuristic choice.
_LARGE_SIZE = 100_000
# Up to this many states, a shortcut does not repay compiling its kernels. A heuristic choice.
_MAX_SIZE_WITHOUT_SHORTCUT = 2000


_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Effort:
    """How hard to work on a system.

    Attributes:
        accuracy: How far iterative solves go.
        care: How many of the system's solvers to skip. The last one is never skipped.
    """

    accuracy: Accuracy = Accuracy.FULL
    care: int = 0


@dataclass(frozen=True)
class VisitEstimate:
    """Visits without a bound on their error, to which `MMatrixSystem.bound_estimate` adds one.

    Attributes:
        source: The right-hand side.
        visits: The computed solution. Counts that are too large for a float keep only their order.
        method: The name of the solver that computed it.
    """

    source: Floats
    visits: Floats
    method: str


class MMatrixSystem:
    """The systems A h = c and Aᵀv = s, solved by the first solver that does not stall.

    Each method raises `SolverError` if the last solver stalls too.

    Attributes:
        care: The position of the present solver in the sequence. It rises with each stall.

    Examples:
        From state 0 the chain moves to state 1, which it leaves with probability 1/4 a step.

        >>> from scipy.sparse import csr_array
        >>> from mixopt.linalg.m_matrix import Effort, MMatrixSystem
        >>> flows = csr_array([[0.0, 1.0], [0.0, 0.0]])
        >>> system = MMatrixSystem(flows, np.array([0.0, 0.25]), Effort())
        >>> system.visits(np.array([1.0, 0.0])).amounts
        array([1., 4.])
        >>> system.totals(np.ones(2))
        array([5., 4.])
    """

    def __init__(self, flows: Sparse, exit_probability: Floats, effort: Effort) -> None:
        self._graph = FlowGraph(flows)
        self._exit_probability = exit_probability
        self._accuracy = effort.accuracy
        self._size = len(exit_probability)
        self._solver = _shortcut(self._graph, exit_probability, effort.accuracy)
        self._first_general = 0 if self._solver is None else 1  # its position in the sequence
        self.care = 0
        if effort.care:
            self._solver = None
            self.care = min(effort.care, self._last_position)

    @property
    def quick_to_eliminate(self) -> bool:
        """Whether GTH elimination costs less than further attempts to iterate."""
        return self._work.quick_to_eliminate

    @property
    def on_last_solver(self) -> bool:
        """Whether no further solver is left to try."""
        return self.care >= self._first_general and self.care == self._last_position

    @property
    def is_large_and_iterated(self) -> bool:
        """Whether each further solve takes long, and a rough one much less."""
        return isinstance(self._solver, IterativeSolver) and self._size > _LARGE_SIZE

    @property
    def is_large_and_eliminated(self) -> bool:
        """Whether the factorisation took long, so that it had better not be repeated."""
        return isinstance(self._solver, GTHSolver) and self._size > _LARGE_SIZE

    def visits(self, source: Floats, guess: Floats | None = None) -> BoundedVector:
        """The expected visits to each state by mass that starts as `source` ≥ 0."""
        return self._run(lambda solver: solver.bounded_visits(source, guess, exits=False))

    def exits(self, source: Floats, guess: Floats | None = None) -> BoundedVector:
        """The mass absorbed from each state, e·v, for the `visits` v. `guess` is a guess of v."""
        return self._run(lambda solver: solver.bounded_visits(source, guess, exits=True))

    def estimate_visits(
        self,
        source: Floats,
        guess: Floats | None = None,
        *,
        bound_below: float | None = None,
        rank_above: float = math.inf,
    ) -> VisitEstimate:
        """The visits, without the work of bounding their error.

        `bound_below` announces that `bound_estimate` will follow if all visits are below it. An
        iterative solver then prepares that bound on another core. If some visits exceed
        `rank_above`, they may serve only as a rough ranking of the states.
        """

        def estimate(solver: Solver) -> VisitEstimate:
            if bound_below is not None and isinstance(solver, IterativeSolver):
                visits = solver.visits_while_preparing_bound(source, guess, bound_below)
            elif isinstance(solver, GTHSolver):
                visits = solver.rank_visits(source, rank_above)
            else:
                visits = solver.solve(source, guess, transpose=True)
            return VisitEstimate(source, np.maximum(visits, 0.0), solver.name)

        return self._run(estimate)

    def bound_estimate(self, estimate: VisitEstimate) -> BoundedVector:
        """`visits` for the source of an estimate that this system made, reusing that work."""

        def bound(solver: Solver) -> BoundedVector:
            if isinstance(solver, GTHSolver) and estimate.method == solver.name:
                return solver.with_error_bound(estimate.visits)
            return solver.bounded_visits(estimate.source, estimate.visits, exits=False)

        return self._run(bound)

    def totals(self, cost: Floats, guess: Floats | None = None, *, rough: bool = False) -> Floats:
        """The expected sum of `cost` from each state until absorption, with no bound on its error.

        With `rough`, BiCGSTAB ignores the `guess` and stops after a few digits.
        """
        if not cost.any():
            return np.zeros_like(cost)

        def solve(solver: Solver) -> Floats:
            if rough and isinstance(solver, IterativeSolver):
                return solver.rough_totals(cost)
            return solver.solve(cost, guess, transpose=False)

        totals = self._run(solve)
        if not np.abs(totals).max() < HUGE:
            raise SolverError(
                "The policy's values are too large for floating point: its chain takes over "
                "1e290 steps to leave some states. Any discount below 1 avoids that."
            )
        return totals

    @cached_property
    def _work(self) -> WorkEstimate:
        return WorkEstimate(self._graph, self._exit_probability)

    @cached_property
    def _constructors(self) -> list[Callable[[], Solver]]:
        return _solver_constructors(self._graph, self._exit_probability, self._work, self._accuracy)

    @property
    def _last_position(self) -> int:
        return self._first_general + len(self._constructors) - 1

    def _run(self, task: Callable[[Solver], _Result]) -> _Result:
        """Give `task` the present solver, and after each stall the next one."""
        while True:
            try:
                if self._solver is None:
                    self._solver = self._constructors[self.care - self._first_general]()
                return task(self._solver)
            except Stalled:
                if self.on_last_solver:
                    raise SolverError(
                        f"The equations of a chain with {self._size:,} states could not be "
                        "solved to a known accuracy: it mixes too slowly to iterate on, and is "
                        "too large to eliminate. A discount further from 1 helps."
                    ) from None
                self.care += 1
                self._solver = None


def _shortcut(graph: FlowGraph, exit_probability: Floats, accuracy: Accuracy) -> Solver | None:
    """The solver to try before the work of the others is estimated, if the chain has one."""
    size = len(exit_probability)
    if size <= _MAX_SIZE_WITHOUT_SHORTCUT:
        return None
    if expands(graph):
        return SweepingSolver(graph, exit_probability, accuracy, _LOWEST_ITERATION_LIMIT)
    flows = graph.flows
    components = strong_components(flows.indptr, flows.indices)
    if not (components.is_nearly_acyclic or graph.is_tree_like):
        return None
    try:
        factors = TopologicalFactors(flows, exit_probability, components)
    except Stalled:
        return None
    return GTHSolver(graph, exit_probability, None, factors)


def _solver_constructors(
    graph: FlowGraph, exit_probability: Floats, work: WorkEstimate, accuracy: Accuracy
) -> list[Callable[[], Solver]]:
    """The solvers worth trying, in order. Making one is costly, so that waits until its turn."""
    iteration_limit = _iteration_limit(work)

    def bicgstab() -> Solver:
        return IterativeSolver(graph, exit_probability, accuracy, iteration_limit, work.relaxation)

    def aggregation() -> Solver:
        return NCDSolver(graph.flows, exit_probability, iteration_limit)

    def elimination() -> Solver:
        dissection = work.dissection_if_cheaper()
        factors = None
        if dissection is not None:
            factors = SupernodalFactors(graph, exit_probability, dissection)
        return GTHSolver(graph, exit_probability, work.envelope, factors)

    constructors = []
    if not work.eliminate_at_once:
        constructors.append(bicgstab)
    if not work.quick_to_eliminate:
        constructors.append(aggregation)
    if work.can_eliminate:
        constructors.append(elimination)
    return constructors


def _iteration_limit(work: WorkEstimate) -> int:
    """Iterate for about as long as elimination would take."""
    if not work.can_eliminate:
        return _HIGHEST_ITERATION_LIMIT
    break_even = work.of_elimination / work.of_one_iteration
    return int(min(max(break_even, _LOWEST_ITERATION_LIMIT), _HIGHEST_ITERATION_LIMIT))
