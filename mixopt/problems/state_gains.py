"""A policy's gain on the best base policy, shared out among the states.

By the performance difference lemma (Kakade and Langford, 2002),

    J(old) − J(new) = Σₓ ν_new(x) Σₐ (π_old(a | x) − π_new(a | x))·A_old(x, a),

where ν_new is the new policy's state occupancy and A_old the old policy's advantage. The term of
x is that state's gain. docs/method/explaining.md derives the further terms that arise with several
recurrent classes and under total cost.

A policy is a vector of π(a | x) over the available state-action pairs, ordered by state. The model
has X states.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mixopt._arrays import EPSILON, Bools, Floats
from mixopt.chains.chain import ValueFunction
from mixopt.chains.total import ImproperPolicyError
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.core.tolerances import ROUNDING
from mixopt.errors import SolverError
from mixopt.linalg.expected_changes import expected_changes
from mixopt.problems.certified import certify
from mixopt.problems.mixture_problem import MixtureProblem

# Heuristic choices. They decide when the states' gains count as adding up to the whole.
_AGREEMENT = 1e-6  # between the gain and the sum of the states' gains, as a share of the gain
_COST_ROUNDING = 8 * EPSILON  # a few roundings of the old cost, as a share of it
_ATTEMPTS = 3  # with a step of iterative refinement of the values between each two


class StateGains(NamedTuple):
    """A new policy's gain on the best base policy.

    Attributes:
        gain: The fall in cost.
        gains: (X,): each state's part of it.
        visits: (X,): the new policy's state occupancy, in the model's own time.
        differs: (X,): whether the two policies differ in a state. Elsewhere the gain is zero.
        adds_up: Whether `gains` add up to `gain`. They may not if the base policy mixes slowly.
    """

    gain: float
    gains: Floats
    visits: Floats
    differs: Bools
    adds_up: bool


def differing_states(problem: MixtureProblem, policy: Floats) -> Bools:
    """(X,): whether a policy differs from the best base policy in a state, beyond rounding."""
    old_policy = problem.bases.vector(problem.baseline)
    pair_differs = ~np.isclose(policy, old_policy, rtol=ROUNDING, atol=0)
    return np.logical_or.reduceat(pair_differs, problem.mdp.layout.offsets[:-1])


def state_gains(problem: MixtureProblem, policy: Floats) -> StateGains:
    """Evaluate a policy and the best base policy, and share out the difference of their costs.

    Raises:
        SolverError: Either policy may never end, or its cost cannot be certified.
    """
    dynamics = problem.mdp.dynamics
    base = problem.bases.certified(problem.baseline)
    try:
        old, old_certificate = certify(dynamics.run(base.policy))
        new, new_certificate = certify(dynamics.run(policy))
    except ImproperPolicyError as error:
        raise SolverError(
            "An infinite gain or loss cannot be shared out: the new policy or the best base policy "
            f"may never end, and can be trapped in state {problem.mdp.states[error.state]!r}."
        ) from None

    differs = differing_states(problem, policy)
    gain = old_certificate.cost - new_certificate.cost if differs.any() else 0.0
    tolerance = _AGREEMENT * abs(gain) + old_certificate.error + new_certificate.error
    tolerance += _COST_ROUNDING * abs(old_certificate.cost)

    values = old.values
    for attempt in range(_ATTEMPTS):
        if attempt:
            values = old.refined(values)
        if dynamics.criterion.is_per_step:
            gains = _per_step_gains(old, new, values)
        else:
            gains = _total_gains(old, new, values, differs)
        gains = np.where(differs, gains + 0.0, 0.0)  # adding zero turns −0 into 0
        adds_up = abs(math.fsum(gains) - gain) <= tolerance
        if adds_up:
            break
    visits = problem.mdp.layout.timing.occupancy_unit * new.chain.occupancy
    return StateGains(gain, gains, visits, differs, adds_up)


def _per_step_gains(
    old: PolicyEvaluation, new: PolicyEvaluation, old_values: ValueFunction
) -> Floats:
    """The terms of the lemma under discounted or average cost, shape (X,)."""
    dynamics = old.dynamics
    policy_change = old.policy - new.policy
    advantages = dynamics.residuals(old_values).value
    gains = new.chain.occupancy * dynamics.by_state(policy_change * advantages)
    long_run_costs = old_values.gain
    if np.ptp(long_run_costs):  # a change can also lead towards a cheaper recurrent class
        long_run_cost_changes = expected_changes(
            dynamics.transitions, dynamics.states, long_run_costs
        ).value
        gains += new.chain.surplus_visits() * dynamics.by_state(
            policy_change * long_run_cost_changes
        )
    return gains


def _total_gains(
    old: PolicyEvaluation, new: PolicyEvaluation, old_values: ValueFunction, differs: Bools
) -> Floats:
    """The terms of the lemma under total cost, shape (X,)."""
    dynamics = old.dynamics
    advantages = dynamics.residuals(old_values).value
    savings = -dynamics.by_state(new.policy * advantages)
    gains = new.chain.occupancy * new.chain.support * savings
    # Where the new policy stays for ever at no cost, it saves what the old one would still pay.
    gains += new.chain.values_on_entering_classes(old_values.relative, differs)

    # Where the old policy would pay for ever, its values do not satisfy Bellman's equation, so even
    # an unchanged state has a term. The changed states share those terms by their visits.
    pays_for_ever = ~np.isfinite(old.chain.textbook_values(old_values))
    unassigned = gains[~differs & pays_for_ever].sum()
    if unassigned:
        changed_visits = np.where(differs, new.chain.occupancy, 0.0)
        gains += unassigned * changed_visits / changed_visits.sum()
    return gains
