"""Keeping the solvers of an estimated model away from actions that the data hardly cover.

An optimiser is drawn to whatever looks best, and a pair with few tries often does so by luck. So
wherever a choice would add weight to a pair that is not *covered* (inputs/observations.py), that
choice is replaced by what the *baseline* does. This is a form of baseline bootstrapping (Laroche et
al., 2019). The baseline is the policy in use: one of the base policies, or else the logged
behaviour.

Proofs then speak of the policies that keep to this rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from mixopt._arrays import Bools, Floats, Sparse
from mixopt.inputs.layout import Layout
from mixopt.problems.budgets import Budget, Spending, cost_of_budget
from mixopt.problems.certified import Certified
from mixopt.problems.mdp import MDP
from mixopt.problems.mixture_problem import MixtureProblem, solution_of

# A base policy may add this much probability to uncovered pairs in a state. A heuristic choice, so
# that one that explores a little is not barred everywhere.
_TOLERATED_PROBABILITY = 0.05


def has_uncovered_pairs(mdp: MDP) -> bool:
    """Whether the model was estimated, and some of its pairs have too few tries."""
    observations = mdp.layout.observations
    return observations is not None and not observations.is_covered.all()


def solve_on_covered_pairs(
    mdp: MDP, problem: MixtureProblem | None, budgets: Sequence[Budget], solver: Callable[..., Any]
) -> Any:
    """The best policy that takes covered pairs or follows the baseline.

    `solver` is `solve_unrestricted`. It is given a model in which each state has its covered pairs,
    and one uncovered pair, if it has any, that stands for following the baseline.
    """
    observations = mdp.layout.observations
    assert observations is not None
    dynamics = mdp.dynamics
    if problem is None:
        baseline = observations.logged_policy().toarray().ravel()
    else:
        baseline = problem.bases.vector(problem.baseline)
    is_covered = observations.is_covered.reshape(mdp.shape)
    is_stand_in = ~is_covered & ((~is_covered).cumsum(axis=1) == 1)
    layout = Layout(mdp.layout.axes, is_covered | is_stand_in, mdp.layout.has_sink)
    meanings = _meanings(layout.pairs, is_stand_in.ravel()[layout.pairs], baseline, mdp)

    narrowed = replace(
        dynamics,
        transitions=(meanings @ dynamics.transitions).sorted_indices(),
        cost=meanings @ dynamics.cost,
        offsets=layout.offsets,
    )
    budget_costs = [cost_of_budget(mdp, budget) for budget in budgets]
    narrowed_budgets = [
        replace(budget, cost=layout.table(meanings @ cost))
        for budget, cost in zip(budgets, budget_costs, strict=True)
    ]
    best = solver(MDP.from_parts(layout, narrowed, mdp.in_rewards), budgets=narrowed_budgets)

    policy = best.policy.ravel()[layout.pairs] @ meanings
    certified = Certified.at(dynamics, policy, tails=bool(budgets))
    spending = tuple(
        Spending.of(budget, cost, certified.usage, spent.price)
        for budget, cost, spent in zip(budgets, budget_costs, best.budgets, strict=True)
    )
    base_costs = {} if problem is None else problem.named_costs
    solution = solution_of(mdp, certified, best.status, best.method, base_costs, spending)
    notes = (*solution.notes, _restriction_note(mdp))
    lower_bound = min(best.lower_bound, solution.cost)
    return type(best).extending(replace(solution, notes=notes), lower_bound=lower_bound)


def _meanings(pairs: np.ndarray, is_stand_in: Bools, baseline: Floats, mdp: MDP) -> Sparse:
    """Sparse (kept pairs, all pairs): the probabilities that each kept pair stands for."""
    dynamics = mdp.dynamics
    pair_count = len(baseline)
    by_state = csr_array((baseline, np.arange(pair_count), dynamics.offsets), copy=True)
    by_state.eliminate_zeros()
    themselves = csr_array(
        (np.where(is_stand_in, 0.0, 1.0), pairs, np.arange(len(pairs) + 1)),
        (len(pairs), pair_count),
    )
    following = diags_array(is_stand_in.astype(float)) @ by_state[dynamics.states[pairs]]
    return (themselves + following).tocsr()


def switch_on_covered_pairs(
    problem: MixtureProblem, budgets: Sequence[Budget], solver: Callable[..., Any]
) -> Any:
    """The best switching rule that follows the baseline wherever another choice is not covered.

    `solver` finds the best switching rule of a problem within budgets.
    """
    mdp = problem.mdp
    observations = mdp.layout.observations
    assert observations is not None
    dynamics = mdp.dynamics
    baseline = problem.bases.vector(problem.baseline)
    allowed = []
    guarded_policies = {}
    for name, policy in zip(problem.names, problem.bases, strict=True):
        added = dynamics.by_state(np.maximum(policy - baseline, 0.0) * ~observations.is_covered)
        allowed.append(added <= _TOLERATED_PROBABILITY)
        guarded = np.where(allowed[-1][dynamics.states], policy, baseline)
        guarded_policies[name] = csr_array(mdp.layout.table(guarded))
    if np.all(allowed):
        return solver(problem, budgets)

    rule = solver(MixtureProblem(mdp, guarded_policies), budgets)
    choice = rule.choice
    if choice is not None:
        is_allowed = np.array(allowed)[choice, np.arange(len(choice))]
        choice = np.where(is_allowed, choice, problem.baseline)
    notes = (*rule.notes, _restriction_note(mdp))
    return replace(rule, choice=choice, base_costs=problem.named_costs, notes=notes)


def _restriction_note(mdp: MDP) -> str:
    assert mdp.layout.observations is not None
    return (
        f"It does not move to actions with fewer than {mdp.layout.observations.min_count} tries, "
        "and any bound is for such policies. min_count=0 allows them."
    )
