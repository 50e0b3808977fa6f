"""Changes after which an old result once stayed on show, or work was lost."""

import json
import re
from pathlib import Path

import pytest

import isc_core as isc
import isc_widgets
from isc_core.formats.matpower.case import builtin_cases
from isc_widgets import Controls
from isc_widgets.scripted.elements import Lifeline
from isc_widgets.state.memory import Memory
from modelling import GENERATION, LOAD, OTHER_DISPATCH, Tab, done, downloaded, files, plan_file, settled

pytestmark = pytest.mark.slow
FAULT = isc.Fault(8, 0.05)


@pytest.fixture
def tab():
    return Tab(isc.load("case9", dynamics="case9"))


@pytest.fixture
def armed(tab):
    tab.model.upload(LOAD | GENERATION)
    settled(tab.model).arm()
    assert is_tried(settled(tab.model).plan)
    return tab.model


@pytest.fixture
def own(tab):
    tab.model.upload(files("valley.raw"))
    return settled(tab.model)


def is_tried(plan):
    return plan.state_table is not None and "holds" in plan.state_table


def test_no_panel_uses_a_private_name_of_the_model():
    package = Path(isc_widgets.__file__).parent
    sources = [path.read_text("utf-8") for folder in ("panels", "pages") for path in (package / folder).glob("*.py")]
    assert len(sources) > 10
    assert re.findall(r"(?:model|studies)\._\w+", "".join(sources)) == []


def test_another_dispatch_outdates_a_scheme(armed):
    armed.upload(LOAD | OTHER_DISPATCH)
    assert not is_tried(settled(armed).plan)


def test_other_relays_outdate_a_schemes_trials(armed):
    armed.set(simulation={"protection": False})
    assert not is_tried(settled(armed).plan)
    assert not is_tried(isc.load_plan(json.loads(downloaded(armed))))


def test_another_time_to_act_outdates_them_too(tab):
    tab.model.upload(LOAD | GENERATION)
    settled(tab.model).set_fault(FAULT)
    settled(tab.model).arm()
    assert is_tried(settled(tab.model).plan)
    tab.model.set_fault(FAULT, 0.9)
    assert (is_tried(settled(tab.model).plan), tab.model.plan.transient.split_at) == (False, 0.9)


@pytest.mark.parametrize("is_uploaded", [False, True])
def test_trying_a_fault_does_not_rewire_a_scheme(armed, is_uploaded):
    scheme = armed.plan
    armed.set_fault(FAULT)
    if is_uploaded:
        settled(armed).upload(plan_file(scheme))
    assert settled(armed).plan.transient.fault == FAULT
    assert json.loads(downloaded(armed))["trigger"] is None
    assert scheme.id in downloaded(armed, "Report").decode()


def test_there_is_a_way_back_from_one_state_after_a_fault(armed):
    _ = [panel(armed) for panel in (isc_widgets.Headline, isc_widgets.DynamicsView, isc_widgets.StatesView)]
    armed.set_fault(FAULT)
    settled(armed).show_state(1)
    settled(armed).show_all_states()
    assert (settled(armed).fault, armed.plan.transient.fault) == (FAULT, FAULT)


def test_tables_of_generation_and_load_are_joined_and_each_replaces_its_like(tab):
    for table in (GENERATION, LOAD, OTHER_DISPATCH):
        tab.model.upload(table)
    hour = settled(tab.model).plan.states[0]
    assert (hour.buses["pd"][4], hour.generators["pg"][1]) == pytest.approx((80, 110), abs=5)


def test_an_uploaded_plan_wins_over_the_remembered_one(tab, own):
    saved = own.plan
    own.set(k=3)
    settled(own)
    tab.reload().upload(files("valley.raw") | plan_file(saved))
    assert settled(tab.model).plan.islands == saved.islands
    assert [len(pin.plan.islands) for pin in tab.model.pins.values()] == [3]


def test_the_same_grid_again_keeps_its_constraints(own):
    own.set(k=3, keep_closed=["2-4"])
    settled(own).upload(files("valley.raw", "valley.dyr"))
    assert (settled(own).plan.settings.keep_closed, bool(own.plan.grid.dynamics)) == (("2-4",), True)


def test_pins_of_two_grids_both_stay(tab, own):
    own.pin()
    tab.reload().pin()
    tab.model.upload(files("valley.raw"))
    assert sorted(pin.plan.grid.name for pin in settled(tab.model).pins.values()) == ["case9", "valley"]


def test_while_a_grid_is_awaited_another_opens_as_in_a_fresh_tab(tab, own):
    assert "valley.raw" in tab.reload().error
    tab.model.upload({"feeder.m": builtin_cases()["case33bw"].read_bytes()})
    assert "cannot be split" in done(tab.model).error


def test_a_dismissed_request_for_a_grid_does_not_return(tab, own):
    tab.reload().update(error="")
    assert tab.reload().error == ""


def test_relays_outlive_a_reload_with_no_fault(tab):
    tab.model.set(simulation={"protection": False})
    settled(tab.model)
    tab.reload().set_fault(FAULT)
    assert settled(tab.model).plan.transient.conditions["protection"] is False


def test_after_protecting_all_is_as_before(tab):
    tab.model.set(k=3, max_share=0.6)
    before = settled(tab.model).plan
    tab.model.protect([5])
    settled(tab.model).arm()
    assert settled(tab.model).plan.trigger.hertz
    tab.reload().protect([])
    assert (settled(tab.model).plan.settings, tab.model.fault) == (before.settings, None)


def test_an_edit_that_a_change_of_k_drops_is_named_and_undone(own):
    line = own.plan.open_branches.iloc[0]
    own.move([int(line["from"])], int(line["to_island"]))
    edited = settled(own).plan
    own.set(k=3)
    assert "Undo" in settled(own).notice
    own.undo()
    assert own.plan is edited


def test_a_table_that_an_edit_drops_is_named_and_undone(armed):
    scheme, line = armed.plan, armed.plan.open_branches.iloc[0]
    armed.move([int(line["from"])], int(line["to_island"]))
    assert "arming table" in settled(armed).notice
    armed.undo()
    assert armed.plan is scheme


def test_coordinates_leave_a_checked_edit_as_it_is(own):
    own.upload(files("valley_islands.csv"))
    settled(own).check_ac()
    before = settled(own).plan
    own.upload(files("valley_coordinates.csv"))
    assert (settled(own).plan.id, own.plan.grid.buses["x"][0]) == (before.id, 1)


def test_the_side_gives_the_load_at_the_demand_that_is_set(tab):
    controls = Controls(tab.model)
    tab.model.disturb(demand=1.2)
    assert settled(tab.model) and "378.0 MW" in controls._summary.value


def test_an_error_names_a_setting_as_its_slider_does(tab):
    tab.model.set(max_share=0.3)
    assert "Largest share W" in done(tab.model).error
    assert "max_share" not in tab.model.error


def test_a_weight_is_kept_without_sending_the_grid_again(tab):
    model, lifeline, sent = tab.model, Lifeline(""), []
    Memory(model).attach("", lifeline.keep)
    settled(model)
    lifeline.observe(lambda change: sent.append(change["name"]), ["bulk", "last_line"])
    model.set(weights=(1, 2, 3))
    settled(model)
    assert set(sent) == {"last_line"}
    tab.stored = lifeline.bulk + lifeline.last_line
    assert tab.reload().weights == (1, 2, 3)
