"""Each criterion of a viable island, on a small grid that breaks it alone; and fronts against a separate judge."""

from dataclasses import replace

import numpy as np
import pytest

import isc_core as isc
from isc_core.grid.actions import Actions, SetPoints
from isc_core.simulator.conditions import conditions_for
from isc_core.simulator.settling import SETTLED_HZ, coming_move
from isc_core.simulator.simulation import Simulation
from isc_core.support.progress import Monitor
from judge import broken_by
from models import record
from ring import with_dyr
from stations import unit

REST = 9  # an infinite bus


def made_up(folder, dyr, units, loads, lines):
    """`loads` are MW and Mvar by bus, and `lines` reactances by their ends."""
    buses = sorted({bus for ends in lines for bus in ends})
    kinds = {REST: 3} | {int(each.partition(",")[0]): 2 for each in units}
    sections = [
        [f"{bus},'B{bus}',230,{kinds.get(bus, 1)},1,1,1,1,0" for bus in buses],
        [f"{bus},'1',1,1,1,{mw},{mvar}" for bus, (mw, mvar) in (loads | {REST: (500, 0)}).items()],
        [],
        [*units, unit(REST, mw=0, mbase=1e4, most=5000, least=-5000, volts=1)],
        [f"{one},{other},'1',0,{reactance},0" for (one, other), reactance in lines.items()],
        [],
    ]
    text = "\n".join(["0,100,33,0,1,60", "", "", *(row for each in sections for row in [*each, "0"]), "Q"])
    return with_dyr(folder, f"{dyr}{REST} 'GENCLS' 1 0 0 /\n", text, "dynamics")


def stiff(bus=1, mw=100, reactance=0.01):
    return unit(bus, mw=mw, volts=1).replace(",0,0.2,", f",0,{reactance},")


def governed(bus=1, droop=0.05):
    return f"{bus} 'GENCLS' 1 20 0 /\n{bus} 'TGOV1' 1 {droop} 0.1 2 0 0 0 0 /\n"


def exporter(folder, surplus, dyr=None):
    """One machine with 100 MW, of which so many go to the rest."""
    return made_up(folder, dyr or governed(), [stiff()], {2: (100 - surplus, 0)}, {(1, 2): 0.01, (2, REST): 0.1})


def drifting(folder, surplus):
    """With no governor, each MW of surplus adds 0.012 Hz a second."""
    return exporter(folder, surplus, "1 'GENCLS' 1 25 0 /\n")


def weak_end(folder):
    """The rest holds up the voltage of bus 3."""
    loads, lines = {2: (90, 0), 3: (10, 50)}, {(1, 2): 0.01, (2, 3): 0.5, (3, REST): 0.02}
    return made_up(folder, governed(), [stiff()], loads, lines)


def sagging(folder):
    """Its machine has no exciter, and must take over the reactive power that the rest gave."""
    return made_up(folder, governed(), [stiff(reactance=0.25)], {2: (100, 50)}, {(1, 2): 0.05, (2, REST): 0.001})


def swinging(folder):
    """Bus 1 supplies bus 2 through the rest. The line between them cannot carry that."""
    dyr = "".join(governed(bus, 0.01).replace(" 20 0 /", " 60 0 /") for bus in (1, 2))
    units, lines = [stiff(1, 150), stiff(2, 50)], {(1, 2): 2.0, (1, REST): 0.1, (2, REST): 0.1}
    return made_up(folder, dyr, units, {1: (50, 0), 2: (150, 0)}, lines)


def split(grid, **keywords):
    island = [bus for bus in grid.buses["number"] if bus != REST]
    return isc.evaluate(grid, [island, [REST]], shed_load={}, min_share=0, max_share=1).check_transient(**keywords)


def breaches(run):
    return {each.kind: each.figures for each in run.findings if each.severity == "breach"}


def test_an_island_within_every_criterion_passes_and_its_run_stops_early(tmp_path):
    plan = split(exporter(tmp_path, 20))
    assert (breaches(plan), plan.checks, broken_by(plan)) == ({}, {"simulation": True}, set())
    assert 10 <= plan.transient.ended_at < 30


def test_a_frequency_that_leaves_the_band_fails_the_island_though_it_would_come_back(tmp_path):
    slow = "1 'GENCLS' 1 12 0 /\n1 'TGOV1' 1 0.05 0.5 2 0 2 9 0 /\n"
    grid = exporter(tmp_path, 28, slow)
    plan = split(grid)
    assert (breaches(plan).keys(), broken_by(plan)) == ({"island fails"}, {2})
    assert plan.transient.load_lost_mw == pytest.approx(72)
    assert not breaches(split(grid, band=(57, 63)))


