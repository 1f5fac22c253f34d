"""The costs of policies on models with rates or durations, and the checks on those models."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import mixopt
from mixopt.linalg.exact_sums import segment_ratios
from tests.time.models import KINDS, RandomRates, RandomSemiMarkov, maintenance, queue_by_rates

SEEDS = st.integers(0, 10**6)
QUEUE_RULES = [0.8, 1.2, 2, {1.2: 0.5, 2: 0.5}]


def test_the_queue_has_its_average_costs():
    mdp = queue_by_rates()
    costs = [mixopt.evaluate(mdp, lambda _, rule=rule: rule).cost for rule in QUEUE_RULES]
    assert costs == approx([27.5685863, 7.6355834, 9.0000138, 7.1071320], abs=1e-7)
    assert mixopt.solve_unrestricted(mdp).cost == approx(5.0107922, abs=1e-7)


def test_the_queue_has_its_discounted_sums():
    mdp = queue_by_rates(0.1)
    results = [mixopt.evaluate(mdp, lambda _, rule=rule: rule) for rule in QUEUE_RULES]
    results.append(mixopt.solve_unrestricted(mdp))
    sums = [51.5039570, 48.8562656, 88.4429272, 66.5712052, 41.8007948]
    assert [result.discounted_sum for result in results] == approx(sums, abs=1e-7)
    assert [10 * result.cost for result in results] == approx(sums, abs=1e-7)


def test_maintenance_has_its_costs_a_day():
    mdp = maintenance()
    rules = {"never": lambda _: "run", "always": lambda _: "overhaul"}
    problem = mixopt.MixtureProblem(mdp, rules)
    assert problem.base_costs == approx([8.5517537, 2.6086957], abs=1e-7)
    assert problem.solution(weights=[0.5, 0.5]).cost == approx(3.8672711, abs=1e-7)
    assert mixopt.solve_unrestricted(mdp).cost == approx(2.4887556, abs=1e-7)
    mixture = mixopt.solve_primal(problem)
    assert mixture.status == "optimal"
    assert (mixture.cost, mixture.weights[1]) == approx((2.60431, 0.955), abs=5e-4)


@pytest.mark.parametrize("kind", KINDS)
@given(SEEDS)
def test_a_randomised_policy_has_the_cost_of_dense_algebra(kind, seed):
    model = KINDS[kind](seed)
    policy = model.policies[0]
    assert mixopt.evaluate(model.mdp, policy).cost == approx(model.cost(policy), rel=1e-8)


@pytest.mark.parametrize("discount_rate", [0, 0.3, 500])
def test_values_and_advantages_are_in_the_models_time(discount_rate):
    model = RandomRates(1, discount_rate)
    evaluation = mixopt.evaluate(model.mdp, model.policies[0])
    values = model.values(model.policies[0])
    assert evaluation.values[:4] == approx(values)
    drift = model.rates @ values - (model.rates.sum(2) + model.end_rates) * values[:, None]
    residuals = model.mdp.cost[:4] + drift - discount_rate * values[:, None]
    assert evaluation.advantages[:4] == approx(residuals)
    assert (evaluation.occupancy * model.mdp.cost).sum() == approx(evaluation.cost)


def test_the_bias_of_a_semi_markov_model_solves_its_optimality_equation():
    model = RandomSemiMarkov(2)
    policy = model.policies[0]
    evaluation = mixopt.evaluate(model.mdp, policy)
    bias = evaluation.values
    relative_costs = model.costs - evaluation.cost * model.durations
    advantages = relative_costs + model.transitions @ bias - bias[:, None]
    assert evaluation.advantages == approx(advantages)
    assert (policy * advantages).sum(1) == approx(0, abs=1e-10)
    chain = np.einsum("xa,xay->xy", policy, model.transitions)
    assert evaluation.transition_matrix.toarray() == approx(chain)


@given(st.floats(1e-9, 1e9), st.floats(1e-9, 1e9), st.floats(1e-5, 1e5), st.floats(-9, 9))
def test_the_error_covers_the_conversion_of_rates(failing, mending, discount_rate, lump):
    mdp = mixopt.MDP.from_rates(
        lambda up, _: [(failing, False, lump)] if up else [(mending, True)],
        actions=[0],
        initial=True,
        cost_rate=lambda up: 0.1 if up else 0.7,
        discount_rate=discount_rate,
    )
    down, up, beta = map(Fraction, (failing, mending, discount_rate))
    share_down = down / (down + up + beta)
    exact = (1 - share_down) * (Fraction(0.1) + down * Fraction(lump)) + share_down * Fraction(0.7)
    evaluation = mixopt.evaluate(mdp, [0, 0])
    assert abs(Fraction(evaluation.cost) - exact) <= evaluation.error


@given(st.lists(st.tuples(st.floats(-1e9, 1e9), *[st.floats(1e-9, 1e9)] * 2), min_size=1))
def test_a_ratio_of_sums_is_rounded_once(terms):
    terms = [(round(top, 9), bottom, weight) for top, bottom, weight in terms]
    exact = sum(Fraction(top) * Fraction(weight) for top, _, weight in terms)
    exact /= sum(Fraction(bottom) * Fraction(weight) for _, bottom, weight in terms)
    [ratio] = segment_ratios(*np.array(terms).T, [0, len(terms)])
    assert abs(Fraction(ratio) - exact) <= abs(exact) * Fraction(1 + 1e-9) / 2**53


def from_events(events, discount_rate=None, cost_rate=1.0, **options):
    return mixopt.MDP.from_rates(
        lambda state, _: events if state == "a" else [],
        actions=["go"],
        initial="a",
        cost_rate=cost_rate,
        discount_rate=discount_rate,
        **options,
    )


def test_an_event_of_rate_zero_never_happens():
    mdp = from_events([(0, "b", 100)])
    assert mdp.states == ("a",)
    assert mixopt.evaluate(mdp, [0]).cost == 1


def test_a_total_ends_where_nothing_happens_and_nothing_is_paid():
    mdp = from_events([(0.25, "b", 3)], 0, cost_rate=lambda state: 2 * (state == "a"))
    assert mixopt.evaluate(mdp, [0, 0]).cost == 2 * 4 + 3


def test_rewards_are_negated():
    mdp = from_events([(2, "a", 3)], in_rewards=True)
    assert mixopt.evaluate(mdp, [0]).cost == -7


def test_rates_that_cancel_but_for_rounding_have_a_finite_total():
    with pytest.warns(mixopt.MixoptWarning, match="taken as 0"):
        mdp = from_events([(0.1, "a", 3)], 0, cost_rate=-0.3)
    assert mixopt.evaluate(mdp, [0]).cost == 0


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ((-1, "b"), "state 'a', action 'go'.*rate -1.*negative"),
        ((math.inf, "b"), "rate inf.*finite"),
        ((math.nan, "b"), "rate nan"),
        ((1, "b", math.inf), "must be finite"),
        ((1, "b", True), "terminated comes fourth"),
        (("b", 1), r"the event .* \(rate, next_state\)"),
        (1.0, r"the event 1.0 is not \(rate"),
    ],
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(mixopt.InputError, match=message):
        from_events([event])


@pytest.mark.parametrize("discount_rate", [-1, math.inf, math.nan, "0.1", 1e-30])
def test_a_bad_discount_rate_is_refused(discount_rate):
    with pytest.raises(mixopt.InputError, match="discount rate"):
        from_events([(1, "b")], discount_rate)


def lasting(duration, discount=None):
    return mixopt.MDP.from_function(
        lambda *_: [(1, "a", 1)], actions=["go"], initial="a", discount=discount, duration=duration
    )


@pytest.mark.parametrize("duration", [0, -1, math.inf, math.nan, None, np.timedelta64(1, "D")])
def test_a_bad_duration_is_refused_with_its_place(duration):
    with pytest.raises(mixopt.InputError, match="state 'a', action 'go'"):
        lasting(lambda *_: duration)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_durations_need_the_average(discount):
    with pytest.raises(mixopt.InputError, match="long-run average"):
        lasting(2, discount)


def test_rates_given_as_probabilities_get_a_hint():
    with pytest.raises(mixopt.InputError, match=r"sum to 8, not 1.*from_rates"):
        mixopt.MDP.from_function(
            lambda *_: [(3, 0, 1), (5, 0, 1)], actions=[0], initial=0, discount=None
        )


def test_a_simulator_of_a_model_in_continuous_time_is_refused():
    with pytest.raises(mixopt.InputError, match="count steps"):
        mixopt.TabularSimulator(maintenance())
