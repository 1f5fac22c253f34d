"""Policy iteration, one strongly connected component at a time, from the last to the first.

A state's optimal value depends only on its own component and on those that it leads to (Dai and
Goldsmith, 2007). Most components of a finite-horizon model or of a model checker's protocol are
single states, and one step of backward induction solves each. A larger one is solved by policy
iteration: sweeps of Gauss–Seidel improvement alternate with exact evaluations. A policy's own chain
falls into smaller components still, so linalg/topological_gth.py evaluates it.

A *pair* is a state with one of its actions, and a *choice* is a deterministic policy: the number of
a pair for each state. Nothing here is proved. A checker takes the values, or else the choice is the
start of the general policy iteration.
"""

from typing import NamedTuple

import numpy as np

from mixopt._arrays import EPSILON, Floats, Ints
from mixopt._clock import check_clock
from mixopt._jit import inlined, ordered_kernel
from mixopt.core.dynamics import Dynamics
from mixopt.linalg.flow_graph import unsigned
from mixopt.linalg.strong_components import CLOSED, UNSEEN, scratch_space, search
from mixopt.linalg.topological_gth import (
    GAVE_UP,
    Factors,
    clear_scratch,
    empty_factors,
    factorise,
    solve_for_totals,
)

# These limits are heuristic choices. Past one of the first three, the pass gives up.
_MAX_STEPS_PER_STATE = 60  # of policy iteration, in the mean over the states
_MAX_SWEEPS = 5000  # to evaluate a component of a policy's chain that is too costly to eliminate
_MAX_SWEPT_STATES = 10**8  # those sweeps times its states, about half a second
_SWEEPS_AFTER_EVALUATING = 4
_STEPS_BETWEEN_CLOCK_CHECKS = 100_000
# The roundings that a value may have gathered, apart from one for each transition of its pair.
_ROUNDINGS = 16


class BackwardPass(NamedTuple):
    """The outcome of `solve_by_components`.

    Attributes:
        choice: The improved policy.
        values: Each state's expected (discounted) sum of costs under it. They are None if the pass
            gave up on some component; the policy is then optimal only beyond that one.
    """

    choice: Ints
    values: Floats | None


class _Model(NamedTuple):
    """An MDP for compiled code. The first three arrays are γP in CSR form, a row for each pair."""

    starts: Ints
    targets: Ints
    weights: Floats
    cost: Floats
    offsets: Ints
    restart_probability: float  # 1 − γ


class _Chain(NamedTuple):
    """Scratch space to evaluate a policy on one component.

    Attributes:
        first, last: By state, the range of the entries of its pair.
        cost, exit_probability: By state, its pair's cost, and 1 − γ.
        low_links, stacks, order, bounds: For Tarjan's search. Idle low-links are `CLOSED`.
    """

    first: Ints
    last: Ints
    cost: Floats
    exit_probability: Floats
    low_links: Ints
    stacks: Ints
    order: Ints
    bounds: Ints


def solve_by_components(dynamics: Dynamics, start: Ints, cost: Floats) -> BackwardPass:
    """Improve the choice `start`, under a discount or total cost, for this `cost` over the pairs.

    Under total cost, `start` must be sure to reach a state that stays where it is at no cost.
    """
    transitions = dynamics.transitions
    criterion = dynamics.criterion
    model = _Model(
        unsigned(transitions.indptr),
        unsigned(transitions.indices),
        criterion.future_weight * transitions.data,
        np.array(cost),  # numba would compile again for a read-only array
        unsigned(dynamics.offsets),
        float(criterion.restart_probability),
    )
    size = len(start)
    order, bounds = dynamics.components
    largest_size = dynamics.components.largest_size
    chain = _Chain(
        first=np.empty(size, dtype=np.uint32),
        last=np.empty(size, dtype=np.uint32),
        cost=np.empty(size),
        exit_probability=np.full(size, model.restart_probability),
        low_links=np.full(size, CLOSED, dtype=np.int32),
        stacks=scratch_space(largest_size),
        order=np.empty(largest_size, dtype=np.uint32),
        bounds=np.empty(largest_size + 1, dtype=np.int32),
    )
    factors = empty_factors(size, largest_size)
    choice = start.astype(np.uint32)
    values = np.zeros(size)

    solved = 0  # components
    steps_left = _MAX_STEPS_PER_STATE * size
    while solved < len(bounds) - 1:
        check_clock()
        solved, steps = _advance(model, order, bounds, solved, choice, values, chain, factors)
        steps_left -= steps
        if solved == GAVE_UP or (steps_left < 0 and solved < len(bounds) - 1):
            return BackwardPass(choice.astype(np.int64), None)
    return BackwardPass(choice.astype(np.int64), values if np.isfinite(values).all() else None)


def switching_margins(dynamics: Dynamics, values: Floats) -> Floats:
    """For each pair, about how much better it must be before a backward pass switches to it."""
    sizes = np.abs(dynamics.cost) + dynamics.transitions @ np.abs(values)
    return EPSILON * (np.diff(dynamics.transitions.indptr) + _ROUNDINGS) * sizes


