"""The search for a decision tree of base policies: fitted policy iteration, then local search.

To first order, a change of policy changes the cost by the sum over the states of

    loss(x, i) = occupancy(x)·advantage(x, i),

where i is the base policy now chosen in x. A tree is fitted to these losses, which are then
averaged with those under the new tree, and so on. After that, branches are refitted and thresholds
moved while the cost falls. This is done for each depth in turn.

At depth 1, branch and bound over ranges of thresholds finds the best tree, with a proof. Deeper
trees have only the bound on all switching rules.

A *stump* is a tree of depth 1. A *switching rule* picks any of the m base policies in each state,
and a `choice` is one as an array of their positions. The *incumbent* is the best tree so far.
Arrays of losses are (reachable states, m).
"""

import contextlib
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt._clock import limited_to, seconds_left
from mixopt.certify.mixtures.cells import StumpRange, all_stumps
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.core.progress import Listener, report_progress
from mixopt.errors import SolverError
from mixopt.optimise.branch_and_bound import BranchAndBound, Examined
from mixopt.optimise.incumbent import Incumbent, SearchBound
from mixopt.primal.rules.decision_tree import (
    Node,
    Question,
    leaf_choices,
    trees_with_moved_threshold,
)
from mixopt.primal.rules.relaxations import RelaxationSolver, best_switching_rule
from mixopt.primal.rules.tree_fitting import TreeFitter
from mixopt.primal.switching_mdps import switching_mdp_of
from mixopt.problems.mixture_problem import MixtureProblem

# Heuristic choices, which trade the quality of the tree against time.
_MOST_FITS = 12  # from one start
_MOST_REPEATS = 3  # fits in a row that give a rule already seen
_STUMP_SHARE = 0.5  # of the time left, for the best tree of depth 1 if it is only a start
_MOST_POLICIES_FOR_STUMPS = 20  # for that start, whose search has a root for each two of them
# On a larger model that search comes last, when the deeper tree closes most of its cells at once.
_MOST_STATES_FOR_STUMPS_FIRST = 5000
_EXTRA_OCCUPANCY = 1e-6  # is spread over all states, so that unvisited ones break ties


