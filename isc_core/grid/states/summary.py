"""The states in figures: a row for each, and the limits that they break."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...support.words import counted
from ..breaches import POWER, VOLTS
from ..capability import limits_at
from ..disturbance import generator_name
from ..model import MAIN_PIECE, Grid
from .arrays import Flows, StateArrays, flows_in_batches

FIGURES = ("load_mw", "generation_mw", "losses_mw", "vm_min", "vm_max", "max_loading")


class _Limit(NamedTuple):
    kind: str
    excess: np.ndarray  # by state and element; above 0 where it is broken
    name: Callable[[int], str]  # of an element
    words: str  # for one of the `sizes`
    sizes: np.ndarray


def summary(grid: Grid, arrays: StateArrays, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """The table, and a note with the number of states that break each kind of limit and its worst case."""
    figures = {name: np.empty(len(names)) for name in FIGURES}
    counts: Counter[str] = Counter()
    worst: dict[str, tuple[float, str]] = defaultdict(lambda: (0, ""))
    for flows in flows_in_batches(grid, arrays):
        for kind, excess, name, words, sizes in _measured(flows, arrays, figures):
            by_state = excess.max(axis=1, initial=0)
            counts[kind] += int(np.count_nonzero(by_state > 0))
            if by_state[state := by_state.argmax()] > worst[kind][0]:
                place = int(excess[state].argmax())
                case = f"{name(place)}: {words.format(sizes[state, place])} in {names[flows.states[state]]}"
                worst[kind] = by_state[state], case
    broken = "; ".join(f"{kind} in {counted(counts[kind], 'state')} ({worst[kind][1]})" for kind in +counts)
    return pd.DataFrame(figures), [f"The states are not repaired, and break limits: {broken}."] if broken else []


def _measured(flows: Flows, arrays: StateArrays, figures: dict[str, np.ndarray]) -> Iterator[_Limit]:
    """It fills in these states' `figures`."""
    network, states = flows.network, flows.states
    bus, units = network.bus, network.grid.generators
    voltage = arrays.voltage[states].astype(np.complex64)
    magnitude = np.sqrt(voltage.real**2 + voltage.imag**2)
    is_live = magnitude > 0
    load = arrays.load_mw[states].sum(axis=1, where=is_live, dtype=float)
    links = bus.link_mw.astype(np.float32) if arrays.link_mw is None else arrays.link_mw[states]
    figures["load_mw"][states] = load - (is_live * links).sum(axis=1) - arrays.beyond_demand_mw[states]
    is_shown = is_live & ~bus.hidden & (bus.piece == MAIN_PIECE)
    figures["vm_min"][states] = magnitude.min(axis=1, where=is_shown, initial=np.inf)
    figures["vm_max"][states] = magnitude.max(axis=1, where=is_shown, initial=0)
    low, high = (bus.vmin - VOLTS).astype(np.float32), (bus.vmax + VOLTS).astype(np.float32)
    beyond = np.maximum(magnitude - high, low - magnitude) * is_shown
    yield _Limit("voltage", beyond, network.bus_name, "{:.3f} p.u.", magnitude)

    figures["losses_mw"][states] = (flows.from_mw + flows.to_mw).sum(axis=1, dtype=float)
    rate = network.branch.rate
    per_mva = np.divide(1, rate, out=np.zeros(len(rate), np.float32), where=rate > 0)
    loading = flows.mva * per_mva
    figures["max_loading"][states] = loading.max(axis=1) if per_mva.any() else np.nan
    yield _Limit("a branch's rating", loading - (1 + VOLTS + POWER * per_mva), network.branch_name, "{:.0%}", loading)

    def unit_name(row: int) -> str:
        return units["name"][row] or generator_name(network.grid, row)

    output, running, most = arrays.output_mw[states], arrays.running[states], arrays.most_mw[states]
    figures["generation_mw"][states] = output.sum(axis=1, where=running, dtype=float)
    least = np.minimum(units["pmin"].to_numpy(np.float32), most)
    for kind, beyond in (("a unit's Pmax", output - most), ("a unit's Pmin", least - output)):
        yield _Limit(kind, np.where(running, beyond - POWER, 0), unit_name, "by {:,.1f} MW", beyond)

    # By bus, since how its units share reactive power is arbitrary.
    rows = np.flatnonzero(units["regulates"])
    places, buses = pd.factorize(units["bus"].to_numpy()[rows])
    at_buses = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), places)))
    mvar, (least, most) = arrays.output_mvar[states][:, rows], limits_at(network.grid, rows, output[:, rows])
    beyond = np.maximum(*(np.where(running[:, rows], each, 0) @ at_buses for each in (mvar - most, least - mvar)))
    kind = "a bus's reactive power"
    yield _Limit(kind, beyond - POWER, lambda place: network.bus_name(buses[place]), "by {:,.1f} Mvar", beyond)
