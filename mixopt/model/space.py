"""What the dual solvers need to know of a problem, be it a model or an estimate."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mixopt._arrays import Floats, Ints, owners
from mixopt.errors import InputError
from mixopt.model.solution import Budget, Policy, Solution, Status

_Given = TypeVar("_Given")


class DualSpace(ABC, Generic[Policy]):
    """The combinations ξ = Mθ of the base policies' occupancies."""

    names: tuple[str, ...]
    """The names of the base policies."""
    in_rewards: bool
    """Costs are minus the rewards that the user gave."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """The problem's size and criterion in a few words."""

    @property
    def _named_costs(self) -> dict[str, float]:
        return dict(zip(self.names, self.base_costs.tolist(), strict=True))

    @property
    def _policy_count(self) -> str:
        return "1 base policy" if len(self.names) == 1 else f"{len(self.names)} base policies"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.summary})"

    @property
    @abstractmethod
    def base_costs(self) -> Floats:
        """b, shape (m,)."""

    @abstractmethod
    def dual_policy(self, theta: ArrayLike) -> Policy:
        """π_θ: the positive part of ξ, normalised in each state."""

    @property
    @abstractmethod
    def _measures(self) -> Floats:
        """M, over the pairs that the problem keeps."""

    @property
    @abstractmethod
    def _cost_scale(self) -> float:
        """The spread of one step's cost, in which default penalties are expressed."""

    @abstractmethod
    def _assess(
        self, theta: Floats, status: Status, method: str, budgets: Sequence[Budget] = ()
    ) -> Solution[Policy]:
        """π_θ with its cost, found as well as this kind of problem allows."""

    @abstractmethod
    def _budget_row(self, budget: Budget) -> Floats:
        """What each base policy spends of a budget."""

    @cached_property
    def _resolution(self) -> float:
        """Rows of M with no entry above this are noise, and constrain nothing."""
        return 0.0

    def _violation(self, theta: Floats) -> float:
        """U(θ)."""
        return float(np.maximum(-(self._measures @ theta), 0.0).sum())

    def _objective(self, theta: Floats, penalty: float) -> float:
        """L(θ), for a θ that is feasible if the penalty is infinite."""
        linear = float(self.base_costs @ theta)
        return linear + penalty * self._violation(theta) if penalty < np.inf else linear


def normalise_positive_part(measure: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """π_θ from ξ, zero in states without positive mass; and each pair's state mass."""
    positive = np.maximum(measure, 0.0)
    mass = np.add.reduceat(positive, offsets[:-1])[owners(offsets)]
    return np.divide(positive, mass, out=positive, where=mass > 0), mass


def name_policies(policies: Mapping[Any, _Given] | Sequence[_Given]) -> dict[str, _Given]:
    """Base policies by name; a sequence is numbered from "policy 1"."""
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
        if len(named) < len(policies):
            raise InputError(f"Two base policies have the same name: {list(policies)}.")
    elif hasattr(policies, "__iter__"):
        named = {f"policy {number}": policy for number, policy in enumerate(policies, 1)}
    else:
        raise InputError(f"Pass the base policies as a list or a dict, found {policies!r}.")
    if not named:
        raise InputError("At least one base policy is needed, found none.")
    return named
