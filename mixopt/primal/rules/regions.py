"""`solve_regions`: one mixture, or one base policy, for each region of the states.

The regions partition the states. A *rule* gives each region its weights on the m base policies, and
is *pure* if each region uses only one of them.

The method is branch and bound, in region_search.py. Pickles name this module.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mixopt._arrays import Floats, Ints
from mixopt._clock import limited_to, seconds_left
from mixopt._threads import one_blas_thread
from mixopt.core.progress import Listener
from mixopt.errors import InputError
from mixopt.inputs.checks import check_positive
from mixopt.inputs.features import region_numbers
from mixopt.inputs.labels import call, first_labels, hashable
from mixopt.optimise.cost_function import CostFunction
from mixopt.optimise.descent import descend
from mixopt.optimise.families import RegionMixtures
from mixopt.optimise.incumbent import Incumbent, SearchBound
from mixopt.primal.mixtures.global_search import solve_primal
from mixopt.primal.mixtures.local import best_base_weights
from mixopt.primal.rules.region_search import MixedRegionSearch, PureRegionSearch
from mixopt.primal.switching_mdps import mixing_mdp_of, switching_mdp_of
from mixopt.problems.extrapolation import Portable, nonzero_weights
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need, require
from mixopt.problems.solution import Solution
from mixopt.problems.truncation import with_edge_note

# The share of the time in which a search for mixtures first looks among the pure rules. Heuristic.
_PURE_SHARE = 0.3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegionSolution(Solution[Floats]):
    """The best rule that `solve_regions` found. It has the fields of `Solution` too.

    Attributes:
        regions: The label of each region.
        weights: (regions, m). In `regions[r]` the rule follows base policy i with the probability
            `weights[r, i]`.
        pure: Whether the rule had to use a single base policy in each region.
        lower_bound: No rule on these regions, pure if this one had to be, costs less than this.
        gap: The difference between `cost` and `lower_bound`, relative to the cost.
        cells: The number of sets of rules that were bounded.

    Examples:
        >>> problem = mixopt.instances.stock()
        >>> rule = mixopt.solve_regions(problem, lambda stock: min(stock // 3, 1), pure=True)
        >>> rule.regions, rule.weights.sum(axis=1)
        ((0, 1), array([1., 1.]))
    """

    regions: tuple[Hashable, ...]
    weights: Floats
    pure: bool
    lower_bound: float
    gap: float
    cells: int
    _region_function: Portable[Callable[[Any], Any]] | None = None

    scope: ClassVar[str] = "rule on these regions"

    def _weights_outside_model(self, state: Any) -> Mapping[str, float]:
        if self._region_function is None:
            raise InputError("To answer there, give the regions as a function.")
        region = hashable(call(self._region_function.get(), "regions", state))
        if region not in self.regions:
            raise InputError(f"Its region {region!r} is not one of {first_labels(self.regions)}.")
        return nonzero_weights(self.base_costs, self.weights[self.regions.index(region)])


def solve_regions(
    problem: MixtureProblem,
    regions: Any,
    *,
    pure: bool = False,
    gap: float = 1e-6,
    time_limit: float = 60,
    progress: Listener = None,
) -> RegionSolution:
    """Find the best mixture for each region, with a proof if time allows. This is NP-hard.

    With one region it is `solve_primal`, and with a region for each state `solve_switching`.

    Args:
        problem: The model and base policies.
        regions: Each state's region: (X,) labels, a mapping by state or a function of the state.
        pure: Allow only one base policy in a region, which is far easier to prove.
        gap: The relative gap at which to stop, as in `solve_primal`.
        time_limit: Seconds. The best rule so far and a valid bound are then returned.
        progress: Called now and then with a `Progress` that gives the gap.

    Returns:
        The best rule found, its certified cost, and a lower bound on every such rule.

    Raises:
        InputError: The problem has no model, a state has no region, or an option is not valid.
        UnboundedError: Under total cost, some rule gains for ever.
        SolverError: A base policy cannot be evaluated.

    Warns:
        MixoptWarning: Much of the gain is earned at the edge of a feature's range.

    Examples:
        >>> problem = mixopt.instances.stock()
        >>> best = mixopt.solve_regions(problem, lambda stock: min(stock // 3, 2), pure=True)
        >>> best.status.value, best.regions, best.weights.shape
        ('optimal', (0, 1, 2), (3, 3))
    """
    require(problem, Need.MODEL, "solve_regions")
    gap = check_positive(gap, "gap")
    time_limit = check_positive(time_limit, "time_limit")
    with limited_to(time_limit):
        labels, state_regions = region_numbers(problem.mdp.layout, regions)
        function = Portable(regions) if callable(regions) else None
        if len(labels) == 1 and not pure:
            mixture = solve_primal(problem, gap=gap, time_limit=time_limit, progress=progress)
            fields = vars(mixture) | {"method": "regions", "weights": mixture.weights[None]}
            return RegionSolution(**fields, regions=labels, pure=False, _region_function=function)

        def policy_at(weights: Floats) -> Floats:
            return problem.bases.weighted(weights[state_regions])

        with one_blas_thread():
            problem.prepare(progress=progress)
            start = np.tile(best_base_weights(problem), (len(labels), 1))
            incumbent = Incumbent(problem, gap, start, policy_at)
            search = _search_pure_rules if pure else _search_mixed_rules
            incumbent.prove(search(problem, state_regions, incumbent), progress)
        solution, lower_bound = incumbent.conclude("regions")
        solution = with_edge_note(problem, solution)
    return RegionSolution.extending(
        solution,
        regions=labels,
        weights=incumbent.point,
        pure=bool(pure),
        lower_bound=lower_bound,
        gap=incumbent.gap,
        cells=incumbent.cells,
        _region_function=function,
    )


def _search_pure_rules(
    problem: MixtureProblem, state_regions: Ints, incumbent: Incumbent
) -> Iterator[SearchBound]:
    """Yield bounds on every pure rule, and offer good ones to the incumbent on the way.

    `state_regions` is (X,): the number of each state's region.
    """
    yield from PureRegionSearch(switching_mdp_of(problem), state_regions, incumbent).bounds()


def _search_mixed_rules(
    problem: MixtureProblem, state_regions: Ints, incumbent: Incumbent
) -> Iterator[SearchBound]:
    """Yield bounds on every rule, and offer good ones to the incumbent on the way.

    `state_regions` is (X,): the number of each state's region.
    """
    switching, decision_states = mixing_mdp_of(problem)
    regions = state_regions[decision_states]
    objective = CostFunction(RegionMixtures(problem, state_regions))

    def offer_local_minimum(start: Floats) -> None:
        incumbent.offer(descend(objective, start.ravel()).reshape(start.shape))

    # The best pure rule is a good start, though the bounds on those say nothing of mixed ones.
    with limited_to(_PURE_SHARE * seconds_left()):
        for pure_bound, _ in PureRegionSearch(switching, regions, incumbent).bounds():
            if incumbent.should_stop_at(pure_bound):
                break
    yield from MixedRegionSearch(switching, regions, incumbent, offer_local_minimum).bounds()
