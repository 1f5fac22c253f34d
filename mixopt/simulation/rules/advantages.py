"""From exploring runs to each base policy's advantage under the current rule.

The rule's relative values h = wᵀφ are fitted by least-squares temporal differences (Bradtke and
Barto, 1996). With the basis φ, a stretch of n steps from x to y at the discounted cost C gives

    Σ φ(x)·(C − n·g + γⁿ·h(y) − h(x)) = 0,

where the sum is over the stretches, and g is the average cost or else zero.

The *advantage* of base policy i in state x is what it adds to the cost to follow i for one step,
and the rule afterwards. It is zero where the two take the same action. Elsewhere it is fitted by
ridge regression on the same basis, from one of two kinds of sample:

- with paired look-ahead, the difference between the returns of two branches;
- in forward runs, the temporal difference c − g + γ·h(y) − h(x) of a probe that took i's action,
  less the fitted one of the probes that took the rule's.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lstsq

from mixopt._arrays import Bools, Floats, Ints
from mixopt.chains.criterion import Criterion
from mixopt.simulation.rules.basis import Basis
from mixopt.simulation.rules.exploring import Exploration, Transitions

# Heuristic choices.
_BASIS_STATES = 20_000  # from which the basis takes its scales and thresholds
_ROWS_AT_ONCE = 2048  # so that their basis stays in the processor's cache
_LEAST_VARIANCE = 1e-7  # of a direction in the basis, as a share of the largest; less is rounding
_VALUE_RIDGE = 3e-4
_RIDGE_PENALTIES = np.geomspace(1, 1e5, 11)  # in samples, for each direction of variance 1


class Advantages(NamedTuple):
    """The advantages in a sample of the states that the rule visits.

    Attributes:
        table: (states, numbers): their features and other numbers.
        values: (states, m): each base policy's advantage there.
        differs: (states, m): whether that policy's action differs from the rule's.
    """

    table: Floats
    values: Floats
    differs: Bools


def fit_advantages(
    runs: Sequence[Exploration], criterion: Criterion, state_count: int, rng: np.random.Generator
) -> Advantages:
    """Estimate the advantages in at most `state_count` of the probes' states with a choice."""
    table = np.concatenate([run.table for run in runs])
    first_rows = np.cumsum([0] + [len(run.table) for run in runs[:-1]])
    stretches = _joined([run.stretches for run in runs], first_rows)
    probes = _joined([run.probes for run in runs], first_rows)
    differs = np.concatenate([run.differs for run in runs])

    fit = _Regressions(table, rng)
    values, average_cost = fit.values(stretches, criterion)
    if runs[0].branches is None:
        was_taken = np.concatenate([run.was_taken for run in runs])
        errors = probes.costs - average_cost + probes.continuations * values[probes.ends]
        errors -= values[probes.starts]
        rows, targets, is_sample = _forward_samples(fit, probes.starts, errors, differs, was_taken)
    else:
        sampled, targets = _paired_samples(runs, first_rows, values)
        rows = probes.starts[sampled]
        is_sample = differs[sampled]
    coefficients = fit.ridge(rows, targets, is_sample)

    chosen = rng.permutation(np.flatnonzero(differs.any(axis=1)))[:state_count]
    fitted = fit.predicted(probes.starts[chosen], coefficients)
    return Advantages(table[probes.starts[chosen]], fitted * differs[chosen], differs[chosen])


def _joined(parts: Sequence[Transitions], first_rows: Ints) -> Transitions:
    """The transitions of several runs, whose tables begin at these rows of the joint one."""
    shifted = [
        part._replace(starts=part.starts + first, ends=part.ends + first)
        for part, first in zip(parts, first_rows, strict=True)
    ]
    return Transitions(*(np.concatenate(field) for field in zip(*shifted, strict=True)))


def _paired_samples(
    runs: Sequence[Exploration], first_rows: Ints, values: Floats
) -> tuple[Ints, Floats]:
    """The probes that were branched from, and their (samples, m) differences of returns."""
    probes = []
    differences = []
    first_probe = 0
    for run, first_row in zip(runs, first_rows, strict=True):
        branches = run.branches
        assert branches is not None
        returns = branches.costs + branches.continuations * values[branches.ends + first_row]
        probes.append(branches.probes + first_probe)
        differences.append(returns[:, :-1] - returns[:, -1:])
        first_probe += len(run.differs)
    return np.concatenate(probes), np.concatenate(differences)


