"""Tables that add to a grid: inertia, coordinates, groups and islands."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..grid.model import BASE_MVA, NO_INERTIA, TABLE_MODEL, Grid, UnitModel
from ..grid.notes import InertiaNote, without
from ..support.arrays import Ints
from ..support.errors import InputError
from ..support.words import listing
from .checks import noting_odd_inertia
from .psse.dyr import with_dyr_dynamics, with_dyr_inertia
from .shipped import data_path
from .spreadsheets import MVA, SECONDS, SHARES, Headers, Table, read_table

BUS: Headers = {"bus": ("bus", "busi", "busid", "busno", "busnr", "busnum", "busnumber", "node", "busname")}
INERTIA: Headers = {"H": ("h", "hs", "inertia", "inertias", "inertiah", "inertiaconstant")}
REACTANCE: Headers = {"xd_transient": ("xdtransient", "xd1", "xdp", "xdprime", "xprimed", "transientreactance")}
UNIT: Headers = {"id": ("id", "unit", "machineid", "genid"), "mbase": ("mbase", "mbasemva")}
COORDINATES: Headers = {
    "x": ("x", "lon", "lng", "long", "longitude", "easting"),
    "y": ("y", "lat", "latitude", "northing"),
}


def set_headers(kind: str) -> Headers:
    return {kind: (kind, f"{kind}id", f"{kind}no", f"{kind}number", f"{kind}name")}


class BusSets(list[list[Any]]):
    """Lists of buses. `notes` says what was assumed in reading their table."""

    notes: Sequence[str] = ()


def _bus_numbers(table: Table) -> list[Any]:
    buses = table.buses("bus")
    if None in buses:
        raise InputError(f"row {table.rows[buses.index(None)]}: bus is '', which is not a whole number or a name.")
    return buses


def _rows(grid: Grid, table: Table) -> Ints:
    return grid.bus_rows(_bus_numbers(table), "In the bus column")


def _published(source: Any) -> Any:
    """The table that comes with the package for a case, or else `source` itself."""
    if not isinstance(source, str | os.PathLike):
        return source
    tables = {path.name: path for path in data_path().glob("*_inertia.csv")}
    return tables.get(f"{source}_inertia.csv", source)


def _is_dyr(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".dyr"


def with_dynamics(grid: Grid, source: Any) -> Grid:
    """From a DYR file, or from a table of classical machines."""
    if _is_dyr(source):
        return with_dyr_dynamics(grid, source)
    grid = with_inertia(grid, source, REACTANCE)
    units = grid.generators
    reactances: dict[int, list[float]] = defaultdict(list)
    with read_table(_published(source), BUS | INERTIA | REACTANCE, UNIT) as table:
        values = table.measures("xd_transient", SHARES) * BASE_MVA / table.measures("mbase", MVA, BASE_MVA)
        for line, bus, name, value in zip(table.rows, _rows(grid, table), table.texts("id"), values, strict=True):
            if np.isnan(value):
                continue
            if value <= 0:
                raise InputError(f"row {line}: xd_transient is {value:g}; it must be above 0.")
            own = units[(units["bus"] == bus) & (units["inertia"] > 0)]
            if name:
                own = own[own["id"] == name]
            # A bus's units stand in parallel, and share its admittance as they share its H.
            for row, share in (own["inertia"] / own["inertia"].sum()).items():
                reactances[row].append(value / share)
    models = (UnitModel(TABLE_MODEL, row, (_in_parallel(each),)) for row, each in reactances.items())
    notes = tuple(dict.fromkeys([*grid.notes, *table.notes]))
    return replace(grid, dynamics=tuple(models), notes=notes)


def _in_parallel(reactances: list[float]) -> float:
    return reactances[0] if len(reactances) == 1 else 1 / sum(1 / each for each in reactances)


def with_inertia(grid: Grid, source: Any, used_too: Headers | None = None) -> Grid:
    if _is_dyr(source):
        return with_dyr_inertia(grid, source)

    units = grid.generators
    inertia = units["inertia"].to_numpy().copy()
    given = np.zeros(len(units), dtype=bool)
    at_bus = {row: found[units["regulates"].to_numpy()[found]] for row, found in units.groupby("bus").indices.items()}
    names = units["id"].to_numpy()
    running = units["on"].to_numpy()
    size = units["pmax"].clip(lower=1e-6).to_numpy()
    unused = []
    with read_table(_published(source), BUS | INERTIA, UNIT | (used_too or {})) as table:
        values = table.measures("H", SECONDS)
        if "mbase" in table.cells:
            values = values * table.measures("mbase", MVA, BASE_MVA) / BASE_MVA
        for line, row, name, value in zip(table.rows, _rows(grid, table), table.texts("id"), values, strict=True):
            if not (np.isnan(value) or value == 0 or 1e-9 <= value <= 1e9):
                raise InputError(f"row {line}: H is {value:g}; it must be from 1e-9 to 1e9, or 0 for an inverter.")
            chosen = at_bus.get(row, np.zeros(0, dtype=int))
            if name:
                chosen = chosen[names[chosen] == name]
            elif running[chosen].any():
                chosen = chosen[running[chosen]]
            if not len(chosen):
                number = grid.buses["number"][row]
                unused.append(f"{number}:{name}" if name else str(number))
            elif not np.isnan(value):
                # A bus's H is shared by size, so that tripping one unit takes its part away.
                share = value * size[chosen] / size[chosen].sum()
                inertia[chosen] = np.where(given[chosen], inertia[chosen], 0) + share
                given[chosen] = True
        if not given.any():
            raise InputError(f"the inertia table gives H for no generator of {grid.name}.")
    notes = [f"Inertia of {given.sum()} generators is from a table.", *table.notes]
    if unused:
        notes.append(f"The inertia table lists {listing(unused)}, where there is no such generator.")
    return noting_odd_inertia(grid, inertia, notes)


def with_inertia_note(grid: Grid) -> Grid:
    """The grid, saying that it has no inertia data exactly if that is so."""
    notes = list(without(grid.notes, InertiaNote))
    if not (grid.generators["inertia"] > 0).any():
        notes.append(NO_INERTIA)
    return grid if set(notes) == set(grid.notes) else replace(grid, notes=tuple(notes))


def with_coordinates(grid: Grid, source: Any) -> Grid:
    with read_table(source, BUS | COORDINATES) as table:
        given = pd.DataFrame({"bus": _bus_numbers(table), "x": table.numbers("x"), "y": table.numbers("y")})
        given = given.assign(row=_rows(grid, table)).dropna().drop_duplicates()
        twice = given["bus"].duplicated()
        if twice.any():
            raise InputError(f"bus {listing(given['bus'][twice])} has two different places.")
    places = given.groupby("row")[["x", "y"]].mean().reindex(grid.buses.index)
    missing = int((places["x"].isna() & ~grid.buses["hidden"]).sum())
    notes = [f"{missing} buses have no coordinates and are drawn among their neighbours."] if missing else []
    return replace(
        grid, buses=grid.buses.assign(x=places["x"], y=places["y"]), notes=(*grid.notes, *table.notes, *notes)
    )


def read_bus_sets(source: Any, kind: str) -> BusSets:
    """The buses of each group or island, by its number if all have one, else as the table first names them."""
    sets: dict[str, list[int]] = {}
    with read_table(source, BUS | set_headers(kind)) as table:
        for bus, label in zip(_bus_numbers(table), map(_plain_label, table.texts(kind)), strict=True):
            if label:
                sets.setdefault(label, []).append(bus)
        if not sets:
            raise InputError(f"the {kind} column is empty.")
    numbered = all(label.isdecimal() and len(label) < 20 for label in sets)
    found = BusSets(sets[label] for label in (sorted(sets, key=int) if numbered else sets))
    found.notes = table.notes
    return found


def _plain_label(text: str) -> str:
    """One spelling for "North" and "north.", and for 2 and 2.0."""
    label = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
    whole, _, decimals = label.replace(",", ".").partition(".")
    is_whole_number = whole.isdecimal() and not decimals.strip("0")
    return whole if is_whole_number else label


def read_groups(source: Any) -> BusSets:
    """Coherent groups for `split`, from a `source` table (CSV, xlsx, DataFrame or dict) of bus and group.

    The list's `notes` name any column that is not used.

    >>> isc.read_groups({30: "north", 39: "north", 31: "south"})
    [[30, 39], [31]]
    """
    return read_bus_sets(source, "group")
