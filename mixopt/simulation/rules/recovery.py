"""A test of whether a rule can get stuck, where its own roll-outs would never show it.

Under average cost, a trap decides a rule's cost however rarely it is entered. A rule mostly
inherits one from a leaf: a base policy that deadlocks, or lets a queue grow. So such a *suspect*
policy is run first, into the states where it ends up, and then the rule takes over. The rule fails
if its costs stay high although the baseline's come down. Passing proves nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixopt._arrays import Floats
from mixopt.primal.rules.decision_tree import Node, Question
from mixopt.simulation.rules.jobs import JobRunner
from mixopt.simulation.rules.scoring import RuleRunner
from mixopt.simulation.rules.system import System, naming_the_state

# Heuristic choices. The shares are of the steps of the whole search.
_FEWEST_SEARCH_STEPS = 100_000
_MOST_SUSPECTS = 2
_BLOCKS = 5  # in the second half of each policy's turn
_BLOCK_SHARE = 5e-5
_SHORTEST_BLOCK = 25
_SHARE_FOR_A_RANKING = 0.02


class TakeOver(NamedTuple):
    """A job: run the base policy `suspect`, and then the rule `root` for as long."""

    suspect: int
    root: Node
    block_steps: int
    seed: tuple[int, ...]

    def run(self, system: System) -> Floats:
        """(2, blocks): the costs of the blocks in the second half of each one's turn."""
        runner = RuleRunner(system, self.suspect, self.seed)
        costs = np.full((2, 2 * _BLOCKS), np.inf)
        with naming_the_state(lambda: runner.state):
            runner.reset()
            for turn, root in enumerate((self.suspect, self.root)):
                runner.follow(root)
                try:
                    costs[turn] = [runner.advance(self.block_steps)[0] for _ in costs[turn]]
                except OverflowError:
                    break
        return costs[:, _BLOCKS:]


class RecoveryTests:
    """The tests of one search.

    Args:
        runner: Runs the jobs.
        baseline: The position of the best base policy.
        costliest: The positions of the base policies that may be suspects, the costliest first.
        steps: The steps of the whole search.
        seed: Fixes the random numbers.

    Attributes:
        steps: The steps that the tests have taken so far.
        allowance: The most that one call of `safest_first` takes.
    """

    def __init__(
        self,
        runner: JobRunner,
        baseline: int,
        costliest: Sequence[int],
        steps: int,
        seed: tuple[int, ...],
    ) -> None:
        self._runner = runner
        self._seed = seed
        self._block_steps = max(int(_BLOCK_SHARE * steps), _SHORTEST_BLOCK)
        self._test_steps = 4 * _BLOCKS * self._block_steps
        self._passes: dict[Node, bool] = {}
        self.steps = 0

        # A rule is stuck if all its blocks cost more than this, for each suspect.
        self._stuck_levels: dict[int, float] = {}
        candidates = costliest[:_MOST_SUSPECTS] if steps >= _FEWEST_SEARCH_STEPS else ()
        for suspect, costs in zip(candidates, self._take_over(candidates, baseline), strict=True):
            stranded = costs[0].min()
            recovered = costs[1].max()
            if stranded > recovered:
                self._stuck_levels[suspect] = (stranded + recovered) / 2
        self.allowance = int(_SHARE_FOR_A_RANKING * steps) if self._stuck_levels else 0

    def safest_first(self, ranked: Sequence[Node]) -> list[Node]:
        """The best rule that passes, and then the others that have not failed, in their order.

        One of the rules must be a base policy, or have passed before.
        """
        step_limit = self.steps + self.allowance
        best = next(rule for rule in ranked if self._is_safe(rule, step_limit))
        return [best, *(rule for rule in ranked if rule != best and self._passes.get(rule, True))]

    def _is_safe(self, rule: Node, step_limit: int) -> bool:
        """Whether the rule passes. It does not if the steps to test it are lacking."""
        if not isinstance(rule, Question):
            return True
        if rule not in self._passes:
            suspects = [suspect for suspect in self._stuck_levels if _has_leaf(rule, suspect)]
            if self.steps + len(suspects) * self._test_steps > step_limit:
                return False
            results = zip(suspects, self._take_over(suspects, rule), strict=True)
            self._passes[rule] = all(
                costs[1].min() <= self._stuck_levels[suspect] for suspect, costs in results
            )
        return self._passes[rule]

    def _take_over(self, suspects: Sequence[int], root: Node) -> list[Floats]:
        jobs = [TakeOver(suspect, root, self._block_steps, self._seed) for suspect in suspects]
        self.steps += len(jobs) * self._test_steps
        return self._runner.run(jobs) if jobs else []


def _has_leaf(node: Node, policy: int) -> bool:
    if isinstance(node, Question):
        return _has_leaf(node.low, policy) or _has_leaf(node.high, policy)
    return node == policy
