"""From tables of generation and of load to a schedule."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...grid.disturbance import generator_name
from ...grid.model import Grid
from ...grid.states.schedule import Schedule
from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.words import listing
from ..content import explained_by
from .columns import Catalogue, Match, generator_catalogue, load_catalogue, loads_of, matched, refuse_overlaps
from .hour_table import HourTable, naming
from .times import joined

GENERATORS, LOADS = "generator or generator bus", "load, bus, area or zone"
# Times the grid's own load. A table that keeps beyond these is likely in another unit.
CREDIBLE_LOAD = (0.05, 20)


class _Column(NamedTuple):
    name: str  # in words
    match: Match
    megawatts: Floats  # by state


def sorted_by_content(grid: Grid, tables: Sequence[HourTable]) -> tuple[list[HourTable], list[HourTable]]:
    """Those of generation and those of load: by what their columns can be, or else by their file's name."""
    generation: list[HourTable] = []
    load: list[HourTable] = []
    units, loads = generator_catalogue(grid), load_catalogue(grid)
    has_load = loads_of(grid)["pd"].to_numpy() != 0
    for hours in tables:
        used = [name for name, values in zip(hours.headers, hours.megawatts.T, strict=True) if values.any()]
        as_units = sum(bool(units.find(name)) for name in used)
        as_loads = sum(any(has_load[list(match.rows)].any() for match in loads.find(name)) for name in used)
        says_units = bool(re.search("gen|dispatch", hours.name, re.IGNORECASE))
        says_loads = bool(re.search("load|demand", hours.name, re.IGNORECASE))
        if says_units == says_loads and as_units == as_loads > 0:
            raise InputError(f"{hours.name}: it could hold generation or load. Put one of these words in its name.")
        is_generation = says_units if says_units != says_loads else as_units > as_loads
        (generation if is_generation else load).append(hours)
    return generation, load


def from_tables(grid: Grid, generation: Sequence[HourTable], load: Sequence[HourTable]) -> Schedule:
    tables = [*generation, *load]
    notes = [f"{hours.name}: {note}" for hours in tables for note in hours.notes]
    is_repeated = len({hours.name for hours in tables}) < len(tables)
    times = joined(
        {f"{each.name} ({n})" if is_repeated else each.name: each.times for n, each in enumerate(tables, 1)}, notes
    )
    schedule = Schedule(grid, times.names, times.stamps.local if times.stamps else None)
    schedule.notes += notes
    if times.days is not None:
        schedule.days = times.days

    def columns(own: Sequence[HourTable], catalogue: Catalogue, what: str) -> list[_Column]:
        found = []
        for hours in own:
            remarks: list[str] = []
            with naming(hours.name), explained_by(hours.guesses):
                matches = matched(hours, catalogue, what, remarks)
            schedule.notes += [f"{hours.name}: {remark}" for remark in remarks]
            values = hours.megawatts[hours.times.keys.get_indexer(times.keys)].T
            found += [
                _Column(f"the column {header!r} of {hours.name}", match, megawatts)
                for header, match, megawatts in zip(hours.headers, matches, values, strict=True)
                if match is not None
            ]
        refuse_overlaps((column.name, column.match) for column in found)
        return found

    if load:
        _set_loads(schedule, columns(load, load_catalogue(grid), LOADS))
    else:
        schedule.notes.append("There is no table of load, so every state has the grid's own.")
    if generation:
        _set_outputs(schedule, columns(generation, generator_catalogue(grid), GENERATORS))
    for hours in [hours for hours in tables if hours.weights is not None][:1]:
        assert hours.weights is not None
        schedule.weights = hours.weights[hours.times.keys.get_indexer(times.keys)]
    return schedule


def _values(schedule: Schedule, columns: list[_Column]) -> Floats:
    """By state and column. A state with an empty cell is left out."""
    values = np.column_stack([column.megawatts for column in columns])
    gaps = np.isnan(values)
    for state in np.flatnonzero(gaps.any(axis=1)).tolist():
        schedule.failures.setdefault(state, f"{columns[gaps[state].argmax()].name} has no value")
    values[gaps] = 0
    return values


def _set_loads(schedule: Schedule, columns: list[_Column]) -> None:
    """The loads of a column keep their proportions and their power factors."""
    grid = schedule.grid
    loads = loads_of(grid)
    sites, power = loads["bus"].to_numpy(), (loads["pd"] + 1j * loads["qd"]).to_numpy()
    per_mw = sparse.dok_array((len(columns), len(grid.buses)), dtype=complex)
    replaced = np.zeros(len(grid.buses), dtype=complex)
    for place, (name, match, megawatts) in enumerate(columns):
        rows = list(match.rows)
        if total := power[rows].real.sum():
            at_buses = np.zeros(len(grid.buses), dtype=complex)
            np.add.at(at_buses, sites[rows], power[rows])
            replaced += at_buses
            per_mw[place, at_buses.nonzero()[0]] = at_buses[at_buses != 0] / total
        elif match.bus >= 0:
            per_mw[place, match.bus] = 1
        elif np.nan_to_num(megawatts).any():
            raise InputError(f"{name} is for {match.thing}, which has no load in the grid to scale.")
    values = _values(schedule, columns)
    add_loads(schedule, values, per_mw.tocsr(), replaced)

    whole = power.real.sum()
    if abs(kept := whole - replaced.real.sum()) >= 0.05:
        schedule.notes.append(
            f"{kept:,.1f} of the grid's {whole:,.1f} MW of load have no column, and stay as they are."
        )
    given, stated = values.sum(axis=1).max(), replaced.real.sum()
    least, most = CREDIBLE_LOAD
    if stated > 0 and not least * stated < given < most * stated:
        schedule.notes.append(
            f"The table's highest load is {given:,.6g} MW, where the grid has {stated:,.1f}. Check that it is in MW."
        )


def add_loads(schedule: Schedule, values: Floats, effects: sparse.csr_array, replaced: np.ndarray) -> None:
    """`values` by state and column, times their `effects` in MVA by column and bus, replace so many MVA at each bus."""
    buses = schedule.grid.buses
    kept = buses["pd"].to_numpy() + 1j * buses["qd"].to_numpy() - replaced
    for first in range(0, len(values), 1000):
        batch = slice(first, first + 1000)
        schedule.load_mw[batch] = kept.real + values[batch] @ effects.real
        schedule.load_mvar[batch] = kept.imag + values[batch] @ effects.imag


def _set_outputs(schedule: Schedule, columns: list[_Column]) -> None:
    """The units of a bus that has one column share it by size: those that run in the grid, if any does."""
    grid = schedule.grid
    units = grid.generators
    is_on, size = units["on"].to_numpy(), units["pmax"].clip(1e-6, 1e6).to_numpy()
    rows, places, shares = [], [], []
    for place, column in enumerate(columns):
        own = list(column.match.rows)
        weights = size[own] * is_on[own] if is_on[own].any() else size[own]
        rows += own
        places += [place] * len(own)
        shares += (weights / weights.sum()).tolist()
    schedule.set_outputs(np.array(rows), _values(schedule, columns)[:, places] * shares)
    unlisted = units[~schedule.is_given & ~units["auxiliary"]]
    for runs, own in unlisted.groupby("on"):
        names = listing((name or generator_name(grid, row) for row, name in own["name"].items()), 4)
        fate = "run as in the grid, and are the first to share any imbalance" if runs else "are off, as in the grid"
        schedule.notes.append(f"Generators without a column ({len(own)}) {fate}: {names}.")
