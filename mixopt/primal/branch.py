"""The best mixture with a proof: best-first branch and bound over sub-simplices."""

import heapq
import math
import time

import numpy as np

from mixopt._arrays import Floats
from mixopt._threads import one_blas_thread
from mixopt.errors import SolverError
from mixopt.model.checks import check_positive
from mixopt.model.problem import MixtureProblem, require_model
from mixopt.model.progress import Listener, tell
from mixopt.model.solution import Status
from mixopt.primal.bounds import FirstOrder, second_order
from mixopt.primal.cells import Geometry
from mixopt.primal.iteration import iterate
from mixopt.primal.local import descend_simplex, first_starts, mixture_landscape
from mixopt.primal.samples import Samples
from mixopt.primal.solution import PrimalSolution

_SECOND_ORDER_CORNERS = 16  # the bound visits up to 2ᵏ faces
_BRANCHING_POLICIES = 200


def solve_primal(
    problem: MixtureProblem,
    *,
    gap: float = 1e-6,
    time_limit: float = 60,
    progress: Listener = None,
) -> PrimalSolution:
    """Minimise J(π_w) over the simplex, with a proof. The problem is NP-hard.

    With over 200 base policies it only searches locally, and bounds by the unrestricted optimum.

    Args:
        problem: The model and base policies.
        gap: Stop when cost − lower bound is at most this share of |cost|.
        time_limit: Seconds. The best mixture so far and a valid bound are then returned, with
            the status "time_limit".
        progress: Called now and then with a `Progress` that gives the gap.
    """
    require_model(problem, "solve_primal")
    began = time.monotonic()
    search = _Search(
        problem, check_positive(gap, "gap"), began + check_positive(time_limit, "time_limit")
    )
    with one_blas_thread():
        search.start()
        reported = -math.inf
        while search.open and search.lower_bound < search.target:
            if (now := time.monotonic()) > search.deadline:
                break
            if now > reported + 0.1:
                reported, remark = now, f"gap {search.gap:.2g}, {search.cells:,} cells"
                tell(progress, "Branch and bound", now - began, time_limit, remark)
            search.branch()
    status = Status.TIME_LIMIT if time.monotonic() > search.deadline else Status.INACCURATE
    if search.lower_bound >= search.target:
        status = Status.OPTIMAL
    elif status is Status.INACCURATE and not search.cells:
        status = Status.FEASIBLE
    found = problem._solution(problem._mixture_vector(search.weights), status, "primal")
    return PrimalSolution(
        **vars(found),
        weights=search.weights,
        lower_bound=min(search.lower_bound, found.cost),
        gap=search.gap,
        cells=search.cells,
    )


class _Search:
    def __init__(self, problem: MixtureProblem, gap: float, deadline: float) -> None:
        self._problem, self._wanted, self.deadline = problem, gap, deadline
        self._landscape, self._first_order = mixture_landscape(problem), FirstOrder(problem)
        self.weights, self.cost = first_starts(problem)[0], float(problem.base_costs.min())
        self.open: list[tuple[float, int, Floats]] = []
        self.cells = 0
        self._closed = math.inf  # the least bound of the cells set aside
        # The first-order bound is dear: each time it is the weaker, it sits out more cells.
        self._first_order_due, self._first_order_pause = 0, 1
        # A cost of zero has no relative gap; this much counts as zero.
        self._tiny = 1e-6 * float(np.abs(problem.mdp._dynamics.cost).max()) or 1.0

    @property
    def target(self) -> float:
        return self.cost - self._wanted * max(abs(self.cost), self._tiny)

    @property
    def lower_bound(self) -> float:
        return min(self.open[0][0] if self.open else math.inf, self._closed, self.cost)

    @property
    def gap(self) -> float:
        return (self.cost - self.lower_bound) / max(abs(self.cost), self._tiny)

    def start(self) -> None:
        dynamics = self._problem.mdp._dynamics
        if len(self.weights) > _BRANCHING_POLICIES:
            self._closed = iterate(dynamics, deadline=self.deadline).lower_bound
        else:
            self._samples = Samples(self._problem)
            self._geometry = Geometry(self._samples.chains, self._samples.costs)
            for cell in self._geometry.first_cells():
                self._add(cell, float(self._samples.costs.min()))
        if len(self.weights) > _SECOND_ORDER_CORNERS:
            for start in first_starts(self._problem):
                self._offer(descend_simplex(self._landscape, start, self.deadline))

    def branch(self) -> None:
        bound, _, cell = heapq.heappop(self.open)
        halves = self._geometry.bisect(cell)
        if halves is None:
            self._closed = min(self._closed, bound)
        for half in halves or ():
            self._add(half, bound)

    def _add(self, cell: Floats, bound: float) -> None:
        self.cells += 1
        second = -math.inf
        if len(cell) <= _SECOND_ORDER_CORNERS:
            second, least = second_order(self._samples, cell, self.deadline)
            bound = max(bound, second)
            if bound < self.target:
                self._samples.at(least)
            self._take_best_sample()
        due = self.cells >= self._first_order_due
        if due and bound < self.target and time.monotonic() < self.deadline:
            first = self._first_order.bound(cell, self.target, self.deadline)
            self._first_order_pause = 1 if first > second else min(4 * self._first_order_pause, 512)
            self._first_order_due = self.cells + self._first_order_pause
            bound = max(bound, first)
        if bound < self.target:
            heapq.heappush(self.open, (bound, self.cells, cell))
        else:
            self._closed = min(self._closed, bound)

    def _take_best_sample(self) -> None:
        best, self._samples.best = self._samples.best, None
        if best is not None and best[0] < self.cost - 0.01 * (self.cost - self.target):
            self._offer(best[1])

    def _offer(self, weights: Floats) -> None:
        """Only the general evaluator decides what a mixture costs."""
        try:
            cost = self._landscape.cost(weights)
        except SolverError:
            return
        if cost < self.cost:
            self.weights, self.cost = weights, cost
