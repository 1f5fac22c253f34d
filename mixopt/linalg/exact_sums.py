"""Sums and weighted means of segments of an array, computed exactly and rounded once.

A running sum is held as an expansion: floats of increasing size whose bits do not overlap, and
whose exact sum it is (Shewchuk, 1997; `math.fsum` works the same way). A product enters as two
floats (Dekker, 1971). So a result does not depend on the order of the terms, and terms that cancel
give exactly zero.

Segment i is the entries starts[i] to starts[i + 1].
"""

import math

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt._jit import strict_kernel

# Doubles span 2,098 binary places, and each part of an expansion takes at least one of them.
_MAX_PARTS = 2100
# Multiplying by 2²⁷ + 1 splits a 53-bit significand into halves whose products are exact.
_SPLITTER = 2.0**27 + 1
# Values are scaled to about 2⁹⁰⁰: splitting cannot overflow there, and products hardly underflow.
_SCALED_EXPONENT = 900


def segment_sums(values: Floats, starts: Ints) -> Floats:
    """The correctly rounded sum of each segment. One with a NaN or an infinity gives NaN."""
    sums = np.empty(len(starts) - 1)
    _segment_sums(_kernel_input(values), _kernel_starts(starts), sums, np.empty(_MAX_PARTS))
    return sums


def segment_means(values: Floats, weights: Floats, starts: Ints) -> Floats:
    """Σ weight·value / Σ weight for each segment, with the relative error of one rounding.

    A mean that is a float comes out exactly. The value beside a weight of zero is ignored. Any
    other value that is not finite is returned as its segment's mean.
    """
    means = np.empty(len(starts) - 1)
    _segment_means(
        _kernel_input(values),
        _kernel_input(weights),
        _kernel_starts(starts),
        means,
        np.empty(_MAX_PARTS),
    )
    return means


def segment_ratios(
    numerators: Floats, denominators: Floats, weights: Floats, starts: Ints
) -> Floats:
    """Σ weight·numerator / Σ weight·denominator for each segment, with the error of one rounding.

    The result is NaN if the second sum is not positive, or if a term is not finite or overflows.
    """
    ratios = np.empty(len(starts) - 1)
    _segment_ratios(
        _kernel_input(numerators),
        _kernel_input(denominators),
        _kernel_input(weights),
        _kernel_starts(starts),
        ratios,
        np.empty((2, _MAX_PARTS)),
    )
    return ratios


def _kernel_input(values: Floats) -> Floats:
    """`values` as a contiguous, writable float64 array, so that the kernels compile only once."""
    return np.require(values, np.float64, ["C", "W", "E"])


def _kernel_starts(starts: Ints) -> Ints:
    return np.array(starts, dtype=np.int64)


@strict_kernel
def _segment_sums(values: Floats, starts: Ints, sums: Floats, parts: Floats) -> None:
    for segment in range(len(sums)):
        sums[segment] = _sum(values[starts[segment] : starts[segment + 1]], parts)


@strict_kernel
def _segment_means(
    values: Floats, weights: Floats, starts: Ints, means: Floats, parts: Floats
) -> None:
    for segment in range(len(means)):
        entries = slice(starts[segment], starts[segment + 1])
        means[segment] = _mean(values[entries], weights[entries], parts)


@strict_kernel
def _segment_ratios(
    numerators: Floats,
    denominators: Floats,
    weights: Floats,
    starts: Ints,
    ratios: Floats,
    parts: Floats,
) -> None:
    for segment in range(len(ratios)):
        entries = slice(starts[segment], starts[segment + 1])
        ratios[segment] = _ratio(
            numerators[entries], denominators[entries], weights[entries], parts[0], parts[1]
        )


