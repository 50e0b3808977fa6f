"""A vertex's dependents: those that reach their island only through it, and so must move with it."""

import numpy as np

from ...support.arrays import Ints, Unsigned
from ...support.kernels import inner, part

# A vertex whose neighbours do not meet again within this many others is taken to hold its island together, and stays.
SEARCH_LIMIT = 400
# Rows of the work table. By vertex: the stamp of the last call that saw it, and the search that did.
SEEN, FOUND_BY = 0, 1
QUEUE = 2
# By search: the one that it was merged into, and how many of its vertices wait in the queue.
MERGED_INTO, WAITING = 3, 4
RAN_DRY = -1


@part
def work_table(size: int) -> Ints:
    return np.zeros((5, size), np.int64)


@inner
def _search_of(vertex: int, work: Ints) -> int:
    search = work[FOUND_BY, vertex]
    while work[MERGED_INTO, search] != search:
        search = work[MERGED_INTO, search]
    return search


@inner
def find_dependents(
    starts: Unsigned, to_bus: Unsigned, labels: Ints, vertex: int, stamp: int, work: Ints, moving: Ints
) -> int:
    """How many vertices leave an island with `vertex`: itself, and its dependents. They are put in `moving`.

    Searches from all its neighbours either meet or run dry, until one is left. 0 if that takes too long.
    `stamp` must differ from call to call.
    """
    island = labels[vertex]
    queued = 0
    for arc in range(starts[vertex], starts[vertex + 1]):
        if labels[to_bus[arc]] == island:
            work[SEEN, to_bus[arc]] = stamp
            work[FOUND_BY, to_bus[arc]] = queued
            work[QUEUE, queued] = to_bus[arc]
            work[MERGED_INTO, queued] = queued
            work[WAITING, queued] = 1
            queued += 1

    searches = queued
    position = 0
    any_ran_dry = False
    while searches > 1 and position < SEARCH_LIMIT:
        reached = work[QUEUE, position]
        position += 1
        own = _search_of(reached, work)
        for arc in range(starts[reached], starts[reached + 1]):
            neighbour = to_bus[arc]
            if labels[neighbour] != island or neighbour == vertex:
                continue
            if work[SEEN, neighbour] != stamp:
                work[SEEN, neighbour] = stamp
                work[FOUND_BY, neighbour] = own
                work[QUEUE, queued] = neighbour
                work[WAITING, own] += 1
                queued += 1
                continue
            other = _search_of(neighbour, work)
            if other != own:
                work[MERGED_INTO, other] = own
                work[WAITING, own] += work[WAITING, other]
                searches -= 1
        work[WAITING, own] -= 1
        if work[WAITING, own] == 0 and searches > 1:
            work[WAITING, own] = RAN_DRY
            searches -= 1
            any_ran_dry = True
    if searches != 1:
        return 0

    moving[0] = vertex
    members = 1
    if any_ran_dry:
        for place in range(position):
            reached = work[QUEUE, place]
            if work[WAITING, _search_of(reached, work)] == RAN_DRY:
                moving[members] = reached
                members += 1
    return members
