"""From an optimiser's state to the few round orders that a control room would give.

Every order is rounded first, so what is checked is what is printed. It then goes if the limits hold without it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...grid.model import BASE_MVA
from ...grid.powerflow import OperatingPoint
from ...support.arrays import Bools, Floats
from ...support.progress import Monitor
from .orders import SAME_POWER, Island, Ordered, Orders

VOLTAGE_DIGITS = 3
MORE_DIGITS = 4  # where round figures break a limit, as they can across a very short line
# Changes of these sizes matter about alike: MW or Mvar as a share of the island's load, and p.u.
NOTABLE_POWER, NOTABLE_VOLTAGE = 0.005, 0.01
TRIMS = 8  # halvings of the spare shedding
# A count and not seconds, so that the result does not depend on the machine's speed.
MOST_FLOWS = 400
FIRST_BATCH, GROWTH = 8, 1.3

Place = tuple[int, int]  # a field of `Orders`, and an index into it


def few_steps(island: Island, point: OperatingPoint, shed_mw: tuple[float, float], monitor: Monitor) -> Ordered | None:
    """They shed an amount within `shed_mw`. None if no power flow confirms the state."""
    least, most = shed_mw
    for orders in _roundings(island, island.orders_for(point), max(most - island.shed_mw(point), 0)):
        if flow := island.flow_within_limits(orders, point.voltage):
            found = Ordered(orders, flow)
            found = _changed_towards(island, found, island.no_orders, by_size(island, found), monitor)
            # If some orders need more digits, the others need not have them.
            usual = _rounded(island, found.orders, 0, np.round)
            too_fine = _places([np.abs(one - other) > 1e-9 for one, other in zip(usual, found.orders, strict=True)])
            return _trimmed(island, _changed_towards(island, found, usual, too_fine, monitor), least)
    return None


def _changed_towards(island: Island, found: Ordered, wanted: Orders, places: list[Place], monitor: Monitor) -> Ordered:
    """The orders become as `wanted` at as many of these places as the limits allow, the earlier ones first.

    Each flow starts from the last state that held. A batch grows while it holds, and is halved when it does not.
    """
    width = float(FIRST_BATCH)
    for _ in range(MOST_FLOWS):
        if not places:
            break
        monitor.check()
        batch = places[: int(width)]
        orders = Orders(*(each.copy() for each in found.orders))
        for kind, place in batch:
            orders[kind][place] = wanted[kind][place]
        if flow := island.flow_within_limits(orders, found.point):
            found, places = Ordered(orders, flow), places[len(batch) :]
            width *= GROWTH
        elif len(batch) > 1:
            width = len(batch) / 2
        else:
            places, width = places[1:], 1.0
    return found


def _places(is_chosen: list[Bools]) -> list[Place]:
    return [(kind, int(place)) for kind, each in enumerate(is_chosen) for place in np.flatnonzero(each)]


def step_count(island: Island, orders: Orders) -> int:
    """All the shedding of load is one step."""
    sheds = int(np.isfinite(orders.shed[island.network.bus.pd > 0]).sum())
    return orders.size - max(sheds - 1, 0)


def _usual_digits(island: Island) -> int:
    """Tenths of a MW, and more digits on a feeder."""
    return int(np.clip(3 - np.floor(np.log10(max(island.load_mw, 1e-3))), 1, 6))


def _roundings(island: Island, exact: Orders, spare_mw: float) -> Iterator[Orders]:
    """The spare shedding is spread over the loads that are partly shed, since each of them eases some limit."""
    bus = island.network.bus
    left = np.where(bus.pd > 0, np.nan_to_num(island.load - bus.link_mw - exact.shed).clip(0), 0)
    spare = left * spare_mw / max(left.sum(), spare_mw, SAME_POWER)
    for more in range(MORE_DIGITS):
        # The governors may have room one way only.
        for share, to_whole in ((1, np.round), (0.2, np.round), (1, np.ceil), (0, np.floor)):
            yield _rounded(island, exact._replace(shed=exact.shed + share * spare), more, to_whole)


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


def _round_shedding(island: Island, shed: Floats, digits: int) -> Floats:
    """Upwards, but not into what a DC link draws, which cannot be shed at one end."""
    bus, scale = island.network.bus, 10.0**digits
    beside_link = np.floor((island.load - bus.link_mw).clip(0) * scale) / scale
    most = np.where((bus.pd > 0) & (bus.link_mw > 0), beside_link, island.load)
    return np.minimum(np.ceil(shed * scale - 1e-3) / scale, most)


def changes(island: Island, found: Ordered) -> Orders:
    """How far each order is from what would be without it, in p.u."""
    orders = found.orders
    return Orders(
        shed=orders.shed / BASE_MVA,
        mw=np.abs(orders.mw - island.governed(found.point.pg)) / BASE_MVA,
        mvar=np.abs(orders.mvar - island.network.gen.qg) / BASE_MVA,
        voltage=np.abs(orders.voltage - island.setpoints) * island.needs_setpoint(found.point),
    )


def by_size(island: Island, found: Ordered) -> list[Place]:
    """The kind and place of each order that is a step of its own, which shedding load is not."""
    notable = NOTABLE_POWER * max(island.load_mw, 1e-3) / BASE_MVA
    sizes = changes(island, found)
    sizes.shed[island.network.bus.pd > 0] = np.nan
    scales = notable, notable, notable, NOTABLE_VOLTAGE
    return sorted(_places(list(map(np.isfinite, sizes))), key=lambda at: sizes[at[0]][at[1]] / scales[at[0]])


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
        if flow := island.flow_within_limits(orders, found.point):
            found, enough = Ordered(orders, flow), tried
        else:
            too_much = tried
        if enough == too_much:
            break
    return found
