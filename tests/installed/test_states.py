"""In the served page: many states, arming, and loads that must stay on."""

import re

import pytest
from playwright.sync_api import expect

import isc_core as isc
from driving import EFFORT, split
from samples import SAMPLES

CASE = "case39"
TABLES = SAMPLES / "case39_generation.csv", SAMPLES / "case39_load.csv"
# Presses Cancel as soon as the status line has these words, which may be gone again before Playwright looks.
CANCEL_AT = """(status, words) => {
  new MutationObserver((_, watcher) => {
    const cancel = [...status.querySelectorAll("button")].find((each) => each.textContent.trim() === "Cancel");
    if (!status.classList.contains("isc-busy") || !new RegExp(words).test(status.innerText)) return;
    watcher.disconnect();
    cancel.click();
  }).observe(status, { subtree: true, childList: true, attributes: true });
}"""
pytestmark = pytest.mark.slow
IS_DRAWN_FOR_A_SECOND = """(plot) => {
  if (plot.seen?.count !== plot.dataset.drawn) plot.seen = { count: plot.dataset.drawn, at: performance.now() };
  return performance.now() - plot.seen.at > 1000;
}"""


@pytest.fixture(scope="module")
def hours():
    return isc.load_states(isc.load(CASE), TABLES)


def reads_the_sheet(user, folder):
    with user.reads(user.downloads("Report", folder)) as sheet:
        return sheet.locator(".isc-report").inner_text()


def test_hours_are_uploaded_armed_and_opened_one_by_one(user, hours, tmp_path):
    page, scope = user.page, user.page.locator(".isc-scope")
    expect(page.locator(".lm-TabBar-tab", has_text="States")).to_have_count(0)
    user.uploads(*TABLES)
    user.sees(split(hours.grid, states=hours).best)
    expect(scope).to_contain_text("means over 336 states")
    expect(page.locator(".isc-states")).to_be_visible()
    user.sees_view(1)
    user.slides("weights-2", 4)
    user.sees(plan := split(hours.grid, states=hours, weights=(1, 1, 5)).best)

    user.status.evaluate(CANCEL_AT, "Arming|Simulating|Choosing")
    user.presses("Arm")
    expect(user.status).to_contain_text("Cancelled")
    expect(user.metric("verdict")).to_have_text("Not checked")
    user.presses("Arm")
    scheme = isc.arm(plan, effort=EFFORT)
    expect(page.locator(".isc-scheme")).to_contain_text(scheme.recommendation.headline)
    expect(page.locator(".isc-scheme tbody tr")).to_have_count(len(scheme.arming))
    user.finds_accessible()
    assert scheme.recommendation.headline in reads_the_sheet(user, tmp_path)

    tried = scheme.state_table.dropna(subset="holds")
    worst = tried.loc[tried.loc[tried["holds"] == tried["holds"].min(), "lost_mw"].idxmax()]
    page.locator(".isc-worst .isc-link").first.click()
    expect(scope).to_contain_text(f"one state: {worst['name']}")
    expect(page.locator(".isc-outcomes")).to_contain_text(f"With it: {worst[['lost_mw', 'later_mw']].sum():,.1f}")
    assert worst["name"] in reads_the_sheet(user, tmp_path)
    assert isc.load_plan(user.downloads("Plan", tmp_path)).arming.equals(scheme.arming)

    user.reloads()
    expect(scope).to_contain_text(f"one state: {worst['name']}")
    user.waits()
    user.presses("Back to all states")
    expect(scope).to_contain_text("means over 336 states")
    expect(page.locator(".isc-states")).to_be_visible()
    user.waits()
    user.sees_view(1)
    # A redraw forgets what the pointer is on, so the figure must be at rest.
    page.wait_for_function(IS_DRAWN_FOR_A_SECOND, arg=user.plots.first.element_handle())
    user.points_at("state", 100)
    pointed = re.search(r"2025-\d\d-\d\d \d\d:00", user.plots.first.locator(".hovertext").text_content())[0]
    page.mouse.down()
    page.mouse.up()
    expect(scope).to_contain_text(f"one state: {pointed}")
    user.presses("Remove")
    user.sees(split(hours.grid, weights=(1, 1, 5)).best)
    expect(page.locator(".lm-TabBar-tab", has_text="States")).to_have_count(0)


@pytest.mark.parametrize("user", [None], indirect=True)
def test_a_saved_scheme_opens_without_its_hours(user, armed39, tmp_path):
    armed39.save(tmp_path / "scheme.json")
    user.uploads(tmp_path / "scheme.json")
    expect(user.page.locator(".isc-scope")).to_contain_text("means over 336 states")
    user.opens("States", 1)
    expect(user.page.locator(".isc-scheme")).to_contain_text(armed39.recommendation.headline)
    expect(user.page.locator(".isc-scheme tbody tr")).to_have_count(len(armed39.arming))
    expect(user.page.locator(".isc-worst")).to_contain_text("upload the states again")
    assert armed39.id in reads_the_sheet(user, tmp_path)

    user.uploads(*TABLES)
    expect(user.page.locator(".isc-worst .isc-link").first).to_be_visible()
    expect(user.page.locator(".isc-scheme")).to_contain_text(armed39.recommendation.headline)


def test_from_selecting_buses_to_the_sheet(user, tmp_path):
    page, grid = user.page, isc.load(CASE)
    user.clicks("bus", 20)
    user.presses("Keep supplied")
    user.sees(split(grid, protect=[20]).best)
    expect(page.locator(".isc-set-k")).to_be_hidden()

    x, y = user.points_at("bus", 21)
    page.locator('.isc-map .modebar-btn[data-title="Box Select"]').click()
    page.mouse.move(x - 20, y - 20)
    page.mouse.down()
    page.mouse.move(x + 20, y + 20, steps=5)
    page.mouse.up()
    expect(page.locator(".isc-map .isc-details")).to_contain_text("Bus 21")
    page.locator('.isc-map .modebar-btn[data-title="Pan"]').click()
    user.presses("Keep supplied")
    expect(page.locator(".isc-scope")).to_contain_text("protects buses 20, 21")
    user.sees(plan := split(grid, protect=[20, 21]).best)
    expect(user.plots.first).to_contain_text("Protected load")

    user.presses("Arm")
    scheme = isc.arm(plan, effort=EFFORT)
    expect(page.locator(".isc-scope")).to_contain_text(f"below {scheme.trigger.hertz:g} Hz at bus {scheme.trigger.bus}")
    user.sees_view(2)
    expect(user.plots.last).to_contain_text(f"it parts at {scheme.transient.split_at:g} s")
    expect(user.metric("lost")).to_have_text(f"{scheme.transient.protected_lost_mw:,.1f}")
    sheet = reads_the_sheet(user, tmp_path)
    assert scheme.recommendation.headline in sheet
    assert f"{scheme.trigger.hertz:g} Hz" in sheet
    user.opens("Spectrum", 0)
    expect(page.locator(".isc-spectrum")).to_contain_text("grown from those loads")
