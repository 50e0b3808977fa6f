"""Step 3: a small population of solutions, improved by multilevel cycles on the full graph.

Each cycle has its own seed and each generation is merged in a fixed order, so the result does not
depend on how many threads run them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Floats, Ints, contract, digest, row_totals
from ...support.memo import Memo
from ...support.progress import Monitor
from ..graph import Graph, cut, merge_pendants
from ..problem import Problem, Score
from .annealing import Goal
from .coarsening import Level, links_of
from .convergence import LONGEST, Convergence, hardness_of
from .cycle import FREE, Parameters, polish, run_cycle
from .groups import skeleton
from .parameters import next_positions, parameters_at
from .pockets import pocket_penalties
from .population import ALIKE, Candidate, Population
from .starts import Starts

# The usual length of a search at effort 1, which `Convergence` shortens or draws out.
CYCLES = 256
# A cycle costs so little on a grid this small that it gets twice as many.
SMALL_GRID = 500
# One this small has so few solutions that a share of the cycles finds the same.
TINY_GRID = 16
TINY_SHARE = 0.25
# Enough to show what refinement makes of one strategy's solution, for a tenth of the effort in all.
STRATEGY_CYCLES = 4
# Cycles between two merges: twice the most threads, so that few wait for the slowest.
GENERATION = 16
# Proposals for each border vertex. At even weights, more cycles with fewer of them do better.
SWEEPS, QUICK_SWEEPS = 30.0, 20.0
# The first cycles all start afresh, since a population that begins alike stays alike.
FRESH_AT_FIRST = 0.3
# Of the later cycles, the shares that start afresh and that redraw a few islands. The rest cross two solutions.
FRESH = 0.1
REDRAWN = 0.6
# The last small gains come from the best solution itself. So each new one gets these tries, a few in each generation.
TRIES_OF_BEST = 12
EVERY = 4  # cycles
BEST_CROSSED = 0.7  # of those tries; the rest polish it
AROUND_SMALL_ISLAND = 0.3  # of the fresh starts, where the limits allow one
# A solution is mended this often at most, while its pockets cost more than this share of F.
MENDINGS = 3
WASTE = 0.002
# With less weight on D than this, against C, vertices without a machine move almost freely, and borders grow long.
# Gains then come seldom and in steps, so the search always takes its longest.
LOOSE_BORDERS = 0.05
REPLANTED = 0.8  # of the redrawn solutions, where borders are loose
FRESH_START = "a fresh start"
REFINED = ", refined"
# A trace of disruption in every search, so that equally good solutions open few lines.
LEAST_FLOW_WEIGHT = 1e-4


class Task(NamedTuple):
    origin: str
    start: Ints | None  # None for a fresh start
    other: Ints | None  # a second solution whose borders coarsening keeps
    parameters: Parameters
    positions: Floats


def reduced(problem: Problem) -> tuple[Ints, Graph]:
    """A graph without the pendants that could never be an island, which loses no solution; and the way into it."""
    graph = problem.graph
    essentials = np.column_stack([graph.volume, graph.generators, graph.starters])
    # Any pendant can be left to the rest.
    least = np.zeros(3) if problem.options.protects else np.array([problem.min_volume, 1, 1], dtype=float)
    labels = merge_pendants(graph.flow, graph.volume, graph.group, essentials, least, 1, np.inf)
    return labels[problem.vertex], graph.merged(labels)


def _goal_of(problem: Problem) -> Goal:
    options = problem.options
    # Half of the tolerance, so that rounding never makes labels valid here and invalid on the full graph.
    least, most = (np.array([problem.min_volume, problem.max_volume]) / problem.total_volume + options.shares) / 2
    _, _, for_s = options.weights
    a, b = options.regression
    prices = float(for_s), float(a), b * problem.total_volume, float(options.eci_weight)
    protected = problem.essential.balance.load.sum(axis=0) if options.protects else np.zeros(0)
    return Goal(problem.k, float(least), float(most), *prices, problem.full.balance.chances, protected)


class Refiner:
    """Cut `penalties` steer the search beside F: what it costs to part each pair of vertices. They may be negative."""

    def __init__(
        self,
        problem: Problem,
        pool: Executor,
        monitor: Monitor,
        penalties: sparse.csr_array | None = None,
        skeleton: Ints | None = None,
    ) -> None:
        self.problem = problem
        self.pool = pool
        self.monitor = monitor
        self.vertex, self.graph = reduced(problem)
        self.is_large = problem.full.size > SMALL_GRID
        self.effort_share = TINY_SHARE if problem.full.size <= TINY_GRID else 1.0
        self.penalties = None if penalties is None else contract(penalties, self.vertex)
        self.random = np.random.default_rng(problem.options.seed)
        alike = ALIKE * problem.options.shares[1] if problem.options.protects else ALIKE
        self.population = Population(problem.k, self.graph.volume / problem.total_volume, alike)
        self._tries: Counter[Candidate] = Counter()
        self.only_skeleton = skeleton  # for groups so entangled that random ones fail
        self._hardness = hardness_of(problem.options)
        self._scores = Memo(4096)

        options = problem.options
        for_c, for_d, for_s = options.weights
        self._for_d = max(for_d, LEAST_FLOW_WEIGHT * max(for_c, for_s, abs(options.eci_weight), options.line_cost))
        self.has_loose_borders = self._for_d + options.line_cost < LOOSE_BORDERS * for_c
        self._coupling = self.graph.strong_coupling * for_c
        if self.penalties is not None:
            self._coupling = self._coupling + self.penalties
        self._coupling.eliminate_zeros()
        self.level = self._finest_level()
        self.goal = _goal_of(problem)
        self._starts = Starts(self.graph, self.level, self.goal, for_c, self.has_loose_borders)
        self._first_scale = self._guessed_scale()

    def _finest_level(self) -> Level:
        problem, graph = self.problem, self.graph
        weights = self._for_d * graph.flow.data + problem.options.line_cost * graph.circuits.data
        lines = links_of(graph.flow)._replace(weights=weights)
        members = np.bincount(self.vertex) / len(self.vertex)
        sums = [graph.volume / problem.total_volume, graph.generators, graph.starters, members, graph.balance.columns()]
        if problem.distance:
            sums.append(row_totals(self.vertex, problem.distance.sketch))
        return Level(lines, links_of(self._coupling), np.column_stack(sums), graph.group >= 0)

    def _guessed_scale(self) -> float:
        """F before any solution is known: 2% of the lines open, and each island costs a typical machine's coupling."""
        graph = self.graph
        for_c, _, for_s = self.problem.options.weights
        all_lines = (self.level.lines.weights + min(for_s, 2 * self._for_d) * graph.flow.data).sum()
        of_machines = (graph.strong_coupling * for_c).sum(axis=1)[graph.generators > 0]
        return float(0.02 * all_lines + self.problem.k * np.median([0, *of_machines]))

    @property
    def best(self) -> Candidate | None:
        return self.population[0] if self.population and not self.population[0].breach else None

    def with_penalties(self, penalties: sparse.csr_array | None, turn: int, monitor: Monitor) -> Refiner:
        """A new search of the same problem, with other chances at each `turn`."""
        other = Refiner(self.problem, self.pool, monitor, penalties, self.only_skeleton)
        other.random = np.random.default_rng([self.problem.options.seed, turn])
        return other

    def full_labels(self, candidate: Candidate) -> Ints:
        return candidate.labels[self.vertex]

    def adopt(self, full_labels: Ints, origin: str, score: Score | None = None) -> Candidate:
        """Take a valid solution into the population."""
        labels = np.empty(self.graph.size, np.int64)
        labels[self.vertex] = full_labels
        score = score or self.problem.score(full_labels)
        candidate = Candidate(self._canonical(labels), 0.0, score, origin, self.bias(labels))
        self.population.admit(candidate)
        return candidate

    def improve(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """The best that a few cycles make of each candidate."""
        best = list(candidates)
        for _ in range(STRATEGY_CYCLES):
            tasks = [self._task(each.origin, each.labels) for each in best]
            results = self._run(tasks)
            best = [min(filter(None, pair), key=lambda each: each.rank) for pair in zip(best, results, strict=True)]
        return best

    def search(self) -> Iterator[float]:
        """Evolve until F has converged. Yields about the share done, after each generation."""
        effort = self.problem.options.effort * (1 if self.is_large else 2 * self.effort_share)
        usual = max(round(CYCLES * effort), 1)
        convergence = Convergence(usual, self._hardness)
        if self.has_loose_borders and self.is_large:
            convergence.patience = LONGEST * usual
        share, step = 0.0, min(GENERATION, usual)
        for done in count(step, step):
            self._generation(range(done - step, done), convergence.fresh)
            if self.best:
                convergence.note(done, self.best.score, self._scale())
            # Of what was left, so that it never falls when the end moves.
            share += (1 - share) * step / max(convergence.end - done + step, step)
            yield share
            if done >= convergence.end or self.monitor.out_of_time:
                return

    def run(self, cycles: float, fresh: float = FRESH_AT_FIRST) -> None:
        """Evolve for this many cycles, and at least one. The share `fresh` of them start afresh."""
        cycles = max(round(cycles), 1)
        for first in range(0, cycles, GENERATION):
            self._generation(range(first, min(first + GENERATION, cycles)), fresh * cycles)
            if self.monitor.out_of_time:
                return

    def _generation(self, cycles: range, fresh: float) -> None:
        self._run([self._fresh() if cycle < fresh else self._next_task(cycle) for cycle in cycles])

    def _fresh(self) -> Task:
        if self.population and len(self._starts.small_islands) and self.random.random() < AROUND_SMALL_ISLAND:
            return self._task(
                FRESH_START, self._starts.around_small_island(self.random), small_island=self.problem.k - 1
            )
        return self._task(FRESH_START, None)

    def _next_task(self, cycle: int) -> Task:
        population, random = self.population, self.random
        if len(population) < 2:
            return self._fresh()
        best = population[0]
        if cycle % EVERY == 0 and self._tries[best] < TRIES_OF_BEST:
            self._tries[best] += 1
            if random.random() > BEST_CROSSED:
                return self._task(best.origin, best.labels)
            return self._crossed(best, self._pick(population[1:]))
        kind = random.random()
        if kind < (FRESH if self.best else FRESH_AT_FIRST):
            return self._fresh()
        parent = self._pick(population)
        if kind < FRESH + REDRAWN:
            is_replanted = self.has_loose_borders and random.random() < REPLANTED
            redrawn = self._starts.replanted if is_replanted else self._starts.dissolved
            return self._task(parent.origin, redrawn(parent.labels, random))
        others = [each for each in population if each is not parent]
        return self._crossed(parent, others[random.integers(len(others))])

    def _pick(self, candidates: Sequence[Candidate]) -> Candidate:
        """The better of two."""
        return candidates[self.random.integers(len(candidates), size=2).min()]

    def _crossed(self, parent: Candidate, other: Candidate) -> Task:
        return self._task(parent.origin, parent.labels, other.labels, wander=self.random.random() < 0.5)

    def _task(
        self, origin: str, start: Ints | None, other: Ints | None = None, small_island: int = -1, wander: bool = False
    ) -> Task:
        positions = next_positions(
            self.random, [each.positions for each in self.population if each.positions is not None]
        )
        cost_per_mw = self._for_d
        if self.population:
            best = self.population[0].score
            cost_per_mw = max(cost_per_mw, self.problem.weigh(best._replace(S=0, ECI=0)).F / max(best.D, 1e-9))
        sweeps = QUICK_SWEEPS if self._hardness < 1.5 else SWEEPS
        seed = int(self.random.integers(2**31))
        parameters = parameters_at(
            positions, self.has_loose_borders, sweeps, seed, self.goal, self._scale(), cost_per_mw, small_island, wander
        )
        return Task(origin, start, other, parameters, positions)

    def _scale(self) -> float:
        """The size of F, which sets temperatures and prices."""
        if not self.population:
            return max(self._first_scale, 1e-12)
        score = self.population[len(self.population) // 3].score
        options = self.problem.options
        for_c, _, for_s = options.weights
        scale = for_c * score.C + self._for_d * score.D + for_s * score.S
        scale += options.line_cost * score.lines
        return max(scale + 0.1 * abs(options.eci_weight) * score.ECI, 1e-6 * self._first_scale, 1e-12)

    def _run(self, tasks: Sequence[Task]) -> list[Candidate | None]:
        results = list(self.pool.map(self._cycle, tasks))
        self.monitor.check()
        for candidate in filter(None, results):
            self.population.admit(candidate)
        return results

    def _cycle(self, task: Task) -> Candidate | None:
        """The solution, unless it is of no use."""
        if self.monitor.cancelled or (self.monitor.out_of_time and self.population):
            return None
        start = self._start(task)
        if start is None:
            return None
        kinds = start if task.other is None else start * self.problem.k + task.other
        labels, breach = run_cycle(self.level, self.goal, start, kinds, task.parameters)
        if breach and self.problem.options.protects and not self.problem.violations(labels[self.vertex]):
            breach = 0.0  # it only lacks power, which its score tells
        if np.isinf(breach) or (breach and self.best and self.is_large):
            return None
        # The exact score would take as long as the cycle.
        if self.is_large and not breach and not self.population.has_room(labels, self._least_cost(labels)):
            return None
        return self._mended(self._candidate(labels, breach, task), task)

    def _least_cost(self, labels: Ints) -> float:
        options, graph = self.problem.options, self.graph
        if options.eci_weight or any(options.regression):
            return -np.inf
        _, for_d, for_s = options.weights
        cuts = cut(self._coupling, labels) + for_d * cut(graph.flow, labels)
        return cuts + options.line_cost * cut(graph.circuits, labels) + for_s * self._excess(labels)

    def _excess(self, labels: Ints) -> float:
        balance = self.graph.balance
        excess = balance.excess(labels) @ balance.chances
        return excess[self.problem.counts_shedding(len(excess))].sum()

    def _mended(self, best: Candidate, task: Task) -> Candidate:
        """Moves see only islands' totals. So the lines that leave a pocket get a cut penalty, and are tried again."""
        graph, goal, lines = self.graph, self.goal, self.level.lines
        if best.breach or not (self.problem.options.within_ratings and graph.has_ratings):
            return best
        latest = best
        penalties = np.zeros(len(lines.weights))
        to_beat = self.population[len(self.population) // 2].cost if self.population else np.inf
        for _ in range(MENDINGS if len(goal.chances) == 1 else 1):  # some state always has a pocket
            waste = goal.for_s * (latest.score.S - self._excess(latest.labels))
            if waste <= WASTE * latest.score.F or latest.cost - waste > to_beat:
                break
            labels = latest.labels.copy()
            penalties += self._pocket_penalties(labels)
            penalised = self.level._replace(lines=lines._replace(weights=lines.weights + goal.for_s * penalties / 2))
            polish(penalised, goal, labels, task.parameters)
            latest = self._candidate(labels, 0.0, task)
            best = min(best, latest, key=lambda each: each.rank)
        return best

    def _pocket_penalties(self, labels: Ints) -> Floats:
        """The state that wastes the most stands for all."""
        graph, full = self.graph, self.problem.full
        state, scale = 0, 1.0
        if len(graph.balance.chances) > 1:
            waste = (full.shortfall(labels[self.vertex], True) - graph.balance.excess(labels)).sum(axis=0)
            state = int(np.argmax(waste * graph.balance.chances))
            scale = waste @ graph.balance.chances / max(waste[state], 1e-9)
        need = graph.balance.need[:, state].copy()
        return scale * pocket_penalties(*graph.arcs, graph.capacity.data, graph.flow.data, need, labels)

    def _candidate(self, labels: Ints, breach: float, task: Task) -> Candidate:
        labels = self._canonical(labels)
        score = self._scores.get(digest(labels), lambda: self.problem.score(labels[self.vertex]))
        unchanged = task.start is not None and np.array_equal(labels, task.start)
        origin = task.origin if unchanged or task.origin.endswith(REFINED) else task.origin + REFINED
        return Candidate(labels, breach, score, origin, self.bias(labels), task.positions)

    def bias(self, labels: Ints) -> float:
        return 0.0 if self.penalties is None else cut(self.penalties, labels)

    def _start(self, task: Task) -> Ints | None:
        """The task's labels, with a new skeleton for each group whose island is free."""
        start = np.full(self.graph.size, FREE) if task.start is None else task.start
        if not (start[self.level.pinned] == FREE).any():
            return start
        if self.only_skeleton is not None:
            return self.only_skeleton if task.start is None else None
        return skeleton(self.graph, start, np.random.default_rng(task.parameters.seed))

    def _canonical(self, labels: Ints) -> Ints:
        """Group g is island g, and the others follow in order of appearance."""
        first = np.argmax(labels == np.arange(self.problem.k)[:, None], axis=1)
        first[labels[self.level.pinned]] = self.graph.group[self.level.pinned] - self.problem.k
        return np.argsort(np.argsort(first))[labels]
