"""One multilevel cycle: coarsen inside the islands, fill what is free, and anneal back down to single vertices."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Ints
from ...support.kernels import kernel, part
from ..problem import PROTECTED, REST
from .annealing import KEEP_THE_LAST, Goal, Prices, Schedule, anneal
from .coarsening import STARTERS, VOLUME, Level, cluster, coarsen, shuffled

FREE = -1
POLISHING_SWEEPS = 20.0


class Parameters(NamedTuple):
    """The annealing parameters of one cycle."""

    seed: int
    coarsest: int  # vertices to coarsen down to
    cap: float  # the largest share of the volume in one coarse vertex
    evenness: float  # how strongly coarsening prefers small vertices
    sweeps: float  # proposals for each border vertex on a level
    top_sweeps: float  # on the coarsest level
    temperature: float
    top_temperature: float  # on the coarsest level
    price: float  # of breaking the limits by a share of 1, on the coarsest level
    shedding_price: float  # the price of shedding a MW there
    small_island: int  # an island that filling leaves as small as it is, or -1
    wander: bool  # go on from where the coarsest level ends, even if that is worse


@kernel
def run_cycle(finest: Level, goal: Goal, start: Ints, kinds: Ints, parameters: Parameters) -> tuple[Ints, float]:
    """Labels from `start`, whose FREE vertices are assigned afresh, and how far they break the limits.

    Only vertices of one kind are ever joined, so a border between kinds can become an island's.
    """
    np.random.seed(parameters.seed)
    levels = [finest]
    parents = [start][:0]  # empty, but of a type that the compiler can tell
    labels = start.copy()
    while len(labels) > parameters.coarsest:
        parent, count = cluster(levels[-1], kinds, parameters.cap, parameters.evenness)
        # Stop when a pass hardly shrinks the graph, or leaves too few vertices to move.
        if count > 0.95 * len(labels) or count < 2 * goal.k:
            break
        levels.append(coarsen(levels[-1], parent, count))
        parents.append(parent)
        fine_labels, fine_kinds = labels, kinds
        labels, kinds = np.empty(count, np.int64), np.empty(count, np.int64)
        for vertex, owner in enumerate(parent):
            labels[owner], kinds[owner] = fine_labels[vertex], fine_kinds[vertex]
    if len(goal.protected):
        _fill_around(levels[-1], labels, goal.most * np.sqrt(np.random.random()))
    elif not _fill(levels[-1], goal.k, labels, parameters.small_island):
        return start, np.inf

    # Each finer level starts at the prices that the one before ended on. At the end a breach costs so much that only
    # labels within the limits can be the best. Shedding starts cheap too: at its full weight, islands that must
    # balance to the MW would freeze before their borders had settled.
    temperature, price, for_s = parameters.temperature, 4 * parameters.price, parameters.shedding_price
    stiffening = (goal.for_s / for_s) ** (0.5 / max(len(parents) - 1, 1)) if for_s else 1.0
    first, last = Prices(parameters.top_temperature, parameters.price, for_s), Prices(temperature / 4, price, for_s)
    anneal(
        levels[-1],
        goal,
        labels,
        Schedule(parameters.top_sweeps, first, last, KEEP_THE_LAST if parameters.wander else price),
    )
    for depth in range(len(parents) - 1, -1, -1):
        coarse_labels = labels
        labels = np.empty(len(parents[depth]), np.int64)
        for vertex, owner in enumerate(parents[depth]):
            labels[vertex] = coarse_labels[owner]
        if depth:
            first, last = Prices(temperature, price, for_s), Prices(temperature / 8, 2 * price, for_s * stiffening)
            anneal(levels[depth], goal, labels, Schedule(parameters.sweeps, first, last, 2 * price))
            price, for_s = 1.5 * price, for_s * stiffening
    first, last = Prices(temperature, price, for_s), Prices(temperature / 30, 100 * price, goal.for_s)
    return labels, anneal(finest, goal, labels, Schedule(parameters.sweeps, first, last, 1e9 * price))


@kernel
def polish(level: Level, goal: Goal, labels: Ints, parameters: Parameters) -> None:
    """Shift the borders of valid islands a little, in place. They stay valid."""
    price = 10 * parameters.price
    first = Prices(parameters.temperature / 3, price, np.sqrt(parameters.shedding_price * goal.for_s))
    last = Prices(parameters.temperature / 30, 100 * price, goal.for_s)
    anneal(level, goal, labels, Schedule(POLISHING_SWEEPS, first, last, 1e9 * price))


@part
def _fill_around(level: Level, labels: Ints, most: float) -> None:
    """The protected island takes free neighbours, up to that share of the volume. All others become the rest."""
    lines = level.lines
    members = [vertex for vertex in shuffled(len(labels)) if labels[vertex] == PROTECTED]
    volume = 0.0
    for vertex in members:
        volume += level.sums[vertex, VOLUME]
    while members:
        vertex = members.pop(int(np.random.random() * len(members)))
        for neighbour in lines.to_bus[lines.starts[vertex] : lines.starts[vertex + 1]]:
            if labels[neighbour] == FREE and volume + level.sums[neighbour, VOLUME] <= most:
                labels[neighbour] = PROTECTED
                volume += level.sums[neighbour, VOLUME]
                members.append(neighbour)
    for vertex in range(len(labels)):
        if labels[vertex] == FREE:
            labels[vertex] = REST


@part
def _free_vertex(level: Level, labels: Ints, order: Ints) -> int:
    """The first that holds a black-start bus; else the first; else -1."""
    first = -1
    for vertex in order:
        if labels[vertex] == FREE:
            if level.sums[vertex, STARTERS] > 0:
                return vertex
            if first < 0:
                first = vertex
    return first


@part
def _fill(level: Level, k: int, labels: Ints, small_island: int) -> bool:
    """Seed the missing islands at random black-start buses; then the lightest island grows until nothing is free."""
    size = len(labels)
    lines = level.lines
    volume = np.zeros(k)
    members = np.empty((k, size), np.int64)
    count, grown = np.zeros(k, np.int64), np.zeros(k, np.int64)
    order = shuffled(size)
    for vertex in order:
        if labels[vertex] != FREE:
            members[labels[vertex], count[labels[vertex]]] = vertex
            count[labels[vertex]] += 1
            volume[labels[vertex]] += level.sums[vertex, VOLUME]
    for island in range(k):
        if count[island]:
            continue
        vertex = _free_vertex(level, labels, order)
        if vertex < 0:
            return False
        labels[vertex] = island
        members[island, 0] = vertex
        count[island] = 1
        volume[island] = level.sums[vertex, VOLUME]
    if small_island >= 0:
        volume[small_island] += 1  # as heavy as the whole graph, so it grows last
    while True:
        lightest = -1
        for island in range(k):
            if grown[island] < count[island] and (lightest < 0 or volume[island] < volume[lightest]):
                lightest = island
        if lightest < 0:
            return True
        vertex = members[lightest, grown[lightest]]
        grown[lightest] += 1
        for neighbour in lines.to_bus[lines.starts[vertex] : lines.starts[vertex + 1]]:
            if labels[neighbour] == FREE:
                labels[neighbour] = lightest
                members[lightest, count[lightest]] = neighbour
                count[lightest] += 1
                volume[lightest] += level.sums[neighbour, VOLUME]
