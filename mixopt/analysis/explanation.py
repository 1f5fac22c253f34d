"""`explain`: a policy's gain on the best base policy, state by state.

problems/state_gains.py shares the gain out, by the performance difference lemma.

A policy "over the pairs" is a vector of π(a | x) for the available state-action pairs, ordered by
state. X and A count the states and actions.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.errors import note
from mixopt.inputs.layout import Layout
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.policies import policy_vector
from mixopt.problems.policy_labels import PolicyLabels, pandas
from mixopt.problems.problem import Need, require
from mixopt.problems.results import Result, as_json_data, notes_on_model, relative_gain, wording
from mixopt.problems.solution import Solution
from mixopt.problems.state_gains import state_gains
from mixopt.problems.truncation import edge_note, tabulated_features

_MOST_FEATURES = 8  # more would not fit in a cell of the table


@dataclass(frozen=True)
class Change:
    """One state in which the new policy acts differently from the best base policy.

    Attributes:
        state: The state's label.
        before: The base policy's {action: probability} there.
        after: The new policy's {action: probability} there.
        visits: The share of its time that the new policy spends there or, under total cost, its
            expected number of visits. With rates, a total counts the time there.
        gain: This state's part of the whole gain. It may be negative.
    """

    state: Hashable
    before: Mapping[Hashable, float]
    after: Mapping[Hashable, float]
    visits: float
    gain: float


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Result):
    """Where a new policy's gain on the best base policy comes from.

    Attributes:
        baseline: The name of the best base policy.
        gain: The fall in cost, which is the rise in reward.
        gains: Shape (X,): each state's part of the gain.
        visits: Shape (X,): the new policy's state occupancy.
        discount: The model's criterion, as in `MDP`.
        continuous_time: Whether the gains are per unit of time, and not per step.
        in_rewards: Whether the model was given in rewards.
        base_cost: The cost of the best base policy.
        notes: Sentences that qualify the gain, as when much of it is earned at a model's edge.
    """

    baseline: str
    gain: float
    gains: Floats
    visits: Floats
    _changed: Ints  # the states in which the policies differ, the largest gain first
    _layout: Layout
    _before: Floats  # the base policy, over the pairs
    _after: Floats  # the new policy, over the pairs
    discount: float | None = None
    continuous_time: bool = False
    in_rewards: bool = False
    base_cost: float = math.nan
    notes: tuple[str, ...] = ()
    _features: Mapping[str, Floats] | None = None  # to show with states that are only numbers

    @cached_property
    def changes(self) -> tuple[Change, ...]:
        """Every changed state, the largest gain first. Their gains add up to `gain`."""
        return tuple(self._changes_in(self._changed))

    @property
    def relative_gain(self) -> float:
        """`gain` as a share of the base cost, or NaN if that cost is about zero."""
        return relative_gain(self.gain, self.base_cost)

    def rows(self, most: int = 10) -> list[tuple[str, ...]]:
        """Rows of text: a heading, the `most` largest gains and losses, and sums of the others.

        States that the new policy never visits are only counted.
        """
        largest = self._largest(most)
        others = np.setdiff1d(self._changed, largest)
        gains = self.gains[others]
        is_unvisited = ~self._matters(others)
        gaining = others[gains > 0]
        losing = others[gains < 0]
        groups = {
            "more gain" if len(gaining) == 1 else "more gains": gaining,
            "more loss" if len(losing) == 1 else "more losses": losing,
            "with no effect": others[(gains == 0) & ~is_unvisited],
            "never visited": others[is_unvisited],
        }
        sums = [
            (f"{len(states):,} {words}", self.visits[states].sum(), self.gains[states].sum())
            for words, states in groups.items()
            if len(states)
        ]
        changes = zip(map(self._state_text, largest), self._changes_in(largest), strict=True)
        return wording().change_rows(self, changes, sums)

    def to_dict(self, most: int | None = None) -> dict[str, Any]:
        """Strict JSON data, with the `most` largest gains and losses or all. Labels become text."""
        states = self._changed if most is None else self._largest(most)
        changes = [
            vars(change) | {"state": str(change.state)} for change in self._changes_in(states)
        ]
        totals = {
            "baseline": self.baseline,
            "gain": self.gain,
            "relative_gain": self.relative_gain,
            "changed": len(self._changed),
            "notes": self.notes,
        }
        return as_json_data(totals | {"changes": changes})

    def to_frame(self) -> Any:
        """A pandas frame with a row for each change, and a column for each field of `Change`."""
        columns = [field.name for field in fields(Change)]
        return pandas().DataFrame([vars(change) for change in self.changes], columns=columns)

    def __repr__(self) -> str:
        gain = f"{self.gain:.7g} {wording().per(self)}"
        return f"Explanation(gain={gain} on {self.baseline!r}, changes={len(self._changed):,})"

    def __str__(self) -> str:
        return wording().with_facts(self.rows(), [("note", text) for text in self.notes])

    def _rows(self) -> list[tuple[str, ...]]:
        return self.rows() + [("note", text) for text in self.notes]

    def _matters(self, states: Ints) -> Bools:
        """Whether the new policy visits each of these states, or gains or loses by it."""
        return (self.visits[states] > 0) | (self.gains[states] != 0)

    def _largest(self, count: int) -> Ints:
        """The changed states whose gains are largest in size, from the best to the worst."""
        states = self._changed[self._matters(self._changed)]
        by_size = np.argsort(-np.abs(self.gains[states]), kind="stable")
        return states[np.sort(by_size[:count])]

    def _state_text(self, state: int) -> str:
        """A state's label or, if it is only a number, its features."""
        if not self._features:
            return str(self._layout.axes[0].names[state])
        return ", ".join(f"{name}={column[state]:g}" for name, column in self._features.items())

    def _changes_in(self, states: Ints) -> Iterator[Change]:
        labels = PolicyLabels(*self._layout.axes)
        for state in states.tolist():
            yield Change(
                state=labels.states.names[state],
                before=labels.answer(self._action_probabilities(self._before, state)),
                after=labels.answer(self._action_probabilities(self._after, state)),
                visits=float(self.visits[state]),
                gain=float(self.gains[state]),
            )

    def _action_probabilities(self, policy: Floats, state: int) -> Floats:
        """Shape (A,): one state's row of a policy that is given over the pairs."""
        layout = self._layout
        row = np.zeros(layout.shape[1])
        row[layout.available[state]] = policy[layout.offsets[state] : layout.offsets[state + 1]]
        return row


