"""An MDP with its base policies."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from mixopt._arrays import Floats, Sparse, frozen
from mixopt.chains.system import Accuracy
from mixopt.errors import InputError
from mixopt.model.checks import check_coefficients
from mixopt.model.evaluation import policy_vector
from mixopt.model.mdp import MDP, require_mdp
from mixopt.model.progress import Listener, tell
from mixopt.model.solution import Budget, Solution, Spending, Status
from mixopt.model.space import DualSpace, name_policies, normalise_positive_part

DENSE_ENTRIES = 2**26


class MixtureProblem(DualSpace[Floats]):
    """An MDP and the m policies from which to make a better one.

    Args:
        mdp: The model.
        policies: A sequence, or a mapping from names. Each is (X, A) probabilities or (X,)
            positions of actions.
    """

    def __init__(self, mdp: MDP, policies: Mapping[Any, ArrayLike] | Sequence[ArrayLike]) -> None:
        require_mdp(mdp)
        named = name_policies(policies)
        self._mdp = mdp
        self.names, self.in_rewards = tuple(named), mdp.in_rewards
        rows = [
            csr_array(policy_vector(mdp, policy, f"Base policy {name!r}")[None])
            for name, policy in named.items()
        ]
        self._policies: Sparse = vstack(rows, format="csr")  # (m, available pairs)
        self._solved: tuple[Floats, float] | None = None

    @property
    def mdp(self) -> MDP:
        return self._mdp

    @cached_property
    def base_costs(self) -> Floats:
        """b, shape (m,)."""
        return frozen(self._mdp._dynamics.cost @ self._measures)

    @cached_property
    def occupancies(self) -> Floats:
        """M, shape (X·A, m) with row x·A + a.

        It is a sparse array if it has over 2²⁶ entries and most pairs are unavailable.
        """
        kept, pairs = self._measures, self._mdp._pairs
        shape = (self._mdp.available.size, len(self.names))
        if len(pairs) == shape[0]:
            return kept
        if shape[0] * shape[1] > DENSE_ENTRIES and 2 * len(pairs) < shape[0]:
            rows, columns = np.nonzero(kept)
            return csr_array((kept[rows, columns], (pairs[rows], columns)), shape=shape)
        full = np.zeros(shape)
        full[pairs] = kept
        return frozen(full)

    def base_policy(self, which: int | str) -> Floats:
        """One base policy, by position or by name, as (X, A) probabilities."""
        return self._mdp._table(self._base_vector(self._position(which)))

    def base_chain(self, which: int | str) -> tuple[Sparse, Floats]:
        """The sparse (X, X) transition matrix and the (X,) costs under one base policy."""
        return self._mdp._dynamics.chain(self._base_vector(self._position(which)))

    def dual_policy(self, theta: ArrayLike) -> Floats:
        """π_θ as (X, A). It is uniform over the available actions where no ξ is positive."""
        vector = check_coefficients(theta, len(self.names), "theta")
        return self._mdp._table(self._dual_vector(self._measures @ vector)[0])

    def mixture_policy(self, weights: ArrayLike) -> Floats:
        """π_w as (X, A). Negative weights are allowed as long as the result is a policy."""
        vector = check_coefficients(weights, len(self.names), "weights")
        mixed = vector @ self._policies
        if mixed.min() < -1e-9:
            place = self._mdp._place(self._mdp._pairs[mixed.argmin()])
            raise InputError(
                f"The weights {vector} give {place} the probability {mixed.min():.6g}, "
                "so they do not make a policy."
            )
        return self._mdp._table(self._mixture_vector(vector))

    def prepare(self, *, progress: Listener = None) -> None:
        """Evaluate the base policies now, and not when a solver first needs them."""
        self._evaluate_bases(progress)

    @property
    def summary(self) -> str:
        return f"{self._mdp._summary}, {self._policy_count}"

    def _evaluate_bases(self, progress: Listener = None) -> tuple[Floats, float]:
        if self._solved is None:
            count = len(self.names)
            measures, resolution = np.empty((self._policies.shape[1], count)), 0.0
            for position in range(count):
                tell(progress, "Evaluating the base policies", position, count)
                run = self._mdp._dynamics.run(self._base_vector(position), accuracy=Accuracy.TAILS)
                measures[:, position] = run.occupancy
                resolution = max(resolution, run.chain.resolution)
            self._solved = frozen(measures), resolution
        return self._solved

    @property
    def _measures(self) -> Floats:
        return self._evaluate_bases()[0]

    @cached_property
    def _resolution(self) -> float:
        return self._evaluate_bases()[1]

    @property
    def _cost_scale(self) -> float:
        return self._mdp._dynamics.cost_span or 1.0

    def _position(self, which: int | str) -> int:
        if which not in self.names and which not in range(len(self.names)):
            raise InputError(f"There is no base policy {which!r}; the names are {self.names}.")
        return self.names.index(which) if isinstance(which, str) else which

    def _base_vector(self, position: int) -> Floats:
        return self._policies[[position]].toarray()[0]

    def _mixture_vector(self, weights: Floats) -> Floats:
        return normalise_positive_part(weights @ self._policies, self._mdp._dynamics.offsets)[0]

    def _dual_vector(self, measure: Floats) -> tuple[Floats, Floats]:
        """π_θ over the available pairs, and the positive mass of each pair's state."""
        dynamics = self._mdp._dynamics
        policy, mass = normalise_positive_part(measure, dynamics.offsets)
        empty = np.flatnonzero(mass == 0)
        policy[empty] = 1 / np.diff(dynamics.offsets)[dynamics.states[empty]]
        return policy, mass

    def _budget_cost(self, budget: Budget) -> Floats:
        return self._mdp._pair_costs(budget.cost, f"{budget.name} cost")

    def _budget_row(self, budget: Budget) -> Floats:
        return self._budget_cost(budget) @ self._measures

    def _assess(
        self, theta: Floats, status: Status, method: str, budgets: Sequence[Budget] = ()
    ) -> Solution[Floats]:
        return self._solution(self._dual_vector(self._measures @ theta)[0], status, method, budgets)

    def _solution(
        self, policy: Floats, status: Status, method: str, budgets: Sequence[Budget] = ()
    ) -> Solution[Floats]:
        run = self._mdp._dynamics.run(policy)
        return Solution(
            policy=self._mdp._table(policy),
            cost=run.cost,
            status=status,
            method=method,
            base_costs=self._named_costs,
            in_rewards=self.in_rewards,
            budgets=tuple(
                Spending.of(budget, self._budget_cost(budget), run.occupancy) for budget in budgets
            ),
        )


def require_model(problem: object, caller: str) -> None:
    if not isinstance(problem, MixtureProblem):
        raise InputError(
            f"{caller} needs a MixtureProblem, which has transition probabilities; "
            f"found {type(problem).__name__}."
        )
