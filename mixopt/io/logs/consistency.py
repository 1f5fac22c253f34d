"""Statistical tests of a log: do its actions fit the policies given, and is its state Markov?"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt._warnings import ignoring_warnings
from mixopt.errors import MixoptWarning, note
from mixopt.inputs.labels import call
from mixopt.io.logs.episodes import Episodes
from mixopt.io.tables.table import Table
from mixopt.simulation.markov import find_contradiction
from mixopt.simulation.protocol import PolicyFunction, as_distribution

# Standard deviations. A heuristic choice, high enough for many tests to give no false alarm.
_CRITICAL_Z = 5.0


def check_action_frequencies(
    name: str, policy: PolicyFunction, sample: Iterable[tuple[Any, Hashable]]
) -> None:
    """Note if the logged (state, action) pairs of `sample` can hardly have come from `policy`.

    Let p be the policy's distribution in a row's state, and A the logged action. These statistics
    have mean zero if A is drawn from p, and their sums over the rows get a z-test:

        1{A = a} − p(a)  for each action a, with variance p(a)(1 − p(a));
        p(A) − Σ p(a)²,  with variance Σ p(a)³ − (Σ p(a)²)².

    The second notices a policy that has the right frequencies overall, but in the wrong states.
    """
    count_excess: dict[Hashable, float] = defaultdict(float)
    count_variance: dict[Hashable, float] = defaultdict(float)
    score_excess = 0.0
    score_variance = 0.0
    for state, logged_action in sample:
        answer = as_distribution(call(policy, f"The policy {name!r}", state))
        if not answer.get(logged_action):
            note_impossible_action(name, state, answer, logged_action)
            return
        for action, probability in answer.items():
            indicator = 1.0 if action == logged_action else 0.0
            count_excess[action] += indicator - probability
            count_variance[action] += probability * (1 - probability)
        expected_score = sum(probability**2 for probability in answer.values())
        second_moment = sum(probability**3 for probability in answer.values())
        score_excess += answer[logged_action] - expected_score
        score_variance += second_moment - expected_score**2

    counts_differ = any(
        _is_significant(excess, count_variance[action]) for action, excess in count_excess.items()
    )
    if counts_differ or _is_significant(score_excess, score_variance):
        note(
            f"The policy given for {name!r} contradicts its log, whose actions do not come with "
            "its probabilities. Is it another policy's? Results rest on the policy as given."
        )


def _is_significant(excess: float, variance: float) -> bool:
    # The added 1 allows for rare actions, whose counts are far from normal.
    return abs(excess) > _CRITICAL_Z * (math.sqrt(abs(variance)) + 1)


def note_impossible_action(name: str, state: Any, answer: Any, action: Hashable) -> None:
    """Note that the log has an `action` to which the policy's `answer` gives no probability."""
    note(
        f"The policy given for {name!r} contradicts its log: in state {state!r} it gives "
        f"{answer}, but took {action!r}. Results rest on the policy as given."
    )


def markov_doubts(table: Table, episodes: Episodes, policies: Ints, costs: Floats) -> list[str]:
    """A list of one warning sentence if the logged state is not Markov; else an empty list.

    The test is whether the costs or next states after one state and action differ between the
    policies. `policies` and `costs` give each row of the table its policy's number and its cost.
    """
    with ignoring_warnings(MixoptWarning):  # counting the visits gives the notes on these labels
        state_labels, state_codes = table.labels("state")
        action_labels, action_codes = table.labels("action")
    rows = episodes.rows
    next_states = np.where(episodes.closes, -1, np.roll(state_codes[rows], -1))
    steps = (state_codes[rows], action_codes[rows], costs[rows], next_states)
    return markov_doubts_of_steps(state_labels, action_labels, policies[rows], *steps)


def markov_doubts_of_steps(
    state_labels: Sequence[Hashable],
    action_labels: Sequence[Hashable],
    policies: Ints,
    states: Ints,
    actions: Ints,
    costs: Floats,
    next_states: Ints,
) -> list[str]:
    """`markov_doubts`, from arrays with an entry for each step. An unknown next state is −1."""
    if not policies.any():
        return []
    pairs = states.astype(np.int64) * len(action_labels) + actions
    contradiction = find_contradiction(policies, pairs, costs, next_states)
    if contradiction is None:
        return []
    state, action = divmod(contradiction.pair, len(action_labels))
    return [
        f"The logged state is not Markov: after action {action_labels[action]!r} in state "
        f"{state_labels[state]!r}, the {contradiction.outcome} differ between the policies by far "
        "more than chance. A new policy's predicted cost may be wrong, whatever its interval. Add "
        "to the state what it leaves out, or log the policies under the same conditions."
    ]
