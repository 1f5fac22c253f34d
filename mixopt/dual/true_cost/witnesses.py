"""Witnesses for the second-order bound of a cell, from one dense factorisation at its centre.

The first witness is the centre's own gain g and values h. The others are the optimal values hⱼ of
one MDP for each vertex (certify/dual_policies/second_order.py). In a small cell every policy's
chain is close to the centre's, so they are found by the chord method: policy iteration that always
solves with the centre's matrix. Nothing here needs to be accurate, since the checker proves the
bound.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from mixopt._arrays import Floats
from mixopt.certify.dual_policies.cones import least_in_ball
from mixopt.certify.dual_policies.policy_ranges import PolicyRanges
from mixopt.certify.dual_policies.second_order import SecondOrderChecker
from mixopt.core.dynamics import Dynamics
from mixopt.optimise.dense_chains import policy_to_matrix

# Heuristic choices.
_MOST_ITERATIONS = 12
_CONVERGED = 0.5  # the bound may fall short of its estimate by this share of its lack
_MARGIN_SHARE = 0.05  # of the gap, which a total gives up to keep its residuals positive


class CellBound(NamedTuple):
    """A checked bound, and whether better witnesses could hardly improve it."""

    bound: float
    converged: bool


class CentreChain:
    """A policy's chain, factorised. A singular one gives numbers that are not finite.

    Attributes:
        cost: The policy's cost, with no bound on its error.
        values: Its (states,) values h.
    """

    def __init__(self, witnesses: "Witnesses", policy: Floats) -> None:
        dynamics = witnesses.dynamics
        size = len(dynamics.initial)
        self._dynamics = dynamics
        self._counts = witnesses.counts[:, None]
        matrix = (witnesses.to_matrix @ (policy * witnesses.counts[dynamics.states])).reshape(
            size, -1
        )
        matrix.ravel()[:: size + 1] += 1
        if dynamics.criterion.is_per_step:  # the mean cost becomes αᵀh, under any discount
            matrix += dynamics.criterion.future_weight * dynamics.initial[:, None]
        self._factors, self._pivots, _ = dgetrf(matrix.T, overwrite_a=True)
        costs, values = self.solve(dynamics.by_state(policy * dynamics.cost)[:, None])
        self.cost = float(costs[0])
        self.values = values[:, 0]

    def solve(self, state_costs: Floats) -> tuple[Floats, Floats]:
        """The cost J and the (states,) values for each column of `state_costs`.

        For a mean per step the values are relative ones, with αᵀh = 0.
        """
        values, _ = dgetrs(self._factors, self._pivots, state_costs * self._counts)
        costs = self._dynamics.initial @ values
        return costs, values - costs if self._dynamics.criterion.is_per_step else values


class Witnesses:
    """Bounds cells on a small MDP, all of whose states are reachable.

    Attributes:
        dynamics: The MDP.
        counts: A mask of the states in which anything can still be paid.
        to_matrix: Maps a policy to the flattened matrix −γPᵀ.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.counts = ~dynamics.settled | dynamics.criterion.is_per_step
        self.to_matrix = policy_to_matrix(dynamics, -dynamics.criterion.future_weight)
        self._checker = SecondOrderChecker(dynamics)

    def bound(
        self, ranges: PolicyRanges, margins: Floats, centre: CentreChain, target: float, gap: float
    ) -> CellBound:
        """Improve the witnesses until the bound reaches `target`, or clearly will not.

        `margins` are the cell's `ball_margins`, and `gap` is the absolute gap that is asked for.
        """
        if not math.isfinite(centre.cost):
            return CellBound(-math.inf, converged=False)
        costs = self._checker.cell_costs(ranges, centre.cost, centre.values)
        wanted_residual = self._wanted_residual(centre, gap)
        values = np.zeros((len(self.counts), len(margins)))
        residuals = ranges.least_means(costs.by_vertex)
        best = -math.inf
        last_lag = math.inf
        for _ in range(_MOST_ITERATIONS):
            values += centre.solve(residuals - wanted_residual)[1]
            bounds, residuals = self._checker.check(costs, values)
            best = max(best, least_in_ball(bounds, margins))
            if best >= target:
                return CellBound(best, converged=True)

            # At convergence the residuals are equal, so their mean predicts the bound.
            mean_residuals = centre.solve(residuals)[0]
            start_terms = self.dynamics.criterion.start_weight * self.dynamics.initial @ values
            estimate = least_in_ball(costs.level + start_terms + mean_residuals, margins)
            if estimate - best < _CONVERGED * (target - best):
                return CellBound(best, converged=True)
            lag = float(np.ptp(residuals[self.counts], axis=0).max())
            if not lag < last_lag:
                break
            last_lag = lag
        return CellBound(best, converged=False)

    def _wanted_residual(self, centre: CentreChain, gap: float) -> float:
        """The residual to aim for: 0, or under total cost a small share of the gap in each step."""
        if self.dynamics.criterion.is_per_step:
            return 0.0
        steps = centre.solve(np.ones((len(self.counts), 1)))[0][0]
        return _MARGIN_SHARE * gap / max(float(steps), 1.0)
