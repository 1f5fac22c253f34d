"""A short trial run, which finds out what a search may assume of a simulator and its policies.

A simulator is *restartable* if `step` may be given any earlier state, and not only the latest. The
trial tests such a claim by taking its steps again, in a random order and with the same random
numbers. It misses a hidden state that shows only in longer runs.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixopt.errors import InputError, note
from mixopt.simulation.protocol import as_distribution
from mixopt.simulation.rules.system import System, as_decision, naming_the_state, picked
from mixopt.simulation.state_features import feature_column, numbers_in_state
from mixopt.simulation.states import contents, is_immutable

# Heuristic choices.
_STEPS = 250
_MOST_OTHER_NUMBERS = 24  # more would slow the fitting of values down

TRIAL_STEPS = 2 * _STEPS
"""The most steps that a trial takes."""


class _Step(NamedTuple):
    """One step: a copy of the state before it, the generator's state then, and what it gave."""

    state: Any
    action: Any
    random_state: Any
    outcome: list[Any]
    changed_its_state: bool


def after_trial(system: System, baseline: int, rng: np.random.Generator) -> System:
    """The system, with its flags and `other_numbers` set by a run of the policy at `baseline`."""
    simulator = system.fresh_simulator(rng)
    steps: list[_Step] = []
    states = []
    state = None
    with naming_the_state(lambda: state):
        state = simulator.reset(rng)
        for _ in range(_STEPS):
            states.append(state)
            action = picked(as_decision(system.policies[baseline](state)), rng.random())
            before = copy.deepcopy(state)
            random_state = rng.bit_generator.state
            outcome = simulator.step(state, action, rng)
            is_changed = list(contents(state)) != list(contents(before))
            steps.append(_Step(before, action, random_state, _summary(outcome), is_changed))
            state = simulator.reset(rng) if any(outcome[2:4]) else outcome[0]

        is_repeatable = True
        for state in (step.state for step in steps):
            for policy in system.policies:
                is_repeatable &= as_distribution(policy(state)) == as_distribution(policy(state))

    is_restartable = bool(getattr(simulator, "restartable", False))
    if is_restartable:
        fault = _restart_fault(simulator, steps, rng)
        if fault:
            is_restartable = False
            note(
                f"The simulator claims to be restartable, but {fault}. The search uses forward "
                "runs instead."
            )
    return replace(
        system,
        other_numbers=_other_numbers(system, [step.state for step in steps]),
        has_plain_states=all(map(is_immutable, states)),
        is_repeatable=is_repeatable,
        is_restartable=is_restartable,
    )


def _summary(outcome: Sequence[Any]) -> list[Any]:
    """What a step gave, as plain values that can be compared."""
    return [*contents(outcome[0]), *outcome[1:4]]


def _restart_fault(simulator: Any, steps: Sequence[_Step], rng: np.random.Generator) -> str:
    """What goes wrong when the steps are taken again in another order, or "" if nothing does."""
    if any(step.changed_its_state for step in steps):
        return "its step changes the state that it is given"
    for position in rng.permutation(len(steps)).tolist():
        step = steps[position]
        rng.bit_generator.state = step.random_state
        try:
            outcome = simulator.step(step.state, step.action, rng)
        except Exception as error:
            return f"going back to the state {step.state!r} raised {error!r}"
        if _summary(outcome) != step.outcome:
            return (
                f"a step from the state {step.state!r} gave another outcome when it was repeated. "
                "It keeps part of its state inside, or does not draw from the rng that it is given"
            )
    return ""


def _other_numbers(system: System, states: Sequence[Any]) -> dict[str, Any]:
    """The numbers in the state that are not among the features already."""
    columns = list(system.table(states).T)
    others = {}
    for name, number in numbers_in_state(states[0]).items():
        try:
            column = feature_column(name, number, states)
        except InputError:
            continue
        # A number that was constant in the trial may differ from a constant feature later on.
        is_copy = any(np.array_equal(column, known) for known in columns) and np.ptp(column) > 0
        if name not in system.features and not is_copy:
            others[name] = number
    return others if len(others) <= _MOST_OTHER_NUMBERS else {}
