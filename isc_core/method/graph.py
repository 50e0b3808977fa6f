"""The weighted graph that the method splits (section 3), at any level of aggregation."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..support.arrays import (
    FloatMatrix,
    Floats,
    Ints,
    components,
    contract,
    csr_parts,
    digest,
    entries,
    renumber,
    totals,
)
from ..support.kernels import kernel
from ..support.memo import Memo
from .maxflow import route, unserved, unserved_by_state
from .shedding import Balance

NO_GROUP = -1
# The entries of φ that steer a search: about twice as many as the lines have, so that moves stay cheap.
STRONG_PER_VERTEX = 5
STRONG_AT_LEAST = 10_000  # so that a grid of up to 100 machines keeps them all
MERGES_KEPT = 24  # two for each strategy, and some to spare
FLOWS_KEPT = 128  # a plan is scored by the search, for its tables, and at each change of weights


@dataclass(frozen=True, eq=False)
class Graph:
    """The matrices are symmetric, n × n. `flow` has an entry for every line, even one that carries nothing."""

    flow: sparse.csr_array  # |P|
    capacity: sparse.csr_array  # the most that each line carries, with the pattern of `flow`
    circuits: sparse.csr_array  # a half for each parallel line, likewise, so that a cut counts them
    coupling: sparse.csr_array  # Φ, between any two vertices
    volume: Floats  # w
    balance: Balance
    generators: Floats  # how many; each island needs one
    starters: Floats  # a second kind that each island needs one of; the generators again if there is none
    group: Ints  # vertices of one group share an island, and different groups do not
    _merges: Memo = field(default_factory=lambda: Memo(MERGES_KEPT), init=False)
    _flows: Memo = field(default_factory=lambda: Memo(FLOWS_KEPT), init=False)

    @property
    def size(self) -> int:
        return len(self.volume)

    @property
    def group_count(self) -> int:
        return int(self.group.max()) + 1

    def merged(self, labels: Ints) -> Graph:
        """Listing 2's AggregatedGraph, with one vertex for each label. No label may cover two groups."""
        return self._merges.get(digest(labels), lambda: self._merged(labels))

    def _merged(self, labels: Ints) -> Graph:
        group = np.full(labels.max() + 1, NO_GROUP)
        np.maximum.at(group, labels, self.group)
        return Graph(
            flow=contract(self.flow, labels),
            capacity=contract(self.capacity, labels),
            circuits=contract(self.circuits, labels),
            coupling=contract(self.coupling, labels),
            volume=totals(labels, self.volume),
            balance=self.balance.merged(labels),
            generators=totals(labels, self.generators),
            starters=totals(labels, self.starters),
            group=group,
        )

    @cached_property
    def lines(self) -> tuple[Ints, Ints]:
        """The two ends of each arc, which is a line in one direction. After a merge, each bus is a cluster."""
        return entries(self.flow)[:2]

    @cached_property
    def arcs(self) -> tuple[Ints, Ints, Ints]:
        return arcs_of(self.flow)

    @cached_property
    def strong_coupling(self) -> sparse.csr_array:
        """φ without its many tiny entries: enough to steer a search, never used to score."""
        values = self.coupling.data
        room = max(STRONG_PER_VERTEX * self.size, STRONG_AT_LEAST)
        if len(values) <= room:
            return self.coupling
        strong = self.coupling.copy()
        strong.data[values < np.partition(values, -room)[-room]] = 0
        strong.eliminate_zeros()
        return strong

    @cached_property
    def has_ratings(self) -> bool:
        return bool(np.isfinite(self.capacity.data).any())

    def connected_parts(self, labels: Ints) -> Ints:
        """Listing 2's ConnectedComponents."""
        from_bus, to_bus = self.lines
        inside = labels[from_bus] == labels[to_bus]
        return components(self.size, from_bus[inside], to_bus[inside])

    def shortfall(self, labels: Ints, within_ratings: bool, ignored: int = -1) -> FloatMatrix:
        """What each island cannot serve in each state: S_MF if `within_ratings`, else S_ED (section 3).

        No flow is found for an `ignored` island, so its row means nothing.
        """
        if not within_ratings or not self.has_ratings:
            return self.balance.excess(labels)
        routed = np.where(labels == ignored, -1, labels)
        islands = self.balance.merged(labels)
        lacking = np.zeros_like(islands.need)
        found = self._flows.get(digest(routed), lambda: self._unserved(routed))
        lacking[: len(found)] = found
        return np.where(islands.machines > 0, lacking, islands.load)

    def _unserved(self, routed: Ints) -> FloatMatrix:
        if len(self.balance.chances) > 1:
            return unserved_by_state(*self.arcs, self.capacity.data, self._by_strength, self._needs, routed).T
        flow, room, need = self._intact_flow
        from_bus, to_bus = self.lines
        opened = np.flatnonzero(routed[from_bus] != routed[to_bus])
        need = need - totals(from_bus[opened], flow[opened], self.size)
        return totals(routed + 1, unserved(*self.arcs, room, need, routed))[1:].round(9)[:, None]

    @cached_property
    def _intact_flow(self) -> tuple[Floats, Floats, Floats]:
        """A maximum flow with no line open, and the room and need that it leaves. A start there halves the work."""
        need = self._needs[0].copy()
        capacity = np.minimum(self.capacity.data, np.abs(need).sum())  # finite, so that the flow can be read off
        room = capacity.copy()
        route(*self.arcs, room, need)
        return capacity - room, room, need

    @cached_property
    def _needs(self) -> FloatMatrix:
        """A row for each state."""
        return np.ascontiguousarray(self.balance.need.T)

    @cached_property
    def _by_strength(self) -> Ints:
        return np.argsort(-self.capacity.data, kind="stable")


