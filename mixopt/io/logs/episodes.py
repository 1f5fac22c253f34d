"""Putting a log's rows in time order, and finding where its episodes end and why.

Rows are given by their positions in the file. The functions here share these arrays:

- `groups` has a code for each row's policy, environment, run and episode number. A group holds
  several episodes if flags alone divide them.
- `order` lists the rows that are kept, group by group and in time order.
- opens[i] says whether row order[i] is the first of its episode.

A *stream* is the rows of one policy in one environment and run. A *last observation* is a row
without an action, which holds only the state in which an episode ended.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.errors import note
from mixopt.io.logs.autoreset import reset_rows
from mixopt.io.logs.rows import ENDINGS, SEVERAL_STREAMS, LogRows, combined, previous_rows
from mixopt.io.logs.runs import look_like_beginnings, split_runs
from mixopt.io.tables.table import Table


@dataclass(frozen=True)
class Episodes:
    """A log's steps, episode by episode and in time order. Each array has an entry for each.

    Attributes:
        rows: The step's row in the table.
        opens: Whether it is the first of its episode.
        cut: At an episode's last step, whether it was truncated, and so would have gone on.
        unexplained: At an episode's last step, whether the log leaves that open.
    """

    rows: Ints
    opens: Bools
    cut: Bools
    unexplained: Bools

    def among(self, kept: Bools) -> "Episodes":
        """The steps that the mask `kept` selects."""
        return Episodes(*(getattr(self, field.name)[kept] for field in fields(self)))

    @property
    def closes(self) -> Bools:
        """Whether each step is the last of its episode."""
        return np.append(self.opens[1:], True)

    @property
    def numbers(self) -> Ints:
        """Each step's episode, counting from 0."""
        return np.cumsum(self.opens) - 1

    @property
    def elapsed(self) -> Floats:
        """Each step's time within its episode, counting from 0."""
        starts = np.flatnonzero(self.opens)
        return np.arange(len(self.rows), dtype=float) - starts[self.numbers]


def split_episodes(
    table: Table,
    features: Sequence[str] = (),
    *,
    time_matters: bool = True,
    rows_stand_alone: bool = False,
) -> tuple[Table, Episodes]:
    """The table without the rows that are no steps, and its episodes.

    `features` names the columns that hold the state, if there is no column of labels for it.
    `time_matters` is false for a long-run average, to which every step adds alike. Some doubts
    about the episodes are then no reason to refuse the log. If `rows_stand_alone`, each row is a
    transition of its own, and need not begin where the one before it ended.
    """
    log = LogRows(table, features)
    runs = split_runs(log, time_matters)
    groups = combined(runs, log.episodes)
    order, opens = _in_time_order(log, groups)
    order, opens = _without(reset_rows(log, runs, order, opens), order, opens)
    if log.is_numbered:
        _check_rows_after_ends(log, groups, order, opens, time_matters)
    if log.has_next_states and not rows_stand_alone:
        opens = opens | _check_continuity(log, order, opens, time_matters)
    if log.started.any() and not log.is_numbered and time_matters:
        order, opens = _without(_headless_rows(log, groups, order, opens), order, opens)
    if not rows_stand_alone:
        _note_single_episode(log, opens)
    _note_assumptions(log, features)
    cut, unexplained = _reasons_for_ends(log, groups, order, opens)
    is_step = np.zeros(log.size, dtype=bool)
    is_step[order] = ~log.is_last_observation[order]
    rows = (np.cumsum(is_step) - 1)[order]
    return table.without(~is_step), Episodes(rows, opens, cut, unexplained).among(is_step[order])


def _in_time_order(log: LogRows, groups: Ints) -> tuple[Ints, Bools]:
    """`order` and `opens` for all rows, by the steps and the flags."""
    order = np.argsort(groups, kind="stable")
    restarts = np.zeros(log.size, dtype=bool)
    if log.steps is not None:
        has_flags = log.ended.any() or log.started.any()
        if has_flags and not log.is_numbered and _has_repeats(groups, log.steps):
            # Steps that start again in each episode go by the order of the file.
            steps = log.steps[order]
            restarts = (steps == steps.min()) & (np.diff(steps, prepend=0) < 0)
        else:
            order = np.lexsort((log.steps, groups))
    opens_group = _opens_group(groups, order)
    is_last_observation = log.is_last_observation[order]
    after_end = np.append(False, log.ended[order][:-1]) & ~is_last_observation
    if log.is_numbered:
        early = is_last_observation & ~np.append(opens_group[1:], True)
        if early.any():
            row = order[early.argmax()]
            raise log.table.error(row, "the action is empty before the episode's end.")
        # A flag that stays on marks padding or the whole episode, not many episodes of one step.
        after_end &= ~log.ended[order]
    opens = opens_group | after_end | restarts | log.started[order]
    if log.steps is not None:
        _check_steps(log, log.steps[order], order, opens)
    return order, opens


