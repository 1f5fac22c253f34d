"""Policy iteration under both criteria, with the lower bound that its residual proves."""

import math
import time
from dataclasses import dataclass

import numpy as np

from mixopt._arrays import Ints, segment_argmin
from mixopt.model.checks import check_positive
from mixopt.model.dynamics import Dynamics, Run
from mixopt.model.mdp import MDP, require_mdp
from mixopt.model.problem import MixtureProblem
from mixopt.model.solution import Status
from mixopt.primal.solution import UnrestrictedSolution


@dataclass(frozen=True)
class Iterated:
    run: Run
    lower_bound: float
    settled: bool


def iterate(
    dynamics: Dynamics,
    choice: Ints | None = None,
    *,
    deadline: float = math.inf,
    target: float | None = None,
    near: Run | None = None,
) -> Iterated:
    """Improve `choice`, a pair for each state, until it is optimal.

    With a `target`, stop once it is known on which side of that the optimum lies.
    """
    offsets, states = dynamics.offsets, dynamics.states
    choice = segment_argmin(dynamics.cost, offsets) if choice is None else choice
    reached = dynamics.reachable[states]
    scale, bound, run = float(np.abs(dynamics.cost).max()), -math.inf, near
    for _ in range(1000):
        policy = np.zeros(len(states))
        policy[choice] = 1.0
        run = dynamics.run(policy, near=run)
        values = run.values
        noise = 1e-11 * scale + 1e-13 * np.abs(values.relative).max()
        scores = dynamics.advantages(values)
        bound = max(bound, dynamics.floor(values.relative, scores + values.gain[states]))
        if np.ptp(values.gain) > 1e-12 * scale:
            # Several recurrent classes: reaching a cheaper one comes before any saving on the way.
            changes = dynamics.gain_changes(values)
            if changes.min() < -1e-12 * scale:
                scores, noise = changes, 1e-12 * scale
            else:
                scores = np.where(changes > 1e-12 * scale, np.inf, scores)
                bound = max(bound, run.cost + float(scores[reached].min()))
        greedy = segment_argmin(scores, offsets)
        better = scores[greedy] < scores[choice] - noise
        decided = target is not None and (bound >= target or run.cost < target)
        if not better.any() or decided or time.monotonic() > deadline:
            break
        choice = np.where(better, greedy, choice)
    assert run is not None
    return Iterated(run, min(bound, run.cost), not better.any())


def solve_unrestricted(
    model: MDP | MixtureProblem, *, time_limit: float = math.inf
) -> UnrestrictedSolution:
    """The optimum over all policies: the floor that shows what the restriction costs."""
    mdp = model.mdp if isinstance(model, MixtureProblem) else model
    require_mdp(mdp)
    dynamics, start, base_costs = mdp._dynamics, None, {}
    deadline = time.monotonic() + check_positive(time_limit, "time_limit")
    if isinstance(model, MixtureProblem):
        base_costs = model._named_costs
        values = dynamics.run(model._base_vector(int(model.base_costs.argmin()))).values
        start = segment_argmin(dynamics.advantages(values), dynamics.offsets)
    found = iterate(dynamics, start, deadline=deadline)
    status = Status.INACCURATE if found.settled else Status.TIME_LIMIT
    if found.run.cost - found.lower_bound <= 1e-7 * np.abs(dynamics.cost).max():
        status = Status.OPTIMAL
    return UnrestrictedSolution(
        policy=mdp._table(found.run.policy),
        cost=found.run.cost,
        status=status,
        method="policy iteration",
        base_costs=base_costs,
        in_rewards=mdp.in_rewards,
        lower_bound=found.lower_bound,
    )
