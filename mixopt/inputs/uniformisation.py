"""Continuous-time models, given by the rates of their events, as MDPs in equal steps.

In state x under action a, an *event* has a rate q, a next state and a lump cost k. A cost rate r is
paid besides, so the mean cost per unit of time is c = r + Σ q·k.

Uniformisation (Puterman, 1994) takes a rate Λ that no pair's events exceed together. In one step of
the *step model*, each event happens with the probability q/Λ, and otherwise nothing does. With the
discount rate β, the three criteria become

    long-run average    the cost c, under average cost;
    β > 0               the cost c, with the discount γ = Λ/(Λ + β);
    β = 0, the total    the cost c/Λ, under total cost.

The step model's cost J is then the cost per unit of time; β times the discounted integral; or the
total. Probabilities are linear in the rates, so a randomised policy mixes the rates.

Λ is at least twice what is needed, so the probability of staying has a small relative error. It is
a power of two, or else 1 − γ is, so that the conversion rounds as little as it can.
"""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mixopt._arrays import EPSILON, Floats, Ints
from mixopt.chains.criterion import Average, Criterion, Total
from mixopt.core.dynamics import Dynamics
from mixopt.errors import InputError, note
from mixopt.inputs.layout import Layout
from mixopt.inputs.listing import Listing
from mixopt.inputs.timing import Timing, power_of_two_above
from mixopt.linalg.exact_sums import segment_ratios, segment_sums

# Between these, no ratio of two rates comes near the limits of a float.
_SLOWEST_RATE = 1e-150
_FASTEST_RATE = 1e150
# A term q·k has one rounding in each factor. The allowance is three times that.
_FAIR_ROUNDING = 3 * EPSILON


class Uniformised(Timing):
    """The timing of a model that was given by rates.

    Args:
        rate: Λ, the number of steps in a unit of time.
        discount_rate: β; 0 for the total; or None for the long-run average.
    """

    is_continuous = True

    def __init__(self, rate: float, discount_rate: float | None) -> None:
        self.rate = rate
        self.discount_rate = discount_rate
        if discount_rate == 0:
            self.occupancy_unit = 1 / rate
        else:
            self.value_unit = 1 / (rate + (discount_rate or 0.0))

    def step_costs(self, given_costs: Floats) -> Floats:
        return given_costs * self.occupancy_unit

    def given_costs(self, step_costs: Floats) -> Floats:
        return step_costs / self.occupancy_unit

    def describe(self, criterion: Criterion) -> str:
        if self.discount_rate:
            return f"continuous time, discount rate {self.discount_rate}"
        return f"continuous time, {criterion.description}"


def _choose_steps(fastest: float, discount_rate: float | None) -> tuple[float, float | None]:
    """Λ and the step model's `discount`, if no pair's rates add up to more than `fastest`."""
    if not discount_rate:
        discount = Average.discount if discount_rate is None else Total.discount
        return power_of_two_above(2 * fastest or 1.0), discount
    horizon = power_of_two_above(1 + 2 * fastest / discount_rate)  # this is 1/(1 − γ)
    if horizon > 1 / EPSILON:
        raise InputError(
            f"The discount rate {discount_rate:g} is lost in the rounding of rates up to "
            f"{fastest:g}. Pass discount_rate=None for the long-run average, or 0 for the total."
        )
    return discount_rate * (horizon - 1), 1 - 1 / horizon


def check_discount_rate(value: float | None) -> float | None:
    """The argument `discount_rate` as None, zero or a positive float."""
    if value is None:
        return None
    if not isinstance(value, Real) or not (value == 0 or _SLOWEST_RATE <= value <= _FASTEST_RATE):
        raise InputError(
            f"The discount rate must be from {_SLOWEST_RATE:g} to {_FASTEST_RATE:g}, found "
            f"{value!r}. For long-run average cost pass discount_rate=None (--average), and for "
            "total cost 0 (--total)."
        )
    return float(value)


