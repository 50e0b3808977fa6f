"""Each relay against the closed form for one machine on an infinite bus, and the sequence of events."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

import isc_core as isc
from infinite_bus import X_LINE, X_MACHINE, at_rest, on_infinite_bus
from isc_core.simulator import circuit
from samples import load_case, matrices

STEP = 0.001
CASCADE = isc.Fault(16, 0.2, ["16-17", "16-24"])


@pytest.fixture(scope="module")
def tied(tmp_path_factory):
    return on_infinite_bus(tmp_path_factory.mktemp("tied"))


def zone_one_angle(reach):
    """The rotor's angle at which V/I, at either end of the one line left, first lies on its mho circle."""
    line = 2j * X_LINE

    def outside(angle):
        current = (at_rest()[0] * np.exp(1j * angle) - 1) / (1j * X_MACHINE + line)
        seen = np.array([(1 + line * current) / current, -1 / current])
        return np.abs(seen - reach * line / 2).min() - reach * abs(line) / 2

    return np.degrees(brentq(outside, 0.5, np.pi))


def first_relay(run):
    """Its name and cause, and the rotor's angle when it picked up."""
    event = run.events.query("cause != 'fault'").iloc[0]
    picked_up = event["seconds"] - run.conditions["protection"]["seconds"]
    return event["name"], event["cause"], np.interp(picked_up, run.angles.index, run.angles["1:1"])


@pytest.mark.parametrize(("reach", "seconds"), [(0.8, 0.08), (0.5, 0.15), (0.95, 0.02)])
def test_a_distance_relay_picks_up_on_its_circle(tied, reach, seconds):
    protection = {"reach": reach, "seconds": seconds}
    run = isc.simulate(tied, isc.Fault(1, 0.19, ["1-2:2"]), until=2, step=STEP, protection=protection)
    assert first_relay(run) == ("1-2:1", "distance", pytest.approx(zone_one_angle(reach), abs=0.5))


def test_without_zone_one_the_line_opens_at_180_degrees(tied):
    run = isc.simulate(tied, isc.Fault(1, 0.19, ["1-2:2"]), until=2, step=STEP, protection={"reach": 0})
    assert first_relay(run) == ("1-2:1", "out-of-step", pytest.approx(180, abs=1))


def test_a_machine_trips_when_the_swing_centres_inside_it(tied):
    assert at_rest()[0] * X_LINE < X_MACHINE  # with both lines in
    run = isc.simulate(tied, isc.Fault(1, 0.25), until=2, step=STEP, protection={"reach": 0})
    assert first_relay(run) == ("1:1", "pole-slip", pytest.approx(180, abs=1))
    assert (len(run.events), len(run.islands), run.survives) == (1, 1, True)
    assert np.isnan(run.angles["1:1"].iloc[-1])


@pytest.mark.parametrize("clear", np.arange(0.12, 0.2, 0.005))
def test_a_swing_trips_the_line_exactly_if_it_reaches_the_setting(tied, clear):
    fault = isc.Fault(1, clear, ["1-2:2"])
    furthest = isc.simulate(tied, fault, until=2, protection=False).angles["1:1"].max()
    causes = isc.simulate(tied, fault, until=2).events["cause"].tolist()
    assert causes == (["fault", "distance"] if furthest > zone_one_angle(0.8) else ["fault"])


def test_a_blocked_line_stays_closed_and_the_slip_goes_on(tied):
    run = isc.simulate(tied, isc.Fault(1, 0.19, ["1-2:2"]), until=3, protection={"blocked": ["1-2"]})
    assert run.events["cause"].tolist() == ["fault"]
    assert run.islands["cause"].tolist() == ["its machines fall out of step"]