def test_an_island_that_still_drifts_after_a_minute_has_not_settled(tmp_path):
    plan = split(drifting(tmp_path, 1.3))
    assert (breaches(plan).keys(), broken_by(plan)) == ({"not settled"}, {3})
    assert (plan.transient.ended_at, plan.transient.load_lost_mw) == (60, 0)
    assert breaches(plan)["not settled"]["hertz"] == pytest.approx(5 * 0.012 * 1.3, rel=0.03)


def test_an_island_that_ends_over_a_hertz_off_is_not_viable_but_keeps_its_load(tmp_path):
    grid = exporter(tmp_path, 40)
    plan = split(grid)
    assert (breaches(plan).keys(), broken_by(plan)) == ({"settled frequency"}, {4})
    assert breaches(plan)["settled frequency"]["hertz"] == pytest.approx(60 * (1 + 0.05 * 0.4), abs=0.02)
    assert (plan.viable, plan.transient.survives, plan.transient.load_lost_mw) == (False, True, 0)
    assert not breaches(split(grid, settled_hz=1.3))
    assert breaches(split(exporter(tmp_path, 20), settled_hz=0.5)).keys() == {"settled frequency"}


def test_only_the_load_at_a_bad_voltage_is_lost(tmp_path):
    grid = weak_end(tmp_path)
    plan = split(grid)
    assert (breaches(plan).keys(), broken_by(plan)) == ({"voltage"}, {5})
    assert (breaches(plan)["voltage"]["bus"], breaches(plan)["voltage"]["count"]) == (3, 1)
    lost = plan.transient.events.query("kind == 'load'")[["name", "mw", "cause"]]
    assert lost.to_numpy().tolist() == [["bus 3", pytest.approx(10), "voltage"]]
    assert (plan.transient.survives, plan.transient.load_lost_mw) == (True, pytest.approx(10))
    for figures in ({"voltage_band": (0.7, 1.15)}, {"voltage_change": 0.3}):
        lenient = split(grid, **figures)
        assert (breaches(lenient), lenient.transient.load_lost_mw) == ({}, 0)
        assert figures.items() <= lenient.criteria.items()


def test_a_generator_that_stays_below_its_ride_through_curve_is_a_breach(tmp_path):
    plan = split(sagging(tmp_path))
    assert (breaches(plan).keys(), broken_by(plan)) == ({"ride-through"}, {6})
    assert plan.transient.ride_through[["generator", "seconds", "limit"]].to_numpy().tolist() == [
        ["1:1", pytest.approx(3.2, abs=0.06), 0.9]
    ]
    assert plan.transient.load_lost_mw == 0


def test_no_relay_may_trip_in_a_split_from_calm(tmp_path):
    plan = split(swinging(tmp_path))
    assert (breaches(plan).keys(), broken_by(plan)) == ({"relay trip"}, {7})
    assert (plan.transient.survives, plan.transient.load_lost_mw) == (True, 0)


def test_under_frequency_shedding_may_act_and_counts(tmp_path):
    plan = split(exporter(tmp_path, -28))
    assert not breaches(plan)
    assert plan.transient.load_lost_mw == pytest.approx(0.05 * 128)


def test_an_island_that_fails_long_after_its_first_swings_is_seen_to(tmp_path):
    """From 2H·ω·ω′ = ΔP, after the split at 0.2 s."""
    grid = drifting(tmp_path, 5)
    assert split(grid, until=10).transient.survives
    plan = split(grid)
    assert breaches(plan)["island fails"]["seconds"] == pytest.approx(
        0.2 + 25 * ((61.7 / 60) ** 2 - 1) / 0.05, rel=0.01
    )
    assert (plan.viable, plan.transient.load_lost_mw) == (False, pytest.approx(95))


def test_a_slow_drift_towards_a_limit_is_not_taken_for_a_steady_state(tmp_path):
    """It moves by less than a settled island may, and is half a hertz off only after 52 s."""
    plan = split(drifting(tmp_path, 0.8), settled_hz=0.5)
    assert breaches(plan).keys() == {"settled frequency"}


def test_a_frequency_that_only_turns_is_not_taken_for_a_steady_state():
    seconds = np.arange(-5, 0.01, 0.05)[:, None]
    turning, dying = 0.4 * np.cos(2 * np.pi * (seconds + 2) / 90), 0.01 * np.exp(-seconds / 5)
    assert np.ptp(turning) < np.ptp(dying) < SETTLED_HZ
    assert coming_move(dying) < SETTLED_HZ < coming_move(turning)


