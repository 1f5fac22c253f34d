"""Running the solver of a registered policy class, for `compare` and for the command's advice.

A *policy class* is a set of policies, such as the mixtures, with a solver for its best member.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mixopt._arrays import Floats
from mixopt.analysis.built_in import BUILT_IN
from mixopt.analysis.entries import PolicyClass
from mixopt.problems.budgets import Budget
from mixopt.problems.mixture_problem import MixtureProblem
from mixopt.problems.problem import Need
from mixopt.problems.solution import Solution


@dataclass(frozen=True)
class ClassInputs:
    """All that the solver of a policy class may ask for.

    Attributes:
        problem: The model and base policies.
        budgets: Limits on second costs.
        features: Each feature's value in each state, by the feature's name.
        depth: The most questions (splits) that a decision tree may ask in a row.
        regions: Each state's region, or None. A region is a set of states in which to act alike.
        solved: The solutions of the classes that have been solved so far, by key.
        given_features: The features as the user gave them, or None for the problem's own.
        given_regions: The regions as the user gave them.
        prove: Whether a proof is worth its time. It is not on a shortlist of the base policies.
    """

    problem: MixtureProblem
    budgets: Sequence[Budget] = ()
    features: Mapping[str, Floats] = field(default_factory=dict)
    depth: int = 2
    regions: Sequence[Hashable] | None = None
    solved: Mapping[str, Solution[Floats]] = field(default_factory=dict)
    given_features: Any = None
    given_regions: Any = None
    prove: bool = True

    def obstacle_to(self, policy_class: PolicyClass) -> str:
        """Why the class cannot be solved from these inputs, as the end of a sentence; or ""."""
        need = Need[policy_class.needs]
        if need not in self.problem.offers:
            return f"needs {need}"
        if self.budgets and not policy_class.takes_budgets:
            return "takes no budgets"
        if policy_class.needs_features and not self.features:
            return "needs features= (--features FILE), since the states' labels hold none"
        if policy_class.needs_regions and self.regions is None:
            return "needs regions= (--regions FILE)"
        if policy_class.applies is not None and not policy_class.applies(self.problem):
            return "does not apply to this problem"
        return ""

    def solve(self, policy_class: PolicyClass, seconds: float) -> Solution[Floats]:
        """The best policy of the class that its solver finds in this time."""
        offered = {
            "time_limit": seconds,
            "budgets": self.budgets,
            "features": self.features or None,
            "depth": self.depth,
            "regions": self.regions,
            "solved": self.solved,
            "prove": self.prove,
        }
        if policy_class in BUILT_IN:  # these keep the functions, to answer outside the model
            offered |= {"features": self.given_features, "regions": self.given_regions}
        method = policy_class.method
        options = {name: offered[name] for name in offered.keys() & method.options}
        solution = method.function(self.problem, **options)
        if not isinstance(solution, Solution):
            raise TypeError(
                f"The solver of {policy_class.key!r} must return a Solution, and returned "
                f"{type(solution).__name__}."
            )
        return solution
