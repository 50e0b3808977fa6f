"""`load`: from a name, a path or a pandapower net to a solved grid."""

import difflib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

from ..grid.model import Grid
from ..grid.state import settle
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from .bus_data import with_coordinates, with_inertia
from .checks import checked
from .files import reading
from .matpower.case import builtin_cases, read_m, read_mat
from .pandapower.files import read_excel, read_json
from .pandapower.net import from_net
from .psse.raw import read_raw

# By suffix. Each takes the file's content and the name for the grid.
READERS: dict[str, Callable[[bytes, str], Grid]] = {
    ".m": read_m,
    ".mat": read_mat,
    ".raw": read_raw,
    ".json": read_json,
    ".xlsx": read_excel,
}


def cases() -> list[str]:
    """The names of the built-in grids, which are MATPOWER's cases, from small to large.

    >>> "case118" in isc.cases()
    True
    """
    return list(builtin_cases())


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
    bus, x and y. Given a `Grid`, it only adds those tables. `progress` and `cancel` are as for `split`.

    >>> isc.load("case39", inertia="case39")
    case39: 39 buses, 46 branches, 10 generators, 6,254.2 MW of load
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
    return READERS[suffix]
