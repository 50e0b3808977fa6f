"""How far a run on stand-ins can be trusted: grids are stripped of their dynamic data, and compared with themselves.

python benchmarks/stand_ins.py FOLDER [typical | classical ...]

FOLDER, or any folder in it, holds the public RAW and DYR files named in `GRIDS`. docs/machines.md says whose they are.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import isc_core as isc
from common import print_table
from isc_core.grid.model import UnitModel
from isc_core.grid.network import main_network
from isc_core.simulator.conditions import conditions_for, nominal_hertz
from isc_core.simulator.exciters import MODELS as EXCITERS
from isc_core.simulator.fleet import fleet_at_rest
from isc_core.simulator.machines import CLASSICAL
from isc_core.simulator.simulation import Simulation
from isc_core.simulator.stand_ins import EXCITER
from isc_core.support.progress import Monitor

CHOSEN_ON, HELD_OUT = "chosen on", "held out"
TABLE, NO_DATA = "H and X′d", "no data"
GRIDS = {
    "NPCC 140": (CHOSEN_ON, "npcc.raw", "npcc_full.dyr"),
    "WECC 179": (CHOSEN_ON, "wecc.raw", "wecc_full.dyr"),
    "WECC 240": (CHOSEN_ON, "wecc240.raw", "wecc240.dyr"),
    "Nordic 44": (CHOSEN_ON, "N44_BC.raw", "N44_BC.dyr"),
    "ACTIVSg500": (CHOSEN_ON, "ACTIVSg500.raw", "ACTIVSg500.dyr"),
    "hawaii40": (CHOSEN_ON, "hawaii40.raw", "hawaii40.dyr"),
    "iceland": (HELD_OUT, "iceland.raw", "iceland.dyr"),
    "sd133": (HELD_OUT, "sd133.raw", "sd133.dyr"),
    "ACTIVSg2000": (HELD_OUT, "ACTIVSg2000.RAW", "ACTIVSg2000_dynamics.dyr"),
    "texas2k": (HELD_OUT, "texas2k.raw", "texas2k.dyr"),
    "Kundur": (HELD_OUT, "kundur.raw", "kundur_full.dyr"),
    "WECC 179, GridDyn's data": (HELD_OUT, "wecc_griddyn.raw", "wecc_griddyn.dyr"),
    "ieee39": (HELD_OUT, "ieee39.raw", "ieee39.dyr"),
}
FAULTS = 20  # on each grid
COUNTED = 0.04, 0.6  # a fault counts if its critical clearing time on the real data is within these seconds
WIDEST_RATIO = 3  # to that time, either way, within which the stand-ins' is sought
PRECISION = 0.02  # of a clearing time, as a share of it
WATCHED_SECONDS, SPLIT_SECONDS = 5, 10
SAME_LOSS = 0.02  # of the load
SPLITS = [(k, most) for k in (2, 3, 4) for most in (0.6, 0.75)]  # K, and the largest island's share


class Case(NamedTuple):
    """A grid, and what its real data give."""

    real: isc.Grid
    clearing_times: dict[isc.Fault, float]
    splits: list[tuple[isc.Plan, isc.Transient]]


def machine_table(real: isc.Grid) -> pd.DataFrame:
    """Each machine's H and X′d on 100 MVA."""
    at_rest, network = fleet_at_rest(real), main_network(real)
    machines, units = at_rest.fleet.machines, real.generators.iloc[network.gen.rows[at_rest.units]]
    reactance = np.where(machines["kind"] == CLASSICAL, machines["x2"], machines["xd1"])
    columns = {
        "bus": real.buses["number"].to_numpy()[units["bus"]],
        "id": units["id"].to_numpy(),
        "H": machines["weight"],
        "xd_transient": reactance / machines["rating"],
    }
    return pd.DataFrame(columns)


def stripped(real: isc.Grid, kind: str) -> dict[str, isc.Grid]:
    """With a table, it is known which units are inverters. With no data, every one is taken for a machine."""
    units = real.generators

    def bare(inertia: np.ndarray | float) -> isc.Grid:
        return replace(real, dynamics=(), generators=units.assign(inertia=inertia), stand_ins=kind)

    table = isc.load(bare(np.where(units["inertia"] == 0, 0, np.nan)), dynamics=machine_table(real))
    return {TABLE: table, NO_DATA: bare(np.nan)}


def stays_in_step(grid: isc.Grid, fault: isc.Fault, clear: float) -> bool:
    fault = replace(fault, clear=clear)
    any_frequency = 0.7 * nominal_hertz(grid), 1.3 * nominal_hertz(grid)
    conditions = conditions_for(grid, fault, until=WATCHED_SECONDS, band=any_frequency, protection=False)
    return Simulation(grid, fault, None, conditions, curves=False).run(Monitor()).stays_whole


