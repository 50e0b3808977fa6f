"""One plan over many states and faults, screening, and what a study leaves in its folder."""

import json
import re
import threading

import numpy as np
import pytest

import isc_core as isc
from infinite_bus import on_infinite_bus
from isc_core.schemes.rescues.screening import calm_run
from isc_core.simulator.conditions import conditions_for
from isc_core.studies.case import empty_record
from isc_core.studies.faults import rescue_case, screened
from isc_core.studies.running import WORKER_DIED
from isc_core.studies.scenarios import fault_cases
from isc_core.support.progress import Monitor
from isc_widgets.cli import main

FAULT, MILD = isc.Fault(16, 0.2, ["16-17", "16-24"]), isc.Fault(3, 0.05, ["3-4"])
DEFAULTS = {"simulation": {}, "settings": {}, "chooses_k": True}


def test_a_recheck_keeps_the_lines_the_delay_and_the_share_shed(england, rescued):
    assert isc.recheck(rescued, england, FAULT).id == rescued.id
    lower, later = isc.disturb(england, demand=0.9), isc.Fault(16, 0.25, FAULT.trip)
    again = isc.recheck(rescued, lower, later)
    assert again.open_branches[["from", "to"]].equals(rescued.open_branches[["from", "to"]])
    assert again.transient.split_at == pytest.approx(0.45)
    assert again.transient.load_lost_mw == isc.simulate(lower, later, rescued).load_lost_mw
    scheme = isc.evaluate(england, None, trip_generators=[34], shed_load={4: 100})
    assert isc.recheck(scheme, lower).shed_load == pytest.approx({4: 90})
    with pytest.raises(isc.InputError, match="not one for case9"):
        isc.recheck(rescued, isc.load("case9"))


def test_a_bus_that_comes_back_goes_with_its_neighbour(england):
    plan = isc.split(isc.disturb(england, lines=["12-11", "12-13"]), 2).best
    assert sorted(bus for island in isc.recheck(plan, england).islands for bus in island) == list(range(1, 40))


@pytest.mark.slow
def test_a_plans_study_says_where_it_holds_fails_and_harms(england, tmp_path):
    plan = isc.evaluate(england, None, trip_generators=[35]).check_transient(FAULT)
    faults, levels = [FAULT, MILD, isc.Fault(29, 0.15, ["28-29"])], [0.9, 1]
    study = isc.study(england, tmp_path, plan=plan, faults=faults, levels=levels, ac=False)
    cases = study.tables["cases"]
    for row, (level, fault) in zip(cases.itertuples(), [(a, b) for a in levels for b in faults], strict=True):
        run = isc.simulate(isc.disturb(england, demand=level), fault, plan)
        if fault == FAULT:
            losses = run.load_lost_mw, run.alone.load_lost_mw
            assert (row.lost_mw, row.alone_mw) == pytest.approx(losses, abs=1e-3)
            by_losses = {-1: "holds", 0: "no effect", 1: "does harm"}[np.sign(round(losses[0] - losses[1]))]
            has_breach = any(each.severity == "breach" for each in run.findings)
            assert row.outcome == ("fails" if has_breach and by_losses != "does harm" else by_losses)
        else:
            assert (row.outcome, row.lost_mw) == ("not set off", pytest.approx(run.alone.load_lost_mw))
            assert row.needless_mw == pytest.approx(run.load_lost_mw)
    assert len(set(cases["outcome"])) > 1
    assert isc.load_study(tmp_path).plan(4, england).transient.load_lost_mw == pytest.approx(cases["lost_mw"][3])
    assert isc.load_plan(tmp_path / "plan.json").id == plan.id
    wanted = (
        "cleared after 0.05 to 0.2 s.*It trips 35.*acts 0.20 s after the trip of 16-17 and 16-24.*should not.*exciter"
    )
    assert re.search(wanted, (tmp_path / "report.html").read_text(), re.S)
    more = isc.evaluate(england, None, trip_generators=[35], shed_load={4: 100}).check_transient(FAULT)
    assert study.is_of(isc.recheck(plan, isc.disturb(england, demand=0.9), MILD))
    for other in (isc.split(england, 2).best, more, plan.check_transient(band=(59.9, 60.1))):
        assert not study.is_of(other)
        with pytest.raises(isc.InputError, match="other settings"):
            isc.study(england, tmp_path, plan=other, faults=faults, levels=levels, ac=False)
    assert isc.load_plan(tmp_path / "plan.json").id == plan.id


