"""What every reader checks before its tables become a grid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..grid.disturbance import generator_name
from ..grid.model import BASE_MVA, INFINITE_INERTIA, Grid, display_numbers
from ..support.arrays import Ints
from ..support.errors import InputError
from ..support.limits import MAX_BUSES, MAX_ROWS, check_count
from ..support.words import listing

# Columns in which infinity means "no limit", and those in which NaN means "not known".
OPEN_ENDED = ("pmin", "pmax", "qmin", "qmax", "rate", "vmax", "vmin", "angle_min", "angle_max")
MAY_BE_UNKNOWN = {"buses": ("x", "y"), "generators": ("inertia", "mbase", "x_source"), "branches": ("set_mw",)}
LARGEST_VALUE = 1e12
MUST_EXCEED = {"tap": 1e-6, "vset": -1e-6}
# H on a machine's own rating. Real ones have 1 to 10 s, and equivalents of a whole area up to some tens.
CREDIBLE_SECONDS = (0.3, 60)


def checked_bus_numbers(values: np.ndarray) -> Ints:
    values = np.asarray(values, dtype=float)
    bad = ~((values >= 0) & (values < 2**53) & (values == np.round(values)))
    if bad.any():
        raise InputError(f"bus numbers must be whole and not negative, unlike {listing(values[bad])}.")
    numbers = values.astype(np.int64)
    repeated = pd.Index(numbers).duplicated()
    if repeated.any():
        raise InputError(f"bus {listing(np.unique(numbers[repeated]))} is listed more than once.")
    return numbers


def rows_of_buses(numbers: Ints, wanted: np.ndarray, what: str) -> Ints:
    rows = pd.Index(numbers.astype(float)).get_indexer(np.asarray(wanted, dtype=float))
    if (rows < 0).any():
        first = int(np.argmax(rows < 0))
        raise InputError(f"{what} {first + 1} is at bus {wanted[first]:.15g}, which is not in the bus table.")
    return rows.astype(np.int64)


def checked(grid: Grid) -> Grid:
    """The grid, if the numerics can use every value of the elements in service."""
    check_count(len(grid.buses), MAX_BUSES, "buses")
    check_count(max(len(grid.branches), len(grid.generators)), MAX_ROWS, "rows in a table")
    if not len(grid.buses):
        raise InputError("it has no buses.")
    numbers = display_numbers(grid)
    _check_values(grid, "buses", lambda row: f"bus {numbers[row]}")
    _check_values(grid, "generators", lambda row: f"the generator at bus {numbers[grid.generators['bus'][row]]}")
    _check_values(grid, "branches", lambda row: f"branch {grid.branch_names[row].rstrip(':')}")
    for row, curve in grid.capability_curves.items():
        if np.isnan(curve).any():
            raise InputError(f"the capability curve at bus {numbers[grid.generators['bus'][row]]} lacks a value.")
    return grid


def _check_values(grid: Grid, table: str, describe: Callable[[int], str]) -> None:
    frame = getattr(grid, table)
    for column, values in frame.select_dtypes(float).items():
        if column in MAY_BE_UNKNOWN[table]:
            continue
        bad = values.isna() if column in OPEN_ENDED else ~(values.abs() < LARGEST_VALUE)
        if column in MUST_EXCEED:
            bad |= values <= MUST_EXCEED[column]
        bad &= frame["on"]
        if bad.any():
            row = int(bad.idxmax())
            raise InputError(f"{describe(row)} has {column} = {values[row]:g}, which cannot be used.")


def noting_odd_inertia(grid: Grid, inertia: np.ndarray, notes: list[str]) -> Grid:
    """The grid with this inertia and these notes, and one more for any H that no machine has."""
    units = grid.generators
    energy = inertia * BASE_MVA
    least, most = CREDIBLE_SECONDS
    # MBASE is often a placeholder, so H is odd only if it is so on every size that the unit may have.
    sizes = units[["mbase", "pmax", "pg"]].where(lambda frame: frame > 0)
    light = (inertia > 0) & (energy < least * sizes[["mbase", "pmax"]].min(axis=1))
    heavy = (inertia < INFINITE_INERTIA) & (energy > most * sizes.max(axis=1))
    on_rating = energy / sizes["mbase"].fillna(sizes.max(axis=1))
    odd = [
        f"{generator_name(grid, row)} ({on_rating[row]:.3g} s)" for row in units.index[(light | heavy) & units["on"]]
    ]
    if odd:
        notes = [*notes, f"No single machine has such an H on its rating; check the data of {listing(odd)}."]
    return replace(grid, generators=units.assign(inertia=inertia), notes=(*grid.notes, *notes))
