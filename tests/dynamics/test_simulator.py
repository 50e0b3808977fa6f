"""The simulator against closed forms, and against SciPy on the textbook's equations."""

import threading

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import isc_core as isc
from infinite_bus import HERTZ, POWER, X_LINE, X_MACHINE, H, at_rest, on_infinite_bus
from models import record
from ring import DYR, MACHINE, raw, says, with_dyr
from samples import load_case
from stations import station, unit


@pytest.mark.parametrize("trip", [[], ["1-2:2"]])
def test_the_critical_clearing_time_is_that_of_the_equal_areas(trip, tmp_path):
    inner, start = at_rest()
    peak = inner / (X_MACHINE + X_LINE * (1 + len(trip)))
    furthest = np.pi - np.arcsin(POWER / peak)
    critical = np.arccos(POWER * (furthest - start) / peak + np.cos(furthest))
    seconds = np.sqrt(4 * H * (critical - start) / (2 * np.pi * HERTZ * POWER))
    grid = on_infinite_bus(tmp_path)
    verdicts = [
        isc.simulate(grid, isc.Fault(1, share * seconds, trip), until=3, protection=False).survives
        for share in (0.98, 1.02)
    ]
    assert verdicts == [True, False]


def test_a_large_swing_follows_the_swing_equation(tmp_path):
    inner, start = at_rest()

    def rates(_, state):
        power = POWER - inner / (X_MACHINE + 2 * X_LINE) * np.sin(state[0])
        return state[1], np.pi * HERTZ / H * power / (1 + state[1] / (2 * np.pi * HERTZ))

    angles = isc.simulate(on_infinite_bus(tmp_path), isc.Fault(None, 0, ["1-2:2"]), until=3).angles["1:1"]
    expected = solve_ivp(rates, (0, 3), (start, 0), t_eval=angles.index, rtol=1e-9).y[0]
    assert angles.to_numpy() == pytest.approx(np.degrees(expected), abs=0.15)


def test_a_small_swing_has_the_frequency_of_the_closed_form(tmp_path):
    inner, start = at_rest()
    hertz = np.sqrt(np.pi * HERTZ / H * inner / (X_MACHINE + X_LINE) * np.cos(start)) / (2 * np.pi)
    grid = on_infinite_bus(tmp_path)
    swing = isc.simulate(grid, isc.Fault(1, 0.002)).angles["1:1"]
    rising = swing.index[1:][np.diff(np.sign(swing - swing.mean())) > 0]
    assert (len(rising) - 1) / (rising[-1] - rising[0]) == pytest.approx(hertz, rel=0.005)
    assert isc.coherent_groups(grid, 2).frequencies == pytest.approx([hertz], rel=0.005)


@pytest.mark.parametrize("governor", ["TGOV1", "IEEEG1", "GAST", "HYGOV"])
def test_the_frequency_settles_on_the_droop_line(governor, tmp_path):
    """Two equal loads on all but lossless lines; one is cut off."""
    buses = [f"{bus},'B',230,{kind},1,1,1,1,0" for bus, kind in ((1, 3), (2, 1), (3, 1))]
    sections = [
        buses,
        ["2,'1',1,1,1,60,0", "3,'1',1,1,1,5,0"],
        [],
        ["1,'1',65,0,99,-99,1,0,100,0,0.01,0,0,1,1,100,100,0"],
    ]
    sections += [["1,2,'1',0,0.001,0", "1,3,'1',0,0.001,0"], []]
    text = "\n".join(["0,100,33,0,1,50", "", "", *(row for each in sections for row in [*each, "0"]), "Q"])
    dyr = "1 'GENCLS' 1 5 0 /\n" + record(governor).replace("1.2 0.3 0.08", "1 0 0")
    run = isc.simulate(with_dyr(tmp_path, dyr, text, "dynamics"), isc.Fault(None, 0, ["1-3"]), until=120)
    assert run.frequency[1].iloc[-1] - 50 == pytest.approx(50 * 0.05 * 0.05, rel=0.02)
    assert run.islands["cause"].tolist() == ["", "it has no machine"]
    assert run.load_lost_mw == pytest.approx(5)


