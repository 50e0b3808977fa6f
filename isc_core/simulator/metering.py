"""What an under-frequency relay at one bus sees of a run."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid.model import BASE_MVA, memo_of
from ..support.arrays import Floats
from .circuit import LEAK
from .simulation import Simulation
from .timeline import SAMPLE_SECONDS, weighted_means


def frequency_at(run: Simulation, bus: int) -> Floats:
    """Hz at each sample: the rotors' speeds, each weighted by its part in that bus's voltage.

    This is the frequency divider of Milano and Ortega. Like a relay's filter, it ignores jumps of phase at a switching.
    """
    weights = memo_of(run.grid).get(("frequency divider", bus), lambda: _parts_in_voltage(run, bus))
    return run.hertz * (1 + weighted_means(run.traces.speeds, weights))


def _parts_in_voltage(run: Simulation, bus: int) -> Floats:
    network, machines = run.network, run.at_rest.fleet.machines
    own = machines["rating"] * machines["admittance"] / machines["tap"] ** 2
    to_earth = run.circuit.shunts + run.circuit.loads + LEAK - (network.bus.gs + 1j * network.bus.bs) / BASE_MVA
    np.add.at(to_earth, machines["bus"], own)
    impedances = splu(sparse.csc_array(network.admittance + sparse.diags_array(to_earth))).solve(
        (np.arange(network.size) == bus).astype(complex), trans="T"
    )
    return np.abs(impedances[machines["bus"]] * own)


def time_below(seconds: Floats, frequency: Floats, hertz: float, delay: float) -> float | None:
    """The first instant at which the frequency has been below `hertz` for `delay`; None if there is none."""
    is_below = frequency < hertz
    for first in np.flatnonzero(is_below[1:] & ~is_below[:-1]) + 1:
        before, after = frequency[first - 1 : first + 1]
        crossed = seconds[first - 1] + (seconds[first] - seconds[first - 1]) * (before - hertz) / (before - after)
        due = round(np.ceil((crossed + delay) / SAMPLE_SECONDS) * SAMPLE_SECONDS, 6)
        if due < seconds[-1] and is_below[first:][seconds[first:] <= due].all():
            return float(due)
    return None
