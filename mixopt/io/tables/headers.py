"""Finding a table's header, and turning the user's headings into mixopt's names for columns.

A *heading* is a cell of the header, as written. A *name* is mixopt's word for that column, such as
"next_state". A *wide* table has a row for each state and a column for each action or policy.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from mixopt.errors import InputError
from mixopt.io.text import lines_of
from mixopt.io.unread_formats import refuse_unread_format

_DELIMITERS = ",;\t| "
_RENAME = " Other headings go in columns= (--column NAME=HEADING)."
HEADER_WITHIN = 100  # lines; a heuristic choice, which leaves room for titles and comments
ROW_INDEX_NAMES = ("index", "unnamed:0")  # what pandas calls a column of row numbers
# Other headings for each name, without case and separators.
# They are those of CRAAM, Gymnasium, D4RL, Minari, RLlib and d3rlpy.
_SPELLINGS = {
    "state": "idstatefrom idstate states obs observation observations",
    "action": "idaction actions act",
    "next_state": "nextstate idstateto nextstates newstate nextobs newobs obsnext "
    "nextobservation nextobservations",
    "probability": "prob probs probabilities",
    "rate": "",
    "count": "counts",
    "cost": "costs",
    "reward": "rewards rew",
    "cost_rate": "costrate",
    "reward_rate": "rewardrate",
    "time_to_next_decision": "timetonextdecision",
    "policy": "policyid policyname",
    "episode": "episodes episodeid episodeindex episodeidx episodenumber episodenum epsid epid ep "
    "trajectory trajectoryid trajid traj",
    "step": "steps t timestep timesteps stepid stepindex stepidx",
    "terminated": "terminateds terminal terminals termination terminations isterminal isterminated",
    "truncated": "truncateds truncation truncations timeout timeouts istruncated "
    "timelimittruncated",
    "done": "dones isdone episodeterminals episodeend islast",
    "episode_start": "episodestart episodestarts",
    "autoreset": "autoresets",
    "env": "",
    "run": "",
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in (name, *words.split())}
# For a file without a header: patterns for its start, and what it then is.
_OTHER_FORMATS = (
    (r'\s*[\[{]\s*[\[{"]', "JSON. Write it as CSV, as pandas.read_json(...).to_csv(...) does"),
    (r"\s*<[?!a-zA-Z]", "XML or HTML. Export it as CSV"),
    (r"(?s).*^\s*discount\s*:.*^\s*actions\s*:", "a model in Cassandra's format"),
    (r"(#.*\n)*\d+ \d+ \d+\n\d+ \d+ \d+ [\d.]", "PRISM's list of transitions"),
    (r'(#.*\n)*(\([\w,]+\)\n0:\(|0="init")', "one of PRISM's files. Name the .tra file beside it"),
    (r"(#.*\n)*\d+ \d+ \d+ \d+\n[-\d]", "a POMDP from PRISM. Export it as an MDP"),
    (r"(mdp|dtmc)\n\d+ \d+ ", "in Storm's own .tra format. Have Storm export it as DRN"),
    (r"(?s).*^\s*@type:", "a model in Storm's DRN format"),
    (r"(c.*\n)*p \w+ +\d+ +\d+", "a DIMACS graph. Give it to mixopt-verify"),
)


@dataclass(frozen=True)
class Header:
    """A table's header row.

    `cells` are the headings as written. `names` has each column's name: mixopt's if it knows the
    column, and "" if there is no heading. Any other is the heading without case and separators, or
    in a wide table "column 3".
    """

    line: int  # from 0
    delimiter: str
    names: list[str]
    cells: list[str]


class Line(NamedTuple):
    """A line that may be the header, split at one of the delimiters."""

    number: int  # from 0
    delimiter: str
    cells: list[str]
    text: str


class _NoHeaderError(InputError):
    """No line names the required columns."""


class Renaming(dict[str, str]):
    """From mixopt's names for columns to the user's headings.

    One that is `shared` by several files need not fit each; `unused` is what has fitted none.
    """

    def __init__(self, columns: Mapping[str, Any], *, shared: bool = False) -> None:
        if not isinstance(columns, Mapping):
            raise InputError(f'columns must be like {{"state": "from"}}, found {columns!r}.')
        for name, heading in columns.items():
            if name not in _SPELLINGS:
                raise _unknown_name_error(name, heading)
        super().__init__({name: str(heading).strip() for name, heading in columns.items()})
        if len(set(self.values())) < len(self):
            raise InputError(f"One heading cannot stand for two columns: {self}.")
        self.shared = shared
        self.unused = set(self)

    def places(self, cells: list[str]) -> dict[int, str]:
        """From the position of each of the user's headings among `cells` to mixopt's name.

        A heading is found as it is written, or else but for case and separators.
        """
        folded_cells = [fold_heading(cell) for cell in cells]
        names_by_position = {}
        for name, heading in self.items():
            if heading in cells:
                names_by_position[cells.index(heading)] = name
            elif folded_cells.count(fold_heading(heading)) == 1:
                names_by_position[folded_cells.index(fold_heading(heading))] = name
        return names_by_position

    def names(self, cells: list[str]) -> list[str]:
        """The name of the column under each cell of a header.

        Another spelling counts only if no column has the name itself, or was given it.
        """
        given_names = self.places(cells)
        displaced = _with_rival(set(given_names.values()))
        words = []
        for position, cell in enumerate(cells):
            word = fold_heading(cell)
            if word == "nextstate":
                word = "next_state"
            if word in displaced:  # the user gave this name to another column
                word += "'"
            words.append(given_names.get(position, word))
        taken = _with_rival(set(words))
        return [word if _NAMES.get(word) in taken else _NAMES.get(word, word) for word in words]

    def account_for(self, header: Header, source: str) -> None:
        """Record which headings a file has. Unless they are `shared`, it must have them all."""
        present = set(self.places(header.cells).values())
        self.unused -= present
        absent = set(self) - present
        if absent and not self.shared:
            heading = self[min(absent)]
            raise InputError(f"{source} has no heading {heading!r}; it has {header.cells}.")


def _unknown_name_error(name: str, heading: Any) -> InputError:
    message = f"There is no column {name!r} to name; there are {', '.join(_SPELLINGS)}."
    if isinstance(heading, str) and heading in _SPELLINGS:
        message += " Put mixopt's name first."
    return InputError(message)


def fold_heading(heading: str) -> str:
    """A heading without case, separators, quotes or #."""
    return re.sub(r"[\s_\-.#\"']", "", heading.lower())


