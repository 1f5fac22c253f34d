"""The bounds on a cell of θ, against the policies and costs at points of the cell."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import mixopt
from mixopt.certify.dual_policies import cones
from mixopt.certify.dual_policies.policy_ranges import DualPolicyBounds
from mixopt.certify.dual_policies.second_order import SecondOrderChecker
from mixopt.dual.true_cost.witnesses import CentreChain, Witnesses
from tests.episodes import episodic, total
from tests.support import dense_occupancy, random_problem, seeds


def some_problem(seed, discount, deterministic):
    if discount != 1:
        return random_problem(seed, discount, successors=3, deterministic=deterministic)
    policies = np.random.default_rng(seed).dirichlet(np.ones(2), (3, 7))
    mdp = episodic(seed, "leaky")
    return mixopt.MixtureProblem(mdp, policies.round() if deterministic else policies)


def some_cell(rng, halvings):
    """A cell in whose every direction there is a θ."""
    while True:
        faces = list(cones.orthant_faces(3))
        cell = faces[rng.integers(len(faces))]
        for _ in range(halvings if len(cell) > 1 else 0):
            cell = cones.halve_cone(cell, *rng.choice(len(cell), 2, replace=False))[0]
        if cell.sum(axis=1).min() > 0:
            return cell


def points_of(cell, rng):
    """Pairs of weights λ and their θ, some very near the cell's faces."""
    for weights in rng.dirichlet(np.full(len(cell), 0.3), 20):
        theta = weights @ cell / (weights @ cell).sum()
        if np.abs(theta[cell.any(axis=0)]).min() > 1e-7:
            yield weights, theta


def ranges_in(problem, cell):
    measures = problem.bases.evaluated().measures
    offsets = problem.mdp.dynamics.offsets
    return DualPolicyBounds(measures, offsets, problem.bases.fallback).in_cell(cell)


def ranges_of_one_state(measures, cell):
    fallback = np.full(len(measures), 1 / len(measures))
    bounds = DualPolicyBounds(np.array(measures, float), np.array([0, len(measures)]), fallback)
    return bounds.in_cell(np.array(cell, float))


def true_cost(problem, theta):
    policy = problem.dual_policy(theta)
    if problem.mdp.discount == 1:
        return total(problem.mdp, policy)
    return (dense_occupancy(problem.mdp, policy) * problem.mdp.cost).sum()


@given(seeds, st.booleans(), st.integers(0, 12))
def test_no_policy_of_a_cell_has_a_mean_under_the_least(seed, deterministic, halvings):
    rng = np.random.default_rng(seed)
    problem = some_problem(seed, 0.9, deterministic)
    cell = some_cell(rng, halvings)
    ranges = ranges_in(problem, cell)
    values = rng.normal(size=(6, 3, 10))
    least = ranges.least_means(values.reshape(18, 10))
    extreme = ranges.extreme_policies().toarray().reshape(-1, 6, 3)
    assert np.einsum("exa,xan->exn", extreme, values).min(axis=0) == pytest.approx(least)
    for _, theta in points_of(cell, rng):
        means = np.einsum("xa,xan->xn", problem.dual_policy(theta), values)
        assert (means >= least - 1e-14).all()


@settings(max_examples=100)
@given(seeds, st.sampled_from([0.9, None, 1]), st.booleans(), st.integers(0, 12))
def test_every_witness_gives_a_valid_bound(seed, discount, deterministic, halvings):
    rng = np.random.default_rng(seed)
    problem = some_problem(seed, discount, deterministic)
    dynamics = problem.mdp.dynamics
    cell = some_cell(rng, halvings)
    ranges = ranges_in(problem, cell)
    checker = SecondOrderChecker(dynamics)
    noise = rng.choice([0, 0, 0.01, 1])
    bounds = np.full(len(cell), -np.inf)
    with np.errstate(all="ignore"):
        policy, _ = problem.bases.dual(cell.sum(axis=0) / cell.sum())
        centre = CentreChain(Witnesses(dynamics), policy)
        values = centre.values + noise * rng.normal(size=centre.values.shape)
        costs = checker.cell_costs(ranges, np.nan_to_num(centre.cost) + noise, values)
        witness = noise * rng.normal(size=(len(values), len(cell)))
        for _ in range(rng.integers(1, 8)):
            bounds, residuals = checker.check(costs, witness)
            witness = witness + centre.solve(residuals - 1e-6)[1]
    for weights, theta in points_of(cell, rng):
        assert not weights @ bounds > true_cost(problem, theta) + 1e-12


