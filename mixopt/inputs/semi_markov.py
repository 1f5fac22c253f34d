"""Semi-Markov models under average cost, as MDPs in equal steps (Schweitzer, 1971).

The *embedded* model moves from one decision to the next, by the probabilities P and at the mean
costs c. Taking action a in state x lasts for τ(x, a) on average. If a policy takes the pairs (x, a)
with the long-run frequencies f, its cost per unit of time is Σ f·c / Σ f·τ.

For a step length δ < min τ, the *step model* has

    P′(y | x, a) = (δ/τ)·P(y | x, a)  for y ≠ x,        c′(x, a) = c/τ.

Its occupancy measures are the shares of time, μ ∝ f·τ, so it has the same costs. A deterministic
policy is the same in both models, but a randomised one is not. One that draws action a with the
probability π(a | x) at each decision spends the share

    π′(a | x) = π(a | x)·τ(x, a) / Σ_b π(b | x)·τ(x, b)

of its time in x on that action, and π′ is its policy in the step model. The map π ↦ π′ is one to
one. docs/method/time.md has the proof.

δ is a power of two. So the division by τ and the map add the two roundings that the checkers allow
for a discount, which these models lack.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from mixopt._arrays import Floats, Sparse, frozen, segment_numbers
from mixopt.chains.criterion import Criterion
from mixopt.core.dual_space import normalise_positive_part
from mixopt.core.dynamics import Dynamics
from mixopt.errors import InputError
from mixopt.inputs.layout import Layout
from mixopt.inputs.timing import Timing, power_of_two_above
from mixopt.linalg.exact_sums import segment_sums

# Between these, no ratio of two durations comes near the limits of a float.
_SHORTEST_DURATION = 1e-100
_LONGEST_DURATION = 1e100


class SemiMarkov(Timing):
    """The timing of a model whose decisions last for different times.

    Args:
        embedded: The model from one decision to the next.
        durations: τ, over the pairs.

    Attributes:
        step_counts: τ/δ, over the pairs: the mean number of steps that a decision lasts. It is at
            least 2, so the probability of staying has a small relative error.
    """

    is_continuous = True
    durations: Floats

    def __init__(self, embedded: Dynamics, durations: Floats) -> None:
        self.embedded = embedded
        self.durations = frozen(durations)
        step_length = power_of_two_above(durations.min()) / 4
        self.value_unit = step_length
        self.step_counts = durations / step_length

    def step_policy(self, decision_policy: Floats) -> Floats:
        return self._normalised(decision_policy * self.durations)

    def decision_policy(self, step_policy: Floats) -> Floats:
        return self._normalised(step_policy / self.durations)

    def decision_gradient(self, decision_policy: Floats, step_gradient: Floats) -> Floats:
        # With s(x) = Σ π·τ, the derivative in π(a | x) is τ·(g(x, a) − Σ_b π′(b | x)·g(x, b))/s.
        embedded = self.embedded
        step_policy, mean_durations = normalise_positive_part(
            decision_policy * self.durations, embedded.offsets
        )
        centred = step_gradient - embedded.by_state(step_policy * step_gradient)[embedded.states]
        return self.durations * centred / mean_durations

    def step_costs(self, given_costs: Floats) -> Floats:
        return given_costs / self.durations

    def given_costs(self, step_costs: Floats) -> Floats:
        return step_costs * self.durations

    def given_model(self, step_model: Dynamics) -> Dynamics:
        return self.embedded

    def describe(self, criterion: Criterion) -> str:
        return f"semi-Markov, {criterion.description}"

    def _normalised(self, over_pairs: Floats) -> Floats:
        policy, _ = normalise_positive_part(over_pairs, self.embedded.offsets)
        return policy


def with_durations(
    layout: Layout, embedded: Dynamics, durations: Floats, cost_rates: Floats
) -> tuple[Layout, Dynamics]:
    """Convert a model whose decisions take time.

    Args:
        layout: The labels and the available pairs.
        embedded: The model from one decision to the next.
        durations: τ, over the pairs.
        cost_rates: c/τ, over the pairs, with a single rounding.

    Returns:
        The layout with its timing, and the step model.

    Raises:
        InputError: A duration is not positive and finite, or the criterion is not average cost.
    """
    require_average_cost(embedded.criterion)
    check_durations(durations, lambda pair: layout.place(layout.pairs[pair]))
    if not np.isfinite(cost_rates).all():
        place = layout.place(layout.pairs[np.isfinite(cost_rates).argmin()])
        raise InputError(f"The cost of {place} per unit of time overflows. Use other units.")

    timing = SemiMarkov(embedded, durations)
    transitions = _step_transitions(embedded, timing.step_counts)
    step_model = replace(embedded, transitions=transitions, cost=frozen(cost_rates))
    return replace(layout, timing=timing), step_model


def require_average_cost(criterion: Criterion) -> None:
    """Raise `InputError` unless a model with durations can be judged by this criterion."""
    if not criterion.is_long_run:
        raise InputError(
            "Durations need the long-run average: pass discount=None (--average). A total does "
            "not depend on them, and a discount depends on their whole distribution. If they are "
            "exponential, use MDP.from_rates."
        )


def check_durations(durations: Floats, describe: Callable[[int], str]) -> None:
    """Refuse a duration that is not positive and finite. `describe` names the pair of an entry."""
    is_valid = (durations >= _SHORTEST_DURATION) & (durations <= _LONGEST_DURATION)
    if is_valid.all():
        return
    first = int(is_valid.argmin())
    duration = durations[first]
    advice = f"It must be from {_SHORTEST_DURATION:g} to {_LONGEST_DURATION:g}."
    if duration == 0:
        advice = "It must be positive. Join an action that takes no time to the one after it."
    elif duration == np.inf:
        advice = "It must be finite. To stay for ever, let the state lead to itself."
    raise InputError(f"The duration of {describe(first)} is {duration:g}. {advice}")


def _step_transitions(embedded: Dynamics, step_counts: Floats) -> Sparse:
    """P′, sparse (pairs, states), where a pair lasts for its `step_counts`, τ/δ ≥ 2."""
    moves = embedded.transitions.copy()
    entry_pairs = segment_numbers(moves.indptr)
    is_move = moves.indices != embedded.states[entry_pairs]
    moves.data = np.where(is_move, moves.data / step_counts[entry_pairs], 0.0)

    stay_probabilities = 1 - segment_sums(moves.data, moves.indptr)
    row_starts = np.arange(len(step_counts) + 1, dtype=np.int32)
    stays = csr_array((stay_probabilities, embedded.states, row_starts), shape=moves.shape)
    return moves + stays
