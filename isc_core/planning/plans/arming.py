"""Arming tables: what each island sheds or trips at the split, by what was measured before it."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.actions import Actions, by_bus_number
from ...grid.model import Grid
from ...grid.network import main_network
from ...support.arrays import Bools, Floats, Ints, totals

# What a table measures: the import over the boundary in MW, or as a percentage of the island's load.
MEGAWATTS, PERCENT = "MW", "% of load"


class Table(NamedTuple):
    """One island's. A band starts at each of the `edges`, so there is one more of `bands`."""

    unit: str
    edges: tuple[float, ...]
    bands: tuple[Actions, ...]
    tested: tuple[float, float]  # the least and the most that was measured in a simulated state

    def band(self, import_mw: float, load_mw: float) -> int:
        return bisect_right(self.edges, reading(self.unit, import_mw, load_mw))


def reading(unit: str, import_mw: Any, load_mw: Any) -> Any:
    return import_mw if unit == MEGAWATTS else 100 * import_mw / np.maximum(load_mw, 1e-9)


def in_state(state: Grid, bands: list[Actions]) -> Actions:
    """Those bands together. They trip no unit that is off, and curtail no negative load."""
    actions = reduce(or_, bands)
    running = state.generators["on"].to_numpy()[actions.units]
    return replace(actions, shed=actions.shed * (state.buses["pd"].to_numpy() > 0), units=actions.units[running])


@dataclass(frozen=True, eq=False)
class Arming:
    """By the rows of `grid`'s buses, `island` numbers them from 1, and `protected` marks the load that goes last."""

    grid: Grid
    island: Ints
    protected: Bools
    tables: tuple[Table, ...]
    collapse: float | None = None  # the share of the generation outside whose loss it was made for

    def measured(self, state: Grid) -> tuple[Floats, Floats]:
        """Each island's import and load, in MW."""
        network = main_network(state)
        island = by_bus_number(self.grid, self.island, state, 0)[network.bus.rows]
        count = max(island.max(), len(self.tables)) + 1
        is_border = island[network.from_bus] != island[network.to_bus]
        ends = zip((network.from_bus, network.to_bus), network.end_powers(network.voltage), strict=True)
        sent = sum(totals(island[end], power.real * is_border, count) for end, power in ends)
        own = slice(1, len(self.tables) + 1)
        return -np.asarray(sent)[own], totals(island, np.maximum(network.bus.pd, 0), count)[own]

    def selected(self, state: Grid) -> list[int]:
        """Each island's band, from 0."""
        return [table.band(*figures) for table, *figures in zip(self.tables, *self.measured(state), strict=True)]

    def actions_in(self, state: Grid) -> Actions:
        bands = zip(self.tables, self.selected(state), strict=True)
        return in_state(state, [table.bands[band].moved(self.grid, state) for table, band in bands])

    def described(self, band: Actions) -> dict[str, Any]:
        """The shares of the other load and of the protected that it sheds, and the units that it trips."""
        other, protected = (float(band.shed[kind].max(initial=0)) for kind in (~self.protected, self.protected))
        return {"shed": other, "shed_protected": protected, "trips": band.unit_names(self.grid)}

    def meters(self, state: Grid, opened: Ints) -> pd.DataFrame:
        """Each island's ends of those branches."""
        island = by_bus_number(self.grid, self.island, state, 0)
        sides = island[state.branches[["from_bus", "to_bus"]].to_numpy()]
        rows = [
            (sides[row, end], row, state.branch_ends[row, end], state.branch_ends[row, 1 - end])
            for row in opened
            for end in (0, 1)
            if sides[row, 0] != sides[row, 1] and 1 <= sides[row, end] <= len(self.tables)
        ]
        return pd.DataFrame(sorted(rows), columns=["island", "branch", "bus", "far_bus"])

    def frame(self, state: Grid) -> pd.DataFrame:
        rows = []
        for number, (table, *figures) in enumerate(zip(self.tables, *self.measured(state), strict=True), 1):
            limits = [-np.inf, *table.edges, np.inf]
            for band, does in enumerate(map(self.described, table.bands)):
                rows.append(
                    {
                        "island": number,
                        "band": band + 1,
                        "import_from": limits[band],
                        "import_to": limits[band + 1],
                        "unit": table.unit,
                        "shed_percent": round(100 * does["shed"], 6),
                        "shed_protected_percent": round(100 * does["shed_protected"], 6),
                        "trip_generators": does["trips"],
                        "tested_from": table.tested[0],
                        "tested_to": table.tested[1],
                        "measured": float(reading(table.unit, *figures)),
                        "selected": band == table.band(*figures),
                    }
                )
        return pd.DataFrame(rows).drop(columns=[] if self.protected.any() else ["shed_protected_percent"])


def shedding(inside: Bools, protected: Bools, other: float, of_protected: float) -> Floats:
    """An island's shares by row, for a band."""
    return np.where(inside, np.where(protected, of_protected, other), 0.0)
