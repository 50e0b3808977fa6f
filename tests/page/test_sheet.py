import re

import pytest

import isc_core as isc
from isc_widgets import report_html
from isc_widgets.sheets.actions import actions


@pytest.fixture(scope="module")
def rescued():
    return isc.rescue(isc.load("case39", dynamics="case39"), isc.Fault(29, 0.15, ["28-29"])).best


def test_a_step_too_small_for_the_sheet_is_accounted_for():
    plan = isc.split(isc.load("case39")).best.check_ac()
    sheet = report_html(plan)
    listed = {int(step) for step in re.findall(r'<li value="(\d+)"', sheet)}
    named = re.findall(r"Steps? (\d+)(?: to (\d+))? (?:is|are) under", sheet)
    assert named
    left_out = {step for first, last in named for step in range(int(first), int(last or first) + 1)}
    assert sorted([*listed, *left_out]) == actions(plan).index.tolist()


def test_the_steps_add_up_to_the_plan(rescued):
    plan = rescued.check_ac()
    steps, angle = actions(plan), plan.grid.buses.set_index("number")["va"]
    opened, totals = steps[steps["action"] == "open"], steps.groupby("action", sort=False)["mw"].sum()
    assert totals.index.tolist() == ["open", "shed", "redispatch"]
    assert totals.tolist() == pytest.approx(
        [plan.metrics["D"], plan.ac.shed_mw, plan.ac.generators["change_mw"].sum()], abs=0.1
    )
    assert (angle[opened["bus"]].to_numpy() > angle[opened["to_bus"]].to_numpy()).all()  # power flows downhill
    assert set(opened["kv"]) == {"345 kV"}
    assert f"by {plan.latest_split:g} s" in steps["time"].iloc[0]
