"""Orders to one connected island, and the state that follows when its units do the rest by themselves.

Governors share what power is lacking, by size. A unit holds its voltage until it reaches a reactive limit, and then
stays at that limit (PV to PQ). Neither is a step.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...grid.as_found import governor_weights
from ...grid.breaches import excesses
from ...grid.model import PQ
from ...grid.network import Network
from ...grid.newton import Sharing
from ...grid.powerflow import OperatingPoint
from ...grid.preferences import Unaided
from ...grid.sharing import SharedFlows, present_need
from ...support.arrays import Bools, Complexes, Floats

# A limit counts as kept within 0.005 p.u., 1% of a rating and half a degree. A fifth of that is left for other solvers.
TOLERANCE = {"voltage": 0.004, "loading": 0.008, "angle": 0.4}
# An optimiser's answer this near to what a unit does by itself is that: MW or Mvar, and p.u.
SAME_POWER, SAME_VOLTAGE = 0.005, 1e-5
NEAR_LIMIT = 0.1  # Mvar
# Where no unit can move, round figures leave the island this far from balance at most.
LEEWAY_MW, LEEWAY_OF_LOAD = 0.02, 1e-4
MOST_VOLTAGE_ORDER = 0.05  # p.u., by which an order may move a set point
TRIED_LEVELS = 200
# With more buses than both of these, the optimiser is not asked again for fewer orders, to save time.
LARGE_GRID, LARGE_ISLAND = 3000, 500


class Orders(NamedTuple):
    """NaN where there is none."""

    shed: Floats  # by bus, the MW by which its load or its infeed is lowered
    mw: Floats  # by unit
    mvar: Floats  # by unit, for one that holds no voltage
    voltage: Floats  # by bus, a set point

    @property
    def size(self) -> int:
        return sum(int(np.isfinite(each).sum()) for each in self)


class Ordered(NamedTuple):
    orders: Orders
    point: OperatingPoint  # the state that they lead to


class Island:
    """`network` is of the grid as it was found. `served` is the share of each load that is on before any order."""

    def __init__(self, network: Network, available: Floats, served: Floats, ramp: float, may_raise: bool) -> None:
        gen = network.gen
        self.network, self.available, self.served = network, available, served
        self.ramp, self.may_raise = ramp, may_raise
        if not network.holds_voltage.any() and network.holds_island.any():
            largest = np.argmax(np.where(network.holds_island, gen.pmax, 0))
            network.holds_voltage = gen.regulates & (network.gen_bus == network.gen_bus[largest])
        # Some unit must regulate the voltage. One that did not before needs an order, whatever its set point.
        self.takes_over = (network.per_bus(network.holds_voltage) > 0) & (network.bus.kind == PQ)
        # A governor neither starts nor stops a unit's pumping, though an order can.
        least = np.maximum(gen.pmin, np.minimum(gen.pg, 0))
        most = np.minimum(available, gen.pg + ramp * np.maximum(gen.pmax, 0))
        self.sharing = Sharing(gen.pg, governor_weights(network), least, most)
        self.setpoints = network.bus.vm.copy()
        self.setpoints[network.gen_bus[network.holds_voltage]] = gen.vset[network.holds_voltage]
        self.load = np.abs(network.bus.pd) * served
        self.load_mw = float(np.maximum(network.bus.pd, 0) @ served)
        self._flows = SharedFlows(
            network, network.reactive_range, leeway=min(LEEWAY_MW, LEEWAY_OF_LOAD * self.load_mw + 1e-3)
        )

    @property
    def is_large(self) -> bool:
        return len(self.network.grid.buses) > LARGE_GRID and self.network.size > LARGE_ISLAND

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The MW between which each unit may be ordered."""
        return self.sharing.least, self.available

    @property
    def voltage_reach(self) -> tuple[Floats, Floats]:
        """The same for each bus's voltage, in whole thousandths so that rounding keeps an order within it."""
        low, high = (1000 * (self.setpoints + way * MOST_VOLTAGE_ORDER) for way in (-1, self.may_raise))
        return np.ceil(low - 1e-6) / 1000, np.floor(high + 1e-6) / 1000

    @cached_property
    def unordered_flow(self) -> OperatingPoint | None:
        return self.flow(self.no_orders, self.network.voltage)

    @property
    def no_orders(self) -> Orders:
        buses, units = self.network.size, len(self.network.gen_bus)
        return Orders(*(np.full(count, np.nan) for count in (buses, units, units, buses)))

    def flow(self, orders: Orders, start: Complexes | OperatingPoint) -> OperatingPoint | None:
        is_ordered = np.isfinite(orders.mw)
        base, least, most = (
            np.where(is_ordered, orders.mw, each) for each in (self.sharing.base, self.sharing.least, self.sharing.most)
        )
        free = self.sharing.weights * ~is_ordered
        return self._flows.solve(
            Sharing(base, free if free.any() else self.sharing.weights, least, most),
            self.served_after(orders),
            np.where(np.isnan(orders.voltage), self.setpoints, orders.voltage),
            np.where(np.isnan(orders.mvar), self.network.gen.qg, orders.mvar),
            start,
        )

    def served_after(self, orders: Orders) -> Floats:
        return self.served * (1 - np.nan_to_num(orders.shed) / np.maximum(self.load, 1e-12))

    def flow_within_limits(self, orders: Orders, start: Complexes | OperatingPoint) -> OperatingPoint | None:
        """That flow, if it keeps the limits and some unit still holds a voltage."""
        if np.isnan(orders.voltage[self.takes_over]).any():
            return None
        point = self.flow(orders, start)
        aims = np.where(np.isnan(orders.voltage), self.setpoints, orders.voltage)
        if point is None or not (np.abs(np.abs(point.voltage) - aims)[self._flows.held] < 1e-9).any():
            return None
        beyond = excesses(self.network, point)
        return point if all(beyond[name].max(initial=0) <= most for name, most in TOLERANCE.items()) else None

    def shed_mw(self, point: OperatingPoint) -> float:
        return float(np.maximum(self.network.bus.pd, 0) @ (self.served - point.served))

    def unaided(self, flow: OperatingPoint | None, is_ordered: Bools | None = None) -> Unaided:
        """As in this flow, if there is one, for all that it has no order for."""
        network = self.network
        if flow is None:
            level = self.sharing.level_for(present_need(network, self.served))
            magnitude, mvar = network.bus.vm, network.gen.qg
        else:
            level = self._commonest_level(flow.pg)
            magnitude, mvar = np.abs(flow.voltage), np.where(network.holds_voltage, flow.qg, network.gen.qg)
        is_limited = np.abs(magnitude - self.setpoints) > SAME_VOLTAGE
        if is_ordered is not None:
            is_limited &= ~is_ordered
        weights = self.sharing.free_at(level)
        slopes = weights / max(weights.sum(), 1e-9)
        return Unaided(self.sharing.at(level), slopes, np.where(is_limited, np.nan, self.setpoints), mvar)

    def orders_for(self, point: OperatingPoint) -> Orders:
        """All that this state needs, in full precision."""
        network, holds = self.network, self.network.holds_voltage
        shed = np.abs(network.bus.pd) * (self.served - point.served)
        is_shed = np.abs(network.bus.pd + 1j * network.bus.qd) * (self.served - point.served) > SAME_POWER
        by_hand = np.abs(point.pg - self.sharing.at(self._commonest_level(point.pg))) > SAME_POWER
        is_varied = ~holds & (np.abs(point.qg - network.gen.qg) > SAME_POWER)

        magnitude = np.abs(point.voltage)
        least, most = network.reactive_range
        is_reset = (most > least) & (np.abs(magnitude - self.setpoints) > SAME_VOLTAGE)
        return Orders(
            shed=np.where(is_shed, shed, np.nan),
            mw=np.where(by_hand, point.pg, np.nan),
            mvar=np.where(is_varied, point.qg, np.nan),
            voltage=np.where(is_reset | self.takes_over, np.clip(magnitude, *self.voltage_reach), np.nan),
        )

    def needs_setpoint(self, point: OperatingPoint) -> Bools:
        """False where the units would stand at a reactive limit anyway."""
        given = self.network.per_bus(point.qg * self.network.holds_voltage)
        least, most = self.network.reactive_range
        return np.where(np.abs(point.voltage) > self.setpoints, given - least, most - given) > NEAR_LIMIT

    def governed(self, outputs: Floats, is_ordered: Bools | bool = False) -> Floats:
        """What governors alone would make each output. A unit that `is_ordered` says nothing of their level."""
        best = self.sharing.at(self._commonest_level(np.where(is_ordered, np.nan, outputs)))
        return np.where(np.abs(best - outputs) < SAME_POWER, outputs, best)

    def _commonest_level(self, outputs: Floats) -> float:
        """The governors' level that explains the most of these outputs."""
        sharing = self.sharing
        moving = (sharing.weights > 0) & np.isfinite(outputs)
        levels = np.unique(((outputs - sharing.base)[moving] / sharing.weights[moving]).round(9))
        tried = [0.0, *levels[np.linspace(0, len(levels) - 1, min(len(levels), TRIED_LEVELS)).astype(int)]]
        return max(tried, key=lambda level: np.count_nonzero(np.abs(sharing.at(level) - outputs) < SAME_POWER))
