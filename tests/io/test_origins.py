"""Frames, open files, sheets, other headings and wide tables give what the plain file does."""

import gzip
import io
from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import mixopt
from mixopt import InputError
from tests.support import MACHINE, POLICIES, machine_problem

HEADINGS = {"state": "From", "next_state": "to", "cost": "action cost", "action": "state"}


@pytest.fixture(scope="module")
def problem():
    return machine_problem()


def same_model(mdp, other):
    return (mdp.states, mdp.actions) == (other.states, other.actions) and all(
        np.array_equal(a, b)
        for a, b in [
            (mdp.cost, other.cost),
            (mdp.transitions.toarray(), other.transitions.toarray()),
        ]
    )


@pytest.mark.parametrize(
    "source",
    [
        lambda: pd.read_csv(MACHINE),
        lambda: pd.read_csv(MACHINE).set_index(["state", "action"]),
        lambda: pd.read_csv(MACHINE).set_index("state", drop=False).convert_dtypes(),
        lambda: pl.read_csv(MACHINE),
        lambda: io.StringIO(MACHINE.read_text()),
        lambda: io.BytesIO(gzip.compress(MACHINE.read_bytes())),
    ],
)
def test_frames_and_open_files_give_the_same_model(problem, source):
    assert same_model(mixopt.read_mdp(source(), discount=0.9), problem.mdp)


def test_columns_may_have_the_users_headings(problem):
    frame = pd.read_csv(MACHINE).rename(columns=HEADINGS)
    assert same_model(mixopt.read_mdp(frame, discount=0.9, columns=HEADINGS), problem.mdp)
    for columns, message in [
        (None, "columns="),
        ({"From": "state"}, "name first"),
        (HEADINGS | {"terminated": "over"}, "no heading 'over'"),
    ]:
        with pytest.raises(InputError, match=message):
            mixopt.read_mdp(frame, discount=0.9, columns=columns)


def test_an_error_names_a_frames_row():
    frame = pd.read_csv(MACHINE)
    frame.loc[3, "cost"] = np.nan
    with pytest.raises(InputError, match="row 3, counting from 0: the cost is empty"):
        mixopt.read_mdp(frame, discount=0.9)


def test_one_workbook_holds_the_model_and_the_policies(problem, tmp_path):
    def write(sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name, index=False)
        return tmp_path / "book.xlsx"

    sheets = {"notes": pd.DataFrame({"by": ["Ann"]}), "model": pd.read_csv(MACHINE)}
    wide = pd.DataFrame({"state": ["frail", "worn", "new"], "thrifty": "run"})
    for policies in (pd.read_csv(POLICIES), wide):
        path = write(sheets | {"rules": policies})
        assert same_model(mixopt.read_mdp(path, discount=0.9), problem.mdp)
        assert "thrifty" in mixopt.read_policies(path, problem.mdp)
    path = write(sheets | {"dear": sheets["model"].assign(cost=7)})
    assert mixopt.read_mdp(path, discount=0.9, sheet="dear").cost.max() == 7
    for sheet, message in [(None, "several sheets"), ("Dear", "no sheet 'Dear'")]:
        with pytest.raises(InputError, match=message):
            mixopt.read_mdp(path, discount=0.9, sheet=sheet)


def test_a_wide_table_holds_probabilities_or_actions(problem):
    mdp, best = problem.mdp, mixopt.solve_primal(problem)
    frame = best.to_frame().iloc[::-1, ::-1]
    unnamed = frame.rename_axis(None).replace(0, np.nan)
    for source in (
        frame,
        unnamed,
        io.StringIO(unnamed.to_csv()),
        pl.read_csv(frame.to_csv().encode()),
    ):
        assert mixopt.read_policies(source, mdp)["policy"] == approx(best.policy)
    text = "condition;a;b\nworn;run;service\nnew;run;run\nfrail;service;service\nbroken;;\n"
    policies = mixopt.read_policies(io.StringIO(text), mdp)
    chosen = {
        name: [mdp.actions[action] for action in policy.argmax(axis=1)]
        for name, policy in policies.items()
    }
    assert chosen["a"] == ["run", "run", "service", "replace"] and chosen["b"][1] == "service"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state,run,servise\nnew,1,0\n", "'servise' is no action"),
        ("state,mine\nnew,run\nworn,walk\n", "line 3: the model has no action 'walk'"),
        ("state,run,service\nnew,1,0\nworn,1,1\n", "line 3: .* sum to 2"),
        ("new,run\nworn,run\nfrail,run\n", "no header row"),
        ("state,move,probability\nnew,run,1\n", "lacks the column action"),
    ],
)
def test_a_bad_wide_table_is_refused_with_its_cause(problem, text, message):
    with pytest.raises(InputError, match=message):
        mixopt.read_policies(io.StringIO(text), problem.mdp)


