"""How much of a gain survives, when a model of sepsis is estimated from 17,000 logged stays.

ICU-Sepsis plays the truth here, so every claim can be checked. The model is by Kartik Choudhary,
Dhawal Gupta and Philip S. Thomas, "ICU-Sepsis: A Benchmark MDP Built from Real Medical Data"
(2024), and was estimated from the MIMIC-III clinical records. It is a benchmark for algorithms.
Nothing that comes out of it is medical advice.

It needs gymnasium, icu-sepsis and pandas: uv run --extra test python examples/sepsis.py
"""

import gymnasium
import icu_sepsis  # noqa: F401  (it registers the environment)
import numpy as np
import pandas as pd

import mixopt

STAYS = 17_000

env = gymnasium.make("Sepsis/ICU-Sepsis-v2").unwrapped
transitions = env.dynamics["tx_mat"]
rewards = env.dynamics["r_mat"]  # 1 on survival, so the total is the chance of surviving
truth = mixopt.MDP(transitions, -rewards, discount=1, initial=env.dynamics["d_0"], in_rewards=True)
is_over = ~env.expert_policy.any(axis=1)


def draw(probabilities, rng):
    """One index for each row of probabilities."""
    cumulative = probabilities.cumsum(axis=1)
    return (cumulative > rng.random((len(cumulative), 1)) * cumulative[:, -1:]).argmax(axis=1)


def clinicians_log(rng):
    """The steps of all stays, as a hospital would record them."""
    stays = np.arange(STAYS)
    states = rng.choice(env.num_states, STAYS, p=env.dynamics["d_0"])
    steps = []
    while len(stays):
        actions = draw(env.expert_policy[states], rng)
        next_states = draw(transitions[states, actions], rng)
        ended = is_over[next_states]
        columns = {"episode": stays, "step": len(steps), "state": states, "action": actions}
        columns |= {"reward": rewards[states, actions, next_states], "terminated": ended}
        steps.append(pd.DataFrame(columns))
        stays = stays[~ended]
        states = next_states[~ended]
    return pd.concat(steps).assign(policy="clinicians")


def estimated_model(log, **options):
    labels = {"states": range(env.num_states), "actions": range(env.num_actions)}
    return mixopt.MDP.from_log(log, discount=1, **labels, **options)


def true_survival(solution):
    return -mixopt.evaluate(truth, solution).cost


def compare_on(log):
    mdp = estimated_model(log)
    rules = mdp.logged_policies
    rules["lowest doses"] = lambda state: 0
    rules["most usual"] = rules["clinicians"].argmax(axis=1)
    problem = mixopt.MixtureProblem(mdp, rules)
    return mixopt.compare(problem, classes=["switching", "any"], baseline="clinicians")


if __name__ == "__main__":
    log = clinicians_log(np.random.default_rng(0))
    naive = mixopt.solve_unrestricted(estimated_model(log, prior=0, min_count=0))
    print(
        f"The plain estimate claims {-naive.cost:.3f}, and truly gives {true_survival(naive):.3f}."
    )

    table = compare_on(log)
    print(f"\n{table}\n")
    for key, solution in table.items():
        print(f"{key:10} truly gives {true_survival(solution):.3f}")
    print("\nThis is a benchmark, not medical advice.")
