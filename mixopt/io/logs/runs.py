"""Telling apart the runs that were appended to one log, each numbering its episodes anew.

An episode's number may also come back because the rows of several episodes alternate. Then the
episode goes on. The steps tell the two cases apart, or else the flags, or else the states.

A *stream* is the rows of one policy in one environment and, if a column names it, one run. A
*group* is a stream's rows with one episode number. previous[row] is the row before it in its group,
or −1. comes_back[row] says that other rows of the stream lie between those two.
"""

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.errors import InputError, note
from mixopt.io.logs.rows import SEVERAL_STREAMS, LogRows, combined, previous_rows

# The episode's number falls back at half of its changes if episodes alternate at random, and
# once a run if they do not. This lies between.
_FREQUENT_FALLS = 0.25


def split_runs(log: LogRows, time_matters: bool) -> Ints:
    """A code for each row's stream and run.

    If it is unclear whether an episode goes on, that is an error only if `time_matters`.
    """
    if not log.is_numbered:
        return log.streams
    groups = combined(log.streams, log.episodes)
    previous = previous_rows(groups)
    comes_back = (previous >= 0) & (previous != previous_rows(log.streams))
    if log.steps is not None:
        repeated = _repeated_first_steps(log, log.steps, groups, previous, comes_back)
    elif comes_back.any() and _are_appended(log, previous, comes_back, time_matters):
        repeated = np.where(comes_back, previous, -1)
    else:
        return log.streams
    begins_run = _first_rows_of_runs(log.streams, repeated)
    if not begins_run.any():
        return log.streams
    note(
        f"{log.table.source}, {log.table.place(int(begins_run.argmax()))}: the episodes' numbers "
        "start again. The rows from here on are taken as another run, with episodes of its own."
    )
    order = np.argsort(log.streams, kind="stable")
    runs = np.empty(log.size, dtype=np.int64)
    runs[order] = np.cumsum(begins_run[order])
    return combined(log.streams, runs)


def _repeated_first_steps(
    log: LogRows, steps: Floats, groups: Ints, previous: Ints, comes_back: Bools
) -> Ints:
    """For a row that begins an episode again, the earlier row with its step; else −1.

    The result is empty if there is no such row.
    """
    first_rows = np.unique(log.streams, return_index=True)[1]
    is_first_step = steps <= steps[first_rows][log.streams]
    after_other_rows = comes_back | (steps[previous] > steps)  # not one row that is there twice
    may_begin_again = is_first_step & after_other_rows & (previous >= 0)
    if not may_begin_again.any():
        return np.empty(0, dtype=np.int64)
    return np.where(may_begin_again, previous_rows(combined(groups, steps)), -1)


def _first_rows_of_runs(streams: Ints, repeated: Ints) -> Bools:
    """For each row, whether it begins a run, by repeating a row of its stream's current run.

    repeated[row] is the earlier row that it repeats, or −1.
    """
    begins_run = np.zeros(len(streams), dtype=bool)
    run_start: dict[int, int] = {}
    for row in np.flatnonzero(repeated >= 0).tolist():
        if repeated[row] >= run_start.get(streams[row], 0):
            begins_run[row] = True
            run_start[streams[row]] = row
    return begins_run


def _are_appended(log: LogRows, previous: Ints, comes_back: Bools, time_matters: bool) -> bool:
    """Whether the numbers that come back in a log without steps belong to new episodes.

    A block is a stretch of a stream's rows with one episode number.
    """
    rows = np.flatnonzero(comes_back)
    begins_block = comes_back | (previous < 0)
    block_sizes = np.diff(
        np.flatnonzero(begins_block[np.argsort(log.streams, kind="stable")]), append=log.size
    )
    row_by_row = (block_sizes == 1).mean() > 0.5
    if log.ended.any() or log.started.any():
        begins_anew = log.started[rows] | (log.ended[previous[rows]] & ~log.ended[rows])
        if not begins_anew.any():
            return False
        if begins_anew.mean() >= 0.5 and not row_by_row:
            return True
        rows = rows[begins_anew]
    else:
        if row_by_row:
            return False
        if log.has_next_states and not log.leads_elsewhere(previous[rows], rows).any():
            return False
        if look_like_beginnings(log, rows, np.flatnonzero(previous < 0), ~begins_block):
            return True
        falls = log.episodes[rows] < log.episodes[previous_rows(log.streams)[rows]]
        if falls.sum() > _FREQUENT_FALLS * len(block_sizes):
            return False
    if time_matters:
        raise _number_comes_back(log, int(rows[0]), int(previous[rows[0]]))
    return False


def look_like_beginnings(log: LogRows, rows: Ints, beginnings: Ints, is_later: Bools) -> bool:
    """Whether `rows` are in the states of known first rows far more often than later rows are.

    `rows` and the first rows `beginnings` are positions. The mask `is_later` marks the later rows.
    """
    if not is_later.any():
        return False
    in_first_state = log.in_states_of(beginnings)
    return bool(in_first_state[rows].mean() - in_first_state[is_later].mean() > 0.5)


def _number_comes_back(log: LogRows, row: int, earlier: int) -> InputError:
    return log.table.error(
        row,
        f"the episode of {log.table.place(earlier)} comes back after other episodes, and the log "
        f"does not show whether it goes on. {SEVERAL_STREAMS} If it goes on, add a column step.",
    )
