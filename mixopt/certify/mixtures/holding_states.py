"""A semi-Markov model as an MDP with holding states, in which a mixture is an ordinary mixture.

The bounds on mixtures need transitions that are linear in the weights. Those of a semi-Markov
model's step model are not, since the time spent on each action depends on its duration τ
(inputs/semi_markov.py). So for these bounds, each state-action pair gets a *holding state*, in
which the action goes on and nothing is chosen.

With the step length δ, a pair and its holding state both lead on by the pair's probabilities P with
the probability δ/τ, and otherwise to that holding state. The pair so lasts for τ/δ steps on
average, and each costs c/τ. Every policy, randomised or not, therefore has its cost per unit of
time as its average cost here.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from mixopt._arrays import Floats, Ints, Sparse, segment_numbers
from mixopt.core.dynamics import Dynamics


def with_holding_states(
    embedded: Dynamics, step_counts: Floats, cost_rates: Floats, policies: Sparse
) -> tuple[Dynamics, Sparse, Ints]:
    """Add a holding state for each pair that some policy takes, and leave out the other pairs.

    Args:
        embedded: The model from one decision to the next.
        step_counts: τ/δ ≥ 2, over its pairs.
        cost_rates: c/τ, over its pairs.
        policies: Sparse, (m, pairs): each policy's probabilities at a decision.

    Returns:
        The MDP, whose holding states come last; the policies over its pairs; and for each of its
        states, the state of the model at which the current decision was taken.
    """
    pairs = np.unique(policies.indices)
    pair_count = len(pairs)
    state_count = len(embedded.initial)

    leaving = embedded.transitions[pairs]
    leaving.data = leaving.data / step_counts[pairs][segment_numbers(leaving.indptr)]
    holding = diags_array(1 - 1 / step_counts[pairs])
    rows = hstack([leaving, holding], format="csr")

    decision_offsets = pairs.searchsorted(embedded.offsets)
    holding_offsets = pair_count + np.arange(1, pair_count + 1)
    dynamics = Dynamics(
        vstack([rows, rows], format="csr"),
        np.tile(cost_rates[pairs], 2),
        np.append(decision_offsets, holding_offsets).astype(np.int32),
        np.append(embedded.initial, np.zeros(pair_count)),
        embedded.discount,
    )
    waiting = csr_array(np.ones((policies.shape[0], pair_count)))
    extended_policies = hstack([policies[:, pairs], waiting], format="csr")
    decision_states = np.append(np.arange(state_count), embedded.states[pairs])
    return dynamics, extended_policies, decision_states
