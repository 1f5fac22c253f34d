"""Models estimated from data: how often `compare` misleads, and what following it truly gains.

Each row has 200 data sets from a known model, on which every policy is then costed exactly. The
peers are the best policy of the plain estimate, and Π_b-SPIBB (Laroche et al., 2019) at whichever
of three thresholds has the best mean in hindsight.
"""

import multiprocessing
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mixopt
from benchmarks.tables import print_heading, print_row

DATA_SETS = 200
DISCOUNT = 0.95
SPIBB_THRESHOLDS = (5, 20, 100)
CLASSES = ("mixture", "tree", "switching", "any")
NO_CHANGE = 1e-9


class World(NamedTuple):
    """A true model, its base policies with the baseline first, and a log of it."""

    transitions: Any
    costs: Any
    policies: dict[str, Any]
    log: pd.DataFrame


def outcomes_of(transitions: Any, costs: Any, pairs: Any, noise: float, rng: Any) -> pd.DataFrame:
    """A log with one outcome of each of these flat pairs."""
    states, actions = np.divmod(pairs, costs.shape[1])
    cumulative = transitions.cumsum(axis=2)[states, actions]
    targets = (rng.random(len(pairs))[:, None] > cumulative[:, :-1]).sum(axis=1)
    paid = costs[states, actions] + noise * rng.normal(size=len(pairs))
    return pd.DataFrame({"state": states, "action": actions, "next_state": targets, "cost": paid})


def wear(tries: int, rng: Any) -> World:
    """Run, repair or replace a machine. The log has so many outcomes of each pair."""
    levels = np.arange(10)
    transitions = np.zeros((10, 3, 10))
    moves = ({0: 0.6, 1: 0.25, 2: 0.15}, {-3: 0.3, -1: 0.4, 0: 0.3}, {-9: 1.0})
    for action, chances in enumerate(moves):
        for move, chance in chances.items():
            transitions[levels, action, (levels + move).clip(0, 9)] += chance
    costs = np.column_stack([0.4 * levels + 20 * (levels == 9), 4 + 0.4 * levels, np.full(10, 16)])
    rules = {
        "repair from 3, replace from 7": (levels >= 3).astype(int) + (levels >= 7),
        "replace from 6": 2 * (levels >= 6),
        "repair from 4": (levels >= 4).astype(int),
    }
    policies = {name: np.eye(3)[rule] for name, rule in rules.items()}
    log = outcomes_of(transitions, costs, np.repeat(np.arange(30), tries), 0.0, rng)
    return World(transitions, costs, policies, log)


def random_model(steps: int, rng: Any, *, has_gain: bool = True) -> World:
    """12 states and 4 actions with noisy costs, logged under a baseline that explores.

    Without a gain, the costs are changed so that the baseline is the best policy, and each other
    action is a little worse. That is where a recommendation is most easily wrong.
    """
    transitions = rng.dirichlet(np.full(12, 0.3), (12, 4))
    costs = rng.uniform(0, 1, (12, 4))
    policies = {name: np.eye(4)[rng.integers(4, size=12)] for name in ("first", "second", "third")}
    baseline = policies["first"]
    if not has_gain:
        mdp = mixopt.MDP(transitions, costs, discount=DISCOUNT)
        costs = costs - mixopt.evaluate(mdp, baseline).advantages + 0.002 * (1 - baseline)
    behaviour = 0.7 * baseline + 0.3 / 4
    visits = mixopt.evaluate(mixopt.MDP(transitions, costs, discount=None), behaviour).occupancy
    pairs = rng.choice(visits.size, steps, p=visits.ravel())
    return World(transitions, costs, policies, outcomes_of(transitions, costs, pairs, 0.5, rng))


def no_gain(steps: int, rng: Any) -> World:
    return random_model(steps, rng, has_gain=False)


