"""The cases of a study of faults: listing them, and rescuing each."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..formats.spreadsheets import CYCLES, SECONDS, Headers, read_table
from ..grid.fault import Fault
from ..grid.model import Grid
from ..grid.network import main_network
from ..planning.plans.plan import Plan
from ..schemes.rescues.rescue import rescue
from ..schemes.rescues.screening import screen
from ..simulator.conditions import conditions_for, nominal_hertz
from ..simulator.fleet import fleet_at_rest
from ..simulator.simulation import Simulation
from ..simulator.stepping import SURVIVING
from ..support.errors import InputError, IscError
from ..support.progress import Monitor
from ..support.words import listing, megawatts
from ..support.writing import plain
from .case import Record, empty_record, guarded
from .scenarios import COLUMNS, as_table, lines_in, units_in

EVERY_LINE = "lines"
# What comes of a fault.
CALM, NARROW, UNHELPED, RESCUED = "no split needed", "survives narrowly", "no split helps", "rescued"
LOSSLESS = "relays act, and no load is lost"
OPENED = ["from", "to", "circuit", "mw"]
FAULT_COLUMNS: Headers = {
    "name": (*COLUMNS["name"], "fault"),
    "bus": ("bus", "faultbus", "faultedbus", "busnumber", "busname"),
    "clear": ("clear", "clearing", "clearingtime", "clears", "cleartime", "tclear", "clearedafter", "duration"),
    "lines": (*COLUMNS["lines"], "trip", "open"),
    "generators": COLUMNS["generators"],
    **{name: COLUMNS[name] for name in ("from", "to", "circuit")},
    "split_at": ("splitat", "split", "splittime"),
}


def fault_cases(grid: Grid, source: Any, clear: float, notes: list[str]) -> list[dict[str, Any]]:
    at_rest = fleet_at_rest(grid)
    notes += filter(None, [at_rest.doubt, *at_rest.notes])
    if isinstance(source, str) and source == EVERY_LINE:
        source = _at_each_end(grid, clear)
    if isinstance(source, list | tuple) and source and all(isinstance(each, Fault) for each in source):
        return [_case(fault.on(grid), _fault_name(fault)) for fault in source]
    with read_table(as_table(source), {}, FAULT_COLUMNS) as table:
        if not {"bus", "lines", "generators", "from"} & table.cells.keys():
            raise InputError("a table of faults needs a column bus, lines or generators.")
        seconds = SECONDS | dict.fromkeys(CYCLES, 1 / nominal_hertz(grid))
        clearing_times = table.measures("clear", seconds, clear).round(6).tolist()
        split_times = table.measures("split_at", seconds).tolist()
        notes += table.notes
        columns = (
            table.rows,
            table.texts("name"),
            table.buses("bus"),
            clearing_times,
            split_times,
            lines_in(grid, table),
            units_in(grid, table),
        )
        cases = []
        for row, name, bus, cleared_after, split_at, lines, units in zip(*columns, strict=True):
            try:
                fault = Fault(bus, cleared_after, lines, units)
                cases.append(
                    _case(fault.on(grid), name or _fault_name(fault), None if np.isnan(split_at) else split_at)
                )
            except InputError as error:
                raise InputError(f"row {row}: {error}") from None
        return cases


def _at_each_end(grid: Grid, clear: float) -> list[Fault]:
    branch = main_network(grid).branch
    rows = branch.rows[(branch.kind == "line") & ~branch.fixed]
    if not len(rows):
        raise InputError(f"{grid.name} has no line to put a fault on.")
    return [Fault(bus, clear, [grid.branch_names[row]]) for row in rows for bus in grid.branch_ends[row].tolist()]


def _fault_name(fault: Fault) -> str:
    place = [] if fault.bus is None else [f"bus {fault.bus}"]
    return ", ".join([*place, *fault.trip, *fault.generators])


def _case(fault: Fault, name: str, split_at: float | None = None) -> dict[str, Any]:
    parts = {"bus": fault.bus, "clear": fault.clear, "lines": list(fault.trip), "generators": list(fault.generators)}
    return {"name": name, **parts, "split_at": split_at}


def fault_of(case: Mapping[str, Any]) -> Fault:
    return Fault(case["bus"], case["clear"], case["lines"], case["generators"])


def with_own_timing(case: Mapping[str, Any], simulation: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `simulate`, with the case's own `split_at` if it has one."""
    if case["split_at"] is None:
        return dict(simulation)
    return {**simulation, "split_at": case["split_at"]}


