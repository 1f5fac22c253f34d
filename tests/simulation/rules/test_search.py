"""Trees and switching rules from a simulator, costed on the model that it samples."""

import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
from pytest import approx

import mixopt
from mixopt.chains.criterion import criterion_of
from mixopt.simulation.rules.advantages import fit_advantages
from mixopt.simulation.rules.exploring import ExploringRun
from mixopt.simulation.rules.scoring import ScoringRun
from mixopt.simulation.rules.system import System
from tests.simulation.rules.systems import (
    COIN_RULES,
    Coin,
    Counted,
    Forward,
    RareJam,
    Thermostat,
    corridor,
    estimated,
    exact_cost,
    job_queue,
)

pytestmark = pytest.mark.filterwarnings("ignore:The cost of .* is unsure")
MODELS = {
    "average": lambda: job_queue(None),
    "discounted": lambda: job_queue(0.95),
    "total": corridor,
}
STEPS = 90_000  # few enough to run in this process


def system_of(mdp, rules, is_restartable):
    simulator = mixopt.TabularSimulator(mdp, labels=True)
    criterion = criterion_of(mdp.discount)
    policies = list(rules.values())
    return System(simulator, policies, {"x": float}, {}, criterion, True, True, is_restartable)


@pytest.mark.parametrize("criterion", MODELS)
def test_a_scoring_run_estimates_the_cost(criterion):
    mdp, rules = MODELS[criterion]()
    position = int(criterion != "total")
    score = ScoringRun(position, 200_000, (0,)).run(system_of(mdp, rules, False))
    exact = mixopt.MixtureProblem(mdp, rules).base_costs[position]
    assert score.costs.sum() / score.weights.sum() == approx(exact, rel=0.02)


@pytest.mark.parametrize("is_restartable", [True, False])
@pytest.mark.parametrize("criterion", MODELS)
def test_the_fitted_advantages_are_near_those_of_the_model(criterion, is_restartable):
    mdp, rules = MODELS[criterion]()
    system = system_of(mdp, rules, is_restartable)
    position = int(criterion != "total")  # the better one
    runs = [ExploringRun(position, 100_000, (seed,)).run(system) for seed in range(2)]
    fitted = fit_advantages(runs, system.criterion, 2000, np.random.default_rng(0))
    exact = mixopt.evaluate(mdp, list(rules.values())[position]).advantages
    expected = exact[[mdp.states.index(x) for x in fitted.table[:, 0]]]
    tolerance = 0.12 if is_restartable else 0.35  # unpaired samples have far more noise
    assert np.abs(fitted.values - expected).mean() < tolerance * np.abs(expected).mean()


@pytest.mark.parametrize("wrap", [Counted, Forward])
@pytest.mark.parametrize("criterion", MODELS)
def test_the_tree_gets_most_of_the_gain_within_its_steps(criterion, wrap):
    mdp, rules = MODELS[criterion]()
    problem = estimated(mdp, rules, wrap, steps=20_000)
    Forward.steps = 0
    solution = mixopt.solve_tree(problem, steps=STEPS)
    model = mixopt.MixtureProblem(mdp, rules)
    best = mixopt.solve_switching(model).cost
    cost = exact_cost(mdp, solution)
    assert cost - best < 0.25 * (model.base_costs.min() - best)
    assert (solution.status, solution.evidence.verdict) == ("estimated", "improved")
    assert solution.evidence.cost.low < cost < solution.evidence.cost.high
    steps = solution.evidence.steps
    assert Forward.steps - steps["to judge"] <= steps["to search"] <= STEPS


def test_the_policy_and_the_tree_answer_in_any_state():
    mdp, rules = job_queue(None)
    solution = mixopt.solve_tree(
        estimated(mdp, rules), features={"jobs": int}, steps=STEPS, depth=1
    )
    assert solution.policy(10**6) == solution.act(10**6) == {0.65: 1.0}
    assert solution.tree.choose({"jobs": 0}) == "slow"
    assert json.loads(json.dumps(solution.to_dict()))["tree"]["root"]["feature"] == "jobs"


def test_switching_uses_the_numbers_of_the_state_beside_the_features():
    mdp, rules = job_queue(None)
    solution = mixopt.solve_switching(
        estimated(mdp, rules), features={"one": lambda _: 1}, steps=STEPS
    )
    assert exact_cost(mdp, solution) < mixopt.MixtureProblem(mdp, rules).base_costs.min() - 0.5


def test_continuous_states_that_change_in_place_get_a_short_threshold():
    rules = {"cool": lambda _: -1, "warm": lambda _: 1}
    problem = mixopt.estimate(Thermostat(), rules, discount=0.5, steps=4000, features=np.ravel)
    solution = mixopt.solve_tree(problem, depth=1, steps=STEPS)
    root = json.loads(solution.tree.to_json())["root"]
    assert (root["feature"], root["at_most"]) == ("state[1]", {"policy": "warm"})
    assert abs(root["threshold"]) < 0.2 and root["threshold"] == round(root["threshold"], 3)


def test_a_tree_balances_gymnasiums_pole_longer_than_either_push():
    simulator = mixopt.GymnasiumSimulator(gymnasium.make("CartPole-v1"))
    rules = {"left": lambda _: 0, "right": lambda _: 1}
    problem = mixopt.estimate(simulator, rules, discount=0.95, steps=3000)
    solution = mixopt.solve_tree(problem, steps=30_000)
    assert solution.evidence.verdict == "improved"
    assert -solution.discounted_sum > 12  # either push alone gets under 8, and 20 is the most


class HiddenState(Forward):
    restartable = True

    def step(self, state, action, rng):
        return super().step(self._state, action, rng)


