"""Trees from a simulator alone: their cost, and the search's time against its steps alone.

Each row is the mean over five seeds, at depth 3 and with the default settings. A tree is costed
exactly where there is a model. Otherwise its cost is that of the verdict's fresh roll-outs.
"""

import statistics
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import mixopt
from benchmarks.measure import timed
from benchmarks.tables import print_heading, print_row

SEEDS = range(5)
STEPS = 10**7
ESTIMATE_STEPS = 200_000
TIMED_STEPS = 500_000

SERVERS = ((1, 4, 7), (2, 5, 8), (3, 6))
LAST_QUEUES = (3, 8)


class Case(NamedTuple):
    name: str
    simulator: Any
    rules: dict[str, Callable[[Any], Any]]
    model: mixopt.MixtureProblem | None = None
    discount: float | None = None
    steps: int = STEPS


class ForwardOnly:
    """A simulator that does not say that it is restartable."""

    def __init__(self, simulator: Any) -> None:
        self.reset = simulator.reset
        self.step = simulator.step
        self.named_features = simulator.named_features


def serve_by(score: Callable[[Any, int], float], lengths: Sequence[int]) -> tuple[Any, ...]:
    """Each server takes its non-empty queue of the highest score, the first on a tie."""
    waiting = [[queue for queue in server if lengths[queue - 1]] for server in SERVERS]
    return tuple(max(queues, key=partial(score, lengths), default=None) for queues in waiting)


def length(lengths: Sequence[int], queue: int) -> int:
    return lengths[queue - 1]


def nearness_to_exit(lengths: Sequence[int], queue: int) -> int:
    return queue - min(last for last in LAST_QUEUES if last >= queue)


def excess_over_next(lengths: Sequence[int], queue: int) -> int:
    return lengths[queue - 1] - (0 if queue in LAST_QUEUES else lengths[queue])


def sampled(name: str, model: mixopt.MixtureProblem, **options: Any) -> Case:
    """The case of a simulator that samples a model with deterministic base policies."""
    mdp = model.mdp
    rules = {}
    for rule in model.names:
        actions = [mdp.actions[action] for action in model.base_policy(rule).argmax(axis=1)]
        rules[rule] = dict(zip(mdp.states, actions, strict=True)).__getitem__
    simulator = mixopt.TabularSimulator(mdp, labels=True)
    return Case(name, simulator, rules, model, mdp.discount, **options)


def cases() -> Iterator[Case]:
    simulator, rules = mixopt.instances.lost_sales_simulator(4)
    model = mixopt.instances.lost_sales(4)
    yield Case("lost sales, lead time 4", simulator, rules, model)
    yield Case("the same, not restartable", ForwardOnly(simulator), rules, model)
    yield Case("lost sales, lead time 10", *mixopt.instances.lost_sales_simulator(10))
    scores = (length, nearness_to_exit, excess_over_next)
    rules = {score.__name__: partial(serve_by, score) for score in scores}
    yield Case("eight queues", mixopt.instances.eight_queue()[0], rules)
    yield sampled("four queues", mixopt.instances.four_queue_rules())
    yield sampled("stock, discounted", mixopt.instances.stock(discount=0.99), steps=STEPS // 10)
    yield Case("workload queue", *mixopt.instances.workload_queue(), steps=STEPS // 10)


def exact_cost(model: mixopt.MixtureProblem, tree: mixopt.Tree) -> float:
    features = model.feature_table()
    if len(features) == 1:  # the simulator knows a plain number only as "state"
        features = {"state": next(iter(features.values()))}
    tables = {name: model.base_policy(name) for name in model.names}
    rows = [
        tables[tree.choose({name: column[state] for name, column in features.items()})][state]
        for state in range(model.mdp.shape[0])
    ]
    return mixopt.evaluate(model.mdp, np.array(rows)).cost


def seconds_for_steps_alone(case: Case, policy: Callable[[Any], Any]) -> float:
    """The time that a plain loop would take for the search's steps, under one base policy."""

    def loop() -> None:
        rng = np.random.default_rng(0)
        state = case.simulator.reset(rng)
        for _ in range(TIMED_STEPS):
            action = policy(state)
            if isinstance(action, dict):
                action = max(action, key=action.get)
            state = case.simulator.step(state, action, rng)[0]

    return timed(loop).seconds * case.steps / TIMED_STEPS


def measure(case: Case) -> list[mixopt.TreeSolution]:
    solutions = []
    seconds = []
    for seed in SEEDS:
        problem = mixopt.estimate(
            case.simulator, case.rules, discount=case.discount, steps=ESTIMATE_STEPS, seed=seed
        )
        timing = timed(mixopt.solve_tree, problem, depth=3, steps=case.steps)
        solutions.append(timing.result)
        seconds.append(timing.seconds)

    if case.model is None:
        base_cost = statistics.mean(min(solution.base_costs.values()) for solution in solutions)
        costs = [solution.cost for solution in solutions]
        switching = ""
    else:
        base_cost = case.model.base_costs.min()
        costs = [exact_cost(case.model, solution.tree) for solution in solutions]
        switching = f"{mixopt.solve_switching(case.model).cost:.3f}"
    alone = seconds_for_steps_alone(case, problem.base_policies[problem.baseline])
    print_row(
        case.name,
        f"{base_cost:.3f}",
        f"{statistics.mean(costs):.3f}",
        f"{min(costs):.3f} to {max(costs):.3f}",
        switching,
        f"{statistics.mean(seconds):.0f} s",
        f"{statistics.mean(seconds) / alone:.1f}",
    )
    return solutions


def main() -> None:
    warnings.simplefilter("ignore", mixopt.MixoptWarning)
    columns = ("problem", "best base", "tree", "range", "exact switching", "time")
    print_heading("Trees from a simulator", *columns, "over its steps alone")
    for case in cases():
        measure(case)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
