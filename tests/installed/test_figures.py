"""In the served page: the Spectrum view, the map's labels, the side panel and saved pictures."""

import time
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.cluster import hierarchy

import isc_core as isc
from driving import PATIENCE_MS, POINT, split

CASE = "case118"
MATRIX, EIGENVALUES, EIGENVECTOR, EMBEDDING, TREE, CLUSTERS = range(6)
# Each bus on a map, with its colour or the number that gives it one.
SHADES = """plot => plot.querySelector(".js-plotly-plot")._fullData.filter((trace) => trace.meta === "bus")
  .flatMap(({ customdata, marker: { color } }) =>
    Array.from(customdata, (data, at) => [data[0], typeof color === "string" ? color : color[at]]))"""
HEIGHT_ON_SCREEN = """(plot, height) => {
  const { yaxis } = plot.querySelector(".js-plotly-plot")._fullLayout;
  return plot.getBoundingClientRect().top + yaxis._offset + yaxis.d2p(Math.sqrt(height));
}"""
BOXES = "all => all.map((each) => each.getBoundingClientRect().toJSON())"
pytestmark = pytest.mark.slow


def opens_strategy_one(user, case118):
    user.opens("Spectrum", 6)
    user.page.locator(".isc-spectrum .isc-strategy select").select_option(index=0)
    user.presses("All")
    expect(user.plots.nth(TREE)).to_contain_text("cut into 16 clusters")
    expect(user.plots.nth(CLUSTERS)).to_contain_text("16 clusters")
    result = split(case118)
    return result.buses, result.runs["I"].spectrum


def shades(user, plot, buses):
    shade = dict(user.plots.nth(plot).evaluate(SHADES))
    return np.array([shade[bus] for bus in buses])


def test_the_map_follows_the_trees_cut_and_r(user, case118):
    buses, spectrum = opens_strategy_one(user, case118)
    page, handle = user.page, user.page.get_by_role("slider", name="Clusters")
    height = spectrum.linkage[-3:-1, 2].mean()
    handle.locator("b").hover()
    page.mouse.down()
    page.mouse.move(handle.bounding_box()["x"] + 50, user.plots.nth(TREE).evaluate(HEIGHT_ON_SCREEN, height), steps=8)
    page.mouse.up()
    expect(user.plots.nth(CLUSTERS)).to_contain_text("Map: 3 clusters")
    expect(user.plots.nth(EMBEDDING).locator(".isc-badge")).to_have_text(["A", "B", "C"])
    cluster = hierarchy.fcluster(spectrum.linkage, height, "distance")[spectrum.leaf][spectrum.point]
    shade = shades(user, CLUSTERS, buses)
    assert len(set(zip(cluster, shade, strict=True))) == len(set(shade)) == 3

    handle.press("ArrowDown")
    expect(user.plots.nth(CLUSTERS)).to_contain_text("Map: 4 clusters")
    user.finds_accessible(".isc-spectrum")
    user.unfolds("Method")
    user.slides("granularity-0", -2)
    expect(user.plots.nth(EMBEDDING).locator(".isc-badge")).to_have_count(12)
    expect(user.plots.nth(CLUSTERS)).to_contain_text("Map: 12 clusters")
    expect(user.plots.nth(TREE)).to_contain_text("cut into 12 clusters")


def test_a_picked_eigenvalue_shows_its_sign_cut(user, case118):
    buses, spectrum = opens_strategy_one(user, case118)
    user.clicks("vector", 4, plot=EIGENVALUES)
    is_positive = spectrum.vectors[spectrum.point, 3] >= 0
    side = dict(zip(buses, is_positive, strict=True))
    crossing = sum(side[tail] != side[head] for tail, head in case118.branch_ends)
    expect(user.plots.nth(EIGENVECTOR)).to_contain_text(f"Eigenvector 4 cuts {crossing} lines")
    expect(user.plots.nth(EMBEDDING)).to_contain_text("Eigenvector 4")
    assert ((shades(user, EIGENVECTOR, buses) >= 0) == is_positive).all()


