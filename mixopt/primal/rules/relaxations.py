"""Solving the relaxations of sets of rules, by policy iteration.

A *rule* picks or mixes base policies by the state. The *switching MDP* has the base policies as its
actions, and its costs are offset from those of the *model*, the original MDP.

A set of rules is relaxed to an MDP in which each state chooses for itself among what some rule of
the set could do there. The optimum of that MDP is a lower bound on the set. The widest relaxation
is the switching MDP itself.
"""

import math
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Ints
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.core.dynamics import Dynamics, PolicyEvaluation
from mixopt.dp.optimum import Optimum, solve_mdp
from mixopt.optimise.incumbent import Incumbent


class SwitchingOptimum(NamedTuple):
    """The optimum of the whole switching MDP.

    Attributes:
        choice: The position of a base policy for each state of the model.
        lower_bound: A lower bound on the cost in the model of every rule.
        gaining_state: Under total cost, a state from which some rule's total is −∞, or else None.
    """

    choice: Ints
    lower_bound: float
    gaining_state: int | None


def best_switching_rule(switching: SwitchingMDP, start: Ints) -> SwitchingOptimum:
    """Improve `start`, a base policy for each state of the model, until it is optimal."""
    first_pairs = switching.on_all_states.offsets[:-1]
    optimum = solve_mdp(switching.on_all_states, first_pairs + start)
    choice = start if optimum.run is None else np.flatnonzero(optimum.run.policy) - first_pairs
    gaining_state = optimum.trap if optimum.lower_bound < 0 else None
    return SwitchingOptimum(choice, switching.to_model(optimum.lower_bound), gaining_state)


class RelaxationSolver:
    """Solves the relaxations of a branch and bound, each with the last as its warm start."""

    def __init__(self, switching: SwitchingMDP, incumbent: Incumbent) -> None:
        self._switching = switching
        self._incumbent = incumbent
        self._last_evaluation: PolicyEvaluation | None = None

    def solve(
        self, relaxation: Dynamics, start: Ints | None = None, *, only_to_close: bool = False
    ) -> Optimum:
        """Solve a relaxation, or stop once its bound reaches the incumbent's target.

        `start` is the first policy, as the index of a state-action pair for each state. With
        `only_to_close`, it also stops once a policy shows that the target is out of reach. The
        result's bound is in the switching MDP, and not yet in the model.
        """
        target = self._switching.from_model(self._incumbent.target)
        hopeless = target if only_to_close else -math.inf
        optimum = solve_mdp(
            relaxation, start, enough=target, hopeless=hopeless, near=self._last_evaluation
        )
        self._last_evaluation = optimum.run
        return optimum
