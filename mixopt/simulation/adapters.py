"""Simulators made from a tabular MDP and from a Gymnasium environment."""

from bisect import bisect_right
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mixopt._arrays import Floats
from mixopt.errors import InputError
from mixopt.model.checks import as_floats
from mixopt.model.mdp import MDP
from mixopt.simulation.protocol import PolicyFunction, Step, distribution


class TabularSimulator:
    """Samples an `MDP`. States and actions are positions, not labels."""

    def __init__(self, mdp: MDP) -> None:
        self.mdp, self.in_rewards = mdp, mdp.in_rewards
        dynamics = mdp._dynamics
        rows, pair_at = dynamics.transitions, np.full(mdp.shape, -1)
        pair_at.flat[mdp._pairs] = np.arange(len(mdp._pairs))
        arrays = (dynamics.initial.cumsum(), np.append(0, rows.data.cumsum()), dynamics.cost)
        # A memoryview hands out Python numbers several times faster than an array does.
        views: list[Any] = [array.data for array in (*arrays, pair_at, rows.indptr, rows.indices)]
        self._starts, self._cuts, self._costs, self._pair_at, self._rows, self._targets = views
        self._actions = range(mdp.shape[1])

    def reset(self, rng: np.random.Generator) -> int:
        return bisect_right(self._starts, rng.random() * self._starts[-1])

    def step(self, state: int, action: int, rng: np.random.Generator) -> tuple[int, float]:
        pair = self._pair_at[state, action] if action in self._actions else -1
        if pair < 0:
            raise InputError(f"Action {action!r} is not available in state {state}.")
        first, cuts = self._rows[pair], self._cuts
        entry = bisect_right(cuts, cuts[first] + rng.random(), first + 1, self._rows[pair + 1]) - 1
        return self._targets[entry], self._costs[pair]

    def table(self, policy: PolicyFunction) -> Floats:
        """A callable policy as (X, A) probabilities, which `evaluate` can cost exactly."""
        table = np.zeros(self.mdp.shape)
        for state in range(len(table)):
            for action, probability in distribution(policy(state)).items():
                table[state, cast(int, action)] = probability
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.mdp,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "TabularSimulator":
        return self  # it keeps no state between steps


class GymnasiumSimulator:
    """Runs a Gymnasium environment with discrete observations and actions. Cost is −reward."""

    in_rewards = True

    def __init__(self, env: Any) -> None:
        for kind in ("observation", "action"):
            space = getattr(env, f"{kind}_space", None)
            if not _is_discrete(space):
                raise InputError(f"The {kind} space must be discrete, found {space}.")
        self.env = env
        self._seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator) -> Hashable:
        # Seeding is slow, so it happens once a roll-out and not once an episode.
        seed = None if rng is self._seeded_from else int(rng.integers(2**63))
        self._seeded_from = rng
        return _hashable(self.env.reset(seed=seed)[0])

    def step(self, state: Any, action: Any, rng: np.random.Generator) -> Step:
        observation, reward, terminated, truncated, _ = self.env.step(action)
        return Step(_hashable(observation), -float(reward), bool(terminated), bool(truncated))


def _is_discrete(space: Any) -> bool:
    kinds = {kind.__name__ for kind in type(space).__mro__}
    if "Tuple" in kinds:
        return all(map(_is_discrete, space.spaces))
    return bool(kinds & {"Discrete", "MultiDiscrete", "MultiBinary"})


def _hashable(observation: Any) -> Hashable:
    if isinstance(observation, np.ndarray | np.generic):
        observation = observation.tolist()
    if isinstance(observation, list | tuple):
        return tuple(map(_hashable, observation))
    return observation


@dataclass(frozen=True, eq=False)
class _ArrayPolicy:
    table: Floats

    def __call__(self, state: int) -> dict[int, float]:
        row = self.table[state]
        return dict(enumerate(row.tolist())) if row.ndim else {int(row): 1.0}


def as_function(policy: PolicyFunction | ArrayLike, name: str) -> PolicyFunction:
    """Where states are 0, 1, …, a policy may also be (X, A) probabilities or (X,) actions."""
    if callable(policy):
        return policy
    table = as_floats(policy, f"Base policy {name!r}, if not a function,")
    if table.ndim not in (1, 2):
        raise InputError(f"Base policy {name!r} must be (X, A) or (X,), found {table.shape}.")
    return _ArrayPolicy(table)