def _forward_samples(
    fit: _Regressions, rows: Ints, errors: Floats, differs: Bools, was_taken: Bools
) -> tuple[Ints, Floats, Bools]:
    """Samples of the advantages, from the probes at these rows and their temporal differences.

    Returns the rows, the (samples, m) targets, and a mask of those targets that count.
    """
    is_sample = was_taken & differs
    deviates = is_sample.any(axis=1)
    follows_rule = ~deviates & differs.any(axis=1)
    everywhere = np.ones((follows_rule.sum(), 1), dtype=bool)
    usual = fit.ridge(rows[follows_rule], errors[follows_rule, None], everywhere)
    excess = errors[deviates, None] - fit.predicted(rows[deviates], usual)
    return rows[deviates], np.broadcast_to(excess, is_sample[deviates].shape), is_sample[deviates]


class _Regressions:
    """Linear fits in a basis of the states of one table, which are named by their rows."""

    def __init__(self, table: Floats, rng: np.random.Generator) -> None:
        self._table = table
        sample = table[rng.permutation(len(table))[:_BASIS_STATES]]
        self._basis = Basis(sample, rng)
        functions = self._basis.at(sample)
        self._means = functions.mean(axis=1)
        variances, directions = eigh(functions @ functions.T / len(sample))
        is_kept = variances > _LEAST_VARIANCE * variances.max()
        # Its columns combine the functions into ones that are orthonormal on the sample.
        self._whitening = directions[:, is_kept] / np.sqrt(variances[is_kept])

    def values(self, stretches: Transitions, criterion: Criterion) -> tuple[Floats, float]:
        """h in each state of the table, and the average cost g or else zero."""
        size = len(self._whitening)
        moments = np.zeros((size, size))
        cost_moments = np.zeros(size)
        length_moments = np.zeros(size)
        for part in _slices(len(stretches.starts)):
            before = self._at(stretches.starts[part])
            after = self._at(stretches.ends[part])
            after *= stretches.continuations[part]
            moments += before @ (before - after).T
            cost_moments += before @ stretches.costs[part]
            length_moments += before @ stretches.lengths[part]

        whitening = self._whitening
        matrix = whitening.T @ moments @ whitening
        matrix += _VALUE_RIDGE * len(stretches.starts) * np.eye(len(matrix))
        right_side = whitening.T @ cost_moments
        average_cost = 0.0
        if criterion.is_long_run:
            # g is one more unknown. A constant in h is then free, so h gets the mean zero.
            with_lengths = np.column_stack([matrix, whitening.T @ length_moments])
            mean_is_zero = np.append(len(stretches.starts) * self._means @ whitening, 0.0)
            solution = lstsq(np.vstack([with_lengths, mean_is_zero]), np.append(right_side, 0.0))[0]
            weights = solution[:-1]
            average_cost = solution[-1]
        else:
            weights = lstsq(matrix, right_side)[0]
        values = self.predicted(np.arange(len(self._table)), whitening @ weights[:, None])
        return values[:, 0], average_cost

    def ridge(self, rows: Ints, targets: Floats, counts: Bools) -> Floats:
        """(functions, k): coefficients for each of the k columns of `targets`, where it counts."""
        whitening = self._whitening
        size = len(whitening)
        coefficients = np.zeros((size, targets.shape[1]))
        for column in np.flatnonzero(counts.any(axis=0)):
            samples = np.flatnonzero(counts[:, column])
            gram = np.zeros((size, size))
            moments = np.zeros(size)
            for part in _slices(len(samples)):
                functions = self._at(rows[samples[part]])
                gram += functions @ functions.T
                moments += functions @ targets[samples[part], column]
            weights = _ridge_weights(
                whitening.T @ gram @ whitening, whitening.T @ moments, targets[samples, column]
            )
            coefficients[:, column] = whitening @ weights
        return coefficients

    def predicted(self, rows: Ints, coefficients: Floats) -> Floats:
        """(rows, k): the functions with these (functions, k) coefficients."""
        predictions = np.empty((len(rows), coefficients.shape[1]))
        for part in _slices(len(rows)):
            predictions[part] = self._at(rows[part]).T @ coefficients
        return predictions

    def _at(self, rows: Ints) -> Floats:
        return self._basis.at(self._table[rows])


def _ridge_weights(gram: Floats, moments: Floats, targets: Floats) -> Floats:
    """Ridge regression from ΦᵀΦ and Φᵀy, with the penalty of generalised cross-validation.

    That penalty has the least ‖y − Φw‖²/(n − d)², for n samples and d degrees of freedom.
    """
    eigenvalues, directions = eigh(gram)
    eigenvalues = np.maximum(eigenvalues, 0.0)
    projections = directions.T @ moments
    shrunk = eigenvalues + _RIDGE_PENALTIES[:, None]
    explained = (projections**2 * (2 * shrunk - eigenvalues) / shrunk**2).sum(axis=1)
    freedom = (eigenvalues / shrunk).sum(axis=1)
    scores = (targets @ targets - explained) / np.maximum(len(targets) - freedom, 1.0) ** 2
    return directions @ (projections / shrunk[scores.argmin()])


def _slices(count: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE))
