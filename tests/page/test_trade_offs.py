"""The figures of a front and its view, against F written out and each plan's own check."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

import isc_core as isc
from isc_widgets import Model, TradeOffsView, figures, printing
from isc_widgets.drawing import fronts

TERMS = [{}, {"line_cost": 40}, {"weights": (2, 5, 5), "line_cost": 40, "eci_weight": 0.5}]


@pytest.fixture(scope="module")
def checked(england):
    return isc.pareto(england, 4, effort=0.1, check=True)


@pytest.fixture(scope="module", params=TERMS, ids=str)
def front(case118, request):
    return isc.pareto(case118, effort=0.05, **request.param)


def cost(plan, weights):
    metrics, settings = plan.metrics, plan.settings
    others = settings.line_cost * len(plan.opened) + settings.eci_weight * metrics.get("ECI", 0)
    return np.dot(weights, [metrics[name] for name in "CDS"]) + others


def lowest(front, weights):
    return np.argmin([cost(plan, weights) for plan in front.plans])


def mix_at(place):
    return np.linalg.solve(np.vstack([fronts.CORNERS.T, np.ones(3)]), [*place, 1])


def test_each_point_of_the_triangle_picks_the_plan_with_the_lowest_f_there(front):
    current = front.best((1, 4, 2))
    areas = [trace for trace in figures.weight_triangle(front, current).data if trace.meta == "plan"]
    outlines = {trace.customdata[0]: Path(np.column_stack([trace.x, trace.y])) for trace in areas}
    assert len(outlines) > 5
    for mix in np.random.default_rng(0).dirichlet([0.5, 0.5, 0.5], 100):
        picked = [index for index, outline in outlines.items() if outline.contains_point(mix @ fronts.CORNERS)]
        assert picked == [lowest(front, 7 * mix)]


def test_each_plan_with_a_region_has_weights_that_select_it(front, monkeypatch):
    monkeypatch.setattr("isc_core.planning.front._weight_grid", lambda total: total * np.ones((1, 3)) / 3)
    regions = {trace.customdata[0] for trace in figures.weight_triangle(front).data if trace.meta == "plan"}
    found = {index: front.weights_for(plan) for index, plan in enumerate(front.plans)}
    assert all(lowest(front, weights) == index for index, weights in found.items() if weights)
    assert {index for index, weights in found.items() if weights} == regions < found.keys()


def test_each_number_in_the_printed_triangle_stands_where_its_plan_wins(case118):
    front = isc.pareto(case118, effort=0.05, line_cost=10)
    axes = printing.pareto_pairs(front, front.plans[0]).axes[-1]
    numbers = [text for text in axes.texts if text.get_bbox_patch()]
    assert len({text.get_text() for text in numbers}) == len(numbers) > 4
    for text in numbers:
        mix = mix_at(axes.transLimits.inverted().transform(text.get_position()))
        assert mix.min() >= 0
        assert lowest(front, 3 * mix) + 1 == int(text.get_text())


def test_colour_and_height_tell_each_plans_outcome(checked):
    front = replace(checked, plans=[*checked.plans[:-1], checked.plans[-1].as_found()])
    colours = {True: [each.colour for each in fronts.VIABLE.values()], False: [fronts.NOT_VIABLE.colour]}
    colours[None] = [fronts.NOT_TRIED.colour]
    assert {plan.viable for plan in front.plans} == colours.keys()
    heights = {}
    for trace in figures.pareto_losses(front).select_traces({"meta": "plan", "xaxis": "x"}):
        assert all(trace.marker.color in colours[front.plans[index].viable] for index in trace.customdata)
        heights |= dict(zip(trace.customdata, trace.y, strict=True))
    lost = [plan.recommendation.plan_mw for plan in front.plans]
    assert sorted(heights, key=heights.get) == np.argsort(lost).tolist()
    triangle = figures.weight_triangle(front)
    for shape, area in zip(triangle.layout.shapes, triangle.select_traces({"meta": "plan"}), strict=True):
        assert shape.fillcolor in colours[front.plans[area.customdata[0]].viable]


@pytest.mark.parametrize("terms", [*TERMS, {"eci_weight": -0.5}], ids=str)
def test_the_strategy_bars_add_up_to_f(case39, terms):
    result = isc.split(case39, 3, effort=0.05, **terms)
    heights = np.sum([trace.y for trace in figures.strategy_bars(result).select_traces({"type": "bar"})], axis=0)
    plans = [*(run.plan for run in result.runs.values()), result.best]
    assert heights == pytest.approx([cost(plan, plan.settings.weights) if plan else 0 for plan in plans])


def settled(model):
    assert model.wait(300)
    assert not model.error
    return model


def test_the_list_is_what_the_table_shows_at_the_weights_on_show(england):
    view = TradeOffsView(settled(model := Model(england, effort=0.1, line_cost=20)))
    settled(model).choose_weights((30, 1, 2))
    plans = settled(model).front.plans
    most = np.median([plan.assessment.plan_mw for plan in plans if plan.viable])
    view._only_viable.value, view._limits["lost_mw"].value = True, str(most)
    view._act(lambda: view._pick("sort", "C"))
    listed = pd.read_csv(io.BytesIO(view._csv()[1]))
    within = [plan for plan in plans if plan.viable and plan.assessment.plan_mw <= most]
    within.sort(key=lambda plan: plan.metrics["C"])
    assert 1 < len(within) < len(plans)
    assert listed["plan"].tolist() == [plans.index(plan) + 1 for plan in within]
    assert listed["F"].tolist() == pytest.approx([cost(plan, (30, 1, 2)) for plan in within])
    assert (listed[["weight_C", "weight_D", "weight_S", "line_cost"]] == [30, 1, 2, 20]).all(axis=None)
    assert re.findall(r'data-pick="plan:(\d+)', view._table.value) == [str(plans.index(plan)) for plan in within]
    view._limits["lines"].value = "few"
    assert (view._csv(), "few" in model.error) == (None, True)


def test_after_a_fault_one_click_loads_the_viable_plan_that_loses_least(england):
    fault = isc.Fault(5, 0.16, ["5-6"])
    (model := Model(england, effort=0.1, weights=(1, 0, 0))).set_fault(fault)
    view = TradeOffsView(settled(model))
    alone = [isc.evaluate(england, plan.islands).check(fault) for plan in settled(model).front.plans]
    safest = min((plan for plan in alone if plan.viable), key=lambda plan: plan.assessment.plan_mw)
    assert model.plan.islands != safest.islands
    view._safest.click()
    plan = settled(model).plan
    assert (plan.islands, plan.viable, plan.transient.fault) == (safest.islands, True, fault)
    assert plan.assessment.plan_mw == pytest.approx(safest.assessment.plan_mw)
    assert alone[lowest(model.front, model.weights)] is safest


def test_the_plan_on_show_has_its_verdict_before_the_front_is_tried(england, monkeypatch):
    monkeypatch.setattr(isc.Front, "check", lambda front, *_, **__: front)
    view = TradeOffsView(settled(model := Model(england, effort=0.1)))
    assert set(settled(model).front.viable) == {None}
    lost = pd.read_csv(io.BytesIO(view._csv()[1]))["lost_mw"].dropna()
    assert lost.tolist() == pytest.approx([model.plan.assessment.plan_mw])
