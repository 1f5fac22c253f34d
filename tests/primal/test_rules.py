"""Switching, regions and trees, against brute force."""

import re
from collections import namedtuple
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

import mixopt
from tests.support import (
    criteria,
    dense_cost,
    dense_occupancy,
    random_arrays,
    random_problem,
    seeds,
)

# One or two successors and deterministic policies give periodic and multichain models.
shapes = st.fixed_dictionaries(
    {"successors": st.sampled_from([1, 2, None]), "deterministic": st.booleans()}
)
Place = namedtuple("Place", "row column")
PLACES = [Place(*position) for position in np.ndindex(2, 3)]


def base_tables(problem):
    """(m, states, actions): the base policies."""
    return np.array([problem.mixture_policy(corner) for corner in np.eye(len(problem.names))])


def cost_of(problem, choice):
    return dense_cost(problem.mdp, base_tables(problem)[choice, np.arange(len(choice))])


def on_a_grid(seed, discount, **shape):
    transitions, cost, policies = random_arrays(seed, **shape)
    mdp = mixopt.MDP(transitions, cost, discount=discount, states=PLACES)
    return mixopt.MixtureProblem(mdp, dict(zip(["a", "b", "c"], policies, strict=True)))


def assert_proved(solution, problem, least):
    assert solution.status == "optimal"
    assert solution.cost == approx(dense_cost(problem.mdp, solution.policy), abs=1e-9)
    assert solution.cost == approx(least, abs=2e-6)
    assert solution.lower_bound <= least + 1e-12


@given(seeds, criteria, shapes)
def test_switching_is_the_best_choice_by_state(seed, discount, shape):
    problem = random_problem(seed, discount, states=4, **shape)
    least = min(cost_of(problem, list(choice)) for choice in product(range(3), repeat=4))
    solution = mixopt.solve_switching(problem)
    assert_proved(solution, problem, least)
    assert cost_of(problem, solution.choice) == approx(solution.cost)
    for pure in (True, False):
        assert_proved(mixopt.solve_regions(problem, range(4), pure=pure), problem, least)


@given(seeds, criteria, shapes)
def test_pure_regions_are_the_best_choice_by_region(seed, discount, shape):
    problem = random_problem(seed, discount, states=7, **shape)
    regions = np.arange(7) % 3
    least = min(cost_of(problem, np.array(rule)[regions]) for rule in product(range(3), repeat=3))
    solution = mixopt.solve_regions(problem, regions, pure=True)
    assert_proved(solution, problem, least)
    assert cost_of(problem, solution.weights.argmax(axis=1)[regions]) == approx(solution.cost)


@given(seeds, criteria, shapes)
def test_no_point_of_a_grid_is_under_the_bound_on_mixed_regions(seed, discount, shape):
    problem = random_problem(seed, discount, count=2, **shape)
    regions = np.arange(6) % 2
    solution = mixopt.solve_regions(problem, regions, time_limit=1)
    first, second = base_tables(problem)

    def cost(shares):
        share = np.array(shares)[regions, None]
        return dense_cost(problem.mdp, share * first + (1 - share) * second)

    least = min(map(cost, product(np.linspace(0, 1, 9), repeat=2)))
    assert solution.lower_bound <= least + 1e-12
    assert solution.status != "optimal" or solution.cost <= least + 2e-6
    assert solution.cost == approx(dense_cost(problem.mdp, solution.policy), abs=1e-6)


def test_an_interior_optimum_of_two_mixed_regions_is_proved():
    """Two separate pairs of look-alike states. Each costs (1 - p)²a + p²b, at best ab/(a + b)."""
    moves = np.zeros((4, 2, 4))
    moves[:2, 0, 1] = moves[:2, 1, 0] = moves[2:, 0, 3] = moves[2:, 1, 2] = 1
    mdp = mixopt.MDP(moves, [[0, 1], [1, 0], [0, 1], [3, 0]], discount=None)
    problem = mixopt.MixtureProblem(mdp, [[0] * 4, [1] * 4])
    solution = mixopt.solve_regions(problem, list("aabb"), gap=1e-4, time_limit=20)
    assert solution.status == "optimal"
    assert solution.cost == approx((1 / 2 + 3 / 4) / 2, rel=1e-4)
    assert solution.weights == approx(np.array([[0.5, 0.5], [0.25, 0.75]]), abs=0.02)


def test_one_region_is_the_best_mixture():
    problem = random_problem(3, 0.9, deterministic=True)
    solution = mixopt.solve_regions(problem, lambda _: "all")
    mixture = mixopt.solve_primal(problem)
    assert (solution.cost, solution.regions) == (mixture.cost, ("all",))
    assert solution.weights.tolist() == [mixture.weights.tolist()]