@pytest.mark.parametrize("ac", [True, False])
def test_a_plan_that_people_carry_out_is_simulated_from_calm_as_its_own_check_does(england, tmp_path, ac, sent):
    plan = isc.split(england, 3, weights=(1, 1, 0)).best
    plan = plan.check() if ac else plan.check_transient()
    study = isc.study(england, tmp_path, plan=plan, levels=[1, 1.1], ac=ac)
    own, higher = study.tables["cases"].itertuples()
    assert (own.outcome, own.plan_mw) == (plan.assessment.outcome, pytest.approx(plan.assessment.plan_mw, abs=1e-3))
    assert study.tables["cases"]["passes_ac"].notna().tolist() == [ac, ac]
    assert higher.lost_mw > own.lost_mw
    again = study.plan(2, england)
    assert again.grid.load_mw == pytest.approx(1.1 * england.load_mw)
    assert (again.assessment.outcome, again.assessment.plan_mw) == (higher.outcome, pytest.approx(higher.plan_mw))


def test_a_rescue_does_in_its_own_case_what_it_says(england, rescued, tmp_path, sent):
    (row,) = isc.study(england, tmp_path, plan=rescued, levels=[1]).tables["cases"].itertuples()
    advice = rescued.recommendation
    assert (row.outcome, row.holds) == (rescued.assessment.outcome, advice.advised)
    assert (row.plan_mw, row.alone_mw) == pytest.approx((advice.plan_mw, advice.alone_mw), abs=1e-3)


def test_the_plans_criteria_hold_in_its_study_unless_others_are_given(england, tmp_path, sent):
    strict = isc.split(england, 2).best.check_transient(band=(59.999, 60.001))
    for name, simulation, outcome in (("own", None, "fails"), ("other", {"band": (57, 63)}, "holds")):
        study = isc.study(england, tmp_path / name, plan=strict, levels=[1], ac=False, simulation=simulation)
        assert study.tables["cases"]["outcome"].tolist() == [outcome]


def test_a_case_whose_process_died_is_tried_again(england, tmp_path):
    plan = isc.split(england, 2).best
    first = isc.study(england, tmp_path, plan=plan, levels=[0.9], ac=False, workers=1)
    case = json.loads((tmp_path / "study.json").read_text())["cases"][0]
    (tmp_path / "cases" / "000001.json").write_text(json.dumps(empty_record(case, WORKER_DIED)))
    assert len(isc.load_study(tmp_path).summaries["failures"]) == 1
    again = isc.study(england, tmp_path, plan=plan, levels=[0.9], ac=False, workers=1)
    assert again.tables["cases"].equals(first.tables["cases"])


def test_a_state_knows_the_load_that_was_shed_to_reach_it(england):
    high = isc.disturb(england, demand=1.2)
    for state in (england, isc.disturb(england, demand=1.05), high, isc.disturb(high, demand=0.9)):
        assert state.shed_mw == pytest.approx(state.load_mw - state.buses["pd"].sum(), abs=1e-6)
    assert high.shed_mw > high.load_mw - england.generators["pmax"].sum() > 0


