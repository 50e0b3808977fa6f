"""The simulator and `rescue`, on grids that ANDES ships and beside it.

python benchmarks/dynamics.py speed | traces | replay | security [RAW DYR] | cascades [RAW DYR] | large [RAW DYR]
python benchmarks/dynamics.py screening [RAW DYR] | calm RAW DYR | lines RAW DYR

With a pair of files, a part uses that grid.
"""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd

import isc_core as isc
from common import peak_megabytes, timed
from isc_core.schemes.rescues.screening import screen
from isc_core.simulator.conditions import conditions_for
from isc_core.simulator.simulation import Simulation
from isc_core.studies.scenarios import fault_cases, fault_of
from isc_core.support.progress import Monitor
from isc_core.support.threads import workers

CASCADES = 8  # on each grid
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


@cache
def grid_of(name: str) -> isc.Grid:
    from peer import files

    return isc.load(name, dynamics=name) if name == "case39" else isc.load(files(name)[0], dynamics=files(name)[1])


def grids(raw: str | None, dyr: str | None) -> list[isc.Grid]:
    return [isc.load(raw, dynamics=dyr)] if raw else [grid_of(name) for name in ("case39", "npcc", "wecc")]


def relay_trips(run: isc.Transient) -> int:
    return int(run.events["cause"].isin(["distance", "out-of-step", "pole-slip"]).sum())


def traces() -> None:
    """The largest difference in a rotor's swing against the centre of inertia, as a share of the largest swing."""
    from peer import Peer

    for name, fault in TRACED.items():
        run = isc.simulate(grid_of(name), fault, until=5, relays=False, protection=False)
        ours = run.swings.to_numpy()[:, np.argsort(run.machines["bus"].to_numpy(), kind="stable")]
        peer = Peer(name, run, 1 / 120)
        peer.system.TDS.run()
        seconds, swings = peer.swings()
        theirs = np.column_stack([np.interp(run.swings.index, seconds, each) for each in swings.T])
        print(name, f"{np.abs(ours - theirs).max() / np.abs(theirs).max():.1%}", flush=True)


def replay() -> None:
    """Each fault with protection alone, and with the rescue's plan if it helps: ANDES judges our switching."""
    from peer import Judge

    rows = []
    for name, fault in faults():
        found = isc.rescue(grid_of(name), fault, until=10)
        runs = [(found.alone, {}), (found.best.transient, found.best.shed_load)] if found.helps else [(found.alone, {})]
        for run, shed_load in runs:
            theirs = Judge(name, run, shed_load, 1 / 30).lost_mw()
            shares = run.load_lost_mw / run.load_mw, np.nan if theirs is None else theirs / run.load_mw
            rows.append((name, fault.bus, fault.trip[0], run.split_at, relay_trips(run), *shares))
            print(*rows[-1], flush=True)
    table = pd.DataFrame(rows, columns=["grid", "bus", "trip", "split_at", "relays", "ours", "andes"]).dropna(
        subset="andes"
    )
    alike = ((table["ours"] - table["andes"]).abs() <= 0.02).sum()
    print(f"ANDES finished {len(table)} of {len(rows)} runs; {alike} lose the same, within 2% of the load.")


def security(raw: str | None = None, dyr: str | None = None) -> None:
    """How often relays act on a line fault of 0.08 s that is stable without them."""
    for grid in grids(raw, dyr):
        acted = stable = 0
        for row in np.flatnonzero((grid.branches["kind"] == "line") & grid.branches["on"]):
            for bus in grid.branch_ends[row].tolist():
                fault = isc.Fault(bus, 0.08, [grid.branch_names[row]])
                run = isc.simulate(grid, fault)
                # Where no relay acts, the run without them is the same.
                bare = isc.simulate(grid, fault, protection=False) if relay_trips(run) else run
                if bare.islands["in_step"].all() and bare.islands["verdict"][0] == "survives":
                    stable += 1
                    if relay_trips(run):
                        acted += 1
        print(f"{grid.name}: relays act in {acted} of {stable} ({acted / stable:.1%})", flush=True)


def severe_events(grid: isc.Grid, seed: int = 0) -> Iterator[isc.Fault]:
    """Faults that trip two or three lines of their bus, after which protection alone loses another 2%."""
    random, ends = np.random.default_rng(seed), grid.branch_ends
    for _ in range(400):
        bus = random.choice(ends.ravel())
        rows = random.permutation(np.flatnonzero((ends == bus).any(axis=1) & (grid.branches["kind"] == "line")))
        trips = ["-".join(map(str, ends[row])) for row in rows[: random.integers(2, 4)]]
        fault = isc.Fault(bus, random.choice([0.1, 0.15, 0.2]), sorted(set(trips)))
        run = isc.simulate(grid, fault)
        later = run.events.query(f"kind == 'load' and seconds > {fault.clear}")["mw"].sum()
        if relay_trips(run) and later > 0.02 * run.load_mw:
            yield fault