@given(seeds, criteria, shapes)
def test_one_question_is_the_best_of_all(seed, discount, shape):
    problem = on_a_grid(seed, discount, **shape)
    features = np.array(PLACES).T
    least = min(
        cost_of(problem, np.where(feature <= threshold, *leaves))
        for feature, threshold, leaves in product(features, range(3), permutations(range(3), 2))
    )
    assert_proved(mixopt.solve_tree(problem, depth=1), problem, least)


@given(seeds, criteria, shapes, st.integers(2, 4))
@example(49, None, {"successors": 1, "deterministic": True}, 3)  # the fit asks too much
def test_a_rule_runs_as_written_and_needs_every_question(seed, discount, shape, depth):
    problem = on_a_grid(seed, discount, **shape)
    solution = mixopt.solve_tree(problem, depth=depth)

    def follow(rule):
        code = re.sub(r"use (\w)", r"chosen.append('abc'.index('\1'))", rule)
        chosen = []
        for place in PLACES:
            exec(code, {"chosen": chosen} | place._asdict())
        return chosen

    assert follow(solution.rule) == solution.choice.tolist()
    assert cost_of(problem, solution.choice) == approx(solution.cost)
    assert solution.lower_bound <= mixopt.solve_switching(problem).cost + 1e-12
    assert solution.cost <= mixopt.solve_tree(problem, depth=1).cost + 1e-6
    asked = list(re.finditer(r"\w+ <= \d+", solution.rule))
    assert len(asked) == solution.questions
    for question, answer in product(asked, ("True", "False")):
        shorter = solution.rule[: question.start()] + answer + solution.rule[question.end() :]
        assert cost_of(problem, follow(shorter)) > solution.cost


@given(seeds, st.sampled_from([0.5, 0.9]), st.sampled_from([2, None]))
def test_budgets_and_prices_match_the_occupancy_programme(seed, discount, successors):
    problem = random_problem(seed, discount, successors=successors)
    mdp = problem.mdp
    second = np.random.default_rng(seed + 1).random((6, 3))
    moves = mdp.transitions.toarray().reshape(6, 3, 6)
    bases = base_tables(problem)
    limit = (dense_occupancy(mdp, bases.mean(axis=0)) * second).sum()
    for solver, subject, choices in (
        (mixopt.solve_switching, problem, bases),
        (mixopt.solve_unrestricted, mdp, np.eye(3)[:, None].repeat(6, axis=1)),
    ):
        flows = np.eye(6) - discount * np.einsum("ixa,xay->ixy", choices, moves)
        cost = (choices * mdp.cost).sum(axis=2).ravel()
        spent = (choices * second).sum(axis=2).ravel()
        exact = linprog(
            cost, [spent], [limit], flows.reshape(-1, 6).T, (1 - discount) * mdp.initial
        )
        solution = solver(subject, budgets=[mixopt.Budget(second, limit)])
        assert_proved(solution, problem, exact.fun)
        assert solution.budgets[0].met
        assert solution.budgets[0].price == approx(-exact.ineqlin.marginals[0], abs=1e-6)
        with pytest.raises(mixopt.InfeasibleError):
            solver(subject, budgets=[mixopt.Budget(second, second.min() - 0.01)])


def test_regions_and_features_are_read_by_label():
    problem = on_a_grid(1, 0.9, deterministic=True)
    columns = {place: place.column for place in reversed(PLACES)}
    forms = [[p.column for p in PLACES], columns, pd.Series(columns), lambda place: place.column]
    assert len({mixopt.solve_regions(problem, form, pure=True).cost for form in forms}) == 1
    rules = {mixopt.solve_tree(problem, features={"wear": form}).rule for form in forms}
    assert len(rules) == 1
    assert "wear <=" in rules.pop()


@pytest.mark.parametrize("bad", [None, np.nan, "high", np.inf])
def test_a_bad_region_or_feature_names_its_state(bad):
    problem = on_a_grid(0, 0.9)
    place = re.escape(repr(PLACES[4]))
    values = dict.fromkeys(PLACES, 1) | {PLACES[4]: bad}
    if bad is None:
        del values[PLACES[4]]
    with pytest.raises(mixopt.InputError, match=f"{place} the feature 'wear'"):
        mixopt.solve_tree(problem, features={"wear": values})
    if bad is None or bad != bad:
        with pytest.raises(mixopt.InputError, match=f"{place} has no region"):
            mixopt.solve_regions(problem, values)


def test_a_failing_function_names_its_state():
    with pytest.raises(mixopt.InputError, match=r"ZeroDivision.*Place\(row=0, column=2\)"):
        mixopt.solve_regions(on_a_grid(0, 0.9), lambda place: 1 / (place.column - 2))


