"""Your own MDP with a budget: a short queue, with mean service effort at most 0.5."""

import numpy as np

import mixopt

jobs, effort = np.arange(12), np.array([0.0, 0.5, 1.0])
arrival, service = 0.3, 0.1 + 0.5 * effort

transitions = np.zeros((len(jobs), len(effort), len(jobs)))
for x in jobs:
    transitions[x, :, min(x + 1, jobs[-1])] += arrival
    transitions[x, :, max(x - 1, 0)] += service
    transitions[x, :, x] += 1 - arrival - service
mdp = mixopt.MDP(transitions, jobs, discount=None, actions=["rest", "work", "rush"])

relaxed, eager = [0.5, 0.3, 0.2], [0.1, 0.3, 0.6]
policies = {
    "relaxed": np.tile(relaxed, (len(jobs), 1)),
    "eager": np.tile(eager, (len(jobs), 1)),
    "eager when busy": np.where(jobs[:, None] > 2, eager, relaxed),
}
problem = mixopt.MixtureProblem(mdp, policies)
budget = mixopt.Budget(np.tile(effort, (len(jobs), 1)), 0.5, "service effort")

print(mixopt.solve_dual(problem, budgets=[budget]), end="\n\n")
print(mixopt.solve(problem, budgets=[budget]))
