"""In the served page: the weight triangle, and the viable plan that loses least."""

import numpy as np
import pytest
from playwright.sync_api import expect

import isc_core as isc
from driving import pareto
from isc_widgets.drawing.fronts import CORNERS

CASE = "case39"
# A place in the triangle's own units, on the screen.
ON_SCREEN = """(plot, [x, y]) => {
  const { xaxis, yaxis } = plot.querySelector(".js-plotly-plot")._fullLayout, box = plot.getBoundingClientRect();
  return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
}"""
pytestmark = pytest.mark.slow


def opens_the_front(user, words):
    user.opens("Trade-offs", 3)
    expect(user.page.locator(".isc-trade-offs .isc-details")).to_contain_text(words)
    user.waits()


@pytest.mark.parametrize("line_cost", [0, 10])
def test_a_click_in_the_triangle_loads_the_plan_with_the_lowest_f_there(user, line_cost):
    front = pareto(isc.load(CASE), line_cost=line_cost)
    if line_cost:
        user.unfolds("Planner constraints")
        user.slides("line_cost", 4)  # through 1, 2 and 5
        user.sees(front.plans[0])
    opens_the_front(user, f"{len(front.plans)} plans found")
    # Most of the plans win near the corner of C. A point that is a pixel from a border is left out.
    mixes = np.random.default_rng(line_cost).dirichlet([8, 1, 1], 200)
    near = mixes[:, None] + 0.006 * np.array([[0, 0, 0], *(3 * np.eye(3) - 1), *(1 - 3 * np.eye(3))])
    table = front.table
    winners = (3 * near @ table[["C", "D", "S"]].to_numpy().T + line_cost * table["lines"].to_numpy()).argmin(axis=2)
    clear = np.flatnonzero((np.ptp(winners, axis=1) == 0) & (near.min(axis=(1, 2)) > 0))
    chosen = clear[np.flatnonzero(np.diff(winners[clear, 0], prepend=0))[:6]]  # each has another plan than the last
    assert len(chosen) == 6
    for mix, winner in zip(mixes[chosen], winners[chosen, 0], strict=True):
        triangle = user.plots.nth(1)
        middle, place = (triangle.evaluate(ON_SCREEN, each.tolist()) for each in (CORNERS.mean(axis=0), mix @ CORNERS))
        with user.sees_every_plot_change():
            # A quick click, while the tooltip is still another plan's.
            user.page.mouse.move(*middle)
            expect(triangle.locator(".hovertext")).to_contain_text("Plan 1")
            user.page.mouse.move(middle[0] + 1, middle[1])
            user.page.mouse.click(*place)
            user.sees(front.plans[winner])


def test_from_a_plan_that_fails_one_click_loads_the_viable_plan_that_loses_least(user):
    plans = pareto(isc.load(CASE), check=True).plans
    user.checks(True)
    opens_the_front(user, f"of the {len(plans)} found")
    user.presses("Lost (MW)")
    lost = sorted(plan.assessment.plan_mw for plan in plans)
    expect(user.page.locator(".isc-listed tbody td:nth-child(3)")).to_have_text([f"{mw:,.1f}" for mw in lost])
    failing = next(place for place, plan in enumerate(plans) if not plan.viable)
    user.presses(f"Plan {failing + 1}")
    expect(user.metric("verdict")).to_have_text("Not viable")
    user.presses("★ Load it")
    user.sees(min((plan for plan in plans if plan.viable), key=lambda plan: plan.assessment.plan_mw))
    expect(user.metric("verdict")).to_have_text("Viable")
    user.finds_accessible(".isc-trade-offs")
