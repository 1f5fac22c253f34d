"""What mixopt asks of a simulator and of a policy."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from mixopt._arrays import Floats
from mixopt.core.tolerances import SUM_TOLERANCE
from mixopt.errors import InputError

PolicyFunction: TypeAlias = Callable[[Any], Any]
"""Maps a state to {action: probability}, or to one action."""


class Step(NamedTuple):
    """What follows an action. A plain (state, cost) tuple serves as well.

    Attributes:
        state: The next state.
        cost: The cost of this step.
        terminated: The episode is over, and pays nothing more. Under average cost a new one starts.
        truncated: The episode was cut short from outside, as by a time limit.

    Examples:
        >>> mixopt.Step("sold out", 4.0, terminated=True).truncated
        False
    """

    state: Hashable
    cost: float
    terminated: bool = False
    truncated: bool = False


class Simulator(Protocol):
    """A forward simulator with hashable states. All its randomness should come from `rng`.

    Each roll-out works on its own copy of the simulator. `step` is always given the state that was
    last returned, so a simulator may also keep its state inside and ignore that argument.

    A simulator that has the attribute `restartable = True` allows `step` to be given any earlier
    state. The search for a tree can then try several actions from one state, which has less noise.

    Examples:
        >>> class Coin:
        ...     def reset(self, rng):
        ...         return "heads"
        ...
        ...     def step(self, side, action, rng):
        ...         return "heads" if rng.random() < 0.5 else "tails", float(side == "tails")
        >>> problem = mixopt.estimate(Coin(), [lambda side: "toss"], discount=None, steps=4000)
        >>> round(float(problem.base_costs[0]), 1)
        0.5
    """

    def reset(self, rng: np.random.Generator) -> Hashable:
        """The first state of an episode."""

    def step(self, state: Any, action: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        """(next state, cost), optionally followed by `terminated` and `truncated`, as in `Step`."""


def as_distribution(answer: Any) -> Mapping[Hashable, float]:
    """A policy's answer as {action: probability}, without zeros or rounding in its sum.

    Raises:
        InputError: The answer is neither one hashable action nor a distribution.
    """
    if not isinstance(answer, Mapping):
        if not isinstance(answer, Hashable):
            raise InputError(
                f"A policy must return {{action: probability}} or one action, found {answer!r}."
            )
        return {answer: 1.0}
    total = sum(answer.values())
    if not (abs(total - 1) <= SUM_TOLERANCE and min(answer.values()) >= 0):
        raise InputError(f"A policy returned {dict(answer)}, which is not a distribution.")
    return {action: float(weight / total) for action, weight in answer.items() if weight > 0}


@dataclass(frozen=True, eq=False)
class MixturePolicy:
    """The mixture π_w(a | x) = Σᵢ wᵢ·πᵢ(a | x), for w ≥ 0 with Σ w = 1, as a function."""

    policies: Sequence[PolicyFunction]
    weights: Floats

    def __call__(self, state: Any) -> dict[Hashable, float]:
        mixed: dict[Hashable, float] = {}
        for weight, policy in zip(self.weights.tolist(), self.policies, strict=True):
            if weight > 0:
                for action, probability in as_distribution(policy(state)).items():
                    mixed[action] = mixed.get(action, 0.0) + weight * probability
        return mixed
