"""Policy files."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from mixopt._arrays import Floats, Ints
from mixopt.errors import InputError
from mixopt.io.cells import label_text, parse_label
from mixopt.io.distributions import normalised
from mixopt.io.labels import positions, sample, texts
from mixopt.io.table import Table, write_table
from mixopt.io.text import PathLike, read_text
from mixopt.model.evaluation import policy_vector
from mixopt.model.mdp import MDP
from mixopt.model.problem import DENSE_ENTRIES, MixtureProblem
from mixopt.simulation.protocol import PolicyFunction, distribution

_COLUMNS = ("policy", "state", "action", "probability")


def read_policies(path: PathLike, mdp: MDP, *, encoding: str | None = None) -> dict[str, Floats]:
    """The policies in a CSV file by name, each (X, A); sparse if together they exceed 2²⁶ entries.

    A state with only one available action may be left out.
    """
    table = Table.parse(read_text(path, encoding=encoding), str(path), ("state", "action"))
    if "next_state" in table.columns:
        raise InputError(f"{path} has a next_state column, so it is a model and not a policy.")
    states, actions = _find(table, "state", mdp.states), _find(table, "action", mdp.actions)
    names, owners = policy_column(table)
    weights = normalised(
        table,
        owners * len(mdp.states) + states,
        lambda row: f"policy {names[owners[row]]!r} in state {mdp.states[states[row]]!r}",
        _COLUMNS,
    )
    barred = ~mdp.available[states, actions] & (weights > 0)
    if barred.any():
        row = int(barred.argmax())
        place = mdp._place(states[row] * len(mdp.actions) + actions[row])
        raise table.error(row, f"weight {weights[row]:g} is on {place}, which is not available.")
    offsets, policies = mdp._dynamics.offsets, {}
    by_owner = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    for name, rows in zip(names, by_owner, strict=True):
        omitted = np.setdiff1d(np.arange(len(mdp.states)), states[rows])
        if len(undecided := omitted[np.diff(offsets)[omitted] > 1]):
            raise InputError(
                f"{path}: policy {name!r} has no row for state {mdp.states[undecided[0]]!r} "
                f"({len(undecided):,} of {len(mdp.states):,} states are missing)."
            )
        forced = mdp._pairs[offsets[omitted]] % len(mdp.actions)
        places = (np.append(states[rows], omitted), np.append(actions[rows], forced))
        policy = coo_array((np.append(weights[rows], np.ones(len(omitted))), places), mdp.shape)
        small = len(names) * mdp.available.size <= DENSE_ENTRIES
        policies[name] = policy.toarray() if small else policy.tocsr()
    return policies


def policy_column(table: Table) -> tuple[list[str], Ints]:
    """The policies' names and each row's policy. Without the column, the file's name serves."""
    if "policy" not in table.columns:
        name = Path(table.source.removesuffix(".gz")).stem
        return [name], np.zeros(len(table.lines), dtype=np.int64)
    labels, owners = table.labels("policy")
    return [str(label) for label in labels], owners


def _find(table: Table, kind: str, known: Sequence[Hashable]) -> Ints:
    labels, codes = table.labels(kind)
    position = positions(known, kind)
    # A decimal label such as 0.325 may come back from a spreadsheet as 0,325.
    keys = (x if x in position else parse_label(str(x).replace(",", ".")) for x in labels)
    found = [position.get(key, -1) for key in keys]
    if -1 in found:
        row = int((codes == found.index(-1)).argmax())
        raise table.error(
            row, f"the model has no {kind} {labels[codes[row]]!r}; its {kind}s are {sample(known)}."
        )
    return np.array(found)[codes]


def write_policies(
    path: PathLike, mdp: MDP, policies: ArrayLike | Mapping[str, ArrayLike] | MixtureProblem
) -> None:
    """Write one policy, several by name, or a problem's base policies as CSV."""
    states, actions = texts(mdp.states, "state"), texts(mdp.actions, "action")

    def rows(vector: Floats, *name: str) -> Iterator[tuple[object, ...]]:
        used = np.flatnonzero(vector)
        sources, choices = np.divmod(mdp._pairs[used], len(actions))
        for state, action, weight in zip(sources, choices, vector[used].tolist(), strict=True):
            yield *name, states[state], actions[action], weight

    if not isinstance(policies, Mapping | MixtureProblem):
        write_table(path, _COLUMNS[1:], rows(policy_vector(mdp, policies)))
        return
    problem = policies if isinstance(policies, MixtureProblem) else MixtureProblem(mdp, policies)
    if not np.array_equal(problem.mdp.available, mdp.available):
        raise InputError(f"The policies belong to {problem.mdp!r}, not to {mdp!r}.")
    names = enumerate(texts(problem.names, "policy"))
    write_table(path, _COLUMNS, (r for at, n in names for r in rows(problem._base_vector(at), n)))


def write_policy_function(
    path: PathLike, policy: PolicyFunction, states: Sequence[Hashable]
) -> None:
    """Write what a callable policy does in each of `states`."""
    named = zip(states, texts(states, "state"), strict=True)
    rows = (
        (text, label_text(a), p) for x, text in named for a, p in distribution(policy(x)).items()
    )
    write_table(path, _COLUMNS[1:], rows)
