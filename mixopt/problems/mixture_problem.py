"""An MDP with its base policies: the problem that solvers take when the model is known.

The MDP has X states and A actions. A vector *over the pairs* has an entry for each available
state-action pair, ordered by state. The m base policies have the costs b, and their occupancy
measures are the columns of M. A *budget* is an upper limit on a second cost. Under total cost, a
policy that *may never end* is an improper one.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from mixopt._arrays import Floats, Ints, Sparse, frozen
from mixopt.certify.optimality import objective_scale
from mixopt.core.dual_space import DualSpace, above_least
from mixopt.core.progress import Listener
from mixopt.core.status import Status
from mixopt.core.tolerances import NEGATIVE_PROBABILITY
from mixopt.errors import InputError
from mixopt.inputs.checks import check_coefficients
from mixopt.inputs.estimated_parts import estimated_dynamics
from mixopt.inputs.features import (
    callable_features,
    default_features,
    feature_table,
    label_function,
)
from mixopt.inputs.frames import has_state_column
from mixopt.inputs.labels import is_labelled
from mixopt.inputs.observations import Observations
from mixopt.problems.base_policies import BasePolicies
from mixopt.problems.budgets import Budget, Spending, cost_of_budget
from mixopt.problems.certified import Certified
from mixopt.problems.extrapolation import BaseFunctions, Portable
from mixopt.problems.mdp import MDP, require_mdp
from mixopt.problems.policies import AnyPolicy, is_one_policy
from mixopt.problems.policy_labels import PolicyLabels
from mixopt.problems.problem import Need, Problem, name_policies
from mixopt.problems.results import notes_on_model
from mixopt.problems.solution import Solution

# An array with more entries than this, 512 MiB of floats, is kept sparse where it can be.
DENSE_ENTRIES = 2**26
# The cached properties that depend on the evaluations of the base policies.
_CACHED_EVALUATIONS = ("base_costs", "base_errors", "occupancies", "space")


class NoOccupancy(InputError):
    """The occupancy measure of a base policy is needed, but that policy may never end."""


class MixtureProblem(Problem[Floats]):
    """An MDP and the m base policies from which to make a better policy.

    The base policies are checked at once, and evaluated when they are first needed.

    Args:
        mdp: The model.
        policies: A sequence of policies, which are named "policy 1" and so on, or a mapping from
            names to policies. Each is in any form that `evaluate` takes.
        features: The features of the states that trees test by default, as in `solve_tree`.

    Attributes:
        names: The names of the base policies.
        in_rewards: Whether the costs are minus the rewards that the user gave.
        bases: For solvers, the base policies as vectors; see `mixopt.extend.BasePolicies`.

    Raises:
        InputError: There is no base policy, two have the same name, or one is not valid.

    Examples:
        >>> mdp = mixopt.MDP([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], [1.0, 0.0], discount=None)
        >>> problem = mixopt.MixtureProblem(mdp, {"switch": [1, 1], "settle": [1, 0]})
        >>> problem.base_costs
        array([0.5, 0. ])
    """

    offers = frozenset({Need.OCCUPANCIES, Need.MODEL})
    _baseline: int | None = None  # if it is not the best base policy
    _functions: Portable[BaseFunctions] | None = None  # the base policies that are functions

    def __init__(
        self,
        mdp: MDP,
        policies: Mapping[Any, AnyPolicy] | Sequence[AnyPolicy],
        *,
        features: Any = None,
    ) -> None:
        require_mdp(mdp)
        _refuse_single_policy(mdp, policies)
        named = name_policies(policies)
        self._mdp = mdp
        self.names = tuple(named)
        self.in_rewards = mdp.in_rewards
        self.bases = BasePolicies(mdp, named)
        if not _is_left_out(features):
            self.features = features
        functions = BaseFunctions.among(named, sample_state=mdp.layout.axes[0].names[0])
        if functions.by_name:
            self._functions = Portable(functions)

    @property
    def mdp(self) -> MDP:
        """The model."""
        return self._mdp

    @cached_property
    def features(self) -> Any:
        """The features that trees ask about by default, by name.

        They are as they were given, or else the numbers in the states' labels as (X,) arrays. To
        add one, pass `features={**problem.features, "name": function}` to a solver.
        """
        return dict(self._label_features)

    def feature_table(self, features: Any = None) -> dict[str, Floats]:
        """For solvers: these `features`, or else the problem's own, as (X,) arrays by name."""
        if _is_left_out(features):
            features = self.features
        if _is_left_out(features):
            return dict(self._label_features)
        return feature_table(self.mdp.layout, features)

    def feature_functions(
        self, features: Any, table: Mapping[str, Floats]
    ) -> dict[str, Callable[[Any], Any]]:
        """For solvers: those features of `table` that can be worked out in any state.

        `table` is part of `feature_table(features)`. A feature that has the name and the values of
        a field of the labels counts as that field.
        """
        if _is_left_out(features):
            features = self.features
        given = {} if _is_left_out(features) else callable_features(features)
        functions = {name: given[name] for name in table if name in given}
        for name in table.keys() - functions.keys():
            if np.array_equal(table[name], self._label_features.get(name, ())):
                functions |= label_function(self.mdp.layout, name)
        return functions

    @cached_property
    def _label_features(self) -> dict[str, Floats]:
        return {name: frozen(column) for name, column in default_features(self.mdp.layout).items()}

    @property
    def summary(self) -> str:
        return f"{self.mdp.summary}, {self._policy_count_text}"

    @cached_property
    def base_costs(self) -> Floats:
        """b, shape (m,): the cost of each base policy."""
        certificates = self.bases.evaluated().certificates
        return frozen(np.array([certificate.cost for certificate in certificates]))

    @property
    def baseline(self) -> int:
        """The position of the base policy that gains are measured from: by default the best."""
        return int(self.base_costs.argmin()) if self._baseline is None else self._baseline

    @cached_property
    def base_errors(self) -> Floats:
        """Shape (m,): a proved bound on the numerical error of each of the `base_costs`."""
        certificates = self.bases.evaluated().certificates
        return frozen(np.array([certificate.error for certificate in certificates]))

    @cached_property
    def occupancies(self) -> Floats:
        """M, shape (X·A, m): each base policy's occupancy measure as a column, with row x·A + a.

        It is a sparse array if it has over 2²⁶ entries and most pairs are unavailable.
        """
        measures = self.space.measures
        pairs = self.mdp.layout.pairs
        row_count = self.mdp.available.size
        if len(pairs) == row_count:
            return measures
        shape = (row_count, len(self.names))
        if row_count * len(self.names) > DENSE_ENTRIES and 2 * len(pairs) < row_count:
            rows, columns = np.nonzero(measures)
            return csr_array((measures[rows, columns], (pairs[rows], columns)), shape=shape)
        padded = np.zeros(shape)
        padded[pairs] = measures
        return frozen(padded)

    def base_policy(self, which: int | str) -> Floats:
        """Look up one base policy.

        Args:
            which: Its position or its name.

        Returns:
            Its (X, A) probabilities.

        Raises:
            InputError: There is no such base policy.
        """
        return self.mdp.layout.table(self._base_decisions(which))

    def base_chain(self, which: int | str) -> tuple[Sparse, Floats]:
        """Make the Markov chain of one base policy.

        Args:
            which: Its position or its name.

        Returns:
            The sparse (X, X) transition matrix, and the (X,) expected cost of a step.

        Raises:
            InputError: There is no such base policy.
        """
        return self.mdp.given_dynamics.chain(self._base_decisions(which))

    def dual_policy(self, theta: ArrayLike) -> Floats:
        """Make π_θ: the positive part of ξ = Mθ, normalised in each state.

        In a state where ξ has no positive entry, the policy is uniform over the available actions.
        It leaves out an action that costs far more than all that the base policies take.

        Args:
            theta: The (m,) coefficients, which sum to 1.

        Returns:
            The (X, A) probabilities.

        Raises:
            InputError: `theta` is not valid, or uses a base policy that may never end.

        Examples:
            >>> mixopt.instances.single_queue().dual_policy([1, 0])[0].round(6).tolist()
            [0.0, 0.0, 0.5, 0.5]
        """
        coefficients = check_coefficients(theta, self.names, "theta")
        self._require_occupancies(np.flatnonzero(coefficients))
        policy, _ = self.bases.dual(coefficients)
        return self.mdp.layout.policy_table(policy)

    def mixture_policy(self, weights: ArrayLike) -> Floats:
        """Make the mixture π_w = Σᵢ wᵢ πᵢ, which draws a base policy anew at every step.

        Args:
            weights: The (m,) weights, which sum to 1. Negative ones are allowed as long as the
                result is a policy.

        Returns:
            The (X, A) probabilities.

        Raises:
            InputError: The weights are not valid, or make some probability negative.

        Examples:
            >>> mixopt.instances.single_queue().mixture_policy([0.5, 0.5])[0].round(6).tolist()
            [0.0, 0.05, 0.475, 0.475]
        """
        layout = self.mdp.layout
        coefficients = check_coefficients(weights, self.names, "weights")
        probabilities = coefficients @ self.bases.decisions
        if probabilities.min() < -NEGATIVE_PROBABILITY:
            place = layout.place(layout.pairs[probabilities.argmin()])
            raise InputError(
                f"The weights {coefficients} give {place} the probability "
                f"{probabilities.min():.6g}, so they do not make a policy."
            )
        return layout.policy_table(self.bases.mixture(coefficients))

    def prepare(self, *, progress: Listener = None) -> None:
        """Evaluate the base policies now, and not when a solver first needs them.

        Args:
            progress: Called with a `Progress` as the policies are evaluated.
        """
        self.bases.evaluated(progress)

    @cached_property
    def space(self) -> DualSpace:
        """M over the pairs, (pairs, m), with b and the scales of the costs, for the dual solvers.

        It raises `NoOccupancy` if the total cost of a base policy is infinite.
        """
        self._require_occupancies(range(len(self.names)))
        evaluated = self.bases.evaluated()
        measures = evaluated.measures
        dynamics = self.mdp.dynamics

        # The least cost comes off each step's cost first, so that differences keep their digits.
        least_cost = float(self.base_costs.min())
        shifted_cost = dynamics.excess(dynamics.cost, least_cost).vector
        term_size = (np.abs(shifted_cost) @ measures).max()
        excess_costs = above_least(shifted_cost @ measures, term_size)

        taken_costs = dynamics.cost[self.bases.taken]
        paid_costs = dynamics.cost[measures.any(axis=1)]
        if not dynamics.criterion.is_per_step:
            paid_costs = np.append(paid_costs, 0.0)  # what is paid after the end
        cost_scale = float(np.ptp(paid_costs) or np.ptp(taken_costs) or 1.0)

        best = evaluated.certificates[self.base_costs.argmin()]
        scale = objective_scale(best, taken_costs)
        unit = self.mdp.layout.timing.occupancy_unit
        if unit != 1:  # U is then a time, and not a number of uniformised steps
            measures = frozen(unit * measures)
        resolution = unit * evaluated.resolution
        return DualSpace(measures, resolution, least_cost, excess_costs, cost_scale / unit, scale)

    def budget_cost(self, budget: Budget) -> Floats:
        """For solvers: a budget's cost, checked, as a vector over the pairs."""
        return cost_of_budget(self.mdp, budget)

    def base_means(self, cost: Any) -> Floats:
        vector = self.budget_cost(Budget(cost, 0.0, "second"))
        for name, is_recurrent in zip(self.names, self.bases.evaluated().endless, strict=True):
            if is_recurrent is not None and vector[is_recurrent].any():
                raise NoOccupancy(f"Base policy {name!r} may pay that cost for ever. Leave it out.")
        return vector @ self._step_measures

    def budget_excess(self, budget: Budget) -> Floats:
        cost = self.budget_cost(budget)
        return self.mdp.dynamics.excess(cost, budget.limit).at(self._step_measures)

    def bases_within(self, budgets: Sequence[Budget]) -> Iterator[int]:
        """The positions of the base policies of finite cost that meet the budgets, best first."""
        budget_costs = [(budget, self.budget_cost(budget)) for budget in budgets]
        for position in np.argsort(self.base_costs, kind="stable").tolist():
            if not np.isfinite(self.base_costs[position]):
                continue
            usage = self.bases.usage(position)
            if all(Spending.of(budget, cost, usage).met for budget, cost in budget_costs):
                yield position

    def finite(self, budgets: Sequence[Budget] = ()) -> tuple[MixtureProblem, Ints]:
        dynamics = self.mdp.dynamics
        if dynamics.criterion.is_per_step:
            return self, np.arange(len(self.names))
        costs = [dynamics.cost] + [self.budget_cost(budget) for budget in budgets]
        has_a_cost = np.any(costs, axis=0)
        is_finite = [not has_a_cost[endless].any() for endless in self.bases.evaluated().endless]
        positions = np.flatnonzero(is_finite)
        if not len(positions):
            raise NoOccupancy(
                "Every base policy may go on paying or spending for ever, so there are no "
                "occupancies to combine. A mixture of them may end: try solve or solve_primal."
            )
        if all(is_finite):
            return self, positions
        return self.among(positions), positions

    def assess(
        self, theta: Floats, status: Status, method: str, budgets: Sequence[Budget] = ()
    ) -> Solution[Floats]:
        if not all(certificate.accurate for certificate in self.bases.evaluated().certificates):
            status = Status.INACCURATE  # the solver's objective was made from these evaluations
        dynamics = self.mdp.dynamics
        policy, state_mass = self.bases.dual(theta)
        # Where ξ has no negative entry it is the occupancy of π_θ, so it makes a good warm start.
        guess = state_mass[dynamics.offsets[:-1]]
        certified = Certified.at(dynamics, policy, guess=guess, tails=bool(budgets))
        return self.report(certified, status, method, budgets)

    def report(
        self, found: Certified, status: Status, method: str, budgets: Sequence[Budget] = ()
    ) -> Solution[Floats]:
        """For solvers: make the solution that holds a certified policy.

        Args:
            found: The policy, with its certified cost.
            status: What the solver has shown. It becomes "inaccurate" if the cost's error is wide.
            method: The name of the solver.
            budgets: The budgets for which to report what the policy spends.
        """
        certified = found
        spending = tuple(
            Spending.of(budget, self.budget_cost(budget), certified.usage) for budget in budgets
        )
        solution = solution_of(self.mdp, certified, status, method, self.named_costs, spending)
        return replace(solution, _base_functions=self._functions)

    def _evaluate_mixture(self, weights: Floats, budgets: Sequence[Budget]) -> Solution[Any]:
        self.mixture_policy(weights)  # refuses weights that make no policy
        policy = self.bases.mixture(weights)
        certified = Certified.at(self.mdp.dynamics, policy, tails=bool(budgets))
        return self.report(certified, Status.FEASIBLE, "given", budgets)

    def among(self, positions: Ints) -> MixtureProblem:
        """For solvers: the problem with only the base policies at these positions."""
        subproblem = copy.copy(self)
        for cached in _CACHED_EVALUATIONS:
            vars(subproblem).pop(cached, None)
        subproblem.names = tuple(self.names[position] for position in positions)
        subproblem.bases = self.bases.among(positions)
        vars(subproblem)["_baseline"] = None
        return subproblem

    def with_baseline(self, which: int | str) -> MixtureProblem:
        """For solvers: the problem with the base policy of this position or name as `baseline`."""
        problem = copy.copy(self)
        vars(problem)["_baseline"] = self._position_of(which)
        return problem

    def on_observations(self, observations: Observations) -> MixtureProblem:
        """For solvers: the same policies and baseline, on a model from other data.

        The model counts as having the original data, so that the same pairs are covered.
        """
        mdp = self.mdp
        dynamics = estimated_dynamics(mdp.layout, observations, mdp.initial, mdp.discount)
        problem = self.with_baseline(self.baseline)
        for cached in _CACHED_EVALUATIONS:
            vars(problem).pop(cached, None)
        vars(problem)["_mdp"] = MDP.from_parts(mdp.layout, dynamics, mdp.in_rewards)
        problem.bases = self.bases.on_dynamics(dynamics)
        return problem

    @property
    def _step_measures(self) -> Floats:
        """M over the pairs of `mdp.dynamics`, to go with the costs of its steps."""
        self._require_occupancies(range(len(self.names)))
        return self.bases.evaluated().measures

    def _require_occupancies(self, positions: Iterable[Any]) -> None:
        """Raise `NoOccupancy` if a base policy at one of these positions has an infinite total."""
        for position in positions:
            trap = self.bases.evaluated().certificates[position].trap
            if trap is not None:
                raise NoOccupancy(
                    f"Base policy {self.names[position]!r} may never end (it can be trapped in "
                    f"state {self.mdp.states[trap]!r}), so it has no occupancy. Leave it out."
                )

    def _base_decisions(self, which: int | str) -> Floats:
        """The base policy with this position or name, over the pairs and as it was given."""
        return self.bases.decisions[[self._position_of(which)]].toarray()[0]

    def _position_of(self, which: int | str) -> int:
        if isinstance(which, str) and which in self.names:
            return self.names.index(which)
        if isinstance(which, Integral) and 0 <= int(which) < len(self.names):
            return int(which)
        raise InputError(f"There is no base policy {which!r:.80}; the names are {self.names}.")


