"""A model from a function of outcomes, by breadth-first search from the initial states.

The user's function yields (probability, next state, cost) for a *pair*: a state and an action. A
model can have millions of such outcomes, so little Python code runs for each one. They are
collected in batches, and each batch is taken apart into typed arrays. Only when that fails is the
batch read again one outcome at a time, to name the one at fault.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from numbers import Real
from operator import itemgetter, sub
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.core.progress import Listener, report_progress
from mixopt.errors import InputError
from mixopt.inputs.checks import as_floats, check_count
from mixopt.inputs.labels import call, is_labelled
from mixopt.inputs.listing import MAX_PAIRS, Listing

Outcomes = Callable[[Any, Any], Iterable[Sequence[Any]]]

# The most outcomes of one pair, or actions of one state. It stops a generator that never ends.
_MAX_YIELDED = 10**6
# The most outcomes in all. At 20 bytes each they take 4 GB.
_MAX_TRANSITIONS = 2 * 10**8
# A heuristic choice: larger batches take fewer calls, but keep more Python objects alive.
_OUTCOMES_PER_BATCH = 300
# A heuristic choice, to keep the listener's share of the time small.
_STATES_PER_REPORT = 5000

_BUILT_IN_SCALARS = frozenset({int, float, str, bool})
# Stands for the next state of an outcome that ends the episode or cannot happen.
_NO_STATE = object()


class Vocabulary(NamedTuple):
    """The words in messages: for one thing that the function yields, and for its form."""

    outcome: str
    form: str


_OUTCOMES = Vocabulary(
    "outcome", "(probability, next_state, cost), perhaps with terminated after them"
)


def explore(
    outcomes: Outcomes,
    actions: Any,
    initial: Any,
    in_rewards: bool,
    max_states: int,
    progress: Listener,
    words: Vocabulary = _OUTCOMES,
) -> Listing:
    """List the transitions of the states that can be reached.

    Args:
        outcomes: Yields the outcomes of a state and an action. A fourth item, if true, ends the
            episode.
        actions: All the actions, or a function that gives those of a state.
        initial: A state, or {state: probability}.
        in_rewards: Whether the third item of an outcome is a reward.
        max_states: A model with more states than this is refused.
        progress: Called now and then with a `Progress`.
        words: What messages call the outcomes. The caller checks weights that are no probabilities.
    """
    if not callable(outcomes):
        raise InputError("outcomes must be a function of a state and an action.")
    start = _initial_weights(initial)
    search = _BreadthFirstSearch(outcomes, actions, check_count(max_states, "max_states"), words)
    weights = as_floats(list(start.values()), "initial")
    start_numbers = [
        search.add_state(state) for state, weight in zip(start, weights, strict=True) if weight
    ]
    if not start_numbers:
        raise InputError("initial gives no state any probability.")
    search.run(progress)
    return search.listing(start_numbers, weights[weights != 0], bool(in_rewards))


def _initial_weights(initial: Any) -> dict[Any, Any]:
    if isinstance(initial, Mapping) or is_labelled(initial):
        return dict(initial)
    if not isinstance(initial, Hashable):
        raise InputError(f"initial must be a state or {{state: probability}}, found {initial!r}.")
    return {initial: 1.0}


class _Numbering(dict[Any, int]):
    """Numbers labels in the order met: looking up a new label gives it the next number.

    A known label thus costs one dictionary look-up, and no Python code.
    """

    def __init__(self) -> None:
        self.labels: list[Any] = []

    def __missing__(self, label: Any) -> int:
        if isinstance(label, tuple):
            # If the first label is a named tuple, a plain tuple of its length gets its type.
            first: Any = self.labels[0] if self.labels else label
            if type(label) is tuple and len(getattr(first, "_fields", ())) == len(label) > 0:
                label = first._make(label)
            if not _BUILT_IN_SCALARS.issuperset(map(type, label)):
                label = _without_numpy(label)
        elif isinstance(label, np.generic):
            label = label.item()
        number = len(self.labels)
        self[label] = number
        self.labels.append(label)
        return number


class _BreadthFirstSearch:
    """The search, with the transitions found so far. All is numbered in the order met."""

    def __init__(
        self, outcomes: Outcomes, actions: Any, max_states: int, words: Vocabulary
    ) -> None:
        self._outcomes = outcomes
        self._words = words
        self._max_states = max_states
        self._states = _Numbering()
        self._states[_NO_STATE] = -1
        self._actions = _Numbering()

        # Either all states have the same actions, or a function gives those of each state.
        self._action_function = actions if callable(actions) else None
        self._common_actions = [] if callable(actions) else _checked_actions(actions)
        # The next two arrays grow only in the second case.
        self._action_counts = array("i")  # by state
        self._action_numbers = array("i", map(self._actions.__getitem__, self._common_actions))

        self._outcome_counts = array("q")  # by pair
        self._targets = array("i")  # by outcome, like the next two
        self._probabilities = array("d")
        self._costs = array("d")

    def add_state(self, state: Hashable) -> int:
        """Put a state into the queue, unless it is known, and return its number."""
        return self._states[state]

    def run(self, progress: Listener) -> None:
        """Expand every state in the queue, which grows whenever a batch is stored."""
        queue = self._states.labels
        outcomes = self._outcomes
        common_actions = self._common_actions
        batch: list[Any] = []
        offsets = [0]  # where each pair's outcomes begin in the batch
        for expanded, state in enumerate(queue, 1):
            for action in common_actions or self._actions_of(state):
                try:
                    batch += islice(outcomes(state, action), _MAX_YIELDED)
                except Exception as error:
                    raise InputError(
                        f"{self._words.outcome}s raised {error!r} in state {state!r}, action "
                        f"{action!r}. It must yield {self._words.form}."
                    ) from error
                batch_size = len(batch)
                if not 0 < batch_size - offsets[-1] < _MAX_YIELDED:
                    _refuse_outcome_count(state, action, batch_size - offsets[-1])
                offsets.append(batch_size)
            if batch_size >= _OUTCOMES_PER_BATCH or expanded == len(queue):
                self._store(batch, list(map(sub, offsets[1:], offsets)))
                self._check_size()
                batch = []
                offsets = [0]
            if progress and expanded % _STATES_PER_REPORT == 0:
                report_progress(progress, "Exploring the states", expanded, len(queue))

    def listing(self, start_numbers: list[int], weights: Floats, in_rewards: bool) -> Listing:
        """The result, for a model that starts in the states of these numbers with these weights.

        The states are sorted if they can be. So are the actions, unless the user listed them.
        """
        states, state_positions = _sorted_if_possible(self._states.labels)
        if self._common_actions:
            actions = self._actions.labels
            action_positions: Ints = np.arange(len(actions))
        else:
            actions, action_positions = _sorted_if_possible(self._actions.labels)
        initial = np.zeros(len(states))
        initial[state_positions[start_numbers]] = weights

        probabilities = np.asarray(self._probabilities)
        costs = np.asarray(self._costs)
        if self._words is _OUTCOMES:
            self._check_numbers(probabilities, costs)
        targets = np.append(state_positions, -1)[self._targets]  # the number −1 stays −1
        outcome_counts = np.asarray(self._outcome_counts)
        state_numbers, action_numbers = self._pairs()
        return Listing(
            states,
            actions,
            sources=np.repeat(state_positions[state_numbers], outcome_counts),
            choices=np.repeat(action_positions[action_numbers], outcome_counts),
            targets=targets,
            probabilities=probabilities,
            costs=0.0 - costs if in_rewards else costs,  # negation would turn 0 into −0
            in_rewards=in_rewards,
            initial=initial,
            ends=targets < 0,
            reachable_only=True,
        )

    def _actions_of(self, state: Any) -> list[Any]:
        """Ask the user's function for the actions of a state, and record them."""
        actions = _checked_actions(call(self._action_function, "actions", state), state)
        self._action_numbers.fromlist(list(map(self._actions.__getitem__, actions)))
        self._action_counts.append(len(actions))
        return actions

    def _store(self, batch: list[Any], outcome_counts: list[int]) -> None:
        """Append a batch to the arrays. Numbering its next states puts new ones into the queue.

        `outcome_counts` says how many of the batch's outcomes belong to each pair, in order.
        """
        first_pair = len(self._outcome_counts)
        self._outcome_counts.fromlist(outcome_counts)
        try:
            probabilities = [outcome[0] for outcome in batch]
            self._probabilities.fromlist(probabilities)
            self._costs.fromlist([outcome[2] for outcome in batch])
            all_are_triples = sum(map(len, batch)) == 3 * len(batch)
            all_lead_on = all_are_triples and all(probabilities)
            targets = map(itemgetter(1) if all_lead_on else _next_state, batch)
            self._targets.fromlist(list(map(self._states.__getitem__, targets)))
        except (TypeError, ValueError, LookupError, OverflowError):
            self._refuse_batch(batch, first_pair)

    def _check_size(self) -> None:
        state_count = len(self._states.labels)
        action_count = len(self._actions.labels)
        if state_count > self._max_states:
            self._refuse_size(f"max_states = {self._max_states:,} states")
        if len(self._targets) > _MAX_TRANSITIONS:
            self._refuse_size(f"{_MAX_TRANSITIONS:,} transitions")
        if state_count * action_count > MAX_PAIRS:
            raise InputError(
                f"The {state_count:,} states so far times {action_count:,} distinct actions "
                f"exceed {MAX_PAIRS:,}. Use the same actions in different states, or fewer states."
            )

    def _check_numbers(self, probabilities: Floats, costs: Floats) -> None:
        is_valid = (probabilities >= 0) & np.isfinite(probabilities + costs)
        if not is_valid.all():
            first = int(is_valid.argmin())
            pair = int(np.cumsum(self._outcome_counts).searchsorted(first, side="right"))
            raise InputError(
                f"In {self._describe(pair)} an outcome has probability {probabilities[first]} and "
                f"cost {costs[first]}. Both must be finite, and the probability not negative."
            )

    def _refuse_size(self, limit: str) -> NoReturn:
        raise InputError(
            f"More than {limit} can be reached, such as {self._states.labels[-1]!r}. If a count "
            "grows without end, cap it, as in min(queue + 1, 100); round any real number. "
            "Otherwise raise max_states, or simulate the model with estimate()."
        )

    def _refuse_batch(self, batch: list[Any], first_pair: int) -> NoReturn:
        """Raise `InputError` for the first outcome of the batch that has the wrong form.

        `first_pair` is the number of the pair with which the batch begins.
        """
        words = self._words
        unread = iter(batch)
        for pair in range(first_pair, len(self._outcome_counts)):
            for outcome in islice(unread, self._outcome_counts[pair]):
                fault = _fault_in(outcome, words.form)
                if fault:
                    place = self._describe(pair)
                    raise InputError(f"In {place} the {words.outcome} {outcome!r} {fault}.")
        place = self._describe(first_pair)
        raise InputError(f"From {place} on, some {words.outcome} is not {words.form}.")

    def _pairs(self) -> tuple[Ints, Ints]:
        """The number of the state, and that of the action, of each pair so far."""
        if self._common_actions:
            return np.divmod(np.arange(len(self._outcome_counts)), len(self._common_actions))
        state_numbers = np.repeat(np.arange(len(self._action_counts)), self._action_counts)
        return state_numbers, np.asarray(self._action_numbers)

    def _describe(self, pair: int) -> str:
        state_numbers, action_numbers = self._pairs()
        state = self._states.labels[state_numbers[pair]]
        action = self._actions.labels[action_numbers[pair]]
        return f"state {state!r}, action {action!r}"


