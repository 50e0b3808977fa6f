"""Runs of a boundary in many states, with what each island does at the split."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ...grid.actions import Actions
from ...grid.fault import Fault
from ...grid.model import Grid
from ...grid.states.states import States
from ...method.problem import PROTECTED
from ...planning.assessing.runner import ROUGH, Runner
from ...planning.assessing.trigger import Trigger
from ...planning.over_states.scores import StateScores
from ...planning.plans.arming import in_state
from ...simulator.criteria import held_against
from ...simulator.simulation import Simulation
from ...support.arrays import Bools, Floats, Ints, totals
from ...support.memo import Memo
from ...support.progress import Monitor
from .events import collapse_outside

Item = TypeVar("Item")
Value = TypeVar("Value")

STATES_KEPT = 400
SWELL_WORTH = 0.7  # against a sag, as its peak is brief


class Outcome(NamedTuple):
    """By island, but for the rows of the buses that break a criterion."""

    fails: Bools
    lost_mw: Floats
    protected_lost_mw: Floats
    strain: Floats  # how far its frequency or a voltage went towards a limit, from 0 to 1
    troubled: Ints


@dataclass(frozen=True, eq=False)
class Context:
    """What all the boundaries of one arming are simulated in."""

    states: States
    runner: Runner
    pool: Executor
    _grids: Memo = field(default_factory=lambda: Memo(STATES_KEPT))

    def grid(self, state: int) -> Grid:
        return self._grids.get(state, lambda: self.states[int(state)])

    def each(self, work: Callable[[Item], Value], items: Sequence[Item], monitor: Monitor, stage: str) -> list[Value]:
        done = []
        for value in self.pool.map(work, items):
            done.append(value)
            monitor.report(stage, len(done) / len(items))
        return done


@dataclass(frozen=True, eq=False)
class Candidate:
    """A boundary that may be armed, against a `fault`, a `collapse` of that share outside it, or neither.

    Rivals must meet one event, so their collapse is sized by the `first` of them, and `spares` them all.
    """

    context: Context
    scores: StateScores
    fault: Fault | None = None
    collapse: float | None = None
    trigger: Trigger | None = None
    first: Bools | None = None
    spares: Bools | None = None

    @property
    def count(self) -> int:
        """Of the islands that are armed and judged."""
        return PROTECTED + 1 if self.scores.problem.options.protects else self.scores.count

    @cached_property
    def island(self) -> Ints:
        """By row, from 1."""
        island = np.zeros(len(self.context.states.grid.buses), np.int64)
        island[self.scores.series.rows] = self.scores.labels + 1
        return island

    @cached_property
    def borders(self) -> Actions:
        return Actions.of(
            self.context.states.grid, branches=self.scores.problem.network.rows_between(self.scores.labels)
        )

    def event_in(self, grid: Grid) -> Fault | None:
        if self.collapse is None:
            return self.fault
        inside = self.island == PROTECTED + 1 if self.first is None else self.first
        return collapse_outside(grid, inside, self.collapse, self.spares)

    def alone(self, state: int) -> Simulation:
        grid = self.context.grid(state)
        return self.context.runner.run(grid, self.event_in(grid), detail=ROUGH)

    def run(self, state: int, bands: list[Actions]) -> Simulation:
        grid = self.context.grid(state)
        actions = in_state(grid, [self.borders, *bands])
        return self.context.runner.run(grid, self.event_in(grid), actions, self.trigger, detail=ROUGH)

    def outcome(self, state: int, bands: list[Actions]) -> Outcome:
        run = self.run(state, bands)
        rows = run.network.bus.rows
        island = self.island[rows]

        def by_island(values: np.ndarray) -> Floats:
            return totals(island, values, self.count + 1)[1 : self.count + 1]

        is_troubled = np.zeros(len(rows), dtype=bool)
        for buses in held_against(run, self.alone(state) if run.fault else None).values():
            is_troubled |= buses
        lost = by_island(run.lost), by_island(run.lost * run.protected)
        strain = _strain(run, island[:, None] == np.arange(1, self.count + 1))
        return Outcome(by_island(is_troubled) > 0, *lost, strain, rows[is_troubled])


def _strain(run: Simulation, is_inside: np.ndarray) -> Floats:
    """`is_inside` has a row for each bus and a column for each island."""
    conditions, machines, speeds = run.conditions, run.fleet.machines, run.traces.speeds[: len(run.samples)]
    weights = is_inside[machines["bus"]] * machines["weight"][:, None]
    centres = np.nan_to_num(speeds) @ weights / np.maximum(np.isfinite(speeds) @ weights, 1e-9)
    extremes = centres.max(axis=0) / run.watch.fastest, centres.min(axis=0) / run.watch.slowest
    settled = np.abs(centres[-1]) * run.hertz / conditions.settled_hz

    # A dip passes with its fault, so only its end counts. A swell is what takes generators off.
    voltages, (least, most) = run.traces.voltages[: len(run.samples)], conditions.voltage_band
    sag = (voltages[0] - voltages[-1]) / np.maximum(voltages[0] - least, conditions.voltage_change)
    swell = (voltages.max(axis=0) - voltages[0]) / np.maximum(most - voltages[0], conditions.voltage_change)
    by_voltage = (np.maximum(sag, SWELL_WORTH * swell)[:, None] * is_inside).max(axis=0)
    return np.max([*extremes, settled, by_voltage], axis=0)
