"""Contingency screening: to tell a harmless fault in a fraction of a full run's time.

A fault is simulated in long steps until it has plainly settled. Relays and limits are set more sensitive meanwhile, so
that the steps' errors cannot hide a trip. A fault that leaves any doubt is left to a full run.
"""

from dataclasses import replace

import numpy as np

from ...grid.fault import Fault
from ...grid.model import Grid
from ...simulator.conditions import Conditions, nominal_hertz
from ...simulator.simulation import FAULT, LOOK_SECONDS, Simulation
from ...simulator.timeline import SKETCH_SECONDS
from ...support.progress import Monitor
from .rescued import NARROW_MARGIN, parts_if_longer

MARGIN = 0.05  # a share of each relay's reach, and of the way to each limit on the frequency or a voltage
# Speeds against the centre of inertia peak twice in a swing, so this window holds a peak of any above 0.3 Hz.
WINDOW_SECONDS = LOOK_SECONDS
WINDOW = round(WINDOW_SECONDS / SKETCH_SECONDS)  # samples
# Settled: the highest speed in the last window is at most this share of that in the one before,
DECAY = 0.7
# and in the last no rotor has moved by more than the first of these degrees, nor ever by more than the second.
LAST_DEGREES, MOST_DEGREES = 15, 70
# A voltage that is still this far down, in p.u., may be collapsing slowly while the swings die away.
LAST_SAG = 0.06
# At its present rate, the frequency may go at most this share of the way to its first limit by the end of the run.
FREQUENCY_SHARE = 0.5


def screen(grid: Grid, fault: Fault, conditions: Conditions, monitor: Monitor) -> tuple[Simulation, bool] | None:
    """A run that tells what the fault loses, and whether the escape is narrow. None if it needs a rescue."""
    # For most faults one run answers both: if the grid bears the longer fault, it bears this one.
    longer = replace(fault, clear=fault.clear + NARROW_MARGIN)
    if fault.bus is not None and (run := calm_run(grid, longer, conditions, monitor)):
        return run, False
    if not (run := calm_run(grid, fault, conditions, monitor)):
        run = Simulation(grid, fault, None, conditions, curves=False)
        if not run.run(monitor, is_enough=lambda run: not run.stays_whole).stays_whole:
            return None
    return run, parts_if_longer(grid, fault, conditions, monitor)


def calm_run(grid: Grid, fault: Fault, conditions: Conditions, monitor: Monitor) -> Simulation | None:
    """The run in long steps, if it leaves no doubt that nothing happens but the fault's own trip."""
    if fault.clear + 2 * WINDOW_SECONDS >= conditions.end:
        return None
    run = Simulation(grid, fault, None, _with_margin(conditions, nominal_hertz(grid)), curves=False, rough=True)
    run.run(monitor, is_enough=lambda run: not _is_uneventful(run) or _has_settled(run))
    # A run that is left early has not yet counted the load at a bad voltage.
    if not _is_uneventful(run) or run.ends_outside_voltages.any():
        return None
    angles = _swings(run, run.traces.angles)
    return run if np.degrees(np.abs(angles - angles[0]).max()) < MOST_DEGREES else None


def _with_margin(conditions: Conditions, nominal: float) -> Conditions:
    def nearer(hertz: float) -> float:
        return hertz + MARGIN * (nominal - hertz)

    guard, stages, (lowest, highest) = conditions.protection, conditions.relays, conditions.band
    least, most = conditions.voltage_band
    return replace(
        conditions,
        protection=guard and replace(guard, reach=(1 + MARGIN) * guard.reach),
        relays=stages and tuple(stage._replace(hertz=nearer(stage.hertz)) for stage in stages),
        band=(nearer(lowest), nearer(highest)),
        voltage_band=(least + MARGIN * (1 - least), most + MARGIN * (1 - most)),
        voltage_change=(1 - MARGIN) * conditions.voltage_change,
    )


def _swings(run: Simulation, values: np.ndarray) -> np.ndarray:
    """Of the machines that are on, against their centre of inertia."""
    machines = run.fleet.machines
    is_on = machines["on"] > 0
    own = values[:, is_on]
    return own - (own @ machines["weight"][is_on] / machines["weight"][is_on].sum())[:, None]


def _is_uneventful(run: Simulation) -> bool:
    return len(run.islands) == 1 and not run.islands["cause"].any() and all(each.cause == FAULT for each in run.events)


def _has_settled(run: Simulation) -> bool:
    """Whether the swings are plainly dying away. If not, the run goes on until the simulator finds it steady."""
    if run.now - run.clear + 1e-6 < 2 * WINDOW_SECONDS or not _keeps_frequency(run):
        return False
    _, angles, speeds, voltages = run.traces
    before, last = np.abs(_swings(run, speeds[-2 * WINDOW :])).reshape(2, -1).max(axis=1)
    degrees = np.ptp(np.degrees(_swings(run, angles[-WINDOW:])), axis=0).max()
    sag = (voltages[0] - voltages[-WINDOW:].min(axis=0)).max()
    return bool(last <= DECAY * before and degrees < LAST_DEGREES and sag < LAST_SAG)


def _keeps_frequency(run: Simulation) -> bool:
    mean = np.nanmean(run.traces.speeds[[-WINDOW, -1]], axis=1)
    at_the_end = mean[1] + (mean[1] - mean[0]) / WINDOW_SECONDS * (run.conditions.end - run.now)
    slowest = run.watch.stages.max(initial=run.watch.slowest)
    return bool(FREQUENCY_SHARE * slowest < at_the_end < FREQUENCY_SHARE * run.watch.fastest)
