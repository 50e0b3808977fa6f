"""What files that are not read seem to be, and the way from there to one that is."""

from collections.abc import Iterable
from pathlib import PurePath

from ..support.words import listing

WHAT_IS_READ = (
    "A grid is one file of MATPOWER (.m, .mat), PSS/E (.raw, .rawx), pandapower (.json, .xlsx), UCTE, XIIDM or DGS, "
    "or the XML files of a CGMES model."
)
GRID_SUFFIXES = (".m", ".mat", ".raw", ".rawx", ".json", ".xlsx", ".uct", ".dgs", ".xiidm")
# By the files that their folders hold.
FOLDERS = {
    ("buses.csv",): "a PyPSA network, which is not read; its tables of hours are, by load_states",
    ("node.csv", "line.csv"): "a SimBench grid: make it a pandapower net with simbench.csv2pp",
    ("bus.csv", "branch.csv"): "a grid as CSV tables, such as RTS-GMLC's source data, which are not read",
}
FILES = {
    ".nc": "a PyPSA network",
    ".h5": "a PyPSA network",
    ".sav": "a binary PSS/E or PSLF case: export it as RAW",
    ".pfd": "a PowerFactory project: export it as DGS 5",
    ".pwb": "a PowerWorld case: export it as RAW",
    ".epc": "a PSLF case: export it as RAW",
    ".dss": "an OpenDSS circuit",
}


def hint(names: Iterable[str]) -> str:
    """For a folder or a zip with these files."""
    names = list(names)
    present = {name.lower() for name in names}
    seems = [words for marks, words in FOLDERS.items() if present.issuperset(marks)]
    grids = [name for name in names if name.lower().endswith(GRID_SUFFIXES)]
    if grids and not seems:
        return f"Give one of its files alone: {listing(grids, 4)}."
    seems += [FILES[suffix] for name in names if (suffix := PurePath(name).suffix.lower()) in FILES]
    return f"It seems to be {seems[0]}. {WHAT_IS_READ}" if seems else WHAT_IS_READ
