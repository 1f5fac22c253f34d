"""Trees and switching rules for a simulator: the search, and then the verdict on fresh roll-outs.

Without a model there is no table of states, so a switching rule is a deeper tree. It may also ask
about the numbers in the state that are not among the features.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mixopt._clock import limited_to
from mixopt.chains.criterion import criterion_of
from mixopt.core.progress import Listener, report_progress
from mixopt.core.status import Status
from mixopt.errors import UnstableError, note
from mixopt.inputs.checks import check_count, check_positive
from mixopt.primal.rules.decision_tree import Node, Question, count_questions
from mixopt.primal.rules.named_tree import named_tree
from mixopt.primal.rules.switching import SwitchingSolution
from mixopt.primal.rules.trees import TreeSolution, check_depth
from mixopt.problems.problem import Need, require
from mixopt.problems.solution import Solution
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.rules.search import FEWEST_STEPS, Winner, search_rule
from mixopt.simulation.rules.system import RulePolicy, System
from mixopt.simulation.runner import Purpose
from mixopt.simulation.state_features import Feature, checked_features

# Heuristic choices.
_SWITCHING_DEPTHS = (1, 3, 6)
_FEWEST_DEFAULT_STEPS = 100_000
_MOST_SWITCHING_FEATURES = 24  # beyond that, the state's numbers are not added to the features


def solve_tree_by_rollouts(
    problem: EstimatedProblem,
    *,
    features: Any = None,
    depth: int = 2,
    steps: int | None = None,
    time_limit: float = math.inf,
    progress: Listener = None,
) -> TreeSolution:
    """`solve_tree` for a simulator, with the same arguments."""
    require(problem, Need.SIMULATOR, "solve_tree")
    depth = check_depth(depth)
    by_name = _features_of(problem, features)
    depths = sorted({min(depth, 1), (depth + 1) // 2, depth})
    solution = _solve(problem, "tree", by_name, depths, [], steps, time_limit, progress)
    root = solution.policy.root
    tree = named_tree(root, list(by_name), problem.names)
    return TreeSolution.extending(
        solution,
        choice=None,
        rule=str(tree),
        questions=count_questions(root),
        lower_bound=None,
        tree=tree,
    )


def solve_switching_by_rollouts(
    problem: EstimatedProblem,
    *,
    features: Any = None,
    steps: int | None = None,
    time_limit: float = math.inf,
    progress: Listener = None,
    solved: Mapping[str, Solution[Any]] | None = None,
) -> SwitchingSolution:
    """`solve_switching` for a simulator. It starts from the "tree" among the `solved`, if any."""
    require(problem, Need.SIMULATOR, "solve_switching")
    by_name = _features_of(problem, features)
    others = {name: number for name, number in problem.features.items() if name not in by_name}
    if len(by_name) + len(others) <= _MOST_SWITCHING_FEATURES:
        by_name |= _features_of(problem, others) if others else {}
    tree_policy = getattr((solved or {}).get("tree"), "policy", None)
    starts = [tree_policy.root] if isinstance(tree_policy, RulePolicy) else []
    solution = _solve(
        problem, "switching", by_name, _SWITCHING_DEPTHS, starts, steps, time_limit, progress
    )
    tree = named_tree(solution.policy.root, list(by_name), problem.names)
    return SwitchingSolution.extending(solution, choice=None, lower_bound=None, tree=tree)


def search_steps(problem: EstimatedProblem, steps: int | None, searches: int = 1) -> int:
    """The argument `steps`, checked for so many searches. By default it is what `estimate` took."""
    if steps is None:
        return max(problem.steps, searches * _FEWEST_DEFAULT_STEPS)
    return check_count(steps, "steps", searches * FEWEST_STEPS)


def _features_of(problem: EstimatedProblem, features: Any) -> dict[str, Feature]:
    """The user's features or else the problem's, as functions of the simulator's states."""
    assert problem.runner is not None
    is_left_out = features is None or (isinstance(features, Mapping) and not features)
    by_name = checked_features(problem.features if is_left_out else features)
    adapt = getattr(problem.runner.simulator, "adapt_feature", None)
    return {name: adapt(feature) for name, feature in by_name.items()} if adapt else by_name


def _solve(
    problem: EstimatedProblem,
    method: str,
    features: Mapping[str, Feature],
    depths: Sequence[int],
    starts: Sequence[Node],
    steps: int | None,
    time_limit: float,
    progress: Listener,
) -> Solution[RulePolicy]:
    """Search among the trees of these depths, from the `starts` and the baseline, and judge."""
    runner = problem.runner
    assert runner is not None
    steps = search_steps(problem, steps)
    criterion = criterion_of(problem.discount)
    system = System(runner.simulator, problem.base_policies, features, {}, criterion)
    winner = Winner(problem.baseline, 0, was_cut_short=False)
    with limited_to(check_positive(time_limit, "time_limit")):
        if depths[-1] > 0 and len(problem.names) > 1:
            winner = search_rule(
                system,
                starts=list(dict.fromkeys([*starts, problem.baseline])),
                baseline=problem.baseline,
                base_costs=problem.base_costs,
                depths=depths,
                steps=steps,
                seed=(runner.seed, int(Purpose.SEARCH), depths[-1]),
                executor=runner.executor,
                progress=progress,
            )

    report_progress(progress, "Judging on fresh roll-outs", 0, 1)
    judge = problem.for_any_policy(most_steps=steps)
    spent = {"to estimate": problem.steps, "to search": winner.steps}
    try:
        leaf = None if isinstance(winner.root, Question) else winner.root
        solution = judge.judge(system.policy(winner.root), method, spent, corner=leaf)
    except UnstableError as error:
        note(f"The rule that was found is unstable, so the best base policy is kept. {error}")
        baseline = system.policy(problem.baseline)
        solution = judge.judge(baseline, method, spent, corner=problem.baseline)
    return replace(solution, status=Status.TIME_LIMIT) if winner.was_cut_short else solution
