"""A hint for the user of `solve`, where choosing a base policy by the state would gain more.

`solve` searches mixtures and dual policies. One step of policy improvement over the base policies
takes two more evaluations, and shows a gain that a switching rule or a tree can be sure of.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mixopt._clock import interruptible, out_of_time
from mixopt._threads import one_blas_thread
from mixopt.analysis.results import BestSolution
from mixopt.errors import SolverError
from mixopt.problems.certified import Certified
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.results import relative_gain, wording

# Heuristic choices.
_CLEAR_SHARE = 0.2  # of the rule's gain, which the solution must have missed
_LEAST_GAIN = 1e-6  # as a share of the base cost
_MOST_ENTRIES = 2 * 10**7  # states times base policies


def with_switching_hint(problem: MixtureProblem, solution: BestSolution[Any]) -> BestSolution[Any]:
    """The solution, with a note if one step of policy improvement clearly beats it."""
    base_cost = float(problem.base_costs.min())
    is_large = problem.mdp.shape[0] * len(problem.names) > _MOST_ENTRIES
    if is_large or out_of_time() or not math.isfinite(base_cost):
        return solution
    rule = None
    with one_blas_thread(), interruptible(), contextlib.suppress(SolverError):
        rule = _improved_once(problem)
    if rule is None or not math.isfinite(rule.cost):
        return solution

    gain = base_cost - rule.cost
    margin = _LEAST_GAIN * abs(base_cost) + solution.error + rule.certificate.error
    if solution.cost - rule.cost <= _CLEAR_SHARE * abs(gain) + margin:
        return solution
    amount = f"{gain:.4g} {wording().per(solution)}"
    share = wording().percentage(relative_gain(gain, base_cost))
    if share:
        amount += f" ({share})"
    hint = (
        f"Choosing a base policy by the state gains at least {amount}. Try solve_tree, "
        "solve_switching or compare."
    )
    return replace(solution, notes=(*solution.notes, hint))


def _improved_once(problem: MixtureProblem) -> Certified:
    """The rule that follows, in each state, the base policy of least advantage under the best."""
    dynamics = problem.mdp.dynamics
    base = problem.bases.certified()
    evaluation = dynamics.run(base.policy, guess=dynamics.by_state(base.occupancy))
    advantages = dynamics.advantages(evaluation.values)
    by_state = csr_array((advantages, np.arange(len(advantages)), dynamics.offsets))
    choice = (by_state @ problem.bases.matrix.T).toarray().argmin(axis=1)
    return Certified.of(dynamics.run(problem.bases.chosen(choice), near=evaluation))
