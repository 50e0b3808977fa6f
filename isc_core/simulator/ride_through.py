"""The generators whose voltage leaves their ride-through curve. Unlike real ones, they stay on in the run."""

import numpy as np

from ..grid.network import Network
from ..support.arrays import Ints
from .stepping import Traces

# Each voltage in p.u., and the seconds in all for which a unit must stay on beyond it. For machines they are those of
# NERC's PRC-024. For inverters they are PRC-029's for wind plants, which are shorter than those for others.
MACHINE_CURVE = {0.45: 0.15, 0.65: 0.3, 0.75: 2.0, 0.9: 3.0, 1.1: 1.0, 1.15: 0.5, 1.175: 0.2, 1.2: 0.0}
INVERTER_CURVE = {0.25: 0.16, 0.5: 1.2, 0.7: 2.5, 0.9: 3.0, 1.1: 1.0, 1.2: 0.0}
CONTINUOUS = (0.9, 1.1)  # between these, both stay on for any time
# Some grids are run beyond the outermost of these. A unit that starts near one must move this far to count.
LEAST_MOVE = 0.05

Excursion = tuple[float, float, float]  # the second at which the time is up, the voltage, and the time allowed


def excursions(network: Network, traces: Traces, measured_at: Ints) -> dict[int, Excursion]:
    """The first of each unit that has one, whatever becomes of that unit."""
    times, voltages = traces.seconds, traces.voltages[:, measured_at]
    lowest, highest, spans = voltages.min(axis=0), voltages.max(axis=0), np.diff(times, prepend=0)
    is_working = ~network.gen.auxiliary & (network.gen.pg != 0)
    found: dict[int, Excursion] = {}
    for curve, has_it in ((MACHINE_CURVE, network.is_machine), (INVERTER_CURVE, ~network.is_machine)):
        for limit, allowed in curve.items() if (is_working & has_it).any() else ():
            sign, extreme = (1, highest) if limit > 1 else (-1, lowest)
            threshold = np.maximum(sign * limit, sign * voltages[0] + LEAST_MOVE)
            units = np.flatnonzero(is_working & has_it & (sign * extreme > threshold))
            is_beyond = sign * voltages[:, units] > threshold[units]
            for column in np.flatnonzero(spans @ is_beyond > allowed + 1e-6):
                unit, time_up = (
                    int(units[column]),
                    times[np.argmax(np.cumsum(is_beyond[:, column] * spans) > allowed + 1e-6)],
                )
                found[unit] = min((float(time_up), limit, allowed), found.get(unit, (np.inf, 0, 0)))
    return found


def high_sides(network: Network) -> Ints:
    """For each unit, the far bus of its step-up transformers if they are all that its bus has; else its own."""
    near, far = np.append(network.from_bus, network.to_bus), np.append(network.to_bus, network.from_bus)
    is_step_up = np.tile(network.branch.kind == "transformer", 2) & (network.bus.kv[far] >= network.bus.kv[near])
    high_side = np.arange(network.size)
    high_side[near] = far
    has_more = near[~is_step_up | (high_side[near] != far)]
    high_side[has_more] = has_more
    return high_side[network.gen_bus]
