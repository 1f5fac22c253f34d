"""The HTML reports on a solution, a cross-check and a comparison.

A cross-check sets a stochastic solver of the convex surrogate L(θ) beside its exact minimum. A
comparison has the best policy of each policy class, such as mixtures, trees, or switching among the
base policies state by state.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from mixopt._arrays import unit_vector
from mixopt.analysis.built_in import BASELINE
from mixopt.analysis.comparison import Comparison
from mixopt.analysis.explanation import explain
from mixopt.analysis.results import BestSolution
from mixopt.dual.check.verdict import CrossCheck
from mixopt.errors import SolverError
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, Problem
from mixopt.problems.solution import Solution
from mixopt.report.cost_plots import plot_comparison, plot_costs
from mixopt.report.occupancy_plots import plot_occupancies
from mixopt.report.page import Page
from mixopt.report.policy_plots import plot_explained
from mixopt.report.search_plots import (
    plot_convergence,
    plot_dual_line,
    plot_mixture_line,
    plot_sweep,
)
from mixopt.report.wording import class_facts, comparison_notes, cost_table

# Heuristic choices, which trade detail against the length of a page and the time to make it.
_LISTED_CHANGES = 20
_LINE_POINTS = 31  # on the segment from the best base policy to the new one
_MOST_STATES_FOR_A_LINE = 50_000  # a policy is evaluated at every point


def solution_page(
    problem: Problem[Any], solution: Solution[Any], title: str = "mixopt solution"
) -> Page:
    """Make a page with the facts, tables and plots of a solution.

    Args:
        problem: The problem that was solved. With a model, the page also shows where the new policy
            differs from the best base policy.
        solution: What any solver returned for it.
        title: The page's title.

    Returns:
        A `Page`, to add to or to `write`.

    Examples:
        >>> problem = mixopt.instances.stock()
        >>> page = mixopt.report.solution_page(problem, mixopt.solve_switching(problem))
        >>> "<h2>What changes</h2>" in page.html()
        True
    """
    page = Page(title)
    page.facts([("problem", problem.summary), *solution.facts()])
    page.figure(plot_costs(solution), "The base policies and the new one.")
    page.table(cost_table(solution))
    if Need.MODEL in problem.offers:
        problem = cast(MixtureProblem, problem)
        _add_changes(page, problem, solution, "What changes")
        page.heading("Where the policies differ")
        page.figure(plot_occupancies(problem, solution.policy), "Where each spends its time.")
        if problem.mdp.shape[0] <= _MOST_STATES_FOR_A_LINE:
            _add_line_from_best_base_policy(page, problem, solution)
    if isinstance(solution, BestSolution):  # from `solve`, which keeps the best of several trials
        page.heading("What was tried")
        if any(trial.theta is not None for trial in solution.sweep):
            page.figure(plot_sweep(solution), "The surrogate's minimiser at each penalty.")
        page.table(solution.sweep_rows())
    return page


def check_page(check: CrossCheck, title: str = "mixopt cross-check") -> Page:
    """Make a page with the facts, table and plot of a cross-check.

    Args:
        check: From `cross_check`: the stochastic solver's gaps to the exact minimum, by steps.
        title: The page's title.

    Returns:
        A `Page`, to add to or to `write`.

    Examples:
        >>> check = mixopt.cross_check(mixopt.instances.single_queue(), penalty=100, steps=100)
        >>> "<th>verdict</th>" in mixopt.report.check_page(check).html()
        True
    """
    page = Page(title)
    page.facts(check.facts())
    page.figure(plot_convergence(check), "The stochastic solver against the exact minimum.")
    page.table(check.rows())
    return page


def comparison_page(
    problem: Problem[Any], table: Comparison, title: str = "mixopt comparison"
) -> Page:
    """Make a page with the table and plot of a comparison, and each class's policy.

    Args:
        problem: The problem that was compared.
        table: From `compare`: a mapping from each policy class's key to its best solution.
        title: The page's title.

    Returns:
        A `Page`, to add to or to `write`.

    Examples:
        >>> problem = mixopt.instances.stock()
        >>> page = mixopt.report.comparison_page(problem, mixopt.compare(problem))
        >>> "<h2>switching</h2>" in page.html()
        True
    """
    page = Page(title)
    page.facts([("problem", problem.summary)])
    page.table(table.rows())
    if comparison_notes(table):
        page.facts(comparison_notes(table))
    if isinstance(problem, MixtureProblem) and table.held_out is not None:
        page.figure(plot_comparison(table), "Gains in the estimate, and on held-out data.")
        key = table.recommended
        in_use = problem.with_baseline(int(vars(table[BASELINE])["weights"].argmax()))
        _add_changes(page, in_use, table[key], f"What {key} changes, in the estimate")
    elif isinstance(problem, MixtureProblem):
        page.figure(plot_comparison(table), "Filled points are proved the best of their class.")
        _add_changes(page, problem, table[table.best], f"What {table.best} changes")
    else:
        page.figure(
            plot_comparison(table), "Filled points are shown to improve on the base policy."
        )
    for key, solution in table.items():
        page.heading(key)
        page.facts(class_facts(key, solution))
    return page


def _add_changes(page: Page, problem: MixtureProblem, solution: Solution[Any], title: str) -> None:
    """Add a section on the states in which the solution improves on the best base policy.

    The improvement is shared out among the states by the performance difference lemma.
    """
    try:
        explanation = explain(problem, solution)
    except SolverError as error:
        page.facts([(title, f"This could not be worked out. {error}")])
        return
    if explanation.gains.any():
        page.heading(title)
        figure = plot_explained(problem, solution, explanation)
        page.figure(figure, "The best base policy and the new one.")
        page.table(explanation.rows(_LISTED_CHANGES))
        for text in explanation.notes:
            if text not in solution.notes:
                page.facts([("note", text)])


def _add_line_from_best_base_policy(
    page: Page, problem: MixtureProblem, solution: Solution[Any]
) -> None:
    """Plot the cost along the segment from the best base policy to the solution's θ or weights."""
    start = unit_vector(len(problem.names), problem.base_costs.argmin())
    for field, plot_line in (("theta", plot_dual_line), ("weights", plot_mixture_line)):
        end: Any = getattr(solution, field, None)
        is_vector = np.ndim(end) == 1  # and neither None nor a row of weights for each region
        if is_vector and not np.allclose(start, end):
            figure = plot_line(problem, start, end, points=_LINE_POINTS)
            page.figure(figure, "From the best base policy to the new one.")
