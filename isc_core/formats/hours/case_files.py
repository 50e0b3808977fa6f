"""Several cases of one network, each brought into the rows of the grid's own tables."""

import os
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...grid.disturbance import generator_name
from ...grid.model import DEAD, Grid, display_numbers
from ...grid.notes import BreachNote, InertiaNote, without
from ...grid.state import first_state
from ...grid.states.edits import Edit
from ...grid.states.schedule import Schedule, load_beyond_demand
from ...support.arrays import Ints
from ...support.errors import InputError
from ...support.progress import Monitor
from ...support.words import listing
from ..content import naming
from ..grid_files import read_grid

# What a case may have otherwise than the grid, besides its loads, outputs and voltages.
OWN_COLUMNS = {
    "buses": "kind on link_mw gs bs vmin vmax",
    "generators": "regulates auxiliary pumped_mw pmin qmin qmax",
    "branches": "on r x r_asym x_asym g_from b_from g_to b_to tap shift rate angle_min angle_max",
}


def from_cases(grid: Grid, cases: Sequence[Any], monitor: Monitor) -> Schedule:
    stems = [Path(case).stem if isinstance(case, str | os.PathLike) else getattr(case, "name", "") for case in cases]
    counts = Counter(stems)
    names = [stem if stem and counts[stem] == 1 else f"{stem or 'case'} {n}" for n, stem in enumerate(stems, 1)]
    schedule = Schedule(grid, names)
    schedule.voltage = np.zeros(schedule.load_mw.shape, dtype=complex)
    for state, (case, name) in enumerate(zip(cases, names, strict=True)):
        monitor.report(f"Reading {name}", state / len(cases))
        if not isinstance(case, Grid):
            tables, case = read_grid(case), None
            with suppress(InputError):
                case = first_state(tables, monitor.silent())
            if case is None or case.is_redispatched:
                schedule.failures[state] = "its AC power flow does not converge"
                continue
        with naming(name):
            _take(schedule, state, case)
        own_notes = without(case.notes, InertiaNote, BreachNote)
        schedule.notes += [f"{name}: {note}" for note in own_notes if note not in grid.notes]
    return schedule


def _take(schedule: Schedule, state: int, case: Grid) -> None:
    grid = schedule.grid
    bus_rows = _bus_rows(grid, case)
    unit_rows = _unit_rows(grid, case, bus_rows)
    branch_rows = _branch_rows(grid, case, bus_rows)
    lacking_units = np.flatnonzero((unit_rows < 0) & case.generators["on"]).tolist()
    extra = [f"bus {number}" for number in display_numbers(case)[(bus_rows < 0) & case.buses["on"]]]
    extra += [f"generator {generator_name(case, row)}" for row in lacking_units]
    extra += [f"branch {name}" for name in np.array(case.branch_names)[(branch_rows < 0) & case.branches["on"]]]
    if extra:
        raise InputError(f"{grid.name} lacks its {listing(extra, 4)}. The grid must hold the equipment of every state.")
    if np.count_nonzero(bus_rows >= 0) < len(grid.buses) / 2:
        raise InputError(f"it has fewer than half of the buses of {grid.name}, so it is another network.")

    tables = {
        "buses": _in_rows(grid.buses.assign(pd=0.0, qd=0.0, link_mw=0.0, piece=DEAD), case.buses, bus_rows),
        "generators": _in_rows(grid.generators, case.generators, unit_rows),
        "branches": _in_rows(grid.branches, _turned(grid, case, bus_rows, branch_rows), branch_rows),
    }
    buses, units = tables["buses"], tables["generators"]
    assert schedule.voltage is not None
    schedule.voltage[state] = np.where(buses["piece"] == DEAD, 0, buses["vm"] * np.exp(1j * np.radians(buses["va"])))
    schedule.load_mw[state] = buses["pd"]
    schedule.beyond_demand_mw[state] = load_beyond_demand(case) - case.shed_mw
    schedule.load_mvar[state] = buses["qd"]
    schedule.running[state] = units["on"] & (buses["piece"].to_numpy()[grid.generators["bus"]] != DEAD)
    schedule.output_mw[state] = units["pg"] * schedule.running[state]
    schedule.output_mvar[state] = units["qg"] * schedule.running[state]
    schedule.most_mw[state] = units["pmax"]
    for table, columns in OWN_COLUMNS.items():
        for column in columns.split():
            values = tables[table][column].to_numpy()
            if len(rows := np.flatnonzero(values != getattr(grid, table)[column].to_numpy())):
                schedule.edits[state] += (Edit(table, column, rows, values[rows]),)


