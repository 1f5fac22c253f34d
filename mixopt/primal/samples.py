"""Value functions at sampled mixtures, from which the second-order bound is built.

The bound holds for any vectors h. Accurate ones only make it tight.
"""

from collections import OrderedDict
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.sparse import vstack

from mixopt._arrays import Floats, Sparse
from mixopt.chains.chain import future_weight
from mixopt.errors import SolverError
from mixopt.model.dynamics import Run
from mixopt.model.problem import MixtureProblem

_DENSE_STATES = 300
_CACHE_BYTES = 2**29


class Sample(NamedTuple):
    """With h the mixture's relative values, shifted so that αᵀh = 0."""

    estimate: float  # of J
    residuals: Floats  # (m, reachable states): cᵢ + γPᵢh − h for each base policy i


class Samples:
    """Solves on demand, and remembers: neighbouring cells share most of their samples."""

    def __init__(self, problem: MixtureProblem) -> None:
        self._problem, self._dynamics = problem, problem.mdp._dynamics
        dynamics, count = self._dynamics, len(problem.names)
        self._kept = np.flatnonzero(dynamics.reachable)
        self._initial, size = dynamics.initial[self._kept], len(self._kept)
        chains, costs = zip(*map(problem.base_chain, range(count)), strict=True)
        self.chains: list[Sparse] = [chain[self._kept][:, self._kept] for chain in chains]
        self.costs = np.array(costs)[:, self._kept]
        self._ahead = future_weight(dynamics.discount) * vstack(self.chains, format="csr")
        self._systems: Floats | None = None
        if size <= _DENSE_STATES:
            dense = self._ahead.toarray().reshape(count, size, size)
            # Adding 1·αᵀ makes one regular system of both criteria, whose solution is h + J.
            systems = np.eye(size) - dense + future_weight(dynamics.discount) * self._initial
            self._systems = systems.transpose(0, 2, 1).reshape(count, -1)
            if 4 * self._ahead.nnz > dense.size or size < 50:
                self._ahead = dense.reshape(-1, size)
        self._near: Run | None = None
        self._cache: OrderedDict[bytes, Sample] = OrderedDict()
        self._capacity = _CACHE_BYTES // (8 * self.costs.size + 400)
        self.best: tuple[float, Floats] | None = None

    def at(self, weights: Floats) -> Sample:
        key = weights.tobytes()
        sample = self._cache.get(key)
        if sample is None:
            sample = self._cache[key] = self._solve(weights)
            if len(self._cache) > self._capacity:
                self._cache.popitem(last=False)
            if sample.estimate < (self.best[0] if self.best else np.inf):
                self.best = (sample.estimate, weights.copy())
        return sample

    def _solve(self, weights: Floats) -> Sample:
        relative = None
        if self._systems is not None:
            system = (weights @ self._systems).reshape(len(self._kept), -1).T
            _, _, relative, singular = dgesv(system, weights @ self.costs, overwrite_a=True)
            estimate = float(self._initial @ relative)
            # Several recurrent classes make the system singular.
            if singular or not np.abs(relative).max() <= 1e8 * np.abs(self.costs).max():
                relative = None
        if relative is None:
            try:
                run = self._dynamics.run(self._problem._mixture_vector(weights), near=self._near)
                estimate, relative = run.cost, run.values.relative[self._kept]
                self._near = run
            except SolverError:
                estimate, relative = np.inf, np.zeros(len(self._kept))
        relative = relative - self._initial @ relative
        ahead = (self._ahead @ relative).reshape(self.costs.shape)
        return Sample(estimate, self.costs + ahead - relative)
