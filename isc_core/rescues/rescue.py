"""The split that saves most of the grid from a fault."""

import time
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain
from threading import Event
from typing import Any

import numpy as np

from ..choosing.standings import PLANS_KEPT
from ..dynamics.conditions import IMPEDANCE, STEP, UNTIL, Conditions, conditions_for
from ..dynamics.deadline import SAME_LOSS, latest_split
from ..dynamics.simulation import Simulation
from ..dynamics.transient import Transient, simulation_of
from ..grid.fault import Fault, cleared, intact
from ..grid.model import Grid
from ..plans.plan import Plan, checked_in_ac, partition_of, ranking
from ..problem.conflicts import none_found, refuse_impossible
from ..problem.problem import Problem
from ..problem.settings import Settings, lists_settings
from ..support.ahead import SEARCH, SIMULATOR, compile_ahead
from ..support.errors import InputError
from ..support.limits import MAX_ISLANDS
from ..support.progress import Monitor, OnProgress
from ..support.threads import MOST_THREADS, workers
from .candidates import Candidates
from .rescued import NARROW_MARGIN, Rescue, loss, main_piece_fails

# How many of the plans that still slip are split further, and how often.
RETRIED = 2
ROUNDS = 2


@lists_settings
def rescue(
    grid: Grid,
    fault: Fault,
    split_at: float | None = None,
    *,
    until: float = UNTIL,
    relays: Any = True,
    band: tuple[float, float] | None = None,
    loads: str = IMPEDANCE,
    step: float = STEP,
    ac: bool = False,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Rescue:
    """Simulate many splits of a grid after a `Fault`, and return those that lose least load.

    It chooses the number of islands unless `k` is given, and shares are unlimited unless given.
    `split_at`, `until`, `relays`, `band`, `loads` and `step` are as for `simulate`, and `progress` and
    `cancel` as for `split`. With `ac`, the best few are checked in AC and simulated again with that shedding,
    and those that pass come first.

    >>> grid = isc.load("case39", dynamics="case39")
    >>> found = isc.rescue(grid, isc.Fault(bus=29, clear=0.15, trip=["28-29"]))
    >>> found.alone.survives, found.helps
    (False, True)
    """
    started, grid = time.perf_counter(), intact(grid)
    if not isinstance(fault, Fault):
        raise InputError(f"rescue needs a Fault, not {fault!r}.")
    chosen = rescue_settings(settings)
    conditions = conditions_for(grid, fault, split_at, until, relays, band, loads, step)
    compile_ahead(SEARCH + SIMULATOR, Monitor(progress, cancel))
    monitor = Monitor(progress, cancel).limited_to(chosen.time_limit)

    with workers() as pool:
        monitor.report("Simulating the fault", 0)
        problem = Problem(cleared(grid, fault), chosen, monitor)
        alone = Transient(Simulation(grid, fault, None, conditions).run(monitor.silent()))
        trials = Trials(alone, conditions, pool, monitor)
        if main_piece_fails(alone):
            refuse_impossible(problem)
            _search(Candidates(problem, settings.get("k") is not None, pool, monitor.silent()), trials, monitor)
            _conclude(trials, ac, monitor)
    is_narrow = not trials.leaders and _fails_if_longer(grid, fault, conditions, monitor.silent())
    monitor.report("Done", 1)
    return Rescue(alone, trials.leaders, trials.count, time.perf_counter() - started, is_narrow)


def rescue_settings(keywords: dict[str, Any]) -> Settings:
    """Internal: unless it is given, K is the least that the groups and the shares allow."""
    given = {name: value for name, value in keywords.items() if value is not None}
    settings = Settings.from_dict({"min_share": 0, "max_share": 1} | given)
    enough = int(np.ceil(1 / max(settings.shares[1], 1 / MAX_ISLANDS) - 1e-9))
    return settings if "k" in given else replace(settings, k=min(max(2, len(settings.groups), enough), MAX_ISLANDS))


def _fails_if_longer(grid: Grid, fault: Fault, conditions: Conditions, monitor: Monitor) -> bool:
    if fault.bus is None or fault.clear + NARROW_MARGIN >= conditions.until:
        return False
    longer = replace(fault, clear=fault.clear + NARROW_MARGIN)
    return main_piece_fails(Transient(Simulation(grid, longer, None, conditions).run(monitor)))


def _search(candidates: Candidates, trials: "Trials", monitor: Monitor) -> None:
    trials.run(candidates.around_runaways(trials.alone), "Cuts around the runaway machines", 0.05, 0.4)
    trials.run(chain(candidates.coherent(), candidates.plain()), "Coherent groups and plain splits", 0.4, 0.7)
    retried: list[Plan] = []
    for edge in np.linspace(0.7, 0.9, ROUNDS, endpoint=False):
        slipping = [plan for plan in trials.leaders if _slips(plan) and plan not in retried][:RETRIED]
        retried += slipping
        further = chain.from_iterable(candidates.further(trials.alone, plan) for plan in slipping)
        trials.run(further, "Splitting further", edge, edge + 0.2 / ROUNDS)
    if not trials.leaders:
        raise none_found(candidates.problem, {}, monitor.out_of_time)


def _conclude(trials: "Trials", ac: bool, monitor: Monitor) -> None:
    if monitor.out_of_time:
        trials.leaders = [replace(plan, cut_short=True) for plan in trials.leaders]
    if ac:
        checked = [checked_in_ac(plan, monitor.part(0.9, 0.9)) for plan in trials.leaders]
        futile = trials.alone.load_lost_mw - SAME_LOSS
        trials.leaders = sorted(
            checked, key=lambda plan: (loss(plan) >= futile, np.isnan(plan.metrics["S_ac"]), _rank(plan, loss(plan)))
        )
    if loss(best := trials.leaders[0]) < trials.alone.load_lost_mw - SAME_LOSS:
        monitor.report("Finding the latest time to split", 0.9)
        assert best.transient is not None
        runs = simulation_of(best.transient), simulation_of(trials.alone)
        latest = latest_split(*runs, monitor.silent(), trials.pool.map)
        trials.leaders[0] = replace(best, latest_split=latest)


def _slips(plan: Plan) -> bool:
    return plan.transient is not None and bool(simulation_of(plan.transient).islands["slipped_at"].any())


def _rank(plan: Plan, lost: float) -> tuple[float, ...]:
    return round(lost, 1), *ranking(plan)


class Trials:
    """Simulates plans on all cores, in batches of a fixed size so that the result does not depend on them."""

    def __init__(self, alone: Transient, conditions: Conditions, pool: Executor, monitor: Monitor) -> None:
        self.alone, self.conditions, self.pool, self.monitor = alone, conditions, pool, monitor
        self.leaders: list[Plan] = []
        self.count = 0

    def run(self, plans: Iterable[Plan], stage: str, start: float, end: float) -> None:
        monitor, waiting = self.monitor.part(start, end), []
        for plan in plans:
            monitor.report(stage, 0)
            waiting.append((_rank(plan, self._least_loss(plan)), plan))
            if monitor.out_of_time:
                break
        waiting.sort(key=lambda pair: pair[0])
        for first in range(0, len(waiting), MOST_THREADS):
            if monitor.out_of_time and self.leaders:
                return
            last = self.leaders[-1] if len(self.leaders) == PLANS_KEPT else None
            batch = waiting[first : first + MOST_THREADS]
            hopeful = [plan for floor, plan in batch if last is None or floor < _rank(last, loss(last))]
            bound = loss(last) + 0.1 if last else np.inf
            runs = self.pool.map(self._run, hopeful, [bound] * len(hopeful))
            tried = [replace(plan, transient=Transient(run)) for plan, run in zip(hopeful, runs, strict=True)]
            before, self.count = self.leaders[:1], self.count + len(tried)
            self.leaders = sorted(self.leaders + tried, key=lambda plan: _rank(plan, loss(plan)))[:PLANS_KEPT]
            better = None if self.leaders[:1] == before else self.leaders[0]
            monitor.report(stage, (first + MOST_THREADS) / len(waiting), better)

    def _least_loss(self, plan: Plan) -> float:
        run = simulation_of(self.alone)
        shed = run.circuit.load_mw @ (1 - partition_of(plan).served[run.network.bus.rows])
        return 0.0 if self.conditions.relays is None else float(shed)

    def _run(self, plan: Plan, give_up_above: float) -> Simulation:
        simulation = partition_of(plan).simulation(self.alone.grid, self.alone.fault, self.conditions)
        return simulation.run(self.monitor.silent(), give_up_above)
