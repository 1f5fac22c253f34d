"""The results of `compare` and `frontier`, as text.

A registered `PolicyClass` may say how to describe its solutions. The defaults here serve for the
others, and for a stored comparison whose classes are no longer registered.

A *class* is a set of policies, such as the mixtures, and `key` is its name. A *fact* is a (label,
text) pair.
"""

import math
from typing import Any

import numpy as np

from mixopt._plurals import counted
from mixopt.analysis.built_in import BASELINE, UNRESTRICTED
from mixopt.analysis.registry import noting_plug_in_failure, policy_classes
from mixopt.core.dual_space import zero_tiny_entries
from mixopt.core.status import Status
from mixopt.problems.results import ESTIMATE_NOTE, relative_gain
from mixopt.report.wording.costs import cost_word, per, percentage, priced, shown, unit
from mixopt.report.wording.layout import Fact, Rows

_IS_PROVED = {Status.OPTIMAL: "yes", Status.TIME_LIMIT: "no, out of time"}
_NOTABLE_GAP = 1e-5


def comparison_rows(table: Any) -> Rows:
    """A row for each class of a `Comparison`: its cost, its gain, if it is proved, and its size.

    The gain is shown as a share of the base cost and, if the table has the best of all policies, as
    a share of what that gains.
    """
    if table.is_estimated:
        return _estimated_rows(table)
    if table.held_out is not None:
        return _held_out_rows(table)
    sample = next(iter(table.values()))
    costs = [(key, solution.cost) for key, solution in table.items()]
    heading, *cost_rows = priced("class", costs, sample)
    has_optimum = UNRESTRICTED in table
    of_cost = f"of {cost_word(sample)}"
    gain_headings = ("gain", of_cost) if has_optimum else (f"gain {of_cost}",)
    rows = [(*heading, *gain_headings, "proved", "size")]
    for cost_row, (key, solution) in zip(cost_rows, table.items(), strict=True):
        gains = [percentage(table.relative_gain(key))]
        if has_optimum:
            share = table.share(key)
            gains.insert(0, "" if math.isnan(share) else f"{share:.0%}")
        rows.append((*cost_row, *gains, _proof_text(solution), solution_size(key, solution)))
    return rows


def _proof_text(solution: Any) -> str:
    """Whether a solution is proved, with its gap if that is wider than the usual one."""
    gap = getattr(solution, "gap", 0.0)
    if solution.status is Status.OPTIMAL and gap > _NOTABLE_GAP:
        return f"yes, to {math.ceil(1000 * gap) / 10:g}%"
    return _IS_PROVED.get(solution.status, "no")


def _estimated_rows(table: Any) -> Rows:
    """The rows for a simulator, with intervals and verdicts in place of proofs."""
    sample = next(iter(table.values()))
    costs = [(key, (solution.evidence or solution).cost) for key, solution in table.items()]
    heading, *cost_rows = priced("class", costs, sample)
    rows = [(*heading, "gain", f"of {cost_word(sample)}", "verdict", "size")]
    for cost_row, (key, solution) in zip(cost_rows, table.items(), strict=True):
        cells = ["", "", ""]
        if key != BASELINE and solution.evidence and solution.evidence.improvement:
            gain = shown(solution.evidence.improvement, in_rewards=False)
            cells = [gain, percentage(table.relative_gain(key)), solution.evidence.verdict]
        rows.append((*cost_row, *cells, solution_size(key, solution)))
    return rows


def _held_out_rows(table: Any) -> Rows:
    """The rows for an estimated model, with both gains and the share of uncovered visits."""
    sample = next(iter(table.values()))
    costs = [(key, solution.cost) for key, solution in table.items()]
    heading, *cost_rows = priced("class", costs, sample)
    rows = [
        (*heading, "claimed gain", "held-out gain", f"of {cost_word(sample)}", "uncovered", "size")
    ]
    base_cost = table[BASELINE].cost
    for cost_row, (key, solution) in zip(cost_rows, table.items(), strict=True):
        held_out = table.held_out[key]
        cells = ["", "", ""]
        if key != BASELINE:
            interval = f"{held_out.mean:.3g} ± {held_out.high - held_out.mean:.2g}"
            share = percentage(relative_gain(held_out.mean, base_cost))
            cells = [f"{table.gain(key):.3g}", interval, share]
        rows.append(
            (*cost_row, *cells, f"{table.uncovered[key]:.1%}", solution_size(key, solution))
        )
    return rows


