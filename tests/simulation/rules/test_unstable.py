"""Base policies that are unstable alone, and the lost-sales instance."""

import math

import numpy as np
import pytest
from pytest import approx

import mixopt


class Queue:
    restartable = True

    def reset(self, rng):
        return 0

    def step(self, jobs, speed, rng):
        draw = rng.random()
        change = 1 if draw < 0.3 else -(draw < 0.3 + speed)
        return max(jobs + change, 0), jobs + 20 * speed**2


RULES = {
    "idle": lambda _: {0.1: 1.0},
    "fast": lambda _: {0.7: 1.0},
    "mixed": lambda _: {0.1: 0.1, 0.7: 0.9},
}


@pytest.fixture(scope="module")
def problem():
    with pytest.warns(mixopt.MixoptWarning, match="'idle' the cost keeps growing.*infinite"):
        return mixopt.estimate(Queue(), RULES, discount=None, steps=20_000)


def test_an_unstable_policy_keeps_its_place_at_an_infinite_cost(problem):
    assert problem.names == ("idle", "fast", "mixed")
    assert problem.base_costs[0] == math.inf and problem.baseline == 2


def test_an_unstable_policy_may_be_a_leaf(problem):
    solution = mixopt.solve_tree(problem, depth=1, steps=60_000)
    assert solution.tree.choose({"state": 0}) == "idle"
    assert solution.evidence.verdict == "improved"
    assert "idle        inf" in str(solution)
    mixopt.report.plot_costs(solution)


@pytest.mark.parametrize(
    "solver",
    [
        mixopt.solve,
        lambda problem: mixopt.solve_dual(problem, penalty=10, radius=3),
        lambda problem: mixopt.solve_subgradient(problem, penalty=10, radius=3, steps=1000),
        lambda problem: problem.smoothed(5).solution(theta=[0, 0.5, 0.5]),
    ],
)
def test_the_dual_policies_are_made_from_the_others(problem, solver):
    solution = solver(problem)
    assert solution.theta[0] == 0 and solution.theta.sum() == approx(1)
    assert list(solution.base_costs) == list(RULES) and solution.cost < 12


def test_a_theta_that_needs_its_occupancy_is_refused(problem):
    with pytest.raises(mixopt.InputError, match="'idle' is unstable"):
        problem.dual_policy([0.5, 0.5, 0])


def test_a_mixture_may_use_it(problem):
    assert problem.solution(weights=[0.2, 0.8, 0]).cost < 12


def test_a_stable_policy_with_too_many_states_is_not_called_unstable():
    with pytest.raises(mixopt.UnstableError, match="'mixed' visited more than 4 states"):
        mixopt.estimate(
            Queue(), {"mixed": RULES["mixed"]}, discount=None, steps=20_000, max_states=4
        )


def test_the_lost_sales_simulator_samples_the_model():
    model = mixopt.instances.lost_sales(2)
    simulator, rules = mixopt.instances.lost_sales_simulator(2)
    problem = mixopt.estimate(simulator, [rules["up to 16"]], discount=None, steps=50_000)
    [interval] = problem.base_intervals.values()
    assert interval.low < model.base_costs[0] < interval.high
    assert list(problem.features) == list(model.features) == ["stock", "due 1", "position"]


def test_the_lost_sales_model_has_its_published_optimum():
    # Zipkin (2008) gives 4.04 and 4.40 for the lead times 1 and 2.
    costs = [mixopt.solve_unrestricted(mixopt.instances.lost_sales(days)).cost for days in (1, 2)]
    assert np.round(costs, 2).tolist() == [4.04, 4.40]
