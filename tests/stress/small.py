"""Hard MDPs of a few states, on which every solver is held to brute force."""

from decimal import Decimal

import numpy as np

import mixopt
from tests.stress.oracles import Dense, exact, precisely
from tests.stress.true_cost import solve_and_probe

DISCOUNTS = (None, None, None, 0.0, 0.9, 0.999, 0.999999)
TRUE_COST_DRAW = 0.975  # from here to 0.98 the solver is solve_dual_global


def _sparse_rows(rng, states, actions, successors):
    transitions = np.zeros((states, actions, states))
    for pair in np.ndindex(states, actions):
        targets = rng.choice(states, rng.integers(1, min(successors, states) + 1), replace=False)
        transitions[pair][targets] = rng.dirichlet(np.ones(len(targets)))
    return transitions


def _sparse_model(rng, successors=2):
    states, actions = ((3, 3), (4, 2), (5, 2), (6, 2))[rng.integers(4)]
    cost = rng.random((states, actions)) - rng.choice([0, 0, 0.5, 1])
    if rng.random() < 0.3:
        cost = np.round(3 * cost)  # ties
    return _sparse_rows(rng, states, actions, successors), cost


def multichain(rng):
    transitions, cost = _sparse_model(rng)
    for state in rng.choice(len(cost), rng.integers(3), replace=False):
        transitions[state] = np.eye(len(cost))[state]
    return transitions, cost


def periodic(rng):
    return _sparse_model(rng, successors=1)


def rare_exits(rng):
    transitions, cost = (multichain, periodic)[rng.integers(2)](rng)
    for _ in range(rng.integers(1, 5)):
        transitions[tuple(rng.integers(transitions.shape))] += 10.0 ** -rng.uniform(6, 22)
    return transitions / transitions.sum(axis=2, keepdims=True), cost


def big_m(rng):
    transitions, cost = _sparse_model(rng, successors=3)
    cost[rng.random(cost.shape) < 0.2] = 10.0 ** rng.integers(6, 16)
    return transitions, cost


def offsets(rng):
    transitions, cost = _sparse_model(rng, successors=3)
    unit = 10.0 ** rng.integers(-12, 12)
    return transitions, unit * (cost + rng.choice([-1, 1]) * 10.0 ** rng.integers(0, 12))


def check(build, rng, tally, draw=None):
    transitions, cost = build(rng)
    states = len(cost)
    discount = DISCOUNTS[rng.integers(len(DISCOUNTS))]
    initial = np.eye(states)[0] if rng.random() < 0.5 else rng.dirichlet(np.ones(states))
    mdp = mixopt.MDP(transitions, cost, discount=discount, initial=initial)
    check_solvers(mdp, Dense(transitions, cost, initial, discount), rng, tally, draw)


def check_solvers(mdp, oracle, rng, tally, draw=None):
    """Hold `evaluate` and one solver to the oracle of the same model. `draw` picks the solver."""
    states, actions = mdp.cost.shape
    policies = np.eye(actions)[rng.integers(actions, size=(rng.integers(2, 5), states))]
    if rng.random() < 0.3:
        policies = rng.dirichlet(np.full(actions, 0.5), policies.shape[:2])
    problem = mixopt.MixtureProblem(mdp, policies)
    draw = rng.random() if draw is None else draw
    evaluation = tally.attempt(mixopt.evaluate, mdp, policies[0])
    if evaluation:
        tally.check_cost(evaluation, oracle.cost(policies[0]))
    if draw < 0.5:
        solution = tally.attempt(mixopt.solve_unrestricted, mdp if draw < 0.25 else problem)
        if solution:
            _check_optimum(tally, solution, oracle, mdp.cost, oracle.best_of_all(), gap=1e-7)
    elif draw < 0.8:
        solution = tally.attempt(mixopt.solve_primal, problem, time_limit=2)
        if solution:
            best_probe = _best_probe(rng, oracle, policies, solution.weights)
            _check_optimum(tally, solution, oracle, mdp.cost, best_probe, gap=1e-6)
    elif draw < TRUE_COST_DRAW:
        _check_dual(rng, tally, problem, oracle, policies)
    elif draw < 0.98:
        probed = solve_and_probe(rng, tally, problem, oracle)
        if probed:
            _check_optimum(tally, probed[0], oracle, mdp.cost, probed[1], gap=1e-3)
    else:
        _check_solve(tally, problem, oracle)


