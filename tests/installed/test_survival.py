"""In the served page: faults, verdicts, reloads, the keyboard, and the operator's phone."""

import re
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect
from scipy.ndimage import gaussian_filter

import isc_core as isc
from driving import pareto, split
from samples import SAMPLES

FAULT = isc.Fault(16, 0.2, ["16-17", "16-24"])
VIEWS = {
    "Island map": 1,
    "Plan": 2,
    "Dynamics": 2,
    "Study": 0,
    "Strategies": 2,
    "Spectrum": 6,
    "Trade-offs": 3,
    "Compare": 2,
}
CONTROLS = "button, input, select, summary, .noUi-handle, .jupyter-widget-Collapse-header"
# Puts the focus on the first control, and gives their number and those with no help.
FOLLOW_FOCUS = """all => {
  window.unreached = new Set(all);
  document.addEventListener("focusin", (event) => unreached.delete(event.target));
  all[0].blur();
  all[0].focus();
  const bare = all.filter((each) => !each.closest('[title]:not([title=""]), summary, [aria-expanded]'));
  return [all.length, bare.map((each) => each.outerHTML)];
}"""
UNREACHED = "[...unreached].map((each) => each.outerHTML)"
CASE = "case39"
pytestmark = pytest.mark.slow
# For a test that opens a scenario or a plan, which brings its own settings.
from_any_settings = pytest.mark.parametrize("user", [None], indirect=True)


def opens_the_cascade(user):
    user.chooses("collapse")
    expect(user.metric("lost")).to_be_visible()
    user.waits()
    expect(user.page.locator(".isc-outcomes:visible")).to_contain_text("Without it")


def reads_the_outcomes(user, plan):
    advice = plan.recommendation
    for words in (advice.headline, *(f"{side}: {advice.reasons[side]}" for side in ("Without it", "With it"))):
        expect(user.page.locator(".isc-outcomes")).to_contain_text(words)
    expect(user.metric("lost")).to_have_text(f"{advice.plan_mw:,.1f}")


@from_any_settings
def test_a_collapse_is_seen_rescued_and_split_too_late(user, rescued):
    outcomes = user.page.locator(".isc-outcomes")
    opens_the_cascade(user)
    expect(outcomes).to_contain_text(f"Without it: {rescued.transient.alone.load_lost_mw:,.1f} MW")
    user.presses("Find a rescue")
    user.sees(rescued)
    reads_the_outcomes(user, rescued)
    expect(user.metric("verdict")).to_have_text(rescued.recommendation.label)
    user.slides("cursor", 5)
    expect(user.plots.first).to_contain_text("Rotors at 0.60 s")

    user.page.locator(".isc-form select").select_option("Events")
    expect(user.page.locator(".isc-events")).to_contain_text(
        re.compile(r"Branch [\d-]+ opens.*distance.*10% less inertia")
    )
    user.page.locator(".isc-form select").select_option("Curves")

    handle = user.page.locator(".isc-set-split .noUi-handle")
    handle.hover()
    user.page.mouse.down()
    user.page.mouse.move(handle.bounding_box()["x"] + 250, handle.bounding_box()["y"], steps=10)
    user.page.mouse.up()
    expect(user.metric("verdict")).to_have_text(re.compile("No effect|Does harm|Not viable"))
    expect(outcomes).to_contain_text(re.compile("With it: .*Relays trip.*Time to act"))
    user.unfolds("Protection")
    user.page.get_by_label("Relays act on swings").click()
    expect(outcomes).to_contain_text(re.compile(r"Without it: .*The grid fails at [\d.]+ s: its machines fall out"))
    user.page.locator(".isc-set-stand_ins select").select_option("Classical")
    expect(user.page.locator(".isc-controls")).to_contain_text("no relays, classical")
    expect(outcomes).to_contain_text("machines 100%")


