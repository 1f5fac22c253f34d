"""Other libraries' layouts as plain arrays: sparse (X·A, X) transitions and (X, A) rewards."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, issparse, vstack

from mixopt._arrays import Floats, Sparse
from mixopt.errors import InputError
from mixopt.model.checks import as_floats


def quantecon_arrays(ddp: Any) -> tuple[Sparse, Floats]:
    if not all(hasattr(ddp, name) for name in ("R", "Q", "beta", "s_indices")):
        raise InputError(f"Expected a quantecon DiscreteDP, found {type(ddp).__name__}.")
    if ddp.s_indices is None:
        return csr_array(ddp.Q.reshape(-1, len(ddp.R))), as_floats(ddp.R, "R")
    listed = coo_array(ddp.Q)
    states, actions = listed.shape[1], int(np.max(ddp.a_indices)) + 1
    pairs = np.asarray(ddp.s_indices, dtype=np.int64) * actions + ddp.a_indices
    reward = np.full((states, actions), -np.inf)
    reward.flat[pairs] = ddp.R
    entries = (listed.data, (pairs[listed.row], listed.col))
    return csr_array(entries, shape=(states * actions, states)), reward


def mdptoolbox_arrays(transitions: Any, reward: Any) -> tuple[Sparse, Floats]:
    rows = _interleave(transitions, "P")
    states = rows.shape[1]
    if np.isscalar(reward):
        raise InputError("R must have shape (X,), (X, A) or (A, X, X), found a single number.")
    if issparse(reward) or not (issparse(reward[0]) or np.ndim(reward[0]) == 2):
        return rows, as_floats(reward, "R")
    by_transition = _interleave(reward, "R")
    if by_transition.shape != rows.shape:
        raise InputError(
            f"R holds {len(reward)} matrices of {by_transition.shape[1]} states, "
            f"but P holds {len(transitions)} of {states}."
        )
    return rows, rows.multiply(by_transition).sum(axis=1).reshape(states, -1)


def _interleave(by_action: Any, name: str) -> Sparse:
    blocks = [block if issparse(block) else as_floats(block, name) for block in by_action]
    shapes = sorted({block.shape for block in blocks})
    if len(shapes) != 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
        raise InputError(f"{name} must hold one (X, X) matrix an action, found shapes {shapes}.")
    stacked = vstack([csr_array(block) for block in blocks], format="csr")
    return stacked[np.arange(stacked.shape[0]).reshape(len(blocks), -1).T.ravel()]


def gymnasium_arrays(env: Any) -> tuple[Sparse, Floats, Floats | None, bool]:
    """Also returns the initial distribution and whether a terminal state was added."""
    inner = getattr(env, "unwrapped", env)
    table = getattr(inner, "P", None)
    if table is None:
        raise InputError(
            f"{type(inner).__name__} has no transition table P. "
            "Roll it out with GymnasiumSimulator instead."
        )
    states, actions = len(table), len(table[0])
    outcomes = [
        (state * actions + action, *outcome)
        for state in range(states)
        for action in range(actions)
        for outcome in table[state][action]
    ]
    pair, probability, target, reward, ends = map(np.array, zip(*outcomes, strict=True))
    source = pair // actions
    goes_on = np.bincount(source, (target != source) | (reward != 0), states) > 0
    redirected = ends.astype(bool) & goes_on[target]
    added = bool(redirected.any())
    initial = getattr(inner, "initial_state_distrib", None)
    if added:
        pair = np.append(pair, states * actions + np.arange(actions))
        target = np.append(np.where(redirected, states, target), np.full(actions, states))
        probability = np.append(probability, np.ones(actions))
        reward = np.append(reward, np.zeros(actions))
        initial = np.append(np.full(states, 1 / states) if initial is None else initial, 0.0)
        states += 1
    rows = csr_array((probability, (pair, target)), shape=(states * actions, states))
    expected = np.bincount(pair, probability * reward, states * actions).astype(float)
    return rows, expected.reshape(states, actions), initial, added
