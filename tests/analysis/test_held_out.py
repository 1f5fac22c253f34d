"""Solving and comparing on models that were estimated from data."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import mixopt
from benchmarks.estimated_models import no_gain, trial, wear

pytestmark = pytest.mark.filterwarnings("ignore:The log does not show where")


def bandit(costs_by_action, **options):
    """One state, whose actions had these costs. Each action is a base policy."""
    rows = [(0, action, 0, cost) for action, costs in costs_by_action.items() for cost in costs]
    log = pd.DataFrame(rows, columns=["state", "action", "next_state", "cost"])
    mdp = mixopt.MDP.from_log(log, discount=None, **options)
    return mixopt.MixtureProblem(mdp, {action: {0: action} for action in costs_by_action})


def noisy(mean, count, seed):
    return np.random.default_rng(seed).normal(mean, 1, count)


@pytest.fixture(scope="module")
def clear_gain():
    problem = bandit({"old": noisy(5, 2000, 0), "new": noisy(4, 2000, 1)})
    return problem, mixopt.compare(problem, classes=["switching", "any"], baseline="old")


def test_the_interval_is_that_of_two_means_from_three_quarters_of_the_data(clear_gain):
    gain = clear_gain[1].held_out["any"]
    assert gain.low < 1 < gain.high
    # The new action's δ has the mean −1, which the random dealing turns into variance.
    assert gain.high - gain.mean == pytest.approx(1.96 * np.sqrt(3 / 1500), rel=0.1)


def test_a_clear_gain_is_recommended(clear_gain):
    _, table = clear_gain
    assert table[table.recommended].act(0) == {"new": 1.0}
    assert table["base"].act(0) == {"old": 1.0}


def test_the_table_the_data_and_the_page_show_both_gains(clear_gain):
    problem, table = clear_gain
    assert "claimed gain" in str(table) and "recommended" in str(table)
    data = json.loads(json.dumps(table.to_dict()))
    assert data["classes"]["any"]["held_out_low"] == table.held_out["any"].low
    assert table.to_frame().loc["any", "uncovered"] == 0
    assert "held-out gain" in mixopt.report.comparison_page(problem, table).html()


def test_the_luckiest_of_many_equal_actions_is_not_recommended():
    problem = bandit({f"action {number}": noisy(0, 40, number) for number in range(40)})
    table = mixopt.compare(problem, classes=["any"], baseline="action 0")
    assert table.gain("any") > 0.2
    assert table.held_out["any"].low < 0
    assert table.recommended == "base" and "stay with action 0" in str(table)


@pytest.mark.parametrize(("min_count", "action"), [(10, "old"), (0, "rare")])
@pytest.mark.parametrize("key", ["switching", "any"])
def test_an_action_with_few_tries_is_taken_only_on_request(min_count, action, key):
    problem = bandit({"old": noisy(5, 100, 0), "rare": [0.0, 1.0]}, min_count=min_count)
    table = mixopt.compare(problem, classes=[key], baseline="old")
    assert table[key].act(0) == {action: 1.0}


def test_steps_on_actions_with_few_tries_are_reported():
    problem = bandit({"old": noisy(5, 100, 0), "rare": [0.0, 1.0]})
    assert mixopt.compare(problem, classes=["mixture"], baseline="old").uncovered["mixture"] == 1


@pytest.mark.parametrize(
    "solver",
    [mixopt.solve_unrestricted, mixopt.solve_switching, mixopt.solve_primal, mixopt.solve_dual],
)
def test_every_other_result_says_that_it_speaks_of_the_estimate(solver, clear_gain):
    assert "speak of that estimate" in " ".join(solver(clear_gain[0]).notes)


def test_a_baseline_needs_data():
    with pytest.raises(mixopt.InputError, match="estimated from data"):
        mixopt.compare(mixopt.instances.single_queue(), baseline=0)


def test_a_loop_seen_once_is_no_trap():
    counts = "state,action,next_state,count,cost,terminated\na,go,a,50,1,1\na,wait,a,1,1,0\n"
    mdp = mixopt.read_mdp(io.StringIO(counts), discount=1)
    assert np.isfinite(mixopt.evaluate(mdp, lambda state: "wait").cost)


def test_where_nothing_can_be_gained_little_is_claimed():
    outcomes = [trial(no_gain, 3000, seed, ["any"]) for seed in range(20)]
    assert np.mean([outcome.plain for outcome in outcomes]) < 0
    assert sum(outcome.recommended != 0 or any(outcome.misses) for outcome in outcomes) <= 2


def test_with_ample_data_the_worn_machine_is_improved():
    assert sum(trial(wear, 2000, seed, ["any"]).recommended > 0 for seed in range(6)) >= 3


def test_an_action_that_escaped_the_disasters_of_its_like_is_not_recommended():
    costs = {"safe": [1.0] * 300, "lucky": [0.5] * 300, "unlucky": [0.5] * 297 + [200.0] * 3}
    assert mixopt.compare(bandit(costs), classes=["any"], baseline="safe").recommended == "base"


@pytest.mark.parametrize("seed", range(4))
def test_two_steps_are_too_few_to_recommend_anything(seed):
    problem = bandit({"old": [2.0], "new": [1.0]})
    assert mixopt.compare(problem, classes=["any"], baseline="old", seed=seed).recommended == "base"
