"""Plots, pages and the text of results."""

from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from pytest import approx

import mixopt
from mixopt import report
from tests.support import machine_problem


@pytest.fixture(scope="module")
def best(single_queue):
    return mixopt.solve(single_queue)


def lines_of(figure):
    return figure.axes[0].lines


def test_the_points_are_the_costs(single_queue, best):
    points = [line.get_xdata()[0] for line in lines_of(report.plot_costs(best))]
    assert points == approx([*single_queue.base_costs, best.cost])


def test_each_occupancy_curve_sums_to_one(single_queue, best):
    curves = lines_of(report.plot_occupancies(single_queue, best.policy))
    assert [curve.get_ydata().sum() for curve in curves] == approx([1, 1, 1])


def test_a_line_of_theta_ends_at_the_reference_costs(single_queue):
    curve = lines_of(report.plot_dual_line(single_queue, [0, 1], [-10, 11], points=3))[0]
    assert curve.get_ydata()[[0, 2]] == approx([777.36731, 447.34775])


def test_a_line_of_weights_ends_at_the_base_costs(single_queue):
    curve = lines_of(report.plot_mixture_line(single_queue, [1, 0], [0, 1], points=2))[0]
    assert curve.get_ydata() == approx(single_queue.base_costs)


def test_the_sweep_starts_at_the_cost_for_an_infinite_penalty(best):
    assert lines_of(report.plot_sweep(best))[0].get_ydata()[0] == approx(500.271349)


def test_the_convergence_curve_is_the_median_gap():
    check = mixopt.cross_check(machine_problem(), steps=1000, schedule="paper")
    curve = lines_of(report.plot_convergence(check))[0]
    assert curve.get_ydata() == approx(np.median(check.gaps, axis=0))


def test_page_is_self_contained_and_labels_stay_text():
    machine = machine_problem()
    name = "<script>$\\bad{$ 日本</script>"
    problem = mixopt.MixtureProblem(
        machine.mdp, {name: machine.base_policy(0), "_b": machine.base_policy(1)}
    )
    tags = []
    texts = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, attributes))
    parser.handle_data = texts.append
    parser.feed(report.solution_page(problem, mixopt.solve(problem), title=name).html())
    assert texts.count(name) == 3
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    sources = [dict(attributes)["src"] for tag, attributes in tags if tag == "img"]
    assert len(sources) == 5
    assert all(source.startswith("data:image/svg") for source in sources)


def test_a_line_between_named_policies_can_be_shown(monkeypatch):
    matplotlib.use("agg")
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    problem = machine_problem()
    figure = mixopt.report.plot_mixture_line(problem, "careful", "thrifty", points=3)
    assert figure.axes[0].lines[0].get_ydata()[::2].tolist() == problem.base_costs.tolist()
    figure.show()
    assert shown == [figure]
    pyplot.close("all")


@pytest.mark.parametrize("shape", [(6,), (2, 3), (3, 3, 3)])
def test_the_picture_shows_the_changed_state(shape):
    states = list(np.ndindex(shape))[::-1]
    size = len(states)
    cost = np.tile([1.0, 0.0], (size, 1))
    moves = np.full((size, 2, size), 1 / size)
    mdp = mixopt.MDP(moves, cost, discount=0.9, initial=states[0], states=states)
    figure = mixopt.report.plot_policy(mixopt.MixtureProblem(mdp, [[0] * size]), np.eye(size)[0])
    last_row = figure.axes[6:] if len(shape) == 3 else figure.axes  # the last of three layers
    before, after = (np.asarray(axes.images[0].get_array()) for axes in last_row[:2])
    changed = np.argwhere((before != after).any(axis=2))
    key = figure.legends[0].legend_handles[1].get_facecolor()
    assert after[tuple(changed[0])] == approx(to_rgb(key))
    if len(shape) == 1:
        assert set(changed[:, 1]) == {5}
    else:
        assert changed.tolist() == [[2, shape[0] - 1]]


def test_figures_have_units_and_terms_are_explained():
    problem = machine_problem()
    best = mixopt.solve_primal(problem)
    values = mixopt.evaluate(problem.mdp, best).values
    assert best.discounted_sum == approx(problem.mdp.initial @ values)
    page = mixopt.report.solution_page(problem, best).html()
    for text in (str(best), best._repr_html_(), page, repr(mixopt.compare(problem))):
        assert "cost per step" in text
        assert f"{best.discounted_sum:.7g}" in text
    assert "<th>discounted sum</th><td>The expected" in page
    assert "<th>penalty</th>" not in page
    assert "discounted" not in str(mixopt.solve_primal(machine_problem(None)))


def test_every_result_is_brief_and_has_a_notebook_view():
    problem = machine_problem()
    best = mixopt.solve(problem)
    for result in (
        best,
        mixopt.evaluate(problem.mdp, best),
        mixopt.explain(problem, best),
        mixopt.diagnose(problem),
        mixopt.cross_check(problem, steps=1000),
    ):
        assert len(repr(result)) < 400
        assert result._repr_html_().count("<tr>") > 1


def test_a_legend_of_long_actions_fits_the_figure():
    actions = [("a long name for a move", "and its second part", number) for number in range(6)]
    mdp = mixopt.MDP(np.full((6, 6, 6), 1 / 6), 1 - np.eye(6), discount=0.9, actions=actions)
    figure = mixopt.report.plot_policy(mixopt.MixtureProblem(mdp, [[0] * 6]), np.eye(6))
    figure.draw_without_rendering()
    [legend] = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == list(map(str, actions))
    assert 0 <= legend.get_window_extent().x0 < legend.get_window_extent().x1 <= figure.bbox.x1


def test_a_map_of_many_features_is_over_the_two_that_explain_the_gain():
    states = list(np.ndindex(4, 4, 4, 4))
    changed = np.array([state[1] == 0 and state[3] == 2 for state in states])
    mdp = mixopt.MDP(np.full((256, 2, 256), 1 / 256), [[1, 0]] * 256, discount=0.9, states=states)
    figure = mixopt.report.plot_policy(mixopt.MixtureProblem(mdp, [[0] * 256]), changed)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("state[1]", "state[3]")
