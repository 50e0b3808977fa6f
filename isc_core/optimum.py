"""The paper's exact model on a whole small grid."""

from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np

from .conflicts import advice, none_found
from .errors import InputError, NoValidPlan
from .grid.model import Grid
from .plan import Plan, found_plan, ranking
from .problem import Problem
from .progress import Monitor, OnProgress
from .search.aggregate import Aggregate
from .search.milp import solve_milp
from .settings import settings_from
from .split import split

MOST_BUSES = 500
DEFAULT_SECONDS = 60.0


@dataclass(frozen=True)
class Optimum:
    plan: Plan
    bound: float  # no valid plan has a lower F
    proven: bool  # that `plan` is optimal


def optimum(
    grid: Grid, k: int = 4, *, progress: OnProgress | None = None, cancel: Event | None = None, **settings: Any
) -> Optimum:
    """Solve the MILP on every bus, from `split`'s plan, for up to `time_limit` seconds (60 by default)."""
    monitor = Monitor(progress, cancel)
    chosen = settings_from({"k": k, **settings})
    problem = Problem(grid, replace(chosen, time_limit=chosen.time_limit or DEFAULT_SECONDS), monitor)
    refuse_large(problem)
    try:
        plans = [split(grid, k, cancel=cancel, **settings).best]
    except NoValidPlan as failure:
        if failure.proven:
            raise
        plans = []

    monitor.report("Solving the MILP on the full grid", 0.1, plans[0] if plans else None)
    whole = Aggregate.of(problem, np.arange(problem.network.size))
    start = plans[0]._labels if plans else None
    answer = solve_milp(whole, start, monitor.limited_to(problem.settings.time_limit))
    if answer.labels is not None and (solved := found_plan(problem, answer.labels, "the full-grid MILP")).valid:
        plans.insert(0, solved)
    if not plans and answer.proven:
        raise NoValidPlan(f"No valid plan exists, as the MILP proves. {advice(problem)}", proven=True)
    if not plans:
        raise none_found(problem, {}, cut_short=True)
    best = min(plans, key=ranking)
    bound = min(answer.bound, best._score.F)
    note = "Proven optimal by the full-grid MILP." if answer.proven else f"No valid plan has F below {bound:,.2f}."
    return Optimum(replace(best, _notes=(note,), cut_short=not answer.proven), bound, answer.proven)


def refuse_large(problem: Problem) -> None:
    if (size := problem.network.size) > MOST_BUSES:
        raise InputError(f"The full-grid MILP takes up to {MOST_BUSES} buses; {problem.grid.name} has {size:,}.")
