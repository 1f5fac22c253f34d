"""The best mixture and the best of all policies, against grids and brute force."""

from itertools import product
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import mixopt
from mixopt.certify.mixtures.forest_polynomials import cost_ratio
from mixopt.dp.optimum import solve_mdp
from mixopt.extend import CostFunction, DualPolicies, Mixtures, descend
from mixopt.primal.mixtures import samples
from mixopt.primal.mixtures.simplex_search import sampled_second_order_bound
from mixopt.primal.switching_mdps import switching_mdp_of
from tests.support import criteria, dense_cost, machine_problem, random_problem, seeds


def cost_at(problem, weights):
    return dense_cost(problem.mdp, problem.mixture_policy(weights))


def grid(count, divisions):
    """All the weights of `count` base policies that are multiples of 1/divisions."""
    return [
        np.array([*leading, divisions - sum(leading)]) / divisions
        for leading in product(range(divisions + 1), repeat=count - 1)
        if sum(leading) <= divisions
    ]


def second_order_bound(problem, cell):
    switching = switching_mdp_of(problem)
    bound, _ = sampled_second_order_bound(switching, samples.Samples(switching), cell)
    return switching.to_model(bound)


def first_order_bound(problem, cell):
    switching = switching_mdp_of(problem)
    return switching.to_model(solve_mdp(switching.relaxation(cell)).lower_bound)


def fork_problem(seed):
    """Average cost with two absorbing states, so that every mixture has two classes."""
    rng = np.random.default_rng(seed)
    transitions = rng.dirichlet(np.ones(6), (6, 3))
    transitions[4:] = np.eye(6)[4:, None]
    mdp = mixopt.MDP(transitions, [5, 5, 5, 5, 1, 2], discount=None, initial=0)
    return mixopt.MixtureProblem(mdp, rng.integers(0, 3, (3, 6)))


