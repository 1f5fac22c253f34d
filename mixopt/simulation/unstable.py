"""An estimated problem in which some base policies are unstable alone.

Such a policy's cost grows without end, or its episodes never end, so it has no occupancy. It keeps
its name and its place, with an infinite cost. A tree or a mixture may still use it, but the dual
policies π_θ, which combine occupancies with the coefficients θ, are made from the others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixopt._arrays import Floats, Ints, frozen
from mixopt.core.dual_space import DualSpace
from mixopt.core.status import Status
from mixopt.errors import InputError
from mixopt.inputs.checks import check_coefficients
from mixopt.problems.budgets import Budget
from mixopt.problems.evidence import Interval
from mixopt.problems.solution import Solution
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.protocol import PolicyFunction
from mixopt.simulation.visits import EstimatedPolicy

_INFINITE = Interval(math.inf, math.inf, math.inf)


class PartlyUnstableProblem(EstimatedProblem):
    """The problem of all the base `policies`, around that of the `stable` ones."""

    def __init__(self, stable: EstimatedProblem, policies: Mapping[str, PolicyFunction]) -> None:
        intervals = {name: stable.base_intervals.get(name, _INFINITE) for name in policies}
        stable.reported_intervals = intervals
        vars(self).update(vars(stable))
        self._stable = stable
        self.names = tuple(policies)
        self.base_policies = list(policies.values())
        self._positions = np.array([self.names.index(name) for name in stable.names])
        self.baseline = int(self._positions[stable.baseline])
        self.base_costs = frozen(np.array([interval.mean for interval in intervals.values()]))

    @property
    def space(self) -> DualSpace:
        """There is none, so this raises `InputError`. Solvers ask `finite` first."""
        raise self._no_occupancy(int(self.base_costs.argmax()))

    def finite(self, budgets: Sequence[Budget] = ()) -> tuple[EstimatedProblem, Ints]:
        return self._stable, self._positions

    def among_comparisons(self, count: int, most_steps: int) -> EstimatedProblem:
        return self._around(self._stable.among_comparisons(count, most_steps))

    def smoothed(self, visits: float) -> EstimatedProblem:
        return self._around(self._stable.smoothed(visits))

    def dual_policy(self, theta: ArrayLike) -> EstimatedPolicy:
        return self._stable.dual_policy(self._stable_part(theta))

    def assess(
        self, theta: Floats, status: Status, method: str, budgets: Sequence[Budget] = ()
    ) -> Solution[Any]:
        return self._stable.assess(self._stable_part(theta), status, method, budgets)

    def _around(self, stable: EstimatedProblem) -> EstimatedProblem:
        return PartlyUnstableProblem(stable, dict(zip(self.names, self.base_policies, strict=True)))

    def _stable_part(self, theta: ArrayLike) -> Floats:
        vector = check_coefficients(theta, self.names, "theta")
        for position in np.flatnonzero(vector).tolist():
            if position not in self._positions:
                raise self._no_occupancy(position)
        return vector[self._positions]

    def _no_occupancy(self, position: int) -> InputError:
        return InputError(
            f"Base policy {self.names[position]!r} is unstable, and has no occupancy."
        )