@ordered_kernel
def _advance(
    model: _Model,
    order: Ints,
    bounds: Ints,
    component: int,
    choice: Ints,
    values: Floats,
    chain: _Chain,
    factors: Factors,
) -> tuple[int, int]:
    """Improve `choice` and `values` for a while, from this `component` on.

    The values only fall, so under total cost each policy is sure to end if the first one is.

    Returns:
        The first component that is not solved yet, or `GAVE_UP`; and the steps taken, with one for
        each state in each step of policy iteration.
    """
    steps = 0
    while component < len(bounds) - 1 and steps < _STEPS_BETWEEN_CLOCK_CHECKS:
        begin = bounds[component]
        end = bounds[component + 1]
        steps += end - begin
        if end - begin == 1:
            _improve_state(model, order[begin], choice, values)
            component += 1
        elif not _evaluate(model, order[begin:end], choice, values, chain, factors):
            return GAVE_UP, steps
        elif not _improve(model, order[begin:end], choice, values):
            component += 1
    return component, steps


@ordered_kernel
def _improve(model: _Model, states: Ints, choice: Ints, values: Floats) -> bool:
    """Sweep over the states while some switch, a few times at most. Say whether any did."""
    for sweep in range(_SWEEPS_AFTER_EVALUATING):
        switches = 0
        for state in states:
            switches += _improve_state(model, state, choice, values)
        if switches == 0:
            return sweep > 0
    return True


@ordered_kernel
def _evaluate(
    model: _Model, states: Ints, choice: Ints, values: Floats, chain: _Chain, factors: Factors
) -> bool:
    """Set the policy's `values` on these states, from those of the others. False if it gives up."""
    first, last, cost, exit_probability, low_links, stacks, order, bounds = chain
    for state in states:
        pair = choice[state]
        first[state] = model.starts[pair]
        last[state] = model.starts[pair + 1]
        cost[state] = model.cost[pair]
        low_links[state] = UNSEEN
    count = search((first, last, model.targets), states, low_links, stacks, order, bounds)
    bounds = bounds[: count + 1]
    rows = (first, last, model.targets, model.weights)
    outcome = factorise(rows, exit_probability, order, bounds, factors)
    if outcome != GAVE_UP:
        for state in states:
            values[state] = 0.0
        solve_for_totals(rows, order, bounds, factors, cost, values)
        return True

    clear_scratch(factors, states)
    for component in range(count):
        members = order[bounds[component] : bounds[component + 1]]
        if not _sweep_until_still(model, members, choice, values):
            return False
    return True


@ordered_kernel
def _sweep_until_still(model: _Model, states: Ints, choice: Ints, values: Floats) -> bool:
    """Evaluate one component of the policy's chain by Gauss–Seidel. False if it gives up.

    It leaves one with much of the model to the general solvers, which then take less time.
    """
    if 4 * len(states) > len(values):
        return False
    for _ in range(min(_MAX_SWEEPS, _MAX_SWEPT_STATES // len(states))):
        has_moved = False
        for state in states:
            value, _ = _value_of_pair(model, state, choice[state], values)
            has_moved |= not abs(value - values[state]) <= EPSILON * abs(value)
            values[state] = value
        if not has_moved:
            return True
    return False


@inlined
def _improve_state(model: _Model, state: int, choice: Ints, values: Floats) -> bool:
    """Give a state its best pair and that pair's value, and say whether it switched.

    The present pair is kept unless another is better by more than rounding.
    """
    present_pair = choice[state]
    best_pair = present_pair
    best_value = np.inf
    best_score = np.inf
    for pair in range(model.offsets[state], model.offsets[state + 1]):
        value, margin = _value_of_pair(model, state, pair, values)
        score = value if pair == present_pair else value + margin
        if score < best_score:
            best_pair = pair
            best_value = value
            best_score = score
    choice[state] = best_pair
    values[state] = best_value
    return bool(best_pair != present_pair)


@inlined
def _value_of_pair(model: _Model, state: int, pair: int, values: Floats) -> tuple[float, float]:
    """The value of taking a pair for as long as its state x is not left, and about its rounding.

    That value is (c + γ Σ_{y≠x} P(y) h(y)) / (1 − γ + γ Σ_{y≠x} P(y)).
    """
    starts, targets, weights, cost, _, restart_probability = model
    total = cost[pair]
    size = abs(total)
    leaving = restart_probability
    for entry in range(starts[pair], starts[pair + 1]):
        target = targets[entry]
        if target != state:
            total += weights[entry] * values[target]
            size += weights[entry] * abs(values[target])
            leaving += weights[entry]
    if leaving == 0:  # the pair is that of the end, or else is of no use
        return (0.0 if total == 0 else np.inf), 0.0
    roundings = starts[pair + 1] - starts[pair] + _ROUNDINGS
    return total / leaving, EPSILON * roundings * size / leaving
