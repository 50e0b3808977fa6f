"""What runs where data is missing, against the textbook, closed forms, and the same machines with their data."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from infinite_bus import X_MACHINE, H, on_infinite_bus
from ring import DYR, MACHINE, says, with_dyr
from samples import ROOT
from stations import station, unit

KINDS = ["typical", "classical"]


def table_of(*machines):
    return pd.DataFrame(machines, columns=["H", "xd_transient"]).assign(bus=[1, 2])


def clearing_time(survives, low=0.05, high=0.5):
    while high - low > 4e-4:
        middle = (low + high) / 2
        low, high = (middle, high) if survives(middle) else (low, middle)
    return (low + high) / 2


def simulated_clearing_time(grid, bus, trip, **keywords):
    return clearing_time(lambda clear: isc.simulate(grid, isc.Fault(bus, clear, trip), **keywords).survives)


def test_classical_machines_give_the_textbooks_clearing_time():
    grid = isc.load("case9", dynamics="case9", stand_ins="classical")
    assert simulated_clearing_time(grid, 8, ["8-9"], protection=False) == pytest.approx(0.163, abs=1e-3)
    fault = isc.Fault(8, 0.16, ["8-9"])
    drifting = isc.simulate(grid, fault)
    assert drifting.survives
    (caution,) = (each for each in drifting.findings if each.kind == "no governor")
    assert caution.figures["hertz"] == pytest.approx(drifting.frequency[1].loc[9:].mean(), abs=0.01)
    assert not isc.simulate(grid, fault, band=(57, 61.7)).survives


def test_a_tables_classical_machines_are_gencls(tmp_path):
    records = on_infinite_bus(tmp_path)
    table = table_of((H, X_MACHINE), (1e6, 1e-4))
    one, other = (
        isc.simulate(grid, isc.Fault(1, 0.1), until=3).angles["1:1"].to_numpy()
        for grid in (records, isc.load(records, dynamics=table, stand_ins="classical"))
    )
    assert one == pytest.approx(other, abs=0.05)


def test_typical_machines_come_close_to_a_detailed_ones_clearing_time(tmp_path):
    """Kundur's turbine generator of 555 MVA, with a static exciter."""
    machine = "1 'GENROU' 1 8 0.03 1 0.07 3.5 0 1.81 1.76 0.3 0.65 0.23 0.15 0.1 0.4 /\n"
    real = station(tmp_path, machine + "1 'EXST1' 1 0.015 9 -9 1 10 200 0.01 5 -4 0 0 1 /", [unit(most=90)])
    table = table_of((3.5, 0.3), (1e6, 0.002))
    typical = isc.load(real, dynamics=table, stand_ins="typical")
    wanted, found = (simulated_clearing_time(grid, 1, ["1-2:2"], until=5, protection=False) for grid in (real, typical))
    assert 0.8 * wanted < found < 1.05 * wanted


@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts", "case59", "case118", "case300"])
def test_typical_machines_start_flat_and_a_mild_fault_dies_away(name):
    grid = isc.load(name, stand_ins="typical")
    assert isc.simulate(grid, None).swings.abs().max().max() < 1e-3
    run = isc.simulate(grid, isc.Fault(grid.generator_buses[1], 0.02))
    first, last = (np.ptp(part.to_numpy(), axis=0).max() for part in (run.swings.loc[:3], run.swings.loc[7:10]))
    assert last < 0.5 * first
    assert (run.load_lost_mw, run.warnings) == (0, [])


def two_stations(folder, kind):
    """Bus 2 imports active power, and far more reactive power."""
    far = unit(2, mw=0, mbase=250, most=250, volts=0.9)
    grid = station(folder, "1 'GENCLS' 1 4 0 /", [unit(mw=25, most=100, volts=1.1)], far=far)
    return isc.load(grid, dynamics=table_of((4, 0.3), (10, 0.12)), stand_ins=kind)


def test_an_island_that_imports_holds_its_voltage_and_slows_down(tmp_path):
    fault = isc.Fault(None, 0, ["1-2"])
    typical, classical = (isc.simulate(two_stations(tmp_path, kind), fault) for kind in KINDS)
    assert typical.voltages[2].iloc[-1] == pytest.approx(0.9, abs=0.02)
    assert typical.frequency[1].iloc[-1] < 60
    # With no exciter the voltage stays down, and the load draws less than before.
    assert classical.voltages[2].iloc[-1] < 0.85
    assert classical.frequency[1].iloc[-1] > 60