def test_half_the_step_gives_the_same_verdicts(england):
    random, verdicts = np.random.default_rng(0), []
    for row in random.choice(len(england.branches), 20, replace=False):
        fault = isc.Fault(england.branch_ends[row, 0], random.uniform(0.1, 0.35), [england.branch_names[row]])
        usual, half = (isc.simulate(england, fault, until=5, step=step, protection=False) for step in (0.005, 0.0025))
        assert usual.islands["cause"].tolist() == half.islands["cause"].tolist()
        verdicts.append(usual.survives)
    assert set(verdicts) == {True, False}


def test_relays_shed_by_stages_and_can_be_changed(england):
    fault = isc.Fault(None, 0, generators=[33, 38])
    usual, none = (
        isc.simulate(england, fault, relays=relays, loads="current", band=(58.2, 62)) for relays in (True, False)
    )
    fired = np.count_nonzero(usual.frequency[1].min() < np.array([59.3, 59.1, 58.9, 58.7, 58.5]))
    assert usual.survives
    assert usual.load_lost_mw == pytest.approx(0.05 * fired * usual.load_mw)
    assert fired > 0
    assert none.islands["cause"][0] == "its frequency falls below 58.2 Hz"
    assert none.load_lost_mw == pytest.approx(none.load_mw)
    own = isc.simulate(england, fault, relays=[(59.8, 0.3)], loads="current")
    assert own.load_lost_mw == pytest.approx(0.3 * own.load_mw)


def test_kundurs_two_areas_are_the_slow_groups(tmp_path):
    """The grid of Kundur's Power System Stability and Control, example 12.6."""
    loads = {7: (967, 100, 200), 9: (1767, 100, 350)}
    bus = [
        [n, 3 if n == 3 else 2 if n < 5 else 1, mw, mvar, 0, shunt, 1, 1, 0, 230, 1, 1.1, 0.9]
        for n in range(1, 12)
        for mw, mvar, shunt in [loads.get(n, (0, 0, 0))]
    ]
    gen = [[n, 700, 0, 500, -500, 1.03 if n % 2 else 1.01, 900, 1, 900, 0] for n in range(1, 5)]
    lengths = [(5, 6, 25), (6, 7, 10), *[(7, 8, 110), (8, 9, 110)] * 2, (9, 10, 10), (10, 11, 25)]
    branch = [[a, b, 1e-4 * km, 1e-3 * km, 1.75e-3 * km] for a, b, km in lengths]
    branch += [[a, b, 0, 0.15 / 9, 0] for a, b in ((1, 5), (2, 6), (3, 11), (4, 10))]
    tables = {"bus": bus, "gen": gen, "branch": [[*row, 0, 0, 0, 0, 0, 1, -360, 360] for row in branch]}
    grid = load_case(
        tmp_path, {"version": "2", "baseMVA": 100.0} | {name: np.array(rows, float) for name, rows in tables.items()}
    )
    machines = {"bus": [1, 2, 3, 4], "H": [58.5, 58.5, 55.6, 55.6], "xd_transient": [0.3 / 9] * 4}
    grid = isc.load(grid, dynamics=pd.DataFrame(machines))
    groups = isc.coherent_groups(grid, 2)
    assert groups == [[1, 2], [3, 4]]
    assert groups.frequencies == pytest.approx([0.545], rel=0.1)  # the book's, with detailed machines
    assert isc.split(grid, 2, groups=groups).best.valid


def test_the_sparse_eigensolver_agrees_with_the_dense_one(case1354, monkeypatch):
    sparse = isc.coherent_groups(case1354, 4)
    monkeypatch.setattr("isc_core.simulator.coherency.DENSE", 10_000)
    dense = isc.coherent_groups(case1354, 4)
    assert sparse == dense
    assert sparse.frequencies == pytest.approx(dense.frequencies)


