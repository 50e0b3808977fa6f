"""The simulator and `rescue` beside ANDES, on the NPCC 140 and WECC 179 grids that it ships.

python benchmarks/dynamics.py speed | traces | verdicts | replay

ANDES differs from us in four ways. Each comparison is made as shipped, and "matched": with those put into our run.
"""

import statistics
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from unittest import mock

import andes
import numpy as np
import pandas as pd

import isc_core as isc
from common import timed
from isc_core.dynamics import circuit, fleet

UNTIL = 6
ONSET = 0.1  # ANDES needs a moment at rest before the fault
# Grid, faulted bus, the far end of the line that trips, and the clearing time.
FAULTS = """
npcc 1 2 0.25, npcc 85 88 0.2, npcc 31 32 0.25, npcc 1 4 0.25, npcc 12 7 0.21, npcc 135 122 0.25, npcc 135 131 0.25,
npcc 85 105 0.2, npcc 48 44 0.21, npcc 92 91 0.25, npcc 60 58 0.12, wecc 4 16 0.08, wecc 127 128 0.25,
wecc 4 159 0.08, wecc 18 15 0.25, wecc 178 177 0.25, wecc 167 168 0.08, wecc 167 82 0.08, wecc 6 27 0.08,
wecc 16 7 0.16
"""
TRACED = {
    "npcc": isc.Fault(12, 0.08, ["12-13"]),
    "kundur": isc.Fault(8, 0.1),
    "wecc_gencls": isc.Fault(132, 0.1, ["107-132"]),
    "wecc": isc.Fault(132, 0.1, ["107-132"]),
}


def faults() -> list[tuple[str, isc.Fault]]:
    rows = (each.split() for each in FAULTS.split(","))
    return [(name, isc.Fault(int(bus), float(clear), [f"{bus}-{far}"])) for name, bus, far, clear in rows]


def files(name: str) -> tuple[str, str]:
    grid, _, data = name.partition("_")
    return andes.get_case(f"{grid}/{grid}.raw"), andes.get_case(f"{grid}/{grid}_{data or 'full'}.dyr")


@cache
def grid_of(name: str, is_matched: bool = False) -> isc.Grid:
    grid = isc.load(files(name)[0], dynamics=files(name)[1])
    if is_matched:
        plant = fleet.plant_of(grid)
        for rate in ("opening", "closing"):  # IEEEG1's valve rates are read on 100 MVA
            plant.fleet.governors[rate] /= plant.fleet.machines["rating"]
        older = [model.row for model in grid.dynamics if model.name == "EXDC2"]
        rows = fleet.main_network(grid).gen.rows[plant.units]
        plant.fleet.exciters["bus_fed"][np.isin(rows, older)] = 0  # EXDC2's limits ignore the voltage
        negative_loads = plant.fleet.sources  # become impedances
        np.subtract.at(plant.injected, negative_loads["bus"], negative_loads["power"])
        negative_loads["power"] = negative_loads["current"] = 0
    return grid


@contextmanager
def matched(name: str, fault: isc.Fault) -> Iterator[isc.Grid]:
    """0 p.u. balances the power at any bus, and ANDES can settle on it. Its fault then has no reactance."""
    system = peer(name, fault, None, fault.clear / 2)
    system.TDS.run()
    is_bolted = abs(system.Bus.v.v[system.Bus.idx2uid(fault.bus)]) < 1e-4
    with mock.patch.object(circuit, "FAULT_REACTANCE", 1e-8 if is_bolted else circuit.FAULT_REACTANCE):
        yield grid_of(name, is_matched=True)


def peer(name: str, fault: isc.Fault, plan: isc.Plan | None, until: float = UNTIL) -> Any:
    """ANDES, ready to run."""
    system = andes.load(files(name)[0], addfile=files(name)[1], setup=False, no_output=True, default_config=True)
    system.Toggle.u.v = [0] * system.Toggle.n  # the events in its own example files
    system.add("Fault", {"bus": fault.bus, "tf": ONSET, "tc": ONSET + fault.clear, "xf": 1e-3})
    opens_at = {frozenset(map(int, line.split("-"))): fault.clear for line in fault.trip}
    if plan is not None:
        opens_at |= {frozenset(ends): fault.usual_split for ends in plan.open_branches[["from", "to"]].to_numpy()}
    for line, *ends in zip(system.Line.idx.v, system.Line.bus1.v, system.Line.bus2.v, strict=True):
        if frozenset(ends) in opens_at:
            system.add("Toggle", {"model": "Line", "dev": line, "t": ONSET + opens_at[frozenset(ends)]})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm, system.TDS.config.criteria = ONSET + until, 1, 0
    return system


def rotors(system: Any) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
    """Each machine's bus and inertia, and its angle and speed over time."""
    models = [model for model in (system.GENCLS, system.GENROU) if model.n]
    angles, speeds = (
        system.dae.ts.x[:, np.concatenate([getattr(model, state).a for model in models])]
        for state in ("delta", "omega")
    )
    buses = [bus for model in models for bus in model.bus.v]
    return buses, np.concatenate([model.M.v for model in models]), angles - angles[0], speeds


def outcome(system: Any, islands: pd.Series, load: pd.Series) -> tuple[float, bool]:
    """The share of the load in islands that slip or leave the band, and whether ANDES reached the end."""
    system.TDS.run()
    buses, inertia, angles, speeds = rotors(system)
    island = islands[buses].to_numpy()
    lost = 0.0
    for each in islands.unique():
        own = island == each
        hertz = 60 * speeds[:, own] @ inertia[own] / inertia[own].sum() if own.any() else np.zeros(1)
        if hertz.min() < 57 or hertz.max() > 61.7 or np.ptp(angles[:, own], axis=1).max() > 2 * np.pi:
            lost += load[islands.index[islands == each]].sum()
    return lost / load.sum(), system.dae.ts.t[-1] > UNTIL


