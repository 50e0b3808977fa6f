"""What the buses and branches to be split carry in each state, and the means of that."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...grid.network import Network, main_network, within_ramp
from ...grid.states.arrays import Singles, ever, flows_in_batches
from ...grid.states.edits import networks
from ...grid.states.states import States, arrays_of, branches_closed, memo_of_states
from ...support.arrays import Bools, FloatMatrix, Floats, Ints, digest
from ...support.memo import Memo
from ...support.progress import Monitor
from .couplings import Couplings
from .loops import totals_by_state

# Fewer days than this, or fewer states, are all used. States without times count as days in runs of this many.
FEWEST_DAYS, FEWEST_STATES, STATES_A_DAY = 4, 48, 12
STATES_AT_ONCE = 512


class Means(NamedTuple):
    flows: Floats  # by the rows of the grid's branches
    coupling: sparse.csr_array


class Series:
    """Tables have a row for each state, and a column for each bus or generator of `network`.

    That holds every branch that is closed, and every generator that runs, in any state.
    """

    def __init__(self, states: States) -> None:
        self.states, self.arrays = states, arrays_of(states)
        self.rows = main_network(states.grid).bus.rows
        self.closed = ever(branches_closed(states)) | states.grid.branches["on"].to_numpy()
        self.network = Network(states.grid, self.rows, self.closed, ever(self.arrays.running))
        self.chances = self.arrays.weights / self.arrays.weights.sum()
        self.couplings = Couplings(states.grid, self.arrays, self.rows)
        self.memo = Memo(8)
        self._losses: Singles | None = None

    def __len__(self) -> int:
        return len(self.chances)

    @cached_property
    def identity(self) -> str:
        return digest(
            np.append(self.states.table[["load_mw", "generation_mw"]].to_numpy().round(1), self.chances)
        ).hex()

    @cached_property
    def variants(self) -> list[tuple[Network, Ints]]:
        """Each different network, with the states that have it."""
        return [(Network(grid, self.rows), states) for grid, states in networks(self.states.grid, self.arrays.edits)]

    def held_back(self, share: float) -> Bools:
        """Whole days, evenly spread, since neighbouring hours are alike."""
        days = np.arange(len(self)) // STATES_A_DAY if self.arrays.days is None else self.arrays.days
        _, day = np.unique(days, return_inverse=True)
        is_held = np.floor((day + 1) * share + 1e-9) > np.floor(day * share + 1e-9)
        is_too_few = len(self) < FEWEST_STATES or day.max() + 1 < FEWEST_DAYS
        if is_too_few or not self.chances[is_held].any() or not self.chances[~is_held].any():
            return np.zeros(len(self), dtype=bool)
        return is_held

    def means(self, hold_back: float, monitor: Monitor) -> tuple[Means, Means]:
        """Over all the states, and over those that are not held back."""

        def both() -> tuple[Means, Means]:
            seen = self.chances * ~self.held_back(hold_back)
            weights = np.array([self.chances, seen / seen.sum()])
            of_all, of_seen = zip(self._flows(weights, monitor), self.couplings.means(weights, monitor), strict=True)
            return Means(*of_all), Means(*of_seen)

        return self.memo.get(("means", hold_back), both)

    def _flows(self, weights: FloatMatrix, monitor: Monitor) -> FloatMatrix:
        """The mean flows. The same pass gives the losses: half of each branch's at each end, and the shunts'."""
        means = np.zeros((len(weights), len(self.closed)))
        losses = np.empty((len(self), len(self.rows)), np.float32)
        for flows in flows_in_batches(self.states.grid, self.arrays):
            monitor.check()
            network, states = flows.network, flows.states
            means[:, network.branch.rows] += weights[:, states] @ (np.abs(flows.from_mw) + np.abs(flows.to_mw)) / 2
            lost = (flows.from_mw + flows.to_mw) / 2
            at_buses = sum(totals_by_state(ends, network.size, lost) for ends in (network.from_bus, network.to_bus))
            voltage = self.arrays.voltage[states]
            losses[states] = (at_buses + network.bus.gs * (voltage.real**2 + voltage.imag**2))[:, self.rows]
        self._losses = losses
        return means

    @cached_property
    def drawn(self) -> Singles:
        """The load, which may be negative. A dead bus has none."""
        drawn = np.take(self.arrays.load_mw, self.rows, axis=1)
        drawn[(self.arrays.voltage == 0)[:, self.rows]] = 0
        return drawn

    @cached_property
    def load(self) -> Singles:
        return self.drawn if self.drawn.min() >= 0 else np.maximum(self.drawn, 0)

    @cached_property
    def output(self) -> Singles:
        return self._of_running(self.arrays.output_mw)

    @cached_property
    def most(self) -> Singles:
        return self._of_running(self.arrays.most_mw)

    @cached_property
    def machines(self) -> Singles:
        """1 where a machine runs that can hold up an island."""
        return self._of_running(np.ones(self.arrays.running.shape, np.float32)) * self.network.synchronous

    def _of_running(self, table: Singles) -> Singles:
        return np.take(np.where(self.arrays.running, table, np.float32(0)), self.network.gen.rows, axis=1)

    def need(self, ramp: float, with_losses: bool) -> Singles:
        """Demand less the power that is available. With losses, it must follow `means`."""

        def computed() -> Singles:
            need = self.drawn + self._losses if with_losses else self.drawn.copy()
            for first in range(0, len(self), STATES_AT_ONCE):
                batch = slice(first, first + STATES_AT_ONCE)
                available = within_ramp(self.output[batch], self.most[batch], float(ramp))
                need[batch] -= totals_by_state(self.network.gen_bus, len(self.rows), available)
            return need

        return self.memo.get("needs", lambda: Memo(2)).get((ramp, with_losses), computed)


def series_of(states: States) -> Series:
    return memo_of_states(states).get("series", lambda: Series(states))
