"""A grid's state as plain lists, so that it can be had again without solving anything."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..support.arrays import digest
from ..support.writing import plain
from .model import Grid, scaled_loads
from .network import main_network
from .state import is_balanced

# Always kept. Any other column is kept where a state has changed it.
STATE = {
    "buses": ["pd", "qd", "link_mw", "vm", "va", "kind", "piece"],
    "generators": ["on", "pg", "qg", "vset"],
    "branches": ["on"],
}
# What a plan's checks depend on besides.
DATA = {
    "buses": ["gs", "bs", "vmin", "vmax"],
    "generators": ["pmin", "pmax", "qmin", "qmax", "inertia"],
    "branches": ["r", "x", "b_from", "tap", "shift", "rate", "angle_min", "angle_max"],
}


def operating_point(grid: Grid) -> dict[str, Any]:
    point: dict[str, Any] = {"rows": _row_order(grid)}
    for table, always in STATE.items():
        own, as_read = getattr(grid, table), getattr(grid.as_read or grid, table)
        changed = [name for name in own if name != "inertia" and not own[name].equals(as_read[name])]
        drawn = ["x", "y"] if table == "buses" and own["x"].notna().any() else []
        point[table] = {name: _listed(own[name].to_numpy()) for name in dict.fromkeys([*always, *changed, *drawn])}
    return point


def at_operating_point(grid: Grid, point: Mapping[str, Any]) -> Grid | None:
    """None if the grid has other rows, or if its network no longer carries that state."""
    if point["rows"] != _row_order(grid):
        return None
    tables = {}
    for table in STATE:
        own = getattr(grid, table)
        kept = {
            name: values
            for name, values in point[table].items()
            if name not in "xy" or own["x"].isna().all() or table != "buses"
        }
        tables[table] = own.assign(**{name: np.array(values, own[name].dtype) for name, values in kept.items()})
    before, now = (each["pd"].to_numpy() for each in (grid.buses, tables["buses"]))
    loads = scaled_loads(grid, np.divide(now, before, out=np.ones(len(now)), where=before != 0))
    restored = replace(grid, **tables, loads=loads, as_read=grid.as_read or grid)
    return restored if is_balanced(main_network(restored)) else None


def figures_of(grid: Grid) -> dict[str, float]:
    """Two totals that tell one state from another, whichever machine solved it."""
    network = main_network(grid)
    return {"load": float(network.bus.pd.sum()), "flow": float(network.flows.sum())}


def data_digest(grid: Grid, columns: Mapping[str, list[str]] = DATA) -> str:
    """Of those columns and the machines' models, to the precision that survives a change of machine."""
    values = np.concatenate([getattr(grid, table)[names].to_numpy(float).ravel() for table, names in columns.items()])
    rounded = np.nan_to_num(values.clip(-9e9, 9e9), nan=-1).round(5) + 0  # adding 0 makes -0.0 plain 0.0
    models = json.dumps(plain([grid.frequency, grid.stand_ins, grid.dynamics])).encode()
    return digest(np.frombuffer(rounded.astype("<f4").tobytes() + models, np.uint8)).hex()[:16]


def _row_order(grid: Grid) -> str:
    ends = grid.branches[["from_bus", "to_bus"]].to_numpy().ravel()
    return digest(np.concatenate([grid.buses["number"], grid.generators["bus"], ends]).astype("<i8")).hex()[:16]


def _listed(values: np.ndarray) -> list[Any]:
    """JSON has no infinity and no NaN, so they go as text."""
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return values.tolist()
    return [value if np.isfinite(value) else str(value) for value in values.tolist()]
