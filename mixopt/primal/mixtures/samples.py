"""Policy evaluation at sampled mixtures, which gives the witnesses for the Bernstein bounds.

A mixture is a policy of the *switching MDP*, whose actions are the m base policies. Its witness is
its value function h, which is kept as its Bellman residuals under each base policy.

The bounds hold for any vectors h, and accurate ones only make them tight. So a small model is
solved by a plain dense LU factorisation, and by the general, stable solvers only if that fails. On
a large model, a mixture that is far worse than the best so far needs only a few digits, which the
span of the earlier solutions often gives (reduced_basis.py).
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from mixopt._arrays import Floats
from mixopt.certify.mixtures.residuals import ResidualOperator, Residuals
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.chains.chain import ValueFunction
from mixopt.chains.total import ImproperPolicyError
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.errors import SolverError
from mixopt.primal.mixtures.reduced_basis import ReducedBasis

# Heuristic choices, which trade memory and accuracy against time.
_DENSE_STATES = 300  # the most for a dense solve
_CACHE_BYTES = 2**29
_SAMPLE_OVERHEAD_BYTES = 600  # for a sample's Python objects
# Values above so many times the costs have lost half of their digits in a dense solve.
_LARGEST_GROWTH = 1e8
# Approximate values will do if their residuals vary by this share of their height over the target.
# A Bernstein coefficient can triple an error, so under a third a small cell still closes.
_ALLOWED_SPREAD = 0.3


class Sample(NamedTuple):
    """One evaluated mixture.

    Attributes:
        estimate: Its cost in the switching MDP, without a bound on the error. It may be infinite.
        residuals: The Bellman residuals of its value function, or of 0 if that was not found.
        step_residuals: Under total cost, those of minus its expected number of steps to come, if
            that is finite.
    """

    estimate: float
    residuals: Residuals
    step_residuals: Residuals | None = None


class Samples:
    """Evaluates mixtures on demand, and remembers them: neighbouring cells share most samples.

    Args:
        switching: The MDP whose actions are the base policies.
        target: Gives the bound in that MDP that would close a cell. Without it, no values are
            approximated.

    Attributes:
        operator: The checker that turns values into residuals.
    """

    def __init__(self, switching: SwitchingMDP, target: Callable[[], float] | None = None) -> None:
        self._switching = switching
        self._dynamics = switching.dynamics
        self._target = target
        is_small = switching.state_count <= _DENSE_STATES
        self.operator = ResidualOperator(switching, allow_dense=is_small)
        self._dense_systems = _dense_systems(switching) if is_small else None
        self._basis = None
        if target is not None and not is_small and switching.criterion.is_per_step:
            self._basis = ReducedBasis(switching, self.operator)
        self._last_evaluation: PolicyEvaluation | None = None
        self._best: tuple[float, Floats] | None = None

        residual_count = switching.policy_count * len(self.operator.states)
        sample_bytes = 8 * (residual_count + switching.state_count)
        if switching.criterion.is_per_step:
            self._sample = self._sample_relative_values
        else:
            self._sample = self._sample_totals
            sample_bytes *= 2
        self._cache: OrderedDict[bytes, Sample] = OrderedDict()
        self._capacity = _CACHE_BYTES // (sample_bytes + _SAMPLE_OVERHEAD_BYTES)

    @property
    def are_cheap(self) -> bool:
        """Whether the model is small enough for dense solves."""
        return self._dense_systems is not None

    @property
    def are_approximated(self) -> bool:
        """Whether the reduced basis is in use. It is dropped if a cost depends on the start."""
        return self._basis is not None

    def at(self, weights: Floats) -> Sample:
        """Evaluate the mixture with these (m,) weights, or look it up."""
        key = weights.tobytes()
        sample = self._cache.get(key)
        if sample is not None:
            return sample
        sample = self._sample(weights)
        self._cache[key] = sample
        if len(self._cache) > self._capacity:
            self._cache.popitem(last=False)
        best_estimate = math.inf if self._best is None else self._best[0]
        if sample.estimate < best_estimate:
            self._best = (sample.estimate, weights.copy())
        return sample

    def pop_best(self) -> tuple[float, Floats] | None:
        """The estimate and the weights of the best mixture evaluated since the last call."""
        best = self._best
        self._best = None
        return best

    def _sample_relative_values(self, weights: Floats) -> Sample:
        """Evaluate a mixture whose cost is a mean per step."""
        if self._dense_systems is not None:
            costs = weights @ self._switching.costs
            values = _solve_dense(self._dense_systems, weights, costs)
            # Several recurrent classes make the system singular, or nearly so.
            if values is not None and np.abs(values).max() <= _LARGEST_GROWTH * np.abs(costs).max():
                estimate = float(self._dynamics.initial @ values)
                return Sample(estimate, self.operator.with_costs(values))
        if self._basis is None:
            return self._sample_by_general_solvers(weights)

        approximate = self._basis.approximate(weights)
        residuals = self.operator.with_costs(approximate)
        mixed_residuals = weights @ residuals.by_policy
        if self._is_accurate_enough(mixed_residuals):
            return Sample(float(mixed_residuals.max()), residuals)
        unknown_gain = np.zeros(len(approximate))  # a warm start reads only the relative values
        return self._sample_by_general_solvers(weights, ValueFunction(unknown_gain, approximate))

    def _sample_by_general_solvers(
        self, weights: Floats, guess: ValueFunction | None = None
    ) -> Sample:
        """Solve for a mixture's relative values, and extend the reduced basis by them."""
        try:
            evaluation = self._evaluate_carefully(weights, guess)
            values = evaluation.values
        except SolverError:
            return self._sample_without_values(math.inf)
        cost_depends_on_start = np.ptp(values.gain) > 0
        if cost_depends_on_start:
            self._basis = None
        if self._basis is not None:
            self._basis.add(values.relative)
        return Sample(evaluation.cost, self.operator.with_costs(values.relative))

    def _is_accurate_enough(self, residuals: Floats) -> bool:
        """Whether max r − min r ≤ `_ALLOWED_SPREAD`·(min r − target).

        r holds a mixture's Bellman residuals by state, so its cost is between min r and max r.
        """
        assert self._target is not None
        height = residuals.min() - self._target()
        return bool(np.ptp(residuals) <= _ALLOWED_SPREAD * height)

    def _sample_totals(self, weights: Floats) -> Sample:
        """Evaluate a mixture's total cost, and its number of steps."""
        may_still_pay = ~self._dynamics.settled
        step_costs = np.where(may_still_pay, -1.0, 0.0)
        if self._dense_systems is not None:
            costs = np.column_stack([weights @ self._switching.costs, step_costs])
            totals = _solve_dense(self._dense_systems, weights, costs)
            if totals is not None and _are_plausible_lengths(-totals[may_still_pay, 1]):
                return self._sample_with_totals(totals[:, 0], totals[:, 1])
        try:
            evaluation = self._evaluate_carefully(weights)
            values = evaluation.values.relative
            return self._sample_with_totals(values, evaluation.chain.values(step_costs).relative)
        except ImproperPolicyError as improper:
            return self._sample_without_values(improper.cost)
        except SolverError:
            return self._sample_without_values(math.inf)

    def _evaluate_carefully(
        self, weights: Floats, guess: ValueFunction | None = None
    ) -> PolicyEvaluation:
        """Evaluate a mixture by the general solvers, and keep it as the next warm start."""
        policy = self._switching.mixture_policy(weights)
        self._last_evaluation = self._dynamics.run(
            policy, near=self._last_evaluation, value_guess=guess
        )
        return self._last_evaluation

    def _sample_with_totals(self, values: Floats, minus_steps: Floats) -> Sample:
        """The sample from each state's expected total cost and minus its expected steps left."""
        residuals = self.operator.with_costs(values)
        return Sample(residuals.start_value, residuals, self.operator.without_costs(minus_steps))

    def _sample_without_values(self, estimate: float) -> Sample:
        zeros = np.zeros(self._switching.state_count)
        return Sample(estimate, self.operator.with_costs(zeros))


