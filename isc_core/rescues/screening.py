"""Telling a calm fault for a fraction of a run.

The fault is made as much longer as a narrow escape would take, and followed in long steps until it has plainly
settled. If it has, so has the shorter one. Anything else proves nothing, and is left to whole runs.
"""

from dataclasses import replace

import numpy as np

from ..dynamics.conditions import Conditions
from ..dynamics.simulation import FAULT, SKETCH_SECONDS, Simulation
from ..grid.fault import Fault
from ..grid.model import Grid
from ..support.progress import Monitor
from .rescued import NARROW_MARGIN, parts_if_longer

# Speeds against the centre of inertia peak twice in a swing, so this window holds a peak of any above 0.3 Hz.
WINDOW_SECONDS = 1.5
WINDOW = round(WINDOW_SECONDS / SKETCH_SECONDS)  # samples
# Settled: the highest speed in the last window is at most this share of that in the one before,
DECAY = 0.7
# and in the last no rotor has moved by more than the first of these degrees, nor ever by more than the second.
LAST_DEGREES, MOST_DEGREES = 15, 70
# A voltage that is still this far down, in p.u., may be collapsing slowly while the swings die away.
LAST_SAG = 0.06
# A run that is followed to its end must then be this far from any relay.
MOST_SAG = 0.25
# A swing that neither dies nor grows much is left once it would stay within half of `MOST_DEGREES`, and within
# `MOST_SAG`, even if from now on it grew this much faster in each window than it ever has.
FASTER = 1.25
# At its present rate, the frequency would use at most this share of the way to its first limit.
FREQUENCY_SHARE = 0.5


def is_plainly_calm(grid: Grid, fault: Fault, conditions: Conditions, monitor: Monitor) -> bool:
    """Whether the grid stays whole and loses no load, also if the fault lasts a little longer."""
    longer = replace(fault, clear=fault.clear + NARROW_MARGIN) if fault.bus is not None else fault
    if longer.clear + 2 * WINDOW_SECONDS >= conditions.until:
        return False
    run = Simulation(grid, longer, None, conditions, curves=False, rough=True)
    run.run(monitor, is_enough=lambda run: not _is_uneventful(run) or _has_settled(run))
    if not _is_uneventful(run):
        return False
    angles = _swings(run, run.traces.angles)
    return bool(np.degrees(np.abs(angles - angles[0]).max()) < MOST_DEGREES and _sag(run) < MOST_SAG)


def whole_and_narrow(grid: Grid, fault: Fault, conditions: Conditions, monitor: Monitor) -> tuple[bool, bool]:
    """Whether nothing happens but the fault's own trip, and whether that is a narrow escape."""
    if is_plainly_calm(grid, fault, conditions, monitor):
        return True, False
    run = Simulation(grid, fault, None, conditions, curves=False).run(
        monitor, is_enough=lambda run: not _is_uneventful(run)
    )
    return (True, parts_if_longer(run, monitor)) if _is_uneventful(run) else (False, False)


def _swings(run: Simulation, values: np.ndarray, last: int = 0) -> np.ndarray:
    """Of the machines that are on, against their centre of inertia: all samples, or the `last` ones."""
    machines = run.fleet.machines[["on", "weight"]]
    is_on = machines["on"] > 0
    own = values[: len(run.samples)][-last:, is_on]
    return own - (own @ machines["weight"][is_on] / machines["weight"][is_on].sum())[:, None]


def _is_uneventful(run: Simulation) -> bool:
    return len(run.islands) == 1 and not run.islands["cause"].any() and all(each.cause == FAULT for each in run.events)


def _sag(run: Simulation) -> float:
    voltages = run.traces.voltages[: len(run.samples)]
    return float((voltages[0] - voltages[-WINDOW:].min(axis=0)).max())


def _has_settled(run: Simulation) -> bool:
    windows = int((run.now - run.clear + 1e-6) // WINDOW_SECONDS)
    if windows < 2 or not _keeps_frequency(run):
        return False
    speeds = np.abs(_swings(run, run.traces.speeds, windows * WINDOW)).reshape(windows, -1).max(axis=1)
    angles, sag = np.degrees(_swings(run, run.traces.angles)), _sag(run)
    if speeds[-1] <= DECAY * speeds[-2] and np.ptp(angles[-WINDOW:], axis=0).max() < LAST_DEGREES and sag < LAST_SAG:
        return True
    rate = FASTER * np.max(speeds[1:] / np.maximum(speeds[:-1], 1e-12), initial=1)
    growth = rate ** ((run.conditions.until - run.now) / WINDOW_SECONDS)
    turned = np.abs(angles[-WINDOW:] - angles[0]).max()
    return bool(windows > 2 and growth * turned < MOST_DEGREES / 2 and growth * sag < MOST_SAG)


def _keeps_frequency(run: Simulation) -> bool:
    mean = np.nanmean(run.traces.speeds[: len(run.samples)][[-WINDOW, -1]], axis=1)
    at_the_end = mean[1] + (mean[1] - mean[0]) / WINDOW_SECONDS * (run.conditions.until - run.now)
    slowest = run.watch.stages.max(initial=run.watch.slowest)
    return bool(FREQUENCY_SHARE * slowest < at_the_end < FREQUENCY_SHARE * run.watch.fastest)