def arcs_of(lines: sparse.csr_array) -> tuple[Ints, Ints, Ints]:
    """For kernels: where each vertex's arcs start, the bus that each leads to, and each one's arc back."""
    from_bus, to_bus, _ = entries(lines)
    return lines.indptr.astype(np.int64), to_bus, np.lexsort((from_bus, to_bus))


def cut(matrix: sparse.csr_array, labels: Ints) -> float:
    """The paper's Cut, as in equations (2) and (3): each separated pair counts twice."""
    return cut_of(*csr_parts(matrix), labels)


@kernel
def cut_of(starts: Ints, to_bus: Ints, weights: Floats, labels: Ints) -> float:
    total = 0.0
    for vertex in range(len(labels)):
        for arc in range(starts[vertex], starts[vertex + 1]):
            if labels[to_bus[arc]] != labels[vertex]:
                total += weights[arc]
    return total


def merge_pendants(
    lines: sparse.csr_array, volume: Floats, group: Ints, essentials: Floats, least: Floats, fewest: int, cap: float
) -> Ints:
    """Labels that join each pendant vertex to its neighbour, lightest first and repeatedly.

    A pendant stays apart once its sums of `essentials` (a row a vertex) all reach `least`, or if
    joining would mix groups, pass the volume `cap` or leave fewer than `fewest` vertices.
    """
    starts, to_bus, _ = csr_parts(lines)
    return renumber(_merge_pendants(starts, to_bus, volume.copy(), group.copy(), essentials.copy(), least, fewest, cap))


@kernel
def _merge_pendants(
    starts: Ints,
    to_bus: Ints,
    volume: Floats,
    group: Ints,
    essentials: FloatMatrix,
    least: Floats,
    fewest: int,
    cap: float,
) -> Ints:
    size = len(volume)
    degree = starts[1:] - starts[:-1]
    joined = np.arange(size)
    order = np.empty(size, np.int64)
    pendants = [(volume[vertex], vertex) for vertex in range(size) if degree[vertex] == 1]
    heapq.heapify(pendants)
    merges = 0
    while pendants and size - merges > fewest:
        _, leaf = heapq.heappop(pendants)
        stem = leaf
        for arc in range(starts[leaf], starts[leaf + 1]):
            if joined[to_bus[arc]] == to_bus[arc]:
                stem = to_bus[arc]
        stands_alone = True
        for column in range(len(least)):
            stands_alone &= essentials[leaf, column] >= least[column]
        mixes = group[leaf] != NO_GROUP and group[stem] != NO_GROUP and group[leaf] != group[stem]
        if stem == leaf or stands_alone or mixes or volume[leaf] + volume[stem] > cap:
            continue
        joined[leaf] = stem
        order[merges] = leaf
        group[stem] = max(group[leaf], group[stem])
        merges += 1
        volume[stem] += volume[leaf]
        for column in range(len(least)):
            essentials[stem, column] += essentials[leaf, column]
        degree[stem] -= 1
        if degree[stem] == 1:
            heapq.heappush(pendants, (volume[stem], stem))
    for leaf in order[:merges][::-1]:
        joined[leaf] = joined[joined[leaf]]
    return joined
