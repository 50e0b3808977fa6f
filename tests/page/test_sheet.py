"""The sheet says all that its verdict relies on, and what to do."""

import dataclasses
import io
import json
import re

import pandas as pd
import pytest
from markupsafe import Markup
from pypower.api import case30, case39, case118, case300

import isc_core as isc
from isc_core.planning.ac import few_steps
from isc_core.planning.ac.orders import Island
from isc_core.planning.assessing.assessment import effect_of
from isc_widgets import Model, actions_csv, report_html
from isc_widgets.drawing.colours import first_colours
from isc_widgets.sheets.actions import actions
from isc_widgets.sheets.sheet import evidence, sheet_html
from isc_widgets.words.markup import html_headline
from replay import broken_limits, printed_steps
from samples import AREAS, load_case, matrices, solved

CASCADE = isc.Fault(16, 0.2, ["16-17", "16-24"])


def words(plan):
    return Markup(sheet_html(plan, {})).striptags()


@pytest.mark.parametrize(("make", "k"), [(case30, 2), (case39, 4), (case118, 4), (case300, 3), (matrices, 3)])
@pytest.mark.slow
def test_following_nothing_but_the_printed_figures_keeps_every_limit(tmp_path, make, k):
    case = solved(make())
    case["branch"] = case["branch"][:, :13]
    plan = isc.split(load_case(tmp_path, case), k, ac=True, ac_effort=0.01).best
    sheet = sheet_html(plan, {})
    assert plan.verdict == "passed"
    assert broken_limits(case, sheet) == []
    assert plan.ac.shed_mw <= plan.ac.ordered_shed_mw + 1e-6 <= 1.03 * plan.ac.shed_mw + 1e-3 * plan.grid.load_mw

    assert actions(plan).query("action != 'open'")["step"].nunique() <= 20
    assert broken_limits(case, re.sub(r'<li value="\d+">(?!Open).*?</li>', "", sheet))


@pytest.mark.parametrize(("make", "k"), [(case39, 4), (case118, 4)])
def test_so_does_the_bounded_search_of_a_large_grid_even_if_its_flows_run_out(tmp_path, monkeypatch, make, k):
    monkeypatch.setattr(Island, "is_large", True)
    case = solved(make())
    case["branch"] = case["branch"][:, :13]
    islands = isc.split(load_case(tmp_path, case), k, ac=True, ac_effort=0.01).best.islands
    steps = []
    for flows in (few_steps.MOST_FLOWS, 0):
        monkeypatch.setattr(few_steps, "MOST_FLOWS", flows)
        plan = isc.evaluate(load_case(tmp_path, case), islands, ac=True)
        assert broken_limits(case, sheet_html(plan, {})) == []
        assert plan.ac.ordered_shed_mw <= 1.03 * plan.ac.shed_mw + 1e-3 * plan.grid.load_mw
        steps.append(actions(plan)["step"].nunique())
    assert steps[0] < steps[1]


def test_so_does_following_a_scheme_and_what_comes_after_it(tmp_path):
    case = solved(case39())
    plan = isc.evaluate(load_case(tmp_path, case), None, trip_generators=[34], shed_load={20: 300}, ac=True)
    assert broken_limits(case, sheet_html(plan, {})) == []
    assert actions(plan).query("action == 'shed'")["mw"].sum() == pytest.approx(plan.recommendation.plan_mw)


def test_a_grid_that_is_not_split_needs_no_step_whatever_limits_it_breaks(tmp_path):
    case = solved(case118())
    case["branch"], case["bus"][:, 12] = case["branch"][:, :13], 0.97
    case["branch"][:, 5] = 150
    plan = isc.evaluate(load_case(tmp_path, case), [range(1, 119)], ac=True)
    sheet = sheet_html(plan, evidence(plan, first_colours(1)))
    assert (plan.verdict, plan.ac.shed_mw, actions(plan)["step"].count()) == ("passed", 0, 0)
    assert len(re.findall(r"voltage at \d+ buses", sheet)) == len(re.findall(r"rating of \d+ branches", sheet)) == 1


@pytest.mark.parametrize(("second_unit", "trips"), [(True, 1), (False, 0)])
def test_no_unit_is_ordered_below_its_pmin_without_a_reason(tmp_path, second_unit, trips):
    case = matrices()
    case["bus"], case["branch"] = case["bus"][[4, 5]], case["branch"][[4]]
    case["gen"] = case["gen"][[2, 2][: 1 + second_unit]]
    case["bus"][0, 1], case["bus"][:, 2:4] = 3, [[0, 0], [90, 10]]
    case["gen"][:, 1], case["gen"][:, 9] = 90 / len(case["gen"]), 40
    grid = load_case(tmp_path, case)
    plan = isc.evaluate(grid, None, shed_load={12: 45 if second_unit else 70}, ac=True)
    steps = actions(plan)
    assert (steps["action"] == "trip").sum() == trips
    assert (plan.ac.generators["mw"].min() >= 40) == second_unit
    assert ("below its Pmin of 40 MW" in words(plan)) != second_unit


