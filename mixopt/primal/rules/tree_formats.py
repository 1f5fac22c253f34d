"""A decision tree as Python source, as a SQL expression and as JSON.

The positions in a tree's nodes refer to `features` and `policies`, which hold the users' names.
Those appear only as quoted literals or identifiers, so none can become code. Each question is
tested both ways, so that a missing value takes neither branch.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from mixopt.errors import InputError
from mixopt.primal.rules.decision_tree import Node, Question, threshold_text

JSON_FORMAT = "mixopt tree"
_JSON_VERSION = 1
# Far more than a solver returns, and well within the 100 levels of indentation that Python allows.
_MOST_LEVELS = 50
_INDENT = "    "


def python_source(root: Node, features: Sequence[str], policies: Sequence[str]) -> str:
    """A module that defines `choose(features)`."""

    def statements(node: Node) -> Iterator[str]:
        if not isinstance(node, Question):
            yield f"return {policies[node]!r}"
            return
        feature = f"features[{features[node.feature]!r}]"
        threshold = threshold_text(node.threshold)
        yield f"if {feature} <= {threshold}:"
        yield from _indented(statements(node.low))
        yield f"elif {feature} > {threshold}:"
        yield from _indented(statements(node.high))

    body = ['"""The name of the base policy to follow, from a mapping of features to numbers."""']
    body += statements(root)
    if isinstance(root, Question):
        body.append('raise ValueError("A feature is NaN.")')
    return "\n".join(["def choose(features):", *_indented(body), ""])


def sql_expression(root: Node, features: Sequence[str], policies: Sequence[str]) -> str:
    """A CASE expression, with the features as delimited identifiers."""
    _check_sql_names(features, policies)

    def case(node: Question) -> Iterator[str]:
        column = _quoted(features[node.feature], '"')
        threshold = threshold_text(node.threshold)
        yield "CASE"
        for relation, branch in (("<=", node.low), (">", node.high)):
            condition = f"{_INDENT}WHEN {column} {relation} {threshold} THEN"
            if isinstance(branch, Question):
                yield condition
                yield from _indented(_indented(case(branch)))
            else:
                yield f"{condition} {literal(branch)}"
        yield "END"

    def literal(leaf: int) -> str:
        return _quoted(policies[leaf], "'")

    if not isinstance(root, Question):
        return f"CASE WHEN 1 = 1 THEN {literal(root)} END"
    return "\n".join(case(root))


def _check_sql_names(features: Sequence[str], policies: Sequence[str]) -> None:
    for name in (*features, *policies):
        if "\0" in name:
            raise InputError(f"SQL cannot hold the name {name!r}. Rename it.")
    by_lower_case: dict[str, str] = {}
    for name in features:
        other = by_lower_case.setdefault(name.lower(), name)
        if other != name:
            raise InputError(
                f"Some databases take the features {other!r} and {name!r} for one column. Rename "
                "one of them."
            )


def _quoted(name: str, quote: str) -> str:
    """Standard SQL has one escape: a quote within the text is doubled."""
    return quote + name.replace(quote, 2 * quote) + quote


def _indented(lines: Iterator[str] | list[str]) -> Iterator[str]:
    return (_INDENT + line for line in lines)


def json_text(root: Node, features: Sequence[str], policies: Sequence[str]) -> str:
    """The tree as JSON in ASCII, with its format and version."""

    def as_data(node: Node) -> dict[str, Any]:
        if not isinstance(node, Question):
            return {"policy": policies[node]}
        return {
            "feature": features[node.feature],
            "threshold": node.threshold,
            "at_most": as_data(node.low),
            "above": as_data(node.high),
        }

    document = {"format": JSON_FORMAT, "version": _JSON_VERSION, "root": as_data(root)}
    return json.dumps(document, indent=2) + "\n"


def parse_json(text: str | bytes) -> tuple[Node, list[str], list[str]]:
    """Undo `json_text`. Returns the root, the features and the policies; names may repeat."""
    features: list[str] = []
    policies: list[str] = []

    def parse_node(data: Any, path: str, level: int) -> Node:
        keys = set(data) if isinstance(data, dict) else None
        if keys == {"policy"} and isinstance(data["policy"], str):
            policies.append(data["policy"])
            return len(policies) - 1
        if keys != {"feature", "threshold", "at_most", "above"}:
            raise InputError(
                f'In the tree, {path} needs either a name as its "policy", or else "feature", '
                f'"threshold", "at_most" and "above"; found {data!r:.100}.'
            )
        if not isinstance(data["feature"], str) or not _is_finite_number(data["threshold"]):
            raise InputError(
                f"In the tree, {path} needs a name as its feature and a finite number as its "
                f"threshold; found {data['feature']!r:.100} and {data['threshold']!r:.100}."
            )
        if level == _MOST_LEVELS:
            raise InputError(f"The tree asks more than {_MOST_LEVELS} questions in a row.")
        feature = len(features)
        features.append(data["feature"])
        low = parse_node(data["at_most"], f"{path}.at_most", level + 1)
        high = parse_node(data["above"], f"{path}.above", level + 1)
        return Question(feature, float(data["threshold"]), low, high)

    root = parse_node(_checked_document(text).get("root"), "root", 0)
    return root, features, policies


def _checked_document(text: str | bytes) -> dict[str, Any]:
    if not isinstance(text, str | bytes):
        raise InputError(f"from_json takes the text of a file, found {type(text).__name__}.")
    try:
        without_mark = text.removeprefix("\ufeff") if isinstance(text, str) else text
        document = json.loads(without_mark, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The text {text!r:.40} is not a tree in JSON: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != JSON_FORMAT:
        raise InputError(f'This JSON is not a tree: it lacks "format": "{JSON_FORMAT}".')
    if document.get("version") != _JSON_VERSION:
        raise InputError(
            f"The tree has the version {document.get('version')!r}, and this release reads "
            f"version {_JSON_VERSION}. Upgrade mixopt."
        )
    return document


def _without_repeats(entries: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(entries)) < len(entries):
        raise ValueError(f"a key is repeated among {[key for key, _ in entries]}")
    return dict(entries)


def _is_finite_number(value: Any) -> bool:
    try:
        return type(value) in (int, float) and math.isfinite(value)
    except OverflowError:
        return False