def _has_repeats(groups: Ints, steps: Floats) -> bool:
    """Whether some group has one step number twice."""
    return bool((previous_rows(combined(groups, steps)) >= 0).any())


def _opens_group(groups: Ints, order: Ints) -> Bools:
    """For each entry of `order`, whether it is the first of its group."""
    return np.append(True, np.diff(groups[order]) != 0)


def _check_steps(log: LogRows, steps: Floats, order: Ints, opens: Bools) -> None:
    """Refuse `steps`, in time order, that do not rise by one within an episode."""
    rises = np.diff(steps, prepend=0)
    wrong = ~opens & (rises != 1)
    if not wrong.any():
        return
    at = int(wrong.argmax())
    advice = "" if log.is_numbered else " If a new episode begins there, add an episode column."
    if rises[at] == 0:
        advice += f" {SEVERAL_STREAMS}"
    raise log.table.error(
        order[at],
        f"step {steps[at]:.0f} follows step {steps[at - 1]:.0f} ({log.table.place(order[at - 1])}) "
        f"of the same episode; steps must rise by one.{advice}",
    )


def _without(rows: Bools, order: Ints, opens: Bools) -> tuple[Ints, Bools]:
    """`order` and `opens` without the `rows`, a mask over the file. The row after each opens."""
    left_out = rows[order]
    opens = opens | np.append(False, left_out[:-1])
    return order[~left_out], opens[~left_out]


def _check_rows_after_ends(
    log: LogRows, groups: Ints, order: Ints, opens: Bools, time_matters: bool
) -> None:
    """Warn of rows that keep the number of an episode that has ended.

    They may be padding, or another episode's. If time matters, padding that pays is refused.
    """
    ended = log.ended[order]
    late = np.append(False, ended[:-1]) & ~log.is_last_observation[order]
    late &= ~_opens_group(groups, order)
    if not late.any():
        return
    flagged_throughout = ended[opens][np.cumsum(opens) - 1]
    paying = late & ~opens & ~flagged_throughout & log.pays[order]
    if time_matters and paying.any():
        raise log.table.error(
            order[paying.argmax()],
            "this row comes after the end of its episode, and yet it pays. If such rows are "
            f"padding, delete them. {SEVERAL_STREAMS}",
        )
    at = int(late.argmax())
    how = "begins a new one" if opens[at] else "counts as part of it"
    note(
        f"{log.table.source}, {log.table.place(order[at])}: this row comes after the end of its "
        f"episode, and {how}. If such rows are padding, delete them. {SEVERAL_STREAMS}"
    )


def _check_continuity(log: LogRows, order: Ints, opens: Bools, time_matters: bool) -> Bools:
    """Check that each row's next state is the next row's state. A row where it is not is a jump.

    Returns a mask over `order` of further rows that open episodes. Those are the jumps, if episodes
    have no numbers and every jump is to a state in which episodes begin. Otherwise there are none,
    and jumps give an error or a warning.
    """
    jumps = np.append(False, log.leads_elsewhere(order[:-1], order[1:]) & ~log.ended[order[:-1]])
    jumps &= ~opens
    if not jumps.any():
        return jumps
    at = int(jumps.argmax())
    finding = (
        f"the state is not the next state of {log.table.place(order[at - 1])}, the step before it."
    )
    if jumps.sum() > 1:
        finding += f" The log has {jumps.sum():,} such jumps."
    place = f"{log.table.source}, {log.table.place(order[at])}"
    if not log.is_numbered and _jumps_to_beginnings(log, order, opens, jumps):
        note(f"{place}: {finding} Episodes begin in that state, so a new one is taken to begin.")
        return jumps
    advice = "If the next states mean something else, remove their column."
    if time_matters and not (log.is_numbered and log.steps is not None):
        raise log.table.error(
            order[at],
            f"{finding} {SEVERAL_STREAMS} If rows are missing or out of order, add columns "
            f"episode and step. {advice}",
        )
    note(f"{place}: {finding} The states are used, and the next states are not. {advice}")
    return np.zeros(len(order), dtype=bool)


