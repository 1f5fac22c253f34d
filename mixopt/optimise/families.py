"""Parametrised families of policies, with the chain rule for their gradients.

A family maps a point p to a policy π(p), a vector over the pairs. Its *pullback* at p is the
vector–Jacobian product g ↦ gᵀ·∂π/∂p, which turns the gradient of J in π into its gradient in p.

J is the policy's cost. The *pairs* are the available state-action pairs, ordered by state, and π
sums to 1 within each state. There are m base policies, whose occupancy measures are the columns of
M.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mixopt._arrays import Floats, Ints, sums_by
from mixopt.core.dual_space import radius_in_plane
from mixopt.optimise.feasible_sets import Ball, FeasibleSet, Polytope, Simplex, Simplices
from mixopt.problems.mixture_problem import MixtureProblem

Pullback: TypeAlias = Callable[[Floats], Floats]

# Dividing by less than this could overflow. It leaves room for a numerator of about 10¹⁸.
_MIN_STATE_MASS = 1e-290


class Family(ABC):
    """Policies of one model, each given by a point of shape (k,).

    A subclass sets the three attributes and defines `policy`. `CostFunction` and `descend` can then
    search it.

    Attributes:
        problem: The model and its base policies.
        name: What a policy of the family is called.
        feasible: The set of the points that are allowed.
    """

    problem: MixtureProblem
    name: str
    feasible: FeasibleSet

    @abstractmethod
    def policy(self, point: Floats) -> tuple[Floats, Pullback]:
        """Make the policy at a point.

        Args:
            point: A point of the feasible set, of shape (k,).

        Returns:
            The policy, as a vector over the pairs; and a function that turns a gradient with
            respect to that vector into the (k,) gradient with respect to the point.
        """


class Mixtures(Family):
    """The mixtures π_w = Σᵢ wᵢ πᵢ of the base policies. A point is the (m,) weights w.

    Args:
        problem: The model and its base policies.
        signed: Whether to allow negative weights, as long as π_w is still a policy.

    Examples:
        >>> family = mixopt.extend.Mixtures(mixopt.instances.single_queue())
        >>> policy, pullback = family.policy(np.array([1.0, 0.0]))
        >>> policy[:4].tolist()
        [0.0, 0.0, 0.5, 0.5]
    """

    def __init__(self, problem: MixtureProblem, *, signed: bool = False) -> None:
        self.problem = problem
        if signed:
            self.name = "signed mixture"
            self.feasible = Polytope(problem.bases.decisions.T.tocsr())
        else:
            self.name = "mixture"
            self.feasible = Simplex(len(problem.names))

    def policy(self, point: Floats) -> tuple[Floats, Pullback]:
        bases = self.problem.bases
        policy = bases.mixture(point)

        def pullback(gradient: Floats) -> Floats:
            return bases.decisions @ _in_decisions(self.problem, policy, gradient)

        return policy, pullback


class RegionMixtures(Family):
    """A separate mixture in each region, which is a set of states.

    A point is the (regions, m) weights, flattened.

    Args:
        problem: The model and its base policies.
        numbers: Shape (X,): the number of each state's region, counted from 0.
    """

    name = "regions"

    def __init__(self, problem: MixtureProblem, numbers: Ints) -> None:
        self.problem = problem
        self._region_of_state = numbers
        self.feasible = Simplices(int(numbers.max()) + 1, len(problem.names))

    def policy(self, point: Floats) -> tuple[Floats, Pullback]:
        bases = self.problem.bases
        policy_count = len(self.problem.names)
        state_of_pair = self.problem.mdp.dynamics.states

        weights_by_region = point.reshape(-1, policy_count)
        policy = bases.weighted(weights_by_region[self._region_of_state])

        def pullback(gradient: Floats) -> Floats:
            gradient = _in_decisions(self.problem, policy, gradient)
            entries = bases.decisions.tocoo()  # a row is a base policy, and a column a pair
            regions = self._region_of_state[state_of_pair[entries.col]]
            coordinates = regions * policy_count + entries.row
            return sums_by(coordinates, entries.data * gradient[entries.col], len(point))

        return policy, pullback


def _in_decisions(problem: MixtureProblem, policy: Floats, gradient: Floats) -> Floats:
    """A gradient at `policy`, restated for the probabilities at a decision, which mix linearly.

    It changes only in a semi-Markov model, whose solvers' policies are shares of the time.
    """
    timing = problem.mdp.layout.timing
    return timing.decision_gradient(timing.decision_policy(policy), gradient)


class DualPolicies(Family):
    """The policies π_θ, each the normalised positive part of ξ = Mθ. A point is the (m,) vector θ.

    Args:
        problem: The model and its base policies.
        radius: The bound on ‖θ‖₂.
        basis: Shape (m, d): directions in which θ may move, each of a natural length for a step.
            By default they are an orthonormal basis of the plane Σθ = 1.

    Raises:
        InputError: The radius is so small that no θ sums to 1.

    Examples:
        >>> family = mixopt.extend.DualPolicies(mixopt.instances.single_queue(), radius=5)
        >>> round(mixopt.extend.CostFunction(family).cost(np.array([-2.0, 3.0])), 2)
        668.27
    """

    name = "dual"

    def __init__(self, problem: MixtureProblem, radius: float, basis: Floats | None = None) -> None:
        self.problem = problem
        policy_count = len(problem.names)
        self.feasible = Ball(policy_count, radius_in_plane(radius, policy_count), basis)

    def policy(self, point: Floats) -> tuple[Floats, Pullback]:
        dynamics = self.problem.mdp.dynamics
        measures = self.problem.bases.evaluated().measures
        policy, state_mass = self.problem.bases.dual(point)
        depends_on_theta = (policy > 0) & (state_mass > _MIN_STATE_MASS)

        def pullback(gradient: Floats) -> Floats:
            # Where ξ(x, a) > 0, ∂J/∂ξ(x, a) = (g(x, a) − Σ_b π(b | x) g(x, b)) / mass(x).
            centred = gradient - dynamics.by_state(policy * gradient)[dynamics.states]
            measure_gradient = np.zeros_like(state_mass)
            np.divide(centred, state_mass, out=measure_gradient, where=depends_on_theta)
            return measure_gradient @ measures

        return policy, pullback
