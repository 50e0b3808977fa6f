"""From a name, a path or another library's network to the tables of a grid."""

import difflib
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..grid.model import Grid
from ..support.errors import InputError
from .checks import checked
from .content import reading
from .matpower.case import builtin_cases, read_m, read_mat
from .other_tools import FILES
from .pandapower.net import from_net
from .pandapower.net_files import read_excel, read_json
from .powsybl import unpacking as powsybl
from .powsybl.network import from_network
from .psse.raw import read_raw
from .psse.rawx import read_rawx

# By suffix. Each takes the file's content and the name for the grid.
READERS: dict[str, Callable[[bytes, str], Grid]] = {
    ".m": read_m,
    ".mat": read_mat,
    ".raw": read_raw,
    ".rawx": read_rawx,
    ".json": read_json,
    ".xlsx": read_excel,
    **{suffix: partial(powsybl.read_file, suffix) for suffix in powsybl.SUFFIXES},
}


def cases() -> list[str]:
    """The names of the built-in grids, which are MATPOWER's cases, from small to large.

    >>> "case118" in isc.cases()
    True
    """
    return list(builtin_cases())


def read_grid(case: Any) -> Grid:
    kind = type(case)
    if kind.__name__ == "pandapowerNet":
        return checked(from_net(case))
    if kind.__module__.startswith("pypowsybl."):
        return checked(from_network(case))
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"A grid is a case name, a path, or a pandapower or pypowsybl network, not {kind.__name__}.")

    path, source = _located(case)
    if path.is_dir():
        return replace(checked(powsybl.read_folder(Path(source))), source=source)
    with reading(path) as content:
        return replace(checked(_reader(path.suffix.lower())(content, path.stem)), source=source)


def _located(case: str | os.PathLike[str]) -> tuple[Path, str]:
    """The file or folder, and what a plan calls it: a built-in name or a whole path."""
    builtin = builtin_cases()
    path = Path(case)
    name = str(case).removesuffix(".m")
    if name in builtin and not os.path.isfile(path):
        return builtin[name], name
    if not os.path.exists(path) and not path.suffix:
        close = difflib.get_close_matches(str(case), builtin, 3)
        hint = f" Did you mean {' or '.join(close)}?" if close else ""
        raise InputError(f"{str(case)!r} is neither a file nor a built-in case.{hint} `isc cases` lists them.")
    return path, os.path.abspath(path)


def _reader(suffix: str) -> Callable[[bytes, str], Grid]:
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError("pickles can run code, so they are not read. Save the net with pandapower's to_json.")
    if suffix not in READERS:
        seems = f" It seems to be {FILES[suffix]}." if suffix in FILES else ""
        raise InputError(f"this kind of file is not read.{seems} Grid files end in {', '.join(READERS)}.")
    return READERS[suffix]
