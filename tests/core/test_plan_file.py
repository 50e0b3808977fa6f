import json
from pathlib import Path

import pandas as pd
import pytest

import isc_core as isc
from samples import AREAS, ROOT, SAMPLES, flows, load_case, matrices, solved


@pytest.fixture(scope="module")
def plan(case39):
    state = isc.disturb(case39, lines=["5-6"], demand=1.05)
    settings = {"weights": (5, 1, 2), "groups": [[30, 39]], "keep_closed": ["16-19"], "effort": 0.1, "ac_effort": 0.1}
    return isc.split(state, 3, ac=True, **settings).best


def test_a_plan_reopens_whole(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    again = isc.load_plan(tmp_path / "plan.json")
    assert again.islands == plan.islands
    assert again.metrics == pytest.approx(plan.metrics)
    assert again.to_dict()["settings"] == plan.to_dict()["settings"]
    pd.testing.assert_frame_equal(again.ac.buses, plan.ac.buses)


def test_its_settings_repeat_the_run(plan):
    stored = json.loads(json.dumps(plan.to_dict()))
    assert isc.split(isc.load_plan(stored).grid, ac=True, **stored["settings"]).best.islands == plan.islands


def test_a_plan_of_format_1_still_opens():
    path = ROOT / "tests" / "stored" / "plan_format_1.json"
    stored, plan = json.loads(path.read_text()), isc.load_plan(path)
    assert plan.islands == [island["buses"] for island in stored["islands"]]
    assert plan.metrics == pytest.approx(stored["metrics"], rel=1e-4)
    assert plan.settings.to_dict().items() >= stored["settings"].items()
    assert plan.ac.buses["vm"].tolist() == stored["ac"]["buses"]["vm"]


def test_another_grid_is_refused_and_another_state_is_noted(plan, case118, valley):
    with pytest.raises(isc.InputError, match="for another grid: case39"):
        isc.load_plan(plan.to_dict(), case118)
    moved = isc.load_plan(isc.evaluate(valley, AREAS, ac=True).to_dict(), isc.disturb(valley, demand=1.3))
    assert any("not in the state" in note for note in moved.notes)
    assert moved.ac is None


def test_a_later_format_is_refused_by_its_number(plan):
    with pytest.raises(isc.InputError, match="format 2"):
        isc.load_plan(plan.to_dict() | {"format": 2})


def test_a_failed_write_leaves_the_old_file(plan, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(isc.InputError, match="No space left"):
        plan.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("source", ["valley.m", "valley.raw"])
def test_the_exported_case_solves_with_a_reference_bus_in_each_island(tmp_path, source):
    plan = isc.evaluate(isc.load(SAMPLES / source), AREAS, ac=True)
    plan.save_matpower(tmp_path / "split.m")
    case = solved(matrices((tmp_path / "split.m").read_text()))
    assert case["branch"][case["branch"][:, 10] == 0, :2].tolist() == [[4, 12], [13, 22], [3, 23]]
    assert sorted(case["bus"][case["bus"][:, 1] == 3, 0] // 10) == [0, 1, 2]
    assert case["bus"][:, 7] == pytest.approx(plan.ac.buses["vm"].to_numpy(), abs=1e-4)
    plan.save_matpower(tmp_path / "split.mat")
    assert flows(isc.load(tmp_path / "split.mat")) == pytest.approx(flows(load_case(tmp_path, case)), abs=0.01)


@pytest.mark.parametrize("name", ["plan_format_1_disturbed", "plan_format_1_optimised"])
def test_a_plan_for_a_state_of_the_first_method_opens_with_its_figures_and_checks(name, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "tests" / "stored")
    stored = json.loads(Path(f"{name}.json").read_text())
    given = isc.disturb(isc.load(stored["case"]["source"]), **stored["case"]["disturbances"][0])
    for plan in (first := isc.load_plan(stored), isc.load_plan(stored, given), isc.load_plan(first.to_dict())):
        assert plan.metrics == pytest.approx(stored["metrics"], rel=1e-4)
        assert (plan.id, plan.checks, plan.warnings, plan.made) == (stored["id"], stored["checks"], [], "")
    assert isc.evaluate(given, first).metrics["D"] != pytest.approx(stored["metrics"]["D"], rel=1e-3)
