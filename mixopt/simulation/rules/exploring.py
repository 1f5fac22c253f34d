"""An exploring run of a rule, which gives the data for its value function and its advantages.

The run follows the rule. A random few of its steps are *probes*, at which it may follow another
base policy for that one step. The probes' states are a sample of the rule's occupancy.

A *stretch* is the steps from just after a probe or a reset to the next probe or the episode's end.
It follows the rule alone, so it is a transition of random length from which the rule's values can
be fitted. Under a discount γ, the run restarts with the probability 1 − γ after each step, and a
stretch that ends so still has a future.

A restartable simulator then goes back to the probes, and looks ahead from each (look_ahead.py).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.errors import SimulationError
from mixopt.primal.rules.decision_tree import Node
from mixopt.simulation.rules.look_ahead import Branches, look_ahead
from mixopt.simulation.rules.system import (
    Decisions,
    Draw,
    System,
    as_decision,
    naming_the_state,
    picked,
)

# Heuristic choices.
_PROBE_SHARE = 1 / 8  # of the steps; longer stretches have less bias and more noise
_DEVIATING_SHARE = 0.5  # of the probes, at which a base policy is drawn at random
_LOOK_AHEAD_SHARE = 0.4  # of the steps, if the simulator is restartable
_CHUNK_STEPS = 2**14


class Transitions(NamedTuple):
    """Passages from one state to another. States are given as rows of a table.

    Attributes:
        starts: The row of each passage's first state.
        ends: The row of its last.
        costs: Its discounted sum of costs.
        lengths: Its number of steps.
        continuations: The weight of the last state's value: γ to the length, or 0 if it is
            terminal.
    """

    starts: Ints
    ends: Ints
    costs: Floats
    lengths: Ints
    continuations: Floats


class Exploration(NamedTuple):
    """What an exploring run found.

    Attributes:
        table: (states, numbers): the features and other numbers of the states that were kept.
        stretches: The stretches.
        probes: The single step of each probe.
        differs: (probes, m): whether a base policy's action there differs from the rule's.
        was_taken: (probes, m): whether it is the action that the run took.
        branches: What the look-ahead found, if there was one. Its states are in `table` too.
        steps: All steps that were simulated.
    """

    table: Floats
    stretches: Transitions
    probes: Transitions
    differs: Bools
    was_taken: Bools
    branches: Branches | None
    steps: int


class ExploringRun(NamedTuple):
    """A job: explore around the rule `root`, in at most so many steps."""

    root: Node
    steps: int
    seed: tuple[int, ...]

    def run(self, system: System) -> Exploration:
        look_ahead_steps = int(_LOOK_AHEAD_SHARE * self.steps) if system.is_restartable else 0
        run = _Run(system, self.root, self.seed)
        with naming_the_state(lambda: run.state):
            run.simulate(self.steps - look_ahead_steps)
        steps = len(run.costs)
        costs = np.array(run.costs, dtype=float)
        if not np.isfinite(costs).all():
            raise SimulationError(f"In the search a step cost {costs[~np.isfinite(costs)][0]}.")

        branches = None
        if look_ahead_steps:
            probe_states = [run.states[passage[0]] for passage in run.probes]
            branches, end_states = look_ahead(
                system,
                run.simulator,
                run.decisions.function(steps),
                list(zip(probe_states, run.actions, strict=True)),
                look_ahead_steps,
                run.choice_rng,
            )
            branches = branches._replace(ends=branches.ends + len(run.states))
            run.states += end_states
            steps += branches.steps

        discount = system.criterion.future_weight
        shape = (len(run.probes), len(system.policies))
        return Exploration(
            table=system.table(run.states),
            stretches=_transitions(run.stretches, costs, discount),
            probes=_transitions(run.probes, costs, discount),
            differs=np.array(run.differs, dtype=bool).reshape(shape),
            was_taken=np.array(run.was_taken, dtype=bool).reshape(shape),
            branches=branches,
            steps=steps,
        )


# The rows of a passage's first and last states, its first step, the step after its last, and
# whether the last state is terminal.
_Passage = tuple[int, int, int, int, bool]


class _Run:
    """The forward run, with what it records.

    Attributes:
        costs: The cost of each step.
        states: The states at which a stretch or a probe begins or ends.
        actions: For each probe, the action of each base policy and then the rule's.
    """

    def __init__(self, system: System, root: Node, seed: tuple[int, ...]) -> None:
        self._system = system
        self._position = system.policy(root).position
        self._simulator_rng, self.choice_rng = np.random.default_rng(seed).spawn(2)
        self.simulator = system.fresh_simulator(self.choice_rng)
        self.decisions = Decisions(system, root)
        self.state: Any = None
        self.costs: list[float] = []
        self.states: list[Any] = []
        self.stretches: list[_Passage] = []
        self.probes: list[_Passage] = []
        self.actions: list[list[Any]] = []
        self.differs: list[bool] = []
        self.was_taken: list[bool] = []
        self._stretch_start = 0  # the step at which the open stretch began, in the last state kept

    def simulate(self, step_count: int) -> None:
        self._reset()
        for start in range(0, step_count, _CHUNK_STEPS):
            self._simulate_chunk(min(_CHUNK_STEPS, step_count - start))

    def _simulate_chunk(self, step_count: int) -> None:
        uniforms, probe_draws, restart_draws = self.choice_rng.random((3, step_count))
        restarts = restart_draws < self._system.criterion.restart_probability
        # A probe's draw, scaled up, is again uniform. It then chooses the base policy to follow.
        policy_draws = probe_draws / _PROBE_SHARE
        schedule = zip(uniforms.tolist(), policy_draws.tolist(), restarts.tolist(), strict=True)

        decide = self.decisions.function(len(self.costs))
        step = self.simulator.step
        rng = self._simulator_rng
        add_cost = self.costs.append
        for uniform, policy_draw, restart in schedule:
            is_probe = policy_draw < 1
            if is_probe:
                action = self._begin_probe(uniform, policy_draw)
            else:
                action = decide(self.state)
                if type(action) is Draw:
                    action = action.pick(uniform)
            outcome = step(self.state, action, rng)
            self.state = outcome[0]
            add_cost(outcome[1])
            if is_probe or restart or (len(outcome) > 2 and any(outcome[2:4])):
                self._after_step(outcome, is_probe, restart)

    def _begin_probe(self, uniform: float, policy_draw: float) -> Any:
        """End the open stretch, record what each base policy would do, and choose an action."""
        if len(self.costs) > self._stretch_start:
            self._end_passage(self.stretches, is_terminal=False)
        state = self.state
        actions = [picked(as_decision(policy(state)), uniform) for policy in self._system.policies]
        usual = actions[self._position(state)]
        taken = usual
        if policy_draw < _DEVIATING_SHARE:
            taken = actions[int(policy_draw / _DEVIATING_SHARE * len(actions))]
        self.differs += [action != usual for action in actions]
        self.was_taken += [action == taken for action in actions]
        actions.append(usual)
        self.actions.append(actions)
        return taken

    def _after_step(self, outcome: Any, is_probe: bool, restart: bool) -> None:
        """Record a step that was a probe or ends an episode, and reset the simulator if need be."""
        has_ended = len(outcome) > 2 and any(outcome[2:4])
        if has_ended and self._system.criterion.is_long_run:  # the next episode is its future
            self.state = self.simulator.reset(self._simulator_rng)
            if is_probe:
                self._end_passage(self.probes, is_terminal=False)
            return
        is_terminal = has_ended and bool(outcome[2])
        self._end_passage(self.probes if is_probe else self.stretches, is_terminal)
        if has_ended or restart:
            self._reset()

    def _end_passage(self, passages: list[_Passage], is_terminal: bool) -> None:
        """Add the steps since the last state that was kept, and keep the present one."""
        row = len(self.states)
        time = len(self.costs)
        passages.append((row - 1, row, self._stretch_start, time, is_terminal))
        # A terminal state may have no features. It has no value either, so any other will do.
        self.states.append(self.states[-1] if is_terminal else self._system.kept(self.state))
        self._stretch_start = time

    def _reset(self) -> None:
        self.state = self.simulator.reset(self._simulator_rng)
        self.states.append(self._system.kept(self.state))
        self._stretch_start = len(self.costs)


def _transitions(passages: list[_Passage], step_costs: Floats, discount: float) -> Transitions:
    """The passages as arrays, with their costs summed up from those of the steps."""
    starts, ends, first_steps, end_steps, is_terminal = (
        np.array(passages, np.int64).reshape(-1, 5).T
    )
    lengths = end_steps - first_steps
    passage_of_step = np.repeat(np.arange(len(lengths)), lengths)
    delays = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    discounted = discount**delays * step_costs[first_steps[passage_of_step] + delays]
    costs = np.asarray(np.bincount(passage_of_step, discounted, len(lengths)), dtype=float)
    return Transitions(starts, ends, costs, lengths, np.where(is_terminal, 0.0, discount**lengths))
