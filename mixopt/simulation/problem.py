"""`EstimatedProblem`: the paper's dual space, with occupancies M and costs b that were estimated.

Column i of M is the occupancy measure of base policy i over the state-action pairs, and bᵢ is its
cost. For coefficients θ that sum to 1, the policy π_θ is the positive part of Mθ, normalised in
each state. The dual solvers choose θ by minimising the *surrogate*: bᵀθ plus a penalty on the
*violation*, the total size of the negative entries of Mθ.

The cost of π_θ is then *judged* (judging.py): measured on fresh roll-outs, and compared on common
random numbers with the *baseline*, the base policy of least estimated cost. Without a simulator it
is predicted as bᵀθ.
"""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mixopt._arrays import Floats, Ints, frozen, segment_numbers
from mixopt.chains.criterion import criterion_of
from mixopt.core.dual_space import DualSpace, above_least, zero_tiny_entries
from mixopt.core.status import Status
from mixopt.core.tolerances import NO_VIOLATION
from mixopt.errors import InputError, UnstableError, note
from mixopt.inputs.checks import as_floats, check_coefficients
from mixopt.inputs.costs import takes_state_only
from mixopt.inputs.labels import call
from mixopt.problems.budgets import Budget
from mixopt.problems.evidence import Evidence, Interval, Separation
from mixopt.problems.problem import Need, Problem, require
from mixopt.problems.solution import Solution
from mixopt.simulation import judging
from mixopt.simulation.interpreted import Interpreted
from mixopt.simulation.intervals import Seen, Sums
from mixopt.simulation.protocol import MixturePolicy, PolicyFunction
from mixopt.simulation.ratios import Cloned, Ratios
from mixopt.simulation.runner import STREAMS, Batch, Purpose, Runner
from mixopt.simulation.state_features import Feature, default_features
from mixopt.simulation.visits import EstimatedPolicy, Visits

_Function = TypeVar("_Function", bound=PolicyFunction)


