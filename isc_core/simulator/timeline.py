"""How far a run has come, and the samples that it has recorded on the way."""

import numpy as np

from ..support.arrays import FloatMatrix, Floats
from .stepping import Traces

SAMPLE_SECONDS = 0.01
# Of a run without curves, and of any run once its first swings are over.
SKETCH_SECONDS = 0.05
FIRST_SWINGS = 10.0  # seconds, at most
LOOK_SECONDS = 1.5  # between two looks at how a run is going
WINDOW = 5.0  # seconds over which a run must be steady


class Timeline:
    """It starts from these rotor angles and bus voltages, and has room for all the samples up to its `end`."""

    def __init__(self, angles: Floats, voltages: Floats, end: float, has_curves: bool) -> None:
        self.now, self.end, self.has_curves = 0.0, round(end, 6), has_curves
        rows = int(end / SKETCH_SECONDS + has_curves * min(end, FIRST_SWINGS + LOOK_SECONDS) / SAMPLE_SECONDS) + 2
        rotors = np.empty((2, rows, len(angles)))
        self._buffers = Traces(np.zeros(rows), rotors[0], rotors[1], np.empty((rows, len(voltages)), np.float32))
        self._buffers.angles[0], self._buffers.speeds[0], self._buffers.voltages[0] = angles, 0, voltages
        self._recorded = 1

    @property
    def traces(self) -> Traces:
        return Traces(*(each[: self._recorded] for each in self._buffers))

    @property
    def samples(self) -> Floats:
        return self._buffers.seconds[: self._recorded]

    def last(self, trace: np.ndarray, seconds: float = WINDOW, ago: float = 0.0) -> np.ndarray:
        """The last so many seconds, or those that ended some time `ago`, as a run without curves has them."""
        end = max(int((self.now - ago) / SKETCH_SECONDS + 1e-6), 0)
        instants = np.arange(max(end - round(seconds / SKETCH_SECONDS), 0), end + 1) * SKETCH_SECONDS
        return trace[np.searchsorted(self.samples, instants - 1e-6)]


def weighted_means(values: FloatMatrix, weights: np.ndarray) -> np.ndarray:
    """For each sample, over the machines that are on then. NaN where no machine with a weight is."""
    is_on = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_on, values, 0) @ weights / (is_on @ weights)