@from_any_settings
def test_a_rescue_is_held_and_no_view_passes_off_another_result_as_its_own(user, rescued):
    page, england = user.page, isc.load("case39", dynamics="case39")
    opens_the_cascade(user)
    user.presses("Find a rescue")
    user.sees(rescued)
    user.unfolds("Disturbance: fault")
    user.slides("demand", 2)
    user.sees(higher := isc.recheck(rescued, isc.disturb(england, demand=1.1), FAULT))
    reads_the_outcomes(user, higher)
    expect(user.status).to_contain_text("Holding the plan")
    user.opens("Plan", 0)
    expect(page.locator(".isc-lines tbody td:nth-child(2)")).to_have_text(list(map(str, rescued.open_branches["to"])))
    for tab in ("Strategies", "Spectrum"):
        user.opens(tab, 0)
        expect(page.locator(".isc-view:visible")).to_contain_text("have not been run")
    user.opens("Trade-offs", 3)
    expect(page.locator(".isc-listed tbody tr").first).to_be_visible()

    user.types(".isc-set-fault", "999")
    expect(user.error).to_contain_text("no bus 999")
    for tab in (tab for tab in VIEWS if tab != "Study"):
        page.locator(".isc-page .lm-TabBar-tab", has_text=tab).click()
        expect(page.locator(".isc-view:visible")).to_have_class(re.compile("isc-stale"))


def test_a_fault_is_set_on_the_map_and_a_row_leads_to_its_line(user):
    user.opens("Plan", 0)
    user.page.locator(".isc-lines tbody tr").first.click()
    line = split(isc.load("case39")).best.open_branches.iloc[0]
    expect(user.page.locator(".isc-map .isc-details")).to_contain_text(f"Line {line['from']}-{line['to']}")
    user.types(".isc-find", "3-4")
    expect(user.page.locator(".isc-map .isc-details")).to_contain_text("Line 3-4")
    user.presses("Fault here")
    expect(user.page.locator(".isc-outcomes")).to_contain_text(
        "a fault at bus 3, cleared after 0.1 s by tripping branch 3-4"
    )
    expect(user.page.locator(".isc-controls")).to_contain_text("Disturbance: fault")


def test_a_large_map_gets_bus_numbers_as_it_zooms(user):
    user.chooses("case1354pegase")
    expect(user.page.locator(".isc-controls")).to_contain_text("1,354 buses")
    user.waits()
    numbers = user.page.locator(".isc-map .isc-tag", has_not_text="MW")
    expect(numbers).to_have_count(0)
    user.types(".isc-find", "3")
    expect(numbers.nth(15)).to_be_visible()
    assert {int(each) for each in numbers.all_inner_texts()} <= set(isc.load("case1354pegase").buses["number"])
    user.chooses("case5")
    expect(user.page.locator(".isc-find input")).to_have_value("")


def test_a_large_map_looks_the_same_with_a_graphics_card_as_without(user):
    def ink():
        return gaussian_filter(imread(BytesIO(plot.screenshot()))[..., :3].mean(axis=2), 1.5).ravel()

    user.chooses("case1888rte")
    expect(user.page.locator(".isc-controls")).to_contain_text("1,888 buses")
    user.waits()
    plot, inks = user.plots.first, []
    usual = user.page.evaluate("iscPlotly.isSoftware")
    for is_software in (not usual, usual):
        user.page.evaluate("value => iscPlotly.isSoftware = value", is_software)
        for bus in ("9", "5"):
            with user.sees_every_plot_change():
                user.types(".isc-find", bus)
        expect(plot.locator(".isc-strokes")).to_have_count(int(is_software))
        x, y = user.points_at("bus", 5)
        still = ink()
        user.page.mouse.down()
        user.page.mouse.move(x + 60, y + 40, steps=2)
        inks.append((still, ink()))
        user.page.mouse.up()
    assert min(np.corrcoef(pair)[0, 1] for pair in zip(*inks, strict=True)) > 0.99
    user.points_at("bus", 5)
    expect(plot.locator(".hovertext")).to_contain_text(re.compile(r"Bus 5Island \dLoad"))


