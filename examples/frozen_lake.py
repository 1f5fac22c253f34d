"""Improve on two rules of thumb for FrozenLake by roll-outs alone.

It needs Gymnasium: uv run --with gymnasium python examples/frozen_lake.py
"""

import gymnasium

import mixopt

LEFT, DOWN, RIGHT, UP = range(4)


def hurried(state: int) -> dict[int, float]:
    """Mostly head for the goal, which is at the bottom right."""
    return {LEFT: 0.1, DOWN: 0.4, RIGHT: 0.4, UP: 0.1}


def aimless(state: int) -> dict[int, float]:
    """Choose a direction at random."""
    return {LEFT: 0.25, DOWN: 0.25, RIGHT: 0.25, UP: 0.25}


env = gymnasium.make("FrozenLake-v1", is_slippery=False)
policies = {"hurried": hurried, "aimless": aimless}
simulator = mixopt.GymnasiumSimulator(env)
problem = mixopt.estimate(simulator, policies, discount=0.95, steps=20_000)
solution = mixopt.solve_dual(problem, penalty=0.02, radius=3)
print(solution)

# This environment also publishes its table, so the estimate can be checked.
mdp = mixopt.MDP.from_gymnasium(env, discount=0.95)
policy_table = mixopt.TabularSimulator(mdp).table(solution.policy)
exact = mixopt.evaluate(mdp, policy_table)
print(f"\nThe new policy's exact reward is {-exact.cost:.5g}.")