@pytest.mark.parametrize("has_load", [True, False])
def test_an_island_whose_units_held_no_voltage_is_ordered_to_hold_one(tmp_path, has_load):
    case = matrices()
    case["bus"][4:8, 1], case["gen"][2:4, 2] = 1, 20
    if not has_load:
        case["bus"][4:8, 2:4], case["gen"][2:4, 1], case["gen"][2:4, 9] = 0, 40, 10
    case = solved(case)
    case["branch"] = case["branch"][:, :13]
    plan = isc.evaluate(load_case(tmp_path, case), AREAS, min_share=0, max_share=1, ac=True)
    assert plan.verdict == "passed"
    assert "Set the voltage at bus 11" in words(plan)
    assert broken_limits(case, sheet_html(plan, {})) == []


def test_an_island_within_its_limits_needs_no_optimiser_and_no_step(valley, monkeypatch):
    monkeypatch.setattr("isc_core.grid.optimal_shedding.shed_optimally", None)
    plan = isc.evaluate(valley, AREAS, ac=True, ramp=1)
    steps = actions(plan)
    assert plan.verdict == "passed"
    assert set(steps.dropna(subset="step")["action"]) == {"open"}
    assert set(steps[steps["step"].isna()]["by"]) == {"governor"}
    assert "governors share the rest" in words(plan)


def test_the_sheet_and_the_csv_hold_the_same_steps(stressed118):
    plan = isc.split(stressed118, effort=0.1).best.check_ac()
    steps, sheet = pd.read_csv(io.StringIO(actions_csv(plan))).dropna(subset="step"), sheet_html(plan, {})
    printed = list(printed_steps(sheet))
    assert [int(step) for step in re.findall(r'<li value="(\d+)"', sheet)] == steps["step"].unique().tolist()
    assert [max(len(rows), 1) for _, rows in printed] == steps.groupby("step").size().tolist()
    set_points = [float(found[1]) for text, _ in printed if (found := re.search(r"to ([\d.]+) p.u. \(\d+", text))]
    assert set_points == steps["to_pu"].dropna().tolist() != []
    assert "No line has a rating, so overloads could not be checked" in sheet


def test_the_steps_add_up_to_the_plan(rescued):
    steps, angle = actions(rescued), rescued.grid.buses.set_index("number")["va"]
    opened, totals = steps[steps["action"] == "open"], steps.groupby("action")["mw"].sum()
    assert totals.reindex(["open", "shed", "redispatch"], fill_value=0).tolist() == pytest.approx(
        [rescued.metrics["D"], rescued.recommendation.plan_mw, rescued.ac.generators["change_mw"].sum()], abs=0.01
    )
    assert (angle[opened["bus"]].to_numpy() > angle[opened["to_bus"]].to_numpy()).all()  # power flows downhill
    assert (set(opened["kv"]), set(opened["by"])) == ({"345 kV"}, {"scheme"})
    assert 0.4 <= float(re.search(r"by ([\d.]+) s", steps["time"].iloc[0])[1]) <= rescued.latest_split - 0.05


def test_a_rescue_is_armed_with_its_trigger_its_margin_and_both_outcomes(rescued):
    sheet = words(rescued)
    without = float(re.search(r"Without it: ([\d,.]+) MW of load", sheet)[1].replace(",", ""))
    assert "With it: no load is lost" in sheet
    assert sheet.startswith(f"Arm this scheme: it is viable, and saves {without:,.1f} MW")
    assert "ride-through curve" in sheet
    assert without >= rescued.transient.alone.load_lost_mw - 0.05
    assert "estimate" not in sheet_html(rescued, evidence(rescued, first_colours(2)))
    assert "Island" not in rescued.recommendation.reasons["Without it"]
    assert re.search(r"Armed beforehand.*Trigger: line 16 – 17.*16 – 24.*margin of 0\.\d+ s.*Then, by people", sheet)
    assert "only screens" in sheet


def test_a_plan_that_does_no_better_than_nothing_is_not_to_be_armed(england, rescued):
    needless = isc.split(england).best.check_ac().check_transient(isc.Fault(3, 0.05))
    assert needless.verdict == "passed"
    assert words(needless).startswith("Do not arm this scheme: it leaves")
    assert words(rescued.check_transient(split_at=3)).startswith("Do not arm this scheme")


def test_one_that_saves_load_but_breaks_a_criterion_says_both_and_is_not_green(rescued):
    plan = rescued.check(settled_hz=0.05)
    assert (plan.recommendation.effect, plan.viable) == ("saves", False)
    assert plan.assessment.cause.split(". ")[0] in words(plan)
    assert "survives, but breaks a criterion" in evidence(plan, first_colours(2))["Simulation"]
    assert re.findall('data-mood="(\\w+)"', html_headline(plan) + sheet_html(plan, {})) == ["unknown"] * 2


def test_the_sheet_has_the_figures_of_the_criteria(valley):
    plan = isc.evaluate(valley, AREAS).check(band=(57.3, 62.4), settled_hz=0.7, voltage_band=(0.81, 1.19))
    criteria = re.search("Criteria:.*?check solves", words(plan))[0]
    assert re.findall(r"\d+\.\d+", criteria) == ["57.3", "62.4", "0.7", "0.81", "1.19", "0.05"]


