"""What a policy does in a state that its model lacks, such as a queue beyond the model's cap.

A tree, a rule on regions or a mixture gives weights to the base policies in any state. It can act
there if those base policies, and whatever decides the weights, were given as functions. A solution
keeps such functions in a `Portable`, so that it can still be pickled and loaded without them.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mixopt._arrays import Floats
from mixopt.core.tolerances import NEGATIVE_PROBABILITY, SUM_TOLERANCE
from mixopt.errors import InputError
from mixopt.inputs.labels import call, hashable

_Content = TypeVar("_Content")

# Functions that hold more data than this are not pickled. A heuristic choice, so that a closure
# over a whole model does not go into the file of every solution.
_MOST_PICKLED_BYTES = 2**24


class Portable(Generic[_Content]):
    """Holds users' functions, and never makes pickling or unpickling fail.

    They are pickled by value with cloudpickle, and unpickled only when they are first needed. If
    either step fails, `get` says so.
    """

    def __init__(self, content: _Content | None, pickled: bytes = b"") -> None:
        self._content = content
        self._pickled = pickled

    def get(self) -> _Content:
        """The functions. Raises `InputError` if they were lost in pickling."""
        if self._content is None:
            try:
                self._content = pickle.loads(self._pickled)
            except Exception as error:  # loading a user's function can raise anything
                raise InputError(
                    "Its functions were lost in pickling. Solve again, or export the tree."
                ) from error
        return self._content

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        pickled = self._pickled
        if self._content is not None:
            try:
                pickled = cloudpickle.dumps(self._content)
            except Exception:  # such as an open file or a lock in a closure
                pickled = b""
        return Portable, (None, pickled if len(pickled) <= _MOST_PICKLED_BYTES else b"")


class BaseFunctions(NamedTuple):
    """Those base policies that can be asked about any state.

    Attributes:
        by_name: A function from a state to an action, or to {action: probability}, for each.
        sample_state: A state of the model, which shows the type that the functions expect.
    """

    by_name: Mapping[str, Callable[[Any], Any]]
    sample_state: Hashable

    @classmethod
    def among(cls, policies: Mapping[str, Any], sample_state: Hashable) -> BaseFunctions:
        """Pick out the functions, and the policies with a method `act`."""
        functions = {}
        for name, policy in policies.items():
            if hasattr(type(policy), "act"):
                functions[name] = policy.act
            elif callable(policy):
                functions[name] = policy
        return cls(functions, sample_state)

    def typed(self, state: Any) -> Any:
        """A list, an array or a plain tuple in the form of the model's states."""
        if not isinstance(state, list | np.ndarray | np.generic) and type(state) is not tuple:
            return state
        state = hashable(state)
        sample: Any = self.sample_state
        if hasattr(sample, "_fields") and isinstance(state, tuple) and len(state) == len(sample):
            return sample._make(state)
        return state

    def mixed(self, state: Any, weights: Mapping[str, float]) -> dict[Hashable, float]:
        """{action: probability} of the base policies in a state, mixed by their `weights`."""
        mixture: dict[Hashable, float] = {}
        for name, weight in weights.items():
            for action, probability in self._decision(name, state).items():
                mixture[action] = mixture.get(action, 0.0) + weight * probability
        if min(mixture.values()) < -NEGATIVE_PROBABILITY:
            raise InputError("There its negative weights give a negative probability.")
        total = sum(max(probability, 0.0) for probability in mixture.values())
        return {action: share / total for action, share in mixture.items() if share > 0}

    def _decision(self, name: str, state: Any) -> dict[Hashable, float]:
        if name not in self.by_name:
            raise InputError(f"To answer there, give the base policy {name!r} as a function.")
        answer = call(self.by_name[name], f"Base policy {name!r}", state)
        if not hasattr(answer, "items"):
            action = answer if isinstance(answer, tuple) else hashable(answer)
            if action is not None and isinstance(action, Hashable):
                return {action: 1.0}
        elif _is_distribution([probability for _, probability in answer.items()]):
            return {action: float(probability) for action, probability in answer.items()}
        raise InputError(
            f"Base policy {name!r} gives {answer!r} there; expected an action or "
            "{action: probability}."
        )


def nonzero_weights(names: Mapping[str, Any], weights: Floats) -> dict[str, float]:
    """The (m,) weights by the `names` of the base policies, without the zeros."""
    return {name: weight for name, weight in zip(names, weights.tolist(), strict=True) if weight}


def _is_distribution(probabilities: list[Any]) -> bool:
    if not all(isinstance(value, Real) and float(value) >= 0 for value in probabilities):
        return False
    return abs(sum(probabilities) - 1) <= SUM_TOLERANCE
