"""How late an action may come."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ...simulator.simulation import LOAD, SAME_LOSS, Simulation
from ...support.progress import Monitor

# The first delays that are tried, in seconds. Each is twice the last, as most plans have little to spare.
FIRST_DELAY = 0.04


def latest_split(run: Simulation, alone: Simulation, each: Callable[..., Iterable[bool]], monitor: Monitor) -> float:
    """The end, to 0.01 s, of the stretch of times at which this run's action does as well, as far as trials show.

    `each` maps a function over times.
    """
    bound = run.lost_mw + SAME_LOSS

    def holds(split_at: float) -> bool:
        later = Simulation(run.grid, run.fault, run.action, replace(run.conditions, split_at=split_at), curves=False)
        return later.run(monitor, bound).lost_mw <= bound

    # What the grid has lost by itself stays lost.
    losses = [event for event in alone.events if event.kind == LOAD]
    first = good = run.conditions.split_at
    is_too_much = np.cumsum([event.mw for event in losses]) > bound
    bad = losses[int(np.argmax(is_too_much))].seconds if is_too_much.any() else alone.parted_at
    bad = min(bad, run.conditions.until)
    while True:
        delay = max(2 * (good - first), FIRST_DELAY)
        doubled = [round(first + delay, 2), round(first + 2 * delay, 2)]
        times = [time for time in (doubled if doubled[1] < bad else _instants(good, bad)) if good < time < bad]
        if not times:
            return good
        for split_at, does_hold in zip(times, list(each(holds, times)), strict=True):
            if not does_hold:
                bad = split_at
                break
            good = split_at


def _instants(start: float, end: float) -> list[float]:
    return np.unique(np.linspace(start, end, 4)[1:-1].round(2)).tolist()
