"""Whatever is done in whatever order, the page shows what a script would compute, and loses nothing in silence."""

import json
import random

import pytest

import isc_core as isc
from isc_widgets import Controls, Headline, StatesView
from isc_widgets.panels.scope import Scope
from modelling import GENERATION, LOAD, OTHER_DISPATCH, Tab, done, downloaded, files

pytestmark = pytest.mark.slow
STEPS = 30
EVERYTHING = {"grid", "machines", "k", "weights", "constraints", "protect", "demand", "states", "visit", "fault"}
EVERYTHING |= {"delay", "simulation", "check", "held", "pins"}


def entered(model):
    inputs, settings, held = model.inputs, model.inputs.settings, model.inputs.held
    return {
        "grid": inputs.grid.fingerprint,
        "machines": (inputs.grid.dynamics, inputs.grid.stand_ins),
        "k": inputs.set_aside.k if settings.protect else settings.k,
        "weights": settings.weights,
        "constraints": settings.keep_closed,
        "protect": settings.protect,
        "demand": inputs.disturbance.demand,
        "states": inputs.loaded and sorted(name for name, _ in inputs.loaded.files),
        "held": held and (held.islands, held.wiring),
        "pins": sorted((pin.plan.islands, pin.plan.recommendation.label) for pin in model.pins.values()),
        "simulation": dict(inputs.simulation),
    } | {name: getattr(inputs, name) for name in ("visit", "fault", "delay", "check")}


def actions(model, draw, saved):
    """Each with what it is meant to change."""
    plan, is_valley = model.plan, len(model.inputs.grid.buses) > 9
    line = draw.choice(plan.open_branches.to_dict("records") or [{"from": 4, "to_island": 1}])
    fault = isc.Fault(draw.choice([2, 13] if is_valley else [4, 8]), draw.choice([0.05, 0.1]))
    simulation = draw.choice([{"protection": False}, {"protection": True}, {"settled_hz": 0.2}, {"settled_hz": 1.0}])
    common = [
        (lambda: model.set(weights=[draw.choice([0.1, 1, 30]) for _ in range(3)]), {"weights"}),
        (lambda: model.set(k=draw.choice([2, 3])), {"k"}),
        (lambda: model.set(keep_closed=draw.choice([[], ["2-4" if is_valley else "4-5"]])), {"constraints"}),
        (lambda: model.set(check=not model.checks), {"check"}),
        (lambda: model.set(simulation=simulation), {"simulation"}),
        (lambda: model.set_stand_ins(draw.choice(["typical", "classical"])), {"machines"}),
        (lambda: model.disturb(demand=draw.choice([0.9, 1, 1.1])), {"demand"}),
        (lambda: model.set_fault(draw.choice([fault, None])), {"fault", "delay"}),
        (lambda: model.set_fault(model.fault, 0.4), {"delay"}),
        (lambda: model.move([int(line["from"])], int(line["to_island"])), {"held"}),
        (model.hold, {"held"}),
        (model.let_go, {"held"}),
        (model.pin, {"pins"}),
        (lambda: model.pins and model.use_pin(draw.choice(list(model.pins))), EVERYTHING - {"pins"}),
        (lambda: saved and model.upload(draw.choice(saved)), EVERYTHING - {"pins", "check"}),
        (lambda: model.upload(files("valley.raw", *draw.choice([[], ["valley.dyr"]]))), {"grid", "machines"}),
    ]
    if is_valley:
        return [*common, *[(lambda: model.open("case9"), {"grid", "machines"})] * 4]
    tables = lambda: model.upload(draw.choice([LOAD, GENERATION, OTHER_DISPATCH])), {"states"}
    common += [tables, tables, (lambda: model.protect(draw.choice([[5], []])), {"protect"})]
    if model.states:
        common += [(lambda: model.show_state(draw.randrange(4)), {"visit", "demand"})] * 2
        common += [(model.show_all_states, {"visit", "demand"}), (model.remove_states, {"states", "visit"})]
    return common + [(model.arm, {"held", "visit", "demand"})] * (0 if model.inputs.is_plain else 5)


