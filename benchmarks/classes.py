"""The times of switching, trees and `compare`; and pure regions and trees against PAYNT."""

from collections.abc import Sequence

import numpy as np

import mixopt
from benchmarks.families import random_transitions
from benchmarks.measure import require_agreement, timed
from benchmarks.paynt_peer import synthesise
from benchmarks.tables import print_heading, print_row

TIME_LIMIT = 60  # seconds, for each tool
AGREEMENT = 1e-4  # relative
RANDOM_STATES = 1000


def discounted_queues(capacity: int) -> mixopt.MixtureProblem:
    """The four queues and their rules, from empty. PAYNT has no average cost, so γ is 0.99."""
    average = mixopt.instances.four_queue_rules(capacity=capacity)
    states = average.mdp.states
    mdp = mixopt.MDP(
        average.mdp.transitions, average.mdp.cost, discount=0.99, initial=states[0], states=states
    )
    policies = [average.mixture_policy(weights) for weights in np.eye(3)]
    return mixopt.MixtureProblem(mdp, policies)


def random_problem(state_count: int) -> mixopt.MixtureProblem:
    """Three actions with three random successors each, and a base policy for each action."""
    rng = np.random.default_rng(0)
    transitions = random_transitions(rng, state_count, action_count=3, successor_count=3)
    mdp = mixopt.MDP(transitions, rng.random((state_count, 3)), discount=0.9, initial=0)
    return mixopt.MixtureProblem(mdp, [[action] * state_count for action in range(3)])


def compare_with_paynt(
    name: str, problem: mixopt.MixtureProblem, regions: Sequence[int] = (), depth: int = 0
) -> None:
    """Print a row for the best pure policy on the `regions` or, without any, the best tree."""
    if regions:
        solution, seconds = timed(
            mixopt.solve_regions, problem, regions, pure=True, time_limit=TIME_LIMIT
        )
    else:
        solution, seconds = timed(mixopt.solve_tree, problem, depth=depth, time_limit=TIME_LIMIT)
    peer_cost, peer_seconds = synthesise(problem, TIME_LIMIT, regions, depth)
    ratio = "none"
    if peer_cost and peer_seconds and solution.status == "optimal":
        require_agreement(solution.cost, peer_cost, AGREEMENT)
        ratio = f"{peer_seconds / seconds:.3g}×"
    peer_outcome = f"optimal, {peer_seconds:.1f} s" if peer_seconds else "time-out"
    print_row(
        name,
        f"{problem.mdp.shape[0]:,}",
        f"{solution.cost:.6f}, {solution.status}, {seconds:.1f} s",
        f"{peer_cost or 'nothing'}, {peer_outcome}",
        ratio,
    )


def table_of_classes() -> None:
    problem = mixopt.instances.four_queue_rules()
    mixopt.compare(mixopt.instances.four_queue_rules())  # compiles
    print_heading("The four queues' rules", "class", "cost", "status", "time")
    solution, seconds = timed(mixopt.solve_switching, problem)
    print_row("switching", f"{solution.cost:.7f}", solution.status, f"{seconds:.1f} s")
    for depth in (1, 2, 3):
        solution, seconds = timed(mixopt.solve_tree, problem, depth=depth)
        name = f"tree of depth {depth}"
        print_row(name, f"{solution.cost:.7f}", solution.status, f"{seconds:.1f} s")
    seconds = timed(mixopt.compare, problem).seconds
    print_row("`compare`", "", "", f"{seconds:.1f} s")
    lost_sales = mixopt.instances.lost_sales()
    for depth in (2, 3):
        solution, seconds = timed(mixopt.solve_tree, lost_sales, depth=depth)
        name = f"lost sales, tree of depth {depth}"
        print_row(name, f"{solution.cost:.7f}", solution.status, f"{seconds:.1f} s")


def table_against_paynt() -> None:
    print_heading("Against PAYNT", "problem", "states", "mixopt", "PAYNT", "ratio")
    queues = discounted_queues(capacity=5)
    mixopt.solve_tree(queues, depth=1)  # compiles
    regions = [5 * min(state.x2, 3) + min(state.x4, 4) for state in queues.mdp.states]
    compare_with_paynt("queues, 20 regions by x₂ and x₄", queues, regions)
    regions = [5 * min(state.x1, 3) + min(state.x3, 4) for state in queues.mdp.states]
    compare_with_paynt("queues, 20 regions by x₁ and x₃", queues, regions)
    for region_count in (6, 20):
        regions = [state % region_count for state in range(RANDOM_STATES)]
        name = f"random, {region_count} regions"
        compare_with_paynt(name, random_problem(RANDOM_STATES), regions)
    for depth in (1, 2):
        compare_with_paynt(f"queues, tree of depth {depth}", queues, depth=depth)


if __name__ == "__main__":
    table_of_classes()
    table_against_paynt()
