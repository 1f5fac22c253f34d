"""A heuristic search for the dual policy π_θ of least true cost.

The columns of M are the base policies' occupancy measures over the state-action pairs. θ combines
them into ξ = Mθ, and π_θ is the positive part of ξ, normalised in each state
(Banijamali et al., 2019). The cost J(π_θ) is not convex. Its convex surrogate is

    L(θ) = bᵀθ + H·U(θ),  for Σθ = 1 and ‖θ‖₂ ≤ S,

where b holds the base policies' costs and U is the total of the negative entries of ξ. The search

1. minimises L on a grid of penalties H and radii S,
2. descends on J(π_θ) from the best of those minimisers, and
3. on a small model, searches the whole ball by an evolution strategy.

Every policy that it records has a certified cost. None is claimed to be optimal.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats, Ints, frozen
from mixopt._clock import out_of_time
from mixopt._threads import side_by_side
from mixopt.analysis.evolution_strategy import evolve_thetas
from mixopt.analysis.results import Trial
from mixopt.analysis.trial_log import Candidate, TrialLog
from mixopt.core.dual_space import radius_in_plane
from mixopt.dual.exact.standard import StandardSurrogate
from mixopt.dual.rows import NormalisedRows
from mixopt.dual.solution import padded
from mixopt.errors import InfeasibleError, SolverError, UnboundedError
from mixopt.linalg.solver_interface import Accuracy
from mixopt.optimise.cost_function import CostFunction
from mixopt.optimise.descent import descend, momentum_descent
from mixopt.optimise.families import DualPolicies
from mixopt.optimise.feasible_sets import Ball
from mixopt.problems.mixture_problem import MixtureProblem, NoOccupancy

# The constants are heuristic choices, which trade time against the chance of a better basin.
_PENALTY_FACTORS = (math.inf, 10.0, 3.0, 1.0, 0.3, 0.1, 0.01)  # times the spread of the costs
_SMALLER_RADII = (10.0, 3.0)  # tried after the user's radius
_OUTERMOST = 0.99  # a θ with this share of the largest norm counts as farthest out

# Polishing is the last descent, from the best θ. J(π_θ) has a kink for each pair, and on a large
# model the kinks are too dense for polishing to gain much.
_FULL_POLISH_EVALUATIONS = 100
_BRIEF_POLISH_EVALUATIONS = 6
_PAIRS_FOR_BRIEF_POLISH = 5000
_PAIRS_FOR_NO_POLISH = 100_000


class _Point(NamedTuple):
    """A θ over the base policies of finite cost, with the penalty H and radius S that led to it.

    The penalty is None for a θ from the evolution strategy.
    """

    theta: Floats
    penalty: float | None
    radius: float


def search_dual_policies(log: TrialLog, radius: float) -> None:
    """Search the θ with ‖θ‖₂ ≤ radius on the log's problem, and record the trials in the log."""
    try:
        finite_problem, positions = log.problem.finite(log.budgets)
    except NoOccupancy:
        return
    some_are_left_out = finite_problem is not log.problem
    if some_are_left_out and radius**2 * len(positions) < 1:
        return  # no θ over the remaining policies sums to 1 within the radius
    search = _DualSearch(log, finite_problem, positions, radius)
    search.sweep_penalties()
    search.descend()
    if log.problem.mdp.layout.observations is None:  # or its last digits would only fit the noise
        search.evolve()