def compare_with_a_script(model, armed):
    inputs, plan = model.inputs, model.plan
    keywords = inputs.settings.to_dict()
    states = inputs.states
    state = isc.disturb(states[inputs.visit] if inputs.visit else inputs.grid, **inputs.disturbance._asdict())
    assert plan.grid.buses["pd"].tolist() == pytest.approx(state.buses["pd"].tolist())
    assert (plan.grid.dynamics, plan.grid.stand_ins) == (inputs.grid.dynamics, inputs.grid.stand_ins)
    for name in ("weights", "keep_closed", "protect"):
        assert getattr(plan.settings, name) == getattr(inputs.settings, name)

    if plan.sheds_as_needed and not inputs.visit and (states or not plan.over_states):
        again = isc.evaluate(state, plan.islands, states=states, **plan.settings.to_dict())
        assert [plan.metrics[name] for name in "FCDS"] == pytest.approx([again.metrics[name] for name in "FCDS"])
    if inputs.is_plain and not model.held:
        best = isc.split(state, check=inputs.check, simulation=dict(inputs.simulation), **keywords).best
        found = model.answer.untried
        assert (found.viable is False, found.score.F) <= (best.viable is False, best.score.F + 1e-6) or not best.viable

    if inputs.fault:
        assert plan.transient.fault == inputs.fault
    elif not plan.tables and plan.transient:
        assert plan.transient.fault is None
    if inputs.check and plan.valid and not plan.is_automatic:
        assert plan.checks.keys() == {"AC", "simulation"}
    if run := plan.transient:
        usual = isc.simulate(plan.grid, run.fault or isc.Fault(2), **inputs.simulation, until=0.5).conditions
        assert all(run.conditions[name] == usual[name] for name in ("protection", "settled_hz"))
        again = isc.simulate(plan.grid, run.fault, plan, **run.conditions)
        assert run.split_at is None or run.load_lost_mw == pytest.approx(again.load_lost_mw, abs=0.01)

    # A scheme's trials count only for what it was armed on, and it is handed on as it was wired.
    handed = json.loads(downloaded(model))
    if handed.get("arming"):
        trigger, *premises = armed[json.dumps(handed["arming"])]
        assert (handed["trigger"] or {}).get("fault") == (trigger or {}).get("fault")
        if (handed.get("states") or {}).get("outcomes") and inputs.loaded:
            assert premises_of(model) in premises
    return handed


def premises_of(model):
    usual = {"protection": True, "settled_hz": 1.0}
    now = entered(model)
    return now["states"], now["machines"], usual | now["simulation"]


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_actions(seed, caplog):
    draw, tab, saved, armed = random.Random(seed), Tab(isc.load("case9", dynamics="case9"), ac_effort=0.05), [], {}
    for _ in range(STEPS):
        model, before, turn = tab.model, entered(tab.model), draw.random()
        if turn < 0.1:
            model = tab.reload()
            if model.error and "valley.raw" in model.error + model.notice:
                model.upload(files("valley.raw"))
            elif "valley.raw" in model.notice:
                model.upload(files("valley.raw"))
                done(model).undo()
            _ = [panel(done(model)) for panel in (Controls, Headline, Scope, StatesView)]
            assert entered(model) == before
            continue
        action, meant = draw.choice(actions(model, draw, saved))
        undos, held = list(model.undos), model.inputs.held
        action()
        after = entered(done(model))
        assert not caplog.records
        if {name for name in before if before[name] and after[name] != before[name]} - meant:
            assert model.notice
        if turn > 0.9 and model.undos != undos:
            model.undo()
            assert entered(done(model)) == before
        if action == model.arm and model.inputs.held is not held:
            stored = model.plan.to_dict()
            armed.setdefault(json.dumps(stored["arming"]), [stored["trigger"]]).append(premises_of(model))
        if model.stale:
            assert model.error
            assert downloaded(model) is None
        elif not model.error:
            saved.append({"plan.json": json.dumps(compare_with_a_script(model, armed)).encode()})
