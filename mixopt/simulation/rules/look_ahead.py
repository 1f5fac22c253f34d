"""Paired look-ahead: trying each base policy's action in a state, on common random numbers.

A *branch* takes one of the actions, and then follows the current rule for a few steps. Its return
is the discounted cost of those steps plus the value of the state that it reaches. The return of a
base policy's branch, less that of the rule's own, is a sample of that policy's advantage.

All branches from a state get the same random numbers, so most of their noise cancels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.simulation.rules.system import Draw, System, naming_the_state

# A heuristic choice. More steps leave less to the fitted values, and add noise.
_BRANCH_STEPS = 4


class Branches(NamedTuple):
    """Samples of advantages, as cost + continuation·h(end) less the same for the rule's branch.

    Attributes:
        probes: (samples,): the number of the probe whose state the branches start from.
        costs: (samples, m + 1): the discounted cost of each base policy's branch, then the rule's.
        continuations: The same shape: the weight of the value of the state that a branch reaches.
        ends: The same shape: that state, as a position among those that were kept.
        steps: The steps that were simulated.
    """

    probes: Ints
    costs: Floats
    continuations: Floats
    ends: Ints
    steps: int


def look_ahead(
    system: System,
    simulator: Any,
    decide: Callable[[Any], Any],
    probes: Sequence[tuple[Any, list[Any]]],
    step_limit: int,
    rng: np.random.Generator,
) -> tuple[Branches, list[Any]]:
    """Branch from the probes at which there is a choice, in a random order while the steps last.

    Args:
        system: A restartable system.
        simulator: A copy of its simulator.
        decide: The current rule's decision in a state.
        probes: States, each with the action of every base policy and then that of the rule.
        step_limit: The most steps to take.
        rng: The source of the random numbers.

    Returns:
        The samples, and the states that the branches reached.
    """
    open_probes = [number for number, (_, actions) in enumerate(probes) if len(set(actions)) > 1]
    brancher = _Brancher(system, simulator, decide, rng)
    most_steps_for_one = _BRANCH_STEPS * len(system.policies)
    sampled: list[int] = []
    results: list[tuple[float, float, int]] = []
    with naming_the_state(lambda: brancher.state):
        for number in rng.permutation(open_probes).tolist():
            if brancher.steps + most_steps_for_one > step_limit:
                break
            state, actions = probes[number]
            by_action = brancher.branch(state, actions)
            sampled.append(number)
            results += [by_action[action] for action in actions]

    table = np.array(results, dtype=float).reshape(len(sampled), len(system.policies) + 1, 3)
    costs, continuations, ends = table.transpose(2, 0, 1)
    probe_numbers = np.array(sampled, dtype=np.int64)
    branches = Branches(probe_numbers, costs, continuations, ends.astype(np.int64), brancher.steps)
    return branches, brancher.end_states


class _Brancher:
    def __init__(
        self, system: System, simulator: Any, decide: Callable[[Any], Any], rng: np.random.Generator
    ) -> None:
        self._simulator = simulator
        self._decide = decide
        self._rng = rng
        self._discount = system.criterion.future_weight
        self._restarts_episodes = system.criterion.is_long_run
        self.state: Any = None
        self.end_states: list[Any] = []
        self.steps = 0

    def branch(self, start: Any, actions: list[Any]) -> dict[Any, tuple[float, float, int]]:
        """For each distinct action, its branch's cost, continuation and last state's row."""
        generator = self._rng.bit_generator
        uniforms = self._rng.random(_BRANCH_STEPS).tolist()
        random_state = generator.state
        by_action = {}
        for action in actions:
            if action not in by_action:
                generator.state = random_state
                cost, continuation = self._follow(start, action, uniforms)
                by_action[action] = (cost, continuation, len(self.end_states))
                self.end_states.append(self.state if continuation else start)
        return by_action

    def _follow(self, start: Any, action: Any, uniforms: list[float]) -> tuple[float, float]:
        """Take the action and then follow the rule. Returns the cost and the continuation."""
        step = self._simulator.step
        rng = self._rng
        cost = 0.0
        weight = 1.0
        self.state = start
        for delay, uniform in enumerate(uniforms):
            if delay:
                action = self._decide(self.state)
                if type(action) is Draw:
                    action = action.pick(uniform)
            outcome = step(self.state, action, rng)
            self.state = outcome[0]
            cost += weight * outcome[1]
            weight *= self._discount
            if len(outcome) > 2 and any(outcome[2:4]):
                if not self._restarts_episodes:
                    self.steps += delay + 1
                    return cost, 0.0 if outcome[2] else weight
                self.state = self._simulator.reset(rng)
        self.steps += len(uniforms)
        return cost, weight
