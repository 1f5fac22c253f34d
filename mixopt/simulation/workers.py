"""Where roll-outs run: in place, in threads or in other processes.

Another process may not do what this one would. It imports modules afresh, without the settings
changed since, and it has its own copy of any generator that a policy draws from. So some
roll-outs are repeated *here*, in the calling process, and if one differs, all run here. A
difference that shows in none of the repeated roll-outs is missed.
"""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import cloudpickle
import numpy as np
from loky import get_reusable_executor

from mixopt.errors import InputError, MixoptError, SimulationError, note
from mixopt.simulation.copying import pack
from mixopt.simulation.trace import Plan, Trace

# A batch with fewer steps runs in this process: they take about as long as starting the workers.
_FEWEST_STEPS_FOR_WORKERS = 100_000
# The steps of a trial roll-out. They take a few milliseconds, and show most differences.
_TRIAL_STEPS = 500
_USE_THREADS = "executor=concurrent.futures.ThreadPoolExecutor()"
ACTS_DIFFERENTLY = (
    "it does not act there as it does here. It may draw from a generator of its own, or read a "
    "module's setting that was changed after the import"
)
_IMPORTING_PROCESS = os.getpid()

_Result = TypeVar("_Result")
_Task: TypeAlias = Callable[[Plan], Trace]


class _NotReproducedError(Exception):
    """A worker does not do what this process does. The message says how."""


def run_all(
    task: _Task, plans: list[Plan], executor: Executor | None, *, compiled: bool
) -> list[Trace]:
    """Run `task` on each plan, and return the traces in the order of the plans.

    Args:
        task: Runs one roll-out.
        plans: One for each roll-out.
        executor: The user's executor, or None to choose here.
        compiled: Whether the task releases the GIL, so that threads serve as well as processes.

    Raises:
        InputError: The user's executor needs a task that can be pickled, and this one cannot.
        SimulationError: A worker died.
    """
    if isinstance(executor, ThreadPoolExecutor):
        return gather(executor, task, plans, _subject(plans))
    if executor is None and compiled:
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            return gather(threads, task, plans, _subject(plans))
    packed = packed_for_workers(task, executor, sum(plan.steps for plan in plans))
    if packed is None:
        return [task(plan) for plan in plans]
    try:
        return _run_in_processes(executor or get_reusable_executor(), task, packed, plans)
    except _NotReproducedError as reason:
        if executor is not None:
            note(f"Policy {plans[0].name!r} is rolled out here, and not by the executor: {reason}.")
    return [task(plan) for plan in plans]


def packed_for_workers(work: Any, executor: Executor | None, steps: int) -> bytes | None:
    """A pickle of `work` for other processes, or None if its `steps` had better run here.

    Raises:
        InputError: The user's executor needs the pickle, and there can be none.
    """
    if executor is None and (steps < _FEWEST_STEPS_FOR_WORKERS or _is_child_process()):
        return None
    try:
        return pack(work)
    except Exception as error:
        if executor is None:
            return None
        raise InputError(
            f"The simulator or a policy cannot be sent to another process ({error}). Make it "
            f"picklable, or pass {_USE_THREADS}."
        ) from error


def _subject(plans: list[Plan]) -> str:
    return f"policy {plans[0].name!r}"


def _is_child_process() -> bool:
    """A child starts no workers: a pool does not survive a fork, and a daemon may not have one."""
    return os.getpid() != _IMPORTING_PROCESS or multiprocessing.parent_process() is not None


def _run_in_processes(
    executor: Executor, task: _Task, packed: bytes, plans: list[Plan]
) -> list[Trace]:
    """The workers' traces, checked against two short trials and up to two whole roll-outs.

    `packed` is `task` as a pickle. Raises `_NotReproducedError` if a check fails.
    """
    remote_task = partial(_run_packed, packed)
    trials = [
        replace(plan, steps=min(plan.steps, _TRIAL_STEPS), sample_probability=0.0)
        for plan in plans[:2]
    ]
    for trial, answer in zip(
        trials, gather(executor, remote_task, trials, _subject(plans)), strict=True
    ):
        _check_same(_unpack(answer), _attempt(task, trial))

    with _submitted(executor, remote_task, plans, _subject(plans)) as wait_for_results:
        last_here = task(plans[-1])  # while the workers are busy
        outcomes = [_unpack(answer) for answer in wait_for_results()]
    _check_same(outcomes[-1], last_here)
    traces = []
    for plan, outcome in zip(plans, outcomes, strict=True):
        if outcome is None:
            task(plan)  # raises the worker's error here, with its traceback
            raise _NotReproducedError(ACTS_DIFFERENTLY)
        traces.append(outcome)

    # A setting that only a rare event reads is likeliest to show where the costs range widest.
    ranges = [trace.max_cost - trace.min_cost for trace in traces]
    widest = int(np.argmax(ranges))
    if ranges[widest] > ranges[-1]:
        _check_same(traces[widest], task(plans[widest]))
    return traces


def _attempt(task: _Task, plan: Plan) -> Trace | None:
    """The trace, or None if the roll-out fails."""
    try:
        return task(plan)
    except MixoptError:
        return None


def _run_packed(packed: bytes, plan: Plan) -> bytes:
    """In a worker: the pickled outcome of `_attempt`, or the reason why the task does not load."""
    try:
        task = cloudpickle.loads(packed)
    except (ImportError, AttributeError) as error:
        return pack(f"it cannot be loaded there ({error})")
    return pack(_attempt(task, plan))


def _unpack(answer: bytes) -> Trace | None:
    """Unpickle a worker's answer: its trace, or None if its roll-out failed.

    Raises `_NotReproducedError` if the worker could not load the task.
    """
    outcome = cloudpickle.loads(answer)
    if isinstance(outcome, str):
        raise _NotReproducedError(outcome)
    return outcome


def _check_same(there: Trace | None, here: Trace | None) -> None:
    """Raise `_NotReproducedError` unless both roll-outs failed, or both have the same sums."""
    if there is None or here is None:
        same = there is here
    else:
        same_costs = np.array_equal(there.costs, here.costs)
        same = same_costs and np.array_equal(there.weights, here.weights)
    if not same:
        raise _NotReproducedError(ACTS_DIFFERENTLY)


def gather(
    executor: Executor, task: Callable[[Any], _Result], arguments: Sequence[Any], subject: str
) -> list[_Result]:
    """`map(task, arguments)` by the executor. An error names the `subject` of the work."""
    with _submitted(executor, task, arguments, subject) as wait_for_results:
        return wait_for_results()


@contextmanager
def _submitted(
    executor: Executor, task: Callable[[Any], _Result], arguments: Sequence[Any], subject: str
) -> Iterator[Callable[[], list[_Result]]]:
    """Submit a task for each argument, and give a function that waits for the results.

    Leaving the context cancels the tasks that have not started.
    """
    futures = []
    try:
        for argument in arguments:
            futures.append(executor.submit(task, argument))
        yield lambda: [future.result() for future in futures]
    except (MixoptError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise SimulationError(
            f"A worker failed on {subject}: {type(error).__name__}: {reason}. If it "
            f"died, it crashed or ran out of memory. To stay in this process, pass {_USE_THREADS}."
        ) from error
    finally:
        for future in futures:
            future.cancel()
