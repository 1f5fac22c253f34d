"""The small CVXPY problem that stands in for the surrogate: a few rows, each a sum of many."""

import math
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from mixopt._arrays import Floats
from mixopt.dual.parameters import Constraints, user_constraints
from mixopt.dual.rows import Rows
from mixopt.errors import InfeasibleError, InputError, SolverError

_TIGHT = {
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    "HIGHS": {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9},
}


@dataclass(frozen=True)
class Relaxed:
    """A minimiser δ = θ − 1/m, a lower bound, and whether the artificial box held δ back."""

    shift: Floats
    bound: float
    boxed: bool


class Relaxation:
    """min costs·δ + Σ weightsᵢ·max(0, −1 − slopesᵢ·δ) over ‖δ‖ ≤ reach and the user's constraints.

    The solver sees y with δ = basis·y, scaled so that neither rows nor ball have large entries.
    """

    def __init__(
        self, rows: Rows, costs: Floats, reach: float, constraints: Constraints, solver: str | None
    ) -> None:
        self.reach, self.constraints = reach, constraints
        self._solver = _check_solver(solver)
        live = rows.spreads > 0
        lengths = np.minimum(1 / np.where(live, rows.spreads, 1.0), reach or 1.0)
        # Directions that move no occupancy only matter to the user's constraints.
        used = live if constraints is None else np.ones_like(live)
        self.lengths, self.basis = lengths[used], (rows.axes * lengths)[:, used]
        self._effect = self.basis * live[used]
        gradient = costs @ self._effect
        self.unit = float(np.abs(gradient).max(initial=0.0))
        self.gradient = gradient / (self.unit or 1.0)

    def solve(self, slopes: Floats, weights: Floats, box: float) -> Relaxed:
        """`weights` are in units of `unit`, as is the bound; infinite ones are constraints."""
        if not len(self.lengths):
            if self.constraints is not None:
                self._run(cp.Problem(cp.Minimize(0), self._extra(np.zeros(len(self.basis)))))
            return Relaxed(np.zeros(len(self.basis)), 0.0, boxed=False)
        point = cp.Variable(len(self.lengths))
        matrix, soft = slopes @ self._effect, np.isfinite(weights)
        objective, slack = self.gradient @ point, matrix @ point
        if soft.any():
            excess = cp.Variable(len(weights), nonneg=True)
            # The square root shares each weight's scale between objective and constraint.
            scale = 1 / np.sqrt(np.maximum(weights, 1.0))
            objective += (weights * scale) @ excess
            slack += cp.multiply(scale, excess)
        rows = slack >= -1
        limits = [point <= box, point >= -box] if box < math.inf else []
        if self.reach == 0:
            limits = [point == 0]
        elif self.reach < math.inf:
            limits.append(cp.SOC(cp.Constant(1.0), cp.multiply(self.lengths / self.reach, point)))
        problem = cp.Problem(
            cp.Minimize(objective), [rows, *limits, *self._extra(self.basis @ point)]
        )
        accurate = self._run(problem)
        found = np.asarray(point.value)
        boxed = bool(np.abs(found).max() > 0.99 * box)
        value = float(problem.value)
        bound = value - 2e-10 * max(1.0, abs(value)) if accurate and not boxed else -math.inf
        if self.reach < math.inf and self.constraints is None:
            prices = np.clip(rows.dual_value, 0, weights)
            certified = self._certificate(matrix, prices)
            # A large ball magnifies the rounding in the prices; the solver's own gap then serves.
            if certified > bound - 1e-7 * max(1.0, abs(bound)):
                bound = certified
        return Relaxed(self.basis @ found, bound, boxed)

    def _certificate(self, matrix: Floats, prices: Floats) -> float:
        """The Lagrangian's minimum over the ball: a bound for any prices within [0, weights]."""
        tilt = (self.gradient - prices @ matrix) / self.lengths
        return float(-prices.sum() - self.reach * np.linalg.norm(tilt))

    def _extra(self, shift: object) -> list[object]:
        if self.constraints is None:
            return []
        theta = cp.Variable(len(self.basis), name="theta")
        return [theta - 1 / len(self.basis) == shift, *user_constraints(self.constraints, theta)]

    def _run(self, problem: cp.Problem) -> bool:
        """Solve, and say whether the solver met its tolerances."""
        solver = self._solver or ("HIGHS" if problem.is_mixed_integer() else "CLARABEL")
        reason = ""
        for options in (_TIGHT.get(solver, {}), {}):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    problem.solve(solver=solver, **options)
            except cp.SolverError as error:
                reason = str(error)
                continue
            if problem.status == cp.OPTIMAL:
                return True
            reason = f"its status is {problem.status}"
        if problem.status == cp.OPTIMAL_INACCURATE:
            return False
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE) and self.constraints:
            raise InfeasibleError(
                "No θ within the radius meets the constraints and budgets. Loosen them, raise the "
                "radius, use a finite penalty, or add a base policy that meets them."
            )
        try:
            problem.get_problem_data(solver)
        except cp.SolverError:
            raise InputError(
                f"{solver} cannot solve this kind of problem. A finite radius needs second-order "
                "cones: pass radius=inf for an LP, or use solver='CLARABEL'."
            ) from None
        raise SolverError(f"{solver} gave no answer ({reason}). Try a smaller radius or penalty.")


def _check_solver(solver: str | None) -> str | None:
    if solver is not None and str(solver).upper() not in cp.installed_solvers():
        raise InputError(f"Unknown solver {solver!r}; installed are {cp.installed_solvers()}.")
    return solver and solver.upper()
