"""Starting points that keep each of the planner's groups connected and apart from the others."""

import numpy as np

from ...support.arrays import Bools, Floats, Ints
from ..graph import NO_GROUP, Graph
from ..maxflow import route
from ..spectral.embedding import floored
from ..spectral.paths import spread
from .cycle import FREE

ROUNDS = 24  # penalties double each round, so by then no detour is too long


def skeleton(graph: Graph, start: Ints, random: np.random.Generator) -> Ints | None:
    """`start`, with the FREE vertices of each group g, and paths of FREE vertices that join them, set to g.

    Disjoint trees are hard to find in general. As in circuit routing, each group takes its shortest
    tree, and vertices that several groups want get dearer until all but one give way.
    """
    groups = np.unique(graph.group[(graph.group != NO_GROUP) & (start == FREE)])
    _, to_bus = graph.lines
    lengths = floored(graph.flow.data) ** -random.uniform(0, 0.7) * random.lognormal(0, 0.5, len(to_bus))
    trees = np.zeros((len(groups), graph.size), dtype=bool)
    history = np.where(start == FREE, 1, np.inf)
    for round_ in range(ROUNDS):
        for index in random.permutation(len(groups)):
            trees[index] = False
            penalty = history * (1 + 2.0**round_ * trees.sum(axis=0))
            penalty[(graph.group != NO_GROUP) & (graph.group != groups[index])] = np.inf
            tree = _tree(graph, groups[index], lengths * penalty[to_bus], random)
            if tree is None:
                return None
            trees[index] = tree
        contested = trees.sum(axis=0) > 1
        if not contested.any():
            return np.where(trees.any(axis=0), groups[trees.argmax(axis=0)], start)
        history[contested] *= 2
    return None


def _tree(graph: Graph, group: int, lengths: Floats, random: np.random.Generator) -> Bools | None:
    """The group's vertices, a generator and a starter, each joined in turn by its shortest path."""
    starts, to_bus, _ = graph.arcs
    own = graph.group == group
    tree = np.zeros(graph.size, dtype=bool)
    distance = np.full(graph.size, np.inf)
    before = np.zeros(graph.size, int)
    path = [random.choice(np.flatnonzero(own))]
    while True:
        tree[path] = True
        spread(starts, to_bus, lengths, np.array(path), distance, before)
        wanted = np.flatnonzero(own & ~tree)
        if not len(wanted):
            lacking = [marks for marks in (graph.starters, graph.generators) if not marks[tree].any()]
            if not lacking:
                return tree
            wanted = np.flatnonzero(lacking[0])
        path = [wanted[np.argmin(distance[wanted])]]
        if np.isinf(distance[path[0]]):
            return None
        while not tree[before[path[-1]]]:
            path.append(before[path[-1]])


def minimum_cuts(graph: Graph) -> list[Ints]:
    """The least disruptive cuts between two groups: the one nearest to each."""
    cuts = []
    for sink in (0, 1):
        unlimited = graph.flow.data.sum() + 1
        need = np.where(graph.group == NO_GROUP, 0, np.where(graph.group == sink, 1, -1)) * unlimited
        # A sink that cannot be filled, so that it stays on its own side of the cut.
        need[need > 0] *= 1 + np.count_nonzero(need < 0)
        reaches_sink = route(*graph.arcs, graph.flow.data.copy(), need) >= 0
        cuts.append(np.where(reaches_sink, sink, 1 - sink))
    return cuts
