"""From a planner's cases or tables of hours to solved states of one grid."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from ..grid.model import REFERENCE, Grid
from ..grid.states.schedule import Schedule
from ..grid.states.states import States, solved_states
from ..support.ahead import FLOWS, compile_ahead
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from ..support.words import listing
from .content import decode, parse_json, reading
from .hours.case_files import from_cases
from .hours.catalogue import GENERATION, LOAD
from .hours.change_table import change_table_path, from_change_table, read_change_table
from .hours.outages import add_outages, set_weights
from .hours.pypsa import from_pypsa
from .hours.sheets import Sheet, read_sheets
from .hours.simbench import from_simbench
from .hours.tables import from_sheets
from .pandapower.net_files import is_net_workbook
from .spreadsheets import TABLE_SUFFIXES

# pandapower's OutputWriter writes a file for each quantity, in a folder for each table of the net.
PANDAPOWER_SIDES = dict.fromkeys(("gen", "sgen", "ext_grid", "storage"), GENERATION) | {"load": LOAD, "motor": LOAD}
PANDAPOWER_UNITS = {"p_mw": "MW", "q_mvar": "Mvar"}
NOT_FOLLOWED = ("dcline", "ward", "xward", "vsc", "asymmetric_load", "asymmetric_sgen")


def load_states(
    grid: Grid,
    source: Any = None,
    *,
    generation: Any = None,
    load: Any = None,
    weights: Any = None,
    outages: Any = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> States:
    """Read many operating states of one `grid`, and solve the AC power flow of each. `notes` says what was assumed.

    `generation` and `load` are tables of hours, or lists of them: CSV or xlsx files, their bytes, DataFrames or
    dicts. A row is a time, and a column has the MW of a generator, a load, a bus, an area or a zone, by number,
    name or ID; or a row is a time and a unit. The running units share the losses.

    Or `source` is a list of cases of the same network (files, nets or Grids), a MATPOWER change table (a file, an
    array, or a built-in name such as "scenarios_ACTIVSg200"), a SimBench net with its profiles, a folder from PyPSA
    or from pandapower's OutputWriter, or a list of tables whose columns or names tell generation from load.

    `weights` has a number for each state, or is a dict by their names. `outages` is a table of time, lines and
    generators, optionally with until; or a dict such as {17: {"lines": ["3-4"]}}. A state that does not solve is left
    out, and listed in `unsolved`. `progress` and `cancel` are as for `split`.

    >>> grid = isc.load("case39")
    >>> tables = {name: isc.data_path(f"samples/case39_{name}.csv") for name in ("generation", "load")}
    >>> len(isc.load_states(grid, **tables))
    336
    >>> isc.load_states(grid, [grid, isc.disturb(grid, demand=0.8)])
    2 states of case39: 5,003.4 to 6,254.2 MW of load
    """
    if not isinstance(grid, Grid):
        raise InputError(f"States belong to a Grid, as `load` returns it, and not to a {type(grid).__name__}.")
    monitor = Monitor(progress, cancel)
    compile_ahead(FLOWS, monitor)
    monitor.report("Reading the states", 0)
    schedule = _read_schedule(grid, source, generation, load, monitor.part(0, 0.2))
    set_weights(schedule, weights)
    if outages is not None:
        add_outages(schedule, outages)
    states = solved_states(schedule, monitor.part(0.2, 0.95))
    monitor.report("Done", 1)
    return states


def _read_schedule(grid: Grid, source: Any, generation: Any, load: Any, monitor: Monitor) -> Schedule:
    if (source is None) == (generation is None and load is None):
        raise InputError("Give either a source of states, or tables of generation and load.")
    if source is None:
        return from_sheets(grid, _sheets(generation, GENERATION) + _sheets(load, LOAD))
    if type(source).__name__ == "pandapowerNet" and source.get("profiles"):
        return from_simbench(grid, source)
    if isinstance(source, np.ndarray):
        return from_change_table(grid, source)
    sources = _each(source)
    if len(sources) == 1 and isinstance(sources[0], str | os.PathLike):
        path = Path(sources[0])
        if changes := change_table_path(sources[0]):
            return read_change_table(grid, changes)
        if (path / "snapshots.csv").is_file():
            return from_pypsa(grid, path)
        if any(path.glob("*/p_mw.*")):
            return _from_pandapower(grid, path)
    are_tables = [_is_hour_table(each) for each in sources]
    if not any(are_tables):
        return from_cases(grid, sources, monitor)
    if not all(are_tables):
        raise InputError("The states are either cases or tables of hours, and these are some of each.")
    return from_sheets(grid, _sheets(sources, ""))


def _each(source: Any) -> list[Any]:
    is_one = isinstance(source, str | bytes | Mapping | pd.DataFrame | pd.Series) or not isinstance(source, Iterable)
    return [source] if is_one else list(source)


def _sheets(source: Any, side: str) -> list[Sheet]:
    sheets = []
    for each in [] if source is None else _each(source):
        path = Path(each if isinstance(each, str | os.PathLike) else "")
        if path.stem in PANDAPOWER_UNITS and path.parent.name.removeprefix("res_") in PANDAPOWER_SIDES:
            sheets.append(_pandapower_sheet(path))
        else:
            sheets += [sheet._replace(side=side) for sheet in read_sheets(each, side or "table")]
    return sheets


def _is_hour_table(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, bytes | pd.DataFrame) or type(source) is dict
    return Path(source).suffix.lower() in TABLE_SUFFIXES and not is_net_workbook(source)


def _pandapower_sheet(path: Path) -> Sheet:
    name, element = f"{path.parent.name}/{path.name}", path.parent.name.removeprefix("res_")
    with reading(path) as content:
        if path.suffix == ".p":
            raise InputError("pickles can run code, so they are not read. Give OutputWriter another output_file_type.")
        table = parse_json(decode(content)[0]) if path.suffix == ".json" else content
    sheet = read_sheets(table, name)[0]
    cells = sheet.cells.rename(columns=lambda header: header and f"{header} [{PANDAPOWER_UNITS[path.stem]}]")
    return sheet._replace(name=name, cells=cells, heading=element, side=PANDAPOWER_SIDES.get(element, ""))


def _from_pandapower(grid: Grid, folder: Path) -> Schedule:
    """Results go before set points. As in pandapower, gens hold their voltage at 0 MW too, and only slacks move."""
    files, used = sorted(folder.glob("*/*.*")), {}
    for path in sorted(files, key=lambda path: path.parent.name.startswith("res_")):
        element = path.parent.name.removeprefix("res_")
        if element in PANDAPOWER_SIDES and path.stem in PANDAPOWER_UNITS:
            used[element, path.stem] = path
        elif element in NOT_FOLLOWED and path.stem.startswith("p"):
            raise InputError(f"{folder.name}: a {element} keeps the grid's power. If that is right, delete {path}.")
    schedule = from_sheets(grid, [_pandapower_sheet(path) for path in used.values()], is_metered=False)
    schedule.idle_units_hold_voltage = True
    schedule.is_given |= grid.buses["kind"].to_numpy()[grid.generators["bus"]] != REFERENCE
    if unused := [f"{path.parent.name}/{path.name}" for path in files if path not in used.values()]:
        schedule.notes.append(f"{folder.name}: not used: {listing(unused, len(unused))}.")
    return schedule
