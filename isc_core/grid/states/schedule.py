"""What the states are to be, as a reader gives them: the grid's own state, changed in each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...support.arrays import Complexes, Floats, Ints
from ...support.errors import InputError
from ...support.limits import MAX_STATE_BUSES, MAX_STATES, LimitError, check_count
from ..model import CONDENSER, RENEWABLE, SOLAR, WIND, Grid
from .edits import Edits


def check_size(grid: Grid, count: int) -> None:
    check_count(count, MAX_STATES, "states")
    size = max(len(grid.buses), len(grid.generators))
    if count * size > MAX_STATE_BUSES:
        raise LimitError(
            f"there are more than {MAX_STATE_BUSES // size:,} states, which is the limit for a grid of this size. "
            "Give every other hour, or one season at a time."
        )


def follows_weather(grid: Grid) -> np.ndarray:
    """Which generators have no reserve: wind, sun, and plain injections."""
    units = grid.generators
    return (units["kind"].isin([WIND, SOLAR, RENEWABLE]) | ~units["regulates"]).to_numpy()


def is_exchange(units: pd.DataFrame) -> pd.Series:
    """Which stand for an external grid, which is there whether power flows or not."""
    return (units["element"] == "ext_grid") & (units["pmin"] < 0)


def load_beyond_demand(grid: Grid) -> float:
    """The MW in the buses' load that is neither demand nor a DC terminal's: charging, or a boundary's exchange."""
    buses = grid.buses[grid.buses["on"]]
    return float((buses["pd"] - buses["link_mw"]).sum() + grid.shed_mw - grid.load_mw)


class Schedule:
    """Each array has a row for each state, and a column for each row of the grid's buses or generators."""

    def __init__(
        self, grid: Grid, names: Sequence[str], times: Any = None, days: Any = None, notes: Sequence[str] = ()
    ) -> None:
        if not len(names):
            raise InputError("there are no states.")
        check_size(grid, len(names))
        self.grid = grid
        self.names = list(names)
        self.times = None if times is None else pd.DatetimeIndex(times)
        if days is None and self.times is not None:
            days = pd.factorize(self.times.normalize())[0]
        self.days = None if days is None else np.array(days)
        self.weights = np.ones(len(names))
        self.load_mw, self.load_mvar = (self._repeated(grid.buses[name], np.float32) for name in ("pd", "qd"))
        self.link_mw: np.ndarray | None = None  # the part of that load, if it is not the grid's in every state
        self.beyond_demand_mw = np.full(len(names), load_beyond_demand(grid))
        units = grid.generators
        self.running = self._repeated(units["on"], bool)
        self.output_mw, self.output_mvar, self.most_mw = (
            self._repeated(units[name], np.float32) for name in ("pg", "qg", "pmax")
        )
        self.is_given = np.zeros(len(units), dtype=bool)  # the generators whose output the states state
        self.idle_units_hold_voltage = False  # in every state, and not only where it would collapse otherwise
        self.voltage: np.ndarray | None = None  # if the states come solved
        self.edits: list[Edits] = [()] * len(names)
        self.failures: dict[int, str] = {}  # the cause, for each state that is left out
        self.notes = list(notes)

    def _repeated(self, column: pd.Series, kind: type) -> np.ndarray:
        return np.tile(column.to_numpy(kind), (len(self.names), 1))

    def __len__(self) -> int:
        return len(self.names)

    def set_loads(self, values: Floats, effects: sparse.csr_array, replaced: Complexes) -> None:
        """`values` by state and column, times their `effects` by column and bus, replace so many MVA at each bus."""
        for first in range(0, len(values), 1000):
            batch = slice(first, first + 1000)
            self.load_mw[batch] += values[batch] @ effects.real - replaced.real
            self.load_mvar[batch] += values[batch] @ effects.imag - replaced.imag

    def set_links(self, drawn: Mapping[int, Floats]) -> None:
        """The MW that links draw at these buses in each state take the place of the grid's DC lines."""
        own = self.grid.buses["link_mw"].to_numpy(np.float32)
        if drawn or own.any():
            self.link_mw = np.zeros_like(self.load_mw)
            for bus, megawatts in drawn.items():
                self.link_mw[:, bus] = megawatts
            self.load_mw += self.link_mw - own
        if own.any():
            self.notes.append(f"The states' own links replace the grid's, which draw {own.clip(0).sum():,.1f} MW.")

    def set_mvar(self, rows: Ints, megavars: Floats) -> None:
        """Of plain injections, once their MW are set."""
        is_plain = ~self.grid.generators["regulates"].to_numpy()[rows]
        self.output_mvar[:, rows[is_plain]] = megavars[:, is_plain]
        self.running[:, rows[is_plain]] |= (megavars[:, is_plain] != 0) & self.is_given[rows[is_plain]]
        if count := np.count_nonzero(~is_plain):
            self.notes.append(f"The given Mvar of generators that hold a voltage ({count}) is not used.")

    def set_outputs(self, rows: Ints, megawatts: Floats) -> None:
        """A unit with output runs, whatever the grid says. At 0 MW, only a condenser or an external grid stays on."""
        units = self.grid.generators.iloc[rows]
        stays_on = (units["kind"] == CONDENSER) | (units["regulates"] & (units["pmax"] <= 0))
        stays_on |= is_exchange(units)
        self.output_mw[:, rows] = megawatts
        self.running[:, rows] = (megawatts != 0) | (stays_on & units["on"]).to_numpy()
        self.is_given[rows] = True

        # A plain injection keeps its power factor.
        keeps_factor = (~units["regulates"] & (units["pg"] != 0)).to_numpy()
        mvar_per_mw = (units["qg"] / units["pg"]).to_numpy()[keeps_factor]
        self.output_mvar[:, rows[~units["on"].to_numpy()]] = 0
        self.output_mvar[:, rows[keeps_factor]] = megawatts[:, keeps_factor] * mvar_per_mw

        # What a pump or a charging battery draws in the grid's own state is counted in its bus's load.
        is_charging = units["element"].isin(["storage", "sgen"]) & (units["pg"] < 0)
        drawn_mw = units["pumped_mw"] - units["pg"].where(is_charging, 0)
        drawn_mvar = -units["qg"].where(is_charging | ((units["pumped_mw"] > 0) & ~units["on"]), 0)
        self.beyond_demand_mw += units["pg"][is_charging].sum()
        for row in units.index[drawn_mw > 0]:
            self.load_mw[:, units["bus"][row]] -= drawn_mw[row]
            self.load_mvar[:, units["bus"][row]] -= drawn_mvar[row]
