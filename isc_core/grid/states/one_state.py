"""One of many states, as a grid of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...support.arrays import Ints, totals
from ..capability import with_limits_at_outputs
from ..model import MAIN_PIECE, PQ, PV, REFERENCE, Grid, scaled_loads
from ..notes import BreachNote, StateNote, without
from ..state import noting_breaches, with_pieces
from .arrays import StateArrays
from .edits import edited
from .schedule import follows_weather
from .solving import holds_voltage


def state_grid(whole: Grid, arrays: StateArrays, state: int, name: str, came_solved: bool) -> Grid:
    grid = edited(whole, arrays.edits[state])
    voltage = arrays.voltage[state]
    buses = grid.buses.assign(
        pd=arrays.load_mw[state].astype(float),
        qd=arrays.load_mvar[state].astype(float),
        vm=np.where(voltage == 0, grid.buses["vm"], np.abs(voltage)),
        va=np.degrees(np.angle(voltage)),
    )
    if arrays.link_mw is not None:
        buses["link_mw"] = arrays.link_mw[state].astype(float)
    units = grid.generators.assign(
        on=arrays.running[state].copy(),
        pg=arrays.output_mw[state].astype(float),
        qg=arrays.output_mvar[state].astype(float),
        pmax=arrays.most_mw[state].astype(float),
    )
    units["vset"] = np.where(units["on"], buses["vm"].to_numpy()[units["bus"]], units["vset"])
    if not came_solved:
        buses["kind"] = _bus_kinds(grid, units)
        units.loc[follows_weather(grid), "pmin"] = units[["pmin", "pg"]].min(axis=1)
        units.loc[~units["regulates"], "qmin"] = units["qg"].clip(upper=0)
        units.loc[~units["regulates"], "qmax"] = units["qg"].clip(lower=0)

    before, now = ((each["pd"] - each["link_mw"]).to_numpy() * each["on"].to_numpy() for each in (whole.buses, buses))
    grid = replace(
        grid,
        name=f"{whole.name}, {name}",
        buses=buses,
        generators=units,
        loads=scaled_loads(whole, np.divide(now, before, out=np.ones(len(now)), where=before != 0)),
        load_mw=float(now.sum() - arrays.beyond_demand_mw[state]),
        shed_mw=0.0,
        as_read=whole.as_read or whole,
    )
    grid = with_limits_at_outputs(with_pieces(grid))
    notes = without(whole.notes, StateNote, BreachNote)
    grid = replace(grid, notes=(*notes, StateNote(f"The state is {name}.")))
    return noting_breaches(grid)


def _bus_kinds(grid: Grid, units: pd.DataFrame) -> Ints:
    """A bus is PV where a running unit holds its voltage. Without its reference, the grid takes the largest."""
    holding = units[units["on"] & holds_voltage(grid)]
    capacity = totals(holding["bus"], holding["pmax"].clip(lower=1e-9), len(grid.buses))
    kinds = np.where(capacity > 0, np.maximum(grid.buses["kind"], PV), PQ)
    is_main = (grid.buses["piece"] == MAIN_PIECE).to_numpy()
    if not (kinds[is_main] == REFERENCE).any():
        kinds[np.argmax(capacity * is_main)] = REFERENCE
    return kinds
