"""95% confidence intervals for a cost, by independent replications of a ratio estimator.

The data are costs C and weights W (steps or episodes), by stream (an independent replication) and
by block of time. The estimate is Ĵ = ΣC / ΣW. By the delta method its error is about the sum of the
block errors e = (C − Ĵ·W) / ΣW. The interval has the half-width

    √(sampling² + unseen²) + bias,    where    sampling = (t + κ·|skewness|)·s·(1 + ρ).

Here s is the standard error from the spread between the streams, t is Student's quantile, κ is the
Cornish–Fisher term for a studentised mean (Johnson, 1978), and ρ is the correlation between
neighbouring blocks, if positive. `unseen` allows for rare events that did not occur, and `bias` for
truncated episodes. This is an approximation, not a bound; see docs/method/estimates.md.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mixopt._arrays import Floats
from mixopt.core.tolerances import ROUNDING
from mixopt.problems.evidence import Interval

# A Poisson count with this mean is zero with probability 2.5%: −ln 0.025 = 3.69.
_UNSEEN_EVENTS = 3.7
# κ = (2z² + 1) / 6 at the normal quantile z = 1.96.
_SKEWNESS_FACTOR = (2 * 1.96**2 + 1) / 6

# The rest are heuristic choices, which trade false alarms against intervals that miss.
# An event is rare if fewer than this many of its size would make up all the variance.
_FEW_EVENTS = 5.0
# With fewer than this many, the event widens the other policies' intervals as well.
_VERY_FEW_EVENTS = 3.5
# A rare event needs at least this many blocks to stand out from.
_BLOCKS_PER_RARE_EVENT = 12
# Rare events are reported if their allowance exceeds this share of the sampling term, which is
# what it comes to for about three events,
_RARE_SHARE_OF_SAMPLING = 0.7
# and this share of Σ|e|, which a long busy period of a queue does not reach.
_RARE_SHARE_OF_ERRORS = 0.3


@dataclass(frozen=True, eq=False)
class Sums:
    """One policy's costs and their weights, summed by independent stream and by block of time.

    Attributes:
        costs: C, shape (streams, blocks).
        weights: W, of the same shape: what the costs are averaged over, such as steps or episodes.
        span: The range of what one step was seen to cost.
        bias: An allowance for what truncated episodes, or their beginnings, do to the mean.
        doubts: Sentences on why even a wide interval may miss.
        tail_index: Hill's estimate of α in P(|cost of a step| > x) ~ x^(−α), or infinity if none
            was measured.
    """

    costs: Floats
    weights: Floats
    span: float
    bias: float = 0.0
    doubts: tuple[str, ...] = ()
    tail_index: float = math.inf

    @cached_property
    def mean(self) -> float:
        """Ĵ."""
        return float(self.costs.sum() / self.weights.sum())

    @cached_property
    def errors(self) -> Floats:
        """The block errors e, shape (streams, blocks). They are zero if they are only rounding."""
        errors = (self.costs - self.mean * self.weights) / self.weights.sum()
        if np.abs(errors).max() > ROUNDING * abs(self.mean) / errors.size:
            return errors
        return np.zeros_like(errors)

    def rare_event_cost(self, events: float) -> float:
        """The largest |C − Ĵ·W|, if fewer than `events` like it make up the variance; else 0."""
        largest = np.abs(self.errors).max()
        events = min(events, self.errors.size / _BLOCKS_PER_RARE_EVENT)
        if (self.errors**2).sum() < events * largest**2:
            return float(largest * self.weights.sum())
        return 0.0


class Seen(NamedTuple):
    """The extremes that the system has shown under any policy, and so may show under another.

    Attributes:
        span: The widest range of one step's cost.
        rare_event_cost: The cost of the largest rare event.
    """

    span: float = 0.0
    rare_event_cost: float = 0.0

    def including(self, runs: Iterable[Sums]) -> Seen:
        """These extremes together with those of further `runs`."""
        span = self.span
        event_cost = self.rare_event_cost
        for run in runs:
            span = max(span, run.span)
            if not run.doubts:
                event_cost = max(event_cost, run.rare_event_cost(_VERY_FEW_EVENTS))
        return Seen(span, event_cost)


class Estimate(NamedTuple):
    """An interval, and whether much of its width is the allowance for unseen rare events."""

    interval: Interval
    rests_on_rare_events: bool


def linear_combination(
    runs: Sequence[Sums],
    factors: Iterable[float],
    seen: Seen,
    *,
    paired: bool,
    widening: float = 1.0,
) -> Estimate:
    """Estimate Σ factorᵢ·Jᵢ, where run i estimates Jᵢ.

    Args:
        runs: The sums of each policy.
        factors: One for each run.
        seen: The extremes for which the interval must allow.
        paired: Whether the runs have common random numbers, stream by stream. Otherwise they are
            independent.
        widening: Multiplies Student's quantile, for factors that were chosen by the same data.
    """
    terms = [(factor, run) for factor, run in zip(factors, runs, strict=True) if factor]
    mean = math.fsum(factor * run.mean for factor, run in terms)
    error_tables = [factor * run.errors for factor, run in terms]
    if paired:
        error_tables = [sum(error_tables[1:], error_tables[0])]
    if min(len(errors) for errors in error_tables) < 2:
        return Estimate(Interval(mean, -math.inf, math.inf), False)

    sampling = _sampling_half_width(error_tables, widening)
    event_cost = max(seen.rare_event_cost, *(run.rare_event_cost(_FEW_EVENTS) for _, run in terms))
    # How far one more unit of cost in the data would move the combination.
    sensitivity = max(abs(factor) / run.weights.sum() for factor, run in terms)
    unseen = _UNSEEN_EVENTS * sensitivity * max(seen.span, event_cost)
    bias = sum(abs(factor) * run.bias for factor, run in terms)
    half_width = float(math.hypot(sampling, unseen) + bias)

    absolute_errors = max(abs(factor) * np.abs(run.errors).sum() for factor, run in terms)
    threshold = max(_RARE_SHARE_OF_SAMPLING * sampling, _RARE_SHARE_OF_ERRORS * absolute_errors)
    rests_on_rare_events = bool(_UNSEEN_EVENTS * sensitivity * event_cost > threshold)
    return Estimate(Interval(mean, mean - half_width, mean + half_width), rests_on_rare_events)


def _sampling_half_width(error_tables: list[Floats], widening: float) -> float:
    """(t + κ·|skewness|)·s·(1 + ρ), with t multiplied by `widening`.

    `error_tables` are independent tables of block errors, each of shape (streams, blocks).
    """
    variance = sum(
        (errors.sum(axis=1) ** 2).sum() * len(errors) / (len(errors) - 1) for errors in error_tables
    )
    streams = min(len(errors) for errors in error_tables)
    quantile = float(stdtrit(streams - 1, 0.975)) * widening

    block_errors = np.concatenate([errors.ravel() for errors in error_tables])
    standardised = block_errors / (np.linalg.norm(block_errors) or 1.0)
    skewness = float((standardised**3).sum())  # of the estimate, not of one block
    half_width = (quantile + _SKEWNESS_FACTOR * abs(skewness)) * math.sqrt(variance)

    # Streams that mix slowly all keep some bias from their common start, which their spread hides.
    correlation = max(0.0, *(lag_one_correlation(errors) for errors in error_tables))
    return half_width * (1 + correlation)


def simultaneous_widening(comparisons: int, streams: int) -> float:
    """The `widening` at which so many intervals all hold with 95%, by Bonferroni's inequality."""
    if comparisons <= 1:
        return 1.0
    return float(stdtrit(streams - 1, 1 - 0.025 / comparisons) / stdtrit(streams - 1, 0.975))


def standard_error(samples: Floats) -> float:
    """The standard error of the mean of independent samples, or infinity for fewer than two."""
    if len(samples) < 2:
        return math.inf
    return float(np.std(samples, ddof=1) / np.sqrt(len(samples)))


def lag_one_correlation(errors: Floats) -> float:
    """ρ: the lag-one autocorrelation of block errors of shape (streams, blocks)."""
    variance = float((errors**2).mean())
    if variance == 0 or errors.shape[1] < 2:
        return 0.0
    return float((errors[:, 1:] * errors[:, :-1]).mean()) / variance
