"""An MDP over its available pairs only, and the evaluation of a policy on it.

This is the form that every algorithm works on. A *pair* is a state with one of its available
actions. A cost, a policy and an occupancy measure are all vectors over the pairs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mixopt._arrays import EPSILON, Bools, Floats, Ints, Sparse, segment_numbers
from mixopt._clock import check_clock
from mixopt._threads import cached_property
from mixopt.chains.chain import Chain, ValueFunction
from mixopt.chains.criterion import Criterion, criterion_of
from mixopt.core.tolerances import OCCUPANCY_ERROR_TO_CHANGE_SOLVER
from mixopt.core.usage import Excess, Usage
from mixopt.errors import SolverError
from mixopt.linalg.breadth_first import reached_states, states_reaching
from mixopt.linalg.expected_changes import RoundedSums, expected_changes
from mixopt.linalg.m_matrix import Effort
from mixopt.linalg.segments import argmin_in_segments, sums_in_segments
from mixopt.linalg.solver_interface import Accuracy
from mixopt.linalg.strong_components import Components, strong_components

# Beyond about this many states, picking a deterministic policy's rows beats a sparse product.
_FEW_STATES = 1000


@dataclass(frozen=True, eq=False)
class Dynamics:
    """An MDP whose state x has the pairs offsets[x] to offsets[x + 1].

    Attributes:
        transitions: Sparse, (pairs, states): the distribution of the next state.
        cost: (pairs,): the mean cost of one step.
        offsets: (states + 1,): where each state's pairs begin.
        initial: (states,): the distribution α of the first state.
        discount: As in `MDP`. Algorithms ask `criterion` instead.

    Examples:
        >>> dynamics = mixopt.instances.single_queue().mdp.dynamics
        >>> first_actions = dynamics.deterministic(dynamics.offsets[:-1])
        >>> round(float(dynamics.run(first_actions).occupancy.sum()), 9)
        1.0
    """

    transitions: Sparse
    cost: Floats
    offsets: Ints
    initial: Floats
    discount: float | None

    @cached_property
    def criterion(self) -> Criterion:
        """How the costs of the steps add up."""
        return criterion_of(self.discount)

    @property
    def is_total(self) -> bool:
        """Whether costs add up until the end. Otherwise every occupancy sums to 1."""
        return not self.criterion.is_per_step

    @cached_property
    def states(self) -> Ints:
        """The state of each pair."""
        return segment_numbers(self.offsets)

    @cached_property
    def reachable(self) -> Bools:
        """The states that some policy can reach."""
        return reached_states(self._first_entries, self.transitions.indices, self.initial > 0)

    @cached_property
    def settled(self) -> Bools:
        """The states from which no policy can reach a pair with a nonzero cost."""
        is_paying = self.has_pair(self.cost != 0)
        if is_paying.all():
            return ~is_paying
        return ~self.may_reach(is_paying)

    @cached_property
    def terminal(self) -> Bools:
        """The `settled` states that lie in a closed class of the graph of all actions."""
        if not self.settled.any():
            return self.settled
        labels, leaving_pairs = self.split_into_components(self.settled[self.states])
        return self.settled & ~np.isin(labels, labels[self.states[leaving_pairs]])

    @cached_property
    def components(self) -> Components:
        """The strongly connected components of the graph of all actions."""
        return strong_components(self._first_entries, self.transitions.indices)

    @cached_property
    def predecessors(self) -> Sparse:
        """Sparse, (states, pairs): the transitions into each state."""
        return self.transitions.T.tocsr()

    @cached_property
    def _first_entries(self) -> Ints:
        """(states + 1,): where the transitions of each state's pairs begin among all entries."""
        return self.transitions.indptr[self.offsets]

    def has_pair(self, pairs: Bools) -> Bools:
        """The states that have one of these pairs."""
        has_pair = np.zeros(len(self.initial), dtype=bool)
        has_pair[self.states[pairs]] = True
        return has_pair

    def may_reach(self, targets: Bools, allowed: Bools | None = None) -> Bools:
        """The states that may reach the `targets` by the `allowed` pairs, or by default by any."""
        if allowed is None:
            allowed = np.ones(len(self.cost), dtype=bool)
        return states_reaching(targets, self.predecessors, self.states, allowed)

    def split_into_components(self, allowed: Bools) -> tuple[Ints, Ints]:
        """The strongly connected components of the graph of the `allowed` pairs.

        Returns:
            The number of each state's component, or −1 if no such pair touches it; and the allowed
            pairs that may leave their state's component, which may repeat.
        """
        size = len(self.initial)
        pairs = np.flatnonzero(allowed)
        rows = self.transitions[pairs]
        entry_pairs = np.repeat(pairs, np.diff(rows.indptr))
        sources = self.states[entry_pairs]
        starts = np.zeros(size + 1, dtype=np.int32)
        np.cumsum(np.bincount(sources, minlength=size), out=starts[1:])
        labels = strong_components(starts, rows.indices, self.states[pairs]).labels(size)
        return labels, entry_pairs[labels[sources] != labels[rows.indices]]

    def floor(self, pairs: Bools) -> float:
        """A lower bound on the cost of every policy that keeps to these pairs, from costs alone.

        A mean per step is at least the least cost. A total is at least 0 if no cost is negative.
        Otherwise, let a pair cost c < 0 and lead to a `settled` state with probability q. The chain
        enters those states at most once, so Σ μ·q ≤ 1 over such pairs, and the total is at least
        the least c/q. That is −∞ if some q is 0.
        """
        least_cost = float(under_mean_cost(self.cost[pairs].min()))
        if self.criterion.is_per_step:
            return least_cost
        if least_cost >= 0:
            return 0.0
        is_gaining = pairs & (self.cost < 0)
        settling_probability = (self.transitions @ self.settled)[is_gaining]
        row_lengths = np.diff(self.transitions.indptr)[is_gaining]
        rounding = 1 + EPSILON * (row_lengths + 4)
        with np.errstate(divide="ignore", over="ignore"):
            return float((self.cost[is_gaining] / settling_probability * rounding).min())

    def excess(self, cost: Floats, limit: float) -> Excess:
        """The constraint that a second `cost` over the pairs be at most `limit`, as an `Excess`.

        For a mean per step, the limit is subtracted from each pair's cost, to keep the digits.
        """
        level = self.criterion.level(limit)
        return Excess(cost - level, limit - level, limit)

    def restricted(self, kept: Bools) -> Dynamics:
        """The MDP of the pairs `kept` and their states, which those pairs must not leave."""
        if kept.all():
            return self
        pairs = np.flatnonzero(kept)
        pair_counts = np.bincount(self.states[pairs], minlength=len(self.initial))
        states = np.flatnonzero(pair_counts > 0)
        rows = self.transitions[pairs]
        return Dynamics(
            rows if pair_counts.all() else rows[:, states],
            self.cost[pairs],
            np.concatenate([[0], np.cumsum(pair_counts[states])]).astype(np.int32),
            self.initial[states],
            self.discount,
        )

    def deterministic(self, choice: Ints) -> Floats:
        """The policy that takes the pair choice[x] in state x."""
        policy = np.zeros(len(self.cost))
        policy[choice] = 1.0
        return policy

    def by_state(self, over_pairs: Floats) -> Floats:
        """The sum of a vector over each state's pairs."""
        return sums_in_segments(over_pairs, self.offsets)

    def greedy(self, scores: Floats) -> Ints:
        """For each state, the first of its pairs with the least score."""
        return argmin_in_segments(scores, self.offsets)

    def transition_matrix(self, policy: Floats) -> Sparse:
        """The sparse (states, states) matrix under `policy`, with no stored zeros."""
        size = len(self.initial)
        if size > _FEW_STATES and np.count_nonzero(policy != 0) == size:
            choice = np.flatnonzero(policy == 1)
            if np.array_equal(self.states[choice], np.arange(size)):
                rows = self.transitions[choice]
                if not rows.data.all():
                    rows.eliminate_zeros()
                return rows
        pairs = np.arange(len(policy), dtype=np.int32)
        weights = csr_array((policy, pairs, self.offsets), shape=(size, len(policy)))
        return weights @ self.transitions

    def chain(self, policy: Floats) -> tuple[Sparse, Floats]:
        """The transition matrix and each state's cost under `policy`."""
        return self.transition_matrix(policy), self.by_state(policy * self.cost)

    def run(
        self,
        policy: Floats,
        *,
        accuracy: Accuracy = Accuracy.FULL,
        near: PolicyEvaluation | None = None,
        guess: Floats | None = None,
        value_guess: ValueFunction | None = None,
    ) -> PolicyEvaluation:
        """Evaluate `policy`, trying more robust linear solvers while its occupancy is inaccurate.

        Args:
            policy: Its probabilities over the pairs.
            accuracy: How far iterative solvers go.
            near: The evaluation of a similar policy, whose occupancy is a warm start.
            guess: A warm start for the occupancy of the states, if there is no `near`.
            value_guess: A warm start for the values.

        Raises:
            SolverError: The chain cannot be solved, or its total cost is not finite.
        """
        care = 0
        if near is not None:
            care = int(near.chain.needs_care)
            guess = near.chain.occupancy
        chain = self.analyse(policy, Effort(accuracy, care), guess)
        evaluation = PolicyEvaluation(self, policy, chain, accuracy, value_guess)
        while (
            accuracy is not Accuracy.ROUGH
            and evaluation.chain.occupancy_error.total > OCCUPANCY_ERROR_TO_CHANGE_SOLVER
        ):
            next_evaluation = evaluation.by_next_solver()
            if next_evaluation is None:
                break
            evaluation = next_evaluation
        return evaluation

    def analyse(self, policy: Floats, effort: Effort, guess: Floats | None) -> Chain:
        """The policy's chain, solved with this effort from a `guess` of its occupancy."""
        check_clock()
        return self.criterion.chain(self, policy, effort, guess)

    def residuals(self, values: ValueFunction, cost: Floats | None = None) -> RoundedSums:
        """Each pair's Bellman residual, with a bound on its rounding.

        With the gain g and the relative values h, and `cost` or else the model's own as c, it is

            c − g + γ·Σ P(y)·(h(y) − h(x)) − (1 − γ)·h(x).

        The bound allows for the rounding of the model's probabilities. A mean cost c was rounded
        too, by at most u·|c − g| + u·|g| for the unit roundoff u. The bound includes the first
        term, and the caller must add the second.
        """
        gamma = self.criterion.future_weight
        sums = expected_changes(self.transitions, self.states, values.relative, values.fine)
        # The arrays are updated in place, since there may be millions of pairs.
        residuals = sums.value
        sizes = sums.size
        rounding = sums.rounding
        if gamma != 1:
            residuals *= gamma
            sizes *= gamma
            rounding *= gamma
        local_terms = (self.cost if cost is None else cost) - values.gain[self.states]
        residuals += local_terms
        np.abs(local_terms, out=local_terms)
        if gamma != 1:
            restart_terms = (1 - gamma) * values.relative
            residuals -= restart_terms[self.states]
            local_terms += np.abs(restart_terms)[self.states]
        sizes += local_terms
        # At most six roundings: the mean cost, forming each of the terms, and adding each.
        local_terms *= 3 * EPSILON
        rounding += local_terms
        return sums

    def advantages(self, values: ValueFunction, cost: Floats | None = None) -> Floats:
        """Each pair's Bellman residual as in `residuals`, quickly and with no rounding bound."""
        next_values = self.criterion.future_weight * (self.transitions @ values.relative)
        excess_cost = (self.cost if cost is None else cost) - values.gain[self.states]
        return excess_cost + (next_values - values.relative[self.states])


