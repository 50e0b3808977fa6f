"""What is still on after a plan or a run, as connected pieces."""

from typing import NamedTuple

import numpy as np

from ...grid.actions import Actions
from ...grid.model import RENEWABLE, SOLAR, WIND, Grid
from ...grid.network import Network
from ...simulator.simulation import Simulation
from ...simulator.stepping import SURVIVING
from ...support.arrays import Bools, Floats, digest, totals


class PostEvent(NamedTuple):
    """By the rows of the grid's tables. Each output may rise by `ramp` of its Pmax."""

    live: Bools
    served: Floats
    closed: Bools
    running: Bools
    ramp: float | None  # None when there has been time to reach Pmax
    protected: Bools
    may_raise_voltage: bool = True  # by an order

    def pieces(self, grid: Grid) -> list["PostEvent"]:
        """Each connected part. Nothing is on outside it, so parts that are alike have one `key`."""
        whole = self.network(grid)
        label = whole.pieces()
        found = []
        for part in range(label.max(initial=-1) + 1):
            live = np.isin(np.arange(len(self.live)), whole.bus.rows[label == part])
            closed = np.isin(np.arange(len(self.closed)), whole.branch.rows[label[whole.from_bus] == part])
            running = np.isin(np.arange(len(self.running)), whole.gen.rows[label[whole.gen_bus] == part])
            served, protected = self.served * live, self.protected & live
            found.append(PostEvent(live, served, closed, running, self.ramp, protected, self.may_raise_voltage))
        return found

    @property
    def key(self) -> tuple[object, ...]:
        return tuple(digest(each) if isinstance(each, np.ndarray) else each for each in self)

    def network(self, grid: Grid) -> Network:
        network = Network(grid, np.flatnonzero(self.live), self.closed, self.running)
        network.protected = self.protected[self.live]
        return network

    def available(self, network: Network) -> Floats:
        if self.ramp is not None:
            return network.available(self.ramp)
        # Wind and sun give no more for being asked.
        is_renewable = (network.gen.inertia == 0) | np.isin(network.gen.kind, [WIND, SOLAR, RENEWABLE])
        return np.where(is_renewable, network.available(0), network.available(1))


def after_actions(grid: Grid, actions: Actions | None, live: Bools, protected: Bools, ramp: float | None) -> PostEvent:
    actions = Actions.of(grid) if actions is None else actions
    closed, running = (table["on"].to_numpy().copy() for table in (grid.branches, grid.generators))
    closed[actions.branches] = running[actions.units] = False
    return PostEvent(live, 1 - actions.shed, closed, running, ramp, protected)


def after_run(run: Simulation) -> PostEvent:
    """With all that relays tripped and shed. A piece with no load, or nothing to supply it, is switched off."""
    grid, network = run.grid, run.network
    has_load = totals(run.label, run.circuit.load_mw) > 0
    has_supply = totals(run.label, network.per_bus(network.holds_island & run.running)) > 0
    is_live = ((run.islands["cause"] == SURVIVING) & has_load & has_supply)[run.label]

    live = np.zeros(len(grid.buses), dtype=bool)
    live[network.bus.rows] = is_live
    served = np.ones(len(grid.buses))
    lost = np.where(is_live, run.lost, run.circuit.load_mw)
    served[network.bus.rows] = np.clip(1 - lost / np.maximum(network.bus.pd, 1e-12), 0, 1)
    closed = grid.branches["on"].to_numpy().copy()
    closed[network.branch.rows] = run.closed & is_live[network.from_bus]
    running = grid.generators["on"].to_numpy().copy()
    running[network.gen.rows] = run.running & is_live[network.gen_bus]
    return PostEvent(live, served, closed, running, None, run.protected_rows)
