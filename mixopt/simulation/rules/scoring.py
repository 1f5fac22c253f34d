"""A quick run of one rule, which gives only its costs. Races compare rules by such runs.

The cost is estimated as Σ costs / Σ weights, as in simulation/trace.py, but the run takes exactly
its number of steps and records nothing else. Runs with the same seed have common random numbers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats
from mixopt.primal.rules.decision_tree import Node
from mixopt.simulation.rules.system import Decisions, Draw, System, naming_the_state

BLOCKS = 10
"""A run's costs are summed in so many blocks of time. Under average cost the first is left out."""

_CHUNK_STEPS = 2**14  # random numbers are drawn for so many steps at once


class Score(NamedTuple):
    """The sums of the costs, and of the steps or episodes to average over, by block."""

    costs: Floats
    weights: Floats


class ScoringRun(NamedTuple):
    """A job: run the rule `root` for so many steps, a multiple of `BLOCKS`."""

    root: Node
    steps: int
    seed: tuple[int, ...]

    def run(self, system: System) -> Score:
        """The score. Its costs are infinite if they overflow, or if an episode may never end."""
        runner = RuleRunner(system, self.root, self.seed)
        block_steps = self.steps // BLOCKS
        sums = np.zeros((BLOCKS, 2))
        with naming_the_state(lambda: runner.state):
            runner.reset()
            for block in range(BLOCKS):
                for start in range(0, block_steps, _CHUNK_STEPS):
                    try:
                        sums[block] += runner.advance(min(_CHUNK_STEPS, block_steps - start))
                    except OverflowError:
                        return Score(np.full(BLOCKS, math.inf), np.ones(BLOCKS))

        criterion = system.criterion
        costs, weights = sums[1:].T if criterion.is_long_run else sums.T
        is_stuck = not criterion.is_per_step and not weights[BLOCKS // 2 :].any()
        if is_stuck or not np.isfinite(costs).all():
            return Score(np.full(len(costs), math.inf), np.ones(len(costs)))
        return Score(costs, weights)


class RuleRunner:
    """Runs a rule on a fresh copy of the simulator, from `reset` on."""

    def __init__(self, system: System, root: Node, seed: tuple[int, ...]) -> None:
        self._simulator_rng, self._choice_rng = np.random.default_rng(seed).spawn(2)
        self._simulator = system.fresh_simulator(self._choice_rng)
        self._system = system
        self._criterion = system.criterion
        self._decisions = Decisions(system, root)
        self._steps = 0
        self._open_episode_cost = 0.0
        self.state = None

    def follow(self, root: Node) -> None:
        """Go on from the present state with another rule."""
        self._decisions = Decisions(self._system, root)
        self._steps = 0

    def reset(self) -> None:
        self.state = self._simulator.reset(self._simulator_rng)

    def advance(self, step_count: int) -> tuple[float, float]:
        """Take so many steps, and return the cost and the weight to add for them."""
        criterion = self._criterion
        decide = self._decisions.function(self._steps)
        step = self._simulator.step
        rng = self._simulator_rng
        uniforms = self._choice_rng.random(step_count).tolist()
        restarts = (self._choice_rng.random(step_count) < criterion.restart_probability).tolist()

        ended_cost = 0.0  # of the episodes that end within these steps
        open_cost = self._open_episode_cost
        episodes = 0
        terminations = 0
        state = self.state
        try:
            for uniform, restart in zip(uniforms, restarts, strict=True):
                action = decide(state)
                if type(action) is Draw:
                    action = action.pick(uniform)
                outcome = step(state, action, rng)
                state = outcome[0]
                open_cost += float(outcome[1])
                if restart or (len(outcome) > 2 and any(outcome[2:4])):
                    terminations += len(outcome) > 2 and bool(outcome[2])
                    episodes += 1
                    ended_cost += open_cost
                    open_cost = 0.0
                    state = self._simulator.reset(rng)
        finally:
            self.state = state
        self._steps += step_count

        if not criterion.is_per_step:
            self._open_episode_cost = open_cost
            return ended_cost, episodes
        # Under a discount, a terminated episode would stay where it is for γ/(1 − γ) more steps.
        absorbed_steps = 0.0 if criterion.is_long_run else criterion.horizon - 1
        return ended_cost + open_cost, step_count + terminations * absorbed_steps
