"""Plans that look good by F, but that an engineer would refuse."""

import numpy as np
import pytest

import isc_core as isc
from samples import AREAS, load_case, matrices

NO_MACHINE_IN_AREA_3 = {1: 5, 4: 5, 11: 5, 14: 5, 21: 0, 24: 0}


def breaches(plan):
    return [each.kind for each in plan.findings if each.severity == "breach"]


def test_an_island_of_inverters_breaks_only_the_first_criterion(valley):
    assert isc.evaluate(valley, AREAS).valid
    plan = isc.evaluate(isc.load(valley, inertia=NO_MACHINE_IN_AREA_3), AREAS, ac=True)
    assert (plan.valid, plan.viable, plan.ac.solved, breaches(plan)) == (False, False, True, ["not valid"])
    assert (plan.recommendation.label, plan.recommendation.advised) == ("Not valid", False)


@pytest.mark.parametrize("search", [{}, {"refine": False, "max_share": 0.7}, {"ac": True}])
def test_the_search_gives_each_island_a_machine(valley, search):
    assert isc.split(valley, 3).best.islands == AREAS
    settings = {"min_share": 0, "max_share": 1} | search
    result = isc.split(isc.load(valley, inertia=NO_MACHINE_IN_AREA_3), 3, **settings)
    assert all({1, 4, 11, 14} & set(buses) for plan in result.plans for buses in plan.islands)


def test_so_does_the_front(valley):
    front = isc.pareto(isc.load(valley, inertia=NO_MACHINE_IN_AREA_3), 3, min_share=0, max_share=1, effort=0.1)
    assert front.plans
    assert all({1, 4, 11, 14} & set(buses) for plan in front.plans for buses in plan.islands)


def test_no_island_of_the_illinois_grid_is_left_to_its_wind_farms():
    grid = isc.load("case_ACTIVSg200")
    plan = isc.split(grid, 3, effort=0.2).best
    units = grid.generators.query("on")
    thermal = set(grid.bus_numbers(units["bus"][units["kind"] != "wind"].to_numpy()))
    assert (units["kind"] == "wind").sum() == 6
    assert all(thermal & set(buses) for buses in plan.islands)


def test_an_island_that_keeps_no_voltage_limit_breaks_only_the_last_criterion(tmp_path):
    case = matrices()
    case["bus"][9, 5], case["gen"][4:, 4] = 60, 0  # a capacitor, and no generator that may absorb it
    plan = isc.evaluate(load_case(tmp_path, case), AREAS).check()
    assert (plan.valid, plan.checks) == (True, {"AC": False, "simulation": True})
    assert (plan.viable, breaches(plan), plan.recommendation.advised) == (False, ["no AC solution"], False)


def test_one_check_alone_is_not_green(england):
    plan = isc.split(england, 2, effort=0.1).best
    partly = [plan, plan.check_ac(), plan.check_transient()]
    assert [(each.viable, each.recommendation.advised) for each in partly] == [(None, False)] * 3
    assert (plan.check().viable, plan.check().recommendation.mood) == (True, "good")


@pytest.mark.parametrize(("name", "k"), [("case39", 4), ("case57", 3), ("case30", 4)])
def test_a_voltage_order_moves_at_most_five_hundredths(name, k):
    orders = isc.split(isc.load(name), k, effort=0.1).best.check_ac().ac.orders.query("action == 'voltage'")
    assert len(orders)
    assert np.abs(orders["value"] - orders["before"]).max() <= 0.05 + 1e-9


def test_no_voltage_is_ordered_only_to_save_losses(tmp_path):
    """Each island lacks power, and higher voltages would spare it a little shedding."""
    case = matrices()
    case["gen"][:, 8] = case["gen"][:, 1]
    ac = isc.evaluate(load_case(tmp_path, case), AREAS, ac=True).ac
    assert ac.shed_mw > 5
    assert ac.buses["vm"].between(0.96, 1.04).all()
    assert "voltage" not in set(ac.orders["action"])


def test_power_that_must_go_at_once_is_a_generator_trip(tmp_path):
    """Area 1 exports more than half of its output, which its governors cannot give up in time."""
    case = matrices()
    case["bus"][1:4, 2:4] *= 0.4
    case["gen"][:, 1] = 60, 60, 100, 40, 100, 30
    grid = load_case(tmp_path, case)
    result = isc.split(grid, 2, groups=[AREAS[0], AREAS[1] + AREAS[2]], min_share=0, max_share=1, check=True)
    plan, run = result.best, result.best.transient
    assert isc.evaluate(grid, plan.islands, min_share=0, max_share=1).check().viable is False
    assert plan.viable and plan.trip_generators == ["4:1"]
    tripped = run.events.query("kind == 'generator' and cause == 'plan'")
    assert (tripped["name"].tolist(), tripped["seconds"].tolist()) == (plan.trip_generators, [run.split_at])


def test_a_disturbance_is_not_dropped_for_the_states(england, sample_hours):
    with pytest.raises(isc.InputError, match="disturbed"):
        isc.split(isc.disturb(england, lines=["16-17"]), 3, states=sample_hours[:6])


def test_load_that_is_already_off_is_said_with_the_advice(case39):
    state = isc.disturb(case39, demand=1.3)
    off = 1.3 * case39.load_mw - state.buses["pd"].sum()
    plan = isc.split(state, 4, effort=0.1).best.check_ac()
    (found,) = (each for each in plan.findings if each.kind == "already off")
    assert found.figures["mw"] == pytest.approx(off) == pytest.approx(960, abs=10)
    assert f"{off:,.1f} MW" in plan.recommendation.reasons["Already off"]