class _DualSearch:
    """The three stages of the search.

    A base policy that never ends has no occupancy. So θ ranges over `finite_problem`, whose base
    policies stand at `positions` among those of the log's problem.
    """

    def __init__(
        self, log: TrialLog, finite_problem: MixtureProblem, positions: Ints, radius: float
    ) -> None:
        self._log = log
        self._problem = finite_problem
        self._positions = positions
        self._radius = radius
        self._rows = NormalisedRows.of(finite_problem)
        self._family = DualPolicies(finite_problem, radius, self._natural_steps())
        self._cost = CostFunction(self._family, log.budgets)

    def _natural_steps(self) -> Floats:
        """Shape (base policies, directions): a basis for steps in θ that keep its sum.

        Each column is scaled to change the entries of ξ by about their own size, however alike the
        policies are, but is no longer than the ball's radius. Directions that leave ξ as it is are
        dropped.
        """
        changes_occupancy = self._rows.spreads > 0
        longest = radius_in_plane(self._radius, len(self._positions))
        lengths = np.minimum(1 / self._rows.spreads[changes_occupancy], longest)
        return self._rows.axes[:, changes_occupancy] * lengths

    def sweep_penalties(self) -> None:
        """Evaluate the minimisers of the surrogate, in two halves that may each have a core."""
        minimisers = self._surrogate_minimisers()
        half = len(minimisers) // 2
        self._record(self._evaluate_all(minimisers[:half]), self._evaluate_all(minimisers[half:]))

    def _surrogate_minimisers(self) -> list[_Point]:
        """The minimisers of L over the grid of penalties and radii, less any that fail."""
        surrogate = StandardSurrogate(self._problem, self._rows, self._log.budgets)
        radii = [self._radius, *(radius for radius in _SMALLER_RADII if radius < self._radius)]
        minimisers = []
        for done, factor in enumerate(_PENALTY_FACTORS):
            penalty = factor * self._problem.space.cost_scale
            last_norm = math.inf
            for radius in radii:
                if radius >= last_norm:
                    continue  # a smaller ball that holds the last minimiser has the same one
                if not self._log.may_start("Sweeping the penalty", done, len(_PENALTY_FACTORS)):
                    continue
                try:
                    theta = surrogate.theta_at(penalty, radius)
                except (InfeasibleError, UnboundedError, SolverError):
                    continue
                minimisers.append(_Point(theta, penalty, radius))
                last_norm = float(np.linalg.norm(theta))
        return minimisers

    def _evaluate_all(self, minimisers: Sequence[_Point]) -> Iterator[Candidate]:
        cost = CostFunction(self._family, self._log.budgets)  # threads cannot share warm starts
        for point in minimisers:
            if not out_of_time():
                yield from self._evaluate(cost, "dual", point)

    def descend(self) -> None:
        """Take momentum steps from up to two minimisers, then polish the best θ so far."""
        ranked = self._ranked_points()
        if not ranked:
            return
        if self._log.may_start("Descending on the cost", 0, 2):
            # Momentum steps take no account of budgets.
            starts = [] if self._log.budgets else _distant_starts(ranked)
            self._record(*(self._descend_with_momentum(start) for start in starts))

        evaluations = self._polish_evaluations()
        if evaluations and self._log.may_start("Descending on the cost", 1, 2):
            best = self._ranked_points()[0]
            polished = descend(self._cost, best.theta, evaluations=evaluations)
            self._record(self._evaluate(self._cost, "dual descent", best._replace(theta=polished)))

    def _descend_with_momentum(self, start: _Point) -> Iterator[Candidate]:
        """Yield the certified end point of a descent on rough costs, or nothing if it fails."""
        rough_cost = CostFunction(self._family, accuracy=Accuracy.ROUGH)
        try:
            end = start._replace(theta=momentum_descent(rough_cost, start.theta))
        except SolverError:
            return
        yield from self._evaluate(CostFunction(self._family), "dual descent", end)

    def _polish_evaluations(self) -> int:
        """How many evaluations of the cost the last descent may make. Zero means to skip it."""
        pair_count = len(self._rows.mass)
        if self._log.budgets or pair_count < _PAIRS_FOR_BRIEF_POLISH:
            return _FULL_POLISH_EVALUATIONS
        return _BRIEF_POLISH_EVALUATIONS if pair_count < _PAIRS_FOR_NO_POLISH else 0

    def evolve(self) -> None:
        """Run the evolution strategy, and record its best θ with their certified costs."""
        ball = self._family.feasible
        assert isinstance(ball, Ball)
        dynamics = self._problem.mdp.dynamics
        excesses = [dynamics.excess(cost, budget.limit) for budget, cost, _ in self._cost.budgets]
        for theta in evolve_thetas(self._problem, ball, excesses):
            self._record(self._evaluate(self._cost, "dual scan", _Point(theta, None, self._radius)))

    def _ranked_points(self) -> list[_Point]:
        """The θ tried so far, best first, as starts for a descent within the user's radius."""
        return [
            _Point(trial.theta[self._positions], trial.penalty, self._radius)
            for trial in self._log.ranked()
            if trial.theta is not None
        ]

    def _evaluate(self, cost: CostFunction, method: str, point: _Point) -> Iterator[Candidate]:
        """Yield π_θ with its certified cost, or nothing if its cost cannot be certified."""
        try:
            certified = cost.certified(point.theta)
        except SolverError:
            return
        trial = Trial(
            method,
            certified.cost,
            theta=frozen(padded(point.theta, self._positions, len(self._log.problem.names))),
            penalty=point.penalty,
            radius=point.radius,
            violation=self._problem.space.violation(point.theta),
        )
        yield Candidate(trial, certified)

    def _record(self, *tasks: Iterator[Candidate]) -> None:
        """Run the tasks, in threads if that pays, and record their candidates in a fixed order.

        A task is a generator, which does its work only when it is consumed here.
        """
        candidates_by_task: list[list[Candidate]] = [[] for _ in tasks]

        def run_task(number: int) -> None:
            candidates_by_task[number].extend(tasks[number])

        try:
            list(side_by_side(run_task, range(len(tasks)), self._problem.mdp.shape[0]))
        finally:  # what was finished before the deadline still counts
            for candidate in chain.from_iterable(candidates_by_task):
                self._log.record(candidate)


def _distant_starts(ranked: Sequence[_Point]) -> list[_Point]:
    """The cheapest point and the cheapest one far out, which tend to lie in different basins."""
    far_norm = _OUTERMOST * max(np.linalg.norm(point.theta) for point in ranked)
    cheapest = ranked[0]
    cheapest_far = next(point for point in ranked if np.linalg.norm(point.theta) >= far_norm)
    return [cheapest] if cheapest_far is cheapest else [cheapest, cheapest_far]
