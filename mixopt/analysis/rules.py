"""`solve_tree` and `solve_switching`, which take a model or a simulator.

The solvers for a model are in primal/rules/, and those for a simulator in simulation/rules/.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mixopt.analysis.registry import built_in_method
from mixopt.errors import InputError

if TYPE_CHECKING:
    from mixopt.core.progress import Listener
    from mixopt.primal.rules.switching import SwitchingSolution
    from mixopt.primal.rules.trees import TreeSolution
    from mixopt.problems.budgets import Budget
    from mixopt.problems.problem import Problem


class _DefaultSeconds(int):
    """A number of its own, so that `is` tells a limit that was left out from one that was given."""


DEFAULT_TIME_LIMIT = _DefaultSeconds(60)
"""It applies on a model, where proofs may never end. On a simulator the steps are the limit."""


def solve_tree(
    problem: Problem[Any],
    *,
    features: Any = None,
    depth: int = 2,
    steps: int | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Listener = None,
) -> TreeSolution:
    """Search for the best decision tree that picks a base policy.

    On a model, a tree of depth 1 comes with a proof. On a simulator the search is by approximate
    policy iteration, and the tree is then judged on fresh roll-outs.

    Args:
        problem: A `MixtureProblem`, or an `EstimatedProblem` from a simulator.
        features: A mapping from names to functions of the state. On a model they may also be (X,)
            numbers, or a frame. By default they are `problem.features`.
        depth: The most questions on the way to a base policy, from 0 to 12.
        steps: On a simulator, the most steps for the search; at least 10,000. By default it is as
            many as `estimate` took, or 100,000 if that is more. The verdict takes further steps.
        time_limit: Seconds, after which the best tree so far is returned. By default it is 60 on a
            model. On a simulator there is none, and a round of the search is not interrupted.
        progress: Called now and then with a `Progress`.

    Returns:
        The best tree found. On a model it has a certified cost, no question that does not lower
        that cost, and a lower bound on every tree of this depth. On a simulator its status is
        "estimated", and its `evidence` holds the verdict.

    Raises:
        InputError: The problem is a log, there are no features, or an option is not valid.
        UnboundedError: Under total cost, some tree gains for ever.
        SolverError: A base policy cannot be evaluated.
        SimulationError: The simulator or a base policy raised an exception.

    Warns:
        MixoptWarning: Much of the gain is earned at the edge of a feature's range in the model; or
            the simulator is not restartable as it claims.

    Examples:
        >>> print(mixopt.solve_tree(mixopt.instances.stock(), depth=1).rule)
        if stock <= 1:
            use (1, 17)
        else:
            use (5, 30)
    """
    options = {"features": features, "depth": depth, "steps": steps, "time_limit": time_limit}
    return _solve("tree", problem, options | {"progress": progress})


def solve_switching(
    problem: Problem[Any],
    *,
    budgets: Sequence[Budget] = (),
    features: Any = None,
    steps: int | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Listener = None,
) -> SwitchingSolution:
    """Find the best choice of a base policy in each state.

    On a model there is a proof, and the result is at least as good as every mixture, region rule
    and tree. On a simulator it is a tree of up to six levels, found and judged as by `solve_tree`.

    Args:
        problem: A `MixtureProblem`, or an `EstimatedProblem` from a simulator.
        budgets: On a model, limits on second costs.
        features: On a simulator, functions of the state by name, beside the numbers in the state.
        steps: On a simulator, the most steps for the search, as in `solve_tree`.
        time_limit: Seconds, as in `solve_tree`. On a model the bound is valid at any time.
        progress: On a simulator, called now and then with a `Progress`.

    Returns:
        The best rule found. On a model it has a certified cost and a lower bound on every switching
        rule. On a simulator its status is "estimated", and its `evidence` holds the verdict.

    Raises:
        InputError: The problem is a log, or an option is not valid.
        InfeasibleError: It is proved that no switching rule meets the budgets.
        UnboundedError: Under total cost, some rule gains for ever.
        SolverError: A base policy cannot be evaluated, or no rule was found within the budgets.
        SimulationError: The simulator or a base policy raised an exception.

    Warns:
        MixoptWarning: As for `solve_tree`.

    Examples:
        >>> best = mixopt.solve_switching(mixopt.instances.stock())
        >>> best.status.value, round(min(best.base_costs.values()), 4), round(best.cost, 4)
        ('optimal', 18.0028, 16.8367)
    """
    has_no_budgets = isinstance(budgets, Sequence) and not budgets
    options = {"budgets": None if has_no_budgets else budgets, "features": features}
    options |= {"steps": steps, "time_limit": time_limit, "progress": progress}
    return _solve("switching", problem, options)


def _solve(key: str, problem: Problem[Any], options: dict[str, Any]) -> Any:
    """Run the solver of this class that suits the problem, with the options that were given."""
    method = built_in_method(key, problem)
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("time_limit") is DEFAULT_TIME_LIMIT:
        del given["time_limit"]
    if "progress" not in method.options:
        given.pop("progress", None)
    for name in given.keys() - method.options:
        kind = "a model" if method.needs == "MODEL" else "a simulator"
        raise InputError(f"{name} does not apply to solve_{key} on {kind}.")
    return method.function(problem, **given)
