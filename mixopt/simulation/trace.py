"""One roll-out: the `Plan` that lays it out in time, and the `Trace` that it records.

- Under average cost it is one long path, whose first tenth is a warm-up.
- Under a discount it restarts with probability 1 − γ after each step. The normalised discounted
  occupancy is the stationary law of that process, and whole episodes need no warm-up.
- Under total cost it is a sequence of whole episodes.

Time is cut into *blocks*, each with its own sum of costs. A block is simulated in *chunks*, for
which the random numbers are drawn at once. A policy runs several independent roll-outs, its
*streams*.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from mixopt._arrays import Bools, Floats
from mixopt.chains.criterion import Criterion, criterion_of
from mixopt.errors import UnstableError

# A roll-out's costs are summed in this many blocks of time, to reveal drift and autocorrelation.
BLOCKS = 20
# The number of the extra block in which the last episode is finished under total cost.
FINISHING_BLOCK = BLOCKS
# That block has at most this many times the planned steps. Heuristic: it bounds the wait for a
# policy that never ends.
_FINISHING_FACTOR = 5
# Random numbers are drawn for at most this many steps at once, which bounds the memory.
_CHUNK_STEPS = 2**16


class TooManyStatesError(UnstableError):
    """More states were visited than may be counted. The policy may yet be stable."""


class Draws(IntEnum):
    """What random numbers are for. Separate generators keep them aligned between policies."""

    RESTARTS = 1
    SIMULATOR = 2
    ACTIONS = 3
    CLASSIFIER_SAMPLES = 4
    RESEEDING = 5
    DRIFT_SAMPLES = 6


@dataclass(frozen=True)
class Plan:
    """How to run one roll-out.

    Attributes:
        name: The policy's name, for messages.
        steps: The planned number of steps. Finishing the last episode may add more.
        discount: γ; 1 for total cost; or None for long-run average cost.
        seed: Roll-outs with the same seed have common random numbers, whatever the policy. Its
            last entry is the number of the stream.
        max_states: The most states whose visits are counted, or None for not counting them.
        sample_probability: The chance that a step's state is kept, to train a classifier.
        hashable: Whether states can be told apart by their hash.
    """

    name: str
    steps: int
    discount: float | None
    seed: tuple[int, ...]
    max_states: int | None = None
    sample_probability: float = 0.0
    hashable: bool = True

    @property
    def criterion(self) -> Criterion:
        return criterion_of(self.discount)

    @property
    def warm_up_blocks(self) -> int:
        """The number of blocks that do not count: a tenth under average cost."""
        return BLOCKS // 10 if self.criterion.is_long_run else 0

    @property
    def counts_visits(self) -> bool:
        return self.max_states is not None

    def rng(self, draws: Draws) -> np.random.Generator:
        return np.random.default_rng([*self.seed, int(draws)])

    def chunks(self) -> Iterator[tuple[int, Bools]]:
        """Yield the steps in chunks: the block's number, and whether to restart after each step."""
        rng = self.rng(Draws.RESTARTS)
        restart_probability = self.criterion.restart_probability
        restarts = np.zeros(1, dtype=bool)
        for block, (first, end) in enumerate(itertools.pairwise(self._block_edges())):
            for start in range(first, end, _CHUNK_STEPS):
                size = min(_CHUNK_STEPS, end - start)
                if restart_probability:
                    restarts = rng.random(size) < restart_probability
                else:
                    restarts = np.zeros(size, dtype=bool)
                yield block, restarts

        # Stopping within an episode would give too much weight to its early steps.
        if restart_probability and not restarts[-1]:
            remaining = int(rng.geometric(restart_probability))
            yield BLOCKS - 1, np.arange(remaining) == remaining - 1
        if not self.criterion.is_per_step:
            allowed = max(_FINISHING_FACTOR * self.steps, _CHUNK_STEPS)
            yield FINISHING_BLOCK, np.zeros(allowed, dtype=bool)

    def check_size(self, states: int) -> None:
        """Raise `UnstableError` if this number of visited states exceeds `max_states`."""
        if self.max_states is not None and states > self.max_states:
            raise TooManyStatesError(
                f"Policy {self.name!r} visited more than {self.max_states:,} states, so the system "
                "looks unstable. If it is stable, raise max_states, or pass features=."
            )

    def _block_edges(self) -> list[int]:
        """The step at which each block begins, and that at which the last one ends."""
        edges = self.steps * np.arange(BLOCKS + 1) // BLOCKS
        if self.warm_up_blocks:
            largest_shift = int(edges[self.warm_up_blocks] - edges[1])
            edges[self.warm_up_blocks :] += self._warm_up_shift(largest_shift)
        return edges.tolist()

    def _warm_up_shift(self, largest: int) -> int:
        """A random number of steps, from −`largest` to `largest`, to add to the warm-up.

        It makes roll-outs meet any cycle at different phases. Streams 2k and 2k + 1 take opposite
        amounts, so that the steps add up as planned.
        """
        stream_pair, is_odd = divmod(self.seed[-1], 2)
        rng = np.random.default_rng([*self.seed[:-1], stream_pair, 0, 1])
        shift = int(rng.integers(-largest, largest + 1))
        return -shift if is_odd else shift


@dataclass
class Trace:
    """What one roll-out recorded.

    Attributes:
        steps: All steps that were simulated.
        costs: The sum of the costs in each block.
        weights: What each block's cost is averaged over. That is its steps, plus under a discount
            the expected time after episodes terminated. Under total cost it is its episodes.
        counted_steps: The steps after the warm-up.
        fallback_steps: The counted steps in which an estimated policy had no data, and followed
            a base policy.
        episodes: The episodes that ended, for any reason.
        truncations: Those that the simulator truncated.
        min_cost: The least cost of a counted step.
        max_cost: The greatest cost of a counted step.
        reseeded: Whether the simulator holds a random generator, which was seeded anew.
        visits: Counts or samples of the states. The Python engine stores a `rollout_loop.Visited`.
            The compiled one stores an array of sampled states, or (distinct states, their counts).
        drift_samples: Under average cost, the states at some random times, in order.
        extreme_costs: The least and greatest costs of counted steps, for the tail index.
    """

    steps: int = 0
    costs: Floats = field(default_factory=lambda: np.zeros(BLOCKS))
    weights: Floats = field(default_factory=lambda: np.zeros(BLOCKS))
    counted_steps: int = 0
    fallback_steps: int = 0
    episodes: int = 0
    truncations: int = 0
    min_cost: float = math.inf
    max_cost: float = -math.inf
    reseeded: bool = False
    visits: Any = None
    drift_samples: tuple[Any, ...] = ()
    extreme_costs: Floats | None = None
