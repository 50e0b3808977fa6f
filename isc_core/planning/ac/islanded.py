"""The grid as a plan leaves it, for handing to other tools."""

from dataclasses import replace

import numpy as np

from ...grid.model import PV, REFERENCE, Grid
from ...support.arrays import Floats, Ints, totals
from ..problem.grid_problem import GridProblem
from .check import AcCheck
from .post_event import PostEvent


def islanded(problem: GridProblem, labels: Ints, shed: Floats, ac: AcCheck | None, post_event: PostEvent) -> Grid:
    """Lines open, load shed, outputs matched to it and a reference bus in each island.

    An island that solved in the AC check takes that solution, and any other sheds these shares, by row.
    """
    grid, network = problem.grid, problem.network
    buses = grid.buses.copy()
    units = grid.generators.assign(on=grid.generators["on"] & post_event.running)
    branches = grid.branches.assign(on=grid.branches["on"] & post_event.closed)
    served = 1 - shed[network.bus.rows]
    if ac is not None:
        checked = ac.buses.set_index("bus")["served"].reindex(network.bus.number).to_numpy(float)
        served = np.where(np.isnan(checked), served, checked)
    output = _estimated_outputs(problem, labels, served)
    voltage = network.bus.vm.copy()
    angle = network.bus.va.copy()
    reactive = network.gen.qg.copy()
    if ac is not None:
        at_bus = ac.buses.set_index("bus").reindex(network.bus.number)
        at_unit = ac.generators.set_index(["bus", "id"])
        at_unit = at_unit.reindex(list(zip(network.bus.number[network.gen_bus], network.gen.id, strict=True)))
        for values, solved in (
            (voltage, at_bus["vm"]),
            (angle, at_bus["va"]),
            (output, at_unit["mw"]),
            (reactive, at_unit["mvar"]),
        ):
            values[solved.notna()] = solved.dropna()
        is_solved = np.isin(labels[network.gen_bus] + 1, ac.buses["island"])
        units.loc[network.gen.rows[is_solved & at_unit["mw"].isna()], "on"] = False  # the check trips it

    rows = network.bus.rows
    buses.loc[rows, ["pd", "qd"]] *= served[:, None]
    buses.loc[rows, "vm"], buses.loc[rows, "va"] = voltage, angle
    units.loc[network.gen.rows, ["pg", "qg", "vset"]] = np.column_stack([output, reactive, voltage[network.gen_bus]])

    buses.loc[rows[~post_event.live[rows]], "on"] = False
    is_running = units["on"].to_numpy()[network.gen.rows]
    capacity = network.per_bus(is_running * network.gen.regulates * np.maximum(network.gen.pmax, 0))
    preference = np.where((network.bus.kind == REFERENCE) & (capacity > 0), np.inf, capacity)
    kind = np.where(network.bus.kind == REFERENCE, PV, network.bus.kind)
    closed = post_event.closed[network.branch.rows]
    piece = network.pieces(closed)
    for each in np.unique(piece[capacity > 0]):
        kind[np.argmax(np.where(piece == each, preference, -1))] = REFERENCE
    buses.loc[rows, "kind"] = kind
    return replace(grid, buses=buses, generators=units, branches=branches)


def _estimated_outputs(problem: GridProblem, labels: Ints, served: Floats) -> Floats:
    """Those that balance each island."""
    network, count = problem.network, labels.max() + 1
    at_unit = labels[network.gen_bus]
    output = network.gen.pg
    losses = network.per_end(np.add(*network.end_powers(network.voltage)).real)
    lacking = totals(labels, served * network.bus.pd + losses) - totals(at_unit, output, count)
    room = np.where(lacking[at_unit] > 0, network.available(problem.settings.ramp) - output, np.maximum(output, 0))
    step = np.clip(lacking / np.maximum(totals(at_unit, room, count), 1e-9), -1, 1)
    return output + step[at_unit] * room
