"""Taking the labels of states apart into named fields: a decision tree's default features.

Stock(level=3, due=0)   {"level": 3, "due": 0}
(3, 0)                  {"state[0]": 3, "state[1]": 0}
"stock=3, due=0"        {"stock": 3.0, "due": 0.0}
"s12"                   {"state": 12.0}
"""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

_NAMED_NUMBER = re.compile(
    r"""
    (?:(\w+)\s*=\s*)?                                       # perhaps a name, as in stock=
    (
        (?<![\w.])-?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?  # a number that stands alone
        | \d+(?:\.\d+)?                                     # or digits after a word, as in s12
    )
    """,
    re.VERBOSE,
)
_DASH_AFTER_LETTER = re.compile(r"(?<=[^\W\d])(?<![\d.][eE])-(?=\d)")  # but not that in 5e-05


def field_reader(labels: Sequence[Any]) -> Callable[[Any], dict[str, Any]]:
    """A function from a label like these to its fields. A text without a number has none."""
    # In s-1 beside s1 the dash is a minus sign. In s-1 beside s-2 it is only a hyphen.
    dashes_are_hyphens = all(
        isinstance(label, str) and _DASH_AFTER_LETTER.search(label)
        for label in labels
        if _fields(label)
    )
    return _fields if dashes_are_hyphens else _fields_with_signs


def label_field(read_fields: Callable[[Any], dict[str, Any]], name: str, label: Any) -> Any:
    """One field of a label, by a function that `field_reader` returned."""
    return read_fields(label)[name]


def _fields_with_signs(label: Any) -> dict[str, Any]:
    return _fields(_with_minus_signs(label))


def _with_minus_signs(label: Any) -> Any:
    """Set a dash apart from the letter before it, so that it is read as a sign."""
    return _DASH_AFTER_LETTER.sub(" -", label) if isinstance(label, str) else label


def _fields(label: Any, path: str = "") -> dict[str, Any]:
    """The fields of a label, or of the part of one that has the name `path`."""
    prefix = f"{path}." if path else ""
    if dataclasses.is_dataclass(label):
        names = [field.name for field in dataclasses.fields(label)]
        parts = {prefix + name: getattr(label, name) for name in names}
    elif hasattr(label, "_asdict"):
        parts = {prefix + name: part for name, part in label._asdict().items()}
    elif isinstance(label, tuple):
        parts = {f"{path or 'state'}[{position}]": part for position, part in enumerate(label)}
    elif isinstance(label, str) and not path:
        return _numbers_in_text(label)
    else:
        return {path or "state": label}

    fields: dict[str, Any] = {}
    for part_path, part in parts.items():
        fields.update(_fields(part, part_path))
    return fields


def _numbers_in_text(text: str) -> dict[str, Any]:
    matches = _NAMED_NUMBER.findall(text)
    numbers = {}
    for position, (name, digits) in enumerate(matches):
        default_name = "state" if len(matches) == 1 else f"state[{position}]"
        numbers[name or default_name] = float(digits)
    return numbers
