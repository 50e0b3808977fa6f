import dataclasses
import itertools
import json
import shutil
import threading

import numpy as np
import pytest
from distributed import LocalCluster

import isc_core as isc
from isc_widgets import actions_csv, printing, report_html
from isc_widgets.cli import main

FAULT = isc.Fault(29, 0.15, ["28-29"])
FAULTS = [
    FAULT,
    isc.Fault(26, 0.15, ["26-27", "26-29"]),
    isc.Fault(3, 0.05, ["3-4"]),
    isc.Fault(6, 0.15, ["5-8", "6-7"]),
]
CASCADE = isc.Fault(16, 0.2, ["16-17", "16-24"])
TRIPPED = isc.Fault(6, 0.15, ["5-8", "6-7"])
OPTIONS = "case39 --dynamics case39 --fault 29 --clear 0.15 --open 28-29"


@pytest.fixture(scope="module")
def grid():
    return isc.load("case39", dynamics="case39")


@pytest.fixture(scope="module")
def found(grid):
    return isc.rescue(grid, FAULT)


@pytest.fixture(scope="module")
def tripping(grid):
    return isc.rescue(grid, TRIPPED)


def test_the_best_plan_saves_what_protection_alone_loses(grid, found):
    assert found.alone.load_lost_mw == pytest.approx(283.5 + 0.05 * (6254.23 - 283.5))  # bus 29, then one stage
    assert [38] in found.alone.groups
    replay = isc.simulate(grid, FAULT, found.best)
    assert replay.survives
    assert replay.load_lost_mw == found.best.transient.load_lost_mw <= 0.05 * 6254.23 + 1e-6
    means = [round(plan.variations["plan_mw"].mean(), 1) for plan in found.plans]
    assert means == sorted(means)
    assert all(plan.valid for plan in found.plans)


def varied_losses(grid, fault, plan):
    lighter = dataclasses.replace(grid, generators=grid.generators.assign(inertia=0.9 * grid.generators["inertia"]))
    cases = [(grid, fault, {}), (grid, dataclasses.replace(fault, clear=fault.clear + 0.02), {})]
    cases += [
        (grid, fault, {"split_at": fault.clear + 0.25}),
        (grid, fault, {"loads": "current"}),
        (lighter, fault, {}),
    ]
    return [isc.simulate(state, event, plan, **keywords).load_lost_mw for state, event, keywords in cases]


def test_each_variation_and_the_needless_firing_can_be_repeated_by_hand(grid):
    found = isc.rescue(grid, fault := isc.Fault(28, 0.2, ["28-26", "28-29"]))
    for column, plan in (("alone_mw", None), ("plan_mw", found.best)):
        assert found.variations[column].tolist() == pytest.approx(varied_losses(grid, fault, plan))
    assert found.variations["plan_mw"].nunique() > 1
    needless = isc.simulate(grid, isc.Fault(None, 0.2, fault.trip), found.best)
    assert found.best.needless_mw == pytest.approx(needless.load_lost_mw)
    assert needless.load_lost_mw >= 206  # of bus 28, which the trip cuts off


@pytest.mark.slow
def test_a_plan_that_only_trips_has_one_island_and_reaches_every_export(grid, tripping, tmp_path):
    best = tripping.best
    assert (len(best.islands), len(best.open_branches), len(best.trip_generators)) == (1, 0, 1)
    (unit,) = best.trip_generators
    own = isc.evaluate(grid, best.islands, fault=TRIPPED, trip_generators=[unit], shed_load=best.shed_load)
    assert isc.simulate(grid, TRIPPED, own).events.equals(best.transient.events)
    assert best.transient.events.query("kind == 'generator' and cause == 'plan'")["name"].tolist() == [unit]
    assert own.id != isc.evaluate(grid, best.islands, fault=TRIPPED).id

    best.check_ac().save(tmp_path / "plan.json")
    assert isc.load_plan(tmp_path / "plan.json", grid).to_dict() == best.check_ac().to_dict()
    best.save_matpower(tmp_path / "after.m")
    assert isc.load(tmp_path / "after.m").info()["generators"] == 9
    assert '"trip"' in actions_csv(best)
    assert "Trip unit 1 at bus" in report_html(best)
    assert printing.figures_pdf(best).startswith(b"%PDF")


def test_the_ac_check_starts_from_what_the_plan_sheds(grid):
    plan = isc.evaluate(grid, None, shed_load={4: 120}, ac=True)
    assert plan.ac.buses.set_index("bus")["shed_mw"][4] == pytest.approx(120, abs=0.01)
    assert plan.metrics["S"] == pytest.approx(120)
    with pytest.raises(isc.InputError, match="500 MW of load, so it cannot shed 501"):
        isc.evaluate(grid, None, shed_load={4: 501})


