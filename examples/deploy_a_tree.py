"""Route jobs to two queues by a tree, check it beyond the model's cap, and export it."""

from collections import namedtuple

import mixopt

Queues = namedtuple("Queues", "fast slow")
RULES = {
    "shorter queue": lambda queues: "fast" if queues.fast <= queues.slow else "slow",
    "shorter wait": lambda queues: "fast" if queues.fast + 1 <= 2 * (queues.slow + 1) else "slow",
    "always fast": lambda queues: "fast",
}


def routing(cap):
    """Jobs arrive at the rate 1 a minute. Each job in the system costs 1 a minute."""

    def events(queues, chosen):
        yield 1.0, queues._replace(**{chosen: min(getattr(queues, chosen) + 1, cap)})
        if queues.fast:
            yield 1.0, queues._replace(fast=queues.fast - 1)
        if queues.slow:
            yield 0.5, queues._replace(slow=queues.slow - 1)

    return mixopt.MDP.from_rates(
        events,
        actions=["fast", "slow"],
        initial=Queues(0, 0),
        cost_rate=lambda queues: queues.fast + queues.slow,
        discount_rate=None,
    )


problem = mixopt.MixtureProblem(routing(cap=30), RULES)
features = {**problem.features, "lead": lambda queues: queues.fast - queues.slow}
solution = mixopt.solve_tree(problem, features=features)
print(solution, end="\n\n")

# The rules and the features are functions, so the tree acts in states that its model lacks.
print(f"With a cap of 60 it costs {mixopt.evaluate(routing(cap=60), solution).cost:.6f}.\n")
print(solution.tree.to_python())
print(solution.tree.to_sql())