def test_new_england_does_not_survive_at_57_hertz(england):
    fault = isc.Fault(4, 0.02, ["6-31", "10-32", "23-36", "29-38"])
    run, lenient = isc.simulate(england, fault), isc.simulate(england, fault, band=(57, 61.7), until=10)
    assert 57 < lenient.frequency[1].min() < 57.8
    assert (run.survives, run.load_lost_mw) == (False, pytest.approx(run.load_mw))


def test_textbook_machines_are_judged_without_their_frequency(tmp_path):
    grid = replace(exporter(tmp_path, 20), dynamics=(), stand_ins="classical")
    run = split(grid).transient
    assert run.frequency.iloc[-1].max() > 62
    assert (breaches(run), run.ended_at) == ({}, 10)
    assert breaches(split(replace(weak_end(tmp_path), dynamics=(), stand_ins="classical"))).keys() == {"voltage"}


def test_a_breach_that_the_fault_brings_anyway_is_not_held_against_the_plan(tmp_path):
    grid, cut = weak_end(tmp_path), isc.Fault(None, 0, [f"3-{REST}"])
    run = isc.evaluate(grid, None, shed_load={2: 1}).check_transient(cut).transient
    assert breaches(run.alone).keys() == {"voltage"}
    assert not breaches(run)
    assert [each.severity for each in run.findings if each.kind == "voltage"] == ["caution"]
    assert run.load_lost_mw == pytest.approx(11)
    # After another fault, the same breach is the plan's own doing.
    assert breaches(split(grid, fault=isc.Fault(2, 0.02))).keys() == {"voltage"}


def test_an_island_that_breaks_down_takes_no_other_along(tmp_path):
    wild = "1 'GENROU' 1 6.5 0.03 0.5 0.05 5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 /\n1 'SEXS' 1 1 1 1e9 0.05 -1e9 1e9 /\n"
    run = split(exporter(tmp_path, 20, wild.replace("1e9 0.05", "1e9 5")), split_at=0).transient
    assert run.islands["verdict"].tolist().count("survives") == 1
    assert run.voltages[REST].iloc[-1] == pytest.approx(1, abs=0.01)
    assert not np.isfinite(run.angles["1:1"].iloc[-1])


def test_the_run_carries_out_the_orders_on_the_sheet(england):
    plan = isc.split(england, 3, effort=0.2).best.check()
    run, orders = plan.transient, plan.ac.orders.query("action == 'voltage'")
    assert len(orders)
    done = run.events.query("kind == 'set point'")
    assert set(done["seconds"]) == {run.split_at + 10}
    assert {int(name.partition(":")[0]) for name in done["name"]} >= set(orders["bus"])
    assert run.events.query("cause == 'plan' and kind == 'load'")["mw"].sum() == pytest.approx(plan.ac.ordered_shed_mw)
    without = isc.simulate(england, None, plan.unchecked(), until=30)
    wanted = plan.ac.buses.set_index("bus")["vm"][orders["bus"]]
    near, far = ((each.voltages.iloc[-1][wanted.index] - wanted).abs().max() for each in (run, without))
    assert near < 0.4 * far


@pytest.mark.parametrize("governor", ["TGOV1", "IEEEG1", "GAST", "GGOV1", None])
def test_a_unit_follows_its_new_set_points(governor, tmp_path):
    """On an infinite bus its governor gives just the MW that are ordered."""
    dyr = record("GENROU") + "1 'SEXS' 1 0.1 10 400 0.05 -9 9 /\n" + (record(governor) if governor else "")
    grid = made_up(tmp_path, dyr, [unit(mw=40, volts=1)], {}, {(1, REST): 0.2})
    orders = replace(Actions.of(grid), set_points={0: SetPoints(pu=0.03, mw=10)})
    run = Simulation(grid, None, Actions.of(grid), conditions_for(grid, None, until=120), orders=orders).run(Monitor())
    (before,), measured = run.traces.voltages[run.samples == 10], run.fleet.measured[0]
    error = (measured["field_current"] - run.at_rest.fleet.measured[0]["field_current"]) / 400  # of its regulator
    assert (before[0], measured["voltage"]) == pytest.approx((1, 1.03 - error), abs=1e-4)
    assert measured["electrical"] == pytest.approx(0.5, abs=0.003)


@pytest.mark.parametrize(("name", "k"), [("case39", 4), ("case24_ieee_rts", 3), ("case30", 2)])
def test_a_checked_front_agrees_with_a_separate_judge(name, k):
    front = isc.pareto(isc.load(name), k, effort=0.2)
    plans = replace(front, plans=front.plans[:: len(front.plans) // 5 + 1]).check().plans
    assert any(plan.viable for plan in plans)
    assert [plan.viable for plan in plans] == [plan.ac.solved and not broken_by(plan) for plan in plans]
