"""Simulated annealing of boundary moves that keep every island connected."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.kernels import kernel
from .coarsening import GENERATORS, NEED, SKETCH, STARTERS, VOLUME, Level

# An island without a generator or a black-start bus is as wrong as one that is this share too large.
MISSING = 0.2
# A vertex whose neighbours do not meet again within this many others is taken to hold its island together.
SEARCH_LIMIT = 400


class Goal(NamedTuple):
    k: int
    least: float  # shares of the volume
    most: float
    for_s: float
    a: float
    b: float  # MW for a share of 1
    for_eci: float


class Schedule(NamedTuple):
    sweeps: float  # proposals for each boundary vertex
    hot: float
    cold: float
    soft: float  # the price of breaking the limits by a share of 1, at first
    hard: float  # and at the end
    judged: float  # and when the best state is picked; negative to keep the last state


@kernel
def _island(goal: Goal, totals: Floats, island: int, sums: Floats, vertex: int, sign: float) -> tuple[float, float]:
    """An island's cost apart from its cut, and how far it breaks the limits, with `sign` times a vertex added."""
    volume = totals[island, VOLUME] + sign * sums[vertex, VOLUME]
    need = totals[island, NEED] + sign * sums[vertex, NEED]
    cost = goal.for_s * max((1 - goal.a) * max(need, 0.0) + goal.a * need + goal.b * volume, 0.0)
    if goal.for_eci != 0:
        # ECI is a constant less the distances inside islands.
        inside = totals[island, SKETCH] + sign * sums[vertex, SKETCH]
        inside *= totals[island, SKETCH + 1] + sign * sums[vertex, SKETCH + 1]
        for column in range(SKETCH + 2, sums.shape[1]):
            inside -= (totals[island, column] + sign * sums[vertex, column]) ** 2
        cost -= 2 * goal.for_eci * inside
    fault = max(volume - goal.most, 0.0) + max(goal.least - volume, 0.0)
    fault += MISSING * (totals[island, GENERATORS] + sign * sums[vertex, GENERATORS] < 0.5)
    return cost, fault + MISSING * (totals[island, STARTERS] + sign * sums[vertex, STARTERS] < 0.5)


@kernel
def _can_leave(starts: Ints, heads: Ints, labels: Ints, vertex: int, stamp: int, work: Ints) -> bool:
    """Whether the island stays connected without `vertex`: searches from all its neighbours must meet."""
    seen = 0
    origin = 1
    queue = 2
    merged = 3
    waiting = 4
    island, count = labels[vertex], 0
    for arc in range(starts[vertex], starts[vertex + 1]):
        if labels[heads[arc]] == island:
            work[seen, heads[arc]] = stamp
            work[origin, heads[arc]] = count
            work[queue, count] = heads[arc]
            work[merged, count], work[waiting, count] = count, 1
            count += 1
    searches, position = count, 0
    while searches > 1 and position < SEARCH_LIMIT:
        reached = work[queue, position]
        position += 1
        own = work[origin, reached]
        while work[merged, own] != own:
            own = work[merged, own]
        for arc in range(starts[reached], starts[reached + 1]):
            head = heads[arc]
            if labels[head] != island or head == vertex:
                continue
            if work[seen, head] != stamp:
                work[seen, head], work[origin, head], work[queue, count] = stamp, own, head
                work[waiting, own] += 1
                count += 1
                continue
            other = work[origin, head]
            while work[merged, other] != other:
                other = work[merged, other]
            if other != own:
                work[merged, other] = own
                work[waiting, own] += work[waiting, other]
                searches -= 1
        work[waiting, own] -= 1
        if work[waiting, own] == 0:
            break
    return searches == 1