def test_a_deeper_tree_is_no_worse_and_no_larger_than_a_perfect_question():
    def digit_table(text):
        return [[int(digit) for digit in row] for row in text.split()]

    targets = digit_table("5230 3778 4596 6195 0185 7309 9522 7215 9823 4972")
    costs = digit_table("6907 9909 2177 9286 1274 9390 5696 5847 3176 9402")
    mdp = mixopt.MDP(np.eye(10)[targets], costs, discount=None)
    problem = mixopt.MixtureProblem(mdp, [[action] * 10 for action in range(4)])
    for depth in (1, 2, 3):
        solution = mixopt.solve_tree(problem, depth=depth)
        assert (solution.cost, solution.questions) == (approx(1), 1)


@pytest.mark.parametrize("size", [3, 6, 7])
def test_a_budget_may_be_met_exactly(size):
    mdp = mixopt.MDP(np.roll(np.eye(size), 1, axis=1)[:, None], np.arange(size), discount=None)
    budgets = [mixopt.Budget(np.eye(size)[0], 1 / size)]
    solution = mixopt.solve_switching(mixopt.MixtureProblem(mdp, [[0] * size]), budgets=budgets)
    assert solution.status == "optimal"
    assert solution.budgets[0].met


def test_a_budget_that_only_memory_could_use_up_gives_a_feasible_policy():
    mdp = mixopt.MDP(np.eye(3)[[[1, 2], [1, 1], [2, 2]]], [0, 1, 0], discount=None, initial=0)
    for limit in (0.1, 0.5):
        solution = mixopt.solve_unrestricted(mdp, budgets=[mixopt.Budget([0, 0, 1], limit)])
        assert solution.budgets[0].met
        assert solution.lower_bound == approx(1 - limit)
        assert (solution.status == "optimal") == (solution.cost == approx(1 - limit))


def halves(states):
    """Base policy "a" is right in the first two states, and "b" in the others."""
    mdp = mixopt.MDP(np.full((4, 2, 4), 0.25), np.eye(2)[[1, 1, 0, 0]], discount=0.5, states=states)
    return mixopt.MixtureProblem(mdp, {"a": [0] * 4, "b": [1] * 4})


@pytest.mark.parametrize(
    ("labels", "question"),
    [
        ("x=.1 x=.25 x=.3 x=.45", "x <= 0.25"),
        ("x=1e-3 x=2e-3 x=1e-2 x=1e-1", "x <= 0.002"),
        ("s-2 s-1 s1 s2", "state <= -1"),
        ("s-1 s-2 s-3 s-4", "state <= 2"),
    ],
)
def test_the_numbers_in_labels_are_the_default_features(labels, question):
    assert mixopt.solve_tree(halves(labels.split())).rule.startswith(f"if {question}:")


def test_features_are_never_lost_or_misplaced():
    problem = halves([10, 20, 30, 40])
    frame = pd.DataFrame({"state": [40, 10, 30, 20], "f": [4, 1, 3, 2]})
    assert mixopt.solve_tree(problem, features=frame).rule.startswith("if f <= 2:")
    for features in ({1: range(4), "1": range(4)}, {"t": [2**60 + n for n in range(4)]}):
        with pytest.raises(mixopt.InputError, match=r"Two features|too large"):
            mixopt.solve_tree(problem, features=features)


def test_an_exponent_beside_plain_decimals_is_no_separate_number():
    problem = halves(["x=0", "x=5e-05", "x=0.0001", "x=2E-04"])
    assert problem.features["x"].tolist() == [0, 5e-05, 0.0001, 0.0002]


def test_a_comma_that_may_mark_thousands_gets_a_note():
    with pytest.warns(mixopt.MixoptWarning, match="'n=1,000' is read as"):
        mixopt.solve_tree(halves(["n=800", "n=900", "n=1,000", "n=1,100"]))


@pytest.mark.parametrize("seed", [9, 12])
def test_base_policies_that_pay_a_prohibitive_cost_do_not_widen_the_gap(seed):
    transitions, cost, _ = random_arrays(seed, states=5)
    cost[range(3), range(3)] = 1e12
    mdp = mixopt.MDP(transitions, cost, discount=0.9)
    problem = mixopt.MixtureProblem(mdp, [[action] * 5 for action in range(3)])
    rules = ([*choice, choice[-1]] for choice in np.ndindex(3, 3, 3, 3))
    least = min(mixopt.evaluate(mdp, rule).cost for rule in rules)
    best = mixopt.solve_regions(problem, [0, 1, 2, 3, 3], pure=True)
    assert best.cost == pytest.approx(least, rel=1e-3)
