"""The seven fine partitions of section 5.3, which are the first lines of Listing 2."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Ints, digest, renumber, totals
from ...support.progress import Monitor
from ..graph import NO_GROUP
from ..problem import Problem, StrategyFailed
from .clustering import Clusterer, Spectrum, clusters_of, pendant_points, through
from .embedding import floored
from .paths import nearest

# Those that a change of weights leaves intact come first, as they are in the cache.
RUNNING_ORDER = ("II", "I", "VI", "VII", "IV", "III", "V")
# Eigenvectors are computed in steps of this many, so that most changes of K or r reuse them.
EIGENVECTOR_STEP = 16
# With no weight on disruption, a trace of |P| keeps the vertices without machines in the graph.
LEAST_FLOW_SHARE = 1e-3
# Refinement repairs what landmarks lose. Without it, exact linkage is worth its seconds up to this size.
EXACT_UNREFINED_UP_TO = 3000


class Fine(NamedTuple):
    labels: Ints  # of the vertices of `problem.graph`; of the full graph's, once `Strategies.fine` returns it
    spectrum: Spectrum


class Strategies:
    """Step 1 for one problem. Whatever its options leave intact comes from its cache."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem = problem
        self.graph = problem.graph
        self.k = problem.k
        self.monitor = monitor
        self.names = [name for name in RUNNING_ORDER if name in problem.options.strategies]
        self.counts = [math.ceil(factor * self.k - 1e-9) for factor in problem.options.granularity]
        unrefined = not problem.options.refine and self.graph.size <= EXACT_UNREFINED_UP_TO
        self.exact = problem.options.linkage == "exact" or unrefined
        for_c, for_d, _ = problem.options.weights
        others = (for_c, problem.options.line_cost)
        for_flow = max(for_d, LEAST_FLOW_SHARE * max(others))
        self.ratios = tuple(weight / for_flow if weight else 0.0 for weight in others)  # of Φ and the lines to |P|
        self.coupling = self.graph.coupling if self.exact else self.graph.strong_coupling
        self.flow = self.graph.flow.copy()
        self.flow.data = floored(self.flow.data)
        self._key = (digest(self.graph.volume), digest(self.flow.data), digest(problem.vertex), self.exact)

    def fine(self, strategy: str) -> Fine:
        """The strategy's πⁱ of the full graph, in connected parts with which the constraints can be met."""
        r1k, r2k, r3k, r4k = self.counts
        recipes: dict[str, Callable[[], Fine]] = {
            "I": lambda: self.hsc("A", r1k, r1k),
            "II": lambda: self.hsc("|P|", r2k, r2k),
            "III": lambda: self._least_granular(lambda count: self.hsc("A", count, r1k), r1k),
            "IV": lambda: self._least_granular(lambda count: self.hsc("|P|", count, r2k), r2k),
            "V": lambda: self._least_granular(lambda count: self.csc(count, r3k), r3k),
            "VI": lambda: self._bisected(self.hsc("|P|", self.k, r2k), r4k),
            "VII": lambda: self._crossed(self.csc(self.k, r3k), self.hsc("|P|", self.k, r2k)),
        }
        labels, spectrum = recipes[strategy]()
        labels = self._separated(self.graph.connected_parts(labels))
        return Fine(labels[self.problem.vertex], through(spectrum, self.problem.vertex))

    def hsc(self, matrix: str, count: int, most: int) -> Fine:
        """The paper's χ of the `matrix`, into `count` clusters. Others of up to `most` share its eigenvectors."""
        spectrum = self.clusterer(matrix, most).hsc(count)
        return Fine(clusters_of(spectrum), spectrum)

    def csc(self, count: int, most: int) -> Fine:
        """The paper's σ of |P|: around the given groups if there is one for each island, else around HSC's on Φ."""
        by_flow = self.clusterer("|P|", most)
        if self.graph.group_count == count:
            return Fine(by_flow.csc(count, self.graph.group), by_flow.hsc(count))
        machines = self.machine_groups(count, most)
        return Fine(by_flow.csc(count, clusters_of(machines)), machines)

    def machine_groups(self, count: int, most: int) -> Spectrum:
        """The paper's χ of Φ̃: coherent groups of the machines alone."""
        machines = self._machines
        if len(machines) < 2:
            raise StrategyFailed("fewer than two machines are coupled")
        position = np.full(self.graph.size, -1)
        position[machines] = np.arange(len(machines))
        return through(self.clusterer("Φ", most).hsc(count), position)

    @cached_property
    def _machines(self) -> Ints:
        return np.flatnonzero(np.diff(self.coupling.indptr))

    @cached_property
    def _machine_coupling(self) -> sparse.csr_array:
        return self.coupling[self._machines][:, self._machines]

    @cached_property
    def matrix_a(self) -> sparse.csr_array:
        """Equation (10) without Δ, and with the lines' cost, up to a factor, which eigenvectors ignore."""
        terms = zip(self.ratios, (self.coupling, self.graph.circuits), strict=True)
        return sum((ratio * matrix for ratio, matrix in terms if ratio), self.flow)

    def clusterer(self, matrix: str, most: int) -> Clusterer:
        self._check()
        lines, volume = self.flow, self.graph.volume
        if matrix == "Φ":
            lines, volume = self._machine_coupling, volume[self._machines]
        cache = self.problem.cache("spectra", 32)
        cap = self.problem.max_volume
        point = cache.get((self._key, matrix == "Φ", most, cap), lambda: pendant_points(lines, volume, most, cap))
        vectors = EIGENVECTOR_STEP * math.ceil(most / EIGENVECTOR_STEP) + 1

        def decompose() -> Clusterer:
            weights = self.matrix_a if matrix == "A" else lines
            return Clusterer(matrix, weights, lines, volume, point, vectors, self.exact)

        ratios = self.ratios if matrix == "A" else None
        return cache.get((self._key, matrix, ratios, digest(point), vectors), decompose)

    def _check(self) -> None:
        self.monitor.check()
        if self.monitor.out_of_time:
            raise StrategyFailed("stopped by the time limit")

    def _least_granular(self, partition: Callable[[int], Fine], most: int) -> Fine:
        """Listing 2's K′, K″ and K‴: the fewest clusters that are all within W."""
        for count in range(self.k, most + 1):
            fine = partition(count)
            if totals(fine.labels, self.graph.volume).max() <= self.problem.max_volume:
                return fine
        counts = f"{self.k} to {most}" if most > self.k else self.k
        raise StrategyFailed(f"every partition into {counts} clusters has one above W")

    def _bisected(self, start: Fine, count: int) -> Fine:
        """The paper's ν: the cluster with most volume is halved by χ₂ of A, until there are `count`."""
        labels = start.labels.copy()
        while labels.max() + 1 < min(count, self.graph.size):
            self._check()
            volume = np.where(np.bincount(labels) > 1, totals(labels, self.graph.volume), -1)
            members = np.flatnonzero(labels == np.argmax(volume))
            labels[members[self._halves(members) == 1]] = labels.max() + 1
        return Fine(labels, start.spectrum)

    def _halves(self, members: Ints) -> Ints:
        def bisect() -> Ints:
            weights, lines = (matrix[members][:, members] for matrix in (self.matrix_a, self.flow))
            volume = self.graph.volume[members]
            halving = Clusterer("A", weights, lines, volume, pendant_points(lines, volume, 2), 2, self.exact)
            return clusters_of(halving.hsc(2))

        return self.problem.cache("halves", 256).get((self._key, self.ratios, digest(members)), bisect)

    def _crossed(self, one: Fine, other: Fine) -> Fine:
        """The paper's ∧: two vertices share a cluster if they do in both."""
        return Fine(renumber(one.labels * self.graph.size + other.labels), other.spectrum)

    def _separated(self, labels: Ints) -> Ints:
        """Divide the clusters that hold several groups, or that hoard the vertices each island needs one of."""
        labels = self._divided(labels, self.graph.group)
        for needed in (self.graph.starters, self.graph.generators):
            if np.count_nonzero(totals(labels, needed)) < self.k:
                labels = self._divided(labels, np.where(needed > 0, np.arange(self.graph.size), NO_GROUP))
        return labels

    def _divided(self, labels: Ints, marks: Ints) -> Ints:
        sources = np.flatnonzero(marks != NO_GROUP)
        if not len(sources):
            return labels
        from_bus, to_bus = self.graph.lines
        lengths = np.where(labels[from_bus] == labels[to_bus], 1 / self.flow.data, np.inf)
        starts, _, _ = self.graph.arcs
        source = nearest(starts, to_bus, lengths, sources)
        return self.graph.connected_parts(labels * self.graph.size + np.where(source >= 0, marks[source], 0))
