"""Running the jobs of a search: here, in threads or in other processes, with the same results.

A *job* is a run with its own seed, whose method `run` takes the `System`. A worker in another
process may not act as this one does (simulation/workers.py). So one short job is run in both places
first, and if the results differ, all jobs run here.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, Protocol, TypeVar

import cloudpickle
import numpy as np
from loky import get_reusable_executor

from mixopt.errors import MixoptError, note
from mixopt.simulation.rules.exploring import Exploration, ExploringRun
from mixopt.simulation.rules.system import System
from mixopt.simulation.workers import ACTS_DIFFERENTLY, gather, packed_for_workers

_Result = TypeVar("_Result", covariant=True)

_CHECK_STEPS = 500  # they take a few milliseconds, and show most differences
CHECK_STEPS = 2 * _CHECK_STEPS
"""The most steps that the check of the workers takes."""

# The system is sent with each group of jobs, so they are few. Twice the cores evens out their ends.
_GROUPS_PER_CORE = 2
_GROUPS_FOR_USERS_EXECUTOR = 32


class Job(Protocol[_Result]):
    def run(self, system: System) -> _Result: ...


class JobRunner:
    """Runs jobs on one system.

    Args:
        system: The simulator and its policies.
        executor: The user's executor, or None to choose here.
        steps: The steps of the whole search.
        check: A job with which to check the workers. Its length is set here.
    """

    def __init__(
        self, system: System, executor: Executor | None, steps: int, check: ExploringRun
    ) -> None:
        self._system = system
        self._executor = executor
        self._packed: bytes | None = None
        if isinstance(executor, ThreadPoolExecutor):
            return
        self._packed = packed_for_workers(system, executor, steps)
        if self._packed is not None and not self._workers_agree(check._replace(steps=_CHECK_STEPS)):
            self._packed = None
            if executor is not None:
                note(f"The search runs here, and not by the executor: {ACTS_DIFFERENTLY}.")

    def run(self, jobs: Sequence[Job[_Result]]) -> list[_Result]:
        """The results, in the order of the jobs."""
        if isinstance(self._executor, ThreadPoolExecutor):
            return gather(self._executor, lambda job: job.run(self._system), jobs, "the search")
        if self._packed is None:
            return [job.run(self._system) for job in jobs]

        group_count = _GROUPS_FOR_USERS_EXECUTOR
        if self._executor is None:
            group_count = _GROUPS_PER_CORE * (os.cpu_count() or 1)
        group_count = min(group_count, len(jobs))
        groups = [jobs[first::group_count] for first in range(group_count)]
        executor = self._executor or get_reusable_executor()
        answers = gather(executor, partial(_run_packed, self._packed), groups, "the search")
        results: list[Any] = [None] * len(jobs)
        for first, answer in enumerate(answers):
            results[first::group_count] = answer
        return results

    def _workers_agree(self, check: ExploringRun) -> bool:
        here = check.run(self._system)
        try:
            [there] = self.run([check])
        except MixoptError:
            return False
        return _same(here, there)


def _same(first: Exploration, second: Exploration) -> bool:
    return (
        np.array_equal(first.table, second.table)
        and np.array_equal(first.differs, second.differs)
        and np.array_equal(first.stretches.costs, second.stretches.costs)
    )


def _run_packed(packed: bytes, jobs: Sequence[Job[_Result]]) -> list[_Result]:
    """In a worker: the results of the jobs, on the system that `packed` is a pickle of."""
    system = _unpacked(packed)
    return [job.run(system) for job in jobs]


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> System:
    return cloudpickle.loads(packed)
