"""The AC check of a plan: what each island must shed to keep its limits, and the orders that bring it there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ...grid.actions import Actions, SetPoints
from ...grid.as_found import as_found
from ...grid.diagnosis import Cause
from ...grid.model import Grid, display_numbers, memo_of
from ...grid.network import Network, spread_islands
from ...grid.powerflow import OperatingPoint
from ...simulator.simulation import Simulation
from ...support.ahead import FLOWS, compile_ahead
from ...support.arrays import Floats, Ints
from ...support.memo import Memo
from ...support.processes import share_out
from ...support.progress import Monitor
from .post_event import PostEvent, after_actions, after_run
from .tables import Columns, Solved, bus_table, chosen, joined, solve_piece

AC_COLUMNS = {
    "islands": ["island", "solved", "shed_mw", "vm_min", "vm_max", "max_loading", "cause", "near_bus", "lacking_mva"],
    "buses": ["bus", "island", "vm", "va", "vmin", "vmax", "load_mw", "shed_mw", "served"],
    "generators": ["bus", "id", "island", "before_mw", "mw", "change_mw", "available_mw", "mvar", "governed_mw"],
    "branches": ["from", "to", "circuit", "island", "mw", "mva", "rating_mva", "loading"],
    "limits": ["island", "limit", "where", "value"],
    "orders": ["island", "action", "bus", "id", "before", "value", "remark"],
}
AC_FIGURES: dict[str, Any] = {
    **dict.fromkeys(("intact_shed_mw", "intact_protected_mw", "protected_shed_mw"), float),
    **dict.fromkeys(("after_fault", "is_current"), bool),
    "already_broken": tuple,
}
# Buses. A smaller grid is checked before a helper process has started.
HELPERS_FROM = 1000


@dataclass(frozen=True, eq=False)
class AcCheck:
    """The islands in AC after all of a plan's steps, as tables. `Plan.check_ac` makes one.

    `islands` has the least that each one must shed, its voltage range and its highest loading; or, if it does not
    solve, the likely cause, with the bus and the MVA that it lacks. The other tables hold the islands that do.
    `orders` has what people must do: shed or curtail `value` MW, trip a unit, or set its MW, voltage or Mvar. A
    check that an earlier version stored is not `is_current`, and may have none. In the state that follows, `buses` has
    voltages and shedding, `generators` the outputs (`governed_mw` is what governors alone would give), `branches` the
    loadings, and `limits` those that bind.

    `intact_shed_mw` is what the grid must shed with no plan; NaN if that is not known. A check `after_fault`, and that
    of any scheme that was simulated, starts where the run ends: both figures then count the load that the run lost, and
    units may reach their Pmax.

    The limits that were `already_broken` before the plan are only kept no worse. A plan that protects load is
    checked in its one island alone: `protected_shed_mw` of that load is off, and `intact_protected_mw` with no plan.

    >>> ac = isc.split(isc.load("case9"), 2).best.check_ac().ac
    >>> ac.solved, len(ac.buses)
    (True, 9)
    """

    islands: pd.DataFrame
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    limits: pd.DataFrame  # those that bind
    intact_shed_mw: float = np.nan
    orders: pd.DataFrame | None = None
    after_fault: bool = False
    already_broken: tuple[str, ...] = ()
    intact_protected_mw: float = 0.0
    protected_shed_mw: float = 0.0
    is_current: bool = True

    @property
    def solved(self) -> bool:
        """Whether every island solved."""
        return bool(self.islands["solved"].all())

    @property
    def shed_mw(self) -> float:
        """The least load that must be off in all; NaN unless every island solved."""
        return float(self.islands["shed_mw"].sum(skipna=False))

    @property
    def ordered_shed_mw(self) -> float:
        """The load that is off after the plan's steps, which may shed a little more in order to be few and round."""
        return float(self.buses["shed_mw"].sum()) if self.solved else np.nan

    @property
    def split_shed_mw(self) -> float:
        """The part of `shed_mw` that the plan causes. It is negative where the plan saves load."""
        return self.shed_mw - self.intact_shed_mw


def check_actions(grid: Grid, planned: PostEvent, island: Ints, has_steps: bool, monitor: Monitor) -> AcCheck:
    """Just after the split, when each unit can add only its ramp."""
    unplanned = after_actions(grid, None, planned.live, planned.protected, planned.ramp)
    return _check(grid, island, planned, unplanned, has_steps, monitor)


