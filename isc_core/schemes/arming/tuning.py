"""A boundary's tables, chosen by simulation.

Simulating every step in every state would take too long. So a table is drawn from the costs that are known or can be
guessed, simulated, and drawn again. Islands do not meet after the split, so one run tries a step for each of them.
"""

import numpy as np

from ...planning.ac.check import bus_shedding
from ...planning.ac.post_event import after_run
from ...planning.plans.arming import MEGAWATTS, PERCENT, Table, reading
from ...support.arrays import FloatMatrix, Floats, Ints
from ...support.progress import Monitor
from .bands import best_bands
from .candidates import Candidate, Outcome
from .steps import steps_of

# Costs are MW of load lost. A failure costs this many times the load of the grid, or the protected load, besides.
FAILURE = 2.0
PROTECTED_COST = 10.0
TRIPPED_WORTH = 0.02
# A frequency beyond this share of the way to its limit would fail in a state nearby: a part of a failure.
SAFE_STRAIN, NEAR_MISS = 0.6, 0.15
# An imbalance of this share of the load is guessed to be as bad as a failure.
FATAL_IMBALANCE = 0.7
CHECKED_IN_AC = 6
SIMPLER = 0.95  # a table in MW is kept unless one in percent costs less than this share of it


class IslandTuning:
    """`costs` has a row for each state and a column for each step, and is NaN where that was not simulated."""

    def __init__(self, candidate: Candidate, island: int, states: Ints) -> None:
        scores = candidate.scores
        self.island = island
        self.steps = steps_of(candidate, island, states)
        self.imports, self.load = scores.imports[states, island], scores.loads[states, island]
        weights = scores.series.chances[states] + 1e-3 * scores.series.chances.mean()
        self.chances = weights / weights.sum()
        protected = scores.series.load[states] @ scores.problem.protected
        self.failure = FAILURE * (PROTECTED_COST * protected if protected.any() else scores.loads[states].sum(axis=1))
        self.costs = np.full(self.steps.shed_mw.shape, np.nan)
        self.fails = np.zeros(self.costs.shape, dtype=bool)
        self.best: Table | None = None
        self.best_cost, self.best_failures = np.inf, 1.0

    def note(self, place: int, step: int, outcome: Outcome) -> None:
        fails, lost, protected_lost, strain = (figures[self.island] for figures in outcome[:4])
        nearness = np.clip((strain - SAFE_STRAIN) / (1 - SAFE_STRAIN), 0, 1) ** 2
        risk = 1 if fails else max(NEAR_MISS * nearness, 0.25 * (protected_lost > 0))
        cost = lost + PROTECTED_COST * protected_lost + TRIPPED_WORTH * self.steps.tripped_mw[place, step]
        # Steps that differ only by units which are off are the same here.
        eased = self.steps.eased_mw[place]
        same = eased == eased[step]
        self.costs[place, same] = cost + risk * self.failure[place]
        self.fails[place, same] = fails or protected_lost > 0

    def guessed(self) -> FloatMatrix:
        """Between simulated steps the cost is taken to be linear. Beyond them it follows the imbalance that is left."""
        eased = self.steps.eased_mw
        left = (self.imports[:, None] - eased) / np.maximum(self.load[:, None], 1e-9)
        usual = np.maximum(self.steps.shed_mw, 0.9 * self.imports[:, None]) + TRIPPED_WORTH * self.steps.tripped_mw
        usual += self.failure[:, None] * (np.abs(left) / FATAL_IMBALANCE) ** 3
        for place, costs in enumerate(self.costs):
            if (is_known := ~np.isnan(costs)).any():
                usual[place] += np.interp(eased[place], eased[place, is_known], (costs - usual[place])[is_known])
        return np.maximum(usual, self.steps.shed_mw)

    def drawn(self) -> Table:
        costs = self.guessed() * self.chances[:, None]
        tables = []
        for unit in (MEGAWATTS, PERCENT):
            readings = reading(unit, self.imports, self.load)
            edges, steps = best_bands(readings, costs)
            bands = tuple(self.steps.actions[step] for step in steps)
            tables.append(Table(unit, tuple(edges.tolist()), bands, (readings.min(), readings.max())))
        in_mw, in_percent = (self._picked(costs, table).sum() for table in tables)
        return tables[1] if in_percent < SIMPLER * in_mw else tables[0]

    def chosen(self, table: Table) -> Ints:
        of_band = np.array([self.steps.actions.index(band) for band in table.bands])
        return of_band[np.searchsorted(table.edges, reading(table.unit, self.imports, self.load), side="right")]

    def _picked(self, costs: np.ndarray, table: Table) -> Floats:
        return costs[np.arange(len(costs)), self.chosen(table)]

    def judge(self, table: Table) -> None:
        """Once it is simulated in every state."""
        if (cost := float(self.chances @ self._picked(self.costs, table))) < self.best_cost:
            self.best, self.best_cost = table, cost
            self.best_failures = float(self.chances @ self._picked(self.fails, table))

    def to_try(self, place: int, step: int) -> tuple[int, bool]:
        """That step, unless it is known; else the nearest that is not. And whether it is worth a run of its own."""
        unknown = np.flatnonzero(np.isnan(self.costs[place]))
        if step in unknown or not len(unknown):
            return step, step in unknown
        eased = self.steps.eased_mw[place]
        return int(unknown[np.argmin(np.abs(eased[unknown] - eased[step]))]), bool(self.fails[place, step])


