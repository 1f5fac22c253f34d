"""Models that are estimated from a log or a table of counts."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import mixopt
from tests.support import seeds

COUNTS = """state,action,next_state,count,cost
a,go,b,30,1
a,go,a,10,2
a,wait,a,2,0.5
b,go,a,20,3
"""


def from_text(text, **options):
    return mixopt.MDP.from_log(io.StringIO(text), **{"discount": 0.9, "prior": 0} | options)


def rows_of(mdp):
    return mdp.transitions.toarray().reshape(*mdp.shape, -1)


def assert_same_model(first, second):
    assert (first.states, first.actions) == (second.states, second.actions)
    assert rows_of(first) == pytest.approx(rows_of(second))
    assert first.cost == pytest.approx(second.cost)
    assert np.array_equal(first.counts, second.counts)


@given(seeds)
def test_the_estimate_follows_its_formula(seed):
    rng = np.random.default_rng(seed)
    states, actions, targets = rng.integers([4, 3, 4], size=(30, 3)).T
    states[:4] = range(4)
    costs = rng.integers(1, 4, 30)
    log = pd.DataFrame({"state": states, "action": actions, "next_state": targets, "cost": costs})
    mdp = mixopt.MDP.from_log(log, discount=None, actions=range(3), prior=2)

    seen = np.zeros((4, 3, 5))  # the next states, and then the sum of the costs
    np.add.at(seen, (states, actions, targets), 1)
    np.add.at(seen, (states, actions, 4), costs)
    tries = seen[:, :, :4].sum(axis=2, keepdims=True)
    pooled = seen.sum(axis=1, keepdims=True) / tries.sum(axis=1, keepdims=True)
    expected = (seen + 2 * pooled) / (tries + 2)
    assert rows_of(mdp) == pytest.approx(expected[:, :, :4])
    assert mdp.cost == pytest.approx(expected[:, :, 4])
    assert np.array_equal(mdp.counts, tries[:, :, 0])


EPISODES = "episode,step,state,action,cost,terminated\n1,0,a,go,1,0\n1,1,b,go,2,1\n2,0,b,go,4,1\n"


@pytest.mark.parametrize(("discount", "cost"), [(1, 3.5), (0.5, 1.375), (None, 7 / 3)])
def test_a_terminated_episode_ends_or_is_followed_by_the_next(discount, cost):
    mdp = from_text(EPISODES, discount=discount)
    assert mixopt.evaluate(mdp, *mdp.logged_policies.values()).cost == pytest.approx(cost)


def test_no_transition_is_counted_across_episodes():
    log = "episode,step,state,action,cost\n1,0,a,go,1\n1,1,a,go,1\n2,0,b,go,1\n2,1,b,go,1\n"
    with pytest.warns(mixopt.MixoptWarning, match="count as cut short"):
        assert rows_of(from_text(log))[:, 0].tolist() == [[1, 0], [0, 1]]


def test_rows_in_any_order_give_the_same_model():
    heading, *rows = EPISODES.splitlines()
    reversed_log = "\n".join([heading, *rows[::-1]])
    assert_same_model(from_text(reversed_log, states=["a", "b"]), from_text(EPISODES))


def test_a_state_that_is_never_left_gets_a_note():
    with pytest.warns(mixopt.MixoptWarning, match=r"never leave 1 of their states \('c'\)"):
        from_text("state,action,next_state,cost\na,go,c,1\n", discount=None)


def test_each_logged_policy_keeps_its_own_frequencies():
    log = "policy,state,action,next_state,cost\nold,a,go,a,1\nold,a,wait,a,1\nnew,a,wait,a,1\n"
    policies = from_text(log, discount=None).logged_policies
    tables = {name: policy.tolist() for name, policy in policies.items()}
    assert tables == {"old": [[0.5, 0.5]], "new": [[0, 1]]}


def test_policies_that_fare_differently_after_the_same_step_are_noticed():
    rows = [("old", 0, 0, 0, 1.0), ("new", 0, 0, 1, 1.0), ("new", 1, 0, 0, 1.0)] * 500
    log = pd.DataFrame(rows, columns=["policy", "state", "action", "next_state", "cost"])
    with pytest.warns(mixopt.MixoptWarning, match="not Markov"):
        mixopt.MDP.from_log(log, discount=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": ["a"]}, "line 3.*'b' is not among"),
        ({"prior": -1}, "prior must be"),
        ({"min_count": 0.5}, "min_count"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mixopt.InputError, match=message):
        from_text(EPISODES, **options)


def test_counts_give_the_model_of_the_log_that_they_count():
    table = pd.read_csv(io.StringIO(COUNTS))
    log = table.loc[table.index.repeat(table.pop("count"))]
    from_counts = mixopt.read_mdp(io.StringIO(COUNTS), discount=None)
    assert_same_model(from_counts, mixopt.MDP.from_log(log, discount=None))


@pytest.mark.parametrize("count", ["-1", "2.5", "1e20"])
def test_a_count_that_is_none_is_refused(count):
    with pytest.raises(mixopt.InputError, match=r"line 2.*not a whole number"):
        mixopt.read_mdp(io.StringIO(COUNTS.replace("30", count)), discount=None)


@pytest.mark.parametrize("discount", [1, None])
def test_an_estimated_model_is_written_as_its_counts(discount, tmp_path):
    mdp = from_text(EPISODES, discount=discount, prior=1, actions=["go", "unused"])
    mixopt.write_mdp(tmp_path / "counts.csv", mdp)
    assert_same_model(mixopt.read_mdp(tmp_path / "counts.csv", discount=discount), mdp)


def counted_problem():
    mdp = mixopt.read_mdp(io.StringIO(COUNTS), discount=0.9, min_count=5)
    return mixopt.MixtureProblem(mdp, mdp.logged_policies)


@pytest.mark.parametrize("pinned", [False, True])
def test_a_saved_problem_keeps_its_data(pinned, tmp_path):
    problem = counted_problem()
    path = Path(__file__).parent / "counts-v2.npz" if pinned else tmp_path / "problem.npz"
    if not pinned:
        mixopt.save_problem(path, problem)
    loaded = mixopt.load_problem(path)
    assert_same_model(loaded.mdp, problem.mdp)
    assert list(loaded.mdp.logged_policies) == ["logged"]
    held_out = [mixopt.compare(each, classes=["any"]).held_out for each in (loaded, problem)]
    assert held_out[0]["any"] == pytest.approx(held_out[1]["any"])


def test_rows_out_of_time_order_do_not_tell_where_episodes_start():
    log = "state,action,cost,next_state,terminated\n" + "a,go,1,b,0\n" * 9 + "b,go,3,b,1\n" * 9
    with pytest.warns(mixopt.MixoptWarning, match="does not show where episodes start"):
        assert from_text(log, discount=1).initial.tolist() == [0.5, 0.5, 0]
    with pytest.raises(mixopt.InputError, match=r"line 2.*not in time order"):
        from_text(log, discount=None)


def test_writing_counts_says_that_the_prior_is_lost(tmp_path):
    with pytest.warns(mixopt.MixoptWarning, match="prior=50"):
        mixopt.write_mdp(tmp_path / "counts.csv", from_text(EPISODES, prior=50))
