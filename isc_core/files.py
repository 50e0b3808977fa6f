"""For programs that take users' files and hand results back: what a file holds, and writing one safely.

`MAX_BYTES` is the size of the largest file that is read.
"""

import re
from pathlib import Path
from typing import Any

from .formats import bus_data
from .formats.content import decode, naming, reading
from .formats.hours.change_table import change_table_path
from .formats.hours.sheets import NUMBERS, WEIGHT, WORDS, read_sheets, roles_of
from .formats.hours.tables import sides_of
from .formats.pandapower.net_files import is_net_workbook
from .formats.spreadsheets import TABLE_SUFFIXES, Headers, NoHeader, read_table
from .grid.model import Grid
from .planning.storing.reading import parse_plan
from .support.errors import InputError
from .support.limits import MAX_FILE_BYTES
from .support.writing import PathLike, csv_text, write_whole

__all__ = ["MAX_BYTES", "csv_text", "is_table", "kinds", "read_islands", "read_plan", "sides", "write_whole"]

MAX_BYTES = MAX_FILE_BYTES
_TABLES = {
    "inertia": bus_data.INERTIA,
    "coordinates": bus_data.COORDINATES,
    "groups": bus_data.set_headers("group"),
    "islands": bus_data.set_headers("island"),
}


def is_table(path: PathLike) -> bool:
    """Whether `path` ends like a spreadsheet or CSV file.

    >>> isc.files.is_table("islands.CSV"), isc.files.is_table("plan.json")
    (True, False)
    """
    return Path(path).suffix.lower() in TABLE_SUFFIXES


def kinds(path: PathLike) -> list[str]:
    """What the file at `path` holds: a "grid", a "plan", or any of "inertia", "coordinates", "groups", "islands".

    A table of hours or a change table holds "states".

    >>> isc.files.kinds(isc.data_path("samples/valley_groups.csv"))
    ['groups']
    """
    suffix = Path(path).suffix.lower()
    if Path(path).is_dir():
        return ["grid"]
    if suffix == ".dyr":
        return ["inertia"]
    with reading(path) as content:
        if suffix == ".json":
            return ["grid" if re.search('"pandapowerNet"|"vn_kv"', decode(content)[0]) else "plan"]
    if change_table_path(path):
        return ["states"]
    if is_net_workbook(path) or not is_table(path):
        return ["grid"]
    if found := [kind for kind, headers in _TABLES.items() if _has_columns(path, headers)]:
        return found
    for sheet in read_sheets(path, ""):
        with naming(sheet.name):
            roles = set(roles_of(sheet) if len(sheet.cells) else ())
        # Without a date, a table with a column bus is one of the others that lacks a column.
        if "date" in roles or (roles - {NUMBERS, WORDS, WEIGHT} and not _has_columns(path, {})):
            return ["states"]
    raise InputError(
        f"{Path(path).name}: a table needs a column bus, and one of: H; x and y; group; island. "
        "A table of hours needs a column of times."
    )


def sides(path: PathLike, grid: Grid) -> set[str]:
    """Which of "generation" and "load" the table of hours at `path` gives for a `grid`.

    >>> isc.files.sides(isc.data_path("samples/case39_load.csv"), isc.load("case39"))
    {'load'}
    """
    with naming(Path(path).name):
        return sides_of(grid, read_sheets(path, "table"))


def read_islands(source: Any) -> bus_data.BusSets:
    """Islands for `evaluate`, from a `source` table (CSV, xlsx, DataFrame or dict) of bus and island.

    >>> isc.files.read_islands(isc.data_path("samples/valley_islands.csv"))[0]
    [1, 2, 3, 4]
    """
    return bus_data.read_bus_sets(source, "island")


def read_plan(path: PathLike) -> dict[str, Any]:
    """The plan file at `path` as a dict, without opening the grid that it names.

    >>> isc.split(isc.load("case9"), 2).best.save("plan.json")
    >>> isc.files.read_plan("plan.json")["case"]["source"]
    'case9'
    """
    with reading(path) as content:
        return parse_plan(content)


def _has_columns(path: PathLike, headers: Headers) -> bool:
    try:
        with read_table(path, bus_data.BUS | headers):
            return True
    except NoHeader:
        return False
