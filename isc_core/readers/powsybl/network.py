"""A pypowsybl network as a grid, in its stored state if that balances, else as pypowsybl solves it."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...grid.assumptions import LEAST_IMPEDANCE
from ...grid.model import BASE_MVA, PV, REFERENCE, Grid
from ...grid.network import Network
from ...grid.state import is_balanced
from ..content import parsed_by
from .branches import branch_table
from .buses import Buses
from .injections import add_loads, generator_table

# Its load flow leaves up to 1 MW at the slack bus, given to no generator.
LEFT_AT_SLACK_MW = 1.5
# For the voltage of a star point or boundary node, whose neighbours' are known.
SETTLING_STEPS = 30


def from_network(user_network: Any, is_ours: bool = False) -> Grid:
    from pypowsybl import loadflow

    with parsed_by("a network that pypowsybl can solve"), np.errstate(all="ignore"):
        network = user_network if is_ours else copy.deepcopy(user_network)
        network.per_unit = False
        stored = _converted(network, user_network.source_format)
        if _is_solved(stored):
            return _finished(stored, [])
        results = loadflow.run_ac(network, loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED))
        if not results or results[0].status != loadflow.ComponentStatus.CONVERGED:
            return _finished(stored, ["pypowsybl's load flow does not converge on this network."])
        solved = _with_remainders(_converted(network, user_network.source_format))
        moved = (solved.generators["pg"] - stored.generators["pg"])[solved.generators["on"]].abs().sum()
        note = (
            "The file holds no state that balances, so pypowsybl's load flow was run, with the slack shared among the "
            f"generators. Outputs moved by {moved:,.1f} MW in all."
        )
        return _finished(solved, [note])


def _converted(network: Any, source_format: str) -> Grid:
    buses = Buses(network)
    own_buses = len(buses.table)
    notes: list[str] = []
    branches = branch_table(network, buses)
    load_mw = add_loads(network, buses, notes)
    units = generator_table(network, buses)
    holds = units.pop("holds_voltage")
    if len(holding := units[units["on"] & holds]):
        buses.table.loc[holding["bus"], "kind"] = PV
        buses.table.loc[holding["bus"][holding["pg"].idxmax()], "kind"] = REFERENCE
    if buses.aliases:
        notes.append(f"Closed switches fuse {len(buses.aliases)} buses with others; fused buses stay together.")
    if len(network.get_voltage_source_converters()):
        notes.append("The converters of a detailed DC grid are left out.")
    hertz = 50.0 if source_format in ("CGMES", "UCTE") else None
    tables = (buses.table, units, branches)
    grid = Grid(network.name or network.id, *tables, load_mw, tuple(notes), aliases=buses.aliases, frequency=hertz)
    return _with_implied_voltages(grid, own_buses)


def _live(grid: Grid) -> Network:
    """The buses that have a voltage."""
    branches = grid.branches
    shorted = np.hypot(branches["r"], branches["x"]) < LEAST_IMPEDANCE
    solid = replace(grid, branches=branches.assign(x=branches["x"].mask(shorted, LEAST_IMPEDANCE)))
    return Network(solid, np.flatnonzero(grid.buses["on"] & (grid.buses["vm"] > 0) & grid.buses["va"].notna()))


def _with_implied_voltages(grid: Grid, first: int) -> Grid:
    """Those of the buses from row `first` on, which we added."""
    network, buses = _live(grid), grid.buses.copy()
    own = network.admittance.diagonal()
    free = np.flatnonzero((network.bus.rows >= first) & (own != 0))
    voltage, ties = network.voltage.copy(), network.admittance[free]
    voltage[free] -= (ties @ voltage) / own[free]
    power = network.injection()[free] / BASE_MVA
    for _ in range(SETTLING_STEPS):
        voltage[free] += ((power / voltage[free]).conj() - ties @ voltage) / own[free]
    buses.loc[first:, ["vm", "va"]] = np.nan
    buses.loc[network.bus.rows[free], "vm"] = np.abs(voltage[free])
    buses.loc[network.bus.rows[free], "va"] = np.degrees(np.angle(voltage[free]))
    return replace(grid, buses=buses)


def _is_solved(grid: Grid) -> bool:
    network = _live(grid)
    unsolved = np.setdiff1d(grid.generators["bus"][grid.generators["on"]], network.bus.rows)
    return network.size > 0 and not len(unsolved) and is_balanced(network)


def _with_remainders(grid: Grid) -> Grid:
    """Book what pypowsybl's solution leaves over: its slack's remainder, and the charging of lines open at one end."""
    network, buses = _live(grid), grid.buses.copy()
    lacking = np.nan_to_num(network.mismatch(network.voltage))
    # More than that is a difference of models, which our own power flow must settle.
    booked = np.where(np.abs(lacking.real) < LEFT_AT_SLACK_MW, lacking, 0)
    buses.loc[network.bus.rows, "gs"] -= booked.real / network.bus.vm**2
    buses.loc[network.bus.rows, "bs"] += booked.imag / network.bus.vm**2
    size = np.abs(booked).sum()
    notes = [f"That solution leaves {size:,.2f} MVA unassigned, which is booked as shunts."] if size >= 0.01 else []
    return replace(grid, buses=buses, notes=(*notes, *grid.notes))


def _finished(grid: Grid, notes: list[str]) -> Grid:
    buses = grid.buses.assign(vm=grid.buses["vm"].where(grid.buses["vm"] > 0, 1.0), va=grid.buses["va"].fillna(0))
    return replace(grid, buses=buses, notes=(*notes, *grid.notes))
