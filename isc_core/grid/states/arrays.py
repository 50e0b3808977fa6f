"""Solved states as arrays, and what flows in each."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...support.arrays import Bools, Complexes, Floats, Ints
from ...support.kernels import kernel
from ..model import BASE_MVA, Grid
from ..network import Network
from ..newton import ComplexMatrix
from .edits import Edits, networks

Singles = Annotated[Any, np.float32, 2]


class StateArrays(NamedTuple):
    """A row for each state, and a column for each row of the grid's buses, generators or branches. All are read-only.

    Powers are float32. The load is the buses' `pd` and `qd`, so it includes DC terminals and pumps.
    """

    weights: Floats  # as given: they need not add up to 1
    days: Ints | None  # equal for the states of one day
    load_mw: Singles
    load_mvar: Singles
    voltage: Complexes  # p.u.; 0 at a bus that is dead in that state
    output_mw: Singles
    output_mvar: Singles
    running: Bools
    most_mw: Singles  # Pmax; of wind and sun, their output
    link_mw: Singles | None  # the part of the load that DC terminals draw; None if it is as in the grid
    beyond_demand_mw: Floats  # in all: the rest of the load that is no demand, such as charging
    edits: tuple[Edits, ...]

    def of(self, states: Ints | slice) -> "StateArrays":
        """A slice shares their memory."""
        *arrays, edits = self
        rows: list[Any] = [None if values is None else values[states] for values in arrays]
        for values in (each for each in rows if each is not None):
            values.flags.writeable = False
        rows.append(tuple(edits[states] if isinstance(states, slice) else (edits[row] for row in states.tolist())))
        return StateArrays(*rows)


def ever(by_state: Bools) -> Bools:
    return np.asarray(by_state.any(axis=0))


class Flows(NamedTuple):
    """Of some `states` that have one `network`, by its branches: the MW entering each end, and the larger end's MVA."""

    network: Network
    states: Ints
    from_mw: Singles
    to_mw: Singles
    mva: Singles


def flows_in_batches(grid: Grid, arrays: StateArrays, batch: int = 256) -> Iterator[Flows]:
    """Each network has all of the grid's buses, and its own taps and outages."""
    for own_grid, alike in networks(grid, arrays.edits):
        network = Network(own_grid, np.arange(len(grid.buses)))
        ports = np.column_stack(network.two_ports).astype(complex)
        for first in range(0, len(alike), batch):
            states = alike[first : first + batch]
            from_mw, to_mw, mva = np.empty((3, len(states), len(ports)), np.float32)
            _end_powers(ports, network.from_bus, network.to_bus, arrays.voltage[states], from_mw, to_mw, mva)
            yield Flows(network, states, from_mw, to_mw, mva)


@kernel
def _end_powers(
    ports: ComplexMatrix,
    from_buses: Ints,
    to_buses: Ints,
    voltage: ComplexMatrix,
    from_mw: Singles,
    to_mw: Singles,
    mva: Singles,
) -> None:
    for state in range(len(voltage)):
        for branch in range(len(ports)):
            from_volts, to_volts = voltage[state, from_buses[branch]], voltage[state, to_buses[branch]]
            at_from = from_volts * (ports[branch, 0] * from_volts + ports[branch, 1] * to_volts).conjugate()
            at_to = to_volts * (ports[branch, 2] * from_volts + ports[branch, 3] * to_volts).conjugate()
            from_mw[state, branch] = BASE_MVA * at_from.real
            to_mw[state, branch] = BASE_MVA * at_to.real
            squared = max(at_from.real**2 + at_from.imag**2, at_to.real**2 + at_to.imag**2)
            mva[state, branch] = BASE_MVA * np.sqrt(squared)
