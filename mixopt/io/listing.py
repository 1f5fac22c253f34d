"""A model as a list of transitions: what each model reader produces."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mixopt._arrays import Floats, Ints
from mixopt.errors import InputError
from mixopt.io.cells import label_text, parse_label
from mixopt.io.labels import positions, sample
from mixopt.model.mdp import MDP

_MAX_PAIRS = 10**8


@dataclass(frozen=True)
class Listing:
    """Entry i leads from sources[i] by choices[i] to targets[i]. Repeated entries add up."""

    states: Sequence[Hashable]
    actions: Sequence[Hashable]
    sources: Ints
    choices: Ints
    targets: Ints
    probabilities: Floats
    costs: Floats
    in_rewards: bool
    initial: Floats | None = None

    def to_mdp(self, source: str, discount: float | None, initial: Any) -> MDP:
        shape = (len(self.states), len(self.actions))
        size = shape[0] * shape[1]
        if size > _MAX_PAIRS:
            raise InputError(
                f"{source} has {shape[0]:,} states and {shape[1]:,} distinct actions; the limit on "
                f"their product is {_MAX_PAIRS:,}. Use the same action labels in different states."
            )
        pairs = self.sources.astype(np.int64) * shape[1] + self.choices
        available = np.zeros(size, dtype=bool)
        available[pairs] = True
        if isinstance(initial, str | int | float | np.integer):
            position = positions(self.states, "state").get(parse_label(label_text(initial)))
            if position is None:
                raise InputError(
                    f"The initial state {initial!r} is not in {source}, "
                    f"whose states are {sample(self.states)}."
                )
            initial = self.states[position]
        return MDP(
            csr_array((self.probabilities, (pairs, self.targets)), shape=(size, shape[0])),
            np.bincount(pairs, self.probabilities * self.costs, size).reshape(shape),
            discount=discount,
            initial=self.initial if initial is None else initial,
            available=available.reshape(shape),
            states=self.states,
            actions=self.actions,
            in_rewards=self.in_rewards,
        )
