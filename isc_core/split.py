"""Improved Spectral Clustering, and refinement after it."""

import time
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from .compiling import COMPILING, is_compiled
from .conflicts import none_found, refuse_impossible
from .grid.model import Grid
from .plan import Plan, found_plan, ranking
from .problem import Problem
from .progress import Monitor, OnProgress
from .result import Result, StrategyRun
from .search.refinement import Candidate, Refiner
from .search.shortcuts import exact_starts
from .search.two_steps import run_strategy
from .settings import settings_from
from .spectral.strategies import Strategies
from .threads import workers

# Cycles of refinement: before step 1, for each strategy's plan, and in all at effort 1.
FIRST_CYCLES, STRATEGY_CYCLES, CYCLES = 2, 4, 256
FRESH_SHARE = 0.3
# A cycle costs so little on a grid this small that it gets twice as many.
SMALL_GRID = 500
# While no plan is valid, the search goes on for up to this many times its effort.
PERSISTENCE = 4
PLANS_KEPT, PLANS_CHECKED_IN_AC = 5, 3
# Those that a change of weights leaves intact come first.
STRATEGY_ORDER = ("II", "I", "VI", "VII", "IV", "III", "V")


def split(
    grid: Grid,
    k: int = 4,
    *,
    ac: bool = False,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Result:
    """Split a grid into `k` valid islands with a low F = αC·C + αD·D + αS·S.

    The other keywords are the fields of `Settings`, such as `weights`, `max_share`, `shed` and
    `groups`. With `ac`, the best few plans are checked in AC and ranked by F with that shedding.
    `progress` hears of each better plan; setting `cancel` raises `Cancelled`. Raises `InputError`
    for settings that cannot be met and `NoValidPlan` when there is no plan.

    >>> split(load("case118"), k=4, weights=(1, 1, 1)).best.open_branches  # doctest: +SKIP
    """
    started, monitor = time.perf_counter(), Monitor(progress, cancel)
    chosen = settings_from({"k": k, **settings})
    searching = monitor.limited_to(chosen.time_limit).part(0, 0.2 if ac else 1)
    with workers() as pool:
        monitor.report("Preparing" if is_compiled() else COMPILING, 0)
        search = Search(Problem(grid, chosen, monitor), pool, searching)
        plans = search.run()
    if ac:
        finalists = plans[:PLANS_CHECKED_IN_AC]
        edges = np.linspace(0.2, 1, len(finalists) + 1)
        plans = [plan._checked(monitor.part(*edges[index : index + 2])) for index, plan in enumerate(finalists)]
        plans.sort(key=lambda plan: np.nan_to_num(plan.metrics["F_ac"], nan=np.inf))
    monitor.report("Done", 1)
    return Result(plans, search.runs, time.perf_counter() - started)


class Search:
    """Internal: the three steps on one problem."""

    def __init__(self, problem: Problem, pool: Executor, monitor: Monitor) -> None:
        refuse_impossible(problem)
        self.problem, self.pool, self.monitor = problem, pool, monitor
        self.refiner = Refiner(problem, pool, monitor) if problem.settings.refine else None
        self.runs: dict[str, StrategyRun] = {}
        self.best: Plan | None = None

    def run(self) -> list[Plan]:
        """The best few distinct plans."""
        if self.refiner:
            # A first plan at once, for whoever is dragging a slider.
            for labels, origin in exact_starts(self.problem, self.refiner):
                self.refiner.adopt(labels, origin)
            self.refiner.restart(FIRST_CYCLES)
            self._offer("First plan", 0.02, self._plan(self.refiner.best))
        self._two_steps(0.3 if self.refiner else 1)
        if self.refiner:
            self._refine(self.refiner)
        cut_short = self.monitor.out_of_time

        if self.best is None:
            raise none_found(self.problem, {name: run.failure for name, run in self.runs.items()}, cut_short)
        population = [self._plan(candidate) for candidate in self.refiner.population] if self.refiner else []
        found = [self.best, *population, *(run.plan for run in self.runs.values())]
        distinct = {plan._labels.tobytes(): plan for plan in reversed(found) if plan}
        plans = sorted(distinct.values(), key=lambda plan: (ranking(plan), plan is not self.best))
        return [replace(plan, cut_short=True) if cut_short else plan for plan in plans[:PLANS_KEPT]]

    def _two_steps(self, share: float) -> None:
        names = [name for name in STRATEGY_ORDER if name in self.problem.settings.strategies]
        runs = {}
        for run in self.pool.map(partial(run_strategy, Strategies(self.problem, self.monitor)), names):
            runs[run.name] = run
            self._offer(f"Strategy {run.name}", share * len(runs) / len(names), run.plan)
        self.runs = {name: runs[name] for name in self.problem.settings.strategies}

    def _refine(self, refiner: Refiner) -> None:
        plans = {name: run.plan for name, run in self.runs.items() if run.plan}
        starts = [refiner.adopt(plan._labels, plan.origin, plan._score) for plan in plans.values()]
        for name, candidate in zip(plans, refiner.improve(starts, STRATEGY_CYCLES), strict=True):
            self.runs[name] = replace(self.runs[name], refined=self._plan(candidate))

        effort = self.problem.settings.effort * (2 if self.problem.network.size <= SMALL_GRID else 1)
        cycles = max(round(CYCLES * effort), 1)
        for _ in range(PERSISTENCE):
            for done in refiner.evolve(cycles, FRESH_SHARE):
                self._offer("Refining", 0.3 + 0.7 * done, self._better(refiner.best))
            if self.best:
                return

    def _better(self, candidate: Candidate | None) -> Plan | None:
        is_better = candidate and (self.best is None or candidate.rank[1:] < ranking(self.best))
        return self._plan(candidate) if is_better else None

    def _plan(self, candidate: Candidate | None) -> Plan | None:
        if candidate is None or self.refiner is None:
            return None
        plan = found_plan(self.problem, self.refiner.bus_labels(candidate), candidate.origin)
        return plan if plan.valid else None

    def _offer(self, stage: str, fraction: float, plan: Plan | None) -> None:
        is_better = plan is not None and (self.best is None or ranking(plan) < ranking(self.best))
        self.best = plan if is_better else self.best
        self.monitor.report(stage, fraction, plan if is_better else None)
