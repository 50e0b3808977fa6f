"""What the figures show, against SciPy, the definitions and brute force."""

import json
import re
from base64 import b64decode
from itertools import combinations, pairwise, product

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.path import Path
from pypower.api import case9
from scipy.cluster import hierarchy
from scipy.io import savemat
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import isc_core as isc
from isc_widgets import Controls, Model, Plot, SpectrumView, figures, printing, report_html, table
from isc_widgets.drawing import colours, fronts, regions
from isc_widgets.drawing.clusters import Clusters
from isc_widgets.drawing.labels import Ground
from isc_widgets.drawing.scenes import USUAL_PIXELS, MapScene
from isc_widgets.figures.maps import described_map
from isc_widgets.words.ledger import balance

# Machado, Oliveira and Fernandes (2009), on linear RGB, with one kind of cone missing.
VISIONS = {
    "full": np.eye(3),
    "protanopia": [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]],
    "deuteranopia": [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]],
    "tritanopia": [[1.2555, -0.0767, -0.1788], [-0.0784, 0.9308, 0.1476], [0.0047, 0.6914, 0.3039]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


@pytest.fixture(scope="module")
def result(case39):
    return isc.split(case39, 4, granularity=2, effort=0.1)


def as_seen(colour, vision):
    """In CIELAB, where a distance of about 2 can just be noticed."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ np.clip(VISIONS[vision] @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISIONS)
@pytest.mark.parametrize(
    ("palette", "least"),
    [
        ([*colours.ISLAND_COLOURS[:8], colours.ALERT], 15),
        (colours.ISLAND_COLOURS, 10),
        (colours.OTHER_COLOURS[:8], 15),
        (colours.OTHER_COLOURS, 10),
        ([colours.NEGATIVE, colours.POSITIVE], 15),
        (list(colours.METRIC_COLOURS.values()), 10),
        ([outcome.colour for outcome in fronts.OUTCOMES], 15),
    ],
)
def test_colours_differ_for_colour_blind_readers(palette, least, vision):
    seen = [as_seen(colour, vision) for colour in palette]
    assert min(np.linalg.norm(one - other) for one, other in combinations(seen, 2)) > least


def test_the_first_clusters_are_not_taken_for_the_first_islands():
    for cluster, island in product(colours.OTHER_COLOURS[:8], colours.ISLAND_COLOURS[:4]):
        for vision in VISIONS:
            apart = np.linalg.norm(as_seen(cluster, vision) - as_seen(island, vision))
            assert apart > (30 if vision == "full" else 10)


@pytest.fixture(scope="module")
def swinging():
    return isc.split(isc.load("case118"), 4, effort=0.1).best.check_transient(isc.Fault(30, 0.05), until=1)


def test_printed_curves_name_the_colour_of_each_island(swinging):
    sheet = printing.curves(swinging.transient)
    key = {line.get_label(): line.get_color() for line in sheet.legends[0].legend_handles}
    frequencies = sheet.axes[2].lines[-4:]
    assert [key[f"Island {number}"] for number in (1, 2, 3, 4)] == [line.get_color() for line in frequencies]


def test_rotor_dials_stand_apart_on_a_laptop_and_stay_the_same_in_time(swinging):
    maps = [figures.swing_map(swinging, swinging.transient, seconds) for seconds in (0.2, 0.9)]
    early, late = (next(each for each in one.data if str(each.marker.color) == "white") for one in maps)
    assert np.array_equal(early.x, late.x)
    assert len(set(early.marker.line.color)) >= 4
    pixels = np.column_stack([early.x, early.y]) * 310 / np.ptp(MapScene.of(swinging).places[:, 0])
    assert pdist(pixels).min() > early.marker.size
    assert f"({len(pixels)} of {len(swinging.transient.machines)})" in maps[0].layout.title.text


@pytest.mark.parametrize("last", [2.0, float("nan")])
def test_a_plot_sends_what_plotly_would(result, last):
    figure = figures.island_map(result.best).add_scatter(x=[1, 2], y=[1.0, last], name="</script>")
    sent = Plot(figure)._figure
    assert json.loads(sent) == json.loads(figure.to_json())
    assert "<" not in sent


def unpacked(sent):
    def as_list(each):
        if "bdata" not in each:
            return each
        shape = [int(size) for size in each.get("shape", "-1").split(",")]
        return np.nan_to_num(np.frombuffer(b64decode(each["bdata"]), each["dtype"]), nan=-1).reshape(shape).tolist()

    return json.loads(sent, object_hook=as_list)


@pytest.mark.parametrize("shading", ["islands", "voltage", "shedding"])
def test_the_pages_unchecked_map_is_the_one_that_plotly_checks(swinging, shading):
    plan, plot = swinging.check_ac(), Plot()
    keywords = {"highlight": plan.islands[0], "fault": isc.Fault(30), "shading": shading}
    plot.show(described_map(plan, **keywords))
    sent, checked = unpacked(plot._figure), unpacked(figures.island_map(plan, **keywords).to_json())
    assert sent == checked


def shades(trace):
    return [trace.marker.colorscale[index][1] for index in trace.marker.color]


def bus_colours(figure):
    buses = [trace for trace in figure.data if trace.meta == "bus"]
    return {int(bus): each.marker.color for each in buses for bus in each.customdata[:, 0]}


@pytest.mark.parametrize("case", ["case5", "case33bw", "case118", "case300"])
@pytest.mark.parametrize("share", [0, 0.3, 0.8, 1])
def test_joined_strokes_draw_each_chosen_branch_once_and_nothing_else(case, share):
    grid = isc.load(case)
    scene = MapScene(grid, np.zeros(len(grid.buses), int))
    chosen = np.random.default_rng(1).random(len(grid.branches)) < share
    places = scene.strokes(chosen)
    drawn = [pair for pair in pairwise(places.tolist()) if np.isfinite(pair).all()]
    assert sorted(map(sorted, drawn)) == sorted(map(sorted, scene.segments(chosen).tolist()))
    assert share < 1 or len(places) < 2 * chosen.sum()


def test_a_map_keeps_bus_numbers_that_single_precision_would_round(tmp_path):
    case, first = case9(), 2**24
    for name, columns in {"bus": 1, "gen": 1, "branch": 2}.items():
        case[name] = case[name].astype(float)
        case[name][:, :columns] += first
    savemat(tmp_path / "case.mat", {"mpc": case})
    figure = figures.island_map(isc.split(isc.load(tmp_path / "case.mat"), 2).best)
    ends = [end for trace in figure.select_traces({"meta": "line"}) for row in trace.customdata for end in row[1:3]]
    assert set(bus_colours(figure)) == set(map(int, ends)) == set(range(first + 1, first + 10))


@pytest.mark.parametrize("count", [2, 5, 8, 13])
def test_a_cluster_is_scipys_and_has_one_colour_in_every_figure(result, count):
    spectrum = result.runs["II"].spectrum
    cluster = hierarchy.fcluster(spectrum.linkage, count, "maxclust")[spectrum.leaf][spectrum.point]
    on_map = bus_colours(figures.cluster_map(result, clusters=count))
    colour = [on_map[bus] for bus in result.buses]
    assert len(set(zip(cluster, colour, strict=True))) == len(set(colour)) == count

    points = next(trace for trace in figures.embedding(result, clusters=count).data if trace.meta == "point")
    assert [shades(points)[point] for point in spectrum.point] == colour
    tree = figures.dendrogram(result, clusters=count)
    for name, foot in zip(tree.layout.xaxis.ticktext, tree.layout.shapes, strict=True):
        assert foot.fillcolor == on_map[int(name.replace("+", ",").split(",")[0])]
    assert {block.fillcolor for block in figures.matrix(result, clusters=count).layout.shapes} > set(colour)


def test_one_step_of_the_cut_recolours_one_cluster(result):
    for count in range(1, 20):
        before, after = (Clusters(result, "II", each).of_buses for each in (count, count + 1))
        assert set(after[before != after]) == {count}


@pytest.mark.parametrize("vector", [2, 3])
def test_the_sign_cut_is_that_of_the_laplacians_eigenvector(vector):
    grid = isc.load("case6ww")  # it has no pendant bus to merge
    flow = isc.matrices(grid).flow.sparse.to_dense()
    volume = flow.sum(axis=1).to_numpy()
    _, vectors = np.linalg.eigh((np.diag(volume) - flow.to_numpy()) / np.sqrt(np.outer(volume, volume)))
    side = dict(zip(flow.index, vectors[:, vector - 1] > 0, strict=True))
    cut = [2 * flow.loc[tail, head] for tail, head in grid.branch_ends if side[tail] != side[head]]
    figure = figures.eigenvector(isc.split(grid, 2, granularity=2, refine=False), vector=vector)
    assert figure.layout.title.text == f"Eigenvector {vector} cuts {len(cut)} lines, {sum(cut):.0f} MW"


@pytest.mark.parametrize(
    ("make", "keywords", "words"),
    [
        (figures.dendrogram, {"clusters": 0}, "cut into 1 to"),
        (figures.eigenvector, {"vector": 9}, "eigenvectors 1 to 8"),
        (figures.matrix, {"strategy": "VIII"}, "no 'VIII'"),
    ],
)
def test_a_figure_that_cannot_be_made_says_why(result, make, keywords, words):
    with pytest.raises(isc.InputError, match=words):
        make(result, **keywords)


def slider_in(panel, name):
    (row,) = [row for fold in panel._folds.children for row in fold.children if f"isc-set-{name}" in row._dom_classes]
    return row.children[-1]


def test_the_spectrum_opens_on_the_best_strategy_and_follows_r(case39):
    model = Model(case39, k=4, effort=0.1, strategies=["II", "V", "VII"])
    view, controls = SpectrumView(model), Controls(model)
    assert view._menu.value == model.result.strategies["F"].idxmin()
    slider_in(controls, "granularity-2").value = 3
    assert (model.wait(120), view._menu.value) == (True, "V")
    view._menu.value = "VII"
    slider_in(controls, "granularity-1").value = 3
    assert (model.wait(120), view._menu.value) == (True, "VII")


def test_each_bus_lies_in_its_own_islands_region(case118):
    scene = MapScene.of(isc.split(case118, effort=0.1).best)
    for island, curves in enumerate(scene.regions):
        is_inside = sum(Path(curve).contains_points(scene.places) for curve in curves) % 2 == 1
        assert (is_inside == (scene.part == island)).mean() > 0.97


def test_a_thinned_outline_has_far_fewer_points_and_the_same_course(case118, monkeypatch):
    places = MapScene.of(isc.split(case118, effort=0.1).best).places
    extent = np.ptp(places, axis=0).max()
    arguments = places, np.zeros(len(places), int), 0.06 * extent
    thinned = regions.outlines(*arguments)[0][0]
    monkeypatch.setattr(regions, "UNSEEN_BEND", 0)
    whole = regions.outlines(*arguments)[0][0]
    along = thinned[:-1] + np.linspace(0, 1, 200)[:, None, None] * np.diff(thinned, axis=0)
    gaps, _ = KDTree(along.reshape(-1, 2)).query(whole)
    assert len(thinned) < 0.5 * len(whole) and gaps.max() < extent / USUAL_PIXELS * 1.5


def test_the_printed_bars_and_voltages_are_the_plans(result):
    plan = result.best.check_ac()
    voltages, loadings = printing.ac_check(plan).axes
    assert sorted(voltages.collections[-1].get_offsets()[:, 1]) == sorted(plan.ac.buses["vm"])
    assert loadings.patches[0].get_height() == plan.ac.branches["loading"].max()
    top = printing.strategy_bars(result).axes[0].patches[-1]
    assert top.get_y() + top.get_height() == pytest.approx(plan.metrics["F"])


def test_an_islands_balance_adds_up_and_its_ramp_is_the_generators(case39):
    plan = isc.split(case39, 3, shed="excess", effort=0.1).best
    generation, load, surplus, ramp, shedding, reserve = balance(plan, by_estimate=True).to_numpy()
    assert generation - load == pytest.approx(surplus, abs=0.002)
    assert surplus + ramp + shedding == pytest.approx(reserve, abs=0.002)
    units = case39.generators
    room = np.minimum(0.02 * units["pmax"], units["pmax"] - units["pg"]).clip(lower=0)
    assert ramp == pytest.approx(
        room.groupby(plan.bus_table["island"].to_numpy()[units["bus"]]).sum().to_numpy(), abs=0.001
    )


def test_a_schemes_balance_has_its_own_trips_and_shedding_and_no_estimate(england):
    plan = isc.evaluate(england, None, trip_generators=[34], shed_load={4: 100}).check_transient(isc.Fault(3, 0.05))
    generation, load = england.generators["pg"].sum(), england.load_mw
    expected = [generation, load, generation - load, 508, 100, generation - load - 508 + 100]
    assert balance(plan, by_estimate=False)[1].tolist() == pytest.approx(expected, abs=0.001)


def test_a_failing_state_is_marked_in_the_island_that_fails(armed39, fortnight):
    scheme = isc.arm(armed39, fortnight[:4], keep_boundary=True, simulation={"band": (59.9, 60.1), "until": 2})
    marked = [list(each.customdata) for each in figures.balances(scheme).data if "fails" in str(each.hovertemplate)]
    failing = scheme.state_table["failing_island"]
    assert marked == [failing.index[failing == island].tolist() for island in (1, 2, 3)] != [[], [], []]


def test_rotors_that_swing_apart_differ_in_colour_on_one_scale(rescued):
    run = rescued.transient
    layout = figures.curves(run).layout
    assert layout.yaxis.range == layout.yaxis2.range
    unsplit = isc.simulate(isc.load("case39", dynamics="case39"), run.fault)
    rotors = [trace for trace in figures.curves(unsplit).data if trace.xaxis == "x" and trace.mode == "lines"]
    assert len({trace.line.color for trace in rotors}) >= len(unsplit.groups) > 1


def test_the_printed_map_has_the_labels_of_the_one_on_screen(result):
    on_screen = {text for trace in figures.island_map(result.best).data if trace.mode == "text" for text in trace.text}
    printed = {text.get_text() for text in printing.island_map(result.best).axes[0].texts}
    assert set(map(str, range(1, 40))) < printed <= on_screen


def test_a_notebooks_table_has_no_nan_and_keeps_text_as_text():
    shown = table(pd.DataFrame({"<b>": ["<i>"], "MW": [np.nan]})).data.partition("</style>")[2]
    assert "&lt;i&gt;" in shown
    assert not any(words in shown for words in ("<b>", "<i>", "nan", "NaN"))
    with pytest.raises(isc.InputError, match="not int"):
        table(3)


def test_a_plan_has_its_own_colours_whatever_came_before(case39):
    model = Model(case39, k=4, effort=0.1)
    for k in (5, 4, 2, 4):
        model.set(k=k)
        model.wait()
        assert model.colours == Model(model.plan).colours
        assert len(set(model.colours)) == k


def test_the_page_the_sheet_and_print_colour_a_protected_island_alike(city39):
    own = Model(city39).colours
    assert set(bus_colours(figures.island_map(city39)).values()) == set(own)
    for markup in (report_html(city39), table(city39).data):
        assert set(re.findall(r'isc-chip" style="background: ?(#\w+)', markup)) in ({own[0]}, set(own))


def test_no_two_of_many_islands_have_one_colour():
    assert len(set(colours.first_colours(100))) == 100


def test_a_flows_label_names_the_line_that_carries_it(case118):
    plan = isc.split(case118, effort=0.1).best
    (flows,) = (trace for trace in figures.island_map(plan).data if "MW" in str(trace.text))
    carried = plan.branch_table.query("opened").groupby(["from", "to"])["mw"].sum()
    assert len(flows.text) == len(carried)
    for words in flows.text:
        start, end, flow = map(float, re.findall(r"[\d.]+", words))
        assert carried[start, end] == pytest.approx(flow, abs=0.5)


def test_a_printed_label_is_nearest_to_its_own_point():
    anchors = np.random.default_rng(0).uniform(0, 300, (80, 2))
    ground, extent = Ground(np.array([300, 300])), np.array([24, 9])
    ground.take_marks(anchors, np.full(len(anchors), 6))
    middles = {own: ground.place(anchor, extent, 24, anchors, must=False) for own, anchor in enumerate(anchors)}
    placed = {own: middle for own, middle in middles.items() if middle is not None}
    assert len(placed) > 50
    for own, middle in placed.items():
        distances = np.linalg.norm(anchors - anchors.clip(middle - extent / 2, middle + extent / 2), axis=1)
        assert distances[own] < distances.min() + 1


def test_every_figure_has_a_file_name_of_its_own(result):
    assert all(hasattr(getattr(figures, name), "__wrapped__") for name in figures.__all__)
    made = [figures.island_map(result.best), figures.dendrogram(result, "I"), figures.dendrogram(result, strategy="V")]
    names = [figure.layout.meta["file"] for figure in made]
    assert names == ["case39_island_map", "case39_dendrogram_I", "case39_dendrogram_V"]
    assert "case39_island_map" in made[0].to_html(include_plotlyjs=False).split("toImageButtonOptions")[1]
