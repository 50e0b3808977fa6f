"""Trips and demand changes, and the state that follows them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from threading import Event
from typing import Any

import numpy as np

from ..support.arrays import Ints
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from .model import BranchName, Grid, branch_name, bus_key, display_numbers, disturbance_note, memo_of, scaled_loads
from .names import Names
from .network import main_network
from .state import settle


def disturb(
    grid: Grid,
    *,
    lines: Iterable[BranchName] = (),
    generators: Iterable[int | str] = (),
    demand: float = 1.0,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Grid:
    """The grid after tripping `lines` and `generators` and multiplying all loads by `demand`.

    A line is "3-4" (all its circuits) or "3-4:2". A generator is a bus number (all its units) or
    "12:2". Names and IDs do too. The new state is the nearest ordinary one: generators keep their voltages and
    share the change of power. If that breaks limits, AC optimal load shedding moves it as little as it can.
    `progress` and `cancel` are as for `split`.

    >>> isc.disturb(isc.load("case9"), lines=["4-5"], demand=1.2)
    case9: 9 buses, 8 branches, 3 generators, 378.0 MW of load
    """
    return disturbed(grid, disturbance_record(lines, generators, demand), Monitor(progress, cancel))


def disturbance_record(lines: Iterable[BranchName], generators: Iterable[int | str], demand: float) -> dict[str, Any]:
    if not (isinstance(demand, Real) and math.isfinite(demand) and float(demand) > 0):
        raise InputError(f"The demand factor must be a number above 0, not {demand!r}.")
    units = [str(unit) for unit in listed(generators)]
    return {"lines": [branch_name(line) for line in listed(lines)], "generators": units, "demand": float(demand)}


def listed(items: Any) -> list[Any]:
    """A user may give one name or number in place of a list."""
    if items is None:
        return []
    return [items] if isinstance(items, str | Real) else list(items)


def disturbed(grid: Grid, record: Mapping[str, Any], monitor: Monitor) -> Grid:
    demand = record["demand"]
    if not record["lines"] and not record["generators"] and demand == 1:
        return grid
    buses = grid.buses.copy()
    units = grid.generators.copy()
    branches = grid.branches.copy()
    for line in record["lines"]:
        branches.loc[grid.branch_rows(line, "Line to trip"), "on"] = False
    for unit in record["generators"]:
        units.loc[generator_rows(grid, unit), "on"] = False
    buses[["pd", "qd", "link_mw"]] *= demand

    changed = replace(
        grid,
        buses=buses,
        generators=units,
        branches=branches,
        loads=scaled_loads(grid, np.full(len(buses), demand)),
        load_mw=grid.load_mw * demand,
        shed_mw=grid.shed_mw * demand,
        as_read=grid.as_read or grid,
        notes=(*grid.notes, disturbance_note(record)),
        disturbances=(*grid.disturbances, record),
    )
    return settle(changed, monitor, grid)


def random_disturbance(
    grid: Grid, seed: int | Sequence[int], lines: int = 5, generators: int = 5, demand: tuple[float, float] = (1, 2)
) -> dict[str, Any]:
    """Keywords for `disturb`, drawn by the paper's protocol. The same `grid` and `seed` give the same ones.

    It trips as many `lines` and `generators`, with a factor from the range `demand`. As in the paper's
    cases, the lines leave the grid in one piece.

    >>> drawn = isc.random_disturbance(isc.load("case118"), seed=1)
    >>> len(drawn["lines"]), len(drawn["generators"]), 1 <= drawn["demand"] <= 2
    (5, 5, True)
    """
    network = main_network(grid)
    random = np.random.default_rng(seed)
    running = np.flatnonzero(network.gen.regulates & ~network.gen.auxiliary)
    if generators >= len(running):
        raise InputError(f"{grid.name} has {len(running)} generators, so {generators} cannot be switched off.")
    off = np.sort(random.choice(running, generators, replace=False))

    closed = np.ones(len(network.from_bus), dtype=bool)
    for branch in random.permutation(np.flatnonzero(~network.branch.fixed)):
        if (~closed).sum() == lines:
            break
        closed[branch] = False
        pieces = network.pieces(closed)
        if pieces.max() > 0:
            closed[branch] = True
    if (~closed).sum() < lines:
        raise InputError(f"{grid.name} can lose {(~closed).sum()} lines and stay in one piece, not {lines}.")
    return {
        "lines": [grid.branch_names[row] for row in network.branch.rows[~closed]],
        "generators": [network.unit_name(unit) for unit in off],
        "demand": float(random.uniform(*demand)),
    }


def generator_rows(grid: Grid, unit: str) -> Ints:
    """By its name or ID, or by its bus with any ID there."""
    units = grid.generators
    where = "Generator to trip"
    bus, _, unit_id = (part.strip() for part in unit.partition(":"))
    key = bus_key(bus, "A generator's bus")
    if isinstance(key, str):
        names = memo_of(grid).get("generator names", lambda: Names(units.index, units["id"], units["name"]))
        if named := names.one(unit, where, lambda row: generator_name(grid, row)):
            return np.array(named, dtype=np.int64)
        if key not in grid:
            raise InputError(f"{where}: {grid.name} has no generator or bus {unit!r}.")
    (row,) = grid.bus_rows([key], where)
    chosen = units["bus"] == row
    if unit_id:
        chosen &= units["id"] == unit_id
    if not chosen.any():
        missing = f"generator {unit_id}" if unit_id else "generator"
        raise InputError(f"{where}: bus {bus} has no {missing}.")
    return np.flatnonzero(chosen)


def generator_name(grid: Grid, row: int) -> str:
    return f"{display_numbers(grid)[grid.generators['bus'][row]]}:{grid.generators['id'][row]}"
