"""One case of a study. It touches no file, so that it can run on any machine."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import baselines
from ..grid.disturbance import disturbance_record, disturbed
from ..grid.model import Grid
from ..planning.optimum import optimum
from ..planning.plans.plan import Plan
from ..planning.plans.result import Result
from ..planning.split import split
from ..support.arrays import digest
from ..support.errors import IscError
from ..support.processes import without_helpers
from ..support.progress import Monitor
from ..support.threads import one_blas_thread
from ..support.writing import plain
from .paper import papers_optimum, papers_split

FINAL = "final"
PACKED = "packed"  # under this key a case takes its state to the worker; it is not stored
Record = dict[str, Any]


class Protocol(NamedTuple):
    """What is done with every case."""

    settings: dict[str, Any]
    ac: bool
    prove: bool
    paper: bool
    state_method: int


def empty_record(case: Mapping[str, Any], failure: str = "") -> Record:
    outages = {"lines": " ".join(case["lines"]), "generators": " ".join(case["generators"])}
    asked = {key: value for key, value in case.items() if key != PACKED}
    return {"summary": {**asked, **outages, "failure": failure}, "plans": [], "islands": [], "opened": [], "times": []}


def run_case(grid: Grid, case: Mapping[str, Any], protocol: Protocol) -> Record:
    return guarded(case, lambda record: _fill(record, grid, case, protocol))


def guarded(case: Mapping[str, Any], fill: Callable[[Record], None]) -> Record:
    record = empty_record(case)
    try:
        with one_blas_thread(), without_helpers():
            fill(record)
    except Exception as error:
        # Whatever goes wrong in one case, the study counts it and goes on.
        record = empty_record(case, str(error) if isinstance(error, IscError) else f"{type(error).__name__}: {error}")
    return plain(record)


def _fill(record: Record, grid: Grid, case: Mapping[str, Any], protocol: Protocol) -> None:
    settings = protocol.settings
    with _timed(record, "disturbance"):
        disturbance = disturbance_record(case["lines"], case["generators"], case["demand"])
        state = disturbed(grid, disturbance, Monitor())
    with _timed(record, "split"):
        result = (papers_split if protocol.paper else split)(state, **settings)
    record["times"] += [{"step": f"strategy {name}", "seconds": run.seconds} for name, run in result.runs.items()]
    summary = record["summary"]
    summary["load_mw"] = result.best.problem.load.sum()
    summary["hsc_largest_share"] = _largest_share(baselines.hsc, state, settings)
    summary["csc_largest_share"] = _largest_share(baselines.csc, state, settings)
    if protocol.prove:
        with _timed(record, "full-grid MILP"):
            exact = (papers_optimum if protocol.paper else optimum)(state, **settings)
        summary |= {"F_optimum": exact.plan.metrics["F"], "F_bound": exact.bound, "proven": exact.proven}
    if protocol.ac:
        # Timed first, while none of its islands is in the cache.
        with _timed(record, "AC check"):
            _checked(result.best, settings["ramp"])
    _add_plans(record, result, protocol)
    record["opened"] = result.best.open_branches[["from", "to", "circuit", "mw"]]


@contextmanager
def _timed(record: Record, step: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    record["times"].append({"step": step, "seconds": time.perf_counter() - started})


def _largest_share(older_method: Callable[..., Plan], state: Grid, settings: dict[str, Any]) -> float:
    try:
        return float(older_method(state, **settings).island_table["share"].max())
    except IscError:
        return np.nan


def _add_plans(record: Record, result: Result, protocol: Protocol) -> None:
    """A row for each strategy's plan and for the final one, and one for each distinct island among them."""
    ramp = protocol.settings["ramp"]
    plans = {name: run.plan for name, run in result.runs.items()} | {FINAL: result.best}
    seen: set[bytes] = set()
    for method, plan in plans.items():
        run = result.runs.get(method)
        row: Record = {"method": method, "failure": run.failure if run else ""}
        record["plans"].append(row)
        if plan is None:
            continue
        plan = _checked(plan, ramp) if protocol.ac else plan
        islands = _islands(plan, ramp)
        row |= plan.metrics | {name: sum(island[name] for island in islands) for name in ("S_maxflow", "S_losses")}
        row["F_greedy"] = run.greedy.metrics["F"] if run and run.greedy else np.nan
        row["lines"] = len(plan.opened)
        row["failure"] = plan.assessment.cause
        for rows, island in zip(plan.island_rows, islands, strict=True):
            if digest(rows) not in seen:
                seen.add(digest(rows))
                record["islands"].append({"method": method, **island})


def _checked(plan: Plan, ramp: float) -> Plan:
    """In AC under this ramp, which the paper's search goes without."""
    checked = plan.rescored(ramp=ramp).assessed(None, Monitor(), simulated=False, has_steps=False)
    return replace(plan, assessment=checked.assessment)


def _islands(plan: Plan, ramp: float) -> list[Record]:
    """What the regression is fitted on."""
    problem = plan.problem.with_settings(shed="maxflow")
    by_flow = plan.rescored(shed="maxflow").island_table
    return (
        by_flow[["island", "bus_count", "load_mw", "reserve_mw"]]
        .assign(
            volume=by_flow["share"] * problem.total_volume,
            S_maxflow=by_flow["shed_mw"],
            S_losses=problem.with_settings(shed="losses", ramp=ramp).shedding(plan.labels),
            S_ac=plan.ac.islands["shed_mw"] if plan.ac else np.nan,
        )
        .to_dict("records")
    )