def _checked_actions(given: Any, state: Any = _NO_STATE) -> list[Any]:
    """The actions of one `state`, or by default those common to all states, as a list."""
    with suppress(TypeError):
        actions = [] if isinstance(given, str) else list(islice(given, _MAX_YIELDED))
        if 0 < len(set(actions)) == len(actions) < _MAX_YIELDED:
            return actions
    subject = "The actions" if state is _NO_STATE else f"The actions of state {state!r}"
    raise InputError(
        f"{subject} must be one or more distinct, hashable values, found {given!r:.200}. To end "
        "an episode, mark the outcome that leads there as terminated."
    )


def _next_state(outcome: Sequence[Any]) -> Any:
    """The state to explore after an outcome, or `_NO_STATE` if it ends or cannot happen.

    Raises `ValueError` unless the outcome has three items, or four with a Boolean last.
    """
    probability, target, _, *terminated = outcome
    if terminated not in ([], [False], [True]):
        raise ValueError
    return _NO_STATE if not probability or terminated == [True] else target


def _fault_in(outcome: Any, form: str) -> str:
    """What is wrong with the form of an outcome, as the end of a sentence; or else ""."""
    if not isinstance(outcome, tuple | list) or len(outcome) not in (3, 4):
        return f"is not {form}"
    if not (isinstance(outcome[0], Real) and isinstance(outcome[2], Real | np.bool_)):
        return f"needs numbers first and third: {form}"
    try:
        hash(_next_state(outcome))
    except ValueError:
        return "needs True or False, for terminated, as its fourth item"
    except TypeError:
        return "has a next state that is not hashable; make it a tuple"
    return ""


def _refuse_outcome_count(state: Any, action: Any, count: int) -> NoReturn:
    subject = f"State {state!r}, action {action!r}"
    if count == 0:
        raise InputError(
            f"{subject} has no outcome. To bar an action, make actions a function of the state."
        )
    raise InputError(
        f"{subject} has {count:,} outcomes or more. Put the tail of the distribution into one."
    )


def _without_numpy(label: Any) -> Any:
    """An equal label with Python's numbers in place of NumPy's. A named tuple keeps its type."""
    if type(label) is tuple or hasattr(label, "_fields"):
        make_tuple = getattr(label, "_make", tuple)
        return make_tuple(map(_without_numpy, label))
    return label.item() if isinstance(label, np.generic) else label


def _sorted_if_possible(labels: list[Any]) -> tuple[list[Any], Ints]:
    """The labels, sorted if they can be compared, and the new position of each."""
    order = list(range(len(labels)))
    with suppress(TypeError):
        order = sorted(order, key=labels.__getitem__)
    return list(map(labels.__getitem__, order)), np.argsort(order)
