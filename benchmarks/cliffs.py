"""Look for cliffs in speed: time families of models over their parameters.

A row gives the slowest member's time for each transition, as a multiple of the median member's.
`python -m benchmarks.cliffs -v` also prints each member's time.
"""

import itertools
import statistics
import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import mixopt
from benchmarks.families import sparse_mdp, tandem
from benchmarks.measure import timed
from benchmarks.tables import format_seconds, print_heading, print_row

Move = tuple[tuple[int, ...], Any]  # a change of the counts, and its rate or its rate by state


def lattice(counts: np.ndarray, moves: Iterable[Move], discount: float | None = None) -> mixopt.MDP:
    """The uniformised chain on the columns of `counts`. A move that would leave them is dropped."""
    size = counts.shape[1]
    numbers = np.full(counts.max(axis=1) + 3, -1)  # with a margin of one on each side
    numbers[tuple(counts + 1)] = np.arange(size)
    rates = sparse.csr_array((size, size))
    for change, rate in moves:
        targets = numbers[tuple(counts + 1 + np.array(change)[:, None])]
        sources = np.flatnonzero(targets >= 0)
        entries = np.broadcast_to(rate, size)[sources].astype(float)
        rates += sparse.csr_array((entries, (sources, targets[sources])), shape=(size, size))
    rates /= 1.01 * rates.sum(axis=1).max()
    transitions = (rates + sparse.diags_array(1 - rates.sum(axis=1))).tocsr()
    return mixopt.MDP(transitions, counts[0].astype(float), discount=discount)


def erlang_link(capacity: int, load: float) -> mixopt.MDP:
    """Calls of widths 1 and 2 share a link, and ask for this share of its capacity."""
    counts = np.indices((capacity + 1, capacity // 2 + 1)).reshape(2, -1)
    counts = counts[:, counts[0] + 2 * counts[1] <= capacity]
    arrivals = [((1, 0), 0.52 * load * capacity), ((0, 1), 0.24 * load * capacity)]
    return lattice(counts, [*arrivals, ((-1, 0), counts[0]), ((0, -1), counts[1])])


def jackson_cycle(*rates: float) -> mixopt.MDP:
    """90 jobs go round four stations with these service rates. The last holds the rest."""
    counts = np.indices((91, 91, 91)).reshape(3, -1)
    counts = counts[:, counts.sum(axis=0) <= 90]
    changes = [(-1, 1, 0), (0, -1, 1), (0, 0, -1), (1, 0, 0)]
    return lattice(counts, zip(changes, rates, strict=True))


def tandem_queues(*rates: float) -> mixopt.MDP:
    return tandem(381**2, rates)[0]


def drifting_cube(drift: float, discount: float | None) -> mixopt.MDP:
    """A walk in a cube of side 45, whose rate up each axis is `drift` times that down."""
    counts = np.indices((45, 45, 45)).reshape(3, -1)
    axes = np.eye(3, dtype=int)
    moves = [(tuple(axis), drift) for axis in axes] + [(tuple(-axis), 1.0) for axis in axes]
    return lattice(counts, moves, discount)


def random_graph(successor_count: int, discount: float | None) -> mixopt.MDP:
    rng = np.random.default_rng(0)
    successors = rng.integers(10**5, size=(10**5, 2, successor_count))
    probabilities = rng.dirichlet(np.ones(successor_count), (10**5, 2))
    return sparse_mdp(successors, probabilities, rng.random((10**5, 2)), discount)


def finite_horizon(horizon: int, discount: float | None) -> mixopt.MDP:
    """100,000 shuffled states in layers. Each step goes to one of three in the next layer."""
    size = 10**5
    width = size // horizon
    rng = np.random.default_rng(0)
    next_layers = (np.arange(size + 1) // width + 1) * width
    layered = next_layers[:, None, None] + rng.integers(width, size=(size + 1, 2, 3))
    numbers = np.append(rng.permutation(size), size)
    successors = np.empty_like(layered)
    successors[numbers] = numbers[np.minimum(layered, size)]
    cost = rng.random((size + 1, 2))
    cost[size] = 0.0
    return sparse_mdp(successors, np.full(3, 1 / 3), cost, discount)


def evaluate(mdp: mixopt.MDP) -> None:
    mixopt.evaluate(mdp, np.zeros(mdp.shape[0]))


CRITERIA = (0.9, 0.9999, None)
RANDOM_GRAPHS = list(itertools.product((2, 3, 10), CRITERIA))
HORIZONS = list(itertools.product((5, 100, 10_000), (0.99, 1, None)))
JACKSON_RATES = [(4, 5, 6, 7), (4, 5, 6, 700), (700, 5, 6, 4), (5, 5, 5, 5), (5, 500, 5, 500)]
TANDEM_RATES = [
    (0.297, 0.3, 0.3),
    (0.29, 0.31, 0.295),
    (0.1, 0.4, 0.3),
    (0.4, 0.3, 0.1),
    (0.3, 0.2, 0.4),
]
# The job, the family and its members' parameters.
SCANS = (
    (evaluate, erlang_link, [(1000, 0.96), (1400, 0.96), (1000, 0.3), (1000, 2), (600, 0.96)]),
    (evaluate, jackson_cycle, JACKSON_RATES),
    (evaluate, tandem_queues, TANDEM_RATES),
    (evaluate, drifting_cube, list(itertools.product((0.1, 0.9, 1, 10), CRITERIA))),
    (evaluate, random_graph, RANDOM_GRAPHS),
    (evaluate, finite_horizon, HORIZONS),
    (mixopt.solve_unrestricted, random_graph, RANDOM_GRAPHS),
    (mixopt.solve_unrestricted, finite_horizon, HORIZONS),
)


def scan(job: Callable[..., Any], family: Callable[..., mixopt.MDP], members: list[Any]) -> None:
    seconds = []
    paces = []  # seconds for each transition
    for parameters in members:
        mdp = family(*parameters)
        seconds.append(min(timed(partial(job, mdp)).seconds for _ in range(2)))
        paces.append(seconds[-1] / mdp.dynamics.transitions.nnz)
        if "-v" in sys.argv:
            print(parameters, f"{mdp.shape[0]:,} states", format_seconds(seconds[-1]), flush=True)
    slowest = int(np.argmax(paces))
    print_row(
        f"`{job.__name__}`",
        family.__name__.replace("_", " "),
        str(len(members)),
        format_seconds(statistics.median(seconds)),
        f"{members[slowest]}, {format_seconds(seconds[slowest])}",
        f"{paces[slowest] / statistics.median(paces):.1f}",
    )


def main() -> None:
    columns = ("job", "family", "members", "median", "slowest for its size", "over the median")
    print_heading("Cliffs", *columns)
    for job, family, members in SCANS:
        scan(job, family, members)


if __name__ == "__main__":
    main()
