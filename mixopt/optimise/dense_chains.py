"""The dense transition matrices of many policies on one small MDP."""

from scipy.sparse import coo_array

from mixopt._arrays import Sparse
from mixopt.core.dynamics import Dynamics


def policy_to_matrix(dynamics: Dynamics, factor: float) -> Sparse:
    """Sparse (states², pairs): the linear map from a policy to its flattened matrix factor·Pᵀ."""
    state_count = len(dynamics.initial)
    moves = dynamics.transitions.tocoo()
    entries = moves.col * state_count + dynamics.states[moves.row]
    shape = (state_count**2, len(dynamics.cost))
    return coo_array((factor * moves.data, (entries, moves.row)), shape=shape).tocsc()
