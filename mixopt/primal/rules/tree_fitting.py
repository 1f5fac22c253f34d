"""Cost-sensitive fitting of a decision tree, from histograms with one level of look-ahead.

Given a loss for each state and each base policy, the aim is the tree of some depth with the least

    Σₓ loss(x, the leaf of x).

Features are binned. Cumulative sums over the joint histogram of two features then give the loss of
every tree of two levels, so these are fitted exactly. A deeper tree is grown from the first
questions whose best two levels are most promising.

A *question* is a split: a test of one feature against a threshold. A subtree's *first question* is
the one at its root. In the private methods, `states` indexes the states that reach a subtree, and
`losses` is (all states, base policies).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt._clock import check_clock
from mixopt._jit import strict_kernel
from mixopt.primal.rules.decision_tree import Node, Question

# Heuristic choices, which trade the quality of a fit against its time.
_MOST_BINS = 48  # a feature with more values is asked about only at its quantiles
_FEWEST_FIRST_QUESTIONS = 3  # that are followed up, three levels above the leaves
_WORK = 1e7  # more are followed up while their number × states × pairs of features is under this
_OVERHEAD_STATES = 5000  # the fixed time for a pair of features, as a number of states


class _Fit(NamedTuple):
    loss: float
    tree: Node


class _FirstQuestion(NamedTuple):
    """Whether a feature is in one of the bins up to `last_low_bin`, and the loss it promises."""

    loss: float
    feature: int
    last_low_bin: int


class TreeFitter:
    """Fits trees over the states whose features are the rows of a (states, features) matrix.

    Unless it is `thorough`, it follows up only one first question, as suits noisy losses.

    Attributes:
        thresholds: The sorted distinct values of each feature.
    """

    def __init__(self, features: Floats, *, thorough: bool = True) -> None:
        self._is_thorough = thorough
        self._features = features
        self.thresholds = [np.unique(column) for column in features.T]
        self._bin_edges = []  # the largest value in each bin, for each feature
        bins = []
        for column, values in zip(features.T, self.thresholds, strict=True):
            edges = values if len(values) <= _MOST_BINS else _quantiles(column)
            self._bin_edges.append(edges)
            bins.append(edges.searchsorted(column))
        self._bins = np.array(bins, dtype=np.uint8)  # (features, states)

    def fit(self, losses: Floats, depth: int) -> Node:
        """The best tree found of at most this depth, for (states, m) `losses`."""
        return self._fit(np.arange(len(losses)), losses, depth).tree

    def refitted_trees(self, tree: Node, losses: Floats, depth: int) -> Iterator[Node]:
        """Trees in which one branch, or the whole, is fitted anew from a few first questions."""
        return self._refit(tree, np.arange(len(losses)), losses, depth)

    def _refit(self, tree: Node, states: Ints, losses: Floats, depth: int) -> Iterator[Node]:
        """Yield copies of `tree` with one subtree grown anew, within `depth` levels in all."""
        if depth == 0 or not len(states):
            return
        if isinstance(tree, Question):
            is_low = self._features[states, tree.feature] <= tree.threshold
            for low in self._refit(tree.low, states[is_low], losses, depth - 1):
                yield replace(tree, low=low)
            for high in self._refit(tree.high, states[~is_low], losses, depth - 1):
                yield replace(tree, high=high)
        for fit in self._grow(states, losses, depth, _FEWEST_FIRST_QUESTIONS):
            yield fit.tree

    def _fit(self, states: Ints, losses: Floats, depth: int) -> _Fit:
        """The best subtree found for these states."""
        leaf_losses = losses[states].sum(axis=0)
        leaf = _Fit(float(leaf_losses.min()), int(leaf_losses.argmin()))
        if depth == 0 or leaf.loss <= losses[states].min(axis=1).sum():
            return leaf
        question_count = 1
        if depth == 3 and self._is_thorough:
            work_per_question = (len(states) + _OVERHEAD_STATES) * len(self._bins) ** 2
            question_count = max(_FEWEST_FIRST_QUESTIONS, int(_WORK / work_per_question))
        fits = [leaf, *self._grow(states, losses, depth, question_count)]
        return min(fits, key=lambda fit: fit.loss)

    def _grow(
        self, states: Ints, losses: Floats, depth: int, question_count: int
    ) -> Iterator[_Fit]:
        """A subtree from each of the most promising first questions, unless its branches agree."""
        questions = sorted(self._first_questions(states, losses, look_ahead=depth > 1))
        for _, feature, last_low_bin in questions[:question_count]:
            is_low = self._bins[feature, states] <= last_low_bin
            low = self._fit(states[is_low], losses, depth - 1)
            high = self._fit(states[~is_low], losses, depth - 1)
            if low.tree != high.tree:
                threshold = float(self._bin_edges[feature][last_low_bin])
                yield _Fit(low.loss + high.loss, Question(feature, threshold, low.tree, high.tree))

    def _first_questions(
        self, states: Ints, losses: Floats, *, look_ahead: bool
    ) -> list[_FirstQuestion]:
        """Each question that divides the states. With `look_ahead` each side may ask one more."""
        bins = np.ascontiguousarray(self._bins[:, states])
        state_losses = np.ascontiguousarray(losses[states], dtype=float)
        # A second feature with a single bin allows no second question.
        second_features = bins if look_ahead else np.zeros_like(bins[:1])
        second_counts = second_features.max(axis=1).astype(np.int64) + 1
        questions = []
        for feature, first_bins in enumerate(bins):
            check_clock()
            bin_count = len(self._bin_edges[feature])
            sums = np.empty((bin_count, second_counts.max(), state_losses.shape[1]))
            sides = np.full((2, bin_count), np.inf)
            _least_losses(first_bins, second_features, second_counts, state_losses, sums, sides)
            last_low_bins = np.flatnonzero(np.bincount(first_bins))[:-1]
            promised = sides.sum(axis=0)[last_low_bins]
            for loss, last_low_bin in zip(promised.tolist(), last_low_bins.tolist(), strict=True):
                questions.append(_FirstQuestion(loss, feature, last_low_bin))
        return questions


def _quantiles(column: Floats) -> Floats:
    """The upper edges of at most `_MOST_BINS` bins, at evenly spaced quantiles of a feature."""
    return np.unique(np.quantile(column, np.linspace(0, 1, _MOST_BINS), method="lower"))


@strict_kernel
def _least_losses(
    first_bins: Ints,
    second_features: Ints,
    second_counts: Ints,
    losses: Floats,
    sums: Floats,
    sides: Floats,
) -> None:
    """Lower sides[0, a] to the least loss of the states whose first bin is at most a.

    They may be split once more, on any of the `second_features`. sides[1, a] is the same for the
    other states. Row x of `losses` belongs to the state with the bins first_bins[x] and
    second_features[:, x], and `second_counts` has the numbers of bins. `sums` is scratch space.
    """
    first_count, _, policy_count = sums.shape
    for feature in range(len(second_features)):
        second_count = second_counts[feature]
        _cumulate(first_bins, second_features[feature], second_count, losses, sums)
        last_a = first_count - 1
        last_b = second_count - 1
        for a in range(first_count):
            for b in range(second_count):
                # The best leaf for each answer to the first question, and then to the second.
                low_low = np.inf
                low_high = np.inf
                high_low = np.inf
                high_high = np.inf
                for i in range(policy_count):
                    whole_low = sums[a, last_b, i]
                    whole_high = sums[last_a, last_b, i] - whole_low
                    low_up_to_b = sums[a, b, i]
                    high_up_to_b = sums[last_a, b, i] - low_up_to_b
                    low_low = min(low_low, low_up_to_b)
                    low_high = min(low_high, whole_low - low_up_to_b)
                    high_low = min(high_low, high_up_to_b)
                    high_high = min(high_high, whole_high - high_up_to_b)
                sides[0, a] = min(sides[0, a], low_low + low_high)
                sides[1, a] = min(sides[1, a], high_low + high_high)


@strict_kernel
def _cumulate(
    first_bins: Ints, second_bins: Ints, second_count: int, losses: Floats, sums: Floats
) -> None:
    """Set sums[a, b, i] to base policy i's loss in the states whose bins are at most a and b."""
    first_count, _, policy_count = sums.shape
    sums[:, :second_count] = 0.0
    for state in range(len(losses)):
        for i in range(policy_count):
            sums[first_bins[state], second_bins[state], i] += losses[state, i]
    for a in range(1, first_count):
        for b in range(second_count):
            for i in range(policy_count):
                sums[a, b, i] += sums[a - 1, b, i]
    for a in range(first_count):
        for b in range(1, second_count):
            for i in range(policy_count):
                sums[a, b, i] += sums[a, b - 1, i]
