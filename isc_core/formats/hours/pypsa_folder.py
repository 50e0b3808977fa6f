"""The tables of hours in a folder from PyPSA's export_to_csv_folder."""

from pathlib import Path

import pandas as pd

from ...support.errors import InputError
from ..spreadsheets import Headers, read_table
from .hour_table import HourTable, read_hour_table
from .times import TimeColumn, read_times

SNAPSHOTS = "snapshots.csv"
# Of each kind, the first file that there is: its results, or else its set points.
ENDINGS = ("-p.csv", "-p_set.csv")


def pypsa_tables(folder: Path) -> tuple[list[HourTable], list[HourTable]] | None:
    """Those of generation and those of load. None for any other folder."""
    if not (folder / SNAPSHOTS).is_file():
        return None

    def tables(*kinds: str) -> list[HourTable]:
        found = ([path for ending in ENDINGS if (path := folder / f"{kind}{ending}").is_file()] for kind in kinds)
        return [_with_snapshots(read_hour_table(paths[0], ""), folder) for paths in found if paths]

    generation, load = tables("generators", "storage_units"), tables("loads")
    if not generation and not load:
        raise InputError(f"{folder.name}: it has neither loads-p_set.csv nor generators-p.csv.")
    return generation, load


def _with_snapshots(hours: HourTable, folder: Path) -> HourTable:
    """A table's rows are the snapshots, whether it names them or only counts them."""
    when: Headers = {"snapshot": ("snapshot", "timestep", "name")}
    with read_table(folder / SNAPSHOTS, when, {"weight": ("objective", "weightings")}) as table:
        times = read_times([TimeColumn("stamp", "snapshot", table.texts("snapshot"))], table.rows)
        weights = table.numbers("weight") if "weight" in table.cells else None
    counted = pd.Index([str(row) for row in range(len(table.rows))])
    if not (hours.times.keys.equals(times.keys) or hours.times.keys.equals(counted)):
        raise InputError(f"{hours.name}: its rows are not those of {SNAPSHOTS}.")
    return hours._replace(times=times, weights=weights)
