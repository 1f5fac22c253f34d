"""Confidence intervals from batches that are long enough to count as independent."""

import math

import numpy as np
from scipy.special import stdtrit

from mixopt._arrays import Floats
from mixopt.model.solution import Interval


def ratio_samples(costs: Floats, weights: Floats) -> Floats:
    """Values whose mean is Σcosts / Σweights, and whose spread is that ratio's (delta method)."""
    ratio = costs.sum() / weights.sum()
    return ratio + (costs - ratio * weights) / weights.mean()


def standard_error(samples: Floats) -> float:
    return float(np.std(samples, ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else math.inf


def student_interval(mean: float, error: float, batches: int) -> Interval:
    half = float(stdtrit(max(batches - 1, 1), 0.975)) * error
    return Interval(mean, mean - half, mean + half)


def interval(samples: Floats) -> Interval:
    return student_interval(float(samples.mean()), standard_error(samples), len(samples))
