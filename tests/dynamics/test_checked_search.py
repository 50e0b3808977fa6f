"""The search for viable plans, against trying every plan there is."""

from itertools import product

import numpy as np
import pytest

import isc_core as isc


def kinds(plan):
    return [each.kind for each in plan.findings]


@pytest.fixture(scope="module")
def nine():
    return isc.load("case9", dynamics="case9")


@pytest.fixture(scope="module")
def every_plan(nine):
    sides = ([bus for bus, is_in in enumerate(bits, 1) if is_in] for bits in product([False, True], repeat=8))
    plans = (isc.evaluate(nine, [side, sorted({*range(1, 10)} - {*side})]) for side in sides if side)
    return sorted((plan for plan in plans if plan.valid), key=lambda plan: plan.metrics["F"])


@pytest.mark.parametrize("weights", [(1, 0, 0), (0, 1, 0), (1, 1, 1)])
@pytest.mark.parametrize("settled_hz", [1, 0.1])
def test_no_viable_plan_has_a_lower_cost(nine, every_plan, weights, settled_hz):
    found = isc.split(nine, 2, weights=weights, check=True, simulation={"settled_hz": settled_hz})
    viable = [plan for plan in every_plan if plan.check(settled_hz=settled_hz).viable]
    least = min(np.dot(weights, [plan.metrics[name] for name in "CDS"]) for plan in viable)
    assert found.best.viable
    assert found.best.metrics["F"] <= least * 1.002 + 1e-6
    assert found.best.unchecked().check().viable


def test_the_lowest_plan_is_returned_if_it_is_viable(england):
    bare, checked = isc.split(england, 2).best, isc.split(england, 2, check=True).best
    assert (bare.viable, checked.viable) == (None, True)
    assert checked.islands == bare.islands
    assert "passed over" not in kinds(checked)


def test_a_plan_that_is_passed_over_is_named_with_its_price_and_the_seed_repeats_it(england):
    found, again = (isc.split(england, 4, weights=(1, 0, 0), check=True) for _ in range(2))
    assert (found.lowest.viable, found.best.viable) == (False, True)
    (reason,) = (each.figures for each in found.best.findings if each.kind == "passed over")
    assert reason["price"] == pytest.approx(found.best.metrics["F"] / found.lowest.metrics["F"] - 1)
    assert reason["cause"] == found.lowest.assessment.cause != ""
    assert again.best.id == found.best.id


def test_an_island_with_a_surplus_gets_generator_trips(england):
    exporter = [19, 20, 33, 34]
    groups = [exporter, sorted({*range(1, 40)} - {*exporter})]
    best = isc.split(england, 2, groups=groups, min_share=0, max_share=1, check=True).best
    assert best.viable
    assert "trips added" in kinds(best)
    assert not isc.evaluate(england, best.islands).check().viable
    assert set(best.trip_generators) < {"33:1", "34:1"}


def test_where_none_is_viable_the_nearest_says_why(nine):
    best = isc.split(nine, 2, check=True, simulation={"settled_hz": 0.01}).best
    assert (best.viable, best.recommendation.advised) == (False, False)
    assert {"none viable", "settled frequency"} <= set(kinds(best))


def test_a_checked_front_gives_viable_plans_for_any_weights(england):
    front = isc.pareto(england, 4, check=True)
    table = front.table
    assert table["viable"].tolist() == [plan.unchecked().check().viable for plan in front.plans]
    assert 0 < table["viable"].sum() < len(table)
    for weights in np.random.default_rng(0).dirichlet([1, 1, 1], 10):
        best, costs = front.best(tuple(weights)), table[["C", "D", "S"]] @ weights
        assert best.viable
        assert weights @ [best.metrics[name] for name in "CDS"] == pytest.approx(costs[table["viable"]].min())
    assert front.safest.assessment.plan_mw == pytest.approx(table["lost_mw"][table["viable"]].min(), abs=0.05)


@pytest.mark.slow
def test_a_large_grid_with_many_tiny_generic_units_gets_a_viable_plan():
    best = isc.split(isc.load("case2383wp"), 4, check=True).best
    assert best.viable
    assert "pole-slip" not in set(best.transient.events["cause"])


@pytest.mark.parametrize(("demand", "k"), [(1, 2), (1.05, 3)])
def test_no_voltage_is_raised_where_relays_would_then_shed_load(england, demand, k):
    bare = isc.split(isc.disturb(england, demand=demand), k).best
    raising, plan = isc.simulate(bare.grid, None, bare.check_ac()), bare.check()
    assert raising.islands["relay_shed_mw"].sum() > 60
    assert plan.transient.islands["relay_shed_mw"].sum() == 0
    assert plan.ac.ordered_shed_mw == pytest.approx(plan.transient.load_lost_mw)
    assert plan.transient.load_lost_mw < raising.load_lost_mw
    assert bare.check_ac().check().id == plan.id
