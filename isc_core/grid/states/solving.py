"""The AC power flow of each state of a schedule: its dispatch as given, with the losses shared.

As in the power flow of a file, generators hold their voltages whatever their reactive limits.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Bools, Floats, Ints, totals
from ...support.progress import Monitor
from ...support.threads import workers
from ...support.words import counted, listing
from ..breaches import POWER
from ..capability import limits_at
from ..model import MAIN_PIECE, PQ, Grid
from ..network import Network, main_network
from ..newton import FlowSolver, Series, Solutions
from .edits import networks
from .schedule import Schedule, follows_weather, is_exchange

BATCH = 128  # states that one thread solves in a row
LATER = 1e-6  # times the weight of a unit that moves only once the others have reached their limits
PAST_PMAX = 1.1  # a dispatch that ignores losses may need this much, and is then counted as a breach
LOSSES = 0.05  # of the load: a generous guess, for the cause of a failure
RUNAWAY = 0.3  # p.u. from nominal: such a voltage is out of control


class _Attempt(NamedTuple):
    keeps_mw_limits: bool
    # A dispatch from a market model says nothing of voltage control. The units stay off, and their Mvar is fixed.
    idle_units_hold_voltage: bool


ATTEMPTS = (_Attempt(True, False), _Attempt(False, False), _Attempt(True, True), _Attempt(False, True))


def solve(schedule: Schedule, monitor: Monitor) -> None:
    """It fills in the voltages, the outputs, and the failures."""
    grid = schedule.grid
    _keep_other_pieces(schedule)
    voltage = (grid.buses["vm"] * np.exp(1j * np.radians(grid.buses["va"]))).where(grid.buses["piece"] > MAIN_PIECE, 0)
    schedule.voltage = np.tile(voltage.to_numpy(complex), (len(schedule), 1))
    shared_mw, support_mvar = np.zeros((2, len(schedule)))
    weather = follows_weather(grid)
    offered_mw = schedule.output_mw[:, weather]
    parted = []
    done = 0
    with workers() as pool:
        for own_grid, states in networks(grid, schedule.edits):
            flows = _Flows(schedule, own_grid)
            if len(flows.cut_off):
                parted += states.tolist()
                schedule.running[np.ix_(states, np.isin(grid.generators["bus"], flows.cut_off))] = False
            batches = list(_like_states(schedule, states[~np.isin(states, list(schedule.failures))]))
            for batch, figures in zip(batches, pool.map(flows.solve, batches), strict=True):
                shared_mw[batch], support_mvar[batch] = figures
                done += len(batch)
                monitor.report("Solving the states", done / len(schedule))

    schedule.output_mw *= schedule.running
    schedule.output_mvar *= schedule.running
    schedule.most_mw[:, weather] = np.maximum(schedule.output_mw[:, weather], 0)
    curtailed_mw = (offered_mw - schedule.output_mw[:, weather]).sum(axis=1, where=schedule.running[:, weather])
    _note_sharing(schedule, shared_mw + curtailed_mw, curtailed_mw)
    if count := np.count_nonzero(support_mvar):
        reason = (
            "as in the net"
            if schedule.idle_units_hold_voltage
            else "since the voltage would collapse or run away otherwise"
        )
        schedule.notes.append(
            f"In {counted(count, 'state')}, the buses of units at 0 MW keep their set points, {reason}. The units "
            f"are off, and up to {support_mvar.max():,.0f} Mvar in all are fixed injections there."
        )
    if parted:
        names = listing((schedule.names[state] for state in sorted(parted)), 4)
        schedule.notes.append(
            f"In {counted(len(parted), 'state')}, outages cut buses off, whose load and generation are lost: {names}."
        )


def _keep_other_pieces(schedule: Schedule) -> None:
    grid = schedule.grid
    buses = np.flatnonzero(grid.buses["piece"] != MAIN_PIECE)
    units = np.flatnonzero(grid.generators["bus"].isin(buses))
    has_changes = False
    for values, rows, own in (
        (schedule.load_mw, buses, grid.buses["pd"]),
        (schedule.load_mvar, buses, grid.buses["qd"]),
        (schedule.output_mw, units, grid.generators["pg"]),
        (schedule.running, units, grid.generators["on"]),
    ):
        has_changes |= not np.allclose(values[:, rows], own.to_numpy()[rows], atol=0.05)
        values[:, rows] = own.to_numpy()[rows]
    if has_changes:
        schedule.notes.append("Buses that are dead or already apart stay as they are in the grid, in every state.")


def _note_sharing(schedule: Schedule, shared_mw: Floats, curtailed_mw: Floats) -> None:
    solved = np.setdiff1d(np.arange(len(schedule)), list(schedule.failures))
    if not len(solved):
        return
    most = solved[np.abs(shared_mw[solved]).argmax()]
    what = "the losses and any imbalance" if schedule.is_given.any() else "the change of load and losses"
    schedule.notes.append(
        f"Running units, other than wind and sun, share {what} in proportion to their output: "
        f"{shared_mw[solved].mean():+z,.1f} MW on average, and {shared_mw[most]:+z,.1f} MW in {schedule.names[most]}."
    )
    if count := np.count_nonzero(curtailed_mw[solved] > POWER):
        most = solved[curtailed_mw[solved].argmax()]
        schedule.notes.append(
            f"In {counted(count, 'state')} those units can go no lower, so wind and sun are curtailed: by up to "
            f"{curtailed_mw[most]:,.1f} MW, in {schedule.names[most]}."
        )


def _like_states(schedule: Schedule, states: Ints) -> Iterator[Ints]:
    """Batches in which each state is near the one before, so that a few steps lead from one to the next."""
    if not len(states):
        return
    # Sums over stretches of the tables stand for regions.
    features = np.column_stack([_stretch_sums(values)[states] for values in (schedule.load_mw, schedule.output_mw)])
    for batch in _halves(features, np.arange(len(states))):
        yield states[batch[_nearest_first(features[batch])]]


def _stretch_sums(values: np.ndarray, count: int = 12) -> Floats:
    starts = np.unique(np.linspace(0, values.shape[1], count, endpoint=False).astype(int))
    return np.add.reduceat(values, starts, axis=1).astype(float)


def _halves(features: Floats, members: Ints) -> Iterator[Ints]:
    """Split along the direction in which they differ most, until each part is a batch."""
    if len(members) <= BATCH:
        yield members
        return
    centred = features[members] - features[members].mean(axis=0)
    _, directions = np.linalg.eigh(centred.T @ centred)
    for half in np.array_split(members[np.argsort(centred @ directions[:, -1], kind="stable")], 2):
        yield from _halves(features, half)


def _nearest_first(features: Floats) -> list[int]:
    lengths = (features**2).sum(axis=1)
    distances = lengths - 2 * features @ features.T  # squared, less a constant in each row
    path = [0]
    for _ in range(len(features) - 1):
        distances[:, path[-1]] = np.inf
        path.append(int(distances[path[-1]].argmin()))
    return path


class _Flows:
    """The states that have one network. Any unit may run in it, so its `network` has them all."""

    def __init__(self, schedule: Schedule, grid: Grid) -> None:
        self.schedule = schedule
        main = main_network(grid)
        part = main.pieces()
        is_fed = part == np.argmax(totals(part, np.maximum(main.bus.pd, 0)) + 1e-9 * np.bincount(part))
        self.cut_off = main.bus.rows[~is_fed]
        self.network = network = Network(
            replace(grid, generators=grid.generators.assign(on=True)), main.bus.rows[is_fed]
        )
        self.solver = FlowSolver(network)

        gen, count = network.gen, len(network.gen_bus)
        self.at_buses = sparse.csr_array((np.ones(count), (network.gen_bus, np.arange(count))), (network.size, count))
        self.can_hold = holds_voltage(grid)[gen.rows]
        self.is_weather = follows_weather(grid)[gen.rows]
        # An external grid takes a surplus before any unit gives way.
        self.export_limit = np.where(is_exchange(grid.generators).to_numpy()[gen.rows], gen.pmin.clip(-1e6), np.inf)
        self.setpoints = network.bus.vm.copy()
        was_held = network.per_bus(grid.generators["on"].to_numpy()[gen.rows] & self.can_hold) > 0
        is_new = self.can_hold & ~was_held[network.gen_bus] & (gen.vset > 0)
        self.setpoints[network.gen_bus[is_new]] = gen.vset[is_new]

    def solve(self, states: Ints) -> tuple[Floats, Floats]:
        """Gives the MW that the units had to share in each, and the Mvar that holds idle units' voltages."""
        schedule = self.schedule
        shared_mw, support_mvar = np.zeros((2, len(states)))
        has_idle = np.count_nonzero(self._idle(states), axis=1) > 0
        waiting = np.ones(len(states), dtype=bool)
        for attempt in ATTEMPTS:
            if attempt.idle_units_hold_voltage:
                tried = np.flatnonzero(waiting & has_idle)
            else:
                tried = np.flatnonzero(waiting & ~(has_idle & schedule.idle_units_hold_voltage))
            if not len(tried):
                continue
            series = self._series(states[tried], attempt)
            found = self.solver.solve_series(series, self.setpoints, self.network.voltage)
            if not attempt.idle_units_hold_voltage:
                doubted = np.flatnonzero(has_idle[tried])
                found.solved[doubted] &= np.abs(np.abs(found.voltage[doubted]) - 1).max(axis=1) < RUNAWAY
            solved = tried[found.solved]
            shared_mw[solved] = (found.output - series.base).sum(axis=1)[found.solved]
            support_mvar[solved] = self._store(states[tried], found, series.held)
            waiting[solved] = False
        for state in states[waiting].tolist():
            schedule.failures[state] = _cause(self._series(np.array([state]), _Attempt(False, False)))
        return shared_mw, support_mvar

    def _idle(self, states: Ints) -> Bools:
        """The units that hold a voltage in the grid, and are off since their given output is 0."""
        schedule, rows = self.schedule, self.network.gen.rows
        held = self.can_hold & schedule.is_given[rows] & schedule.grid.generators["on"].to_numpy()[rows]
        return held & ~self._of_units(schedule.running, states) & (self._of_units(schedule.output_mw, states) == 0)

    def _per_bus(self, of_units: np.ndarray) -> Floats:
        return (self.at_buses @ of_units.T).T

    def _of_units(self, values: np.ndarray, states: Ints) -> np.ndarray:
        return values[states].take(self.network.gen.rows, axis=1)

    def _series(self, states: Ints, attempt: _Attempt) -> Series:
        schedule, buses = self.schedule, self.network.bus.rows
        running = self._of_units(schedule.running, states)
        base = np.where(running, self._of_units(schedule.output_mw, states), 0).astype(float)
        holds = running & self.can_hold
        fixed = np.empty((len(states), len(buses)), complex)
        fixed.real = -schedule.load_mw[states].take(buses, axis=1)
        fixed_mvar = self._per_bus(np.where(running & ~holds, self._of_units(schedule.output_mvar, states), 0))
        fixed.imag = fixed_mvar - schedule.load_mvar[states].take(buses, axis=1)
        shares = self._shares(base, running, self._of_units(schedule.most_mw, states), attempt.keeps_mw_limits)
        if attempt.idle_units_hold_voltage:
            holds |= self._idle(states)
        return Series(fixed, self._per_bus(holds) > 0, base, *shares)

    def _store(self, states: Ints, found: Solutions, held: Bools) -> Floats:
        """Gives, for those that solved, the Mvar at the buses that are `held` without a running unit."""
        schedule, network = self.schedule, self.network
        assert schedule.voltage is not None
        if not found.solved.all():
            states, held = states[found.solved], held[found.solved]
            rows: list[Any] = [values[found.solved] for values in found]
            found = Solutions(*rows)
        # A bus's units stand equally far along their reactive ranges.
        holds = self._of_units(schedule.running, states) & self.can_hold
        least, most = (
            holds * limit.clip(-1e5, 1e5) for limit in limits_at(network.grid, network.gen.rows, found.output)
        )
        span = holds * np.maximum(most - least, 1e-9)
        above_least = (found.holding_mvar - self._per_bus(least)).take(network.gen_bus, axis=1)
        holding = least + above_least * span / np.maximum(self._per_bus(span).take(network.gen_bus, axis=1), 1e-12)
        mvar = np.where(holds, holding, self._of_units(schedule.output_mvar, states))
        _put(schedule.voltage, states, network.bus.rows, found.voltage)
        _put(schedule.output_mw, states, network.gen.rows, found.output)
        _put(schedule.output_mvar, states, network.gen.rows, mvar)
        supported, buses = np.nonzero(held & (self._per_bus(holds) == 0))
        support = found.holding_mvar[supported, buses]
        schedule.load_mvar[states[supported], network.bus.rows[buses]] -= support
        return totals(supported, np.abs(support), len(states))

    def _shares(self, base: Floats, running: Bools, pmax: Floats, keeps_limits: bool) -> tuple[Floats, Floats, Floats]:
        """The weights, and the least and most MW. Units whose output is not given move first, and idle ones last."""
        gen = self.network.gen
        moves = running & ~gen.auxiliary & (pmax > 0)
        weights = np.where(moves & ~self.is_weather, np.abs(base) + LATER * pmax, 0)
        is_given = self.schedule.is_given[gen.rows]
        weights[:, is_given] *= np.where(weights[:, ~is_given].any(axis=1, keepdims=True), LATER, 1)
        if keeps_limits:
            least = np.clip(gen.pmin, np.minimum(base, 0), base)
            return weights, np.where(moves, np.minimum(least, self.export_limit), least), np.maximum(pmax, base)
        # Wind and sun are curtailed only once all else is down to nothing.
        weights += np.where(running & self.is_weather, LATER**2 * np.maximum(base, 0), 0)
        least = np.minimum(base, np.where(moves, np.minimum(np.clip(gen.pmin, -pmax, 0), self.export_limit), 0))
        return weights, least, np.maximum(np.where(self.is_weather, base, PAST_PMAX * pmax), base)


