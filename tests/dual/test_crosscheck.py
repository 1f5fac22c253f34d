import numpy as np
import pytest

import mixopt

OPTIONS = {"penalty": 10, "radius": 3}


@pytest.fixture(scope="module")
def problem():
    return mixopt.instances.four_queue(4)


def test_passes_within_theorys_bound(problem):
    check = mixopt.cross_check(problem, schedule="paper", tolerance=0.05, **OPTIONS)
    assert check.passed and check.gaps.shape == (5, 9)
    assert (check.gaps.mean(axis=0) < check.bounds).all()
    assert -1.1 < check.rate < -0.3
    alone = mixopt.solve_subgradient(problem, steps=10**6, seed=3, schedule="paper", **OPTIONS)
    assert check.thetas[3, -1].tolist() == alone.theta.tolist()


def test_short_run_fails_and_says_how_many_steps_it_needs(problem):
    check = mixopt.cross_check(problem, steps=10, **OPTIONS)
    assert (check.passed, check.verdict) == (False, "not_converged")
    assert f"about {check.steps_needed:,} steps needed" in check.message
    assert mixopt.cross_check(problem, steps=check.steps_needed, **OPTIONS).passed


def test_biased_solver_fails(problem):
    def biased(problem, *, penalty, **options):
        return mixopt.solve_subgradient(problem, penalty=penalty / 10, **options)

    check = mixopt.cross_check(problem, solver=biased, steps=10**5, seeds=2, **OPTIONS)
    assert (check.verdict, check.steps_needed) == ("not_converged", None)
    assert "bias" in check.message
    assert mixopt.cross_check(
        problem, solver=mixopt.solve_subgradient, steps=10**5, seeds=2, **OPTIONS
    ).passed


def test_given_theta(problem):
    def verdict(theta):
        return mixopt.cross_check(problem, penalty=0.1, radius=3, theta=theta)

    best = mixopt.solve_dual(problem, penalty=0.1, radius=3).theta
    assert verdict(best).passed
    assert verdict(np.full(5, 0.2)).verdict == "not_converged"
    assert verdict(np.full(5, 0.3)).verdict == "outside"
    beyond = verdict(2 * best - 0.2)
    assert beyond.verdict == "below_bound" and "one solver is wrong" in beyond.message
    with pytest.raises(mixopt.InputError, match="5 finite numbers"):
        verdict([1, 0])