def solution_of(
    mdp: MDP,
    certified: Certified,
    status: Status,
    method: str,
    base_costs: Mapping[str, float],
    budgets: tuple[Spending, ...] = (),
) -> Solution[Floats]:
    """A certified policy as a `Solution`. If its error is wide, the status is "inaccurate"."""
    certificate = certified.certificate
    return Solution(
        policy=mdp.layout.policy_table(certified.policy),
        cost=certificate.cost,
        error=certificate.error,
        status=status if certificate.accurate else Status.INACCURATE,
        method=method,
        base_costs=base_costs,
        in_rewards=mdp.in_rewards,
        discount=mdp.discount,
        continuous_time=mdp.continuous_time,
        discount_rate=mdp.discount_rate,
        notes=notes_on_model(mdp),
        budgets=budgets,
        legend=PolicyLabels(*mdp.layout.axes),
        trapped=None if certificate.trap is None else mdp.states[certificate.trap],
    )


def _is_left_out(features: Any) -> bool:
    """Whether `features` is None or an empty mapping."""
    return features is None or (isinstance(features, Mapping) and not features)


def _refuse_single_policy(mdp: MDP, policies: Any) -> None:
    """Raise `InputError` if `policies` is one policy, or a frame that needs `read_policies`."""
    actions = mdp.layout.axes[1]
    if is_labelled(policies) and policies.ndim == 2 and actions.knows(policies.columns):
        raise InputError(
            "That frame is one policy, with a column for each action. Pass it in a list."
        )
    if has_state_column(policies):
        raise InputError("That frame has a state column. Pass read_policies(frame, mdp).")
    if isinstance(policies, Mapping) and is_one_policy(mdp.layout, policies):
        raise InputError(
            "That mapping is one policy, with a key for each state. Pass it in a list."
        )