def spibb(counts: Any, transitions: Any, costs: Any, baseline: Any, threshold: int) -> Any:
    """Policy iteration that keeps the baseline's probability on each pair with too few tries."""
    is_known = counts >= threshold
    kept = np.where(is_known, 0.0, baseline)
    free = np.where(is_known, baseline, 0.0).sum(axis=1)
    policy = baseline
    for _ in range(100):
        chain = np.einsum("xa,xay->xy", policy, transitions)
        values = np.linalg.solve(
            np.eye(len(chain)) - DISCOUNT * chain, (policy * costs).sum(axis=1)
        )
        best = np.where(is_known, costs + DISCOUNT * transitions @ values, np.inf).argmin(axis=1)
        improved = kept + free[:, None] * np.eye(costs.shape[1])[best]
        if np.array_equal(improved, policy):
            break
        policy = improved
    return policy


class Outcome(NamedTuple):
    """What one data set gave. The gains are true ones."""

    misses: list[bool]  # for each class, whether its interval starts above its true gain
    recommended: float
    plain: float
    spibb: list[float]


def trial(make: Callable[..., World], size: int, seed: int, classes: Any = CLASSES) -> Outcome:
    warnings.simplefilter("ignore", mixopt.MixoptWarning)
    threadpool_limits(1)
    world = make(size, np.random.default_rng([size, seed]))
    state_count, action_count = world.costs.shape
    truth = mixopt.MDP(world.transitions, world.costs, discount=DISCOUNT)
    name, baseline = next(iter(world.policies.items()))
    base_cost = mixopt.evaluate(truth, baseline).cost

    def true_gain(policy: Any) -> float:
        return base_cost - mixopt.evaluate(truth, policy).cost

    labels = {"states": range(state_count), "actions": range(action_count), "discount": DISCOUNT}
    problem = mixopt.MixtureProblem(mixopt.MDP.from_log(world.log, **labels), world.policies)
    table = mixopt.compare(problem, classes=classes, baseline=name)
    gains = {key: true_gain(solution.policy) for key, solution in table.items()}
    misses = [table.held_out[key].low > gains[key] + NO_CHANGE for key in table]

    plain = mixopt.MDP.from_log(world.log, prior=0, min_count=0, **labels)
    estimate = (plain.transitions.toarray().reshape(world.transitions.shape), plain.cost)
    bootstrapped = [spibb(plain.counts, *estimate, baseline, count) for count in SPIBB_THRESHOLDS]
    plain_gain = true_gain(mixopt.solve_unrestricted(plain).policy)
    return Outcome(misses, gains[table.recommended], plain_gain, list(map(true_gain, bootstrapped)))


def mean_and_worst(gains: Any) -> str:
    worst_twentieth = np.sort(gains)[: max(len(gains) // 20, 1)]
    return f"{np.mean(gains):.3f} / {worst_twentieth.mean():.3f}".replace("-0.000", "0.000")


def print_summary(name: str, size: int, outcomes: list[Outcome]) -> None:
    misses, recommended, plain, bootstrapped = map(np.array, zip(*outcomes, strict=True))
    print_row(
        name,
        f"{size:,}",
        f"{misses.mean(axis=0).max():.1%}",
        f"{np.mean(np.abs(recommended) > NO_CHANGE):.0%}",
        f"{np.mean(recommended < -NO_CHANGE):.1%}",
        mean_and_worst(recommended),
        mean_and_worst(plain),
        mean_and_worst(bootstrapped[:, bootstrapped.mean(axis=0).argmax()]),
    )


FAMILIES = (
    ("wear, tries of each pair", wear, (50, 500, 2000)),
    ("random, steps", random_model, (300, 3000, 30_000)),
    ("no gain, steps", no_gain, (300, 3000, 30_000)),
)


def main(data_sets: int = DATA_SETS) -> None:
    columns = ("data", "size", "misses", "changes", "harms", "mixopt", "plain estimate", "SPIBB")
    print_heading("Estimated models: mean / worst twentieth of the true gain", *columns)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name, make, sizes in FAMILIES:
            for size in sizes:
                arguments = [(make, size, seed) for seed in range(data_sets)]
                print_summary(name, size, pool.starmap(trial, arguments))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
