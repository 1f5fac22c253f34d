"""The reports on a solution and on a cross-check."""

from typing import Any

import numpy as np

from mixopt._arrays import corner
from mixopt.dual.verdict import CrossCheck
from mixopt.model.problem import MixtureProblem
from mixopt.model.solution import Solution
from mixopt.model.space import DualSpace
from mixopt.model.sweep import BestSolution
from mixopt.report import plots
from mixopt.report.page import Page

_LINE_STATES = 50_000  # a plot along a line evaluates a policy at every point


def solution_page(
    problem: DualSpace[Any], solution: Solution[Any], title: str = "mixopt solution"
) -> Page:
    page = Page(title)
    page.facts([("problem", problem.summary), *solution.facts()])
    page.figure(plots.plot_costs(solution), "The base policies and the new one.")
    page.table(solution.cost_rows())
    if isinstance(problem, MixtureProblem):
        page.heading("Where the policies differ")
        page.figure(plots.plot_occupancies(problem, solution.policy), "Where each spends its time.")
        start = corner(len(problem.names), problem.base_costs.argmin())
        for name, plot in (("theta", plots.plot_dual_line), ("weights", plots.plot_mixture_line)):
            end = getattr(solution, name, None)
            if (
                end is not None
                and not np.allclose(start, end)
                and problem.mdp.shape[0] <= _LINE_STATES
            ):
                figure = plot(problem, start, end, points=31)
                page.figure(figure, "From the best base policy to the new one.")
    if isinstance(solution, BestSolution):
        page.heading("What was tried")
        page.figure(plots.plot_sweep(solution), "The surrogate's minimiser at each penalty.")
        page.table(solution.sweep_rows())
    return page


def check_page(check: CrossCheck, title: str = "mixopt cross-check") -> Page:
    page = Page(title)
    page.facts(check.facts())
    page.figure(plots.plot_convergence(check), "The stochastic solver against the exact minimum.")
    page.table(check.rows())
    return page
