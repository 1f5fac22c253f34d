"""An elitist evolution strategy for θ, on models small enough to evaluate thousands of policies.

The dual policy π_θ is the positive part of Σ θᵢμᵢ, normalised in each state, where μᵢ is the
occupancy measure of base policy i over the state-action pairs. The θ that are allowed form a ball
in the plane Σθ = 1, about the point whose entries are all equal.

The cost J(π_θ) of a dual policy has many basins, and descent finds only the nearest. This is a
(μ + λ) strategy (Beyer and Schwefel, 2002) with a fixed schedule of step sizes σ. A point is its
shift δ from the centre of the ball. In each generation the parents are drawn from the best points
so far that are not too close to each other, and each parent has one child,

    δ′ = (δ + σ·(‖δ‖ + ℓ)·E·u) · exp(σ·min(‖δ‖, 3)·N),  cut back to the ball,

where u is a random direction, E is exponential, N is normal, and ℓ is a short length. Steps grow
with ‖δ‖ because far from the centre π_θ depends mostly on the direction of δ.

Costs come from dense solves with no bound on their error, so the results must still be certified.
"""

from collections.abc import Sequence

import numpy as np

from mixopt._arrays import Floats
from mixopt._clock import check_clock, out_of_time
from mixopt.core.tolerances import THETA_ACCURACY
from mixopt.core.usage import Excess
from mixopt.optimise.dense_chains import policy_to_matrix
from mixopt.optimise.feasible_sets import Ball
from mixopt.problems.mixture_problem import MixtureProblem

# All constants are heuristic choices. These trade time and memory against missing a basin.
_MOST_STATES = 400
_MOST_DENSE_ENTRIES = 2e7  # states times pairs
_BATCH_ENTRIES = 2e6  # in the dense systems that are solved at once
_MULTIPLICATIONS = 3e10  # for all evaluations, of which each takes about states³
_FEWEST_EVALUATIONS = 2400
_MOST_EVALUATIONS = 24_000
_SAVING_ON_A_LINE = 4  # with two base policies, this many times fewer evaluations are made

# These trade exploring the ball against converging within a basin.
_STEP_SIZES = np.geomspace(0.3, 1e-3, 10)  # σ in each generation
_ELITE_SIZE = 12
_ELITE_POOL = 50 * _ELITE_SIZE  # the elite is picked from this many of the best points
_MEAN_PARENT_RANK = _ELITE_SIZE / 3
_SHORT_LENGTH = 0.3  # ℓ
_LONG_LENGTH = 3  # beyond it, the random change of scale grows no further
_RESULT_COUNT = 2
_RESULT_SPACING = 0.1  # as a step size

_LARGEST_RADIUS = 1e4  # what is searched if the radius is infinite
_LARGEST_DISCOUNT = 1 - 1e-9  # stands in for the long run, where the system would be singular