def clearing_time(grid: isc.Grid, fault: isc.Fault, low: float, high: float) -> float:
    while high > (1 + PRECISION) * low:
        middle = float(np.sqrt(low * high))
        if stays_in_step(grid, fault, middle):
            low = middle
        else:
            high = middle
    return float(np.sqrt(low * high))


def real_clearing_times(real: isc.Grid) -> dict[isc.Fault, float]:
    """Of faults at either end of a line, which then trips and leaves the grid in one piece, in a random order."""
    lines = np.flatnonzero((real.branches["kind"] == "line") & real.branches["on"])
    ends = [(bus, real.branch_names[row]) for row in lines for bus in real.branch_ends[row].tolist()]
    shortest, longest = COUNTED
    found: dict[isc.Fault, float] = {}
    for place in np.random.default_rng(0).permutation(len(ends)):
        bus, line = ends[place]
        fault = isc.Fault(bus, shortest, [line])
        if any(bus == other.bus for other in found) or stays_in_step(real, fault, longest):
            continue
        run = isc.simulate(real, fault, until=WATCHED_SECONDS, protection=False)
        if run.survives and len(run.islands) == 1:
            found[fault] = clearing_time(real, fault, shortest, longest)
        if len(found) == FAULTS:
            break
    return found


def real_splits(real: isc.Grid) -> list[tuple[isc.Plan, isc.Transient]]:
    plans = [isc.split(real, k, max_share=most, refine=False).best for k, most in SPLITS]
    distinct = {repr(plan.open_branches): plan for plan in plans}
    return [(plan, isc.simulate(real, None, plan, until=SPLIT_SECONDS)) for plan in distinct.values()]


def final_voltages(run: isc.Transient) -> pd.Series:
    """Their means over the last second; NaN in an island that has failed."""
    surviving = run.islands.query("verdict == 'survives'")["island"]
    last_second = run.voltages.loc[run.ended_at - 1 :]
    return last_second.mean().where(run.bus_islands.isin(surviving))


def measured(case: Case, grid: isc.Grid) -> dict[str, list[float]]:
    """Each fault's clearing time over the real one. Each split's worst bus, and whether it loses the same."""
    found = {
        "ratio": [
            clearing_time(grid, fault, real / WIDEST_RATIO, real * WIDEST_RATIO) / real
            for fault, real in case.clearing_times.items()
        ],
        "volts": [],
        "agrees": [],
    }
    for plan, real in case.splits:
        run = isc.simulate(grid, None, plan, until=SPLIT_SECONDS)
        found["volts"].append((final_voltages(run) - final_voltages(real)).abs().max())
        found["agrees"].append(abs(run.load_lost_mw - real.load_lost_mw) <= SAME_LOSS * real.load_mw)
    return found


def case_of(real: isc.Grid) -> Case:
    return Case(real, real_clearing_times(real), real_splits(real))


def with_exciters(real: isc.Grid) -> isc.Grid:
    """With the stand-ins' exciter on every machine, for a file that has none."""
    constants = tuple(EXCITER.presets.get(name, 0) for name in EXCITERS["SCRX"].constants.split())
    added = [UnitModel("SCRX", row, constants) for row in sorted({model.row for model in real.dynamics})]
    return replace(real, dynamics=(*real.dynamics, *added))


def summary(name: str, results: list[dict[str, list[float]]]) -> list[object]:
    ratios, volts, agrees = (pd.Series(np.concatenate([each[key] for each in results])) for key in results[0])
    return [
        name,
        len(ratios),
        f"{ratios.median():.2f}",
        f"{ratios.quantile(0.1):.2f} to {ratios.quantile(0.9):.2f}",
        f"{(ratios > 1.2).mean():.0%}",
        f"{volts.median():.3f}",
        f"{agrees.sum():.0f} of {len(agrees)}",
    ]


def main(folder: str, *kinds: str) -> None:
    paths = {path.name: path for path in Path(folder).rglob("*")}
    cases = {name: case_of(isc.load(paths[raw], dynamics=paths[dyr])) for name, (_, raw, dyr) in GRIDS.items()}
    cases["ieee39, given exciters"] = case_of(with_exciters(cases["ieee39"].real))
    halves = {half: [name for name in GRIDS if GRIDS[name][0] == half] for half in (CHOSEN_ON, HELD_OUT)}
    for kind in kinds or ["typical"]:
        grids = {name: stripped(case.real, kind) for name, case in cases.items()}
        for data in (TABLE, NO_DATA):
            found = {name: measured(case, grids[name][data]) for name, case in cases.items()}
            groups = {name: [name] for name in cases} | halves | {"all": list(GRIDS)}
            print_table(
                [f"{kind}, {data}", "faults", "median ratio", "four in five", "above 1.2", "p.u.", "same loss"],
                [summary(title, [found[name] for name in names]) for title, names in groups.items()],
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
