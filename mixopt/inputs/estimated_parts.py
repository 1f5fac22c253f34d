"""From rows of observed steps to the parts of an estimated model.

A *row* is a state, an action, the next state and a cost, with the number of times that it was seen.
States and actions are given by their positions among their labels.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from mixopt._arrays import Floats, Ints
from mixopt.core.dynamics import Dynamics
from mixopt.errors import InputError, note
from mixopt.inputs.labels import checked_axis, first_labels
from mixopt.inputs.layout import Layout
from mixopt.inputs.listing import unused_sink_label
from mixopt.inputs.observations import MOST_PAIRS, Observations, counted_entries

ENDS = -1
"""The target of a row after which nothing more is paid."""


@dataclass(frozen=True)
class ObservedRows:
    """Observed steps. Each array has an entry for each row.

    Attributes:
        states: The labels of the states.
        actions: The labels of the actions.
        sources: The row's state.
        choices: Its action.
        targets: Its next state, or `ENDS`.
        costs: Its cost.
        counts: How often it was seen, or None if each was seen once.
        policies: The rows of each logged policy, by name, as an index into the arrays.
        in_rewards: Whether the costs are minus the rewards that the user gave.
        initial: Each state's probability of being the first, or None for a uniform start.
    """

    states: Sequence[Hashable]
    actions: Sequence[Hashable]
    sources: Ints
    choices: Ints
    targets: Ints
    costs: Floats
    counts: Ints | None
    policies: Mapping[str, Any]
    in_rewards: bool
    initial: Floats | None = None

    def parts(
        self, discount: float | None, initial: Any, prior: float, min_count: int
    ) -> tuple[Layout, Dynamics, bool]:
        """The arguments of `MDP.from_parts`. A given `initial` replaces the rows' own."""
        has_sink = bool((self.targets == ENDS).any())
        states = [*self.states, unused_sink_label(self.states)] if has_sink else self.states
        shape = (len(states), len(self.actions))
        if shape[0] * shape[1] > MOST_PAIRS:
            raise InputError(
                f"The data have {shape[0]:,} states and {shape[1]:,} actions; the limit on their "
                f"product is {MOST_PAIRS:,}. Round or group the states and actions."
            )

        pairs = self.sources.astype(np.int32) * np.int32(shape[1]) + self.choices.astype(np.int32)
        targets = np.where(self.targets == ENDS, shape[0] - 1, self.targets).astype(np.int32)
        behaviour = {name: self._tries(rows, shape) for name, rows in self.policies.items()}
        entries = counted_entries(pairs, targets, self.costs, self.counts)
        observations = Observations(shape, *entries, has_sink, behaviour, prior, min_count)
        self._note_states_never_left(observations)

        state_axis = replace(checked_axis("state", states, shape[0]), reachable_only=True)
        axes = (state_axis, checked_axis("action", self.actions, shape[1]))
        layout = Layout(axes, np.ones(shape, dtype=bool), has_sink, observations=observations)
        if initial is None:
            count = len(self.states)
            initial = np.full(count, 1 / count) if self.initial is None else self.initial
        return layout, estimated_dynamics(layout, observations, initial, discount), self.in_rewards

    def _tries(self, rows: Any, shape: tuple[int, int]) -> Any:
        sources = self.sources[rows]
        counts = np.ones(len(sources)) if self.counts is None else self.counts[rows].astype(float)
        return coo_array((counts, (sources, self.choices[rows])), shape).tocsr()

    def _note_states_never_left(self, observations: Observations) -> None:
        state_count = len(self.states)
        is_left = observations.visits[:state_count] > 0
        is_entered = np.bincount(observations.targets, minlength=state_count)[:state_count] > 0
        unknown = [self.states[state] for state in np.flatnonzero(is_entered & ~is_left).tolist()]
        if unknown:
            note(
                f"The data never leave {len(unknown):,} of their states ({first_labels(unknown)}). "
                "Each is taken to act as all states do on average. If episodes end there, say so "
                "in a column terminated."
            )


def estimated_dynamics(
    layout: Layout, observations: Observations, initial: Any, discount: float | None
) -> Dynamics:
    """The model that these observations give, on the states and actions of `layout`."""
    transitions, costs = observations.estimate()
    return layout.dynamics(layout.distributions(transitions), costs, initial, discount)
