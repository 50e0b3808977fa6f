"""The border between islands, kept up to date as vertices cross it."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import FloatMatrix, Ints
from ...support.kernels import inner, part
from .coarsening import Level

NOT_LISTED = -1


class Border(NamedTuple):
    weight_to: FloatMatrix  # the weight between each vertex and each island
    foreign: Ints  # how many of each vertex's lines lead to other islands
    listed: Ints  # starts with the vertices that have any; how many is passed beside it
    place: Ints  # of each vertex in that list


@part
def border_of(level: Level, k: int, labels: Ints) -> tuple[Border, int]:
    size = len(labels)
    border = Border(np.zeros((size, k)), np.zeros(size, np.int64), np.empty(size, np.int64), np.full(size, NOT_LISTED))
    lines, coupling = level.lines, level.coupling
    length = 0
    for vertex in range(size):
        for arc in range(lines.starts[vertex], lines.starts[vertex + 1]):
            border.weight_to[vertex, labels[lines.to_bus[arc]]] += lines.weights[arc]
            border.foreign[vertex] += labels[lines.to_bus[arc]] != labels[vertex]
        for arc in range(coupling.starts[vertex], coupling.starts[vertex + 1]):
            border.weight_to[vertex, labels[coupling.to_bus[arc]]] += coupling.weights[arc]
        length = _relist(vertex, border.foreign, border.listed, border.place, length)
    return border, length


@inner
def cross(level: Level, border: Border, length: int, labels: Ints, vertex: int, target: int) -> int:
    """Move a vertex to the `target` island. Returns the list's new length."""
    weight_to, foreign, listed, place = border
    lines, coupling = level.lines, level.coupling
    source = labels[vertex]
    labels[vertex] = target
    for arc in range(coupling.starts[vertex], coupling.starts[vertex + 1]):
        weight_to[coupling.to_bus[arc], source] -= coupling.weights[arc]
        weight_to[coupling.to_bus[arc], target] += coupling.weights[arc]
    for arc in range(lines.starts[vertex], lines.starts[vertex + 1]):
        neighbour = lines.to_bus[arc]
        weight_to[neighbour, source] -= lines.weights[arc]
        weight_to[neighbour, target] += lines.weights[arc]
        opened = int(labels[neighbour] == source) - int(labels[neighbour] == target)  # -1 if the line closes
        foreign[neighbour] += opened
        foreign[vertex] += opened
        length = _relist(neighbour, foreign, listed, place, length)
    return _relist(vertex, foreign, listed, place, length)


@inner
def _relist(vertex: int, foreign: Ints, listed: Ints, place: Ints, length: int) -> int:
    is_listed = place[vertex] != NOT_LISTED
    if foreign[vertex] > 0 and not is_listed:
        listed[length] = vertex
        place[vertex] = length
        return length + 1
    if foreign[vertex] == 0 and is_listed:
        last = listed[length - 1]
        listed[place[vertex]] = last
        place[last] = place[vertex]
        place[vertex] = NOT_LISTED
        return length - 1
    return length
