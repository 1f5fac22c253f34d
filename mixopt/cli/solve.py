"""`mixopt solve`: the command for `solve` and for every registered method.

What needs NumPy is imported inside the functions, so that the command starts at once.
"""

import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import mixopt
from mixopt.analysis.registry import find_method, method_names, methods_named, policy_classes
from mixopt.cli.options import (
    Budgets,
    Depth,
    Features,
    Json,
    Penalty,
    Radius,
    Regions,
    Report,
    Save,
    Seed,
    Steps,
    StepSizes,
    TimeLimit,
    given,
    output_option,
    parse_budgets,
    solver_option,
)
from mixopt.cli.parsing import Command, number
from mixopt.cli.source import Source, names_a_tree
from mixopt.cli.terminal import progress_bar, show_facts, show_json, show_line, show_table
from mixopt.errors import InputError

if TYPE_CHECKING:
    from mixopt.cli.commentary import Commentary

MethodName = Annotated[str, solver_option("The method.", "NAME")]  # `SolveCommand` lists them
Signed = Annotated[bool, solver_option("Let auto try negative weights.", flag="--signed")]
Gap = Annotated[float | None, solver_option("The relative gap to prove.", "SHARE", parser=number)]
Pure = Annotated[
    bool, solver_option("Give each region one base policy, not a mixture.", flag="--pure")
]
MaxPolicies = Annotated[int | None, solver_option("The most base policies that dual may use.", "K")]
ShowDiagnostics = Annotated[
    bool, output_option("Show the paper's guarantees.", flag="--diagnostics")
]
ShowSweep = Annotated[bool, output_option("Show everything that auto tried.", flag="--sweep")]
Out = Annotated[
    Path | None,
    output_option(
        "Write the new policy (.csv, .tsv, .xlsx or .parquet), or a tree (.py, .sql or .json).",
        "FILE",
    ),
]


class SolveCommand(Command):
    """Lists the methods only when help is asked for, since finding plug-ins takes a moment."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        option: Any = next(parameter for parameter in self.params if parameter.name == "method")
        option.help = f"One of {', '.join(method_names())}; auto needs no tuning."
        super().format_help(ctx, formatter)


def solve(
    source: Source,
    method: MethodName = "auto",
    penalty: Penalty = None,
    radius: Radius = None,
    signed: Signed = False,
    steps: Steps = None,
    schedule: StepSizes = None,
    seed: Seed = 0,
    gap: Gap = None,
    features: Features = None,
    depth: Depth = None,
    regions: Regions = None,
    pure: Pure = False,
    budget: Budgets = None,
    max_policies: MaxPolicies = None,
    time_limit: TimeLimit = None,
    diagnostics: ShowDiagnostics = False,
    sweep: ShowSweep = False,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    save: Save = None,
) -> None:
    """Make a better policy from the base policies."""
    from mixopt.cli.commentary import Commentary
    from mixopt.problems.problem import Need
    from mixopt.problems.truncation import without_edge_warnings

    source.check_outputs(out, report, save, other_inputs=[features, regions])
    if method == "auto" and (penalty is not None or max_policies is not None):
        method = "dual"  # these options leave nothing to sweep
    budgets = parse_budgets(budget)
    options = given(
        penalty=penalty,
        radius=radius,
        steps=steps,
        schedule=schedule,
        signed=signed or None,
        gap=gap,
        features=features,
        depth=depth,
        regions=regions,
        pure=pure or None,
        time_limit=time_limit,
        budgets=budgets or None,
        max_policies=max_policies,
    )
    _check_options(method, set(options), sweep)
    if names_a_tree(out) and method != "tree":
        raise InputError(
            f"Only a tree is written as {out}. End the name in .csv, or add --method tree."
        )

    with progress_bar() as progress, without_edge_warnings():  # the output has those notes
        problem: Any = source.load(progress, seed, budgets=budgets)
        if save:
            mixopt.save_problem(save, problem)
        solver = find_method(method, problem)
        _refuse(options.keys() - solver.options, f"{method} on this kind of problem")
        options |= source.read_state_tables(problem, features, regions)
        for name, value in (("seed", seed), ("progress", progress)):
            if name in solver.options:
                options[name] = value
        started = time.monotonic()
        solution = solver.function(problem, **options)
        seconds = time.monotonic() - started

        commentary = Commentary(problem, solution)
        if Need.MODEL in problem.offers:
            commentary.add_changes()
            if json or diagnostics:
                commentary.add_diagnostics(radius, show=diagnostics)
            budget_flags = [f"--budget {shlex.quote(text)}" for text in budget or ()]
            arguments = " ".join([source.arguments, *budget_flags])
            commentary.add_other_classes(budgets, arguments, seconds, progress)
        elif Need.SIMULATOR in problem.offers:
            commentary.add_source_of_costs()
            if source.example and method == "auto":
                commentary.add_policy_gradient(progress)

    if json:
        show_json(solution.to_dict() | commentary.data)
    else:
        show_facts([(source.name, problem.summary)])
        if sweep:
            show_table(solution.sweep_rows())
        _show_solution(commentary)
    if out:
        mixopt.write_policies(out, problem, solution)
    if report:
        _write_report(report, commentary, f"mixopt solve: {source.name}")


def _check_options(method: str, option_names: set[str], show_sweep: bool) -> None:
    """Refuse, before the problem is read, an option that no method of this name takes.

    Methods for different kinds of problem may share a name. A missing --regions is refused too.
    """
    accepted = {name for candidate in methods_named(method) for name in candidate.options}
    policy_class = policy_classes().get(method)
    if policy_class and policy_class.needs_regions and "regions" not in option_names:
        raise InputError(f"--method {method} needs --regions FILE.")
    unsuitable = option_names - accepted
    if show_sweep and method != "auto":
        unsuitable.add("sweep")
    _refuse(unsuitable, method)


def _refuse(option_names: set[str], method: str) -> None:
    """If there are any `option_names`, raise an `InputError` that one does not suit the method."""
    if option_names:
        name = min(option_names)
        flag = "budget" if name == "budgets" else name.replace("_", "-")
        raise InputError(f"--{flag} does not apply to --method {method}.")


def _show_solution(commentary: "Commentary") -> None:
    from mixopt.report.wording import cost_table

    show_table(cost_table(commentary.solution))
    show_facts(commentary.solution.facts())
    if commentary.changes:
        show_table(commentary.changes)
    if commentary.facts:
        show_facts(commentary.facts)
    if commentary.command:
        show_line(commentary.command)


def _write_report(path: Path, commentary: "Commentary", title: str) -> None:
    page = mixopt.report.solution_page(commentary.problem, commentary.solution, title)
    facts = list(commentary.facts)
    if commentary.command:
        facts.append(("", commentary.command))
    if facts:
        page.heading("For comparison")
        page.facts(facts)
    page.write(path)
