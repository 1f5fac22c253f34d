"""`diagnose`: the guarantees of Banijamali et al. (2019) as numbers, beside what is observed.

Base policy i has the cost bᵢ and the occupancy μᵢ over state-action pairs, or νᵢ over states. The
mixture π_w follows it with probability wᵢ, and has the state occupancy ν_w. For Σθ = 1, the
positive part of ξ = Σ θᵢμᵢ, normalised in each state, is the policy π_θ. These policies make up the
*dual space*. U(θ) is the total size of the negative entries of ξ, and bᵀθ is the *surrogate* for
the true cost J(π_θ). The cost of a step is c, and the discount γ. With

    λ = the largest number with λ/(1 + λ)·μⱼ ≤ μᵢ for all i and j,    ε = max ‖νᵢ − νⱼ‖₁,

the three guarantees are

    ‖νᵢ − ν_w‖₁ ≤ ε(1 + γ)/(1 − γ)            for every mixture π_w,
    min b − J(π_θ) ≥ λ·(max b − min b)         for the best θ with ξ ≥ 0,
    J(π_θ) − bᵀθ ≤ span(c)·U(θ)/(1 − γ)        for every θ.

The *regret* of θ is J(π_θ) less the least true cost of any θ in the ball.
docs/method/diagnostics.md has the guarantees' assumptions and proofs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from mixopt._arrays import Floats
from mixopt.analysis.dual_global import best_theta_if_quick, is_in_ball
from mixopt.analysis.results import DualGlobalSolution
from mixopt.chains.average import recurrent_classes
from mixopt.core.tolerances import ROUNDING
from mixopt.dual.exact.solve import solve_dual
from mixopt.dual.parameters import DEFAULT_RADIUS
from mixopt.inputs.checks import check_coefficients
from mixopt.problems.certified import Certified
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require
from mixopt.problems.results import Shown, as_json_data, wording

# Heuristic thresholds, which only choose the sentence of advice.
_SMALL_SHARED_MASS = 0.05
_WORTHWHILE_GAIN = 1e-6  # as a share of the objective's scale

_LARGEST_DISTANCE = 2  # between two distributions, in the 1-norm


@dataclass(frozen=True)
class Guarantee:
    """A bound from theory, beside the value that it bounds.

    Attributes:
        bound: The bound, or None where the theory does not apply.
        observed: The value on this problem.
        remark: Why there is no bound, or why it says nothing. Otherwise it is empty.
    """

    bound: float | None
    observed: float
    remark: str = ""

    def __str__(self) -> str:
        return wording().guarantee_text(self)


@dataclass(frozen=True, repr=False)
class Diagnostics(Shown):
    """How much the base policies overlap, and each of the paper's guarantees.

    Attributes:
        overlap: λ, the largest number with λ/(1 + λ)·μⱼ ≤ μᵢ for all base policies i and j.
        distance: ε = max ‖νᵢ − νⱼ‖₁, over the base policies' state occupancies.
        shared_mass: Σ minᵢ μᵢ over the pairs. Under total cost it is a share of the shortest
            expected episode.
        mixture_drift: maxᵢ ‖νᵢ − ν_w‖₁, which is at most ε(1 + γ)/(1 − γ).
        improvement: The best base cost less that of `solve_dual` with ξ ≥ 0, which is at least
            λ·(max b − min b).
        surrogate_error: J(π_θ) − bᵀθ, which is at most span(c)·U/(1 − γ).
        advice: A sentence on what to expect of the dual space.
        best: The π_θ of least true cost, from `solve_dual_global`; or None if it was not sought.
        regret: J(π_θ) less the cost of `best`; or None without that, or if θ is beyond the radius.
            The true regret exceeds it by at most `best.cost − best.lower_bound`.
    """

    overlap: float
    distance: float
    shared_mass: float
    mixture_drift: Guarantee
    improvement: Guarantee
    surrogate_error: Guarantee
    advice: str
    best: DualGlobalSolution | None = None
    regret: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON data."""
        return as_json_data(vars(self) | {"best": self.best and self.best.to_dict()})

    def facts(self) -> list[tuple[str, str]]:
        """The figures and the advice, as (label, text) pairs."""
        return wording().diagnostics_facts(self)

    def __repr__(self) -> str:
        return f"Diagnostics(overlap={self.overlap:.3g}, shared_mass={self.shared_mass:.3g})"

    def __str__(self) -> str:
        return wording().aligned(self.facts())

    def _rows(self) -> list[tuple[str, str]]:
        return self.facts()


