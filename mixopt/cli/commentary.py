"""What `mixopt solve` shows beside a solution: its largest changes, and what other classes gain.

A *change* is a state in which the solution acts differently from the best base policy. A *class* is
a registered set of policies with its own solver, such as those that switch base policy by state.
"""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

import mixopt
from mixopt._jit import compilation_count
from mixopt.analysis.class_inputs import ClassInputs
from mixopt.analysis.entries import PolicyClass
from mixopt.analysis.registry import noting_plug_in_failure, policy_classes
from mixopt.cli.options import given
from mixopt.core.progress import Listener, report_progress
from mixopt.core.status import Status
from mixopt.errors import InfeasibleError, InputError, SolverError, UnboundedError
from mixopt.primal.solution import UnrestrictedSolution
from mixopt.problems.budgets import Budget
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.solution import Solution
from mixopt.report.wording import per, shown

# Heuristic choices. The user did not ask for any of this, so it must be quick and brief.
_MOST_STATES = 200_000
# The other classes together get as long as the solver took, within these limits.
_LEAST_SECONDS = 1.5
_MOST_SECONDS = 20
_SHORTEST_TURN = 0.01
_LISTED_CHANGES = 5
_CLEAR_GAIN = 0.05  # the share of the possible gain that makes another class worth recommending


_Solved = TypeVar("_Solved", bound=Solution[Any])


class _Allowance:
    """The time for advice. Compiling is not charged, or a first run would advise otherwise."""

    def __init__(self, seconds: float) -> None:
        self._seconds_left = seconds

    def spend(self, solve: Callable[[float], _Solved], share: float = 1.0) -> _Solved:
        """Call `solve` with this share of the time left as its limit."""
        while True:
            compilations = compilation_count()
            started = time.monotonic()
            solution = solve(max(share * self._seconds_left, _SHORTEST_TURN))
            if compilation_count() == compilations:
                self._seconds_left -= time.monotonic() - started
                return solution
            if solution.status is not Status.TIME_LIMIT:
                return solution


