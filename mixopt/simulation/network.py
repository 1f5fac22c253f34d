"""Multiclass queueing networks of unlimited capacity, and the paper's family of policies for them.

Time is discrete, with at most one arrival or completion in a step, as in a uniformised chain.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt.chains.criterion import criterion_of
from mixopt.core.tolerances import ROUNDING
from mixopt.errors import InputError, UnstableError
from mixopt.simulation.compiled import Compiled, queue_lengths
from mixopt.simulation.queue_kernels import (
    Layout,  # earlier releases' pickles look for it here
    tabulate_server_choices,
)

# The joint actions of all servers are enumerated. Heuristic: this keeps that quick.
_MOST_JOINT_ACTIONS = 4096


class QueueNetwork:
    """A `Simulator` in discrete time with at most one event a step. It starts empty.

    A state is the tuple of the lengths of `queues`. An action names, for each server, the queue
    that it serves, or None. The cost is the number of jobs. If the base policies come from
    `policy`, roll-outs are compiled.

    Args:
        routes: For each kind of job, the queues that it passes through. Any labels serve.
        servers: For each server, its queues. Of equally long ones the first counts as the longest.
        arrivals: The probability of an arrival in a step, for each route or for all.
        rates: The probability that a served queue finishes a job, by queue or for all.

    Attributes:
        routes: As given, in tuples.
        servers: As given, in tuples.
        queues: All queues, route by route. This is their order in a state.

    Raises:
        InputError: A queue is not on exactly one route and one server, a probability is not valid,
            the events of one step have a total probability above 1, or there are too many actions.

    Examples:
        >>> network = mixopt.QueueNetwork([["in", "out"]], [["in", "out"]], 0.1, 0.5)
        >>> network.policy([0.8])((2, 1))[("in",)]
        0.8
    """

    features = staticmethod(queue_lengths)
    restartable = True

    def __init__(
        self,
        routes: Sequence[Sequence[Hashable]],
        servers: Sequence[Sequence[Hashable]],
        arrivals: float | Sequence[float],
        rates: float | Mapping[Hashable, float],
    ) -> None:
        self.routes = tuple(tuple(route) for route in routes)
        self.servers = tuple(tuple(server) for server in servers)
        self.queues = tuple(queue for route in self.routes for queue in route)
        self._at = {queue: position for position, queue in enumerate(self.queues)}
        self._check_structure()
        arrival_rates, service_rates = self._checked_rates(arrivals, rates)
        self.arrays = self._layout(arrival_rates, service_rates)
        route_lengths = [len(route) for route in self.routes]
        # The share of its server's time that each queue needs.
        self._work = np.repeat(arrival_rates, route_lengths) / service_rates

    @property
    def loads(self) -> Floats:
        """The share of its time that each server must work."""
        return np.add.reduceat(self._work[self.arrays.members], self.arrays.offsets[:-1])

    def policy(self, priorities: Sequence[float]) -> QueuePolicy:
        """The policy in which server i takes its longest queue with probability priorities[i].

        Otherwise it takes one of its other non-empty queues at random, or idles if it has none.

        Raises:
            InputError: `priorities` is not one probability for each server.
        """
        vector = np.asarray(priorities, dtype=float)
        if vector.shape != (len(self.servers),) or not ((vector >= 0) & (vector <= 1)).all():
            raise InputError(
                f"Expected {len(self.servers)} probabilities, one a server, found {priorities}."
            )
        return QueuePolicy(self, tuple(vector.tolist()))

    def reset(self, rng: np.random.Generator) -> tuple[int, ...]:
        """The first state of an episode."""
        return (0,) * len(self.queues)

    def step(
        self, state: tuple[int, ...], action: Sequence[Hashable], rng: np.random.Generator
    ) -> tuple[tuple[int, ...], float]:
        """The next state, and the cost: the number of jobs before the step."""
        layout = self.arrays
        lengths = list(state)
        draw = rng.random()
        event = int(layout.edges.searchsorted(draw, side="right")) - 1
        server = event - len(self.routes)
        if server < 0:  # the event is an arrival
            lengths[layout.entrances[event]] += 1
        elif server < len(self.servers) and action[server] is not None:
            if action[server] not in self.servers[server]:
                raise InputError(f"Server {server + 1} cannot serve queue {action[server]!r}.")
            queue = self._at[action[server]]
            if lengths[queue] and draw - layout.edges[event] < layout.rates[queue]:
                lengths[queue] -= 1
                if layout.successors[queue] >= 0:
                    lengths[layout.successors[queue]] += 1
        return tuple(lengths), float(sum(state))

    def rollout_engine(self, policies: Iterable[Any], discount: float | None) -> Any:
        """For `estimate`: the compiled engine, or None if the roll-outs must run in Python.

        They must if `reset` or `step` is overridden, or a policy does not come from `policy`.

        Raises:
            InputError: The criterion is total cost.
            UnstableError: Under average cost, a server's load is 1 or more.
        """
        for name in ("reset", "step"):
            if getattr(getattr(self, name), "__func__", None) is not getattr(QueueNetwork, name):
                return None
        criterion = criterion_of(discount)
        if not criterion.is_per_step:
            raise InputError("A queueing network never ends, so it has no total cost.")
        if criterion.is_long_run:
            self._check_load()
        if all(type(policy) is QueuePolicy and policy.network is self for policy in policies):
            return Compiled(self)
        return None

    def _check_structure(self) -> None:
        if not (self.queues and all(self.routes) and all(self.servers)):
            raise InputError("A network needs routes and servers, each with at least one queue.")
        served = [queue for server in self.servers for queue in server]
        for queue in {*self.queues, *served}:
            if self.queues.count(queue) != 1 or served.count(queue) != 1:
                raise InputError(
                    f"Queue {queue!r} is on {self.queues.count(queue)} routes and "
                    f"{served.count(queue)} servers; each queue needs exactly one of both."
                )
        action_count = math.prod(len(server) + 1 for server in self.servers)
        if action_count > _MOST_JOINT_ACTIONS:
            raise InputError(
                f"The network has {action_count:,} actions; the limit is {_MOST_JOINT_ACTIONS:,}."
            )

    def _checked_rates(self, arrivals: Any, rates: Any) -> tuple[Floats, Floats]:
        """The probabilities of an arrival by route, and of a completion by queue."""
        if hasattr(rates, "items"):  # a mapping, or a pandas Series
            rates = dict(rates.items())
            by_queue = rates
        else:
            by_queue = dict.fromkeys(self.queues, rates)
        in_order = [by_queue.get(queue, math.nan) for queue in self.queues]
        service_rates = np.array(in_order, dtype=float)
        if np.shape(arrivals) not in ((), (len(self.routes),)):
            raise InputError(
                f"Expected {len(self.routes)} arrival probabilities, found {arrivals}."
            )
        arrival_rates = np.broadcast_to(np.asarray(arrivals, dtype=float), len(self.routes))
        if not ((service_rates > 0).all() and (arrival_rates >= 0).all()):
            raise InputError(
                f"Every queue needs a rate above 0 and every route an arrival probability of at "
                f"least 0; found rates {rates} and arrivals {arrivals}."
            )
        return arrival_rates, service_rates

    def _layout(self, arrival_rates: Floats, service_rates: Floats) -> Layout:
        """The network as arrays. Raises `InputError` if a step's probabilities exceed 1 in sum."""
        members = np.array([self._at[queue] for server in self.servers for queue in server])
        offsets = np.cumsum([0] + [len(server) for server in self.servers])
        greatest_rates = np.maximum.reduceat(service_rates[members], offsets[:-1])
        edges = np.cumsum([0, *arrival_rates, *greatest_rates])
        if edges[-1] > 1 + ROUNDING:
            raise InputError(
                f"The events of one step have total probability {edges[-1]:g}, above 1. "
                "Divide all arrivals and rates by that."
            )
        route_starts = np.cumsum([0] + [len(route) for route in self.routes])
        successors = np.arange(1, len(self.queues) + 1)
        successors[route_starts[1:] - 1] = -1
        return Layout(edges, route_starts[:-1], members, offsets, service_rates, successors)

    def _check_load(self) -> None:
        server = int(self.loads.argmax())
        if self.loads[server] >= 1:
            raise UnstableError(
                f"The network is unstable under every policy: server {server + 1} has load "
                f"{self.loads[server]:.3g}. Lower the arrivals or raise its rates."
            )


