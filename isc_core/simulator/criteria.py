"""Which buses of a finished run break each criterion of a viable island. docs/dynamics.md states them."""

import numpy as np

from ..support.arrays import Bools, totals
from .conditions import is_textbook
from .settling import SETTLED_HZ, SETTLED_PU
from .simulation import BRANCH, Simulation

FAILS, UNSETTLED, OFF_FREQUENCY = "island fails", "not settled", "settled frequency"
VOLTAGE, RIDE_THROUGH, RELAY_TRIP = "voltage", "ride-through", "relay trip"

Breaches = dict[str, Bools]  # by the kind of finding, and by bus of the run's network


def breaches(run: Simulation) -> Breaches:
    return run.memo.get("breaches", lambda: _breaches(run))


def _breaches(run: Simulation) -> Breaches:
    network, label = run.network, run.label
    survives = run.survives[label]
    standing = survives & run.judged[label]
    found = {FAILS: ~survives & run.judged[label], VOLTAGE: standing & run.ends_outside_voltages}
    if not is_textbook(run.grid) and not run.is_steady:
        is_restless = np.ptp(run.last(run.traces.voltages), axis=0) > SETTLED_PU
        is_moving = (np.ptp(run.last_hertz(), axis=0) > SETTLED_HZ) | (totals(label, is_restless) > 0)
        found[UNSETTLED] = standing & is_moving[label]
    if not is_textbook(run.grid):
        found[OFF_FREQUENCY] = standing & (np.abs(run.end_hertz - run.hertz) > run.conditions.settled_hz)[label]
    units = [unit for unit in run.excursions if run.running[unit]]
    found[RIDE_THROUGH] = standing & np.isin(np.arange(network.size), network.gen_bus[units])
    if run.fault is None and run.trips:
        places = [(network.from_bus if each.kind == BRANCH else network.gen_bus)[each.place] for each in run.trips]
        found[RELAY_TRIP] = np.isin(np.arange(network.size), places) & _within_protected_island(run)
    return {kind: buses for kind, buses in found.items() if buses.any()}


def _within_protected_island(run: Simulation) -> Bools:
    """The buses on the protected side of the plan's borders; all of them if it protects no load."""
    network = run.network
    closed = ~np.isin(network.branch.rows, run.actions.branches if run.actions else [])
    side = network.pieces(closed)
    return np.isin(side, side[run.protected]) | (not run.protected.any())


def held_against(run: Simulation, alone: Simulation | None) -> Breaches:
    """The breaches of a run with a plan, less those that the same event brings without it."""
    own = breaches(run)
    if alone is None or not own:
        return own
    shared = dict(breaches(alone))
    # Without the plan, a unit may leave its curve on the way to being lost.
    shared[RIDE_THROUGH] = np.isin(np.arange(run.network.size), run.network.gen_bus[list(alone.excursions)])
    shared[FAILS] = _fails_alike(run, alone)
    left = {kind: buses & ~shared.get(kind, np.False_) for kind, buses in own.items()}
    return {kind: buses for kind, buses in left.items() if buses.any()}


def _fails_alike(run: Simulation, alone: Simulation) -> Bools:
    """The buses of each island whose very loads make up a failing island without the plan too.

    Being part of a larger blackout is no excuse.
    """
    has_load = run.circuit.load_mw > 0
    failed = {(has_load & (alone.label == label)).tobytes() for label in np.flatnonzero(alone.islands["cause"])}
    is_alike = [(has_load & (run.label == label)).tobytes() in failed for label in range(len(run.islands))]
    return np.array(is_alike)[run.label]