def _recommendation(table: Any) -> Fact:
    key = table.recommended
    baseline = solution_size(BASELINE, table[BASELINE])
    if key == BASELINE:
        return "recommended", f"base: stay with {baseline}, since no class here shows a gain on it."
    gain = table.held_out[key]
    amount = f"{gain.low:.2g} to {gain.high:.2g} {per(table[key])}"
    return "recommended", f"{key}: on held-out data it gains {amount} on {baseline}."


def comparison_notes(table: Any) -> list[Fact]:
    """The notes of a `Comparison`'s solutions, each once, after the classes that have it.

    On an estimated model the recommendation comes first.
    """
    keys_by_note: dict[str, list[str]] = {}
    for key, solution in table.items():
        doubts = solution.evidence.doubts if solution.evidence else ()
        for text in (*solution.notes, *doubts):
            keys_by_note.setdefault(text, []).append(key)
    keys_by_note.pop(ESTIMATE_NOTE, None)  # the table itself says that
    notes = [("note", f"{', '.join(keys)}: {text}") for text, keys in keys_by_note.items()]
    return notes if table.held_out is None else [_recommendation(table), *notes]


def comparison_facts(table: Any) -> list[Fact]:
    """A fact for each class of a `Comparison` that gains anything and has a short description."""
    facts = []
    for key, solution in table.items():
        description = _class_description(key, solution) or _parameters_text(solution)
        if description and table.share(key) != 0:
            facts.append((key, description))
    return facts


def class_facts(key: str, solution: Any) -> list[Fact]:
    """The facts of a class's solution, and then the class's own description of it, if any."""
    description = _class_description(key, solution)
    return [*solution.facts(), ("policy", description)] if description else solution.facts()


def solution_size(key: str, solution: Any) -> str:
    """The size of a solution in a few words, such as "3 weights" or "40 states"."""
    policy_class = policy_classes().get(key)
    if policy_class and policy_class.size:
        with noting_plug_in_failure(policy_class):
            return str(policy_class.size(solution))
    weights = getattr(solution, "weights", None)
    if weights is None:
        weights = getattr(solution, "theta", None)
    if weights is not None:
        nonzero_count = np.count_nonzero(zero_tiny_entries(np.asarray(weights)))
        return counted(int(nonzero_count), "weight")
    return "" if callable(solution.policy) else counted(len(solution.policy), "state")


def _class_description(key: str, solution: Any) -> str:
    """The class's own words about a solution, or the empty string if it has none."""
    policy_class = policy_classes().get(key)
    if policy_class and policy_class.describe:
        with noting_plug_in_failure(policy_class):
            return str(policy_class.describe(solution))
    return ""


def _parameters_text(solution: Any) -> str:
    """The solution's rule, weights or θ as text, or the empty string if it has none of them."""
    facts = dict(solution.facts())
    return facts.get("rule") or facts.get("weights") or facts.get("theta", "")


def frontier_rows(frontier: Any) -> Rows:
    """A row for each limit of a `Frontier`: the cost, the shadow price, and the least possible."""
    cost_heading = unit(frontier)
    rows: Rows = [(frontier.name, cost_heading, "price", "any policy")]
    points = zip(frontier.limits, frontier.solutions, frontier.floors, strict=True)
    for limit, solution, least_cost in points:
        cost = "none found"
        price = ""
        if solution is not None:
            cost = shown(solution.cost, frontier.in_rewards)
            if solution.budgets[0].price is not None:
                price = f"{solution.budgets[0].price:.5g}"
        least = "none" if least_cost == math.inf else shown(least_cost, frontier.in_rewards)
        rows.append((f"{limit:g}", cost, price, least))
    return rows
