"""A held plan, and studies, in the page's model."""

from pathlib import Path

import pytest

import isc_core as isc
from isc_widgets import CompareView, Controls, Headline, Model, StrategiesView, StudyView, TradeOffsView
from isc_widgets.sheets.sheet import sheet_html
from isc_widgets.words.tables import opened_names
from modelling import reloaded, settled
from samples import UCTE, load_case, m_text, matrices, zipped

pytestmark = pytest.mark.slow

FAULT = isc.Fault(16, 0.2, ["16-17", "16-24"])


@pytest.fixture(scope="module")
def rescues():
    return []


@pytest.fixture
def model(england, rescues, monkeypatch):
    def found_once(*arguments, search=isc.rescue, **keywords):
        rescues[:] = rescues or [search(*arguments, **keywords)]
        return rescues[0]

    model = Model(england, effort=0.1, check=False)
    model.set_fault(FAULT)
    with monkeypatch.context() as patch:
        patch.setattr(isc, "rescue", found_once)
        model.find_rescue()
        return settled(model)


def test_a_rescue_is_held_through_changes_until_it_is_let_go(model):
    rescue, controls = model.plan, Controls(model)
    for change in (
        lambda: model.disturb(demand=1.1),
        lambda: model.set_fault(isc.Fault(3, 0.1)),
        lambda: model.set(weights=(1, 2, 3)),
    ):
        change()
        assert (opened_names(settled(model).plan), model.held, model.stale) == (opened_names(rescue), True, False)
        assert model.plan.transient.fault == model.fault
    assert model.plan.recommendation.effect == "not set off"
    assert model.plan.grid.load_mw == pytest.approx(1.1 * rescue.grid.load_mw)
    assert "6,843 of 6,880 MW served" in controls._summary.value
    model.let_go()
    assert (settled(model).held, model.plan.islands) == (False, model.result.best.islands)
    model.undo()
    assert (settled(model).held, opened_names(model.plan)) == (True, opened_names(rescue))
    model.set(k=5)
    assert (settled(model).held, len(model.plan.islands)) == (False, 5)


def test_the_stand_ins_are_chosen_on_the_page_and_survive_a_reload():
    grid, fault = isc.load("case9", dynamics="case9"), isc.Fault(8, 0.16, ["8-9"])
    controls = Controls(model := Model(grid, k=2, effort=0.1))
    (menu,) = controls._folds.children[2].children[-1].children[1:]
    menu.value = "classical"
    assert settled(model).plan.grid.stand_ins == "classical"
    assert controls._folds.titles[2].endswith(": classical")
    fresh = reloaded(model)
    settled(fresh).set_fault(fault)
    assert settled(fresh).alone.events.equals(isc.simulate(isc.load(grid, stand_ins="classical"), fault).events)
    assert fresh.alone.stand_ins == "classical"


def test_a_held_rescue_is_run_again_on_other_stand_ins(model):
    opened = opened_names(model.plan)
    model.set_stand_ins("classical")
    assert (settled(model).held, opened_names(model.plan)) == (True, opened)
    assert model.plan.transient.stand_ins == model.alone.stand_ins == "classical"


def test_a_rescue_that_comes_back_to_its_state_has_its_sheet_again(model):
    sheet = sheet_html(model.plan, {})
    model.disturb(demand=0.9)
    assert "margin of" not in sheet_html(settled(model).plan, {})
    model.disturb()
    assert sheet_html(settled(model).plan, {}) == sheet


def test_a_held_plan_is_not_green_where_no_plan_loses_less(model, tmp_path):
    cards = Headline(model)._cards
    assert model.plan.recommendation.effect == "saves"
    model.set_fault(isc.Fault(16, 0.02, FAULT.trip))  # which sets it off, though protection alone loses nothing
    assert settled(model).alone.load_lost_mw == 0
    assert model.plan.recommendation.effect in ("no effect", "does harm")
    model.plan.save(tmp_path / "plan.json")
    (other := Model("case9", k=2)).upload({"plan.json": (tmp_path / "plan.json").read_bytes()})
    for shown in (cards, Headline(settled(other))._cards):
        assert 'data-mood="good"' not in shown.value
        assert model.plan.recommendation.label in shown.value


def test_an_edited_or_uploaded_plan_is_held_and_a_searched_one_on_request(tmp_path):
    model = Model("case39", k=3, effort=0.1, check=False)
    model.plan.save(tmp_path / "plan.json")
    assert not model.held
    for take in (
        model.hold,
        lambda: model.move([3], 2),
        lambda: model.upload({"a.json": (tmp_path / "plan.json").read_bytes()}),
    ):
        take()
        islands = settled(model).plan.islands
        model.disturb(demand=0.6)
        assert (settled(model).held, model.plan.islands) == (True, islands)
        model.let_go()
        settled(model)


