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
    names = {"bus": network.bus_name, "branch": network.branch_name, "generator": network.unit_name}
    found = []

    def check(limit: str, noun: str, beyond: Floats, allowed: float, sizes: str, *figures: Floats) -> None:
        if count := np.count_nonzero(beyond > allowed):
            worst = beyond.argmax()
            words = sizes.format(*(values[worst] for values in figures))
            found.append(f"{limit} {counted(count, noun)} ({names[noun](worst)}{words})")

    beyond = np.where(bus.hidden, 0, np.maximum(bus.vm - bus.vmax, bus.vmin - bus.vm))
    check("voltage at", "bus", beyond, VOLTS, ": {:.3f} p.u. against {:g}", bus.vm, bus.vm.clip(bus.vmin, bus.vmax))
    apparent = np.abs(network.end_powers(network.voltage)).max(axis=0)
    rating = np.where(branch.rate > 0, branch.rate, np.inf)
    check("the rating of", "branch", (apparent - POWER) / rating, 1 + VOLTS, ": {:.0%}", apparent / rating)
    angles = network.angle_differences
    beyond = np.maximum(angles - branch.angle_max, branch.angle_min - angles)
    check("the angle across", "branch", beyond, DEGREES, ": {:.1f}°", angles)
    beyond = gen.pg - most_output
    check("the output of", "generator", beyond, POWER, ": {:,.1f} MW against {:,.1f}", gen.pg, most_output)
    check("the least output of", "generator", np.minimum(gen.pmin, 0) - gen.pg, POWER, " draws {:,.1f} MW", -gen.pg)
    # By bus, since how its units share reactive power is arbitrary.
    beyond = np.maximum(network.per_bus(gen.qg - gen.qmax), network.per_bus(gen.qmin - gen.qg))
    check("reactive power at", "bus", beyond, POWER, ": by {:,.1f} Mvar", beyond)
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
