"""The incumbent of a search over a class of policies: the best one so far, and the best bound.

A *class* is a set of policies made from the base policies, such as their mixtures. A *point* is the
parameters of one member, and a *cell* is a subset that branch and bound bounds. A *certified* cost
has a proved bound on its numerical error.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mixopt._arrays import Bools, Floats
from mixopt._clock import interruptible, out_of_time, seconds_left
from mixopt.certify.optimality import GapScale, claim
from mixopt.chains.total import ImproperPolicyError
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.core.progress import Listener, report_progress
from mixopt.core.status import Status
from mixopt.errors import SolverError
from mixopt.problems.certified import Certified
from mixopt.problems.improper_policies import negative_cycle_error
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.solution import Solution

# A point is certified only if its estimate gains this share of the gap that is asked for. The
# heuristic choice trades evaluations against the last digits of the answer.
_LEAST_GAIN = 0.01
_SECONDS_BETWEEN_REPORTS = 0.1  # about as often as a person can read them


class SearchBound(NamedTuple):
    """A lower bound on a whole class of policies, and how many cells were bounded to get it."""

    bound: float
    cells: int


class Incumbent:
    """The best policy of a class so far. It starts as the best base policy.

    Args:
        problem: The model and base policies.
        gap: The relative gap within which a policy counts as optimal.
        point: The parameters that give the best base policy in this class.
        policy_at: Maps parameters, such as weights or a tree, to the policy's probabilities over
            the model's available state-action pairs.
        pairs: A mask of the pairs that the class may take; by default those of the base policies.

    Attributes:
        point: The parameters of the best policy.
        best: That policy, with its certified cost.
        lower_bound: The best bound so far on the whole class.
        cells: How many cells of the class were bounded for it.
    """

    def __init__(
        self,
        problem: MixtureProblem,
        gap: float,
        point: Any,
        policy_at: Callable[[Any], Floats],
        pairs: Bools | None = None,
    ) -> None:
        self._problem = problem
        self._dynamics = problem.mdp.dynamics
        self._policy_at = policy_at
        self._pairs = problem.bases.taken if pairs is None else pairs
        self._wanted_gap = gap
        self._last_evaluation: PolicyEvaluation | None = None
        self.point = point
        self.best = problem.bases.certified()
        self.lower_bound = self._dynamics.floor(self._pairs)
        self.cells = 0
        self._scale = self._gap_scale()

    @property
    def target(self) -> float:
        """The lower bound that would prove the best policy optimal."""
        return self._scale.target(self.best.certificate, self._wanted_gap)

    @property
    def gap(self) -> float:
        """The relative gap between the best cost and the lower bound."""
        cost = self.best.cost
        if cost == math.inf:
            return 0.0 if self.lower_bound == math.inf else math.inf
        return float(max(cost - self.lower_bound, 0.0) / self._scale.at(cost))

    def should_stop_at(self, bound: float) -> bool:
        """Whether this bound reaches the target, or the time is up."""
        return bound >= self.target or out_of_time()

    def raise_bound(self, bound: float) -> None:
        """Take a further lower bound on the whole class."""
        self.lower_bound = max(self.lower_bound, float(bound))

    def start_from(self, point: Any) -> None:
        """Take the point whatever it costs, since the class may not hold the best base policy.

        Raises:
            SolverError: Its cost cannot be certified.
        """
        self._accept(point, Certified.at(self._dynamics, self._policy_at(point)))

    def offer(self, point: Any, estimate: float | None = None) -> bool:
        """Take the point if it is better by more than its error. Return whether it was taken.

        An `estimate` of its cost only decides whether to evaluate it. The cost kept is certified.
        """
        cost = self.best.cost
        if estimate is not None and cost != math.inf:
            is_promising = estimate < cost - _LEAST_GAIN * (cost - self.target)
            if not is_promising:
                return False
        candidate = self._certify(point)
        if candidate is not None and candidate.cost + candidate.certificate.error < cost:
            self._accept(point, candidate)
            return True
        return False

    def offer_simpler(self, point: Any) -> bool:
        """Take the point unless it is worse by more than the errors. Return whether it was."""
        candidate = self._certify(point)
        if candidate is None:
            return False
        errors = candidate.certificate.error + self.best.certificate.error
        if candidate.cost <= self.best.cost + errors:
            self._accept(point, candidate)
            return True
        return False

    def prove(self, bounds: Iterator[SearchBound], progress: Listener) -> None:
        """Advance a search, taking its `bounds`, until the gap closes or the time is up."""
        # These readings only pace the reports. The deadline is the clock's.
        start_time = time.monotonic()
        last_report = -math.inf
        seconds_allowed = seconds_left()
        with interruptible():
            for bound, cells in bounds:
                self.cells = cells
                self.raise_bound(bound)
                if self.should_stop_at(self.lower_bound):
                    break
                elapsed = time.monotonic() - start_time
                if elapsed > last_report + _SECONDS_BETWEEN_REPORTS:
                    last_report = elapsed
                    remark = f"gap {self.gap:.2g}, {cells:,} cells"
                    report_progress(progress, "Branch and bound", elapsed, seconds_allowed, remark)

    def conclude(self, method: str) -> tuple[Solution[Floats], float]:
        """The best policy as a solution, and the lower bound to report with it."""
        if out_of_time():
            unproved = Status.TIME_LIMIT
        elif self.cells:  # a search for a proof ran to its end, so only rounding is left
            unproved = Status.INACCURATE
        else:
            unproved = Status.FEASIBLE
        status, lower_bound = claim(self.best.cost, self.lower_bound, self.target, unproved)
        return self._problem.report(self.best, status, method), lower_bound

    def _certify(self, point: Any) -> Certified | None:
        """The point's policy with its cost, or None if that is +∞ or cannot be certified.

        The evaluation is kept as the next warm start.
        """
        try:
            self._last_evaluation = self._evaluate(point)
            return Certified.of(self._last_evaluation)
        except SolverError:
            return None

    def _evaluate(self, point: Any) -> PolicyEvaluation:
        """Evaluate the point's policy. A total cost of −∞ raises `UnboundedError`."""
        try:
            return self._dynamics.run(self._policy_at(point), near=self._last_evaluation)
        except ImproperPolicyError as improper:
            if improper.cost < 0:
                raise negative_cycle_error(self._problem.mdp.states[improper.state]) from None
            raise

    def _accept(self, point: Any, policy: Certified) -> None:
        self.point = point
        self.best = policy
        self._scale = self._gap_scale()  # the last one may have paid a prohibitive cost

    def _gap_scale(self) -> GapScale:
        return GapScale(self.best.certificate, self._dynamics, self._pairs)