def test_each_states_costs_stay_under_its_mean_residual_across_kinks():
    problem = random_problem(0, 0.9, states=60, successors=3)
    checker = SecondOrderChecker(problem.mdp.dynamics)
    rng = np.random.default_rng(0)
    for _ in range(100):
        cell = some_cell(rng, halvings=rng.integers(2, 8))
        costs = checker.cell_costs(ranges_in(problem, cell), 0.5, rng.normal(size=60))
        for weights, theta in points_of(cell, rng):
            slack = (costs.residuals - costs.by_vertex @ weights).reshape(60, 3)
            assert (problem.dual_policy(theta) * slack).sum(axis=1).min() >= -1e-14


def test_the_error_is_of_second_order():
    problem = some_problem(0, 0.9, deterministic=False)
    witnesses = Witnesses(problem.mdp.dynamics)
    centre = CentreChain(witnesses, problem.bases.dual(np.full(3, 1 / 3))[0])

    def error(size):
        cell = (1 - size) / 3 + size * np.eye(3)
        least = min(true_cost(problem, vertex) for vertex in cell)
        bound, _ = witnesses.bound(ranges_in(problem, cell), np.ones(3), centre, least, 0.0)
        return least - bound

    assert 0 < error(0.02) < error(0.2) / 50


def test_an_entry_under_the_threshold_may_count_as_zero():
    theta = [0.5 + 1e-8, -0.5 + 1e-8]
    assert ranges_of_one_state([[1, 1], [0, 1]], [theta]).may_fall_back.tolist() == [True]


def test_an_entry_that_vanishes_only_on_the_boundary_needs_no_fallback():
    measures = [[1, 2, 0], [0, 0, 1]]
    cell = np.diag([1, -1, 1])
    assert ranges_of_one_state(measures, cell).may_fall_back.tolist() == [False]
    assert ranges_of_one_state(measures, cell[:2]).may_fall_back.tolist() == [True]


def test_an_occupancy_that_could_underflow_is_not_relied_on():
    assert ranges_of_one_state([[1e-320], [0]], [[1]]).may_fall_back.tolist() == [True]


def test_the_faces_have_every_pattern_of_signs_that_can_sum_to_one():
    patterns = {tuple(face.sum(axis=0)) for face in cones.orthant_faces(3)}
    assert patterns == {signs for signs in product((1, 0, -1), repeat=3) if max(signs) > 0}


def test_a_midpoint_that_would_be_rounded_is_refused():
    cell = np.array([[1, 0], [1 - 2.0**-52, 2.0**-52]])
    assert cones.halve_cone(cell, 0, 1) == []


@given(seeds, st.sampled_from([0.8, 3.0, 100.0]))
def test_a_cell_with_a_point_of_the_ball_is_kept(seed, radius):
    rng = np.random.default_rng(seed)
    shift = rng.normal(size=3)
    shift -= shift.mean()
    theta = 1 / 3 + shift * np.sqrt(radius**2 - 1 / 3) / np.linalg.norm(shift)
    spread = 10.0 ** rng.uniform(-9, -0.5) * (np.eye(3) - 1 / 3)
    cell = theta * (1 + spread)
    margins = cones.ball_margins(cell, radius)
    assert margins.mean() >= 0 and not cones.holds_no_theta(cell, margins)


@pytest.mark.parametrize(
    ("cell", "is_empty"),
    [
        ([[1, -0.9], [1, -0.8]], True),
        ([[1, 0], [1, 9e-8]], True),
        ([[1, 0], [1, 1.1e-7]], False),
        ([[1, 0]], False),
    ],
)
def test_cells_without_a_theta(cell, is_empty):
    cell = np.array(cell, float)
    assert cones.holds_no_theta(cell, cones.ball_margins(cell, 3)) == is_empty


@given(seeds)
def test_the_least_in_the_ball_is_that_of_a_linear_programme(seed):
    values, margins = np.random.default_rng(seed).normal(size=(2, 4))
    margins[0] = abs(margins[0])
    best = linprog(values, [-margins], [0], np.ones((1, 4)), [1])
    assert cones.least_in_ball(values, margins) == pytest.approx(best.fun, abs=1e-7)
