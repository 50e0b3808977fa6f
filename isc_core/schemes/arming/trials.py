"""Runs of a boundary in many states, with what each island does at the split."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...grid.fault import Fault
from ...grid.model import Grid
from ...grid.network import main_network
from ...grid.states.states import States
from ...method.problem import PROTECTED
from ...planning.islands.arming import Relief, scheme_of
from ...planning.islands.trigger import Trigger, moment_in
from ...planning.over_states.scores import StateScores
from ...simulator.conditions import conditions_for
from ...simulator.simulation import Action, Simulation
from ...simulator.stepping import SURVIVING
from ...support.arrays import Bools, Floats, Ints, totals
from ...support.memo import Memo
from ...support.progress import Monitor
from .events import COLLAPSES, collapse_outside, largest_unit

Item = TypeVar("Item")
Value = TypeVar("Value")
STATES_KEPT = 400


class Outcome(NamedTuple):
    """By island."""

    fails: Bools
    lost_mw: Floats
    protected_lost_mw: Floats
    strain: Floats  # how far its frequency went towards either end of the band, from 0 to 1


class Bench:
    """The states as grids, and the fault that a scheme is for. Rough runs take longer steps."""

    def __init__(
        self,
        states: States,
        fault: Fault | None,
        protected: Bools,
        simulation: dict[str, Any],
        pool: Executor,
        monitor: Monitor,
    ) -> None:
        self.states, self.protected, self.simulation = states, protected, simulation
        self.pool, self.monitor = pool, monitor
        self.fault = fault
        self.collapse = COLLAPSES[0] if fault is None and protected.any() else None  # which then takes its place
        self._grids, self._alone = Memo(STATES_KEPT), Memo(2 * STATES_KEPT)

    def grid(self, state: int) -> Grid:
        return self._grids.get(state, lambda: self.states[int(state)])

    def run(
        self, state: int, fault: Fault | None, action: Action | None, rough: bool, split_at: float | None = None
    ) -> Simulation:
        grid = self.grid(state)
        conditions = conditions_for(grid, fault, **self.simulation)
        conditions = conditions if split_at is None else replace(conditions, split_at=split_at)
        protected = self.protected[main_network(grid).bus.rows] if self.protected.any() else None
        run = Simulation(grid, fault, action, conditions, curves=not rough, rough=rough, protected=protected)
        return run.run(self.monitor.silent())

    def alone(self, state: int, fault: Fault | None, rough: bool) -> Simulation:
        run = partial(self.run, state, fault, None, rough)
        return self._alone.get((state, fault), run) if rough else run()

    def common_event(self, state: int) -> Simulation:
        return self.run(state, largest_unit(self.grid(state)), None, rough=True)

    def each(self, work: Callable[[Item], Value], items: Sequence[Item], monitor: Monitor, stage: str) -> list[Value]:
        done = []
        for value in self.pool.map(work, items):
            done.append(value)
            monitor.report(stage, len(done) / len(items))
        return done


class Boundary:
    """Only its first `count` islands are armed and judged."""

    def __init__(self, bench: Bench, scores: StateScores, trigger: Trigger | None = None) -> None:
        self.bench, self.scores, self.trigger = bench, scores, trigger
        self.count = PROTECTED + 1 if scores.problem.options.protects else scores.count

    @cached_property
    def island(self) -> Ints:
        """By row, from 1."""
        island = np.zeros(len(self.bench.protected), np.int64)
        island[self.scores.series.rows] = self.scores.labels + 1
        return island

    def fault_in(self, grid: Grid) -> Fault | None:
        share = self.bench.collapse
        return self.bench.fault if share is None else collapse_outside(grid, self.island == PROTECTED + 1, share)

    def alone(self, state: int, rough: bool = True) -> Simulation:
        return self.bench.alone(state, self.fault_in(self.bench.grid(state)), rough)

    def run(self, state: int, reliefs: Iterable[Relief], rough: bool, alone: Simulation | None = None) -> Simulation:
        bench, trigger = self.bench, self.trigger
        grid = bench.grid(state)
        moment = None
        if trigger and trigger.fault is None:
            alone = alone or self.alone(state, rough)
            if (moment := moment_in(alone, trigger)) is None:
                return alone
        network, scheme = main_network(grid), scheme_of(grid, self.island, bench.protected, list(reliefs))
        action = replace(scheme, branches=network.rows_between(self.island[network.bus.rows])).action(self.island)
        return bench.run(state, self.fault_in(grid), action, rough, moment)

    def outcome(self, run: Simulation) -> Outcome:
        island = self.island[run.network.bus.rows]

        def by_island(values: np.ndarray) -> Floats:
            return totals(island, values, self.count + 1)[1 : self.count + 1]

        has_failed = (run.islands["cause"] != SURVIVING)[run.label]
        machines = run.fleet.machines
        speeds = run.traces.speeds[: len(run.samples)]
        weights = (island[machines["bus"], None] == np.arange(1, self.count + 1)) * machines["weight"][:, None]
        centres = np.nan_to_num(speeds) @ weights / np.maximum(np.isfinite(speeds) @ weights, 1e-9)
        return Outcome(
            fails=by_island(has_failed * run.circuit.load_mw) > 0,
            lost_mw=by_island(run.lost),
            protected_lost_mw=by_island(run.lost * self.bench.protected[run.network.bus.rows]),
            strain=np.maximum(centres.max(axis=0) / run.watch.fastest, centres.min(axis=0) / run.watch.slowest),
        )