def test_a_grid_without_data_runs_on_typical_machines_and_says_so(case118):
    run = isc.simulate(case118, isc.Fault(30, 0.08, ["30-38"]))
    assert run.survives
    assert run.typical_share == pytest.approx(1)
    assert says(run, "100% of the generation ran on typical data")
    assert says(run, "60 Hz is taken")
    assert isc.simulate(isc.load(case118, frequency=50), None, until=0.1).frequency[1].to_numpy() == pytest.approx(50)


@pytest.mark.parametrize(
    ("dyr", "note"),
    [
        (DYR.replace("6.5 0.03", "0 0.03", 1), "T′do is not above 0, so a typical machine stands in"),
        (DYR.replace("6.5 0.03", "6.5 0", 1), "too small to follow"),
        (DYR.replace("0.25 0.2", "0 0.2", 1), "the reactance is not above 0"),
        (DYR.replace("1.8 1.7 0.3", "0.1 1.7 0.3", 1), "its reactances do not fall"),
        (DYR + "1 'SEXS' 1 0.2 10 100 0.05 0 0.5 /", "starts outside a limit"),
        (DYR + "1 'SEXS' 1 0.2 10 0 0.05 0 5 /", "KA is not above 0"),
        (DYR + "1 'TGOV1' 1 0.05 0.5 /", "a constant is missing"),
        (DYR + "1 'TGOV1' 1 0.05 0 0.1 0 0 0 0 /", "starts outside a limit"),
        (DYR + "1 'AC7B' 1 1 2 3 /", "AC7B is simulated as a typical SEXS: 1 unit"),
        (DYR + "1 'SEXS' 1 0.2 10 9 0.05 0 5 /\n1 'PSS4B' 1 1 2 3 /", "PSS4B cannot be used"),
        (DYR + MACHINE.format(99, 3), "99"),
    ],
)
def test_unusable_data_gets_a_note_and_never_a_nan(dyr, note, tmp_path):
    grid = with_dyr(tmp_path, dyr, keyword="dynamics")
    run = isc.simulate(grid, isc.Fault(2, 0.05), until=3)
    assert says(grid, note) or says(run, note)
    assert run.survives
    assert all(np.isfinite(curves.to_numpy()).all() for curves in (run.angles, run.frequency, run.voltages))


def test_a_machine_far_beyond_its_base_is_rerated(tmp_path):
    grid = with_dyr(tmp_path, DYR, raw().replace("1.02,0,100,0,0.25", "1.02,0,15,0,0.25"), "dynamics")
    assert says(grid, "MBASE is far too small for the output")
    assert isc.simulate(grid, isc.Fault(2, 0.05)).survives


def test_an_inverter_that_holds_its_voltage_props_it_up_within_its_limit(tmp_path):
    dyr, fault = MACHINE.format(1, 500) + "3 'REGCA1' 1 1 0.02 /", isc.Fault(None, 0, ["3-4"])
    # A machine so heavy that the frequency does not make the inverter back off.
    run = isc.simulate(with_dyr(tmp_path, dyr, keyword="dynamics"), fault, until=2)
    (source,), voltage = run.simulation.fleet.sources, run.voltages[3]
    reactive = np.sqrt(abs(source["current"]) ** 2 - (source["power"].real / voltage.iloc[-1]) ** 2)
    support = 2 * 0.9 * (voltage.iloc[0] - voltage.iloc[-1])
    assert abs(support) > 0.005
    assert reactive == pytest.approx(abs(source["power"].imag / voltage.iloc[-1] + support), abs=5e-4)
    assert abs(source["current"]) <= 1.1 * 0.9


