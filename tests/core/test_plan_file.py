import json
from functools import cache

import pandas as pd
import pytest

import isc_core as isc
from samples import AREAS, SAMPLES, differences, flows, load_case, matrices, solved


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


@pytest.fixture(scope="module")
def kinds(england, sample_hours):
    nine = isc.load("case9", dynamics="case9")
    states = isc.load_states(nine, [isc.disturb(nine, demand=demand) for demand in (0.8, 0.9, 1.1)])
    makers = {
        "plain": lambda: isc.split(nine, 2).best,
        "checked": lambda: isc.split(england, 3, effort=0.1).best.check(settled_hz=0.5),
        "scored in AC": lambda: isc.evaluate(england, isc.split(england, 3, effort=0.1).best, shed="ac"),
        "one hour": lambda: isc.split(sample_hours[3], 2, effort=0.1).best.check(),
        "rescue": lambda: isc.rescue(england, isc.Fault(26, 0.15, ["26-27", "26-29"])).best,
        "armed": lambda: isc.arm(isc.split(nine, 2, states=states).best, keep_boundary=True, effort=0.1),
        "protected": lambda: isc.arm(isc.evaluate(nine, [[1, 4, 5]], protect=[5], states=states), effort=0.1),
    }
    return cache(lambda kind: makers[kind]())


def refuse_all_work(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("opening a plan must not solve or simulate")

    for name in ("simulator.simulation.Simulation.run", "planning.ac.check.solve_piece", "grid.disturbance.settle"):
        monkeypatch.setattr(f"isc_core.{name}", refuse)


@pytest.mark.parametrize("kind", ["plain", "checked", "scored in AC", "one hour", "rescue", "armed", "protected"])
def test_each_kind_reopens_as_itself_with_nothing_solved_or_simulated(kinds, kind, tmp_path, monkeypatch):
    plan = kinds(kind)
    plan.save(path := tmp_path / "plan.json")
    with monkeypatch.context() as patch:
        refuse_all_work(patch)
        again = isc.load_plan(path)
        assert differences(again.to_dict(), json.loads(path.read_text())) == []
        assert (again.viable, again.digest, repr(again)) == (plan.viable, plan.id, repr(plan))
    assert plan.is_own_state(again.grid)
    if plan.transient:
        pd.testing.assert_frame_equal(again.transient.frequency, plan.transient.frequency, atol=1e-6)
        for one, other in ((again.transient, plan.transient), (again.transient.alone, plan.transient.alone)):
            pd.testing.assert_frame_equal(one.events, other.events, check_dtype=len(one.events) > 0, atol=1e-6)
            pd.testing.assert_frame_equal(one.islands, other.islands, atol=1e-6)


def test_a_plan_for_one_hour_is_not_scored_on_the_base_case(kinds, england, sample_hours):
    plan = kinds("one hour")
    for network in (None, "case39", england):
        again = isc.load_plan(plan.to_dict(), network)
        assert again.grid.buses["pd"].tolist() == sample_hours[3].buses["pd"].tolist() != england.buses["pd"].tolist()
        assert (again.id, again.viable) == (plan.id, True)


def test_the_figures_of_the_criteria_are_stored_and_judge_it_again(england):
    figures = {"band": (58.0, 61.0), "settled_hz": 0.01, "voltage_band": (0.9, 1.1), "voltage_change": 0.02}
    usual = isc.split(england, 2, effort=0.1).best.check()
    stored = json.loads(json.dumps(usual.check(**figures).to_dict()))
    again = isc.load_plan(stored)
    assert again.criteria == figures != usual.criteria
    assert differences(stored["criteria"], json.loads(json.dumps(figures))) == []
    assert (usual.viable, again.viable, again.unchecked().check().viable) == (True, False, False)
    assert "settled frequency" in {each.kind for each in again.findings}


@pytest.mark.parametrize("edit", [{"also_opens": ["1-39"]}, {"simulation": {"settled_hz": 0.01}}])
def test_a_file_whose_actions_or_criteria_were_edited_keeps_no_verdict(kinds, edit):
    stored = kinds("one hour").to_dict()
    edited = isc.load_plan(stored | edit)
    assert stored["viable"] and not edited.viable
    assert (edited.id != stored["id"], edited.history["viable"]) == (True, True)


@pytest.mark.parametrize("demand", [1, 0.95])
def test_an_armed_scheme_keeps_no_verdict_on_other_machines(kinds, demand):
    stored = kinds("armed").to_dict()
    lighter = isc.disturb(isc.load("case9", inertia={1: 5, 2: 2, 3: 1}), demand=demand)
    assert stored["viable"] and not isc.load_plan(stored, lighter).viable


def test_another_grid_is_refused_and_another_state_is_noted(plan, case118, valley):
    with pytest.raises(isc.InputError, match="for another grid: case39"):
        isc.load_plan(plan.to_dict(), case118)
    moved = isc.load_plan(isc.evaluate(valley, AREAS, ac=True).to_dict(), isc.disturb(valley, demand=1.3))
    assert "other state" in {each.kind for each in moved.findings}
    assert moved.ac is None


def test_a_later_format_is_refused_by_its_number(plan):
    with pytest.raises(isc.InputError, match="format 3"):
        isc.load_plan(plan.to_dict() | {"format": 3})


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
