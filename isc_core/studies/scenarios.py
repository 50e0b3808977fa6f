"""The disturbances and the faults of a study: drawn by the paper's protocol, or read from the user's table."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..formats.spreadsheets import CYCLES, SECONDS, SHARES, Headers, Table, read_table
from ..grid.disturbance import generator_rows, random_disturbance
from ..grid.fault import Fault
from ..grid.model import Grid, branch_name
from ..grid.network import main_network
from ..simulator.conditions import nominal_hertz
from ..support.checks import checked_number, whole_number
from ..support.errors import InputError

MOST_CASES = 100_000
COLUMNS: Headers = {
    "name": ("name", "case", "contingency", "scenario"),
    "lines": ("lines", "line", "linesout", "branches", "branch", "linename", "lineid"),
    "generators": ("generators", "generator", "generatorsoff", "gens", "units"),
    "demand": ("demand", "demandfactor", "loadfactor"),
    "from": ("from", "frombus", "busfrom", "fbus"),
    "to": ("to", "tobus", "busto", "tbus"),
    "circuit": ("circuit", "ckt", "circuitid"),
}
FAULT_COLUMNS: Headers = {
    "name": (*COLUMNS["name"], "fault"),
    "bus": ("bus", "faultbus", "faultedbus", "busnumber", "busname"),
    "clear": ("clear", "clearing", "clearingtime", "clears", "cleartime", "tclear", "clearedafter", "duration"),
    "lines": (*COLUMNS["lines"], "trip", "open"),
    "generators": COLUMNS["generators"],
    **{name: COLUMNS[name] for name in ("from", "to", "circuit")},
    "split_at": ("splitat", "split", "splittime"),
}
EVERY_LINE = "lines"
LINE = r"\d+\s*[-–]\s*\d+(?::[^\s,;'\"\]]+)?"
UNIT = r"\d+(?::[^\s,;'\"\]]+)?"


def drawn_cases(grid: Grid, count: int, lines: int, generators: int, demand: Any, seed: int) -> list[dict[str, Any]]:
    """Each has so many lines and generators out, and a factor on demand. Case n depends on the seed and n alone."""
    count = whole_number(count, "scenarios")
    lines = whole_number(lines, "The number of lines")
    generators = whole_number(generators, "The number of generators")
    if not 1 <= count <= MOST_CASES or min(lines, generators) < 0:
        raise InputError(f"A study has 1 to {MOST_CASES:,} scenarios, each with 0 or more lines and generators out.")
    demand = _demand_range(demand)
    return [
        {"name": f"case {number}", **random_disturbance(grid, (seed, number), lines, generators, demand)}
        for number in range(1, count + 1)
    ]


def _demand_range(demand: Any) -> tuple[float, float]:
    try:
        low, high = np.broadcast_to(np.asarray(demand, dtype=float), 2).tolist()
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < low <= high < np.inf:
        raise InputError(f"demand is the lowest and highest factor, both above 0, not {demand!r}.")
    return low, high


def listed_cases(grid: Grid, source: Any, notes: list[str]) -> list[dict[str, Any]]:
    with read_table(_as_table(source), {}, COLUMNS) as table:
        if list(table.cells) == ["name"]:
            raise InputError("a table of contingencies needs a column lines, generators or demand.")
        demand = table.measures("demand", SHARES, 1.0).tolist()
        notes += table.notes
        columns = (table.texts("name"), _lines_in(grid, table), _units_in(grid, table), demand)
        return [
            {"name": name or f"case {number}", "lines": lines, "generators": units, "demand": factor}
            for number, (name, lines, units, factor) in enumerate(zip(*columns, strict=True), 1)
        ]


def at_levels(states: list[dict[str, Any]], levels: Sequence[float] | None) -> list[dict[str, Any]]:
    if levels is None:
        return [state | {"name": state["name"] or "as it is"} for state in states]
    factors = [checked_number(level, "A level of demand", 0.01, 100) for level in np.ravel(levels).tolist()]
    if not factors:
        raise InputError("levels needs at least one factor on demand.")
    return [
        state
        | {"name": f"{state['name']} at {factor:.0%} demand".strip(), "demand": round(state["demand"] * factor, 9)}
        for state in states
        for factor in factors
    ]


def fault_cases(grid: Grid, source: Any, clear: float, notes: list[str]) -> list[dict[str, Any]]:
    if isinstance(source, str) and source == EVERY_LINE:
        source = _at_each_end(grid, clear)
    if isinstance(source, list | tuple) and source and all(isinstance(each, Fault) for each in source):
        return [_fault_case(fault.on(grid), _fault_name(fault)) for fault in source]
    with read_table(_as_table(source), {}, FAULT_COLUMNS) as table:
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
            _lines_in(grid, table),
            _units_in(grid, table),
        )
        cases = []
        for row, name, bus, cleared_after, split_at, lines, units in zip(*columns, strict=True):
            try:
                fault = Fault(bus, cleared_after, lines, units)
                cases.append(
                    _fault_case(fault.on(grid), name or _fault_name(fault), None if np.isnan(split_at) else split_at)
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


def _fault_case(fault: Fault, name: str, split_at: float | None = None) -> dict[str, Any]:
    parts = {"bus": fault.bus, "clear": fault.clear, "lines": list(fault.trip), "generators": list(fault.generators)}
    return {"name": name, **parts, "split_at": split_at}


def fault_of(case: Mapping[str, Any]) -> Fault:
    return Fault(case["bus"], case["clear"], case["lines"], case["generators"])


def _as_table(source: Any) -> Any:
    is_records = isinstance(source, Sequence) and source and all(isinstance(row, Mapping) for row in source)
    return pd.DataFrame(source) if is_records else source


def _lines_in(grid: Grid, table: Table) -> list[list[str]]:
    """For each row, those of its column `lines` and that between its `from` and `to`."""
    found = []
    cells = (table.texts("lines"), table.buses("from"), table.buses("to"), table.texts("circuit"))
    for row, text, one, other, circuit in zip(table.rows, *cells, strict=True):
        lines = _items(text, LINE, row, "lines such as 3-4 or 3-4:2", lambda name: grid.branch_rows(name, "Line"))
        if (one is None) != (other is None):
            raise InputError(f"row {row}: a line needs both from and to.")
        if one is not None:
            lines.append(branch_name((one, other)))
        found.append([branch_name(f"{line}:{circuit}" if circuit and ":" not in line else line) for line in lines])
    return found


def _units_in(grid: Grid, table: Table) -> list[list[str]]:
    what = "generators such as 12 or 12:2"
    return [
        _items(re.sub(r"(?<=\d)\.0\b", "", text), UNIT, row, what, lambda name: generator_rows(grid, name))
        for row, text in zip(table.rows, table.texts("generators"), strict=True)
    ]


def _items(text: str, pattern: str, row: int, what: str, find: Callable[[str], object]) -> list[str]:
    """Numbers may be parted by blanks; names by commas or semicolons, unless the whole cell is one."""
    if not re.sub(pattern, "", text).strip(" \t\n,;'\"[]"):
        return re.findall(pattern, text)
    by_semicolons = [name.strip(" '\"[]") for name in re.split("[;\n]", text)]
    by_commas_too = [name.strip(" '\"[]") for name in re.split("[,;\n]", text)]
    for names in ([text], by_semicolons, by_commas_too):
        try:
            return [name for name in names if name and find(name) is not None]
        except InputError as error:
            cause = error
    hint = " A spreadsheet may have made a date of it." if re.search(r"\d", text) else ""
    raise InputError(f"row {row}: {text[:40]!r} is not a list of {what}, or of their names. {cause}{hint}")
