"""Every table and sentence in which a result is shown.

The result classes belong to lower layers, which may not import this one. They call these functions
by name, through `mixopt.problems.results.wording()`, so each must stay an attribute of this
package.
"""

from mixopt.report.wording.comparisons import (
    class_facts,
    comparison_facts,
    comparison_notes,
    comparison_rows,
    frontier_rows,
    solution_size,
)
from mixopt.report.wording.costs import base_cost_rows, per, percentage, priced, shown, unit
from mixopt.report.wording.diagnostics import (
    check_facts,
    check_rows,
    check_text,
    diagnostics_facts,
    guarantee_text,
    regret_facts,
)
from mixopt.report.wording.estimates import evidence_facts, separation_text
from mixopt.report.wording.layout import aligned, columns, html_table, with_facts
from mixopt.report.wording.policies import change_rows, policy_rows
from mixopt.report.wording.solutions import (
    cost_table,
    evaluation_facts,
    solution_facts,
    solution_text,
    sweep_rows,
)

__all__ = [
    "aligned",
    "base_cost_rows",
    "change_rows",
    "check_facts",
    "check_rows",
    "check_text",
    "class_facts",
    "columns",
    "comparison_facts",
    "comparison_notes",
    "comparison_rows",
    "cost_table",
    "diagnostics_facts",
    "evaluation_facts",
    "evidence_facts",
    "frontier_rows",
    "guarantee_text",
    "html_table",
    "per",
    "percentage",
    "policy_rows",
    "priced",
    "regret_facts",
    "separation_text",
    "shown",
    "solution_facts",
    "solution_size",
    "solution_text",
    "sweep_rows",
    "unit",
    "with_facts",
]
