"""`solve_dual_global`, and what `compare`, `diagnose` and the plots make of it."""

import json
import pickle

import numpy as np
import pytest

import mixopt
from mixopt._clock import limited_to
from mixopt.analysis.dual_global import prove_best_theta
from mixopt.analysis.trial_log import TrialLog
from mixopt.dual.true_cost import search
from tests.episodes import episodic, total
from tests.stress import small
from tests.stress.tally import Tally
from tests.stress.true_cost import cheapest_samples, rough_costs, sampled_thetas
from tests.support import random_problem


@pytest.fixture(scope="module")
def queue():
    return mixopt.instances.single_queue()


@pytest.fixture(scope="module")
def best_of_queue(queue):
    return mixopt.solve_dual_global(queue, radius=3)


def without_heuristics(problem, radius=100, **options):
    """Branch and bound from the best base policy, so that a bound too high would end it early."""
    log = TrialLog(problem, ())
    with log.searching(), limited_to(30):
        return prove_best_theta(problem, log.best_solution(), radius, **options)


def least_sampled_cost(problem, solution):
    thetas = sampled_thetas(np.random.default_rng(0), solution.theta, solution.radius)
    return rough_costs(problem, thetas).min()


@pytest.mark.parametrize(
    ("radius", "least"), [(3, 692.187711), (15, 446.813703), (100, 427.178821)]
)
def test_the_single_queue(queue, radius, least):
    best = mixopt.solve_dual_global(queue, radius=radius)
    assert best.status == "optimal"
    assert best.cost == pytest.approx(least, abs=1e-6)
    assert least * (1 - 1e-3) <= best.lower_bound <= least


@pytest.mark.parametrize("discount", [0.9, None])
@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("count", [2, 3])
def test_no_sample_beats_the_bound(discount, deterministic, count):
    problem = random_problem(count, discount, count=count, deterministic=deterministic)
    best = without_heuristics(problem)
    assert best.status == "optimal" and best.gap <= 1e-3
    assert best.lower_bound <= least_sampled_cost(problem, best)


@pytest.mark.parametrize("seed", range(2))
def test_the_first_order_bound_alone_agrees(seed, monkeypatch):
    problem = random_problem(seed, None, count=2, deterministic=bool(seed))
    second_order = without_heuristics(problem)
    monkeypatch.setattr(search, "_MOST_DENSE_STATES", 0)
    first_order = without_heuristics(problem)
    assert first_order.status == "optimal"
    assert first_order.lower_bound <= second_order.cost <= first_order.cost * 1.002


@pytest.mark.filterwarnings("ignore::mixopt.MixoptWarning")
@pytest.mark.parametrize("kind", ["costs", "free loops", "rewards", "mixed", "leaky"])
def test_total_cost(kind):
    rng = np.random.default_rng(1)
    problem = mixopt.MixtureProblem(episodic(4, kind), rng.dirichlet(np.ones(2), (2, 7)))
    best = without_heuristics(problem)
    costs = [total(problem.mdp, policy) for policy in cheapest_samples(rng, problem, best)]
    assert best.status == "optimal"
    assert best.lower_bound <= min(costs)


def test_the_fallback_may_take_an_action_that_no_base_policy_does():
    """Both rules take action 0 in state 1. Where ξ is negative there, π_θ finds the cheap one."""
    transitions = np.eye(2)[[[0, 1], [0, 0]]]
    mdp = mixopt.MDP(transitions, [[1, 1], [1, -9]], discount=0.9)
    best = mixopt.solve_dual_global(mixopt.MixtureProblem(mdp, [[0, 0], [1, 0]]))
    assert best.status == "optimal"
    assert best.lower_bound <= best.cost < 1
    assert best.policy[1].tolist() == [0.5, 0.5]


def test_the_result_is_the_policy_of_its_theta(queue, best_of_queue):
    best = best_of_queue
    assert np.array_equal(best.policy, queue.dual_policy(best.theta))
    assert best.cost == pytest.approx(mixopt.evaluate(queue.mdp, best.policy).cost, abs=1e-9)
    assert np.linalg.norm(best.theta) <= 3 + 1e-9
    assert "no dual policy within the radius beats" in str(pickle.loads(pickle.dumps(best)))


@pytest.mark.parametrize("radius", [2**-0.5, 0.8])
def test_a_radius_that_excludes_the_base_policies(queue, radius):
    best = mixopt.solve_dual_global(queue, radius=radius)
    assert best.status == "optimal"
    assert best.lower_bound > queue.base_costs.min()
    assert np.linalg.norm(best.theta) <= radius + 1e-9


