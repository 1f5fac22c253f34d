"""The PRISM language and JANI, conditions on states, and the probability of reaching a goal."""

import gzip
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from pytest import approx

import mixopt
from mixopt.io.tools import programs
from tests.support import ROOT

stormpy = pytest.importorskip("stormpy")

# A gambler has x of N coins. A timid bet stakes one, and a bold one two.
GAMBLER = """// A gambler
mdp
const int N;
const double p;
const bool may_be_bold = true;
formula playing = x > 0 & x < N;
module gambler
  x : [0..N] init 2;
  was_bold : bool;
  [timid] playing -> p : (x'=x+1) + 1-p : (x'=x-1);
  [bold] may_be_bold & x > 1 & x < N-1 -> p : (x'=x+2) & (was_bold'=true) + 1-p : (x'=x-2);
endmodule
label "rich" = x = N;
label "ruined" = x = 0;
rewards "bets" [timid] true : 1; [bold] true : 1; endrewards
rewards "wealth" true : x; endrewards
"""
CONSTANTS = {"N": 4, "p": 0.4}
TIMID_CHANCE = 0.4**2 / (0.4**2 + 0.6**2)
BETS = {"discount": 1, "reward_model": "bets", "maximise": False}


@pytest.fixture
def gambler(save):
    return save(GAMBLER, "gambler.nm")


@pytest.fixture
def exported(gambler, tmp_path):
    """The same model as a DRN file with its variables."""
    program, _ = stormpy.instantiate_constants(stormpy.parse_prism_program(gambler), CONSTANTS)
    model = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
    stormpy.io.export_to_drn(model, tmp_path / "gambler.drn")
    return tmp_path / "gambler.drn"


def optimum(path, **options):
    solution = mixopt.solve_unrestricted(mixopt.read_mdp(path, **options))
    assert solution.status == "optimal"
    return abs(solution.cost)


def test_states_are_named_tuples_and_actions_are_labels(gambler):
    mdp = mixopt.read_mdp(gambler, constants=CONSTANTS, **BETS)
    start = mdp.states[mdp.initial.argmax()]
    assert (start.x, start.was_bold) == (2, False)
    assert mdp.actions == (0, "timid", "bold")
    assert pickle.loads(pickle.dumps(start)) == start


@pytest.mark.parametrize(("maximise", "chance"), [(True, 0.4), (False, TIMID_CHANCE)])
@pytest.mark.parametrize(
    "goal",
    [
        "rich",
        '"rich"',
        "x=N",
        '!playing & !"ruined"',
        ["x>9", "rich"],
        "min(x, 9) = N",
        "x>=0 => x=N",
        "!x<N & x>0",
    ],
)
def test_the_probability_of_a_goal(gambler, goal, maximise, chance):
    assert optimum(gambler, constants=CONSTANTS, reach=goal, maximise=maximise) == approx(chance)


def test_a_terminal_state_cuts_off_the_goals_beyond_it(gambler):
    options = {"constants": CONSTANTS, "reach": "rich", "maximise": False}
    assert optimum(gambler, terminal="x=1", **options) == approx(0.4**2 / (1 - 0.4 * 0.6))


@pytest.mark.parametrize("maximise", [True, False])
def test_a_start_in_a_goal_counts_as_reaching_it(gambler, tmp_path, maximise):
    mdp = mixopt.read_mdp(gambler, constants=CONSTANTS, reach="x>=2", maximise=maximise)
    mixopt.save_problem(
        tmp_path / "saved.npz", mixopt.MixtureProblem(mdp, [mdp.available.argmax(1)])
    )
    problem = mixopt.load_problem(tmp_path / "saved.npz")
    assert abs(mixopt.solve_tree(problem).cost) == 1


def test_a_goal_that_no_state_meets_is_noted(gambler):
    with pytest.warns(mixopt.MixoptWarning, match="No state"):
        assert optimum(gambler, constants=CONSTANTS, reach="x>N", maximise=True) == 0


