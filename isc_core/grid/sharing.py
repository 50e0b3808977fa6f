"""The state that a grid finds by itself: generators hold their voltages and share the change of power."""

import numpy as np

from ..support.arrays import Complexes, Floats
from .breaches import POWER
from .model import BASE_MVA
from .network import Network
from .newton import FlowSolver, Regulation, Sharing
from .powerflow import OperatingPoint


def present_need(network: Network, served: Floats) -> float:
    """The MW of load, with the losses of the stored voltages."""
    losses = np.add(*network.end_powers(network.voltage)).real.sum() + network.bus.gs @ network.bus.vm**2
    return float(network.bus.pd @ served + losses)


class SharedFlows:
    """Many such flows on one network. A bus lets its voltage go at its `reactive` limits."""

    def __init__(self, network: Network, reactive: tuple[Floats, Floats], leeway: float = 0.0) -> None:
        self.network = network
        self.solver = FlowSolver(network, leeway)
        self.held = network.per_bus(network.holds_voltage) > 0
        self.reactive = reactive
        self.losses = present_need(network, np.zeros(network.size))

    def solve(
        self, sharing: Sharing, served: Floats, setpoints: Floats, mvar: Floats, start: Complexes | OperatingPoint
    ) -> OperatingPoint | None:
        """None if there is no such state. `setpoints` is by bus. `mvar` counts for the units that hold no voltage.

        From a whole state that is near, it is quicker and a little less exact: units start at the limits they were at.
        """
        network, holds = self.network, self.network.holds_voltage
        if not self.held.any() or not sharing.weights.any():
            return None
        load = served * (network.bus.pd + 1j * network.bus.qd)
        fixed = 1j * network.per_bus(mvar * ~holds) - load
        least, most = self.reactive
        is_stuck = self.held & (least == most)
        regulation = Regulation(self.held & ~is_stuck, setpoints, least, most)
        stuck = 1j * np.where(is_stuck, most, 0)
        if isinstance(start, OperatingPoint):
            guess = start.pg.sum() + network.bus.pd @ (served - start.served)
            side = self._sides(start, regulation)
            solution = self.solver.solve(fixed + stuck, sharing, regulation, start.voltage, guess, side)
        else:
            solution = self.solver.solve(fixed + stuck, sharing, regulation, start, load.real.sum() + self.losses)
        if solution is None:
            return None
        voltage, total = solution
        given = (BASE_MVA * voltage * (network.admittance @ voltage).conj() - fixed).imag
        qg = np.where(holds, _among_units(network, given), mvar)
        return OperatingPoint(voltage, sharing.at(sharing.level_for(total)), qg, served)

    def _sides(self, point: OperatingPoint, regulation: Regulation) -> Floats:
        """1 where units give their most Mvar and are still below the set point, and −1 for the reverse."""
        given = self.network.per_bus(point.qg * self.network.holds_voltage)
        short = regulation.setpoints - np.abs(point.voltage)
        room = np.where(short > 0, regulation.most - given, given - regulation.least)
        return np.sign(short) * (regulation.held & (room < POWER) & (np.abs(short) > 1e-9))


def _among_units(network: Network, given: Floats) -> Floats:
    """A bus's units stand equally far along their reactive ranges."""
    gen, holds = network.gen, network.holds_voltage
    low, high = (holds * limit.clip(-1e5, 1e5) for limit in (gen.qmin, gen.qmax))
    span = holds * np.maximum(high - low, 1e-9)
    along = (given - network.per_bus(low)) / np.maximum(network.per_bus(span), 1e-12)
    return low + span * along[network.gen_bus]
