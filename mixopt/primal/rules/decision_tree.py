"""Decision trees that compare features with thresholds, and have base policies as their leaves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from mixopt._arrays import Floats, Ints

# A long move of a threshold passes one in so many of its feature's values. That is a quarter of the
# quantile bins in which trees are fitted, and a heuristic choice.
_LONG_MOVES = 192
_SHORT_DECIMALS = 8  # a threshold with no more than these is kept; a heuristic choice
_FLOAT_DIGITS = 17  # these tell any two floats apart


@dataclass(frozen=True)
class Question:
    """If the feature is at most `threshold`, go on to `low`, and otherwise to `high`."""

    feature: int
    threshold: float
    low: "Node"
    high: "Node"


Node: TypeAlias = Question | int  # a leaf is the position of a base policy


def leaf_choices(tree: Node, features: Floats) -> Ints:
    """The base policy that the tree picks for each row of the (states, features) matrix."""
    if not isinstance(tree, Question):
        return np.full(len(features), tree)
    is_low = features[:, tree.feature] <= tree.threshold
    return np.where(is_low, leaf_choices(tree.low, features), leaf_choices(tree.high, features))


def count_questions(tree: Node) -> int:
    if not isinstance(tree, Question):
        return 0
    return 1 + count_questions(tree.low) + count_questions(tree.high)


def pruned_trees(tree: Node) -> Iterator[Node]:
    """Each tree in which one question is replaced by one of its two branches."""
    if not isinstance(tree, Question):
        return
    yield tree.low
    yield tree.high
    for low in pruned_trees(tree.low):
        yield replace(tree, low=low)
    for high in pruned_trees(tree.high):
        yield replace(tree, high=high)


def trees_with_moved_threshold(tree: Node, thresholds: list[Floats]) -> Iterator[Node]:
    """Each tree in which one threshold makes a long move, or a move to the next value.

    `thresholds` has the sorted distinct values of each feature.
    """
    if not isinstance(tree, Question):
        return
    values = thresholds[tree.feature]
    position = int(values.searchsorted(tree.threshold))
    stride = 1 + len(values) // _LONG_MOVES
    for move in dict.fromkeys((-stride, stride, -1, 1)):
        if 0 <= position + move < len(values) - 1:
            yield replace(tree, threshold=float(values[position + move]))
    for low in trees_with_moved_threshold(tree.low, thresholds):
        yield replace(tree, low=low)
    for high in trees_with_moved_threshold(tree.high, thresholds):
        yield replace(tree, high=high)


def with_round_thresholds(tree: Node, features: Floats) -> Node:
    """A tree that divides the rows of the (states, features) matrix alike, by rounder thresholds.

    A fitted threshold is a value that its feature takes. If that is a long fraction, such as 1/3,
    it is moved to a short decimal between that value and the next. A feature that is computed or
    read with another rounding then still falls on the same side.
    """
    if not isinstance(tree, Question):
        return tree
    column = features[:, tree.feature]
    threshold = tree.threshold
    values_above = column[column > threshold]
    is_short = threshold % 1 == 0 or threshold == round(threshold, _SHORT_DECIMALS)
    if not is_short and len(values_above):
        threshold = _short_decimal_between(threshold, float(values_above.min()))
    low = with_round_thresholds(tree.low, features)
    high = with_round_thresholds(tree.high, features)
    return Question(tree.feature, threshold, low, high)


def _short_decimal_between(low: float, high: float) -> float:
    """The shortest rounding of the midpoint that stays in the middle half, or else `low`."""
    middle = low / 2 + high / 2
    for digits in range(_FLOAT_DIGITS):
        rounded = float(f"{middle:.{digits}e}")
        if abs(rounded - middle) <= high / 4 - low / 4 and low <= rounded < high:
            return rounded
    return low


def threshold_text(threshold: float) -> str:
    """The shortest text that reads back as the same float, with no ".0"."""
    return repr(threshold).removesuffix(".0")


def rule_lines(
    tree: Node, feature_names: Sequence[str], policy_names: Sequence[str], keyword: str = "if"
) -> Iterator[str]:
    """The tree as the lines of an if statement, which opens with `keyword`."""
    if not isinstance(tree, Question):
        yield f"use {policy_names[tree]}"
        return
    yield f"{keyword} {feature_names[tree.feature]} <= {threshold_text(tree.threshold)}:"
    for line in rule_lines(tree.low, feature_names, policy_names):
        yield f"    {line}"
    if isinstance(tree.high, Question):
        yield from rule_lines(tree.high, feature_names, policy_names, "elif")
    else:
        yield "else:"
        yield f"    use {policy_names[tree.high]}"
