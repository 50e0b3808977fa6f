"""Step 3: a small population of plans, improved by multilevel cycles on the full grid.

Each cycle has its own seed and each generation is merged in a fixed order, so the result does not
depend on how many threads run them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..problem.graph import Graph, cut, merge_pendants
from ..problem.problem import Problem, Score
from ..support.arrays import Ints, contract, csr_parts, digest, renumber, totals
from ..support.memo import Memo
from ..support.progress import Monitor
from .annealing import Goal
from .coarsening import VOLUME, Level, Links
from .cycle import FREE, Style, run_cycle
from .groups import skeleton

# At effort 1. More cycles seldom find a better plan at equal weights; see docs/benchmarks.md.
CYCLES = 256
# A cycle costs so little on a grid this small that it gets twice as many.
SMALL_GRID = 500
# While no plan is valid, the search goes on for up to this many times its effort.
PERSISTENCE = 4
# Enough to show what refinement makes of one strategy's plan, for a tenth of the effort in all.
STRATEGY_CYCLES = 4
# Room for the strategies' seven plans and some fresh ones, and few enough that each is worked on often.
POPULATION = 12
# Cycles between two merges: twice the most threads, so that few wait for the slowest.
GENERATION = 16
# The first cycles all start afresh, since a population that begins alike stays alike.
FRESH_AT_FIRST = 0.3
# Of the later cycles, the shares that start afresh, redraw a few islands, and cross two plans. The rest polish.
FRESH = 0.1
REDRAWN = 0.45
CROSSED = 0.25
# Plans that differ in less than this share of the volume compete for one place.
ALIKE = 0.03
AROUND_ISLET = 0.3  # of the fresh starts, where the limits allow one
REFINED = ", refined"
# A trace of disruption in every search, so that equally good plans open few lines.
LEAST_FLOW_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Candidate:
    labels: Ints  # of the vertices of the reduced graph; group g is island g
    fault: float  # how far the limits are broken; 0 when valid
    score: Score
    origin: str
    bias: float = 0.0  # what the search's ties add to F

    @property
    def rank(self) -> tuple[float, float, float]:
        return self.fault, round(self.score.F + self.bias, 9), self.score.D


class Task(NamedTuple):
    origin: str
    start: Ints | None  # None for a fresh start
    other: Ints | None  # a second plan whose borders coarsening keeps
    style: Style


def reduced(problem: Problem) -> tuple[Ints, Graph]:
    """Each bus's vertex in a graph without the pendants that could never be an island. No plan is lost."""
    graph = problem.graph
    essentials = np.column_stack([graph.volume, graph.generators, graph.starters])
    least = np.array([problem.min_volume, 1, 1], dtype=float)
    labels = merge_pendants(graph.flow, graph.volume, graph.group, essentials, least, 1, np.inf)
    merged = problem.cache("graphs", 12).get((problem.key, digest(labels)), lambda: graph.merged(labels))
    return labels[problem.vertex], merged


