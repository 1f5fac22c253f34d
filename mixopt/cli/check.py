"""`mixopt check`: the command for `cross_check`."""

import contextlib
from typing import Annotated, Any

import typer

import mixopt
from mixopt.cli.options import (
    Json,
    Penalty,
    Radius,
    Report,
    Steps,
    StepSizes,
    given,
    solver_option,
)
from mixopt.cli.parsing import number
from mixopt.cli.source import Source
from mixopt.cli.terminal import progress_bar, show_facts, show_json, show_table
from mixopt.errors import InputError

Seeds = Annotated[int | None, solver_option("The number of runs; 5 by default.")]
Tolerance = Annotated[
    float | None,
    solver_option(
        "The largest gap that passes, as a share of the objective's scale.", "SHARE", parser=number
    ),
]
Theta = Annotated[
    str | None, solver_option("Judge this theta, and run no stochastic solver.", "A,B,...")
]
ProofTime = Annotated[
    float | None,
    solver_option(
        "Seconds to seek the theta of least true cost; by default only where that is quick.",
        "SECONDS",
        parser=number,
    ),
]


def check(
    source: Source,
    penalty: Penalty = None,
    radius: Radius = None,
    steps: Steps = None,
    seeds: Seeds = None,
    schedule: StepSizes = None,
    tolerance: Tolerance = None,
    theta: Theta = None,
    time_limit: ProofTime = None,
    json: Json = False,
    report: Report = None,
) -> None:
    """Check the stochastic solver against the exact one. Exits with 1 if the check fails."""
    # These load NumPy.
    from mixopt.analysis.dual_global import best_theta_if_quick, is_in_ball
    from mixopt.problems.results import as_json_data
    from mixopt.report.wording import regret_facts

    if time_limit:
        source.require_model("--time-limit")
    source.check_outputs(report=report)
    options = given(
        penalty=penalty,
        radius=radius,
        steps=steps,
        seeds=seeds,
        schedule=schedule,
        tolerance=tolerance,
        theta=None if theta is None else _parse_theta(theta),
    )
    with progress_bar() as progress:
        problem: Any = source.load(progress)
        result = mixopt.cross_check(problem, progress=progress, **options)
        radius = result.exact.radius
        median_theta = result.thetas[result.gaps[:, -1].argsort()[len(result.gaps) // 2], -1]
        best = None
        if isinstance(problem, mixopt.MixtureProblem):
            rivals = [result.exact.theta, median_theta]
            best = best_theta_if_quick(problem, radius, time_limit, rivals, progress)

    data = result.to_dict()
    facts = []
    if best is not None:
        regrets = {"from L": best.regret_of(result.exact.cost)}
        if is_in_ball(median_theta, radius):
            regrets["stochastic" if theta is None else "given"] = best.regret_of(result.costs[-1])
        data |= {"best": best.to_dict(), "regrets": as_json_data(regrets)}
        facts = regret_facts(best, regrets)
    if json:
        show_json(data)
    else:
        show_facts([(source.name, problem.summary)])
        show_table(result.rows())
        show_facts(facts + result.facts())
    if report:
        page = mixopt.report.check_page(result, f"mixopt check: {source.name}")
        if best is not None:
            _add_true_cost(page, problem, result.exact.penalty, best, facts)
        page.write(report)
    raise typer.Exit(0 if result.passed else 1)


def _add_true_cost(
    page: "mixopt.report.Page", problem: Any, penalty: float, best: Any, facts: list[Any]
) -> None:
    """Add the regrets to the report, and the plot if there can be one."""
    page.heading("The true cost")
    page.facts(facts)
    with contextlib.suppress(InputError):
        figure = mixopt.report.plot_true_cost(problem, best, penalty=penalty)
        page.figure(figure, "The true cost of π_θ beside the surrogate L.")


def _parse_theta(text: str) -> list[float]:
    try:
        return [float(entry) for entry in text.strip("()[]").split(",")]
    except ValueError:
        raise InputError(f"--theta takes numbers between commas, found {text!r}.") from None