@from_any_settings
def test_a_weight_leads_to_a_plan_that_fails_and_a_viable_one_replaces_it(user, england, tmp_path):
    split(england, weights=(1, 0.01, 0), ac_effort=0.25).best.save(tmp_path / "plan.json")
    found, advice = split(england, weights=(1, 0, 0), ac_effort=0.25, check=True), user.page.locator(".isc-advice")
    user.uploads(tmp_path / "plan.json")
    expect(user.status).to_contain_text("Read the plan")
    user.presses("Let go")
    user.checks(True)
    expect(user.metric("verdict")).to_have_text("Viable")
    user.slides("weights-1", -1)
    expect(advice).to_contain_text(found.lowest.assessment.cause)
    user.sees(found.best)
    expect(user.metric("verdict")).to_have_text("Viable")
    with user.sees_every_plot_change():
        user.presses("Show lowest F")
    expect(user.metric("verdict")).to_have_text("Not viable")
    user.sees(found.lowest)


def test_the_trade_offs_can_be_sorted_and_limited(user):
    table = (front := pareto(isc.load("case39"))).table
    user.opens("Trade-offs", 3)
    expect(user.page.locator(".isc-listed tbody tr")).to_have_count(len(table))
    most = int(table["lines"].median())
    user.types(".isc-most-lines", str(most))
    user.presses("D (MW)")
    allowed = table[table["lines"] <= most].sort_values("D")
    expect(user.page.locator(".isc-listed th", has_text="D (MW) ▲")).to_be_visible()
    expect(user.page.locator(".isc-listed tbody td:nth-child(6)")).to_have_text([f"{d:,.1f}" for d in allowed["D"]])
    user.page.locator(".isc-listed tbody button").first.hover()
    expect(user.plots.last).to_contain_text(f"Plan {allowed.index[0] + 1} ")
    user.page.locator(".isc-listed tbody button").first.click()
    user.sees(front.plans[allowed.index[0]])


@from_any_settings
def test_work_survives_a_reload(user, rescued):
    page, grid = user.page, isc.disturb(isc.load("case39", dynamics="case39"), lines=["5-6"])
    opens_the_cascade(user)
    user.presses("Find a rescue")
    user.sees(rescued)
    user.presses("Pin plan")
    user.unfolds("Disturbance: fault")
    user.types(".isc-set-lines", "5-6")
    user.slides("k", 1)
    user.sees(plan := isc.split(grid, count := len(rescued.islands) + 1).best)
    reads_the_outcomes(user, plan.check_transient(FAULT))
    user.waits()

    user.reloads()
    expect(user.status).to_contain_text("Your work is back")
    user.sees(plan)
    expect(page.locator(".isc-set-k .widget-readout")).to_have_text(str(count))
    for field, value in (("lines", "5-6"), ("fault", "16")):
        expect(page.locator(f".isc-set-{field} input")).to_have_value(value)
    user.opens("Compare", 2)
    user.presses("Use it")
    user.sees(rescued)
    assert page.evaluate("localStorage.length") == 0


def test_an_uploaded_grid_is_asked_for_by_name(user, valley):
    user.uploads(SAMPLES / "valley.m")
    user.sees(split(valley).best)
    user.slides("k", -2)
    user.sees(plan := split(valley, 2).best)
    user.reloads()
    expect(user.error).to_contain_text("Upload valley.m again")
    user.uploads(SAMPLES / "valley.m")
    user.sees(plan)
    expect(user.page.locator(".isc-set-k .widget-readout")).to_have_text("2")


def test_a_reload_during_a_search_keeps_the_change(user):
    user.unfolds("Method")
    user.slides("effort", 7)
    user.slides("k", -2)
    expect(user.page.locator('.isc-card[data-metric="lines"]')).to_contain_text("2 islands")
    user.reloads()
    expect(user.page.locator(".isc-set-k .widget-readout")).to_have_text("2")
    expect(user.page.locator('.isc-card[data-metric="lines"]')).to_contain_text("2 islands")


