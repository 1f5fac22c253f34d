"""Telling a row that was commented out from a row of data whose first label begins with #.

Such a row is a comment if it has words where numbers belong. Otherwise its label decides:

1. If the model's labels are known, it is data exactly when it is one of them.
2. It is data if it is in use elsewhere in the table, or if every row begins with #.
3. It is a comment if a space follows the #, or if the label without its # is in use. Only the two
   signs together leave no doubt.
4. An exception to 3 is a table that mixopt could have written, since an early release left such
   labels unquoted.

The first doubtful case gets a note.
"""

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Bools
from mixopt.errors import note
from mixopt.io.tables.cells import parse_label
from mixopt.io.tables.decimal_marks import numeric_columns
from mixopt.io.tables.table import Table

_LABEL_COLUMNS = ("state", "action", "next_state", "policy", "episode")
_COLUMN_WITH_SAME_LABELS = {"state": "next_state", "next_state": "state"}
_HEADERS_THAT_MIXOPT_WRITES = (
    "state,action,next_state,probability,cost",
    "state,action,next_state,probability,reward",
    "policy,state,action,probability",
)


class _Verdict(NamedTuple):
    is_comment: bool
    is_doubtful: bool = False


class _Evidence(NamedTuple):
    """What the rest of a table says about the labels that begin with #.

    Attributes:
        first_labels: The labels in the first column of the rows that are surely data.
        used_labels: Those, and the labels of the other column of states.
        is_from_mixopt: Whether mixopt could have written the table.
    """

    first_labels: set[Hashable]
    used_labels: set[Hashable]
    is_from_mixopt: bool


def without_comments(table: Table, known_labels: Collection[Hashable] | None = None) -> Table:
    """Drop the comments. `known_labels` are all that the first column can have, if known."""
    is_suspect = table.starts_with_hash
    if not is_suspect.any():
        return table
    if table.header.names[0] not in _LABEL_COLUMNS:  # a number, or a column that is not used
        return table if is_suspect.all() else table.without(is_suspect)

    codes = table.first_column.codes
    labels = [parse_label(text) for text in table.first_column.texts]
    is_prose = is_suspect & ~_has_numbers(table)
    evidence = _gather_evidence(table, labels, is_prose)
    is_comment_code = np.zeros(len(labels), dtype=bool)
    has_noted = False
    for code in np.unique(codes[is_suspect & ~is_prose]):
        label = str(labels[code])
        if known_labels is not None:
            verdict = _Verdict(is_comment=label not in known_labels)
        else:
            verdict = _judge_label(label, evidence)
        is_comment_code[code] = verdict.is_comment
        if verdict.is_doubtful and not has_noted:
            _note_doubt(table, code, label, verdict.is_comment)
            has_noted = True
    return table.without(is_prose | (is_suspect & is_comment_code[codes]))


def _gather_evidence(table: Table, labels: list[Hashable], is_prose: Bools) -> _Evidence:
    """What the rows that are surely data say about the others.

    `labels` has the label of each distinct text of the first column. `is_prose` marks the rows that
    begin with # and have words where numbers belong.
    """
    data_codes = np.unique(table.first_column.codes[~table.starts_with_hash])
    first_labels = {labels[code] for code in data_codes}
    used_labels = set(first_labels)
    other_name = _COLUMN_WITH_SAME_LABELS.get(table.header.names[0], "")
    if other_name in table.columns:
        used_labels.update(parse_label(text) for text in table.columns[other_name].texts)
    return _Evidence(first_labels, used_labels, _could_be_from_mixopt(table.without(is_prose)))


def _judge_label(label: str, evidence: _Evidence) -> _Verdict:
    """Whether the rows that begin with `label` are comments, by the module's rules 2 to 4."""
    if label in evidence.used_labels or not evidence.first_labels:
        return _Verdict(is_comment=False)
    rest = label.lstrip("#")
    has_space = rest[:1].isspace()
    bare_label = parse_label(rest)
    if bare_label not in evidence.used_labels:
        if has_space:
            return _Verdict(is_comment=not evidence.is_from_mixopt, is_doubtful=True)
        return _Verdict(is_comment=False, is_doubtful=not evidence.is_from_mixopt)
    if has_space:
        return _Verdict(is_comment=True)
    # In mixopt's own file, "#a" beside "a" is a second label, if "a" has rows of its own.
    is_second_label = evidence.is_from_mixopt and bare_label in evidence.first_labels
    return _Verdict(is_comment=not is_second_label, is_doubtful=True)


def _note_doubt(table: Table, code: int, label: str, is_comment: bool) -> None:
    line = table.lines[table.first_column.first_row_with(code)]
    if is_comment:
        reading = "a comment. If that is a label, put it in double quotes."
    else:
        reading = f"data, with that {table.header.names[0]}. If it is a comment, delete it."
    note(f"{table.source}, line {line}: the row that begins {label!r} is taken as {reading}")


def _has_numbers(table: Table) -> Bools:
    """For each row, whether every cell in which a number belongs has a digit or is empty."""
    has_numbers = np.ones(len(table.lines), dtype=bool)
    for name in {*numeric_columns(table.columns), "step"} & set(table.columns):
        column = table.columns[name]
        fits = [not text.strip() or any(map(str.isdigit, text)) for text in column.texts]
        has_numbers &= np.array(fits)[column.codes]
    return has_numbers


def _could_be_from_mixopt(table: Table) -> bool:
    """Whether it has mixopt's header on top, numbers as Python prints them, and grouped rows."""
    header = table.header
    if header.line > 0 or header.delimiter.join(header.cells) not in _HEADERS_THAT_MIXOPT_WRITES:
        return False
    for name in numeric_columns(table.columns):
        if not all(_is_python_float(text) for text in table.columns[name].texts):
            return False
    # Codes are given in order of appearance, so they fall only where a label comes back.
    return bool((np.diff(table.first_column.codes) >= 0).all())


def _is_python_float(text: str) -> bool:
    try:
        return repr(float(text)) == text
    except ValueError:
        return False