class Strict(Forward):
    restartable = True


@pytest.mark.parametrize(("wrap", "fault"), [(HiddenState, "another outcome"), (Strict, "raised")])
def test_a_false_claim_to_be_restartable_is_found(wrap, fault):
    mdp, rules = job_queue(None)
    with pytest.warns(mixopt.MixoptWarning, match=f"claims to be restartable.*{fault}"):
        solution = mixopt.solve_tree(estimated(mdp, rules, wrap), steps=20_000)
    assert solution.rule == mixopt.solve_tree(estimated(mdp, rules, Forward), steps=20_000).rule


def test_a_seed_gives_one_result_on_every_executor():
    simulator, rules = mixopt.instances.lost_sales_simulator(2)
    del rules["always 5"]

    def result(executor):
        problem = mixopt.estimate(simulator, rules, discount=None, steps=2000, executor=executor)
        solution = mixopt.solve_tree(problem, steps=110_000)
        return solution.rule, solution.cost, solution.evidence.steps

    spawning = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, spawning) as processes:
        assert result(threads) == result(processes)


def test_progress_is_counted_in_steps():
    reports = []
    mixopt.solve_tree(estimated(*job_queue(None)), steps=STEPS, progress=reports.append)
    done = [report.done for report in reports if report.total == STEPS]
    assert len(done) > 1 and done == sorted(done) and done[-1] < STEPS


def test_a_time_limit_ends_the_search_with_a_judged_rule():
    solution = mixopt.solve_tree(estimated(*job_queue(None)), steps=STEPS, time_limit=1e-6)
    assert (solution.status, solution.questions) == ("time_limit", 0)
    assert solution.evidence.verdict == "no improvement shown"


def test_compiled_base_policies_can_be_leaves():
    network = mixopt.QueueNetwork([["in", "out"]], [["in", "out"]], 0.1, 0.5)
    rules = [network.policy([0.1]), network.policy([0.9])]
    solution = mixopt.solve_tree(
        mixopt.estimate(network, rules, discount=None, steps=20_000), steps=STEPS
    )
    base = solution.evidence.base_costs["policy 2"]
    assert solution.status == "estimated" and solution.evidence.cost.low < base.high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 100}, "at least 10000"),
        ({"features": {"x": [1, 2]}}, "functions of the state"),
        ({"features": {"x": lambda jobs: 1 / jobs}}, "'x' raised ZeroDivisionError.* in state 0"),
        ({"features": {"x": lambda _: np.nan}}, "'x' is nan"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(mixopt.InputError, match=message):
        mixopt.solve_tree(estimated(*job_queue(None)), **options)


def test_options_for_the_other_kind_of_problem_are_refused():
    with pytest.raises(mixopt.InputError, match="steps does not apply to solve_tree on a model"):
        mixopt.solve_tree(mixopt.instances.stock(), steps=10**5)
    with pytest.raises(mixopt.InputError, match=r"budgets does not apply.*simulator"):
        mixopt.solve_switching(estimated(*job_queue(None)), budgets=[mixopt.Budget(float, 1)])


@pytest.fixture(scope="module")
def table():
    problem = estimated(*job_queue(None), steps=10_000)
    return problem, mixopt.compare(problem, steps=150_000)


def test_compare_has_a_verdict_for_each_class(table):
    problem, table = table
    assert list(table) == ["base", "mixture", "dual", "tree", "switching"]
    assert table.best == "tree" and table.gain("base") == 0
    assert table.to_frame().loc["tree", "gain_low"] > 0
    assert (
        "improved" in repr(table)
        and "improved" in mixopt.report.comparison_page(problem, table).html()
    )


def test_compare_keeps_to_its_steps(table):
    _, table = table
    searched = [
        count
        for solution in table.values()
        for purpose, count in solution.evidence.steps.items()
        if purpose not in ("to estimate", "to judge")
    ]
    assert 100_000 < sum(searched) <= 150_000


def test_compare_widens_the_gains_for_having_several_classes(table):
    problem, table = table
    widened = table["tree"].evidence.improvement
    alone = problem.judge(table["tree"].policy, "alone", {}).evidence.improvement
    assert widened.mean == alone.mean
    assert widened.high - widened.low > 1.15 * (alone.high - alone.low)


def test_where_nothing_can_be_gained_nothing_is_claimed():
    verdicts = []
    for seed in range(12):
        problem = mixopt.estimate(Coin(), COIN_RULES, discount=None, steps=2000, seed=seed)
        verdicts.append(mixopt.solve_tree(problem, steps=10_000).evidence.verdict)
    assert verdicts.count("improved") <= 1


@pytest.mark.filterwarnings("ignore::mixopt.MixoptWarning")
@pytest.mark.parametrize("seed", range(2))
def test_a_tree_does_not_inherit_a_deadlock_that_its_own_runs_never_reach(seed):
    rules = {"care": lambda _: "care", "rush": lambda _: "rush"}
    problem = mixopt.estimate(RareJam(), rules, discount=None, steps=2000, seed=seed)
    features = {"hurried": lambda state: state[0]}  # so no tree can tell a jam from a fresh start
    solution = mixopt.solve_tree(problem, features=features, depth=1, steps=100_000)
    assert solution.policy((0, 1)) == {"care": 1.0}


def test_a_solution_with_lambdas_can_be_pickled():
    problem = estimated(*job_queue(None))
    solution = mixopt.solve_tree(problem, features={"jobs": lambda jobs: jobs}, steps=10_000)
    restored = pickle.loads(pickle.dumps(solution))
    assert [restored.policy(jobs) for jobs in range(13)] == [
        solution.policy(jobs) for jobs in range(13)
    ]