def test_every_view_passes_axe_and_the_keyboard_reaches_every_control(user, tmp_path):
    page, grid = user.page, isc.load("case39", dynamics="case39")
    split(grid).best.check_transient(FAULT).save(tmp_path / "plan.json")
    user.uploads(tmp_path / "plan.json")
    expect(user.metric("lost")).to_be_visible()
    user.presses("Let go")
    expect(user.status).to_contain_text("Plan from")
    user.opens("Plan", 0)
    user.checks(True)
    expect(page.locator(".isc-plan .isc-plot[data-drawn]")).to_have_count(2)
    expect(page.locator(".isc-set-k .noUi-handle")).to_have_attribute("aria-valuetext", "4")
    folds = page.locator(".jupyter-widget-Collapse-header")
    user.unfolds("Method")  # so that each fold is closed when its turn comes
    page.locator(".lm-TabBar-tab.lm-mod-current").focus()
    page.keyboard.press("Home")
    for place, (view, plots) in enumerate(VIEWS.items()):
        page.get_by_role("tab", name=view, exact=True).press("Enter")
        expect(page.locator(".lm-TabBar-tab.lm-mod-current")).to_have_text(view)
        user.sees_view(plots)
        if place < folds.count():
            folds.nth(place).press("Enter")
            expect(folds.nth(place)).to_have_attribute("aria-expanded", "true")
        user.waits()

        # After the first turn, only the view and the open fold are new.
        within = ".isc-page" if place == 0 else ".isc-main, .jupyter-widget-Collapse-open"
        user.finds_accessible(within)
        wanted = page.locator(within).locator(f":is({CONTROLS}):not(.modebar *, :disabled)").filter(visible=True)
        count, unexplained = wanted.evaluate_all(FOLLOW_FOCUS)
        assert (count > 0, unexplained) == (True, [])
        for presses in range(count + 45):
            page.keyboard.press("Tab")
            if presses % 8 == 7 and not page.evaluate(UNREACHED):
                break
        assert page.evaluate(UNREACHED) == []


# The page keeps a study, so this one comes after all that expect none.
@from_any_settings
def test_a_cancelled_study_keeps_what_it_finished_and_a_whole_ones_worst_fault_is_clicked(user):
    def runs(clear):
        now = float(page.locator(".isc-set-duration .widget-readout").inner_text())
        user.slides("duration", round(100 * (clear - now)))
        user.presses("Run")

    page, words = user.page, user.page.locator(".isc-study-words")
    opens_the_cascade(user)
    user.opens("Study", 0)
    runs(0.3)  # 60 faults then need a rescue, so the study cannot end before Cancel
    expect(user.status).to_contain_text(re.compile(r"[1-9]\d* of 68 cases finished"))
    user.presses("Cancel")
    expect(words).to_contain_text(re.compile(r"case39: ([1-9]|[1-5]\d) of 68 faults finished.*after 0.3 s"))
    runs(0.1)
    expect(words).to_contain_text("68 of 68 faults finished", timeout=90_000)
    user.waits()
    user.reloads()
    expect(user.status).to_contain_text("Your work is back")
    user.opens("Study", 1)
    expect(words).to_contain_text("68 of 68 faults finished")
    user.waits()
    user.finds_accessible()
    worst = page.locator(".isc-study table", has_text="Lost with no plan").first.locator("tbody tr").first
    name, lost = (worst.locator("td").nth(column).inner_text() for column in (0, 1))
    worst.locator("button").click()
    bus, line = re.fullmatch(r"bus (\d+), (.*)", name).groups()
    alone = isc.simulate(isc.load("case39", dynamics="case39"), isc.Fault(int(bus), 0.1, [line]))
    expect(page.locator(".isc-outcomes")).to_contain_text(str(alone.fault), ignore_case=True)
    expect(page.locator(".isc-plot[data-drawn]:visible")).to_have_count(2)
    assert float(lost.replace(",", "")) >= alone.load_lost_mw - 0.05  # with what the limits take afterwards
    expect(page.locator(".isc-outcomes")).to_contain_text(f"Without it: {lost} MW")


@from_any_settings
def test_a_lost_server_is_announced(site, user):
    site.server.close()
    expect(user.error).to_contain_text("The server is not answering")
    user.faults.clear()  # the browser's own reports of the lost connection
    site.close()
