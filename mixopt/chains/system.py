"""The linear system behind every chain computation, and the choice of how to solve it."""

from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mixopt._arrays import Floats, Sparse
from mixopt.chains.elimination import Elimination, Envelope
from mixopt.chains.krylov import Krylov
from mixopt.errors import SolverError

_TOLERANCE, _ROUGH_TOLERANCE = 2e-13, 1e-8  # on the residual, relative to the whole flow
_TAIL_TOLERANCE = 1e-9  # on each state's residual, relative to the flow through that state
_TAIL_PASSES = 8
_UNDERFLOW = 1e-280
_WEAK_LINK = 1e-7
_CHEAP_WORK = 3e7
_AFFORDABLE_WORK, _AFFORDABLE_FILL = 2e11, 1.5e8


class Accuracy(Enum):
    """How far iterative solves go. Elimination is always accurate in the tails."""

    ROUGH = auto()  # enough to steer a search
    FULL = auto()  # costs to about ten digits
    TAILS = auto()  # and each state's occupancy to relative accuracy


class LeakySystem:
    """diag(leak + flows·1) − flows: mass moves along `flows` until it leaks away.

    `flows` is non-negative with no diagonal, and every state can reach a leak.
    """

    def __init__(self, flows: Sparse, leak: Floats, accuracy: Accuracy) -> None:
        self._flows, self._leak, self._accuracy = flows, leak, accuracy
        self._diagonal = leak + flows @ np.ones(len(leak))
        self._envelope = Envelope.of(flows)
        self._factors: Elimination | None = None
        if self._envelope.work <= max(_CHEAP_WORK, 100 * flows.nnz) or self._nearly_split():
            self._eliminate()

    def visits(self, source: Floats, guess: Floats | None = None) -> tuple[Floats, float]:
        """Expected visits to each state by mass put in at `source` (≥ 0), and their resolution.

        Entries under the resolution are unknown.
        """
        visits = np.maximum(self._solve(source, guess, transpose=True), 0.0)
        if self._factors is not None:
            return visits, _UNDERFLOW
        if self._accuracy is Accuracy.TAILS:
            return self._resolve_tails(source, visits)
        return visits, 1e-6 * visits.max()

    def totals(self, cost: Floats, guess: Floats | None = None) -> Floats:
        """The expected sum of `cost` from each state until the mass leaks."""
        return self._solve(cost, guess, transpose=False)

    def _solve(self, rhs: Floats, guess: Floats | None, *, transpose: bool) -> Floats:
        if not rhs.any():
            return np.zeros_like(rhs)
        if self._factors is None:
            krylov = self._left if transpose else self._right
            solution = np.zeros_like(rhs) if guess is None else guess.copy()
            tolerance = _ROUGH_TOLERANCE if self._accuracy is Accuracy.ROUGH else _TOLERANCE
            for _ in range(6):
                residual, error = self._residual(rhs, solution, transpose)
                if error <= tolerance:
                    return solution
                if not np.isfinite(error):
                    break
                reduction = 0.2 * tolerance / error
                solution += krylov.solve(residual, np.ones_like(rhs), reduction, 3000)
            self._eliminate()
        error = np.inf
        if self._factors is not None:
            solution = self._factors.solve(rhs, transpose=transpose)
            error = self._residual(rhs, solution, transpose)[1]
        if not error <= 100 * _TOLERANCE:
            raise SolverError(
                f"The equations of a chain with {len(rhs):,} states could not be solved to "
                "working accuracy: it mixes too slowly. A discount further from 1 helps."
            )
        return solution

    def _residual(self, rhs: Floats, solution: Floats, transpose: bool) -> tuple[Floats, float]:
        with np.errstate(all="ignore"):
            outflow = self._diagonal * solution
            residual = rhs + (self._inflows if transpose else self._flows) @ solution - outflow
            return residual, np.abs(residual).sum() / (np.abs(outflow).sum() + np.abs(rhs).sum())

    def _resolve_tails(self, source: Floats, visits: Floats) -> tuple[Floats, float]:
        """Refine with each state's residual weighed against its own flow.

        Every pass resolves about ten more orders of magnitude.
        """
        for remaining in range(_TAIL_PASSES, -1, -1):
            residual = self._residual(source, visits, True)[0]
            flow = 2 * self._diagonal * visits + residual + _UNDERFLOW
            errors = np.abs(residual) / flow
            unresolved = errors > _TAIL_TOLERANCE
            if not unresolved.any():
                return visits, _UNDERFLOW
            resolution = float((flow / self._diagonal)[unresolved].max())
            if not remaining:
                break
            scale = np.maximum(flow, 1e-12 * flow[unresolved].max())
            reduction = 0.05 * _TAIL_TOLERANCE / errors.max()
            refined = np.abs(visits + self._left.solve(residual, scale, reduction, 1000))
            if not self._residual(source, refined, True)[1] <= 10 * _TOLERANCE:
                break
            visits = refined
        return visits, min(resolution, 1e-6 * visits.max())

    def _nearly_split(self) -> bool:
        """Whether some states drain only through links so weak that a residual hides them."""
        drains = self._leak > _WEAK_LINK
        if drains.all() or (self._flows.data.min() > _WEAK_LINK and drains.any()):
            return False
        strong = csr_array(self._inflows > _WEAK_LINK)
        steps = dijkstra(strong, indices=np.flatnonzero(drains), min_only=True)
        return not np.isfinite(steps).all()

    def _eliminate(self) -> None:
        envelope = self._envelope
        if envelope.work <= _AFFORDABLE_WORK and envelope.widths.sum() <= _AFFORDABLE_FILL:
            self._factors = Elimination(self._flows, self._leak, envelope)

    @cached_property
    def _inflows(self) -> Sparse:
        return self._flows.T.tocsr()

    @cached_property
    def _left(self) -> Krylov:
        return Krylov(self._inflows, self._diagonal)

    @cached_property
    def _right(self) -> Krylov:
        return Krylov(self._flows.sorted_indices(), self._diagonal)
