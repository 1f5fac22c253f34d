"""The search by degree elevation, against costs from dense algebra."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import mixopt
from mixopt.certify.mixtures import degree_elevation
from mixopt.primal.mixtures import global_search
from mixopt.primal.mixtures.samples import Samples
from mixopt.primal.switching_mdps import switching_mdp_of
from tests.support import criteria, dense_cost, random_problem, seeds


@pytest.mark.parametrize("degree", [2, 5, 40])
@given(seeds, criteria, st.sampled_from([2, 3, 6]), st.sampled_from([-0.02, 0, 0.02, 1]))
def test_the_bound_is_under_every_mixture_of_the_cell(degree, seed, discount, successors, above):
    problem = random_problem(seed, discount, count=4, successors=successors, deterministic=True)
    rng = np.random.default_rng(seed)
    cell = rng.dirichlet([0.2] * 4, 4) if seed % 2 else np.eye(4)
    points = np.vstack([np.eye(4), rng.dirichlet([0.3] * 4, 60)]) @ cell
    least = min(dense_cost(problem.mdp, problem.mixture_policy(w / w.sum())) for w in points)

    switching = switching_mdp_of(problem)
    samples = Samples(switching)
    residuals = [samples.at(vertex).residuals for vertex in cell]
    target = switching.from_model(least + above)
    with mock.patch.object(degree_elevation, "_HIGHEST_DEGREE", degree):
        elevated = degree_elevation.elevated_bound(switching, cell, residuals, target)
    assert switching.to_model(elevated.bound) <= least + 1e-12


@pytest.mark.parametrize("discount", [0.9, None])
@pytest.mark.parametrize("seed", range(3))
def test_elevation_proves_the_same_optimum_as_the_other_bounds(seed, discount, monkeypatch):
    problem = random_problem(seed, discount, states=12, count=4, successors=3, deterministic=True)
    usual = mixopt.solve_primal(problem)
    monkeypatch.setattr(global_search, "_FEWEST_POLICIES_TO_ELEVATE", 2)
    monkeypatch.setattr(global_search, "_CELLS_BEFORE_ELEVATION", 0)
    monkeypatch.setattr(global_search, "_ELEVATION_WORK_RATIO", 1e9)
    elevated = mixopt.solve_primal(problem)
    assert elevated.status == usual.status == "optimal"
    assert elevated.cost == approx(usual.cost, rel=2e-6)


def test_twelve_policies_are_proved():
    options = {"states": 50, "actions": 12, "count": 12, "successors": 2, "deterministic": True}
    problem = random_problem(0, 0.9, **options)
    solution = mixopt.solve_primal(problem, gap=1e-4, time_limit=300)
    assert solution.status == "optimal"
    assert solution.lower_bound <= mixopt.solve_local(problem, starts=20).cost