def test_a_probability_is_maximised_by_default_with_a_note(gambler):
    with pytest.warns(mixopt.MixoptWarning, match="maximised"):
        assert optimum(gambler, constants=CONSTANTS, reach="rich") == approx(0.4)


def test_a_budget_limits_a_reward_model_beside_a_goal(gambler):
    options = {"constants": CONSTANTS, "other_costs": ["bets"], "maximise": False}
    mdp = mixopt.read_mdp(gambler, reach="rich", **options)
    solution = mixopt.solve_unrestricted(mdp, budgets=[mixopt.Budget("bets", 1)])
    assert solution.cost == approx(0.4)  # only one bold bet is so quick


def test_state_and_action_rewards_are_paid_until_a_terminal_state(gambler):
    options = {"constants": CONSTANTS, "discount": 1, "terminal": ["rich", "ruined"]}
    assert optimum(gambler, reward_model="wealth", maximise=False, **options) == 2
    assert optimum(gambler, reward_model="bets", maximise=True, **options) == approx(2 / 0.52)


@pytest.mark.parametrize(
    "condition",
    [
        "x=1",
        "x!=1 & was_bold",
        "!x=1",
        "!x=1 & x<3",
        '"rich" & x=1 | x=2',
        'x=1 | x=2 & "rich"',
        'x<1e0 | !"rich" & !x<3',
        "!was_bold & x>2 | x=0",
        "x=0 | x>2 & was_bold",
        "2*x-1>=x+2",
        "x/2=1.5",
        "-x<=-3",
        "was_bold=false",
        "(x<2)=was_bold",
        '!"rich" & !"ruined"',
        "true",
    ],
)
@pytest.mark.filterwarnings("ignore:.*no terminal state is reached")
def test_a_condition_on_an_exported_file_means_what_it_means_to_storm(gambler, exported, condition):
    options = {"terminal": condition, "discount": 1, "reward_model": "wealth", "maximise": False}
    program = mixopt.read_mdp(gambler, constants=CONSTANTS, **options)
    explicit = mixopt.read_mdp(exported, **options)
    assert np.array_equal(program.cost, explicit.cost)
    assert program.transitions.toarray() == approx(explicit.transitions.toarray())


@pytest.mark.parametrize(
    "condition",
    [
        "y=1",
        "x",
        "x+1",
        "x=",
        "1<x<3",
        '"poor"',
        "x & was_bold",
        "x=1 # 2",
        "exit()",
        "x==1",
        '"rich" => x=1',
        "!x=1 => x=2",
        "",
        3,
    ],
)
@pytest.mark.parametrize("kind", ["program", "explicit"])
def test_a_bad_condition_is_refused_with_the_labels(gambler, exported, kind, condition):
    path, constants = (gambler, CONSTANTS) if kind == "program" else (exported, None)
    with pytest.raises(mixopt.InputError, match="no label"):
        mixopt.read_mdp(path, constants=constants, terminal=condition, **BETS)


def test_a_goal_in_a_drn_file_needs_no_choice_of_reward_model(exported):
    assert optimum(exported, reach="rich", maximise=False) == approx(TIMID_CHANCE)


