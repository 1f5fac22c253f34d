"""The two kinds of entry in the registry: a method, and a class of policies.

The command reads these before it has parsed its arguments, so nothing heavy is imported here.
"""

from __future__ import annotations

import inspect
import math
import pkgutil
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from mixopt.errors import InputError


@dataclass(frozen=True)
class Method:
    """One way to solve one kind of problem.

    Attributes:
        name: What `--method` calls it. Methods may share a name; then the first one whose need
            the problem meets is run.
        needs: What the problem must offer: "OCCUPANCIES", "MODEL" or "SIMULATOR".
        solver: A function `(problem, *, options) -> Solution`, or its "module:name", which is
            imported only when it runs.

    Examples:
        >>> "penalty" in mixopt.extend.Method("exact", "OCCUPANCIES", "mixopt:solve_dual").options
        True
    """

    name: str
    needs: str
    solver: Callable[..., Any] | str

    @property
    def function(self) -> Callable[..., Any]:
        """The solver itself, imported if it was given by name."""
        if isinstance(self.solver, str):
            return pkgutil.resolve_name(self.solver)
        return self.solver

    @property
    def options(self) -> set[str]:
        """The names of the solver's parameters after the problem."""
        parameters = list(inspect.signature(self.function).parameters)
        return set(parameters[1:])


@dataclass(frozen=True)
class PolicyClass:
    """A class of policies: how to find its best member, and how to describe the result.

    A registered class is a row of `compare` and of its plot and page, and a `--method`.

    Attributes:
        key: Its name in a `Comparison`, and for `--method` and `--pick`.
        solver: A function `(problem, *, options) -> Solution`, or its "module:name", which is
            imported only when it runs. `compare` passes those of these options that the function
            names: `time_limit`, `budgets`, `features`, `depth`, `regions`; `solved`, which
            maps the keys of the classes solved so far to their solutions; and `prove`, which is
            false on a shortlist. Give each a default, since `--method` passes only what the user
            set.
        needs: What the problem must offer: "OCCUPANCIES", "MODEL" or "SIMULATOR".
        takes_budgets: Whether the solver keeps to `budgets`, the limits on second costs. If not,
            `compare` leaves the class out when there are any.
        needs_features: Whether to leave the class out if the states have no features.
        needs_regions: Whether to leave the class out if the states are not grouped into regions.
        applies: Any further condition for comparing the class, as a function of the problem.
        position: Its place in the table, simplest first. The built-in classes stand at 10, 20, …,
            80, so the default is just before the best of all policies.
        turn: Its place in the order in which `compare` solves, on the same scale. By default it
            comes after the built-in searches.
        time_share: Its time limit, as a multiple of an even share of the time that is left.
            Zero is for a solver that needs no time to speak of.
        max_proof_time: The largest share of `compare`'s whole limit that it gets, for a proof
            that may never end. It does not apply under budgets, where no such proof is tried.
        meaning: A sentence that says what a policy of the class does, for a report's glossary.
        size: From a solution to its size in a few words, such as "2 questions". By default that is
            the number of its nonzero weights, or else of the states.
        describe: From a solution to a line of words about its policy, which `mixopt compare`
            prints if the class gains anything. By default that is its rule, weights or θ.
        is_method: Whether `mixopt solve --method KEY` runs the solver.
        advice: If given, `mixopt solve` tries the class too, and recommends it if it gains clearly
            more. These words start the sentence "… reaches 12.3 per step or better".
        flags: The arguments of `mixopt solve` to recommend; by default `--method KEY`.
        solution_method: If given, a solution with this `method` is of the class already, so
            `mixopt solve` does not try the class again.
        within: The key of a class that holds this one. A result that reaches its bound is proved.
        is_screened: Whether `compare` gives the solver only a shortlist of a large family of base
            policies. The result's `weights`, `theta` and `choice` are then renumbered.
        simulator_solver: For a class that needs a model, another solver for a simulator. `compare`
            offers it `steps`, `features`, `depth`, `time_limit`, `solved` and `progress`.
        step_share: On a simulator, its share of the steps, relative to the other classes.

    Raises:
        InputError: If a place or a share of the time is not a number.

    Examples:
        >>> local = mixopt.extend.PolicyClass("local", "mixopt:solve_local", position=15)
        >>> local.method.function is mixopt.solve_local
        True
    """

    key: str
    solver: Callable[..., Any] | str
    _: KW_ONLY
    needs: str = "MODEL"
    takes_budgets: bool = False
    needs_features: bool = False
    needs_regions: bool = False
    applies: Callable[[Any], bool] | None = None
    position: float = 75
    turn: float = 75
    time_share: float = 1.0
    max_proof_time: float = math.inf
    meaning: str = ""
    size: Callable[[Any], str] | None = None
    describe: Callable[[Any], str] | None = None
    is_method: bool = True
    advice: str = ""
    flags: str = ""
    solution_method: str = ""
    within: str = "any"
    is_screened: bool = False
    simulator_solver: Callable[..., Any] | str | None = None
    step_share: float = 1.0

    def __post_init__(self) -> None:
        for name in ("position", "turn", "time_share", "max_proof_time"):
            value = getattr(self, name)
            if not isinstance(value, Real):
                raise InputError(f"The {name} of {self.key!r} must be a number, found {value!r}.")

    @property
    def method(self) -> Method:
        """Its solver as a `Method`, named by its key."""
        return Method(self.key, self.needs, self.solver)

    @property
    def simulator_method(self) -> Method | None:
        """Its solver for a simulator as a `Method`, if it has one."""
        if self.simulator_solver is not None:
            return Method(self.key, "SIMULATOR", self.simulator_solver)
        return None if self.needs == "MODEL" else self.method
