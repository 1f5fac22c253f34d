"""`compare`: what each class of policies gains, from the best base policy to the best of all.

A *class* is a set of policies, such as the mixtures or the decision trees, with a solver for its
best member. Its *gain* is the best base policy's cost less that of the policy found.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from mixopt._clock import limited_to, seconds_left
from mixopt._threads import one_blas_thread
from mixopt.analysis.built_in import BASELINE, SWITCHING
from mixopt.analysis.class_inputs import ClassInputs
from mixopt.analysis.class_turns import ClassTurns
from mixopt.analysis.compare_on_data import compare_on_data
from mixopt.analysis.comparison import Comparison
from mixopt.analysis.entries import PolicyClass
from mixopt.analysis.registry import noting_plug_in_failure, policy_classes
from mixopt.analysis.rules import DEFAULT_TIME_LIMIT
from mixopt.core.progress import Listener
from mixopt.errors import InfeasibleError, InputError, note
from mixopt.inputs.checks import check_count, check_positive
from mixopt.inputs.features import region_numbers
from mixopt.problems.budgets import Budget, check_budgets
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, Problem
from mixopt.problems.solution import Solution
from mixopt.problems.truncation import EDGE_NOTE_START, with_edge_note, without_edge_warnings


def compare(
    problem: Problem[Any],
    *,
    classes: Iterable[str] | None = None,
    regions: Any = None,
    features: Any = None,
    depth: int = 2,
    budgets: Sequence[Budget] = (),
    steps: int | None = None,
    baseline: str | int | None = None,
    seed: int = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Listener = None,
) -> Comparison:
    """Find the best policy of each class, from one base policy to any policy at all.

    With more than 64 base policies, the classes other than "base", "switching" and "any" are
    searched on the 64 most promising. The table then says so.

    On a simulator the classes are "base", "mixture", "dual", "tree" and "switching". Each is judged
    on fresh roll-outs, and the intervals of the gains allow for picking the best of them.

    On a model that was estimated from data, the table also has each class's gain on held-out data,
    and recommends a class or staying with the baseline.

    Args:
        problem: A `MixtureProblem`, or an `EstimatedProblem` from a simulator.
        classes: The keys of the classes to solve, such as `["tree", "any"]`. "base" is always
            there. By default they are all that apply.
        regions: A partition of the states, such as a list of each state's region; see
            `solve_regions`. Without it the class with a mixture for each region is left out.
        features: Numbers that describe the states, such as {name: a value for each state}; see
            `solve_tree`. If there are none here or in the states' labels, trees are left out.
        depth: The most questions (splits) that a tree may ask in a row.
        budgets: Limits on second costs. Trees and regions are then left out, as is a class in
            which no policy is found that meets them.
        steps: On a simulator, the steps for the searches of all classes together. By default it is
            as many as `estimate` took, and at least 100,000 a class. The verdicts take further
            steps.
        baseline: On an estimated model, the name of the base policy that is in use, from which
            gains are measured. By default it is the best in the estimate.
        seed: On an estimated model, fixes which data are held out.
        time_limit: Seconds for all classes together, once the base policies are evaluated. By
            default it is 60 on a model, and there is none on a simulator.
        progress: Called now and then with a `Progress`.

    Returns:
        A `Comparison`, which maps the key of each class to its solution and prints as a table.

    Raises:
        InputError: If the problem is a log, an argument is not valid, or one of the `classes`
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
    depth = check_count(depth, "depth", 0)
    budgets = check_budgets(budgets)
    requested = None if classes is None else _requested_classes(classes)
    seconds = check_positive(time_limit, "time_limit")
    offers = getattr(problem, "offers", ())
    if Need.MODEL not in offers and Need.SIMULATOR not in offers:
        raise InputError(
            f"compare needs {Need.MODEL}; or {Need.SIMULATOR}; found {type(problem).__name__}. For "
            "a log, make a model with MDP.from_log."
        )
    model = cast(MixtureProblem, problem)
    has_data = Need.MODEL in offers and model.mdp.layout.observations is not None
    if baseline is not None and not has_data:
        raise InputError("baseline applies only to a model that was estimated from data.")
    if budgets and has_data:
        raise InputError(
            "Held-out data cannot vouch for budgets, so compare takes none on an estimated model. "
            "solve_switching and solve_unrestricted keep to them in the estimate."
        )
    if Need.SIMULATOR in offers:
        if regions is not None or budgets:
            raise InputError("Regions and budgets need a model.")
        with limited_to(math.inf if time_limit is DEFAULT_TIME_LIMIT else seconds):
            return _compare_on_simulator(problem, requested, features, depth, steps, progress)
    if steps is not None:
        raise InputError("steps does not apply to compare on a model.")

    inputs = ClassInputs(
        model if baseline is None else model.with_baseline(baseline),
        depth=depth,
        features=model.feature_table(features),
        given_features=features,
        regions=_region_of_each_state(model, regions),
        given_regions=regions,
        budgets=budgets,
    )
    if budgets and requested is None and (regions is not None or features is not None):
        left_out = [key for key, entry in policy_classes().items() if not entry.takes_budgets]
        note(f"These classes do not take budgets, and are left out: {', '.join(left_out)}.")
    return _compare_on_model(inputs, requested, seconds, check_count(seed, "seed", 0), progress)