def test_a_typical_governor_closes_below_pmin(tmp_path):
    """With a tenth of its load gone, a lone machine at its Pmin settles on its droop line."""
    far = unit(2, mw=0, most=220, least=220, volts=1)
    grid = station(tmp_path, "2 'GENCLS' 1 8 0 /", [unit(mw=-20, most=1, least=-20, volts=1)], far=far)
    grid = isc.load(grid, dynamics=table_of((0, None), (8, 0.01)), stand_ins="typical")
    run = isc.simulate(grid, isc.Fault(None, 0, ["1-2"]), until=40)
    speed = run.frequency[1].iloc[-1] / 60 - 1
    surplus = 220 - 200 * run.voltages[2].iloc[-1] ** 2 * (1 + speed)  # the load is a torque
    assert speed == pytest.approx(0.05 * surplus / 220, rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_an_inverter_without_records_backs_off_at_a_high_frequency(kind, tmp_path):
    """A machine that only damps shows the imbalance as its speed. The inverter's gain is 0.6 / 5%, from 0.4% on."""
    far = unit(2, mw=0, mbase=1000, most=900, volts=1).replace(",0,0.2,", ",0,0.02,")
    dyr = "1 'REGCA1' 1 1 0.02 /\n2 'GENCLS' 1 2 4 /\n2 'GENCLS' 2 1 0 /"

    def speed(tripped_mw):
        units = [unit(mw=60), unit(2, "2", mw=tripped_mw, least=-50, volts=1)]
        grid = isc.load(station(tmp_path, dyr, units, far=far), stand_ins=kind)
        run = isc.simulate(grid, isc.Fault(None, 0, generators=["2:2"]), until=15, relays=False)
        assert says(run, "back off above 60.24 Hz")
        return run.frequency[1].iloc[-1] / 60 - 1, -grid.generators["pg"][1] / 100

    gain = 12
    rise, surplus = speed(-40)
    assert rise == pytest.approx((surplus + gain * 0.004) / (40 + gain), rel=0.02)
    fall, surplus = speed(40)
    assert fall == pytest.approx(surplus / 40, rel=0.02)


@pytest.mark.parametrize("fuel", ["wind", "solar", "renewable"])
def test_wind_and_sun_are_inverters_unless_they_have_an_inertia(fuel):
    def machines(inertia):
        grid = isc.load("case9")
        units = grid.generators.assign(kind=["thermal", "hydro", fuel], inertia=[np.nan, np.nan, inertia])
        return isc.simulate(replace(grid, generators=units), None, until=0.1).machines["bus"].tolist()

    assert machines(np.nan) == [1, 2]
    assert machines(3) == [1, 2, 3]


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_says_which_stand_ins_made_it(kind, tmp_path):
    words = {"typical": "round rotors", "classical": "no governor"}
    for grid in (isc.load("case9"), isc.load("case9", dynamics="case9", stand_ins="classical")):
        grid = isc.disturb(isc.load(grid, stand_ins=kind), demand=1.02)
        run = isc.simulate(grid, None, until=0.1)
        assert run.stand_ins == run.to_dict()["stand_ins"] == kind
        assert [each for each in KINDS if says(run, words[each]) or says(grid, words[each])] == [kind]
    whole, partly = (with_dyr(tmp_path, dyr, keyword="dynamics") for dyr in (DYR, MACHINE.format(1, 5)))
    assert isc.simulate(isc.load(whole, stand_ins=kind), None, until=0.1).stand_ins is None
    assert isc.simulate(isc.load(partly, stand_ins=kind), None, until=0.1).stand_ins == kind


def test_a_study_does_not_go_on_with_other_stand_ins(tmp_path):
    def study(kind):
        return isc.study(isc.load("case9", stand_ins=kind), tmp_path, faults=[isc.Fault(8, 0.02)], workers=1)

    study("typical")
    with pytest.raises(isc.InputError, match=r"differs in: .*stand_ins"):
        study("classical")


@pytest.mark.parametrize("kind", ["damped", True, ["typical"]])
def test_other_stand_ins_are_refused(kind):
    with pytest.raises(isc.InputError, match="one of typical, classical"):
        isc.load("case9", stand_ins=kind)


def test_an_areas_equivalent_is_not_taken_for_a_machine_of_its_pmax():
    """Bus 39 of case39 stands for New York. On its Pmax, its field would be so weak that its voltage ran wild."""
    grid = isc.load("case39", dynamics="case39", stand_ins="typical")
    assert isc.simulate(grid, isc.Fault(16, 0.15, ["16-17"])).voltages[39].max() < 1.175


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_readmes_rescue_holds_in_every_variation_and_on_all_stand_ins(kind):
    readme = (ROOT / "README.md").read_text("utf-8")
    bus, clear, trip = re.search(r"isc rescue case39 .*--fault (\d+) --clear (\S+) --open (\S+)", readme).groups()
    grid = isc.load("case39", dynamics="case39", stand_ins=kind)
    found = isc.rescue(grid, isc.Fault(int(bus), float(clear), trip.split(",")))
    assert found.variations["plan_mw"].max() == 0
    assert all(f"Without it: {lost:,.1f} MW" in readme for lost in found.variations["alone_mw"])
    assert kind != "typical" or repr(found).splitlines()[0] in readme
