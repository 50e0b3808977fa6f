"""Whether the planner's groups can each be connected without meeting: a search with proofs, of bounded length."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Bools, Ints
from ...support.kernels import kernel
from ..graph import NO_GROUP, Graph
from ..spectral.paths import spread
from .cycle import FREE

MOST_BRANCHES = 300
DETOURS = 3


class Separation(NamedTuple):
    start: Ints | None  # a tree for each group, with all else FREE
    is_impossible: bool
    contested: list[int]  # the vertices that several groups need, most often first


def separate(graph: Graph) -> Separation:
    """Each branch gives a contested vertex to one group or bars it from that group, and draws the consequences."""
    groups = np.arange(graph.group_count)[:, None]
    conflicts = np.zeros(graph.size)
    waiting = [(graph.group == groups, (graph.group == groups) | (graph.group == NO_GROUP))]
    for _ in range(MOST_BRANCHES):
        if not waiting:
            break
        owned, allowed = waiting.pop()
        if not _deduce(graph, owned, allowed, conflicts):
            continue
        trees = _trees(graph, owned, allowed, conflicts)
        shared = trees.sum(axis=0) > 1
        if not shared.any():
            return Separation(np.where(trees.any(axis=0), trees.argmax(axis=0), FREE), False, [])
        vertex = np.argmax(shared * (1 + conflicts))
        group = np.argmax(trees[:, vertex])
        given, barred = owned.copy(), allowed.copy()
        given[group, vertex] = True
        barred[group, vertex] = False
        waiting += [(owned, barred), (given, allowed)]
    return Separation(None, not waiting, np.argsort(-conflicts, kind="stable")[: np.count_nonzero(conflicts)].tolist())


def _deduce(graph: Graph, owned: Bools, allowed: Bools, conflicts: np.ndarray) -> bool:
    """A vertex on every path between two of a group's own must be its own too. False on a contradiction."""
    starts, to_bus, _ = graph.arcs
    while True:
        count = owned.sum()
        for group in range(len(owned)):
            taken = owned.sum(axis=0) > owned[group]
            is_open = allowed[group] & ~taken
            reached, needed = bottlenecks(starts, to_bus, is_open, owned[group])
            lost = owned[group] & ~reached
            if lost.any():
                beyond, _ = bottlenecks(starts, to_bus, is_open | lost, lost)
                conflicts[_shorter_wall(graph, (reached, beyond), taken)] += 1
                return False
            owned[group] |= needed
        if owned.sum() == count:
            break
    allowed &= owned | ~owned.any(axis=0)
    return True


def _shorter_wall(graph: Graph, sides: tuple[Bools, Bools], taken: Bools) -> Ints:
    """The vertices that other groups have taken around one side of a parted group."""
    from_bus, to_bus = graph.lines
    in_the_way = taken & (graph.group == NO_GROUP)
    walls = [np.unique(to_bus[side[from_bus] & in_the_way[to_bus]]) for side in sides]
    return min(walls, key=lambda wall: len(wall) if len(wall) else np.inf)


def _trees(graph: Graph, owned: Bools, allowed: Bools, conflicts: np.ndarray) -> Bools:
    """Short trees that give way to each other where they can."""
    starts, to_bus, _ = graph.arcs
    trees = np.zeros_like(owned)
    for group in np.tile(np.arange(len(owned)), DETOURS):
        trees[group] = False
        penalty = np.where(allowed[group], 1 + graph.size * trees.sum(axis=0), np.inf)
        distance = np.full(graph.size, np.inf)
        before = np.zeros(graph.size, np.int64)
        spread(starts, to_bus, penalty[to_bus], np.flatnonzero(owned[group])[:1], distance, before)
        front = np.flatnonzero(owned[group])
        while len(front):
            trees[group, front] = True
            front = np.unique(before[front][~trees[group, before[front]]])
    conflicts += 0.01 * (trees.sum(axis=0) > 1)
    return trees


@kernel
def bottlenecks(starts: Ints, to_bus: Ints, allowed: Bools, owned: Bools) -> tuple[Bools, Bools]:
    """What the first owned vertex reaches, and the vertices without which it loses another owned one.

    This is Tarjan's depth-first search for cut vertices.
    """
    size = len(allowed)
    order = np.full(size, -1)
    low = np.zeros(size, np.int64)
    holds = owned.copy()  # an owned vertex, in its subtree
    needed = np.zeros(size, np.bool_)
    path = np.empty(size, np.int64)
    arc = starts[:-1].copy()  # the next to follow from each vertex
    path[0] = np.argmax(owned)
    order[path[0]] = 0
    depth = 0
    count = 1
    while depth >= 0:
        vertex = path[depth]
        if arc[vertex] < starts[vertex + 1]:
            neighbour = to_bus[arc[vertex]]
            arc[vertex] += 1
            if allowed[neighbour] and order[neighbour] < 0:
                order[neighbour] = low[neighbour] = count
                count += 1
                depth += 1
                path[depth] = neighbour
            elif allowed[neighbour]:
                low[vertex] = min(low[vertex], order[neighbour])
            continue
        depth -= 1
        if depth >= 0:
            parent = path[depth]
            needed[parent] |= holds[vertex] and low[vertex] >= order[parent]
            holds[parent] |= holds[vertex]
            low[parent] = min(low[parent], low[vertex])
    return order >= 0, needed
