"""`solve_dual_global` on random models: how soon it proves the best θ, and how far L is from that.

No other tool was found that proves this minimum. So each time is set beside that of the heuristics
that start the search, which prove nothing. Pass "four-queue" for ten minutes on that model instead.
"""

import multiprocessing
import sys
import time
from typing import Any, NamedTuple

import numpy as np

import mixopt
from benchmarks.tables import print_heading, print_row
from mixopt.analysis.dual_global import search_by_heuristics
from mixopt.dual.parameters import STOCHASTIC_STEPS, stochastic_penalty

STATE_COUNTS = (25, 50, 100, 200)
ACTIONS = 4
SUCCESSORS = 5
RADIUS = 100
SMALL_RADIUS = 3  # at which the stochastic method converges
# The number of base policies, the models of each kind, and the seconds allowed.
SETTINGS = ((2, 24, 1), (3, 52, 5), (4, 8, 60))


def random_problem(policy_count: int, deterministic: bool, seed: int) -> mixopt.MixtureProblem:
    """The seeds run through the sizes, and then alternate a discount of 0.9 with average cost."""
    rng = np.random.default_rng([policy_count, deterministic, seed])
    state_count = STATE_COUNTS[seed % len(STATE_COUNTS)]
    transitions = np.zeros((state_count, ACTIONS, state_count))
    for pair in np.ndindex(state_count, ACTIONS):
        targets = rng.choice(state_count, SUCCESSORS, replace=False)
        transitions[pair][targets] = rng.dirichlet(np.ones(SUCCESSORS))
    policies = rng.dirichlet(np.ones(ACTIONS), (policy_count, state_count))
    if deterministic:
        policies = np.eye(ACTIONS)[policies.argmax(axis=2)]
    discount = None if seed // len(STATE_COUNTS) % 2 else 0.9
    mdp = mixopt.MDP(transitions, rng.random((state_count, ACTIONS)), discount=discount)
    return mixopt.MixtureProblem(mdp, policies)


class Proof(NamedTuple):
    in_time: bool
    seconds: float
    ratio: float  # to the time of the heuristics alone
    cells: int
    heuristic_regret: float


def prove(policy_count: int, deterministic: bool, seed: int, limit: float) -> Proof:
    problem = random_problem(policy_count, deterministic, seed)
    problem.prepare()
    start = time.perf_counter()
    best = mixopt.solve_dual_global(problem, radius=RADIUS, time_limit=max(limit, 10))
    middle = time.perf_counter()
    first = search_by_heuristics(problem, RADIUS)
    seconds = middle - start
    in_time = best.status == "optimal" and seconds <= limit
    ratio = seconds / (time.perf_counter() - middle)
    return Proof(in_time, seconds, ratio, best.cells, first.cost / best.cost - 1)


def regrets(problem: mixopt.MixtureProblem) -> list[float]:
    """What the best θ gains on the best base policy, and three policies' regrets, over its cost."""
    best = mixopt.solve_dual_global(problem, radius=SMALL_RADIUS)
    nonnegative = mixopt.solve_dual(problem, radius=SMALL_RADIUS)
    setting = {"penalty": stochastic_penalty(problem), "radius": SMALL_RADIUS}
    penalised = mixopt.solve_dual(problem, **setting)
    stochastic = mixopt.solve_subgradient(problem, steps=STOCHASTIC_STEPS, **setting)
    costs = [problem.base_costs.min(), nonnegative.cost, penalised.cost, stochastic.cost]
    return [best.regret_of(cost) / best.cost for cost in costs]


def random_regrets(policy_count: int, deterministic: bool, seed: int) -> list[float]:
    return regrets(random_problem(policy_count, deterministic, seed))


def warm_up() -> None:
    mixopt.solve_dual_global(random_problem(2, False, 0))


def print_proofs(pool: Any) -> None:
    columns = ("m", "base policies", "allowed", "proved in time", "median", "over heuristics")
    print_heading("The best θ", *columns, "median cells", "heuristics' worst regret")
    for policy_count, model_count, limit in SETTINGS:
        for deterministic in (False, True):
            arguments = [(policy_count, deterministic, seed, limit) for seed in range(model_count)]
            if policy_count == 2:  # these are short enough to have the machine to themselves
                proofs = [prove(*case) for case in arguments]
            else:
                proofs = pool.starmap(prove, arguments, chunksize=1)
            in_time, seconds, ratios, cells, shortfalls = zip(*proofs, strict=True)
            print_row(
                str(policy_count),
                "deterministic" if deterministic else "randomised",
                f"{limit} s",
                f"{sum(in_time)} of {model_count}",
                f"{np.median(seconds):.2g} s",
                f"{np.median(ratios):.1f}",
                f"{np.median(cells):,.0f}",
                f"{max(shortfalls):.2%}",
            )


def print_regrets(pool: Any) -> None:
    columns = ("best base policy", "L with ξ ≥ 0", "L at the default H", "stochastic")
    print_heading("Cost above the best π_θ at radius 3: mean (worst)", "models", *columns)
    queue = regrets(mixopt.instances.single_queue())
    print_row("single queue", *(f"{regret:.1%}" for regret in queue))
    for policy_count in (2, 3):
        for deterministic in (False, True):
            arguments = [(policy_count, deterministic, seed) for seed in range(16)]
            table = np.array(pool.starmap(random_regrets, arguments))
            name = f"{policy_count} {'deterministic' if deterministic else 'randomised'}"
            print_row(name, *(f"{column.mean():.1%} ({column.max():.1%})" for column in table.T))


def main(case: str = "random") -> None:
    if case == "four-queue":
        print(mixopt.solve_dual_global(mixopt.instances.four_queue(), time_limit=600))
        return
    warm_up()
    with multiprocessing.get_context("spawn").Pool(initializer=warm_up) as pool:
        print_proofs(pool)
        print_regrets(pool)


if __name__ == "__main__":
    main(*sys.argv[1:])