def screened(grid: Grid, case: Mapping[str, Any], simulation: dict[str, Any]) -> Record | None:
    """The record of a fault that needs no rescue."""
    started = time.perf_counter()
    fault = fault_of(case)
    keywords = with_own_timing(case, simulation)
    try:
        found = screen(grid, fault, conditions_for(grid, fault, **keywords), Monitor())
    except IscError:  # its whole run names the cause
        return None
    if found is None:
        return None
    record = empty_record(case)
    record["times"] = [{"step": "screening", "seconds": time.perf_counter() - started}]
    record["summary"] |= _unaided(*found)
    return plain(record)


def _unaided(run: Simulation, is_narrow: bool) -> dict[str, Any]:
    """A case's summary where no plan acts."""
    calm = NARROW if is_narrow else CALM
    parted = UNHELPED if run.lost_mw > 0 else LOSSLESS
    return {
        "outcome": calm if run.stays_whole else parted,
        "load_mw": float(run.circuit.load_mw.sum()),
        "lost_unsplit_mw": run.lost_mw,
        "fails_at": min(run.islands["failed_at"][run.islands["cause"] != SURVIVING], default=None),
        "lost_mw": run.lost_mw,
        "typical_share": run.at_rest.typical_share,
        "relay_trips": len(run.trips),
    }


def run_fault(
    grid: Grid, case: Mapping[str, Any], simulation: dict[str, Any], settings: dict[str, Any], screens: bool = False
) -> Record:
    if screens and (calm := screened(grid, case, simulation)):
        return calm

    def fill(record: Record) -> None:
        fault = fault_of(case)
        keywords = with_own_timing(case, simulation)
        found = rescue(grid, fault, **keywords, **settings)
        best = found.best if found.helps else None
        record["times"] = [{"step": "rescue" if found.needed else "simulation", "seconds": found.seconds}]
        record["summary"] |= _unaided(found.alone.simulation, found.narrow) | {"latest_split": found.latest_split}
        if found.best:
            unaided, mean = found.best.recommendation.alone_mw, found.variations["alone_mw"].mean()
            record["summary"] |= {"lost_unsplit_mw": unaided, "lost_mw": unaided}
            record["summary"] |= {"varied_unsplit_mw": mean, "varied_mw": mean}
        if best:
            record["summary"] |= rescued_summary(best)
            record["opened"] = best.open_branches[OPENED]

    return guarded(case, fill)


def rescued_summary(plan: Plan) -> dict[str, Any]:
    """A case's summary where this plan helps."""
    assert plan.transient is not None and plan.variations is not None
    shed_load, advice = plan.shed_load or {}, plan.recommendation
    total = sum(shed_load.values())
    return {
        "outcome": RESCUED,
        "recommendation": advice.headline,
        "lost_unsplit_mw": advice.alone_mw,
        "lost_mw": advice.plan_mw,
        "lost_at_first_mw": plan.transient.load_lost_mw,
        "varied_mw": plan.variations["plan_mw"].mean(),
        "latest_split": plan.latest_split,
        "cut": " ".join(plan.grid.branch_names[row] for row in plan.opened),
        "trip": " ".join(plan.trip_generators),
        "shed": f"{megawatts(total)} MW at bus {listing(sorted(shed_load), 4)}" if shed_load else "",
        "islands": len(plan.islands),
        "needless_mw": plan.needless_mw,
        "shed_mw": total,
        "shed_load": list(shed_load.items()),
    }
