"""A year of hours, read, solved, searched and scored, beside pandapower's power flows alone.

Run as `python benchmarks/states.py`.
"""

import argparse
import logging
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import isc_core as isc
from common import in_fresh_process, peak_megabytes, print_table, timed
from isc_core.formats.hours.change_table import change_table_path
from isc_core.formats.matpower.case import builtin_cases
from isc_core.formats.matpower.script import read_script

SYSTEMS = ("ACTIVSg200", "ACTIVSg2000")
WEIGHTS = ((1, 1, 2), (1, 1, 5), (2, 1, 1), (0, 1, 1), (1, 3, 1))


def cpu_seconds(work: Callable[[], Any]) -> tuple[Any, float]:
    """Of all threads together."""
    started = time.process_time()
    return work(), time.process_time() - started


def pandapower_net(system: str) -> Any:
    """With one load at each bus and one gen for each unit, in the order of the grid's rows."""
    import pandapower as pp
    from pandapower.converter.pypower import from_ppc

    fields, _ = read_script(builtin_cases()[f"case_{system}"].read_text())
    case = {name: fields[name] for name in ("bus", "gen", "branch")} | {"baseMVA": fields["baseMVA"].item()}
    net = from_ppc(case | {"version": "2"})
    for table in ("load", "gen", "sgen", "ext_grid"):
        net[table] = net[table][:0]
    pp.create_loads(net, net.bus.index, 0)
    pp.create_gens(net, case["gen"][:, 0].astype(int), 0)
    return net


def pandapower_hours(system: str, hours: list[isc.Grid]) -> tuple[float, float]:
    """The mean seconds of one `runpp`, with Numba and from the last results; and its largest difference of voltage."""
    import pandapower as pp

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    net = pandapower_net(system)
    seconds, differences = [], []
    for hour in [hours[0], *hours]:
        units = hour.generators
        net.load["p_mw"], net.load["q_mvar"] = hour.buses["pd"].to_numpy(), hour.buses["qd"].to_numpy()
        for theirs, ours in (("p_mw", "pg"), ("vm_pu", "vset"), ("in_service", "on")):
            net.gen[theirs] = units[ours].to_numpy()
        net.gen["slack"] = (units.index == units["pg"].idxmax()).tolist()
        _, spent = cpu_seconds(lambda: pp.runpp(net, init="results" if seconds else "dc"))
        seconds.append(spent)
        differences.append(np.abs(net.res_bus["vm_pu"].to_numpy() - hour.buses["vm"]).max())
    return float(np.mean(seconds[1:])), max(differences)  # the first compiles


def searched(states: isc.States) -> pd.DataFrame:
    return isc.split(states.grid, 4, states=states).best.state_table


def new_weights(system: str) -> list[list[object]]:
    """The seconds to the best plan's figures, for one hour and for all, once each has been searched."""
    grid = isc.load(f"case_{system}")
    states = isc.load_states(grid, f"scenarios_{system}")
    hour = states[len(states) // 2]

    def seconds(of: isc.Grid, **keywords: Any) -> float:
        return timed(lambda: isc.split(of, 4, **keywords).best.metrics)[1]

    rows = []
    for weights in ((1, 1, 1), *WEIGHTS):
        one, whole = seconds(hour, weights=weights), seconds(grid, weights=weights, states=states)
        rows.append([weights, f"{one:.2f}", f"{whole:.2f}", f"{whole / one:.1f}"])
    return rows[1:]


def year(system: str, sample: int) -> list[object]:
    grid, reading = cpu_seconds(lambda: isc.load(f"case_{system}"))
    states, solving = cpu_seconds(lambda: isc.load_states(grid, f"scenarios_{system}"))
    _, searching = cpu_seconds(lambda: searched(states))
    megabytes = peak_megabytes()
    # Whole days, so that pandapower too starts each hour from a like one.
    days = np.linspace(0, len(states) // 24 - 1, max(sample // 24, 1)).astype(int)
    each, difference = pandapower_hours(system, [states[24 * day + hour] for day in days for hour in range(24)])
    ours, theirs = reading + solving + searching, each * len(states)
    figures = [f"{ours:.1f}", f"{megabytes:,.0f}", f"{theirs:,.0f}", f"1/{theirs / ours:.0f}", f"{difference:.0e}"]
    return [system, f"{len(states):,}", len(states.unsolved), *figures]


def write_every_nth_hour(system: str, step: int, path: Path) -> None:
    """A shorter change table that spans the same year, so that its hours are as hard to solve."""
    whole = change_table_path(f"scenarios_{system}")
    assert whole is not None
    with path.open("w") as shorter:
        for line in whole.read_text().splitlines(keepends=True):
            label = re.match(r"\s*(\d+)\s.*CT_", line)
            if label is None or int(label[1]) % step == 0:
                shorter.write(line)


def part_of_year(system: str, path: Path) -> list[object]:
    grid = isc.load(f"case_{system}")
    states, seconds = cpu_seconds(lambda: searched(isc.load_states(grid, path)))
    return [f"{len(states):,}", f"{seconds:.1f}", f"{1000 * seconds / len(states):.2f}", f"{peak_megabytes():,.0f}"]


def print_growth(system: str) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hours.m")
        for step in (8, 4, 2, 1):
            write_every_nth_hour(system, step, path)
            rows.append(in_fresh_process(part_of_year, system, path))
    print_table([f"hours of {system}", "CPU s", "CPU ms an hour", "peak MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=96, help="hours that pandapower solves; its time is scaled up")
    sample = parser.parse_args().sample
    header = ["grid", "hours", "unsolved", "CPU s", "peak MB", "pandapower, CPU s", "ratio", "voltages differ, p.u."]
    print_table(header, [in_fresh_process(year, system, sample) for system in SYSTEMS])
    print(f"pandapower solved {24 * max(sample // 24, 1)} of the hours, and its time is scaled up to the year.\n")
    print_growth(SYSTEMS[-1])
    print_table(["new weights", "one hour, s", "the year, s", "ratio"], in_fresh_process(new_weights, SYSTEMS[-1]))


if __name__ == "__main__":
    main()
