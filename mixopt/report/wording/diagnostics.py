"""The results of `diagnose` and `cross_check`, as text.

`diagnose` sets the bounds from theory beside what is observed. `cross_check` compares a stochastic
solver with the exact minimum of the surrogate objective L, at several numbers of steps, its
*checkpoints*. A *gap* is L less that minimum.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mixopt.core.status import Status
from mixopt.problems.results import relative_gain
from mixopt.report.wording.costs import per, shown, unit
from mixopt.report.wording.details import penalty_fact
from mixopt.report.wording.layout import Fact, Rows, aligned


def guarantee_text(guarantee: Any) -> str:
    """A `Guarantee`: the observed value beside its bound."""
    bound = "no bound" if guarantee.bound is None else f"bound {guarantee.bound:.4g}"
    remark = f" ({guarantee.remark})" if guarantee.remark else ""
    return f"observed {guarantee.observed:.4g}, {bound}{remark}"


def diagnostics_facts(diagnostics: Any) -> list[Fact]:
    """The overlap of the base policies, each guarantee, and the advice."""
    overlap = f"λ = {diagnostics.overlap:.3g}, ε = {diagnostics.distance:.3g}"
    regrets = []
    if diagnostics.best is not None:
        named = {} if diagnostics.regret is None else {"this θ": diagnostics.regret}
        regrets = regret_facts(diagnostics.best, named)
    return [
        ("overlap", f"{overlap}, shared mass {diagnostics.shared_mass:.1%}"),
        ("‖ν_i − ν_w‖₁", guarantee_text(diagnostics.mixture_drift)),
        ("gain with ξ ≥ 0", guarantee_text(diagnostics.improvement)),
        ("J(π_θ) − bᵀθ", guarantee_text(diagnostics.surrogate_error)),
        *regrets,
        ("in short", diagnostics.advice),
    ]


def regret_facts(best: Any, regrets: Mapping[str, float]) -> list[Fact]:
    """The `DualGlobalSolution` `best`, and by how much each named policy is worse."""
    cost = shown(best.cost, best.in_rewards)
    bound = shown(best.lower_bound, best.in_rewards)
    label = "best π_θ" if best.status is Status.OPTIMAL else "best π_θ found"
    facts = [(label, f"{cost} {per(best)}; none within radius {best.radius:g} beats {bound}")]
    for name, regret in regrets.items():
        share = relative_gain(regret, best.cost)
        amount = f"{regret:.4g}" + ("" if math.isnan(share) else f" ({share:.2%})")
        facts.append((name, f"{amount} worse than that" if regret else "as good as that"))
    return facts


def check_rows(check: Any) -> Rows:
    """The table of a `CrossCheck`: a row for each checkpoint, and one for the exact solution."""
    exact = check.exact
    cost_heading = unit(exact)
    rows: Rows = [("steps", "median gap", "worst gap", "theory", "violation", cost_heading)]
    for position, steps in enumerate(check.checkpoints):
        gaps = check.gaps[:, position]
        violation = np.median(check.violations[:, position])
        numbers = (np.median(gaps), gaps.max(), check.bounds[position], violation)
        cells = ["" if math.isnan(number) else f"{number:.2e}" for number in numbers]
        label = f"{steps:,}" if steps else "given"
        rows.append((label, *cells, shown(check.costs[position], exact.in_rewards)))
    exact_cost = shown(exact.cost, exact.in_rewards)
    rows.append(("exact", "", "", "", f"{exact.violation:.2e}", exact_cost))
    return rows


def check_facts(check: Any) -> list[Fact]:
    """The setting of a `CrossCheck`, the exact minimum, the rate of convergence and the verdict."""
    exact = check.exact
    facts = [
        penalty_fact(exact),
        ("exact L", f"{exact.objective:.9g}, at least {exact.lower_bound:.9g}"),
    ]
    if check.rate is not None:
        facts.append(("rate", f"gap ∝ steps^{check.rate:.2f}; theory promises -0.50"))
    facts.append(("verdict", check.message))
    return facts


def check_text(check: Any) -> str:
    """What `print` shows of a `CrossCheck`."""
    lines = ["".join(f"{cell:>12}  " for cell in row) for row in check_rows(check)]
    return "\n".join(lines) + "\n\n" + aligned(check_facts(check))