class Tuning:
    def __init__(self, candidate: Candidate, states: Ints) -> None:
        self.candidate, self.states = candidate, states
        self.trouble = np.zeros(len(candidate.island))  # by row, how often each bus broke a criterion
        self.ac_cost = 0.0
        self.islands = [IslandTuning(candidate, island, states) for island in range(candidate.count)]

    @property
    def cost(self) -> float:
        return sum(island.best_cost for island in self.islands) + self.ac_cost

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
            wanted = np.column_stack([island.chosen(table) for island, table in zip(self.islands, tables, strict=True)])
            runs = []
            for place, steps in enumerate(wanted.tolist()):
                tries = [island.to_try(place, step) for island, step in zip(self.islands, steps, strict=True)]
                if any(is_worth_it for _, is_worth_it in tries):
                    runs.append((place, [step for step, _ in tries]))
            part = monitor.part(done / rounds, (done + 1) / rounds)
            outcomes = self.candidate.context.each(self._outcome, runs, part, stage)
            for (place, steps), outcome in zip(runs, outcomes, strict=True):
                self.trouble[outcome.troubled] += 1
                for island, step in zip(self.islands, steps, strict=True):
                    island.note(place, step, outcome)
            for island, table in zip(self.islands, tables, strict=True):
                island.judge(table)
            if not runs:
                break
        return self

    def checked_in_ac(self, monitor: Monitor) -> "Tuning":
        """In a few states, from where their runs end. Bands hardly change what it finds, so it does not choose them."""
        candidate, places = self.candidate, list(range(min(len(self.states), CHECKED_IN_AC)))

        def shed_later(place: int) -> Floats:
            bands = [
                each.steps.actions[each.chosen(table)[place]]
                for each, table in zip(self.islands, self.tables, strict=True)
            ]
            run = candidate.run(self.states[place], bands)
            left = after_run(run)
            left = left._replace(live=left.live & (candidate.island <= candidate.count))
            return bus_shedding(run.grid, left, monitor) - np.maximum(run.grid.buses["pd"].to_numpy(), 0) * (
                1 - left.served
            )

        later = np.array(candidate.context.each(shed_later, places, monitor, ""))
        for number, island in enumerate(self.islands):
            own = later[:, candidate.island == number + 1].sum(axis=1)
            self.ac_cost += np.where(np.isnan(own), island.failure[places], own).mean()
        return self

    def _outcome(self, run: tuple[int, list[int]]) -> Outcome:
        place, steps = run
        bands = [island.steps.actions[step] for island, step in zip(self.islands, steps, strict=True)]
        return self.candidate.outcome(self.states[place], bands)
