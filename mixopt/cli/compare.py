"""`mixopt compare`: the command for `compare`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import mixopt
from mixopt.analysis.registry import policy_classes
from mixopt.cli.options import (
    Budgets,
    Depth,
    Features,
    Json,
    Regions,
    Report,
    Seed,
    Steps,
    TimeLimit,
    given,
    output_option,
    parse_budgets,
    solver_option,
)
from mixopt.cli.source import Source, names_a_tree
from mixopt.cli.terminal import progress_bar, show_facts, show_json, show_table
from mixopt.errors import InputError, note

Out = Annotated[
    Path | None,
    output_option("Write the policy of one class; .py, .sql or .json for the tree.", "FILE"),
]
Classes = Annotated[
    list[str] | None,
    solver_option("Solve only these classes, as in tree,any.", "CLASS,…"),
]
Baseline = Annotated[
    str | None,
    solver_option("With data, the base policy that is in use; the best by default.", "NAME"),
]
Pick = Annotated[
    str | None,
    output_option(
        "The class for --out; by default the best made of your policies, or the recommended.",
        "CLASS",
    ),
]


def compare(
    source: Source,
    features: Features = None,
    depth: Depth = None,
    regions: Regions = None,
    budget: Budgets = None,
    time_limit: TimeLimit = None,
    json: Json = False,
    out: Out = None,
    pick: Pick = None,
    report: Report = None,
    classes: Classes = None,
    steps: Steps = None,
    seed: Seed = 0,
    baseline: Baseline = None,
) -> None:
    """Show what each class of policies gains, from the best base policy to the best of all."""
    # These load NumPy.
    from mixopt.problems.truncation import without_edge_warnings
    from mixopt.report.wording import comparison_facts, comparison_notes

    if source.log:
        source = replace(source, as_model=True)  # nothing else can be compared on a log
    source.check_outputs(out, report, other_inputs=[features, regions])
    keys = [key.strip() for text in classes for key in text.split(",")] if classes else None
    if names_a_tree(out):
        pick = pick or "tree"
    if pick is not None:
        _check_pick(pick, out, regions, keys)
    budgets = parse_budgets(budget)
    with progress_bar() as progress, without_edge_warnings():  # the output has those notes
        problem: Any = source.load(progress, seed, budgets=budgets)
        options = given(
            classes=keys,
            baseline=baseline,
            seed=seed,
            depth=depth,
            steps=steps,
            time_limit=time_limit,
        )
        options |= source.read_state_tables(problem, features, regions)
        table = mixopt.compare(problem, budgets=budgets, progress=progress, **options)
    pick = pick or table.recommended
    if pick not in table:
        raise InputError(f"There is no {pick} policy to write; the classes are {', '.join(table)}.")
    if table.held_out is not None and pick != table.recommended:
        note(f"{out} gets the class {pick}, although {table.recommended} is recommended.")

    if json:
        show_json(table.to_dict())
    else:
        show_facts([(source.name, problem.summary)])
        show_table(table.rows())
        facts = comparison_facts(table) + comparison_notes(table)
        if out:
            facts.append(("written", f"{pick}, to {out}"))
        if facts:
            show_facts(facts)
    if out:
        mixopt.write_policies(out, problem, table[pick])
    if report:
        page = mixopt.report.comparison_page(problem, table, f"mixopt compare: {source.name}")
        page.write(report)


def _check_pick(pick: str, out: Path | None, regions: Path | None, keys: list[str] | None) -> None:
    """Refuse a --pick that cannot be written. `keys` are those of --classes, if it was given."""
    classes = policy_classes()
    if pick not in classes:
        raise InputError(f"--pick takes one of {', '.join(classes)}; found {pick!r}.")
    if not out:
        raise InputError(f"--pick {pick} needs --out FILE.")
    if classes[pick].needs_regions and not regions:
        raise InputError(f"--pick {pick} needs --regions FILE.")
    if keys and pick not in ("base", *keys):
        raise InputError(f"The class {pick} is to be written, so --classes must name it.")
    if names_a_tree(out) and pick != "tree":
        raise InputError(
            f"Only a tree is written as {out}. End the name in .csv for --pick {pick}."
        )