def test_an_infinite_radius(queue):
    best = mixopt.solve_dual_global(queue, radius=np.inf)
    assert best.status == "optimal" and best.cost < 427.178821


def test_a_base_policy_that_never_ends_is_left_out():
    transitions = np.eye(2)[[[0, 1, 1], [1, 1, 1]]]
    mdp = mixopt.MDP(transitions, [[1, 2, 3], [0, 0, 0]], discount=1, initial=0)
    problem = mixopt.MixtureProblem(mdp, [[0, 0], [1, 0], [2, 0]])
    with pytest.warns(mixopt.MixoptWarning, match="never"):
        best = mixopt.solve_dual_global(problem)
    assert (best.status, best.cost, best.theta[0]) == ("optimal", 2, 0)


def test_a_search_that_is_cut_short_keeps_a_valid_bound():
    problem = random_problem(0, 0.9, count=5)
    best = mixopt.solve_dual_global(problem, time_limit=0.3)
    assert best.status == "time_limit"
    assert 0 < best.lower_bound <= least_sampled_cost(problem, best)


def test_many_base_policies_get_only_the_bound_of_all_policies():
    problem = random_problem(0, 0.9, states=30, count=9)
    best = without_heuristics(problem)
    assert best.status == "feasible" and "no proof is tried" in best.notes[0]
    assert best.lower_bound == pytest.approx(mixopt.solve_unrestricted(problem).cost)


@pytest.mark.parametrize("option", [{"radius": 0.5}, {"gap": 0}, {"time_limit": -1}])
def test_bad_options_are_named(queue, option):
    with pytest.raises(mixopt.InputError, match=next(iter(option))):
        mixopt.solve_dual_global(queue, **option)


def test_compare_proves_the_dual_row_and_gives_its_gap(queue):
    table = mixopt.compare(queue, classes=["dual"])
    assert table["dual"].status == "optimal" and table["dual"].sweep
    assert "yes, to 0.1%" in str(table)


def test_diagnose_gives_the_regret(queue):
    theta = mixopt.solve_dual(queue, penalty=100, radius=15).theta
    diagnostics = mixopt.diagnose(queue, theta=theta, radius=15)
    cost = mixopt.evaluate(queue.mdp, queue.dual_policy(theta)).cost
    assert diagnostics.regret == pytest.approx(cost - 446.813703, abs=1e-5)
    assert json.loads(json.dumps(diagnostics.to_dict()))["best"]["status"] == "optimal"
    assert mixopt.diagnose(queue, time_limit=0).regret is None


def test_the_plot_shows_both_costs_on_a_line(queue, best_of_queue):
    figure = mixopt.report.plot_true_cost(queue, best_of_queue, penalty=100, points=5)
    (first, true_cost), (_, surrogate) = (axes.lines[0].get_xydata()[0] for axes in figure.axes)
    theta = np.array([first, 1 - first])
    assert true_cost == pytest.approx(692.187711)
    violation = np.maximum(-queue.occupancies @ theta, 0).sum()
    assert surrogate == pytest.approx(queue.base_costs @ theta + 100 * violation)


def test_the_plot_maps_three_base_policies():
    problem = random_problem(0, 0.9)
    best = without_heuristics(problem, radius=3, gap=0.1)
    true_cost = mixopt.report.plot_true_cost(problem, best, points=30).axes[0]
    assert true_cost.collections
    assert true_cost.lines[-1].get_xydata()[0] == pytest.approx(best.theta[:2])


def test_a_regret_is_not_negative_when_time_runs_out(queue):
    diagnostics = mixopt.diagnose(queue, radius=15, time_limit=1e-6)
    assert diagnostics.regret == 0 and "best π_θ found" in str(diagnostics)


def test_a_theta_beyond_the_radius_has_no_regret(queue):
    assert mixopt.diagnose(queue, theta=[-10, 11], radius=3, time_limit=1e-6).regret is None


def test_a_ball_of_one_point_is_proved_to_a_small_gap():
    problem = mixopt.MixtureProblem(
        mixopt.MDP(np.ones((1, 2, 1)), [[1, 0]], discount=0.9), [[0], [1]]
    )
    assert mixopt.solve_dual_global(problem, radius=0.5**0.5, gap=1e-4).status == "optimal"


@pytest.mark.parametrize("number", [13, 478])
def test_a_prohibitive_cost_of_the_base_policies_does_not_widen_the_gap(number):
    tally = Tally()
    small.check(small.big_m, np.random.default_rng(number), tally, small.TRUE_COST_DRAW)
    assert tally.counts and not tally.faults
