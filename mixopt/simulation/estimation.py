"""`estimate`: Monte Carlo estimates of the base policies' occupancies and costs.

Each base policy gets one batch of independent roll-outs. Its occupancy measure comes from counting
the visits (visits.py) or, with features, from a classifier that learns which policy a state came
from (ratios.py).

Besides `reset` and `step`, a simulator may have these attributes:

- `adapt_policy(policy, name)` turns a user's policy into a function of the simulator's states.
- `rollout_engine(policies, discount)` gives a faster `Engine`, or None.
- `features(state)` gives its default features, which are always used if `continuous` is true.
- `restartable` says that `step` may be given any earlier state.
- `named_features` are the default features of trees, by name, and `adapt_feature(function)` turns a
  user's feature into one that takes all the simulator's states.
- `in_rewards` says that its costs are minus the user's rewards.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from mixopt.chains.criterion import criterion_of
from mixopt.core.progress import Listener, report_progress
from mixopt.core.tolerances import ROUNDING
from mixopt.errors import InputError, UnstableError, note
from mixopt.inputs.checks import check_count, check_discount
from mixopt.problems.policies import AnyPolicy
from mixopt.problems.problem import name_policies
from mixopt.simulation.classifier import check_classifier
from mixopt.simulation.interpreted import Interpreted
from mixopt.simulation.problem import EstimatedProblem
from mixopt.simulation.protocol import PolicyFunction, Simulator
from mixopt.simulation.ratios import Features, estimate_density_ratios
from mixopt.simulation.runner import SHORTEST_ROLLOUT, STREAMS, Batch, Engine, Purpose, Runner
from mixopt.simulation.tables import as_function
from mixopt.simulation.trace import Plan, TooManyStatesError
from mixopt.simulation.unstable import PartlyUnstableProblem

_STEPS_TO_SHOW_GROWTH = 100_000  # of one roll-out; a heuristic choice
_FEWEST_STEPS = SHORTEST_ROLLOUT * STREAMS


def estimate(
    simulator: Simulator,
    policies: Mapping[Any, AnyPolicy] | Sequence[AnyPolicy],
    *,
    discount: float | None,
    steps: int = 1_000_000,
    seed: int = 0,
    executor: Executor | None = None,
    max_states: int = 3_000_000,
    features: Callable[[Any], Any] | None = None,
    classifier: Any = None,
    samples: int = 100_000,
    progress: Listener = None,
) -> EstimatedProblem:
    """Estimate the base policies' occupancies and costs by simulation.

    Args:
        simulator: A `Simulator`.
        policies: Functions from a state to {action: probability}, which gives the least noise,
            or to one action. Mappings, frames and solutions serve too, and arrays where states
            are 0, 1, ….
        discount: γ; 1 for the total of an episode; or None for long-run average cost, under
            which an episode that ends restarts.
        steps: The number of steps for each policy, split over 20 independent roll-outs. All
            policies have common random numbers.
        seed: Fixes the result, for any executor and any number of workers.
        executor: Runs the roll-outs, now and when a solver judges a policy. By default all cores.
        max_states: The most states whose visits are counted, which bounds the memory.
        features: Maps a state to numbers; True takes the simulator's `features`. Visits are then
            not counted, and states need not be hashable: a classifier learns where each policy
            spends its time.
        classifier: Anything with scikit-learn's `fit` and `predict_proba`; it is copied. The
            default is a logistic regression, which gets linear splines and products of the
            features if these predict much better.
        samples: With features, about so many states of each policy are kept.
        progress: Called with a `Progress` before each policy.

    Returns:
        A problem for the dual solvers. Its `base_intervals` are the policies' costs.

    Raises:
        InputError: An argument or a policy's answer is not valid, or `steps` is too few for the
            discount.
        SimulationError: The simulator or a policy raised an exception, or a worker died.
        UnstableError: Under every policy an average cost keeps growing, or under total cost an
            episode does not end; or a stable policy visited more than `max_states` states.

    Warns:
        MixoptWarning: Some of the policies are unstable. Their costs are then infinite.

    Examples:
        >>> network = mixopt.QueueNetwork([["in", "out"]], [["in", "out"]], 0.1, 0.5)
        >>> policies = [network.policy([0.6]), network.policy([0.9])]
        >>> problem = mixopt.estimate(network, policies, discount=None, steps=20_000)
        >>> mixopt.solve_dual(problem).status.value
        'estimated'
    """
    discount = check_discount(discount)
    steps = _check_steps(steps, discount)
    _check_executor(executor)
    adapt = getattr(simulator, "adapt_policy", as_function)
    named = {name: adapt(policy, name) for name, policy in name_policies(policies).items()}
    functions = list(named.values())
    engine = _engine(simulator, functions, discount)
    check_classifier(classifier)
    feature_map = _feature_map(simulator, features, classifier)
    seed = check_count(seed, "seed", 0)
    max_states = check_count(max_states, "max_states")
    samples = check_count(samples, "samples", _FEWEST_STEPS)

    runner = Runner(
        engine,
        discount,
        seed,
        executor,
        hashable=feature_map is None,
        features=feature_map,
        simulator=simulator,
    )
    plan = runner.plan(" + ".join(named), steps, Purpose.ESTIMATE)
    if feature_map is None:
        plan = replace(plan, max_states=max_states)
    else:
        plan = replace(plan, sample_probability=min(samples / steps, 1.0))
    batch_by_name = _run_stable_policies(runner, named, plan, progress)
    stable = {name: named[name] for name in batch_by_name}
    functions = list(stable.values())
    batches = list(batch_by_name.values())
    traces = [batch.traces for batch in batches]
    if feature_map is None:
        visits = engine.tabulate(functions, traces, plan)
    else:
        report_progress(progress, "Training the classifier", 0, 1)
        masses = np.array([batch.counted / batch.sums.weights.sum() for batch in batches])
        pool = engine.pool(functions, traces, feature_map)
        visits = estimate_density_ratios(pool, stable, masses, feature_map, classifier)

    least_cost = min(trace.min_cost for batch in batches for trace in batch.traces)
    greatest_cost = max(trace.max_cost for batch in batches for trace in batch.traces)
    problem = EstimatedProblem(
        policies=stable,
        visits=visits,
        sums=[batch.sums for batch in batches],
        costs=(least_cost, greatest_cost),
        steps=sum(batch.steps for batch in batches),
        in_rewards=bool(getattr(simulator, "in_rewards", False)),
        runner=runner,
        discount=discount,
    )
    return problem if len(stable) == len(named) else PartlyUnstableProblem(problem, named)


def _run_stable_policies(
    runner: Runner, policies: Mapping[str, PolicyFunction], plan: Plan, progress: Listener
) -> dict[str, Batch]:
    """The roll-outs of each stable policy, by name. The others get a note, unless all are so."""
    batches = {}
    errors: list[UnstableError] = []
    for done, (name, policy) in enumerate(policies.items()):
        report_progress(progress, "Rolling out the base policies", done, len(policies))
        try:
            batches[name] = runner.run(policy, replace(plan, name=name))
        except TooManyStatesError as too_many:
            try:  # if the states are many because the policy is unstable, the others can go on
                steps = min(plan.steps, _STEPS_TO_SHOW_GROWTH)
                runner.run(policy, replace(plan, name=name, steps=steps, max_states=None))
            except UnstableError:
                errors.append(too_many)
            else:
                raise
        except UnstableError as error:
            errors.append(error)
    if not batches:
        raise errors[0]
    for failure in errors:
        note(f"{failure} Its cost counts as infinite, but a tree or a mixture may still use it.")
    return batches


def _check_steps(steps: int, discount: float | None) -> int:
    """`steps` as an int. Under a discount it must give each roll-out one average episode."""
    steps = check_count(steps, "steps", _FEWEST_STEPS)
    horizon = criterion_of(discount).horizon
    if np.isfinite(horizon) and steps < STREAMS * horizon * (1 - ROUNDING * horizon):
        raise InputError(
            f"With discount {discount} an episode lasts about {horizon:,.0f} steps, so "
            f"{steps:,} are too few. Pass at least {STREAMS * horizon:,.0f}, "
            "or discount=None."
        )
    return steps


def _check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(f"executor must be one such as ThreadPoolExecutor(), found {executor!r}.")


def _engine(simulator: Any, policies: list[PolicyFunction], discount: float | None) -> Engine:
    engine = None
    if hasattr(simulator, "rollout_engine"):
        engine = simulator.rollout_engine(policies, discount)
    return engine or Interpreted(simulator)


def _feature_map(simulator: Any, features: Any, classifier: Any) -> Features | None:
    """The features for the classifier, or None if visits are to be counted."""
    if features is None and classifier is None and not getattr(simulator, "continuous", False):
        return None
    function = features
    if features is None or features is True:
        function = getattr(simulator, "features", None)
    if not callable(function):
        raise InputError(
            f"features must be a function from a state to numbers, found {features!r}."
        )
    return Features(function)
