"""The problem of section 5.1: K islands of a graph with the lowest cost F, each within the limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support.arrays import Bools, Floats, Ints, components, renumber, totals
from ..support.memo import Memo
from ..support.words import listing
from .distance import ElectricalDistance
from .graph import Graph, cut
from .shedding import estimate

STRATEGIES = {
    "I": "Fixed granularity, A",
    "II": "Fixed granularity, |P|",
    "III": "Least granularity, A",
    "IV": "Least granularity, |P|",
    "V": "Least granularity, CSC",
    "VI": "Bisection of |P| by A",
    "VII": "CSC crossed with HSC",
}
# Room for rounding in a share of the volume.
SHARE_TOLERANCE = 1e-9
# The two islands of a problem that `protects`. The first holds the group of the same number, and must supply it before
# all else. The second need not be valid, and its shedding does not count.
PROTECTED, REST = 0, 1


@dataclass(frozen=True)
class Options:
    k: int
    weights: tuple[float, float, float] = (1.0, 1.0, 1.0)  # α for C, D and S
    eci_weight: float = 0.0
    line_cost: float = 0.0
    shares: tuple[float, float] = (0.0, 1.0)  # of the volume, least and most. The most is W, equation (8)
    within_ratings: bool = True  # S is by maximum flow, and not by the islands' totals
    regression: tuple[float, float] = (0.0, 0.0)  # a and b of equation (13)
    has_starters: bool = False  # other than the generators
    protects: bool = False
    granularity: tuple[float, float, float, float] = (4.0, 4.0, 4.0, 4.0)  # r1 to r4
    strategies: tuple[str, ...] = tuple(STRATEGIES)
    solver: str = "enumeration"
    linkage: str = "auto"
    refine: bool = True
    effort: float = 1.0
    seed: int = 0


class Score(NamedTuple):
    F: float
    C: float
    D: float
    S: float
    ECI: float
    lines: float
    S_protected: float = 0.0  # the part of S that falls on protected load


class Problem:
    """Labels give each vertex of the `full` graph its island, from 0.

    The lines in `uncut`, by their two ends, may not be opened. Islands are numbered by their first vertex in
    `order`. `distance` is needed if ECI has a weight. Problems that share a `memo` reuse each other's eigenvectors.
    """

    def __init__(
        self,
        full: Graph,
        options: Options,
        *,
        uncut: tuple[Ints, Ints] | None = None,
        order: Ints | None = None,
        distance: ElectricalDistance | None = None,
        memo: Memo | None = None,
    ) -> None:
        self.full = full
        self.options = options
        self.k = options.k
        self.uncut = (np.zeros(0, np.int64), np.zeros(0, np.int64)) if uncut is None else uncut
        self.distance = distance
        self._order = np.arange(full.size) if order is None else order
        self._memo = Memo() if memo is None else memo

        least, most = options.shares
        self.total_volume = float(full.volume.sum())
        self.min_volume = (least - SHARE_TOLERANCE) * self.total_volume
        self.max_volume = (most + SHARE_TOLERANCE) * self.total_volume

    @cached_property
    def vertex(self) -> Ints:
        """For each vertex of `full`, that of `graph` which holds it."""
        return components(self.full.size, *self.uncut)

    @cached_property
    def graph(self) -> Graph:
        """What the search works on: the ends of each uncut line are one vertex."""
        return self.full.merged(self.vertex) if len(self.uncut[0]) else self.full

    def cache(self, name: str, size: int) -> Memo:
        return self._memo.get(name, lambda: Memo(size))

    def numbered(self, labels: Ints) -> Ints:
        """So that equal islands have equal labels."""
        if self.options.protects:
            return labels
        numbered = np.empty_like(labels)
        numbered[self._order] = renumber(labels[self._order])
        return numbered

    def matrix_a(self, vertex: Ints) -> Floats:
        """Equation (10), dense, between the few sets of vertices that `vertex` labels."""
        options = self.options
        graph = self.full.merged(vertex)
        for_c, for_d, _ = options.weights
        weights = for_c * graph.coupling.toarray() + for_d * graph.flow.toarray()
        weights += options.line_cost * graph.circuits.toarray()
        if self.distance:
            weights += options.eci_weight * self.distance.between(vertex)
        return weights

    def shedding(self, labels: Ints) -> Floats:
        """Each island's part of S."""
        balance = self.full.balance
        shortfall = self.full.shortfall(labels, self.options.within_ratings, REST if self.options.protects else -1)
        if any(self.options.regression):
            volume = totals(labels, self.full.volume)[:, None]
            shortfall = np.vectorize(estimate)(shortfall, balance.merged(labels).need, volume, *self.options.regression)
        return shortfall @ balance.chances * self.counts_shedding(len(shortfall))

    def counts_shedding(self, islands: int) -> Bools:
        return np.arange(islands) == PROTECTED if self.options.protects else np.ones(islands, dtype=bool)

    @cached_property
    def essential(self) -> Graph:
        """The full graph with no load but the protected."""
        balance = self.full.balance
        other = balance.load * (self.full.group != PROTECTED)[:, None]
        return replace(self.full, balance=balance._replace(need=balance.need - other, load=balance.load - other))

    def protected_shedding(self, labels: Ints) -> float:
        """What is still lacking once all other load is shed."""
        if not self.options.protects:
            return 0.0
        balance = self.essential.balance
        shortfall = self.essential.shortfall(labels, self.options.within_ratings, REST)[PROTECTED]
        return float(np.minimum(shortfall, balance.load.sum(axis=0)) @ balance.chances)

    def score(self, labels: Ints, shedding: Floats | None = None, protected: float | None = None) -> Score:
        """With each island's `shedding`, and its `protected` part, if they are known better than by the estimate."""
        if shedding is None:
            shedding = self.shedding(labels)
        terms = Score(
            F=0.0,
            C=cut(self.full.coupling, labels),  # equation (2)
            D=cut(self.full.flow, labels),  # equation (3)
            S=float(shedding.sum()),
            ECI=float(self.distance.between(labels).sum()) if self.distance else 0.0,  # equation (4)
            lines=cut(self.full.circuits, labels),
            S_protected=self.protected_shedding(labels) if protected is None else protected,
        )
        return self.weigh(terms)

    def weigh(self, score: Score) -> Score:
        """Those terms, with F by equation (7)."""
        options = self.options
        for_c, for_d, for_s = options.weights
        total = for_c * score.C + for_d * score.D + for_s * score.S + options.eci_weight * score.ECI
        return score._replace(F=total + options.line_cost * score.lines)

    def violations(self, labels: Ints) -> list[str]:
        """Every way in which these islands are not valid, judged on the full graph."""
        count = int(labels.max()) + 1
        found = [f"There are {count} islands, not {self.k}."] if count != self.k else []
        return found + self._island_violations(labels) + self._group_violations(labels) + self._uncut_violations(labels)

    def _island_violations(self, labels: Ints) -> list[str]:
        full = self.full
        least, most = self.options.shares
        _, one_of_each_part = np.unique(full.connected_parts(labels), return_index=True)
        parts = np.bincount(labels[one_of_each_part])
        generators = totals(labels, full.generators)
        starters = totals(labels, full.starters)
        found = []
        for island, volume in enumerate(totals(labels, full.volume)[: REST if self.options.protects else None]):
            share = volume / self.total_volume
            checks = (
                (parts[island] != 1, f"is in {parts[island]} disconnected parts"),
                (not generators[island], "has no synchronous machine"),
                (self.options.has_starters and not starters[island], "has no black-start bus"),
                (volume > self.max_volume, f"has {share:.1%} of the volume, above the limit of {most:.1%}"),
                (volume < self.min_volume, f"has {share:.1%} of the volume, below the least of {least:.1%}"),
            )
            found += [f"Island {island + 1} {words}." for is_broken, words in checks if is_broken]
        return found

    def _group_violations(self, labels: Ints) -> list[str]:
        found = []
        holder: dict[int, int] = {}
        for group in range(self.full.group_count):
            islands = np.unique(labels[self.full.group == group]).tolist()
            if len(islands) > 1:
                name = "The protected load" if self.options.protects else f"Group {group + 1}"
                found.append(f"{name} is spread over {len(islands)} islands.")
            for island in islands:
                if holder.setdefault(island, group) != group:
                    found.append(f"Groups {holder[island] + 1} and {group + 1} share island {island + 1}.")
        return found

    def _uncut_violations(self, labels: Ints) -> list[str]:
        from_bus, to_bus = self.uncut
        opened = np.flatnonzero(labels[from_bus] != labels[to_bus])
        return [f"Branch {self.name_uncut(opened)} must stay closed but is opened."] if len(opened) else []

    def name_uncut(self, lines: Ints) -> str:
        from_bus, to_bus = self.uncut
        return listing(f"{from_bus[line]}-{to_bus[line]}" for line in lines)


