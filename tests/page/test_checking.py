"""The page checks by default, and keeps what it has found across weights."""

import numpy as np
import pytest

import isc_core as isc
from driving import EFFORT, split
from isc_core.planning import checked_search
from isc_widgets import Headline, MapView, Model
from modelling import settled

pytestmark = pytest.mark.slow
# At these weights the lowest F of case39 is not viable.
FAILING = {"k": 4, "weights": (1, 0, 0), "ac_effort": 0.25}


def shown_plans(model):
    plans = []
    model.observe(lambda _: model.stale or model.plan in plans or plans.append(model.plan), "revision")
    return plans


def test_the_bare_plan_shows_first_and_a_viable_one_replaces_it(england):
    expected = split(england, check=True, **FAILING)
    model = Model(england, k=2, effort=EFFORT)
    headline, plans = Headline(model), shown_plans(model)
    model.set(**FAILING)
    assert settled(model).plan.id == expected.best.id != expected.lowest.id
    assert [plan.viable for plan in plans if plan.islands == expected.lowest.islands][-2:] == [None, False]
    assert str(next(each for each in model.plan.findings if each.kind == "passed over")) in headline._cautions.value
    assert model.result.best.islands == expected.lowest.islands

    headline._lowest.click()
    assert (settled(model).plan.islands, model.plan.viable) == (expected.lowest.islands, False)
    model.let_go()
    model.set(check=False)
    assert (settled(model).plan.islands, model.plan.checks) == (expected.lowest.islands, {})


def test_the_criteria_decide(england):
    model = Model(england, k=2, effort=EFFORT)
    model.hold()
    assert model.plan.viable
    model.set(simulation={"band": (59.999, 60.001)})
    assert (settled(model).plan.viable, model.plan.criteria["band"]) == (False, (59.999, 60.001))


def test_no_search_and_no_check_is_made_twice(england, monkeypatch):
    def counted(function, calls):
        return lambda first, *rest, **keywords: calls.append(first) or function(first, *rest, **keywords)

    searches, checks = [], []
    monkeypatch.setattr(isc, "split", counted(isc.split, searches))
    monkeypatch.setattr(checked_search, "made_viable", counted(checked_search.made_viable, checks))
    model = Model(england, k=2, effort=EFFORT, check=False)
    for change in ({"check": True}, {"weights": (1, 1, 1.5)}, {"weights": (1, 1, 1)}):
        model.set(**change)
        assert settled(model).plan.viable
    assert (len(searches), len(checks)) == (2, 1)


def test_new_weights_get_the_best_known_plan_at_once_and_end_no_worse_than_a_script(case118):
    model = Model(case118, effort=EFFORT, check=False)
    model.find_front()
    front, figures = settled(model).front, []
    MapView(model)._plot.observe(figures.append, "_figure")
    for weights in ((30, 1, 1), (0.1, 1, 10), (1, 0.01, 1)):
        figures.clear()
        with model.lock:
            model.set(weights=weights)
            assert not model.stale
            assert model.plan.metrics["F"] <= 1.006 * front.best(weights).metrics["F"]
        assert settled(model).plan.metrics["F"] <= split(case118, weights=weights).best.metrics["F"] + 1e-6
        assert len(figures) <= 3


def test_a_known_plan_that_is_barely_better_waits_for_the_end_of_the_search(case118):
    model = Model(case118, effort=EFFORT, check=False)
    model.find_front()
    front, first = settled(model).front, model.plan
    paths = ((weight, 1, 1) for weight in np.geomspace(1, 1000, 3000))
    costs = ((weights, front.costs([weights]).min(), first.rescored(weights=weights).score.F) for weights in paths)
    weights, least = next((weights, least) for weights, least, own in costs if own > 1.001 * least)
    with model.lock:
        model.set(weights=weights)
        assert (model.plan.islands, model.plan.settings.weights) == (first.islands, weights)
    assert settled(model).plan.metrics["F"] <= least + 1e-6


def test_the_front_is_tried_after_the_fault_that_is_set():
    model, fault = Model(isc.load("case9", dynamics="case9"), k=2, effort=EFFORT), isc.Fault(8, 0.05)
    assert model.front_state == "due"
    model.find_front()
    assert (settled(model).front_state, {plan.transient.fault for plan in model.front.plans}) == ("done", {None})
    model.set_fault(fault)
    assert (settled(model).front_state, {plan.transient for plan in model.front.plans}) == ("due", {None})
    with model.lock:
        model.find_front()
        model.cancel()
    assert settled(model).front_state == "stopped"
    model.find_front()
    chosen = settled(model).front.plans[-1]
    model.show(chosen)
    assert (settled(model).plan.assessment.plan_mw, model.plan.transient.fault) == (chosen.assessment.plan_mw, fault)
