"""The link between a model's own unit of time and the equal steps that the algorithms count.

Every algorithm works on an MDP in discrete steps, the *step model*. A model that was given by rates
(uniformisation.py) or with durations (semi_markov.py) is converted to a step model whose policies
have the same costs J. Its `Timing` converts what goes in and what comes out, so no solver or
checker needs to know about time.

A vector *over the pairs* has an entry for each available state-action pair, ordered by state. A
*decision policy* is a policy as users state it, and a *step policy* is its equivalent in the step
model. Both are vectors over the pairs.
"""

from __future__ import annotations

import math
from dataclasses import replace

from mixopt._arrays import Floats
from mixopt.chains.criterion import Criterion
from mixopt.core.dynamics import Dynamics


class Timing:
    """The timing of a model in discrete steps, which converts nothing. Subclasses override it.

    Attributes:
        is_continuous: Whether costs are reported per unit of time, and not per step.
        discount_rate: β for a model given by rates: 0 for the total, and None for the long-run
            average. It is None for every other model.
        durations: For a semi-Markov model, the mean time to the next decision, over the pairs.
        value_unit: The factor that turns the step model's value function into the user's.
        occupancy_unit: The factor that turns its occupancy measure into the user's.
    """

    is_continuous: bool = False
    discount_rate: float | None = None
    durations: Floats | None = None
    value_unit: float = 1.0
    occupancy_unit: float = 1.0

    def step_policy(self, decision_policy: Floats) -> Floats:
        """The step policy that has the same cost as a decision policy."""
        return decision_policy

    def decision_policy(self, step_policy: Floats) -> Floats:
        """The inverse of `step_policy`."""
        return step_policy

    def decision_gradient(self, decision_policy: Floats, step_gradient: Floats) -> Floats:
        """The chain rule through `step_policy`, for a gradient taken at this policy."""
        return step_gradient

    def step_costs(self, given_costs: Floats) -> Floats:
        """The cost of a step, from a cost over the pairs in the form that users give."""
        return given_costs

    def given_costs(self, step_costs: Floats) -> Floats:
        """The inverse of `step_costs`."""
        return step_costs

    def given_model(self, step_model: Dynamics) -> Dynamics:
        """The transitions and costs that users see."""
        if not self.is_continuous:
            return step_model
        return replace(step_model, cost=self.given_costs(step_model.cost))

    def describe(self, criterion: Criterion) -> str:
        """The criterion in a few words."""
        return criterion.description


STEPS = Timing()


def power_of_two_above(number: float) -> float:
    """The least power of two that exceeds a positive number. Scaling by it rounds nothing."""
    _, exponent = math.frexp(number)
    return math.ldexp(1.0, exponent)
