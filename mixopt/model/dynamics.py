"""An MDP over its available pairs only: the form that every algorithm works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mixopt._arrays import Bools, Floats, Ints, Sparse, owners
from mixopt.chains.chain import Chain, Values, analyse, future_weight
from mixopt.chains.system import Accuracy


@dataclass(frozen=True, eq=False)
class Dynamics:
    """State x owns pairs offsets[x] to offsets[x + 1]. A policy is a vector over the pairs."""

    transitions: Sparse  # (pairs, states)
    cost: Floats
    offsets: Ints
    initial: Floats
    discount: float | None

    @cached_property
    def states(self) -> Ints:
        """The state of each pair."""
        return owners(self.offsets)

    @cached_property
    def cost_span(self) -> float:
        return float(np.ptp(self.cost))

    @cached_property
    def reachable(self) -> Bools:
        """The states that some policy can reach."""
        graph = self.transition_matrix(np.ones(len(self.cost)))
        return np.isfinite(dijkstra(graph, indices=np.flatnonzero(self.initial), min_only=True))

    def by_state(self, over_pairs: Floats) -> Floats:
        """Sum over each state's pairs."""
        return np.add.reduceat(over_pairs, self.offsets[:-1])

    def transition_matrix(self, policy: Floats) -> Sparse:
        """The (states, states) matrix under `policy`, with no stored zeros."""
        pairs = np.arange(len(policy), dtype=np.int32)
        shape = (len(self.initial), len(policy))
        return csr_array((policy, pairs, self.offsets), shape=shape) @ self.transitions

    def chain(self, policy: Floats) -> tuple[Sparse, Floats]:
        """The transition matrix and each state's cost under `policy`."""
        return self.transition_matrix(policy), self.by_state(policy * self.cost)

    def run(
        self, policy: Floats, *, accuracy: Accuracy = Accuracy.FULL, near: "Run | None" = None
    ) -> "Run":
        """Evaluate `policy`. The run of a similar policy, `near`, warm-starts the solves."""
        chain = analyse(
            self.transition_matrix(policy),
            self.initial,
            self.discount,
            accuracy=accuracy,
            guess=near.chain.occupancy if near else None,
        )
        return Run(self, policy, chain, vars(near).get("values") if near else None)

    def advantages(self, values: Values, cost: Floats | None = None) -> Floats:
        """For each pair, what one step by it adds to the policy that has these values."""
        ahead = future_weight(self.discount) * (self.transitions @ values.relative)
        now = self.cost if cost is None else cost
        return now + ahead - (values.relative + values.gain)[self.states]

    def floor(self, relative: Floats, residuals: Floats) -> float:
        """A bound on every policy's cost, from any h and the residuals c + γPh − h of the pairs."""
        start = (1 - future_weight(self.discount)) * (self.initial @ relative)
        return float(start + residuals[self.reachable[self.states]].min())

    def gain_changes(self, values: Values) -> Floats:
        """For each pair, how one step by it moves the gain, by steering between classes."""
        return self.transitions @ values.gain - values.gain[self.states]


@dataclass(frozen=True, eq=False)
class Run:
    """One policy on one MDP."""

    dynamics: Dynamics
    policy: Floats
    chain: Chain
    guess: Values | None

    @property
    def occupancy(self) -> Floats:
        return self.chain.occupancy[self.dynamics.states] * self.policy

    @cached_property
    def cost(self) -> float:
        return float(self.occupancy @ self.dynamics.cost)

    @cached_property
    def values(self) -> Values:
        state_cost = self.dynamics.by_state(self.policy * self.dynamics.cost)
        return self.chain.values(state_cost, self.guess)

    def gradient(self, cost: Floats | None = None) -> Floats:
        """The derivative in the policy of J, or of another `cost`, from one adjoint solve."""
        dynamics = self.dynamics
        values = (
            self.values
            if cost is None
            else self.chain.values(dynamics.by_state(self.policy * cost))
        )
        gradient = self.chain.occupancy[dynamics.states] * dynamics.advantages(values, cost)
        if np.ptp(values.gain):
            steering = self.chain.transient_visits()[dynamics.states]
            gradient += steering * dynamics.gain_changes(values)
        return gradient
