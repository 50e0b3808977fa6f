"""Whether the curves of a run's last window will stay as they are, so that the run may stop."""

import numpy as np

from ..support.arrays import FloatMatrix, Floats

# An island has settled if its frequency and its voltages move by less than these in a window.
SETTLED_HZ, SETTLED_PU = 0.05, 0.01


def stays_put(window: FloatMatrix, room: Floats, tolerance: float, windows_left: float) -> bool:
    """Whether each curve moves by less than the tolerance, and at that rate would not use up its room to a limit."""
    moved = np.ptp(window, axis=0)
    return bool(((moved <= tolerance) & (windows_left * moved <= room)).all())


def next_move(window: FloatMatrix) -> float:
    """The most that a curve will move in the next window, by a parabola. A curve also stands still as it turns."""
    first, middle, latest = (fifth.mean(axis=0) for fifth in np.array_split(window, 5)[::2])
    return float(np.abs(5 * latest - 8 * middle + 3 * first).max(initial=0))


def voltage_room(start: Floats, end: Floats, band: tuple[float, float], change: float) -> Floats:
    """How far each voltage is inside the band, which reaches at least `change` beyond its start. Outside, below 0."""
    return np.minimum(end - np.minimum(band[0], start - change), np.maximum(band[1], start + change) - end)
