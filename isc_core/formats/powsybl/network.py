"""A pypowsybl network as a grid, in its stored state if that balances, else as pypowsybl solves it."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...grid.assumptions import LEAST_IMPEDANCE
from ...grid.model import BASE_MVA, PV, REFERENCE, Grid
from ...grid.network import Network
from ...grid.state import is_balanced
from ...support.errors import InputError
from ...support.words import listing
from ..content import parsed_by
from .branches import branch_table
from .buses import Buses, named
from .import_checks import FileFacts
from .injections import add_devices, add_exchanges, add_loads, capability_curves, generator_table
from .java_thread import with_pypowsybl
from .ucte import UCTE_ID

# Between a set point and its stored result.
OUTDATED_MW = 0.1
# Its load flow leaves up to 1 MW at the slack bus, given to no generator.
LEFT_AT_SLACK_MW = 1.5
# For the voltage of a star point or boundary node, whose neighbours' are known.
SETTLING_STEPS = 30


def from_network(network: Any) -> Grid:
    def read(pypowsybl: Any) -> Grid:
        with parsed_by("a network that pypowsybl can copy"):
            own = copy.deepcopy(network)
        return converted(pypowsybl, own, FileFacts(), source_format=network.source_format)

    return with_pypowsybl(read)


def converted(
    pypowsybl: Any, network: Any, facts: FileFacts, trusts_its_state: bool = False, source_format: str = ""
) -> Grid:
    """It may change `network`. A CGMES file's state is a profile in its own right, and no leftover of a run."""
    loadflow = pypowsybl.loadflow
    source_format = source_format or network.source_format
    with parsed_by("a network that pypowsybl can solve"), np.errstate(all="ignore"):
        network.per_unit = False
        is_outdated = not trusts_its_state and _is_outdated(network)
        if is_outdated:
            network.update_loads(_connected(network.get_loads())[["p", "q"]] * np.nan)
            network.update_generators(_connected(network.get_generators())[["p", "q"]] * np.nan)
        stored = _grid_of(network, source_format, facts)
        if _is_solved(stored):
            return _finished(stored, [])
        notes = _load_idle_slack(network, stored)
        results = loadflow.run_ac(network, loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED))
        if not results or results[0].status == loadflow.ComponentStatus.NO_CALCULATION:
            return _finished(stored, ["pypowsybl ran no load flow, as no generator in service holds a voltage."])
        if results[0].status != loadflow.ComponentStatus.CONVERGED:
            return _finished(stored, [f"pypowsybl's load flow finds no state ({results[0].status_text})."])
        solved = _with_remainders(_grid_of(network, source_format, facts))
        moved = (solved.generators["pg"] - stored.generators["pg"])[solved.generators["on"]].abs().sum()
        cause = (
            "The stored state is not that of the set points" if is_outdated else "The file holds no state that balances"
        )
        note = (
            f"{cause}, so pypowsybl's load flow was run, with the slack shared among the "
            f"generators. Outputs moved by {moved:,.1f} MW in all."
        )
        return _finished(solved, [note, *notes])


def _connected(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["connected"].astype(bool)]


def _is_outdated(network: Any) -> bool:
    """A solution stays in a network whose set points are changed. Only a slack's share may differ from those."""
    loads, units = _connected(network.get_loads()), _connected(network.get_generators())
    moves = -units["p"] - units["target_p"]
    # Balancing moves all units one way.
    is_shared = min(moves.clip(lower=0).sum(), -moves.clip(upper=0).sum()) < OUTDATED_MW
    loads_differ = (np.hypot(loads["p"] - loads["p0"], loads["q"] - loads["q0"]) > OUTDATED_MW).any()
    return bool(loads_differ or not is_shared)