def test_a_line_in_series_with_a_capacitor_has_no_zone_one(tmp_path):
    case = matrices()
    case["bus"] = np.vstack([case["bus"], [99, 1, 0, 0, 0, 0, *case["bus"][0, 6:]]])
    capacitor = case["branch"][0].copy()
    capacitor[:5], case["branch"][0, 1] = (99, case["branch"][0, 1], 0, -0.005, 0), 99
    case["branch"] = np.vstack([case["branch"], capacitor])
    grid = load_case(tmp_path, case)
    relays = isc.simulate(grid, None, until=0.01).simulation.guard.relays
    without = np.isinf(relays["at_from"]) & (grid.branches["kind"] == "line")
    assert np.flatnonzero(without).tolist() == [0, len(relays) - 1]
    assert relays["armed"].all()


def test_relays_leave_the_quick_faults_of_new_england_alone(england):
    lines = np.flatnonzero(england.branches["kind"] == "line")
    faults = [isc.Fault(england.branch_ends[row, 0], 0.08, [england.branch_names[row]]) for row in lines]
    stable = [
        each for each in faults if isc.simulate(england, each, until=4, protection=False).islands["in_step"].all()
    ]
    assert len(stable) >= len(faults) - 2  # the machine at bus 38 hangs on two long lines
    for fault in stable:
        run = isc.simulate(england, fault, until=4)
        assert set(run.events.query("kind != 'load'")["cause"]) == {"fault"}


@pytest.mark.parametrize("loads", ["impedance", "current"])
def test_the_events_are_in_order_and_account_for_all_that_happened(england, loads):
    run = isc.simulate(england, CASCADE, isc.evaluate(england, None, shed_load={4: 10}), loads=loads)
    events = run.events
    assert events["seconds"].is_monotonic_increasing
    assert events.query("kind == 'load'")["mw"].sum() == pytest.approx(run.load_lost_mw)
    assert events.query("cause == 'plan'").to_numpy().tolist() == [[0.4, "load", "bus 4", pytest.approx(10), "plan"]]
    closed = england.branches[~np.isin(england.branch_names, events["name"])]
    graph = sparse.coo_array((np.ones(len(closed)), (closed["from_bus"], closed["to_bus"])), shape=(39, 39))
    assert connected_components(graph, directed=False)[0] == len(run.islands)


def test_without_protection_a_slip_loses_everything_and_the_run_says_so(england):
    fault = isc.Fault(29, 0.15, ["28-29"])
    bare, guarded = (isc.simulate(england, fault, protection=protection) for protection in (False, True))
    assert (bare.load_lost_mw, guarded.load_lost_mw) == pytest.approx((6254.23, 283.5 + 0.05 * (6254.23 - 283.5)))
    assert [any("no protection" in note for note in run.notes) for run in (bare, guarded)] == [True, False]
    assert isc.simulate(england, fault, **bare.conditions).to_dict() == bare.to_dict()


def test_elimination_without_pivoting_agrees_with_superlu(england, monkeypatch):
    quick = isc.simulate(england, CASCADE, until=1.5)
    monkeypatch.setattr(circuit, "_eliminate", lambda *_: False)
    pivoted = isc.simulate(england, CASCADE, until=1.5)
    assert quick.voltages.to_numpy() == pytest.approx(pivoted.voltages.to_numpy(), abs=1e-5)


@pytest.mark.parametrize(("loads", "exponent"), [("impedance", 2), ("current", 1)])
def test_a_negative_load_follows_its_voltage_like_any_other(tmp_path, loads, exponent):
    case = matrices()
    case["bus"] = np.vstack([case["bus"], [99, 1, -30, 0, 0, 0, *case["bus"][0, 6:]]])
    case["branch"] = np.vstack([case["branch"], [3, 99, 0, 0.1, 0, *case["branch"][0, 5:]]])
    run = isc.simulate(
        load_case(tmp_path, case), isc.Fault(None, 0, generators=[1]), until=6, loads=loads, relays=False
    )
    share = run.voltages[99].iloc[-1] / run.voltages[99].iloc[0]
    # With no reactive power at the far end of a lossless line, V3² = V99² + (X·P/V99)².
    power = np.sqrt(run.voltages[3].iloc[-1] ** 2 - run.voltages[99].iloc[-1] ** 2) * run.voltages[99].iloc[-1] / 0.1
    assert share < 0.99
    assert power == pytest.approx(0.3 * share**exponent, rel=0.003)
