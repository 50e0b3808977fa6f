"""A grid with settings, as the method's problem: buses are its vertices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...grid.model import Grid, checked_grid, memo_of
from ...grid.network import Network, main_network
from ...method.distance import ElectricalDistance
from ...method.graph import NO_GROUP, Graph
from ...method.problem import PROTECTED, Problem
from ...method.shedding import Balance
from ...support.arrays import Bools, Floats, Ints, symmetric
from ...support.errors import InputError
from ...support.memo import Memo
from ...support.progress import Monitor
from ...support.words import listing
from .coupling import coupling, machine_inertia
from .protected import protected_buses
from .settings import Settings, options_of

GRAPHS_KEPT = 6


class GridProblem(Problem):
    """Labels give each bus of `network` its island. Problems on one grid share its caches."""

    def __init__(self, grid: Grid, settings: Settings, monitor: Monitor) -> None:
        self.grid = checked_grid(grid)
        self.settings = settings
        self.network = network = self._network()
        self.load = np.maximum(network.bus.pd, 0)
        self.demand, self.supply = self._demand_and_supply()

        memo = self._caches()
        key = settings.ramp, settings.shed == "losses", settings.volume
        places = settings.groups, settings.black_start, settings.protect
        full = memo.get("graphs", lambda: Memo(GRAPHS_KEPT)).get((key, places), lambda: self._bus_graph(monitor))
        if not full.volume.sum() > 1e-9:
            hint = ' Use volume="capacity".' if settings.volume == "flow" else ""
            raise InputError(f"No power flows in {grid.name}, so islands have no volume to compare.{hint}")
        self.closed = self._closed()
        super().__init__(
            full,
            options_of(settings),
            uncut=(network.from_bus[self.closed], network.to_bus[self.closed]),
            order=memo.get("bus order", lambda: np.lexsort((network.bus.number, network.bus.hidden))),
            distance=memo.get("distance", lambda: _distance(network)) if settings.eci_weight else None,
            memo=memo,
        )

    def with_settings(self, **changes: Any) -> GridProblem:
        return GridProblem(self.grid, replace(self.settings, **changes), Monitor())

    @property
    def in_own_state(self) -> GridProblem:
        return self

    @property
    def protected(self) -> Bools:
        """Which buses' load is shed last."""
        return (self.full.group == PROTECTED) & self.options.protects

    def _network(self) -> Network:
        return main_network(self.grid)

    def _caches(self) -> Memo:
        return memo_of(self.grid)

    def positions(self, numbers: tuple[int, ...], where: str) -> Ints:
        positions = self.network.position[self.grid.bus_rows(numbers, where)]
        outside = [number for number, position in zip(numbers, positions, strict=True) if position < 0]
        if outside:
            raise InputError(f"{where}: bus {listing(outside)} is dead or already apart from the main grid.")
        return positions

    def opened(self, labels: Ints) -> Ints:
        """The branches of `network` that these islands open."""
        return np.flatnonzero(labels[self.network.from_bus] != labels[self.network.to_bus])

    def cut_penalties(self, penalties: Floats) -> sparse.csr_array:
        """For a `Refiner`, so that opening each branch of `network` costs that much."""
        network, dear = self.network, penalties > 0
        return symmetric(network.size, network.from_bus[dear], network.to_bus[dear], penalties[dear] / 2)

    def name_uncut(self, lines: Ints) -> str:
        return listing(self.grid.branch_names[row] for row in self.network.branch.rows[self.closed][lines])

    @property
    def notes(self) -> list[str]:
        tripped = listing(self.network.bus.number[self.tripped_starters])
        _, _, notes = machine_inertia(self.network)
        return [*notes, f"Black-start bus {tripped} has no unit in service."] if tripped else notes

    @property
    def tripped_starters(self) -> Ints:
        """The black-start buses whose units are all out of service."""
        positions = self.positions(self.settings.black_start, "Black start")
        if not len(positions):
            return positions
        units = self.grid.generators[self.grid.generators["regulates"] & ~self.grid.generators["auxiliary"]]
        rows = self.network.bus.rows[positions]
        return positions[np.isin(rows, units["bus"]) & ~np.isin(rows, units["bus"][units["on"]])]

    def _demand_and_supply(self) -> tuple[Floats, Floats]:
        """A negative load is supply."""
        network = main_network(self.grid)
        drawn = network.bus.pd
        if self.settings.shed == "losses":
            drawn = drawn + memo_of(self.grid).get("losses", lambda: _losses(network))
        return np.maximum(drawn, 0), network.per_bus(network.available(self.settings.ramp)) + np.maximum(-drawn, 0)

    def _closed(self) -> Bools:
        """The branches that cannot be opened."""
        closed = self.network.branch.fixed.copy()
        for name in self.settings.keep_closed:
            closed |= np.isin(self.network.branch.rows, self.grid.branch_rows(name, "Keep closed"))
        return closed

    def _bus_graph(self, monitor: Monitor) -> Graph:
        network, settings = self.network, self.settings
        by_capacity = network.per_bus(np.maximum(network.gen.pmax, 0)) + self.load
        flow = symmetric(network.size, network.from_bus, network.to_bus, network.flows / 2)
        balance = Balance.of_one_state(self.demand - self.supply)
        if settings.protect:
            balance = balance._replace(load=self.load[:, None], machines=network.per_bus(network.synchronous)[:, None])
        return self._graph_of(
            flow=flow,
            coupling=memo_of(self.grid).get("coupling", lambda: coupling(network, monitor)),
            volume=flow.sum(axis=1) if settings.volume == "flow" else by_capacity,
            balance=balance,
            generators=network.per_bus(network.synchronous),
        )

    def _graph_of(self, generators: Floats, **of_the_state: Any) -> Graph:
        network, settings = self.network, self.settings
        starters = generators
        if settings.black_start:
            starters = np.zeros(network.size)
            starters[self.positions(settings.black_start, "Black start")] = 1
            starters[self.tripped_starters] = 0
        ends = (network.size, network.from_bus, network.to_bus)
        return Graph(
            capacity=symmetric(*ends, np.where(network.branch.rate > 0, network.branch.rate, np.inf)),
            circuits=symmetric(*ends, np.full(len(network.from_bus), 0.5)),
            generators=generators,
            starters=starters,
            group=self._groups(),
            **of_the_state,
        )

    def _groups(self) -> Ints:
        group = np.full(self.network.size, NO_GROUP)
        if self.settings.protect:
            group[protected_buses(self.network, self.settings.protect)] = PROTECTED
        for index, members in enumerate(self.settings.groups):
            positions = self.positions(members, f"Group {index + 1}")
            for number, earlier in zip(members, group[positions], strict=True):
                if earlier != NO_GROUP:
                    raise InputError(f"Bus {number} is in both group {earlier + 1} and group {index + 1}.")
            group[positions] = index
        return group


def _losses(network: Network) -> Floats:
    """Half the present losses of each bus's branches, and what its shunt draws."""
    at_from, at_to = network.end_powers(network.voltage)
    return network.per_end((at_from + at_to).real) + network.bus.gs * network.bus.vm**2


def _distance(network: Network) -> ElectricalDistance:
    # A series capacitor counts by its size, or Δ would not be a distance.
    susceptance = np.maximum(np.abs((1 / (network.branch.r + 1j * network.branch.x)).imag), 1e-9)
    return ElectricalDistance(
        symmetric(network.size, network.from_bus, network.to_bus, susceptance / network.branch.tap)
    )
