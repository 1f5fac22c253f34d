"""The true gain of a class's policy, from data that did not choose it.

For any function V of the states, let δ = c + γ·V(y) − V(x) be an outcome's temporal difference,
less the average cost if that is the criterion. With the occupancy measures μ of two policies,

    J(old) − J(new) = Σ (μ_old − μ_new)(x, a)·E[δ | x, a].                                     (1)

The outcomes are dealt at random into parts. In each *stage*, a model is estimated from the parts so
far, and gives the class's policy, both μ, and the baseline's values V. The next part alone then
estimates E[δ | x, a]. It is linear in those outcomes, so no luck in them can steer it.

Each stage uses only earlier parts, so the stages' errors are uncorrelated, and their variances add.
This is the online estimator of Luedtke and van der Laan (2016). It measures policies from part of
the data, which tend to gain less than the final one. docs/method/data.md has its assumptions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mixopt._arrays import Floats, Ints, sums_by
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.core.tolerances import NEGATIVE_PROBABILITY
from mixopt.errors import SolverError
from mixopt.inputs.observations import Observations
from mixopt.problems.evidence import Interval
from mixopt.problems.mixture_problem import MixtureProblem

# Heuristic choices. The first share only trains. More stages use the data better, and take longer.
_FIRST_SHARE = 0.25
STAGES = 3

_NORMAL_KURTOSIS = 3.0
_QUANTILE = float(ndtri(0.975))
_FALSE_RECOMMENDATIONS = 0.04  # the chance that some class without a gain is taken to have one
_NORMAL_SAMPLES = 20_000  # for the quantile of the largest of the classes' errors

# From a problem to each class's policy, as a vector over the pairs, by the class's key.
Learner = Callable[[MixtureProblem], Mapping[str, Floats]]


class HeldOut(NamedTuple):
    """Each class's gain with its 95% interval, and the classes whose gain is shown.

    A gain is shown if it stands out even after allowing for the number of classes.
    """

    gains: dict[str, Interval]
    shown: list[str]


def held_out_gains(
    problem: MixtureProblem, policies: Mapping[str, Floats], learn: Learner, seed: int
) -> HeldOut:
    """Estimate what each class gains on the problem's baseline.

    Args:
        problem: A problem on an estimated model.
        policies: Each class's policy from all the data, over the pairs.
        learn: Finds the same classes' policies on a model from part of the data.
        seed: Fixes how the data are dealt.
    """
    observations = problem.mdp.layout.observations
    assert observations is not None
    keys = list(policies)
    rng = np.random.default_rng(seed)
    # What is seen in an absorbing state says only that it is one, which every stage must know.
    in_absorbing_state = observations.is_absorbing[observations.pairs // observations.shape[1]]
    counts = observations.counts
    remaining = np.where(in_absorbing_state, 0, rng.binomial(counts, 1 - _FIRST_SHARE))
    if np.array_equal(remaining, counts):  # the first model needs at least one outcome
        remaining[rng.choice(np.flatnonzero(counts))] -= 1

    means = np.zeros(len(keys))
    covariance = np.zeros((len(keys), len(keys)))
    for stages_left in range(STAGES, 0, -1):
        training = problem.on_observations(observations.with_counts(counts - remaining))
        tested = rng.binomial(remaining, 1 / stages_left)
        learnt = learn(training)
        terms = _Terms.of(training, [learnt.get(key) for key in keys], observations)
        remaining_tries = sums_by(
            observations.pairs, remaining.astype(float), len(observations.tries)
        )
        # Each remaining outcome is tested with the chance 1/stages_left (Horvitz and Thompson).
        outcome_weights = np.where(
            remaining_tries > 0, stages_left / np.maximum(remaining_tries, 1), 0
        )
        sums = sums_by(observations.pairs, tested * terms.differences, len(outcome_weights))
        means += terms.weights @ (outcome_weights * sums) / STAGES
        covariance += terms.covariance(observations, outcome_weights) / STAGES**2
        remaining = remaining - tested

    # The final policy may differ where no stage's did, so the interval is at least as wide as the
    # noise in its own claimed gain.
    final = _Terms.of(problem, list(policies.values()), observations)
    tries = observations.tries
    final_covariance = final.covariance(
        observations, np.where(tries > 0, 1 / np.maximum(tries, 1), 0)
    )
    errors = np.sqrt(np.maximum(covariance.diagonal(), final_covariance.diagonal()))
    is_baseline = ~final.weights.any(axis=1) & final.is_known
    means[is_baseline] = 0.0
    errors[is_baseline] = 0.0
    errors[~final.is_known] = np.inf

    critical_value = _critical_value(covariance[np.ix_(~is_baseline, ~is_baseline)], rng)
    gains = {
        key: Interval(mean, mean - _QUANTILE * error, mean + _QUANTILE * error)
        for key, mean, error in zip(keys, means.tolist(), errors.tolist(), strict=True)
    }
    is_shown = means > critical_value * errors
    return HeldOut(gains, [key for key, shown in zip(keys, is_shown, strict=True) if shown])


class _Terms(NamedTuple):
    """The two factors of (1), on one model.

    Attributes:
        weights: (classes, pairs): μ_old − μ_new, or zeros if it is not known.
        differences: δ for each entry of the observations.
        is_known: (classes,): whether the class has a policy, and both policies' costs are finite.
    """

    weights: Floats
    differences: Floats
    is_known: np.ndarray

    @classmethod
    def of(
        cls, problem: MixtureProblem, policies: Sequence[Floats | None], observations: Observations
    ) -> _Terms:
        dynamics = problem.mdp.dynamics
        weights = np.zeros((len(policies), len(dynamics.cost)))
        is_known = np.zeros(len(policies), dtype=bool)
        try:
            old = dynamics.run(problem.bases.vector(problem.baseline))
            differences = _temporal_differences(old, observations)
        except SolverError:
            return cls(weights, np.zeros(len(observations.pairs)), is_known)
        for position, policy in enumerate(policies):
            if policy is None:
                continue
            try:
                if not np.allclose(policy, old.policy, rtol=0, atol=NEGATIVE_PROBABILITY):
                    weights[position] = old.occupancy - dynamics.run(policy, near=old).occupancy
                is_known[position] = True
            except SolverError:
                continue
        return cls(weights, differences, is_known)

    def covariance(self, observations: Observations, outcome_weights: Floats) -> Floats:
        """(classes, classes): the covariance of the estimates of (1).

        The estimate of a pair's E[δ] has the variance E[δ²] times its entry of `outcome_weights`.
        Where that is 0 nothing is left to test, and the pair counts as if it had one outcome.
        """
        mean_squares = self._mean_squares(observations)
        variances = mean_squares * np.where(outcome_weights > 0, outcome_weights, 1.0)
        variances[np.repeat(observations.is_absorbing, observations.shape[1])] = 0.0
        return (self.weights * variances) @ self.weights.T

    def _mean_squares(self, observations: Observations) -> Floats:
        """Each pair's E[δ²], which errs high where the pair may not have shown its costly outcomes.

        With the kurtosis κ, a mean of n squares has the relative variance (κ − 1)/n. So a pair's
        own mean is shrunk to that of all pairs with the weight of κ − 1 tries, which is 2 for
        normal noise. It is never lowered by more than the weight 2 would.
        """
        tries = observations.tries
        squares = self.differences**2
        sums = sums_by(observations.pairs, observations.counts * squares, len(tries))
        overall = sums.sum() / tries.sum()
        if not overall > 0:
            return np.zeros(len(tries))
        kurtosis = observations.counts @ (squares / overall) ** 2 / tries.sum()
        weights = (_NORMAL_KURTOSIS - 1, max(kurtosis, _NORMAL_KURTOSIS) - 1)
        return np.max([(sums + weight * overall) / (tries + weight) for weight in weights], axis=0)


def _temporal_differences(baseline: PolicyEvaluation, observations: Observations) -> Floats:
    """δ for each entry, with the baseline's values."""
    values = baseline.values
    states: Ints = observations.pairs // observations.shape[1]
    future = baseline.dynamics.criterion.future_weight * values.relative[observations.targets]
    return observations.costs - values.gain[states] + future - values.relative[states]


def _critical_value(covariance: Floats, rng: np.random.Generator) -> float:
    """The standard errors by which a gain must exceed zero, for errors with this covariance."""
    errors = np.sqrt(covariance.diagonal())
    varies = errors > 0
    if varies.sum() < 2:
        return _QUANTILE
    correlation = covariance[np.ix_(varies, varies)] / np.outer(errors[varies], errors[varies])
    samples = rng.multivariate_normal(
        np.zeros(len(correlation)),
        correlation,
        _NORMAL_SAMPLES,
        method="eigh",
        check_valid="ignore",
    )
    return max(float(np.quantile(samples.max(axis=1), 1 - _FALSE_RECOMMENDATIONS)), _QUANTILE)
