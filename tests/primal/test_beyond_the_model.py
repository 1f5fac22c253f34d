"""Answers in states that a truncated model lacks, and the note on gains at its edge."""

import pickle
import threading
import warnings
from collections import namedtuple

import numpy as np
import pytest
from pytest import approx

import mixopt
from tests.support import machine_problem

Queues = namedtuple("Queues", "fast slow")
RULES = {
    "shorter": lambda queues: "fast" if queues.fast <= queues.slow else "slow",
    "sooner": lambda queues: "fast" if queues.fast + 1 <= 2 * (queues.slow + 1) else "slow",
    "fast": lambda _: {"fast": 1.0},
}
FAR = Queues(100, 70)  # where the first two rules differ


def routing(arrival_rate=1.2, cap=20, rules=RULES):
    """Jobs are sent to one of two queues. One that finds its queue full is lost for free."""

    def events(queues, chosen):
        length = getattr(queues, chosen)
        yield arrival_rate, queues._replace(**{chosen: min(length + 1, cap)})
        yield 1, (max(queues.fast - 1, 0), queues.slow)
        yield 0.5, (queues.fast, max(queues.slow - 1, 0))

    mdp = mixopt.MDP.from_rates(
        events,
        actions=["fast", "slow"],
        initial=Queues(0, 0),
        cost_rate=lambda queues: 1.1 * queues.fast + queues.slow,
        discount_rate=None,
    )
    return mixopt.MixtureProblem(mdp, rules)


def rule_of(tree, **features):
    answer = RULES[tree.choose(features)](FAR)
    return answer if isinstance(answer, dict) else {answer: 1.0}


@pytest.fixture(scope="module")
def problem():
    return routing(arrival_rate=1.0)


@pytest.fixture(scope="module")
def solution(problem):
    return mixopt.solve_tree(problem)


@pytest.mark.parametrize("state", [FAR, tuple(FAR), list(FAR), np.array(FAR)])
def test_a_tree_answers_from_the_label(solution, state):
    assert solution.act(state) == rule_of(solution.tree, **FAR._asdict())


def test_a_tree_can_be_evaluated_on_a_wider_model(solution):
    wider = routing(arrival_rate=1.0, cap=40).mdp
    direct = mixopt.evaluate(
        wider, lambda state: RULES[solution.tree.choose(state._asdict())](state)
    )
    assert mixopt.evaluate(wider, solution).cost == approx(direct.cost)


def test_a_feature_can_be_added_to_those_of_the_labels(problem):
    assert list(problem.features) == ["fast", "slow"]
    features = {**problem.features, "lead": lambda queues: queues.fast - queues.slow}
    solution = mixopt.compare(problem, features=features, classes=["tree"])["tree"]
    assert "lead" in solution.tree.features
    assert solution.act(FAR) == rule_of(solution.tree, **FAR._asdict(), lead=30)


def test_a_mixture_mixes_the_answers(problem):
    mixture = problem.solution(weights=[0.25, 0.5, 0.25])
    assert mixture.act(FAR) == {"slow": 0.25, "fast": 0.75}


@pytest.mark.parametrize("solver", [mixopt.solve_primal, mixopt.solve_local])
def test_the_mixtures_of_solvers_answer_too(problem, solver):
    mixture = solver(problem)
    assert mixture.act(FAR).get("slow", 0) == approx(mixture.weights[0])


def test_regions_answer_by_their_function(problem):
    rule = mixopt.solve_regions(
        problem, lambda queues: min(queues.slow, 1) + (queues.fast > 200), pure=True
    )
    assert rule.act(FAR).get("slow", 0) == rule.weights[1, 0]
    with pytest.raises(mixopt.InputError, match="region 2 is not one of 0, 1"):
        rule.act((300, 1))


def test_what_was_given_as_a_table_is_named(problem):
    lead = [queues.fast - queues.slow for queues in problem.mdp.states]
    with pytest.raises(mixopt.InputError, match=r"no state.*feature 'lead' as a function"):
        mixopt.solve_tree(problem, features={"lead": lead}).act(FAR)
    tabled = mixopt.MixtureProblem(problem.mdp, RULES | {"fast": problem.base_policy("fast")})
    with pytest.raises(mixopt.InputError, match="base policy 'fast' as a function"):
        tabled.solution(weights=[0.5, 0, 0.5]).act(FAR)


def test_switching_does_not_answer(problem):
    with pytest.raises(mixopt.InputError, match="Only trees, regions and mixtures"):
        mixopt.solve_switching(problem).act(FAR)


def test_a_pickle_keeps_the_functions(solution):
    assert pickle.loads(pickle.dumps(solution)).act(FAR) == solution.act(FAR)


def test_a_function_that_cannot_be_pickled_is_lost_alone():
    lock = threading.Lock()
    problem = routing(rules=[lambda _: "fast" if lock else "slow"])
    loaded = pickle.loads(pickle.dumps(problem.solution(weights=[1])))
    assert loaded.act((0, 0)) == {"fast": 1.0}
    with pytest.raises(mixopt.InputError, match="lost in pickling"):
        loaded.act(FAR)


@pytest.mark.parametrize("solver", [mixopt.solve_tree, mixopt.solve_switching])
def test_a_gain_that_comes_from_the_cap_gets_a_note(solver):
    problem = routing(arrival_rate=1.4)
    with pytest.warns(mixopt.MixoptWarning, match="edge of the model.*fast ≥ 17"):
        solution = solver(problem)
    assert "edge of the model" in str(solution)
    assert "edge of the model" in str(mixopt.explain(problem, solution))


def test_the_noted_gain_is_indeed_not_real():
    with pytest.warns(mixopt.MixoptWarning) as caught:
        table = mixopt.compare(routing(arrival_rate=1.4), classes=["tree", "switching"])
    assert len(caught) == 1 and "edge of the model" in repr(table)
    wider = routing(arrival_rate=1.4, cap=60)
    assert mixopt.evaluate(wider.mdp, table["tree"]).cost > wider.base_costs.min()


def test_a_gain_away_from_the_cap_gets_none(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for example in (problem, mixopt.instances.stock()):
            table = mixopt.compare(example, classes=["tree", "switching", "any"])
            assert table.gain("tree") > 0 and "note" not in repr(table)


def test_base_policies_that_are_tables_cannot_answer_outside_the_model():
    with pytest.raises(mixopt.InputError, match="only base policies that are functions"):
        mixopt.solve_primal(machine_problem()).act("scrapped")
