"""Branch and bound against SCIP and Storm, and the proof for the four queues."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import mixopt
from benchmarks import peers
from benchmarks.measure import goal, heading, isolated, row, same, timed

GAP, DISCOUNT, TARGET = 1e-4, 0.9, 50
SIZES = ((20, 3), (50, 3), (200, 3), (50, 4), (20, 5), (100, 5), (20, 6), (200, 6))


def random_problem(size: int, count: int) -> mixopt.MixtureProblem:
    """The first seeded MDP whose best mixture beats every base policy by 0.1%.

    It has 4 actions with 3 successors each. Its numbers have few digits, since Storm is exact.
    """
    rng = np.random.default_rng([size, count])
    while True:
        transitions = np.zeros((size, 4, size))
        for pair in np.ndindex(size, 4):
            shares = 1 + rng.multinomial(97, rng.dirichlet(np.ones(3)))
            transitions[pair][rng.choice(size, 3, replace=False)] = shares / 100
        mdp = mixopt.MDP(
            transitions, rng.integers(1, 100, (size, 4)) / 100, discount=DISCOUNT, initial=0
        )
        problem = mixopt.MixtureProblem(mdp, rng.integers(0, 4, (count, size)))
        if mixopt.solve_local(problem, starts=2).cost < 0.999 * problem.base_costs.min():
            return problem


def compare(problem: mixopt.MixtureProblem) -> None:
    found, ours = timed(mixopt.solve_primal, problem, gap=GAP, repeats=3)
    if found.status != "optimal":
        raise SystemExit(f"No proof for {problem}")
    chains, costs = zip(*map(problem.base_chain, problem.names), strict=True)
    limit = round(max(30, 1.2 * TARGET * ours))
    arguments = (
        np.array([chain.toarray() for chain in chains]),
        np.array(costs),
        DISCOUNT,
        GAP,
        limit,
    )
    with ThreadPoolExecutor(2) as pool:
        runs = [
            pool.submit(isolated, peer, *arguments, timeout=limit + 20)
            for peer in (peers.scip, peers.storm)
        ]
    answers = [run.result()[0] for run in runs]
    for cost, _ in filter(None, answers):
        same(found.cost, cost, 3 * GAP)
    ratio = min(answer[1] if answer else limit for answer in answers) / ours
    row(
        problem.mdp.shape[0],
        len(problem.names),
        f"{found.cells:,}",
        f"{ours:.3f} s",
        *(f"{answer[1]:.1f} s" if answer else f"time-out, {limit} s" for answer in answers),
        f"{'' if any(answers) else 'over '}{ratio:,.0f}×",
        goal(f"{TARGET}×", ratio >= TARGET),
    )


if __name__ == "__main__":
    heading(
        "The best mixture to a gap of 10⁻⁴",
        "states",
        "m",
        "cells",
        "mixopt",
        "SCIP",
        "Storm",
        "ratio",
        "target",
    )
    for size, count in SIZES:
        compare(random_problem(size, count))

    heading("The four queues' best mixture", "weights", "status", "gap", "cells", "time")
    found, seconds = timed(
        mixopt.solve_primal, mixopt.instances.four_queue(), gap=GAP, time_limit=600
    )
    row(found.weights, found.status, f"{found.gap:.0e}", found.cells, f"{seconds:.1f} s")