class EstimatedProblem(Problem[EstimatedPolicy]):
    """Base policies' occupancies from roll-outs or a log. `estimate` and `read_log` make one.

    The dual solvers take it in place of a `MixtureProblem`. With a simulator, the cost that they
    report comes from fresh roll-outs; with a log alone, it is the prediction bᵀθ.

    Attributes:
        names: The names of the m base policies.
        base_policies: Those policies, as functions of the state.
        baseline: The position of the one with the least estimated cost.
        discount: γ; 1 for the total of an episode; or None for long-run average cost.
        steps: The number of steps behind the estimates, over all base policies.
        steps_each: The steps of one base policy, which a verdict's roll-outs take too.
        visits: The estimated occupancies by state, and the policies' action probabilities.
        smoothing: The extra visits to each state; see `smoothed`.
        runner: Runs further roll-outs. A log has None.
        reported_intervals: For solvers: the base policies' costs that every result shows.
        doubts: What the data leave open about the base policies' costs, or about a log's states.
            Each was also a warning.

    Examples:
        >>> network = mixopt.QueueNetwork([["in", "out"]], [["in", "out"]], 0.1, 0.5)
        >>> policies = {"lax": network.policy([0.6]), "strict": network.policy([0.9])}
        >>> problem = mixopt.estimate(network, policies, discount=None, steps=20_000)
        >>> problem.names[problem.baseline]
        'strict'
    """

    def __init__(
        self,
        *,
        policies: Mapping[str, PolicyFunction],
        visits: Visits,
        sums: Sequence[Sums],
        costs: tuple[float, float],
        steps: int,
        in_rewards: bool,
        runner: Runner | None,
        discount: float | None = None,
        doubts: Sequence[str] = (),
    ) -> None:
        """`sums` has an entry for each policy. `costs` are the least and greatest of any step."""
        self.names = tuple(policies)
        self.base_policies = list(policies.values())
        self.discount = discount
        self.steps = steps
        self.steps_each = steps // len(policies)
        self.in_rewards = in_rewards
        self.visits = visits
        self.smoothing = 0.0
        self.runner = runner
        self.offers = frozenset({Need.OCCUPANCIES})
        if runner is not None:
            self.offers |= {Need.SIMULATOR}

        self._sums = list(sums)
        self._cost_span = _cost_scale(*costs, discount)
        self._seen = Seen().including(sums)
        self.baseline = int(self.base_costs.argmin())

        self._baseline_sums = sums[self.baseline]
        self._comparisons = 1
        # The baseline's fresh roll-outs, by whether they are compiled and by their steps.
        self._fresh_baselines: dict[tuple[bool, int], Batch] = {}
        self.reported_intervals: dict[str, Interval] = {}
        cost_doubts: list[str] = []
        for name, policy_sums in zip(policies, sums, strict=True):
            interval, policy_doubts = judging.cost_with_doubts(policy_sums, repr(name), self._seen)
            self.reported_intervals[name] = interval
            cost_doubts += policy_doubts
        self.doubts = (*cost_doubts, *doubts)
        self._noted: set[str] = set()  # the doubts that were already given as warnings
        self._warn_once(self.doubts)

    @cached_property
    def base_costs(self) -> Floats:
        """The estimate of b, shape (m,)."""
        return frozen(np.array([sums.mean for sums in self._sums]))

    @property
    def base_intervals(self) -> dict[str, Interval]:
        """Each base policy's cost with its 95% interval."""
        return dict(self.reported_intervals)

    @cached_property
    def features(self) -> dict[str, Feature]:
        """The features that trees ask about by default, as functions of the state by name."""
        if self.runner is None:
            return {}
        return default_features(self.runner.simulator, self.runner.features)

    @property
    def separation(self) -> Separation | None:
        """With features: how well the classifier tells the base policies apart."""
        return self.visits.separation if isinstance(self.visits, Ratios) else None

    @property
    def states(self) -> list[Hashable]:
        """The states that some base policy visited or, with features, the samples of them."""
        return list(self.visits.index)

    @property
    def pairs(self) -> list[tuple[Hashable, Hashable]]:
        """The (state, action) of each row of `occupancies`."""
        states = self.states
        actions = self.visits.actions
        state_numbers = segment_numbers(self.visits.offsets).tolist()
        rows = zip(state_numbers, self.visits.pair_actions.tolist(), strict=True)
        return [(states[state], actions[action]) for state, action in rows]

    @property
    def occupancies(self) -> Floats:
        """The estimate of M. What a column lacks from 1 is the time after episodes terminated."""
        return self.space.over_pairs

    @cached_property
    def space(self) -> DualSpace:
        """The occupancies and costs as the surrogate sees them."""
        is_per_step = criterion_of(self.discount).is_per_step
        measures = self.visits.measures(self.smoothing, sums_to_one=is_per_step)
        costs = self.base_costs
        excess_costs = above_least(costs, np.abs(costs).max())
        least_cost = float(costs.min())
        scale = self._cost_span
        return DualSpace(frozen(measures), 0.0, least_cost, excess_costs, scale, scale, 1)

    @property
    def summary(self) -> str:
        state_count = len(self.visits.occupancy)
        origin = "samples of" if self.separation else "states seen in"
        text = f"{state_count:,} {origin} {self.steps:,} steps, {self._policy_count_text}"
        if self._rollout_length is None:
            return text
        return f"{text}, each in {STREAMS} roll-outs of {self._rollout_length:,} steps"

    def smoothed(self, visits: float) -> EstimatedProblem:
        """The same data as if every policy had paid each state `visits` more visits.

        Differences between the policies then count only in states seen much more often than that.
        Elsewhere π_θ comes close to the mixture with weights θ.

        Returns:
            A new problem. This one is not changed.

        Raises:
            InputError: `visits` is negative or infinite, the problem rests on features, or a base
                policy's action probabilities are not known.
        """
        if not 0 <= visits < math.inf:
            raise InputError(f"Smoothing needs a finite number of visits ≥ 0, found {visits!r}.")
        if visits and self.separation:
            raise InputError("Smoothing is for counted visits; a classifier smooths by itself.")
        if visits and not self.visits.policies_known:
            raise InputError("Smoothing needs base policies that return {action: probability}.")
        smoothed = copy.copy(self)
        smoothed.smoothing = visits
        vars(smoothed).pop("space", None)  # the cached space belongs to the old smoothing
        return smoothed

    def among_comparisons(self, count: int, most_steps: int) -> EstimatedProblem:
        """For solvers: a copy whose verdicts allow for picking the best of `count` policies.

        Each verdict runs a policy for at most `most_steps`.
        """
        problem = copy.copy(self)
        vars(problem).update(_comparisons=count, steps_each=min(self.steps_each, most_steps))
        return problem

    def for_any_policy(self, most_steps: int) -> EstimatedProblem:
        """For solvers: a copy that can `judge` any function of the state.

        Compiled roll-outs cannot run one. The copy runs in Python, and for at most `most_steps`.
        """
        assert self.runner is not None
        problem = copy.copy(self)
        if self.runner.engine.compiled:
            problem.runner = replace(self.runner, engine=Interpreted(self.runner.simulator))
            problem.steps_each = min(self.steps_each, most_steps)
        return problem

    def finite(self, budgets: Sequence[Budget] = ()) -> tuple[EstimatedProblem, Ints]:
        return self, np.arange(len(self.names))

    def dual_policy(self, theta: ArrayLike) -> EstimatedPolicy:
        vector = check_coefficients(theta, self.names, "theta")
        return self.visits.policy(zero_tiny_entries(vector), self.smoothing, self._baseline_policy)

    def mixture_policy(self, weights: ArrayLike) -> MixturePolicy:
        """π_w for weights of shape (m,), callable on any state.

        Raises:
            InputError: A weight is negative, or the weights do not sum to 1.
        """
        vector = check_coefficients(weights, self.names, "weights")
        if vector.min() < 0:
            raise InputError(f"Without a model the weights must not be negative, found {vector}.")
        return MixturePolicy(self.base_policies, vector)

    def base_means(self, cost: Any) -> Floats:
        """Each base policy's estimated mean, or total, of another cost, shape (m,).

        Args:
            cost: A function of the state or of the state and the action, or a number for each of
                `pairs`.
        """
        if callable(cost):
            arity = 1 if takes_state_only(cost) else 2
            cost = [call(cost, "The cost", *pair[:arity]) for pair in self.pairs]
        pair_costs = as_floats(cost, "The cost")
        if pair_costs.shape != self.occupancies.shape[:1]:
            raise InputError(
                "Without a model a cost is a function, or a number for each of `pairs`."
            )
        return pair_costs @ self.occupancies

    def assess(
        self, theta: Floats, status: Status, method: str, budgets: Sequence[Budget] = ()
    ) -> Solution[EstimatedPolicy]:
        for budget in budgets:
            self.budget_excess(budget)  # raises, since budgets need a model
        # A cross-check also assesses points that a faulty solver left off the plane Σθ = 1.
        theta = theta + (1 - theta.sum()) / len(theta)
        return self.conclude(self.dual_policy(theta), theta, method, {})

    def conclude(
        self,
        policy: EstimatedPolicy,
        theta: Floats,
        method: str,
        spent: Mapping[str, int],
        span: float = 0.0,
    ) -> Solution[EstimatedPolicy]:
        """The solution for `policy`, which is π_θ. The other arguments are those of `judge`.

        With a simulator it is judged on fresh roll-outs. Without one its cost is predicted. A π_θ
        from a classifier is also compared with the signed mixture ∝ max(0, Σ θᵢπᵢ), unless `method`
        is "check", as in a cross-check of solvers.
        """
        theta = zero_tiny_entries(theta)
        if self.runner is None:
            return self._solution(policy, Status.PREDICTED, method, self._prediction(theta))
        mixture = None
        if isinstance(self.visits, Ratios) and method != "check":
            mixture = self.visits.signed_mixture(theta, self._baseline_policy)
        spent = {"to estimate": self.steps, **spent}
        return self.judge(policy, method, spent, span, mixture, corner=_only_nonzero(theta))

    def judge(
        self,
        policy: _Function,
        method: str,
        spent: Mapping[str, int],
        span: float = 0.0,
        mixture: PolicyFunction | None = None,
        *,
        corner: int | None = None,
    ) -> Solution[_Function]:
        """Run `policy` and the baseline on random numbers that played no part in choosing them.

        Args:
            policy: The policy to judge.
            method: The name of the method that chose it.
            spent: The steps used so far, by purpose.
            span: The range of one step's cost in any other roll-outs that went into choosing it.
            mixture: A policy ∝ max(0, Σ θᵢπᵢ) to compare it with as well.
            corner: If `policy` puts all its weight on one base policy, the position of that one.

        Returns:
            A solution with the status `estimated`, whose `evidence` holds the verdict.

        Raises:
            UnstableError: The system is unstable under `policy`.
        """
        baseline = self._fresh_baseline
        candidate = self._run_fresh(policy, "new policy")
        steps = candidate.steps + baseline.steps
        unseen_share = candidate.unseen_share if isinstance(policy, EstimatedPolicy) else None

        base_name = None  # that of the base policy, if the candidate turns out to be one
        if corner is not None and self._acted_as_base_policy(policy, corner, candidate):
            base_name = self.names[corner]
            if corner == self.baseline:
                baseline = candidate  # a policy cannot improve on itself, even by chance

        seen = self._seen._replace(span=max(self._seen.span, span))
        seen = seen.including([baseline.sums, candidate.sums])
        judgement = judging.compare_with_baseline(
            candidate.sums,
            baseline.sums,
            earlier_baseline=self._baseline_sums,
            candidate_label="the new policy" if base_name is None else repr(base_name),
            baseline_label=repr(self.names[self.baseline]),
            seen=seen,
            cost_span=self._cost_span,
            comparisons=self._comparisons,
        )
        self._warn_once(judgement.doubts)

        beyond_mixture = None
        if mixture is not None:
            beyond_mixture = Interval(math.inf, math.inf, math.inf)  # if the mixture is unstable
            with contextlib.suppress(UnstableError):
                mixture_batch = self._run_fresh(mixture, "signed mixture")
                difference = judging.paired_difference(mixture_batch.sums, candidate.sums, seen)
                beyond_mixture = difference.interval
                steps += mixture_batch.steps

        base_intervals = self.base_intervals
        if base_name is not None:
            # One policy gets one figure. The fresh one is not biased by having been chosen.
            base_intervals[base_name] = judgement.cost
        evidence = replace(
            self._evidence(judgement.cost, {**spent, "to judge": steps}, judgement.doubts),
            verdict="improved" if judgement.improved else "no improvement shown",
            base_costs=base_intervals,
            improvement=judgement.improvement,
            unseen_share=unseen_share,
            beyond_mixture=beyond_mixture,
        )
        return self._solution(policy, Status.ESTIMATED, method, evidence)

    def _evaluate_mixture(self, weights: Floats, budgets: Sequence[Budget]) -> Solution[Any]:
        require(self, Need.SIMULATOR, "The cost of a mixture")
        for budget in budgets:
            self.budget_excess(budget)  # raises, since budgets need a model
        policy = self.mixture_policy(weights)
        spent = {"to estimate": self.steps}
        return self.judge(policy, "given", spent, corner=_only_nonzero(weights))

    def _acted_as_base_policy(self, policy: PolicyFunction, position: int, batch: Batch) -> bool:
        """Whether a policy with all its weight on one base policy acted as that one in `batch`.

        `position` is that base policy's. The answer is no if the base policy is known only through
        a classifier's imitation, or if a different one, the baseline, acted in states without data.
        """
        if not isinstance(policy, EstimatedPolicy):
            return True
        if isinstance(self.visits, Ratios) and isinstance(self.visits.policies[position], Cloned):
            return False
        return position == self.baseline or batch.unseen_share == 0

    @property
    def _baseline_policy(self) -> PolicyFunction:
        return self.base_policies[self.baseline]

    @property
    def _rollout_length(self) -> int | None:
        """The mean number of steps in one roll-out. A log has none."""
        return None if self.runner is None else self.steps_each // STREAMS

    @property
    def _fresh_baseline(self) -> Batch:
        assert self.runner is not None
        key = (self.runner.engine.compiled, self.steps_each)
        if key not in self._fresh_baselines:
            name = self.names[self.baseline]
            self._fresh_baselines[key] = self._run_fresh(self._baseline_policy, name)
        return self._fresh_baselines[key]

    def _run_fresh(self, policy: PolicyFunction, name: str) -> Batch:
        assert self.runner is not None
        plan = self.runner.plan(name, self.steps_each, Purpose.JUDGE)
        return self.runner.run(policy, plan)

    def _prediction(self, theta: Floats) -> Evidence:
        """The evidence for the cost bᵀθ of a π_θ that is not run. Warns if that may mislead."""
        cost = judging.predicted_cost(self._sums, theta, self._seen)
        doubts = list(self.doubts)
        combines_policies = np.count_nonzero(theta) > 1
        if combines_policies and (self.separation or self.space.violation(theta) > NO_VIOLATION):
            reason = "it rests on the classifier" if self.separation else "its violation is above 0"
            doubts.append(
                f"The prediction may be far too good, whatever its interval: {reason}, and the "
                "policy was never run. Test it before you trust it."
            )
            self._warn_once(doubts[-1:])
        return self._evidence(cost, {"logged": self.steps}, doubts)

    def _warn_once(self, doubts: Sequence[str]) -> None:
        for doubt in doubts:
            if doubt not in self._noted:
                self._noted.add(doubt)
                note(doubt)

    def _evidence(
        self, cost: Interval, steps: Mapping[str, int], doubts: Sequence[str]
    ) -> Evidence:
        """The evidence for a cost, without a comparison with the baseline."""
        return Evidence(
            verdict="prediction only",
            cost=cost,
            base_costs=self.base_intervals,
            baseline=self.names[self.baseline],
            improvement=None,
            unseen_share=None,
            steps=steps,
            discount=self.discount,
            doubts=tuple(doubts),
            separation=self.separation,
            rollout_length=self._rollout_length,
        )

    def _solution(
        self, policy: Any, status: Status, method: str, evidence: Evidence
    ) -> Solution[Any]:
        return Solution(
            policy=policy,
            cost=evidence.cost.mean,
            status=status,
            method=method,
            base_costs={name: interval.mean for name, interval in evidence.base_costs.items()},
            in_rewards=self.in_rewards,
            discount=self.discount,
            evidence=evidence,
        )


def _cost_scale(least: float, greatest: float, discount: float | None) -> float:
    """The range of one step's cost, or another positive scale if all steps cost the same."""
    if greatest > least:
        return greatest - least
    if least != 0 and not criterion_of(discount).is_per_step:
        return abs(least)  # totals still differ, by the lengths of the episodes
    return 1.0


def _only_nonzero(weights: Floats) -> int | None:
    """The position of the only weight that is not zero, if there is just one."""
    positions = np.flatnonzero(weights)
    return int(positions[0]) if len(positions) == 1 else None
