"""The backward pass over strongly connected components, against linear programming."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import mixopt
from benchmarks.families import sparse_mdp
from mixopt.chains.reached import ReachedChain
from mixopt.core.dynamics import Dynamics
from mixopt.dp import shortest_path, topological
from mixopt.dp.optimum import solve_mdp
from tests.support import calls_of, seeds


def nearly_acyclic(seed, discount, size=500, loops=0.1, lowest_cost=0):
    """Steps go a little way on, or with the probability `loops` back within a block of 25.

    Each pair has one outcome that goes on, so every policy ends. Whole costs make many ties.
    """
    rng = np.random.default_rng(seed)
    states = np.arange(size)[:, None, None]
    successors = np.minimum(states + rng.integers(1, 12, (size, 3, 3)), size - 1)
    within_block = states // 25 * 25 + rng.integers(25, size=successors.shape)
    goes_back = (rng.random(successors.shape) < loops) & (np.arange(3) > 0)
    successors = np.where(goes_back, within_block, successors)
    successors[-1] = size - 1
    cost = rng.integers(lowest_cost, 3, (size, 3)).astype(float)
    cost[-1] = 0
    return sparse_mdp(successors, np.array([0.5, 0.25, 0.25]), cost, discount)


def by_linear_programme(mdp):
    size, action_count = mdp.shape
    own_state = sparse.kron(sparse.eye_array(size), np.ones((action_count, 1)))
    bounds = [(None, None)] * (size - 1) + [(0, 0)]
    rows = own_state - mdp.discount * mdp.transitions
    result = linprog(-mdp.initial, rows, mdp.cost.ravel(), bounds=bounds)
    scale = 1 if mdp.discount == 1 else 1 - mdp.discount
    return -scale * result.fun


@pytest.fixture
def runs(monkeypatch):
    """Gets an entry for each policy that is evaluated by the general solvers."""
    return calls_of(monkeypatch, Dynamics, "run")


@given(
    seeds,
    st.sampled_from([0.95, 1]),
    st.sampled_from([0, 0.1, 0.8]),
    st.sampled_from([0, -2]),
)
def test_the_optimum_is_that_of_the_linear_programme(seed, discount, loops, lowest_cost):
    mdp = nearly_acyclic(seed, discount, loops=loops, lowest_cost=lowest_cost)
    solution = mixopt.solve_unrestricted(mdp)
    assert solution.status == "optimal"
    assert solution.lower_bound == approx(by_linear_programme(mdp), rel=1e-7)
    assert solution.cost == approx(solution.lower_bound, rel=1e-9)


@pytest.mark.parametrize("discount", [0.95, 1])
@pytest.mark.parametrize("loops", [0, 0.5])
def test_only_the_final_policy_is_evaluated(runs, discount, loops):
    assert mixopt.solve_unrestricted(nearly_acyclic(0, discount, loops=loops)).status == "optimal"
    assert len(runs) == 1


def test_switching_takes_one_pass_too(runs):
    mdp = nearly_acyclic(0, 1)
    problem = mixopt.MixtureProblem(mdp, [np.full(500, action) for action in range(3)])
    problem.prepare()
    runs.clear()
    assert mixopt.solve_switching(problem).cost == approx(by_linear_programme(mdp))
    assert len(runs) <= 4  # the others explain and certify the result


def test_a_tie_is_not_broken_towards_the_longer_way():
    """Both actions reach the goal, but the second takes a detour. The first must stay."""
    successors = np.array([[[2], [1]], [[2], [2]], [[2], [2]]])
    mdp = sparse_mdp(successors, np.ones(1), np.array([[1.0, 1.0], [0, 0], [0, 0]]), 1)
    assert mixopt.solve_unrestricted(mdp).policy[0].tolist() == [1, 0]


def tangled(size=2000, tangle=480):
    """The first states lead to each other at random, which is too much fill to eliminate."""
    rng = np.random.default_rng(0)
    successors = np.minimum(
        np.arange(size)[:, None, None] + rng.integers(1, 9, (size, 2, 6)), size - 1
    )
    successors[:tangle, :, 1:] = rng.integers(tangle, size=(tangle, 2, 5))
    successors[:tangle, :, 0] = tangle
    cost = rng.random((size, 2))
    cost[-1] = 0
    return sparse_mdp(successors, np.full(6, 1 / 6), cost, 1)


def test_a_component_that_is_too_costly_to_eliminate_is_swept(runs):
    mdp = tangled()
    solution = mixopt.solve_unrestricted(mdp)
    assert (solution.status, len(runs)) == ("optimal", 1)
    assert solution.cost == approx(by_linear_programme(mdp))


def test_general_policy_iteration_takes_over_where_the_pass_gives_up(runs):
    mdp = tangled(size=600)
    solution = mixopt.solve_unrestricted(mdp)
    assert solution.status == "optimal" and len(runs) > 1
    assert solution.cost == approx(by_linear_programme(mdp))


def test_wrong_values_from_the_pass_prove_nothing(monkeypatch):
    def overstated(dynamics, start, cost):
        values = topological.solve_by_components(dynamics, start, cost).values
        return topological.BackwardPass(start, 1.001 * values)

    monkeypatch.setattr(shortest_path, "solve_by_components", overstated)
    mdp = nearly_acyclic(0, 1)
    optimum = solve_mdp(mdp.dynamics)
    assert [optimum.lower_bound, optimum.run.cost] == approx([by_linear_programme(mdp)] * 2)


@pytest.mark.parametrize("is_trapped", [False, True])
def test_a_policy_that_reaches_few_states_is_solved_on_those(is_trapped):
    """From state 2,990 of 3,000, each step moves on with probability ½ and costs 1."""
    states = np.arange(3000)
    onward = np.minimum(states + 1, 2999)
    if is_trapped:
        onward[2995] = 2995
    rows = sparse.csr_array((np.full(6000, 0.5), (np.tile(states, 2), np.append(states, onward))))
    mdp = mixopt.MDP(rows, 1.0 * (states < 2999), discount=1, initial=2990)
    if is_trapped:
        with pytest.warns(mixopt.MixoptWarning, match="2995"):
            assert mixopt.evaluate(mdp, np.zeros(3000)).cost == np.inf
        return
    evaluation = mixopt.evaluate(mdp, np.zeros(3000))
    assert isinstance(evaluation._solved.chain, ReachedChain)
    assert evaluation.cost == approx(18)
    assert evaluation.occupancy[2989:2992, 0].tolist() == approx([0, 2, 2])
    assert evaluation.values == approx(2 * (2999 - states))