def test_no_view_shows_the_earlier_search_as_a_rescues(model):
    assert model.inputs.settings.k == len(model.plan.islands)
    assert "isc-hidden" not in StrategiesView(model)._missing._dom_classes
    view = TradeOffsView(model)
    settled(model)
    assert [len(plan.islands) for plan in model.front.plans] == [len(model.plan.islands)] * len(model.front.plans)
    assert view._csv()[1].count(b"\n") == 1 + len(model.front.plans)


def test_a_wrong_fault_leaves_a_held_plan_stale_and_clear_takes_the_fault_away(model):
    model.set_fault(isc.Fault(999))
    assert (model.wait(), "999" in model.error, model.stale) == (True, True, True)
    Controls(model)._clear()
    assert (settled(model).fault, model.plan.transient, model.stale) == (None, None, False)


def test_compare_says_when_the_states_differ(model):
    model.pin()
    model.disturb(demand=0.9)
    assert "different states" in CompareView(settled(model))._changes.value


def test_a_small_grid_gets_a_k_that_works(tmp_path):
    """Four generators around one hub, of which two are too small for an island."""
    case = matrices()
    case["bus"], case["gen"], case["branch"] = case["bus"][[1] * 5], case["gen"][[0] * 4], case["branch"][[0] * 4]
    case["bus"][:, :4] = [[1, 3, 0, 0], [2, 2, 0, 0], [3, 2, 0, 0], [4, 2, 0, 0], [5, 1, 100, 0]]
    case["gen"][:, :2] = [[1, 50], [2, 48], [3, 1], [4, 1]]
    case["branch"][:, :2] = [[bus, 5] for bus in range(1, 5)]
    with pytest.raises(isc.NoValidPlan):
        isc.split(load_case(tmp_path, case), 4)
    model = Model("case39", effort=0.1, check=False)
    model.upload({"star.m": m_text(case).encode()})
    assert (settled(model).plan.valid, model.stale, len(model.plan.islands)) == (True, False, 2)
    assert "so K is 2" in model.notice


def test_a_plans_study_is_run_downloaded_opened_and_clicked(model, monkeypatch):
    monkeypatch.setattr("isc_widgets.state.studies.MOST_FAULTS", 2)
    view, rescue = StudyView(model), model.plan
    view._question.value = "plan"
    model.studies.run(0.1)
    kept = settled(model).studies.on_show()
    assert (len(kept.study.tables["cases"]), model.studies.difference()) == (10, "")
    model.set_fault(FAULT, split_at=0.6)
    assert settled(model).studies.difference() == "another plan"
    other = Model(isc.load("case39", dynamics="case39"), effort=0.1, check=False)
    other.studies.open({"study.zip": kept.zipped})
    assert settled(other).studies.difference() == "another plan"
    other.studies.load(9)
    assert (settled(other).plan.islands, other.fault, other.inputs.disturbance.demand) == (rescue.islands, FAULT, 1.2)
    assert other.plan.recommendation.plan_mw == pytest.approx(kept.study.tables["cases"]["plan_mw"][8])

    other.upload({"ring.uct": UCTE.encode()})
    other.wait()
    other.studies.open({"study.zip": kept.zipped})
    assert other.error == "That study is of case39. Open that grid first."


def test_a_cancelled_study_goes_on_where_it_stopped(model, monkeypatch):
    def until_ten(grid, folder, *, progress, cancel, **keywords):
        started_with.append(len(list(Path(folder).glob("cases/*"))))

        def stop(step):
            if step.stage.startswith("10 of") and not finished:
                model.studies.cancel()

        return study(grid, folder, **keywords, progress=stop, cancel=cancel)

    study, started_with, finished = isc.study, [], []
    monkeypatch.setattr(isc, "study", until_ten)
    for _ in range(2):
        model.studies.run(0.02)
        finished.append(len(settled(model).studies.on_show().study.tables["cases"]))
    assert started_with == [0, finished[0]]
    assert 10 <= finished[0] <= finished[1] == 68


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"/etc", "from one zip"),
        (zipped({"../other.json": "{}"}), "its study.json"),
        (zipped({"../study.json": "{"}), "damaged"),
    ],
)
def test_only_a_studys_zip_opens(content, words):
    model = Model("case9", k=2)
    model.studies.open({"study.zip": content})
    assert words in model.error
