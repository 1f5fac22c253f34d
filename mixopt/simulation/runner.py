"""Independent replications of a policy's roll-out, with the same result on any executor.

A roll-out's seed is (the user's seed, purpose, round, stream), and does not depend on the policy.
So policies that run for the same purpose and round have common random numbers.

A *stream* is one replication, and a *batch* is all streams of one policy. The round, `turn` in the
code, numbers the iterations of a search.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Protocol

from mixopt.errors import SimulationError, UnstableError
from mixopt.simulation.intervals import Sums
from mixopt.simulation.protocol import PolicyFunction
from mixopt.simulation.ratios import Features, Pool
from mixopt.simulation.stationarity import cost_grows, growth_continues, quarter_means
from mixopt.simulation.summary import summarise
from mixopt.simulation.trace import Plan, Trace
from mixopt.simulation.visits import Visits
from mixopt.simulation.workers import run_all

# Independent roll-outs give intervals that need no model of the autocorrelation. Their number is
# fixed, so that the result does not depend on the number of workers. It is a heuristic choice:
# more would steady the estimate of the variance, but each would be shorter.
STREAMS = 20
# The fewest steps of one roll-out, so that its warm-up of a tenth has a step.
SHORTEST_ROLLOUT = 10
# Shorter roll-outs are not tested for growth, since any queue may still be filling. Heuristic.
_SHORTEST_TESTED_FOR_GROWTH = 1000
# So many roll-outs confirm growth. Together they take as many steps as all the short ones.
_LONG_STREAMS = 2


class Purpose(IntEnum):
    """What roll-outs are for. Each purpose has separate random numbers, so judging is unbiased."""

    ESTIMATE = 1
    SELECT = 2
    GRADIENT = 3
    JUDGE = 4
    SEARCH = 5


class Engine(Protocol):
    """Runs single roll-outs, and reads the `visits` of their traces.

    In `tabulate` and `pool`, `traces[i]` are the roll-outs of `policies[i]`.

    Attributes:
        compiled: Whether roll-outs release the GIL, so that threads can run them in parallel.
    """

    compiled: bool

    def task(self, policy: PolicyFunction) -> Callable[[Plan], Trace]:
        """A function that runs one roll-out of `policy`, here or in another process."""

    def tabulate(
        self, policies: Sequence[PolicyFunction], traces: Sequence[Sequence[Trace]], plan: Plan
    ) -> Visits:
        """The occupancies, from traces that counted their visits."""

    def pool(
        self,
        policies: Sequence[PolicyFunction],
        traces: Sequence[Sequence[Trace]],
        features: Features,
    ) -> Pool:
        """Training data for a classifier of states by policy, from traces that sampled states."""


@dataclass(frozen=True)
class Batch:
    """The independent roll-outs of one policy."""

    traces: Sequence[Trace]
    plan: Plan
    features: Features | None = None

    @cached_property
    def sums(self) -> Sums:
        """The data for the interval of the policy's cost."""
        return summarise(self.traces, self.plan, self.features)

    @property
    def steps(self) -> int:
        """All steps that were simulated."""
        return sum(trace.steps for trace in self.traces)

    @property
    def counted(self) -> int:
        """The steps after the warm-up."""
        return sum(trace.counted_steps for trace in self.traces)

    @property
    def unseen_share(self) -> float:
        """The share of the counted steps in which an estimated policy had no data to act on."""
        return sum(trace.fallback_steps for trace in self.traces) / self.counted


@dataclass(frozen=True)
class Runner:
    """Runs batches of roll-outs of one simulator.

    Attributes:
        engine: Runs one roll-out.
        discount: γ; 1 for total cost; or None for long-run average cost.
        seed: The user's seed.
        executor: Where roll-outs run, or None to let workers.py choose.
        hashable: Whether states can be told apart by their hash.
        features: The features of a state, if there are any. They are tested for drift.
        simulator: The user's simulator.
    """

    engine: Engine
    discount: float | None
    seed: int
    executor: Executor | None
    hashable: bool = True
    features: Features | None = None
    simulator: Any = None

    def plan(self, name: str, steps: int, purpose: Purpose, turn: int = 0) -> Plan:
        """The plan for a batch of `steps` in all. Each `turn` of a search gets new numbers."""
        seed = (self.seed, int(purpose), turn)
        rollout_steps = max(steps // STREAMS, SHORTEST_ROLLOUT)
        return Plan(name, rollout_steps, self.discount, seed, hashable=self.hashable)

    def run(self, policy: PolicyFunction, plan: Plan) -> Batch:
        """Run `STREAMS` roll-outs. Raise `UnstableError` if an average cost keeps growing."""
        batch = self._run_streams(policy, plan, range(STREAMS))
        long_enough = plan.steps >= _SHORTEST_TESTED_FOR_GROWTH
        if plan.criterion.is_long_run and long_enough and cost_grows(batch.sums):
            self._check_stable(policy, batch)
        return batch

    def _run_streams(self, policy: PolicyFunction, plan: Plan, streams: range) -> Batch:
        task = self.engine.task(policy)
        plans = [replace(plan, seed=(*plan.seed, stream)) for stream in streams]
        traces = run_all(task, plans, self.executor, compiled=self.engine.compiled)
        return Batch(traces, plan, self.features)

    def _check_stable(self, policy: PolicyFunction, batch: Batch) -> None:
        """Raise `UnstableError` if the cost that grew in `batch` grows on in longer roll-outs."""
        plan = batch.plan
        means = quarter_means(batch.sums).mean(axis=0)
        growth = (
            f"Under policy {plan.name!r} the cost keeps growing, from {means[0]:.4g} in the first "
            f"quarter of a roll-out of {plan.steps:,} steps to {means[3]:.4g} in the last"
        )
        long_steps = plan.steps * STREAMS // _LONG_STREAMS
        long_plan = replace(plan, steps=long_steps, max_states=None, sample_probability=0.0)
        new_streams = range(STREAMS, STREAMS + _LONG_STREAMS)
        try:
            long_sums = self._run_streams(policy, long_plan, new_streams).sums
        except SimulationError as error:  # such as an overflow
            raise UnstableError(f"{growth}, and a longer roll-out failed. {error}") from error
        if growth_continues(batch.sums, long_sums):
            final_mean = quarter_means(long_sums)[:, 3].mean()
            raise UnstableError(
                f"{growth}, and to {final_mean:.4g} in {long_steps:,} steps. The "
                "system is unstable, or needs far more steps than that to settle."
            )
