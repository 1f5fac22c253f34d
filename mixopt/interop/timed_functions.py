"""Models in continuous time from functions: of events with their rates, or of durations.

A *pair* is a state and an action. The search for the states is that of outcome_functions.py.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mixopt._arrays import Floats
from mixopt.core.progress import Listener
from mixopt.errors import InputError
from mixopt.inputs.costs import takes_state_only
from mixopt.inputs.labels import call
from mixopt.inputs.listing import Listing
from mixopt.interop.outcome_functions import Vocabulary, explore

Events = Callable[[Any, Any], Iterable[Sequence[Any]]]
PairFunction = Callable[..., float] | float

_EVENTS = Vocabulary(
    "event", "(rate, next_state), perhaps with a lump cost and then terminated after them"
)


def explore_events(
    events: Events,
    cost_rate: PairFunction,
    actions: Any,
    initial: Any,
    in_rewards: bool,
    max_states: int,
    progress: Listener,
) -> Listing:
    """List the events of the states that can be reached, with each pair's cost rate.

    The arguments are those of `MDP.from_rates`. The result is one that `uniformised_parts` takes.
    """
    if not callable(events):
        raise InputError("events must be a function of a state and an action.")
    check_pair_function(cost_rate, "cost_rate")

    def outcomes(state: Any, action: Any) -> Iterator[Any]:
        yield 0.0, state, 0.0  # so that a pair without events is listed too
        for event in events(state, action):
            yield _with_lump_cost(event)

    listing = explore(outcomes, actions, initial, in_rewards, max_states, progress, _EVENTS)
    cost_rates = values_by_entry(cost_rate, "cost_rate", listing)
    return replace(listing, cost_rates=0.0 - cost_rates if in_rewards else cost_rates)


def _with_lump_cost(event: Any) -> Any:
    """The event, with a lump cost of 0 if it has none. One of the wrong form is left as it is."""
    if not isinstance(event, tuple | list):
        return event
    if len(event) == 2:
        return (*event, 0.0)
    if len(event) == 3 and isinstance(event[2], bool | np.bool_):
        raise TypeError(f"the lump cost in {event!r} is a Boolean; terminated comes fourth")
    return event


def check_pair_function(given: PairFunction, name: str) -> None:
    """Raise `InputError` unless the argument `name` is a function or a number."""
    if not (callable(given) or _is_plain_number(given)):
        raise InputError(
            f"{name} must be a function of a state and an action, or a number; found {given!r:.80}."
        )


def values_by_entry(given: PairFunction, name: str, listing: Listing) -> Floats:
    """For each entry of the listing, the value at its pair of the argument `name`.

    That is a number, or a function of the state and perhaps the action. It is called once a pair.
    """
    if not callable(given):
        return np.full(len(listing.sources), float(given))
    argument_count = 1 if takes_state_only(given) else 2
    pairs, pair_of_entry = np.unique(listing.entry_pairs, return_inverse=True)
    values = np.empty(len(pairs))
    for position, pair in enumerate(pairs.tolist()):
        state, action = divmod(pair, len(listing.actions))
        labels = (listing.states[state], listing.actions[action])
        value = call(given, name, *labels[:argument_count])
        try:
            if not _is_plain_number(value):
                raise TypeError
            values[position] = value
        except (TypeError, OverflowError):
            raise InputError(
                f"In state {labels[0]!r}, action {labels[1]!r}, {name} gives {value!r:.80}, which "
                "is not a plain number."
            ) from None
    return values[pair_of_entry]


def _is_plain_number(value: Any) -> bool:
    """NumPy counts a time span as an integer, though its unit would be lost."""
    return isinstance(value, Real | np.bool_) and not isinstance(value, np.timedelta64)
