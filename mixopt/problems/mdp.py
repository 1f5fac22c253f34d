"""The Markov decision process as users make it: from arrays, a function or another library."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from mixopt._arrays import Bools, Floats, Sparse
from mixopt._plurals import counted
from mixopt.chains.criterion import criterion_of
from mixopt.core.dynamics import Dynamics
from mixopt.core.progress import Listener
from mixopt.errors import InputError
from mixopt.inputs.checks import as_floats, check_discount
from mixopt.inputs.frames import by_labels
from mixopt.inputs.labels import Axis, checked_axis, is_labelled
from mixopt.inputs.layout import HOW_TO_BAR_AN_ACTION, Layout
from mixopt.inputs.observations import DEFAULT_MIN_COUNT, DEFAULT_PRIOR
from mixopt.inputs.outcomes import outcome_rows
from mixopt.inputs.semi_markov import require_average_cost
from mixopt.inputs.uniformisation import Uniformised, check_discount_rate, uniformised_parts
from mixopt.interop import toolboxes
from mixopt.interop.gymnasium_tables import gymnasium_listing
from mixopt.interop.outcome_functions import Outcomes, explore
from mixopt.interop.timed_functions import (
    Events,
    PairFunction,
    check_pair_function,
    explore_events,
    values_by_entry,
)


class MDP:
    """A finite Markov decision process with X states and A actions, whose cost is minimised.

    Its arrays are copied, and are read-only. A pandas Series or DataFrame is read by its labels,
    here and wherever an array is taken. For other ways to make a model see `from_function`,
    `from_rates`, `from_log`, `from_gymnasium`, `from_quantecon`, `from_mdptoolbox` and
    `mixopt.read_mdp`.

    Args:
        transitions: The probabilities P(y | x, a), as a dense (X, A, X) array, or as a sparse
            (X·A, X) array with the row x·A + a. Each row must sum to 1 within 10⁻⁵, and is then
            scaled to do so.
        cost: The cost of a step. Its shape is (X, A); or (X,) if it depends on the state alone; or
            that of `transitions` if it depends on the next state too.
        discount: The criterion, which says what a policy's cost J is. With a discount γ below 1,
            J = (1 − γ)·E Σ γᵗcₜ, which is a cost per step, like an average. With None, J is the
            long-run average cost. With 1, J is the expected total cost.
        initial: Where the process starts: (X,) probabilities, {state: probability} or one state.
            By default all states are equally likely.
        available: An (X, A) mask of the actions that may be taken in each state. The transitions
            and costs of the other pairs are ignored. By default all may be taken.
        states: The labels of the states. By default they are 0 to X − 1.
        actions: The labels of the actions. By default they are 0 to A − 1.
        in_rewards: Whether `cost` is minus a reward. Results are then printed as rewards.

    Raises:
        InputError: An argument is not valid. The message names the state and the action at fault.

    Examples:
        >>> stay_or_switch = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
        >>> mixopt.MDP(stay_or_switch, [1.0, 0.0], discount=0.9)
        MDP(2 states, 2 actions, discount 0.9)
    """

    def __init__(
        self,
        transitions: ArrayLike | Sparse,
        cost: ArrayLike,
        *,
        discount: float | None,
        initial: ArrayLike | Hashable | None = None,
        available: ArrayLike | None = None,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        in_rewards: bool = False,
    ) -> None:
        discount = check_discount(discount)
        rows, (state_count, action_count) = _transition_rows(transitions)
        state_axis, action_axis = _borrowing_labels(
            checked_axis("state", states, state_count),
            checked_axis("action", actions, action_count),
            arguments=(cost, available, initial),
        )
        if isinstance(transitions, list | tuple) and any(map(is_labelled, transitions)):
            # Each state has a frame of actions by next states, which can now be put in order.
            tables = [
                by_labels(frame, "transitions", action_axis, state_axis) for frame in transitions
            ]
            rows, _ = _transition_rows(tables)

        layout = Layout.of((state_axis, action_axis), available)
        if not layout.available.all():
            rows = rows[layout.pairs]
        distributions = layout.distributions(rows)
        is_total = not criterion_of(discount).is_per_step
        mean_cost = layout.costs(cost, "cost", rows, total=is_total)
        dynamics = layout.dynamics(distributions, mean_cost, initial, discount)
        self._parts = (layout, dynamics, bool(in_rewards))

    @classmethod
    def from_parts(cls, layout: Layout, dynamics: Dynamics, in_rewards: bool) -> MDP:
        """Make a model from what `mixopt.extend.Listing.parts` returns. Nothing is checked again.

        Args:
            layout: The labels and the available pairs.
            dynamics: The transitions and costs of those pairs, the start and the criterion.
            in_rewards: Whether the costs are minus rewards.
        """
        mdp = cls.__new__(cls)
        mdp._parts = (layout, dynamics, in_rewards)  # noqa: SLF001
        return mdp

    @classmethod
    def from_function(
        cls,
        outcomes: Outcomes,
        *,
        actions: Iterable[Hashable] | Callable[[Any], Iterable[Hashable]],
        initial: Hashable | Mapping[Any, float],
        discount: float | None,
        duration: PairFunction | None = None,
        in_rewards: bool = False,
        max_states: int = 10**7,
        progress: Listener = None,
    ) -> MDP:
        """Make a model from a function that says what can happen in one step.

        Args:
            outcomes: Given a state and an action, it yields (probability, next state, cost). A
                fourth item, if true, ends the episode in an added last state, "terminal".
            actions: All the actions, or a function that gives those of a state.
            initial: A state, or {state: probability}. States are any hashable values. The fields
                of named tuples become the features that trees test.
            discount: γ, None for long-run average cost, or 1 for the expected total.
            duration: For a semi-Markov model, a function that gives the mean time from a state and
                an action to the next decision. It needs discount=None. Costs are then reported per
                unit of time, and a randomised policy draws once at each decision.
            in_rewards: Whether the third item of an outcome is a reward.
            max_states: A model with more states than this is refused.
            progress: Called now and then with a `Progress`.

        Returns:
            The model on the states that can be reached from `initial`, sorted if they can be.

        Raises:
            InputError: A function raised, an outcome is not valid, or the model is too large.

        Examples:
            >>> def outcomes(queue, speed):
            ...     yield speed, max(queue - 1, 0), queue + 4 * speed
            ...     yield 1 - speed, min(queue + 1, 9), queue + 4 * speed
            >>> mixopt.MDP.from_function(outcomes, actions=[0.6, 0.9], initial=0, discount=0.99)
            MDP(10 states, 2 actions, discount 0.99)
        """
        criterion = criterion_of(check_discount(discount))  # before the search, which may be long
        if duration is not None:
            check_pair_function(duration, "duration")
            require_average_cost(criterion)
        listing = explore(outcomes, actions, initial, in_rewards, max_states, progress)
        if duration is not None:
            listing = replace(listing, durations=values_by_entry(duration, "duration", listing))
        with _advising("make actions a function of the state"):
            return cls.from_parts(*listing.parts(discount))

    @classmethod
    def from_rates(
        cls,
        events: Events,
        *,
        actions: Iterable[Hashable] | Callable[[Any], Iterable[Hashable]],
        initial: Hashable | Mapping[Any, float],
        cost_rate: PairFunction,
        discount_rate: float | None,
        in_rewards: bool = False,
        max_states: int = 10**7,
        progress: Listener = None,
    ) -> MDP:
        """Make a model in continuous time from a function that gives the rates of its events.

        A policy's `cost` is per unit of time, which under a discount is β times `discounted_sum`,
        or else the total. A randomised policy mixes the rates.

        Args:
            events: Given a state and an action, it yields (rate, next state) for each event. A
                third item is a lump cost, paid when the event happens. A fourth, if true, ends the
                episode. Without any event of a positive rate, the state is never left.
            actions: All the actions, or a function that gives those of a state.
            initial: A state, or {state: probability}, as in `from_function`.
            cost_rate: A function of a state and an action: what is paid for each unit of time.
            discount_rate: β > 0, which weighs the time t by exp(−βt); None for the long-run
                average; or 0 for the expected total.
            in_rewards: Whether `cost_rate` and the lump sums are rewards.
            max_states: A model with more states than this is refused.
            progress: Called now and then with a `Progress`.

        Returns:
            The model on the states that can be reached from `initial`.

        Raises:
            InputError: A function raised, a rate is negative or infinite, a cost is not finite, or
                the model is too large.

        Examples:
            >>> def events(machine, repair_rate):
            ...     yield (1, "down", 10) if machine == "up" else (repair_rate, "up")
            >>> mdp = mixopt.MDP.from_rates(events, actions=[3], initial="up", discount_rate=None,
            ...                             cost_rate=lambda machine, _: 8 * (machine == "down"))
            >>> mixopt.evaluate(mdp, [0, 0]).cost
            9.5
        """
        discount_rate = check_discount_rate(discount_rate)
        listing = explore_events(
            events, cost_rate, actions, initial, in_rewards, max_states, progress
        )
        with _advising("make actions a function of the state"):
            return cls.from_parts(*uniformised_parts(listing, discount_rate))

    @classmethod
    def from_log(
        cls,
        source: Any,
        *,
        discount: float | None,
        initial: ArrayLike | Hashable | None = None,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        prior: float = DEFAULT_PRIOR,
        min_count: int = DEFAULT_MIN_COUNT,
        encoding: str | None = None,
        sheet: str | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> MDP:
        """Estimate a model by counting the transitions of a log. It keeps its data.

        `compare` then says which gains survive on held-out data. Any other result speaks only of
        the estimate.

        Args:
            source: A log as `read_log` takes it. A step's next state is in the column `next_state`,
                or else is the state of the episode's next row.
            discount: γ, None for long-run average cost, or 1 for the expected total.
            initial: Where the process starts, as in `MDP`. By default, where the episodes do.
            states: All the states, in order, if the log may lack some.
            actions: All the actions, in order, if the log may lack some.
            prior: The weight, in tries, that each action of a state gives to the outcomes of all
                that state's actions together. An action that was never tried has only those.
            min_count: Solvers do not move to an action with fewer tries than this in its state.
            encoding: As in `read_mdp`.
            sheet: As in `read_mdp`.
            columns: As in `read_mdp`.

        Returns:
            A model in which every action is available in every state.

        Raises:
            InputError: The log cannot be read, its episodes are ambiguous, or it is too large.

        Examples:
            >>> import io
            >>> log = "step,state,action,cost\\n0,a,go,1\\n1,b,go,3\\n2,a,go,1\\n3,b,go,3\\n"
            >>> mdp = mixopt.MDP.from_log(io.StringIO(log), discount=None)
            >>> mixopt.evaluate(mdp, *mdp.logged_policies.values()).cost
            2.0
        """
        readers = importlib.import_module("mixopt.io.logs.transitions")  # it is in a higher layer
        return readers.model_from_log(
            source,
            discount=discount,
            initial=initial,
            states=states,
            actions=actions,
            prior=prior,
            min_count=min_count,
            encoding=encoding,
            sheet=sheet,
            columns=columns,
        )

    @classmethod
    def from_quantecon(cls, ddp: Any, *, initial: ArrayLike | None = None) -> MDP:
        """Make a model from QuantEcon's `DiscreteDP`.

        Args:
            ddp: The `DiscreteDP`, in either of its formulations. An action whose reward is −inf is
                unavailable. Its `beta` is the discount, and a `beta` of 1 means average cost.
            initial: Where the process starts, as in `MDP`.

        Returns:
            A model in rewards: its costs are minus the rewards.

        Raises:
            InputError: `ddp` is not a `DiscreteDP`, or its arrays are not valid.
        """
        rows, reward = toolboxes.quantecon_arrays(ddp)
        with _advising("give the action a reward of -inf"):
            return cls(
                rows,
                -reward,
                discount=None if ddp.beta == 1 else ddp.beta,
                initial=initial,
                available=reward != -np.inf,
                in_rewards=True,
            )

    @classmethod
    def from_mdptoolbox(
        cls,
        P: Any,
        R: Any,
        *,
        discount: float | None,
        initial: ArrayLike | None = None,
        available: ArrayLike | None = None,
    ) -> MDP:
        """Make a model from arrays in pymdptoolbox's layout, where the action comes first.

        Args:
            P: The transition probabilities: (A, X, X), or a sequence of A sparse (X, X) matrices.
            R: The rewards: (X,), (X, A), or shaped as `P`.
            discount: γ, None for long-run average cost, or 1 for the expected total.
            initial: Where the process starts, as in `MDP`.
            available: An (X, A) mask, as in `MDP`.

        Returns:
            A model in rewards: its costs are minus the rewards.

        Raises:
            InputError: The arrays have the wrong shapes, or are not valid.

        Examples:
            >>> stay, switch = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
            >>> mixopt.MDP.from_mdptoolbox([stay, switch], [1, 2], discount=0.9).cost.tolist()
            [[-1.0, -1.0], [-2.0, -2.0]]
        """
        rows, cost, state_axis = toolboxes.mdptoolbox_arrays(P, R)
        states = state_axis.borrowed or None
        if states and isinstance(initial, int) and initial not in states:
            initial = np.arange(len(states)) == initial  # it is no label, so it is a position
        return cls(
            rows,
            cost,
            discount=discount,
            initial=initial,
            available=available,
            states=states,
            in_rewards=True,
        )

    @classmethod
    def from_gymnasium(
        cls, env: Any, *, discount: float | None, initial: ArrayLike | Hashable | None = None
    ) -> MDP:
        """Make a model from the transition table `P` of a Gymnasium toy-text environment.

        Nothing is earned after a terminating transition. If the table lets the episode go on from
        there, that transition leads instead to an added last state, "terminal", which policies may
        leave out.

        Args:
            env: The environment. A copy of it is stepped, to test that it follows its table.
            discount: γ, None for long-run average cost, or 1 for the expected total.
            initial: Where the process starts, as in `MDP`. By default, where the environment does.

        Returns:
            A model in rewards, with the states and actions labelled as in the environment's spaces.

        Raises:
            InputError: The environment has no table, or does not follow it.
        """
        listing = gymnasium_listing(env, needs_start=initial is None)
        with _advising("leave the action out of P"):
            return cls.from_parts(*listing.parts(discount, initial))

    @property
    def layout(self) -> Layout:
        """For solvers: the labels and the available state-action pairs."""
        return self._parts[0]

    @property
    def dynamics(self) -> Dynamics:
        """For solvers: the transitions and costs of the available pairs, in equal steps."""
        return self._parts[1]

    @property
    def in_rewards(self) -> bool:
        """Whether the costs are minus rewards, so that results are printed as rewards."""
        return self._parts[2]

    @property
    def states(self) -> Sequence[Hashable]:
        """The X labels of the states."""
        return self.layout.axes[0].labels

    @property
    def actions(self) -> Sequence[Hashable]:
        """The A labels of the actions."""
        return self.layout.axes[1].labels

    @property
    def shape(self) -> tuple[int, int]:
        """(X, A): the numbers of states and of actions."""
        return self.layout.shape

    @property
    def discount(self) -> float | None:
        """The criterion: γ, None for long-run average cost, or 1 for the expected total.

        For a model given by rates, γ is the discount of one of its uniformised steps.
        """
        return self.dynamics.discount

    @property
    def continuous_time(self) -> bool:
        """Whether the model has rates or durations, so that its costs are per unit of time."""
        return self.layout.timing.is_continuous

    @property
    def discount_rate(self) -> float | None:
        """For a model given by rates, its `discount_rate`. Otherwise None."""
        return self.layout.timing.discount_rate

    @property
    def uniformisation_rate(self) -> float | None:
        """For a model given by rates, its steps in a unit of time: a rate is this times P."""
        timing = self.layout.timing
        return timing.rate if isinstance(timing, Uniformised) else None

    @property
    def durations(self) -> Floats | None:
        """For a semi-Markov model, the (X, A) mean times to the next decision. Otherwise None."""
        durations = self.layout.timing.durations
        return None if durations is None else self.layout.table(durations)

    @property
    def counts(self) -> Floats | None:
        """For an estimated model, the (X, A) numbers of tries in its data. Otherwise None."""
        observations = self.layout.observations
        return None if observations is None else self.layout.table(observations.tries)

    @property
    def logged_policies(self) -> dict[str, Floats]:
        """For an estimated model, the (X, A) frequencies of each logged policy's actions, by name.

        In a state that a policy never visited, it acts as all of them did there, or else takes the
        commonest action. Any other model has none.
        """
        observations = self.layout.observations
        if observations is None:
            return {}
        return {name: observations.logged_policy(name).toarray() for name in observations.behaviour}

    @property
    def given_dynamics(self) -> Dynamics:
        """For writers: the transitions and costs of the pairs as users see them."""
        return self.layout.timing.given_model(self.dynamics)

    @property
    def initial(self) -> Floats:
        """Shape (X,): the probability of starting in each state."""
        return self.dynamics.initial

    @property
    def available(self) -> Bools:
        """The (X, A) mask of the pairs that may be taken."""
        return self.layout.available

    @property
    def cost(self) -> Floats:
        """Shape (X, A): the expected cost of a step. It is zero at unavailable pairs.

        With durations it is that of a decision. With rates it is per unit of time, with the lump
        costs at their rates.
        """
        return self.layout.table(self.given_dynamics.cost)

    @property
    def transitions(self) -> Sparse:
        """A sparse (X·A, X) copy of the probabilities. The row of an unavailable pair is empty."""
        rows = self.given_dynamics.transitions
        row_count = self.available.size
        # With the row lengths shifted by one, their running sum gives where each row starts.
        lengths = np.zeros(row_count + 1, dtype=rows.indptr.dtype)
        lengths[self.layout.pairs + 1] = np.diff(rows.indptr)
        row_starts = np.cumsum(lengths, dtype=lengths.dtype)
        shape = (row_count, rows.shape[1])
        return csr_array((rows.data, rows.indices, row_starts), shape=shape, copy=True)

    @property
    def summary(self) -> str:
        """The size and the criterion in a few words."""
        state_count, action_count = self.shape
        criterion = self.layout.timing.describe(self.dynamics.criterion)
        if self.layout.observations is not None:
            criterion += f", estimated from {self.layout.observations.counts.sum():,} steps"
        size = f"{counted(state_count, 'state')}, {counted(action_count, 'action')}"
        return f"{size}, {criterion}"

    def __repr__(self) -> str:
        return f"MDP({self.summary})"


def require_mdp(given: object, which: str = "The first argument") -> None:
    """Raise `InputError` unless `given` is an MDP. `which` names the argument in the message."""
    if not isinstance(given, MDP):
        raise InputError(f"{which} must be an MDP, found {type(given).__name__}.")


def _transition_rows(transitions: Any) -> tuple[Sparse, tuple[int, int]]:
    """Dense or sparse transitions as a sparse (X·A, X) array; and (X, A)."""
    if issparse(transitions):
        shape = transitions.shape
        if len(shape) != 2 or 0 in shape or shape[0] % shape[1]:
            raise InputError(
                f"Sparse transitions must have shape (X·A, X) with row x·A + a, found {shape}."
            )
        row_count, state_count = shape
        return outcome_rows(transitions), (state_count, row_count // state_count)

    dense = as_floats(transitions, "transitions")
    if dense.ndim != 3 or dense.shape[0] != dense.shape[2] or not dense.size:
        has_action_first = dense.ndim == 3 and dense.shape[1] == dense.shape[2]
        advice = " For (A, X, X) use MDP.from_mdptoolbox." if has_action_first else ""
        raise InputError(
            f"Dense transitions must have shape (X, A, X), found {dense.shape}.{advice}"
        )
    state_count, action_count, _ = dense.shape
    return csr_array(dense.reshape(-1, state_count)), (state_count, action_count)


def _borrowing_labels(states: Axis, actions: Axis, arguments: Iterable[Any]) -> tuple[Axis, Axis]:
    """The two axes, of which an unlabelled one borrows the labels of a pandas argument.

    It takes the first that fit, so that later frames can be matched to them.
    """
    for frame in filter(is_labelled, arguments):
        states = states.borrowing(frame.index)
        if frame.ndim == 2:
            actions = actions.borrowing(frame.columns)
    return states, actions


@contextmanager
def _advising(how_to_bar_an_action: str) -> Iterator[None]:
    """Reword the advice in an `InputError`, for a constructor without the argument `available`."""
    try:
        yield
    except InputError as error:
        message = str(error).replace(HOW_TO_BAR_AN_ACTION, how_to_bar_an_action)
        raise InputError(message) from None
