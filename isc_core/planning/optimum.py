"""The paper's exact model on a whole small grid."""

from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np

from ..grid.model import Grid
from ..method.aggregation.aggregate import Aggregate
from ..method.aggregation.milp import solve_milp
from ..support.ahead import SEARCH, compile_ahead
from ..support.errors import InputError, NoValidPlan
from ..support.progress import Monitor, OnProgress
from ..support.writing import plain
from .plans.plan import Plan, found_plan
from .problem.conflicts import advice, none_found
from .problem.grid_problem import GridProblem
from .problem.settings import Settings, lists_settings, without_protect
from .split import split

MOST_BUSES = 500  # beyond, the solver's bound stays too weak to say anything
DEFAULT_SECONDS = 60.0


@dataclass(frozen=True)
class Optimum:
    """What `optimum` returns: the best `plan`, a `bound` under every valid plan's F, and whether it is `proven` best.

    >>> exact = isc.optimum(isc.load("case9"), 2)
    >>> round(exact.plan.metrics["F"] - exact.bound, 3)
    0.0
    """

    plan: Plan
    bound: float
    proven: bool

    def to_dict(self) -> dict[str, Any]:
        """The plan file, with `bound` and `proven` added."""
        return self.plan.to_dict() | plain({"bound": self.bound, "proven": self.proven})


@lists_settings
def optimum(
    grid: Grid, k: int = 4, *, progress: OnProgress | None = None, cancel: Event | None = None, **settings: Any
) -> Optimum:
    """Solve the paper's MILP on every bus of a grid of up to 500, starting from `split`'s plan.

    It stops after `time_limit` seconds, 60 by default. `progress` and `cancel` are as for `split`.

    >>> isc.optimum(isc.load("case9"), 2).proven
    True
    """
    monitor = Monitor(progress, cancel)
    chosen = without_protect(Settings.from_dict({"k": k, **settings}), "The full-grid MILP")
    compile_ahead(SEARCH, monitor)
    problem = GridProblem(grid, replace(chosen, time_limit=chosen.time_limit or DEFAULT_SECONDS), monitor)
    refuse_large(problem)
    try:
        plans = [split(grid, k, cancel=cancel, **settings).best]
    except NoValidPlan as failure:
        if failure.proven:
            raise
        plans = []

    monitor.report("Solving the MILP on the full grid", 0.1, plans[0] if plans else None)
    whole = Aggregate(problem, np.arange(problem.network.size))
    start = plans[0].labels if plans else None
    answer = solve_milp(whole, start, monitor.limited_to(problem.settings.time_limit))
    if answer.labels is not None and (solved := found_plan(problem, answer.labels, "the full-grid MILP")).valid:
        plans.insert(0, solved)
    if not plans and answer.proven:
        raise NoValidPlan(f"No valid plan exists, as the MILP proves. {advice(problem)}", proven=True)
    if not plans:
        raise none_found(problem, {}, cut_short=True)
    best = min(plans, key=lambda plan: plan.rank)
    bound = min(answer.bound, best.score.F)
    note = "Proven optimal by the full-grid MILP." if answer.proven else f"No valid plan has F below {bound:,.2f}."
    return Optimum(replace(best.annotated(note), cut_short=not answer.proven), bound, answer.proven)


def refuse_large(problem: GridProblem) -> None:
    if (size := problem.network.size) > MOST_BUSES:
        raise InputError(f"The full-grid MILP takes up to {MOST_BUSES} buses; {problem.grid.name} has {size:,}.")