@dataclass(frozen=True, eq=False)
class Solution:
    """Valid islands, and how they were found."""

    problem: Problem
    labels: Ints
    origin: str
    known_score: Score | None = None

    @staticmethod
    def if_valid(problem: Problem, labels: Ints, origin: str, score: Score | None = None) -> Solution | None:
        labels = problem.numbered(labels)
        return None if problem.violations(labels) else Solution(problem, labels, origin, score)

    @cached_property
    def score(self) -> Score:
        return self.known_score or self.problem.score(self.labels)

    @property
    def rank(self) -> tuple[float, float, float]:
        return rank_of(self.score)


def rank_of(score: Score, bias: float = 0.0) -> tuple[float, float, float]:
    """By the protected load that is shed; then by cost; and where that differs only by rounding, by the flow broken."""
    return round(score.S_protected, 4), round(score.F + bias, 9), score.D


class StrategyFailed(Exception):
    """Says why one strategy has no solution. The others may have."""


class Unsolvable(Exception):
    """Says what proves that the problem has no solution."""


class GroupsCollide(Exception):
    """The groups were not all connected without meeting. Several of them need each of these sets of vertices."""

    def __init__(self, contested: list[Ints], is_proven: bool) -> None:
        super().__init__(contested, is_proven)
        self.contested = contested
        self.is_proven = is_proven
