"""Pool one policy's roll-outs into the `Sums` of its cost, and check whether to trust them.

The checks look for roll-outs that are not independent, a warm-up that is too short, a state that
drifts, too few episodes, and truncated episodes. Each finding becomes a doubt, that is, a sentence
that says what is wrong and what would help.

A roll-out's costs are summed by *block* of time. A block's *weight* is what its cost is averaged
over: steps or, under total cost, episodes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixopt._arrays import Floats
from mixopt.simulation.intervals import Sums
from mixopt.simulation.ratios import Features
from mixopt.simulation.states import as_numbers
from mixopt.simulation.stationarity import initial_bias_reason, state_drift
from mixopt.simulation.tails import tail_index
from mixopt.simulation.trace import Plan, Trace

# These are heuristic choices, which trade false alarms against intervals that miss.
_FEWEST_EPISODES = 100
# The share of the episodes that may be truncated without a doubt.
_TOLERATED_TRUNCATION = 1e-3
# The same, where the interval already allows for their bias.
_TOLERATED_TRUNCATION_WITH_BIAS = 1e-2


def summarise(traces: Sequence[Trace], plan: Plan, features: Features | None) -> Sums:
    """The sums after the warm-up, with their bias, doubts and tail index."""
    costs = np.array([trace.costs for trace in traces])
    weights = np.array([trace.weights for trace in traces])
    counted_steps = sum(trace.counted_steps for trace in traces)
    low = min(trace.min_cost for trace in traces)
    high = max(trace.max_cost for trace in traces)
    if not plan.criterion.is_long_run and weights.sum() != counted_steps:
        # Episodes have terminated, and the time after that costs nothing.
        low = min(low, 0.0)
        high = max(high, 0.0)
    sums = Sums(costs[:, plan.warm_up_blocks :], weights[:, plan.warm_up_blocks :], high - low)

    first_block_mean = None
    if weights[:, 0].any():
        first_block_mean = costs[:, 0].sum() / weights[:, 0].sum()
    costs_vary = (
        first_block_mean is not None and not np.isclose(first_block_mean, [low, high]).any()
    )
    doubt: str | None
    if traces[0].reseeded and costs_vary and _equal_beyond_chance(costs[:, 0]):
        doubt = (
            "all roll-outs begin alike, as when a simulator has drawn its numbers ahead. "
            "Draw from the rng that step is given"
        )
    elif plan.criterion.is_long_run:
        doubt = _warm_up_doubt(sums, first_block_mean) or _drift_doubt(traces, plan, features)
    else:
        doubt = _episode_count_doubt(traces, sums)

    bias, truncation_doubt = _truncation(traces, plan, sums, low, high)
    doubts = tuple(sentence for sentence in (doubt, truncation_doubt) if sentence)
    index = _tail_index(traces, sums, counted_steps)
    return replace(sums, bias=bias, doubts=doubts, tail_index=index)


def _equal_beyond_chance(block_costs: Floats) -> bool:
    """Whether the roll-outs' `block_costs` are all one number with over six decimals.

    Round numbers may well be equal by chance.
    """
    first = block_costs[0]
    return bool(np.ptp(block_costs) == 0 and abs(first - round(first, 6)) > 1e-9)


def _warm_up_doubt(sums: Sums, first_block_mean: float | None) -> str | None:
    reason = initial_bias_reason(sums, first_block_mean)
    if not reason:
        return None
    return (
        f"the warm-up is too short: {reason}. Take several times the steps, and if the cost rises "
        "with them, the policy is probably unstable"
    )


def _drift_doubt(traces: Sequence[Trace], plan: Plan, features: Features | None) -> str | None:
    """A doubt if a feature, or else a value in the state, depends on the time since the start."""
    states = [state for trace in traces for state in trace.drift_samples]
    rows: Sequence[Any] = [features(state) for state in states] if features else as_numbers(states)
    width = max((len(row) for row in rows), default=0)
    table = np.zeros((len(rows), width))
    for position, row in enumerate(rows):
        table[position, : len(row)] = row  # states may differ in shape
    rollout_ends = np.cumsum([len(trace.drift_samples) for trace in traces])
    drift = state_drift(np.split(table, rollout_ends[:-1]))
    if drift is None:
        return None
    column, earlier, later = drift
    noun = "feature" if features else "value"
    return (
        f"{noun} {column + 1} of the state drifts from {earlier:.4g} to {later:.4g} within "
        f"a roll-out of {plan.steps:,} steps, so what comes later was never seen. Take "
        "enough steps for each roll-out to pass through any cycle several times, and leave "
        "out a clock that never repeats"
    )


def _episode_count_doubt(traces: Sequence[Trace], sums: Sums) -> str | None:
    episodes = sum(trace.episodes for trace in traces)
    if episodes < _FEWEST_EPISODES and sums.errors.any():
        return f"{episodes} episodes are too few. Take several times the steps"
    return None


def _truncation(
    traces: Sequence[Trace], plan: Plan, sums: Sums, low: float, high: float
) -> tuple[float, str | None]:
    """An allowance for the bias that truncation gives the mean cost, and a doubt or None.

    Under a discount a truncated episode loses 1 / (1 − γ) steps on average, which would have cost
    between `low` and `high` each. Under the other criteria nothing limits what is lost, and the
    allowance is 0. There is a doubt if many episodes were truncated.
    """
    truncations = sum(trace.truncations for trace in traces)
    restart_probability = plan.criterion.restart_probability
    if restart_probability:
        lost_share = min(truncations / restart_probability / sums.weights.sum(), 1.0)
        largest_deviation = max(high - sums.mean, sums.mean - low)
        if low < high:  # the episode might also have terminated, and paid nothing
            largest_deviation = max(largest_deviation, abs(sums.mean))
        bias = lost_share * largest_deviation
    else:
        episodes = sum(trace.episodes for trace in traces)
        lost_share = truncations / max(episodes, 1)
        bias = 0.0

    tolerated = _TOLERATED_TRUNCATION_WITH_BIAS if bias else _TOLERATED_TRUNCATION
    if lost_share <= tolerated:
        return bias, None
    return bias, (
        f"about {lost_share:.1%} of the episodes were truncated while their future still "
        "counted. Raise the time limit"
    )


def _tail_index(traces: Sequence[Trace], sums: Sums, counted_steps: int) -> float:
    """Hill's estimate of the tail index of the steps' costs, or infinity if there is none."""
    extremes = [trace.extreme_costs for trace in traces if trace.extreme_costs is not None]
    if not extremes:  # a compiled network's costs are queue lengths, with geometric tails
        return math.inf
    return tail_index(np.concatenate(extremes), float(sums.costs.sum()), counted_steps)