@dataclass(frozen=True, eq=False)
class PolicyEvaluation:
    """One policy on one MDP, good to steer a search by. `Certified.of` bounds its error.

    Attributes:
        dynamics: The MDP.
        policy: Its probabilities over the pairs.
        chain: Its Markov chain, solved for the occupancy of the states.
        accuracy: How far iterative solvers went.
        value_guess: A warm start for `values`.
    """

    dynamics: Dynamics
    policy: Floats
    chain: Chain
    accuracy: Accuracy
    value_guess: ValueFunction | None = None

    @property
    def occupancy(self) -> Floats:
        """The occupancy measure μ over the pairs."""
        return self.chain.occupancy.take(self.dynamics.states) * self.policy

    @property
    def usage(self) -> Usage:
        """μ, with the pairs that are taken infinitely often under total cost."""
        is_recurrent = self.chain.reached_recurrent_states
        if is_recurrent is None:
            return Usage(self.occupancy)
        return Usage(self.occupancy, is_recurrent[self.dynamics.states] & (self.policy > 0))

    @cached_property
    def cost(self) -> float:
        """J: the policy's mean cost per step, or its expected total."""
        return self.usage.of(self.dynamics.cost)

    @cached_property
    def values(self) -> ValueFunction:
        """The gain and the relative values, which take a second linear solve."""
        state_costs = self.dynamics.by_state(self.policy * self.dynamics.cost)
        return self.chain.values(state_costs, self.value_guess)

    def refined(self, values: ValueFunction) -> ValueFunction:
        """`values` after one step of iterative refinement."""
        residuals = self.dynamics.residuals(values).value
        correction = self.chain.values(self.dynamics.by_state(self.policy * residuals))
        return values.plus(correction)

    def by_next_solver(self) -> PolicyEvaluation | None:
        """The same policy by the next linear solver, if there is one and it gives an answer."""
        care = self.chain.next_care
        if care is None:
            return None
        try:
            effort = Effort(self.accuracy, care)
            chain = self.dynamics.analyse(self.policy, effort, self.chain.occupancy)
        except SolverError:
            return None
        if chain.next_care == care:  # another regeneration state changed the list of solvers
            return None
        return PolicyEvaluation(self.dynamics, self.policy, chain, self.accuracy)

    def gradient(self, cost: Floats | None = None) -> Floats:
        """The derivative in the policy of J, or of the mean of another `cost` over the pairs.

        It is the state's occupancy times the pair's advantage: the policy gradient theorem.
        """
        dynamics = self.dynamics
        if cost is None:
            values = self.values
        else:
            values = self.chain.values(dynamics.by_state(self.policy * cost))
        gradient = self.chain.occupancy[dynamics.states] * dynamics.advantages(values, cost)
        if np.ptp(values.gain):  # a step can also steer between recurrent classes
            gain_changes = expected_changes(dynamics.transitions, dynamics.states, values.gain)
            gradient += self.chain.transient_visits()[dynamics.states] * gain_changes.value
        return gradient


def under_mean_cost(cost: Floats) -> Floats:
    """A lower bound on the true mean that was rounded to `cost`. A mean of zero is exact."""
    return np.where(cost == 0, 0.0, np.nextafter(cost, -np.inf))
