"""Whether the curves of a run's last window will stay as they are, so that the run may stop."""

import numpy as np

from ..support.arrays import FloatMatrix, Floats

# An island has settled if its frequency and its voltages move by less than these in a window.
SETTLED_HZ, SETTLED_PU = 0.05, 0.01


def stays_put(window: FloatMatrix, room: Floats, tolerance: float, windows_left: float) -> bool:
    """Whether each curve moves by less than the tolerance, and at that rate would not use up its room to a limit."""
    moved = np.ptp(window, axis=0)
    return bool(((moved <= tolerance) & (windows_left * moved <= room)).all())


def coming_move(window: FloatMatrix) -> float:
    """The most that a curve will move in one of the next three windows, by a parabola: it may only be turning."""
    bend, slope, _ = np.polyfit(np.linspace(-1, 0, len(window)), window, 2)
    return float(np.abs([slope + bend, slope + 5 * bend]).max(initial=0))


def voltage_room(start: Floats, end: Floats, band: tuple[float, float], change: float) -> Floats:
    """How far each voltage is inside the band, which reaches at least `change` beyond its start. Outside, below 0."""
    return np.minimum(end - np.minimum(band[0], start - change), np.maximum(band[1], start + change) - end)
