"""Sparse Gaussian elimination without subtraction (Grassmann, Taksar and Heyman).

Each pivot is the sum of what leaves its state, never one minus what stays. With a
non-negative right-hand side every entry of the solution then has full relative accuracy.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mixopt._arrays import Floats, Ints, Sparse, owners
from mixopt._jit import kernel


@dataclass(frozen=True)
class Envelope:
    """An order of the states, and how far back each row and column reaches in it."""

    order: Ints
    position: Ints
    widths: Ints

    @classmethod
    def of(cls, flows: Sparse) -> "Envelope":
        size = flows.shape[0]
        order = np.arange(size)
        if size > 64:
            pattern = flows + flows.T
            # A state that many others lead to, such as a reset, would widen every row after it.
            hubs = np.diff(pattern.indptr) > max(10 * pattern.nnz / size, np.sqrt(size))
            if hubs.any():
                rest = np.flatnonzero(~hubs)
                banded = reverse_cuthill_mckee(pattern[rest][:, rest], symmetric_mode=True)
                order = np.concatenate([rest[banded], np.flatnonzero(hubs)])
            else:
                order = reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.int64)
        position = np.empty(size, dtype=np.int64)
        position[order] = np.arange(size)
        rows, columns = position[owners(flows.indptr)], position[flows.indices]
        widths = np.zeros(size, dtype=np.int64)
        np.maximum.at(widths, np.maximum(rows, columns), np.abs(rows - columns))
        return cls(order, position, widths)

    @property
    def work(self) -> float:
        """About how many multiplications the elimination takes."""
        widths = self.widths.astype(float)
        return float(np.minimum(widths**2, widths * 4 * (widths.mean() + 1)).sum())


class Elimination:
    """The factors of diag(leak + flows·1) − flows, stored within an envelope."""

    def __init__(self, flows: Sparse, leak: Floats, envelope: Envelope) -> None:
        self._envelope = envelope
        self._ends = np.cumsum(envelope.widths)
        rows, columns = envelope.position[owners(flows.indptr)], envelope.position[flows.indices]
        slots = self._ends[np.maximum(rows, columns)] - np.abs(rows - columns)
        # Row i of the lower factor and column i of the upper one both end at ends[i].
        self._lower, self._upper = np.zeros((2, self._ends[-1]))
        below = rows > columns
        self._lower[slots[below]] = flows.data[below]
        self._upper[slots[~below]] = flows.data[~below]
        reach = np.arange(len(leak)) - envelope.widths
        by_reach = np.argsort(reach, kind="stable")
        self._pivots = np.empty(len(leak))
        _eliminate(
            self._lower,
            self._upper,
            self._pivots,
            leak[envelope.order],
            self._ends,
            reach,
            by_reach,
            np.empty(len(leak), dtype=np.int64),
        )

    def solve(self, rhs: Floats, *, transpose: bool) -> Floats:
        first, second = (self._upper, self._lower) if transpose else (self._lower, self._upper)
        solution = rhs[self._envelope.order]
        _substitute(first, second, self._pivots, self._ends, self._envelope.widths, solution)
        return solution[self._envelope.position]


@kernel
def _eliminate(
    lower: Floats,
    upper: Floats,
    pivots: Floats,
    leak: Floats,
    ends: Ints,
    reach: Ints,
    by_reach: Ints,
    front: Ints,
) -> None:
    """Crout's order: finish row and column k for every later state that reaches back to k."""
    size = len(pivots)
    active = joined = 0
    for k in range(size):
        while joined < size and reach[by_reach[joined]] <= k:
            front[active] = by_reach[joined]
            active += 1
            joined += 1
        for j in range(reach[k], k):
            leak[k] += lower[ends[k] - k + j] * leak[j]
        pivot = leak[k]
        kept = 0
        for slot in range(active):
            i = front[slot]
            if i == k:
                continue
            front[kept] = i
            kept += 1
            shared = k - max(reach[i], reach[k])
            at = ends[i] - (i - k)
            out_of_k, into_k = lower[ends[k] - shared : ends[k]], upper[ends[k] - shared : ends[k]]
            out_of_i, into_i = lower[at - shared : at], upper[at - shared : at]
            inward = outward = 0.0
            for j in range(shared):
                inward += out_of_i[j] * into_k[j]
                outward += out_of_k[j] * into_i[j]
            lower[at] += inward
            upper[at] += outward
            pivot += upper[at]
        active = kept
        pivots[k] = pivot
        leak[k] /= pivot
        for slot in range(active):
            upper[ends[front[slot]] - (front[slot] - k)] /= pivot
    for i in range(size):
        for j in range(reach[i], i):
            upper[ends[i] - i + j] *= pivots[j]


@kernel
def _substitute(
    first: Floats, second: Floats, pivots: Floats, ends: Ints, widths: Ints, vector: Floats
) -> None:
    for i in range(len(vector)):
        total = vector[i]
        for back in range(1, widths[i] + 1):
            total += first[ends[i] - back] * vector[i - back]
        vector[i] = total / pivots[i]
    for i in range(len(vector) - 1, 0, -1):
        for back in range(1, widths[i] + 1):
            vector[i - back] += second[ends[i] - back] * vector[i] / pivots[i - back]
