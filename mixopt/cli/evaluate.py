"""`mixopt evaluate`: the costs of the base policies.

What needs NumPy is imported inside the functions, so that the command starts at once.
"""

from pathlib import Path
from typing import Annotated, Any

import mixopt
from mixopt.cli.options import Json, Save, output_option
from mixopt.cli.source import Source
from mixopt.cli.terminal import progress_bar, show_facts, show_json, show_table

Out = Annotated[
    Path | None, output_option("Write the costs (.csv, .tsv, .xlsx or .parquet).", "FILE")
]


def evaluate(source: Source, json: Json = False, out: Out = None, save: Save = None) -> None:
    """Show the cost of each given policy. Of many it shows the best; --out and --json have all."""
    from mixopt.problems.problem import Need
    from mixopt.problems.results import as_json_data
    from mixopt.report.wording import base_cost_rows

    source.check_outputs(out, save=save, out_is_policy=False)
    with progress_bar() as progress:
        problem: Any = source.load(progress)

    if Need.MODEL in problem.offers:
        costs = problem.named_costs
        accuracy = {"errors": dict(zip(problem.names, problem.base_errors, strict=True))}
        model = problem.mdp
    else:
        costs = problem.base_intervals
        accuracy = {"intervals": costs}
        model = problem

    if json:
        show_json(as_json_data({"base_costs": problem.named_costs} | accuracy))
    else:
        show_facts([(source.name, problem.summary)])
        show_table(base_cost_rows(costs, model))
    if out:
        _write_costs(out, problem.named_costs, problem.in_rewards)
    if save:
        mixopt.save_problem(save, problem)


def _write_costs(path: Path, costs: dict[str, float], in_rewards: bool) -> None:
    from mixopt.io.output import write_table
    from mixopt.io.tables.cells import LabelText
    from mixopt.report.wording.costs import in_users_sign

    heading = ("policy", "reward" if in_rewards else "cost")
    rows = [(LabelText.of(name), in_users_sign(cost, in_rewards)) for name, cost in costs.items()]
    write_table(path, heading, rows)