@pytest.mark.slow
def test_a_plans_study_names_the_load_shed_before_the_plan_acts(england, rescued, tmp_path):
    study = isc.study(england, tmp_path, plan=rescued, levels=[1, 1.2], ac=False)
    shed = isc.disturb(england, demand=1.2).shed_mw
    assert study.tables["cases"]["shed_first_mw"].tolist() == pytest.approx([0, shed])
    assert f"{shed:.0f} MW is shed" in study.headline
    assert f"at 100% demand</th><th>at 120% demand, {shed:.0f} MW shed first" in study.matrix_html()


@pytest.mark.slow
def test_the_command_tests_a_plan_over_states(tmp_path, capsys):
    isc.split(isc.load("case39"), 2).best.save(tmp_path / "plan.json")
    (tmp_path / "states.csv").write_text('name,lines\n<b>calm,\ncut,2-30\nparted,"16-19, 16-21, 16-24"\n')
    options = ["--plan", tmp_path / "plan.json", "--contingencies", tmp_path / "states.csv", "-o", tmp_path / "study"]
    assert main(["study", "case39", *map(str, options)]) == 0
    assert "checked in AC" in capsys.readouterr().out
    assert isc.load_study(tmp_path / "study").tables["cases"]["outcome"][0] == "holds"
    report = (tmp_path / "study" / "report.html").read_text()
    assert "&lt;b&gt;calm" in report
    assert not re.search("<script|<b>|_mw", report)


@pytest.mark.slow
def test_a_study_of_faults_writes_a_plan_for_each_scheme(england, tmp_path):
    study = isc.study(england, tmp_path, faults=[MILD, FAULT])
    assert study.tables["cases"]["outcome"].tolist() == ["no split needed", "rescued"]
    assert (study.plan(1, england), study.fault(2), study.scheme_cases) == (None, FAULT, [2])
    scheme = isc.load_plan(tmp_path / "scheme_1.json")
    assert scheme.trigger.fault == FAULT
    assert scheme.recommendation.plan_mw == pytest.approx(study.tables["cases"]["lost_mw"][1])
    assert scheme.recommendation.headline == study.tables["cases"]["recommendation"][1]
    assert scheme.viable == study.tables["cases"]["viable"][1]
    assert re.search(
        "cleared after 0.05 to 0.2 s.*<svg.*scheme_1.json", (tmp_path / "report.html").read_text(), re.DOTALL
    )


def test_a_cancelled_study_has_the_report_of_what_it_finished(england, tmp_path):
    cancel = threading.Event()
    with pytest.raises(isc.Cancelled):
        isc.study(
            england,
            tmp_path,
            faults="lines",
            clear=0.02,
            cancel=cancel,
            progress=lambda step: step.stage.startswith("20 of") and cancel.set(),
        )
    assert re.search(r"\d+ of 68 faults finished.*worst may be among the rest", (tmp_path / "report.html").read_text())


def test_whole_runs_agree_with_what_is_screened_out(england):
    cases = fault_cases(england, "lines", 0.1, [])[1::2]
    outcomes = set()
    for case in cases:
        if record := screened(england, DEFAULTS, case):
            run, longer = (isc.simulate(england, isc.Fault(case["bus"], clear, case["lines"])) for clear in (0.1, 0.15))
            assert (run.load_lost_mw, run.simulation.stays_whole) == (record["summary"]["lost_mw"], True)
            assert (record["summary"]["outcome"] == "no split needed") == longer.simulation.stays_whole
            outcomes.add(record["summary"]["outcome"])
    assert outcomes == {"no split needed", "survives narrowly"}


def test_a_small_swing_that_grows_is_not_taken_as_settled(tmp_path):
    grid = on_infinite_bus(tmp_path, damping=-4)
    (case,) = fault_cases(grid, [trip := isc.Fault(None, 0, ["1-2:2"])], 0.1, [])
    assert isc.simulate(grid, trip, until=3).simulation.stays_whole
    assert not isc.simulate(grid, trip).simulation.stays_whole
    assert screened(grid, DEFAULTS, case) is None
    assert screened(on_infinite_bus(tmp_path, damping=20), DEFAULTS, case)


