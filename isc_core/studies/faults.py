"""The cases of a study of faults: listing them, rescuing each, and trying the commonest cuts on all."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..grid.fault import Fault, cleared
from ..grid.model import Grid
from ..grid.network import main_network
from ..plans.plan import Plan, found_plan, partition_of
from ..problem.problem import Problem
from ..problem.settings import Settings
from ..readers.spreadsheets import Headers, read_table
from ..rescues.rescue import rescue
from ..simulate import simulate
from ..support.arrays import components
from ..support.errors import InputError
from ..support.limits import MAX_ISLANDS
from ..support.progress import Monitor
from .case import Record, guarded
from .scenarios import COLUMNS, as_table, lines_in, units_in

EVERY_LINE = "lines"
COMMONEST = 8
FAULT_COLUMNS: Headers = {
    "name": (*COLUMNS["name"], "fault"),
    "bus": ("bus", "faultbus", "faultedbus", "busnumber"),
    "clear": ("clear", "clearing", "clearingtime", "clears"),
    "lines": (*COLUMNS["lines"], "trip", "open"),
    "generators": COLUMNS["generators"],
    "split_at": ("splitat", "split", "splittime"),
}


def fault_cases(grid: Grid, source: Any, clear: float, notes: list[str]) -> list[dict[str, Any]]:
    if isinstance(source, str) and source == EVERY_LINE:
        source = _at_each_end(grid, clear)
    if isinstance(source, list | tuple) and source and all(isinstance(each, Fault) for each in source):
        return [_case(fault) for fault in source]
    with read_table(as_table(source), {}, FAULT_COLUMNS) as table:
        if not {"bus", "lines", "generators"} & table.cells.keys():
            raise InputError("a table of faults needs a column bus, lines or generators.")
        notes += table.notes
        empty = np.full(len(table.rows), np.nan)
        numbers = [
            (table.numbers(name) if name in table.cells else empty).tolist() for name in ("bus", "clear", "split_at")
        ]
        texts = [table.texts(name) for name in ("name", "lines", "generators")]
        cases = []
        for row, name, lines, units, *values in zip(table.rows, *texts, *numbers, strict=True):
            bus, own, split_at = (None if np.isnan(value) else value for value in values)
            tripped = lines_in(lines, row), units_in(units, row)
            try:
                cases.append(_case(Fault(bus, clear if own is None else own, *tripped), name, split_at))
            except InputError as error:
                raise InputError(f"row {row}: {error}") from None
        return cases


def _at_each_end(grid: Grid, clear: float) -> list[Fault]:
    branch = main_network(grid).branch
    rows = branch.rows[(branch.kind == "line") & ~branch.fixed]
    if not len(rows):
        raise InputError(f"{grid.name} has no line to put a fault on.")
    return [Fault(bus, clear, [grid.branch_names[row]]) for row in rows for bus in grid.branch_ends[row].tolist()]


def _case(fault: Fault, name: str = "", split_at: float | None = None) -> dict[str, Any]:
    words = [*fault.trip, *fault.generators]
    if fault.bus is not None:
        words.insert(0, f"bus {fault.bus}")
    parts = {"bus": fault.bus, "clear": fault.clear, "lines": list(fault.trip), "generators": list(fault.generators)}
    return {"name": name or ", ".join(words), **parts, "split_at": split_at}


def _arguments(case: Mapping[str, Any], keywords: Mapping[str, Any]) -> tuple[Fault, dict[str, Any]]:
    own = {} if case["split_at"] is None else {"split_at": case["split_at"]}
    return Fault(case["bus"], case["clear"], case["lines"], case["generators"]), {**keywords, **own}


def run_fault(grid: Grid, case: Mapping[str, Any], simulation: dict[str, Any], settings: dict[str, Any]) -> Record:
    def fill(record: Record) -> None:
        fault, keywords = _arguments(case, simulation)
        found = rescue(grid, fault, **keywords, **settings)
        alone, best = found.alone, found.best if found.helps else None
        record["times"] = [{"step": "rescue" if found.needed else "simulation", "seconds": found.seconds}]
        calm = "survives narrowly" if found.narrow else "no split needed"
        record["summary"] |= {
            "outcome": "rescued" if best else "no split helps" if found.needed else calm,
            "load_mw": alone.load_mw,
            "lost_unsplit_mw": alone.load_lost_mw,
            "fails_at": alone.islands["fails_at"].min(),
            "lost_mw": (best.transient if best and best.transient else alone).load_lost_mw,
            "latest_split": found.latest_split,
            "typical_share": alone.typical_share,
        }
        if best:
            record["summary"] |= {"islands": len(best.islands), "cut": " ".join(_cut(grid, best))}
            record["opened"] = best.open_branches[["from", "to", "circuit", "mw"]]

    return guarded(case, fill)


def _cut(grid: Grid, plan: Plan) -> list[str]:
    """With any line that the fault trips along it, so that the same islands are the same cut after any fault."""
    network = main_network(grid)
    tails, heads = (
        partition_of(plan).island_of_rows[network.bus.rows[ends]] for ends in (network.tails, network.heads)
    )
    return [grid.branch_names[row] for row in network.branch.rows[(tails != heads) & (tails * heads > 0)]]


def commonest_cuts(records: Iterable[Record]) -> list[str]:
    counts = Counter(cut for record in records if (cut := record["summary"].get("cut")))
    return sorted(counts, key=lambda cut: (-counts[cut], cut))[:COMMONEST]


def try_cuts(
    grid: Grid, case: Mapping[str, Any], cuts: list[str], simulation: dict[str, Any], settings: dict[str, Any]
) -> Record:
    def fill(record: Record) -> None:
        fault, keywords = _arguments(case, simulation)
        problem = Problem(cleared(grid, fault), Settings.from_dict(settings), Monitor())
        network, record["tried"] = problem.network, []
        for cut in cuts:
            opened = np.concatenate([grid.branch_rows(name, "Cut") for name in re.split(r" (?=\d+-\d+)", cut)])
            closed = ~np.isin(network.branch.rows, opened)
            labels = components(network.size, network.tails[closed], network.heads[closed])
            if (count := int(labels.max()) + 1) <= MAX_ISLANDS:
                plan = found_plan(problem.with_settings(k=count), labels, "")
                record["tried"].append({"cut": cut, "lost_mw": simulate(grid, fault, plan, **keywords).load_lost_mw})

    return guarded(case, fill)
