"""The in-service part of a grid as plain arrays, which is what all the numerics work on."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..support.arrays import Bools, Complexes, Floats, Ints, components, totals
from .model import BASE_MVA, MAIN_PIECE, PQ, Grid, display_numbers, is_machine, memo_of

# Up to this, in p.u., PSS/E takes a line as a closed switch.
JUMPER_REACTANCE = 1e-4


class Columns:
    """Chosen rows of a table, with each column as an array attribute."""

    def __init__(self, columns: dict[str, np.ndarray], rows: Ints) -> None:
        self._columns = columns
        self.rows = rows

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(name)
        values = self._columns[name][self.rows]
        setattr(self, name, values)
        return values

    def override(self, **columns: np.ndarray) -> None:
        """Other values for these rows. The grid's own table stays as it is."""
        vars(self).update(columns)


class Network:
    """The buses in `rows` of a grid, numbered from 0, with the live branches and generators among them.

    `closed` and `running`, by row, take the place of the grid's own statuses.
    """

    def __init__(self, grid: Grid, rows: Ints, closed: Bools | None = None, running: Bools | None = None) -> None:
        buses, branches, generators = memo_of(grid).get(
            "columns",
            lambda: [
                {name: values.to_numpy() for name, values in frame.items()}
                for frame in (grid.buses, grid.branches, grid.generators)
            ],
        )
        position = np.full(len(grid.buses), -1)
        position[rows] = np.arange(len(rows))
        from_bus, to_bus = position[branches["from_bus"]], position[branches["to_bus"]]
        gen_bus = position[generators["bus"]]
        closed = branches["on"] if closed is None else closed
        running = generators["on"] if running is None else running

        self.grid = grid
        self.size = len(rows)
        self.bus = Columns(buses, rows)
        self.branch = Columns(branches, np.flatnonzero(closed & (from_bus >= 0) & (to_bus >= 0)))
        self.gen = Columns(generators, np.flatnonzero(running & (gen_bus >= 0)))
        self.position: Ints = position
        self.from_bus: Ints = from_bus[self.branch.rows]
        self.to_bus: Ints = to_bus[self.branch.rows]
        self.gen_bus: Ints = gen_bus[self.gen.rows]
        self.protected: Bools = np.zeros(len(rows), dtype=bool)  # the buses whose load is shed last

    @cached_property
    def two_ports(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Each branch's admittances from-from, from-to, to-from and to-to."""
        branch = self.branch
        forward = 1 / (branch.r + 1j * branch.x)
        backward = 1 / (branch.r + branch.r_asym + 1j * (branch.x + branch.x_asym))
        ratio = branch.tap * np.exp(1j * np.radians(branch.shift))
        return (
            (forward + branch.g_from + 1j * branch.b_from) / branch.tap**2,
            -forward / ratio.conj(),
            -backward / ratio,
            backward + branch.g_to + 1j * branch.b_to,
        )

    @cached_property
    def admittance(self) -> sparse.csr_array:
        own = np.arange(self.size)
        rows = np.concatenate([self.from_bus, self.from_bus, self.to_bus, self.to_bus, own])
        columns = np.concatenate([self.from_bus, self.to_bus, self.from_bus, self.to_bus, own])
        values = np.concatenate([*self.two_ports, (self.bus.gs + 1j * self.bus.bs) / BASE_MVA])
        return sparse.csr_array((values, (rows, columns)), shape=(self.size, self.size))

    @cached_property
    def voltage(self) -> Complexes:
        return self.bus.vm * np.exp(1j * np.radians(self.bus.va))

    def end_powers(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """MVA entering each branch at its from end and at its to end."""
        from_from, from_to, to_from, to_to = self.two_ports
        v_from, v_to = voltage[self.from_bus], voltage[self.to_bus]
        return (
            BASE_MVA * v_from * (from_from * v_from + from_to * v_to).conj(),
            BASE_MVA * v_to * (to_from * v_from + to_to * v_to).conj(),
        )

    @cached_property
    def flows(self) -> Floats:
        """The mean of the absolute MW at each branch's two ends."""
        at_from, at_to = self.end_powers(self.voltage)
        return (np.abs(at_from.real) + np.abs(at_to.real)) / 2

    @cached_property
    def holds_island(self) -> Bools:
        """Which generators can balance an island in a power flow."""
        return self.gen.regulates & (self.gen.pmax > 0)

    @cached_property
    def is_machine(self) -> Bools:
        return is_machine(self.gen)

    @cached_property
    def synchronous(self) -> Bools:
        """Which generators can hold up an island's frequency: no inverter, and no condenser."""
        return self.holds_island & self.is_machine

    @cached_property
    def holds_voltage(self) -> Bools:
        """Which generators hold their bus at its set point. The others keep their reactive power."""
        return self.gen.regulates & (self.bus.kind[self.gen_bus] != PQ)

    @cached_property
    def angle_differences(self) -> Floats:
        """Across each branch, in degrees."""
        return np.degrees(np.angle(self.voltage[self.from_bus] * self.voltage[self.to_bus].conj()))

    @cached_property
    def jumpers(self) -> Bools:
        """The branches so short that stored voltages say nothing of their flow."""
        return (self.branch.r == 0) & (np.abs(self.branch.x) <= JUMPER_REACTANCE)

    @property
    def reactive_range(self) -> tuple[Floats, Floats]:
        """The least and the most Mvar with which each bus can hold its voltage."""
        least, most = (np.where(self.holds_voltage, limit, 0) for limit in (self.gen.qmin, self.gen.qmax))
        return self.per_bus(np.minimum(least, most)), self.per_bus(np.maximum(least, most))

    def bus_name(self, bus: Any) -> str:
        return f"bus {display_numbers(self.grid)[self.bus.rows[bus]]}"

    def branch_name(self, branch: Any) -> str:
        return f"branch {self.grid.branch_names[self.branch.rows[branch]]}"

    def unit_name(self, unit: Any) -> str:
        return f"{display_numbers(self.grid)[self.bus.rows[self.gen_bus[unit]]]}:{self.gen.id[unit]}"

    def per_bus(self, of_generators: np.ndarray) -> Floats:
        return totals(self.gen_bus, of_generators, self.size)

    def per_end(self, of_branches: np.ndarray) -> Floats:
        """Half of each branch's value, at both of its buses."""
        return (totals(self.from_bus, of_branches, self.size) + totals(self.to_bus, of_branches, self.size)) / 2

    def injection(self) -> Complexes:
        """Generation less load at each bus, in MVA."""
        return self.per_bus(self.gen.pg) - self.bus.pd + 1j * (self.per_bus(self.gen.qg) - self.bus.qd)

    def mismatch(self, voltage: Complexes) -> Complexes:
        """The MVA that each bus lacks for these voltages to balance."""
        return BASE_MVA * voltage * (self.admittance @ voltage).conj() - self.injection()

    def available(self, ramp: float) -> Floats:
        """The MW that each generator can reach shortly after a split."""
        return within_ramp(self.gen.pg, self.gen.pmax, ramp)

    def pieces(self, closed: Bools | slice = slice(None)) -> Ints:
        """Each bus's connected piece, with only these branches closed."""
        return components(self.size, self.from_bus[closed], self.to_bus[closed])

    def rows_between(self, labels: Ints) -> Ints:
        """The grid's rows of the branches whose ends have different labels."""
        return self.branch.rows[labels[self.from_bus] != labels[self.to_bus]]


def within_ramp(output: np.ndarray, most: np.ndarray, ramp: float) -> np.ndarray:
    return np.maximum(np.maximum(output, np.minimum(most, output + ramp * most)), 0)


def spread_islands(network: Network, island: Ints) -> Ints:
    """A bus with island 0 takes a neighbour's."""
    island = island.copy()
    near, far = np.append(network.from_bus, network.to_bus), np.append(network.to_bus, network.from_bus)
    while (joins := (island[near] == 0) & (island[far] > 0)).any():
        island[near[joins]] = island[far[joins]]
    return island


def main_network(grid: Grid) -> Network:
    """The piece of the grid that gets split."""
    return memo_of(grid).get("network", lambda: Network(grid, np.flatnonzero(grid.buses["piece"] == MAIN_PIECE)))
