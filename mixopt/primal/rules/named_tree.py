"""`Tree`: a decision tree with the user's names, which needs neither the model nor mixopt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mixopt.errors import InputError
from mixopt.primal.rules import tree_formats
from mixopt.primal.rules.decision_tree import Node, Question, count_questions, rule_lines


@dataclass(frozen=True, repr=False)
class Tree:
    """A rule that picks a base policy by comparing features of the state with thresholds.

    It is a `TreeSolution`'s `tree`. It answers for any values of the features, and `print` shows it
    as an if statement.

    Attributes:
        features: The names of the features that it asks about.
        policies: The names of the base policies that it may pick.

    Examples:
        >>> tree = mixopt.solve_tree(mixopt.instances.stock(), depth=1).tree
        >>> tree.choose({"stock": 250})
        '(5, 30)'
        >>> mixopt.Tree.from_json(tree.to_json()) == tree
        True
    """

    _root: Node
    features: tuple[str, ...]
    policies: tuple[str, ...]

    @property
    def questions(self) -> int:
        """The number of questions in the whole tree."""
        return count_questions(self._root)

    def choose(self, features: Mapping[str, Any]) -> str:
        """Pick a base policy.

        Args:
            features: Numbers by the names of the features, such as a dictionary or a row of a
                frame. Only those that the tree asks about on its way are read.

        Returns:
            The name of the base policy.

        Raises:
            InputError: A feature that is needed is missing, or is not a number.
        """
        node = self._root
        while isinstance(node, Question):
            is_low = _is_at_most(features, self.features[node.feature], node.threshold)
            node = node.low if is_low else node.high
        return self.policies[node]

    def to_python(self) -> str:
        """Source code that imports nothing, and defines a function `choose(features)`.

        That function answers as the method `choose` does. It raises `KeyError` for a missing
        feature, and `ValueError` for NaN.
        """
        return tree_formats.python_source(self._root, self.features, self.policies)

    def to_sql(self) -> str:
        """A `CASE` expression in standard SQL, over columns that are named for the features.

        Its value is the base policy's name, or NULL if a feature that is needed is NULL.

        Raises:
            InputError: A name holds a NUL character, or two features differ only in case.
        """
        return tree_formats.sql_expression(self._root, self.features, self.policies)

    def to_json(self) -> str:
        """JSON with a version, which `from_json` reads. docs/formats.md describes it."""
        return tree_formats.json_text(self._root, self.features, self.policies)

    @classmethod
    def from_json(cls, text: str | bytes) -> Tree:
        """Read what `to_json` wrote.

        Raises:
            InputError: The text is not such a tree, or is from a later release.
        """
        return named_tree(*tree_formats.parse_json(text))

    def __str__(self) -> str:
        return "\n".join(rule_lines(self._root, self.features, self.policies))

    def __repr__(self) -> str:
        return f"Tree(questions={self.questions}, features={self.features})"


def named_tree(root: Node, feature_names: Sequence[str], policy_names: Sequence[str]) -> Tree:
    """The `Tree` of a root whose positions refer to these names. It keeps only those it uses."""
    features: dict[str, int] = {}
    policies: dict[str, int] = {}

    def renumbered(node: Node) -> Node:
        if not isinstance(node, Question):
            return policies.setdefault(policy_names[node], len(policies))
        feature = features.setdefault(feature_names[node.feature], len(features))
        return Question(feature, node.threshold, renumbered(node.low), renumbered(node.high))

    compact_root = renumbered(root)
    return Tree(compact_root, tuple(features), tuple(policies))


def _is_at_most(features: Mapping[str, Any], name: str, threshold: float) -> bool:
    try:
        value = features[name]
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"The tree needs the feature {name!r}. Pass a mapping from the features' names to "
            f"numbers; found {features!r:.200}."
        ) from None
    try:
        if value <= threshold:
            return True
        if value > threshold:
            return False
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(f"The feature {name!r} is {value!r:.200}, not a number.")