def check_after_run(
    run: Simulation, alone: Simulation | None, island: Ints, has_steps: bool, monitor: Monitor
) -> AcCheck:
    """Where these runs end. What their fault cuts off counts with the island that it hung on."""
    grid, rows = run.grid, run.network.bus.rows
    counted = np.zeros(len(island), np.int64)
    counted[rows] = spread_islands(run.network, island[rows])
    unplanned = after_run(alone) if alone else after_actions(grid, None, counted > 0, run.protected_rows, None)
    return _check(grid, counted, after_run(run), unplanned, has_steps, monitor)


def ordered(grid: Grid, ac: AcCheck) -> Actions:
    """All that a check sheds and orders, in the islands that solve."""
    numbers, units = grid.buses["number"].to_numpy(), grid.generators
    rows, shed = pd.Index(numbers).get_indexer(ac.buses["bus"]), np.zeros(len(numbers))
    shed[rows] = (1 - ac.buses["served"].to_numpy()).round(12)
    if ac.orders is None or ac.orders.empty:
        return Actions.of(grid, shed=shed)
    at_bus, mvar, rise = units["bus"].to_numpy(), units["qg"].to_numpy(), np.zeros(len(numbers))
    rise[rows] = ac.buses["vm"].to_numpy() - grid.buses["vm"].to_numpy()[rows]
    row_of = {unit: row for row, unit in enumerate(zip(numbers[at_bus].tolist(), units["id"], strict=True))}
    orders = set(zip(ac.orders["action"], ac.orders["bus"], ac.orders["id"], strict=True))
    set_points = {}
    for unit in ac.generators.itertuples():
        row = row_of[unit.bus, unit.id]
        # Its governor goes on sharing any imbalance, so the order is what it adds to that.
        change = SetPoints(mw=unit.mw - unit.governed_mw if ("redispatch", unit.bus, unit.id) in orders else 0.0)
        if ("reactive", unit.bus, unit.id) in orders or ("voltage", unit.bus, "") in orders:
            change = change._replace(pu=rise[at_bus[row]], mvar=unit.mvar - mvar[row])
        if any(change):
            set_points[row] = change
    trips = [row_of[bus, unit] for action, bus, unit in orders if action == "trip"]
    return replace(Actions.of(grid, shed=shed, units=trips), set_points=set_points)


def _check(
    grid: Grid, island: Ints, planned: PostEvent, unplanned: PostEvent, has_steps: bool, monitor: Monitor
) -> AcCheck:
    """`grid` is whole, before any fault. `island` numbers each of its rows from 1, and is 0 where nothing counts."""
    compile_ahead(FLOWS, monitor)
    if planned.protected.any():
        island = np.where(island == 1, 1, 0)
    pieces = [piece for piece in planned.pieces(grid) if island[piece.live].any()]
    outcomes = _solve_all(grid, pieces, has_steps, monitor.part(0, 0.7))
    dark = Network(grid, np.flatnonzero((island > 0) & ~planned.live))
    left = planned.served[dark.bus.rows]
    off = bus_table(dark, OperatingPoint(np.full(dark.size, np.nan), dark.gen.pg, dark.gen.qg, left))
    causes = [
        (number, outcome)
        for piece, outcome in zip(pieces, outcomes, strict=True)
        if isinstance(outcome, Cause)
        for number in np.setdiff1d(island[piece.live], 0)
    ]
    solutions = [outcome for outcome in outcomes if isinstance(outcome, Solved)]

    columns = {}
    for name in list(AC_COLUMNS)[1:]:
        table = joined([each.tables[name] for each in solutions] + ([off] if name == "buses" else []))
        table["island"] = island[table["row"]]
        order = np.argsort(table["island"], kind="stable")
        order = order[~np.isin(table["island"][order], [0, *(number for number, _ in causes)])]
        columns[name] = {each: table[each][order] if each in table else np.zeros(0) for each in AC_COLUMNS[name]}
    tables = {name: pd.DataFrame(table, copy=False) for name, table in columns.items()}
    # What the steps shed beyond the least.
    spare = np.zeros(island.max() + 1)
    for each in solutions:
        buses = each.tables["buses"]
        spare[island[buses["row"][buses["shed_mw"].argmax()]]] += buses["shed_mw"].sum() - each.least_shed_mw
    rows = [
        _summary(grid, number, columns, spare[number], [cause for of, cause in causes if of == number])
        for number in range(1, island.max() + 1)
    ]
    without = bus_shedding(grid, unplanned, monitor.part(0.7, 1))
    is_protected = np.isin(columns["buses"]["bus"], grid.buses["number"].to_numpy()[planned.protected])
    return AcCheck(
        islands=pd.DataFrame(rows, columns=AC_COLUMNS["islands"]),
        intact_shed_mw=round(float(without[island > 0].sum()), 4),
        intact_protected_mw=round(float(without[unplanned.protected].sum()), 4),
        protected_shed_mw=round(float(columns["buses"]["shed_mw"][is_protected].sum()), 4),
        after_fault=planned.ramp is None,
        already_broken=tuple(as_found(grid).already_broken),
        **tables | ({} if has_steps else {"orders": None}),
    )


