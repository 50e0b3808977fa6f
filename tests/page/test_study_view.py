"""A study while it runs, and after a reload."""

import pytest

import isc_core as isc
from isc_widgets import Model, StudyView
from modelling import reloaded

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def grid():
    return isc.load("case9", dynamics="case9")


@pytest.fixture(scope="module")
def studied(grid):
    """The model, and what its status and its view said at each step."""
    model, said = Model(grid, k=2, effort=0.1), []
    view = StudyView(model)
    model.observe(lambda _: model.progress and said.append((model.progress.stage, view._words.value)), "revision")
    model.studies.run(0.02)
    assert (model.wait(120), model.error) == (True, "")
    return model, said


def test_cases_show_as_they_finish(studied):
    model, said = studied
    assert any(f"of {model.studies.on_show().study.planned} faults finished" in words for _, words in said)


def test_a_finished_study_survives_a_reload(studied):
    model, _ = studied
    fresh = reloaded(model)
    assert fresh.studies.on_show().zipped == model.studies.on_show().zipped
    assert (fresh.error, fresh.studies.difference()) == ("", "")
    fresh.set(simulation={"protection": False})
    assert fresh.studies.difference() == "other relays or criteria"


def test_the_loss_of_a_large_study_is_told_before_and_after(studied, monkeypatch):
    model, _ = studied
    monkeypatch.setattr("isc_widgets.state.studies.LARGEST_REMEMBERED", 100)
    assert "too large to survive a reload" in StudyView(model)._words.value
    fresh = reloaded(model)
    assert "no room" in fresh.error
