"""From the tables that a reader gives to a grid with a solved AC state."""

from dataclasses import replace

import numpy as np

from ..support.arrays import components, totals
from ..support.errors import InputError
from ..support.progress import Monitor
from ..support.words import counted, listing
from .assumptions import raise_unknown_limits, with_assumptions
from .breaches import breaches
from .diagnosis import likely_cause
from .model import DEAD, MAIN_PIECE, REFERENCE, Grid
from .network import Network, main_network
from .powerflow import OperatingPoint, power_flow

# Stored voltages balance if the mismatch is under this at each bus, and under this share of all injections in sum.
BALANCED_MVA = 0.1
BALANCED_SHARE = 1e-3
NOTICEABLE_MW = 0.05  # what a note's one decimal can show


def first_state(grid: Grid, monitor: Monitor) -> Grid:
    """A reader's tables, completed and solved, with notes on all that this assumed or found."""
    grid, unknown = with_assumptions(grid)
    grid = raise_unknown_limits(settle(grid, monitor), unknown)
    network = main_network(grid)
    if broken := breaches(network, network.gen.pmax):
        note = f"The intact grid already breaks limits that an AC check enforces: {'; '.join(broken)}."
        return replace(grid, notes=(*grid.notes, note))
    return grid


def settle(grid: Grid, monitor: Monitor, *, redispatch: bool = False) -> Grid:
    """Find the grid's pieces and give each live one a solved state.

    Stored voltages that balance are kept; else a power flow is run; failing that, or when
    `redispatch` asks for it, the state comes from AC optimal load shedding.
    """
    grid = with_pieces(grid)
    buses = grid.buses.copy()
    generators = grid.generators.copy()
    notes = list(grid.notes)
    for piece, rows in sorted(buses.groupby("piece").indices.items()):
        if piece == DEAD:
            continue
        network = Network(grid, rows)
        if not redispatch and is_balanced(network):
            continue
        where = "" if piece == MAIN_PIECE else f" of the island around {network.bus_name(0)}"
        try:
            point, note = _solve(network, monitor, redispatch, where)
        except InputError as error:
            if piece == MAIN_PIECE:
                raise InputError(f"{grid.name}: {error}") from None
            notes.append(f"Left unsolved: {error}")
            continue
        notes.append(note)
        buses.loc[rows, "vm"] = np.abs(point.voltage)
        buses.loc[rows, "va"] = np.degrees(np.angle(point.voltage))
        buses.loc[rows, ["pd", "qd", "link_mw"]] *= point.served[:, None]
        generators.loc[network.gen.rows, "pg"] = point.pg
        generators.loc[network.gen.rows, "qg"] = point.qg
        generators.loc[network.gen.rows, "vset"] = np.abs(point.voltage)[network.sites]
    return replace(grid, buses=buses, generators=generators, notes=tuple(dict.fromkeys(notes)))


def is_balanced(network: Network) -> bool:
    """In all as well as at each bus: on a feeder, even flat voltages leave every mismatch under 0.1 MVA."""
    mismatch = np.abs(network.mismatch(network.voltage))
    return mismatch.max() < BALANCED_MVA and mismatch.sum() < BALANCED_SHARE * np.abs(network.injection()).sum() + 1e-6


def _solve(network: Network, monitor: Monitor, redispatch: bool, where: str) -> tuple[OperatingPoint, str]:
    if not redispatch:
        monitor.report("Running the AC power flow", 0)
        if point := power_flow(network):
            return (
                point,
                f"The stored voltages{where} do not balance, so an AC power flow was run. {_moves(network, point)}",
            )

    from .optimal_shedding import shed_optimally

    available = np.maximum(network.gen.pmax, 0)
    outcome = shed_optimally(network, available, monitor, "Redispatching by AC optimal load shedding")
    reason = "After the disturbance," if redispatch else f"The AC power flow{where} does not converge, so"
    if not outcome.solved:
        raise InputError(
            f"{reason} AC optimal load shedding was tried, and it found no state{where} within the limits. "
            f"{likely_cause(network, outcome).words}"
        )
    shed = np.maximum(network.bus.pd, 0) @ (1 - outcome.point.served)
    note = f"{reason} the state{where} comes from AC optimal load shedding: {shed:,.1f} MW shed."
    return outcome.point, f"{note} {_moves(network, outcome.point)}"


def _moves(network: Network, point: OperatingPoint) -> str:
    """How far a new state is from the one that the tables held."""
    gen = network.gen
    change = np.abs(point.pg - gen.pg)
    unit = change.argmax()
    words = f"Outputs moved by {change.sum():,.1f} MW in all"
    if change[unit] >= NOTICEABLE_MW:
        words += f", most at generator {network.unit_name(unit)}: from {gen.pg[unit]:,.1f} to {point.pg[unit]:,.1f} MW"
        is_past = point.pg[unit] > gen.pmax[unit] + NOTICEABLE_MW and gen.pmax[unit] != gen.pg[unit]
        if is_past:
            words += f", past its Pmax of {gen.pmax[unit]:,.1f}"
    # Flat angles are no stored flows.
    if np.ptp(network.bus.va) > 0 and len(network.tails):
        before, after = (network.end_powers(voltage)[0].real for voltage in (network.voltage, point.voltage))
        moved = np.where(network.jumpers, 0, np.abs(after - before))
        words += f"; flows by up to {moved.max():,.1f} MW"
        if moved.max() >= NOTICEABLE_MW:
            words += f", on {network.branch_name(moved.argmax())}"
    return words + "."


def with_pieces(grid: Grid) -> Grid:
    """Number the live pieces by falling load, and give each a reference bus."""
    buses = grid.buses.copy()
    notes = list(grid.notes)
    whole = Network(grid, np.arange(len(buses)))
    part = components(whole.size, whole.tails, whole.heads)
    capacity = whole.per_bus(whole.gen.regulates * np.maximum(whole.gen.pmax, 0))
    load = totals(part, np.maximum(whole.bus.pd, 0))
    live = np.flatnonzero(totals(part, capacity) > 0)
    if not len(live):
        raise InputError(f"{grid.name} has no generator in service with Pmax above 0, so nothing is energised.")
    live = live[np.lexsort((-np.bincount(part)[live], -load[live]))]
    rank = np.full(len(load), DEAD)
    rank[live] = np.arange(len(live))
    piece = rank[part]

    kind = whole.bus.kind.copy()
    references = (kind == REFERENCE) & (whole.per_bus(whole.gen.regulates) > 0)
    for number in np.setdiff1d(np.arange(len(live)), piece[references]):
        largest = np.argmax(np.where(piece == number, capacity, -1))
        kind[largest] = REFERENCE
        if number == MAIN_PIECE:
            notes.append(
                f"No reference bus has a generator in service, so bus {whole.bus.number[largest]}, "
                "with the most capacity, was made the reference."
            )
    buses["piece"], buses["kind"] = piece, kind

    for chosen, kind_of_piece in (
        (
            piece > MAIN_PIECE,
            f"are already apart, in {counted(len(live) - 1, 'live island')}, and are left as they are",
        ),
        (piece == DEAD, "are dead (out of service, or cut off from all generators) and their load is lost"),
    ):
        if len(numbers := whole.bus.number[chosen & ~whole.bus.hidden]):
            megawatts = np.maximum(whole.bus.pd[chosen], 0).sum()
            notes.append(
                f"{counted(len(numbers), 'bus')} with {megawatts:,.1f} MW {kind_of_piece}: {listing(numbers)}."
            )
    return replace(grid, buses=buses, notes=tuple(notes))