def _jumps_to_beginnings(log: LogRows, order: Ints, opens: Bools, jumps: Bools) -> bool:
    """Whether all `jumps`, a mask over `order`, land in states typical of episodes' first rows."""
    is_later = np.zeros(log.size, dtype=bool)
    is_later[order] = ~opens & ~jumps
    if not log.in_states_of(order[opens])[order[jumps]].all():
        return False
    return look_like_beginnings(log, order[jumps], order[opens], is_later)


def _headless_rows(log: LogRows, groups: Ints, order: Ints, opens: Bools) -> Bools:
    """A mask over the file of the episodes that began before the log, as in Stable-Baselines.

    Such an episode opens a stream without `episode_start`, in a state in which no other begins.
    """
    headless = np.zeros(log.size, dtype=bool)
    unmarked = _opens_group(groups, order) & ~log.started[order]
    if not unmarked.any():
        return headless
    unmarked &= ~log.in_states_of(order[opens & ~unmarked])[order]
    headless[order] = unmarked[opens][np.cumsum(opens) - 1]
    if headless.any():
        note(
            f"{log.table.source}, {log.table.place(int(headless.argmax()))}: this episode began "
            f"before the log, so its time is unknown. {headless.sum():,} such rows are left out."
        )
    return headless


def _note_single_episode(log: LogRows, opens: Bools) -> None:
    has_marks = log.is_numbered or log.steps is not None or log.ended.any() or log.started.any()
    if not has_marks and opens.sum() == log.streams.max() + 1:
        note(
            f"{log.table.source} has no step or episode column: its rows are taken as one episode."
        )


def _note_assumptions(log: LogRows, features: Sequence[str]) -> None:
    """Warn of what was guessed about the log's episodes and labels, and of ignored columns."""
    table = log.table
    for name in ("action",) if features else ("state", "action"):
        column = table.columns[name]
        absent = column.matches("nan|na|n/a|#n/a|null|<na>") & ~log.is_last_observation
        if absent.any():
            row = int(absent.argmax())
            text = column.texts[column.codes[row]]
            note(f"{table.source}, {table.place(row)}: {text!r} is taken as a {name}'s name.")
    for name in ("env", "run"):  # these may also be the names of something that is observed
        if name not in log.stream_columns or name in table.origin.renaming:
            continue
        column = table.columns[name]
        changes = np.count_nonzero(np.diff(column.codes))
        if changes >= len(column.texts) * (log.policies.max() + 1):  # more than blocks explain
            note(
                f"{table.source}: rows with different values of {name!r} are taken to belong to "
                f"different episodes. If that is so, call the column {name}_id, and if not, "
                "give it another name."
            )
    table.note_ignored(log.used_columns)


def _reasons_for_ends(log: LogRows, groups: Ints, order: Ints, opens: Bools) -> tuple[Bools, Bools]:
    """Two masks over `order`: whether an episode was truncated, and whether that is unknown.

    They have a meaning only at an episode's last step.
    """
    columns = log.table.columns
    terminated, truncated, done = (log.flags[name][order] for name in ENDINGS)
    before_last_observation = log.is_last_observation[order][1:] & ~opens[1:]
    for flags in (terminated, truncated, done):  # a last observation may carry the reason
        flags[:-1] |= flags[1:] & before_last_observation
    if "terminated" in columns:
        return ~terminated, np.zeros(len(order), dtype=bool)
    if "done" in columns:
        cut = truncated | ~done
    elif log.started.any() and not log.is_numbered:
        # Nothing marks the end of a stream's last episode. It is whole if none is longer.
        episode = np.cumsum(opens) - 1
        lengths = np.bincount(episode)
        closes_stream = np.append(_opens_group(groups, order)[1:], True)
        cut = truncated | (closes_stream & (lengths[episode] < lengths.max()))
    else:
        cut = truncated
    return cut, ~cut & (~done | ("truncated" not in columns))
