"""Many states and protected loads, in the page's model and panels."""

import json
from threading import Event

import numpy as np
import pytest

import isc_core as isc
import isc_widgets
from driving import EFFORT, pareto, split
from isc_core.formats.matpower.case import builtin_cases
from isc_widgets import Controls, Headline, Model, StatesView, StrategiesView, Workbench, figures
from isc_widgets.panels.downloads import download_buttons
from isc_widgets.panels.scope import Scope
from isc_widgets.state import loaded_states
from modelling import reloaded, settled
from samples import SAMPLES

pytestmark = pytest.mark.slow

TABLES = {name: (SAMPLES / name).read_bytes() for name in ("case39_generation.csv", "case39_load.csv")}
VIEWS = [getattr(isc_widgets, name) for name in isc_widgets.__all__ if name.endswith("View") and name != "OperatorView"]
CHANGES = b"""function chgtab = changes
define_constants;
chgtab = [1 0 CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 0.8; 2 0 CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 0.9];
"""


def with_hours(grid):
    model = Model(grid, k=3, effort=EFFORT, check=False)
    model.upload(TABLES)
    return settled(model)


def holding(scheme):
    model = Model(scheme.grid, effort=EFFORT, check=False)
    model.upload(TABLES | {"scheme.json": json.dumps(scheme.to_dict()).encode()})
    return settled(model)


@pytest.mark.parametrize("are_many", [False, True])
def test_sliders_edits_and_trade_offs_are_over_the_states(england, fortnight, monkeypatch, are_many):
    monkeypatch.setattr(loaded_states, "QUICKLY_SCORED", 0 if are_many else 10**9)
    model = with_hours(england)
    model.set(weights=(1, 1, 5))
    expected = split(england, 3, states=fortnight, weights=(1, 1, 5)).best
    assert settled(model).plan.metrics == pytest.approx(expected.metrics)

    strategies = StrategiesView(model)
    assert (model.strategies is None) == are_many
    strategies._run.click()
    assert settled(model).strategies and "isc-hidden" not in strategies._content._dom_classes

    line = model.plan.open_branches.iloc[0]
    model.move([int(line["from"])], int(line["to_island"]))
    edited = isc.evaluate(england, settled(model).plan.islands, states=fortnight, weights=(1, 1, 5))
    assert model.plan.islands != expected.islands
    assert model.plan.metrics == pytest.approx(edited.metrics)
    model.find_front()
    assert settled(model).front.table.equals(pareto(england, 3, states=fortnight, weights=(1, 1, 5)).table)
    model.remove_states()
    assert settled(model).plan.metrics == pytest.approx(split(england, 3, weights=(1, 1, 5)).best.metrics)


def test_cases_and_change_tables_are_states(england):
    case = builtin_cases()["case39"].read_bytes()
    model = Model(england, k=3, effort=EFFORT, check=False)
    model.upload({"changes.m": CHANGES})
    assert settled(model).plan.state_table["load_mw"].tolist() == pytest.approx(england.load_mw * np.array([0.8, 0.9]))
    cases = {"winter.m": case, "summer.m": case.replace(b"\t1104\t", b"\t904\t")}
    for each, has_machines in ((model, True), (Model("case9", k=3, effort=EFFORT), False)):
        each.upload(cases)
        table = settled(each).plan.state_table.set_index("name")
        assert table["load_mw"]["winter"] - table["load_mw"]["summer"] == pytest.approx(200, abs=0.01)
        assert bool(each.plan.grid.dynamics) == has_machines
        assert settled(StatesView(each).model)


def test_a_bad_table_and_a_disturbance_are_refused_and_the_states_stay(england):
    model = with_hours(england)
    model.upload({"load.csv": b"time,bus 99\n2025-01-01 00:00,5\n"})
    assert model.wait() and "bus 99" in model.error
    model.disturb(demand=1.1)
    assert "its own outages and demand" in model.error
    assert (len(model.plan.state_table), model.stale) == (336, False)


def test_loading_states_shows_progress_and_can_be_cancelled(england):
    model, cancelled = Model(england, k=3, effort=EFFORT, check=False), Event()

    def cancel(_):
        if model.progress and model.progress.stage == "Reading":
            model.cancel()
            cancelled.set()

    model.observe(cancel, "revision")
    model.upload(TABLES)
    assert settled(model) and cancelled.is_set()
    assert (model.inputs.loaded, model.plan.state_table, model.stale) == (None, None, False)


