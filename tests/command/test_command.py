import io
import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import isc_core as isc
from isc_widgets import actions_csv
from isc_widgets.cli import main
from isc_widgets.pages.serving import copy_lessons
from samples import SAMPLES, VALLEY


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(line):
        try:
            words = line.replace("GRID", "SAMPLES/valley.m").split()
            code = main([word.replace("SAMPLES", str(SAMPLES)) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return command


def test_cases_and_info(run):
    assert {"case9", "case118", "case9241pegase"} <= set(run("cases")[1].split())
    info = json.loads(run("info case118 --json")[1])
    assert [info[key] for key in ("buses", "branches", "generators", "load_mw")] == [118, 186, 54, 4242]


def test_split_takes_the_keywords_of_the_function(run, case118, tmp_path):
    code, out, _ = run(
        "split case118 -k 4 --weights 1,2,1 --shed maxflow --group 10,12 --group 87,89 --no-refine "
        "--ac --json -o plan.json"
    )
    expected = isc.split(
        case118, weights=(1, 2, 1), shed="maxflow", groups=[[10, 12], [87, 89]], refine=False, ac=True, check=True
    )
    assert code == 0
    assert json.loads(out) == json.loads((tmp_path / "plan.json").read_text()) == expected.best.to_dict()


@pytest.mark.slow
def test_split_prints_tables_and_writes_each_file(run, tmp_path):
    code, out, _ = run("split GRID -k 3 --ac -o p.json --csv s.csv --report r.html --figures f.pdf --matpower c.m")
    plan = isc.load_plan(tmp_path / "p.json")
    assert code == 0
    assert all(words in out for words in ("Open the border", "North Mill", "AC check", "Strategies", "estimate"))
    assert pd.read_csv(tmp_path / "s.csv")["from"].tolist() == plan.open_branches["from"].tolist()
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    assert "Limits that bind" in (tmp_path / "r.html").read_text()
    assert isc.load(tmp_path / "c.m").buses["piece"].nunique() == 3
    assert json.loads(run("evaluate GRID p.json --json")[1])["metrics"] == pytest.approx(plan.metrics)


def test_evaluate_scores_a_table_and_exits_with_1_if_it_is_not_valid(run):
    assert run("evaluate GRID SAMPLES/valley_islands.csv --shed dc")[0] == 0
    code, out, _ = run("evaluate GRID SAMPLES/valley_islands.csv --min-share 0.333")
    assert code == 1
    assert "Verdict: Not valid" in out


@pytest.mark.slow
def test_pareto_and_the_full_grid_milp(run):
    plans = json.loads(run("pareto GRID -k 2 --json")[1])["plans"]
    exact = json.loads(run("split GRID -k 2 --optimum --json")[1])
    assert exact["proven"]
    assert min(plan["metrics"]["F"] for plan in plans) == pytest.approx(exact["bound"])
    assert "not a proven one" in run("pareto GRID -k 2 --effort 0.1")[1]


def test_split_passes_over_a_plan_that_is_not_viable_unless_told_not_to(run, england):
    line = "split case39 --dynamics case39 -k 3 --effort 0.2 --band 59.5,60.5"
    checked, bare = (json.loads(run(f"{line} --json {flag}")[1]) for flag in ("", "--no-check"))
    assert (checked["viable"], bare["viable"]) == (True, None)
    assert checked["criteria"]["band"] == bare["criteria"]["band"] == [59.5, 60.5]
    lowest, (code, out, _) = isc.load_plan(bare, england).check(), run(f"{line} --require")
    price = checked["metrics"]["F"] / bare["metrics"]["F"] - 1
    assert (code, lowest.viable) == (0, False)
    assert all(words in out for words in (lowest.assessment.cause, f"{price:.1%} more", "--no-check"))


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("split case9 -k 2", 0),
        ("split case9 -k 2 --ac --no-check", 1),
        ("evaluate case9 halves.csv", 0),
        ("evaluate case9 halves.csv --settled-hz 0.01 --voltage-band 0.99,1.01 --voltage-change 0", 1),
        ("evaluate case9 halves.csv --fault 8 --clear 0.02", 1),
        ("evaluate case9 unfed.csv --ac --min-share 0 --max-share 1", 1),
        ("simulate case9 halves.csv", 0),
        ("simulate case9 --fault 8 --clear 0.02", 0),
        ("simulate case9 --open 3 --settled-hz 0.01", 1),
    ],
)
def test_require_passes_only_what_is_advised(run, tmp_path, line, code):
    for name, second in (("halves", (3, 5, 6)), ("unfed", (5,))):
        rows = [f"{bus},{1 + (bus in second)}" for bus in range(1, 10)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["bus,island", *rows]))
    assert run(f"{line} --require")[0] == code


