"""The states in figures: a row for each, and the limits that they break."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ...support.words import counted
from ..breaches import POWER, VOLTS
from ..capability import limits_at
from ..disturbance import generator_name
from ..model import MAIN_PIECE, Grid
from ..network import Network
from .arrays import Flows, StateArrays, flows_in_batches


class _Worst:
    """For one kind of limit: the states that break it, and the worst case."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.count = 0
        self.excess = -np.inf
        self.words = ""

    def add(self, excess: np.ndarray) -> tuple[int, int] | None:
        """`excess` is above 0 where an element breaks the limit. Gives the state and element of a new worst case."""
        by_state = excess.max(axis=1, initial=0)
        self.count += int(np.count_nonzero(by_state > 0))
        state = int(by_state.argmax())
        if by_state[state] <= max(self.excess, 0):
            return None
        self.excess = by_state[state]
        return state, int(excess[state].argmax())


class Summary:
    def __init__(self, grid: Grid, arrays: StateArrays, names: Sequence[str]) -> None:
        self.arrays = arrays
        self.names = names
        columns = ("load_mw", "generation_mw", "losses_mw", "vm_min", "vm_max", "max_loading")
        self.columns = {name: np.empty(len(names)) for name in columns}
        self.voltage, self.rating = _Worst("voltage"), _Worst("a branch's rating")
        self.pmax, self.pmin = _Worst("a unit's Pmax"), _Worst("a unit's Pmin")
        self.mvar = _Worst("a bus's reactive power")
        for flows in flows_in_batches(grid, arrays):
            self._add_buses(flows.network, flows.states)
            self._add_branches(flows)
            self._add_units(flows.network.grid, flows.states)
            self._add_mvar(flows.network, flows.states)

    def _add_buses(self, network: Network, states: np.ndarray) -> None:
        bus = network.bus
        voltage = self.arrays.voltage[states].astype(np.complex64)
        magnitude = np.sqrt(voltage.real**2 + voltage.imag**2)
        is_live = magnitude > 0
        load = self.arrays.load_mw[states].sum(axis=1, where=is_live, dtype=float)
        links = bus.link_mw.astype(np.float32) if self.arrays.link_mw is None else self.arrays.link_mw[states]
        self.columns["load_mw"][states] = load - (is_live * links).sum(axis=1) - self.arrays.beyond_demand_mw[states]
        is_shown = is_live & ~bus.hidden & (bus.piece == MAIN_PIECE)
        self.columns["vm_min"][states] = magnitude.min(axis=1, where=is_shown, initial=np.inf)
        self.columns["vm_max"][states] = magnitude.max(axis=1, where=is_shown, initial=0)
        low, high = (bus.vmin - VOLTS).astype(np.float32), (bus.vmax + VOLTS).astype(np.float32)
        if found := self.voltage.add(np.maximum(magnitude - high, low - magnitude) * is_shown):
            state, place = found
            self.voltage.words = (
                f"{network.bus_name(place)}: {magnitude[found]:.3f} p.u. in {self.names[states[state]]}"
            )

    def _add_branches(self, flows: Flows) -> None:
        network, states = flows.network, flows.states
        self.columns["losses_mw"][states] = (flows.from_mw + flows.to_mw).sum(axis=1, dtype=float)
        rate = network.branch.rate
        per_mva = np.divide(1, rate, out=np.zeros(len(rate), np.float32), where=rate > 0)
        loading = flows.mva * per_mva
        self.columns["max_loading"][states] = loading.max(axis=1) if per_mva.any() else np.nan
        if found := self.rating.add(loading - (1 + VOLTS + POWER * per_mva)):
            state, place = found
            self.rating.words = f"{network.branch_name(place)}: {loading[found]:.0%} in {self.names[states[state]]}"

    def _add_units(self, grid: Grid, states: np.ndarray) -> None:
        arrays = self.arrays
        output, running, most = arrays.output_mw[states], arrays.running[states], arrays.most_mw[states]
        self.columns["generation_mw"][states] = output.sum(axis=1, where=running, dtype=float)
        least = np.minimum(grid.generators["pmin"].to_numpy(np.float32), most)
        for worst, beyond in ((self.pmax, output - most), (self.pmin, least - output)):
            if found := worst.add(np.where(running, beyond - POWER, 0)):
                state, row = found
                unit = grid.generators["name"][row] or generator_name(grid, row)
                worst.words = f"{unit}: by {beyond[found]:,.1f} MW in {self.names[states[state]]}"

    def _add_mvar(self, network: Network, states: np.ndarray) -> None:
        """By bus, since how its units share reactive power is arbitrary."""
        arrays, units = self.arrays, network.grid.generators
        rows = np.flatnonzero(units["regulates"])
        places, buses = pd.factorize(units["bus"].to_numpy()[rows])
        at_buses = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), places)))
        running, mvar = arrays.running[states][:, rows], arrays.output_mvar[states][:, rows]
        least, most = limits_at(network.grid, rows, arrays.output_mw[states][:, rows])
        beyond = np.maximum(*(np.where(running, each, 0) @ at_buses for each in (mvar - most, least - mvar)))
        if found := self.mvar.add(beyond - POWER):
            state, place = found
            bus = network.bus_name(buses[place])
            self.mvar.words = f"{bus}: by {beyond[found]:,.1f} Mvar in {self.names[states[state]]}"

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)

    @property
    def notes(self) -> list[str]:
        broken = [
            f"{worst.kind} in {counted(worst.count, 'state')} ({worst.words})"
            for worst in (self.voltage, self.rating, self.pmax, self.pmin, self.mvar)
            if worst.count
        ]
        return [f"The states are not repaired, and break limits: {'; '.join(broken)}."] if broken else []
