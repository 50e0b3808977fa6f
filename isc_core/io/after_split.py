"""The grid as a plan leaves it, for handing to other tools."""

from dataclasses import replace

import numpy as np

from ..arrays import totals
from ..grid.model import PV, REFERENCE, Grid
from ..plan import Plan


def islanded(plan: Plan) -> Grid:
    """Lines open, load shed, outputs matched to it and a reference bus in each island.

    An island that solved in the plan's AC check takes that solution. In any other, the estimated
    shedding is spread over all loads in proportion.
    """
    grid, network, labels = plan.grid, plan._problem.network, plan._labels
    buses, units, branches = grid.buses.copy(), grid.generators.copy(), grid.branches.copy()
    branches.loc[network.branch.rows[plan._opened], "on"] = False
    served, output = _estimated_dispatch(plan)
    voltage, angle, reactive = network.bus.vm.copy(), network.bus.va.copy(), network.gen.qg.copy()
    if plan.ac is not None:
        at_bus = plan.ac.buses.set_index("bus").reindex(network.bus.number)
        at_unit = plan.ac.generators.set_index(["bus", "id"])
        at_unit = at_unit.reindex(list(zip(network.bus.number[network.sites], network.gen.id, strict=True)))
        for values, solved in (
            (served, at_bus["served"]), (voltage, at_bus["vm"]), (angle, at_bus["va"]),
            (output, at_unit["mw"]), (reactive, at_unit["mvar"]),
        ):  # fmt: skip
            values[solved.notna()] = solved.dropna()

    rows = network.bus.rows
    buses.loc[rows, ["pd", "qd"]] *= served[:, None]
    buses.loc[rows, "vm"], buses.loc[rows, "va"] = voltage, angle
    units.loc[network.gen.rows, ["pg", "qg", "vset"]] = np.column_stack([output, reactive, voltage[network.sites]])

    capacity = network.per_bus(network.gen.regulates * np.maximum(network.gen.pmax, 0))
    preference = np.where((network.bus.kind == REFERENCE) & (capacity > 0), np.inf, capacity)
    kind = np.where(network.bus.kind == REFERENCE, PV, network.bus.kind)
    for island in np.unique(labels[capacity > 0]):
        kind[np.argmax(np.where(labels == island, preference, -1))] = REFERENCE
    buses.loc[rows, "kind"] = kind
    return replace(grid, buses=buses, generators=units, branches=branches)


def _estimated_dispatch(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    problem, labels, network = plan._problem, plan._labels, plan._problem.network
    count, at_unit = labels.max() + 1, labels[network.sites]
    shed, load = np.nan_to_num(plan._shedding), totals(labels, problem.load)
    served = np.where(network.bus.pd > 0, np.clip(1 - shed / np.maximum(load, 1e-9), 0, 1)[labels], 1.0)

    output, losses = network.gen.pg, network.per_end(np.add(*network.end_powers(network.voltage)).real)
    lacking = totals(labels, served * network.bus.pd + losses) - totals(at_unit, output, count)
    room = np.where(lacking[at_unit] > 0, network.available(problem.settings.ramp) - output, np.maximum(output, 0))
    step = np.clip(lacking / np.maximum(totals(at_unit, room, count), 1e-9), -1, 1)
    return served, output + step[at_unit] * room
