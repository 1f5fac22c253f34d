"""Random problems, and dense reference computations that share no code with mixopt."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import mixopt

ROOT = Path(__file__).parent.parent
MACHINE = ROOT / "examples/data/machine.csv"
POLICIES = ROOT / "examples/data/policies.csv"

# Strategies for Hypothesis.
seeds = st.integers(0, 2**32 - 1)
discounts = st.sampled_from([0.5, 0.9, 0.99])
criteria = st.sampled_from([0.5, 0.9, 0.99, None])


def random_arrays(seed, states=6, actions=3, count=3, successors=None, deterministic=False):
    """Random (X, A, X) transitions, (X, A) costs and (count, X, A) policies.

    Each pair leads to `successors` states, or by default to all. Few successors and deterministic
    policies give periodic and multichain cases.
    """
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
    """A `MixtureProblem` from `random_arrays`, which takes the `options`."""
    transitions, cost, policies = random_arrays(seed, **options)
    mdp = mixopt.MDP(transitions, cost, discount=discount, initial=initial)
    return mixopt.MixtureProblem(mdp, policies)


def limit_matrix(chain):
    """The Cesàro limit of a dense chain P: the power 2⁷⁰ of (P + I)/2, which is aperiodic."""
    limit = (chain + np.eye(len(chain))) / 2
    for _ in range(70):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit


def dense_chain(mdp, policy):
    """The (X, X) transition matrix under an (X, A) policy."""
    transitions = mdp.transitions.toarray().reshape(*mdp.shape, -1)
    return np.einsum("xa,xay->xy", policy, transitions)


def dense_occupancy(mdp, policy):
    """The (X, A) occupancy measure under discounted or average cost."""
    chain = dense_chain(mdp, policy)
    gamma = mdp.discount
    if gamma is None:
        return (mdp.initial @ limit_matrix(chain))[:, None] * policy
    flow_balance = (np.eye(len(chain)) - gamma * chain).T
    by_state = np.linalg.solve(flow_balance, (1 - gamma) * mdp.initial)
    return by_state[:, None] * policy


def dense_cost(mdp, policy):
    """The cost per step under discounted or average cost."""
    return float((dense_occupancy(mdp, policy) * mdp.cost).sum())


def machine_problem(discount=0.9):
    """The manual's example: a machine with four states of wear, and its maintenance rules."""
    mdp = mixopt.read_mdp(MACHINE, discount=discount)
    return mixopt.MixtureProblem(mdp, mixopt.read_policies(POLICIES, mdp))


def calls_of(monkeypatch, owner, name):
    """A list that gets the arguments of each call of this function."""
    calls = []
    function = getattr(owner, name)

    def recorded(*arguments, **options):
        calls.append(arguments)
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, recorded)
    return calls
