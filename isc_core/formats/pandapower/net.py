"""A pandapower net as a grid. pandapower solves it and gives the branches; the element tables give the rest."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...grid.model import PV, REFERENCE, Grid, display_numbers
from ...grid.network import Network
from ...support.arrays import totals
from ...support.errors import InputError
from ...support.limits import MAX_BUSES, check_count
from ...support.words import listing
from ..content import parsed_by
from .branches import ENDS, branch_table
from .buses import bus_table, load_table
from .generators import capability_curves, generator_table
from .solved_net import SolvedNet
from .solving import LOADS, column, quietly

# pandapower's lookup is an array as long as the highest bus index.
HIGHEST_BUS_INDEX = 20_000_000


def from_net(user_net: Any) -> Grid:
    return grid_and_solved_net(user_net)[0]


def grid_and_solved_net(user_net: Any) -> tuple[Grid, Any]:
    """The second is a copy whose set points are the grid's state."""
    with parsed_by("a net that pandapower can solve"), quietly():
        check_count(len(user_net.bus), MAX_BUSES, "buses")
        _check(user_net)
        net = copy.deepcopy(user_net)
        # With a dcline, pandapower makes this column boolean as it solves, and so turns NaN into True.
        net.gen["reactive_capability_curve"] = column(net.gen, "reactive_capability_curve", 0) > 0
        solved = SolvedNet(net)
        return _grid_of(solved), solved.net


def _check(net: Any) -> None:
    index = net.bus.index
    if not len(index) or not index.is_unique or index.min() < 0 or index.max() > HIGHEST_BUS_INDEX:
        raise InputError(f"its buses need distinct indices from 0 to {HIGHEST_BUS_INDEX:,}.")
    for name in (*ENDS, *LOADS, "trafo3w", "gen", "sgen", "ext_grid", "storage", "shunt", "ward", "xward", "dcline"):
        for end in {"bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"} & set(net[name].columns):
            lost = net[name][end][~net[name][end].isin(index)]
            if len(lost):
                raise InputError(f"{name} {lost.index[0]} is at bus {lost.iloc[0]}, which is not in the bus table.")


def _grid_of(solved: SolvedNet) -> Grid:
    net = solved.net
    buses = bus_table(solved)
    generators = generator_table(solved, buses)
    buses.loc[generators["bus"][generators["on"] & generators["regulates"]], "kind"] = PV
    buses.loc[solved.rows(solved.slack_buses()), "kind"] = REFERENCE
    numbers = buses["number"].to_numpy()[solved.rows(net.bus.index)]
    aliases = {int(bus): int(number) for bus, number in zip(net.bus.index, numbers, strict=True) if bus != number}
    loads = load_table(solved)
    load_mw = float(loads["pd"] @ buses["on"].to_numpy()[loads["bus"]])
    grid = Grid(str(net.get("name") or "pandapower net"), buses, generators, branch_table(solved, buses), load_mw)
    curves = capability_curves(net, generators)
    grid = replace(grid, aliases=aliases, frequency=float(net.f_hz), loads=loads, capability_curves=curves)
    if aliases:
        solved.notes.append(f"Closed switches fuse {len(aliases)} buses with others; fused buses stay together.")
    if count := net.tcsc["in_service"].sum():
        solved.notes.append(f"TCSCs ({count}) are branches, fixed at their present reactance.")
    if solved.converged:
        grid = _balanced(solved, grid)
    else:
        solved.notes.append("pandapower's power flow does not converge on this net.")
    return replace(grid, notes=tuple(solved.notes))


def _balanced(solved: SolvedNet, grid: Grid) -> Grid:
    """Whatever else pandapower's solution injects (xward sources, SVCs, converters) is kept at its bus."""
    from pandapower.pypower.idx_bus import VM

    live = np.flatnonzero(np.isfinite(solved.ppc["bus"][solved.used, VM]) & grid.buses["on"])
    network = Network(grid, live)
    buses = grid.buses.copy()
    units = grid.generators.copy()
    lacking = np.nan_to_num(network.mismatch(network.voltage))
    sources = network.gen.element == "xward"
    units.loc[network.gen.rows[sources], "qg"] = lacking.imag[network.gen_bus[sources]]
    lacking -= 1j * totals(network.gen_bus[sources], lacking.imag[network.gen_bus[sources]], network.size)
    odd = np.abs(lacking) > 1e-4
    if odd.any():
        buses.loc[live[odd], "pd"] -= lacking.real[odd]
        buses.loc[live[odd], "qd"] -= lacking.imag[odd]
        at_converter = odd & np.isin(live, solved.rows(solved.net.vsc["bus"]))
        buses.loc[live[at_converter], "link_mw"] -= lacking.real[at_converter]
        solved.notes.append(
            f"Other devices' {np.abs(lacking[odd]).sum():,.3f} MVA, as pandapower solves them, are taken as "
            f"fixed injections at bus {listing(dict.fromkeys(display_numbers(grid)[live[odd]].tolist()))}."
        )
    return replace(grid, buses=buses, generators=units)
