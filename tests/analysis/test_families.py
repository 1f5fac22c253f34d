"""Large families of base policies, the choice of classes, and how gains are shown."""

import numpy as np
import pytest
from pytest import approx

import mixopt
from mixopt.analysis import registry
from mixopt.extend import PolicyClass
from tests.support import dense_cost, random_problem

ALL_RULES = [(low, high) for high in range(1, 41) for low in range(high)]
POOR_RULES = [(low, high) for low, high in ALL_RULES if high - low > 20 or high < 10]


@pytest.fixture(scope="module")
def family():
    return mixopt.instances.stock(rules=POOR_RULES)


@pytest.fixture(scope="module")
def table(family):
    return mixopt.compare(family, regions=lambda stock: stock > 40)


def test_a_screened_table_says_so(table):
    assert "mixture, dual, signed, tree, regions: The 255 base policies were screened" in repr(
        table
    )


def test_screened_results_are_stated_for_the_whole_family(family, table):
    mdp = family.mdp
    chosen = [family.base_policy(int(i))[x] for x, i in enumerate(table["tree"].choice)]
    assert dense_cost(mdp, np.array(chosen)) == approx(table["tree"].cost)
    assert dense_cost(mdp, family.mixture_policy(table["signed"].weights)) == approx(
        table["signed"].cost
    )
    assert dense_cost(mdp, family.dual_policy(table["dual"].theta)) == approx(table["dual"].cost)
    assert table["regions"].weights.shape == (1, 255)
    assert all(solution.base_costs == family.named_costs for solution in table.values())


def test_screening_keeps_the_leaves_of_the_best_tree(family, table):
    assert table["tree"].cost == approx(mixopt.solve_tree(family).cost)


def test_a_proof_on_the_shortlist_is_no_proof_for_the_family(table):
    assert table["regions"].status == "feasible"
    assert table["regions"].lower_bound == table["switching"].lower_bound
    assert table["regions"].gap > 0.01


def test_a_class_that_matches_the_best_of_all_is_proved():
    table = mixopt.compare(mixopt.instances.stock(rules=[(4, 18), (1, 17), (5, 30)]))
    assert {solution.status for solution in table.values()} == {"optimal"}


def test_screening_keeps_a_policy_that_meets_a_budget(family):
    orders = mixopt.Budget(lambda _, order: order > 0, 0.16)
    table = mixopt.compare(family, budgets=[orders], classes=["mixture"])
    assert table["mixture"].budgets[0].met
    assert table["mixture"].cost <= table["base"].cost


def test_solve_screens_a_large_family(family):
    solution = mixopt.solve(family)
    assert "screened" in str(solution)
    assert dense_cost(family.mdp, family.dual_policy(solution.theta)) == approx(solution.cost)
    assert solution.cost < family.base_costs.min()


def test_tables_show_the_best_few_in_order(family, table):
    _, *rows, more, new = table["tree"].cost_rows()
    assert [float(cost) for _, cost in rows] == approx(np.sort(family.base_costs)[:8])
    assert (more[0], new[0]) == ("247 more", "new policy")


def test_only_the_named_classes_are_solved():
    problem = mixopt.instances.stock()
    table = mixopt.compare(problem, classes=["switching", "tree"])
    assert list(table) == ["base", "tree", "switching"]
    assert "6.48%" in repr(table) and "100%" not in repr(table)
    assert "<h2>tree</h2>" in mixopt.report.comparison_page(problem, table).html()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": ["trees"]}, "no class 'trees'; choose from base"),
        ({"classes": ["regions"]}, "needs regions="),
        ({"classes": "tree", "budgets": [mixopt.Budget(np.ones(41), 2)]}, "takes no budgets"),
    ],
)
def test_a_named_class_that_cannot_be_solved_is_refused(options, message):
    with pytest.raises(mixopt.InputError, match=message):
        mixopt.compare(mixopt.instances.stock(), **options)


