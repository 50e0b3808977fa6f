"""How late a split may come."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..support.progress import Monitor
from .simulation import Simulation

# MW that two runs may differ by and still do equally well.
SAME_LOSS = 0.05
# Split times tried at once, before the last good one is narrowed down.
SCAN = 6


def latest_split(
    run: Simulation, alone: Simulation, monitor: Monitor, each: Callable[..., Iterable[bool]] = map
) -> float:
    """The end, to 0.01 s, of the stretch of times at which this run's split does as well.

    It cannot be after the grid has failed `alone`. `each` maps a function over the times.
    """
    bound = run.lost.sum() + SAME_LOSS

    def holds(split_at: float) -> bool:
        later = Simulation(run.grid, run.fault, run.split, replace(run.conditions, split_at=split_at))
        return bool(later.run(monitor, bound).lost.sum() <= bound)

    good, count = run.conditions.split_at, SCAN
    bad = float(alone.islands["failed_at"].max(initial=good))
    while times := [instant for instant in _instants(good, bad, count) if good < instant < bad]:
        for split_at, does_hold in zip(times, each(holds, times), strict=True):
            if not does_hold:
                bad = split_at
                break
            good = split_at
        count = 2
    return good


def _instants(start: float, end: float, count: int) -> list[float]:
    return np.unique(np.linspace(start, end, count + 2)[1:-1].round(2)).tolist()