def test_a_goal_in_prisms_files_needs_no_rewards(save):
    save('0="init" 1="goal"\n0: 0\n1: 1\n', "m.lab")
    save("(s,over)\n0:(0,false)\n1:(1,true)\n2:(2,true)\n", "m.sta")
    path = save("3 4 6\n0 0 1 0.3\n0 0 2 0.7\n0 1 1 0.6\n0 1 2 0.4\n1 0 2 1\n2 0 2 1\n", "m.tra")
    assert optimum(path, reach="goal", maximise=True) == approx(0.6)
    assert optimum(path, reach="over & s<2", maximise=False) == approx(0.3)


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"N": 4}, r"leaves the constants \['p'\] undefined"),
        ({**CONSTANTS, "q": 1}, "does not leave a constant 'q' undefined"),
        ({**CONSTANTS, "may_be_bold": False}, "does not leave"),
        ({"N": 4.5, "p": 0.4}, "N must be a whole number"),
        ({"N": True, "p": 0.4}, "N must be a whole number"),
        ({"N": 4, "p": "0.4,N=5"}, "p must be a number"),
        ({"N": 4, "p": float("nan")}, "p must be a number"),
        ({"N": 4, "p": 1.5}, "negative probabilities"),
        ("N=4,p=0.4", "must be a mapping"),
    ],
)
def test_constants_that_do_not_fit_are_refused(gambler, constants, message):
    with pytest.raises(mixopt.InputError, match=message):
        mixopt.read_mdp(gambler, constants=constants, **BETS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("endmodule", "endmodul", "12:1"),
        ("[timid] playing", "[timid] x > 0", "'x': 4} takes a variable out of range"),
        ("init 2", "init 7", "within their ranges"),
        ("1-p : (x'=x-1)", "0.5 : (x'=x-1)", "m.nm.*'timid'.* sum to 0.9"),
        ("\nmdp", "\nctmc", "holds a CTMC"),
    ],
)
def test_a_faulty_program_is_refused_without_printing(save, capfd, old, new, message):
    with pytest.raises(mixopt.InputError, match=message):
        mixopt.read_mdp(save(GAMBLER.replace(old, new), "m.nm"), constants=CONSTANTS, **BETS)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 0.9}, "is a total"),
        ({"discount_rate": 0.1}, "no discount_rate"),
        ({"reward_model": "bets"}, "Pass one of"),
    ],
)
def test_options_that_contradict_a_goal_are_refused(gambler, options, message):
    with pytest.raises(mixopt.InputError, match=message):
        mixopt.read_mdp(gambler, constants=CONSTANTS, reach="rich", **options)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(GAMBLER.encode()),
        GAMBLER.replace("\n", "\r\n").encode("utf-8-sig"),
        GAMBLER.replace("A gambler", "Un joueur ruiné").encode("utf-16"),
        GAMBLER.replace("\nmdp\n", "\n").encode(),
        ("/* A\n gambler */\n" + GAMBLER).encode(),
    ],
    ids=["gzip", "Windows", "UTF-16", "no type", "block comment"],
)
def test_a_program_is_read_as_people_save_it(save, content):
    assert optimum(save(content), constants=CONSTANTS, reach="rich", maximise=True) == approx(0.4)


def test_jani_gives_the_same_as_its_prism_program(gambler, tmp_path):
    program = stormpy.parse_prism_program(gambler)
    jani, _ = program.to_jani([])
    stormpy.io.export_jani_to_file(tmp_path / "m.jani", jani, [])
    options = {"constants": CONSTANTS, "reach": '"rich" & x>0', "maximise": False}
    assert optimum(tmp_path / "m.jani", **options) == approx(TIMID_CHANCE)
    assert set(mixopt.read_mdp(tmp_path / "m.jani", **options).states[0]._fields) == {
        "x",
        "was_bold",
    }


def jani_counter(largest):
    """Two locations take turns to add 1 to n, while it is under 2."""
    step = {"ref": "n", "value": {"op": "+", "left": "n", "right": 1}}
    guard = {"exp": {"op": "<", "left": "n", "right": 2}}
    edges = [
        {"location": "a", "destinations": [{"location": "b"}]},
        {
            "location": "b",
            "guard": guard,
            "destinations": [{"location": "a", "assignments": [step]}],
        },
    ]
    bounds = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": largest}
    automaton = {
        "name": "m",
        "locations": [{"name": "a"}, {"name": "b"}],
        "initial-locations": ["a"],
    }
    return json.dumps(
        {
            "jani-version": 1,
            "name": "counter",
            "type": "mdp",
            "actions": [],
            "variables": [{"name": "n", "type": bounds, "initial-value": 0}],
            "automata": [automaton | {"edges": edges}],
            "system": {"elements": [{"automaton": "m"}]},
        }
    )


def test_janis_locations_are_part_of_the_state(save):
    mdp = mixopt.read_mdp(save(jani_counter(2)), reach="n=2", maximise=True)
    assert [(state.n, state.location_m) for state in mdp.states[:3]] == [(0, 0), (0, 1), (1, 0)]


