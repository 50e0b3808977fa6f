"""Trips and demand changes, and the state that follows them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from threading import Event
from typing import Any

import numpy as np

from ..arrays import Ints, components, listing
from ..errors import InputError
from ..progress import Monitor, OnProgress
from .model import BranchName, Grid, branch_name, whole_number
from .network import main_network
from .state import settle

DISTURBANCE = "Disturbance:"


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
    "12:2". The new state comes from AC optimal load shedding with generators free up to Pmax.
    """
    if not (isinstance(demand, Real) and math.isfinite(demand) and float(demand) > 0):
        raise InputError(f"The demand factor must be a number above 0, not {demand!r}.")
    record: dict[str, Any] = {
        "lines": [branch_name(line) for line in ([lines] if isinstance(lines, str) else lines)],
        "generators": [str(unit) for unit in ([generators] if isinstance(generators, str | Real) else generators)],
        "demand": float(demand),
    }
    if not record["lines"] and not record["generators"] and demand == 1:
        return grid

    buses, units, branches = grid.buses.copy(), grid.generators.copy(), grid.branches.copy()
    for line in record["lines"]:
        branches.loc[grid._branch_rows(line, "Line to trip"), "on"] = False
    for unit in record["generators"]:
        units.loc[_generator_rows(grid, unit), "on"] = False
    buses[["pd", "qd"]] *= demand

    events = [f"{kind} out: {listing(record[kind])}" for kind in ("lines", "generators") if record[kind]]
    events += [f"demand × {demand:.4g}"] * (record["demand"] != 1)
    disturbed = replace(
        grid,
        buses=buses,
        generators=units,
        branches=branches,
        load_mw=grid.load_mw * demand,
        notes=(*grid.notes, f"{DISTURBANCE} {'; '.join(events)}."),
        disturbances=(*grid.disturbances, record),
    )
    return settle(disturbed, Monitor(progress, cancel), redispatch=True)


def random_disturbance(
    grid: Grid, seed: Iterable[int], lines: int = 5, generators: int = 5, demand: tuple[float, float] = (1, 2)
) -> dict[str, Any]:
    """Keywords for `disturb` by the paper's protocol. Like its cases, the lines leave the grid in one piece."""
    network, random = main_network(grid), np.random.default_rng(list(seed))
    running = np.flatnonzero(network.gen.regulates)
    if generators >= len(running):
        raise InputError(f"{grid.name} has {len(running)} generators, so {generators} cannot be switched off.")
    off = np.sort(random.choice(running, generators, replace=False))

    closed = np.ones(len(network.tails), dtype=bool)
    for branch in random.permutation(np.flatnonzero(~network.branch.fixed)):
        if (~closed).sum() == lines:
            break
        closed[branch] = False
        closed[branch] = components(network.size, network.tails[closed], network.heads[closed]).any()
    if (~closed).sum() < lines:
        raise InputError(f"{grid.name} can lose {(~closed).sum()} lines and stay in one piece, not {lines}.")
    return {
        "lines": [grid._branch_names[row] for row in network.branch.rows[~closed]],
        "generators": [f"{network.bus.number[network.sites[unit]]}:{network.gen.id[unit]}" for unit in off],
        "demand": float(random.uniform(*demand)),
    }


def _generator_rows(grid: Grid, unit: str) -> Ints:
    bus, _, name = (part.strip() for part in unit.partition(":"))
    (row,) = grid._bus_rows([whole_number(bus, "A generator's bus")], "Generator to trip")
    units = grid.generators
    rows = np.flatnonzero((units["bus"] == row) & ((units["id"] == name) | (not name)))
    if not len(rows):
        raise InputError(f"Generator to trip: bus {bus} has no generator{' ' + name if name else ''}.")
    return rows
