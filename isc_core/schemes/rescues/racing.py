"""Simulating options: many are screened on the fault as stated, and the best then race through all its variations.

Work is counted in simulated time, and batches have a fixed size, so the result does not depend on the computer.
"""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...method.refinement.refiner import SMALL_GRID
from ...planning.assessing.runner import SKETCH, Runner
from ...simulator.conditions import LONGEST_STEP
from ...simulator.criteria import OFF_FREQUENCY, UNSETTLED, held_against
from ...simulator.simulation import LOAD, SAME_LOSS, Simulation
from ...simulator.timeline import FIRST_SWINGS
from ...simulator.variations import VARIATIONS, Variation
from .option import Option

BATCH = 8
FINALISTS = 5
# A screening run is given up once it has lost this many times the best's loss. A near miss shows what to mend.
LENIENCE = 2.0
# What it costs to set a run up, and to switch once, in whole runs.
SETTING_UP, SWITCHING = 0.02, 0.005


@dataclass(frozen=True)
class Outcome:
    """An option's losses in each variation that it was run in. `run` is the worst, which shows what to mend."""

    option: Option
    losses: tuple[float, ...]
    breaches: int  # the criteria that it breaks after the fault as stated
    trips: int
    run: Simulation

    @property
    def rank(self) -> tuple[float, ...]:
        tripped = self.run.grid.generators["pg"].to_numpy()[self.option.besides.units].sum()
        _, cost, flow = self.option.cut.rank
        # The exact F after a trip needs a new Kron reduction. The tripped MW are about what it adds to S.
        cost += self.option.cut.settings.weights[2] * tripped
        return round(float(np.mean(self.losses)), 1), self.breaches, self.trips, self.option.steps, cost, flow


class Race:
    def __init__(self, alone: Simulation, runner: Runner, pool: Executor) -> None:
        self.alone, self.runner, self.pool, self.monitor = alone, runner, pool, runner.monitor
        self._first_swings = min(alone.conditions.end, FIRST_SWINGS)
        self._screening = replace(
            runner, keywords={**runner.keywords, "step": LONGEST_STEP, "until": self._first_swings}
        )
        self.screened: list[Outcome] = []
        self.finalists: list[Outcome] = []
        self.work = 0.0
        # The load that is lost before any scheme can act.
        early = (event for event in alone.events if event.kind == LOAD and event.seconds < alone.conditions.split_at)
        self.certain_mw = sum(event.mw for event in early)
        self._seen: set[Option] = set()
        self._raced: set[Option] = set()
        self._racing = 2 if alone.network.size > SMALL_GRID else 4  # at once
        self._order = list(range(len(VARIATIONS)))

    @property
    def count(self) -> int:
        return len(self._seen | self._raced)

    def _run(self, runner: Runner, option: Option, variation: Variation, bound: float) -> Simulation:
        grid, fault = self.alone.grid, self.alone.fault
        return runner.run(grid, fault, option.actions, detail=SKETCH, variation=variation, give_up_above=bound)

    def _breaches(self, run: Simulation, *too_early_to_tell: str) -> int:
        return len(held_against(run, self.alone).keys() - too_early_to_tell) if run.is_over else 0

    def _outcome(self, option: Option, runs: dict[int, Simulation]) -> Outcome:
        losses = tuple(runs[index].lost_mw for index in range(len(VARIATIONS)))
        worst = max(runs.values(), key=lambda run: (round(run.lost_mw, 1), len(run.trips)))
        return Outcome(option, losses, self._breaches(runs[0]), sum(len(run.trips) for run in runs.values()), worst)

    def screen(self, options: Iterable[Option], most: int, until: float) -> None:
        """At `most` this many new ones, `until` so much work is done."""
        fresh = islice((option for option in options if self._is_new(option, self._seen)), most)
        while self._may_go_on(until, self.screened) and (batch := list(islice(fresh, BATCH))):
            bound = LENIENCE * min([self.alone.lost_mw, *(each.losses[0] for each in self.screened[:1])]) + SAME_LOSS
            runs = list(self.pool.map(lambda option: self._run(self._screening, option, VARIATIONS[0], bound), batch))  # noqa: B023
            self._spend(runs)
            outcomes = [
                Outcome(option, (_loss(run),), self._breaches(run, UNSETTLED, OFF_FREQUENCY), len(run.trips), run)
                for option, run in zip(batch, runs, strict=True)
            ]
            self.screened = sorted(self.screened + outcomes, key=lambda each: each.rank)[: 4 * BATCH]

    def through_variations(self, options: Iterable[Option], most: int, until: float) -> None:
        fresh = islice((option for option in options if self._is_new(option, self._raced)), most)
        while self._may_go_on(until, self.finalists) and (batch := list(islice(fresh, self._racing))):
            bound = sum(self.finalists[0].losses) + len(VARIATIONS) * SAME_LOSS if self.finalists else np.inf
            for option, runs in zip(
                batch, list(self.pool.map(self._through, batch, [bound] * len(batch))), strict=True
            ):
                self._spend(runs.values())
                if len(runs) == len(VARIATIONS) and all(run.is_over for run in runs.values()):
                    self.finalists.append(self._outcome(option, runs))
            self.finalists = sorted(self.finalists, key=lambda each: each.rank)[:FINALISTS]
            # The variation that is hardest for the best goes first, as it is likeliest to rule another option out.
            self._order.sort(key=lambda index: -self.finalists[0].losses[index])

    def in_every_variation(self, option: Option) -> Outcome:
        return self._outcome(option, self._through(option, np.inf))

    def _through(self, option: Option, bound: float) -> dict[int, Simulation]:
        """The variations, until the option can no longer lose less than `bound` in all."""
        runs: dict[int, Simulation] = {}
        certain = option.shed_mw.sum()
        for index in self._order:
            room = bound - certain * (len(VARIATIONS) - len(runs) - 1)
            if room < certain:
                break
            runs[index] = run = self._run(self.runner, option, VARIATIONS[index], room)
            if not run.is_over:
                break
            bound -= run.lost_mw
        return runs

    def _is_new(self, option: Option, seen: set[Option]) -> bool:
        if option in seen or not option.steps or not option.leaves_machines():
            return False
        seen.add(option)
        return True

    def _may_go_on(self, until: float, found: list[Outcome]) -> bool:
        self.monitor.check()
        return not found or (self.work < until and not self.monitor.out_of_time)

    def _spend(self, runs: Iterable[Simulation]) -> None:
        for run in runs:
            switchings = len({event.seconds for event in run.events})
            self.work += (
                min(run.now / self._first_swings, 1) * self.alone.conditions.step / run.conditions.step
                + SETTING_UP
                + SWITCHING * switchings
            )


def _loss(run: Simulation) -> float:
    """A run that was given up would have lost more, so its loss is marked up: the more, the sooner that was."""
    return run.lost_mw if run.is_over else run.lost_mw * (1.5 - 0.25 * run.now / run.conditions.end)