def find_header(
    text: str, source: str, required: Sequence[str], renaming: Renaming, wide: bool = False
) -> Header:
    """The first line that names the required columns, under any delimiter.

    The headings of a `wide` table are the user's own, but for state and policy.
    """
    try:
        return header_among(_first_lines(text), source, required, renaming, wide)
    except _NoHeaderError:
        _refuse_other_content(text, source)
        raise


def _first_lines(text: str) -> Iterator[Line]:
    """Each line that may be the header, under each delimiter. Very long ones are cut short."""
    for number, line in enumerate(islice(lines_of(text[: 2**20]), HEADER_WITHIN)):
        for delimiter in _DELIMITERS:
            reader = csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True)
            yield Line(number, delimiter, [cell.strip() for cell in next(reader, [])], line)


def _refuse_other_content(text: str, source: str) -> None:
    if not text.strip():
        raise InputError(f"{source} is empty.") from None
    refuse_unread_format(text, source)
    start = re.sub(r"\n{3,}", "\n\n", text[:20_000])  # the patterns are slow on many blank lines
    for pattern, what in _OTHER_FORMATS:
        if re.match(pattern, start, re.MULTILINE):
            raise InputError(f"{source} is not a table but {what}.") from None


def header_among(
    lines: Iterable[Line],
    source: str,
    required: Sequence[str],
    renaming: Renaming,
    wide: bool,
) -> Header:
    """The first of the lines that names the required columns.

    If no cell of a `wide` table says "state", its first column is that, under any heading.
    """
    first_is_state = False
    if wide:
        lines = list(lines)
        first_is_state = not any(_has_state_cell(line) for line in lines)
    closest_line = None
    fewest_missing = list(required)
    for line in lines:
        names = renaming.names(line.cells)
        if wide:
            is_top = line.number == 0 and len(line.cells) > 1
            names = _wide_names(names, line.cells, is_top and first_is_state)
        if line.delimiter == " " and not set(names) <= {*_SPELLINGS, ""}:
            continue  # words with spaces between them are more often a title than a header
        missing = [name for name in required if name not in names]
        if not missing:
            _refuse_repeated_names(names, line, source)
            return Header(line.number, line.delimiter, names, line.cells)
        if len(missing) < len(fewest_missing):
            closest_line = line
            fewest_missing = missing
    if closest_line is None:
        raise _NoHeaderError(
            f"{source} has no header row. It needs the columns {', '.join(required)}.{_RENAME}"
        )
    raise _NoHeaderError(
        f"{source}, line {closest_line.number + 1}: the header {closest_line.text.strip()[:200]!r} "
        f"lacks the column {', '.join(fewest_missing)}.{_RENAME}"
    )


def _has_state_cell(line: Line) -> bool:
    """Spaces do not count as delimiters here, since a title may well have the word."""
    return line.delimiter != " " and any(cell.lower() == "state" for cell in line.cells)


def _refuse_repeated_names(names: list[str], line: Line, source: str) -> None:
    for name, times in Counter(filter(None, names)).items():
        if times > 1:
            cells = [cell for cell, other in zip(line.cells, names, strict=True) if other == name]
            raise InputError(
                f"{source}, line {line.number + 1}: two columns are named {name!r} "
                f"({cells[0]!r} and {cells[1]!r}). Rename or remove one."
            )


def _with_rival(names: set[str]) -> set[str]:
    """The names, with both "cost" and "reward" if they have either. A table needs only one."""
    if "cost" in names or "reward" in names:
        return names | {"cost", "reward"}
    return names


def _wide_names(names: list[str], cells: list[str], first_is_state: bool) -> list[str]:
    """The names in a wide table, where a heading such as "cost" is only an action or a policy.

    All but "state", "policy" and "" become "column i", by position.
    """
    if first_is_state and "state" not in names and not cells[0].startswith("#"):
        names = ["state", *names[1:]]
    elif names and names[0] in ROW_INDEX_NAMES:
        names = ["", *names[1:]]
    wide_names = []
    for position, (name, cell) in enumerate(zip(names, cells, strict=True)):
        is_symbol = not name and position > 0 and cell not in ("", "#")  # such as the action "-"
        keeps_name = name in ("", "state", "policy") and not is_symbol
        wide_names.append(name if keeps_name else f"column {position}")
    return wide_names
