"""In the served page: faults, verdicts, reloads, the keyboard, and the operator's phone."""

import re
from contextlib import ExitStack

import pandas as pd
import pytest
from playwright.sync_api import expect

import isc_core as isc
from driving import served, visit
from isc_widgets import report_html
from isc_widgets.sheets.actions import actions
from samples import SAMPLES, VALLEY

FAULT = isc.Fault(29, 0.15, ["28-29"])
MARKUP = "<img src=x onerror=alert(1)>"
VIEWS = {"Island map": 1, "Plan": 2, "Dynamics": 2, "Strategies": 2, "Spectrum": 4, "Trade-offs": 2, "Compare": 2}
CONTROLS = "button, input, select, summary, .noUi-handle, .jupyter-widget-Collapse-header"
CUT_OFF = """root => [...root.querySelectorAll("h1, h2, p, li, td, button, .isc-card, .isc-title")]
  .filter((each) => each.offsetParent)
  .filter((each) => (each.getBoundingClientRect().right > innerWidth || each.scrollWidth > each.clientWidth + 1))
  .map((each) => each.outerHTML.slice(0, 120))"""


@pytest.fixture(scope="module")
def address():
    with served("dashboard", "case39") as address:
        yield address


@pytest.fixture
def user(address):
    with visit(address) as user:
        user.opens("Island map", 1)
        yield user


@pytest.fixture(scope="module")
def rescued():
    return isc.rescue(isc.load("case39", dynamics="case39"), FAULT).best


def chooses(user, name):
    user.page.locator(".isc-set-grid select").select_option(name)


def test_a_collapse_is_seen_rescued_and_split_too_late(user, rescued):
    outcomes = user.page.locator(".isc-outcomes")
    chooses(user, "collapse")
    expect(outcomes).to_contain_text("Unsplit: The grid fails at 0.84 s: its machines fall out of step")
    user.presses("Find a rescue")
    user.sees(rescued)
    expect(outcomes).to_contain_text(f"Split at 0.35 s: {rescued.transient!r}")
    expect(user.metric("verdict")).to_have_text("Passed")
    user.slides("cursor", 5)
    expect(user.plots.first).to_contain_text("Rotors at 0.60 s")

    handle = user.page.locator(".isc-set-split .noUi-handle")
    handle.hover()
    user.page.mouse.down()
    user.page.mouse.move(handle.bounding_box()["x"] + 150, handle.bounding_box()["y"], steps=10)
    user.page.mouse.up()
    expect(user.metric("verdict")).to_have_text("Fails in simulation")
    expect(outcomes).to_contain_text(re.compile(r"Split at [\d.]+ s: Island 1 fails"))


def test_a_fault_is_set_on_the_map_and_a_row_leads_to_its_line(user):
    user.opens("Plan", 0)
    user.page.locator(".isc-lines tbody tr").first.click()
    line = isc.split(isc.load("case39")).best.open_branches.iloc[0]
    expect(user.page.locator(".isc-map .isc-details")).to_contain_text(f"Line {line['from']}-{line['to']}")
    user.types(".isc-find", "3-4")
    expect(user.page.locator(".isc-map .isc-details")).to_contain_text("Line 3-4")
    user.presses("Fault here")
    expect(user.page.locator(".isc-outcomes")).to_contain_text(
        "Fault at bus 3, cleared after 0.1 s by tripping branch 3-4"
    )
    expect(user.page.locator(".isc-controls")).to_contain_text("Disturbance: fault")


def test_a_large_map_gets_bus_numbers_as_it_zooms(user):
    chooses(user, "case1354pegase")
    expect(user.page.locator(".isc-controls")).to_contain_text("1,354 buses")
    user.waits()
    numbers = user.page.locator(".isc-overlay span")
    expect(numbers).to_have_count(0)
    user.types(".isc-find", "3")
    expect(numbers.nth(15)).to_be_visible()
    assert {int(each) for each in numbers.all_inner_texts()} <= set(isc.load("case1354pegase").buses["number"])


def test_a_failed_check_offers_a_plan_that_passes(user):
    chooses(user, "voltage")
    user.sees(isc.split(isc.load("case89pegase")).best)
    user.opens("Plan", 0)
    user.presses("Check in AC")
    expect(user.metric("verdict")).to_have_text("Fails in AC")
    user.presses("Find a plan that passes")
    expect(user.metric("verdict")).to_have_text("Passed")


def test_the_trade_offs_can_be_sorted_and_limited(user):
    table = (front := isc.pareto(isc.load("case39"))).table
    user.opens("Trade-offs", 2)
    expect(user.page.locator(".isc-trade-offs")).to_contain_text(f"{front!r} Click")
    most = int(table["lines"].median())
    user.types(".isc-most-lines", str(most))
    user.presses("D (MW)")
    allowed = table[table["lines"] <= most].sort_values("D")
    expect(user.page.locator(".isc-listed tbody td:nth-child(4)")).to_have_text([f"{d:,.1f}" for d in allowed["D"]])
    user.page.locator(".isc-listed tbody button").first.click()
    user.sees(front.plans[allowed.index[0]])


