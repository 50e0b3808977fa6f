"""Samples of what this version writes: a plan with a trigger."""

import json

import pytest

import isc_core as isc
from samples import ROOT

STORED = ROOT / "tests" / "stored"
PLAN = STORED / "plan_format_1_trigger.json"
FAULT, MILD = isc.Fault(26, 0.15, ["26-27", "26-29"]), isc.Fault(3, 0.05, ["3-4"])


def opened_by_plan(run):
    return sorted(run.events.query("kind == 'branch' and cause == 'plan'")["name"])


def test_a_plan_with_a_trigger_opens_with_its_actions_and_its_recommendation():
    stored, plan = json.loads(PLAN.read_text()), isc.load_plan(PLAN)
    assert (plan.id, plan.warnings, plan.transient.stand_ins) == (stored["id"], [], "typical")
    assert (plan.trigger, plan.shed_load) == (isc.Trigger(FAULT, 0.2), {27: 20})
    assert (stored["also_opens"], opened_by_plan(plan.transient)) == (["3-18"], ["25-26", "3-18"])
    advice = plan.recommendation
    assert advice.advised
    assert (advice.plan_mw, advice.alone_mw) == pytest.approx((20, 489.5))


def test_that_plan_still_acts_only_on_its_trigger(england):
    plan = isc.load_plan(PLAN)
    assert opened_by_plan(isc.recheck(plan, england, MILD).transient) == []
    lighter = isc.recheck(plan, isc.disturb(england, demand=0.9), FAULT)
    assert (opened_by_plan(lighter.transient), lighter.shed_load) == (["25-26", "3-18"], {27: pytest.approx(18)})
