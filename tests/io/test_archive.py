"""Saved problems."""

import enum
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import mixopt
from tests.support import machine_problem

VERSION_1 = Path(__file__).with_name("machine-v1.npz")


def test_a_saved_problem_keeps_its_labels_and_occupancies(tmp_path):
    labels = {"states": [(0, ("a", 1)), 2.5], "actions": ["x", 7]}
    mdp = mixopt.MDP([[[0.5, 0.5], [0, 1]]] * 2, [1, 2], discount=None, in_rewards=True, **labels)
    problem = mixopt.MixtureProblem(mdp, {"é": [0, 0], "b": [1, 0]})
    mixopt.save_problem(tmp_path / "saved", problem)
    again = mixopt.load_problem(tmp_path / "saved")
    assert again.occupancies.tolist() == problem.occupancies.tolist()
    assert (again.names, again.mdp.states, again.mdp.actions) == (
        problem.names,
        mdp.states,
        mdp.actions,
    )
    assert again.in_rewards and again.mdp.discount is None


def test_version_1_stays_readable():
    old, fresh = mixopt.load_problem(VERSION_1), machine_problem()
    assert (old.names, old.mdp.states) == (fresh.names, fresh.mdp.states)
    assert mixopt.solve_dual(old).cost == approx(mixopt.solve_dual(fresh).cost)


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("version", lambda _: 99, "version 99.*upgrade"),
        ("occupancies", lambda old: old[:, ::-1], "does not fit the model"),
        ("transitions_indices", lambda old: old + 9, "Cannot load"),
        ("cost", lambda _: np.array([print], dtype=object), "allow_pickle=False"),
    ],
)
def test_altered_files_are_refused(tmp_path, key, change, message):
    arrays = dict(np.load(VERSION_1))
    np.savez(tmp_path / "bad.npz", **(arrays | {key: change(arrays[key])}))
    with pytest.raises(mixopt.InputError, match=message):
        mixopt.load_problem(tmp_path / "bad.npz")


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(VERSION_1.read_bytes()[:1000])
    with pytest.raises(mixopt.InputError, match="Cannot load"):
        mixopt.load_problem(tmp_path / "cut.npz")


def test_labels_that_lose_their_type_get_a_note(tmp_path):
    mdp = mixopt.MDP([[[1], [1]]], [[0, 1]], discount=0.5, actions=[*enum.Enum("Move", "a b")])
    with pytest.warns(mixopt.MixoptWarning, match="only as text"):
        mixopt.save_problem(tmp_path / "saved.npz", mixopt.MixtureProblem(mdp, [[0]]))
