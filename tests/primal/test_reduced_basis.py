"""Witnesses from a reduced basis: exact within its span, and no cause of a wrong proof."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixopt
from mixopt.certify.mixtures.residuals import ResidualOperator
from mixopt.primal.mixtures import reduced_basis, samples
from mixopt.primal.mixtures.reduced_basis import ReducedBasis
from mixopt.primal.switching_mdps import switching_mdp_of
from tests.primal.test_mixtures import cost_at, fork_problem, grid
from tests.support import random_problem, seeds

per_step = st.sampled_from([None, 0.9, 0.999])


def basis_of(problem, mixtures):
    """A function from weights to their residuals, by a basis of these mixtures' values."""
    switching = switching_mdp_of(problem)
    operator = ResidualOperator(switching)
    basis = ReducedBasis(switching, operator)
    for weights in mixtures:
        basis.add(switching.dynamics.run(switching.mixture_policy(weights)).values.relative)

    def residuals_at(weights):
        residuals = operator.with_costs(basis.approximate(weights))
        return switching.level + weights @ residuals.by_policy

    return residuals_at


@given(seeds, per_step)
def test_the_residuals_of_a_mixture_in_the_basis_equal_its_cost(seed, discount):
    problem = random_problem(seed, discount)
    mixtures = np.random.default_rng(seed).dirichlet(np.ones(3), 3)
    residuals_at = basis_of(problem, [*mixtures, mixtures[0]])
    for weights in mixtures:
        assert residuals_at(weights) == pytest.approx(cost_at(problem, weights), abs=1e-6)


def test_a_full_basis_keeps_the_latest_mixture(monkeypatch):
    monkeypatch.setattr(reduced_basis, "_MOST_VECTORS", 2)
    problem = random_problem(0, 0.9)
    mixtures = np.eye(3)
    residuals = basis_of(problem, mixtures)(mixtures[-1])
    assert residuals == pytest.approx(problem.base_costs[-1])


@given(seeds, per_step, st.sampled_from([1, 2, 6]))
def test_no_mixture_is_under_the_bound_from_approximate_values(seed, discount, successors):
    problem = random_problem(seed, discount, 0, successors=successors, deterministic=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(samples, "_DENSE_STATES", 0)
        solution = mixopt.solve_primal(problem, gap=1e-4, time_limit=2)
    assert solution.lower_bound <= min(cost_at(problem, weights) for weights in grid(3, 8)) + 1e-9


def test_the_basis_is_dropped_where_the_cost_depends_on_the_start(monkeypatch):
    monkeypatch.setattr(samples, "_DENSE_STATES", 0)
    sampled = samples.Samples(switching_mdp_of(fork_problem(0)), lambda: 0.0)
    sampled.at(np.full(3, 1 / 3))
    assert not sampled.are_approximated


@pytest.mark.parametrize(("margin", "is_solved"), [(1.0, False), (0.0, True)])
def test_a_nearby_mixture_is_solved_only_if_it_is_near_the_target(margin, is_solved):
    switching = switching_mdp_of(mixopt.instances.four_queue_rules(capacity=4))
    solved = np.full(3, 1 / 3)
    nearby = np.array([0.334, 0.333, 0.333])
    cost = switching.dynamics.run(switching.mixture_policy(nearby)).cost
    sampled = samples.Samples(switching, lambda: cost - margin)
    sampled.at(solved)
    residuals = nearby @ sampled.at(nearby).residuals.by_policy
    assert (np.ptp(residuals) < 1e-6) == is_solved
    assert residuals.min() - 1e-9 <= cost <= residuals.max() + 1e-9