def _load_idle_slack(network: Any, grid: Grid) -> list[str]:
    """pypowsybl gives no share of the slack to a unit at 0 MW, which is how a file leaves that output open."""
    units = network.get_generators()
    idle = units[units["bus_id"].isin(network.get_extensions("slackTerminal")["bus_id"]) & (units["bus_id"] != "")]
    lacking = grid.buses["pd"][grid.buses["on"]].sum() - grid.generators["pg"][grid.generators["on"]].sum()
    if idle["bus_id"].nunique() != 1 or idle["target_p"].any() or lacking <= 0:
        return []
    network.update_generators(id=idle.index.tolist(), target_p=[lacking / len(idle)] * len(idle))
    return [f"The slack is stated at 0 MW, and takes up the {lacking:,.1f} MW that the schedule lacks."]


def _grid_of(network: Any, source_format: str, facts: FileFacts) -> Grid:
    buses = Buses(network)
    own_buses = len(buses.table)
    notes = list(facts.notes)
    branches = branch_table(network, buses)
    _add_facts(buses.table, branches, facts)
    if source_format == "UCTE":
        branches["circuit"] = branches["id"].str.extract(UCTE_ID, expand=False).fillna("")
    loads, load_mw = add_loads(network, buses, facts, notes)
    add_exchanges(network, buses, source_format == "UCTE", notes)
    add_devices(network, buses, notes)
    units = generator_table(network, buses, facts)
    holds = units.pop("holds_voltage")
    holding = units[units["on"] & holds]
    if len(holding):
        buses.table.loc[holding["bus"], "kind"] = PV
        buses.table.loc[holding["bus"][holding["pg"].idxmax()], "kind"] = REFERENCE
    if buses.aliases:
        notes.append(f"Closed switches fuse {len(buses.aliases)} buses with others; fused buses stay together.")
    converters = network.get_voltage_source_converters()
    if len(converters):
        raise InputError(f"the converters of a detailed DC grid are not read: {listing(named(converters), 3)}.")
    hertz = 50.0 if source_format in ("CGMES", "UCTE") else facts.hertz
    tables = (buses.table, units, branches)
    grid = Grid(network.name or network.id, *tables, load_mw, tuple(notes), aliases=buses.aliases, frequency=hertz)
    grid = replace(grid, loads=loads, capability_curves=capability_curves(network))
    return _with_implied_voltages(grid, own_buses)


def _add_facts(buses: pd.DataFrame, branches: pd.DataFrame, facts: FileFacts) -> None:
    if facts.ratings:
        legs = zip(branches["id"], branches.groupby("id").cumcount(), branches["rate"], strict=True)
        branches["rate"] = [facts.ratings[key][leg] if key in facts.ratings else rate for key, leg, rate in legs]
    # pypowsybl renames a DGS file's busbars, so they are found by the branches that end at them.
    known = branches[branches["id"].isin(facts.regions) & ~branches["fixed"]]
    for side, end in enumerate(("from_bus", "to_bus")):
        for key, row in zip(known["id"], known[end], strict=True):
            buses.loc[row, ["area", "zone"]] = facts.regions[key][side]


def _live(grid: Grid) -> Network:
    """The buses that have a voltage."""
    branches = grid.branches
    shorted = np.hypot(branches["r"], branches["x"]) < LEAST_IMPEDANCE
    solid = replace(grid, branches=branches.assign(x=branches["x"].mask(shorted, LEAST_IMPEDANCE)))
    return Network(solid, np.flatnonzero(grid.buses["on"] & (grid.buses["vm"] > 0) & grid.buses["va"].notna()))


def _with_implied_voltages(grid: Grid, first: int) -> Grid:
    """Those of the buses from row `first` on, which we added."""
    network = _live(grid)
    buses = grid.buses.copy()
    own = network.admittance.diagonal()
    free = np.flatnonzero((network.bus.rows >= first) & (own != 0))
    voltage = network.voltage.copy()
    admittances = network.admittance[free]
    voltage[free] -= (admittances @ voltage) / own[free]
    power = network.injection()[free] / BASE_MVA
    for _ in range(SETTLING_STEPS):
        voltage[free] += ((power / voltage[free]).conj() - admittances @ voltage) / own[free]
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
    network = _live(grid)
    buses = grid.buses.copy()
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
