"""What the runs of a search share: the simulator, the base policies and the features.

A *rule* is a decision tree whose leaves are the positions of base policies, and whose questions
refer to the features by position.
"""

from __future__ import annotations

import contextlib
import copy
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import cloudpickle
import numpy as np

from mixopt._arrays import Floats
from mixopt.chains.criterion import Criterion
from mixopt.errors import InputError, SimulationError
from mixopt.primal.rules.decision_tree import Node, Question
from mixopt.simulation.copying import copy_simulator
from mixopt.simulation.protocol import PolicyFunction, as_distribution
from mixopt.simulation.state_features import Feature, feature_column

# Heuristic choices, which trade memory for time.
_CACHED_STATES = 100_000
_STEPS_TO_JUDGE_CACHE = 20_000
_MOST_MISSES = 0.8  # the share of those steps in new states, beyond which caching is given up


@dataclass(frozen=True, eq=False)
class RulePolicy:
    """A rule as a function from any state to {action: probability}."""

    root: Node
    features: Sequence[Feature]
    policies: Sequence[PolicyFunction]

    def position(self, state: Any) -> int:
        """The position of the base policy that the rule follows in a state."""
        node = self.root
        while isinstance(node, Question):
            value = self.features[node.feature](state)
            if value <= node.threshold:
                node = node.low
            elif value > node.threshold:
                node = node.high
            else:
                raise InputError(f"In state {state!r} a feature is {value!r}, not a number.")
        return node

    def __call__(self, state: Any) -> Mapping[Hashable, float]:
        return as_distribution(self.policies[self.position(state)](state))

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))  # features and policies are often lambdas

    def __setstate__(self, packed: bytes) -> None:
        vars(self).update(cloudpickle.loads(packed))


@dataclass(frozen=True, eq=False)
class System:
    """A simulator with its base policies. It is sent whole to other processes.

    Attributes:
        simulator: Each run works on a copy of it.
        policies: The m base policies.
        features: What rules may ask about, by name.
        other_numbers: Further numbers of the state, which only the value function uses.
        criterion: How the costs add up.
        has_plain_states: Whether states are immutable, and so can be kept and hashed as they are.
        is_repeatable: Whether each base policy gives the same answer when it is asked again.
        is_restartable: Whether `step` may be given any earlier state.
    """

    simulator: Any
    policies: Sequence[PolicyFunction]
    features: Mapping[str, Feature]
    other_numbers: Mapping[str, Feature]
    criterion: Criterion
    has_plain_states: bool = False
    is_repeatable: bool = False
    is_restartable: bool = False

    def policy(self, root: Node) -> RulePolicy:
        """A rule as a policy."""
        return RulePolicy(root, tuple(self.features.values()), self.policies)

    def fresh_simulator(self, rng: np.random.Generator) -> Any:
        """A copy of the simulator, with any generators of its own seeded from `rng`."""
        duplicate = copy_simulator(self.simulator)
        duplicate.reseed(rng)
        return duplicate.simulator

    def kept(self, state: Any) -> Any:
        """The state in a form that later steps cannot change."""
        return state if self.has_plain_states else copy.deepcopy(state)

    def table(self, states: Sequence[Any]) -> Floats:
        """(states, numbers): the features and then the other numbers, or 0 where those fail."""
        columns = [feature_column(name, feature, states) for name, feature in self.features.items()]
        for name, feature in self.other_numbers.items():
            try:
                columns.append(feature_column(name, feature, states))
            except InputError:
                columns.append(np.zeros(len(states)))
        return np.column_stack(columns)


class Draw:
    """A randomised decision, from which a uniform number picks an action."""

    __slots__ = ("_actions", "_cumulative")

    def __init__(self, probabilities: Mapping[Hashable, float]) -> None:
        self._actions = list(probabilities)
        self._cumulative = list(accumulate(probabilities.values()))[:-1]

    def pick(self, uniform: float) -> Hashable:
        return self._actions[bisect_right(self._cumulative, uniform)]


def as_decision(answer: Any) -> Any:
    """A policy's answer as one action, or as a `Draw` if it has several."""
    if not hasattr(answer, "items"):
        return answer
    probabilities = as_distribution(answer)
    return Draw(probabilities) if len(probabilities) > 1 else next(iter(probabilities))


def picked(decision: Any, uniform: float) -> Hashable:
    """The action of a decision, for this uniform number if it is a `Draw`."""
    return decision.pick(uniform) if type(decision) is Draw else decision


class Decisions(dict[Any, Any]):
    """A rule's decision in each state, as `as_decision` gives it. It remembers them if it may."""

    def __init__(self, system: System, root: Node) -> None:
        self._position = system.policy(root).position
        self._policies = system.policies
        self._may_remember = system.has_plain_states and system.is_repeatable

    def function(self, steps_taken: int) -> Callable[[Any], Any]:
        """The quickest function from a state to its decision, after so many steps of the rule."""
        if steps_taken >= _STEPS_TO_JUDGE_CACHE and len(self) > _MOST_MISSES * steps_taken:
            self._may_remember = False
        return self.__getitem__ if self._may_remember else self._decide

    def _decide(self, state: Any) -> Any:
        return as_decision(self._policies[self._position(state)](state))

    def __missing__(self, state: Any) -> Any:
        decision = as_decision(self._policies[self._position(state)](state))
        if len(self) < _CACHED_STATES:
            self[state] = decision
        return decision


@contextlib.contextmanager
def naming_the_state(current_state: Callable[[], Any]) -> Iterator[None]:
    """Add the state to an error from the user's simulator, policies or features."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In the search, at state {current_state()!r}: {error}") from None
    except Exception as error:
        raise SimulationError(
            f"In the search, at state {current_state()!r}: {type(error).__name__}: {error}. A rule "
            "may ask any base policy in any state that some rule reaches."
        ) from error
