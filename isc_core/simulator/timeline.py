"""The instants of a run, and which of them are recorded."""

from functools import lru_cache

import numpy as np

from ..support.arrays import Floats, Ints

SAMPLE_SECONDS = 0.01
# Of a run without curves, and of any run once its first swings are over.
SKETCH_SECONDS = 0.05
FIRST_SWINGS = 10.0  # seconds
LONG_STEPS = (SKETCH_SECONDS / 3, SKETCH_SECONDS / 4)


@lru_cache(64)
def timeline(
    end: float, step: float, late_step: float, has_curves: bool, switchings: tuple[float, ...]
) -> tuple[Floats, Ints]:
    """The instants, and for each its row among the samples, or -1. Treat both as read-only.

    Runs with and without curves take the same steps, so that they end alike.
    """
    early = min(end, FIRST_SWINGS)
    sketch = np.arange(0, end + 1e-9, SKETCH_SECONDS)
    fine = np.arange(0, early + 1e-9, SAMPLE_SECONDS if step <= SAMPLE_SECONDS else SKETCH_SECONDS)
    samples = np.unique(np.append(sketch, fine if has_curves else []).round(6))
    ticks = [np.arange(0, early, step), np.arange(early, end, late_step), fine, sketch]
    times = np.unique(np.concatenate([*ticks, [end, *(each for each in switchings if each < end)]]).round(6))
    return times, np.where(np.isin(times, samples), np.searchsorted(samples, times), -1)
