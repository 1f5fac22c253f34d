"""What solvers return: a policy with its cost, and what is known about both.

A problem is either a *model*, a known MDP with X states and A actions, or *estimated* from
simulations or a log. Its m *base policies* are those from which the new policy is made.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from mixopt._arrays import Floats
from mixopt.chains.criterion import Criterion, criterion_of
from mixopt.core.status import Status
from mixopt.errors import InputError
from mixopt.problems.budgets import Spending
from mixopt.problems.evidence import Evidence
from mixopt.problems.extrapolation import BaseFunctions, Portable, nonzero_weights
from mixopt.problems.policy_labels import PolicyLabels
from mixopt.problems.results import Result, as_json_data, expected_sum, wording

Policy = TypeVar("Policy")

_FIELDS_NOT_IN_JSON = ("policy", "legend")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Result, Generic[Policy]):
    """A policy with its cost. Every solver returns one, or a subclass with further fields.

    It cannot be changed. It can be printed, pickled, and passed wherever a policy is taken.

    Attributes:
        policy: For a model, an (X, A) array whose row x holds the probabilities of the actions in
            state x. For an estimated problem, a function from a state to {action: probability}.
        cost: The policy's cost J, from evaluating this very policy. It is the long-run average;
            or (1 − γ) times the expected discounted sum, and so also a cost per step; or, with
            discount=1, the expected total. For a model in rewards it is minus the reward.
        error: A proved bound on the numerical error of `cost`: the policy's exact cost lies from
            cost − error to cost + error. It covers floating-point rounding and inexact linear
            solves. It does not say how far the policy is from the best one; `status` and a
            subclass's `lower_bound` do. For a cost from roll-outs or a log nothing is proved, so
            `error` is infinite, and `evidence` holds a confidence interval.
        status: How much is known about the policy, such as "optimal" or "feasible"; see `Status`.
        method: The name of the method that found the policy.
        base_costs: The cost of each base policy, by name.
        in_rewards: Whether the model was given in rewards. Printed results then show rewards, but
            the fields always hold costs.
        budgets: What the policy spends of each budget, in the order given; see `Spending`.
        evidence: For an estimated problem, the confidence intervals and the verdict; see
            `Evidence`. It is None for a model.
        discount: The criterion: γ, None for long-run average cost, or 1 for the expected total.
        legend: The labels of the model's states and actions, which `act` and `to_frame` use. It is
            None for an estimated problem.
        trapped: If the total cost is infinite, a state of a loop that the policy may never leave.
            Otherwise it is None.
        continuous_time: Whether the model has rates or durations. A cost that would be per step is
            then per unit of time.
        discount_rate: For a model given by rates, its `discount_rate`.
        notes: Sentences that qualify the result, or say what else to try. They are printed too.
        scope: A class attribute: the kind of policy that "optimal" and a `lower_bound` range over.

    Examples:
        >>> mdp = mixopt.MDP([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], [1.0, 0.0], discount=0.9,
        ...                  initial="bad", states=["bad", "good"], actions=["stay", "switch"])
        >>> best = mixopt.solve_unrestricted(mdp)
        >>> round(best.cost, 9), best.error < 1e-12, best.status.value
        (0.1, True, 'optimal')
        >>> best.act("bad")
        {'switch': 1.0}
    """

    policy: Policy
    cost: float
    error: float = math.inf
    status: Status
    method: str
    base_costs: Mapping[str, float]
    in_rewards: bool = False
    budgets: tuple[Spending, ...] = ()
    evidence: Evidence | None = None
    discount: float | None = None
    legend: PolicyLabels | None = None
    trapped: Hashable | None = None
    continuous_time: bool = False
    discount_rate: float | None = None
    notes: tuple[str, ...] = ()
    _base_functions: Portable[BaseFunctions] | None = None

    scope: ClassVar[str] = "policy"

    @classmethod
    def extending(cls, solution: Solution[Any], **fields: Any) -> Self:
        """For solvers: a plain `solution` as one of this subclass, given the `fields` it adds."""
        return cls(**vars(solution), **fields)

    @property
    def criterion(self) -> Criterion:
        """For solvers and reports: how the costs of the steps add up."""
        return criterion_of(self.discount)

    @property
    def discounted_sum(self) -> float | None:
        """The expected sum E Σ γᵗcₜ, or integral E ∫ exp(−βt)·c dt. None under average cost."""
        return expected_sum(self.cost, self)

    def act(self, state: Any) -> dict[Hashable, float]:
        """Look up what the policy does in a state.

        A tree, a rule on regions or a mixture also answers in a state that the model lacks, if its
        base policies are functions and its features or regions are functions or come from labels.

        Args:
            state: The label of the state.

        Returns:
            {action: probability}, by the labels of the actions.

        Raises:
            InputError: The model has no such state, and the policy cannot be worked out there.
        """
        policy: Any = self.policy
        if self.legend is None:
            return dict(policy(state))
        if self.legend.find_row(state) < 0:
            try:
                return self._act_outside_model(state)
            except InputError as error:
                raise InputError(f"{self.legend.unknown_state(state)} {error}") from error
        return self.legend.answer(policy[self.legend.row(state)])

    def _act_outside_model(self, state: Any) -> dict[Hashable, float]:
        if self._base_functions is None:
            raise InputError(
                "Outside the model it can follow only base policies that are functions."
            )
        functions = self._base_functions.get()
        state = functions.typed(state)
        return functions.mixed(state, self._weights_outside_model(state))

    def _weights_outside_model(self, state: Any) -> Mapping[str, float]:
        """The base policies' weights, by name, in a state that the model lacks.

        A subclass overrides this if its policies have any.
        """
        raise InputError("Only trees, regions and mixtures answer outside the model.")

    def to_frame(self) -> Any:
        """The policy as a pandas frame, with a row for each state and a column for each action.

        Raises:
            InputError: The solution is of an estimated problem, which has no list of all states.
            MixoptError: pandas is not installed.
        """
        if self.legend is None:
            raise InputError(
                "Without a model there is no list of all states. Ask act(state), or write those "
                "that were seen with write_policies."
            )
        return self.legend.frame(np.asarray(self.policy))

    def to_dict(self) -> dict[str, Any]:
        """The fields and `discounted_sum`, as data for strict JSON.

        The policy, its labels and fields that are None are left out. Infinity becomes None.
        """
        fields = vars(self) | {"discounted_sum": self.discounted_sum}
        return {
            name: as_json_data(value)
            for name, value in fields.items()
            if name not in _FIELDS_NOT_IN_JSON and not name.startswith("_") and value is not None
        }

    def cost_rows(self) -> list[tuple[str, str]]:
        """Rows of text, (name, cost): a heading, the best base policies, and the new policy."""
        return [row[:2] for row in wording().cost_table(self)]

    def facts(self) -> list[tuple[str, str]]:
        """How the policy was found and what is known of it, as (label, text) pairs."""
        return wording().solution_facts(self)

    def __repr__(self) -> str:
        kind = type(self).__name__
        return f"{kind}(cost={self.cost:.7g}, status='{self.status}', method={self.method!r})"

    def __str__(self) -> str:
        return wording().solution_text(self)

    def _rows(self) -> list[tuple[str, ...]]:
        return wording().cost_table(self) + self.facts()


class MaybeMixture(Solution[Policy]):
    """A base for solutions whose field `weights`, unless it is None, has those of a mixture."""

    def _weights_outside_model(self, state: Any) -> Mapping[str, float]:
        weights = vars(self)["weights"]
        if weights is None:
            return super()._weights_outside_model(state)
        return nonzero_weights(self.base_costs, weights)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GivenSolution(MaybeMixture[Policy]):
    """What `Problem.solution` returns: a `Solution` for coefficients that were found elsewhere.

    Attributes:
        theta: The (m,) coefficients of π_θ, the policy made from the combination Σ θᵢμᵢ of the base
            policies' occupancy measures. It is None if the policy is a mixture.
        weights: The (m,) weights of the mixture π_w = Σ wᵢπᵢ, or None if the policy is π_θ.
    """

    theta: Floats | None = None
    weights: Floats | None = None
