"""`compare`: what each class of policies gains, from the best base policy to the best of all.

A *class* is a set of policies, such as the mixtures or the decision trees, with a solver for its
best member. Its *gain* is the best base policy's cost less that of the policy found.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from mixopt._clock import limited_to
from mixopt._threads import one_blas_thread
from mixopt.analysis.built_in import BASELINE
from mixopt.analysis.class_inputs import ClassInputs
from mixopt.analysis.class_turns import ClassTurns
from mixopt.analysis.comparison import Comparison
from mixopt.analysis.entries import PolicyClass
from mixopt.analysis.registry import noting_plug_in_failure, policy_classes
from mixopt.core.progress import Listener
from mixopt.errors import InfeasibleError, InputError, note
from mixopt.inputs.checks import check_count, check_positive
from mixopt.inputs.features import region_numbers
from mixopt.problems.budgets import Budget, check_budgets
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require
from mixopt.problems.truncation import EDGE_NOTE_START, with_edge_note, without_edge_warnings


def compare(
    problem: MixtureProblem,
    *,
    classes: Iterable[str] | None = None,
    regions: Any = None,
    features: Any = None,
    depth: int = 2,
    budgets: Sequence[Budget] = (),
    time_limit: float = 60,
    progress: Listener = None,
) -> Comparison:
    """Find the best policy of each class, from one base policy to any policy at all.

    With more than 64 base policies, the classes other than "base", "switching" and "any" are
    searched on the 64 most promising. The table then says so.

    Args:
        problem: The model and base policies.
        classes: The keys of the classes to solve, such as `["tree", "any"]`. "base" is always
            there. By default they are all that apply.
        regions: A partition of the states, such as a list of each state's region; see
            `solve_regions`. Without it the class with a mixture for each region is left out.
        features: Numbers that describe the states, such as {name: a value for each state}; see
            `solve_tree`. If there are none here or in the states' labels, trees are left out.
        depth: The most questions (splits) that a tree may ask in a row.
        budgets: Limits on second costs. Trees and regions are then left out, as is a class in
            which no policy is found that meets them.
        time_limit: Seconds for all classes together, once the base policies are evaluated.
        progress: Called now and then with a `Progress`.

    Returns:
        A `Comparison`, which maps the key of each class to its solution and prints as a table.

    Raises:
        InputError: If the problem has no model, an argument is not valid, or one of the `classes`
            does not apply.
        InfeasibleError: If no policy of any of the classes meets the budgets.
        SolverError: If a cost cannot be certified.

    Warns:
        MixoptWarning: Much of a gain is earned at the edge of a feature's range.

    Examples:
        >>> table = mixopt.compare(mixopt.instances.stock())
        >>> [round(table.share(key), 2) for key in ("base", "switching", "any")]
        [0.0, 0.59, 1.0]
    """
    require(problem, Need.MODEL, "compare")
    check_positive(time_limit, "time_limit")
    feature_table = problem.feature_table(features)
    inputs = ClassInputs(
        problem,
        depth=check_count(depth, "depth", 0),
        features=feature_table,
        given_features=features,
        regions=_region_of_each_state(problem, regions),
        given_regions=regions,
        budgets=check_budgets(budgets),
    )
    requested = None if classes is None else _requested_classes(classes)
    if budgets and requested is None and (regions is not None or features is not None):
        left_out = [key for key, entry in policy_classes().items() if not entry.takes_budgets]
        note(f"These classes do not take budgets, and are left out: {', '.join(left_out)}.")

    problem.prepare(progress=progress)
    suitable = _suitable_classes(inputs, requested)
    with one_blas_thread(), limited_to(time_limit), without_edge_warnings():
        solved = ClassTurns(inputs, time_limit, progress).solve(suitable)
        solutions = {
            entry.key: with_edge_note(problem, solved[entry.key], feature_table)
            for entry in suitable
            if entry.key in solved
        }
    if not solutions:
        raise InfeasibleError("No policy of these classes was found that meets the budgets.")
    table = Comparison(solutions)
    _warn_of_edge(table)
    return table


def _requested_classes(keys: Iterable[str]) -> list[PolicyClass]:
    """The classes with these keys and the baseline, in the order of the table."""
    registered = policy_classes()
    is_list = isinstance(keys, Iterable) and not isinstance(keys, str)
    wanted = list(keys) if is_list else [keys]
    for key in wanted:
        if not isinstance(key, str) or key not in registered:
            raise InputError(f"There is no class {key!r}; choose from {', '.join(registered)}.")
    return [entry for key, entry in registered.items() if key == BASELINE or key in wanted]


def _suitable_classes(
    inputs: ClassInputs, requested: Sequence[PolicyClass] | None
) -> list[PolicyClass]:
    """The `requested` classes, which must all apply, or else those registered ones that do."""
    if requested is not None:
        for policy_class in requested:
            obstacle = inputs.obstacle_to(policy_class)
            if obstacle:
                raise InputError(f"The class {policy_class.key!r} {obstacle}.")
        return list(requested)
    suitable = []
    for policy_class in policy_classes().values():
        with noting_plug_in_failure(policy_class):
            if not inputs.obstacle_to(policy_class):
                suitable.append(policy_class)
    return suitable


def _region_of_each_state(problem: MixtureProblem, regions: Any) -> list[Hashable] | None:
    """The name of each state's region, or None if no regions are given.

    They are read here, and not by their solver, so that a fault shows before any work is done.
    """
    if regions is None:
        return None
    names, numbers = region_numbers(problem.mdp.layout, regions)
    return [names[number] for number in numbers]


def _warn_of_edge(table: Comparison) -> None:
    """Give one warning, for the simplest class whose gain is earned at the edge of the model."""
    for key, solution in table.items():
        for text in solution.notes:
            if text.startswith(EDGE_NOTE_START):
                note(f"{text} This is for the class {key!r}.")
                return
