"""The base policies of a model, as vectors over its pairs, and the policies made from them.

A *pair* is an available state-action pair, and vectors over the pairs are ordered by state. The
model has X states. The columns of M are the occupancy measures of the m base policies.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np
from scipy.sparse import csr_array, vstack

from mixopt._arrays import Bools, Floats, Ints, Sparse, frozen, sums_by
from mixopt._threads import side_by_side
from mixopt.certify.cost import Certificate
from mixopt.chains.total import ImproperPolicyError
from mixopt.core.dual_space import normalise_positive_part, positive_part, zero_tiny_entries
from mixopt.core.dynamics import Dynamics
from mixopt.core.progress import Listener, report_progress
from mixopt.core.tolerances import ROUNDING
from mixopt.core.usage import Usage
from mixopt.errors import SolverError, note
from mixopt.inputs.observations import Observations
from mixopt.inputs.timing import STEPS, Timing
from mixopt.linalg.solver_interface import Accuracy
from mixopt.problems.certified import Certified, certify
from mixopt.problems.improper_policies import note_that_all_end, report_improper_policy
from mixopt.problems.mdp import MDP
from mixopt.problems.policies import decision_vector

# A cost is prohibitive if it exceeds every cost that a base policy pays by this many times their
# range. It is a heuristic choice, meant to tell a "big M" from a merely expensive action.
_PROHIBITIVE_FACTOR = 1e3
_MOST_NAMED_IMPROPER = 3  # further base policies that never end are only counted
_PROGRESS_STAGE = "Evaluating the base policies"


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The evaluations of the m base policies.

    Attributes:
        measures: M, (pairs, m): their occupancy measures. A policy whose total cost is infinite has
            a column of zeros.
        resolution: An occupancy below this is not known to relative accuracy.
        certificates: Each policy's cost, with the bound on its error.
        endless: For each policy, a mask of the pairs that it may take infinitely often. These are
            None except under total cost.
    """

    measures: Floats
    resolution: float
    certificates: tuple[Certificate, ...]
    endless: tuple[Bools | None, ...]


