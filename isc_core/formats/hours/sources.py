"""From whatever a user gives for the states to the reader for it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import REFERENCE, Grid
from ...grid.states.schedule import Schedule
from ...support.errors import InputError
from ...support.progress import Monitor
from ...support.words import listing
from ..content import decode, parse_json, reading
from ..pandapower.net_files import is_net_workbook
from ..spreadsheets import TABLE_SUFFIXES
from .case_files import from_cases
from .catalogue import GENERATION, LOAD
from .change_table import change_table_path, from_change_table, read_change_table
from .pypsa import from_pypsa
from .sheets import Sheet, read_sheets
from .simbench import from_simbench
from .tables import from_sheets

# pandapower's OutputWriter writes a file for each quantity, in a folder for each table of the net.
PANDAPOWER_SIDES = dict.fromkeys(("gen", "sgen", "ext_grid", "storage"), GENERATION) | {"load": LOAD, "motor": LOAD}
PANDAPOWER_UNITS = {"p_mw": "MW", "q_mvar": "Mvar"}
NOT_FOLLOWED = ("dcline", "ward", "xward", "vsc", "asymmetric_load", "asymmetric_sgen")


def read_schedule(grid: Grid, source: Any, generation: Any, load: Any, monitor: Monitor) -> Schedule:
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
