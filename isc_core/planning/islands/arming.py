"""Arming tables: what each island sheds or trips at the split, by what was measured before it."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.disturbance import generator_name, generator_rows
from ...grid.model import Grid
from ...grid.network import main_network
from ...support.arrays import Bools, Floats, Ints, totals
from .scheme import Scheme, by_bus_number

# What a table measures: the import over the boundary in MW, or as a percentage of the island's load.
MEGAWATTS, PERCENT = "MW", "% of load"


class Relief(NamedTuple):
    """Shares of each load that go, and generators that trip."""

    shed: float = 0.0
    shed_protected: float = 0.0
    trips: tuple[str, ...] = ()


class Table(NamedTuple):
    """One island's. A band starts at each of the `edges`, so there is one more of `reliefs`."""

    unit: str
    edges: tuple[float, ...]
    reliefs: tuple[Relief, ...]
    tested: tuple[float, float]  # the least and the most that was measured in a simulated state

    def band(self, import_mw: float, load_mw: float) -> int:
        return bisect_right(self.edges, reading(self.unit, import_mw, load_mw))


def reading(unit: str, import_mw: Any, load_mw: Any) -> Any:
    return import_mw if unit == MEGAWATTS else 100 * import_mw / np.maximum(load_mw, 1e-9)


@dataclass(frozen=True, eq=False)
class Arming:
    """By the rows of `grid`'s buses, `island` numbers them from 1, and `protected` marks the load that goes last."""

    grid: Grid
    island: Ints
    protected: Bools
    tables: tuple[Table, ...]
    collapse: float | None = None  # the share of the generation outside whose loss it was made for

    def measured(self, grid: Grid) -> tuple[Floats, Floats]:
        """Each island's import and load, in MW."""
        network = main_network(grid)
        island = by_bus_number(self.grid, self.island, grid, 0)[network.bus.rows]
        count = max(island.max(), len(self.tables)) + 1
        is_border = island[network.from_bus] != island[network.to_bus]
        ends = zip((network.from_bus, network.to_bus), network.end_powers(network.voltage), strict=True)
        sent = sum(totals(island[end], power.real * is_border, count) for end, power in ends)
        own = slice(1, len(self.tables) + 1)
        return -np.asarray(sent)[own], totals(island, np.maximum(network.bus.pd, 0), count)[own]

    def bands(self, grid: Grid) -> list[int]:
        return [table.band(*figures) for table, *figures in zip(self.tables, *self.measured(grid), strict=True)]

    def scheme(self, grid: Grid) -> Scheme:
        """What the bands of this state shed and trip."""
        reliefs = [table.reliefs[band] for table, band in zip(self.tables, self.bands(grid), strict=True)]
        island = by_bus_number(self.grid, self.island, grid, 0)
        return scheme_of(grid, island, by_bus_number(self.grid, self.protected, grid, False), reliefs)

    def meters(self, grid: Grid, opened: Ints) -> pd.DataFrame:
        """Each island's ends of those branches."""
        island = by_bus_number(self.grid, self.island, grid, 0)
        sides = island[grid.branches[["from_bus", "to_bus"]].to_numpy()]
        rows = [
            (sides[row, end], row, grid.branch_ends[row, end], grid.branch_ends[row, 1 - end])
            for row in opened
            for end in (0, 1)
            if sides[row, 0] != sides[row, 1] and 1 <= sides[row, end] <= len(self.tables)
        ]
        return pd.DataFrame(sorted(rows), columns=["island", "branch", "bus", "far_bus"])

    def frame(self, grid: Grid) -> pd.DataFrame:
        rows = []
        for number, (table, *figures) in enumerate(zip(self.tables, *self.measured(grid), strict=True), 1):
            limits = [-np.inf, *table.edges, np.inf]
            for band, relief in enumerate(table.reliefs):
                rows.append(
                    {
                        "island": number,
                        "band": band + 1,
                        "import_from": limits[band],
                        "import_to": limits[band + 1],
                        "unit": table.unit,
                        "shed_percent": round(100 * relief.shed, 6),
                        "shed_protected_percent": round(100 * relief.shed_protected, 6),
                        "trip_generators": [generator_name(grid, row) for row in _unit_rows(grid, relief)],
                        "tested_from": table.tested[0],
                        "tested_to": table.tested[1],
                        "measured": float(reading(table.unit, *figures)),
                        "selected": band == table.band(*figures),
                    }
                )
        return pd.DataFrame(rows).drop(columns=[] if self.protected.any() else ["shed_protected_percent"])


def _unit_rows(grid: Grid, relief: Relief) -> list[int]:
    return [row for name in relief.trips for row in generator_rows(grid, name)]


def scheme_of(grid: Grid, island: Ints, protected: Bools, reliefs: list[Relief]) -> Scheme:
    """A relief for each island, from 1. A unit that is off is not tripped."""
    served = np.ones(len(island))
    for number, relief in enumerate(reliefs, 1):
        served[island == number] = 1 - np.where(protected, relief.shed_protected, relief.shed)[island == number]
    units = [row for relief in reliefs for row in _unit_rows(grid, relief)]
    running = np.intersect1d(units, np.flatnonzero(grid.generators["on"])).astype(np.int64)
    return Scheme(grid, running, np.where(grid.buses["pd"] > 0, served, 1.0))