@pytest.mark.parametrize("damping", [-6, -3, -2, -1.5, -1, -0.5, 0, 1])
def test_a_lasting_swing_is_screened_out_only_if_a_whole_run_stays_whole(tmp_path, damping):
    grid, trip, reached = on_infinite_bus(tmp_path, damping), isc.Fault(1, 0.051), []
    monitor = Monitor(lambda step: reached.append(step.fraction))
    is_calm = bool(calm_run(grid, trip, conditions_for(grid, trip), monitor))
    assert is_calm <= isc.simulate(grid, trip).simulation.stays_whole
    assert damping < 0 or is_calm
    assert damping <= 0 or max(reached) < 0.8


def test_a_near_miss_of_a_relay_is_left_to_a_whole_run(tmp_path, monkeypatch):
    """A heavily loaded line holds the swing's centre, so a small swing enters its zone."""
    monkeypatch.setattr("infinite_bus.X_LINE", 0.94)
    monkeypatch.setattr("infinite_bus.X_MACHINE", 0.05)
    grid, fault = on_infinite_bus(tmp_path, damping=5), isc.Fault(1, 0.08)

    def trips(reach):
        return not isc.simulate(grid, fault, protection={"reach": reach}).simulation.stays_whole

    def is_calm(reach):
        return bool(calm_run(grid, fault, conditions_for(grid, fault, protection={"reach": reach}), Monitor()))

    least = next(reach / 100 for reach in range(60, 100) if trips(reach / 100))
    assert (is_calm(least - 0.02), is_calm(least - 0.1)) == (False, True)


def test_a_near_miss_of_a_limit_on_frequency_is_left_to_a_whole_run(england):
    fault = isc.Fault(None, 0, generators=[30])
    dip = 60 - isc.simulate(england, fault).frequency.min().min()
    for share, is_calm in ((1.02, False), (1.2, True)):
        for limit in ({"band": (60 - share * dip, 62)}, {"relays": [(60 - share * dip, 0.05, 0)]}):
            assert bool(calm_run(england, fault, conditions_for(england, fault, **limit), Monitor())) == is_calm


def test_screening_counts_the_load_at_a_bad_voltage_as_a_whole_run_does(england):
    strict = {"voltage_band": (0.995, 1.1), "voltage_change": 0.005}
    losses = []
    for case in fault_cases(england, "lines", 0.02, [])[::5]:
        ours = screened(england, {"simulation": strict}, case)["summary"]
        run = isc.simulate(england, isc.Fault(case["bus"], 0.02, case["lines"]), **strict)
        assert ours["lost_mw"] == pytest.approx(run.load_lost_mw)
        losses.append(ours["bad_voltage_mw"] or 0)
    assert min(losses) == 0 < max(losses)


def test_a_fault_that_only_cuts_off_its_own_load_is_screened_as_a_rescue_would_report_it(england):
    (case,) = fault_cases(england, [isc.Fault(12, 0.02, ["12-11", "12-13"])], 0.1, [])
    ours, theirs = (way(england, DEFAULTS, case)["summary"] for way in (screened, rescue_case))
    assert ours == empty_record(case)["summary"] | theirs
    assert (ours["lost_mw"], ours["fails_at"]) == (pytest.approx(8.53), 0.02)


def test_the_faults_that_lose_load_are_listed_whatever_their_outcome(england, tmp_path):
    cut_off = isc.Fault(19, 0.05, ["16-19"])
    study = isc.study(england, tmp_path, faults=[MILD, isc.Fault(12, 0.02, ["12-11", "12-13"]), cut_off])
    assert set(study.tables["cases"]["outcome"]) == {"no split needed"}
    assert study.summaries["needy"]["case"].tolist() == [3, 2]
    assert study.summaries["needy"]["lost_mw"].iloc[0] == pytest.approx(isc.simulate(england, cut_off).load_lost_mw)
