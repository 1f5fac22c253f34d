"""Split an edge list, an adjacency list or a matrix into lines of cells, and detect the delimiter.

networkx may end a line with a dictionary of attributes, as in "1 2 {'weight': 4}". That is taken
off first, and the character before it shows the delimiter. Otherwise the delimiter is the first of
tab, semicolon, comma, bar and space that splits most of the lines.
"""

import re
from collections import Counter
from typing import NamedTuple

from mixopt import InputError
from reductions.graphs.cells import COMMENT_MARKS, all_numbers, split_cells
from reductions.graphs.unusual_delimiters import is_complete_adjacency_list

_DELIMITERS = "\t;,| "  # the less likely a character is inside a label, the earlier it comes
_FALLBACK_DELIMITERS = " \t,;|"  # the order of preference where the lines do not decide
# The delimiter is judged on this many lines that are not comments, which are sought among the first
# lines of the file. Both are heuristic choices, which trade certainty against time.
_SAMPLE_SIZE = 500
_LINES_SEARCHED = 20 * _SAMPLE_SIZE

_ATTRIBUTES = re.compile(r"""([\s,;|])\s*\{(?:|['"\d(].*: .*)\}$""")
_PRINTED_PAIR = re.compile(r"[(\[{](.*,.*)[)\]}],?")  # (1, 2) or [1, 2],
_QUOTED_BESIDE_SPACE = re.compile(r'^"[^"]*" +[^\s,;|]|^[^\s,;|"]+ +"[^"]*"$')  # "a,b" c
_EDGE_WITH_DECIMAL_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +-?\d+(,\d+)?$")  # 1 2 0,5
_COMMA_OUTSIDE_NUMBER = re.compile(r"[^\d\s],\S|,[^\d\s]")  # a,b but not 0,5 or a, b


class Line(NamedTuple):
    """One line of a file.

    Attributes:
        number: Its position in the file, from 1.
        text: Its content, without networkx's dictionary of attributes.
        cells: That text, split at the delimiter.
        delimiter: The file's delimiter. " " stands for any run of spaces and tabs.
        has_attributes: Whether it ended in such a dictionary.
    """

    number: int
    text: str
    cells: list[str]
    delimiter: str
    has_attributes: bool

    @property
    def has_comment_mark(self) -> bool:
        """Whether it begins as a comment does. It may still be an edge of a vertex such as #py."""
        return self.text.startswith(COMMENT_MARKS)


# A line's number, its text, and the character before its attributes or "" if it has none.
_RawLine = tuple[int, str, str]


def split_lines(text: str, *, header_lines: int, is_csv: bool) -> list[Line]:
    """The lines that hold anything, comments included, split at the delimiter that suits them.

    Args:
        text: The whole file.
        header_lines: The length of the header that networkx writes above an adjacency list, or 0.
        is_csv: Whether "a,b c" may be split at the comma without asking the user.

    Raises:
        InputError: There are no lines, or two delimiters suit them equally well.
    """
    raw_lines = _raw_lines(text, header_lines)
    if not raw_lines:
        raise InputError("line 1: there are no vertices.")
    if not header_lines and _are_printed_pairs([line for _, line, _ in raw_lines]):
        delimiter = ","
        raw_lines = [(number, _PRINTED_PAIR.sub(r"\1", line), "") for number, line, _ in raw_lines]
    else:
        delimiter = _detect_delimiter(raw_lines, header_lines > 0, is_csv)
    return [
        Line(number, line, split_cells(line, delimiter, number), delimiter, bool(before_attributes))
        for number, line, before_attributes in raw_lines
    ]


def _raw_lines(text: str, header_lines: int) -> list[_RawLine]:
    """The lines below the header, less blank ones and Excel's "sep=;", without their attributes."""
    raw_lines = []
    for number, padded_line in enumerate(text.split("\n")[header_lines:], header_lines + 1):
        line = padded_line.strip(" \u00a0")
        is_blank = not line.strip(' \t,;"')
        is_excel_hint = line.startswith("sep=") and len(line) <= len("sep=;")
        if is_blank or is_excel_hint:
            continue
        attributes = _ATTRIBUTES.search(line) if line.endswith("}") else None
        if attributes:
            raw_lines.append((number, line[: attributes.start()], attributes[1]))
        else:
            raw_lines.append((number, line, ""))
    return raw_lines


