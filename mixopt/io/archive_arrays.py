"""A problem as named arrays, and back: the saved format that docs/formats.md lists.

The messages of the errors here complete the sentence "Cannot load FILE as a saved problem: …".
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from mixopt._arrays import Floats, Sparse
from mixopt.core.dynamics import Dynamics
from mixopt.errors import InputError
from mixopt.inputs.exports import Export
from mixopt.inputs.layout import Layout
from mixopt.inputs.observations import Observations
from mixopt.inputs.semi_markov import with_durations
from mixopt.inputs.uniformisation import Uniformised, check_discount_rate
from mixopt.io.archive_labels import labels_from_json, labels_to_json, named_tuple_type
from mixopt.problems.mdp import MDP
from mixopt.problems.mixture_problem import MixtureProblem

# Version 2 adds rates, durations and data. A model without them is still saved as version 1, which
# earlier releases read too.
_PLAIN_VERSION = 1
_LATEST_VERSION = 2
_OBSERVED = ("pairs", "targets", "costs", "counts")
_CSR_PARTS = ("data", "indices", "indptr")
# The residual of the flow equations, in the 1-norm, from which a file counts as altered. It is a
# heuristic choice on which no claim rests, since the occupancies are certified afterwards.
_MAX_FLOW_RESIDUAL = 1e-8


def problem_to_arrays(problem: MixtureProblem) -> dict[str, Any]:
    """The arrays to save. This evaluates the base policies, if that is still to do."""
    mdp = problem.mdp
    layout = mdp.layout
    description = json.dumps(_describe(problem), default=str)
    is_plain = not mdp.continuous_time and layout.observations is None
    arrays: dict[str, Any] = {
        "version": _PLAIN_VERSION if is_plain else _LATEST_VERSION,
        "description": np.frombuffer(description.encode(), np.uint8),
        "available": mdp.available,
        "cost": mdp.cost,
        "initial": mdp.initial,
        "occupancies": problem.bases.evaluated().measures,
    }
    if layout.other_costs:
        arrays["other_costs"] = np.array(list(layout.other_costs.values()))
    if layout.timing.durations is not None:
        arrays["durations"] = layout.timing.durations
    if layout.observations is not None:
        arrays |= {f"observed_{name}": getattr(layout.observations, name) for name in _OBSERVED}
        for position, tries in enumerate(layout.observations.behaviour.values()):
            arrays |= _csr_to_arrays(f"behaviour_{position}", tries)
    if layout.listed is not None:
        arrays["listed"] = layout.listed
    if layout.export is not None:
        for position, values in enumerate(layout.export.variables.values()):
            arrays[f"variable_{position}"] = values
    arrays |= _csr_to_arrays("transitions", mdp.transitions)
    arrays |= _csr_to_arrays("policies", problem.bases.decisions)
    return arrays


def _describe(problem: MixtureProblem) -> dict[str, Any]:
    """Everything that is not an array of numbers, for JSON."""
    mdp = problem.mdp
    layout = mdp.layout
    description: dict[str, Any] = {
        "discount": mdp.discount,
        "in_rewards": mdp.in_rewards,
        "ends_in_sink": layout.has_sink,
        "states": labels_to_json(mdp.states),
        "actions": labels_to_json(mdp.actions),
        "state_fields": named_tuple_type(mdp.states),
        "reachable_only": layout.axes[0].reachable_only,
        "names": problem.names,
        "other_costs": list(layout.other_costs),
        "resolution": problem.bases.evaluated().resolution,
    }
    if mdp.uniformisation_rate is not None:
        description["uniformisation_rate"] = mdp.uniformisation_rate
        description["discount_rate"] = mdp.discount_rate
    observations = layout.observations
    if observations is not None:
        description["data"] = {
            "prior": float(observations.prior),
            "min_count": int(observations.min_count),
            "policies": list(observations.behaviour),
        }
    export = layout.export
    if export is not None:
        description["export"] = {"tool": export.tool, "variables": list(export.variables)}
    return description


def problem_from_arrays(arrays: Mapping[str, Any]) -> MixtureProblem:
    """Undo `problem_to_arrays`. The model and the policies are checked like any other input."""
    version = int(arrays["version"])
    if not _PLAIN_VERSION <= version <= _LATEST_VERSION:
        raise InputError(
            f"it has format version {version}, and this release reads up to version "
            f"{_LATEST_VERSION}; upgrade mixopt"
        )
    description = json.loads(arrays["description"].tobytes())
    mdp = _read_model(arrays, description)
    problem = MixtureProblem(mdp, _read_policies(arrays, description["names"], mdp))
    occupancies = np.ascontiguousarray(arrays["occupancies"], dtype=float)
    _check_occupancies(problem, occupancies)
    problem.bases.saved = occupancies
    return problem


def _read_model(arrays: Mapping[str, Any], description: Mapping[str, Any]) -> MDP:
    available = arrays["available"]
    mdp = MDP(
        _csr_from_arrays(arrays, "transitions", (available.size, len(available))),
        arrays["cost"],
        discount=description["discount"],
        initial=arrays["initial"],
        available=available,
        states=labels_from_json(description["states"], description.get("state_fields")),
        actions=labels_from_json(description["actions"]),
        in_rewards=description["in_rewards"],
    )
    layout = _restore_layout(mdp.layout, arrays, description)
    layout, dynamics = _restore_timing(layout, mdp.dynamics, arrays, description)
    return MDP.from_parts(layout, dynamics, mdp.in_rewards)


def _restore_timing(
    layout: Layout, given: Dynamics, arrays: Mapping[str, Any], description: Mapping[str, Any]
) -> tuple[Layout, Dynamics]:
    """The layout with its timing, and the model in equal steps, from the model as users see it."""
    if "durations" in arrays:
        durations = arrays["durations"].astype(float).reshape(len(layout.pairs))
        with np.errstate(all="ignore"):  # durations that are not valid are refused next
            return with_durations(layout, given, durations, given.cost / durations)
    if "uniformisation_rate" not in description:
        return layout, given
    rate = float(description["uniformisation_rate"])
    if not 0 < rate < np.inf:
        raise InputError(f"the uniformisation rate is {rate}")
    timing = Uniformised(rate, check_discount_rate(description["discount_rate"]))
    return replace(layout, timing=timing), replace(given, cost=timing.step_costs(given.cost))


def _restore_layout(
    layout: Layout, arrays: Mapping[str, Any], description: Mapping[str, Any]
) -> Layout:
    """Add what the constructor of `MDP` has no argument for."""
    state_axis, action_axis = layout.axes
    state_axis = replace(state_axis, reachable_only=description.get("reachable_only", False))
    layout = replace(layout, axes=(state_axis, action_axis), has_sink=description["ends_in_sink"])
    cost_names = description.get("other_costs")
    if cost_names:
        costs = arrays["other_costs"].astype(float).reshape(len(cost_names), len(layout.pairs))
        layout = replace(layout, other_costs=dict(zip(cost_names, costs, strict=True)))
    if "listed" in arrays:
        if not np.array_equal(np.sort(arrays["listed"]), layout.pairs):
            raise InputError("the order of the choices does not fit the model")
        layout = replace(layout, listed=arrays["listed"])
    if "export" in description:
        layout = replace(layout, export=_read_export(arrays, description["export"]))
    if "data" in description:
        observations = _read_observations(arrays, description["data"], layout)
        layout = replace(layout, observations=observations)
    return layout


def _read_observations(
    arrays: Mapping[str, Any], description: Mapping[str, Any], layout: Layout
) -> Observations:
    """The data of an estimated model."""
    pairs, targets, costs, counts = (arrays[f"observed_{name}"] for name in _OBSERVED)
    are_whole = all(array.dtype.kind == "i" for array in (pairs, targets, counts))
    are_alike = pairs.ndim == 1 and pairs.shape == targets.shape == costs.shape == counts.shape
    if not (
        are_whole
        and are_alike
        and layout.available.all()
        and (np.diff(pairs, prepend=0, append=layout.available.size - 1) >= 0).all()
        and 0 <= targets.min() <= targets.max() < layout.shape[0]
        and counts.min() >= 0
        and np.isfinite(costs).all()
    ):
        raise InputError("the observed outcomes do not fit the model")
    behaviour = {
        str(name): _csr_from_arrays(arrays, f"behaviour_{position}", layout.shape)
        for position, name in enumerate(description["policies"])
    }
    entries = (pairs, targets, costs.astype(float), counts)
    settings = (description["prior"], description["min_count"])
    return Observations(layout.shape, *entries, layout.has_sink, behaviour, *settings)


def _read_export(arrays: Mapping[str, Any], description: Mapping[str, Any]) -> Export:
    """The model checker that wrote the model, and the states' variables."""
    state_count = len(arrays["initial"])
    variables = {}
    for position, name in enumerate(description["variables"]):
        values = arrays[f"variable_{position}"]
        if values.shape != (state_count,) or not np.isfinite(values).all():
            raise InputError(f"the variable {name!r} does not have a value for each state")
        variables[str(name)] = values
    return Export(description["tool"], variables)


