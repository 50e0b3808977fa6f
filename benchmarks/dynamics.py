"""The simulator and `rescue` beside ANDES, on the NPCC 140 and WECC 179 grids that it ships.

python benchmarks/dynamics.py speed | verdicts | replay
"""

import statistics
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import andes
import numpy as np
import pandas as pd

import isc_core as isc

UNTIL = 6
ONSET = 0.1  # ANDES needs a moment at rest before the fault
# Grid, faulted bus, the far end of the line that trips, and the clearing time.
FAULTS = """
npcc 1 2 0.25, npcc 85 88 0.2, npcc 31 32 0.25, npcc 1 4 0.25, npcc 12 7 0.21, npcc 135 122 0.25, npcc 135 131 0.25,
npcc 85 105 0.2, npcc 48 44 0.21, npcc 92 91 0.25, npcc 60 58 0.12, wecc 4 16 0.08, wecc 127 128 0.25,
wecc 4 159 0.08, wecc 18 15 0.25, wecc 178 177 0.25, wecc 167 168 0.08, wecc 167 82 0.08, wecc 6 27 0.08,
wecc 16 7 0.16
"""


def faults() -> list[tuple[str, isc.Fault]]:
    rows = (each.split() for each in FAULTS.split(","))
    return [(name, isc.Fault(int(bus), float(clear), [f"{bus}-{far}"])) for name, bus, far, clear in rows]


def files(name: str) -> tuple[str, str]:
    return andes.get_case(f"{name}/{name}.raw"), andes.get_case(f"{name}/{name}_full.dyr")


@cache
def grid_of(name: str) -> isc.Grid:
    return isc.load(files(name)[0], dynamics=files(name)[1])


def peer(name: str, fault: isc.Fault, plan: isc.Plan | None, is_mended: bool, until: float = UNTIL) -> Any:
    """ANDES, ready to run. Mended, it has IEEEG1's valve rates on the machine's base, as PSS/E defines them."""
    system = andes.load(files(name)[0], addfile=files(name)[1], setup=False, no_output=True, default_config=True)
    system.add("Fault", {"bus": fault.bus, "tf": ONSET, "tc": ONSET + fault.clear, "xf": 1e-3})
    opens_at = {frozenset(map(int, line.split("-"))): fault.clear for line in fault.trip}
    if plan is not None:
        opens_at |= {frozenset(ends): fault.clear + 0.2 for ends in plan.open_branches[["from", "to"]].to_numpy()}
    for line, *ends in zip(system.Line.idx.v, system.Line.bus1.v, system.Line.bus2.v, strict=True):
        if frozenset(ends) in opens_at:
            system.add("Toggle", {"model": "Line", "dev": line, "t": ONSET + opens_at[frozenset(ends)]})
    if is_mended:
        for index, machine in enumerate(system.IEEEG1.syn.v):
            for rate in (system.IEEEG1.UO, system.IEEEG1.UC):
                rate.v[index] *= system.SynGen.get("Sn", machine) / 100
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm, system.TDS.config.criteria = ONSET + until, 1, 0
    return system


def outcome(system: Any, islands: pd.Series, load: pd.Series) -> tuple[float, bool]:
    """The share of the load in islands that slip or leave the band, and whether ANDES reached the end."""
    system.TDS.run()
    models = [model for model in (system.GENCLS, system.GENROU) if model.n]
    island = islands[[bus for model in models for bus in model.bus.v]].to_numpy()
    inertia = np.concatenate([model.M.v for model in models])
    angles, speeds = (
        system.dae.ts.x[:, np.concatenate([getattr(model, state).a for model in models])]
        for state in ("delta", "omega")
    )
    lost = 0.0
    for each in islands.unique():
        own = island == each
        hertz = 60 * speeds[:, own] @ inertia[own] / inertia[own].sum() if own.any() else np.zeros(1)
        if hertz.min() < 57 or hertz.max() > 61.7 or np.ptp((angles - angles[0])[:, own], axis=1).max() > 2 * np.pi:
            lost += load[islands.index[islands == each]].sum()
    return lost / load.sum(), system.dae.ts.t[-1] > UNTIL


def replayed(name: str, fault: isc.Fault, plan: isc.Plan | None, is_mended: bool) -> tuple[float, bool]:
    grid = grid_of(name)
    islands = isc.simulate(grid, fault, plan, until=1).bus_islands
    return outcome(peer(name, fault, plan, is_mended), islands, grid.buses.set_index("number")["pd"].clip(lower=0))


def verdicts() -> None:
    """Whether the unsplit grid fails, at each fault's clearing time and at 0.05 s less."""
    rows = []
    for name, longer in faults():
        for fault in (longer, isc.Fault(longer.bus, round(max(longer.clear - 0.05, 0.03), 2), longer.trip)):
            ours = not isc.simulate(grid_of(name), fault, until=UNTIL, relays=False).survives
            theirs = [replayed(name, fault, None, is_mended) for is_mended in (False, True)[: 1 + (name == "wecc")]]
            rows.append((name, fault.bus, fault.clear, ours, theirs[0][0] > 0, theirs[-1][0] > 0, theirs[-1][1]))
    table = pd.DataFrame(rows, columns=["grid", "bus", "clear", "ours", "andes", "mended", "ended"])
    print(table.to_string(), table[["andes", "mended"]].eq(table["ours"], axis=0).sum(), sep="\n")


def replay() -> None:
    """The default rescue's plan, or no split where it asks for none, without relays or shedding."""
    rows = []
    for name, fault in faults():
        found = isc.rescue(grid_of(name), fault)
        ours = found.best.transient if found.best else found.alone
        theirs = [replayed(name, fault, found.best, is_mended) for is_mended in (False, True)[: 1 + (name == "wecc")]]
        share = ours.load_lost_mw / ours.load_mw
        rows.append((name, fault.bus, fault.trip[0], found.needed, share, *theirs[0], *theirs[-1]))
    columns = ["grid", "bus", "trip", "needed", "ours", "andes", "ended", "mended", "mended_ended"]
    table = pd.DataFrame(rows, columns=columns)
    shares = ["ours", "andes", "mended"]
    print(table.round(3).to_string(), table[shares].mean(), table.groupby("needed")[shares].mean(), sep="\n")


def speed() -> None:
    def seconds(work: Callable[[], object]) -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    grid, mild = grid_of("wecc"), isc.Fault(27, 0.08, ["27-28"])
    isc.compile_kernels()
    theirs = statistics.median(seconds(peer("wecc", mild, None, False, 5).TDS.run) for _ in range(3))
    ours = statistics.median(seconds(lambda: isc.simulate(grid, mild, until=5)) for _ in range(9))
    rescues = [isc.rescue(grid, fault) for name, fault in faults() if name == "wecc"]
    times = [found.seconds for found in rescues if found.needed]
    print(f"5 s of WECC 179: ANDES {theirs:.2f} s, ours {ours:.4f} s, {theirs / ours:.0f} times as fast")
    print(f"A rescue: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")


if __name__ == "__main__":
    andes.config_logger(50)
    for part in sys.argv[1:] or ["speed", "verdicts", "replay"]:
        {"speed": speed, "verdicts": verdicts, "replay": replay}[part]()
