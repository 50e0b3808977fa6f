"""From the tables that a reader gives to a grid with a solved AC state."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.arrays import components, listing, totals
from ..support.errors import InputError
from ..support.progress import Monitor
from .diagnosis import likely_cause
from .model import DEAD, MAIN_PIECE, REFERENCE, Grid
from .network import Network
from .powerflow import OperatingPoint, power_flow

# Stored voltages balance if the mismatch is under this at each bus, and under this share of all injections in sum.
BALANCED_MVA = 0.1
BALANCED_SHARE = 1e-3


def settle(grid: Grid, monitor: Monitor, *, redispatch: bool = False) -> Grid:
    """Find the grid's pieces and give each live one a solved state.

    Stored voltages that balance are kept; else a power flow is run; failing that, or when
    `redispatch` asks for it, the state comes from AC optimal load shedding.
    """
    grid = _with_pieces(_with_defaults(grid))
    buses = grid.buses.copy()
    generators = grid.generators.copy()
    notes = list(grid.notes)
    for piece, rows in sorted(buses.groupby("piece").indices.items()):
        if piece == DEAD:
            continue
        network = Network(grid, rows)
        if not redispatch and _is_balanced(network):
            continue
        where = "" if piece == MAIN_PIECE else f" of the island around bus {network.bus.number[0]}"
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
        buses.loc[rows, ["pd", "qd"]] *= point.served[:, None]
        generators.loc[network.gen.rows, "pg"] = point.pg
        generators.loc[network.gen.rows, "qg"] = point.qg
        generators.loc[network.gen.rows, "vset"] = np.abs(point.voltage)[network.sites]
    return replace(grid, buses=buses, generators=generators, notes=tuple(dict.fromkeys(notes)))


def _is_balanced(network: Network) -> bool:
    """In all as well as at each bus: on a feeder, even flat voltages leave every mismatch under 0.1 MVA."""
    mismatch = np.abs(network.mismatch(network.voltage))
    return mismatch.max() < BALANCED_MVA and mismatch.sum() < BALANCED_SHARE * np.abs(network.injection()).sum() + 1e-6


def _solve(network: Network, monitor: Monitor, redispatch: bool, where: str) -> tuple[OperatingPoint, str]:
    if not redispatch:
        monitor.report("Running the AC power flow", 0)
        if point := power_flow(network):
            return point, f"The stored voltages{where} do not balance, so an AC power flow was run."

    from .optimal_shedding import shed_optimally

    available = np.maximum(network.gen.pmax, 0)
    outcome = shed_optimally(network, available, monitor, "Redispatching by AC optimal load shedding")
    reason = "After the disturbance," if redispatch else f"The AC power flow{where} does not converge, so"
    if not outcome.solved:
        raise InputError(
            f"{reason} AC optimal load shedding was tried, and it found no state{where} within the limits. "
            f"{likely_cause(network, outcome)}"
        )
    shed = np.maximum(network.bus.pd, 0) @ (1 - outcome.point.served)
    return (outcome.point, f"{reason} the state{where} comes from AC optimal load shedding: {shed:,.1f} MW shed.")


def _with_defaults(grid: Grid) -> Grid:
    """Circuit and unit names where the file has none, and limits that the numerics can use."""
    buses = grid.buses.copy()
    generators = grid.generators.copy()
    branches = grid.branches.copy()
    notes = list(grid.notes)
    ends = np.sort(branches[["from_bus", "to_bus"]].to_numpy(), axis=1)
    branches["circuit"] = _distinct(branches["circuit"], ends[:, 0] * len(buses) + ends[:, 1])
    generators["id"] = _distinct(generators["id"], generators["bus"].to_numpy())
    branches["rate"] = np.where(np.isfinite(branches["rate"]), np.maximum(branches["rate"], 0), 0.0)

    live = buses["on"].to_numpy()
    branches["on"] &= live[branches["from_bus"]] & live[branches["to_bus"]]
    generators["on"] &= live[generators["bus"]]
    if (shorted := branches["on"] & (branches["r"] == 0) & (branches["x"] == 0)).any():
        branches.loc[shorted, "x"] = 1e-6
        notes.append(f"{shorted.sum()} branches have no impedance and were given a reactance of 1e-6 p.u.")
    if (unlimited := ~np.isfinite(generators["pmax"])).any():
        whole_load = buses["pd"].clip(lower=0).sum()
        generators.loc[unlimited, "pmax"] = generators["pg"][unlimited].clip(lower=max(whole_load, 1e-3))
        notes.append(
            f"{unlimited.sum()} generators have no Pmax. Each is taken as able to carry the whole load, "
            f"{whole_load:,.1f} MW."
        )
    if (unbounded := ~((buses["vmin"] <= buses["vmax"]) & (buses["vmax"] > 0))).any():
        buses.loc[unbounded, ["vmin", "vmax"]] = 0.9, 1.1
        notes.append(f"{unbounded.sum()} buses have no usable voltage limits and were given 0.9 to 1.1 p.u.")
    return replace(grid, buses=buses, generators=generators, branches=branches, notes=tuple(notes))


def _distinct(names: pd.Series, places: np.ndarray) -> list[str]:
    """The names, with blank and repeated ones at a place replaced by its lowest free number."""
    pairs = list(zip(places.tolist(), names, strict=True))
    taken = set(pairs)
    seen = set()
    result = []
    counters: dict[int, int] = {}
    for place, name in pairs:
        if not name or (place, name) in seen:
            number = counters.get(place, 0) + 1
            while (place, str(number)) in taken:
                number += 1
            counters[place] = number
            name = str(number)
        seen.add((place, name))
        result.append(name)
    return result


def _with_pieces(grid: Grid) -> Grid:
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
        (piece > MAIN_PIECE, f"are already apart, in {len(live) - 1} live islands, and are left as they are"),
        (piece == DEAD, "are dead (out of service, or cut off from all generators) and their load is lost"),
    ):
        if len(numbers := whole.bus.number[chosen & ~whole.bus.hidden]):
            megawatts = np.maximum(whole.bus.pd[chosen], 0).sum()
            notes.append(f"{len(numbers)} buses with {megawatts:,.1f} MW {kind_of_piece}: {listing(numbers)}.")
    return replace(grid, buses=buses, notes=tuple(notes))