def _are_printed_pairs(lines: list[str]) -> bool:
    """Whether every line but the comments is one tuple or list, as Python prints an edge."""
    if not all(_PRINTED_PAIR.fullmatch(line) or line.startswith(COMMENT_MARKS) for line in lines):
        return False
    # The line "(0, 0) (0, 1)" also begins and ends with brackets, but it is two vertices.
    bracketed = (line.rstrip(",") for line in lines if line[0] in "([{")
    return all(
        len(split_cells(line, delimiter)) == 1 for line in bracketed for delimiter in _DELIMITERS
    )


def _detect_delimiter(raw_lines: list[_RawLine], has_header: bool, is_csv: bool) -> str:
    """The file's delimiter. `has_header` says that networkx wrote it as an adjacency list."""
    before_attributes = Counter(character for _, _, character in raw_lines if character)
    most_have_attributes = 2 * before_attributes.total() > len(raw_lines)
    if most_have_attributes or (has_header and before_attributes):
        delimiter, _ = before_attributes.most_common(1)[0]
        return delimiter
    if has_header:
        return _delimiter_of_adjacency_list([line for _, line, _ in raw_lines])
    first_lines = [line for _, line, _ in raw_lines[:_LINES_SEARCHED]]
    uncommented = [line for line in first_lines if not line.startswith(COMMENT_MARKS)]
    sample = (uncommented or first_lines)[:_SAMPLE_SIZE]
    first_line_number, _, _ = raw_lines[0]
    return _delimiter_of_sample(sample, is_csv, first_line_number)


def _delimiter_of_adjacency_list(lines: list[str]) -> str:
    """The delimiter under which every cell also begins a line, or else the first that occurs."""
    occurring = [
        delimiter
        for delimiter in _FALLBACK_DELIMITERS
        if any(len(split_cells(line, delimiter)) > 1 for line in lines)
    ]
    for delimiter in occurring:
        if is_complete_adjacency_list([split_cells(line, delimiter) for line in lines]):
            return delimiter
    return occurring[0] if occurring else " "


def _delimiter_of_sample(sample: list[str], is_csv: bool, first_line_number: int) -> str:
    """The delimiter that suits the `sample` of lines. Raises `InputError` if two do equally well.

    `is_csv` says that the space loses such a tie. `first_line_number` is for the message.
    """
    widths = {
        delimiter: [len(split_cells(line, delimiter)) for line in sample]
        for delimiter in _DELIMITERS
    }

    def lines_split_by(delimiter: str) -> int:
        return sum(width > 1 for width in widths[delimiter])

    # A title or, in an adjacency list, an isolated vertex has no delimiter. So most lines will do.
    in_most = [delimiter for delimiter in widths if 2 * lines_split_by(delimiter) > len(sample)]
    in_all = [delimiter for delimiter in in_most if lines_split_by(delimiter) == len(sample)]
    if in_all == [" "] or (" " in in_all and any(map(_QUOTED_BESIDE_SPACE.search, sample))):
        return " "
    if not in_most:
        return max(_FALLBACK_DELIMITERS, key=lines_split_by)
    best = in_most[0]
    if best == "," and all(map(_EDGE_WITH_DECIMAL_COMMA.match, sample)):
        return " "
    if best in "\t ":
        return best

    is_padded = any(re.search(rf"\s[{best}]|[{best}]\s", line) for line in sample)
    are_spaced_edges = set(widths[" "]) == {2} or _are_weighted_edges(sample, best)
    if best == ";" and "," in in_all and all(map(_COMMA_OUTSIDE_NUMBER.search, sample)):
        alternative = "','"
    elif are_spaced_edges and not is_padded and not is_csv:
        alternative = "the space"
    else:
        return best
    raise InputError(
        f"line {first_line_number}: the two vertices may be separated by {best!r} or by "
        f"{alternative}. Put them in double quotes, or separate them by a tab."
    )


def _are_weighted_edges(sample: list[str], delimiter: str) -> bool:
    """Whether the lines may be "u v weight", with the `delimiter` inside a name such as "g;h".

    That name must occur at both ends of edges. So "room 1,room 2" is not in doubt.
    """
    rows = [split_cells(line, " ") for line in sample]
    if any(len(row) != 3 for row in rows):
        return False
    sources, targets, weights = zip(*rows, strict=True)
    at_both_ends = set(sources) & set(targets)
    return all_numbers(weights) and any(delimiter in name for name in at_both_ends)