def diagnose(
    problem: MixtureProblem,
    *,
    theta: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    radius: float = DEFAULT_RADIUS,
    time_limit: float | None = None,
) -> Diagnostics:
    """Measure the overlap of the base policies, and test the paper's inequalities.

    Args:
        problem: The model and base policies.
        theta: The θ at which to test the surrogate's error and measure the regret; by default
            the best with ξ ≥ 0.
        weights: The mixture whose drift to test; by default the even one.
        radius: The limit on ‖θ‖₂.
        time_limit: Seconds to seek the π_θ of least true cost, or 0 to leave that out. By default
            it is sought only where that is quick: up to 3 base policies and 400 states.

    Returns:
        The `Diagnostics`: three measures of overlap, three guarantees, the regret, and advice.

    Raises:
        InputError: If the problem has no model, a base policy may never end, or `theta` or
            `weights` is not valid.
        SolverError: If a cost cannot be certified.

    Examples:
        >>> round(mixopt.diagnose(mixopt.instances.single_queue()).shared_mass, 2)
        0.89
    """
    require(problem, Need.MODEL, "diagnose")
    overlap = _overlap(problem)
    shared_mass = _shared_mass(problem)
    state_occupancies = problem.mdp.dynamics.by_state(problem.space.measures).T
    distance = float(pdist(state_occupancies, "cityblock").max(initial=0.0))
    nonnegative_optimum = solve_dual(problem, radius=radius)

    if weights is None:
        weights = np.full(len(problem.names), 1 / len(problem.names))
    if theta is None:
        theta = nonnegative_optimum.theta
    weights = check_coefficients(weights, problem.names, "weights")
    theta = check_coefficients(theta, problem.names, "theta")

    actual = _evaluate(problem, problem.dual_policy(theta))
    best = best_theta_if_quick(problem, radius, time_limit, [theta])
    least_gain = _WORTHWHILE_GAIN * problem.space.stake
    dual_space_gains = nonnegative_optimum.cost + least_gain < problem.base_costs.min()
    return Diagnostics(
        overlap=overlap,
        distance=distance,
        shared_mass=shared_mass,
        mixture_drift=_mixture_drift(problem, weights, state_occupancies, distance),
        improvement=_improvement(problem, nonnegative_optimum.policy, overlap, radius),
        surrogate_error=_surrogate_error(problem, theta, actual),
        advice=_advice(overlap, shared_mass, dual_space_gains),
        best=best,
        regret=best.regret_of(actual.cost) if best and is_in_ball(theta, radius) else None,
    )


def _overlap(problem: MixtureProblem) -> float:
    """λ, from λ/(1 + λ) = the least μᵢ/μⱼ over the pairs whose occupancy is above the noise."""
    least = problem.space.measures.min(axis=1)
    greatest = problem.space.measures.max(axis=1)
    resolved = greatest > problem.space.resolution
    ratio = float((least[resolved] / greatest[resolved]).min(initial=1.0))
    return ratio / (1 - ratio) if ratio < 1 - ROUNDING else math.inf


def _shared_mass(problem: MixtureProblem) -> float:
    """Σ minᵢ μᵢ over the pairs; under total cost, divided by the shortest expected episode."""
    occupancies = problem.space.measures
    shared_mass = float(occupancies.min(axis=1).sum())
    if problem.mdp.dynamics.criterion.is_per_step:
        return shared_mass
    shortest_episode = occupancies.sum(axis=0).min()
    return shared_mass / (shortest_episode or 1.0)


def _evaluate(problem: MixtureProblem, policy_table: Floats) -> Certified:
    """The certified cost and occupancy of a policy given as (states, actions) probabilities."""
    layout = problem.mdp.layout
    over_pairs = layout.timing.step_policy(policy_table.ravel()[layout.pairs])
    return Certified.at(problem.mdp.dynamics, over_pairs)


