"""Solvers, budgets, reports and files on models with rates or durations."""

import itertools
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import mixopt
from mixopt.optimise.cost_function import CostFunction
from mixopt.optimise.families import DualPolicies, Mixtures, RegionMixtures
from tests.support import ROOT
from tests.time.models import KINDS, RandomRates, RandomSemiMarkov, maintenance, queue_by_rates

REGIONS = [0, 1, 0, 1]


@pytest.fixture(params=KINDS)
def model(request):
    return KINDS[request.param](3)


def test_every_class_reports_the_cost_of_the_policy_that_it_returns(model):
    table = mixopt.compare(model.problem, regions=REGIONS, time_limit=4)
    for key, solution in table.items():
        assert solution.cost == approx(model.cost(solution.policy), rel=1e-8), key
    assert table["any"].cost == approx(model.least_deterministic_cost(), rel=1e-8)


def test_switching_is_the_best_choice_of_base_policies(model):
    choices = itertools.product(range(3), repeat=4)
    least = min(model.cost(model.policies[list(choice), range(4)]) for choice in choices)
    solution = mixopt.solve_switching(model.problem)
    assert (solution.status, solution.cost) == ("optimal", approx(least, rel=1e-8))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_best_mixture_is_proved_and_no_point_of_a_grid_beats_it(kind, seed):
    model = KINDS[kind](seed)
    first, second = model.policies[:2]
    solution = mixopt.solve_primal(mixopt.MixtureProblem(model.mdp, [first, second]))
    costs = [model.cost(w * first + (1 - w) * second) for w in np.linspace(0, 1, 101)]
    assert solution.status == "optimal"
    assert solution.lower_bound <= min(costs) + 1e-9
    assert solution.policy[:4] == approx(np.tensordot(solution.weights, [first, second], 1))


def test_a_mixture_by_region_draws_at_each_decision():
    model = RandomSemiMarkov(5)
    problem = mixopt.MixtureProblem(model.mdp, list(model.policies[:2]))
    solution = mixopt.solve_regions(problem, REGIONS, gap=1e-3)

    def policy_at(weights):
        return np.einsum("xi,ixa->xa", np.asarray(weights)[REGIONS], model.policies[:2])

    grid = [(w, 1 - w) for w in np.linspace(0, 1, 11)]
    least = min(model.cost(policy_at(weights)) for weights in itertools.product(grid, repeat=2))
    assert solution.policy == approx(policy_at(solution.weights))
    assert solution.lower_bound <= least + 1e-9 and solution.status == "optimal"


def test_the_gradients_of_the_families_match_differences(model):
    problem = model.problem
    regions = np.resize(REGIONS, problem.mdp.shape[0])
    point = np.array([0.5, 0.3, 0.2])
    for family in (Mixtures(problem), DualPolicies(problem, 5), RegionMixtures(problem, regions)):
        start = np.tile(point, 2) if isinstance(family, RegionMixtures) else point
        step = 1e-6 * np.resize([1, -1, 0, 0, 0, 0], len(start))
        objective = CostFunction(family)
        policy, pullback = family.policy(start)
        slope = pullback(problem.mdp.dynamics.run(policy).gradient()) @ step
        difference = objective.cost(start + step) - objective.cost(start - step)
        assert slope == approx(difference / 2, rel=1e-4), family.name


def test_the_dual_policy_follows_the_frequencies_of_decisions():
    model = RandomSemiMarkov(4)
    theta = np.array([2.5, -1, -0.5])
    frequencies = (model.problem.occupancies @ theta).reshape(4, 3) / model.durations
    weights = np.maximum(frequencies, 0)
    weights[~weights.any(axis=1)] = 1
    assert model.problem.dual_policy(theta) == approx(weights / weights.sum(1, keepdims=True))


def test_a_budget_is_spent_in_the_models_time(model):
    effort = np.arange(12.0).reshape(4, 3) % 5
    spent = [model.cost(policy, effort) for policy in model.policies]
    assert model.problem.base_means(effort) == approx(spent)
    budgets = [mixopt.Budget(effort, 1.01 * min(spent))]
    for solver in (mixopt.solve, mixopt.solve_switching, mixopt.solve_unrestricted):
        solution = solver(model.problem, budgets=budgets)
        assert solution.budgets[0].value == approx(model.cost(solution.policy, effort))
        assert solution.budgets[0].met
    curve = mixopt.frontier(model.problem, effort, [budgets[0].limit], method="switching")
    assert curve.floors[0] == approx(solution.cost)


def test_the_best_policy_within_a_budget_solves_the_semi_markov_programme():
    model = RandomSemiMarkov(7)
    effort = model.rng.uniform(0, 1, (4, 3))
    unlimited = model.cost(mixopt.solve_unrestricted(model.mdp).policy, effort)
    least = min(
        model.cost(np.eye(3)[list(c)], effort) for c in itertools.product(range(3), repeat=4)
    )
    limit = (unlimited + least) / 2
    balance = np.repeat(np.eye(4), 3, axis=0) - model.transitions.reshape(12, 4)
    programme = linprog(
        model.costs.ravel(),
        A_ub=[effort.ravel()],
        b_ub=[limit],
        A_eq=[*balance.T, model.durations.ravel()],
        b_eq=[0, 0, 0, 0, 1],
    )
    solution = mixopt.solve_unrestricted(model.mdp, budgets=[mixopt.Budget(effort, limit)])
    assert (solution.status, solution.cost) == ("optimal", approx(programme.fun))
    assert solution.budgets[0].price == approx(-programme.ineqlin.marginals[0], rel=1e-5)


