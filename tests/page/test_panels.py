"""Every panel and figure draws alone, on awkward grids too. A fault in drawing lands in `model.error`."""

import re
import threading
from importlib import import_module

import ipywidgets
import numpy as np
import pandapower.networks as networks
import pytest

import isc_core as isc
import isc_widgets
from isc_widgets import Model, explore, figures, printing, report_html
from isc_widgets.drawing.layout import positions
from isc_widgets.panels import base
from nets import net_of
from samples import AREAS, SAMPLES, load_case, matrices

PANELS = (
    "Controls",
    "Headline",
    "MapView",
    "PlanView",
    "DynamicsView",
    "StrategiesView",
    "SpectrumView",
    "TradeOffsView",
    "CompareView",
)


def in_pieces(folder):
    (case := matrices())["branch"][[13, 15, 0, 2], 10] = 0
    return load_case(folder, case)


GRIDS = {
    "in pieces": (in_pieces, {"k": 2}),
    "hidden buses": (lambda _: net_of(networks.example_multivoltage), {"k": 2, "min_share": 0, "max_share": 1}),
    "one metric and no refinement": (
        lambda _: "case39",
        {"weights": (0, 0, 1), "refine": False, "strategies": ["II", "V"]},
    ),
    "large": (lambda _: "case1888rte", {"k": 9, "eci_weight": -1e-4}),
}


def shown_panels(model):
    return [getattr(isc_widgets, name)(model) for name in PANELS]


@pytest.mark.slow
@pytest.mark.parametrize("name", GRIDS)
def test_all_views_of_an_awkward_grid(tmp_path, name, monkeypatch):
    monkeypatch.setattr(import_module("isc_core.planning.pareto"), "SWEEP", 6)
    make, settings = GRIDS[name]
    model = Model(make(tmp_path), effort=0.02, check=False, **settings)
    panels = shown_panels(model)
    assert model.wait(120)
    front = model.front
    panels[-2]._set_seen(False)  # or it would check every plan of the front
    model.check_ac()
    model.set_fault(isc.Fault(model.plan.islands[0][0]))
    assert model.wait(120)
    assert model.plan.checks.keys() == {"AC", "simulation"}
    model.select(model.plan.islands[0][:1])
    for shading in ("voltage", "shedding"):
        panels[2]._shading.value = shading
    for strategy in model.result.runs:
        model.update(strategy=strategy)
    for _, method in panels[-1]._menus[1].options:
        panels[-1]._menus[1].value = method
    assert model.error == ""
    assert printing.figures_pdf(model.plan, model.result, front).startswith(b"%PDF")
    monkeypatch.setattr(printing._Sheet, "_repr_png_", lambda _: b"")  # the PDF has drawn the same sheets
    assert f"{len(model.plan.open_branches)}</b>" in report_html(model.plan, model.result)


def test_the_views_with_no_plan_at_all():
    model = Model("case33bw", effort=0.02)
    panels = shown_panels(model)
    assert "cannot be split" in panels[1]._error.value
    model.open("case9")
    assert model.wait(120)
    assert (model.error, len(model.plan.islands)) == ("", 3)


def test_a_hidden_view_is_faded_until_it_has_caught_up():
    view = isc_widgets.PlanView(model := Model("case9", k=2))
    view._set_seen(False)
    assert "isc-behind" not in view._dom_classes
    model.set(k=3)
    assert (model.wait(120), "isc-behind" in view._dom_classes) == (True, True)
    view._set_seen(True)
    assert "isc-behind" not in view._dom_classes


def test_balance_brings_the_terms_of_f_together():
    model = Model(isc.load("case39", inertia="case39"), k=4, effort=0.1)
    before = model.plan.metrics
    isc_widgets.Controls(model)._balance()
    assert model.wait(120)
    for_c, for_d, _ = model.plan.settings.weights
    assert before["C"] < 0.1 * before["D"]
    assert for_c * before["C"] == pytest.approx(for_d * before["D"], rel=0.25)


