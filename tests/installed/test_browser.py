import re
import urllib.error
import urllib.request

import pandas as pd
import pytest
from playwright.sync_api import expect

import isc_core as isc
from driving import pareto, split
from isc_core.formats.matpower.case import builtin_cases
from samples import SAMPLES, UCTE, VALLEY

MARKUP, FORMULA = "<img src=x onerror=alert(1)>", "=1+1"
CASE = "case118"
pytestmark = pytest.mark.slow


def test_weights_and_k_change_every_figure(user, case118):
    views = [("Island map", 1), ("Strategies", 2), ("Spectrum", 6), ("Compare", 2), ("Trade-offs", 3)]
    for step, ((view, plots), weight) in enumerate(zip(views, (1.5, 2, 3, 5, 7), strict=True), 1):
        user.opens(view, plots)
        user.waits()
        with user.sees_every_plot_change():
            user.slides("weights-0", 1)
            user.slides("k", 1)
            user.sees_no_worse_than(split(case118, 4 + step, weights=(weight, 1, 1)).best)
    assert user.page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_twenty_quick_changes_end_on_the_last(user, case118):
    for steps in (8, -10, 2):
        user.slides("weights-1", steps)
    user.slides("weights-1", -4)
    user.sees_no_worse_than(split(case118, weights=(1, 0.2, 1)).best)
    expect(user.page.locator(".isc-stale")).to_have_count(0)


def test_a_planners_whole_job(user, tmp_path):
    page, grid = user.page, isc.load("case39")
    (tmp_path / "my grid.m").write_bytes(builtin_cases()["case39"].read_bytes())
    with user.sees_every_plot_change():
        user.uploads(tmp_path / "my grid.m")
        user.sees(split(grid).best)

    grid = isc.disturb(grid, lines=["26-29"])
    user.clicks("line", grid.branch_names.index("26-29"))
    user.presses("Trip it")
    user.sees(split(grid).best)
    user.slides("weights-2", 2)
    user.sees(first := split(grid, weights=(1, 1, 2)).best)
    user.presses("Pin plan")

    front = pareto(grid, weights=(1, 1, 2))
    user.opens("Trade-offs", 3)
    expect(page.locator(".isc-trade-offs")).to_contain_text(f"{len(front.plans)} plans found")
    user.waits()
    with user.sees_every_plot_change():
        user.presses("Plan 2")
        user.sees(chosen := front.plans[1])

    user.opens("Island map", 1)
    line = chosen.open_branches.iloc[0]
    bus, island = int(line["from"]), int(line["to_island"])
    user.types(".isc-find", str(bus))
    with user.sees_every_plot_change():
        user.presses(f"Move to island {island}")
    islands = [
        [each for each in buses if each != bus] + [bus] * (own == island) for own, buses in enumerate(chosen.islands, 1)
    ]
    user.sees(edited := isc.evaluate(grid, islands, weights=(1, 1, 2)))

    user.opens("Compare", 2)
    expect(page.locator(".isc-compare tr", has_text="Plan A")).to_contain_text(f"{first.metrics['F']:,.1f}")
    expect(page.locator(".isc-changes")).to_contain_text("Lines that only Plan A opens")
    user.presses("Unpin")
    expect(page.locator(".isc-compare tr", has_text="Plan A")).to_have_count(0)
    user.opens("Plan", 0)
    user.checks(True)
    expect(page.locator(".isc-plan .isc-plot[data-drawn]")).to_have_count(2)

    saved = user.downloads("Plan", tmp_path)
    assert isc.load_plan(saved).islands == edited.islands
    assert "Limits that bind" in user.downloads("Report", tmp_path).read_text()
    assert user.downloads("Figures", tmp_path).read_bytes().startswith(b"%PDF")
    assert "mpc.branch" in user.downloads("Case", tmp_path).read_text()

    user.checks(False)
    user.chooses("case9")
    user.sees(split(isc.load("case9"), 3, weights=(1, 1, 2)).best)
    user.uploads(saved)
    user.sees(edited)
    expect(page.locator(".isc-set-k .widget-readout")).to_have_text("4")
    expect(page.locator(".isc-set-lines input")).to_have_value("26-29")
    expect(user.metric("lost")).to_be_visible()


def test_a_selection_is_shared_and_the_zoom_is_kept(user, case118):
    user.opens("Spectrum", 6)
    user.clicks("bus", 87, plot=5)
    user.opens("Island map", 1)
    expect(user.page.locator(".isc-map .isc-details")).to_contain_text("Bus 87")
    whole = user.axes()[:2]
    user.points_at("bus", 69)
    user.page.mouse.wheel(0, -400)
    user.page.wait_for_function(
        "() => document.querySelector('.isc-map .js-plotly-plot').layout.xaxis.autorange === false"
    )
    zoomed = user.axes()[:2]
    with user.sees_every_plot_change():
        user.slides("k", 1)
        user.sees(split(case118, 5).best)
    assert user.axes()[:2] == zoomed != whole


