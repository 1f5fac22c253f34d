"""Check the paper's stochastic method, and then a solver of your own, against the exact answer."""

import numpy as np

import mixopt


def random_search(
    problem: mixopt.MixtureProblem, *, penalty: float, radius: float, steps: int, seed: int
) -> np.ndarray:
    """The best of `steps` random mixtures. It never leaves the simplex, so it cannot converge."""
    thetas = np.random.default_rng(seed).dirichlet(np.ones(len(problem.names)), steps)
    violations = np.maximum(-problem.occupancies @ thetas.T, 0).sum(axis=0)
    return thetas[(thetas @ problem.base_costs + penalty * violations).argmin()]


problem = mixopt.instances.single_queue()
surrogate = {"penalty": 100, "radius": 15}
print(mixopt.cross_check(problem, steps=10**6, schedule="paper", **surrogate), end="\n\n")
print(mixopt.cross_check(problem, steps=10**4, solver=random_search, **surrogate).message)
