"""The result of `compare`: the best policy of each class, and what it gains.

A *class* is a set of policies, such as the mixtures or the decision trees. Its *gain* is the best
base policy's cost less that of the policy found. Pickles name this module.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mixopt._arrays import Floats
from mixopt.analysis.built_in import BASELINE, UNRESTRICTED
from mixopt.primal.solution import MixtureSolution
from mixopt.problems.evidence import Interval
from mixopt.problems.policy_labels import pandas
from mixopt.problems.results import Result, as_json_data, relative_gain, wording
from mixopt.problems.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BaseSolution(MixtureSolution[Floats]):
    """The best base policy, as the mixture that gives it all the weight."""

    scope: ClassVar[str] = "base policy"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result, Mapping[str, Solution[Floats]]):
    """A mapping from each class of policies that applies to its best policy, simplest first.

    The built-in keys are "base", "mixture", "dual", "signed", "tree", "regions", "switching" and
    "any". `mixopt.extend.register_policy_class` adds others.

    Attributes:
        solutions: The same mapping, as a dictionary that cannot be changed.
        held_out: On a model estimated from data, each class's fall in true cost from the baseline,
            with its 95% interval, from data that did not choose the policy. Otherwise None.
        uncovered: On such a model, the share of each class's steps that is spent on actions with
            fewer than `min_count` tries.

    Examples:
        >>> table = mixopt.compare(mixopt.instances.stock())
        >>> table.best, round(table[table.best].cost, 2)
        ('tree', 16.84)
    """

    solutions: Mapping[str, Solution[Floats]]
    held_out: Mapping[str, Interval] | None = None
    uncovered: Mapping[str, float] | None = None
    _shown: tuple[str, ...] = ()  # the classes whose held-out gain stands out

    def __getitem__(self, key: str) -> Solution[Floats]:
        return self.solutions[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.solutions)

    def __len__(self) -> int:
        return len(self.solutions)

    @property
    def is_estimated(self) -> bool:
        """Whether the costs come from roll-outs, and not from a model."""
        return any(solution.evidence is not None for solution in self.values())

    @property
    def best(self) -> str:
        """The key of the simplest class that no class made of the base policies provably beats.

        On a simulator it is the simplest class with the verdict "improved" whose gain is not below
        the interval of another's, or else "base".
        """
        if self.is_estimated:
            return self._best_estimate()
        keys = [key for key in self if key != UNRESTRICTED] or [UNRESTRICTED]
        least_upper_bound = min(self[key].cost + self[key].error for key in keys)
        return next(key for key in keys if self[key].cost - self[key].error <= least_upper_bound)

    @property
    def recommended(self) -> str:
        """The key of the class to deploy. On a model that is known, or a simulator, it is `best`.

        On a model estimated from data it is "base", unless a held-out gain is shown even after
        allowing for the number of classes. Then it is the one whose interval starts highest.
        """
        held_out = self.held_out
        if held_out is None:
            return self.best
        return max(self._shown, key=lambda key: held_out[key].low, default=BASELINE)

    def share(self, key: str) -> float:
        """The part of the possible gain that a class achieves.

        Args:
            key: The class.

        Returns:
            Its gain on the best base policy, divided by the largest gain in the table. That is 0
            if its gain is within the errors of the costs, and NaN if no base policy both meets the
            budgets and has a finite cost.
        """
        gain = self.gain(key)
        if not gain > 0:
            return gain if math.isnan(gain) else 0.0
        return gain / max(self.gain(other) for other in self)

    def gain(self, key: str) -> float:
        """The best base policy's cost less that of a class.

        It is 0 unless that exceeds the errors of the costs, and NaN if no base policy both meets
        the budgets and has a finite cost. On a simulator it is the paired estimate, and may be
        negative.
        """
        if BASELINE not in self or self[BASELINE].cost == math.inf:
            return math.nan
        evidence = self[key].evidence
        if evidence is not None and evidence.improvement is not None:
            return evidence.improvement.mean
        base = self[BASELINE]
        gain = base.cost - self[key].cost
        return gain if gain > base.error + self[key].error else 0.0

    def relative_gain(self, key: str) -> float:
        """`gain` as a share of the best base policy's cost, or NaN if that cost is about zero."""
        if BASELINE not in self:
            return math.nan
        return relative_gain(self.gain(key), self[BASELINE].cost)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: under `classes`, each solution's fields and its gains."""
        classes = {key: self[key].to_dict() | self._gains(key) for key in self}
        recommendation = {} if self.held_out is None else {"recommended": self.recommended}
        return as_json_data({"classes": classes} | recommendation)

    def to_frame(self) -> Any:
        """A pandas frame with a row for each class.

        Its columns are `cost`, `error`, `gain`, `relative_gain`, `share`, `status`, `lower_bound`
        and `size`. On a simulator it also has `verdict`, `gain_low` and `gain_high`. On an
        estimated model it has `held_out`, `held_out_low`, `held_out_high` and `uncovered`.
        """
        rows = [
            {"cost": solution.cost, "error": solution.error}
            | self._gains(key)
            | {
                "status": solution.status.value,
                "lower_bound": getattr(solution, "lower_bound", math.nan),
                "size": wording().solution_size(key, solution),
            }
            | _verdict_columns(solution)
            for key, solution in self.items()
        ]
        return pandas().DataFrame(rows, index=pandas().Index(list(self), name="class"))

    def _best_estimate(self) -> str:
        gains = {}
        for key, solution in self.items():
            evidence = solution.evidence
            if evidence and evidence.improvement and evidence.verdict == "improved":
                gains[key] = evidence.improvement
        surest_gain = max((gain.low for gain in gains.values()), default=0.0)
        return next((key for key, gain in gains.items() if gain.mean >= surest_gain), BASELINE)

    def _gains(self, key: str) -> dict[str, float]:
        gains = {
            "gain": self.gain(key),
            "relative_gain": self.relative_gain(key),
            "share": self.share(key),
        }
        if self.held_out is None or self.uncovered is None:
            return gains
        held_out = self.held_out[key]
        gains |= {"held_out": held_out.mean, "held_out_low": held_out.low}
        return gains | {"held_out_high": held_out.high, "uncovered": self.uncovered[key]}

    def rows(self) -> list[tuple[str, ...]]:
        """The table as rows of text, of which the first is the heading."""
        return wording().comparison_rows(self)

    def __repr__(self) -> str:
        return wording().with_facts(self.rows(), wording().comparison_notes(self))

    def _rows(self) -> list[tuple[str, ...]]:
        return self.rows() + wording().comparison_notes(self)


def _verdict_columns(solution: Solution[Any]) -> dict[str, Any]:
    evidence = solution.evidence
    if evidence is None or evidence.improvement is None:
        return {}
    gain = evidence.improvement
    return {"verdict": evidence.verdict, "gain_low": gain.low, "gain_high": gain.high}