@strict_kernel
def _ratio(
    numerators: Floats, denominators: Floats, weights: Floats, above: Floats, below: Floats
) -> float:
    """One segment of `segment_ratios`. `above` and `below` are scratch space for the two sums."""
    above_length = 0
    below_length = 0
    for entry in range(len(weights)):
        above_length = _add_product(above, above_length, weights[entry], numerators[entry])
        below_length = _add_product(below, below_length, weights[entry], denominators[entry])
        if not math.isfinite(above[above_length - 1] + below[below_length - 1]):
            return math.nan
    denominator = _rounded(below, below_length)
    if not denominator > 0:
        return math.nan
    estimate = _rounded(above, above_length) / denominator
    # The estimate was rounded three times. Its exact residual corrects it.
    for position in range(below_length):
        above_length = _add_product(above, above_length, below[position], -estimate)
    return estimate + _rounded(above, above_length) / denominator


@strict_kernel
def _sum(values: Floats, parts: Floats) -> float:
    """The correctly rounded sum, or NaN if it is not finite. `parts` is scratch space."""
    length = 0
    for value in values:
        length = _add(parts, length, value)
        if not math.isfinite(parts[length - 1]):
            return math.nan
    return _rounded(parts, length)


@strict_kernel
def _mean(values: Floats, weights: Floats, parts: Floats) -> float:
    """One segment of `segment_means`, or NaN if it has no weight. `parts` is scratch space."""
    lowest = math.inf
    highest = -math.inf
    for entry in range(len(values)):
        if weights[entry] != 0:
            if not math.isfinite(values[entry]):
                return values[entry]
            lowest = min(lowest, values[entry])
            highest = max(highest, values[entry])
    if lowest == highest:
        return lowest
    total_weight = _sum(weights, parts)
    if not total_weight > 0:
        return math.nan

    shift = _SCALED_EXPONENT - math.frexp(max(-lowest, highest))[1]
    length = 0
    for entry in range(len(values)):
        if weights[entry] != 0:
            length = _add_product(parts, length, weights[entry], math.ldexp(values[entry], shift))
    estimate = _rounded(parts, length) / total_weight

    # The estimate was rounded three times. Its exact residual, Σ weight·(value − estimate),
    # corrects it.
    for weight in weights:
        length = _add_product(parts, length, weight, -estimate)
    correction = _rounded(parts, length) / total_weight
    return math.ldexp(estimate + correction, -shift)


@strict_kernel
def _add(parts: Floats, length: int, term: float) -> int:
    """Add `term` to the expansion parts[:length], and return its new length."""
    kept = 0
    for position in range(length):
        part = parts[position]
        total = term + part
        from_part = total - term
        error = (term - (total - from_part)) + (part - from_part)  # Knuth's two-sum
        if error != 0:
            parts[kept] = error
            kept += 1
        term = total
    parts[kept] = term
    return kept + 1


@strict_kernel
def _add_product(parts: Floats, length: int, left: float, right: float) -> int:
    """Add left·right to the expansion parts[:length], and return its new length."""
    left_high, left_low = _halves(left)
    right_high, right_low = _halves(right)
    product = left * right
    error = left_high * right_high - product
    error += left_high * right_low
    error += left_low * right_high
    error += left_low * right_low
    length = _add(parts, length, error)
    return _add(parts, length, product)


@strict_kernel
def _halves(number: float) -> tuple[float, float]:
    """A high and a low part of at most 26 bits each, whose exact sum is `number`."""
    stretched = _SPLITTER * number
    high = stretched - (stretched - number)
    return high, number - high


@strict_kernel
def _rounded(parts: Floats, length: int) -> float:
    """The float nearest to the expansion parts[:length]."""
    total = 0.0
    error = 0.0
    while length > 0 and error == 0:
        length -= 1
        previous = total
        total = previous + parts[length]
        error = parts[length] - (total - previous)
    # If that addition was a tie, the parts below it decide which way to round.
    if length > 0 and (error < 0) == (parts[length - 1] < 0):
        other_way = total + 2 * error
        if other_way - total == 2 * error:
            return other_way
    return total
