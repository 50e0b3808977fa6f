"""From an optimiser's state to the few round orders that a control room would give.

Every order is rounded first, so what is checked is what is printed. It then goes if the limits hold without it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...grid.model import BASE_MVA
from ...grid.powerflow import OperatingPoint
from ...support.arrays import Floats
from ...support.progress import Monitor
from .orders import SAME_POWER, Island, Ordered, Orders
from .screening import screened

SHED, MW, MVAR, VOLTAGE = range(4)  # the fields of `Orders`
VOLTAGE_DIGITS = 3
MORE_DIGITS = 4  # where round figures break a limit, as they can across a very short line
# Changes of these sizes matter about alike: MW or Mvar as a share of the island's load, and p.u.
TELLING_POWER, TELLING_VOLTAGE = 0.005, 0.01
TRIMS = 8  # halvings of the spare shedding
SPREAD_SHARES = (1, 0.2)  # of the spare shedding


def few_steps(island: Island, point: OperatingPoint, shed_mw: tuple[float, float], monitor: Monitor) -> Ordered | None:
    """They shed an amount within `shed_mw`. None if no power flow confirms the state."""
    least, _ = shed_mw
    exact = island.orders_for(point)
    for orders in _roundings(island, exact, point, shed_mw):
        if flow := island.holding_flow(orders, point.voltage):
            found = Ordered(orders, flow)
            found = (
                _screened(island, found, monitor)
                if island.is_large
                else _rounder(island, _pruned(island, found, monitor))
            )
            return _trimmed(island, found, least)
    return None


def step_count(island: Island, orders: Orders) -> int:
    """All the shedding of load is one step."""
    sheds = int(np.isfinite(orders.shed[island.network.bus.pd > 0]).sum())
    return orders.size - max(sheds - 1, 0)


def _usual_digits(island: Island) -> int:
    """Tenths of a MW, and more digits on a feeder."""
    return int(np.clip(3 - np.floor(np.log10(max(island.load_mw, 1e-3))), 1, 6))


def _roundings(island: Island, exact: Orders, point: OperatingPoint, shed_mw: tuple[float, float]) -> Iterator[Orders]:
    least, most = (exact._replace(shed=_padded(island, exact.shed, point, total)) for total in shed_mw)
    spare_mw = max(shed_mw) - island.shed_mw(point)
    shares = SPREAD_SHARES if island.is_large and spare_mw > SAME_POWER else ()
    spread = [exact._replace(shed=_spread(island, exact.shed, share * spare_mw)) for share in shares]
    for more in range(MORE_DIGITS):
        for orders in spread:
            yield _rounded(island, orders, more, np.round)
        # The governors may have room one way only.
        for orders, to_whole in ((most, np.round), (most, np.ceil), (least, np.floor)):
            yield _rounded(island, orders, more, to_whole)


def _rounded(island: Island, orders: Orders, more_digits: int, to_whole: Callable[[Floats], Floats]) -> Orders:
    digits = _usual_digits(island) + more_digits
    scale, sharing = 10.0**digits, island.sharing
    is_above_least = orders.mw >= sharing.least - SAME_POWER
    lowest = np.where(is_above_least, np.ceil(sharing.least * scale - 1e-6) / scale, -np.inf)
    highest = np.floor(island.available * scale + 1e-6) / scale
    volts = 10.0 ** (VOLTAGE_DIGITS + more_digits)
    return Orders(
        shed=_round_shedding(island, orders.shed, digits),
        mw=np.clip(to_whole(orders.mw * scale) / scale, lowest, highest),
        mvar=np.trunc(orders.mvar * scale) / scale,
        voltage=to_whole(orders.voltage * volts) / volts,
    )


def _rounder(island: Island, found: Ordered) -> Ordered:
    """If some orders need more digits, the others need not have them."""
    for to_whole in (np.round, np.floor, np.ceil):
        rounded = _rounded(island, found.orders, 0, to_whole)
        usual = _rounded(island, found.orders, 0, np.round)
        for kind in (SHED, MW, MVAR, VOLTAGE):
            for place in np.flatnonzero(np.abs(usual[kind] - found.orders[kind]) > 1e-9):
                tried = Orders(*(each.copy() for each in found.orders))
                tried[kind][place] = rounded[kind][place]
                if flow := island.holding_flow(tried, found.point.voltage):
                    found = Ordered(tried, flow)
    return found


def _round_shedding(island: Island, shed: Floats, digits: int) -> Floats:
    """Upwards, but not into what a DC link draws, which cannot be shed at one end."""
    bus, scale = island.network.bus, 10.0**digits
    beside_link = np.floor((island.load - bus.link_mw).clip(0) * scale) / scale
    most = np.where((bus.pd > 0) & (bus.link_mw > 0), beside_link, island.load)
    return np.minimum(np.ceil(shed * scale - 1e-3) / scale, most)


def _padded(island: Island, shed: Floats, point: OperatingPoint, total_mw: float) -> Floats:
    """Up to this total, at the loads that are partly shed, and then at those with the lowest voltage."""
    spare_mw = total_mw - island.shed_mw(point)
    if spare_mw <= SAME_POWER:
        return shed
    left = _left_to_shed(island, shed)
    order = np.lexsort((np.abs(point.voltage), np.isnan(shed)))
    more = np.zeros(len(left))
    more[order] = np.diff(np.minimum(np.cumsum(left[order]), spare_mw), prepend=0)
    return np.where(more > 0, np.nan_to_num(shed) + more, shed)


def _spread(island: Island, shed: Floats, spare_mw: float) -> Floats:
    """Over all the loads that are partly shed. A large island is at many limits, and each of these loads eases one."""
    left = _left_to_shed(island, shed) * np.isfinite(shed)
    return shed + left * spare_mw / max(left.sum(), spare_mw)


def _left_to_shed(island: Island, shed: Floats) -> Floats:
    bus = island.network.bus
    return np.where(bus.pd > 0, (island.load - bus.link_mw - np.nan_to_num(shed)).clip(0), 0)


def _screened(island: Island, found: Ordered, monitor: Monitor) -> Ordered:
    """What `_pruned` and `_rounder` do, with bounded work."""
    found = screened(island, found, island.no_orders, by_size(island, found), monitor)
    usual = _rounded(island, found.orders, 0, np.round)
    too_fine = [
        (kind, int(place))
        for kind in (SHED, MW, MVAR, VOLTAGE)
        for place in np.flatnonzero(np.abs(usual[kind] - found.orders[kind]) > 1e-9)
    ]
    return screened(island, found, usual, too_fine, monitor)


def _pruned(island: Island, found: Ordered, monitor: Monitor) -> Ordered:
    """The slightest orders are tried first, many at a time. A batch that cannot go is halved."""
    for _ in range(2):  # one order may have been needed only against another
        before = found.orders.size
        batches = [by_size(island, found)]
        while batches:
            monitor.check()
            batch = batches.pop()
            fewer = Orders(*(each.copy() for each in found.orders))
            for kind, place in batch:
                fewer[kind][place] = np.nan
            if flow := island.holding_flow(fewer, found.point.voltage):
                found = Ordered(fewer, flow)
            elif len(batch) > 1:
                batches += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
        if found.orders.size == before:
            break
    return found


def changes(island: Island, found: Ordered) -> Orders:
    """How far each order is from what would be without it, in p.u."""
    orders = found.orders
    return Orders(
        shed=orders.shed / BASE_MVA,
        mw=np.abs(orders.mw - island.governed(found.point.pg)) / BASE_MVA,
        mvar=np.abs(orders.mvar - island.network.gen.qg) / BASE_MVA,
        voltage=np.abs(orders.voltage - island.setpoints) * island.needs_setpoint(found.point),
    )


def by_size(island: Island, found: Ordered) -> list[tuple[int, int]]:
    """The kind and place of each order that is a step of its own, which shedding load is not."""
    telling = TELLING_POWER * max(island.load_mw, 1e-3) / BASE_MVA
    sizes = changes(island, found)
    sizes.shed[island.network.bus.pd > 0] = np.nan
    sized = [
        (sizes[kind][place] / (TELLING_VOLTAGE if kind == VOLTAGE else telling), kind, int(place))
        for kind in (SHED, MW, MVAR, VOLTAGE)
        for place in np.flatnonzero(np.isfinite(sizes[kind]))
    ]
    return [(kind, place) for _, kind, place in sorted(sized)]


def _trimmed(island: Island, found: Ordered, least_mw: float) -> Ordered:
    """Load that need not be shed after all is given back, from the bottom of the list."""
    shed = np.where(island.network.bus.pd > 0, np.nan_to_num(found.orders.shed), 0)
    # Loads that are shed whole come back last.
    order = np.lexsort((shed, shed >= island.load))
    first = found.orders
    enough, too_much = 0.0, shed.sum() - least_mw
    for turn in range(TRIMS if too_much > SAME_POWER else 0):
        tried = (enough + too_much) / 2 if turn else too_much
        less = first.shed.copy()
        less[order] -= np.diff(np.minimum(np.cumsum(shed[order]), tried), prepend=0)
        less = np.minimum(_round_shedding(island, less, _usual_digits(island)), first.shed)
        orders = first._replace(shed=np.where(less > 0, less, np.nan))
        if flow := island.holding_flow(orders, found.point if island.is_large else found.point.voltage):
            found, enough = Ordered(orders, flow), tried
        else:
            too_much = tried
        if enough == too_much:
            break
    return found
