"""The search for a rule by approximate policy iteration, with the base policies as the actions.

Each *round*

1. runs the current rule, and explores around it (exploring.py);
2. fits its values, and each base policy's advantage (advantages.py);
3. fits trees to those advantages (candidates.py);
4. races them and the current rule, and goes on from the winner (racing.py), unless that can get
   stuck (recovery.py).

A last race is between the winners of all rounds. Nothing here is proved, and the winner is then
judged on fresh roll-outs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats
from mixopt._clock import out_of_time
from mixopt._threads import one_blas_thread
from mixopt.core.progress import Listener, report_progress
from mixopt.primal.rules.decision_tree import Node
from mixopt.simulation.rules.advantages import Advantages, fit_advantages
from mixopt.simulation.rules.candidates import candidate_trees
from mixopt.simulation.rules.exploring import ExploringRun
from mixopt.simulation.rules.jobs import CHECK_STEPS, JobRunner
from mixopt.simulation.rules.racing import Races
from mixopt.simulation.rules.recovery import RecoveryTests
from mixopt.simulation.rules.system import System
from mixopt.simulation.rules.trial import TRIAL_STEPS, after_trial

FEWEST_STEPS = 10_000
"""A search with fewer steps would spend them on its checks."""

# Heuristic choices.
_MOST_ROUNDS = 6
_FEWEST_STEPS_A_ROUND = 25_000
_LAST_RACE_SHARE = 0.2  # of all steps
_EXPLORING_SHARE = 0.5  # of a round's steps
_LONGEST_EXPLORING_RUN = 125_000
_MOST_EXPLORING_RUNS = 24  # in a round; it bounds the memory
_FEWEST_EXPLORING_RUNS = 2
_FITTED_STATES = 12_000


class Winner(NamedTuple):
    """The rule that won, the steps that the search took, and whether the time limit ended it."""

    root: Node
    steps: int
    was_cut_short: bool


def search_rule(
    system: System,
    *,
    starts: Sequence[Node],
    baseline: int,
    base_costs: Floats,
    depths: Sequence[int],
    steps: int,
    seed: tuple[int, ...],
    executor: Executor | None,
    progress: Listener,
) -> Winner:
    """Search for a good rule.

    Args:
        system: The simulator, its base policies and the features.
        starts: The rules to start from. The first is explored first, and all run in the last race.
        baseline: The position of the best base policy.
        base_costs: The estimated cost of each base policy.
        depths: The depths of the trees to fit, in increasing order.
        steps: The most steps to simulate.
        seed: Fixes the result.
        executor: Where the runs take place, or None to choose here.
        progress: Told of each round.
    """
    rng = np.random.default_rng(seed)
    system = after_trial(system, baseline, rng)
    runner = JobRunner(system, executor, steps, ExploringRun(baseline, 0, seed))
    races = Races(runner, steps, (*seed, 0))
    others = [other for other in np.argsort(-base_costs).tolist() if other != baseline]
    costliest = others if system.criterion.is_long_run else []
    tests = RecoveryTests(runner, baseline, costliest, steps, (*seed, 2))
    explored_steps = TRIAL_STEPS + CHECK_STEPS

    def steps_taken() -> int:
        return explored_steps + races.steps + tests.steps

    def race(rules: Iterable[Node], race_steps: int) -> list[Node]:
        ranking = races.run(list(dict.fromkeys(rules)), race_steps - tests.allowance)
        return tests.safest_first(ranking if baseline in ranking else [*ranking, baseline])

    last_race_steps = int(_LAST_RACE_SHARE * steps)
    round_count = min(max(steps // _FEWEST_STEPS_A_ROUND, 1), _MOST_ROUNDS)

    ranked = list(starts)
    finalists = list(starts)
    explored: list[Node] = []
    history: list[Advantages] = []
    for number in range(round_count):
        if out_of_time():
            break
        report_progress(progress, "Searching by roll-outs", steps_taken(), steps)
        round_steps = (steps - steps_taken() - last_race_steps) // (round_count - number)

        # Where the best rule has led to nothing better, a rival shows states that it never visits.
        current = next((rule for rule in ranked if rule not in explored), ranked[0])
        explored.append(current)
        explorations = runner.run(_exploring_jobs(current, round_steps, (*seed, 1, number)))
        new_steps = sum(exploration.steps for exploration in explorations)
        explored_steps += new_steps
        with one_blas_thread():  # or the last digits would depend on the number of cores
            history.append(fit_advantages(explorations, system.criterion, _FITTED_STATES, rng))
        del explorations

        trees = candidate_trees(history, current, len(system.features), depths)
        ranked = race([ranked[0], *trees], round_steps - new_steps)
        finalists += ranked[1::-1]

    report_progress(progress, "Racing the best rules", steps_taken(), steps)
    ranked = race(reversed(finalists), steps - steps_taken())
    return Winner(ranked[0], steps_taken(), out_of_time())


def _exploring_jobs(rule: Node, round_steps: int, seed: tuple[int, ...]) -> list[ExploringRun]:
    steps = min(int(_EXPLORING_SHARE * round_steps), _MOST_EXPLORING_RUNS * _LONGEST_EXPLORING_RUN)
    run_count = max(-(-steps // _LONGEST_EXPLORING_RUN), _FEWEST_EXPLORING_RUNS)
    return [ExploringRun(rule, steps // run_count, (*seed, run)) for run in range(run_count)]