def test_the_first_map_names_every_bus_and_no_label_covers_another(user):
    labels = user.page.locator(".isc-map .isc-overlay span")
    assert set(map(str, range(1, 119))) < set(labels.all_inner_texts())
    for one, other in combinations(labels.evaluate_all(BOXES), 2):
        is_beside = one["right"] <= other["left"] or other["right"] <= one["left"]
        assert is_beside or one["bottom"] <= other["top"] or other["bottom"] <= one["top"]


def test_a_buss_number_is_nearest_to_that_bus(user):
    places = np.array([user.plots.first.evaluate(POINT, ["bus", bus]) for bus in range(1, 119)])
    labels = user.page.locator(".isc-map .isc-tag")
    for words, box in zip(labels.all_inner_texts(), labels.evaluate_all(BOXES), strict=True):
        if words.isdecimal():
            nearest = places.clip([box["left"], box["top"]], [box["right"], box["bottom"]])
            distances = np.linalg.norm(places - nearest, axis=1)
            assert distances[int(words) - 1] < distances.min() + 1


def zooms(user, plot):
    """plotly moves the axes at once, but commits the zoom a moment later, and would undo a reset made between."""
    before, canvas = user.axes(plot), user.plots.nth(plot).locator(".js-plotly-plot")
    canvas.evaluate("el => { window.isZoomed = false; el.once('plotly_relayout', () => (isZoomed = true)); }")
    user.plots.nth(plot).hover()
    user.page.mouse.wheel(0, -200)
    user.page.wait_for_function("isZoomed")
    sees_axes(user, plot, lambda axes: axes != before)


def sees_axes(user, plot, are_right):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not are_right(user.axes(plot)):
        assert time.monotonic() < deadline, user.axes(plot)
        user.page.wait_for_timeout(50)


def test_a_double_click_goes_back_to_the_axes_of_the_grid_on_show(user, case118):
    opens_strategy_one(user, case118)
    with user.sees_every_plot_change():
        user.chooses("case14")
        user.sees(split(isc.load("case14")).best)
    for plot in (MATRIX, EIGENVALUES, EMBEDDING, TREE, CLUSTERS):
        home = user.axes(plot)
        zooms(user, plot)
        user.plots.nth(plot).locator(".nsewdrag").dblclick(position={"x": 3, "y": 3}, force=True)
        sees_axes(user, plot, lambda axes, home=home: np.allclose(axes, home, rtol=0.02))


def test_the_cuts_handle_follows_a_zoom(user, case118):
    opens_strategy_one(user, case118)
    tree, handle = user.plots.nth(TREE), user.page.get_by_role("slider", name="Clusters")
    before = handle.get_attribute("style")
    zooms(user, TREE)
    expect(handle).not_to_have_attribute("style", before)
    cut = tree.evaluate("plot => plot.querySelector('.js-plotly-plot').layout.meta.cut")
    box = handle.bounding_box()
    line = tree.evaluate(HEIGHT_ON_SCREEN, cut["levels"][cut["count"] - 1] ** 2)
    assert box["y"] + box["height"] / 2 == pytest.approx(line, abs=1)


def test_the_help_line_covers_no_control(user):
    user.unfolds("Method")
    settings, line = (user.page.locator(name).bounding_box() for name in (".isc-settings", ".isc-help-line"))
    assert settings["y"] + settings["height"] <= line["y"] + 1
    expect(user.page.locator(".isc-help")).to_be_in_viewport(ratio=1)


def test_a_picture_is_named_after_its_grid_and_figure(user):
    user.plots.first.hover()
    with user.page.expect_download() as download:
        user.plots.first.locator("[data-title^='Save as a picture']").click()
    assert download.value.suggested_filename == "case118_island_map.png"
