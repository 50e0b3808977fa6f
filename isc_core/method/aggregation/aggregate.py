"""The aggregated graph of section 5.4, and the greedy heuristic on it."""

import numpy as np

from ...support.arrays import Floats, Ints, renumber
from ..graph import NO_GROUP
from ..problem import Problem, Solution


class Aggregate:
    """`vertex` gives each vertex of the full graph its cluster, and so its vertex in `graph`."""

    def __init__(self, problem: Problem, vertex: Ints) -> None:
        self.problem = problem
        self.vertex = vertex
        self.graph = problem.full.merged(vertex)
        self.weights = problem.matrix_a(vertex)

    def greedy(self, count: int) -> Ints:
        """Listing 1: join the adjacent pair that lowers equation (12) most, until `count` sets are left or none can."""
        graph = self.graph
        _, _, for_s = self.problem.options.weights
        weights = self.weights.copy()
        volume = graph.volume.copy()
        need = graph.balance.need.copy()
        group = graph.group.copy()
        labels = np.arange(graph.size)
        from_bus, to_bus = graph.lines

        def excess(needs: Floats) -> Floats:
            return np.maximum(needs, 0) @ graph.balance.chances

        for _ in range(graph.size - count):
            one, other = labels[from_bus], labels[to_bus]
            fits = volume[one] + volume[other] <= self.problem.max_volume
            mixes_groups = (group[one] != NO_GROUP) & (group[other] != NO_GROUP) & (group[one] != group[other])
            allowed = (one < other) & fits & ~mixes_groups  # Coarsen(π)
            if not allowed.any():
                break
            one, other = one[allowed], other[allowed]
            saved = excess(need[one]) + excess(need[other]) - excess(need[one] + need[other])
            best = np.argmax(2 * weights[one, other] + for_s * saved)
            kept, joined = one[best], other[best]
            labels[labels == joined] = kept
            for sums in (weights, weights.T, volume, need):
                sums[kept] += sums[joined]
            group[kept] = max(group[kept], group[joined])
        return renumber(labels)

    def full_partition(self, labels: Ints, origin: str) -> Solution | None:
        """Listing 2's FullPartition. None if these islands of the aggregated graph are not valid."""
        return Solution.if_valid(self.problem, labels[self.vertex], origin)