class Refiner:
    """`ties` between buses steer the search beside F: parting a pair costs its tie, which may be negative."""

    def __init__(
        self, problem: Problem, pool: Executor, monitor: Monitor, ties: sparse.csr_array | None = None
    ) -> None:
        self.problem, self.pool, self.monitor = problem, pool, monitor
        self.vertex, self.graph = reduced(problem)
        self.ties = None if ties is None else contract(ties, self.vertex)
        self.random = np.random.default_rng(problem.settings.seed)
        self.population: list[Candidate] = []
        self.passed: list[Candidate] = []  # every distinct valid plan met
        self._met: set[bytes] = set()
        self._scores = Memo(4096)

        graph, settings = self.graph, problem.settings
        for_c, for_d, for_s = settings.weights
        sums = [graph.volume / problem.total_volume, graph.need, graph.generators, graph.starters]
        sums.append(np.bincount(self.vertex) / len(self.vertex))
        if settings.eci_weight:
            sums += [totals(self.vertex, column) for column in problem.distance.sketch.T]
        for_d = max(for_d, LEAST_FLOW_WEIGHT * max(for_c, for_s, abs(settings.eci_weight)))
        starts, heads, flows = csr_parts(graph.flow)
        coupling = graph.strong_coupling * for_c
        steering = coupling if self.ties is None else coupling + self.ties
        steering.eliminate_zeros()
        self.level = Level(
            Links(starts, heads, for_d * flows), Links(*csr_parts(steering)), np.column_stack(sums), graph.group >= 0
        )
        # Half of the tolerance, so that rounding never makes a plan valid here and invalid on the full grid.
        least, most = (np.array([problem.min_volume, problem.max_volume]) / problem.total_volume + settings.shares) / 2
        whole_b = problem.b * problem.total_volume
        self.goal = Goal(problem.k, float(least), float(most), for_s, problem.a, whole_b, settings.eci_weight)
        self._for_d = for_d
        self._first_scale = 0.02 * (for_d + for_s) * flows.sum() + problem.k * np.median(
            [0, *coupling.sum(axis=1)[graph.generators > 0]]
        )

    @property
    def best(self) -> Candidate | None:
        return self.population[0] if self.population and not self.population[0].fault else None

    def bus_labels(self, candidate: Candidate) -> Ints:
        return candidate.labels[self.vertex]

    def adopt(self, bus_labels: Ints, origin: str, score: Score | None = None) -> Candidate:
        """Take a valid plan into the population."""
        labels = np.empty(self.graph.size, np.int64)
        labels[self.vertex] = bus_labels
        score = score or self.problem.score(bus_labels)
        candidate = Candidate(self._canonical(labels), 0.0, score, origin, self._bias(labels))
        self._admit(candidate)
        return candidate

    def improve(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """The best that a few cycles make of each candidate."""
        best = list(candidates)
        for _ in range(STRATEGY_CYCLES):
            tasks = [Task(each.origin, each.labels, None, self._style(wander=False)) for each in best]
            results = self._run(tasks)
            best = [min(filter(None, pair), key=lambda each: each.rank) for pair in zip(best, results, strict=True)]
        return best

    def restart(self, count: int) -> None:
        self._run([self._fresh() for _ in range(count)])

    def search(self) -> Iterator[float]:
        """Evolve for the settings' effort, and longer while no plan is valid."""
        effort = self.problem.settings.effort * (2 if self.problem.network.size <= SMALL_GRID else 1)
        for _ in range(PERSISTENCE):
            yield from self.evolve(max(round(CYCLES * effort), 1))
            if self.best:
                return

    def evolve(self, cycles: int) -> Iterator[float]:
        """Fresh starts first, then mostly changes to the plans in hand. Yields the share done after each generation."""
        for first in range(0, cycles, GENERATION):
            last = min(first + GENERATION, cycles)
            self._run(
                [
                    self._fresh() if cycle < FRESH_AT_FIRST * cycles else self._next_task()
                    for cycle in range(first, last)
                ]
            )
            yield last / cycles
            if self.monitor.out_of_time:
                return

    def _fresh(self) -> Task:
        if self.population and len(self._islets) and self.random.random() < AROUND_ISLET:
            return self._around_islet()
        return Task("a fresh start", None, None, self._style(wander=False))

    @cached_property
    def _islets(self) -> Ints:
        """The vertices that the limits allow to be an island alone, cheapest to cut off first."""
        graph, goal, share = self.graph, self.goal, self.level.sums[:, VOLUME]
        allowed = (graph.starters * graph.generators > 0) & ~self.level.pinned & (share >= goal.least)
        allowed &= (share + (goal.k - 1) * goal.most >= 1) & (len(self.problem.settings.groups) < goal.k)
        cut = (self._for_d * graph.flow + self.problem.settings.weights[0] * graph.strong_coupling).sum(axis=1)
        cost = 2 * cut + goal.for_s * np.maximum(graph.need, 0)
        order = np.argsort(cost, kind="stable")
        return order[allowed[order]]

    def _around_islet(self) -> Task:
        """Coarsening hides a lone generator, yet with no smallest share it often makes the cheapest island."""
        start = np.full(self.graph.size, FREE)
        last = self.problem.k - 1
        start[self._islets[min(self.random.geometric(0.3), len(self._islets)) - 1]] = last
        return Task("a fresh start", start, None, self._style(wander=False, islet=last))

    def _next_task(self) -> Task:
        kind = self.random.random()
        if kind < FRESH or len(self.population) < 2:
            return self._fresh()
        count = len(self.population)
        index = self.random.integers(count, size=2).min()
        parent = self.population[index]
        if kind < FRESH + REDRAWN:
            return Task(parent.origin, self._dissolved(parent.labels), None, self._style(wander=False))
        other = None
        if kind < FRESH + REDRAWN + CROSSED:
            other = self.population[(index + self.random.integers(1, count)) % count].labels
        return Task(parent.origin, parent.labels, other, self._style(wander=self.random.random() < 0.5))

    def _dissolved(self, labels: Ints) -> Ints:
        """Free two or three neighbouring islands, or one and leave it to be seeded elsewhere."""
        tails, heads = (labels[end] for end in self.graph.lines)
        tails, heads = tails[tails != heads], heads[tails != heads]
        freed = np.zeros(self.problem.k, dtype=bool)
        freed[self.random.integers(self.problem.k)] = True
        for _ in range(self.random.integers(1, 3)):
            if len(beside := np.unique(heads[freed[tails] & ~freed[heads]])):
                freed[self.random.choice(beside)] = True
        return np.where(freed[labels], FREE, labels)

    def _style(self, wander: bool, islet: int = -1) -> Style:
        """No one schedule suits every grid, so each cycle draws its own from wide ranges."""

        def between(low: float, high: float) -> float:
            return low * (high / low) ** self.random.random()

        scale = self._scale()
        # A step of about 1% of F is accepted readily; an island's part of F falls as K rises.
        heat = scale * between(0.003, 0.03) * 4 / self.problem.k
        return Style(
            seed=int(self.random.integers(2**31)),
            # From a few vertices an island, where one move redraws the map, to many, where it shifts a district.
            coarsest=int(self.problem.k * between(4, 20)),
            # No coarse vertex may fill an island, or the limits could not be met.
            cap=between(0.05, 0.3) * min(self.goal.most, 2 / self.problem.k),
            noise=2.0,  # ties up to three times weaker can win, so no two cycles coarsen alike
            evenness=between(0.1, 10),
            sweeps=30.0,
            top_sweeps=100.0,  # the coarsest level is small, so sweeps there are cheap
            heat=heat,
            top_heat=heat * between(3, 12),
            # Breaking a limit by 1% of the volume costs about as much as such a step.
            price=scale * between(0.5, 8),
            islet=islet,
            wander=bool(wander),
        )

    def _scale(self) -> float:
        """The size of F, which sets temperatures and prices."""
        if not self.population:
            return max(float(self._first_scale), 1e-12)
        score = self.population[len(self.population) // 3].score
        settings = self.problem.settings
        scale = settings.weights[0] * score.C + self._for_d * score.D + settings.weights[2] * score.S
        return max(scale + 0.1 * abs(settings.eci_weight) * score.ECI, 1e-6 * self._first_scale, 1e-12)

    def _run(self, tasks: Iterable[Task]) -> list[Candidate | None]:
        results = list(self.pool.map(self._cycle, tasks))
        self.monitor.check()
        for candidate in filter(None, results):
            self._admit(candidate)
        return results

    def _cycle(self, task: Task) -> Candidate | None:
        if self.monitor.cancelled or (self.monitor.out_of_time and self.population):
            return None
        start = self._start(task)
        if start is None:
            return None
        kinds = start if task.other is None else start * self.problem.k + task.other
        labels, fault = run_cycle(self.level, self.goal, start, kinds, task.style)
        if np.isinf(fault):
            return None
        labels = self._canonical(labels)
        score = self._scores.get(digest(labels), lambda: self.problem.score(labels[self.vertex]))
        unchanged = task.start is not None and np.array_equal(labels, task.start)
        origin = task.origin if unchanged or task.origin.endswith(REFINED) else task.origin + REFINED
        return Candidate(labels, fault, score, origin, self._bias(labels))

    def _bias(self, labels: Ints) -> float:
        return 0.0 if self.ties is None else cut(self.ties, labels)

    def _start(self, task: Task) -> Ints | None:
        """The task's labels, with a new skeleton for each group whose island is free."""
        start = np.full(self.graph.size, FREE) if task.start is None else task.start
        if not (start[self.level.pinned] == FREE).any():
            return start
        return skeleton(self.graph, start, np.random.default_rng(task.style.seed))

    def _canonical(self, labels: Ints) -> Ints:
        pinned = np.flatnonzero(self.level.pinned)
        leaders = pinned[np.argsort(self.graph.group[pinned])]
        return renumber(np.concatenate([labels[leaders], labels]))[len(leaders) :]

    def _admit(self, candidate: Candidate) -> None:
        """A plan competes with those that are nearly the same first, which keeps the population varied."""
        if (key := digest(candidate.labels)) in self._met:
            return
        self._met.add(key)
        if not candidate.fault:
            self.passed.append(candidate)
        if len(self.population) >= POPULATION and candidate.rank >= self.population[-1].rank:
            return
        alike = [other for other in self.population if self._difference(candidate, other) < ALIKE]
        if all(candidate.rank < other.rank for other in alike):
            others = [other for other in self.population if other not in alike]
            self.population = sorted([*others, candidate], key=lambda each: each.rank)[:POPULATION]

    def _difference(self, one: Candidate, other: Candidate) -> float:
        """The share of the volume that lies outside each island's closest match."""
        k = self.problem.k
        overlap = totals(one.labels * k + other.labels, self.graph.volume, k * k).reshape(k, k)
        return 1 - min(overlap.max(axis=0).sum(), overlap.max(axis=1).sum()) / self.problem.total_volume
