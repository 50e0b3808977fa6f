"""The state that a plan is held against. A limit that it already breaks need only be no worse afterwards."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats
from .breaches import POWER, breaches
from .model import Grid, memo_of
from .network import Network, main_network
from .newton import Sharing
from .powerflow import OperatingPoint
from .sharing import SharedFlows


class AsFound(NamedTuple):
    grid: Grid  # with its units within their reactive limits, and each other limit widened to where the state stands
    already_broken: list[str]


def as_found(grid: Grid) -> AsFound:
    return memo_of(grid).get("as found", lambda: _as_found(grid))


def _as_found(grid: Grid) -> AsFound:
    stored = main_network(grid)
    bus, gen, branch = stored.bus, stored.gen, stored.branch
    setpoints = _setpoints(stored)
    flow = _within_reactive_limits(stored, setpoints)
    point = flow or OperatingPoint(stored.voltage, gen.pg, gen.qg, np.ones(stored.size))
    found = Network(grid, bus.rows)
    found.bus.override(vm=np.abs(point.voltage), va=np.degrees(np.angle(point.voltage)))
    found.gen.override(qg=point.qg)

    buses = grid.buses.copy()
    buses.loc[bus.rows, "vm"] = found.bus.vm
    buses.loc[bus.rows, "va"] = bus.va + np.degrees(np.angle(point.voltage / stored.voltage))
    buses.loc[bus.rows, "vmin"] = np.minimum(bus.vmin, found.bus.vm)
    buses.loc[bus.rows, "vmax"] = np.maximum(bus.vmax, found.bus.vm)
    branches = grid.branches.copy()
    apparent = np.abs(found.end_powers(point.voltage)).max(axis=0)
    branches.loc[branch.rows, "rate"] = np.where(branch.rate > 0, np.maximum(branch.rate, apparent), 0)
    branches.loc[branch.rows, "angle_min"] = np.minimum(branch.angle_min, found.angle_differences)
    branches.loc[branch.rows, "angle_max"] = np.maximum(branch.angle_max, found.angle_differences)
    units = grid.generators.copy()
    units.loc[gen.rows, "qg"] = point.qg
    units.loc[gen.rows, "pmin"] = np.minimum(gen.pmin, gen.pg)
    units.loc[gen.rows, "vset"] = setpoints[stored.gen_bus]
    fixed = ~stored.holds_voltage
    units.loc[gen.rows[fixed], "qmin"] = np.minimum(gen.qmin, gen.qg)[fixed]
    units.loc[gen.rows[fixed], "qmax"] = np.maximum(gen.qmax, gen.qg)[fixed]
    widened = replace(grid, buses=buses, generators=units, branches=branches)
    return AsFound(widened, breaches(found, gen.pmax))


def _setpoints(network: Network) -> Floats:
    """By bus: its voltage, unless its units stand at a reactive limit short of their own set point."""
    holds, vm = network.holds_voltage, network.bus.vm
    stated = vm.copy()
    stated[network.gen_bus[holds]] = network.gen.vset[holds]
    given = network.per_bus(network.gen.qg * holds)
    least, most = network.reactive_range
    falls_short = ((given > most - POWER) & (stated > vm)) | ((given < least + POWER) & (stated < vm))
    return np.where(falls_short, stated, vm)


def _within_reactive_limits(network: Network, setpoints: Floats) -> OperatingPoint | None:
    gen = network.gen
    unbounded = np.full(len(gen.pg), np.inf)
    sharing = Sharing(gen.pg, governor_weights(network), -unbounded, unbounded)
    flows = SharedFlows(network, network.reactive_range)
    return flows.solve(sharing, np.ones(network.size), setpoints, gen.qg, network.voltage)


def governor_weights(network: Network) -> Floats:
    """With equal droops, machines share a change by their size."""
    gen = network.gen
    return (network.holds_island & ~gen.auxiliary & (gen.inertia != 0)) * np.maximum(gen.pmax, 0)