def test_work_survives_a_reload(user, rescued):
    page, grid = user.page, isc.disturb(isc.load("case39", dynamics="case39"), lines=["5-6"])
    chooses(user, "collapse")
    expect(page.locator(".isc-outcomes")).to_contain_text("Unsplit")
    user.presses("Find a rescue")
    user.sees(rescued)
    user.presses("Pin plan")
    page.get_by_text("Disturbance: fault").click()
    user.types(".isc-set-lines", "5-6")
    user.slides("k", -1)
    user.sees(plan := isc.split(grid, 3).best)
    expect(page.locator(".isc-outcomes")).to_contain_text(repr(plan.check_transient(FAULT).transient))
    user.waits()

    page.reload()
    expect(user.status).to_contain_text("Your work is back")
    user.sees(plan)
    expect(page.locator(".isc-set-k .widget-readout")).to_have_text("3")
    for field, value in (("lines", "5-6"), ("fault", "29")):
        expect(page.locator(f".isc-set-{field} input")).to_have_value(value)
    user.opens("Compare", 2)
    user.presses("Use it")
    user.sees(rescued)
    assert page.evaluate("localStorage.length") == 0


def test_an_uploaded_grid_is_asked_for_by_name(user, valley):
    user.uploads(SAMPLES / "valley.m")
    user.sees(isc.split(valley).best)
    user.slides("k", -2)
    user.sees(plan := isc.split(valley, 2).best)
    user.page.reload()
    expect(user.error).to_contain_text("Upload valley.m again")
    user.uploads(SAMPLES / "valley.m")
    user.sees(plan)
    expect(user.page.locator(".isc-set-k .widget-readout")).to_have_text("2")


def test_a_lost_server_is_announced():
    with ExitStack() as server, visit(server.enter_context(served("dashboard", "case9"))) as user:
        user.opens("Island map", 1)
        server.close()
        expect(user.error).to_contain_text("The server is not answering")
        user.faults.clear()  # the browser's own reports of the lost connection


def test_every_view_passes_axe_and_the_keyboard_reaches_every_control(user):
    page = user.page
    chooses(user, "collapse")
    expect(page.locator(".isc-outcomes")).to_contain_text("Unsplit")
    user.opens("Plan", 0)
    user.presses("Check in AC")
    expect(user.metric("S_ac")).to_be_visible()
    expect(page.locator(".isc-set-k .noUi-handle")).to_have_attribute("aria-valuetext", "4")
    folds = page.locator(".jupyter-widget-Collapse-header")
    page.locator(".lm-TabBar-tab.lm-mod-current").focus()
    page.keyboard.press("Home")
    for place, (view, plots) in enumerate(VIEWS.items()):
        page.get_by_role("tab", name=view, exact=True).press("Enter")
        expect(page.locator(".lm-TabBar-tab.lm-mod-current")).to_have_text(view)
        expect(page.locator(".isc-plot[data-drawn]:visible")).to_have_count(plots)
        if place < folds.count():
            folds.nth(place).press("Enter")
            expect(folds.nth(place)).to_have_attribute("aria-expanded", "true")
        user.waits()
        user.finds_accessible()

        wanted = (
            page.locator(".isc-page")
            .locator(CONTROLS)
            .locator("visible=true")
            .and_(page.locator(":not(.modebar *, :disabled)"))
        )
        page.evaluate("() => document.addEventListener('focusin', (event) => (event.target.reached = true))")
        wanted.evaluate_all("all => all.forEach((each) => (each.reached = false))")
        wanted.first.focus()
        for _ in range(wanted.count() + 45):
            page.keyboard.press("Tab")
        assert wanted.evaluate_all("all => all.filter((each) => !each.reached).map((each) => each.outerHTML)") == []
        unexplained = (
            "all => all.filter((each) => !each.closest('[title]:not([title=\"\"]), summary, [aria-expanded]'))"
        )
        assert wanted.evaluate_all(f"{unexplained}.map((each) => each.outerHTML)") == []


def test_the_operator_reads_the_sheet_on_a_phone(tmp_path):
    (tmp_path / "names.m").write_text(VALLEY.replace("North Mill", MARKUP))
    plan = isc.evaluate(isc.load(tmp_path / "names.m"), SAMPLES / "valley_islands.csv", ac=True)
    (plan := plan.check_transient(isc.Fault(3, 0.05))).save(tmp_path / "plan.json")
    with served("dashboard", "--plan", tmp_path / "plan.json") as address, visit(address, (390, 844)) as user:
        page = user.page
        expect(page.locator(".isc-verdict h2")).to_have_text(plan.verdict_line)
        expect(page.locator(".isc-sheet")).to_contain_text(f"Plan {plan.id}")
        expect(page.locator(".isc-steps").first).to_contain_text(MARKUP)
        for view, plots in (("Island map", 1), ("Dynamics", 2), ("Actions", 0)):
            user.opens(view, plots)
            assert page.locator("body").evaluate(CUT_OFF) == []
            user.finds_accessible()
        page.locator(".isc-sheet summary").last.scroll_into_view_if_needed()
        expect(page.locator(".isc-sheet summary").last).to_be_in_viewport()
        assert len(pd.read_csv(user.downloads("Actions", tmp_path))) == len(actions(plan))
        page.goto(user.downloads("Report", tmp_path).as_uri())
        assert page.locator("body").evaluate(CUT_OFF) == []
        expect(page.locator("img[src=x], script")).to_have_count(0)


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
