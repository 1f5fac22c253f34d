"""Writing policies: as a table with a row for each action taken in a state, or as a tree."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mixopt._arrays import Floats
from mixopt.errors import InputError
from mixopt.io.fallbacks import fallback_answers
from mixopt.io.output import Content, format_suffix, open_output, write_table
from mixopt.io.packing import PathLike
from mixopt.io.policy_table import POLICY_COLUMNS
from mixopt.io.tables.labels import label_cells
from mixopt.primal.rules.named_tree import Tree
from mixopt.problems.mdp import MDP, require_mdp
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.policies import decision_vector, is_one_policy
from mixopt.problems.solution import Solution
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.protocol import PolicyFunction, as_distribution

_Rows: TypeAlias = Iterator[tuple[object, ...]]

_COLUMNS_OF_ONE_POLICY = POLICY_COLUMNS[1:]


def write_policies(
    path: PathLike, mdp: MDP | MixtureProblem | EstimatedProblem, policies: Any
) -> None:
    """Write policies as a table that `read_policies` and `load_policy` read, or a tree as code.

    Args:
        path: The file: .csv, .tsv, .xlsx or .parquet for a table; .py, .sql or .json for a tree,
            as `Tree` exports it. .gz, .bz2 or .xz may follow.
        mdp: The model, or a problem. For an estimated one, the states are those that were seen,
            and further rows hold the policy's fallback where a table can.
        policies: One policy or `Solution`, several by name, or a problem for its base policies.
            For a tree, a `TreeSolution` or its `tree`.

    Raises:
        InputError: If the file cannot be written, a policy does not fit the model, or the problem
            has features in place of states.

    Examples:
        >>> mdp = mixopt.read_mdp("examples/data/machine.csv", discount=0.9)
        >>> mixopt.write_policies("best.csv", mdp, mixopt.solve_unrestricted(mdp))
        >>> mixopt.load_policy("best.csv").act("broken")
        {'replace': 1.0}
    """
    if format_suffix(path) in Content.TREE.value:
        _write_tree(path, policies)
        return
    if isinstance(policies, Tree):
        raise InputError(
            f"Cannot write {path}: a Tree is written as .py, .sql or .json. For a table, pass the "
            "whole solution."
        )
    if isinstance(mdp, EstimatedProblem):
        _write_for_estimated_problem(path, mdp, policies)
        return
    if isinstance(mdp, MixtureProblem):
        mdp = mdp.mdp
    require_mdp(mdp, "The second argument")
    _write_for_model(path, mdp, policies)


def _write_tree(path: PathLike, given: Any) -> None:
    suffix = format_suffix(path)
    tree = given if isinstance(given, Tree) else getattr(given, "tree", None)
    if not isinstance(tree, Tree):
        raise InputError(
            f"Cannot write {path}: only a tree is written as {suffix}. Pass what solve_tree "
            f"returns, or end the name in {' or '.join(Content.TABLE.value)}."
        )
    exports = {".py": tree.to_python, ".sql": lambda: tree.to_sql() + "\n", ".json": tree.to_json}
    try:
        content = exports[suffix]().encode()
    except UnicodeEncodeError as error:
        raise InputError(f"Cannot write {path}: a name is not valid text ({error}).") from None
    with open_output(path, Content.TREE) as file:
        file.write(content)


def _write_for_model(path: PathLike, mdp: MDP, policies: Any) -> None:
    state_cells = label_cells(mdp.states, "state")
    action_cells = label_cells(mdp.actions, "action")

    def rows_of(policy: Floats) -> _Rows:
        """(state, action, probability) for each nonzero of a vector over the available pairs."""
        taken = np.flatnonzero(policy)
        states, actions = np.divmod(mdp.layout.pairs[taken], len(action_cells))
        for state, action, probability in zip(states, actions, policy[taken].tolist(), strict=True):
            yield state_cells[state], action_cells[action], probability

    if isinstance(policies, MixtureProblem):
        problem = policies
    elif isinstance(policies, Mapping) and not is_one_policy(mdp.layout, policies):
        problem = MixtureProblem(mdp, policies)
    else:
        write_table(path, _COLUMNS_OF_ONE_POLICY, rows_of(decision_vector(mdp, policies)))
        return
    if not np.array_equal(problem.mdp.available, mdp.available):
        raise InputError(f"The policies belong to {problem.mdp!r}, not to {mdp!r}.")
    name_cells = label_cells(problem.names, "policy")
    rows = (
        (name_cell, *row)
        for position, name_cell in enumerate(name_cells)
        for row in rows_of(problem.bases.decisions[[position]].toarray()[0])
    )
    write_table(path, POLICY_COLUMNS, rows)


def _write_for_estimated_problem(path: PathLike, problem: EstimatedProblem, policies: Any) -> None:
    if problem.separation:
        raise InputError("A policy on features has no table of states. Pickle it instead.")
    if isinstance(policies, EstimatedProblem):
        policies = dict(zip(policies.names, policies.base_policies, strict=True))
    if not isinstance(policies, Mapping):
        answers = _tabulate(_as_function(policies), problem.states, str(path))
        write_table(path, _COLUMNS_OF_ONE_POLICY, _answer_rows(answers))
        return
    name_cells = label_cells(list(policies), "policy")
    functions = dict(zip(name_cells, map(_as_function, policies.values()), strict=True))
    answers_by_name = {
        name: _tabulate(function, problem.states, str(path)) for name, function in functions.items()
    }
    rows = (
        (name, *row) for name, answers in answers_by_name.items() for row in _answer_rows(answers)
    )
    write_table(path, POLICY_COLUMNS, rows)


def _as_function(policy: Any) -> PolicyFunction:
    function = policy.policy if isinstance(policy, Solution) else policy
    if not callable(function):
        raise InputError("The policies of an estimated problem are functions of the state.")
    return function


def _tabulate(
    policy: PolicyFunction, seen_states: Sequence[Hashable], file_name: str
) -> dict[Hashable, Mapping[Hashable, float]]:
    """{action: probability} by state: in those seen, and in any others that a table can hold."""
    answers = {state: as_distribution(policy(state)) for state in seen_states}
    return answers | fallback_answers(policy, seen_states, file_name)


def _answer_rows(answers: Mapping[Hashable, Mapping[Hashable, float]]) -> _Rows:
    state_cells = label_cells(list(answers), "state")
    actions = list(dict.fromkeys(action for answer in answers.values() for action in answer))
    action_cells = dict(zip(actions, label_cells(actions, "action"), strict=True))
    for state_cell, answer in zip(state_cells, answers.values(), strict=True):
        for action, probability in answer.items():
            yield state_cell, action_cells[action], probability
