"""Find the choices that a model checker's strategy refers to, and collect them into a policy.

A *strategy* is a policy, and a *choice* is an available action of a state. A state is *final* if
all its choices are self-loops without cost. `Misfit` is raised for an entry that the model rejects.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse import coo_array, csr_array

from mixopt._arrays import Sparse
from mixopt.core.tolerances import SUM_TOLERANCE
from mixopt.errors import InputError, note
from mixopt.io.tools.choices import label_of
from mixopt.io.tools.state_matching import Misfit, StateMatcher
from mixopt.linalg.breadth_first import reached_from
from mixopt.problems.mdp import MDP
from mixopt.problems.policies import must_choose

HAS_MEMORY = "belongs to a policy with memory; only one that goes by the state alone can be read"

Shares = list[tuple[int, float]]  # pairs of the model, each with its probability


class NoSuchChoice(Misfit):
    """The state was found, but it lacks the choice that the entry takes."""


class StrategyBuilder:
    """The policy so far. A choice, or `pair`, is its position among the model's available pairs.

    `states` finds the model's state for an entry. State x has the pairs from offsets[x] up to
    offsets[x + 1].
    """

    def __init__(self, mdp: MDP, strategy_tool: str) -> None:
        layout = mdp.layout
        self.mdp = mdp
        self.states = StateMatcher(mdp, strategy_tool)
        self.offsets: list[int] = layout.offsets.tolist()
        self._in_file_order = np.arange(len(layout.pairs))
        if layout.listed is not None:
            self._in_file_order = layout.pairs.searchsorted(layout.listed)
        self._labels = [label_of(action) for action in mdp.actions]
        self._has_labels = any(self._labels)
        self._weights = np.zeros(len(layout.pairs))
        self._decided = np.zeros(mdp.shape[0], dtype=bool)

    def choices(self, state: int) -> list[int]:
        """The state's choices, in the order of the model's file."""
        return self._in_file_order[self.offsets[state] : self.offsets[state + 1]].tolist()

    def label(self, pair: int) -> str:
        """The choice's label, which is empty if it has none."""
        return self._labels[self._action(pair)]

    def may_have_label(self, pair: int, spellings: Collection[str]) -> bool:
        """Whether the choice can be one whose label is spelled in one of these ways."""
        if not self._has_labels or self.label(pair) in spellings:
            return True
        return str(self.mdp.actions[self._action(pair)]) in spellings  # a label such as "2"

    def distribution(self, pair: int) -> dict[int, float]:
        """The probability of each next state."""
        transitions = self.mdp.dynamics.transitions
        row = slice(transitions.indptr[pair], transitions.indptr[pair + 1])
        targets = transitions.indices[row].tolist()
        return dict(zip(targets, transitions.data[row].tolist(), strict=True))

    def by_position(self, state: int, position: int) -> int:
        """The state's choice with this number in the model's file."""
        choices = self.choices(state)
        if not 0 <= position < len(choices):
            raise NoSuchChoice(f"takes a choice that state {self._name(state)} does not have")
        self.states.assume_same_numbering()
        return choices[position]

    def by_label(self, state: int, spellings: Collection[str], remedy: str) -> int:
        """The state's one choice with this label. `remedy` is the advice if there are several."""
        fitting = [pair for pair in self.choices(state) if self.may_have_label(pair, spellings)]
        return self.only(state, fitting, remedy)

    def only(self, state: int, fitting: list[int], remedy: str) -> int:
        """The one choice among `fitting`. `remedy` is the advice in the error if there are several.

        Choices with the same transitions and costs count as one, and the first is returned.
        """
        if not fitting:
            raise NoSuchChoice(f"fits no choice of the model's state {self._name(state)}")
        first, *others = fitting
        for pair in others:
            same_costs = self._costs(pair) == self._costs(first)
            if not same_costs or self.distribution(pair) != self.distribution(first):
                raise Misfit(f"fits {len(fitting)} choices of that state. {remedy}")
        return first

    def is_final(self, state: int) -> bool:
        """Whether every choice of the state stays there for free."""
        return all(
            self.distribution(pair).keys() == {state} and not any(self._costs(pair))
            for pair in self.choices(state)
        )

    @contextmanager
    def choosing_in(self, state: int) -> Iterator[None]:
        """Pass over a choice that the state lacks, if the state is final.

        Storm, and `terminal=`, put a loop in place of a goal state's choices. So the model and the
        strategy may well disagree there, where it makes no difference.
        """
        try:
            yield
        except NoSuchChoice:
            if not self.is_final(state):
                raise

    def take(self, state: int, shares: Shares) -> None:
        """Set the policy's distribution in a state."""
        if self._decided[state]:
            raise Misfit(f"is a second entry for state {self._name(state)}. Check its model")
        total = sum(share for _, share in shares)
        if abs(total - 1) > SUM_TOLERANCE:
            raise Misfit(f"has probabilities that sum to {total:.6g}, not 1")
        self._decided[state] = True
        for pair, share in shares:
            self._weights[pair] += share / total

    def policy(self, source: str) -> Sparse:
        """The probabilities, of shape (states, actions), with a warning for each assumption.

        The policy is uniform in a state for which the file `source` made no choice.
        """
        dynamics = self.mdp.dynamics
        if not self._decided.any():
            raise InputError(f"{source} makes no choice in any state.")
        for assumption in sorted(self.states.assumptions):
            note(f"{source} {assumption}.")

        uniform = 1 / np.diff(dynamics.offsets)[dynamics.states]
        weights = np.where(self._decided[dynamics.states], self._weights, uniform)
        undecided = must_choose(self.mdp) & ~self._decided
        if undecided.any():
            chain = dynamics.transition_matrix(weights)
            reached = undecided & reached_from(chain, dynamics.initial > 0)
            example = int(reached.argmax() if reached.any() else undecided.argmax())
            note(
                f"{source} makes no choice in {undecided.sum():,} of the states, such as "
                f"{self._name(example)}, so it draws evenly there. It can itself get to "
                f"{reached.sum():,} of them."
            )
        places = np.divmod(self.mdp.layout.pairs, self.mdp.shape[1])
        return csr_array(coo_array((weights, places), self.mdp.shape))

    def _action(self, pair: int) -> int:
        return self.mdp.layout.pairs[pair] % self.mdp.shape[1]

    def _costs(self, pair: int) -> list[float]:
        other_costs = self.mdp.layout.other_costs.values()
        return [costs[pair] for costs in (self.mdp.dynamics.cost, *other_costs)]

    def _name(self, state: int) -> str:
        return repr(self.mdp.states[state])