@pytest.mark.parametrize("demand", [1.05, 1.3])
def test_each_step_is_done_in_the_run_at_the_time_that_the_sheet_gives(england, demand):
    plan = isc.split(isc.disturb(england, demand=demand), 3 + (demand > 1.2), effort=0.2).best.check()
    steps, run = actions(plan).dropna(subset="step"), plan.transient
    first, later = steps[steps["time"] == "all at once"], steps[steps["time"] != "all at once"]
    (delay,) = {float(re.search(r"about (\d+) s", time)[1]) for time in later["time"]}
    done = run.events.query("cause == 'plan'")
    at_once, orders = (done[(done["seconds"] - run.split_at - each).abs() < 1e-6] for each in (0, delay))
    assert len(at_once) + len(orders) == len(done)
    assert at_once.query("kind == 'load'")["mw"].sum() == pytest.approx(first.query("action == 'shed'")["mw"].sum())
    assert set(orders["name"]) == {f"{bus}:1" for bus in later["bus"]}

    box = words(plan).partition("First, all at once")[0]
    by_relays = run.islands["relay_shed_mw"].sum()
    assert (f"{by_relays:,.1f} shed by under-frequency relays" in box) == (by_relays > 0)
    assert (f"{plan.grid.shed_mw:,.1f} MW of load is already off" in box) == (demand > 1.2)
    is_late = (run.events.query("cause == 'under-frequency'")["seconds"] > delay).any()
    assert ("shed after orders" in [each.kind for each in plan.findings]) == is_late


def test_what_an_earlier_version_stored_is_history_and_never_green(valley):
    stored = isc.evaluate(valley, AREAS, ramp=1).check().to_dict()
    assert stored["recommendation"]["mood"] == "good"
    plan = isc.load_plan(stored | {"rule": 1, "version": "0.0.7"})
    assert 'data-mood="good"' not in html_headline(plan) + sheet_html(plan, {})
    assert "Version 0.0.7 stored" in words(plan)
    assert "voltages keep their limits" not in words(plan)
    assert "AC check, as version 0.0.7 stored it" in evidence(plan, first_colours(3))


def test_names_from_a_file_stay_text_in_the_report(valley):
    named = {kind: getattr(valley, kind).assign(name="<script>&") for kind in ("buses", "branches", "generators")}
    grid = dataclasses.replace(valley, name="<script>&", **named)
    plan = isc.evaluate(grid, AREAS, trip_generators=[11]).check(isc.Fault(13, 0.05, ["13-14"]), until=1)
    report = report_html(plan)
    assert "<script>" not in report
    assert "&amp;lt;" not in report
    assert report.count("&lt;script&gt;&amp;") > 10


def test_harm_needs_a_margin_that_matters():
    assert effect_of(63.2, 63.0, 6000) == effect_of(0.28, 0, 6000) == "no effect"
    assert (effect_of(0.28, 0, 4), effect_of(1290, 1274, 6000)) == ("does harm", "does harm")


def test_what_the_limits_take_afterwards_counts_on_both_sides(england):
    scheme = isc.split(isc.disturb(england, demand=1.1), 2).best.check(isc.Fault(21, 0.05, ["21-22"]))
    steps, advice = actions(scheme).query("action == 'shed' and by == 'operator'"), scheme.recommendation
    assert 0 < steps["mw"].sum() == pytest.approx(advice.plan_mw - scheme.transient.load_lost_mw)
    assert advice.alone_mw > scheme.transient.alone.load_lost_mw


def test_a_voltage_that_ends_too_high_is_in_the_verdicts_box(tmp_path):
    case = matrices()
    case["bus"][1, [3, 5]] = 250, 250  # a capacitor that makes up for a large reactive load
    grid = isc.load(load_case(tmp_path, case), stand_ins="classical")  # with no exciter to bring it down
    plan = isc.evaluate(grid, None, shed_load={2: case["bus"][1, 2]})
    plan = plan.check_transient(isc.Fault(3, 0.05))
    (breach,) = (each for each in plan.findings if each.kind == "voltage")
    assert str(breach) in sheet_html(plan, {}).partition("</section>")[0]


def test_the_id_covers_the_actions_and_their_time_and_the_day_is_the_plans(rescued):
    others = [rescued.check_transient(split_at=0.75), rescued.check_transient(band=(59.9, 60.1))]
    assert len({plan.id for plan in [rescued, *others]}) == 3
    reopened = isc.load_plan(json.loads(json.dumps(rescued.to_dict())) | {"made": "2001-02-03"})
    assert f"Plan {rescued.id}, made on 2001-02-03" in words(reopened)
    assert reopened.check_transient(split_at=0.75).made != "2001-02-03"


def test_the_operators_page_and_the_report_have_the_same_colours(case118):
    plan = isc.split(case118).best
    assert Model(plan).colours == first_colours(4)
    assert evidence(plan, first_colours(4))["Islands (MW)"] in report_html(plan)