def holds_voltage(grid: Grid) -> Bools:
    """Which generators hold their bus's voltage while they run.

    One that is off in the grid does if it has a reactive range, even at a PQ bus: files make a bus that once all
    its units are off.
    """
    units = grid.generators
    has_no_unit = totals(units["bus"], units["on"] & units["regulates"], len(grid.buses)) == 0
    is_held = grid.buses["kind"].to_numpy()[units["bus"]] != PQ
    once_started = (is_held | has_no_unit[units["bus"]]) & (units["qmax"] > units["qmin"])
    return units["regulates"].to_numpy() & np.where(units["on"], is_held, once_started)


def _put(values: np.ndarray, states: Ints, columns: Ints, new: np.ndarray) -> None:
    if len(columns) == values.shape[1]:  # several times as fast
        values[states] = new
    else:
        values[np.ix_(states, columns)] = new


def _cause(state: Series) -> str:
    """Of the failure of a series of one state."""
    load = -state.fixed.real.sum()
    moves = state.weights > 0
    most = np.where(moves, state.most, state.base).sum()
    if not state.held.any():
        return "no running unit holds a voltage"
    if load * (1 + LOSSES) > most:
        return f"the running units cannot supply its {load:,.0f} MW of load and the losses"
    return f"the AC power flow finds no solution for its {load:,.0f} MW of load"