def test_a_checked_front_says_which_plans_are_viable_and_what_they_lose(run):
    table = isc.pareto(isc.load("case9"), 2, effort=0.05, check=True).table
    rows = re.findall(r"(yes|no) +([\d.]+)\s*$", run("pareto case9 -k 2 --effort 0.05 --check")[1], re.M)
    assert [word == "yes" for word, _ in rows] == table["viable"].tolist()
    assert [float(mw) for _, mw in rows] == pytest.approx(table["lost_mw"].tolist(), abs=0.01)


@pytest.fixture
def loads(tmp_path):
    (tmp_path / "load.csv").write_text("time,bus 5\nnight,40\nnoon,120\nevening,170\n")
    return isc.load_states(isc.load("case9", dynamics="case9"), load=tmp_path / "load.csv")


@pytest.mark.slow
def test_split_arms_and_prints_the_sheets_advice_and_tables(run, loads, tmp_path):
    code, out, _ = run(
        "split case9 --dynamics case9 -k 2 --load load.csv --effort 0.1 --arm -o armed.json --report sheet.html"
    )
    expected = isc.arm(isc.split(loads.grid, 2, states=loads, effort=0.1).best)
    assert code == 0
    assert isc.load_plan(tmp_path / "armed.json").arming.equals(expected.arming)
    sheet, rows = (tmp_path / "sheet.html").read_text(), pd.read_csv(io.StringIO(actions_csv(expected)))
    assert str(expected.recommendation) in out
    assert all(words in sheet.lower() and words in out.lower() for words in rows["condition"].str.lower().dropna())
    assert expected.recommendation.headline in sheet


@pytest.mark.slow
def test_a_saved_boundary_is_armed_by_evaluate_and_tested_by_a_study(run, loads, tmp_path):
    assert "not armed" in run("split case9 --dynamics case9 -k 2 --load load.csv --hold-back 0 -o plan.json")[1]
    assert "Give them again" in run("evaluate case9 plan.json --arm")[2]
    assert run("evaluate case9 plan.json --dynamics case9 --load load.csv --arm -o armed.json")[0] == 0
    plan, scheme = (isc.load_plan(tmp_path / name) for name in ("plan.json", "armed.json"))
    assert (scheme.islands, scheme.settings.hold_back) == (plan.islands, 0)
    assert "In island 2, act by" in run("evaluate case9 armed.json")[1]
    assert "Add --arm" in run("evaluate case9 armed.json --load load.csv")[2]
    assert run("evaluate case9 armed.json --load load.csv --arm --actions load.csv")[0] == 2

    assert run("study case9 --plan armed.json --load load.csv --no-ac --workers 1 -o year")[0] == 0
    cases = isc.load_study(tmp_path / "year").tables["cases"]
    assert cases["lost_mw"].tolist() == pytest.approx(scheme.state_table["lost_mw"].tolist(), abs=1e-3)