def test_a_jani_variable_out_of_range_is_refused(save):
    with pytest.raises(mixopt.InputError, match=r"out of range|out-of-bounds"):
        mixopt.read_mdp(save(jani_counter(1)), reach="n=1", maximise=True)


def test_a_program_past_the_limit_is_refused_before_it_is_built(gambler, monkeypatch):
    monkeypatch.setattr(programs, "MAX_STATES", 100)
    with pytest.raises(mixopt.InputError, match="limit of 100"):
        mixopt.read_mdp(gambler, constants={"N": 10**9, "p": 0.4}, **BETS)


def test_without_stormpy_the_error_names_the_extra(gambler, monkeypatch):
    monkeypatch.setitem(sys.modules, "stormpy", None)
    with pytest.raises(mixopt.InputError, match=r"\[storm\]"):
        mixopt.read_mdp(gambler, constants=CONSTANTS, **BETS)


def test_the_command_takes_constants_and_a_goal(gambler, save):
    policy = save("(2,false):bold\n", "bold.strat")
    arguments = [gambler, "--policy", policy, "--constant", "N=4", "--constant", "p=2/5"]
    command = [sys.executable, "-m", "mixopt", "compare", *arguments, "--reach", "rich", "--json"]
    command += ["--minimise", "--classes", "any"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    assert f"{TIMID_CHANCE:.8f}"[:-1] in printed.stdout


WLAN = "s1=12 & s2=12"


@pytest.mark.parametrize(
    ("file", "constants", "reward_model", "goal", "least", "greatest"),
    [
        ("consensus.2.prism", {"K": 2}, "steps", "finished", 48, 75),
        ("consensus.2.jani", {"K": 2}, "steps", "finished", 48, 75),
        ("consensus.2.prism", {"K": 16}, "steps", "finished", 3072, 3267),
        ("consensus.4.prism", {"K": 2}, "steps", "finished", 192, 363),
        ("csma.2-4.prism", {}, "time", "all_delivered", 75.6507832908, 78.9712749548),
        ("csma.3-2.prism", {}, "time", "all_delivered", 93.6241180130, 105.2113538407),
        ("wlan.0.prism", {"COL": 0}, "time", WLAN, 1325, 3791.9047619048),
        ("wlan.2.prism", {"COL": 0}, "cost", WLAN, 7625, 227315.3245991842),
    ],
)
def test_published_rewards(corpus, file, constants, reward_model, goal, least, greatest):
    options = {"constants": constants, "reward_model": reward_model, "terminal": goal}
    values = [
        optimum(corpus / "qvbs" / file, discount=1, maximise=maximise, **options)
        for maximise in (False, True)
    ]
    assert values == approx([least, greatest], rel=1e-10)


@pytest.mark.parametrize(
    ("maximise", "chance"), [(False, 2.1103272184e-06), (True, 2.0103281777e-05)]
)
def test_published_probabilities(corpus, maximise, chance):
    options = {"constants": {"N": 20, "K": 2, "reset": True}, "reach": "l=4 & ip=1"}
    value = optimum(corpus / "qvbs/zeroconf.prism", maximise=maximise, **options)
    assert value == approx(chance, rel=1e-9, abs=0)


def test_the_manuals_gambler_does_best_with_one_bold_bet():
    options = {"constants": {"N": 10, "p": 0.4}, "reach": "rich", "maximise": True}
    assert optimum(ROOT / "examples/data/gambler.prism", **options) == approx(0.4)


def test_a_dead_end_that_is_not_terminal_is_noted(gambler):
    with pytest.warns(mixopt.MixoptWarning, match=r"x=0\) no terminal state"):
        mixopt.read_mdp(gambler, constants=CONSTANTS, terminal="rich", **BETS)
    with warnings.catch_warnings(action="error"):
        mixopt.read_mdp(gambler, constants=CONSTANTS, terminal="!playing", **BETS)
