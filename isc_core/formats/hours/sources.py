"""From whatever a user gives for the states to the reader for it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import Grid
from ...grid.states.schedule import Schedule
from ...support.errors import InputError
from ...support.progress import Monitor
from ..content import open_workbook, reading
from ..spreadsheets import TABLE_SUFFIXES
from .case_files import from_cases
from .change_table import change_table_path, from_change_table, read_change_table
from .hour_table import HourTable, read_hour_table
from .profiles import from_profiles, has_profiles
from .pypsa_folder import pypsa_tables
from .tables import from_tables, sorted_by_content


def read_schedule(grid: Grid, source: Any, generation: Any, load: Any, monitor: Monitor) -> Schedule:
    if (source is None) == (generation is None and load is None):
        raise InputError("Give either a source of states, or tables of generation and load.")
    if source is None:
        return from_tables(grid, _tables(generation, "generation"), _tables(load, "load"))
    if has_profiles(source):
        return from_profiles(grid, source)
    if isinstance(source, np.ndarray):
        return from_change_table(grid, source)
    sources = _each(source)
    if len(sources) == 1 and _is_path(sources[0]):
        if path := change_table_path(sources[0]):
            return read_change_table(grid, path)
        if tables := pypsa_tables(Path(sources[0])):
            return from_tables(grid, *tables)
    are_tables = [_is_hour_table(each) for each in sources]
    if not any(are_tables):
        return from_cases(grid, sources, monitor)
    if not all(are_tables):
        raise InputError("The states are either cases or tables of hours, and these are some of each.")
    return from_tables(grid, *sorted_by_content(grid, _tables(sources, "table")))


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _each(source: Any) -> list[Any]:
    is_one = isinstance(source, str | bytes | Mapping | pd.DataFrame | pd.Series) or not isinstance(source, Iterable)
    return [source] if is_one else list(source)


def _tables(source: Any, what: str) -> list[HourTable]:
    return [] if source is None else [read_hour_table(each, what) for each in _each(source)]


def _is_hour_table(source: Any) -> bool:
    if not _is_path(source):
        return isinstance(source, bytes | pd.DataFrame) or type(source) is dict
    suffix = Path(source).suffix.lower()
    if suffix != ".xlsx":
        return suffix in TABLE_SUFFIXES
    with reading(source) as content:
        return not {"bus", "line"} <= set(open_workbook(content).sheet_names)
