"""The plan files of every release open with all that they stored."""

import json
from functools import cache

import pytest

import isc_core as isc
from isc_core.support.writing import plain
from samples import ROOT, differences

STORED = ROOT / "tests" / "stored"
OLD = sorted(path.stem for path in STORED.glob("plan_format_1*.json"))
# Their states came from the first solver. Today's differ a little, so these are scored afresh.
FIRST_SOLVER = ["plan_format_1", "plan_format_1_disturbed", "plan_format_1_optimised"]
FAULT, MILD = isc.Fault(26, 0.15, ["26-27", "26-29"]), isc.Fault(3, 0.05, ["3-4"])


@cache
def opened(name):
    return json.loads((STORED / f"{name}.json").read_text()), isc.load_plan(STORED / f"{name}.json")


def unlike(stored, today, where=""):
    """Of what was stored; today may have more."""
    return differences(stored, only(stored, plain(today)), where)


def only(stored, today):
    if isinstance(stored, dict) and isinstance(today, dict):
        return {key: only(value, today.get(key)) for key, value in stored.items()}
    if isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        return list(map(only, stored, today))
    return today


def opened_by_plan(run):
    return sorted(run.events.query("kind == 'branch' and cause == 'plan'")["name"])


@pytest.mark.parametrize("name", OLD)
def test_an_old_plan_keeps_every_entry_under_its_version_and_is_not_green(name):
    stored, first = opened(name)
    for plan in (first, isc.load_plan(json.loads(json.dumps(first.to_dict())), first.grid)):
        assert plan.history == stored | {"version": "0.2 or earlier"}
        assert [each.figures["version"] for each in plan.findings if each.kind == "earlier version"] == [
            "0.2 or earlier"
        ]
        assert not plan.viable and not plan.recommendation.advised and plan.recommendation.mood != "good"


@pytest.mark.parametrize("name", OLD)
def test_an_old_plan_does_what_it_did(name):
    stored, plan = opened(name)
    assert plan.islands == [island["buses"] for island in stored["islands"]]
    assert sorted(plan.open_branches[["from", "to"]].to_numpy().tolist()) == sorted(
        [line["from"], line["to"]] for line in stored["open_branches"]
    )
    entries = {key: stored[key] for key in ("settings", "trigger", "arming") if stored.get(key)}
    if stored.get("shed_load") is not None and "arming" not in stored:
        entries |= {key: stored[key] for key in ("trip_generators", "shed_load")}
    assert unlike(entries, plan.to_dict()) == []


@pytest.mark.parametrize("name", [name for name in OLD if name not in FIRST_SOLVER])
def test_an_old_plan_shows_the_figures_and_tables_that_it_stored(name):
    stored, plan = opened(name)
    entries = {key: stored[key] for key in ("id", "made", "islands", "open_branches", "metrics", "ac") if key in stored}
    assert unlike(entries, plan.to_dict()) == []
    if "states" in stored:
        table = plan.state_table.astype(object)
        assert unlike(stored["states"]["table"], table.where(table.notna(), None).to_dict("list")) == []
    if run := stored.get("transient"):
        assert unlike({key: run[key] for key in ("fault", "load_mw")}, plan.transient.to_dict()) == []


@pytest.mark.parametrize("name", FIRST_SOLVER)
def test_a_plan_for_a_state_of_the_first_solver_is_scored_in_todays_and_says_so(name):
    stored, plan = opened(name)
    today = isc.disturb(isc.load(plan.grid.as_read), **stored["case"]["disturbances"][0])
    assert plan.metrics["D"] == pytest.approx(isc.evaluate(today, plan.islands).metrics["D"])
    assert "other state" in {each.kind for each in plan.findings}


def test_a_plan_made_with_damped_machines_opens_on_typical_ones():
    stored = opened("plan_format_1_trigger")[0]
    damped = stored | {"case": stored["case"] | {"stand_ins": "damped"}}
    plan = isc.load_plan(damped)
    assert (plan.grid.stand_ins, plan.history["case"]["stand_ins"], plan.viable) == ("typical", "damped", None)


def test_an_old_scheme_is_green_once_it_is_checked_again():
    stored, plan = opened("plan_format_1_trigger")
    assert (plan.trigger, plan.shed_load) == (isc.Trigger(FAULT, 0.2), {27: 20})
    assert (stored["also_opens"], opened_by_plan(plan.transient)) == (["3-18"], ["25-26", "3-18"])
    advice = plan.check().recommendation
    assert stored["recommendation"]["advised"] and advice.advised
    assert (advice.plan_mw, advice.alone_mw) == pytest.approx((20, 489.5))


def test_that_plan_still_acts_only_on_its_trigger(england):
    plan = opened("plan_format_1_trigger")[1]
    assert opened_by_plan(isc.recheck(plan, england, MILD).transient) == []
    lighter = isc.recheck(plan, isc.disturb(england, demand=0.9), FAULT)
    assert (opened_by_plan(lighter.transient), lighter.shed_load) == (["25-26", "3-18"], {27: pytest.approx(18)})


@pytest.mark.parametrize("kind", ["hour", "rescue", "armed", "protecting"])
def test_a_plan_of_format_2_opens_with_its_figures_and_verdicts(kind):
    stored, plan = opened(f"plan_format_2_{kind}")
    # Sentences are made afresh, and may be worded otherwise.
    figures = stored.keys() - {"version", "recommendation", "notes", "verdict_line"}
    assert unlike({key: stored[key] for key in figures}, plan.to_dict()) == []
    advice = {key: stored["recommendation"][key] for key in ("advised", "effect", "plan_mw", "alone_mw")}
    assert unlike(advice, vars(plan.recommendation)) == []
    assert plan.history is None