def _read_policies(arrays: Mapping[str, Any], names: list[str], mdp: MDP) -> dict[str, Any]:
    """Each policy by name, as a sparse (states, actions) array.

    The file has a row for each policy and a column for each available state–action pair.
    """
    pairs = mdp.layout.pairs
    matrix = _csr_from_arrays(arrays, "policies", (len(names), len(pairs)))
    policies = {}
    for position, name in enumerate(names):
        row = matrix[[position]]
        states, actions = np.divmod(pairs[row.indices], mdp.shape[1])
        policies[name] = coo_array((row.data, (states, actions)), shape=mdp.shape)
    return policies


def _check_occupancies(problem: MixtureProblem, occupancies: Floats) -> None:
    """Refuse occupancies, of shape (available pairs, policies), that are plainly not the model's.

    Under a criterion per step, the occupancy μ of a policy π sums to 1 and solves the flow
    equations μ(x, a) = π(a | x)·[(1 − γ)α(x) + γ(μᵀP)(x)].
    """
    dynamics = problem.mdp.dynamics
    criterion = dynamics.criterion
    if occupancies.shape != problem.bases.matrix.shape[::-1]:
        raise InputError(f"the occupancies have the wrong shape {occupancies.shape}")
    if not criterion.is_per_step:  # a policy with an infinite total is saved with zeros
        if not (np.isfinite(occupancies).all() and occupancies.min() >= 0):
            raise InputError("the occupancies are not numbers of visits")
        return
    restarts = criterion.restart_probability * dynamics.initial
    for position, occupancy in enumerate(occupancies.T):
        inflow = restarts + criterion.future_weight * (occupancy @ dynamics.transitions)
        imbalance = inflow[dynamics.states] * problem.bases.vector(position) - occupancy
        residual = np.abs(imbalance).sum() + abs(occupancy.sum() - 1)
        if not residual < _MAX_FLOW_RESIDUAL:  # so written that NaN fails too
            raise InputError(f"the occupancy of {problem.names[position]!r} does not fit the model")


def _csr_to_arrays(name: str, matrix: Sparse) -> dict[str, Any]:
    return {f"{name}_{part}": getattr(matrix, part) for part in _CSR_PARTS}


def _csr_from_arrays(arrays: Mapping[str, Any], name: str, shape: tuple[int, int]) -> Sparse:
    parts = tuple(arrays[f"{name}_{part}"] for part in _CSR_PARTS)
    matrix = csr_array(parts, shape=shape)
    matrix.check_format(full_check=True)  # SciPy's kernels trust the indices
    return matrix
