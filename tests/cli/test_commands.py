"""The commands `mixopt` and `mixopt-verify`, run as a user runs them."""

import errno
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import mixopt
from mixopt.cli import terminal
from mixopt.cli.main import main
from reductions.cli import main as verify_main
from tests.support import MACHINE, POLICIES, machine_problem

FILES = f"{shlex.quote(str(MACHINE))} --policy {shlex.quote(str(POLICIES))}"
DISCOUNTED = f"{FILES} --discount 0.9"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command line and check its exit code. Gives its JSON, its output, or its error."""
    monkeypatch.chdir(tmp_path)

    def command(line, code=0):
        words = shlex.split(line)
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as stopped:
            (main if words[0] == "mixopt" else verify_main)()
        out, err = capsys.readouterr()
        assert stopped.value.code == code, err
        if "--json" not in words:
            return err if code == 2 else out
        lines = [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]
        return lines[0] if len(lines) == 1 else lines

    return command


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("auto", {"weights", "sweep"}),
        ("dual", {"theta", "objective", "lower_bound", "violation"}),
        ("subgradient", {"theta", "objective", "violation"}),
        ("primal", {"weights", "lower_bound"}),
    ],
)
def test_written_policy_costs_what_was_reported(run, method, keys):
    solved = run(f"mixopt solve {DISCOUNTED} --method {method} --out new.csv --json")
    assert keys | {"cost", "status", "method", "base_costs", "diagnostics"} <= set(solved)
    costs = run(f"mixopt evaluate {DISCOUNTED} --policy new.csv --json")["base_costs"]
    assert costs == approx(solved["base_costs"] | {"new": solved["cost"]})


def test_example_shows_base_costs_beside_the_new_one(run):
    text = run("mixopt solve --example single-queue --sweep --diagnostics")
    for part in ("831.9153", "777.3673", "427.1788", "penalty", "shared mass", "the best of all"):
        assert part in text


def test_parquet_files_go_in_and_out(run):
    problem = machine_problem()
    mixopt.write_mdp("model.parquet", problem.mdp)
    mixopt.write_policies("rules.parquet", problem.mdp, problem)
    run("mixopt evaluate model.parquet --policy rules.parquet --discount 0.9 --out costs.parquet")
    costs = pd.read_parquet("costs.parquet")
    assert dict(zip(costs["policy"], costs["cost"], strict=True)) == approx(problem.named_costs)


def test_rewards_are_shown_as_rewards(run, tmp_path):
    (tmp_path / "m.csv").write_text(MACHINE.read_text().replace("cost", "reward"))
    line = f"mixopt evaluate m.csv --policy {shlex.quote(str(POLICIES))} --discount 0.9"
    cost = machine_problem().base_costs[0]
    assert f" {cost:.7g}" in run(f"{line} --out costs.csv")
    assert (
        (tmp_path / "costs.csv").read_text().startswith(f"policy,reward\ncareful,{str(cost)[:9]}")
    )
    assert run(f"{line} --json")["base_costs"]["careful"] == approx(-cost)


def test_a_saved_problem_has_the_same_base_costs(run):
    costs = run(f"mixopt evaluate {FILES} --average --initial worn --save p.npz --json")
    assert run("mixopt solve p.npz --penalty inf --json")["base_costs"] == costs["base_costs"]


def test_check_prints_its_verdict_and_exits_with_1_on_failure(run, tmp_path):
    text = run(f"mixopt check {DISCOUNTED} --steps 1e5 --report check.html")
    assert "Passed" in text and "penalty 1.5, radius 3" in text
    assert "Passed" in (tmp_path / "check.html").read_text()
    assert "steps needed" in run(f"mixopt check {DISCOUNTED} --steps 10", code=1)
    assert (
        run(f"mixopt check {DISCOUNTED} --theta 0.1,0.1 --json", code=1)["verdict"] == "below_bound"
    )


def test_a_log_gives_a_prediction(run, tmp_path):
    rows = (f"{p},{t},{t % 3},{p},{t % 2 + p}" for p in (1, 2) for t in range(60))
    (tmp_path / "log.csv").write_text("policy,step,state,action,cost\n" + "\n".join(rows))
    assert "prediction" in run("mixopt solve --log log.csv --average --out p.csv --report r.html")
    assert (tmp_path / "p.csv").read_text().startswith("state,action,probability\n0,1,")


def test_a_simulator_gives_estimates_for_both_spaces(run):
    solved = run("mixopt solve --example eight-queue --rollout-steps 2e4 --json")
    assert solved["status"] == solved["primal"]["status"] == "estimated"
    assert solved["evidence"]["steps"]["to estimate"] == 60_000


def test_verify_takes_named_graphs_and_files(run, tmp_path):
    (tmp_path / "loop.txt").write_text("a b\nb c\nc c\n")
    results = run("mixopt-verify cycle:5 loop.txt --drop-self-loops --average --json")
    assert [result["status"] for result in results] == ["verified"] * 2
    assert results[1]["independent_set"] == ["a", "c"]
    assert results[1]["cost"] == approx(results[1]["predicted_cost"]) == approx(1 / 6)
    assert run("mixopt-verify complete:4 --complement --json")["independence_number"] == 4
    assert run("mixopt-verify cycle:4 path:3 --report graphs.html").count("verified") == 2
    assert (tmp_path / "graphs.html").read_text().count("<img") == 2
    assert "--drop-self-loops" in run("mixopt-verify loop.txt", code=2)


def test_verify_takes_a_directed_graph_only_on_request(run, tmp_path):
    (tmp_path / "arc").write_text(
        "graph [ directed 1 node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]"
    )
    assert "--undirected" in run("mixopt-verify arc", code=2)
    assert run("mixopt-verify arc --undirected --json")["independence_number"] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mixopt solve", "--example four-queue"),
        (f"mixopt solve {FILES}", "does not say how costs add up"),
        (f"mixopt solve {DISCOUNTED} --average", "not both"),
        (f"mixopt solve {DISCOUNTED} --initial mint", "'mint' is not in"),
        (f"mixopt solve {DISCOUNTED} --radius 0.1", "at least 1/√m"),
        (f"mixopt solve {DISCOUNTED} --method primal --penalty 1", "--penalty does not apply"),
        (f"mixopt solve {DISCOUNTED} --out nowhere/p.csv", "folder that exists"),
        (f"mixopt solve {DISCOUNTED} --out {shlex.quote(str(POLICIES))}", "overwritten"),
        (f"mixopt check {DISCOUNTED} --penalty inf", "finite penalty"),
        (f"mixopt solve {DISCOUNTED} --method regions", "needs --regions FILE"),
        (f"mixopt solve {DISCOUNTED} --method guess", "choose from auto, dual"),
        (f"mixopt compare {DISCOUNTED} --pick guess", "one of base, mixture"),
        (f"mixopt compare {DISCOUNTED} --pick tree", "needs --out FILE"),
        (f"mixopt compare {DISCOUNTED} --pick regions --out p.csv", "needs --regions FILE"),
        ("mixopt solve --example four-queue --initial 0", "--initial does not apply"),
        ("mixopt evaluate none.csv --policy p.csv --average", "Cannot read none.csv"),
        ("mixopt-verify none.col", "neither a file nor"),
        ("mixopt-verify petersen --discount 1", "below 1"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    assert message in run(line, code=2)


@pytest.mark.parametrize("module", ["mixopt.cli.main", "reductions.cli"])
def test_help_and_version_load_nothing_heavy(module):
    script = f"""
