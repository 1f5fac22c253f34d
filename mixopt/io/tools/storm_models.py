"""A sparse model that Storm has built in memory, as a `Listing`.

Its matrix has a row for each *choice*, an available pair of a state and an action, and the rows of
a state are consecutive. A choice pays its state's reward plus its own.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixopt._arrays import Floats, Ints, segment_numbers, sums_by
from mixopt.errors import InputError
from mixopt.inputs.checks import check_sums
from mixopt.inputs.exports import STORM, Export
from mixopt.inputs.listing import Listing
from mixopt.inputs.tuples import records
from mixopt.io.tools.choices import (
    RewardOptions,
    choose_reward_model,
    name_choices,
    no_rewards_error,
)


def listing_of(
    model: Any,
    variables: Mapping[str, Any],
    marks: Mapping[str, Ints],
    rewards: RewardOptions,
    source: str,
) -> Listing:
    """The transitions of an MDP or a DTMC, whose states become named tuples.

    Args:
        model: stormpy's sparse model, built with state valuations and choice labels.
        variables: Storm's object for each variable, by the name of its field in the tuples.
        marks: Named sets of states, for the listing.
        rewards: The reward models to take.
        source: The name of its file, for messages.
    """
    choice_states, row_lengths, targets, probabilities = _matrix_arrays(model.transition_matrix)
    actions, choice_actions = name_choices(choice_states.tolist(), _choice_labels(model))

    def by_transition(reward_model: str) -> Floats:
        by_choice = _choice_rewards(model.reward_models[reward_model], choice_states)
        return np.repeat(by_choice, row_lengths)

    names = sorted(model.reward_models)
    payments = np.zeros(len(targets))
    maximise = False
    if rewards.is_needed:
        if not names:
            raise no_rewards_error(f"{source} has no reward model")
        position, maximise = choose_reward_model(names, source, rewards.name, rewards.maximise)
        payments = by_transition(names[position])
    other_costs = {}
    for name in rewards.other_costs:
        if name not in names:
            raise InputError(f"{source} has the reward models {names}, and none called {name!r}.")
        other_costs[name] = by_transition(name)

    values = {name: _values_of(model, variable) for name, variable in variables.items()}
    states = _state_labels(values, model.nr_states)

    def place_of(choice: int) -> str:
        state = states[choice_states[choice]]
        action = actions[choice_actions[choice]]
        return f"{source}: the probabilities of state {state}, action {action!r}"

    # The model checks its sums again, but cannot name the file.
    choice_count = len(row_lengths)
    transition_choices = np.repeat(np.arange(choice_count), row_lengths)
    check_sums(sums_by(transition_choices, probabilities, choice_count), place_of)

    initial = np.zeros(model.nr_states)
    initial[model.initial_states] = 1 / len(model.initial_states)
    return Listing(
        states,
        actions,
        np.repeat(choice_states, row_lengths),
        np.repeat(choice_actions, row_lengths),
        targets,
        probabilities,
        0.0 - payments if maximise else payments,
        maximise,
        initial,
        marks=marks,
        listed=choice_states.astype(np.int64) * len(actions) + choice_actions,
        other_costs=other_costs,
        export=Export(STORM, values),
    )


def marked_states(bits: Any) -> Ints:
    """The positions that are set in one of Storm's bit vectors."""
    return np.fromiter(bits, dtype=np.int64)


def _matrix_arrays(matrix: Any) -> tuple[Ints, Ints, Ints, Floats]:
    """Each choice's state and number of transitions; each transition's target and probability."""
    state_count = matrix.nr_columns
    first_rows = [matrix.get_row_group_start(state) for state in range(state_count)]
    choice_states = segment_numbers(np.array([*first_rows, matrix.nr_rows]))
    row_lengths = np.fromiter(map(len, map(matrix.get_row, range(matrix.nr_rows))), dtype=np.int64)
    entry_type = np.dtype([("target", np.int32), ("probability", np.float64)])
    entries = np.fromiter(((entry.column, entry.value) for entry in matrix), dtype=entry_type)
    return choice_states, row_lengths, entries["target"].copy(), entries["probability"].copy()


def _choice_labels(model: Any) -> list[Hashable]:
    """Each choice's action label, or None. A DTMC's one choice merges commands, so it has none."""
    labels = np.full(model.nr_choices, None, dtype=object)
    if model.is_nondeterministic_model and model.has_choice_labeling():
        for label in sorted(model.choice_labeling.get_labels()):
            labels[marked_states(model.choice_labeling.get_choices(label))] = label
    return labels.tolist()


def _choice_rewards(reward_model: Any, choice_states: Ints) -> Floats:
    """What each choice pays. Storm has already averaged any rewards of its transitions."""
    rewards = np.zeros(len(choice_states))
    if reward_model.has_state_rewards:
        rewards += np.array(reward_model.state_rewards)[choice_states]
    if reward_model.has_state_action_rewards:
        rewards += np.array(reward_model.state_action_rewards)
    return rewards


def _values_of(model: Any, variable: Any) -> NDArray[Any]:
    """A Boolean or integer variable's value in each state."""
    valuations = model.state_valuations
    if not variable.has_boolean_type():
        return np.array(valuations.get_int64_values(variable), dtype=np.int64)
    values = np.zeros(model.nr_states, dtype=bool)
    values[marked_states(valuations.get_boolean_values(variable))] = True
    return values


def _state_labels(values: Mapping[str, NDArray[Any]], state_count: int) -> list[Hashable]:
    """Named tuples of the variables, or numbers if there is no variable."""
    if not values:
        return list(range(state_count))
    columns = [column.tolist() for column in values.values()]
    return records("State", list(values), zip(*columns, strict=True))
