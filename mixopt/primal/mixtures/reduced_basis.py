"""Approximate value functions of mixtures, from the span of those that were solved exactly.

The values h(w) of a mixture vary smoothly with its weights w, so a few of them nearly span all the
others. That is the idea of reduced-basis methods (Quarteroni, Manzoni and Negri, 2016). With an
orthonormal basis v₁, …, v_K of the span, the approximation is the h = Σ aₖvₖ that minimises

    ‖c_w + (γP_w − I)h − g·1‖₂    over the coefficients a and the number g.

Here c_w and P_w are the mixture's one-step costs and transition matrix, and γ is 1 under average
cost. The true values make that norm zero, if the cost is a mean per step and the same from every
state. This module only proposes witnesses. The caller judges one by its residuals.
"""

import numpy as np

from mixopt._arrays import Floats
from mixopt.certify.mixtures.residuals import ResidualOperator
from mixopt.certify.mixtures.switching_mdp import SwitchingMDP

# Heuristic choices. A full basis starts afresh, since the search has by then moved on.
_MOST_VECTORS = 64
_MOST_BYTES = 2**28
# A vector is in the span already if less than this share of its norm is outside.
_LEAST_NEW_SHARE = 1e-9


class ReducedBasis:
    """A basis of value functions over the states of a switching MDP, which starts empty.

    Args:
        switching: The MDP whose actions are the base policies.
        operator: Its Bellman residuals.
    """

    def __init__(self, switching: SwitchingMDP, operator: ResidualOperator) -> None:
        self._operator = operator
        self._centred_costs = _centred(switching.costs[:, operator.states])
        bytes_per_vector = 8 * (switching.state_count + self._centred_costs.size)
        capacity = min(max(_MOST_BYTES // bytes_per_vector, 1), _MOST_VECTORS)
        self._vectors = np.empty((capacity, switching.state_count))
        # images[k, i] is (γPᵢ − I)vₖ less its mean. Taking means off eliminates g.
        self._images = np.empty((capacity, *self._centred_costs.shape))
        self._size = 0

    def add(self, values: Floats) -> None:
        """Extend the span by one value function."""
        if self._size == len(self._vectors):
            self._size = 0
        vectors = self._vectors[: self._size]
        largest = np.abs(values).max()
        if not 0 < largest < np.inf:
            return
        scaled = _centred(values / largest)
        outside = scaled
        for _ in range(2):  # Gram–Schmidt keeps orthogonality only if it is repeated
            outside = outside - (vectors @ outside) @ vectors
        norm = np.linalg.norm(outside)
        if norm <= _LEAST_NEW_SHARE * np.linalg.norm(scaled):
            return
        vector = outside / norm
        self._vectors[self._size] = vector
        self._images[self._size] = _centred(self._operator.without_costs(vector).by_policy)
        self._size += 1

    def approximate(self, weights: Floats) -> Floats:
        """The values in the span that best solve the equations of the mixture with `weights`."""
        images = weights @ self._images[: self._size]
        costs = weights @ self._centred_costs
        gram_matrix = images @ images.T  # of the normal equations, and perhaps singular
        coefficients = np.linalg.lstsq(gram_matrix, -(images @ costs), rcond=None)[0]
        return coefficients @ self._vectors[: self._size]


def _centred(vectors: Floats) -> Floats:
    return vectors - vectors.mean(axis=-1, keepdims=True)
