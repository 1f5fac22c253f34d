"""The optimal gain, or average cost, within each end component.

Policy iteration usually finds it. But if a policy's chain is nearly decomposable, and takes 10¹⁶
steps to pass between its parts, its relative values keep no digits. The discounted problem with a
discount near 1 has bounded values. It then supplies both a better policy and a witness for the
bound (the vanishing discount method).

A *pair* is a state with one of its actions, and a *choice* is a deterministic policy: the number of
a pair for each state. A *witness* is a value function, whose Bellman residuals give the checker a
lower bound on each component's gain.
"""

import contextlib
from dataclasses import replace

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt._clock import out_of_time
from mixopt.certify.bellman import BellmanChecker
from mixopt.core.dynamics import Dynamics, PolicyEvaluation
from mixopt.core.end_components import attractor_policy
from mixopt.dp.unichain import UnichainSearch
from mixopt.errors import SolverError
from mixopt.linalg.segments import argmin_in_segments

DISCOUNTS_NEAR_ONE = (1 - 1e-5, 1 - 1e-9, 1 - 1e-13)
"""Tried in turn. The last sees about as far ahead as floating point allows."""

# The states with more discounted occupancy than this, seen from the best state, are its basin.
_BASIN_OCCUPANCY = 1e-14


def solve_discounted(dynamics: Dynamics, discount: float, start: Ints) -> UnichainSearch:
    """Policy iteration on the same model with this discount, for every state."""
    discounted = replace(dynamics, discount=discount)
    search = UnichainSearch(BellmanChecker(discounted, np.zeros_like(dynamics.states)), start)
    search.improve(start)
    return search


class OptimalGains:
    """The best policy found within the end components. The `checker` gets the witnesses.

    Args:
        checker: Its model is the MDP of the components' own pairs, with a group for each component.
        is_internal: The pairs of the whole model that the checker's model consists of.
        start: A pair of the whole model for each of its states.

    Attributes:
        gains: The average cost of that policy in each component.
        pairs: Its pair of the whole model in each state of a component.

    Raises:
        SolverError: No policy could be evaluated.
    """

    def __init__(self, checker: BellmanChecker, is_internal: Bools, start: Ints) -> None:
        within = checker.dynamics
        pairs = np.flatnonzero(is_internal)
        self._checker = checker
        self._components = checker.groups[within.offsets[:-1]]
        scores = np.where(np.isin(pairs, start), -np.inf, within.cost)
        guess = argmin_in_segments(scores, within.offsets)
        self._search = UnichainSearch(checker, guess)
        self._best_choice = guess
        self.gains = self._search.gains
        self._improve_from(guess)
        for discount in DISCOUNTS_NEAR_ONE:
            if self._search.is_solved or out_of_time():
                break
            guide = solve_discounted(within, discount, guess)
            if guide.evaluation is not None:
                guess = guide.choice
                self._follow(guide.evaluation, guess)
        if self._search.evaluation is None:
            raise SolverError("No policy within the end components could be evaluated.")
        self.pairs = pairs[self._best_choice]

    def _improve_from(self, start: Ints) -> None:
        """Run policy iteration from `start`, and keep its result where a component's gain falls."""
        self._search.improve(start)
        is_better = self._search.gains < self.gains
        self._best_choice = np.where(
            is_better[self._components], self._search.choice, self._best_choice
        )
        self.gains = np.minimum(self.gains, self._search.gains)

    def _follow(self, discounted: PolicyEvaluation, choice: Ints) -> None:
        """Try the discounted optimum `choice` as a policy, and its values as a witness."""
        self._improve_from(choice)
        with contextlib.suppress(SolverError):
            values = discounted.refined(discounted.refined(discounted.values))
            self._checker.check(values)
            self._checker.check_by_perturbation()
            if not self._search.is_solved:
                self._improve_from(
                    self._to_best_basins(discounted.dynamics, choice, values.relative)
                )

    def _to_best_basins(self, discounted: Dynamics, choice: Ints, values: Floats) -> Ints:
        """A choice that leads to the basin of each component's state of least value.

        The basin is the states that `choice` visits from there under the discount. Within it,
        `choice` is kept.
        """
        ranking = np.lexsort((values, self._components))
        best_states = ranking[np.unique(self._components[ranking], return_index=True)[1]]
        initial = np.zeros(len(values))
        initial[best_states] = 1 / len(best_states)
        evaluation = replace(discounted, initial=initial).run(discounted.deterministic(choice))
        in_basin = evaluation.chain.occupancy > _BASIN_OCCUPANCY
        every_pair = np.ones(len(discounted.cost), dtype=bool)
        return attractor_policy(discounted, every_pair, in_basin, choice)