def test_a_log_may_be_a_frame():
    frame = pd.DataFrame({"t": range(4), "where": [*"abab"], "action": 0, "cost": [1, 3, 1, 3]})
    logged = mixopt.read_log(frame, discount=None, columns={"state": "where"})
    assert logged.states == ["a", "b"] and logged.base_costs == approx([2])


def test_a_log_of_tuples_answers_for_tuples():
    rows = [
        (name, step, (step % 2, 0), "fix" if name == "b" and step % 2 else "run", cost)
        for name, cost in (("a", 2), ("b", 1))
        for step in range(8)
    ]
    frame = pd.DataFrame(rows, columns=["policy", "step", "state", "action", "cost"])
    for rule in (
        None,
        lambda state: "fix" if state[0] == 1 else "run",
        lambda state: "fix" if state == "(1, 0)" else "run",
        {(0, 0): "run", (1, 0): "fix"},
    ):
        solution = mixopt.solve_dual(mixopt.read_log(frame, discount=None, policies={"b": rule}))
        assert solution.act((1, 0)) == solution.act("(1, 0)") == {"fix": 1.0}
    with pytest.warns(mixopt.MixoptWarning, match="contradicts its log"):
        mixopt.read_log(frame, discount=None, policies={"b": lambda _: "fix"})


def test_a_state_may_have_a_column_for_each_field():
    problem = mixopt.instances.four_queue_rules(1)
    best = mixopt.solve_switching(problem)
    frame = best.to_frame().iloc[::-1]
    for source in (frame, frame.reset_index(), io.StringIO(frame.to_csv())):
        assert mixopt.read_policies(source, problem.mdp)["policy"] == approx(best.policy)


@pytest.mark.parametrize(("yes", "no"), [("true", "false"), ("TRUE", "FALSE"), ("True", "False")])
@pytest.mark.parametrize("has_fields", [True, False])
def test_truth_values_may_be_spelt_as_other_programs_do(yes, no, has_fields):
    state = namedtuple("State", "hot load")
    states = [state(True, 1), state(False, 1)] if has_fields else [True, False]
    mdp = mixopt.MDP(
        np.full((2, 2, 2), 0.5), [0, 1], discount=0.9, states=states, actions=["a", "b"]
    )
    text = f"state,rule\n{no},a\n{yes},b\n"
    if has_fields:
        text = f"hot,load,rule\n{no},1,a\n{yes},1,b\n"
    assert mixopt.read_policies(io.StringIO(text), mdp)["rule"].tolist() == [[0, 1], [1, 0]]


def test_a_wide_table_may_have_a_title_and_capitals(problem):
    text = "Plan,,\n,,\nState,Run,Service\nnew,1,\nworn,,1\nfrail,0.5,0.5\n"
    policy = mixopt.read_policies(io.StringIO(text), problem.mdp)["policy"]
    assert policy[:, 0].tolist() == [1, 0, 0.5, 0]


def test_the_first_heading_of_a_wide_table_may_contain_the_word_state(problem):
    text = "state of wear,mine\nnew,run\nworn,service\nfrail,run\n"
    policy = mixopt.read_policies(io.StringIO(text), problem.mdp)["mine"]
    assert policy.argmax(axis=1).tolist() == [0, 1, 0, 2]


def test_polars_is_not_read_by_position_in_silence():
    mdp = mixopt.MDP(
        np.full((2, 3, 2), 0.5), [[1, 2, 3], [10, 20, 30]], discount=None, actions=[1, 2, 3]
    )
    with pytest.warns(mixopt.MixoptWarning, match="taken as positions"):
        assert mixopt.evaluate(mdp, pl.Series([1, 2])).cost == 16
    for library in (pl, pd):
        assert mixopt.evaluate(mdp, library.DataFrame({"state": [1, 0], "a": [1, 2]})).cost == 6
