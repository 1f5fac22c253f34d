"""The data behind an estimated model, and the model that they give.

A *pair* is a state x with an action a, numbered x·A + a for A actions. An *outcome* is the next
state and the cost that followed one try of a pair. With n(x, a) tries, of which n(x, a, y) led to
y,

    P(y | x, a) = (n(x, a, y) + κ·P̄(y | x)) / (n(x, a) + κ),

and likewise for the mean cost. The prior P̄ is the state's outcomes pooled over all its actions, and
κ is its weight in tries. So a pair that was never tried acts as the state did on average. A state
that was never left acts as all states did on average.

Every pair is available, so that any base policy can be evaluated. A pair is *covered* if it was
tried at least `min_count` times.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from mixopt._arrays import Bools, Floats, Ints, Sparse, segment_numbers, sums_by
from mixopt.errors import InputError
from mixopt.inputs.checks import check_count

DEFAULT_PRIOR = 1.0
DEFAULT_MIN_COUNT = 20

MOST_PAIRS = 10**7
"""The limit on states times actions, since each pair has a row of transitions."""

# The prior adds at most so many transitions, which take 12 bytes each. Beyond that it keeps only
# each state's commonest next states.
_MOST_PRIOR_ENTRIES = 10**7
_MOST_OVERALL_TARGETS = 100  # for a state that was never left


@dataclass(frozen=True, eq=False)
class Observations:
    """Counted outcomes. Each *entry* is one outcome of one pair, and the entries are in pair order.

    Attributes:
        shape: (X, A), with any added terminal state.
        pairs: Each entry's pair.
        targets: Its next state.
        costs: Its cost.
        counts: How often it was seen.
        has_sink: Whether the last state is an added terminal state. It has no entries.
        behaviour: For each logged policy by name, its sparse (X, A) counts of tries.
        prior: κ.
        min_count: The tries from which a pair is covered.
    """

    shape: tuple[int, int]
    pairs: Ints
    targets: Ints
    costs: Floats
    counts: Ints
    has_sink: bool
    behaviour: Mapping[str, Sparse]
    prior: float = DEFAULT_PRIOR
    min_count: int = DEFAULT_MIN_COUNT

    def __post_init__(self) -> None:
        check_count(self.min_count, "min_count", 0)
        if not (isinstance(self.prior, Real) and 0 <= self.prior < math.inf):
            raise InputError(
                f"The prior must be a number of tries from 0 up, found {self.prior!r}."
            )

    @cached_property
    def tries(self) -> Floats:
        """n(x, a), over all X·A pairs."""
        return sums_by(self.pairs, self.counts.astype(float), math.prod(self.shape))

    @cached_property
    def visits(self) -> Floats:
        """(X,): the tries of each state's pairs together."""
        return self.tries.reshape(self.shape).sum(axis=1)

    @cached_property
    def is_absorbing(self) -> Bools:
        """(X,): the added terminal state, and those that were always seen to stay at no cost."""
        states = self.pairs // self.shape[1]
        is_eventful = ((self.targets != states) | (self.costs != 0)) & (self.counts > 0)
        is_absorbing = sums_by(states, is_eventful, self.shape[0]) == 0
        is_absorbing &= self.visits > 0
        is_absorbing[-1] |= self.has_sink
        return is_absorbing

    @cached_property
    def is_covered(self) -> Bools:
        """Over all pairs: whether one is covered. Those of an absorbing state all are."""
        return (self.tries >= self.min_count) | np.repeat(self.is_absorbing, self.shape[1])

    def with_counts(self, counts: Ints) -> Observations:
        """The same entries with other counts, such as a part of the data."""
        return replace(self, counts=counts)

    def estimate(self) -> tuple[Sparse, Floats]:
        """The sparse (X·A, X) transitions and the X·A mean costs, by the formula above."""
        state_count, action_count = self.shape
        weights = self.counts.astype(float)
        row_starts = self.pairs.searchsorted(np.arange(state_count * action_count + 1))
        shape = (state_count * action_count, state_count)
        seen = csr_array((weights, self.targets, row_starts.astype(np.int32)), shape, copy=True)
        seen.sum_duplicates()
        seen.eliminate_zeros()
        cost_sums = sums_by(self.pairs, weights * self.costs, shape[0])
        pooled, pooled_costs = self._pooled(seen, cost_sums)

        prior_weights = np.where(self.tries > 0, self.prior, 1.0)
        totals = self.tries + prior_weights
        states = np.repeat(np.arange(state_count), action_count)
        from_prior = diags_array(prior_weights) @ pooled[states]
        transitions = (seen + from_prior).tocsr()
        transitions.data /= totals[segment_numbers(transitions.indptr)]
        transitions.sort_indices()
        return transitions, (cost_sums + prior_weights * pooled_costs[states]) / totals

    def _pooled(self, seen: Sparse, cost_sums: Floats) -> tuple[Sparse, Floats]:
        """P̄ as a sparse (X, X) array, and each state's mean cost, from the pairs' sums."""
        state_count, action_count = self.shape
        by_state = csr_array(
            (seen.data, seen.indices, seen.indptr[::action_count]),
            copy=True,
            shape=(state_count, state_count),
        )
        by_state.sum_duplicates()
        visits = self.visits
        overall = csr_array(sums_by(seen.indices, seen.data, state_count)[None])
        staying = csr_array(([1.0], ([0], [state_count - 1])), shape=(1, state_count))
        rows = np.where(visits > 0, np.arange(state_count), state_count)
        if self.has_sink:
            rows[-1] = state_count + 1
        most_targets = max(_MOST_PRIOR_ENTRIES // len(self.tries), 1)
        overall = _commonest(overall, min(most_targets, _MOST_OVERALL_TARGETS))
        pooled = vstack([_commonest(by_state, most_targets), overall, staying], format="csr")[rows]
        pooled.data /= pooled.sum(axis=1)[segment_numbers(pooled.indptr)]

        state_sums = cost_sums.reshape(self.shape).sum(axis=1)
        overall_cost = state_sums.sum() / max(visits.sum(), 1.0)
        mean_costs = np.append(state_sums / np.maximum(visits, 1.0), [overall_cost, 0.0])
        return pooled, mean_costs[rows]

    def logged_policy(self, name: str | None = None) -> Sparse:
        """Sparse (X, A): the frequencies of a logged policy's actions, or by default of all.

        In a state that it never visited it acts as all did there, or else takes the commonest
        action.
        """
        pooled = csr_array(self.tries.reshape(self.shape))
        commonest = int(pooled.sum(axis=0).argmax())
        state_count = self.shape[0]
        entries = (
            np.ones(state_count),
            np.full(state_count, commonest),
            np.arange(state_count + 1),
        )
        counts = csr_array(entries, self.shape)
        for known in (pooled,) if name is None else (pooled, self.behaviour[name]):
            is_unknown = known.sum(axis=1) == 0
            counts = known + diags_array(is_unknown.astype(float)) @ counts
        return (diags_array(1 / counts.sum(axis=1)) @ counts).tocsr()


def counted_entries(
    pairs: Ints, targets: Ints, costs: Floats, counts: Ints | None = None
) -> tuple[Ints, Ints, Floats, Ints]:
    """The distinct (pair, target, cost) among rows, in pair order, and each one's total count.

    Without `counts`, each row counts once.
    """
    order = np.lexsort((costs, pairs.astype(np.int64) * (int(targets.max()) + 1) + targets))
    pairs = pairs[order]
    targets = targets[order]
    costs = costs[order]
    is_new = (np.diff(pairs) != 0) | (np.diff(targets) != 0) | (np.diff(costs) != 0)
    firsts = np.flatnonzero(np.append(True, is_new))
    if counts is None:
        totals = np.diff(firsts, append=len(pairs))
    else:
        totals = np.add.reduceat(counts[order], firsts)
    return pairs[firsts].astype(np.int32), targets[firsts].astype(np.int32), costs[firsts], totals


def _commonest(counts: Sparse, most: int) -> Sparse:
    """The sparse rows with only their `most` largest entries."""
    if np.diff(counts.indptr).max() <= most:
        return counts
    rows = segment_numbers(counts.indptr)
    order = np.lexsort((-counts.data, rows))
    ranks = np.arange(counts.nnz) - counts.indptr[rows]
    kept = counts.copy()
    kept.data[order[ranks >= most]] = 0.0
    kept.eliminate_zeros()
    return kept