def _compare_on_simulator(
    problem: Any,
    requested: Sequence[PolicyClass] | None,
    features: Any,
    depth: int,
    steps: int | None,
    progress: Listener,
) -> Comparison:
    # These load scikit-learn, which a model does not need.
    from mixopt.analysis.simulated_classes import solve_simulated_classes
    from mixopt.simulation.state_features import checked_features

    if features is not None and not (isinstance(features, Mapping) and not features):
        checked_features(features)  # so that a fault shows before any work is done

    def obstacle_to(policy_class: PolicyClass) -> str:
        if policy_class.simulator_method is None:
            return "needs a model"
        asks_features = policy_class.needs_features or policy_class.key == SWITCHING
        if asks_features and not (features or problem.features):
            return "needs features=, since the states hold no numbers"
        return ""

    suitable = _suitable_classes(obstacle_to, requested)
    options = {"features": features, "depth": depth}
    return Comparison(solve_simulated_classes(problem, suitable, options, steps, progress))


def _compare_on_model(
    inputs: ClassInputs,
    requested: Sequence[PolicyClass] | None,
    time_limit: float,
    seed: int,
    progress: Listener,
) -> Comparison:
    problem = inputs.problem
    problem.prepare(progress=progress)
    suitable = _suitable_classes(inputs.obstacle_to, requested)

    def solve_classes(some_problem: MixtureProblem) -> dict[str, Solution[Any]]:
        """The solutions in the table's order, for the problem or one on part of its data."""
        is_whole = some_problem is problem
        some_inputs = replace(inputs, problem=some_problem, prove=is_whole)
        turns = ClassTurns(some_inputs, seconds_left(), progress if is_whole else None)
        solved = turns.solve(suitable)
        solutions = {entry.key: solved[entry.key] for entry in suitable if entry.key in solved}
        if not solutions:
            raise InfeasibleError("No policy of these classes was found that meets the budgets.")
        if not is_whole:
            return solutions
        return {
            key: with_edge_note(problem, solution, inputs.features)
            for key, solution in solutions.items()
        }

    with one_blas_thread(), limited_to(time_limit), without_edge_warnings():
        if problem.mdp.layout.observations is None:
            table = Comparison(solve_classes(problem))
        else:
            table = compare_on_data(problem, solve_classes, seed, progress)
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
    obstacle_to: Callable[[PolicyClass], str], requested: Sequence[PolicyClass] | None
) -> list[PolicyClass]:
    """The `requested` classes, which must all apply, or else those registered ones that do."""
    if requested is not None:
        for policy_class in requested:
            obstacle = obstacle_to(policy_class)
            if obstacle:
                raise InputError(f"The class {policy_class.key!r} {obstacle}.")
        return list(requested)
    suitable = []
    for policy_class in policy_classes().values():
        with noting_plug_in_failure(policy_class):
            if not obstacle_to(policy_class):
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
