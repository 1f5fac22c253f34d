"""Budgets on rare events, held to the convex hull of all deterministic policies."""

from decimal import Decimal
from itertools import product

import numpy as np

import mixopt
from tests.stress.oracles import Dense, exact, precisely

DISCOUNTS = (None, None, 0.9, 0.999)
SOLVERS = (mixopt.solve_unrestricted, mixopt.solve_switching, mixopt.solve_dual, mixopt.solve_dual)
# What the manual allows a policy to spend beyond a limit, with room for the error of evaluation.
_SLACK = Decimal("2e-7")


def rare_budgets(rng, tally):
    """The last state is a failure. Each action leads there with its own tiny probability."""
    states, actions = ((3, 3), (4, 2), (4, 3))[rng.integers(3)]
    transitions = rng.dirichlet(np.ones(states - 1), (states, actions))
    risks = 10.0 ** -rng.uniform(1, 15, (states, actions, 1))
    transitions = np.concatenate([(1 - risks) * transitions, risks], axis=2)
    cost = rng.random((states, actions)) - np.log10(risks[:, :, 0]) / 10
    _check(transitions, cost, rng, tally)


def queue_budgets(rng, tally):
    """A short queue with very unequal speeds. The last state is a full buffer."""
    states, actions = ((4, 3), (6, 2))[rng.integers(2)]
    arrival = 10.0 ** -rng.uniform(1, 4.5)
    speeds = np.sort(np.append(arrival * 10.0 ** rng.uniform(-1, 2, actions - 1), 0.5)).clip(0, 0.8)
    transitions = np.zeros((states, actions, states))
    for jobs in range(states):
        transitions[jobs, :, min(jobs + 1, states - 1)] += arrival
        transitions[jobs, :, max(jobs - 1, 0)] += speeds
        transitions[jobs, :, jobs] += 1 - arrival - speeds
    cost = rng.random() * np.arange(states)[:, None] + 10 * np.sqrt(speeds)
    _check(transitions, cost, rng, tally)


def _check(transitions, cost, rng, tally):
    states, actions = cost.shape
    discount = DISCOUNTS[rng.integers(len(DISCOUNTS))]
    initial = np.eye(states)[0]
    mdp = mixopt.MDP(transitions, cost, discount=discount, initial=initial)
    oracle = Dense(transitions, cost, initial, discount)
    # With one base policy for each action, switching is as good as any policy.
    policies = np.eye(actions)[np.arange(actions)[:, None].repeat(states, axis=1)]
    solver = SOLVERS[rng.integers(len(SOLVERS))]
    if solver is mixopt.solve_dual:
        policies = _overlapping(rng, policies)
    choices = product(range(actions), repeat=states)
    corners = policies if solver is mixopt.solve_dual else np.eye(actions)[[*choices]]
    points = [_spending_and_cost(oracle, policy) for policy in corners]
    least, most = (float(extreme(points)[0]) for extreme in (min, max))
    limit = least * (most / least) ** rng.random() ** 2 * (1 + 1e-9)
    budget = mixopt.Budget(np.eye(states)[-1] * 1.0, limit)

    problem = mixopt.MixtureProblem(mdp, policies)
    solution = tally.attempt(solver, problem, budgets=[budget])
    if solution is None:
        return
    spending, true_cost = _spending_and_cost(oracle, solution.policy)
    tally.check_cost(solution, true_cost)
    if spending > Decimal(limit) * (1 + _SLACK) or not solution.budgets[0].met:
        tally.faults.append(f"overspent: {solution!r} spends {spending:.9g} of {limit:.9g}")
    best = _lower_hull(points, Decimal(limit))
    data_error = 0
    if solver is mixopt.solve_dual:
        # L is made of the computed b and M. The costs are right to about twelve digits, and the
        # error in a rare spending counts at the budget's price, as the manual says.
        true_spendings = np.array([float(spending) for spending, _ in points])
        spending_errors = abs(problem.budget_excess(budget) + limit - true_spendings)
        priced_error = (solution.budgets[0].price or 0) * spending_errors @ abs(solution.theta)
        data_error = Decimal("1e-10") * best + min(Decimal(priced_error), Decimal("1e-8") * best)
    tally.check_bound(solution, best + data_error, 2e-6 * max(float(best), np.ptp(cost)))


def _overlapping(rng, policies):
    """The same, or with policies that share pairs with them."""
    _, states, actions = policies.shape
    kind = rng.integers(3)
    if kind == 1:
        return np.concatenate([policies, np.eye(actions)[rng.integers(actions, size=(2, states))]])
    if kind == 2:
        noise = 10.0 ** -rng.uniform(1, 9)
        return (1 - noise) * policies + noise / actions
    return policies


@precisely
def _spending_and_cost(oracle, policy):
    occupancy = oracle.occupancy(exact(policy))
    return occupancy[-1].sum(), (occupancy * oracle.costs).sum()


@precisely
def _lower_hull(points, limit):
    """The least cost of a mix of one or two (spending, cost) points that spends at most `limit`."""
    within = [point for point in points if point[0] <= limit]
    beyond = [point for point in points if point[0] > limit]
    mixes = (
        cost + (other_cost - cost) * (limit - spending) / (other_spending - spending)
        for (spending, cost), (other_spending, other_cost) in product(within, beyond)
    )
    return min([*mixes, *(cost for _, cost in within)])
