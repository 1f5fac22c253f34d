"""Best-first branch and bound over simplices of weights, with bounds from value functions.

The weights mix the m base policies, which are the actions of the *switching MDP*. Bounds found
there must be converted to the *model*, the original MDP. The *incumbent* is the best mixture so
far, and its *target* is the lower bound that would prove it optimal.

A cell is a (k, m) array whose rows are the weights of its vertices. There are three bounds.

- The first-order bound is the optimum of the MDP that may follow a different vertex in each state.
  Its error falls with the cell's diameter. It is the strongest on large cells, and the only useful
  one where the start decides between recurrent classes.
- The second-order bound (certify/mixtures/second_order.py) has an error that falls with the cube
  of the diameter.
- The bound by degree elevation (certify/mixtures/degree_elevation.py) is far slower, but needs few
  cells where the chains mix quickly.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from mixopt._arrays import Floats
from mixopt._clock import out_of_time
from mixopt.certify.mixtures.degree_elevation import elevated_bound, elevation_applies
from mixopt.certify.mixtures.second_order import SecondOrderBound, second_order_bound
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.dp.optimum import solve_mdp
from mixopt.optimise.branch_and_bound import BranchAndBound, Examined
from mixopt.optimise.incumbent import Incumbent
from mixopt.primal.mixtures.geometry import Geometry
from mixopt.primal.mixtures.samples import Samples

# The minimum of the second-order form visits up to 2ᵏ faces of a cell with k vertices.
MOST_VERTICES = 16

# Heuristic estimates of the time taken, in multiplications. They only share it among searches.
_CELL_WORK = 2e5  # the overhead of a second-order cell
_RESIDUAL_WORK = 10  # for each residual and each pair of vertices
_ELEVATED_CELL_WORK = 2e6  # the overhead of an elevated cell

# The first-order bound is slow. Each time that it is the weaker, it is left out for this many times
# more cells, up to a limit. Heuristic choices.
_PAUSE_GROWTH = 4
_LONGEST_PAUSE = 512


class _SimplexSearch(ABC):
    """A search over simplices, to which a subclass gives its bound.

    Attributes:
        cells: The number of cells that have been bounded.
        work: An estimate of the time taken so far, in multiplications.
    """

    def __init__(self, switching: SwitchingMDP, incumbent: Incumbent) -> None:
        self._switching = switching
        self._incumbent = incumbent
        self._samples = Samples(switching, lambda: switching.from_model(incumbent.target))
        self._geometry = Geometry(switching.chains, switching.costs)
        self.cells = 0
        self.work = 0.0
        self._cells_at_last_success = 0  # when a sample last became the incumbent
        self._next_guess_due = 0  # the count of cells at which promising weights are next tried

    def bounds(self) -> Iterator[float]:
        """Yield a rising bound on every mixture, until no cell is left that can be split."""
        search = BranchAndBound(
            self._geometry.root_cells(),
            self._examine,
            lambda: self._incumbent.target,
            self._switching.to_model(self._switching.floor),
            ties_to_earliest=True,
        )
        return search.bounds()

    @abstractmethod
    def _examine(self, cell: Floats, inherited_bound: float) -> Examined[Floats]:
        """Bound the cell in the model, count it and its work, and say how to split it."""

    def _offer_best_sample(self, promising_weights: Floats, bound: float) -> None:
        """Offer the incumbent the best mixture that was evaluated since the last call.

        `promising_weights` are evaluated first, unless their cell's `bound` closes it or time is
        up. On a large model that is done ever more rarely while the incumbent stays.
        """
        is_due = self._samples.are_cheap or self.cells >= self._next_guess_due
        if is_due and not self._incumbent.should_stop_at(bound):
            self._samples.at(promising_weights)
            self._next_guess_due = self.cells + (self.cells - self._cells_at_last_success) // 4
        best = self._samples.pop_best()
        if best is not None:
            estimate, weights = best
            if self._incumbent.offer(weights, self._switching.level + estimate):
                self._cells_at_last_success = self.cells
                self._next_guess_due = self.cells


class SecondOrderSearch(_SimplexSearch):
    """Uses the second-order bound, and the first-order bound while that is the stronger."""

    def __init__(self, switching: SwitchingMDP, incumbent: Incumbent) -> None:
        super().__init__(switching, incumbent)
        self._last_evaluation: PolicyEvaluation | None = None
        self._first_order_due = 0  # the count of cells at which it is next tried
        self._first_order_pause = 1

    def _examine(self, cell: Floats, inherited_bound: float) -> Examined[Floats]:
        switching = self._switching
        self.cells += 1
        self.work += _CELL_WORK + _RESIDUAL_WORK * len(cell) ** 2 * switching.costs.size
        bound = inherited_bound
        second_order = -math.inf
        if len(cell) <= MOST_VERTICES:
            second_order, minimiser = sampled_second_order_bound(switching, self._samples, cell)
            bound = max(bound, switching.to_model(second_order))
            self._offer_best_sample(minimiser, bound)
        if self.cells >= self._first_order_due and not self._incumbent.should_stop_at(bound):
            first_order = self._first_order_bound(cell)
            to_beat = second_order
            if self._samples.are_approximated:  # further cells then cost far less than this bound
                to_beat = max(second_order, switching.floor)
            self._schedule_first_order(was_stronger=first_order > to_beat)
            bound = max(bound, switching.to_model(first_order))
        return Examined(bound, partial(self._geometry.bisect, cell))

    def _first_order_bound(self, cell: Floats) -> float:
        """A bound on the cell in the switching MDP, from the MDP whose actions are its vertices.

        That MDP is solved only until it is clear on which side of the target its optimum lies.
        """
        target = self._switching.from_model(self._incumbent.target)
        relaxation = self._switching.relaxation(cell)
        optimum = solve_mdp(relaxation, enough=target, hopeless=target, near=self._last_evaluation)
        self._last_evaluation = optimum.run
        return optimum.lower_bound

    def _schedule_first_order(self, *, was_stronger: bool) -> None:
        """Set when the first-order bound is next tried: at once if it beat the second-order one."""
        if was_stronger:
            self._first_order_pause = 1
        else:
            self._first_order_pause = min(_PAUSE_GROWTH * self._first_order_pause, _LONGEST_PAUSE)
        self._first_order_due = self.cells + self._first_order_pause


class ElevationSearch(_SimplexSearch):
    """Uses the bound by degree elevation, and splits a cell where its lowest coefficient lies."""

    def applies(self) -> bool:
        """Whether the bound serves this model."""
        zeros = np.zeros(self._switching.state_count)
        return elevation_applies(self._switching, self._samples.operator.with_costs(zeros))

    def _examine(self, cell: Floats, inherited_bound: float) -> Examined[Floats]:
        switching = self._switching
        self.cells += 1
        target = switching.from_model(self._incumbent.target)
        residuals = [self._samples.at(vertex).residuals for vertex in cell]
        elevated = elevated_bound(switching, cell, residuals, target)
        self.work += _ELEVATED_CELL_WORK + elevated.work
        bound = max(inherited_bound, switching.to_model(elevated.bound))
        self._offer_best_sample(elevated.lowest @ cell, bound)
        branching_vertices = np.flatnonzero(elevated.lowest)
        return Examined(bound, partial(self._geometry.bisect, cell, branching_vertices))


def sampled_second_order_bound(
    switching: SwitchingMDP, samples: Samples, cell: Floats
) -> SecondOrderBound:
    """The second-order bound, from the true values at the cell's vertices and edge midpoints."""
    midpoints = (cell[:, None] + cell[None]) / 2
    residuals = []
    step_residuals = []
    for i in range(len(cell)):
        if out_of_time():
            return SecondOrderBound(-math.inf, cell[0])
        for midpoint in midpoints[i, : i + 1]:
            sample = samples.at(midpoint)
            residuals.append(sample.residuals)
            if sample.step_residuals is not None:
                step_residuals.append(sample.step_residuals)
    return second_order_bound(switching.criterion, cell, residuals, step_residuals)