def _in_rows(ours: pd.DataFrame, theirs: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """Their values in our `rows`. What they lack is out of service."""
    columns = {name: values.to_numpy().copy() for name, values in ours.assign(on=False).items()}
    for name, values in columns.items():
        values[rows[rows >= 0]] = theirs[name].to_numpy()[rows >= 0]
    return pd.DataFrame(columns)


def _matching(ours: Sequence[Any], theirs: Sequence[Any]) -> Ints:
    """Our row for each of their keys, or −1. Equal keys pair off in their order."""
    rows: dict[Any, deque[int]] = defaultdict(deque)
    for row, key in enumerate(ours):
        rows[key].append(row)
    return np.array([rows[key].popleft() if rows[key] else -1 for key in theirs], dtype=np.int64)


def _tell_apart(column: str, *frames: pd.DataFrame) -> bool:
    return all(frame[column].is_unique and frame[column].astype(bool).all() for frame in frames)


def _bus_rows(grid: Grid, case: Grid) -> Ints:
    """By ID where the format numbers the buses anew in each file. A star point goes by the buses around it."""
    key = "id" if _tell_apart("id", grid.buses, case.buses) else "number"

    def keys(own: Grid) -> list[Any]:
        found = own.buses[key].tolist()
        ends = own.branches[["from_bus", "to_bus"]].to_numpy()
        hidden = own.buses["hidden"].to_numpy()
        around = defaultdict(list)
        for star, other in np.concatenate([ends, ends[:, ::-1]])[np.concatenate(hidden[ends].T)]:
            around[star].append(found[other])
        return [tuple(sorted(around[row])) if row in around else each for row, each in enumerate(found)]

    return _matching(keys(grid), keys(case))


def _unit_rows(grid: Grid, case: Grid, bus_rows: Ints) -> Ints:
    """An ID may only count the units at a bus, and then shifts where a case leaves one out. So names go first."""
    ours, theirs = grid.generators, case.generators
    if ours["element"].astype(bool).all() and theirs["element"].astype(bool).all():
        columns = ["element", "element_index"]
    else:
        columns = ["name"] if _tell_apart("name", ours, theirs) else ["id"]
    theirs = theirs.assign(bus=bus_rows[theirs["bus"]])
    return _matching(*(list(each[["bus", *columns]].itertuples(index=False)) for each in (ours, theirs)))


def _branch_rows(grid: Grid, case: Grid, bus_rows: Ints) -> Ints:
    label = "id" if all(each.branches["id"].astype(bool).all() for each in (grid, case)) else "circuit"

    def keys(own: Grid, rows: Ints) -> list[Any]:
        ends = np.sort(rows[own.branches[["from_bus", "to_bus"]].to_numpy()], axis=1).tolist()
        return [(*pair, name) for pair, name in zip(ends, own.branches[label], strict=True)]

    return _matching(keys(grid, np.arange(len(grid.buses))), keys(case, bus_rows))


def _turned(grid: Grid, case: Grid, bus_rows: Ints, branch_rows: Ints) -> pd.DataFrame:
    """The case's branches, each as seen from the end that the grid has first."""
    old = case.branches
    is_reversed = (branch_rows >= 0) & (bus_rows[old["from_bus"]] != grid.branches["from_bus"].to_numpy()[branch_rows])
    pairs = [("g_from", "g_to"), ("b_from", "b_to"), ("angle_min", "angle_max")]
    turned = old.rename(columns=dict(pairs) | {other: one for one, other in pairs})
    turned = turned.assign(r=old["r"] + old["r_asym"], x=old["x"] + old["x_asym"], tap=1 / old["tap"])
    turned[["r_asym", "x_asym", "shift", "angle_min", "angle_max"]] *= -1
    turned[["r", "x", "r_asym", "x_asym"]] *= old[["tap"]].to_numpy() ** 2
    turned[["g_from", "b_from", "g_to", "b_to"]] /= old[["tap"]].to_numpy() ** 2
    return pd.concat([old[~is_reversed], turned[is_reversed]]).sort_index()
