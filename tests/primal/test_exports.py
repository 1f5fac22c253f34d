"""A `Tree` and its exports, which are tested by running them."""

import ast
import json
import math
import sqlite3

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixopt
from tests.support import ROOT

AWKWARD = ["it's", 'a "b"', "x\ny", "\\", "'); DROP TABLE t; --", '"""', "é θ", "select", "%s {0}"]
NAMES = st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8", exclude_characters="\0"))
NUMBERS = st.integers(-3, 3) | st.sampled_from([0.25, -1.5, 1e-7, 1e18])


def document(root):
    return json.dumps({"format": "mixopt tree", "version": 1, "root": root})


def question(feature, threshold, at_most, above):
    return {"feature": feature, "threshold": threshold, "at_most": at_most, "above": above}


NODES = st.recursive(
    st.builds(lambda name: {"policy": name}, NAMES),
    lambda nodes: st.builds(question, st.sampled_from(AWKWARD), NUMBERS, nodes, nodes),
    max_leaves=8,
)
STUMP = question("x", 1, {"policy": "low"}, {"policy": "high"})


def by_python(tree):
    names = {"__builtins__": {"ValueError": ValueError}}
    exec(tree.to_python(), names)
    return names["choose"]


def by_sql(tree):
    def choose(features):
        columns = ", ".join('? AS "{}"'.format(name.replace('"', '""')) for name in features)
        query = f"SELECT {tree.to_sql()} FROM (SELECT {columns})"
        database = sqlite3.connect(":memory:")
        [(name,)] = database.execute(query, list(features.values()))
        database.close()
        return name

    return choose


@given(NODES, st.fixed_dictionaries(dict.fromkeys(AWKWARD, NUMBERS)))
def test_every_export_follows_the_questions_whatever_the_names(root, features):
    tree = mixopt.Tree.from_json(document(root))
    node = root
    while "policy" not in node:
        node = node["at_most" if features[node["feature"]] <= node["threshold"] else "above"]
    again = mixopt.Tree.from_json(tree.to_json())
    for choose in (tree.choose, again.choose, by_python(tree), by_sql(tree)):
        assert choose(features) == node["policy"]
    assert [type(statement) for statement in ast.parse(tree.to_python()).body] == [ast.FunctionDef]


@pytest.mark.parametrize("scale", [1, 0.1, 1 / 3, 1e-30])
def test_the_exports_of_a_solution_make_its_choices(scale):
    problem = mixopt.instances.stock()
    values = scale * np.arange(41)
    solution = mixopt.solve_tree(problem, features={"x": values})
    expected = [problem.names[position] for position in solution.choice]
    assert solution.questions == 2
    for choose in (solution.tree.choose, by_python(solution.tree), by_sql(solution.tree)):
        assert [choose({"x": value}) for value in values.tolist()] == expected


def test_a_long_fraction_may_be_rounded_on_its_way_to_the_tree():
    problem = mixopt.instances.stock()
    solution = mixopt.solve_tree(problem, features={"x": np.arange(41) / 1.5}, depth=1)
    assert solution.tree.choose({"x": 0.666667}) == problem.names[solution.choice[1]]


def test_a_missing_value_takes_neither_branch():
    tree = mixopt.Tree.from_json(document(STUMP))
    for features in ({}, {"x": None}, {"x": math.nan}, {"x": "1"}, [1]):
        with pytest.raises(mixopt.InputError, match="'x'"):
            tree.choose(features)
    with pytest.raises(ValueError, match="NaN"):
        by_python(tree)({"x": math.nan})
    assert by_sql(tree)({"x": None}) is None


def test_features_that_sql_would_confuse_are_refused():
    tree = mixopt.Tree.from_json(document(question("X", 0, STUMP, {"policy": "other"})))
    with pytest.raises(mixopt.InputError, match="'X' and 'x'"):
        tree.to_sql()


def test_the_first_version_of_the_format_is_read():
    tree = mixopt.Tree.from_json((ROOT / "tests/io/tree-v1.json").read_bytes())
    assert [tree.choose({"stock": level}) for level in (1, 2)] == ["(1, 17)", "(5, 30)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rule.json", "not a tree in JSON"),
        ("[" * 10**5, "not a tree in JSON"),
        ("{}", "lacks"),
        (document(STUMP).replace('"version": 1', '"version": 2'), "version 2.*Upgrade"),
        (document(STUMP | {"above": {}}), r"root\.above needs"),
        (document(STUMP | {"threshold": "1) or (1"}), "finite number"),
        (document(STUMP | {"threshold": math.nan}), "finite number"),
        (document(STUMP).replace('"threshold"', '"threshold": 2, "threshold"'), "repeated"),
    ],
    ids=range(8),
)
def test_a_bad_document_is_refused(text, message):
    with pytest.raises(mixopt.InputError, match=message):
        mixopt.Tree.from_json(text)


@pytest.fixture(scope="module")
def solved():
    problem = mixopt.instances.stock()
    return problem, mixopt.solve_tree(problem)


@pytest.mark.parametrize(("suffix", "export"), [("py", "python"), ("sql", "sql"), ("json", "json")])
def test_the_name_of_a_file_chooses_the_export(solved, tmp_path, suffix, export):
    problem, solution = solved
    mixopt.write_policies(tmp_path / f"rule.{suffix}", problem, solution)
    expected = getattr(solution.tree, f"to_{export}")()
    assert (tmp_path / f"rule.{suffix}").read_text().strip() == expected.strip()


def test_only_a_tree_is_written_as_code(solved, tmp_path):
    problem, _ = solved
    with pytest.raises(mixopt.InputError, match="only a tree"):
        mixopt.write_policies(tmp_path / "rule.py", problem, mixopt.solve_switching(problem))
    assert not list(tmp_path.iterdir())


def test_the_readers_of_tables_point_to_from_json(solved, tmp_path):
    problem, solution = solved
    mixopt.write_policies(tmp_path / "rule.json", problem, solution)
    with pytest.raises(mixopt.InputError, match="from_json"):
        mixopt.load_policy(tmp_path / "rule.json")
    with pytest.raises(mixopt.InputError, match="from_json"):
        mixopt.read_policies(tmp_path / "rule.json", problem.mdp)
