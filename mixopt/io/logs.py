"""Logged trajectories as an estimated problem."""

from collections import ChainMap
from collections.abc import Hashable, Mapping, MutableMapping
from dataclasses import dataclass

import numpy as np

from mixopt._arrays import Bools, Floats, Ints
from mixopt.errors import InputError
from mixopt.io.policies import policy_column
from mixopt.io.table import Table
from mixopt.io.text import PathLike, note, read_text
from mixopt.model.checks import check_discount
from mixopt.simulation.intervals import ratio_samples
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.protocol import PolicyFunction
from mixopt.simulation.runner import STREAMS
from mixopt.simulation.visits import Visits


def read_log(
    path: PathLike,
    *,
    discount: float | None,
    policies: Mapping[str, PolicyFunction] | None = None,
    encoding: str | None = None,
) -> EstimatedProblem:
    """Estimate occupancies from a CSV of policy, episode, step, state, action and cost or reward.

    Args:
        path: The file.
        discount: γ, or None for long-run average cost. Under a discount an episode's last row is
            taken as its end, after which nothing is paid.
        policies: The logged policies that are known, by name, as functions from a state to
            {action: probability}. They remove noise, and say what to do in unseen states.
        encoding: For text in a legacy code page other than Windows-1252.
    """
    discount = check_discount(discount)
    table = Table.parse(read_text(path, encoding=encoding), str(path), ("step", "state", "action"))
    costs, in_rewards = table.costs()
    names, owners = policy_column(table)
    known = dict(policies or {})
    if strangers := [name for name in known if name not in names]:
        raise InputError(f"{path} has no policy {strangers[0]!r}; it has {names}.")
    (states, state_codes), (actions, action_codes) = table.labels("state"), table.labels("action")
    order, opens, elapsed = _episodes(table, owners)
    pairs, weights, samples = state_codes * len(actions) + action_codes, [], []
    for position, name in enumerate(names):
        own = owners[order] == position
        rows = order[own]
        shares, sample = _weigh(costs[rows], opens[own], elapsed[own], discount, name)
        visited, which = np.unique(pairs[rows], return_inverse=True)
        sums = zip(visited.tolist(), np.bincount(which, shares).tolist(), strict=True)
        weights.append(
            {(states[p // len(actions)], actions[p % len(actions)]): w for p, w in sums if w}
        )
        samples.append(sample)
    imitations = [_Imitation.of(own) for own in weights]
    pooled = _Imitation.of(ChainMap(*weights)).by_state
    functions = {
        name: known.get(name) or _Imitation(ChainMap(own.by_state, pooled), own.overall)
        for name, own in zip(names, imitations, strict=True)
    }
    one_visit = float(1 / np.bincount(owners).max())
    return EstimatedProblem(
        policies=functions,
        visits=Visits.of(weights, one_visit, [known.get(name) for name in names]),
        samples=samples,
        cost_span=float(np.ptp(costs)),
        steps=len(costs),
        in_rewards=in_rewards,
        runner=None,
    )


def _episodes(table: Table, owners: Ints) -> tuple[Ints, Bools, Floats]:
    """The rows in time order; and in that order, where episodes open and the steps since then."""
    steps = table.numbers("step")
    if (bad := (steps < 0) | (steps != steps.round())).any():
        raise table.error(
            int(bad.argmax()), f"the step {steps[bad][0]:g} is not a whole number ≥ 0."
        )
    episodes = table.labels("episode")[1] if "episode" in table.columns else np.zeros_like(owners)
    order = np.lexsort((steps, episodes, owners))
    opens = np.append(True, (np.diff(owners[order]) != 0) | (np.diff(episodes[order]) != 0))
    steps = steps[order]
    if (bad := ~opens & (np.diff(steps, prepend=0) != 1)).any():
        at = int(bad.argmax())
        raise table.error(
            order[at],
            f"step {steps[at]:.0f} follows step {steps[at - 1]:.0f} (line "
            f"{table.lines[order[at - 1]]}) of the same episode; steps must rise by one.",
        )
    return order, opens, steps - steps[opens][np.cumsum(opens) - 1]


def _weigh(
    costs: Floats, opens: Bools, elapsed: Floats, discount: float | None, name: str
) -> tuple[Floats, Floats]:
    """Each row's share of the occupancy, and independent samples of the policy's cost."""
    if discount is None:  # consecutive batches
        batch = np.arange(len(costs)) * min(STREAMS, len(costs)) // len(costs)
        sample = ratio_samples(
            np.bincount(batch, costs).astype(float), np.bincount(batch).astype(float)
        )
        return np.full(len(costs), 1 / len(costs)), sample
    shares, episodes = (1 - discount) * discount**elapsed, int(opens.sum())
    longest = elapsed.max()
    lost = discount ** (longest + 1) * (elapsed == longest).sum() / episodes
    if lost > 0.01:
        note(
            f"The longest episodes of {name!r} stop after {longest + 1:.0f} steps. They count as "
            f"terminated; if they were cut short, {lost:.0%} of the discounted future is missing."
        )
    return shares / episodes, np.bincount(np.cumsum(opens) - 1, shares * costs).astype(float)


@dataclass(frozen=True)
class _Imitation:
    """What was done in a state; in one that is not listed, what was done over all states."""

    by_state: MutableMapping[Hashable, dict[Hashable, float]]
    overall: Mapping[Hashable, float]

    @classmethod
    def of(cls, weights: Mapping[tuple[Hashable, Hashable], float]) -> "_Imitation":
        by_state: dict[Hashable, dict[Hashable, float]] = {}
        overall: dict[Hashable, float] = {}
        for (state, action), weight in weights.items():
            by_state.setdefault(state, {})[action] = weight
            overall[action] = overall.get(action, 0.0) + weight
        return cls(by_state, overall)

    def __call__(self, state: Hashable) -> dict[Hashable, float]:
        weights = self.by_state.get(state, self.overall)
        total = sum(weights.values())
        return {action: weight / total for action, weight in weights.items()}
