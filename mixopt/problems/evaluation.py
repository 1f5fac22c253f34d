"""Policy evaluation: the cost of one policy on a model, with a proved bound on its error.

The model has X states and A actions. A *pair* is a state with one of its actions.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mixopt._arrays import Floats, Sparse, frozen
from mixopt._threads import one_blas_thread
from mixopt.chains.total import ImproperPolicyError
from mixopt.core.dynamics import PolicyEvaluation
from mixopt.errors import InputError
from mixopt.linalg.solver_interface import Accuracy
from mixopt.problems.certified import certify
from mixopt.problems.improper_policies import report_improper_policy
from mixopt.problems.mdp import MDP, require_mdp
from mixopt.problems.policies import AnyPolicy, policy_vector
from mixopt.problems.results import Shown, expected_sum, wording


@dataclass(frozen=True, eq=False)
class Evaluation(Shown):
    """What `evaluate` returns: a policy's cost, occupancy measure and value function.

    The values are solved for when they are first read. A policy whose total cost is infinite has
    no occupancy, values, advantages, transition matrix or resolution: these raise `InputError`.

    Attributes:
        cost: The policy's cost J: the long-run average; or (1 − γ) times the expected discounted
            sum; or, with discount=1, the expected total.
        error: A proved bound on the numerical error of `cost`: the exact cost lies from
            cost − error to cost + error.
        trapped: If the total is infinite, a state of a loop that the policy may never leave.
            Otherwise it is None.
        method: The method that solved the policy's chain, such as "GTH elimination" or "BiCGSTAB".
            It is "graph search" if the total is infinite.

    Examples:
        >>> mdp = mixopt.MDP([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], [1.0, 0.0], discount=None)
        >>> mixopt.evaluate(mdp, [1, 1]).occupancy.tolist()
        [[0.0, 0.5], [0.0, 0.5]]
    """

    cost: float
    error: float
    _mdp: MDP = field(repr=False)
    _finite: PolicyEvaluation | None = field(repr=False)  # the solved chain, if the cost is finite
    trapped: Hashable | None = field(default=None, repr=False)
    method: str = field(default="", repr=False)

    @property
    def discounted_sum(self) -> float | None:
        """The expected sum E Σ γᵗcₜ, or integral E ∫ exp(−βt)·c dt. None under average cost."""
        return expected_sum(self.cost, self._mdp)

    @cached_property
    def occupancy(self) -> Floats:
        """The occupancy measure μ, shape (X, A), for which the cost is Σ μ(x, a)·c(x, a).

        It holds the (discounted) share of the time that is spent on each pair or, under total cost,
        the expected number of visits before a terminal state. With rates, a total counts time in
        place of visits. With durations τ, the cost is Σ μ·c/τ.
        """
        layout = self._mdp.layout
        return layout.table(layout.timing.occupancy_unit * self._solved.occupancy)

    @cached_property
    def values(self) -> Floats:
        """Shape (X,): each state's expected (discounted) sum of costs, or its bias if averaged."""
        step_values = self._solved.chain.textbook_values(self._solved.values)
        return frozen(self._mdp.layout.timing.value_unit * step_values)

    @cached_property
    def advantages(self) -> Floats:
        """Shape (X, A): Q(x, a) − V(x), less the gain under average cost.

        An action with a negative advantage is better than what the policy does in that state.
        In a model given by rates, advantages are per unit of time.
        """
        dynamics = self._solved.dynamics
        advantages = dynamics.residuals(self._solved.values).value
        if not dynamics.criterion.is_per_step and not np.isfinite(self.values).all():
            # The residuals leave out the infinite totals of states that the policy does not reach.
            infinite_values = np.where(np.isfinite(self.values), 0.0, self.values)
            with np.errstate(invalid="ignore"):
                expected_next = dynamics.transitions @ infinite_values
                advantages += expected_next - infinite_values[dynamics.states]
        layout = self._mdp.layout
        return layout.table(layout.timing.given_costs(advantages))

    @property
    def transition_matrix(self) -> Sparse:
        """The sparse (X, X) transition matrix of the policy's Markov chain."""
        policy = self._mdp.layout.timing.decision_policy(self._solved.policy)
        return self._mdp.given_dynamics.transition_matrix(policy)

    @property
    def resolution(self) -> float:
        """The occupancy below which a state's entry has only absolute, not relative, accuracy."""
        return self._mdp.layout.timing.occupancy_unit * self._solved.chain.resolution

    @property
    def _solved(self) -> PolicyEvaluation:
        if self._finite is None:
            raise InputError(
                f"The policy may never end (see state {self.trapped!r}), so it has only a cost."
            )
        return self._finite

    def _rows(self) -> list[tuple[str, str]]:
        return wording().evaluation_facts(self, self._mdp)


def evaluate(mdp: MDP, policy: AnyPolicy) -> Evaluation:
    """Compute the cost of a policy, with a proved bound on its error.

    Args:
        mdp: The model.
        policy: (X, A) probabilities, dense or sparse; (X,) positions of actions; a frame or a
            Series; a `Solution`; or a function or a mapping from a state to an action or to
            {action: probability}. It need say nothing where nothing more can be paid.

    Returns:
        The cost and its error, with the occupancy measure, the values and the advantages.

    Raises:
        InputError: The policy is not valid, or its total is undefined because it both gains and
            pays for ever.
        SolverError: The error bound is so wide that it says next to nothing.

    Warns:
        MixoptWarning: The error bound could not be made small; the message gives the interval. Or
            the policy may never end and keeps paying or gaining, so that its total is infinite.

    Examples:
        >>> mdp = mixopt.MDP([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], [1.0, 0.0], discount=None)
        >>> evaluation = mixopt.evaluate(mdp, [1, 1])
        >>> evaluation.cost, evaluation.error < 1e-12
        (0.5, True)
    """
    require_mdp(mdp)
    vector = policy_vector(mdp, policy)
    try:
        with one_blas_thread():
            solved, certificate = certify(mdp.dynamics.run(vector, accuracy=Accuracy.TAILS))
    except ImproperPolicyError as improper:
        state = mdp.states[improper.state]
        report_improper_policy("The policy", state, improper.cost)
        return Evaluation(improper.cost, 0.0, mdp, None, trapped=state, method="graph search")
    certificate.warn_if_inaccurate("The policy")
    return Evaluation(certificate.cost, certificate.error, mdp, solved, method=certificate.method)
