"""Screening a large family of base policies, such as a rule at each of its thresholds.

The searches over mixtures, dual policies and trees grow quickly with the number m of base policies.
In a large family they are run on a *shortlist*, which takes members in turn from these rankings:

- by how much of its time the best switching rule follows them, which finds the leaves of trees;
- by how fast the cost falls as they are mixed into the best base policy, which finds mixtures;
- by their own cost;
- for each budget, by how little of it they spend.

A *switching rule* picks a base policy in each state. A result on the shortlist is a policy of the
whole family, but a proof on the shortlist says nothing of the family.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from typing import Any, TypeVar

import numpy as np

from mixopt._arrays import Floats, Ints, sums_by
from mixopt._clock import interruptible
from mixopt.core.status import Status
from mixopt.errors import SolverError
from mixopt.optimise.families import Mixtures
from mixopt.primal.mixtures.local import best_base_weights
from mixopt.problems.budgets import Budget
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.policies import policy_vector
from mixopt.problems.solution import Solution

_Solution = TypeVar("_Solution", bound=Solution[Floats])

# A larger family is screened down to this size. A heuristic choice: on the stock model's (s, S)
# rules, 32 lost a fifth of the dual policies' gain, and 64 none.
SHORTLIST_LENGTH = 64


def shortlist(
    problem: MixtureProblem, budgets: Sequence[Budget], switching: Solution[Floats] | None
) -> Ints:
    """The positions of the most promising base policies, in increasing order.

    `switching` is the best switching rule, if it is known. The list always has the cheapest base
    policy, and the cheapest that meets the budgets.
    """
    by_cost = np.argsort(problem.base_costs, kind="stable").tolist()
    rankings: list[Sequence[int]] = [by_cost, list(islice(problem.bases_within(budgets), 1))]
    for budget in budgets:
        cost = problem.budget_cost(budget)
        spending = [problem.bases.usage(position).of(cost) for position in range(len(by_cost))]
        rankings.append(np.argsort(spending, kind="stable").tolist())
    with interruptible(), contextlib.suppress(SolverError):
        if switching is not None:
            rankings.append(list(islice(_covering(problem, switching), SHORTLIST_LENGTH)))
        rankings.append(_by_descent(problem))

    in_turn = (position for row in zip_longest(*rankings) for position in row)
    distinct = dict.fromkeys(position for position in in_turn if position is not None)
    return np.sort(list(distinct)[:SHORTLIST_LENGTH])


def _covering(problem: MixtureProblem, switching: Solution[Floats]) -> Iterator[int]:
    """Base policies that together take the switching rule's actions, by greedy set cover.

    Each is the one that adds most to the occupancy of the rule that is covered so far.
    """
    dynamics = problem.mdp.dynamics
    uncovered = dynamics.run(policy_vector(problem.mdp, switching)).occupancy
    state_occupancy = dynamics.by_state(uncovered)[dynamics.states]
    entries = problem.bases.matrix.tocoo()  # a row is a base policy, and a column a pair
    offered = entries.data * state_occupancy[entries.col]
    while True:
        overlaps = np.minimum(offered, uncovered[entries.col])
        covered = sums_by(entries.row, overlaps, len(problem.names))
        best = int(covered.argmax())
        if covered[best] <= 0:
            return
        yield best
        is_best = entries.row == best
        uncovered[entries.col[is_best]] -= overlaps[is_best]


def _by_descent(problem: MixtureProblem) -> list[int]:
    """The base policies whose admixture lowers the best one's cost, the steepest first."""
    weights = best_base_weights(problem)
    policy, pullback = Mixtures(problem).policy(weights)
    gradient = pullback(problem.mdp.dynamics.run(policy).gradient())
    slopes = gradient - gradient @ weights
    order = np.argsort(slopes, kind="stable")
    return order[slopes[order] < 0].tolist()


def in_whole_family(solution: _Solution, problem: MixtureProblem, positions: Ints) -> _Solution:
    """A solution for the shortlist at `positions`, restated for all base policies of `problem`.

    The fields `weights`, `theta`, `choice` and `sweep` are renumbered. Any proof is withdrawn, and
    a `lower_bound` falls to what the costs of single steps show.
    """
    fields = vars(solution)
    changes = padded_coefficients(solution, positions, len(problem.names))
    if fields.get("choice") is not None:
        changes["choice"] = positions[fields["choice"]]
    if "sweep" in fields:
        changes["sweep"] = tuple(
            replace(trial, **padded_coefficients(trial, positions, len(problem.names)))
            for trial in fields["sweep"]
        )
    if "lower_bound" in fields:
        changes["lower_bound"] = problem.mdp.dynamics.floor(problem.bases.taken)
    text = (
        f"The {len(problem.names):,} base policies were screened, and only the {len(positions)} "
        "most promising were searched."
    )
    return replace(
        solution,
        base_costs=problem.named_costs,
        status=Status.FEASIBLE if solution.status is Status.OPTIMAL else solution.status,
        notes=(*solution.notes, text),
        **changes,
    )


def padded_coefficients(result: Any, positions: Ints, count: int) -> dict[str, Any]:
    """The result's `weights` and `theta`, if it has any, with zeros for the other base policies."""
    padded = {}
    for name in ("weights", "theta"):
        coefficients = getattr(result, name, None)
        if coefficients is not None:
            padded[name] = np.zeros((*coefficients.shape[:-1], count))
            padded[name][..., positions] = coefficients
    return padded