def test_protect_and_a_front_over_states(run, loads, tmp_path):
    code, out, _ = run("split case9 --dynamics case9 --protect 5 --load load.csv --arm --keep-boundary -o city.json")
    city = isc.load_plan(tmp_path / "city.json")
    assert (code, city.protected_buses) == (0, [5])
    assert f"Trigger: the frequency at bus {city.trigger.bus} stays below {city.trigger.hertz:g} Hz" in out
    plans = json.loads(run("pareto case9 -k 2 --states case9 case9 --effort 0.05 --json")[1])["plans"]
    assert {len(plan["states"]["table"]["name"]) for plan in plans} == {2}


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("split case9 -k 4", 2, "only 3 buses"),
        ("split case118 --max-share 0.2", 2, "cover only 80.0%"),
        ("split case118 --weights -1,1,1", 2, "cannot be negative"),
        ("split case118 --weights a,b,c", 2, "not a list of numbers"),
        ("split GRID --min-share 0.2499 --max-share 0.2501", 1, "No valid plan exists"),
        ("split case9 -k 2 --keep-boundary", 2, "need --arm"),
        ("split case9 -k 2 --fault 4", 2, "needs --arm"),
        ("split case118 -k 5 --max-share 0.1", 2, "Raise --max-share"),
        ("split case9 -k 2 --voltage-band 1.1,1.2", 2, "around 1 p.u."),
        ("evaluate GRID SAMPLES/valley_islands.csv --band 59,61", 2, "need --check"),
        ("pareto case9 -k 2 --fault 4", 2, "need --check"),
        ("split case9 -k 2 --hold-back 0.5", 2, "need states"),
        ("split case9 -k 2 --load missing.csv", 2, "no such file"),
        ("split case9 -k 2 --states case9 --optimum", 2, "solves one state"),
        ("study case9 --states case9 -o year", 2, "Give --plan too"),
        ("split case188", 2, "Did you mean"),
        ("split missing.m", 2, "no such file"),
        ("info SAMPLES", 2, "folder"),
        ("info SAMPLES/valley.dyr", 2, "kind of file is not read"),
        ("split GRID -o nowhere/plan.json", 2, "folder does not exist"),
        ("evaluate GRID GRID", 2, "not JSON"),
        ("frobnicate", 2, "invalid choice"),
    ],
)
def test_a_mistake_gets_one_line_and_its_exit_code(run, line, code, cause):
    found, out, error = run(line)
    assert (found, out) == (code, "")
    assert [cause in each for each in error.splitlines() if each.startswith("isc")] == [True]
    assert "Traceback" not in error


def test_a_result_never_replaces_an_input(run, tmp_path):
    (tmp_path / "mine.m").write_text(VALLEY)
    assert run("split mine.m -k 3 --matpower mine.m")[0] == 2
    assert (tmp_path / "mine.m").read_text() == VALLEY
    (tmp_path / "mine.csv").write_text(islands := (SAMPLES / "valley_islands.csv").read_text())
    assert [run(f"evaluate GRID mine.csv {option} mine.csv")[0] for option in ("--csv", "-o")] == [2, 2]
    assert (tmp_path / "mine.csv").read_text() == islands


def test_a_plan_can_be_saved_over_itself_with_its_ac_check(run, tmp_path):
    run("split GRID -k 3 -o plan.json")
    assert run("evaluate GRID plan.json --report plan.json")[0] == 2
    assert run("evaluate GRID plan.json --ac -o plan.json")[0] == 0
    assert isc.load_plan(tmp_path / "plan.json").ac.solved


@pytest.mark.slow
@pytest.mark.parametrize("command", ["split", "pareto"])
def test_the_file_is_written_even_if_nobody_reads_the_output(tmp_path, command):
    line = [sys.executable, "-m", "isc_widgets", command, "case9", "-k2", "--effort=0.1", "-o", tmp_path / "out.json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert "islands" in (tmp_path / "out.json").read_text()


def test_lessons_are_copied_without_overwriting(tmp_path):
    (tmp_path / "dashboard.ipynb").write_text("mine")
    assert "1_quick_start.ipynb" in copy_lessons(tmp_path)
    assert copy_lessons(tmp_path) == []
    assert (tmp_path / "dashboard.ipynb").read_text() == "mine"


@pytest.mark.slow
def test_the_core_imports_no_display_library():
    program = "import sys, isc_core as isc; isc.split(isc.load('case9'), 2, ac=True); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert not {"plotly", "matplotlib", "ipywidgets", "isc_widgets", "pandapower"} & set(loaded)
