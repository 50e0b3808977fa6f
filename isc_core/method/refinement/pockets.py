"""Shedding that an island's totals do not show: load, or generation, left behind full lines."""

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.kernels import kernel
from ..maxflow import TINY, room_inside, route


@kernel
def pocket_penalties(
    starts: Ints, to_bus: Ints, twins: Ints, capacity: Floats, flows: Floats, need: Floats, labels: Ints
) -> Floats:
    """For each arc, its share of the MW that pockets lack or strand. Only the opened lines at a pocket have any.

    After a maximum flow, a pocket is a set of vertices with load unmet, or power unused, whose lines to the
    rest of its island are all full. The largest such set in an island is no pocket but the island itself.
    """
    size = len(need)
    room, left = room_inside(starts, to_bus, capacity, labels), need.copy()
    route(starts, to_bus, twins, room, left)

    members, unmet, unused = np.zeros(size), np.zeros(size), np.zeros(size)  # by island
    for vertex in range(size):
        members[labels[vertex]] += 1
        unmet[labels[vertex]] += max(left[vertex], 0.0)
        unused[labels[vertex]] += max(-left[vertex], 0.0)

    penalties = np.zeros(len(capacity))
    seen = np.zeros(size, np.bool_)
    queue = np.empty(size, np.int64)
    for first in range(size):
        island = labels[first]
        waste = min(unmet[island], unused[island])
        if seen[first] or abs(left[first]) <= TINY or waste <= TINY:
            continue
        seen[first] = True
        queue[0] = first
        reached = 1
        position = 0
        held = lost_flow = 0.0
        while position < reached:
            vertex = queue[position]
            position += 1
            held += abs(left[vertex])
            for arc in range(starts[vertex], starts[vertex + 1]):
                if labels[to_bus[arc]] != island:
                    lost_flow += flows[arc] + TINY
                elif not seen[to_bus[arc]] and room[twins[arc] if left[first] > 0 else arc] > TINY:
                    seen[to_bus[arc]] = True
                    queue[reached] = to_bus[arc]
                    reached += 1
        if 2 * reached > members[island]:
            continue
        for vertex in queue[:reached]:
            for arc in range(starts[vertex], starts[vertex + 1]):
                if labels[to_bus[arc]] != island:
                    share = min(held, waste) * (flows[arc] + TINY) / lost_flow
                    penalties[arc] += share
                    penalties[twins[arc]] += share
    return penalties
