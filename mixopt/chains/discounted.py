"""A Markov chain under discounted cost.

The discount γ is an exit probability of 1 − γ in every state, so the M-matrix is I − γP. The
occupancy is the distribution of the state from which the chain exits:

    μᵀ = (1 − γ) αᵀ(I − γP)⁻¹.

The cost is J = μᵀc, and the relative values solve (I − γP) h = c − J.
"""

import numpy as np

from mixopt._arrays import Bools, Floats, Sparse
from mixopt._threads import cached_property
from mixopt.chains.chain import Chain, OccupancyError, ValueFunction
from mixopt.linalg.breadth_first import reached_from
from mixopt.linalg.m_matrix import Effort, MMatrixSystem
from mixopt.linalg.solver_interface import off_diagonal


class DiscountedChain(Chain):
    """A chain with its discounted occupancy.

    Args:
        transitions: The matrix P.
        initial: The distribution α.
        discount: The factor γ < 1.
        effort: How hard to work on the linear system.
        guess: The occupancy of a similar chain, as a warm start.

    Raises:
        SolverError: No solver can solve the system.
    """

    def __init__(
        self,
        transitions: Sparse,
        initial: Floats,
        discount: float,
        effort: Effort,
        guess: Floats | None = None,
    ) -> None:
        self._transitions = transitions
        self._initial = initial
        self._exit_probability = 1 - discount
        flows = off_diagonal(transitions, discount)
        self._system = MMatrixSystem(flows, np.full(len(initial), self._exit_probability), effort)

        guessed_visits = None
        if guess is not None:
            # The guess must leave no traces on states that this chain never reaches.
            guessed_visits = np.where(self.support, guess, 0.0) / self._exit_probability
        exits = self._system.exits(initial, guessed_visits)
        total = exits.amounts.sum()
        self.occupancy = exits.amounts / total
        self.resolution = exits.resolution
        self.occupancy_error = OccupancyError.after_normalising(
            exits.relative_error, exits.absolute_errors.sum() / total
        )
        self.systems = [self._system]
        self.methods = [exits.method]

    @cached_property
    def support(self) -> Bools:
        return reached_from(self._transitions, self._initial > 0)

    def values(
        self, cost: Floats, guess: ValueFunction | None = None, *, rough: bool = False
    ) -> ValueFunction:
        # J is taken about the most frequent cost, so that an offset in the costs loses no digits.
        offset = cost[self.occupancy.argmax()]
        gain = np.full(len(cost), offset + self.occupancy @ (cost - offset))
        # Taking J out first keeps the values small when the discount is close to 1.
        start = None if guess is None else guess.relative
        return ValueFunction(gain, self._system.totals(cost - gain, start, rough=rough))

    def textbook_values(self, values: ValueFunction) -> Floats:
        return values.relative + values.gain / self._exit_probability