def _dense_systems(switching: SwitchingMDP) -> Floats:
    """For each base policy the matrix of its evaluation equations, flattened by columns."""
    future_weight = switching.criterion.future_weight
    identity = np.eye(switching.state_count)
    chains = future_weight * np.array([chain.toarray() for chain in switching.chains])
    if switching.criterion.is_per_step:
        # The term γ·1αᵀ makes the system regular. Its solution h has αᵀh = J.
        systems = identity - chains + future_weight * switching.dynamics.initial
    else:
        systems = identity - np.where(switching.dynamics.settled, 0.0, chains)
    return systems.transpose(0, 2, 1).reshape(switching.policy_count, -1)


def _solve_dense(systems: Floats, weights: Floats, costs: Floats) -> Floats | None:
    """Solve the mixture's evaluation equations, or return None if they are singular.

    `systems` is (m, states²), a flattened matrix for each base policy. The values returned have the
    shape of the right side `costs`: (states,) or (states, 2).
    """
    system = (weights @ systems).reshape(len(costs), -1).T
    _, _, solution, is_singular = dgesv(system, costs, overwrite_a=True)
    return None if is_singular else solution


def _are_plausible_lengths(steps: Floats) -> bool:
    """Whether these expected numbers of steps are positive, and few enough to have kept digits."""
    return bool(((steps > 0) & (steps < 2 * _LARGEST_GROWTH)).all())