def uniformised_parts(
    events: Listing, discount_rate: float | None, initial: Any = None
) -> tuple[Layout, Dynamics, bool]:
    """Check a model that is given by rates, and convert it to the form that solvers use.

    Args:
        events: An entry for each event. Its `probabilities` are the rates, its `costs` the lump
            costs, and it has `cost_rates`. Its `other_costs` are rates too.
        discount_rate: β, as `check_discount_rate` returns it.
        initial: A start in place of the listing's, as in `Listing.parts`.

    Returns:
        The arguments of `MDP.from_parts`.

    Raises:
        InputError: A rate or a cost is not valid.
    """
    assert events.cost_rates is not None
    order, starts = _entries_by_pair(events)
    events = events.taking(order)
    _check_rates(events)

    is_move = events.targets != events.sources
    if events.ends is not None:
        is_move |= events.ends
    move_rates = np.where(is_move, events.probabilities, 0.0)
    rate, discount = _choose_steps(segment_sums(move_rates, starts).max(), discount_rate)
    timing = Uniformised(rate, discount_rate)
    mean_costs = _costs_per_unit_time(events, starts, is_total=discount_rate == 0)

    steps = _with_stays(events, starts, move_rates / rate, timing.step_costs(mean_costs))
    layout, dynamics, in_rewards = steps.parts(discount, initial)
    return replace(layout, timing=timing), dynamics, in_rewards


def _with_stays(events: Listing, starts: Ints, probabilities: Floats, costs: Floats) -> Listing:
    """The step model: the events, and an entry for each pair for the steps in which none happens.

    The events are grouped by pair at `starts`. `probabilities` has one for each event, and `costs`
    the cost of a step for each pair.
    """
    event_count = len(probabilities)
    steps = events.taking(np.append(np.arange(event_count), starts[:-1]))
    is_event = np.arange(len(steps.sources)) < event_count
    return replace(
        steps,
        targets=np.where(is_event, steps.targets, steps.sources),
        probabilities=np.append(probabilities, 1 - segment_sums(probabilities, starts)),
        costs=np.append(np.repeat(costs, np.diff(starts)), costs),
        ends=None if steps.ends is None else steps.ends & is_event,
        cost_rates=None,
    )


def _entries_by_pair(events: Listing) -> tuple[Ints, Ints]:
    """The order that groups the entries by state and action, and where each group then starts."""
    entry_pairs = events.entry_pairs
    order = np.argsort(entry_pairs, kind="stable")
    firsts = np.flatnonzero(np.diff(entry_pairs[order], prepend=-1))
    return order, np.append(firsts, len(order))


def _check_rates(events: Listing) -> None:
    rates = events.probabilities
    is_valid = (rates == 0) | ((rates >= _SLOWEST_RATE) & (rates <= _FASTEST_RATE))
    if is_valid.all():
        return
    first = int(is_valid.argmin())
    advice = f"It must be 0, or from {_SLOWEST_RATE:g} to {_FASTEST_RATE:g}."
    if rates[first] < 0:
        advice = "It must not be negative. Leave out the diagonal of a generator."
    elif rates[first] == math.inf:
        advice = "It must be finite. If the move is immediate, lead earlier events to its end."
    raise InputError(f"In {events.place(first)} an event has the rate {rates[first]:g}. {advice}")


def _costs_per_unit_time(events: Listing, starts: Ints, *, is_total: bool) -> Floats:
    """c = r + Σ q·k for each pair, rounded once. The entries are grouped by pair at `starts`.

    Under total cost, a sum that is zero but for the rounding of its terms is taken as zero, with a
    warning. It could otherwise add up for ever.
    """
    assert events.cost_rates is not None
    firsts = starts[:-1]
    # The cost rate goes before each pair's events, as a term of weight 1.
    amounts = np.insert(np.asarray(events.costs, dtype=float), firsts, events.cost_rates[firsts])
    weights = np.insert(np.asarray(events.probabilities, dtype=float), firsts, 1.0)
    is_cost_rate = np.insert(np.zeros(len(events.costs)), firsts, 1.0)
    term_starts = starts + np.arange(len(starts))
    costs = segment_ratios(amounts, is_cost_rate, weights, term_starts)
    if not np.isfinite(costs).all():
        place = events.place(firsts[np.isfinite(costs).argmin()])
        raise InputError(f"The costs of {place} must be finite, and so must their sum.")
    if not is_total:
        return costs

    sizes = np.add.reduceat(np.abs(amounts * weights), term_starts[:-1])
    is_nearly_fair = (costs != 0) & (np.abs(costs) <= _FAIR_ROUNDING * sizes)
    if is_nearly_fair.any():
        first = int(is_nearly_fair.argmax())
        note(
            f"The costs of {events.place(firsts[first])} add up to {costs[first]:.1g} per unit of "
            "time, which is within their rounding. Each such sum is taken as 0."
        )
    return np.where(is_nearly_fair, 0.0, costs)
