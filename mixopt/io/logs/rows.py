"""What the columns of a log say about each row's place in an episode."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.io.tables.cells import parse_label, parse_number, split_currency
from mixopt.io.tables.columns import Column
from mixopt.io.tables.table import Table

ENDINGS = ("terminated", "truncated", "done")
SEVERAL_STREAMS = (
    "If the log holds several environments or runs, add a column env_id or run_id that tells "
    "them apart, or name yours with columns= (--column env=HEADING)."
)
# Without case and separators. A log may have several of them.
_STREAM_COLUMNS = ("env", "envid", "envidx", "envindex", "run", "runid")
NOTHING = "|nan|none|null|<na>"
_SAME_FEATURE = 1e-6  # relatively; one of two columns may have been kept in single precision


class LogRows:
    """A log's rows, before they are put in time order. Arrays have an entry for each row.

    A stream is the rows of one policy in one environment and run. They follow each other in time,
    while the file may mix them with those of other streams.

    Attributes:
        flags: The truth values in each column of `ENDINGS`; all false for one that is absent.
        is_last_observation: Whether the row holds only the state in which an episode ended.
        ended: Whether it is such a row, or has one of those flags.
        steps: The column step, or None if there is none.
        episode_column: The name of the column that numbers the episodes, or None.
        policies: A code for the row's policy, counting from 0 in order of appearance.
        episodes: Such a code for its episode's number. Both are 0 without their column.
        stream_columns: The names of the columns that tell environments or runs apart.
        environments: A code for the row's values in those columns.
        streams: A code for its policy and those values together.
    """

    def __init__(self, table: Table, features: Sequence[str]) -> None:
        self.table = table
        self.size = len(table.lines)
        self._features = features
        self.flags = {name: table.flags(name) for name in ENDINGS}
        self.is_last_observation = self._last_observations()
        self.ended: Bools = self.is_last_observation | np.any(list(self.flags.values()), axis=0)
        self.steps = self._steps()
        self.episode_column = self._episode_column()
        self.policies = self._label_codes("policy")
        self.episodes = self._label_codes(self.episode_column)
        self.stream_columns = [name for name in _STREAM_COLUMNS if self._tells_streams_apart(name)]
        self.environments: Ints = np.zeros(self.size, dtype=np.int64)
        for name in self.stream_columns:
            self.environments = combined(self.environments, table.column(name).codes)
        self.streams = combined(self.policies, self.environments)

    @property
    def is_numbered(self) -> bool:
        """Whether a column numbers the episodes."""
        return self.episode_column is not None

    @property
    def has_several_environments(self) -> bool:
        columns = [self.table.columns[name] for name in self.stream_columns if "env" in name]
        return any(len(column.texts) > 1 for column in columns)

    @property
    def used_columns(self) -> set[str]:
        used = {"policy", "step", "state", "action", "next_state", "cost", "reward", *ENDINGS}
        used.update(self._features, self._next_state_columns, self.stream_columns)
        if self.episode_column is not None:
            used.add(self.episode_column)
        if self.started.any():
            used.add("episode_start")
        if self.marked_resets is not None:
            used.add("autoreset")
        return used

    def _last_observations(self) -> Bools:
        """The rows that hold only the state in which an episode ended."""
        no_action = self.table.columns["action"].matches(NOTHING)
        if self._payments is None or not no_action.any():
            return no_action
        return no_action & self._payments.matches(NOTHING)

    @property
    def _payments(self) -> Column | None:
        return self.table.columns.get("cost") or self.table.columns.get("reward")

    def _steps(self) -> Floats | None:
        if "step" not in self.table.columns:
            return None
        steps = self.table.numbers("step")
        invalid = (steps < 0) | (steps != steps.round())
        if invalid.any():
            row = int(invalid.argmax())
            raise self.table.error(row, f"the step {steps[row]:g} is not a whole number ≥ 0.")
        return steps

    def _episode_column(self) -> str | None:
        columns = self.table.columns
        if "episode" in columns:
            return "episode"
        if "id" in columns and 1 < len(columns["id"].texts) < self.size:
            return "id"  # Minari's name; one that never repeats numbers the rows
        return None

    def _label_codes(self, name: str | None) -> Ints:
        if name is None or name not in self.table.columns:
            return np.zeros(self.size, dtype=np.int64)
        return self.table.labels(name)[1]

    def _tells_streams_apart(self, name: str) -> bool:
        """Whether the table has a column `name` that identifies environments or runs.

        It does not if it is a feature, or changes within numbered episodes that repeat no step.
        """
        if name not in self.table.columns or name in self._features:
            return False
        if not self.is_numbered or self.steps is None:
            return True
        episodes = combined(self.policies, self.episodes)
        if (previous_rows(combined(episodes, self.steps)) >= 0).any():
            return True
        parts = combined(episodes, self.table.columns[name].codes)
        return len(np.unique(parts)) == len(np.unique(episodes))

    @cached_property
    def started(self) -> Bools:
        """The rows that `episode_start` marks, unless it only repeats the marks of the ends."""
        if self.table.has_flags("episode_start"):
            started = self.table.flags("episode_start")
            if (started != self.ended).any():
                return started
        return np.zeros(self.size, dtype=bool)

    @cached_property
    def marked_resets(self) -> Bools | None:
        return self.table.flags("autoreset") if self.table.has_flags("autoreset") else None

    @cached_property
    def pays(self) -> Bools:
        """The rows whose cost or reward is a number other than zero."""
        if self._payments is None:
            return np.zeros(self.size, dtype=bool)
        return np.abs(_numbers_or_nan(self._payments)) > 0

    @cached_property
    def _next_state_columns(self) -> list[str]:
        """For the feature x it is next_x. There are none unless every feature has one."""
        names = [f"next{name}" for name in self._features] or ["next_state"]
        names = ["next_state" if name == "nextstate" else name for name in names]
        return names if all(name in self.table.columns for name in names) else []

    @property
    def has_next_states(self) -> bool:
        return bool(self._next_state_columns)

    @cached_property
    def _states(self) -> tuple[Floats, Floats]:
        """Each row's state and next state, as features or a label's number; NaN if missing."""
        codes: dict[Hashable, int] = {}

        def matrix(names: Sequence[str]) -> Floats:
            columns = [self.table.columns[name] for name in names]
            if not columns:
                return np.full((self.size, 1), np.nan)
            if self._features:
                return np.column_stack([_numbers_or_nan(column) for column in columns])
            labels = map(parse_label, columns[0].texts)
            numbers = np.array([codes.setdefault(label, len(codes)) for label in labels], float)
            by_row = np.where(columns[0].matches(NOTHING), np.nan, numbers[columns[0].codes])
            return by_row[:, None]

        return matrix(self._features or ["state"]), matrix(self._next_state_columns)

    def leads_elsewhere(self, earlier: Ints, later: Ints) -> Bools:
        """Where the next state of an `earlier` row is known not to be the `later` row's state."""
        states, next_states = self._states
        observed = states[later]
        expected = next_states[earlier]
        allowed = _SAME_FEATURE * np.abs(observed) if self._features else 0.0
        return np.asarray((np.abs(observed - expected) > allowed).any(axis=1))

    def in_states_of(self, rows: Ints) -> Bools:
        """Which rows of the log are in the state of one of `rows`."""
        return np.isin(self._state_codes, self._state_codes[rows])

    @cached_property
    def _state_codes(self) -> Ints:
        codes: Ints = np.zeros(self.size, dtype=np.int64)
        for values in self._states[0].T:
            codes = combined(codes, values)
        return codes


def combined(first: Ints, second: Ints | Floats) -> Ints:
    """A code for each pair of entries. The codes count from 0 in the pairs' sorted order."""
    if not second.any():
        return first
    distinct, second_codes = np.unique(second, return_inverse=True)
    if not first.any():
        return second_codes
    return np.unique(first * len(distinct) + second_codes, return_inverse=True)[1]


def previous_rows(groups: Ints) -> Ints:
    """For each row, the row before it in its group, or −1."""
    order = np.argsort(groups, kind="stable")
    previous = np.full(len(groups), -1)
    same_group = groups[order[1:]] == groups[order[:-1]]
    previous[order[1:][same_group]] = order[:-1][same_group]
    return previous


def _numbers_or_nan(column: Column) -> Floats:
    """Each row's number, or NaN if it has none. `Table.numbers` is what reports bad cells."""
    plain = column.plain_numbers()
    if plain is not None:
        return plain
    numbers = np.full(len(column.texts), np.nan)
    for code, text in enumerate(column.texts):
        with suppress(ValueError):
            numbers[code] = parse_number(split_currency(text)[0], ".")
    return numbers[column.codes]
