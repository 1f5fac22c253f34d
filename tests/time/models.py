"""Models with rates or durations, and their costs by dense linear algebra on the user's terms."""

import itertools

import numpy as np

import mixopt
from tests.support import limit_matrix

SPEEDS = (0.8, 1.2, 2)


def queue_by_rates(discount_rate=None):
    def events(jobs, speed):
        yield (1, jobs + 1) if jobs < 20 else (1, jobs, 50)
        if jobs:
            yield speed, jobs - 1

    return mixopt.MDP.from_rates(
        events,
        actions=SPEEDS,
        initial=0,
        cost_rate=lambda jobs, speed: jobs + 2 * speed**2,
        discount_rate=discount_rate,
    )


def maintenance():
    def outcomes(wear, action):
        if wear == 4:
            yield 1, 0, 400
        elif action == "overhaul":
            yield 1, 0, 60
        else:
            yield 0.05 * wear, 4, 6 * wear
            yield 1 - 0.05 * wear, wear + 1, 6 * wear

    def duration(wear, action):
        if wear == 4:
            return 10
        return 3 if action == "overhaul" else 20 / (1 + wear)

    return mixopt.MDP.from_function(
        outcomes,
        actions=lambda wear: ["run", "overhaul"] if 1 <= wear <= 3 else ["run"],
        initial=0,
        discount=None,
        duration=duration,
    )


class RandomModel:
    """Four states and three actions. A subclass has `mdp` and an independent `cost`."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.initial = self.rng.dirichlet(np.ones(4))
        self.costs = self.rng.normal(2, 1, (4, 3))
        self.policies = self.rng.dirichlet(np.full(3, 0.4), (3, 4))

    @property
    def problem(self):
        return mixopt.MixtureProblem(self.mdp, list(self.policies))

    def least_deterministic_cost(self):
        choices = itertools.product(range(3), repeat=4)
        return min(self.cost(np.eye(3)[list(choice)]) for choice in choices)


class RandomSemiMarkov(RandomModel):
    """With `split`, states 2 and 3 are absorbing, so there are two recurrent classes."""

    def __init__(self, seed, split=False):
        super().__init__(seed)
        self.transitions = self.rng.dirichlet(np.ones(4), (4, 3))
        if split:
            self.transitions[2:] = np.eye(4)[2:, None]
        self.durations = 10 ** self.rng.uniform(-1.5, 1.5, (4, 3))
        self.mdp = mixopt.MDP.from_function(
            lambda x, a: [(p, y, self.costs[x, a]) for y, p in enumerate(self.transitions[x, a])],
            actions=range(3),
            initial=dict(enumerate(self.initial)),
            discount=None,
            duration=lambda x, a: self.durations[x, a],
        )

    def cost(self, policy, costs=None):
        """Renewal-reward in each recurrent class, weighed by the chance of ending there."""
        costs = self.costs if costs is None else costs
        limit = limit_matrix(np.einsum("xa,xay->xy", policy, self.transitions))
        by_start = limit @ (policy * costs).sum(1) / (limit @ (policy * self.durations).sum(1))
        return self.initial @ limit @ by_start


class RandomRates(RandomModel):
    """Under the total, every pair also has an event that ends the episode."""

    def __init__(self, seed, discount_rate):
        super().__init__(seed)
        self.discount_rate = discount_rate
        self.rates = 10 ** self.rng.uniform(-1.5, 1.5, (4, 3, 4))
        self.lump_costs = self.rng.normal(0, 1, (4, 3, 4))
        self.end_rates = self.rng.uniform(0.1, 1, (4, 3)) * (discount_rate == 0)
        self.mdp = mixopt.MDP.from_rates(
            self.events,
            actions=range(3),
            initial=dict(enumerate(self.initial)),
            cost_rate=lambda x, a: self.costs[x, a],
            discount_rate=discount_rate,
        )

    def events(self, x, a):
        yield from ((self.rates[x, a, y], y, self.lump_costs[x, a, y]) for y in range(4))
        yield self.end_rates[x, a], None, 0, True

    def generator(self, policy):
        flows = np.einsum("xa,xay->xy", policy[:4], self.rates)
        return flows - np.diag(flows.sum(1) + (policy[:4] * self.end_rates).sum(1))

    def mean_costs(self, policy, costs=None):
        if costs is None:
            costs = self.costs + (self.rates * self.lump_costs).sum(2)
        return (policy[:4] * costs).sum(1)

    def values(self, policy, costs=None):
        resolvent = self.discount_rate * np.eye(4) - self.generator(policy)
        return np.linalg.solve(resolvent, self.mean_costs(policy, costs))

    def cost(self, policy, costs=None):
        if self.discount_rate is not None:
            return (self.discount_rate or 1) * self.initial @ self.values(policy, costs)
        balance = np.vstack([self.generator(policy).T, np.ones(4)])
        stationary = np.linalg.lstsq(balance, np.eye(5)[4], rcond=None)[0]
        return stationary @ self.mean_costs(policy, costs)


KINDS = {
    "durations": RandomSemiMarkov,
    "durations, two classes": lambda seed: RandomSemiMarkov(seed, split=True),
    "rates, average": lambda seed: RandomRates(seed, None),
    "rates, discounted": lambda seed: RandomRates(seed, 0.3),
    "rates, total": lambda seed: RandomRates(seed, 0),
}
