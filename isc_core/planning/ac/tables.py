"""One connected piece, solved in AC, as tables."""

from typing import Any, NamedTuple

import numpy as np

from ...grid.as_found import as_found
from ...grid.diagnosis import Cause
from ...grid.model import Grid, display_numbers
from ...grid.network import Network
from ...grid.powerflow import OperatingPoint
from ...support.arrays import Bools
from ...support.progress import Monitor
from .orders import SAME_POWER, Island
from .post_event import PostEvent
from .post_split_state import Settled, settled

# How near a limit counts as at it: interior-point solutions never touch their bounds.
NEAR_VOLTAGE = 1e-4  # p.u.
NEAR_POWER = 0.01  # MW or Mvar
NEAR_ANGLE = 0.01  # degrees
NEAR_LOADING = 1e-3  # of the rating


# A table by its columns. One check joins dozens, for which DataFrames would take longer than solving the islands.
Columns = dict[str, np.ndarray]


class Solved(NamedTuple):
    """Each table has the column `row`, which is that of a bus."""

    tables: dict[str, Columns]
    least_shed_mw: float  # with what was off before any order


def solve_piece(
    grid: Grid, has_steps: bool, piece: PostEvent, monitor: Monitor | None = None, stage: str = ""
) -> Solved | Cause:
    """A `Cause` has its bus's row."""
    network = piece.network(as_found(grid).grid)
    if not network.holds_island.any():
        words = f"The part around {network.bus_name(0)} has no generator."
        return Cause(words, int(network.bus.rows[0]), np.abs(network.bus.pd).sum())
    outcome = settled(network, piece, has_steps, monitor or Monitor(), stage)
    if isinstance(outcome, Cause):
        return outcome._replace(bus=int(network.bus.rows[outcome.bus]))

    shown = piece.network(grid)  # with the grid's own limits, not those that were widened
    point = outcome.found.point
    tables = {
        "buses": bus_table(shown, point),
        "generators": _generators(outcome.island, point, np.isfinite(outcome.found.orders.mw)),
        "branches": _branches(shown, point),
        "limits": _limits(outcome.island, point),
        "orders": _orders(grid, outcome),
    }
    return Solved(tables, outcome.least_shed_mw + np.maximum(network.bus.pd, 0) @ (1 - piece.served[piece.live]))


def chosen(columns: dict[str, Any], rows: Bools) -> Columns:
    """A single value stands for a whole column."""
    return {name: np.broadcast_to(values, len(rows))[rows] for name, values in columns.items()}


def joined(tables: list[Columns]) -> Columns:
    if not tables:
        return {"row": np.zeros(0, np.int64)}
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def bus_table(network: Network, point: OperatingPoint) -> Columns:
    bus = network.bus
    columns = {
        "row": bus.rows,
        "bus": bus.number,
        "vm": np.abs(point.voltage),
        "va": np.degrees(np.angle(point.voltage)),
        "vmin": bus.vmin,
        "vmax": bus.vmax,
        "load_mw": bus.pd,
        "shed_mw": np.maximum(bus.pd, 0) * (1 - point.served),
        "served": point.served,
    }
    return chosen(columns, ~bus.hidden | (bus.pd != 0))


def _generators(island: Island, point: OperatingPoint, is_ordered: Bools) -> Columns:
    network, gen = island.network, island.network.gen
    return {
        "row": gen.bus,
        "bus": network.bus.number[network.gen_bus],
        "id": gen.id,
        "before_mw": gen.pg,
        "mw": point.pg,
        "change_mw": point.pg - gen.pg,
        "available_mw": island.available,
        "mvar": point.qg,
        "governed_mw": island.governed(point.pg, is_ordered),
    }


def _branches(network: Network, point: OperatingPoint) -> Columns:
    branch = network.branch
    at_from, at_to = network.end_powers(point.voltage)
    apparent = np.maximum(np.abs(at_from), np.abs(at_to))
    rating = np.where(branch.rate > 0, branch.rate, np.nan)
    ends = network.grid.branch_ends[branch.rows]
    return {
        "row": branch.from_bus,
        "from": ends[:, 0],
        "to": ends[:, 1],
        "circuit": branch.circuit,
        "mw": at_from.real,
        "mva": apparent,
        "rating_mva": rating,
        "loading": apparent / rating,
    }


