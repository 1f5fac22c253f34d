"""The trees that a round of the search proposes, from the advantages under the current rule.

To first order, a tree changes the cost by the sum of the advantages of its leaves over a sample of
the current rule's states. A tree that is fitted to those *losses* may overshoot, since it changes
which states are visited. So more cautious trees are proposed too: shallower ones, ones fitted to
the losses of earlier rounds as well, ones that must gain a margin wherever they differ from the
current rule, and the current rule with one threshold moved.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mixopt._arrays import Floats
from mixopt.primal.rules.decision_tree import (
    Node,
    Question,
    count_questions,
    leaf_choices,
    pruned_trees,
    trees_with_moved_threshold,
    with_round_thresholds,
)
from mixopt.primal.rules.tree_fitting import TreeFitter
from mixopt.simulation.rules.advantages import Advantages

# Heuristic choices.
_POOLED_STATES = 12_000
_MEMORY = 0.6  # the weight of a round's losses against those of the next
_MARGIN_QUANTILES = (0.3, 0.6, 0.85)  # of the gains, where a base policy gains
_MOVES = 4
_PRUNINGS = 2
_SINGLE_QUESTIONS = 4
_SINGLE_QUANTILES = np.linspace(0.02, 0.98, 25)
_NEGLIGIBLE_GAIN = 0.003  # a question must add this share of what switching would gain
_DIGITS = 3  # of its standard deviation, to which a feature with many fractions is rounded
_MANY_VALUES = 200


def candidate_trees(
    history: Sequence[Advantages], current: Node, feature_count: int, depths: Sequence[int]
) -> list[Node]:
    """Distinct trees to race against the current one, the most promising first.

    Args:
        history: The advantages of each round so far. The last are those under `current`.
        current: The current rule.
        feature_count: How many of the tables' first columns are features.
        depths: The depths to fit, in increasing order.
    """
    latest = history[-1]
    if not len(latest.table):
        return []
    features = _rounded(latest.table[:, :feature_count])
    losses = latest.values
    fitter = TreeFitter(features, thorough=False)

    depth = depths[-1]

    def fitted(some_losses: Floats, levels: int) -> Node:
        return _pruned(fitter.fit(some_losses, levels), features, some_losses)

    def best_of(trees: Iterable[Node], count: int, by_losses: Floats = losses) -> list[Node]:
        distinct = _acting_differently([current, *trees], features, latest)[1:]
        return sorted(distinct, key=lambda tree: _loss(tree, features, by_losses))[:count]

    trees = [fitted(losses, levels) for levels in reversed(depths)]
    gains = -losses[losses < 0]
    for margin in np.quantile(gains, _MARGIN_QUANTILES) if len(gains) else ():
        cautious_losses = losses + margin * latest.differs
        refitted = fitter.refitted_trees(current, cautious_losses, depth)
        pruned = [_pruned(tree, features, cautious_losses) for tree in refitted]
        trees += best_of([fitted(cautious_losses, depth), *pruned], 1, cautious_losses)
    if len(history) > 1:
        trees.append(_fitted_to_all_rounds(history, feature_count, depth))
    if isinstance(current, Question):
        trees += best_of(trees_with_moved_threshold(current, fitter.thresholds), _MOVES)
        trees += best_of(pruned_trees(current), _PRUNINGS)
    else:
        trees += best_of(_single_questions(features, losses, current), _SINGLE_QUESTIONS)

    trees = [with_round_thresholds(tree, features) for tree in trees]
    return _acting_differently([current, *trees], features, latest)[1:]


def _single_questions(features: Floats, losses: Floats, leaf: int) -> Iterator[Node]:
    """For each feature, the question on it that gains most per state that it changes."""
    for feature, column in enumerate(features.T):
        thresholds = np.unique(np.quantile(column, _SINGLE_QUANTILES, method="lower"))
        best_score = 0.0
        best = None
        for threshold in thresholds[thresholds < column.max()].tolist():
            is_low = column <= threshold
            for side in (is_low, ~is_low):
                sums = losses[side].sum(axis=0)
                score = sums.min() / np.sqrt(side.sum())
                if score < best_score:
                    best_score = score
                    other = int(sums.argmin())
                    low, high = (other, leaf) if side is is_low else (leaf, other)
                    best = Question(feature, threshold, low, high)
        if best is not None:
            yield best


def _fitted_to_all_rounds(history: Sequence[Advantages], feature_count: int, depth: int) -> Node:
    """The tree of least loss on the states of all rounds, of which the later count for more."""
    shares = _MEMORY ** np.arange(len(history))[::-1]
    counts = np.ceil(_POOLED_STATES * shares / shares.sum()).astype(int)
    tables = []
    losses = []
    for advantages, count, share in zip(history, counts, shares, strict=True):
        values = advantages.values[:count]
        spread = np.ptp(values, axis=1).sum() or 1.0  # so that no round outweighs by its scale
        tables.append(advantages.table[:count, :feature_count])
        losses.append(share * values / spread)
    features = _rounded(np.concatenate(tables))
    pooled_losses = np.concatenate(losses)
    tree = TreeFitter(features, thorough=False).fit(pooled_losses, depth)
    return _pruned(tree, features, pooled_losses)


def _loss(tree: Node, features: Floats, losses: Floats) -> float:
    return float(losses[np.arange(len(losses)), leaf_choices(tree, features)].sum())


def _pruned(tree: Node, features: Floats, losses: Floats) -> Node:
    """The tree without the questions that lower the loss by next to nothing."""
    least_gain = _NEGLIGIBLE_GAIN * (losses.sum(axis=0).min() - losses.min(axis=1).sum())

    def pruned(node: Node, states: np.ndarray) -> Node:
        if not isinstance(node, Question):
            return node
        is_low = features[states, node.feature] <= node.threshold
        low = pruned(node.low, states[is_low])
        high = pruned(node.high, states[~is_low])
        options = [low, high, replace(node, low=low, high=high)]
        return min(
            options,
            key=lambda option: (
                _loss(option, features[states], losses[states])
                + least_gain * count_questions(option)
            ),
        )

    return pruned(tree, np.arange(len(losses)))


def _acting_differently(
    trees: Iterable[Node], features: Floats, advantages: Advantages
) -> list[Node]:
    """Each tree that acts unlike those before it in some state of the sample."""
    by_behaviour: dict[bytes, Node] = {}
    for tree in trees:
        choices = leaf_choices(tree, features)
        differs = advantages.differs[np.arange(len(choices)), choices]
        by_behaviour.setdefault(np.where(differs, choices, -1).tobytes(), tree)
    return list(by_behaviour.values())


def _rounded(features: Floats) -> Floats:
    """The features, with continuous ones rounded so that their thresholds are short."""
    rounded = features.copy()
    for column in rounded.T:
        if (column % 1).any() and len(np.unique(column)) > _MANY_VALUES:
            column[:] = column.round(_DIGITS - 1 - math.floor(math.log10(column.std())))
    return rounded