def test_a_budget_on_events_is_refused_for_rates():
    model = RandomRates(0, None)
    with pytest.raises(mixopt.InputError, match="times the rate"):
        model.problem.base_means(np.ones((4, 3, 4)))


def test_under_a_total_the_occupancies_are_times():
    model = RandomRates(0, 0)
    lengths = [model.cost(policy, np.ones((4, 3))) for policy in model.policies]
    assert model.problem.occupancies.sum(axis=0) == approx(lengths)


def test_the_gains_of_the_states_add_up_and_show_the_decisions(model):
    problem = model.problem
    solution = mixopt.solve_unrestricted(problem)
    explanation = mixopt.explain(problem, solution)
    best = problem.base_costs.argmin()
    assert explanation.gains.sum() == approx(problem.base_costs[best] - solution.cost)
    change = explanation.changes[0]
    assert list(change.before.values()) == approx(model.policies[best, change.state])


def test_results_name_the_unit_of_time():
    rules = {"slow": lambda _: 1.2, "fast": lambda _: 2}
    problem = mixopt.MixtureProblem(queue_by_rates(0.1), rules)
    table = mixopt.compare(problem)
    solution = pickle.loads(pickle.dumps(table["any"]))
    page = mixopt.report.comparison_page(problem, table).html()
    for text in (repr(table), str(solution), str(mixopt.explain(problem, solution)), page):
        assert "per unit time" in text and "per step" not in text
    assert "41.80079" in str(solution)
    assert "discount rate 0.1" in repr(problem)


def test_a_saved_problem_keeps_its_time(model, tmp_path):
    mixopt.save_problem(tmp_path / "timed.npz", model.problem)
    loaded = mixopt.load_problem(tmp_path / "timed.npz")
    assert repr(loaded) == repr(model.problem)
    assert loaded.base_costs == approx([model.cost(policy) for policy in model.policies])
    assert loaded.base_policy(0)[:4] == approx(model.policies[0])
    evaluations = [mixopt.evaluate(mdp, model.policies[0]) for mdp in (loaded.mdp, model.mdp)]
    assert evaluations[0].values == approx(evaluations[1].values)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_tables_keep_the_time_and_the_decisions(model, suffix, tmp_path):
    mdp = model.mdp
    mixopt.write_mdp(tmp_path / f"model{suffix}", mdp)
    mixopt.write_policies(tmp_path / f"rules{suffix}", mdp, model.problem)
    criterion = (
        {"discount_rate": mdp.discount_rate} if mdp.durations is None else {"discount": None}
    )
    read = mixopt.read_mdp(tmp_path / f"model{suffix}", initial=mdp.initial, **criterion)
    problem = mixopt.MixtureProblem(read, mixopt.read_policies(tmp_path / f"rules{suffix}", read))
    assert problem.base_costs == approx([model.cost(policy) for policy in model.policies])


RATES = "state,action,next_state,rate,cost_rate,cost\nup,go,down,1,0,10\ndown,go,up,3,8,0\n"


def read_rates(tmp_path, text=RATES, **options):
    (tmp_path / "rates.csv").write_text(text)
    return mixopt.read_mdp(tmp_path / "rates.csv", **(options or {"discount": None}))


def test_a_table_of_rates_has_lump_costs_and_cost_rates(tmp_path):
    assert mixopt.evaluate(read_rates(tmp_path), [0, 0]).cost == 9.5


def test_a_table_of_rates_with_decimal_commas_is_read(tmp_path):
    text = RATES.replace(",", ";").replace(";1;", ";0,5;").replace(";3;", ";1,500;")
    assert mixopt.evaluate(read_rates(tmp_path, text), [0, 0]).cost == 0.75 * 5 + 0.25 * 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RATES + "up,go,up,1,2,0\n", "line 4: cost_rate is 2, but 0 on line 2"),
        (RATES + "up,go,up,-1,0,0\n", "line 4: the rate -1 is negative"),
        (RATES.replace("rate,cost_rate", "probability,other"), "name the column rate"),
        (RATES.replace(",cost\n", ",reward\n"), "needs cost_rate or cost"),
    ],
)
def test_a_bad_table_of_rates_is_refused(tmp_path, text, message):
    with pytest.raises(mixopt.InputError, match=message):
        read_rates(tmp_path, text)


def test_a_table_of_rates_takes_no_discount_factor(tmp_path):
    with pytest.raises(mixopt.InputError, match="discount_rate="):
        read_rates(tmp_path, discount=0.9)


def test_a_table_with_durations_needs_the_average(tmp_path):
    mixopt.write_mdp(tmp_path / "wear.csv", maintenance())
    with pytest.raises(mixopt.InputError, match="long-run average"):
        mixopt.read_mdp(tmp_path / "wear.csv", discount=0.9)


@pytest.mark.parametrize(("name", "cost"), [("rates", 4.88562656), ("durations", 3.8672711)])
def test_version_2_of_the_saved_format_is_read(name, cost):
    problem = mixopt.load_problem(ROOT / f"tests/io/{name}-v2.npz")
    assert problem.mdp.continuous_time
    assert problem.base_costs[0] == approx(cost)