def _summary(
    grid: Grid, number: int, tables: dict[str, Columns], spare_mw: float, causes: list[Cause]
) -> dict[str, Any]:
    summary = {"island": number, "solved": not causes, "cause": " ".join(cause.words for cause in causes[:3])}
    if causes:
        lacking = sum(cause.lacking_mva for cause in causes)
        return summary | {"near_bus": int(display_numbers(grid)[causes[0].bus]), "lacking_mva": lacking}
    buses, branches = (chosen(tables[name], tables[name]["island"] == number) for name in ("buses", "branches"))
    return summary | {
        "shed_mw": max(round(buses["shed_mw"].sum() - spare_mw, 9), 0.0),
        "max_loading": np.fmax.reduce(branches["loading"], initial=np.nan),
        "vm_min": np.fmin.reduce(buses["vm"], initial=np.nan),
        "vm_max": np.fmax.reduce(buses["vm"], initial=np.nan),
    }


def bus_shedding(grid: Grid, post_event: PostEvent, monitor: Monitor) -> Floats:
    """The least MW that is off at each row of the buses; NaN in a piece that does not solve."""
    shed = np.maximum(grid.buses["pd"].to_numpy(), 0) * (1 - post_event.served)
    pieces = post_event.pieces(grid)
    for piece, outcome in zip(pieces, _solve_all(grid, pieces, False, monitor), strict=True):
        if isinstance(outcome, Cause):
            shed[piece.live] = np.nan
        else:
            shed[outcome.tables["buses"]["row"]] = outcome.tables["buses"]["shed_mw"]
    return shed


def _solve_all(grid: Grid, pieces: list[PostEvent], has_steps: bool, monitor: Monitor) -> list[Solved | Cause]:
    """Plans often share an island, so each is kept. MUMPS is not safe on threads, so large ones go to processes."""
    is_large = len(grid.buses) >= HELPERS_FROM
    cache = memo_of(grid).get("ac", lambda: Memo(48 if is_large else 256))
    unsolved = {piece.key: piece for piece in pieces if (piece.key, has_steps) not in cache}
    new = sorted(unsolved.values(), key=lambda piece: piece.live.sum(), reverse=True)
    edges = np.linspace(0, 1, len(new) + 1)
    stage = f"Checking {'the islands' if len(pieces) > 1 else 'the grid'} in AC"

    def here(piece: PostEvent) -> Solved | Cause:
        place = next((index for index, each in enumerate(new) if each is piece), None)
        share = monitor.silent() if place is None else monitor.part(*edges[place : place + 2])
        share.report(stage, 0)
        return solve_piece(grid, has_steps, piece, share, stage)

    if is_large:
        solved = share_out(here, partial(solve_piece, grid, has_steps), _warm_up, new, monitor)
    else:
        solved = [here(piece) for piece in new]
    fresh = {piece.key: outcome for piece, outcome in zip(new, solved, strict=True)}

    def kept(piece: PostEvent) -> Solved | Cause:
        return cache.get((piece.key, has_steps), lambda: fresh.get(piece.key) or here(piece))

    return [kept(piece) for piece in pieces]


def _warm_up() -> None:
    import_module("...grid.optimal_shedding", __package__)
