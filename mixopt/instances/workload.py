"""A queue with a continuous state, its workload W, which follows Lindley's recursion.

In each step, W becomes max(W + the work that arrives − the speed, 0).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# The actions. Work arrives at a mean rate of 1, so only the last two reduce it on average.
_SPEEDS = (0.5, 1.0, 1.5, 2.5)
# For each base policy, its probability of each speed. All keep the queue stable.
_POLICIES = {
    "fast": (0.0, 0.0, 0.5, 0.5),
    "brisk": (0.0, 0.1, 0.45, 0.45),
    "varied": (0.1, 0.1, 0.4, 0.4),
}


class Workload:
    """The `Simulator` of the queue, which starts empty."""

    restartable = True

    def reset(self, rng: np.random.Generator) -> float:
        return 0.0

    def step(self, work: float, speed: float, rng: np.random.Generator) -> tuple[float, float]:
        next_work = max(work + rng.exponential() - speed, 0.0)
        cost = work + 2 * speed**2
        return next_work, cost


@dataclass(frozen=True)
class _Drawing:
    """A policy that draws the speed with the same probabilities, `chances`, in every state."""

    chances: tuple[float, ...]

    def __call__(self, work: float) -> dict[float, float]:
        return dict(zip(_SPEEDS, self.chances, strict=True))


def workload_queue() -> tuple[Workload, dict[str, Callable[[float], dict[float, float]]]]:
    """A queue whose state is an amount of work, so that states do not repeat.

    In each step an exponential amount of work arrives, with mean 1, and work is done at a speed of
    0.5, 1, 1.5 or 2.5. A step costs the work that waits, plus twice the square of the speed. Each
    base policy draws a speed at random, whatever the state.

    Returns:
        The simulator and three base policies by name, for `estimate` with `features=float`.

    Examples:
        >>> simulator, policies = mixopt.instances.workload_queue()
        >>> policies["fast"](3.2)
        {0.5: 0.0, 1.0: 0.0, 1.5: 0.5, 2.5: 0.5}
    """
    return Workload(), {name: _Drawing(chances) for name, chances in _POLICIES.items()}
