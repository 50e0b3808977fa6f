"""A case of a study of splits: every strategy's plan for one disturbed state."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .. import baselines
from ..grid.model import Grid
from ..planning.optimum import optimum
from ..planning.plans.plan import Plan
from ..planning.split import split
from ..support.arrays import digest
from ..support.errors import IscError
from ..support.progress import Monitor
from .case import Case, Manifest, Record, state_of
from .paper import papers_optimum, papers_split

FINAL = "final"
OPENED = ["from", "to", "circuit", "mw"]


def split_case(grid: Grid, manifest: Manifest, case: Case) -> Record:
    settings, ramp = manifest["settings"], manifest["settings"]["ramp"]
    times: list[dict[str, Any]] = []
    with _timed(times, "disturbance"):
        state = state_of(grid, case)
    with _timed(times, "split"):
        result = (papers_split if manifest["paper"] else split)(state, **settings)
    times += [{"step": f"strategy {name}", "seconds": run.seconds} for name, run in result.runs.items()]
    summary = {
        "load_mw": result.best.problem.load.sum(),
        "hsc_largest_share": _largest_share(baselines.hsc, state, settings),
        "csc_largest_share": _largest_share(baselines.csc, state, settings),
    }
    if manifest["optimum"]:
        with _timed(times, "full-grid MILP"):
            exact = (papers_optimum if manifest["paper"] else optimum)(state, **settings)
        summary |= {"F_optimum": exact.plan.metrics["F"], "F_bound": exact.bound, "proven": exact.proven}
    if manifest["ac"]:
        # Timed first, while none of its islands is in the cache.
        with _timed(times, "AC check"):
            _checked(result.best, ramp)

    plans: list[dict[str, Any]] = []
    distinct: dict[bytes, dict[str, Any]] = {}
    for method, run in [*result.runs.items(), (FINAL, None)]:
        if (plan := run.plan if run else result.best) is None:
            plans.append({"method": method, "failure": run and run.failure})
            continue
        plan = _checked(plan, ramp) if manifest["ac"] else plan
        islands = _islands(plan, ramp)
        row = {"method": method, **plan.metrics, "lines": len(plan.opened), "failure": plan.assessment.cause}
        row |= {name: sum(island[name] for island in islands) for name in ("S_maxflow", "S_losses")}
        plans.append(row | {"F_greedy": run.greedy.metrics["F"] if run and run.greedy else np.nan})
        for buses, island in zip(plan.island_rows, islands, strict=True):
            distinct.setdefault(digest(buses), {"method": method, **island})
    opened = result.best.open_branches[OPENED]
    return {"summary": summary, "plans": plans, "islands": list(distinct.values()), "opened": opened, "times": times}


@contextmanager
def _timed(times: list[dict[str, Any]], step: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    times.append({"step": step, "seconds": time.perf_counter() - started})


def _largest_share(older_method: Callable[..., Plan], state: Grid, settings: dict[str, Any]) -> float:
    try:
        return float(older_method(state, **settings).island_table["share"].max())
    except IscError:
        return np.nan


def _checked(plan: Plan, ramp: float) -> Plan:
    """In AC under this ramp, which the paper's search goes without."""
    checked = plan.unchecked().rescored(ramp=ramp).assessed(None, Monitor(), simulated=False, has_steps=False)
    return replace(plan, assessment=checked.assessment)


def _islands(plan: Plan, ramp: float) -> list[dict[str, Any]]:
    """What the regression is fitted on."""
    by_flow = plan.rescored(shed="maxflow").island_table
    return (
        by_flow[["island", "bus_count", "load_mw", "reserve_mw"]]
        .assign(
            volume=by_flow["share"] * plan.problem.total_volume,
            S_maxflow=by_flow["shed_mw"],
            S_losses=plan.rescored(shed="losses", ramp=ramp).shedding,
            S_ac=plan.ac.islands["shed_mw"] if plan.ac else np.nan,
        )
        .to_dict("records")
    )