def _limits(island: Island, point: OperatingPoint) -> Columns:
    """Those that bind."""
    network, available = island.network, island.available
    bus, gen, branch = network.bus, network.gen, network.branch
    magnitude = np.abs(point.voltage)
    apparent = np.abs(network.end_powers(point.voltage)).max(axis=0)
    angles = np.degrees(np.angle(point.voltage[network.from_bus] * point.voltage[network.to_bus].conj()))
    angle_room = np.minimum(branch.angle_max - angles, angles - branch.angle_min)
    can_vary = gen.qmax > gen.qmin

    bus_names = np.char.add("bus ", display_numbers(network.grid)[bus.rows].astype(str))
    at_bus = {"row": bus.rows, "where": bus_names}
    at_unit = {"row": gen.bus, "where": np.char.add("generator at ", bus_names[network.gen_bus])}
    branch_names = list(map(network.branch_name, range(len(branch.rows))))
    at_branch = {"row": branch.from_bus, "where": np.array(branch_names, str)}
    binding = (
        ("angle difference (degrees)", at_branch, angles, angle_room < NEAR_ANGLE),
        ("branch rating (MVA)", at_branch, apparent, (branch.rate > 0) & (apparent > (1 - NEAR_LOADING) * branch.rate)),
        ("lowest voltage (p.u.)", at_bus, magnitude, magnitude < bus.vmin + NEAR_VOLTAGE),
        ("highest voltage (p.u.)", at_bus, magnitude, magnitude > bus.vmax - NEAR_VOLTAGE),
        ("most reactive power (Mvar)", at_unit, point.qg, can_vary & (point.qg > gen.qmax - NEAR_POWER)),
        ("least reactive power (Mvar)", at_unit, point.qg, can_vary & (point.qg < gen.qmin + NEAR_POWER)),
        ("available power (MW)", at_unit, point.pg, (available > 0) & (point.pg > available - NEAR_POWER)),
    )
    return joined([chosen(at | {"limit": name, "value": value}, binds) for name, at, value, binds in binding])


def _orders(grid: Grid, outcome: Settled) -> Columns:
    island, orders = outcome.island, outcome.found.orders
    bus, gen = island.network.bus, island.network.gen
    tripped = {name: grid.generators[name].to_numpy()[outcome.trips] for name in ("bus", "id", "pg")}
    is_below = (island.sharing.least > 0) & (orders.mw < island.sharing.least - SAME_POWER)
    reason = "This is below its Pmin of {:g} MW. Tripped, it would leave the island short of power or voltage support."
    remarks = [reason.format(round(pmin, 3)) if below else "" for pmin, below in zip(gen.pmin, is_below, strict=True)]
    kinds: dict[str, dict[str, Any]] = {
        "shed": {"row": bus.rows, "before": island.load, "value": np.where(bus.pd > 0, orders.shed, np.nan)},
        "curtail": {"row": bus.rows, "before": island.load, "value": np.where(bus.pd < 0, orders.shed, np.nan)},
        "trip": {
            "row": tripped["bus"],
            "id": tripped["id"],
            "before": tripped["pg"],
            "value": np.zeros(len(outcome.trips)),
        },
        "redispatch": {"row": gen.bus, "id": gen.id, "before": gen.pg, "value": orders.mw, "remark": remarks},
        "voltage": {"row": bus.rows, "before": island.setpoints, "value": orders.voltage},
        "reactive": {"row": gen.bus, "id": gen.id, "before": gen.qg, "value": orders.mvar},
    }
    blank = {"id": np.array("", object), "remark": ""}
    given = joined([chosen(blank | own | {"action": kind}, np.isfinite(own["value"])) for kind, own in kinds.items()])
    return given | {"bus": grid.buses["number"].to_numpy()[given["row"]]}
