"""Actions that take different times: when to overhaul a machine, at a cost for each day."""

import mixopt

BROKEN = 4


def outcomes(wear, action):
    if wear == BROKEN:
        yield 1.0, 0, 400
    elif action == "overhaul":
        yield 1.0, 0, 60
    else:
        failure = 0.05 * wear
        yield failure, BROKEN, 6 * wear
        yield 1 - failure, wear + 1, 6 * wear


def days(wear, action):
    if wear == BROKEN:
        return 10
    return 3 if action == "overhaul" else 20 / (1 + wear)


mdp = mixopt.MDP.from_function(
    outcomes,
    actions=lambda wear: ["run", "overhaul"] if 0 < wear < BROKEN else ["run"],
    initial=0,
    discount=None,
    duration=days,
)
problem = mixopt.MixtureProblem(mdp, {"never": lambda _: "run", "always": lambda _: "overhaul"})
print(mixopt.compare(problem, classes=["mixture", "tree", "any"]))