def _check_optimum(tally, solution, oracle, cost, feasible, gap):
    tally.check_cost(solution, oracle.cost(solution.policy))
    # Neither an offset nor a prohibitive price may widen the gap.
    is_ordinary = np.abs(cost - np.median(cost)) <= 1e3 * _least_range(cost)
    spread = np.ptp(cost[is_ordinary])
    height = max(solution.cost - cost.min(), spread)
    scale = max(min(abs(solution.cost), height), 1e-3 * spread)
    tally.check_bound(solution, feasible, 2 * gap * scale + 1e-15 * abs(solution.cost))


def _check_solve(tally, problem, oracle):
    solution = tally.attempt(mixopt.solve, problem)
    if not solution:
        return
    tally.check_cost(solution, oracle.cost(solution.policy))
    if solution.cost > problem.base_costs.min():
        tally.faults.append(f"worse than a base policy: {solution!r}")


def _least_range(cost):
    """The range of the cheaper half, or else of all."""
    return np.median(cost) - cost.min() or np.ptp(cost)


def _best_probe(rng, oracle, policies, weights):
    """The least true cost at corners, inside, very near faces, and around these `weights`."""
    count = len(policies)
    inside = rng.dirichlet(np.ones(count), 6)
    magnitudes = 10.0 ** -rng.uniform(0, 12, (8, count))
    near_faces = np.where(rng.random((8, count)) < 0.8, magnitudes, 0.0)
    nearby = [weights + step * rng.dirichlet(np.full(count, 0.3)) for step in (0.1, 0.01, 0.001)]
    probes = [*np.eye(count), *inside, *near_faces, *nearby]
    return min(oracle.cost(np.tensordot(probe, policies, 1)) for probe in probes if probe.any())


def _check_dual(rng, tally, problem, oracle, policies):
    radius = 3
    cost_range = np.ptp(problem.base_costs)
    penalty = (np.inf, cost_range * 10.0 ** rng.uniform(-1, 3))[rng.integers(2)]
    solution = tally.attempt(mixopt.solve_dual, problem, penalty=penalty, radius=radius)
    if not solution:
        return
    tally.check_cost(solution, oracle.cost(solution.policy))
    steps = rng.normal(size=(30, len(policies))) * 10.0 ** -rng.uniform(0, 4, (30, 1))
    probes = [*np.eye(len(policies)), *(solution.theta + steps - steps.mean(axis=1)[:, None])]
    measures = np.array([oracle.occupancy(policy).ravel() for policy in policies]).T
    best_probe = min(
        _surrogate(measures, oracle.costs.ravel(), theta, penalty)
        for theta in probes
        if np.linalg.norm(theta) < radius
    )
    # L is made of the computed b and M, which are right to about twelve digits.
    data_error = 6 * problem.base_errors.max() + 1e-11 * (penalty if penalty < np.inf else 0)
    best_base_steps = oracle.costs[policies[problem.base_costs.argmin()] > 0].astype(float)
    spread = np.ptp(best_base_steps) or np.ptp(problem.mdp.cost)
    scale = max(problem.base_costs.min() - solution.objective, spread)
    allowed = 2e-6 * scale + 2e-9 * min(abs(solution.objective), cost_range)
    tally.check_bound(solution, best_probe + Decimal(data_error), allowed)


@precisely
def _surrogate(measures, costs, theta, penalty):
    measure = measures @ (exact(theta) / exact(theta).sum())
    violation = -sum(entry for entry in measure if entry < 0)
    return costs @ measure + (Decimal(penalty) * violation if violation else 0)
