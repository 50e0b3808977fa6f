"""The criteria of a viable island, read off the curves of a whole minute in short steps.

It shares no code and no constant with the product's own assessment.
"""

import numpy as np

import isc_core as isc

BANDS = {60: (57.8, 61.7), 50: (47.5, 51.5)}
# Each voltage, and the seconds allowed beyond it.
MACHINES = [(0.45, 0.15), (0.65, 0.3), (0.75, 2), (0.9, 3), (1.1, 1), (1.15, 0.5), (1.175, 0.2), (1.2, 0)]
INVERTERS = [(0.25, 0.16), (0.5, 1.2), (0.7, 2.5), (0.9, 3), (1.1, 1), (1.2, 0)]


def broken_by(plan):
    """The numbers of the criteria, from 1 to 7, that its split from calm breaks."""
    run = isc.simulate(plan.grid, None, plan, until=60, step=0.004)
    hertz, volts = run.frequency, run.voltages
    assert hertz.index[-1] == 60
    nominal = round(hertz.iloc[0].mean())
    low, high = BANDS[nominal]
    turned = (run.angles - run.angles.iloc[0]).iloc[-1].groupby(run.machines["island"])
    start, end = volts.iloc[0], volts.loc[59:].mean()
    is_broken = {
        1: hertz.iloc[-1].isna().any(),
        2: (turned.max() - turned.min()).max() > 360 or hertz.min().min() < low or hertz.max().max() > high,
        3: np.ptp(hertz.loc[55:], axis=0).max() > 0.05 or np.ptp(volts.loc[55:], axis=0).max() > 0.01,
        4: (hertz.loc[59:].mean() - nominal).abs().max() > 1,
        5: (~end.between(0.85, 1.15) & ((end - start).abs() > 0.05)).any(),
        6: any(_leaves(volts[bus], curve) for bus, curve in _generators(run)),
        7: run.events["cause"].isin(["distance", "out-of-step", "pole-slip"]).any(),
    }
    return {number for number, broken in is_broken.items() if broken}


def _generators(run):
    """Where each one that stays on is measured, and its curve."""
    grid, tripped = run.grid, set(run.events.query("kind == 'generator'")["name"])
    numbers, branches = grid.buses["number"], grid.branches.query("on")
    for unit in grid.generators.query("on and pg != 0").itertuples():
        own = branches[(branches["from_bus"] == unit.bus) | (branches["to_bus"] == unit.bus)]
        far, *others = set(own["from_bus"] + own["to_bus"] - unit.bus)
        is_step_up = not others and (own["kind"] == "transformer").all()
        bus = numbers[far if is_step_up and grid.buses["kv"][far] >= grid.buses["kv"][unit.bus] else unit.bus]
        name = f"{numbers[unit.bus]}:{unit.id}"
        if name not in tripped and bus in run.voltages:
            yield bus, MACHINES if name in run.machines.index else INVERTERS


def _leaves(volts, curve):
    seconds, values = np.diff(volts.index, prepend=0), volts.to_numpy()
    for limit, allowed in curve:
        is_beyond = values > max(limit, values[0] + 0.05) if limit > 1 else values < min(limit, values[0] - 0.05)
        if seconds[is_beyond].sum() > allowed + 1e-6:
            return True
    return False