@dataclass
class Commentary:
    """Remarks on a solution, gathered both for people and for JSON.

    Attributes:
        problem: The problem that was solved.
        solution: The solution.
        changes: A table of the states that gain most, or nothing.
        facts: (label, text) pairs.
        command: A command that would find a clearly better policy, or the empty string.
        data: Further keys for the JSON output.
    """

    problem: Any
    solution: Solution[Any]
    changes: list[tuple[str, ...]] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    command: str = ""
    data: dict[str, Any] = field(default_factory=dict)

    @property
    def _model_is_large(self) -> bool:
        return self.problem.mdp.shape[0] > _MOST_STATES

    def add_changes(self) -> None:
        """Add the states that gain most on the best base policy."""
        if self._model_is_large:
            return
        with contextlib.suppress(SolverError):
            explanation = mixopt.explain(self.problem, self.solution)
            if explanation.gains.any():
                self.changes = explanation.rows(_LISTED_CHANGES)
            self.facts += [
                ("note", text) for text in explanation.notes if text not in self.solution.notes
            ]
            self.data["explanation"] = explanation.to_dict(_LISTED_CHANGES)

    def add_other_classes(
        self, budgets: Sequence[Budget], arguments: str, seconds: float, progress: Listener
    ) -> None:
        """Add the best of all policies, and a class that would gain clearly more.

        `arguments` names the problem and its budgets as the user would type them. `seconds` is how
        long the solution took.
        """
        if self._model_is_large:
            advice = f"skipped at this size; run mixopt compare {arguments}"
            self.facts.append(("other classes", advice))
            return
        report_progress(progress, "Looking at other classes", 0, 1)
        allowance = _Allowance(min(max(seconds, _LEAST_SECONDS), _MOST_SECONDS))
        with contextlib.suppress(SolverError):  # the solution stands without them
            try:
                optimum = allowance.spend(
                    lambda limit: mixopt.solve_unrestricted(
                        self.problem, budgets=budgets, time_limit=limit
                    )
                )
            except (UnboundedError, InfeasibleError) as error:
                self.facts.append(("any policy", str(error)))
                return
            self._add_optimum(optimum)
            self._add_better_class(optimum, budgets, arguments, allowance)

    def _add_optimum(self, optimum: UnrestrictedSolution) -> None:
        cost_text = f"{shown(optimum.cost, optimum.in_rewards)} {per(optimum)}"
        is_proved = optimum.status is Status.OPTIMAL
        if is_proved:
            text = f"{cost_text}, the best of all"
        else:
            bound = shown(optimum.lower_bound, optimum.in_rewards)
            text = f"the best is between {bound} and {cost_text}"
        if optimum.budgets:
            text += " within the budgets"
        self.facts.append(("any policy", text))
        self.data["unrestricted_cost"] = optimum.cost if is_proved else None

    def _add_better_class(
        self,
        optimum: UnrestrictedSolution,
        budgets: Sequence[Budget],
        arguments: str,
        allowance: _Allowance,
    ) -> None:
        """Recommend another class, in `facts` and `command`, if it clearly beats the solution.

        `optimum` is the best of all policies. No class is tried unless that beats the solution
        clearly too.
        """
        base_cost = float(self.problem.base_costs.min())
        possible_gain = abs(base_cost - optimum.cost) if base_cost < math.inf else abs(optimum.cost)
        cost_to_beat = self.solution.cost - _CLEAR_GAIN * possible_gain - 2 * optimum.error
        can_be_beaten = optimum.cost < cost_to_beat - self.solution.error
        if not can_be_beaten:
            return
        cost, policy_class = _best_other_class(self.problem, self.solution, budgets, allowance)
        if policy_class and cost < cost_to_beat:
            figure = f"{shown(cost, optimum.in_rewards)} {per(optimum)}"
            self.facts.append(("try", f"{policy_class.advice} reaches {figure} or better:"))
            flags = policy_class.flags or f"--method {policy_class.key}"
            self.command = f"mixopt solve {arguments} {flags}"

    def add_diagnostics(self, radius: float | None, *, show: bool) -> None:
        """Add the paper's guarantees to the JSON data and, if they are to `show`, to the facts."""
        if self._model_is_large:
            facts = [("diagnostics", "skipped at this size; call mixopt.diagnose")]
        else:
            options = given(radius=radius, time_limit=None if show else 0)
            for name in ("theta", "weights"):
                vector: Any = getattr(self.solution, name, None)
                if np.ndim(vector) == 1:
                    options[name] = vector
            try:
                diagnostics = mixopt.diagnose(self.problem, **options)
            except (SolverError, InputError) as error:
                facts = [("diagnostics", f"not available: {error}")]
            else:
                facts = diagnostics.facts()
                self.data["diagnostics"] = diagnostics.to_dict()
        if show:
            self.facts += facts

    def add_source_of_costs(self) -> None:
        """On a simulator, say why the verdict is not the difference of two rows of the table."""
        text = "the table's base costs are from earlier roll-outs; the verdict pairs fresh ones"
        self.facts.append(("note", text))

    def add_policy_gradient(self, progress: Listener) -> None:
        """On a simulator, add the mixture that policy gradient finds, as the paper compares it."""
        primal = mixopt.solve_policy_gradient(self.problem, progress=progress)
        assert primal.evidence is not None
        winner = "primal" if primal.cost < self.solution.cost else "dual"
        self.facts.append(("primal cost", f"{primal.evidence.cost}, by policy gradient"))
        self.facts += primal.facts()
        self.facts.append(("lower estimate", f"{winner}; the table and any file have the dual one"))
        self.data["primal"] = primal.to_dict()


def _best_other_class(
    problem: MixtureProblem,
    solution: Solution[Any],
    budgets: Sequence[Budget],
    allowance: _Allowance,
) -> tuple[float, PolicyClass | None]:
    """The least cost among the classes that may be recommended, and its class; else (∞, None).

    Those are the classes with `advice`, other than the solution's own. The simpler wins a tie.
    """
    inputs = ClassInputs(problem, budgets)
    least_cost = math.inf
    best_class = None
    candidates = [
        policy_class
        for policy_class in policy_classes().values()
        if policy_class.advice and policy_class.solution_method != solution.method
    ]
    for done, policy_class in enumerate(candidates):
        with noting_plug_in_failure(policy_class), contextlib.suppress(InfeasibleError):
            if not inputs.obstacle_to(policy_class):
                share = 1 / (len(candidates) - done)
                cost = allowance.spend(partial(inputs.solve, policy_class), share).cost
                if cost < least_cost:
                    least_cost = cost
                    best_class = policy_class
    return least_cost, best_class