def test_a_grid_that_cannot_be_split_is_shown_all_the_same(user, tmp_path):
    (tmp_path / "feeder.m").write_bytes(builtin_cases()["case33bw"].read_bytes())
    user.uploads(tmp_path / "feeder.m")
    expect(user.error).to_contain_text("cannot be split")
    expect(user.plots.first).to_contain_text("feeder, with no plan")
    expect(user.page.locator(".isc-map .isc-tag")).to_have_count(33)
    expect(user.page.locator(".isc-card, .isc-map.isc-stale")).to_have_count(0)
    user.finds_accessible()


def test_mistakes_show_their_cause_and_keep_the_plan(user, tmp_path):
    cost = user.metric("F").inner_text()
    # Over the 10 MB at which a websocket message would be dropped.
    (tmp_path / "bad.m").write_text(VALLEY + "% padding\n" * 1_200_000 + "mpc = scale_load(2, mpc);")
    user.uploads(tmp_path / "bad.m")
    expect(user.error).to_contain_text(re.compile("bad.m: line 12000.*savecase"))
    user.unfolds("Planner constraints")
    user.types(".isc-set-groups", "10, 12; 12, 87")
    expect(user.error).to_contain_text("Bus 12 is in both group 1 and group 2")
    expect(user.metric("F")).to_have_text(cost)


def test_names_stay_text(user, tmp_path):
    (tmp_path / "names.m").write_text(VALLEY.replace("North Mill", MARKUP).replace("South Farms", FORMULA))
    user.uploads(tmp_path / "names.m")
    user.sees(split(isc.load(tmp_path / "names.m")).best)
    user.clicks("bus", 3)
    expect(user.page.locator(".isc-map .isc-details")).to_contain_text(MARKUP)
    user.points_at("bus", 3)
    expect(user.page.locator(".hovertext")).to_contain_text(MARKUP)
    user.uploads(SAMPLES / "valley_islands.csv")
    user.opens("Plan", 0)
    expect(user.page.locator(".isc-lines")).to_contain_text(f"3 {MARKUP}23 {FORMULA}")
    expect(user.page.locator("img[src=x]")).to_have_count(0)

    switching = pd.read_csv(user.downloads("Switching list", tmp_path)).query("to == 23").iloc[0]
    assert (switching["from_name"], switching["to_name"]) == (MARKUP, f"'{FORMULA}")
    assert f"'{FORMULA}" in user.downloads("Actions", tmp_path).read_text("utf-8-sig")
    with user.reads(user.downloads("Report", tmp_path)) as report:
        expect(report.locator("body")).to_contain_text(MARKUP)
        expect(report.locator("img[src=x], script")).to_have_count(0)


@pytest.mark.parametrize("token", ["", "?token=wrong"])
@pytest.mark.parametrize("path", ["", "api/kernels", "voila/render/dashboard.ipynb", "voila/files/dashboard.ipynb"])
def test_without_the_token_there_is_no_page_and_no_data(site, path, token):
    with pytest.raises(urllib.error.HTTPError) as refusal:
        urllib.request.urlopen(site.address.partition("?")[0] + path + token)
    assert refusal.value.code in (403, 404)
    assert not re.search(r"case9|kernelId|<form", refusal.value.read().decode())


def test_at_9241_buses_the_controls_answer_and_cancel_works(user):
    user.unfolds("Method")
    user.chooses("case9241pegase")
    expect(user.page.locator(".isc-controls")).to_contain_text("9,241 buses")
    user.waits()
    user.opens("Island map", 1)
    user.slides("effort", 7)
    expect(user.status).to_contain_text("Refining")
    user.slides("k", 1)
    expect(user.page.locator('.isc-card[data-metric="lines"]')).to_contain_text("5 islands")
    user.presses("Cancel")
    expect(user.status).to_contain_text("Cancelled")
    user.waits()
    user.opens("Plan", 0)
    expect(user.page.locator(".isc-plan")).to_contain_text("The search was cancelled")


def test_three_european_files_in_a_row_are_each_split(user, tmp_path):
    import pypowsybl as pp

    (tmp_path / "ring.uct").write_text(UCTE)
    for name, network in (("one", pp.network.create_ieee14()), ("other", pp.network.create_ieee9())):
        (tmp_path / f"{name}.zip").write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    for name, buses, islands in (("one.zip", 14, 4), ("ring.uct", 4, 2), ("other.zip", 9, 2)):
        user.uploads(tmp_path / name)
        expect(user.page.locator(".isc-controls")).to_contain_text(f"{buses} buses")
        user.sees(split(isc.load(tmp_path / name), islands).best)
