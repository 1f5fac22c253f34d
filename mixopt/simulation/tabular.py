"""A simulator made from a tabular MDP. It samples by inverting cumulative probabilities."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixopt._arrays import Floats
from mixopt.errors import InputError, note
from mixopt.inputs.features import default_features
from mixopt.inputs.labels import first_labels
from mixopt.problems.mdp import MDP, require_mdp
from mixopt.problems.policies import policy_vector
from mixopt.problems.policy_labels import SavedPolicy
from mixopt.problems.solution import Solution
from mixopt.simulation.protocol import MixturePolicy, PolicyFunction, as_distribution
from mixopt.simulation.visits import EstimatedPolicy

_USE_LABELS = "For labels, make the simulator with labels=True."


class TabularSimulator:
    """Samples an `MDP`. With discount=1 in the model, a terminal state ends the episode.

    Args:
        mdp: The model.
        labels: Whether states and actions are the model's labels. Otherwise they are positions.
            With the default, None, a labelled model gets a note about that; False silences it.

    Attributes:
        mdp: As given.
        in_rewards: Whether the model was given in rewards.

    Raises:
        InputError: `mdp` is not an `MDP`, or is in continuous time.

    Examples:
        >>> mdp = mixopt.read_mdp("examples/data/machine.csv", discount=0.9)
        >>> simulator = mixopt.TabularSimulator(mdp, labels=True)
        >>> rule = simulator.table(lambda state: "replace" if state == "broken" else "run")
        >>> round(mixopt.evaluate(mdp, rule).cost, 4)
        2.704
    """

    restartable = True

    def __init__(self, mdp: MDP, *, labels: bool | None = None) -> None:
        require_mdp(mdp)
        if mdp.continuous_time:
            raise InputError(
                "Simulators count steps, and this model has rates or durations. Solve it as a "
                "MixtureProblem."
            )
        self.mdp = mdp
        self.in_rewards = mdp.in_rewards
        self._labels = labels
        self._states = mdp.states if labels else range(mdp.shape[0])
        self._actions = mdp.actions if labels else range(mdp.shape[1])
        # The position of each state and action. A range maps each position to itself.
        self._state_at: Any = self._states
        if labels:
            self._state_at = {state: position for position, state in enumerate(mdp.states)}
        self._action_at = {action: position for position, action in enumerate(self._actions)}

        dynamics = mdp.dynamics
        # Whether each state ends the episode. Only total cost has such states.
        self._final = None if dynamics.criterion.is_per_step else dynamics.terminal.tolist()
        transitions = dynamics.transitions
        pair_numbers = np.full(mdp.shape, -1)
        pair_numbers.flat[mdp.layout.pairs] = np.arange(len(mdp.layout.pairs))
        self._pair_numbers = _view(pair_numbers)
        self._costs = _view(dynamics.cost)
        self._cumulative_initial = _view(dynamics.initial.cumsum())
        self._cumulative_transitions = _view(np.append(0, transitions.data.cumsum()))
        self._row_starts = _view(transitions.indptr)
        self._targets = _view(transitions.indices)

    def reset(self, rng: np.random.Generator) -> Any:
        """The first state of an episode."""
        cumulative = self._cumulative_initial
        return self._states[bisect_right(cumulative, rng.random() * cumulative[-1])]

    def step(self, state: Any, action: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        """(next state, cost), followed under total cost by whether the episode has ended.

        If the model was given in rewards, the cost is minus the reward.
        """
        column = self._action_at.get(action)
        pair = -1 if column is None else self._pair_numbers[self._state_at[state], column]
        if pair < 0:
            raise self._unavailable(state, action)
        # The sums run on over all rows, so this pair's row begins at cumulative[first]. Entry e
        # covers the interval from cumulative[e] to cumulative[e + 1].
        cumulative = self._cumulative_transitions
        first = self._row_starts[pair]
        end = self._row_starts[pair + 1]
        entry = bisect_right(cumulative, cumulative[first] + rng.random(), first + 1, end) - 1
        target = self._targets[entry]
        if self._final is not None:
            return self._states[target], self._costs[pair], self._final[target]
        return self._states[target], self._costs[pair]

    def table(self, policy: PolicyFunction) -> Floats:
        """A policy of this simulator as (X, A) probabilities, which `evaluate` can cost exactly.

        Raises:
            InputError: The policy cannot take some state, or names an action that the model lacks.
        """
        function = self.adapt_policy(policy, "The policy")
        table = np.zeros(self.mdp.shape)
        for row, state in enumerate(self._states):
            try:
                answer = as_distribution(function(state))
            except (LookupError, TypeError, AttributeError) as error:
                advice = "" if self._labels else f" States are positions here. {_USE_LABELS}"
                raise InputError(
                    f"In state {state!r} the policy raised {error!r}.{advice}"
                ) from error
            for action, probability in answer.items():
                if action not in self._action_at:
                    raise self._unavailable(state, action)
                table[row, self._action_at[action]] = probability
        return table

    def adapt_policy(self, policy: Any, name: str) -> PolicyFunction:
        """Turn a policy into a function from a state to an action or to {action: probability}.

        The policy may be a function, a solution, a mapping or DataFrame by state, or an array of
        (X, A) probabilities or of (X,) actions. States are the model's labels with `labels=True`,
        and otherwise positions. `name` is the policy's name in messages.
        """
        mdp = self.mdp
        if isinstance(policy, Solution) and callable(policy.policy):
            policy = policy.policy
        if not callable(policy) or isinstance(policy, SavedPolicy):
            table = mdp.layout.table(policy_vector(mdp, policy, f"Base policy {name!r}"))
            return _TablePolicy(table, self._state_at, self._actions)

        is_users_function = not isinstance(policy, EstimatedPolicy | MixturePolicy)
        if self._labels is None and is_users_function and _labels_differ_from_positions(mdp):
            note(
                "Policies are called with positions and answer with positions, not with the "
                f"model's labels ({first_labels(mdp.states)}). {_USE_LABELS}"
            )
        if mdp.layout.has_sink:
            return _UntilTheEnd(policy, self._states[-1], self._actions[0])
        return policy

    @property
    def named_features(self) -> dict[str, Callable[[Any], float]] | None:
        """Where states are positions, the numbers in their labels as functions of the position."""
        if self._labels:
            return None
        features = default_features(self.mdp.layout)
        return {name: column.tolist().__getitem__ for name, column in features.items()}

    def adapt_feature(self, feature: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A feature that is 0 in a terminal state that the model added, and that users lack."""
        if not self.mdp.layout.has_sink:
            return feature
        return partial(_zero_in_state, self._states[-1], feature)

    def _unavailable(self, state: Any, action: Any) -> InputError:
        is_label = not self._labels and action not in self._action_at and action in self.mdp.actions
        advice = f" Actions are positions here. {_USE_LABELS}" if is_label else ""
        return InputError(f"Action {action!r} is not available in state {state!r}.{advice}")

    def __getstate__(self) -> dict[str, Any]:
        # A memoryview cannot be pickled, so `__setstate__` makes them again.
        return {
            key: value for key, value in vars(self).items() if not isinstance(value, memoryview)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        TabularSimulator.__init__(self, state["mdp"], labels=state["_labels"])
        vars(self).update(state)

    def __deepcopy__(self, memo: dict[int, Any]) -> TabularSimulator:
        return self  # it keeps no state between steps


def _zero_in_state(terminal: Hashable, feature: Callable[[Any], Any], state: Hashable) -> Any:
    return 0 if state == terminal else feature(state)


def _view(array: Any) -> Any:
    """A memoryview, which hands out Python numbers several times faster than the array does."""
    return array.data


def _labels_differ_from_positions(mdp: MDP) -> bool:
    """Whether the states' labels, or the actions' integer labels, are other than 0, 1, …."""
    states = list(mdp.states[:-1] if mdp.layout.has_sink else mdp.states)
    is_action_misplaced = any(
        isinstance(action, int) and action != position
        for position, action in enumerate(mdp.actions)
    )
    return is_action_misplaced or states != list(range(len(states)))


@dataclass(frozen=True, eq=False)
class _TablePolicy:
    """An (X, A) `table` as a function. `state_at` gives a state's row."""

    table: Floats
    state_at: Any
    actions: Any

    @property
    def listed_states(self) -> list[Hashable]:
        """The states that it has rows for, so that they can be saved as a fallback."""
        return list(self.state_at)

    def __call__(self, state: Hashable) -> dict[Hashable, float]:
        row = self.table[self.state_at[state]]
        return dict(zip(self.actions, row.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class _UntilTheEnd:
    """Follows `policy`, but takes `action` in the state `terminal`.

    The model added that state, so the user's policy does not know it.
    """

    policy: PolicyFunction
    terminal: Hashable
    action: Hashable

    def __call__(self, state: Hashable) -> Any:
        """An action, or {action: probability}."""
        return {self.action: 1.0} if state == self.terminal else self.policy(state)
