"""`load`: from a name, a path or a pandapower net to a solved grid."""

import difflib
import os
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from threading import Event
from typing import Any

from ..errors import InputError
from ..grid.model import Grid
from ..grid.state import settle
from ..progress import Monitor, OnProgress
from .bus_data import with_coordinates, with_inertia
from .checks import checked
from .files import reading, shipped
from .matpower import builtin_cases

# Suffix: (module, function). A reader's module is imported on first use, as pandapower takes seconds.
READERS = {
    ".m": ("matpower", "read_m"),
    ".mat": ("matpower", "read_mat"),
    ".raw": ("psse_raw", "read_raw"),
    ".json": ("pandapower_files", "read_json"),
    ".xlsx": ("pandapower_files", "read_excel"),
}


def cases() -> list[str]:
    """The names of the built-in grids: MATPOWER's cases."""
    return list(builtin_cases())


def data_path(name: str = "") -> Path:
    """A file that comes with the package, such as "samples/valley.m"."""
    return shipped("isc_core", "data") / name


def load(
    case: Any,
    *,
    inertia: Any = None,
    coordinates: Any = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Grid:
    """Read a grid and solve its AC state. `grid.notes` says what was assumed, converted or left out.

    `case` is a built-in name, a pandapower net, or the path of a MATPOWER (.m, .mat), PSS/E (.raw)
    or pandapower (.json, .xlsx) file. `inertia` is a PSS/E .dyr file, a table of bus and H (file,
    DataFrame or dict), or "case9" or "case39" for the built-in ones. `coordinates` is a table of
    bus, x and y.
    """
    monitor = Monitor(progress, cancel)
    if isinstance(case, Grid):
        grid = case
    else:
        monitor.report("Reading the grid", 0)
        grid = settle(_read(case), monitor)
    grid = grid if inertia is None else with_inertia(grid, inertia)
    return grid if coordinates is None else with_coordinates(grid, coordinates)


def _read(case: Any) -> Grid:
    if type(case).__name__ == "pandapowerNet":
        from .pandapower_net import from_net

        return checked(from_net(case))
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"A grid is a case name, a path or a pandapower net, not {type(case).__name__}.")

    path, builtin = Path(case), builtin_cases()
    source = os.path.abspath(path)
    if not os.path.isfile(path) and (name := str(case).removesuffix(".m")) in builtin:
        path, source = builtin[name], name
    elif not os.path.exists(path) and not path.suffix:
        close = difflib.get_close_matches(str(case), builtin, 3)
        hint = f" Did you mean {' or '.join(close)}?" if close else ""
        raise InputError(f"{str(case)!r} is neither a file nor a built-in case.{hint} `isc cases` lists them.")
    with reading(path) as content:
        return replace(checked(_reader(path.suffix.lower())(content, path.stem)), source=source)


def _reader(suffix: str) -> Callable[[bytes, str], Grid]:
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError("pickles can run code, so they are not read. Save the net with pandapower's to_json.")
    if suffix not in READERS:
        raise InputError(f"this kind of file is not read. Grid files end in {', '.join(READERS)}.")
    module, function = READERS[suffix]
    return getattr(import_module(f".{module}", __package__), function)