@pytest.mark.slow
def test_no_trip_of_one_or_two_generators_does_better(grid):
    found = isc.rescue(grid, CASCADE, k=1)
    trips = [units for count in (1, 2) for units in itertools.combinations(range(30, 40), count)]
    plans = (isc.evaluate(grid, None, trip_generators=units) for units in trips)
    least = min(np.mean(varied_losses(grid, CASCADE, plan)) for plan in plans)
    assert found.variations["plan_mw"].mean() <= least + 0.05
    assert len(found.best.islands) == 1


def test_it_is_costed_before_the_fault_less_the_tripped_line(grid, found):
    flows = isc.evaluate(grid, found.best.islands).branch_table
    opened = flows[flows["opened"] & ~((flows["from"] == 28) & (flows["to"] == 29))]
    assert found.best.metrics["D"] == pytest.approx(opened["mw"].sum())


def test_the_latest_split_is_the_last_that_does_as_well(grid, found):
    times = np.arange(0.35, found.latest_split + 0.015, 0.01)
    lost = [isc.simulate(grid, FAULT, found.best, split_at).load_lost_mw for split_at in times]
    assert max(lost[:-1]) <= lost[0] + 0.05 < lost[-1]


def test_no_two_way_split_of_nine_buses_does_better():
    grid, fault = isc.load("case9", dynamics="case9"), isc.Fault(8, 0.25, ["8-9"])
    found = isc.rescue(grid, fault, split_at=0.26, k=2, protection=False)
    sides = ([bus for bus in range(1, 9) if mask >> (bus - 1) & 1] for mask in range(1, 256))
    splits = ([side, sorted({*range(1, 10)} - {*side})] for side in sides)
    plans = [isc.evaluate(grid, islands, fault=fault, min_share=0, max_share=1) for islands in splits]
    least = min(isc.simulate(grid, fault, plan, 0.26, protection=False).load_lost_mw for plan in plans if plan.valid)
    assert found.best.transient.load_lost_mw <= least + 0.05


def test_it_keeps_the_planners_constraints(grid):
    best = isc.rescue(grid, FAULT, k=3, keep_closed=["17-27"], groups=[[31, 32], [35, 36]], min_share=0.05).best
    island = best.bus_table.set_index("bus")["island"]
    assert len(best.islands) == 3
    assert island[17] == island[27]
    assert island[31] == island[32] != island[35] == island[36]
    assert best.island_table["share"].min() >= 0.05
    assert best.transient.load_lost_mw < 0.2 * best.transient.load_mw


def test_it_says_when_no_split_is_needed_and_when_none_helps(grid):
    for fault in (isc.Fault(3, 0.05), isc.Fault(2, 0.05, ["2-30"])):
        calm = isc.rescue(grid, fault)
        assert (calm.needed, calm.best, calm.latest_split) == (False, None, None)
        assert repr(calm).startswith("No split is needed")
    late = isc.rescue(grid, FAULT, split_at=9)
    assert (late.needed, late.helps, late.latest_split) == (True, False, None)
    assert repr(late).startswith("Protection alone does as well as any plan that was tried, as the action at 9 s comes")


def test_no_scheme_acts_before_its_trigger(grid, found):
    with pytest.raises(isc.InputError, match="before the clearing"):
        isc.rescue(grid, FAULT, split_at=0.1)
    early = found.best.check(split_at=0.1)
    assert "acts before its trigger" in [each.kind for each in early.findings]
    assert not early.recommendation.advised


def test_a_grid_that_only_just_survives_is_called_narrow(grid, tmp_path):
    faults = [isc.Fault(29, clear, ["28-29"]) for clear in np.arange(0.01, 0.15, 0.01)]
    last = max(fault.clear for fault in faults if len(isc.simulate(grid, fault).events) == 1)
    close, wide = isc.Fault(29, last, ["28-29"]), isc.Fault(3, 0.05)
    assert "only just" in repr(isc.rescue(grid, close))
    assert not isc.rescue(grid, wide).narrow
    outcomes = isc.study(grid, tmp_path, faults=[close, wide]).tables["cases"]["outcome"]
    assert outcomes.tolist() == ["survives narrowly", "no split needed"]


def test_a_piece_that_the_trip_cuts_off_an_island_is_named_by_its_bus(grid):
    plan = isc.evaluate(
        grid, [[3, 17, 18, 27, 1, 2, 25, 26, 28, 29, 30, 37, 38], [*range(4, 17), *range(19, 25), *range(31, 37), 39]]
    )
    run = isc.simulate(grid, isc.Fault(None, 0.1, ["3-18", "17-18"]), plan)
    assert "Bus 18 fails at 0.10 s: it has no machine" in repr(run)


def test_the_result_does_not_depend_on_the_cores(grid, found, monkeypatch):
    monkeypatch.setattr("isc_core.support.threads.cores", lambda: 1)
    assert isc.rescue(grid, FAULT).to_dict() == found.to_dict()


