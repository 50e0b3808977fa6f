"""The workbench's behaviour, without a browser."""

import json
import threading

import pandapower as pp
import pandapower.networks as networks
import pytest

import isc_core as isc
from driving import EFFORT, split
from isc_widgets import Model
from modelling import Tab, done, files
from nets import net_of
from samples import AREAS, SAMPLES, VALLEY

pytestmark = pytest.mark.slow


@pytest.fixture
def model(case39):
    return Model(case39, k=3, effort=EFFORT, check=False)


def test_it_opens_on_a_plan_with_a_k_that_the_grid_allows():
    assert len(Model("case9").plan.islands) == 3


def test_the_scenario_of_a_failed_check_fails_it(model):
    model.open_scenario("voltage")
    done(model).check_ac()
    assert (done(model).plan.checks["AC"], model.plan.settings.effort) == (False, 1)


def test_the_last_of_many_requests_wins_and_no_earlier_one_shows_as_current(model, case39):
    current = []
    model.observe(
        lambda _: model.stale or current.append((model.plan.settings.weights[0], model.weights[0])), "revision"
    )
    for weight in range(1, 21):
        model.set(weights=(weight, 1, 1))
    assert done(model).plan.islands == split(case39, 3, weights=(20, 1, 1)).best.islands
    assert current[-1] == (20, 20)
    assert all(shown == asked for shown, asked in current)


def test_an_impossible_setting_keeps_the_last_plan_until_it_is_put_right(model):
    plan = model.plan
    model.set(max_share=0.2)
    assert "cover only 60.0%" in done(model).error
    assert (model.plan, model.stale) == (plan, True)
    model.set(max_share=None)
    assert (done(model).error, model.stale) == ("", False)


def test_cancelling_keeps_the_best_plan_so_far_and_marks_it(model):
    shown = threading.Event()
    model.observe(lambda _: model.stale or shown.set(), "revision")
    model.set(effort=1000)
    assert shown.wait(60)
    model.cancel()
    assert done(model).plan.valid
    assert any("cancelled" in note for note in model.plan.to_dict()["notes"])
    assert model.progress is None


def test_moving_a_bus_rescores_the_plan_and_can_be_undone(valley):
    model = Model(isc.evaluate(valley, AREAS))
    model.move([4], 2)
    assert model.plan.metrics == isc.evaluate(valley, [[1, 2, 3], [4, *AREAS[1]], AREAS[2]]).metrics
    model.move([1], 3)
    assert "disconnected" in " ".join(model.plan.violations)
    model.undo()
    model.undo()
    assert model.plan.islands == AREAS


def test_the_front_outlives_a_change_of_weights_but_not_of_k(model):
    model.find_front()
    front = done(model).front
    model.set(weights=(3, 1, 1))
    assert done(model).front is front
    model.set(k=2)
    assert done(model).front is None


def test_a_grid_and_its_tables_are_uploaded_together(model):
    model.upload(files("valley.raw", "valley.dyr", "valley_groups.csv", "valley_coordinates.csv"))
    plan = done(model).plan
    assert plan.settings.groups == ((1,), (11, 14), (21,))
    assert plan.grid.generators["inertia"][0] == pytest.approx(8)
    assert plan.grid.buses["x"][0] == 1
    assert plan.to_dict()["case"]["source"] == "valley.raw"
    model.upload(files("valley_islands.csv"))
    assert done(model).plan.islands == AREAS


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "net.json"), (pp.to_excel, "net.xlsx")])
def test_a_pandapower_file_is_told_from_a_plan_and_from_a_table(model, tmp_path, save, name):
    save(net_of(networks.case9), str(tmp_path / name))
    model.upload({name: (tmp_path / name).read_bytes()})
    assert done(model).plan.grid.info()["buses"] == 9


@pytest.mark.parametrize(
    ("upload", "cause"),
    [
        ({"cut.m": VALLEY[:500].encode()}, "cut.m: line"),
        ({"huge.m": None}, "200 MB"),
        ({"photo.png": b"\x89PNG"}, "kind of file is not read"),
        ({"list.csv": b"a,b\n1,2\n"}, "a table needs a column bus"),
        ({"h.csv": b"bus,H\n999,3\n"}, "has no bus 999"),
        ({"plan.json": b"{}"}, "not a plan file"),
        (files("valley.dyr", "valley_inertia.csv"), "Upload one"),
    ],
)
def test_a_bad_upload_names_its_cause_and_changes_nothing(model, upload, cause):
    plan = model.plan
    model.upload(upload)
    assert cause in done(model).error
    assert (model.plan, model.stale) == (plan, False)


def test_a_plan_reopens_with_its_settings_and_a_disturbance_that_can_be_edited(model):
    model.set(weights=[7, 1, 2], keep_closed=["16-19"])
    model.disturb(["5-6"], demand=1.05)
    saved, other = done(model).plan, Model("case9", check=False)
    other.upload({"plan.json": json.dumps(saved.to_dict()).encode()})
    assert done(other).plan.metrics == pytest.approx(saved.metrics)
    assert other.inputs.settings == model.inputs.settings
    for each in (model, other):
        each.disturb(["5-6", "3-4"])
    assert done(other).plan.metrics == pytest.approx(isc.recheck(saved, done(model).plan.grid).metrics)


def test_an_uploaded_plan_cannot_make_the_server_open_a_path(model, valley):
    stored = isc.evaluate(valley, AREAS).to_dict()
    assert stored["case"]["source"] == str(SAMPLES / "valley.m")
    model.upload({"../plan.json": json.dumps(stored).encode()})
    assert "Upload its grid file" in done(model).error
    model.upload({"plan.json": json.dumps(stored).encode()} | files("valley.m"))
    assert done(model).plan.islands == AREAS


def test_a_reload_at_any_moment_brings_back_what_was_on_show_or_asked_for():
    tab, moments = Tab("case39", k=3, check=False), {}
    model = tab.model
    model.observe(lambda _: moments.setdefault(tab.stored, (model.inputs.settings.k, model.fault)), "revision")
    model.set(k=2)
    done(model).set_fault(isc.Fault(3))
    done(model)
    assert len(moments) >= 4
    for tab.stored, (k, fault) in moments.items():
        again = tab.reload()
        assert (again.plan.islands, again.fault, again.error) == (split(again.plan.grid, k).best.islands, fault, "")
