"""Maximum flow from supply to demand, for the paper's S_MF (section 3).

SciPy's solver takes only integers and holds the interpreter lock, and this runs inside the search.
"""

import numpy as np

from ..support.arrays import FloatMatrix, Floats, Ints
from ..support.kernels import inner, kernel, part

TINY = 1e-9
# Sweeps that alternate in direction end quickest, but only one direction is sure to end.
ALTERNATING_SWEEPS = 16


@kernel
def route(starts: Ints, to_bus: Ints, twins: Ints, room: Floats, need: Floats) -> Ints:
    """Send all that can be sent from buses with negative `need` to those with positive.

    `room` is what each arc can still take, and `twins` is the arc back. Both `room` and `need` are
    updated. Returns each bus's number of arcs to an unmet need: -1 beyond the minimum cut.

    This is push-relabel with exact labels: each sweep ranks the buses by their distance from a
    target and passes everything downhill, farthest first.
    """
    size = len(need)
    distance, order = np.empty(size, np.int64), np.empty(size, np.int64)
    sweep = 0
    while True:
        sign = -1.0 if sweep < ALTERNATING_SWEEPS and sweep % 2 else 1.0
        count = 0
        for bus in range(size):
            distance[bus] = -1
            if sign * need[bus] > TINY:
                distance[bus] = 0
                order[count] = bus
                count += 1
        targets = count
        position = 0
        while position < count:
            bus = order[position]
            position += 1
            for arc in range(starts[bus], starts[bus + 1]):
                towards_bus = twins[arc] if sign > 0 else arc
                if distance[to_bus[arc]] < 0 and room[towards_bus] > TINY:
                    distance[to_bus[arc]] = distance[bus] + 1
                    order[count] = to_bus[arc]
                    count += 1
        moved = False
        for position in range(count - 1, targets - 1, -1):
            bus = order[position]
            for arc in range(starts[bus], starts[bus + 1]):
                if -sign * need[bus] <= TINY:
                    break
                along = arc if sign > 0 else twins[arc]
                if distance[to_bus[arc]] == distance[bus] - 1 and room[along] > TINY:
                    amount = min(-sign * need[bus], room[along])
                    room[along] -= amount
                    room[twins[along]] += amount
                    need[bus] += sign * amount
                    need[to_bus[arc]] -= sign * amount
                    moved = True
        if not moved and sign > 0:
            return distance
        sweep += 1


@part
def room_inside(starts: Ints, to_bus: Ints, capacity: Floats, labels: Ints) -> Floats:
    """The capacity of the arcs inside islands, and 0 for the others. Label -1 is left out."""
    room = np.zeros(len(capacity))
    for bus in range(len(labels)):
        for arc in range(starts[bus], starts[bus + 1]):
            if labels[bus] >= 0 and labels[to_bus[arc]] == labels[bus]:
                room[arc] = capacity[arc]
    return room


@kernel
def unserved(starts: Ints, to_bus: Ints, twins: Ints, capacity: Floats, need: Floats, labels: Ints) -> Floats:
    """The need left at each bus when only the lines inside islands carry power. Label -1 is left out."""
    room, left = room_inside(starts, to_bus, capacity, labels), need * (labels >= 0)
    route(starts, to_bus, twins, room, left)
    for bus in range(len(need)):
        if left[bus] <= TINY:
            left[bus] = 0
    return left


@kernel
def unserved_by_state(
    starts: Ints, to_bus: Ints, twins: Ints, capacity: Floats, by_strength: Ints, need: FloatMatrix, labels: Ints
) -> FloatMatrix:
    """What each label's buses leave unserved, for each row of `need`. `by_strength` has the arcs, strongest first.

    Each state starts from the last one's flow. Most of the change cancels in one pass along a tree of strong lines.
    """
    size = len(labels)
    room = room_inside(starts, to_bus, capacity, labels)
    tree = _strong_tree(starts, to_bus, twins, room, by_strength)

    found = np.zeros((len(need), labels.max() + 1))
    left, change = np.zeros(size), np.zeros(size)
    for state in range(len(need)):
        for bus in range(size):
            change[bus] = 0.0 if labels[bus] < 0 else need[state, bus] - (need[state - 1, bus] if state else 0.0)
        for arc in tree:
            bus = to_bus[arc]
            drawn = min(max(change[bus], -room[twins[arc]]), room[arc])
            room[arc] -= drawn
            room[twins[arc]] += drawn
            change[bus] -= drawn
            change[to_bus[twins[arc]]] += drawn
        for bus in range(size):
            left[bus] += change[bus]
        route(starts, to_bus, twins, room, left)
        for bus in range(size):
            if left[bus] > TINY:
                found[state, labels[bus]] += left[bus]
    return found


@part
def _strong_tree(starts: Ints, to_bus: Ints, twins: Ints, room: Floats, by_strength: Ints) -> Ints:
    """Kruskal's forest of the arcs with room. They point away from each tree's strongest line, the farthest first."""
    size = len(starts) - 1
    leader = np.arange(size)
    in_tree = np.zeros(len(to_bus), np.bool_)
    for arc in by_strength:
        if room[arc] > 0:
            one, other = _leader_of(to_bus[arc], leader), _leader_of(to_bus[twins[arc]], leader)
            if one != other:
                leader[one] = other
                in_tree[arc] = in_tree[twins[arc]] = True

    tree, queue = np.empty(size, np.int64), np.empty(size, np.int64)
    is_reached = np.zeros(size, np.bool_)
    found = position = queued = 0
    for first in by_strength:
        if not in_tree[first] or is_reached[to_bus[first]]:
            continue
        is_reached[to_bus[first]] = True
        queue[queued] = to_bus[first]
        queued += 1
        while position < queued:
            for arc in range(starts[queue[position]], starts[queue[position] + 1]):
                if in_tree[arc] and not is_reached[to_bus[arc]]:
                    is_reached[to_bus[arc]] = True
                    queue[queued] = to_bus[arc]
                    queued += 1
                    found += 1
                    tree[size - found] = arc
            position += 1
    return tree[size - found :]


@inner
def _leader_of(bus: int, leader: Ints) -> int:
    while leader[bus] != bus:
        leader[bus] = leader[leader[bus]]
        bus = leader[bus]
    return bus
