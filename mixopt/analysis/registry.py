"""The registry of methods and policy classes, read by `solve`, `compare`, the command and reports.

Entries come from three places, in this order of precedence: calls to `register_method` and
`register_policy_class`, the list in built_in.py, and the entry points of installed packages
("plug-ins"). A plug-in is registered under the name of its entry point, so that it can be listed
without being imported. One that fails gets a note, which is a `MixoptWarning`, and is left out.

A *method* is a named solver, which *needs* the problem to offer occupancies, a model or a
simulator. A *policy class* is a set of policies with a solver for its best member.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from mixopt.analysis.built_in import BUILT_IN
from mixopt.analysis.entries import Method, PolicyClass
from mixopt.errors import InputError, note

_METHOD_GROUP = "mixopt.methods"
_CLASS_GROUP = "mixopt.policy_classes"

_entries: list[Method | PolicyClass] = list(BUILT_IN)


def register_method(method: Method) -> None:
    """Add a method, ahead of any others of its name.

    An installed package can list its `Method` in the entry point group "mixopt.methods" instead.

    Args:
        method: What `find_method` and `mixopt solve --method` are to find under its name.

    Examples:
        >>> from mixopt.extend import Method, register_method
        >>> register_method(Method("local", "MODEL", "mixopt:solve_local"))  # doctest: +SKIP
    """
    _entries.insert(0, method)


def register_policy_class(policy_class: PolicyClass) -> None:
    """Add a class of policies to `compare`, the command and the reports.

    An installed package can list its `PolicyClass` in the entry point group
    "mixopt.policy_classes" instead.

    Args:
        policy_class: The new class. It takes the place of any other with its key.

    Raises:
        InputError: If it is not a `PolicyClass`.

    Examples:
        >>> from mixopt.extend import PolicyClass, register_policy_class
        >>> register_policy_class(PolicyClass("local", "mixopt:solve_local"))  # doctest: +SKIP
    """
    if not isinstance(policy_class, PolicyClass):
        raise InputError(f"register_policy_class takes a PolicyClass, found {policy_class!r}.")
    _entries.insert(0, policy_class)


def find_method(name: str, problem: Any) -> Method:
    """The method of this name that suits a problem.

    Args:
        name: As for `mixopt solve --method`.
        problem: A `MixtureProblem` or an `EstimatedProblem`.

    Returns:
        The first method of that name whose need the problem meets.

    Raises:
        InputError: If no method has the name, or the problem meets the need of none that has.

    Examples:
        >>> method = mixopt.extend.find_method("primal", mixopt.instances.single_queue())
        >>> method.function is mixopt.solve_primal
        True
    """
    return _suiting(methods_named(name), problem, f"The method {name}")


def built_in_method(name: str, problem: Any) -> Method:
    """`find_method` among the built-in methods, for the public function `solve_NAME`."""
    methods = [method for method in _methods_among(BUILT_IN) if method.name == name]
    return _suiting(methods, problem, f"solve_{name}")


def _suiting(methods: Sequence[Method], problem: Any, caller: str) -> Method:
    """The first method whose need the problem meets. Else raises an `InputError` about `caller`."""
    from mixopt.problems.problem import Need  # this loads NumPy

    for method in methods:
        if Need[method.needs] in getattr(problem, "offers", ()):
            return method
    needs = "; or ".join(dict.fromkeys(Need[method.needs] for method in methods))
    raise InputError(f"{caller} needs {needs}; found {type(problem).__name__}.")


def methods_named(name: str) -> list[Method]:
    """All methods of this name, in order of precedence. Raises `InputError` if there is none."""
    methods = [method for method in _methods_among(_entries) if method.name == name]
    if not methods:
        plug_ins = [*_plug_ins(_CLASS_GROUP), *_plug_ins(_METHOD_GROUP)]
        methods = [method for method in _methods_among(plug_ins) if method.name == name]
    if not methods:
        choices = ", ".join(other for other in method_names() if other != name)
        hint = ""
        if any(isinstance(entry, PolicyClass) and entry.key == name for entry in _entries):
            hint = f" That class is solved by: mixopt compare --classes {name}"
        raise InputError(f"There is no method {name!r}; choose from {choices}.{hint}")
    return methods


def method_names() -> list[str]:
    """The choices for `--method`, without importing any solver or plug-in."""
    names = [method.name for method in _methods_among(_entries)]
    for group in (_CLASS_GROUP, _METHOD_GROUP):
        names += sorted(entry_points(group=group).names)
    return list(dict.fromkeys(names))


def policy_classes() -> dict[str, PolicyClass]:
    """The classes by key, in the order of a comparison's table."""
    classes: dict[str, PolicyClass] = {}
    for entry in [*_entries, *_plug_ins(_CLASS_GROUP)]:
        if isinstance(entry, PolicyClass):
            classes.setdefault(entry.key, entry)
    in_order = sorted(classes.values(), key=lambda policy_class: policy_class.position)
    return {policy_class.key: policy_class for policy_class in in_order}


@contextmanager
def noting_plug_in_failure(policy_class: PolicyClass) -> Iterator[None]:
    """If the class is a plug-in, turn any error in the block into a note, and leave the block."""
    try:
        yield
    except Exception as error:
        if policy_class in _entries:
            raise
        note(f"The plug-in {policy_class.key!r} failed, and is passed over: {error!r}")


def _methods_among(entries: Iterable[Method | PolicyClass]) -> Iterator[Method]:
    for entry in entries:
        if isinstance(entry, Method):
            yield entry
        elif entry.is_method:
            yield entry.method
            if entry.simulator_solver is not None and entry.simulator_method is not None:
                yield entry.simulator_method


@cache
def _plug_ins(group: str) -> tuple[Method | PolicyClass, ...]:
    """The working entries of an entry point group."""
    entries = []
    for entry_point in entry_points(group=group):
        try:
            entries.append(_load(entry_point))
        except Exception as error:  # importing another package can raise anything
            note(
                f"The plug-in {entry_point.name!r} ({entry_point.value}) could not be loaded, and "
                f"is left out: {error!r}"
            )
    return tuple(entries)


def _load(entry_point: EntryPoint) -> Method | PolicyClass:
    """Import an entry, and return it under the name of its entry point.

    Its solver is imported too, so that any fault in either shows now.
    """
    from mixopt.problems.problem import Need

    entry = entry_point.load()
    expected_type = PolicyClass if entry_point.group == _CLASS_GROUP else Method
    if not isinstance(entry, expected_type):
        raise TypeError(f"Expected a {expected_type.__name__}, found {type(entry).__name__}.")
    if entry.needs not in Need.__members__:
        raise ValueError(f"needs must be one of {', '.join(Need.__members__)}.")
    if isinstance(entry, PolicyClass):
        return replace(entry, key=entry_point.name, solver=entry.method.function)
    return replace(entry, name=entry_point.name, solver=entry.function)
