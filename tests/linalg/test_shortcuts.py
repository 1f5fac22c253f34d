"""Strong components, topological elimination and Gauss–Seidel, and cliffs in speed."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.special import gammaln, softmax

import mixopt
from benchmarks.cliffs import erlang_link, finite_horizon, jackson_cycle
from benchmarks.families import random_sparse, tandem
from mixopt.chains import stationary
from mixopt.linalg import bicgstab, gth
from mixopt.linalg.flow_graph import FlowGraph
from mixopt.linalg.gauss_seidel import expands, sweep_for_visits
from mixopt.linalg.segments import argmin_in_segments, sums_in_segments
from mixopt.linalg.solver_interface import Accuracy, Stalled, off_diagonal
from mixopt.linalg.strong_components import strong_components
from mixopt.linalg.topological_gth import TopologicalFactors
from tests.support import calls_of, seeds


def random_flows(rng, size, per_state):
    count = int(per_state * size)
    entries = (rng.random(count), rng.integers(size, size=(2, count)))
    return off_diagonal(sparse.csr_array(entries, shape=(size, size)))


def all_components(flows):
    return strong_components(flows.indptr, flows.indices, np.arange(flows.shape[0]))


@given(seeds, st.sampled_from([0.5, 1.2, 2, 4]))
def test_components_are_networkxs_and_come_after_those_they_lead_to(seed, per_state):
    flows = random_flows(np.random.default_rng(seed), 60, per_state)
    components = all_components(flows)
    graph = nx.from_scipy_sparse_array(flows, create_using=nx.DiGraph)
    node_sets = {
        frozenset(part.tolist()) for part in np.split(components.order, components.bounds[1:-1])
    }
    assert node_sets == set(map(frozenset, nx.strongly_connected_components(graph)))
    labels = components.labels(60)
    assert all(labels[source] >= labels[target] for source, target in graph.edges)


@given(seeds, st.sampled_from([0.5, 1.2, 2, 4]), st.booleans())
def test_topological_factors_agree_with_a_dense_solve(seed, per_state, transpose):
    rng = np.random.default_rng(seed)
    flows = random_flows(rng, 60, per_state)
    exits, rhs = rng.random((2, 60)) + 0.01
    matrix = np.diag(exits + flows.sum(axis=1)) - flows.toarray()
    solution = TopologicalFactors(flows, exits, all_components(flows)).substitute(rhs, transpose)
    assert solution == approx(np.linalg.solve(matrix.T if transpose else matrix, rhs), rel=1e-11)


def test_topological_factors_keep_their_digits_under_a_rare_exit():
    flows = sparse.csr_array(np.roll(np.eye(5), 1, axis=1))
    exits = np.array([1e-30, 0, 0, 0, 0])
    factors = TopologicalFactors(flows, exits, all_components(flows))
    assert factors.substitute(np.ones(5), False) == approx(5e30, rel=1e-14)


def test_topological_elimination_gives_up_on_much_fill():
    flows = random_flows(np.random.default_rng(0), 3000, 5)
    with pytest.raises(Stalled):
        TopologicalFactors(flows, np.ones(3000), all_components(flows))


def test_a_finite_horizon_is_evaluated_by_substitution():
    mdp = finite_horizon(1000, 1)
    evaluation = mixopt.evaluate(mdp, np.zeros(mdp.shape[0]))
    values = np.zeros(mdp.shape[0])
    chain = mdp.transitions[::2]
    for _ in range(1000):
        values = mdp.cost[:, 0] + chain @ values
    assert evaluation.method == "topological GTH elimination"
    assert evaluation.cost == approx(mdp.initial @ values, rel=1e-12)


def test_a_random_chain_is_swept_and_its_error_holds():
    mdp, policy = random_sparse(20_000)
    evaluation = mixopt.evaluate(mdp, policy)
    states = np.arange(20_000)
    chain = mdp.transitions[4 * states + policy]
    occupancy = mdp.initial
    for _ in range(200):
        occupancy = 0.01 * mdp.initial + 0.99 * (occupancy @ chain)
    assert evaluation.method == "Gauss–Seidel"
    assert abs(evaluation.cost - occupancy @ mdp.cost[states, policy]) <= evaluation.error < 1e-10


def test_a_lattice_does_not_expand_and_sweeps_give_up_on_it():
    mdp, _ = tandem(10_000)
    flows = off_diagonal(mdp.transitions[::2], 0.9999)
    assert not expands(FlowGraph(flows))
    assert sweep_for_visits(flows, 1e-4 + flows.sum(axis=1), mdp.initial, 1e-13) is None


def test_two_weakly_linked_random_chains_go_on_to_other_solvers():
    rng = np.random.default_rng(0)
    flows = sparse.block_diag([random_flows(rng, 1500, 8) for _ in range(2)], format="lil")
    flows[0, 2999] = flows[2999, 0] = 1e-3
    chain = sparse.csr_array(flows) / 20
    chain = sparse.csr_array(chain + sparse.diags_array(1 - chain.sum(axis=1)))
    cost = np.repeat([0.0, 1.0], 1500)
    mdp = mixopt.MDP(chain, cost, discount=1 - 1e-7, initial=0)
    values = np.linalg.solve(np.eye(3000) - (1 - 1e-7) * chain.toarray(), cost)
    assert mixopt.evaluate(mdp, np.zeros(3000)).cost == approx(1e-7 * values[0], rel=1e-6)


@given(seeds)
def test_segment_kernels_agree_with_a_loop(seed):
    rng = np.random.default_rng(seed)
    offsets = np.append(0, rng.integers(1, 4, 6000).cumsum())
    values = rng.integers(3, size=offsets[-1]).astype(float)
    parts = np.split(values, offsets[1:-1])
    assert sums_in_segments(values, offsets).tolist() == [part.sum() for part in parts]
    positions = argmin_in_segments(values, offsets) - offsets[:-1]
    assert positions.tolist() == [part.argmin() for part in parts]


def erlang_mean(capacity, load):
    """The mean number of narrow calls, by the product form."""
    narrow, wide = np.indices((capacity + 1, capacity // 2 + 1)).reshape(2, -1)
    fits = narrow + 2 * wide <= capacity
    narrow, wide = narrow[fits], wide[fits]
    logs = narrow * np.log(0.52 * load * capacity) + wide * np.log(0.24 * load * capacity)
    return softmax(logs - gammaln(narrow + 1) - gammaln(wide + 1)) @ narrow


def test_a_chain_with_its_mass_in_the_middle_is_factorised_once(monkeypatch):
    mdp = erlang_link(500, 0.96)
    systems = calls_of(monkeypatch, stationary, "MMatrixSystem")
    assert mixopt.evaluate(mdp, np.zeros(mdp.shape[0])).cost == approx(erlang_mean(500, 0.96))
    assert len(systems) == 1


def test_a_poor_regeneration_state_is_dropped_without_extended_exponents(monkeypatch):
    mdp = erlang_link(400, 0.96)
    empty_link = np.eye(1, mdp.shape[0])[0]
    monkeypatch.setattr(stationary, "sampled_frequencies", lambda *_: empty_link)
    monkeypatch.setattr(gth, "to_extended", None)
    monkeypatch.setattr("mixopt.linalg.work_estimate._CHEAP_WORK", 1e10)
    factorisations = calls_of(monkeypatch, gth.GTHSolver, "__init__")
    assert mixopt.evaluate(mdp, np.zeros(mdp.shape[0])).cost == approx(erlang_mean(400, 0.96))
    assert len(factorisations) == 2


def test_a_fast_station_does_not_stall_the_iteration_for_long(monkeypatch):
    rates = (4, 5, 6, 700)
    mdp = jackson_cycle(*rates)
    batches = calls_of(monkeypatch, bicgstab, "_iterate")
    evaluation = mixopt.evaluate(mdp, np.zeros(mdp.shape[0]))
    counts = np.indices((91, 91, 91)).reshape(3, -1)
    counts = counts[:, counts.sum(axis=0) <= 90]
    counts = np.vstack([counts, 90 - counts.sum(axis=0)])
    assert evaluation.cost == approx(softmax(-np.log(rates) @ counts) @ counts[0])
    assert sum(arguments[-1] for arguments in batches) < 1000


def test_a_run_that_stagnates_is_cut_short_and_repeated_without_relaxation(monkeypatch):
    monkeypatch.setattr("mixopt.linalg.work_estimate._LATTICE_RELAXATION", 0.85)
    dynamics = jackson_cycle(4, 5, 6, 700).dynamics
    batches = calls_of(monkeypatch, bicgstab, "_iterate")
    evaluation = dynamics.run(np.ones(len(dynamics.cost)), accuracy=Accuracy.ROUGH)
    assert evaluation.cost == approx(83.99425, rel=1e-4)
    assert sum(arguments[-1] for arguments in batches) < 400


def test_the_bound_of_topological_elimination_covers_the_exact_error():
    """On a line, the visits to a state are those to the one before, times an exact fraction."""
    rng = np.random.default_rng(0)
    onward, exits = rng.random((2, 300)) / 2 + 0.01
    flows = sparse.diags_array(onward[:-1], offsets=1, format="csr")
    factors = TopologicalFactors(flows, exits, all_components(flows))
    solver = gth.GTHSolver(FlowGraph(flows), exits, None, factors)
    visits = solver.bounded_visits(np.eye(1, 300)[0], exits=False)
    arriving = Fraction(1)
    for state in range(299):
        exact = arriving / (Fraction(onward[state]) + Fraction(exits[state]))
        assert abs(Fraction(visits.amounts[state]) / exact - 1) <= visits.relative_error < 1e-11
        arriving = exact * Fraction(onward[state])
