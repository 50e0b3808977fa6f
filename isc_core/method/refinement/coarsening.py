"""Coarser and coarser graphs for refinement, so that one move can shift a whole district."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Bools, FloatMatrix, Floats, Ints, Unsigned
from ...support.kernels import part

# Columns of `Level.sums`. From BALANCE on come `Balance.columns`, and then `ElectricalDistance.sketch` if ECI counts.
VOLUME, GENERATORS, STARTERS, MEMBERS, BALANCE = range(5)
NOISE = 2.0  # a line up to three times weaker can win, so that no two cycles coarsen alike


class Links(NamedTuple):
    starts: Unsigned
    to_bus: Unsigned
    weights: Floats


def links_of(matrix: sparse.csr_array) -> Links:
    return Links(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Level(NamedTuple):
    lines: Links  # weighted by αD·|P|
    coupling: Links  # weighted by αC·φ
    sums: FloatMatrix  # what adds up over an island; volume and members as shares of the whole
    pinned: Bools  # holds a vertex of a planner's group, and so never moves


@part
def shuffled(size: int) -> Ints:
    order = np.arange(size)
    for last in range(size - 1, 0, -1):
        other = int(np.random.random() * (last + 1))
        order[last], order[other] = order[other], order[last]
    return order


@part
def cluster(level: Level, kinds: Ints, cap: float, evenness: float) -> tuple[Ints, int]:
    """Each vertex joins the neighbour of its kind that it is linked to most strongly for their size."""
    lines = level.lines
    coupling = level.coupling
    size = len(kinds)
    parent = np.full(size, -1)
    coupled = np.zeros(size)
    volume, bulk = np.zeros(size), np.zeros(size)
    count = 0
    for vertex in shuffled(size):
        if parent[vertex] >= 0:
            continue
        for arc in range(coupling.starts[vertex], coupling.starts[vertex + 1]):
            coupled[coupling.to_bus[arc]] = coupling.weights[arc]
        best, best_rating = vertex, -1.0
        for arc in range(lines.starts[vertex], lines.starts[vertex + 1]):
            other = lines.to_bus[arc]
            joined = parent[other]
            held = volume[joined] if joined >= 0 else level.sums[other, VOLUME]
            if kinds[other] != kinds[vertex] or held + level.sums[vertex, VOLUME] > cap:
                continue
            members = bulk[joined] if joined >= 0 else level.sums[other, MEMBERS]
            rating = (lines.weights[arc] + coupled[other]) * (1 + NOISE * np.random.random())
            rating /= 1 + evenness * size * (held + members)
            if rating > best_rating:
                best, best_rating = other, rating
        for arc in range(coupling.starts[vertex], coupling.starts[vertex + 1]):
            coupled[coupling.to_bus[arc]] = 0
        target = parent[best]
        if target < 0:
            target = count
            count += 1
        for member in (vertex, best):
            if parent[member] < 0:
                parent[member] = target
                volume[target] += level.sums[member, VOLUME]
                bulk[target] += level.sums[member, MEMBERS]
    return parent, count


@part
def coarsen(level: Level, parent: Ints, count: int) -> Level:
    sums = np.zeros((count, level.sums.shape[1]))
    pinned = np.zeros(count, np.bool_)
    # Each coarse vertex's members, as a linked list.
    first = np.full(count, -1)
    following = np.empty(len(parent), np.int64)
    for vertex, owner in enumerate(parent):
        following[vertex] = first[owner]
        first[owner] = vertex
        pinned[owner] |= level.pinned[vertex]
        for column in range(sums.shape[1]):
            sums[owner, column] += level.sums[vertex, column]
    lines = _contract(level.lines, parent, first, following)
    return Level(lines, _contract(level.coupling, parent, first, following), sums, pinned)


@part
def _contract(links: Links, parent: Ints, first: Ints, following: Ints) -> Links:
    starts = np.zeros(len(first) + 1, np.uint32)
    slot = np.full(len(first), -1)
    to_bus = np.empty(len(links.to_bus), np.uint32)
    weights = np.empty(len(links.to_bus))
    filled = 0
    for owner in range(len(first)):
        vertex = first[owner]
        while vertex >= 0:
            for arc in range(links.starts[vertex], links.starts[vertex + 1]):
                neighbour = parent[links.to_bus[arc]]
                if slot[neighbour] >= starts[owner]:
                    weights[slot[neighbour]] += links.weights[arc]
                elif neighbour != owner:
                    slot[neighbour] = filled
                    to_bus[filled] = neighbour
                    weights[filled] = links.weights[arc]
                    filled += 1
            vertex = following[vertex]
        starts[owner + 1] = filled
    return Links(starts, to_bus[:filled], weights[:filled])