def cascades(raw: str | None = None, dyr: str | None = None) -> None:
    rows = []
    for grid in grids(raw, dyr):
        for _, fault in zip(range(CASCADES), severe_events(grid), strict=False):
            found = isc.rescue(grid, fault)
            shares = 100 * found.variations / found.alone.load_mw
            alone, planned = shares["alone_mw"], shares["plan_mw" if found.helps else "alone_mw"]
            rows.append((grid.name, alone.iloc[0], planned.iloc[0], alone.mean(), planned.mean(), found.seconds))
    table = pd.DataFrame(rows, columns=["grid", "alone", "rescued", "alone, varied", "rescued, varied", "seconds"])
    print(table.groupby("grid").mean().round(2), table["grid"].value_counts(), table.mean(numeric_only=True), sep="\n")


def large(raw: str = "case9241pegase", dyr: str | None = None) -> None:
    """A rescue after a long fault at each of the two largest generators, in plain runs of that grid."""
    grid = isc.load(raw, dynamics=dyr)
    buses = grid.buses["number"][grid.generators.nlargest(2, "pg")["bus"]]
    isc.compile_kernels()
    run = statistics.median(_whole_run(grid, [isc.Fault(buses.iloc[0], 0.02)]) for _ in range(3))
    for bus in buses:
        found = isc.rescue(grid, isc.Fault(bus, 0.4))
        print(f"A run {run:.2f} s; a rescue {found.seconds:.1f} s, or {found.seconds / run:.0f} runs. {found!r}")
        del found
    print(f"Peak memory: {peak_megabytes():,.0f} MB")


def screening(raw: str | None = None, dyr: str | None = None) -> None:
    """For every line fault, what a study's screening says against what whole runs say."""

    def screened(grid: isc.Grid, fault: isc.Fault) -> tuple[float, bool] | None:
        found = screen(grid, fault, conditions_for(grid, fault), Monitor())
        if found is None:
            return None
        run, is_narrow = found
        return run.lost_mw, is_narrow

    def whole(grid: isc.Grid, fault: isc.Fault) -> tuple[float, bool] | None:
        run = isc.simulate(grid, fault)
        if not run.simulation.stays_whole:
            return None
        longer = isc.simulate(grid, replace(fault, clear=fault.clear + 0.05))
        return run.load_lost_mw, not longer.simulation.stays_whole

    for grid, clear in product(grids(raw, dyr), (0.08, 0.15)):
        chosen = [fault_of(case) for case in fault_cases(grid, "lines", clear, [])]
        with workers() as pool:
            ours, theirs = (list(pool.map(partial(way, grid), chosen)) for way in (screened, whole))
        wrong = [fault for fault, one, other in zip(chosen, ours, theirs, strict=True) if one != other]
        print(f"{grid.name}, {clear} s: {len(wrong)} of {len(chosen)} outcomes differ", *wrong, sep="\n", flush=True)


def calm(raw: str, dyr: str) -> None:
    """A study of 300 faults that whole runs find calm, against one such run."""
    grid, chosen = isc.load(raw, dynamics=dyr), []
    for case in np.random.default_rng(0).permutation(fault_cases(grid, "lines", 0.08, [])):
        fault = fault_of(case)
        run = isc.simulate(grid, fault)
        if run.simulation.stays_whole and not run.load_lost_mw:
            chosen.append(fault)
        if len(chosen) == 300:
            break
    for cores in (1, 2):
        # Each study stands between two timings of whole runs, since a machine's speed drifts.
        wholes, shares = [_whole_run(grid, chosen)], []
        for _ in range(5):
            with tempfile.TemporaryDirectory() as folder:
                each = timed(isc.study, grid, folder, faults=chosen, workers=cores)[1] / len(chosen)
            wholes.append(_whole_run(grid, chosen))
            shares.append(each / np.mean(wholes[-2:]))
        print(f"A whole run {np.mean(wholes):.4f} s; a fault on {cores} cores, as a share:", np.sort(shares).round(2))


def _whole_run(grid: isc.Grid, faults: list[isc.Fault], **keywords: float) -> float:
    """Not by `simulate`, which would give back a run that the grid has kept."""

    def run(fault: isc.Fault) -> None:
        Simulation(grid, fault, None, conditions_for(grid, fault, **keywords)).run(Monitor())

    return statistics.mean(timed(run, fault)[1] for fault in faults[::4])


def lines(raw: str, dyr: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        study, seconds = timed(isc.study, isc.load(raw, dynamics=dyr), folder, faults="lines", clear=0.08)
    print(f"{seconds:,.0f} s", study.summaries["outcomes"], study.summaries["times"], sep="\n")


def speed() -> None:
    from peer import Peer

    grid, mild = grid_of("wecc"), isc.Fault(27, 0.08, ["27-28"])
    isc.compile_kernels()
    run = isc.simulate(grid, mild, until=5)
    theirs = statistics.median(timed(Peer("wecc", run, by_speed=False).system.TDS.run)[1] for _ in range(3))
    ours = statistics.median(_whole_run(grid, [mild], until=5) for _ in range(9))
    rescues = [isc.rescue(grid, fault) for name, fault in faults() if name == "wecc"]
    times = [found.seconds for found in rescues if found.needed]
    print(f"5 s of WECC 179: ANDES {theirs:.2f} s, ours {ours:.4f} s, {theirs / ours:.0f} times as fast")
    print(f"A rescue: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, traces, replay, security, cascades, large, screening, calm, lines)}
    parts[sys.argv[1]](*sys.argv[2:])
