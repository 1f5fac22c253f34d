"""The lines about the fields that only some solutions have, such as θ or a lower bound.

A line goes by the name of its field, not by the solution's class. So a class of solution from
another package is shown too, if its fields have the usual names.

Such a line is a *fact*, a (label, text) pair, and one with an empty text is dropped. θ holds the
coefficients that combine the base policies' occupancy measures, and b their costs. The *surrogate*
is L = bᵀθ + H·U, where H is the penalty and U the total size of the combination's negative entries.
"""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.core.dual_space import zero_tiny_entries
from mixopt.report.wording.costs import per, shown
from mixopt.report.wording.layout import MOST_LINES, Fact


def detail_facts(solution: Any) -> list[Fact]:
    """A fact for each known field that the solution has, unless there is nothing to say of it."""
    fields = vars(solution)
    facts = [fact(solution) for name, fact in _FACTS.items() if fields.get(name) is not None]
    return [(label, text) for label, text in facts if text]


def has_convex_objective(solution: Any) -> bool:
    """Whether the solution's status and bound are about L or the user's objective, not the cost."""
    return hasattr(solution, "objective")


def has_users_objective(solution: Any) -> bool:
    """Whether the solution is of the user's own convex model, in place of the surrogate L."""
    return solution.method == "dual model"


def penalty_fact(solution: Any) -> Fact:
    """The penalty and radius at which θ was found."""
    if not has_convex_objective(solution):
        return "found from", f"penalty {solution.penalty:.4g}, radius {solution.radius:.4g}"
    if has_users_objective(solution):
        return "surrogate", f"radius {solution.radius:.6g}"
    return "surrogate", f"penalty {solution.penalty:.6g}, radius {solution.radius:.6g}"


def _rule_fact(solution: Any) -> Fact:
    return "rule", solution.rule


def _choice_fact(solution: Any) -> Fact:
    """In how many states each base policy is chosen, unless a rule says where."""
    if hasattr(solution, "rule"):
        return "states", ""
    counts = np.bincount(solution.choice, minlength=len(solution.base_costs))
    return "states", _by_base_policy(solution, counts, number_format=",")


def _weights_fact(solution: Any) -> Fact:
    """The mixture's weights: a line for each base policy or, if there are regions, for each one."""
    if not hasattr(solution, "regions"):
        return "weights", _by_base_policy(solution, solution.weights)
    lines = []
    for region, weights in zip(solution.regions, solution.weights, strict=True):
        terms = [
            f"{weight:.3g} {name}" if weight < 1 else name
            for name, weight in zip(solution.base_costs, weights, strict=True)
            if weight
        ]
        lines.append(f"{region}: {' + '.join(terms)}")
    return "weights", _first_lines(lines)


def _theta_fact(solution: Any) -> Fact:
    return "theta", _by_base_policy(solution, zero_tiny_entries(solution.theta))


def _objective_fact(solution: Any) -> Fact:
    label = "objective" if has_users_objective(solution) else "objective L"
    return label, f"{solution.objective:.9g}"


def _violation_fact(solution: Any) -> Fact:
    return "violation U", f"{solution.violation:.3g}" if has_convex_objective(solution) else ""


def _smoothing_fact(solution: Any) -> Fact:
    return "smoothing", f"{solution.smoothing:g} visits" if solution.smoothing else ""


def _bound_fact(solution: Any) -> Fact:
    if not has_convex_objective(solution):
        bound_text = shown(solution.lower_bound, solution.in_rewards)
        return "bound", f"no {solution.scope} beats {bound_text} {per(solution)}"
    label = "its bound" if has_users_objective(solution) else "bound on L"
    is_maximised = solution.upper_bound is not None
    bound = solution.upper_bound if is_maximised else solution.lower_bound
    return label, f"{bound:.9g}"


def _gap_fact(solution: Any) -> Fact:
    return "gap", f"{solution.gap:.2g} after {solution.cells:,} cells"


def _iterations_fact(solution: Any) -> Fact:
    return "iterations", f"{solution.history[-1].step:,}"


_FACTS: dict[str, Callable[[Any], Fact]] = {
    "rule": _rule_fact,
    "choice": _choice_fact,
    "weights": _weights_fact,
    "theta": _theta_fact,
    "penalty": penalty_fact,
    "objective": _objective_fact,
    "violation": _violation_fact,
    "smoothing": _smoothing_fact,
    "lower_bound": _bound_fact,
    "gap": _gap_fact,
    "history": _iterations_fact,
}


def _by_base_policy(solution: Any, numbers: Floats | Ints, number_format: str = ".5g") -> str:
    """A line for each base policy whose number is not zero. If many, the largest come first."""
    positions = np.flatnonzero(numbers)
    if len(positions) > MOST_LINES:
        positions = positions[np.argsort(-np.abs(numbers[positions]), kind="stable")]
    names = list(solution.base_costs)
    return _first_lines([f"{numbers[i]:>10{number_format}}  {names[i]}" for i in positions])


def _first_lines(lines: list[str]) -> str:
    """The lines as one text, cut after `MOST_LINES` with a count of the rest."""
    if len(lines) > MOST_LINES:
        lines = [*lines[:MOST_LINES], f"and {len(lines) - MOST_LINES:,} more"]
    return textwrap.dedent("\n".join(lines))
