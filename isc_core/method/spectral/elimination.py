"""The distances between all pairs of a large graph, by Gaussian elimination with min for plus and plus for times.

A search from each vertex spends its time in a heap. Two sweeps through the factors serve many sources at once.
"""

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.kernels import kernel
from ...support.solves import elimination_pattern

SOURCES = 32  # at once


class Elimination:
    """Of one graph, for any lengths of its arcs."""

    def __init__(self, size: int, from_bus: Ints, to_bus: Ints) -> None:
        self.order, self.starts, self.later = elimination_pattern(size, from_bus, to_bus)
        earlier = np.repeat(np.arange(size), np.diff(self.starts))
        self.arcs = np.flatnonzero(self.order[from_bus] < self.order[to_bus])
        wanted = self.order[from_bus[self.arcs]] * size + self.order[to_bus[self.arcs]]
        self.slots = np.searchsorted(earlier * size + self.later, wanted)

    def all_pairs(self, lengths: Floats) -> Floats:
        """In SciPy's condensed order."""
        weights = np.full(len(self.later), np.inf)
        weights[self.slots] = lengths[self.arcs]
        _eliminate(self.starts, self.later, weights)
        condensed = np.empty(len(self.order) * (len(self.order) - 1) // 2)
        _sweep(self.starts, self.later, weights, self.order, condensed)
        return condensed


@kernel
def _eliminate(starts: Ints, later: Ints, weights: Floats) -> None:
    """Each vertex in turn is replaced by short cuts between its later neighbours."""
    for vertex in range(len(starts) - 1):
        for first in range(starts[vertex], starts[vertex + 1]):
            cut = starts[later[first]]
            for second in range(first + 1, starts[vertex + 1]):
                while later[cut] != later[second]:
                    cut += 1
                weights[cut] = min(weights[cut], weights[first] + weights[second])


@kernel
def _sweep(starts: Ints, later: Ints, weights: Floats, order: Ints, condensed: Floats) -> None:
    """A shortest path first climbs to later vertices, and then descends."""
    size = len(order)
    filled = 0
    distance = np.empty((size, SOURCES))
    is_reached = np.empty(size, np.bool_)
    for first in range(0, size, SOURCES):
        for vertex in range(size):
            is_reached[vertex] = False
            for lane in range(SOURCES):
                distance[vertex, lane] = np.inf
        for source in range(first, min(first + SOURCES, size)):
            distance[order[source], source - first] = 0
            is_reached[order[source]] = True
        for step in range(2 * size):
            climbs = step < size
            vertex = step if climbs else 2 * size - 1 - step
            if climbs and not is_reached[vertex]:
                continue
            for arc in range(starts[vertex], starts[vertex + 1]):
                is_reached[later[arc]] = True
                near, far = (vertex, later[arc]) if climbs else (later[arc], vertex)
                known, other, weight = distance[near], distance[far], weights[arc]
                for lane in range(len(known)):
                    through = known[lane] + weight
                    other[lane] = through if through < other[lane] else other[lane]
        for source in range(first, min(first + SOURCES, size)):
            for vertex in range(source + 1, size):
                condensed[filled] = distance[order[vertex], source - first]
                filled += 1