def test_progress_rises_and_it_can_be_cancelled(grid):
    heard, cancel = [], threading.Event()
    isc.rescue(grid, FAULT, progress=heard.append)
    assert [each.fraction for each in heard] == sorted(each.fraction for each in heard)
    with pytest.raises(isc.Cancelled):
        isc.rescue(grid, FAULT, progress=lambda each: each.fraction > 0.3 and cancel.set(), cancel=cancel)


@pytest.mark.slow
def test_the_plan_file_holds_the_fault_and_the_verdict(found, tmp_path):
    found.best.save(tmp_path / "plan.json")
    assert isc.load_plan(tmp_path / "plan.json").to_dict()["transient"] == found.best.to_dict()["transient"]
    assert "Rotor angles" in report_html(found.best)
    assert printing.figures_pdf(found.best).count(b"/Type /Page ") == 3


@pytest.mark.slow
def test_the_commands(found, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return main(line.split()), capsys.readouterr().out

    code, out = run(f"rescue {OPTIONS} --json -o plan.json")
    assert (code, json.loads(out)) == (0, found.to_dict())
    assert json.loads(run(f"simulate {OPTIONS} --json")[1]) == found.alone.to_dict()
    assert (
        json.loads(run("simulate case39 plan.json --json")[1])["islands"] == found.best.transient.to_dict()["islands"]
    )
    assert "distance relay" in run("simulate case39 plan.json --split-at 1 --figures curves.pdf")[1]
    assert "fall out of step" in run(f"simulate {OPTIONS} --no-protection")[1]
    relays = json.loads(run(f"simulate {OPTIONS} --reach 0.5 --relay-time 0.1 --block 26-29 --json")[1])
    assert relays["conditions"]["protection"] == {"reach": 0.5, "seconds": 0.1, "blocked": ["26-29"]}
    assert json.loads(run("evaluate case39 plan.json --plan-trips 30 --json")[1])["trip_generators"] == ["30:1"]
    assert (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")
    assert run(f"rescue {OPTIONS} --split-at 9")[0] == 1
    for wrong in (
        "simulate case39",
        "rescue case39",
        f"simulate {OPTIONS} -o plan.json",
        "study case39 -o s --until 3",
    ):
        assert run(wrong)[0] == 2


@pytest.fixture(scope="module")
def studied(grid, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    return isc.study(grid, folder, faults=FAULTS), folder


@pytest.mark.slow
def test_a_study_says_which_faults_need_a_split_and_which_cuts_serve(studied, found):
    study, folder = studied
    cases, cuts = study.tables["cases"], study.summaries["cuts"]
    assert cases["outcome"].tolist() == ["rescued", "rescued", "no split needed", "rescued"]
    assert cases["lost_mw"][0] == pytest.approx(found.best.recommendation.plan_mw)
    assert (study.tables["tried"].groupby("case")["lost_mw"].min() >= cases.set_index("case")["lost_mw"].drop(3)).all()
    own = study.tables["tried"].merge(cases, on=["case", "cut", "trip", "shed"])
    assert own["lost_mw_x"].tolist() == pytest.approx(own["lost_mw_y"].tolist())
    assert set(own["case"]) == {1, 2, 4}
    assert cases["trip"][3]
    assert cuts["faults_served"][0] >= 1
    assert cuts["with_those_above"].iloc[-1] == 3
    assert "The faults that lose load" in (folder / "report.md").read_text()


@pytest.mark.slow
def test_a_study_of_faults_resumes_and_runs_on_dask(studied, grid, tmp_path):
    study, folder = studied
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "cases" / "000002.json").unlink()
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        again = isc.study(grid, tmp_path, faults=FAULTS, scheduler=cluster.scheduler_address)
    assert all(again.tables[name].equals(study.tables[name]) for name in ("cases", "opened", "tried"))
    with pytest.raises(isc.InputError, match="simulation"):
        isc.study(grid, tmp_path, faults=FAULTS, simulation={"until": 5})


@pytest.mark.slow
def test_faults_come_from_a_table_or_from_every_line(tmp_path):
    grid = isc.load("case9", dynamics="case9")
    (tmp_path / "faults.csv").write_text("Name;Bus;Clear;Trip\n=Storm;8;0,05;8-9\nGone;77;;\n")
    cases = isc.study(grid, tmp_path / "listed", faults=tmp_path / "faults.csv").tables["cases"]
    assert cases[["bus", "clear"]].to_numpy().tolist() == [[8, 0.05], [77, 0.1]]
    assert "77" in cases["failure"][1]
    assert "'=Storm" in (tmp_path / "listed" / "cases.csv").read_text()
    every = isc.study(grid, tmp_path / "every", faults="lines", clear=0.02).tables["cases"]
    assert len(every) == 2 * (grid.branches["kind"] == "line").sum() >= 12
