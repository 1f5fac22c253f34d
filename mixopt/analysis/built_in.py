"""The built-in methods and classes of policies. This is the only list of them.

Solvers are named by dotted paths, so that the command starts without importing any.

A *method* is a solver that `--method` can name. A *class* is a set of policies with a solver for
its best member, and is a row of `compare`. entries.py explains their fields.
"""

import math
from typing import Any

from mixopt._plurals import counted
from mixopt.analysis.entries import Method, PolicyClass

# The two ends of a comparison, between which each class's gain is measured.
BASELINE = "base"
UNRESTRICTED = "any"
# The class that holds every way to mix or choose the base policies by the state.
SWITCHING = "switching"


def _base_policy_name(solution: Any) -> str:
    names = list(solution.base_costs)
    return names[solution.weights.argmax()]


def _question_count(solution: Any) -> str:
    """The size of a decision tree as text. A question is one of its splits."""
    count = solution.tree.questions if solution.tree else solution.questions
    return counted(count, "question")


def _switching_size(solution: Any) -> str:
    if solution.tree:
        return _question_count(solution)
    return counted(len(solution.policy), "state")


def _some_base_cost_is_finite(problem: Any) -> bool:
    return problem.base_costs.min() < math.inf


# `--help` lists the methods in this order. The turns and the shares of time are heuristic: the
# quick classes that bound the others go first, and the time that they leave goes to the rest.
BUILT_IN: tuple[Method | PolicyClass, ...] = (
    Method("auto", "MODEL", "mixopt.analysis.sweep:sweep_model"),
    Method("auto", "OCCUPANCIES", "mixopt.analysis.successive_halving:choose_by_rollouts"),
    Method("dual", "OCCUPANCIES", "mixopt:solve_dual"),
    Method("dual-global", "MODEL", "mixopt:solve_dual_global"),
    Method(
        "subgradient",
        "OCCUPANCIES",
        "mixopt.dual.stochastic.subgradient:solve_subgradient_with_defaults",
    ),
    Method("primal", "MODEL", "mixopt:solve_primal"),
    Method("primal", "SIMULATOR", "mixopt:solve_policy_gradient"),
    PolicyClass(
        BASELINE,
        "mixopt.analysis.class_solvers:best_base_policy",
        simulator_solver="mixopt.analysis.simulated_classes:best_simulated_base_policy",
        takes_budgets=True,
        position=10,
        turn=80,
        time_share=0,
        size=_base_policy_name,
        is_method=False,
    ),
    PolicyClass(
        "mixture",
        "mixopt.analysis.class_solvers:best_mixture",
        simulator_solver="mixopt.analysis.simulated_classes:best_simulated_mixture",
        takes_budgets=True,
        position=20,
        turn=50,
        max_proof_time=0.25,
        within=SWITCHING,
        is_screened=True,
        meaning="Draws a base policy at each step, with the same weights in every state.",
        is_method=False,
    ),
    PolicyClass(
        "dual",
        "mixopt.analysis.class_solvers:best_dual_policy",
        simulator_solver="mixopt.analysis.simulated_classes:best_simulated_dual_policy",
        takes_budgets=True,
        applies=_some_base_cost_is_finite,
        position=30,
        turn=40,
        is_screened=True,
        meaning="Made by combining how often the base policies take each action in each state.",
        is_method=False,
    ),
    PolicyClass(
        "signed",
        "mixopt.analysis.class_solvers:best_signed_mixture",
        takes_budgets=True,
        position=40,
        turn=60,
        is_screened=True,
        meaning="A mixture whose weights may be negative.",
        is_method=False,
        advice="a mixture with negative weights",
        flags="--signed",
        solution_method="signed mixture",
    ),
    PolicyClass(
        SWITCHING,
        "mixopt.primal.rules.switching:solve_switching_on_model",
        simulator_solver="mixopt.simulation.rules.solvers:solve_switching_by_rollouts",
        step_share=3,
        size=_switching_size,
        takes_budgets=True,
        position=70,
        turn=20,
        time_share=2,
        meaning="Picks a base policy in each state.",
        advice="choosing a base policy by state",
    ),
    PolicyClass(
        "regions",
        "mixopt:solve_regions",
        needs_regions=True,
        position=60,
        turn=70,
        max_proof_time=0.5,
        within=SWITCHING,
        is_screened=True,
        meaning="Groups of states, each with a mixture of its own.",
    ),
    PolicyClass(
        "tree",
        "mixopt.primal.rules.trees:solve_tree_on_model",
        simulator_solver="mixopt.simulation.rules.solvers:solve_tree_by_rollouts",
        step_share=5,
        needs_features=True,
        position=50,
        turn=30,
        within=SWITCHING,
        is_screened=True,
        meaning="Picks a base policy after a few questions about the state.",
        size=_question_count,
    ),
    PolicyClass(
        UNRESTRICTED,
        "mixopt:solve_unrestricted",
        takes_budgets=True,
        position=80,
        turn=10,
        time_share=2,
        is_method=False,
    ),
)
