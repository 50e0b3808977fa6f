"""The limits that a solved state breaks, in words."""

import numpy as np

from ..support.arrays import Floats
from ..support.words import counted
from .network import Network
from .powerflow import OperatingPoint

# Beyond a limit by less than this is rounding in the file, or the solver's tolerance.
VOLTS = 1e-3  # p.u.
POWER = 0.1  # MW, Mvar or MVA
DEGREES = 0.01


def breaches(network: Network, most_output: Floats) -> list[str]:
    """For each kind of limit that is broken: how often, and the worst case."""
    bus, gen, branch = network.bus, network.gen, network.branch
    found = []

    beyond = np.where(bus.hidden, 0, np.maximum(bus.vm - bus.vmax, bus.vmin - bus.vm))
    if count := np.count_nonzero(beyond > VOLTS):
        worst = beyond.argmax()
        limit = np.clip(bus.vm[worst], bus.vmin[worst], bus.vmax[worst])
        sizes = f"{bus.vm[worst]:.3f} p.u. against {limit:g}"
        found.append(f"voltage at {counted(count, 'bus')} ({network.bus_name(worst)}: {sizes})")

    apparent = np.abs(network.end_powers(network.voltage)).max(axis=0)
    loading = np.divide(apparent - POWER, branch.rate, out=np.zeros_like(apparent), where=branch.rate > 0)
    if count := np.count_nonzero(loading > 1 + VOLTS):
        worst = loading.argmax()
        share = apparent[worst] / branch.rate[worst]
        found.append(f"the rating of {counted(count, 'branch')} ({network.branch_name(worst)}: {share:.0%})")

    angles = network.angle_differences
    beyond = np.maximum(angles - branch.angle_max, branch.angle_min - angles)
    if count := np.count_nonzero(beyond > DEGREES):
        worst = beyond.argmax()
        found.append(
            f"the angle across {counted(count, 'branch')} ({network.branch_name(worst)}: {angles[worst]:.1f}°)"
        )

    beyond = gen.pg - most_output
    if count := np.count_nonzero(beyond > POWER):
        worst = beyond.argmax()
        sizes = f"{gen.pg[worst]:,.1f} MW against {most_output[worst]:,.1f}"
        found.append(f"the output of {counted(count, 'generator')} ({network.unit_name(worst)}: {sizes})")

    beyond = np.minimum(gen.pmin, 0) - gen.pg
    if count := np.count_nonzero(beyond > POWER):
        worst = beyond.argmax()
        drawn = f"{network.unit_name(worst)} draws {-gen.pg[worst]:,.1f} MW"
        found.append(f"the least output of {counted(count, 'generator')} ({drawn})")

    # By bus, since how its units share reactive power is arbitrary.
    beyond = np.maximum(network.per_bus(gen.qg - gen.qmax), network.per_bus(gen.qmin - gen.qg))
    if count := np.count_nonzero(beyond > POWER):
        worst = beyond.argmax()
        found.append(
            f"reactive power at {counted(count, 'bus')} ({network.bus_name(worst)}: by {beyond[worst]:,.1f} Mvar)"
        )
    return found


def excesses(network: Network, point: OperatingPoint) -> dict[str, Floats]:
    """How far a state is past each limit: voltages in p.u., loadings as shares, angles in degrees. Within, below 0."""
    bus, branch, voltage = network.bus, network.branch, point.voltage
    apparent = np.abs(network.end_powers(voltage)).max(axis=0)
    angles = np.degrees(np.angle(voltage[network.from_bus] * voltage[network.to_bus].conj()))
    return {
        "voltage": np.maximum(np.abs(voltage) - bus.vmax, bus.vmin - np.abs(voltage)),
        "loading": np.divide(apparent, branch.rate, out=np.zeros_like(apparent), where=branch.rate > 0) - 1,
        "angle": np.maximum(angles - branch.angle_max, branch.angle_min - angles),
    }
