"""The sheet says all that its verdict relies on, and what to do."""

import io
import json
import re

import pandas as pd
import pytest
from pypower.api import case30, case39, case118, case300

import isc_core as isc
from isc_widgets import Model, actions_csv, report_html
from isc_widgets.drawing.colours import first_colours
from isc_widgets.sheets.actions import actions
from isc_widgets.sheets.sheet import evidence, sheet_html
from replay import broken_limits
from samples import AREAS, load_case, matrices, solved

CASCADE = isc.Fault(16, 0.2, ["16-17", "16-24"])


def words(plan):
    return re.sub(r"<[^>]+>", "", sheet_html(plan, {}).replace("</h2>", " ").replace("</p>", " "))


@pytest.mark.parametrize(("make", "k"), [(case30, 2), (case39, 4), (case118, 4), (case300, 3), (matrices, 3)])
@pytest.mark.slow
def test_following_nothing_but_the_csv_keeps_every_limit(tmp_path, make, k):
    case = solved(make())
    case["branch"] = case["branch"][:, :13]
    plan = isc.split(load_case(tmp_path, case), k, ac=True, ac_effort=0.01).best
    assert plan.verdict == "passed"
    assert broken_limits(case, actions_csv(plan)) == []
    steps = pd.read_csv(io.StringIO(actions_csv(plan)))
    assert broken_limits(case, steps[steps["action"] == "open"].to_csv())


def test_so_does_following_a_scheme_and_what_comes_after_it(tmp_path):
    case = solved(case39())
    plan = isc.evaluate(load_case(tmp_path, case), None, trip_generators=[34], shed_load={20: 300}, ac=True)
    assert broken_limits(case, actions_csv(plan)) == []
    assert actions(plan).query("action == 'shed'")["mw"].sum() == pytest.approx(plan.metrics["S_ac"], abs=0.05)


def test_an_island_within_its_limits_needs_no_optimiser_and_no_step(valley, monkeypatch):
    monkeypatch.setattr("isc_core.grid.optimal_shedding.shed_optimally", None)
    plan = isc.evaluate(valley, AREAS, ac=True, ramp=1)
    steps = actions(plan)
    assert plan.verdict == "passed"
    assert set(steps[steps["listed"]]["action"]) == {"open"}
    assert set(steps[~steps["listed"]]["by"]) == {"governor"}
    assert "Governors share the rest by themselves" in words(plan)


def test_the_sheet_numbers_its_steps_as_the_csv_does_and_accounts_for_the_rest(case118):
    plan = isc.split(case118).best.check_ac()
    steps, sheet = actions(plan), sheet_html(plan, {})
    assert [int(step) for step in re.findall(r'<li value="(\d+)"', sheet)] == steps.index[steps["listed"]].tolist()
    assert f"{len(steps.query('not listed and by == @by', local_dict={'by': 'operator'}))} further step" in sheet
    assert "Set the voltage at bus" in sheet
    assert "No line has a rating, so overloads could not be checked" in sheet


def test_the_steps_add_up_to_the_plan(rescued):
    plan = rescued.check_ac()
    steps, angle = actions(plan), plan.grid.buses.set_index("number")["va"]
    opened, totals = steps[steps["action"] == "open"], steps.groupby("action")["mw"].sum()
    assert totals[["open", "shed", "redispatch"]].tolist() == pytest.approx(
        [plan.metrics["D"], plan.ac.shed_mw, plan.ac.generators["change_mw"].sum()], abs=0.1
    )
    assert (angle[opened["bus"]].to_numpy() > angle[opened["to_bus"]].to_numpy()).all()  # power flows downhill
    assert set(opened["kv"]) == {"345 kV"}
    assert (set(opened["by"]), set(steps.query("action == 'shed'")["by"])) == ({"scheme"}, {"operator"})
    assert 0.4 <= float(re.search(r"by ([\d.]+) s", steps["time"].iloc[0])[1]) <= plan.latest_split - 0.05


def test_a_rescue_is_armed_with_its_trigger_its_margin_and_both_outcomes(rescued):
    sheet = words(rescued)
    assert sheet.startswith(f"Arm this scheme: it saves {rescued.transient.alone.load_lost_mw:,.1f} MW.")
    assert re.search("Without it: 4,155.3 MW of load is lost.*With it: no load is lost", sheet)
    assert re.search(
        r"Armed beforehand.*Trigger: line 16 – 17.*16 – 24.*margin of 0\.\d+ s.*Afterwards, by people", sheet
    )
    assert "only screens" in sheet


def test_a_plan_that_does_no_better_than_nothing_is_not_to_be_armed(england, rescued):
    needless = isc.split(england).best.check_ac().check_transient(isc.Fault(3, 0.05))
    assert needless.verdict == "passed"
    assert words(needless).startswith("Do not arm this scheme: doing nothing does better.")
    assert words(rescued.check_transient(split_at=3)).startswith("Do not arm this scheme")


def test_one_that_gives_up_an_island_to_save_more_is_to_be_armed(england):
    plan = isc.rescue(england, isc.Fault(28, 0.2, ["26-28", "28-29"])).best
    assert plan.verdict == "fails in simulation"
    assert words(plan).startswith("Arm this scheme: it saves 283.5 MW.")


def test_a_voltage_that_ends_too_high_is_in_the_verdicts_box(tmp_path):
    case = matrices()
    case["bus"][1, [3, 5]] = 250, 250  # a capacitor that makes up for a large reactive load
    plan = isc.evaluate(load_case(tmp_path, case), None, shed_load={2: case["bus"][1, 2]})
    plan = plan.check_transient(isc.Fault(3, 0.05))
    assert re.search("ends with a voltage outside its limits.*</section>", sheet_html(plan, {}))


def test_the_id_covers_the_actions_and_their_time_and_the_day_is_the_plans(rescued):
    others = [rescued.check_transient(split_at=0.75), rescued.check_ac()]
    assert len({plan.id for plan in [rescued, *others]}) == 3
    reopened = isc.load_plan(json.loads(json.dumps(rescued.to_dict())) | {"made": "2001-02-03"})
    assert f"Plan {rescued.id}, made on 2001-02-03" in words(reopened)
    assert reopened.check_transient(split_at=0.75).made != "2001-02-03"


def test_the_operators_page_and_the_report_have_the_same_colours(case118):
    plan = isc.split(case118).best
    assert Model(plan).colours == first_colours(4)
    assert evidence(plan, first_colours(4))["Islands"] in report_html(plan)
