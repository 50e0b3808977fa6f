"""Where a cycle starts: labels with some vertices FREE, and perhaps a lone generator planted as an island."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.arrays import Floats, Ints, totals
from ..graph import Graph
from .annealing import Goal
from .coarsening import VOLUME, Level
from .cycle import FREE


@dataclass
class Starts:
    """The first islands are those of the groups, and are never planted anew."""

    graph: Graph
    level: Level
    goal: Goal
    for_c: float
    is_loose: bool

    @cached_property
    def small_islands(self) -> Ints:
        """The vertices that can be an island alone, cheapest to cut off first.

        With loose borders any generator can, as it gathers the volume that it needs at no cost.
        """
        graph, goal, share = self.graph, self.goal, self.level.sums[:, VOLUME]
        allowed = (graph.starters > 0) & (graph.generators > 0) & ~self.level.pinned & (graph.group_count < goal.k)
        allowed &= not len(goal.protected)
        if not self.is_loose:
            allowed &= (share >= goal.least) & (share + (goal.k - 1) * goal.most >= 1)
        cut: Floats = totals(graph.lines[0], self.level.lines.weights) + self.for_c * graph.strong_coupling.sum(axis=1)
        order = np.argsort(2 * cut + goal.for_s * np.maximum(graph.balance.mean_need, 0), kind="stable")
        return order[allowed[order]]

    def around_small_island(self, random: np.random.Generator) -> Ints:
        """Coarsening hides a lone generator, yet with no smallest share it often makes the cheapest island."""
        start = np.full(self.graph.size, FREE)
        last = self.goal.k - 1
        start[_early(self.small_islands, 0.3, random)] = last
        if self.is_loose and last > max(self.graph.group_count, 1) and len(self.small_islands) > 1:
            start[_early(self.small_islands[start[self.small_islands] == FREE], 0.2, random)] = last - 1
        return start

    def dissolved(self, labels: Ints, random: np.random.Generator) -> Ints:
        """Free two or three neighbouring islands, or one and leave it to be seeded elsewhere."""
        from_bus, to_bus = (labels[end] for end in self.graph.lines)
        from_bus, to_bus = from_bus[from_bus != to_bus], to_bus[from_bus != to_bus]
        freed = np.zeros(self.goal.k, dtype=bool)
        freed[random.integers(self.goal.k)] = True
        for _ in range(random.integers(1, 3)):
            beside = np.unique(to_bus[freed[from_bus] & ~freed[to_bus]])
            if len(beside):
                freed[random.choice(beside)] = True
        return np.where(freed[labels], FREE, labels)

    def replanted(self, labels: Ints, random: np.random.Generator) -> Ints:
        """Keep the main cut, and move one or two of the islands with fewest machines to other lone generators.

        With loose borders such islands only take up volume, and where they lie decides how good a main cut fits.
        """
        graph, k = self.graph, self.goal.k
        start = labels.copy()
        order = np.argsort(totals(labels, graph.generators, k) + random.random(k))
        minor = order[order >= graph.group_count][: max(k - 2, 1)]
        for island in random.permutation(minor)[: random.integers(1, 3)]:
            start[start == island] = FREE
            vacant = self.small_islands[~np.isin(start[self.small_islands], minor)]
            if len(vacant):
                start[_early(vacant, 0.1, random)] = island
        # A generator taken from an island may have held it together.
        parts = graph.connected_parts(start)
        sizes = np.bincount(parts)[parts]
        for island in np.unique(start[start != FREE]):
            own = start == island
            start[own & (parts != parts[np.argmax(sizes * own)])] = FREE
        return self.dissolved(labels, random) if (start[self.level.pinned] == FREE).any() else start


def _early(ordered: Ints, chance: float, random: np.random.Generator) -> int:
    """Each in turn is taken with this chance."""
    return int(ordered[min(random.geometric(chance), len(ordered)) - 1])
