"""Random problems, and dense reference computations that share no code with mixopt."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import mixopt

ROOT = Path(__file__).parent.parent
MACHINE, POLICIES = ROOT / "examples/data/machine.csv", ROOT / "examples/data/policies.csv"

seeds = st.integers(0, 2**32 - 1)
discounts = st.sampled_from([0.5, 0.9, 0.99])
criteria = st.sampled_from([0.5, 0.9, 0.99, None])


def random_arrays(seed, states=6, actions=3, count=3, successors=None, deterministic=False):
    """Few successors and deterministic policies give periodic and multichain cases."""
    rng = np.random.default_rng(seed)
    transitions = np.zeros((states, actions, states))
    for pair in np.ndindex(states, actions):
        targets = rng.choice(states, successors or states, replace=False)
        transitions[pair][targets] = rng.dirichlet(np.ones(len(targets)))
    policies = rng.dirichlet(np.full(actions, 2.0), (count, states))
    if deterministic:
        policies = np.eye(actions)[policies.argmax(axis=2)]
    return transitions, rng.random((states, actions)), policies


def random_problem(seed, discount, initial=None, **options):
    transitions, cost, policies = random_arrays(seed, **options)
    mdp = mixopt.MDP(transitions, cost, discount=discount, initial=initial)
    return mixopt.MixtureProblem(mdp, policies)


def limit_matrix(chain):
    """The Cesàro limit, by squaring the lazy chain."""
    limit = (chain + np.eye(len(chain))) / 2
    for _ in range(70):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit


def dense_chain(mdp, policy):
    transitions = mdp.transitions.toarray().reshape(*mdp.shape, -1)
    return np.einsum("xa,xay->xy", policy, transitions)


def dense_occupancy(mdp, policy):
    chain, gamma = dense_chain(mdp, policy), mdp.discount
    if gamma is None:
        return (mdp.initial @ limit_matrix(chain))[:, None] * policy
    states = np.linalg.solve((np.eye(len(chain)) - gamma * chain).T, (1 - gamma) * mdp.initial)
    return states[:, None] * policy


def dense_cost(mdp, policy):
    return float((dense_occupancy(mdp, policy) * mdp.cost).sum())


def machine_problem(discount=0.9):
    mdp = mixopt.read_mdp(MACHINE, discount=discount)
    return mixopt.MixtureProblem(mdp, mixopt.read_policies(POLICIES, mdp))
