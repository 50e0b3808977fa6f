"""What the voltages of a RAW file tell, if they are a solution."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...grid.assumptions import FROM_NOTHING_MW
from ...grid.model import BASE_MVA, REFERENCE, Grid
from ...grid.network import Network
from ...support.arrays import Ints, totals
from .grid_tables import GridTables

# Voltages are written to five decimals, which across a short line is worth many MVA.
ROUNDING = 1e-5  # p.u.
# Beyond that, a solution leaves this share of all injections unexplained at the most.
UNEXPLAINED = 0.005


def with_stored_solution(grid: Grid, tables: GridTables, remote: list[int]) -> Grid:
    """Generators hold their set points, unless the file is solved: then they hold its voltages.

    A solved unit is off its set point when it is at a reactive limit or regulates another bus. Those
    in `remote` do the latter.
    """
    buses = grid.buses
    units = grid.generators.copy()
    stored = buses["vm"].to_numpy()[units["bus"]]
    shorted = (grid.branches["r"] == 0) & (grid.branches["x"] == 0)
    solid = replace(grid, branches=grid.branches.assign(x=grid.branches["x"].mask(shorted, ROUNDING)))
    network = Network(solid, np.flatnonzero(buses["on"]))
    # PSS/E gives the two ends of a jumper one voltage, so only their sum can balance.
    node = network.pieces(network.jumpers)
    with np.errstate(all="ignore"):
        lacking = network.mismatch(network.voltage)
        is_solved = _is_solved(network, node, lacking, np.isin(network.bus.rows, list(tables.estimated)))
    if not is_solved:
        if remote and np.ptp(buses["va"]) > 0:
            units.loc[remote, "vset"] = stored[remote]
        return replace(grid, generators=units)

    units["vset"] = stored
    rows = [row for row in sorted(tables.estimated) if buses["on"][row]]
    at_devices = node[network.position[rows]]
    sums = (totals(node, lacking.real) + 1j * totals(node, lacking.imag))[at_devices]
    return _with_devices_as_solved(replace(grid, generators=units), rows, sums / np.bincount(at_devices)[at_devices])


def _with_devices_as_solved(grid: Grid, rows: list[int], lacking: np.ndarray) -> Grid:
    """`lacking` is the MVA that the devices at these rows must inject, beyond their schedules."""
    buses, units, branches = grid.buses.copy(), grid.generators.copy(), grid.branches.copy()
    from_links = np.where(buses["link_mw"][rows] != 0, lacking.real, 0)
    scheduled_loss = buses["link_mw"].sum()
    if scheduled_loss - from_links.sum() < min(scheduled_loss, 0) - FROM_NOTHING_MW:
        note = "By the stored voltages, DC and FACTS devices would give more than they take, so their schedules hold."
        return replace(grid, notes=(*grid.notes, note))
    # A compensator takes the reactive power at its bus, so that it stays free to change.
    takes = units["auxiliary"] & ~units["bus"].where(units["auxiliary"]).duplicated() & units["bus"].isin(rows)
    reactive = totals(np.array(rows, dtype=int), lacking.imag, len(buses))
    units.loc[takes, "qg"] += reactive[units["bus"][takes]]
    reactive[units["bus"][takes]] = 0
    buses["qd"] -= reactive
    buses.loc[rows, "pd"] -= lacking.real
    buses.loc[rows, "link_mw"] -= from_links
    # Series controllers deliver what their to buses lack.
    to_buses = branches["to_bus"][branches["set_mw"].notna()]
    more = pd.Series(lacking, rows).reindex(to_buses).fillna(0).to_numpy() / np.bincount(to_buses)[to_buses]
    branches.loc[to_buses.index, ["set_mw", "set_mvar"]] += np.column_stack([more.real, more.imag])
    note = (
        "The power of DC, FACTS and like devices is taken from the stored solution, which differs from their "
        f"schedules by {np.abs(lacking.real).sum():,.1f} MW and {np.abs(lacking.imag).sum():,.1f} Mvar."
    )
    return replace(
        grid, buses=buses, generators=units, branches=branches, notes=(*grid.notes, note) if rows else grid.notes
    )


def _is_solved(network: Network, node: Ints, lacking: np.ndarray, is_estimated: np.ndarray) -> bool:
    if not network.size or np.ptp(network.bus.va) == 0:
        return False
    rounding = ROUNDING * BASE_MVA * abs(network.admittance).sum(axis=1)
    # A generator's Q and the slack's P are results, which some programs do not write back.
    real = np.where(totals(node, network.bus.kind == REFERENCE) > 0, 0, totals(node, lacking.real))
    reactive = np.where(totals(node, network.per_bus(network.gen.regulates)) > 0, 0, totals(node, lacking.imag))
    excess = np.maximum(np.hypot(real, reactive) - totals(node, rounding), 0)[totals(node, is_estimated) == 0]
    return bool(excess.sum() < UNEXPLAINED * np.abs(network.injection()).sum())