def replayed(name: str, fault: isc.Fault, plan: isc.Plan | None) -> tuple[float, bool]:
    grid = plan.grid.before_fault[0] if plan else grid_of(name)
    islands = isc.simulate(grid, fault, plan, until=1).bus_islands
    load = grid.buses.set_index("number")["pd"].clip(lower=0)
    lost, has_ended = outcome(peer(name, fault, plan), islands, load)
    return (lost, has_ended) if has_ended or plan is None else outcome(eased_open(name, fault, plan), islands, load)


def eased_open(name: str, fault: isc.Fault, plan: isc.Plan) -> Any:
    """ANDES just after the split, with the lines faded out over 4 ms. Its solver often fails on a sudden one."""
    system = peer(name, fault, None, fault.usual_split)
    system.TDS.run()
    opened = {frozenset(ends) for ends in plan.open_branches[["from", "to"]].to_numpy()}
    lines = [frozenset(ends) in opened for ends in zip(system.Line.bus1.v, system.Line.bus2.v, strict=True)]
    for share in np.linspace(1, 0, 41)[1:] ** 4:
        system.Line.u.v[lines] = system.Line.ue.v[lines] = share * (system.Line.u.v[lines] > 0)
        system.TDS.custom_event = True
        system.TDS.config.tf += 1e-4
        system.TDS.run()
    system.TDS.config.tf = ONSET + UNTIL
    return system


def traces() -> None:
    """The largest difference in a rotor's swing against the centre of inertia, as a share of the largest swing."""
    for name, fault in TRACED.items():
        system = peer(name, fault, None, 5)
        system.TDS.config.tstep = 1 / 240
        system.TDS.run()
        buses, inertia, angles, _ = rotors(system)
        theirs = np.degrees(angles - (angles @ inertia / inertia.sum())[:, None])[:, np.argsort(buses, kind="stable")]
        runs = [isc.simulate(grid_of(name), fault, until=5, relays=False)]
        with matched(name, fault) as grid:
            runs.append(isc.simulate(grid, fault, until=5, relays=False))
        sampled = np.column_stack([np.interp(runs[0].swings.index, system.dae.ts.t - ONSET, each) for each in theirs.T])
        ours = [run.swings.to_numpy()[:, np.argsort(run.machines["bus"].to_numpy(), kind="stable")] for run in runs]
        print(name, *(f"{np.abs(each - sampled).max() / np.abs(sampled).max():.1%}" for each in ours))


def verdicts() -> None:
    """Whether the unsplit grid fails, at each fault's clearing time and at 0.05 s less."""
    rows = []
    for name, longer in faults():
        for fault in (longer, isc.Fault(longer.bus, round(max(longer.clear - 0.05, 0.03), 2), longer.trip)):
            ours = isc.simulate(grid_of(name), fault, until=UNTIL, relays=False)
            with matched(name, fault) as grid:
                alike = isc.simulate(grid, fault, until=UNTIL, relays=False)
            lost, has_ended = replayed(name, fault, None)
            rows.append((name, fault.bus, fault.clear, not ours.survives, not alike.survives, lost > 0, has_ended))
    table = pd.DataFrame(rows, columns=["grid", "bus", "clear", "shipped", "matched", "andes", "ended"])
    print(table.to_string(), table[["shipped", "matched"]].eq(table["andes"], axis=0).sum(), sep="\n")


def replay() -> None:
    """The default rescue's plan, or no split where it asks for none, without relays or shedding."""
    rows = []
    for name, fault in faults():
        rescues = {"shipped": isc.rescue(grid_of(name), fault)}
        with matched(name, fault) as grid:
            rescues["matched"] = isc.rescue(grid, fault)
        for models, found in rescues.items():
            ours = found.best.transient if found.best else found.alone
            own = (found.needed, found.narrow, ours.load_lost_mw / ours.load_mw)
            rows.append((models, name, fault.bus, fault.trip[0], *own, *replayed(name, fault, found.best)))
    columns = ["models", "grid", "bus", "trip", "needed", "narrow", "ours", "andes", "ended"]
    table = pd.DataFrame(rows, columns=columns).sort_values("models", kind="stable")
    means = (table.groupby(by)[["ours", "andes"]].mean() for by in ("models", ["models", "needed"]))
    print(table.round(3).to_string(), *means, sep="\n")


def speed() -> None:
    grid, mild = grid_of("wecc"), isc.Fault(27, 0.08, ["27-28"])
    isc.compile_kernels()
    theirs = statistics.median(timed(peer("wecc", mild, None, 5).TDS.run)[1] for _ in range(3))
    ours = statistics.median(timed(isc.simulate, grid, mild, until=5)[1] for _ in range(9))
    rescues = [isc.rescue(grid, fault) for name, fault in faults() if name == "wecc"]
    times = [found.seconds for found in rescues if found.needed]
    print(f"5 s of WECC 179: ANDES {theirs:.2f} s, ours {ours:.4f} s, {theirs / ours:.0f} times as fast")
    print(f"A rescue: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")


if __name__ == "__main__":
    andes.config_logger(50)
    parts = {"speed": speed, "traces": traces, "verdicts": verdicts, "replay": replay}
    for part in sys.argv[1:] or parts:
        parts[part]()
