"""The compiled simulator against plain Python, and policies found without a model."""

import random
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import mixopt
from benchmarks.measure import goal, heading, isolated, row, same, timed
from mixopt.simulation.compiled import Compiled
from mixopt.simulation.runner import Purpose, Runner

SERVERS, PRIORITIES = ((0, 3, 6), (1, 4, 7), (2, 5)), (0.8, 0.5, 0.5)


def plain_python(steps: int) -> float:
    """The eight queues as one would first write them: choose an action, then draw the event."""
    rng, lengths, total = random.Random(0), [0] * 8, 0
    for _ in range(steps):
        total += sum(lengths)
        served = []
        for queues, priority in zip(SERVERS, PRIORITIES, strict=True):
            busy = [queue for queue in queues if lengths[queue]]
            longest = max(busy, key=lengths.__getitem__, default=None)
            others = [queue for queue in busy if queue != longest]
            served.append(
                longest if rng.random() < priority else rng.choice(others) if others else None
            )
        draw = rng.random()
        if draw < 0.14:
            lengths[0 if draw < 0.07 else 3] += 1
        elif draw < 0.98 and (queue := served[int((draw - 0.14) / 0.28)]) is not None:
            lengths[queue] -= 1
            if queue not in (2, 7):
                lengths[queue + 1] += 1
    return total / steps


def compiled(steps: int) -> float:
    network, _ = mixopt.instances.eight_queue()
    with ThreadPoolExecutor(1) as one_core:
        runner = Runner(Compiled(network), None, 0, one_core)
        plan = runner.plan("base", steps, Purpose.ESTIMATE)
        return runner.run(network.policy(PRIORITIES), plan).samples.mean()


def eight_queues() -> list[tuple[Any, ...]]:
    problem = mixopt.estimate(*mixopt.instances.eight_queue(), discount=None, steps=10**7)
    rows: list[tuple[Any, ...]] = [
        (n, cost, "", "", "10") for n, cost in problem.base_intervals.items()
    ]
    for name, found in (
        ("dual, plain counts, H = 10", mixopt.solve_dual(problem, penalty=10, radius=3)),
        (
            "dual, smoothing 30, H = 50",
            mixopt.solve_dual(problem.smoothed(30), penalty=50, radius=3),
        ),
        ("dual, chosen by solve", mixopt.solve(problem)),
        ("primal, policy gradient", mixopt.solve_policy_gradient(problem)),
    ):
        evidence = found.evidence
        point = np.round(found.theta if hasattr(found, "theta") else found.weights, 2).tolist()
        steps = ", ".join(
            f"{count / 1e6:.0f} {purpose}" for purpose, count in evidence.steps.items()
        )
        rows.append((name, evidence.cost, evidence.improvement, point, steps))
    return rows


if __name__ == "__main__":
    heading(
        "A step of the eight queues, on one core", "compiled", "plain Python", "ratio", "target"
    )
    (cost, ours), (expected, theirs) = timed(compiled, 10**7, repeats=3), timed(plain_python, 10**6)
    same(cost, expected, 0.05)
    ratio = 10 * theirs / ours
    row(f"{ours * 100:.0f} ns", f"{theirs:.1f} µs", f"{ratio:.0f}×", goal("50×", ratio >= 50))

    heading(
        "Eight queues, 10⁷ steps a policy",
        "policy",
        "cost",
        "gain on the best base",
        "θ or w",
        "million steps",
    )
    (rows, peak), seconds = timed(isolated, eight_queues)
    for cells in rows:
        row(*cells)
    print(f"\nAll of it took {seconds:.0f} s and {peak:.2f} GB ({goal('4 GB', peak < 4)}).")

    heading(
        "Four queues through the simulator, 10⁶ steps a policy: exact costs",
        "seed",
        "plain counts, H = 10",
        "chosen by solve",
        "target",
    )
    model = mixopt.instances.four_queue()
    simulator = mixopt.TabularSimulator(model.mdp)
    for seed in range(3):
        problem = mixopt.estimate(
            simulator, [*map(model.base_policy, model.names)], discount=None, seed=seed
        )
        found = (mixopt.solve_dual(problem, penalty=10, radius=3), mixopt.solve(problem))
        costs = [mixopt.evaluate(model.mdp, simulator.table(each.policy)).cost for each in found]
        row(seed, *(f"{cost:.2f}" for cost in costs), goal("13.1", max(costs) <= 13.1))
