"""Shortest paths along lines, and the landmarks that stand in for all pairs on a large grid."""

import heapq

import numpy as np

from ...support.arrays import FloatMatrix, Floats, Ints
from ...support.kernels import kernel

# No line has length 0, so that points which coincide can still be told apart.
SHORTEST = 1e-18


@kernel
def spread(starts: Ints, to_bus: Ints, lengths: Floats, sources: Ints, distance: Floats, before: Ints) -> Ints:
    """Dijkstra from `sources`, touching only the vertices that come nearer than `distance` says.

    Updates `distance` and each vertex's predecessor, and returns those vertices, nearest first.
    SciPy's version cannot resume from earlier distances, which is what makes landmarks cheap.
    """
    queue = [(0.0, source) for source in sources]
    heapq.heapify(queue)
    for source in sources:
        distance[source] = 0
        before[source] = source
    reached = np.empty(len(distance), np.int64)
    count = 0
    while queue:
        far, vertex = heapq.heappop(queue)
        if far > distance[vertex]:
            continue
        reached[count] = vertex
        count += 1
        for arc in range(starts[vertex], starts[vertex + 1]):
            if far + lengths[arc] < distance[to_bus[arc]]:
                distance[to_bus[arc]] = far + lengths[arc]
                before[to_bus[arc]] = vertex
                heapq.heappush(queue, (far + lengths[arc], to_bus[arc]))
    return reached[:count]


@kernel
def nearest(starts: Ints, to_bus: Ints, lengths: Floats, sources: Ints) -> Ints:
    """Each vertex's nearest source; -1 where none can be reached."""
    size = len(starts) - 1
    before = np.empty(size, np.int64)
    source = np.full(size, -1)
    for vertex in spread(starts, to_bus, lengths, sources, np.full(size, np.inf), before):
        source[vertex] = vertex if before[vertex] == vertex else source[before[vertex]]
    return source


@kernel
def shorten(distance: FloatMatrix) -> None:
    """From the lengths of the arcs to those of the shortest paths, in place, by Floyd and Warshall's method."""
    for via in range(len(distance)):
        onward = distance[via].copy()
        for vertex in range(len(distance)):
            own, first = distance[vertex], distance[vertex, via]
            if first < np.inf:
                for other in range(len(own)):
                    through = first + onward[other]
                    own[other] = through if through < own[other] else own[other]


@kernel
def landmarks(starts: Ints, to_bus: Ints, lengths: Floats, count: int) -> tuple[Ints, Ints, Floats]:
    """Pick landmarks, each the farthest from those before. Gives them, each vertex's nearest, and how far."""
    size = len(starts) - 1
    distance = np.full(size, np.inf)
    before = np.empty(size, np.int64)
    owner = np.zeros(size, np.int64)
    chosen = np.empty(count, np.int64)
    for landmark in range(count):
        farthest = 0
        for vertex in range(size):
            if distance[vertex] > distance[farthest]:
                farthest = vertex
        if distance[farthest] == 0:
            return chosen[:landmark], owner, distance
        chosen[landmark] = farthest
        for vertex in spread(starts, to_bus, lengths, np.full(1, farthest), distance, before):
            owner[vertex] = landmark
    return chosen, owner, distance


@kernel
def cosine_distances(points: FloatMatrix, from_bus: Ints, to_bus: Ints) -> Floats:
    """The paper's 1 − cos θ, as half the squared chord: subtracting from 1 loses the short ones to rounding."""
    lengths = np.empty(len(from_bus))
    for arc in range(len(from_bus)):
        squared = 0.0
        for axis in range(points.shape[1]):
            squared += (points[from_bus[arc], axis] - points[to_bus[arc], axis]) ** 2
        lengths[arc] = squared / 2 + SHORTEST
    return lengths
