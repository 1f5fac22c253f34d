"""Choosing among rules by racing them on common random numbers (Maron and Moore, 1993).

A race has *heats*, each twice as long as the one before. After each, a rule drops out if it is
clearly worse than the leader, or if the steps left do not reach to it. A heat has the same random
numbers in every race of a search, so a rule that has run it before need not run it again.

The winner's cost in a race is biased low, so no result reports it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mixopt._arrays import Floats
from mixopt._clock import out_of_time
from mixopt.primal.rules.decision_tree import Node
from mixopt.simulation.rules.jobs import JobRunner
from mixopt.simulation.rules.scoring import BLOCKS, Score, ScoringRun

# Heuristic choices.
_FIRST_HEAT_SHARE = 1e-3  # of the steps of the whole search
_SHORTEST_FIRST_HEAT = 200
_LONGEST_RUN = 200_000  # a longer heat is split into runs, for several cores
_HEAT_SHARE = 0.5  # of a race's remaining steps, which one heat may take if over two rules run
_CLEARLY_WORSE = 2.5  # standard errors of the difference


class Races:
    """The races of one search.

    Args:
        runner: Runs the jobs.
        steps: The steps of the whole search.
        seed: Fixes the random numbers of the heats.

    Attributes:
        steps: The steps that the races have taken so far.
    """

    def __init__(self, runner: JobRunner, steps: int, seed: tuple[int, ...]) -> None:
        self._runner = runner
        self._seed = seed
        first_heat_steps = max(int(_FIRST_HEAT_SHARE * steps), _SHORTEST_FIRST_HEAT)
        self._first_heat_steps = first_heat_steps // BLOCKS * BLOCKS
        self._scores: defaultdict[Node, list[Score]] = defaultdict(list)  # by heat
        self.steps = 0

    def run(self, rules: Sequence[Node], steps: int) -> list[Node]:
        """Race distinct rules in at most so many steps, and return them from best to worst.

        Of rules that tie, the earlier comes first.
        """
        running = list(rules)
        dropped: list[Node] = []
        step_limit = self.steps + steps
        heat = 0
        while len(running) > 1 and not out_of_time():
            entrants = self._affordable(running, heat, step_limit - self.steps)
            if len(entrants) < 2:
                break
            self._run_heat([rule for rule in entrants if len(self._scores[rule]) == heat], heat)
            heat += 1
            ranked = sorted(entrants, key=lambda rule: (self._cost(rule, heat), rules.index(rule)))
            survivors = [rule for rule in ranked if not self._is_behind(rule, ranked[0], heat)]
            dropped = [rule for rule in (*ranked, *running) if rule not in survivors] + dropped
            running = survivors
        return list(dict.fromkeys([*running, *dropped]))

    def _affordable(self, rules: Sequence[Node], heat: int, steps_left: int) -> list[Node]:
        """The rules that have run this heat, and the first of the others that the steps allow."""
        heat_steps = self._first_heat_steps * 2**heat
        done = [rule for rule in rules if len(self._scores[rule]) > heat]
        waiting = [rule for rule in rules if rule not in done]
        count = int(_HEAT_SHARE * steps_left) // heat_steps
        for_two_leaders = sum(rule in waiting for rule in rules[:2])
        if for_two_leaders * heat_steps > steps_left:
            return []
        entering = [*done, *waiting[: max(count, for_two_leaders)]]
        return [rule for rule in rules if rule in entering]

    def _run_heat(self, rules: Sequence[Node], heat: int) -> None:
        run_steps = self._first_heat_steps * 2**heat
        run_count = 1
        while run_steps > _LONGEST_RUN and run_count < 2**heat:
            run_steps //= 2
            run_count *= 2
        seeds = [(*self._seed, heat, run) for run in range(run_count)]
        jobs = [ScoringRun(rule, run_steps, seed) for rule in rules for seed in seeds]
        scores = self._runner.run(jobs)
        for position, rule in enumerate(rules):
            of_rule = scores[position * run_count : (position + 1) * run_count]
            self._scores[rule].append(_joined(of_rule))
        self.steps += len(jobs) * run_steps

    def _cost(self, rule: Node, heats: int) -> float:
        """The estimate of a rule's cost from its first heats."""
        score = _joined(self._scores[rule][:heats])
        return float(score.costs.sum() / score.weights.sum())

    def _is_behind(self, rule: Node, leader: Node, heats: int) -> bool:
        """Whether a rule is clearly worse than the leader."""
        if rule == leader:
            return False
        lag = self._cost(rule, heats) - self._cost(leader, heats)
        if not math.isfinite(lag):
            return True
        differences = self._block_errors(rule, heats) - self._block_errors(leader, heats)
        return lag > _CLEARLY_WORSE * float(np.linalg.norm(differences))

    def _block_errors(self, rule: Node, heats: int) -> Floats:
        """Each block's part in the error of `_cost`, by the delta method."""
        score = _joined(self._scores[rule][:heats])
        return (score.costs - self._cost(rule, heats) * score.weights) / score.weights.sum()


def _joined(scores: Sequence[Score]) -> Score:
    return Score(*(np.concatenate(field) for field in zip(*scores, strict=True)))
