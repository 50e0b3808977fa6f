"""The AC check of a plan: optimal load shedding in each island, and the limits that bind."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..grid.diagnosis import likely_cause
from ..grid.network import Network
from ..grid.powerflow import OperatingPoint
from ..problem.problem import Problem
from ..support.arrays import Ints, digest
from ..support.progress import Monitor

AC_COLUMNS = {
    "islands": ["island", "solved", "shed_mw", "vm_min", "vm_max", "max_loading", "cause"],
    "buses": ["bus", "island", "vm", "va", "vmin", "vmax", "load_mw", "shed_mw", "served"],
    "generators": ["bus", "id", "island", "before_mw", "mw", "change_mw", "available_mw", "mvar"],
    "branches": ["from", "to", "circuit", "island", "mw", "mva", "rating_mva", "loading"],
    "limits": ["island", "limit", "where", "value"],
}
# How near a limit counts as at it: interior-point solutions never touch their bounds.
NEAR_VOLTAGE = 1e-4  # p.u.
NEAR_POWER = 0.01  # MW or Mvar
NEAR_ANGLE = 0.01  # degrees
NEAR_LOADING = 1e-3  # of the rating


@dataclass(frozen=True, eq=False)
class AcCheck:
    """The islands after AC optimal load shedding, as tables. `Plan.check_ac` makes one.

    `islands` has each one's shedding, voltage range and highest loading, or the likely cause if it
    does not solve. The other tables hold the islands that do: `buses` has voltages and shedding,
    `generators` the redispatch, `branches` the loadings, and `limits` the limits that bind.

    >>> ac = isc.split(isc.load("case9"), 2).best.check_ac().ac
    >>> ac.solved, len(ac.buses)
    (True, 9)
    """

    islands: pd.DataFrame
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    limits: pd.DataFrame  # those that bind

    @property
    def solved(self) -> bool:
        """Whether every island solved."""
        return bool(self.islands["solved"].all())

    @property
    def shed_mw(self) -> float:
        """The load shed in all; NaN unless every island solved."""
        return float(self.islands["shed_mw"].sum(skipna=False))

    @property
    def _failures(self) -> list[str]:
        failed = self.islands[~self.islands["solved"]]
        return [f"Island {row.island} does not solve in AC. {row.cause}" for row in failed.itertuples()]


def check_islands(problem: Problem, labels: Ints, monitor: Monitor) -> AcCheck:
    count = int(labels.max()) + 1
    parts = problem.buses.connected_parts(labels)
    found: dict[str, list[pd.DataFrame]] = {name: [] for name in AC_COLUMNS}
    for island in range(count):
        stage = f"Checking island {island + 1} of {count} in AC"
        share = monitor.part(float(np.mean(labels < island)), float(np.mean(labels <= island)))
        share.report(stage, 0)
        outcomes = [
            _solve(problem, problem.network.bus.rows[parts == part], share, stage)
            for part in np.unique(parts[labels == island])
        ]
        causes = [outcome for outcome in outcomes if isinstance(outcome, str)]
        summary: dict[str, Any] = {"island": island + 1, "solved": not causes, "cause": " ".join(causes[:3])}
        if not causes:
            for name in outcomes[0]:
                found[name].append(_joined([outcome[name] for outcome in outcomes]).assign(island=island + 1))
            buses, branches = found["buses"][-1], found["branches"][-1]
            summary |= {"shed_mw": buses["shed_mw"].sum(), "max_loading": branches["loading"].max()}
            summary |= {"vm_min": buses["vm"].min(), "vm_max": buses["vm"].max()}
        found["islands"].append(pd.DataFrame([summary]))
    return AcCheck(**{name: _joined(found[name]).reindex(columns=AC_COLUMNS[name]) for name in AC_COLUMNS})


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)] or frames[:1] or [pd.DataFrame()]
    return pd.concat(filled, ignore_index=True)


def _solve(problem: Problem, rows: Ints, monitor: Monitor, stage: str) -> Any:
    """The tables of one connected set of buses, or why it does not solve. Plans often share an island."""
    from ..grid.optimal_shedding import shed_optimally

    def solve() -> dict[str, pd.DataFrame] | str:
        network = Network(problem.grid, rows)
        if not network.holds_island.any():
            return f"The part around {network.bus_name(0)} has no generator."
        outcome = shed_optimally(network, network.available(problem.settings.ramp), monitor, stage)
        return _tables(problem, network, outcome.point) if outcome.solved else likely_cause(network, outcome)

    return problem.cache("ac", 48).get((digest(rows), problem.settings.ramp), solve)


def _tables(problem: Problem, network: Network, point: OperatingPoint) -> dict[str, pd.DataFrame]:
    bus, gen, branch = network.bus, network.gen, network.branch
    magnitude = np.abs(point.voltage)
    available = network.available(problem.settings.ramp)
    at_tail, at_head = network.end_powers(point.voltage)
    apparent = np.maximum(np.abs(at_tail), np.abs(at_head))
    rating = np.where(branch.rate > 0, branch.rate, np.nan)
    ends = problem.grid.branch_ends[branch.rows]

    at_bus = np.char.add("bus ", problem.grid._spoken_numbers[bus.rows].astype(str))
    at_unit = np.char.add("generator at ", at_bus[network.sites])
    at_branch = np.array([f"branch {problem.grid.branch_names[row]}" for row in branch.rows])
    can_vary = gen.qmax > gen.qmin
    angles = np.degrees(np.angle(point.voltage[network.tails] * point.voltage[network.heads].conj()))
    angle_room = np.minimum(branch.angle_max - angles, angles - branch.angle_min)
    binding = (
        ("angle difference (degrees)", at_branch, angles, angle_room < NEAR_ANGLE),
        ("branch rating (MVA)", at_branch, apparent, apparent / rating > 1 - NEAR_LOADING),
        ("lowest voltage (p.u.)", at_bus, magnitude, magnitude < bus.vmin + NEAR_VOLTAGE),
        ("highest voltage (p.u.)", at_bus, magnitude, magnitude > bus.vmax - NEAR_VOLTAGE),
        ("most reactive power (Mvar)", at_unit, point.qg, can_vary & (point.qg > gen.qmax - NEAR_POWER)),
        ("least reactive power (Mvar)", at_unit, point.qg, can_vary & (point.qg < gen.qmin + NEAR_POWER)),
        ("available power (MW)", at_unit, point.pg, (available > 0) & (point.pg > available - NEAR_POWER)),
    )
    buses = {
        "bus": bus.number,
        "vm": magnitude,
        "va": np.degrees(np.angle(point.voltage)),
        "vmin": bus.vmin,
        "vmax": bus.vmax,
        "load_mw": bus.pd,
        "shed_mw": np.maximum(bus.pd, 0) * (1 - point.served),
        "served": point.served,
    }
    generators = {
        "bus": bus.number[network.sites],
        "id": gen.id,
        "before_mw": gen.pg,
        "mw": point.pg,
        "change_mw": point.pg - gen.pg,
        "available_mw": available,
        "mvar": point.qg,
    }
    branches = {
        "from": ends[:, 0],
        "to": ends[:, 1],
        "circuit": branch.circuit,
        "mw": at_tail.real,
        "mva": apparent,
        "rating_mva": rating,
        "loading": apparent / rating,
    }
    limits = [pd.DataFrame({"limit": name, "where": at[hit], "value": value[hit]}) for name, at, value, hit in binding]
    return {
        "buses": pd.DataFrame(buses)[~bus.hidden | (bus.pd != 0)],
        "generators": pd.DataFrame(generators),
        "branches": pd.DataFrame(branches),
        "limits": _joined(limits),
    }