def test_a_swing_that_grows_never_settles(tmp_path):
    runs = [
        isc.simulate(
            with_dyr(tmp_path, f"1 'GENCLS' 1 5 {d} /\n3 'GENCLS' 1 4 {d} /", keyword="dynamics"),
            isc.Fault(2, 0.05),
            band=(40, 60),
        )
        for d in (-0.5, 3)
    ]
    assert [any(each.kind == "not settled" for each in run.findings) for run in runs] == [True, False]


def test_a_run_that_breaks_down_does_not_survive(tmp_path):
    grid = with_dyr(tmp_path, DYR + "1 'SEXS' 1 1 1 1e9 0.05 -1e9 1e9 /", keyword="dynamics")
    run = isc.simulate(grid, isc.Fault(2, 0.05))
    assert not run.survives
    assert run.load_lost_mw == pytest.approx(150)


@pytest.mark.parametrize(
    ("fault", "keywords", "cause"),
    [
        ({"bus": 99}, {}, "99"),
        ({"trip": ["1-30"]}, {}, "1-30"),
        ({"generators": [5]}, {}, "5"),
        ({}, {}, "needs a bus"),
        ({"bus": 1, "clear": -1}, {}, "clear"),
        ({"bus": 1}, {"until": 0.05}, "before the fault is cleared"),
        ({"bus": 1}, {"band": (49, 51)}, "around the nominal 60"),
        ({"bus": 1}, {"relays": [(59, 50)]}, "as a fraction"),
        ({"bus": 1}, {"protection": {"reach": 80}}, "a share of the line"),
        ({"bus": 1}, {"protection": {"blocked": ["1-30"]}}, "Blocked line"),
        ({"bus": 1}, {"protection": {"time": 1}}, "reach, seconds, blocked"),
        ({"bus": 1}, {"loads": "power"}, "impedance or current"),
    ],
)
def test_bad_input_is_named(england, fault, keywords, cause):
    with pytest.raises(isc.InputError, match=cause):
        isc.simulate(england, isc.Fault(**fault), **keywords)


def test_it_can_be_cancelled(england):
    cancel = threading.Event()
    with pytest.raises(isc.Cancelled):
        isc.simulate(england, isc.Fault(1), progress=lambda _: cancel.set(), cancel=cancel)


def test_a_generator_that_leaves_the_ride_through_curve_is_named(tmp_path):
    grid = on_infinite_bus(tmp_path)
    brief, long = (isc.simulate(grid, isc.Fault(1, clear), until=2) for clear in (0.14, 0.17))
    assert brief.ride_through.empty
    assert "ride-through" not in [each.kind for each in brief.findings]
    assert long.ride_through.to_dict("records") == [
        {"generator": "1:1", "mw": pytest.approx(90), "seconds": 0.16, "limit": 0.45, "allowed": 0.15}
    ]
    (found,) = (each for each in long.findings if each.kind == "ride-through")
    assert (found.figures["generators"], found.figures["mw"]) == (["1:1"], pytest.approx(90))
    assert isc.simulate(grid, isc.Fault(1, 0.17, generators=[1]), until=2).ride_through.empty


@pytest.mark.parametrize(("volts", "far", "limit"), [(1.08, 0.92, 1.15), (0.93, 1.05, 0.9), (1.12, 1.12, None)])
def test_so_is_one_that_stays_high_or_low_unless_it_always_was(volts, far, limit, tmp_path):
    """An idle classical machine that is cut off shows its inner voltage, V + X·(V − V′) / X′."""
    units = [unit(mw=0.01, mbase=200, volts=volts)]
    grid = station(tmp_path, "1 'GENCLS' 1 4 0 /", units, far=unit(2, mw=0, mbase=1e4, most=5000, volts=far))
    run = isc.simulate(isc.load(grid, stand_ins="classical"), isc.Fault(None, 0, ["1-2"]), until=4)
    assert run.voltages[1].iloc[-1] == pytest.approx(volts + (volts - far) / 2, abs=1e-3)
    assert run.ride_through["limit"].tolist() == ([limit] if limit else [])