@pytest.mark.slow
def test_names_and_ids_stay_text_in_a_simulation_and_its_sheet(tmp_path):
    markup, formula = "<img src=x>", "=1+1"
    raw = (SAMPLES / "valley.raw").read_text()
    raw = re.sub(r"(?m)^(\d+), '(North|East)[^']*'", rf"\1, '{markup}'", raw)
    raw = re.sub(r"(?m)^(\d+), 'South[^']*'", rf"\1, '{formula}'", raw)
    raw = raw.replace("11, '1', 110", "11, '<s', 110").replace("1, 2, '1'", "1, 2, '<s'")
    (path := tmp_path / f"{markup}.raw").write_text(raw)
    model = Model(path, k=3, effort=0.1)
    panels = shown_panels(model)
    model.check_ac()
    model.set_fault(isc.Fault(2, 0.05, ["1-2:<s"], ["11:<s"]))
    assert model.wait(120)
    assert model.error == ""
    plan, shown = model.plan, "".join(text for panel in panels for text in texts_in(panel))
    drawn = [figures.curves(plan.transient), figures.swing_map(plan, plan.transient, 0.02)]
    for page in (shown, report_html(plan), "".join(str(each.to_plotly_json()) for each in drawn)):
        assert re.search("&lt;s", page, re.IGNORECASE)
        assert not re.search(r"<s\b|<img src=x", page, re.IGNORECASE)
    steps = isc_widgets.actions_csv(plan)
    assert steps.count(f"'{formula}") == steps.count(formula) > 0


def texts_in(widget):
    if isinstance(getattr(widget, "value", None), str) and not isinstance(
        widget, ipywidgets.Text | ipywidgets.Dropdown
    ):
        yield widget.value
    for child in getattr(widget, "children", ()):
        yield from texts_in(child)


def test_the_map_uses_given_coordinates_and_marks_the_opened_lines(valley):
    plan = isc.evaluate(isc.load(valley, coordinates=SAMPLES / "valley_coordinates.csv"), AREAS)
    marks = next(trace for trace in figures.island_map(plan).data if trace.name == "Line to open")
    assert list(zip(marks.x, marks.y, strict=True)) == [(7, 8.25), (8, 3.5), (2.5, 5)]


def test_longitudes_and_latitudes_keep_the_lands_shape(valley, tmp_path):
    rows = [f"{bus},{10 + place % 2},{59.5 + place // 6}" for place, bus in enumerate(valley.buses["number"])]
    (tmp_path / "places.csv").write_text("\n".join(["bus,x,y", *rows]))
    width, height = np.ptp(positions(isc.load(valley, coordinates=tmp_path / "places.csv")), axis=0)
    assert width / height == pytest.approx(55.8 / 111.4, rel=0.01)  # the kilometres in a degree, at 60° north


def test_a_computed_layout_keeps_buses_apart_and_stays_put_when_a_line_trips(case118, stressed118):
    places = positions(case118)
    gaps = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(118, 1)]
    assert gaps.min() > 0.01 * gaps.max()
    assert (positions(stressed118) == places).all()


def test_no_figure_offers_the_cloud_upload(valley):
    assert '"showSendToCloud": false' in figures.island_map(isc.evaluate(valley, AREAS)).to_html(include_plotlyjs=False)


def test_explore_redraws_and_shows_errors(valley):
    def show(k):
        return f"{len(isc.split(valley, k).best.islands)} islands"

    _, controls, error, words, _ = explore(show, k=[2, 3, 9]).children
    for value, widget, expected in ((3, words, "3 islands"), (9, error, "only 6 buses")):
        changed = threading.Event()
        widget.observe(lambda _, changed=changed: changed.set(), "value")
        controls.children[0].value = value
        assert changed.wait(60)
        assert expected in widget.value


def test_panels_share_their_looks_even_after_a_notebook_has_closed_them(monkeypatch):
    monkeypatch.setattr(base, "_SHARED", {})
    first, second = base.html(), base.html()
    base.reveal(first, False)
    assert first.layout is second.layout and "isc-hidden" not in second._dom_classes
    first.layout.close()
    assert base.html().layout.comm is not None