@settings(max_examples=3 * settings().max_examples)
@given(seeds, criteria, st.sampled_from([1, 2, 6]), st.sampled_from([1, 0.3, 0.01]), st.booleans())
def test_bounds_never_exceed_the_cost_in_the_cell(seed, discount, successors, size, dense):
    problem = random_problem(seed, discount, 0, successors=successors, deterministic=True)
    rng = np.random.default_rng(seed)
    centre = rng.dirichlet(np.ones(3)) if seed % 2 else np.eye(3)[0]  # zeros cut the chain apart
    cell = (1 - size) * centre + size * np.eye(3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(samples, "_DENSE_STATES", 300 if dense else 0)
        second_order = second_order_bound(problem, cell)
    least = min(cost_at(problem, point @ cell) for point in grid(3, 5))
    assert second_order <= least + 1e-10
    assert first_order_bound(problem, cell) <= least + 1e-10


def test_second_order_error_falls_with_the_cube_of_the_diameter():
    problem = mixopt.MixtureProblem(machine_problem().mdp, [[1, 1, 1, 2], [0, 0, 1, 2]])
    errors = []
    best = mixopt.solve_primal(problem, gap=1e-12)
    for size in (0.1, 0.01):
        cell = (1 - size) * best.weights + size * np.eye(2)
        errors.append(best.cost - second_order_bound(problem, cell))
    assert 0 < errors[1] < errors[0] / 300


@given(seeds, criteria, st.sampled_from(["mixture", "dual", "fork"]))
def test_gradients_match_finite_differences(seed, discount, kind):
    problem = fork_problem(seed) if kind == "fork" else random_problem(seed, discount)
    objective = CostFunction(DualPolicies(problem, 9) if kind == "dual" else Mixtures(problem))
    point = np.array([4, -1.3, -1.7]) if kind == "dual" else np.array([0.5, 0.3, 0.2])
    policy_at = problem.dual_policy if kind == "dual" else problem.mixture_policy
    step = 1e-6 * np.array([1, -3, 2])
    ahead = dense_cost(problem.mdp, policy_at(point + step))
    behind = dense_cost(problem.mdp, policy_at(point - step))
    assert objective.gradient(point) @ step == approx((ahead - behind) / 2, rel=1e-4, abs=1e-13)


@given(seeds, criteria)
def test_a_grid_never_beats_the_proved_optimum(seed, discount):
    problem = random_problem(seed, discount, states=7, successors=3, deterministic=True)
    solution = mixopt.solve_primal(problem)
    least = min(cost_at(problem, point) for point in grid(3, 16))
    assert solution.status == "optimal"
    assert solution.gap <= 1e-6
    assert solution.lower_bound <= least + 1e-12
    assert solution.cost <= least * (1 + 1e-6)
    assert solution.cost == approx(cost_at(problem, solution.weights))


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_proved_with_several_recurrent_classes(seed):
    problem = fork_problem(seed)
    solution = mixopt.solve_primal(problem, gap=1e-3)
    assert solution.status == "optimal"
    assert solution.lower_bound <= min(cost_at(problem, point) for point in grid(3, 12)) + 1e-12


def test_dependent_policies_are_triangulated():
    base = random_problem(11, 0.9, successors=2, deterministic=True)
    blends = [[0.8, 0.2, 0], [0, 0.9, 0.1], [0.3, 0, 0.7], [0.1, 0.1, 0.8], [0.4, 0.3, 0.3]]
    problem = mixopt.MixtureProblem(base.mdp, [base.mixture_policy(w) for w in blends])
    solution = mixopt.solve_primal(problem)
    assert solution.status == "optimal"
    assert solution.cells < 200
    assert solution.lower_bound <= min(cost_at(problem, point) for point in grid(5, 6)) + 1e-12


def test_the_global_minimum_is_reached_where_descent_is_trapped():
    """Three draws in a row cost by how many took action 1: a cubic in w with two minima."""
    states = [(step, ones) for step in range(4) for ones in range(step + 1)]
    transitions = np.zeros((10, 2, 10))
    for (step, ones), action in product(states, (0, 1)):
        target = states.index((step + 1, ones + action)) if step < 3 else 0
        transitions[states.index((step, ones)), action, target] = 1
    mdp = mixopt.MDP(transitions, [0] * 6 + [2, 0, 6, 0.5], discount=None, initial=0)
    problem = mixopt.MixtureProblem(mdp, [[0] * 10, [1] * 10])
    objective = CostFunction(Mixtures(problem))
    slope = objective.gradient(np.array([0.5, 0.5])) @ [-1, 1]
    assert slope > 0  # downhill from the centre leads away from the best mixture
    trapped = objective.run(descend(objective, np.array([0.5, 0.5]))).cost
    solution = mixopt.solve_primal(problem)
    assert (solution.status, solution.cost) == ("optimal", approx(0.5 / 4))
    assert trapped > 0.3


def test_time_limit_keeps_a_valid_bound():
    problem = random_problem(1, 0.99, states=30, count=7, successors=2, deterministic=True)
    for limit in (1e-9, 0.05):
        solution = mixopt.solve_primal(problem, gap=1e-12, time_limit=limit)
        assert solution.status == "time_limit"
        assert (
            -np.inf < solution.lower_bound < mixopt.solve_local(problem).cost <= solution.cost + 0.1
        )


@given(seeds, criteria, st.sampled_from([1, 2]))
def test_policy_iteration_equals_brute_force(seed, discount, successors):
    mdp = random_problem(seed, discount, states=5, actions=2, successors=successors).mdp
    best = min(dense_cost(mdp, np.eye(2)[list(choice)]) for choice in product((0, 1), repeat=5))
    solution = mixopt.solve_unrestricted(mdp)
    assert (solution.status, solution.cost, solution.lower_bound) == (
        "optimal",
        approx(best),
        approx(best),
    )


@pytest.mark.parametrize("seed", [6, 10, 22, 35, 60, 67, 83, 114, 116, 296, 406, 454])
def test_the_gap_closes_where_a_zero_weight_changes_the_classes(seed):
    sizes = np.random.default_rng(seed).integers([3, 2, 2, 1], [9, 4, 5, 3])
    options = dict(zip(("states", "actions", "count", "successors"), sizes, strict=True))
    problem = random_problem(seed, None, 0 if seed % 2 else None, deterministic=True, **options)
    solution = mixopt.solve_primal(problem)
    least = min(cost_at(problem, point) for point in grid(len(problem.names), 6))
    assert solution.status == "optimal"
    assert solution.lower_bound <= least + 1e-12
    assert solution.cost <= least + 1e-6


@given(seeds, st.sampled_from([1, 2]))
def test_the_polynomials_give_the_cost(seed, successors):
    problem = random_problem(seed, None, successors=successors, deterministic=True)
    chains, costs = zip(*map(problem.base_chain, problem.names), strict=True)
    ratio = cost_ratio(list(chains), np.array(costs), 0.0, problem.mdp.initial)
    weights = np.random.default_rng(seed).integers(1, 50, 3).tolist()
    numerator = 0
    denominator = 0
    for exponents, coefficients in ratio.items():
        monomial = prod(map(pow, weights, exponents))
        numerator += coefficients[0] * monomial
        denominator += coefficients[1] * monomial
    assert numerator / denominator == approx(cost_at(problem, np.array(weights) / sum(weights)))
