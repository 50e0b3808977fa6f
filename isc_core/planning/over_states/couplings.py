"""The dynamic coupling φ in each state, whose own machines run and whose own lines are out."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...grid.model import Grid
from ...grid.network import Network
from ...grid.states.arrays import StateArrays, ever
from ...grid.states.edits import networks
from ...support.arrays import FloatMatrix, Floats, Ints, symmetric
from ...support.progress import Monitor
from ..problem.coupling import NEGLIGIBLE, kron_reduction, machine_inertia
from .loops import coupling_sums

STATES_AT_ONCE = 256  # their voltages fit the processor's cache
MOST_PAIRS_KEPT = 5_000_000


class Pairs(NamedTuple):
    """Of `states` with the same machines and lines: φ less its voltages, between some of the `buses`."""

    states: Ints
    buses: Ints  # positions among the rows that are split
    one: Ints
    other: Ints
    strength: Floats


class Couplings:
    def __init__(self, grid: Grid, arrays: StateArrays, rows: Ints) -> None:
        self.grid, self.arrays, self.rows = grid, arrays, rows
        self._kept: list[Pairs] | None = None

    def means(self, weights: FloatMatrix, monitor: Monitor) -> list[sparse.csr_array]:
        """φ over all the buses, for each row of weights on the states."""
        machines = self._machine_buses
        sums = np.zeros((len(weights), len(machines), len(machines)))
        for pairs in self._all_pairs(monitor):
            place = np.searchsorted(machines, pairs.buses)
            sums[:, place[pairs.one], place[pairs.other]] += self._sums(pairs, weights, monitor)[0]
        found = []
        for mean in sums:
            one, other = np.nonzero(mean)
            found.append(symmetric(len(self.rows), machines[one], machines[other], mean[one, other]))
        return found

    def cuts(self, labels: Ints) -> Floats:
        """C in each state."""
        cuts = np.zeros(len(self.arrays.weights))
        for pairs in self._all_pairs(Monitor()):
            island = labels[pairs.buses]
            apart = island[pairs.one] != island[pairs.other]
            parted = pairs._replace(one=pairs.one[apart], other=pairs.other[apart], strength=pairs.strength[apart])
            cuts[pairs.states] = 2 * self._sums(parted, np.zeros((0, len(cuts))), Monitor())[1]
        return cuts

    def _sums(self, pairs: Pairs, weights: FloatMatrix, monitor: Monitor) -> tuple[FloatMatrix, Floats]:
        by_pair, by_state = np.zeros((len(weights), len(pairs.one))), []
        for first in range(0, len(pairs.states), STATES_AT_ONCE):
            monitor.check()
            states = pairs.states[first : first + STATES_AT_ONCE]
            voltage = self.arrays.voltage[np.ix_(states, self.rows[pairs.buses])].T
            parts = (np.ascontiguousarray(each) for each in (voltage.real, voltage.imag, weights[:, states]))
            of_pairs, of_states = coupling_sums(pairs.one, pairs.other, pairs.strength, *parts)
            by_pair += of_pairs
            by_state.append(of_states)
        return by_pair, np.concatenate(by_state)

    @cached_property
    def _machine_buses(self) -> Ints:
        """Those where one runs in any state."""
        return machine_inertia(Network(self.grid, self.rows, running=ever(self.arrays.running)))[0]

    def _all_pairs(self, monitor: Monitor) -> Iterator[Pairs]:
        """They are kept for the next plan, unless they are too many."""
        if self._kept is not None:
            yield from self._kept
            return
        kept, count = [], 0
        for grid, states in networks(self.grid, self.arrays.edits):
            for pairs in self._pairs_on(grid, states, monitor):
                count += len(pairs.one)
                if count <= MOST_PAIRS_KEPT:
                    kept.append(pairs)
                yield pairs
        self._kept = kept if count <= MOST_PAIRS_KEPT else None

    def _pairs_on(self, grid: Grid, states: Ints, monitor: Monitor) -> Iterator[Pairs]:
        """The network is reduced once to all its machines, and from there to those that run."""
        whole = Network(grid, self.rows)
        piece = whole.pieces()
        live = np.flatnonzero(piece == np.argmax(np.bincount(piece)))
        running = self.arrays.running[states]
        network = Network(grid, self.rows[live], running=ever(running))
        machine_buses = machine_inertia(network)[0]
        to_all = np.zeros((len(machine_buses), len(machine_buses)))
        for first, block in kron_reduction(network, machine_buses, monitor):
            to_all[:, first : first + block.shape[1]] = block

        is_machine = (grid.generators["regulates"] & (grid.generators["inertia"] != 0)).to_numpy()
        alike: dict[bytes, list[int]] = {}
        for place, own in enumerate(running[:, is_machine]):
            alike.setdefault(own.tobytes(), []).append(place)
        for places in alike.values():
            monitor.check()
            buses, inertia, _ = machine_inertia(Network(grid, self.rows[live], running=running[places[0]]))
            on = np.isin(machine_buses, buses)
            to_stopped = to_all[np.ix_(on, ~on)]
            reduced = to_all[np.ix_(on, on)]
            if on.any():
                reduced -= to_stopped @ np.linalg.solve(to_all[np.ix_(~on, ~on)], to_stopped.T)
            one, other = np.nonzero(np.triu(np.abs(reduced) > NEGLIGIBLE, 1))
            strength = (1 / inertia[one] + 1 / inertia[other]) * reduced[one, other]
            yield Pairs(states[places], live[buses], one.copy(), other.copy(), strength)