class TreeSearch:
    """Offers trees to an incumbent, and raises its bound.

    Args:
        problem: The model and base policies.
        features: (X, features): the numbers that a tree may ask about.
        incumbent: The best tree so far. It starts as the leaf of the best base policy.
        progress: Told of each depth, and of the gap at depth 1.
    """

    def __init__(
        self, problem: MixtureProblem, features: Floats, incumbent: Incumbent, progress: Listener
    ) -> None:
        self._incumbent = incumbent
        self._progress = progress
        self._switching = switching_mdp_of(problem)
        self._leaf_bound = float((problem.base_costs - problem.base_errors).min())
        self._features = features[self._switching.reachable_states]
        self._fitter = TreeFitter(self._features)
        self._solver = RelaxationSolver(self._switching, incumbent)
        self._last_evaluation: PolicyEvaluation | None = None
        self._seen_choices: set[bytes] = set()
        self._bounds_by_leaves: dict[frozenset[int], float] = {}

    def run(self, depth: int) -> None:
        """Search the trees of at most this depth."""
        if depth == 0:
            self._incumbent.lower_bound = self._leaf_bound
            return
        switching = self._switching
        base_choice = np.full(len(switching.on_all_states.initial), self._incumbent.point)
        optimum = best_switching_rule(switching, base_choice)
        self._incumbent.raise_bound(optimum.lower_bound)
        optimal_losses = self._losses_under(optimum.choice[switching.reachable_states])
        base_losses = self._losses_under(base_choice[switching.reachable_states])

        deepen = partial(self._deepen, depth, optimal_losses, base_losses)
        deepen([1])
        if depth == 1:
            self._search_stumps(is_final=True)
            return
        deeper_levels = range(2, depth + 1)
        if switching.policy_count > _MOST_POLICIES_FOR_STUMPS:
            deepen(deeper_levels)
        elif switching.state_count <= _MOST_STATES_FOR_STUMPS_FIRST:
            self._search_stumps(is_final=False)
            deepen(deeper_levels)
        else:
            deepen(deeper_levels)
            deep_tree = self._incumbent.point
            self._search_stumps(is_final=False)
            if self._incumbent.point is not deep_tree:
                deepen(deeper_levels)

    def _deepen(
        self, depth: int, optimal_losses: Floats, base_losses: Floats, levels: Iterable[int]
    ) -> None:
        """Fit and improve trees with each of these numbers of `levels`, on the way to `depth`.

        The losses are those under the best switching rule and under the best base policy.
        """
        for level in levels:
            report_progress(self._progress, "Fitting trees", level - 1, depth)
            incumbent_losses = self._incumbent_losses()
            self._fit_repeatedly(optimal_losses, level)
            self._fit_repeatedly(base_losses, level)
            if level > 1:  # at the first level the incumbent was the best base policy
                self._fit_repeatedly(incumbent_losses, level)
            self._search_locally(level, optimal_losses)

    @property
    def _is_finished(self) -> bool:
        return self._incumbent.should_stop_at(self._incumbent.lower_bound)

    def _fit_repeatedly(self, losses: Floats, depth: int) -> None:
        """Fit a tree to the losses, average them with those under that tree, and go on."""
        repeats = 0
        for _ in range(_MOST_FITS):
            if repeats == _MOST_REPEATS or self._is_finished:
                return
            tree = self._fitter.fit(losses, depth)
            choice = leaf_choices(tree, self._features)
            repeats = repeats + 1 if choice.tobytes() in self._seen_choices else 0
            self._evaluate_and_offer(tree, choice)
            losses = (losses + self._losses(self._last_evaluation)) / 2

    def _search_locally(self, depth: int, optimal_losses: Floats) -> None:
        """Move to the first neighbour of the incumbent that is better, until there is none.

        `optimal_losses` are the losses under the best switching rule.
        """
        while not self._is_finished:
            neighbours = self._neighbours(depth, optimal_losses)
            if not any(self._offer_if_new(tree) for tree in neighbours):
                return

    def _neighbours(self, depth: int, optimal_losses: Floats) -> Iterator[Node]:
        """Yield the incumbent tree with one branch refitted, or with one threshold moved."""
        tree = self._incumbent.point
        losses = self._incumbent_losses()
        yield from self._fitter.refitted_trees(tree, losses, depth)
        yield from self._fitter.refitted_trees(tree, losses + optimal_losses, depth)
        yield from trees_with_moved_threshold(tree, self._fitter.thresholds)

    def _search_stumps(self, *, is_final: bool) -> None:
        """Find the best tree of depth 1. Its bound counts only if no deeper tree is wanted."""
        if self._is_finished:
            return
        incumbent = self._incumbent
        roots = all_stumps(self._fitter.thresholds, self._switching.policy_count)
        examine = partial(self._examine_stumps, only_to_close=not is_final)
        search = BranchAndBound(roots, examine, lambda: incumbent.target, incumbent.lower_bound)
        if is_final:
            with_leaves = (
                SearchBound(min(bound, self._leaf_bound), search.cells) for bound in search.bounds()
            )
            incumbent.prove(with_leaves, self._progress)
            return
        with limited_to(_STUMP_SHARE * seconds_left()):
            for bound in search.bounds():
                if incumbent.should_stop_at(bound):
                    break

    def _examine_stumps(
        self, stumps: StumpRange, _inherited_bound: float, *, only_to_close: bool
    ) -> Examined[StumpRange]:
        """Bound a range of thresholds, by letting the states within it take either leaf.

        With `only_to_close`, no work is spent on a bound that will stay under the target.
        """
        switching = self._switching
        if switching.policy_count > 2 and len(self._fitter.thresholds) > 1:
            bound = self._bound_on_leaves(stumps.low, stumps.high, only_to_close=only_to_close)
            if bound >= self._incumbent.target:
                return Examined(bound)
        thresholds = self._fitter.thresholds[stumps.feature]
        column = self._features[:, stumps.feature]
        allowed = stumps.allowed(column, thresholds, switching.policy_count)
        relaxation = switching.dynamics.restricted(allowed.ravel())
        optimum = self._solver.solve(relaxation, only_to_close=only_to_close)
        bound = switching.to_model(optimum.lower_bound)
        if stumps.first < stumps.last:
            middle = (stumps.first + stumps.last) // 2
            return Examined(bound, partial(stumps.split_after, middle))
        tree = Question(stumps.feature, float(thresholds[stumps.first]), stumps.low, stumps.high)
        estimate = optimum.lower_bound if optimum.run is None else optimum.run.cost
        self._incumbent.offer(tree, switching.level + estimate)
        return Examined(bound)

    def _bound_on_leaves(self, *leaves: int, only_to_close: bool) -> float:
        """A bound on all switching among these base policies, which serves every feature."""
        switching = self._switching
        key = frozenset(leaves)
        if key not in self._bounds_by_leaves:
            allowed = np.zeros((switching.state_count, switching.policy_count), dtype=bool)
            allowed[:, leaves] = True
            relaxation = switching.dynamics.restricted(allowed.ravel())
            optimum = self._solver.solve(relaxation, only_to_close=only_to_close)
            self._bounds_by_leaves[key] = switching.to_model(optimum.lower_bound)
        return self._bounds_by_leaves[key]

    def _offer_if_new(self, tree: Node) -> bool:
        """Offer a tree unless one that acts alike has been tried. Return whether it was taken."""
        choice = leaf_choices(tree, self._features)
        return choice.tobytes() not in self._seen_choices and self._evaluate_and_offer(tree, choice)

    def _evaluate_and_offer(self, tree: Node, choice: Ints) -> bool:
        """Offer a tree, which makes this `choice` in each state. Return whether it was taken."""
        if self._is_finished:
            return False
        self._seen_choices.add(choice.tobytes())
        evaluation = self._evaluate(choice)
        if evaluation is None:
            return False
        return self._incumbent.offer(tree, self._switching.level + evaluation.cost)

    def _evaluate(self, choice: Ints) -> PolicyEvaluation | None:
        """Evaluate the rule with this `choice` in each reachable state, or else return None.

        The result is kept in `_last_evaluation`.
        """
        dynamics = self._switching.dynamics
        previous = self._last_evaluation
        policy = dynamics.deterministic(dynamics.offsets[:-1] + choice)
        if previous is None or not np.array_equal(policy, previous.policy):
            self._last_evaluation = None
            with contextlib.suppress(SolverError):
                self._last_evaluation = dynamics.run(policy, near=previous)
        return self._last_evaluation

    def _incumbent_losses(self) -> Floats:
        return self._losses_under(leaf_choices(self._incumbent.point, self._features))

    def _losses_under(self, choice: Ints) -> Floats:
        return self._losses(self._evaluate(choice))

    def _losses(self, evaluation: PolicyEvaluation | None) -> Floats:
        """(states, m): the losses, with the 1-norm 1 so that none dominates an average.

        They are zeros if `evaluation` is None, or its value function cannot be found.
        """
        state_count = self._switching.state_count
        losses = np.zeros(self._switching.costs.size)
        if evaluation is not None:
            with contextlib.suppress(SolverError):
                gradient = evaluation.gradient()
                advantages = evaluation.dynamics.advantages(evaluation.values)
                losses = gradient + _EXTRA_OCCUPANCY / state_count * advantages
        norm = np.abs(losses).sum() or 1.0
        return losses.reshape(state_count, -1) / norm