class BasePolicies:
    """The m base policies of a model, which is a `MixtureProblem`'s `bases`.

    Every policy here is a vector over the available pairs; `mdp.layout.policy_table` turns one
    into an (X, A) array. Iterating gives the base policies. They are evaluated once, when first
    needed.

    Args:
        mdp: The model.
        named: The policies by name, each an array, a frame, a function or a mapping, as in
            `evaluate`.

    Attributes:
        matrix: The policies as the rows of a sparse (m, pairs) array.
        saved: Occupancies from a file, (pairs, m), which `evaluated` starts from and certifies.

    Raises:
        InputError: A policy is not valid.

    Examples:
        >>> mdp = mixopt.MDP([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], [1.0, 0.0], discount=0.9)
        >>> bases = mixopt.MixtureProblem(mdp, [[0, 0], [1, 0]]).bases
        >>> bases.mixture(np.array([0.25, 0.75])).tolist()
        [0.25, 0.75, 1.0, 0.0]
    """

    # A pickle that has none of these is of an exact model in steps.
    _timing: Timing = STEPS
    _decisions: Sparse | None = None
    _observations: Observations | None = None

    def __init__(self, mdp: MDP, named: Mapping[str, Any]) -> None:
        self._timing = mdp.layout.timing
        self._observations = mdp.layout.observations
        self._dynamics = mdp.dynamics
        self._names = tuple(named)
        self._states = mdp.states
        rows = []
        for name, policy in named.items():
            vector = decision_vector(mdp, policy, f"Base policy {name!r}")
            rows.append(csr_array(vector[None]))
        self.matrix: Sparse = vstack(rows, format="csr")
        if self._timing.durations is not None:
            self._decisions = self.matrix
            rows = [csr_array(self._timing.step_policy(row.toarray()[0])[None]) for row in rows]
            self.matrix = vstack(rows, format="csr")
        self.saved: Floats | None = None
        self._evaluated: Evaluated | None = None

    @property
    def decisions(self) -> Sparse:
        """`matrix`, with the probabilities as users gave them. It is these that mixtures combine.

        The two differ only in a semi-Markov model, where `matrix` holds shares of the time.
        """
        return self.matrix if self._decisions is None else self._decisions

    def vector(self, position: SupportsIndex) -> Floats:
        """The base policy at a position."""
        return self.matrix[[position]].toarray()[0]

    def __iter__(self) -> Iterator[Floats]:
        return map(self.vector, range(len(self._names)))

    def among(self, positions: Ints) -> BasePolicies:
        """The base policies at these positions. They keep their evaluations and the `fallback`."""
        evaluated = self.evaluated()
        subset = copy.copy(self)
        vars(subset).pop("taken", None)  # if it is cached, it is that of all the base policies
        vars(subset).update(
            matrix=self.matrix[positions],
            _decisions=None if self._decisions is None else self._decisions[positions],
            _names=tuple(self._names[position] for position in positions),
            _evaluated=Evaluated(
                frozen(np.ascontiguousarray(evaluated.measures[:, positions])),
                evaluated.resolution,
                tuple(evaluated.certificates[position] for position in positions),
                tuple(evaluated.endless[position] for position in positions),
            ),
            fallback=self.fallback,
        )
        return subset

    def on_dynamics(self, dynamics: Dynamics) -> BasePolicies:
        """The same policies, not yet evaluated, on another model with the same pairs."""
        policies = copy.copy(self)
        vars(policies).update(_dynamics=dynamics, _evaluated=None, saved=None)
        return policies

    def mixture(self, weights: Floats) -> Floats:
        """The mixture π_w = Σᵢ wᵢ πᵢ, for (m,) weights. A negative probability is cut to zero."""
        return self._timing.step_policy(self._normalised(weights @ self.decisions))

    def weighted(self, weights: Floats) -> Floats:
        """The policy that mixes the base policies by row x of the (X, m) `weights` in state x."""
        return self._timing.step_policy(self._combined(self.decisions, weights))

    def switched(self, weights: Floats) -> Floats:
        """The policy that follows base policy i for the share weights[x, i] of its time in x.

        It differs from `weighted` only in a semi-Markov model.
        """
        return self._combined(self.matrix, weights)

    def chosen(self, choice: Ints) -> Floats:
        """The policy that follows the base policy at position choice[x] in state x."""
        entries = self.matrix.tocoo()
        is_chosen = choice[self._dynamics.states[entries.col]] == entries.row
        policy = np.zeros(self.matrix.shape[1])
        policy[entries.col[is_chosen]] = entries.data[is_chosen]
        return self._normalised(policy)

    def dual(self, theta: Floats) -> tuple[Floats, Floats]:
        """Make π_θ, which is proportional in each state to the positive part of ξ = Mθ.

        Args:
            theta: The (m,) coefficients.

        Returns:
            The policy; and for each pair, the sum of that positive part over the pair's state.
        """
        measure = positive_part(self.evaluated().measures, zero_tiny_entries(theta))
        policy, state_mass = normalise_positive_part(measure, self._dynamics.offsets)
        return np.where(state_mass > 0, policy, self.fallback), state_mass

    def certified(self, position: SupportsIndex | None = None) -> Certified:
        """The base policy at a position, or by default the best, with its cost and occupancy."""
        evaluated = self.evaluated()
        if position is None:
            position = np.argmin([certificate.cost for certificate in evaluated.certificates])
        column = int(position)
        return Certified(self.vector(column), self.usage(column), evaluated.certificates[column])

    def usage(self, position: int) -> Usage:
        """A base policy's occupancy and, under total cost, the pairs it takes infinitely often."""
        evaluated = self.evaluated()
        return Usage(evaluated.measures[:, position], evaluated.endless[position])

    @cached_property
    def taken(self) -> Bools:
        """The pairs to which some base policy gives a probability, whether or not it gets there."""
        return np.bincount(self.matrix.indices, minlength=self.matrix.shape[1]) > 0

    @cached_property
    def fallback(self) -> Floats:
        """π_θ where ξ has no positive entry: uniform over the actions that are not prohibitive.

        In an estimated model it is the logged behaviour, so as to keep to what the data cover.
        """
        if self._observations is not None:
            return self._observations.logged_policy().toarray().ravel()
        cost = self._dynamics.cost
        taken_costs = cost[self.taken]
        cost_range = np.ptp(taken_costs) or np.inf  # without a range, nothing is prohibitive
        ceiling = taken_costs.max() + _PROHIBITIVE_FACTOR * cost_range
        return self._timing.step_policy(self._normalised((cost <= ceiling).astype(float)))

    def evaluated(self, progress: Listener = None) -> Evaluated:
        """Evaluate the base policies, unless that has been done.

        Args:
            progress: Called with a `Progress` as the policies are evaluated.

        Returns:
            Their occupancies, as `measures` of shape (pairs, m), and their certified costs, as
            `certificates`.

        Raises:
            SolverError: The cost of a base policy could not be certified.
            InputError: The total cost of a base policy is undefined or −∞.
        """
        if self._evaluated is None:
            self._evaluated = self._evaluate_all(progress)
            self.saved = None
            self._warn_if_average_is_trivial(self._evaluated.measures)
        return self._evaluated

    def _combined(self, policies: Sparse, weights: Floats) -> Floats:
        """Σᵢ weights[x, i]·πᵢ(a | x), where the πᵢ are the rows of `policies`."""
        entries = policies.tocoo()
        state_of_pair = self._dynamics.states
        terms = entries.data * weights[state_of_pair[entries.col], entries.row]
        return self._normalised(sums_by(entries.col, terms, len(state_of_pair)))

    def _normalised(self, over_pairs: Floats) -> Floats:
        """The policy that is proportional in each state to the positive part of a vector."""
        policy, _ = normalise_positive_part(over_pairs, self._dynamics.offsets)
        return policy

    def _evaluate_all(self, progress: Listener) -> Evaluated:
        policy_count, pair_count = self.matrix.shape
        state_count = len(self._dynamics.initial)
        measures = np.empty((pair_count, policy_count))
        resolution = 0.0
        certificates = []
        endless = []
        improper_count = 0
        report_progress(progress, _PROGRESS_STAGE, 0, policy_count)
        with closing(side_by_side(self._evaluate, range(policy_count), state_count)) as results:
            for position in range(policy_count):
                certified, chain_resolution = next(results)
                improper_count += certified.cost == np.inf
                if certified.cost != np.inf or improper_count <= _MOST_NAMED_IMPROPER:
                    self._warn_about(position, certified.certificate)
                measures[:, position] = self._saved_if_confirmed(position, certified.occupancy)
                resolution = max(resolution, chain_resolution)
                certificates.append(certified.certificate)
                endless.append(certified.usage.endless)
                del certified  # free its memory for the next evaluation
                if position + 1 < policy_count:
                    report_progress(progress, _PROGRESS_STAGE, position + 1, policy_count)
        if improper_count > _MOST_NAMED_IMPROPER:
            note(f"In all, {improper_count:,} base policies may never end, and pay for ever.")
        return Evaluated(frozen(measures), resolution, tuple(certificates), tuple(endless))

    def _evaluate(self, position: int) -> tuple[Certified, float]:
        """One base policy with its cost, and the resolution of its occupancy."""
        dynamics = self._dynamics
        policy = self.vector(position)
        guess = None if self.saved is None else dynamics.by_state(self.saved[:, position])
        try:
            evaluation, certificate = certify(
                dynamics.run(policy, accuracy=Accuracy.TAILS, guess=guess)
            )
        except ImproperPolicyError as improper:
            return Certified.trapped(policy, improper), 0.0
        except SolverError as error:
            name = self._names[position]
            raise SolverError(
                f"Base policy {name!r} cannot be evaluated. {error} Or leave it out."
            ) from None
        return Certified(policy, evaluation.usage, certificate), evaluation.chain.resolution

    def _warn_about(self, position: int, certificate: Certificate) -> None:
        """Warn if a base policy's cost is inaccurate or +∞. Raise if it is −∞ or undefined."""
        subject = f"Base policy {self._names[position]!r}"
        if certificate.trap is not None:
            state = self._states[certificate.trap]
            report_improper_policy(subject, state, certificate.cost, may_gain=False)
        certificate.warn_if_inaccurate(subject)

    def _saved_if_confirmed(self, position: int, occupancy: Floats) -> Floats:
        """Prefer a saved occupancy that agrees, so that saving and loading changes no digit."""
        if self.saved is None:
            return occupancy
        saved = self.saved[:, position]
        return saved if np.allclose(saved, occupancy, rtol=ROUNDING, atol=0) else occupancy

    def _warn_if_average_is_trivial(self, measures: Floats) -> None:
        """Under average cost, warn if the base policies all cost 0 because their episodes end."""
        dynamics = self._dynamics
        if not dynamics.criterion.is_long_run or not dynamics.cost.any():
            return
        is_recurrent = measures.any(axis=1)
        if dynamics.cost[is_recurrent].any():
            return
        if dynamics.terminal[dynamics.states[is_recurrent]].any():
            note_that_all_end()
