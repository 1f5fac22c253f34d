"""`solve_dual_global`'s bound against the costs of 10⁴ sampled θ.

The samples are screened in floats, by code that shares only M and the fallback with mixopt. The
cheapest are then costed by the oracle.
"""

import numpy as np

import mixopt

SAMPLES = 10_000
CONFIRMED = 8


def sampled_thetas(rng, best, radius, count=SAMPLES):
    """θ in the ball: at all distances, with entries that are zero or tiny, and around `best`."""
    shape = (2 * count, len(best))
    thetas = rng.normal(size=shape) * 10.0 ** rng.uniform(-1, 1, (shape[0], 1))
    thetas *= np.where(rng.random(shape) < 0.2, 10.0 ** -rng.uniform(0, 9, shape), 1.0)
    thetas *= rng.random(shape) < 0.85
    nearby = best + rng.normal(size=shape) * 10.0 ** -rng.uniform(0, 8, (shape[0], 1))
    thetas[::4] = nearby[::4]
    largest = np.abs(thetas).argmax(axis=1)
    thetas[np.arange(shape[0]), largest] += 1 - thetas.sum(axis=1)
    reach = np.sqrt(max(radius**2 - 1 / len(best), 0)) * (1 - 1e-12)
    shifts = thetas - 1 / len(best)
    lengths = np.linalg.norm(shifts, axis=1, keepdims=True)
    pulled_in = 1 / len(best) + shifts * reach / np.maximum(lengths, 1e-300)
    return np.where(lengths > reach, pulled_in, thetas)[:count]


def rough_costs(problem, thetas):
    """J(π_θ) for each row, with a discount just under 1 standing in for the other criteria."""
    mdp = problem.mdp
    measures = problem.bases.evaluated().measures.reshape(*mdp.shape, -1)
    thetas = np.where(np.abs(thetas) > 1e-7, thetas, 0.0)
    combined = np.einsum("xam,nm->nxa", measures, thetas)
    combined *= combined > 1e-7 * np.einsum("xam,nm->nxa", measures, np.abs(thetas))
    has_mass = combined.any(axis=2, keepdims=True)
    policies = np.where(has_mass, combined, problem.bases.fallback.reshape(mdp.shape))
    policies /= policies.sum(axis=2, keepdims=True)

    gamma = min(1 if mdp.discount is None else mdp.discount, 1 - 1e-10)
    transitions = mdp.transitions.toarray().reshape(*mdp.shape, -1)
    systems = np.eye(mdp.shape[0]) - gamma * np.einsum("nxa,xay->nyx", policies, transitions)
    visits = np.linalg.solve(systems, mdp.initial[None, :, None])[:, :, 0]
    if mdp.discount != 1:
        visits /= visits.sum(axis=1, keepdims=True)
    return np.einsum("nx,nxa,xa->n", visits, policies, mdp.cost)


def cheapest_samples(rng, problem, solution):
    """The policies of the sampled θ that look cheapest."""
    thetas = sampled_thetas(rng, solution.theta, solution.radius)
    thetas = thetas[~thetas[:, ~np.isfinite(problem.base_costs)].any(axis=1)]
    cheapest = np.argsort(rough_costs(problem, thetas))[:CONFIRMED]
    return [problem.dual_policy(theta) for theta in thetas[cheapest]]


def solve_and_probe(rng, tally, problem, oracle):
    """A solution and the least true cost among the samples, or None if it was refused."""
    radius = (0.8, 3, 100)[rng.integers(3)]
    solution = tally.attempt(mixopt.solve_dual_global, problem, radius=radius, time_limit=1)
    if not solution:
        return None
    return solution, min(map(oracle.cost, cheapest_samples(rng, problem, solution)))
