"""A solution, or the evaluation of a policy, as text."""

import math
from typing import Any

from mixopt.core.status import Status
from mixopt.problems.budgets import Spending
from mixopt.problems.results import notes_on_model, relative_gain
from mixopt.problems.solution import Solution
from mixopt.report.wording.costs import base_cost_rows, per, priced, shown, unit
from mixopt.report.wording.details import detail_facts, has_convex_objective, has_users_objective
from mixopt.report.wording.estimates import evidence_facts
from mixopt.report.wording.layout import Fact, Rows, aligned, columns

_STATUS_MEANINGS = {
    Status.FEASIBLE: "the best found, evaluated exactly; a better one may exist",
    Status.TIME_LIMIT: "stopped at the time limit; any bound shown holds",
    Status.INACCURATE: "rounding or the like kept the bounds apart; the bounds shown hold",
    Status.ESTIMATED: "measured on fresh roll-outs, with 95% intervals",
    Status.PREDICTED: "the new policy was never run, so its cost is a prediction",
}

_ROUND_UP = 1.05  # rounding to two digits takes off at most 5%, so the error shown is still a bound

# A heuristic choice, which affects only the sentence about the gain.
_SAME_COST = 1e-9  # the relative difference that counts as none, for a cost without an error bound


def solution_text(solution: Solution[Any]) -> str:
    """What `print(solution)` shows."""
    return f"{columns(cost_table(solution))}\n\n{aligned(solution.facts())}"


def cost_table(solution: Solution[Any]) -> Rows:
    """The costs of the base policies and the new one, with intervals where they are estimates."""
    source: Any = solution.evidence or solution
    return base_cost_rows(source.base_costs, solution, last=[("new policy", source.cost)])


def solution_facts(solution: Solution[Any]) -> list[Fact]:
    """How the policy was found, and what is known of it."""
    facts = [
        ("method", solution.method),
        ("status", f"{solution.status}: {_status_meaning(solution)}"),
    ]
    if solution.error < math.inf:
        facts.append(_error_fact(solution, model=solution))
    if solution.evidence:
        facts += evidence_facts(solution.evidence)
    elif solution.base_costs:
        facts.append(("result", _gain_text(solution)))
    facts += [_spending_fact(spending, per(solution)) for spending in solution.budgets]
    return facts + detail_facts(solution) + [("note", text) for text in solution.notes]


def evaluation_facts(evaluation: Any, mdp: Any) -> list[Fact]:
    """The cost of an `Evaluation` on this MDP, and its error."""
    headings, cells = priced("", [("", evaluation.cost)], mdp)
    cost_facts = list(zip(headings[1:], cells[1:], strict=True))
    notes = [("note", text) for text in notes_on_model(mdp)]
    return [*cost_facts, _error_fact(evaluation, model=mdp), *notes]


def sweep_rows(solution: Any) -> Rows:
    """A table of the trials of a `BestSolution`."""
    cost_heading = unit(solution)
    rows: Rows = [("method", "penalty", "radius", "violation", cost_heading)]
    for trial in solution.sweep:
        method = trial.method
        if trial.smoothing:
            method += f", smoothing {trial.smoothing:g}"
        numbers = (trial.penalty, trial.radius, trial.violation)
        cells = ["" if number is None else f"{number:.3g}" for number in numbers]
        cost = shown(trial.cost, solution.in_rewards)
        if not trial.within_budget:
            cost += " (over)"
        rows.append((method, *cells, cost))
    return rows


def _status_meaning(solution: Solution[Any]) -> str:
    if solution.status in _STATUS_MEANINGS:
        return _STATUS_MEANINGS[solution.status]
    if not has_convex_objective(solution):
        return f"proved to be the best {solution.scope}, within the gap"
    if has_users_objective(solution):
        return "θ is proved optimal for your model"
    return "θ is proved to minimise L for this penalty and radius"


def _error_fact(result: Any, model: Any) -> Fact:
    """The bound on the error of the `result`'s cost, or where an improper policy loops for ever.

    `model` gives the sign and unit. It is anything with `in_rewards` and `discount`.
    """
    if not math.isfinite(result.cost):
        return "never ends", f"it can be trapped in a loop through state {result.trapped}"
    text = f"at most {_ROUND_UP * result.error:.1e} {per(model)}"
    if getattr(result, "status", None) is Status.INACCURATE:
        centre = -result.cost if model.in_rewards else result.cost
        text += f": between {centre - result.error:.9g} and {centre + result.error:.9g}"
    return "error", text


def _spending_fact(spending: Spending, cost_unit: str) -> Fact:
    """A budget's second cost beside its limit, with the shadow price if that is not zero."""
    verdict = "within" if spending.met else "OVER"
    text = f"{spending.value:.6g} {cost_unit}, {verdict} the limit {spending.limit:g}"
    if spending.price:
        text += f"; one more unit is worth {spending.price:.5g}"
    return spending.name, text


def _gain_text(solution: Solution[Any]) -> str:
    """A phrase that says how much better or worse the solution is than the best base policy."""
    base_name = min(solution.base_costs, key=solution.base_costs.__getitem__)
    base_cost = solution.base_costs[base_name]
    if base_cost == math.inf:
        contrast = ", but this one is" if math.isfinite(solution.cost) else ""
        return f"no base policy is sure to end{contrast}"

    gain = base_cost - solution.cost
    margin = 2 * solution.error if solution.error < math.inf else _SAME_COST * abs(base_cost)
    relation = "the same as"
    if abs(gain) > margin:
        amount = f"{abs(gain):.6g} {per(solution)}"
        share = relative_gain(abs(gain), base_cost)
        if not math.isnan(share):
            amount += f" ({share:.2%})"
        relation = f"{amount} better than" if gain > 0 else f"{amount} worse than"
    caveat = ", which need not meet the budgets" if solution.budgets else ""
    return f"{relation} the best base policy, {base_name}{caveat}"
