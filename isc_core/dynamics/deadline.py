"""How late a split may come."""

from collections.abc import Callable, Iterable

import numpy as np

# MW that two runs may differ by and still do equally well.
SAME_LOSS = 0.05
# Split times tried at once, before the last good one is narrowed down.
SCAN = 6


def latest_split(holds: Callable[[list[float]], Iterable[bool]], good: float, bad: float) -> float:
    """The end, to 0.01 s, of the stretch of times from `good` on at which a plan does as well, as `holds` tells."""
    count = SCAN
    while times := [each for each in _instants(good, bad, count) if good < each < bad]:
        for split_at, does_hold in zip(times, holds(times), strict=True):
            if not does_hold:
                bad = split_at
                break
            good = split_at
        count = 2
    return good


def _instants(start: float, end: float, count: int) -> list[float]:
    return np.unique(np.linspace(start, end, count + 2)[1:-1].round(2)).tolist()