@kernel
def anneal(level: Level, goal: Goal, labels: Ints, schedule: Schedule) -> float:
    """Improve `labels` in place. Returns how far they break the limits."""
    starts, heads, weights = level.lines
    far_starts, far_heads, far_weights = level.coupling
    sums = level.sums
    size = len(labels)
    totals = np.zeros((goal.k, sums.shape[1]))
    pull = np.zeros((size, goal.k))
    # The boundary is a list of the vertices with lines to other islands; `place` finds them in it.
    foreign = np.zeros(size, np.int64)
    boundary = np.empty(size, np.int64)
    place = np.full(size, -1)
    length = 0
    for vertex in range(size):
        for column in range(sums.shape[1]):
            totals[labels[vertex], column] += sums[vertex, column]
        for arc in range(starts[vertex], starts[vertex + 1]):
            pull[vertex, labels[heads[arc]]] += weights[arc]
            foreign[vertex] += labels[heads[arc]] != labels[vertex]
        for arc in range(far_starts[vertex], far_starts[vertex + 1]):
            pull[vertex, labels[far_heads[arc]]] += far_weights[arc]
        if foreign[vertex]:
            boundary[length], place[vertex] = vertex, length
            length += 1
    costs, faults = np.empty(goal.k), np.empty(goal.k)
    for island in range(goal.k):
        costs[island], faults[island] = _island(goal, totals, island, sums, 0, 0.0)

    steps = int(schedule.sweeps * length) + 1
    temperature = schedule.hot
    cooling = (schedule.cold / schedule.hot) ** (1 / steps)
    price = schedule.soft
    rise = (schedule.hard / schedule.soft) ** (1 / steps)
    cost = 0.0
    best_fault = faults.sum()
    best = schedule.judged * best_fault
    # The moves since the best state, to take back at the end.
    undo = np.empty((steps, 2), np.int64)
    undone = 0
    work = np.zeros((5, size), np.int64)
    for step in range(1, steps + 1):
        temperature, price = temperature * cooling, price * rise
        draw = np.random.random() * length
        vertex = boundary[int(draw)]
        if level.pinned[vertex]:
            continue
        source = target = labels[vertex]
        skip = int((draw - int(draw)) * foreign[vertex])
        for arc in range(starts[vertex], starts[vertex + 1]):
            target = labels[heads[arc]]
            skip -= target != source
            if skip < 0:
                break
        source_cost, source_fault = _island(goal, totals, source, sums, vertex, -1.0)
        target_cost, target_fault = _island(goal, totals, target, sums, vertex, 1.0)
        change = 2 * (pull[vertex, source] - pull[vertex, target])
        change += source_cost + target_cost - costs[source] - costs[target]
        priced = change + price * (source_fault + target_fault - faults[source] - faults[target])
        # Beyond 12 temperatures the chance is under one in 100,000, so no number is drawn.
        if priced > 0 and (priced > 12 * temperature or np.random.random() > np.exp(-priced / temperature)):
            continue
        if not _can_leave(starts, heads, labels, vertex, step, work):
            continue

        labels[vertex] = target
        cost = cost + change
        costs[source], faults[source] = source_cost, source_fault
        costs[target], faults[target] = target_cost, target_fault
        for column in range(sums.shape[1]):
            totals[source, column] -= sums[vertex, column]
            totals[target, column] += sums[vertex, column]
        for arc in range(far_starts[vertex], far_starts[vertex + 1]):
            pull[far_heads[arc], source] -= far_weights[arc]
            pull[far_heads[arc], target] += far_weights[arc]
        for arc in range(starts[vertex], starts[vertex + 1]):
            head = heads[arc]
            pull[head, source] -= weights[arc]
            pull[head, target] += weights[arc]
            shift = int(labels[head] == source) - int(labels[head] == target)
            foreign[head] += shift
            foreign[vertex] += shift
            if foreign[head] and place[head] < 0:
                boundary[length], place[head] = head, length
                length += 1
            elif not foreign[head] and place[head] >= 0:
                length -= 1
                last = boundary[length]
                boundary[place[head]], place[last] = last, place[head]
                place[head] = -1

        undo[undone, 0], undo[undone, 1] = vertex, source
        undone += 1
        fault = faults.sum()
        if schedule.judged < 0 or cost + schedule.judged * fault < best:
            best = cost + schedule.judged * fault
            best_fault = fault
            undone = 0
    for move in range(undone - 1, -1, -1):
        labels[undo[move, 0]] = undo[move, 1]
    return best_fault