def explain(problem: MixtureProblem, solution: Any) -> Explanation:
    """Find the states that change from the best base policy, and what each change gains.

    A state's gain is how often the new policy is there, times what its choice saves if the base
    policy is followed from then on. It is not what is lost by undoing that change alone.

    Args:
        problem: The model and base policies.
        solution: A `Solution`, or any policy.

    Returns:
        An `Explanation`, which prints as a table of the largest changes.

    Raises:
        InputError: If the problem has no model, or the policy does not fit it.
        SolverError: If either policy may never end, or its cost cannot be certified.

    Examples:
        >>> problem = mixopt.instances.stock()
        >>> explanation = mixopt.explain(problem, mixopt.solve_switching(problem))
        >>> top = explanation.changes[0]
        >>> round(explanation.gain, 4), top.state, top.before, top.after
        (1.1661, 2, {0: 1.0}, {10: 1.0})
    """
    require(problem, Need.MODEL, "explain")
    mdp = problem.mdp
    baseline = problem.baseline
    new_policy = policy_vector(mdp, solution, "The solution")
    shared = state_gains(problem, new_policy)
    if not shared.adds_up:
        note(
            f"The states' gains add up to {shared.gains.sum():.6g} and not to {shared.gain:.6g}: "
            "the base policy mixes too slowly to tell them apart. The whole gain is right."
        )

    changed = np.flatnonzero(shared.differs)
    by_gain_then_visits = np.lexsort((-shared.visits[changed], -shared.gains[changed]))
    features = tabulated_features(problem)
    cautions = [*notes_on_model(mdp), edge_note(features, shared)]
    if isinstance(solution, Solution) and solution.budgets:
        cautions.append(
            f"The best base policy, {problem.names[baseline]}, need not meet the budgets."
        )
    timing = mdp.layout.timing
    return Explanation(
        baseline=problem.names[baseline],
        gain=shared.gain,
        gains=shared.gains,
        visits=shared.visits,
        _changed=changed[by_gain_then_visits],
        _layout=mdp.layout,
        _before=timing.decision_policy(problem.bases.vector(baseline)),
        _after=timing.decision_policy(new_policy),
        discount=mdp.discount,
        continuous_time=mdp.continuous_time,
        in_rewards=mdp.in_rewards,
        base_cost=float(problem.base_costs[baseline]),
        notes=tuple(filter(None, cautions)),
        _features=features if _describe_better_than_labels(features, mdp.layout) else None,
    )


def _describe_better_than_labels(features: Mapping[str, Floats], layout: Layout) -> bool:
    """Whether the states have no labels of their own, and a few features tell them all apart."""
    if not isinstance(layout.axes[0].names, range) or not 2 <= len(features) <= _MOST_FEATURES:
        return False
    rows = np.column_stack(list(features.values()))[: layout.given_state_count]
    return len(np.unique(rows, axis=0)) == len(rows)