import sys
from pathlib import Path
from {module} import app
for flag in ("--help", "--version"):
    app([flag], standalone_mode=False)
print(sorted({{"cvxpy", "numba", "numpy"}} & set(sys.modules)))"""
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert out.stdout.endswith(f"mixopt {mixopt.__version__}\n[]\n")


def test_files_are_written_even_if_the_output_pipe_closes(tmp_path):
    command = [
        sys.executable,
        "-m",
        "mixopt",
        "evaluate",
        *shlex.split(DISCOUNTED),
        "--out",
        "costs.csv",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (tmp_path / "costs.csv").read_text().startswith("policy,cost\ncareful,1.669")


@pytest.mark.parametrize(
    "line",
    [
        "mixopt solve --example four-queue --out x.json",
        "mixopt check --example four-queue --report x.pdf",
        "mixopt evaluate --example eight-queue --save x.npz",
        "mixopt-verify petersen --report x.png",
    ],
)
def test_outputs_are_refused_before_the_work(run, monkeypatch, line):
    monkeypatch.setattr("mixopt.cli.source.Source.load", pytest.fail)
    monkeypatch.setattr("reductions.verify", pytest.fail)
    assert re.search("End the name in|needs a model", run(line, code=2))


def test_a_number_may_have_a_decimal_comma(run):
    assert run(f"mixopt evaluate {FILES} --discount 0,9") == run(f"mixopt evaluate {DISCOUNTED}")


def test_help_shows_flags_without_a_value(run):
    for command in ("mixopt", "mixopt solve", "mixopt-verify"):
        assert "bool" not in run(f"{command} --help").lower()


def test_verify_says_what_it_read(run, tmp_path):
    (tmp_path / "g").write_text("0,1,1\n1,0,0\n1,0,0\n")
    assert "read as matrix: 3 vertices (0, 1, 2) and 2 edges" in run("mixopt-verify g")
    (tmp_path / "g").write_text("1,1,1\n1,1,0\n1,0,1\n")
    assert "--drop-self-loops" in run("mixopt-verify g", code=2)
    result = run("mixopt-verify g --drop-self-loops --json")
    assert (result["format"], result["independence_number"]) == ("matrix", 2)


@pytest.mark.parametrize(("number", "code"), [(errno.EINVAL, 0), (errno.ENOSPC, 2)])
def test_only_a_closed_pipe_excuses_output_that_cannot_be_printed(
    run, monkeypatch, tmp_path, number, code
):
    def fail(text, file=None, flush=False):
        if file is None:
            raise OSError(number, "cannot print")

    monkeypatch.setattr(terminal, "print", fail, raising=False)
    run(f"mixopt evaluate {DISCOUNTED} --out costs.csv", code=code)
    assert (tmp_path / "costs.csv").exists() == (code == 0)


def write_by_state(name, heading, values):
    rows = zip(["new", "worn", "frail", "broken"], values, strict=False)
    Path(name).write_text("".join(f"{x},{value}\n" for x, value in [("state", heading), *rows]))


def test_compare_writes_the_class_that_is_picked(run, tmp_path):
    write_by_state("wear.csv", "Wear", [0, 1, 2, 3])
    write_by_state("zones.csv", "zone", ["good", "good", "bad", "bad"])
    line = f"mixopt compare {DISCOUNTED} --features wear.csv --regions zones.csv"
    classes = run(f"{line} --out new.csv --pick tree --report page.html --json")["classes"]
    assert "Wear <=" in classes["tree"]["rule"] and classes["any"]["share"] == 1
    assert classes["regions"]["regions"] == ["bad", "good"]
    costs = run(f"mixopt evaluate {DISCOUNTED} --policy new.csv --json")["base_costs"]
    assert costs["new"] == approx(classes["tree"]["cost"])
    assert "data:image" in (tmp_path / "page.html").read_text("utf-8")
    for method in ("switching", "tree --features wear.csv", "regions --regions zones.csv"):
        alone = run(f"mixopt solve {DISCOUNTED} --method {method} --json")
        assert alone["cost"] == approx(classes[method.split()[0]]["cost"])


@pytest.mark.parametrize("option", ["--features", "--regions"])
@pytest.mark.parametrize("values", [[0, 1, 2], [0, 1, 2, "NaN"], [0, 1, 2, ""]])
def test_a_gap_in_a_file_by_state_names_the_state(run, option, values):
    write_by_state("table.csv", "wear", values)
    assert "'broken'" in run(f"mixopt compare {DISCOUNTED} {option} table.csv", 2)


def test_the_advice_is_a_command_that_gives_its_figure(run):
    figure, command = re.search(
        r"reaches (\S+) .*\s+(mixopt .*)", run("mixopt solve --example stock")
    ).groups()
    text = run(command)
    assert re.search(rf"new policy +{figure}", text) and "reaches" not in text


def test_columns_can_be_renamed_and_the_largest_changes_are_shown(run):
    Path("renamed.csv").write_text(MACHINE.read_text().replace("next_state", "to"))
    line = f"mixopt solve renamed.csv --policy {shlex.quote(str(POLICIES))} --discount 0.9 --column"
    assert re.search(r"state +before +after +visits +gain", run(f"{line} next_state=to"))
    result = run(f"{line} next_state=to --json")
    gains = [change["gain"] for change in result["explanation"]["changes"]]
    assert sum(gains) == approx(min(result["base_costs"].values()) - result["cost"])
    assert "heading 'over'" in run(f"{line} next_state=to --column terminated=over", 2)


def test_total_cost_may_come_from_the_file_or_from_a_flag(run, tmp_path):
    (tmp_path / "m.mdp").write_text(
        "discount: 1 values: cost states: on off actions: slow fast idle start: on\n"
        "T: * : * : off 1 T: idle identity\n"
        "R: slow : on : * 10 R: fast : on : * 2 R: idle : on : * 1"
    )
    (tmp_path / "p.csv").write_text("state,slow one,fast one,idler\non,slow,fast,idle\n")
    files = f"{tmp_path}/m.mdp --policy {tmp_path}/p.csv"
    for flag in ("", "--total", "--discount 1"):
        result = run(f"mixopt solve {files} {flag} --json")
        assert result["cost"] == 2 and result["base_costs"]["idler"] is None
    assert "total cost" in run(f"mixopt solve {files} --diagnostics --report {tmp_path}/r.html")
    assert "one of" in run(f"mixopt solve {files} --total --average", code=2)


def test_budgets_come_from_a_further_column(run, tmp_path):
    heading = "state,action,next_state,probability,reward,cost,Fuel (l)\n"
    (tmp_path / "m.csv").write_text(heading + "x,fast,x,1,5,0,3\nx,slow,x,1,1,0,1\n")
    (tmp_path / "p.csv").write_text("state,eager,calm\nx,fast,slow\n")
    limits = "--budget cost=1 --budget 'fuel (l)<=1.5'"
    files = f"m.csv --policy p.csv --average {limits}"
    for command in (f"{files} --method dual --save p.npz", f"p.npz {limits} --method switching"):
        result = run(f"mixopt solve {command} --json")
        assert (result["cost"], result["unrestricted_cost"]) == approx((-2, -2))
        assert result["budgets"][1]["price"] == approx(2)
    assert run(f"mixopt compare {files} --json")["classes"]["any"]["cost"] == approx(-2)
    assert run(f"mixopt solve {files} --max-policies 1 --json")["theta"] == [0, 1]
    assert "no column 'oil'" in run(f"mixopt solve {files} --budget oil=1", code=2)
    assert "upper limit" in run(f"mixopt solve {files} --budget 'oil>=1'", code=2)


def test_compare_takes_classes_and_writes_the_tree_as_code(run, tmp_path):
    data = run("mixopt compare --example stock --classes tree,any --out rule.py --json")
    assert list(data["classes"]) == ["base", "tree", "any"]
    tree = mixopt.Tree.from_json(json.dumps(data["classes"]["tree"]["tree"]))
    assert (tmp_path / "rule.py").read_text() == tree.to_python()


def test_a_tree_is_not_written_for_another_class(run):
    assert "must name it" in run("mixopt compare --example stock --classes any --out a.sql", code=2)
    assert "Only a tree" in run("mixopt compare --example stock --pick any --out a.sql", code=2)


def test_a_table_of_rates_takes_a_discount_rate(run, tmp_path):
    (tmp_path / "m.csv").write_text(
        "state,action,next_state,rate,cost_rate\na,go,b,3,8\nb,go,b,0,0"
    )
    (tmp_path / "p.csv").write_text("state,action\na,go\nb,go")
    printed = run("mixopt evaluate m.csv --policy p.csv --initial a --discount-rate 2")
    assert re.search(r"cost per unit time +discounted sum.*3\.2 +1\.6", printed, re.DOTALL)


def test_dual_global_proves_the_true_cost(run):
    best = run("mixopt solve --example single-queue --method dual-global --radius 3 --json")
    assert best["status"] == "optimal"
    assert best["lower_bound"] <= best["cost"] == approx(692.187711)


def test_check_gives_the_regrets_and_plots_the_true_cost(run):
    command = "mixopt check --example single-queue --penalty 100 --radius 15 --theta 0,1"
    data = run(f"{command} --json --report check.html", code=1)
    assert data["regrets"]["given"] == approx(777.367 - 446.814, abs=0.01)
    assert "beside the surrogate" in Path("check.html").read_text("utf-8")


def test_a_log_goes_to_a_recommendation_in_one_call(run):
    rows = ["policy,state,action,next_state,cost"]
    rows += [f"old,up,slow,up,{4 + step % 3}" for step in range(300)]
    rows += [f"trial,up,fast,up,{1 + step % 3}" for step in range(300)]
    Path("log.csv").write_text("\n".join(rows))
    data = run("mixopt compare --log log.csv --model --average --baseline old --json --out new.csv")
    held_out = data["classes"][data["recommended"]]
    assert held_out["held_out_low"] < 3 < held_out["held_out_high"]
    assert "fast" in Path("new.csv").read_text()


def test_the_advised_command_follows_its_sentence_despite_diagnostics(run):
    printed = run("mixopt solve --example stock --diagnostics")
    assert re.search(r"or better:\s+mixopt solve", printed)


def test_a_class_that_is_no_method_points_to_compare(run):
    assert "compare --classes mixture" in run(f"mixopt solve {DISCOUNTED} --method mixture", 2)