def evolve_thetas(problem: MixtureProblem, ball: Ball, excesses: Sequence[Excess]) -> list[Floats]:
    """Search the ball for the θ of least cost.

    Args:
        problem: The model and base policies.
        ball: The θ that are allowed.
        excesses: The budgets, as linear constraints on π_θ's occupancy μ: vector·μ − offset ≤ 0.

    Returns:
        Up to two of the best θ, well apart. There are none if the model is too large, or if no θ
        that was tried meets the budgets.
    """
    state_count = problem.mdp.shape[0]
    pair_count = len(problem.mdp.dynamics.cost)
    is_small = state_count <= _MOST_STATES and state_count * pair_count <= _MOST_DENSE_ENTRIES
    if not (is_small and ball.basis.any()):
        return []
    evaluations = _evaluation_count(state_count, dimension=ball.basis.shape[1])
    costs_at = _DenseCosts(problem, excesses)
    sampler = _Sampler(ball)

    # Half of the evaluations go to the first population, and half to its descendants.
    shifts = sampler.first_population(evaluations // 4)
    costs = costs_at(ball.centre + shifts)
    child_count = evaluations // (2 * len(_STEP_SIZES))
    for step_size in _STEP_SIZES:
        children = sampler.children(_elite(shifts, costs, step_size), child_count, step_size)
        shifts = np.vstack([shifts, children])
        costs = np.append(costs, costs_at(ball.centre + children))

    if not np.isfinite(costs.min()):
        return []
    return list(ball.centre + _elite(shifts, costs, _RESULT_SPACING)[:_RESULT_COUNT])


def _evaluation_count(state_count: int, dimension: int) -> int:
    affordable = _MULTIPLICATIONS / state_count**3
    count = int(np.clip(affordable, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS))
    return count // _SAVING_ON_A_LINE if dimension == 1 else count


def _norms(rows: Floats) -> Floats:
    return np.linalg.norm(rows, axis=1, keepdims=True)


def _elite(shifts: Floats, costs: Floats, step_size: float) -> Floats:
    """The cheapest shifts in order, without any within a third of a step of a cheaper one."""
    pool = shifts[np.argsort(costs, kind="stable")[:_ELITE_POOL]]
    compressed = pool / (_norms(pool) + 1)  # so that far out only the direction counts
    is_eligible = np.ones(len(pool), dtype=bool)
    chosen: list[int] = []
    while is_eligible.any() and len(chosen) < _ELITE_SIZE:
        cheapest = int(is_eligible.argmax())
        chosen.append(cheapest)
        is_eligible &= np.linalg.norm(compressed - compressed[cheapest], axis=1) > step_size / 3
    return pool[chosen]


class _Sampler:
    """Draws shifts from the centre of a ball, as rows, from a fixed seed."""

    def __init__(self, ball: Ball) -> None:
        self._random = np.random.default_rng(0)
        self._radius = min(ball.radius, _LARGEST_RADIUS)
        self._natural_axes = ball.basis
        self._unit_axes = ball.basis / np.linalg.norm(ball.basis, axis=0)

    def first_population(self, half_count: int) -> Floats:
        """Half in uniform directions, and half stretched along the columns of the ball's basis.

        The result has 2·`half_count` rows. Lengths are log-uniform up to three radii and then cut
        to the radius, so that most points are near the centre or on the boundary.
        """
        shortest = min(_SHORT_LENGTH, self._radius / 3)
        longest = 3 * self._radius
        log_lengths = self._random.uniform(np.log(shortest), np.log(longest), (2 * half_count, 1))
        uniform = self._directions(half_count, self._unit_axes)
        stretched = self._directions(half_count, self._natural_axes)
        return np.vstack([uniform, stretched]) * np.minimum(np.exp(log_lengths), self._radius)

    def children(self, elite: Floats, count: int, step_size: float) -> Floats:
        """Mutations of `count` parents, whose ranks in the `elite` are geometric."""
        ranks = self._random.geometric(1 / _MEAN_PARENT_RANK, count)
        parents = elite[np.minimum(ranks, len(elite)) - 1]
        norms = _norms(parents)

        steps = self._directions(count, self._unit_axes) * step_size * (norms + _SHORT_LENGTH)
        children = parents + steps * self._random.exponential(size=norms.shape)
        noise = self._random.normal(size=norms.shape)
        children *= np.exp(noise * step_size * np.minimum(norms, _LONG_LENGTH))
        return children / np.maximum(_norms(children) / self._radius, 1)

    def _directions(self, count: int, axes: Floats) -> Floats:
        """`count` unit rows, each a random normal combination of the columns of `axes`."""
        check_clock()
        vectors = self._random.normal(size=(count, axes.shape[1])) @ axes.T
        return vectors / _norms(vectors)


class _DenseCosts:
    """J(π_θ), less a constant, for many θ at once, by solving (I − γPᵀ)ν = α for each.

    P is the transition matrix of π_θ, α the initial distribution, and ν the discounted visits to
    the states.
    """

    def __init__(self, problem: MixtureProblem, excesses: Sequence[Excess]) -> None:
        dynamics = problem.mdp.dynamics
        self._dynamics = dynamics
        self._base_occupancies = problem.space.measures
        self._fallback_policy = problem.bases.fallback

        # Row 0 is the cost to minimise, and each further row a budget's.
        all_excesses = [dynamics.excess(dynamics.cost, problem.space.least_cost), *excesses]
        self._cost_rows = np.array([excess.vector for excess in all_excesses])
        self._offsets = np.array([excess.offset for excess in all_excesses])

        weight = min(dynamics.criterion.future_weight, _LARGEST_DISCOUNT)
        self._policy_to_matrix = policy_to_matrix(dynamics, -weight)

    def __call__(self, thetas: Floats) -> Floats:
        """The cost for each row θ. It is infinite if a budget is broken or time has run out."""
        costs = np.full(len(thetas), np.inf)
        batch_size = max(1, int(_BATCH_ENTRIES / max(self._policy_to_matrix.shape)))
        for start in range(0, len(thetas), batch_size):
            if out_of_time():
                break
            batch = slice(start, start + batch_size)
            occupancies = self._occupancies(self._policies(thetas[batch]))
            means = self._cost_rows @ occupancies - self._offsets[:, None]
            meets_budgets = (means[1:] <= 0).all(axis=0)
            costs[batch] = np.where(meets_budgets, means[0], np.inf)
        return costs

    def _policies(self, thetas: Floats) -> Floats:
        """π_θ over the pairs, in a column for each θ."""
        measures = self._base_occupancies @ thetas.T
        # Twice the threshold at which π_θ drops an entry keeps the search off the edge of a jump.
        threshold = 2 * THETA_ACCURACY * (self._base_occupancies @ np.abs(thetas.T))
        measures[measures <= threshold] = 0.0
        state_mass = self._dynamics.by_state(measures)[self._dynamics.states]
        has_mass = state_mass > 0
        normalised = measures / np.where(has_mass, state_mass, 1.0)
        return np.where(has_mass, normalised, self._fallback_policy[:, None])

    def _occupancies(self, policies: Floats) -> Floats:
        """μ over the pairs, in a column for each column of `policies`."""
        dynamics = self._dynamics
        state_count = len(dynamics.initial)
        systems = (self._policy_to_matrix @ policies).T.reshape(-1, state_count, state_count)
        diagonal = np.arange(state_count)
        systems[:, diagonal, diagonal] += 1
        visits = np.linalg.solve(systems, dynamics.initial[None, :, None])[:, :, 0].T
        if dynamics.criterion.is_per_step:
            visits /= visits.sum(axis=0)
        return visits[dynamics.states] * policies