def _mixture_drift(
    problem: MixtureProblem, weights: Floats, state_occupancies: Floats, distance: float
) -> Guarantee:
    """maxᵢ ‖νᵢ − ν_w‖₁, where the rows of `state_occupancies` are the νᵢ and `distance` is ε."""
    mixture = _evaluate(problem, problem.mixture_policy(weights))
    if mixture.certificate.trap is not None:
        return Guarantee(None, math.inf, "the mixture may never end")
    occupancy_unit = problem.mdp.layout.timing.occupancy_unit
    mixture_occupancy = occupancy_unit * problem.mdp.dynamics.by_state(mixture.occupancy)
    observed = float(np.abs(state_occupancies - mixture_occupancy).sum(axis=1).max())

    criterion = problem.mdp.dynamics.criterion
    if math.isinf(criterion.horizon):
        return Guarantee(None, observed, "the lemma needs a discount")
    if weights.min() < 0:
        return Guarantee(None, observed, "the lemma needs non-negative weights")
    bound = distance * (1 + criterion.future_weight) / criterion.restart_probability
    remark = "vacuous: the distance never exceeds 2" if bound >= _LARGEST_DISTANCE else ""
    return Guarantee(bound, observed, remark)


def _improvement(
    problem: MixtureProblem, policy_table: Floats, overlap: float, radius: float
) -> Guarantee:
    """The gain on the best base policy of the best π_θ with ξ ≥ 0, which is `policy_table`."""
    dynamics = problem.mdp.dynamics
    optimum = _evaluate(problem, policy_table)
    observed = float(problem.base_costs.min() - optimum.cost)
    if radius < 1:
        return Guarantee(None, observed, "a radius under 1 excludes the base policies")
    if dynamics.criterion.is_long_run:
        class_numbers = recurrent_classes(dynamics.transition_matrix(optimum.policy))
        if class_numbers.max() > 0:
            return Guarantee(None, observed, "it needs a discount or one recurrent class")
    for pairs_taken_for_ever in (optimum.usage.endless, *problem.bases.evaluated().endless):
        if pairs_taken_for_ever is None:
            continue
        if not dynamics.terminal[dynamics.states[pairs_taken_for_ever]].all():
            return Guarantee(None, observed, "it needs policies that reach a terminal state")

    # The proof takes θ = (1 + t, 0, …, −t) with t ≤ λ, and needs (1 + t)² + t² ≤ radius².
    longest_step = (math.sqrt(2 * radius * radius - 1) - 1) / 2
    step = min(overlap, longest_step)
    bound = float(step * np.ptp(problem.base_costs)) if step < math.inf else 0.0
    return Guarantee(bound, observed, "" if bound else "vacuous")


def _surrogate_error(problem: MixtureProblem, theta: Floats, actual: Certified) -> Guarantee:
    """J(π_θ) − bᵀθ, where `actual` is π_θ. It counts as zero within the errors of the costs."""
    dynamics = problem.mdp.dynamics
    predicted = problem.space.objective(theta, math.inf)
    observed = actual.cost - predicted
    if abs(observed) <= actual.certificate.error + 2 * np.abs(theta) @ problem.base_errors:
        observed = 0.0
    if math.isinf(dynamics.criterion.horizon):
        return Guarantee(None, observed, "it needs a discount")

    payable_costs = dynamics.cost[problem.bases.fallback > 0]  # by π_θ or by a base policy
    cost_span = float(np.ptp(payable_costs))
    bound = cost_span * problem.space.violation(theta) / dynamics.criterion.restart_probability
    is_vacuous = bound > 0 and predicted + bound >= payable_costs.max()
    return Guarantee(bound, observed, "vacuous: no policy costs that much" if is_vacuous else "")


def _advice(overlap: float, shared_mass: float, dual_space_gains: bool) -> str:
    if overlap == math.inf:
        return "The base policies have the same occupancy, so the dual space holds nothing new."
    if dual_space_gains:
        return "The dual space gains even with no negative occupancy, as observed above."
    if shared_mass < _SMALL_SHARED_MASS:
        return "The overlap is too small for the dual space to help much; choose a policy by state."
    return (
        "With no negative occupancy the dual space gains nothing. A finite penalty may or may not."
    )
