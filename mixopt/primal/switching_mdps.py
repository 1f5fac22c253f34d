"""A problem's switching MDP, whose actions are the base policies. Mixtures and rules act in it."""

import numpy as np

from mixopt._arrays import Ints
from mixopt.certify.mixtures.holding_states import with_holding_states
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.inputs.semi_markov import SemiMarkov
from mixopt.problems.mixture_problem import MixtureProblem


def switching_mdp_of(problem: MixtureProblem) -> SwitchingMDP:
    """The MDP whose actions are the base policies, with the best one's cost as its level."""
    best_base_cost = float(problem.base_costs.min())
    return SwitchingMDP(problem.mdp.dynamics, problem.bases.matrix, best_base_cost)


def mixing_mdp_of(problem: MixtureProblem) -> tuple[SwitchingMDP, Ints]:
    """A switching MDP in which drawing the base policies at random gives the model's mixtures.

    That is `switching_mdp_of`, except that a semi-Markov model needs holding states. The second
    result has, for each of its states, the model's state at which the last decision was taken.
    """
    mdp = problem.mdp
    timing = mdp.layout.timing
    if not isinstance(timing, SemiMarkov):
        return switching_mdp_of(problem), np.arange(mdp.shape[0])
    dynamics, policies, decision_states = with_holding_states(
        timing.embedded, timing.step_counts, mdp.dynamics.cost, problem.bases.decisions
    )
    return SwitchingMDP(dynamics, policies, float(problem.base_costs.min())), decision_states
