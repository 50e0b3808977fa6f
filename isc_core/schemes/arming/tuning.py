"""A boundary's tables, chosen by simulation.

Simulating every rung in every state would take too long. So a table is drawn from the costs that are known or can be
guessed, simulated, and drawn again. Islands do not meet after the split, so one run tries a rung for each of them.
"""

import numpy as np

from ...planning.islands.arming import MEGAWATTS, PERCENT, Table, reading
from ...support.arrays import FloatMatrix, Floats, Ints
from ...support.progress import Monitor
from .bands import best_bands
from .steps import ladder_of
from .trials import Boundary, Outcome

# Costs are MW of load lost. A failure costs this many times the load of the grid, or the protected load, besides.
FAILURE = 2.0
PROTECTED_WORTH = 10.0
TRIPPED_WORTH = 0.02
# A frequency beyond this share of the way to its limit would fail in a state nearby: a part of a failure.
SAFE_STRAIN, NEAR_MISS = 0.6, 0.15
# An imbalance of this share of the load is guessed to be as bad as a failure.
FATAL_IMBALANCE = 0.7
SIMPLER = 0.95  # a table in MW is kept unless one in percent costs less than this share of it


class IslandTuning:
    """`costs` has a row for each state and a column for each rung, and is NaN where that was not simulated."""

    def __init__(self, boundary: Boundary, island: int, states: Ints) -> None:
        scores = boundary.scores
        self.island = island
        self.ladder = ladder_of(scores, island, states)
        self.imports, self.load = scores.imports[states, island], scores.loads[states, island]
        weights = scores.series.chances[states] + 1e-3 * scores.series.chances.mean()
        self.chances = weights / weights.sum()
        protected = scores.series.load[states] @ scores.problem.protected
        self.failure = FAILURE * (PROTECTED_WORTH * protected if protected.any() else scores.loads[states].sum(axis=1))
        self.costs = np.full(self.ladder.shed_mw.shape, np.nan)
        self.fails = np.zeros(self.costs.shape, dtype=bool)
        self.best: Table | None = None
        self.best_cost, self.best_failures = np.inf, 1.0

    def note(self, place: int, rung: int, outcome: Outcome) -> None:
        fails, lost, protected_lost, strain = (figures[self.island] for figures in outcome)
        nearness = np.clip((strain - SAFE_STRAIN) / (1 - SAFE_STRAIN), 0, 1) ** 2
        risk = 1 if fails else max(NEAR_MISS * nearness, 0.25 * (protected_lost > 0))
        cost = lost + PROTECTED_WORTH * protected_lost + TRIPPED_WORTH * self.ladder.tripped_mw[place, rung]
        # Rungs that differ only by units which are off are the same here.
        relief = self.ladder.relief_mw[place]
        same = relief == relief[rung]
        self.costs[place, same] = cost + risk * self.failure[place]
        self.fails[place, same] = fails or protected_lost > 0

    def guessed(self) -> FloatMatrix:
        """Between simulated rungs the cost is taken to be linear. Beyond them it follows the imbalance that is left."""
        relief = self.ladder.relief_mw
        left = (self.imports[:, None] - relief) / np.maximum(self.load[:, None], 1e-9)
        usual = np.maximum(self.ladder.shed_mw, 0.9 * self.imports[:, None]) + TRIPPED_WORTH * self.ladder.tripped_mw
        usual += self.failure[:, None] * (np.abs(left) / FATAL_IMBALANCE) ** 3
        for place, costs in enumerate(self.costs):
            if (is_known := ~np.isnan(costs)).any():
                usual[place] += np.interp(relief[place], relief[place, is_known], (costs - usual[place])[is_known])
        return np.maximum(usual, self.ladder.shed_mw)

    def drawn(self) -> Table:
        costs = self.guessed() * self.chances[:, None]
        tables = []
        for unit in (MEGAWATTS, PERCENT):
            readings = reading(unit, self.imports, self.load)
            edges, rungs = best_bands(readings, costs)
            reliefs = tuple(self.ladder.reliefs[rung] for rung in rungs)
            tables.append(Table(unit, tuple(edges.tolist()), reliefs, (readings.min(), readings.max())))
        in_mw, in_percent = (self._picked(costs, table).sum() for table in tables)
        return tables[1] if in_percent < SIMPLER * in_mw else tables[0]

    def rungs(self, table: Table) -> Ints:
        of_band = np.array([self.ladder.reliefs.index(relief) for relief in table.reliefs])
        return of_band[np.searchsorted(table.edges, reading(table.unit, self.imports, self.load), side="right")]

    def _picked(self, costs: np.ndarray, table: Table) -> Floats:
        return costs[np.arange(len(costs)), self.rungs(table)]

    def judge(self, table: Table) -> None:
        """Once it is simulated in every state."""
        if (cost := float(self.chances @ self._picked(self.costs, table))) < self.best_cost:
            self.best, self.best_cost = table, cost
            self.best_failures = float(self.chances @ self._picked(self.fails, table))

    def to_try(self, place: int, rung: int) -> tuple[int, bool]:
        """That rung, unless it is known; else the nearest that is not. And whether it is worth a run of its own."""
        unknown = np.flatnonzero(np.isnan(self.costs[place]))
        if rung in unknown or not len(unknown):
            return rung, rung in unknown
        relief = self.ladder.relief_mw[place]
        return int(unknown[np.argmin(np.abs(relief[unknown] - relief[rung]))]), bool(self.fails[place, rung])


class Tuning:
    def __init__(self, boundary: Boundary, states: Ints) -> None:
        self.boundary, self.states = boundary, states
        self.islands = [IslandTuning(boundary, island, states) for island in range(boundary.count)]

    @property
    def cost(self) -> float:
        return sum(island.best_cost for island in self.islands)

    @property
    def failure_shares(self) -> Floats:
        """Of the states, for each island under its best table."""
        return np.array([island.best_failures for island in self.islands])

    @property
    def tables(self) -> tuple[Table, ...]:
        return tuple(island.best for island in self.islands if island.best)

    def improve(self, rounds: int, monitor: Monitor, stage: str) -> "Tuning":
        for done in range(rounds):
            tables = [island.drawn() for island in self.islands]
            wanted = np.column_stack([island.rungs(table) for island, table in zip(self.islands, tables, strict=True)])
            runs = []
            for place, rungs in enumerate(wanted.tolist()):
                tries = [island.to_try(place, rung) for island, rung in zip(self.islands, rungs, strict=True)]
                if any(is_worth_it for _, is_worth_it in tries):
                    runs.append((place, [rung for rung, _ in tries]))
            part = monitor.part(done / rounds, (done + 1) / rounds)
            outcomes = self.boundary.bench.each(self._outcome, runs, part, stage)
            for (place, rungs), outcome in zip(runs, outcomes, strict=True):
                for island, rung in zip(self.islands, rungs, strict=True):
                    island.note(place, rung, outcome)
            for island, table in zip(self.islands, tables, strict=True):
                island.judge(table)
            if not runs:
                break
        return self

    def _outcome(self, run: tuple[int, list[int]]) -> Outcome:
        place, rungs = run
        reliefs = [island.ladder.reliefs[rung] for island, rung in zip(self.islands, rungs, strict=True)]
        return self.boundary.outcome(self.boundary.run(self.states[place], reliefs, rough=True))