@dataclass(frozen=True, eq=False)
class QueuePolicy:
    """A member of the paper's family, in which servers choose independently.

    See `QueueNetwork.policy`.
    """

    network: QueueNetwork = field(repr=False)
    priorities: tuple[float, ...]

    def __call__(self, state: Sequence[int]) -> dict[Hashable, float]:
        tables = self.options(np.array([state], dtype=np.int32))
        by_server = []
        for queues, table in zip(self.network.servers, tables, strict=True):
            choices = zip((*queues, None), table[0].tolist(), strict=True)
            by_server.append([(queue, chance) for queue, chance in choices if chance])
        answer: dict[Hashable, float] = {}
        for joint_choice in product(*by_server):
            action, chances = zip(*joint_choice, strict=True)
            answer[action] = math.prod(chances)
        return answer

    def options(self, states: Ints) -> list[Floats]:
        """Each server's probabilities of serving its queues, in `states` of shape (n, queues).

        A server's array has the shape (n, its queues + 1). The last column is for idling.
        """
        layout = self.network.arrays
        tables = []
        for server, priority in enumerate(self.priorities):
            first, last = layout.offsets[server : server + 2]
            table = np.empty((len(states), last - first + 1))
            tabulate_server_choices(states, layout.members, first, last, priority, table)
            tables.append(table)
        return tables
