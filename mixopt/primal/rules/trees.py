"""`solve_tree` on a model: a few questions about the state that lead to a base policy.

A *question* is a split of a decision tree: a test of one feature against a threshold.

The search is in tree_search.py. Pickles name this module.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt._clock import interruptible, limited_to, overtime
from mixopt._threads import one_blas_thread
from mixopt.core.progress import Listener
from mixopt.core.tolerances import OPTIMALITY_GAP
from mixopt.errors import InputError
from mixopt.inputs.checks import check_count, check_positive
from mixopt.inputs.labels import call, first_labels
from mixopt.optimise.incumbent import Incumbent
from mixopt.primal.rules.decision_tree import (
    Node,
    count_questions,
    leaf_choices,
    pruned_trees,
    with_round_thresholds,
)
from mixopt.primal.rules.named_tree import Tree, named_tree
from mixopt.primal.rules.tree_search import TreeSearch
from mixopt.problems.extrapolation import Portable
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require
from mixopt.problems.solution import Solution
from mixopt.problems.truncation import with_edge_note

# Such a tree may have 4,096 leaves, and is no simpler than a table. A heuristic choice.
_GREATEST_DEPTH = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TreeSolution(Solution[Any]):
    """The best decision tree that `solve_tree` found. It has the fields of `Solution` too.

    Attributes:
        choice: (X,): the position of the base policy that the tree picks in each state. It is
            None for a simulator, as `lower_bound` is.
        tree: The tree, which answers for any features and exports itself. It is None only in a
            solution that an earlier release pickled.
        rule: The tree, written out as an if statement.
        questions: The number of questions in the whole tree.
        lower_bound: No tree of the depth asked for costs less than this. Beyond depth 1 it is
            the bound on all rules that pick a base policy in each state.

    Examples:
        >>> mixopt.solve_tree(mixopt.instances.stock(), depth=1).questions
        1
    """

    choice: Ints | None
    rule: str
    questions: int
    lower_bound: float | None
    tree: Tree | None = None
    _feature_functions: Portable[Mapping[str, Callable[[Any], Any]]] | None = None

    scope: ClassVar[str] = "tree of this depth"

    def _weights_outside_model(self, state: Any) -> Mapping[str, float]:
        assert self.tree is not None and self._feature_functions is not None
        functions = self._feature_functions.get()
        values = {}
        for name in self.tree.features:
            if name not in functions:
                raise InputError(f"To answer there, give the feature {name!r} as a function.")
            values[name] = call(functions[name], f"The feature {name!r}", state)
        return {self.tree.choose(values): 1.0}


def solve_tree_on_model(
    problem: MixtureProblem,
    *,
    features: Any = None,
    depth: int = 2,
    time_limit: float = 60,
    progress: Listener = None,
) -> TreeSolution:
    """`solve_tree` for a model, with the same arguments."""
    require(problem, Need.MODEL, "solve_tree")
    time_limit = check_positive(time_limit, "time_limit")
    depth = check_depth(depth)
    with limited_to(time_limit):
        table = _feature_table(problem, features)
        feature_matrix = np.column_stack(list(table.values()))
        with one_blas_thread():
            problem.prepare(progress=progress)
            incumbent = _search_trees(problem, feature_matrix, depth, progress)
        solution, lower_bound = incumbent.conclude("tree")
        solution = with_edge_note(problem, solution, table)

    root = with_round_thresholds(incumbent.point, feature_matrix)
    tree = named_tree(root, list(table), problem.names)
    asked = {name: table[name] for name in tree.features}
    return TreeSolution.extending(
        solution,
        choice=leaf_choices(root, feature_matrix),
        rule=str(tree),
        questions=count_questions(root),
        lower_bound=lower_bound,
        tree=tree,
        _feature_functions=Portable(problem.feature_functions(features, asked)),
    )


def check_depth(depth: int) -> int:
    """The argument `depth` as an int within its limits."""
    depth = check_count(depth, "depth", 0)
    if depth > _GREATEST_DEPTH:
        raise InputError(
            f"The depth can be at most {_GREATEST_DEPTH}; beyond that use solve_switching."
        )
    return depth


def _feature_table(problem: MixtureProblem, features: Any) -> dict[str, Floats]:
    """The features as (X,) arrays by name. There must be at least one."""
    table = problem.feature_table(features)
    if not table:
        raise InputError(
            f"The states' labels ({first_labels(problem.mdp.states)}) do not all hold the same "
            "numbers to ask about. Pass features= (--features FILE)."
        )
    return table


def _search_trees(
    problem: MixtureProblem, features: Floats, depth: int, progress: Listener
) -> Incumbent:
    """Search, and then prune the best tree for as long as that costs nothing.

    `features` is (X, features). The tree is the `point` of the incumbent that is returned.
    """

    def policy_at(tree: Node) -> Floats:
        return problem.bases.chosen(leaf_choices(tree, features))

    best_leaf = int(problem.base_costs.argmin())
    incumbent = Incumbent(problem, OPTIMALITY_GAP, best_leaf, policy_at)
    with interruptible():
        TreeSearch(problem, features, incumbent, progress).run(depth)
    with overtime():
        was_pruned = True
        while was_pruned:
            candidates = pruned_trees(incumbent.point)
            was_pruned = any(incumbent.offer_simpler(tree) for tree in candidates)
    return incumbent