def test_the_frame_has_each_gain_in_three_ways():
    frame = mixopt.compare(mixopt.instances.stock(), classes=["tree", "any"]).to_frame()
    gain = 18.00279 - 16.83673
    expected = [gain, gain / 18.00279, gain / (18.00279 - 16.03687)]
    assert list(frame.loc["tree", ["gain", "relative_gain", "share"]]) == approx(expected, rel=1e-4)


def slow_class(monkeypatch, seconds_needed, **fields):
    """Register a class whose solver runs out of time unless it has `seconds_needed`."""

    def solver(problem, *, time_limit):
        status = (
            mixopt.Status.FEASIBLE if time_limit >= seconds_needed else mixopt.Status.TIME_LIMIT
        )
        return problem.report(problem.bases.certified(), status, f"{time_limit}")

    entry = PolicyClass("slow", solver, turn=0, **fields)
    monkeypatch.setattr(registry, "_entries", [entry, *registry._entries])


def test_a_search_that_was_cut_short_gets_the_time_that_is_left(monkeypatch):
    slow_class(monkeypatch, seconds_needed=700)
    table = mixopt.compare(mixopt.instances.stock(), classes=["slow", "any"], time_limit=1000)
    assert float(table["slow"].method) > 700 and not table["slow"].notes


def test_a_table_is_not_out_of_time_before_its_limit(monkeypatch):
    slow_class(monkeypatch, seconds_needed=700, max_proof_time=0.1)
    table = mixopt.compare(mixopt.instances.stock(), classes=["slow"], time_limit=1000)
    assert "out of time" not in repr(table)
    assert "slow: The search was stopped after its share of the time, 100 s" in repr(table)


def test_solve_hints_at_a_gain_that_switching_can_make():
    problem = mixopt.instances.stock()
    [hint] = mixopt.solve(problem).notes
    promised = float(hint.split("at least ")[1].split()[0])
    assert "solve_tree" in hint
    assert 0 < promised <= problem.base_costs.min() - mixopt.solve_switching(problem).cost + 1e-3


def test_solve_gives_no_hint_where_switching_gains_nothing():
    assert not mixopt.solve(mixopt.instances.stock(rules=[(4, 18), (1, 17)])).notes


def test_an_explanation_shows_the_largest_losses_too():
    problem = random_problem(0, 0.9, states=30)
    explanation = mixopt.explain(problem, np.zeros(30, dtype=int))
    _, *rows = explanation.rows(6)
    largest = sorted(explanation.gains, key=abs)[-6:]
    assert [float(row[4]) for row in rows[:6]] == approx(sorted(largest)[::-1], rel=1e-3)
    assert [row[0].split(" ", 1)[1] for row in rows[6:]] == ["more gains", "more losses", "all"]


def test_an_explanation_only_counts_the_states_that_are_never_visited():
    problem = mixopt.instances.stock()
    explanation = mixopt.explain(
        problem, lambda stock: 17 - stock if stock < 3 else int(20 < stock < 40)
    )
    assert [row[0] for row in explanation.rows()] == ["state", "2", "19 never visited", "in all"]


def test_an_explanation_shows_numbered_states_by_their_features(four_queue):
    explanation = mixopt.explain(four_queue, four_queue.base_policy(0))
    state = explanation.changes[-1].state
    features = ", ".join(f"{name}={column[state]}" for name, column in four_queue.features.items())
    assert features in str(explanation)


def test_many_policies_that_never_end_are_counted_in_one_note():
    mdp = mixopt.MDP([[[1, 0], [0, 1]], [[0, 1], [0, 1]]], [1, 0], discount=1)
    with pytest.warns(mixopt.MixoptWarning) as caught:
        mixopt.MixtureProblem(mdp, [[1, 0]] + [[0, 0]] * 50).prepare()
    assert len(caught) == 4 and "In all, 50 base policies" in str(caught[-1].message)


def test_an_explanation_says_that_its_baseline_may_overspend():
    problem = mixopt.instances.stock()
    rule = mixopt.solve_switching(
        problem, budgets=[mixopt.Budget(lambda _, order: order > 0, 0.25)]
    )
    assert "need not meet the budgets" in str(mixopt.explain(problem, rule))
