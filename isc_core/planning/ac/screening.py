"""Which of many changes to a large island's orders keep its limits, found with a bounded number of power flows."""

from ...support.progress import Monitor
from .orders import Island, Ordered, Orders

# A count and not seconds, so that the result does not depend on the machine's speed.
MOST_FLOWS = 400
FIRST_BATCH, GROWTH = 8, 1.3

Place = tuple[int, int]  # a field of `Orders`, and an index into it


def screened(island: Island, found: Ordered, wanted: Orders, places: list[Place], monitor: Monitor) -> Ordered:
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
        if flow := island.holding_flow(orders, found.point):
            found, places = Ordered(orders, flow), places[len(batch) :]
            width *= GROWTH
        elif len(batch) > 1:
            width = len(batch) / 2
        else:
            places, width = places[1:], 1.0
    return found
