"""Solving the policy classes of a model in turn, within one time limit.

A *class* is a set of policies with a solver for its best member. A lower bound on a class holds for
every class within it, so a result that reaches such a bound is proved without a proof of its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from mixopt._arrays import Floats, Ints
from mixopt._clock import out_of_time, seconds_left
from mixopt.analysis.built_in import SWITCHING, UNRESTRICTED
from mixopt.analysis.class_inputs import ClassInputs
from mixopt.analysis.entries import PolicyClass
from mixopt.analysis.registry import noting_plug_in_failure, policy_classes
from mixopt.analysis.screening import SHORTLIST_LENGTH, in_whole_family, shortlist
from mixopt.certify.optimality import GapScale, claim
from mixopt.core.progress import Listener, report_progress
from mixopt.core.status import Status
from mixopt.core.tolerances import OPTIMALITY_GAP
from mixopt.errors import InfeasibleError, SolverError
from mixopt.primal.covered import has_uncovered_pairs
from mixopt.problems.solution import Solution

# Solvers refuse a limit of zero. With this one they return the best base policy at once.
_LEAST_SECONDS = 1e-6
# A search that was cut short starts afresh if it can have this many times as long. Heuristic.
_LONGER_TURN = 1.5
# A solver that cannot skip a proof of no use gets this share of its usual time. Heuristic.
_SHARE_FOR_WASTED_PROOF = 0.1


class ClassTurns:
    """Gives each class its share of the time that the earlier ones have left.

    The caller sets the deadline.

    Args:
        inputs: What the solvers may ask for.
        time_limit: The seconds for all classes together.
        progress: Told of each turn.
    """

    def __init__(self, inputs: ClassInputs, time_limit: float, progress: Listener) -> None:
        self._inputs = inputs
        self._time_limit = time_limit
        self._progress = progress
        self._solutions: dict[str, Solution[Floats]] = {}
        self._seconds: dict[str, float] = {}  # that each class was last given

    def solve(self, classes: Sequence[PolicyClass]) -> dict[str, Solution[Floats]]:
        """The solutions by key.

        They lack a plug-in that failed and, under budgets, a restricted class whose solver found no
        policy. The status is `time_limit` only if the time for all classes has run out.
        """
        in_turn = sorted(classes, key=lambda policy_class: policy_class.turn)
        self._take_turns(in_turn)
        self._take_turns([entry for entry in in_turn if self._deserves_another_turn(entry)])
        keys = [entry.key for entry in in_turn if entry.key in self._solutions]
        if out_of_time():
            return {key: self._solutions[key] for key in keys}
        return {key: self._without_time_limit(key) for key in keys}

    def _take_turns(self, classes: Sequence[PolicyClass]) -> None:
        timed_count = sum(1 for policy_class in classes if policy_class.time_share)
        timed_done = 0
        for policy_class in classes:
            key = policy_class.key
            seconds = _LEAST_SECONDS
            if policy_class.time_share:
                stage = "Comparing the classes"
                report_progress(self._progress, stage, timed_done, timed_count, key)
                even_share = max(seconds_left() / (timed_count - timed_done), _LEAST_SECONDS)
                seconds = policy_class.time_share * even_share
                timed_done += 1
            seconds = min(seconds, self._longest_turn(policy_class))
            if seconds > _LONGER_TURN * self._seconds.get(key, 0.0):
                self._seconds[key] = seconds
                with noting_plug_in_failure(policy_class):
                    self._take_turn(policy_class, seconds)

    def _longest_turn(self, policy_class: PolicyClass) -> float:
        if self._inputs.budgets or policy_class.max_proof_time == math.inf:
            return math.inf
        share = policy_class.max_proof_time
        is_proof_wasted = not self._inputs.prove or self._is_screened(policy_class)
        if is_proof_wasted and "prove" not in policy_class.method.options:
            share *= _SHARE_FOR_WASTED_PROOF
        return max(share * self._time_limit, _LEAST_SECONDS)

    def _is_screened(self, policy_class: PolicyClass) -> bool:
        return policy_class.is_screened and len(self._inputs.problem.names) > SHORTLIST_LENGTH

    def _deserves_another_turn(self, policy_class: PolicyClass) -> bool:
        """Whether its search ran out of time."""
        solution = self._solutions.get(policy_class.key)
        return solution is not None and solution.status is Status.TIME_LIMIT

    def _take_turn(self, policy_class: PolicyClass, seconds: float) -> None:
        """Solve one class, and keep the solution unless an earlier turn's is better."""
        key = policy_class.key
        try:
            solution = self._solve_class(policy_class, seconds)
        except (InfeasibleError, SolverError):
            # A restricted class may hold no policy that meets the budgets.
            if not self._inputs.budgets or key == UNRESTRICTED:
                raise
            return
        earlier = self._solutions.get(key)
        if earlier is None or solution.cost - solution.error <= earlier.cost + earlier.error:
            self._solutions[key] = self._with_outer_bound(solution, policy_class)

    def _solve_class(self, policy_class: PolicyClass, seconds: float) -> Solution[Floats]:
        inputs = self._inputs
        problem = inputs.problem
        if not self._is_screened(policy_class):
            return replace(inputs, solved=self._solutions).solve(policy_class, seconds)
        positions = self._shortlist
        screened = replace(inputs, problem=problem.among(positions), prove=False)
        return in_whole_family(screened.solve(policy_class, seconds), problem, positions)

    @cached_property
    def _shortlist(self) -> Ints:
        """The positions of the base policies to search. It solves switching if that is to do."""
        if SWITCHING not in self._seconds:
            self._seconds[SWITCHING] = max(seconds_left() / 2, _LEAST_SECONDS)
            self._take_turn(policy_classes()[SWITCHING], self._seconds[SWITCHING])
        inputs = self._inputs
        return shortlist(inputs.problem, inputs.budgets, self._solutions.get(SWITCHING))

    def _with_outer_bound(
        self, solution: Solution[Floats], policy_class: PolicyClass
    ) -> Solution[Floats]:
        """The solution with the bound of the classes that hold its own, and proved if it can be."""
        fields = vars(solution)
        is_about_cost = "objective" not in fields  # and not about the surrogate
        is_allowed = all(spending.met for spending in solution.budgets)
        is_open = solution.status in (Status.FEASIBLE, Status.TIME_LIMIT)
        if not (is_about_cost and is_allowed and math.isfinite(solution.cost)):
            return solution
        outer = [self._solutions.get(key) for key in (policy_class.within, UNRESTRICTED)]
        if has_uncovered_pairs(self._inputs.problem.mdp):
            outer = []  # their bounds leave out pairs that this class may take
        bounds = [getattr(result, "lower_bound", -math.inf) for result in (solution, *outer)]

        problem = self._inputs.problem
        dynamics = problem.mdp.dynamics
        certificate = problem.bases.certified().certificate
        deviation = abs(solution.cost)  # the least that a total's can be
        if dynamics.criterion.is_per_step:  # the base policy's, unless a prohibitive cost swells it
            deviation = min(deviation, certificate.deviation)
        certificate = replace(certificate, cost=solution.cost, deviation=deviation)
        scale = GapScale(certificate, dynamics, dynamics.reachable[dynamics.states])
        target = scale.target(certificate, OPTIMALITY_GAP)
        status, lower_bound = claim(solution.cost, max(bounds), target, solution.status)

        changes: dict[str, Any] = {"status": status} if is_open else {}
        if "lower_bound" in fields:
            changes["lower_bound"] = lower_bound
        if "gap" in fields and solution.status is not Status.OPTIMAL:
            changes["gap"] = (solution.cost - lower_bound) / scale.at(solution.cost)
        return replace(solution, **changes)

    def _without_time_limit(self, key: str) -> Solution[Floats]:
        """A class's solution, which says in a note, and not in its status, that its turn ended."""
        solution = self._solutions[key]
        if solution.status is not Status.TIME_LIMIT:
            return solution
        text = (
            f"The search was stopped after its share of the time, {self._seconds[key]:.3g} s. "
            "Its own solver can be given more."
        )
        return replace(solution, status=Status.FEASIBLE, notes=(*solution.notes, text))