def test_states_survive_a_reload_if_they_are_small(england, monkeypatch):
    model = with_hours(england)
    fresh = reloaded(model)
    for each in (model, fresh):
        each.set(k=4)
    assert settled(fresh).plan.metrics == pytest.approx(settled(model).plan.metrics)

    monkeypatch.setattr(loaded_states, "LARGEST_REMEMBERED", 100)
    fresh = reloaded(with_hours(england))
    assert "no room" in fresh.error
    assert (fresh.inputs.loaded, len(fresh.plan.state_table)) == (None, 336)


def test_a_scheme_stays_armed_until_its_table_no_longer_applies(armed39):
    model = holding(armed39)
    model.set(weights=(1, 2, 3))
    assert settled(model).plan.arming.equals(armed39.arming)
    assert model.plan.metrics["F"] == pytest.approx(np.dot((1, 2, 3), [armed39.metrics[name] for name in "CDS"]))
    model.set_fault(isc.Fault(16, 0.05))
    assert settled(model).plan.transient.fault.bus == 16
    model.set_stand_ins("classical")
    assert (settled(model).plan.arming, model.plan.islands) == (None, armed39.islands)
    assert "out of date" in Scope(model)._words.value
    model.undo()
    assert settled(model).plan.arming.equals(armed39.arming)


@pytest.mark.parametrize("name", ["armed39", "city39"])
def test_a_state_on_show_repeats_its_row_and_every_view_draws(request, name):
    scheme = request.getfixturevalue(name)
    model = holding(scheme)
    panels = [view(model) for view in (*VIEWS, Controls, Headline)]
    row = scheme.state_table.dropna(subset="holds").iloc[-1]
    model.show_state(row["name"])
    assert settled(model).plan.transient.load_lost_mw == pytest.approx(row["lost_mw"], abs=0.01)
    model.disturb(demand=0.9)
    assert settled(model).plan.transient.load_mw == pytest.approx(0.9 * row["load_mw"])
    assert settled(reloaded(model)).plan.transient.load_mw == pytest.approx(0.9 * row["load_mw"])
    model.show_all_states()
    assert (settled(model).plan.id, model.stale) == (scheme.id, False)
    assert model.fault is None
    assert all(panel._drawn is not None for panel in panels)
    assert all(button._make() for button in download_buttons(model)), model.error


def test_the_figure_has_each_import_band_and_held_back_day(armed39):
    figure, table = figures.balances(armed39), armed39.state_table
    curves = [trace for trace in figure.data if trace.meta == "state" and trace.mode == "lines"]
    for island, curve in enumerate(curves, 1):
        assert np.allclose(curve.y, table[f"import_{island}_mw"])
    own = [shape for shape in figure.layout.shapes if shape.xref.split()[0] == "x"]
    hours = np.array(curves[0].x)
    is_shaded = np.any([(shape.x0 < hours) & (hours < shape.x1) for shape in own if shape.xref == "x"], axis=0)
    assert len(curves) == 3
    assert is_shaded.tolist() == table["held_back"].tolist()
    edges = {edge for shape in own if shape.yref == "y" for edge in (shape.y0, shape.y1)}
    assert set(armed39.arming.query("island == 1")["import_to"][:-1]) <= edges


def test_an_area_is_protected_and_what_it_lacks_is_plain(england):
    model = Model(england, k=3, effort=EFFORT, check=False)
    controls, headline = Controls(model), Headline(model)
    model.protect(["area 2"])
    expected = split(england, protect=["area 2"]).best
    assert settled(model).plan.metrics == pytest.approx(expected.metrics)
    assert "isc-hidden" not in controls._protected._dom_classes
    model.protect([4, 8])
    model.set(max_share=0.15)
    assert settled(model).plan.metrics["S_protected"] > 0 and "No island" in headline._cautions.value
    model.protect([])
    assert settled(model).plan.metrics == pytest.approx(split(england, 3).best.metrics)


def test_the_workbench_takes_states(england, fortnight):
    plan = Workbench(england, states=fortnight, k=3, effort=EFFORT, check=False).model.plan
    assert plan.metrics == pytest.approx(split(england, 3, states=fortnight).best.metrics)
    with pytest.raises(isc.InputError, match="states"):
        Workbench("case9", states=fortnight, k=2)
