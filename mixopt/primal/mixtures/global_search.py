"""`solve_primal`: the best mixture, with a proof by branch and bound (Land and Doig, 1960).

A mixture follows base policy i with the probability wᵢ in every state. Up to three searches take
turns, and share one incumbent, the best mixture so far. Each covers all the mixtures by itself with
*cells*, which are simplices of weights, so the best of their bounds holds.

- `SecondOrderSearch` bounds simplices of weights from value functions. It always runs.
- `ElevationSearch` bounds them by degree elevation of Bernstein polynomials. It joins in if there
  are many base policies, and the first search has not soon finished.
- `RatioSearch` joins them where the cost jumps, as a zero weight changes the recurrent classes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import zip_longest

from mixopt._arrays import Floats
from mixopt._clock import limited_to, seconds_left
from mixopt._threads import one_blas_thread
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.core.progress import Listener
from mixopt.dp.optimum import solve_mdp
from mixopt.inputs.checks import check_positive
from mixopt.optimise.cost_function import CostFunction
from mixopt.optimise.descent import descend
from mixopt.optimise.families import Mixtures
from mixopt.optimise.incumbent import Incumbent, SearchBound
from mixopt.primal.mixtures.local import best_base_weights, first_starts
from mixopt.primal.mixtures.ratio_search import RatioSearch
from mixopt.primal.mixtures.simplex_search import (
    MOST_VERTICES,
    ElevationSearch,
    SecondOrderSearch,
)
from mixopt.primal.solution import PrimalSolution
from mixopt.primal.switching_mdps import mixing_mdp_of
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require

# Heuristic choices of how to share the time. No bound depends on them.
_MOST_POLICIES_TO_BRANCH = 200
_FEWEST_POLICIES_TO_ELEVATE = 6
_CELLS_BEFORE_ELEVATION = 300
_ELEVATION_WORK_RATIO = 3  # its work for each unit of the second-order search's
_SECONDS_PER_CELL = 2e-3  # about what a cell takes where there are several recurrent classes


def solve_primal(
    problem: MixtureProblem,
    *,
    gap: float = 1e-6,
    time_limit: float = 60,
    progress: Listener = None,
) -> PrimalSolution:
    """Minimise the cost J(π_w) over the simplex of weights, with a proof. This is NP-hard.

    With over 200 base policies it only searches locally, and bounds by the unrestricted optimum.

    Args:
        problem: The model and base policies.
        gap: Stop when cost − lower bound is at most this share of |cost|. An offset in the costs
            does not loosen it: the cost counts as no more than its height above the cheapest step.
        time_limit: Seconds. The best mixture so far and a valid bound are then returned, with
            the status "time_limit".
        progress: Called now and then with a `Progress` that gives the gap.

    Returns:
        The best mixture found, its certified cost, and a lower bound on every mixture.

    Raises:
        InputError: The problem has no model, or `gap` or `time_limit` is not positive.
        UnboundedError: Under total cost, some mixture gains for ever.
        SolverError: A base policy cannot be evaluated.

    Examples:
        >>> mdp = mixopt.read_mdp("examples/data/machine.csv", discount=0.9)
        >>> policies = mixopt.read_policies("examples/data/policies.csv", mdp)
        >>> best = mixopt.solve_primal(mixopt.MixtureProblem(mdp, policies))
        >>> best.status.value, best.weights.round(2), round(best.cost, 4)
        ('optimal', array([0.81, 0.19]), 1.6583)
    """
    require(problem, Need.MODEL, "solve_primal")
    gap = check_positive(gap, "gap")
    time_limit = check_positive(time_limit, "time_limit")
    with limited_to(time_limit):
        with one_blas_thread():
            problem.prepare(progress=progress)
            incumbent = Incumbent(problem, gap, best_base_weights(problem), problem.bases.mixture)
            incumbent.prove(_search_mixtures(problem, incumbent), progress)
        solution, lower_bound = incumbent.conclude("primal")
    return PrimalSolution.extending(
        solution,
        weights=incumbent.point,
        lower_bound=lower_bound,
        gap=incumbent.gap,
        cells=incumbent.cells,
    )


def _search_mixtures(problem: MixtureProblem, incumbent: Incumbent) -> Iterator[SearchBound]:
    """Yield bounds on every mixture, and offer good mixtures to the incumbent on the way."""
    policy_count = len(problem.names)
    if policy_count > MOST_VERTICES:  # there is no second-order model to suggest mixtures
        for start in first_starts(problem):
            _offer_local_minimum(problem, incumbent, start)
    if policy_count > _MOST_POLICIES_TO_BRANCH:
        yield SearchBound(solve_mdp(problem.mdp.dynamics).lower_bound, 0)
        return

    switching, _ = mixing_mdp_of(problem)
    yield SearchBound(switching.to_model(switching.floor), 0)
    by_values = _ValueSearches(problem, switching, incumbent)
    by_ratios = RatioSearch(switching, incumbent)

    # The ratio search is surer but slow to set up, so the others first run for that long alone.
    value_bounds = by_values.bounds()
    for bound in value_bounds:
        yield SearchBound(bound, by_values.cells)
        seconds_spent = by_values.second_order.cells * _SECONDS_PER_CELL
        if by_ratios.setup_seconds < min(seconds_spent, seconds_left()):
            break
    if by_ratios.setup_seconds < seconds_left():
        for bounds in zip_longest(by_ratios.bounds(), value_bounds, fillvalue=-math.inf):
            yield SearchBound(max(bounds), by_values.cells + by_ratios.cells)


class _ValueSearches:
    """The second-order search, and the search by degree elevation once that has joined it."""

    def __init__(
        self, problem: MixtureProblem, switching: SwitchingMDP, incumbent: Incumbent
    ) -> None:
        self._problem = problem
        self._switching = switching
        self._incumbent = incumbent
        self.second_order = SecondOrderSearch(switching, incumbent)
        self._elevation: ElevationSearch | None = None

    @property
    def cells(self) -> int:
        """The cells that both have bounded."""
        elevated_cells = 0 if self._elevation is None else self._elevation.cells
        return self.second_order.cells + elevated_cells

    def bounds(self) -> Iterator[float]:
        """Yield a bound on every mixture after each cell, until the second-order search ends."""
        policy_count = self._switching.policy_count
        may_elevate = _FEWEST_POLICIES_TO_ELEVATE <= policy_count <= MOST_VERTICES
        elevated_bounds: Iterator[float] = iter(())
        for bound in self.second_order.bounds():
            yield bound
            if may_elevate and self.second_order.cells > _CELLS_BEFORE_ELEVATION:
                may_elevate = False
                elevated_bounds = self._start_elevation()
            while self._is_elevation_due():
                elevated_bound = next(elevated_bounds, None)
                if elevated_bound is None:
                    break
                yield elevated_bound

    def _start_elevation(self) -> Iterator[float]:
        """Start the search by degree elevation. Return its bounds, or none if it does not apply."""
        elevation = ElevationSearch(self._switching, self._incumbent)
        if not elevation.applies():
            return iter(())
        # Its effort on a cell depends on the target, which should be nearly final.
        _offer_local_minimum(self._problem, self._incumbent, self._incumbent.point)
        self._elevation = elevation
        return elevation.bounds()

    def _is_elevation_due(self) -> bool:
        """Whether the search by degree elevation has had less than its share of the work."""
        if self._elevation is None:
            return False
        return self._elevation.work < _ELEVATION_WORK_RATIO * self.second_order.work


def _offer_local_minimum(problem: MixtureProblem, incumbent: Incumbent, start: Floats) -> None:
    """Descend from the (m,) weights `start`, and offer the result to the incumbent."""
    incumbent.offer(descend(CostFunction(Mixtures(problem)), start))
