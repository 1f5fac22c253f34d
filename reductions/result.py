"""What `verify` returns."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Outcome(StrEnum):
    VERIFIED = "verified"
    """Both sides are proved, and agree within 1e-4 relative."""
    CONSISTENT = "consistent"
    """Nothing contradicts the reduction, but time ran out before a proof."""
    FAILED = "failed"


@dataclass(frozen=True)
class Check:
    """`passed` is None where time ran out before it could be settled."""

    name: str
    passed: bool | None
    residual: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verification:
    status: Outcome
    vertices: int
    edges: int
    independence_number: int | None
    """α, or None if the graph side ran out of time."""
    independent_set: tuple[Hashable, ...]
    """Decoded from the mixture, unless the graph side found a larger one."""
    cost: float
    """The evaluated cost of the best mixture found."""
    lower_bound: float
    proof: str
    """The method that gave `lower_bound`."""
    predicted_cost: float
    """What the reduction predicts from the size of `independent_set`."""
    weights: NDArray[np.float64]
    checks: tuple[Check, ...]
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data. Labels other than whole numbers become strings."""
        labels = [v if type(v) is int else str(v) for v in self.independent_set]
        changed = {"independent_set": labels, "weights": self.weights.tolist()}
        return (
            vars(self)
            | changed
            | {"status": str(self.status), "checks": [*map(asdict, self.checks)]}
        )

    @property
    def _alpha(self) -> str:
        return f"{'≥ ' if self.independence_number is None else ''}{len(self.independent_set)}"

    def facts(self) -> list[tuple[str, str]]:
        return [
            ("status", self.status),
            ("size", f"{self.vertices:,} vertices, {self.edges:,} edges"),
            ("independence number", self._alpha),
            ("independent set", ", ".join(map(str, self.independent_set))),
            ("predicted cost", f"{self.predicted_cost:.8g}"),
            ("best mixture's cost", f"{self.cost:.8g}"),
            ("lower bound", f"{self.lower_bound:.8g} ({self.proof})"),
        ]

    def check_rows(self) -> list[tuple[str, str, str]]:
        """The checks as people read them, after a heading row."""
        words = {True: "passed", False: "FAILED", None: "open"}
        rows = [(check.name, words[check.passed], f"{check.residual:.1e}") for check in self.checks]
        return [("check", "result", "residual"), *rows]

    def __repr__(self) -> str:
        return f"Verification('{self.status}', {self.vertices} vertices, α {self._alpha})"

    def __str__(self) -> str:
        facts = [f"{label:<20} {text}" for label, text in self.facts()]
        return "\n".join([*facts, "", *(f"{a:<44}{b:<8}{c}" for a, b, c in self.check_rows())])
