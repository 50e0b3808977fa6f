"""Hours as PyPSA and SimBench give them, read back and compared with those tools' own figures.

Run as `python benchmarks/round_trips.py`, with pypsa and simbench installed.
"""

import logging
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import savemat

import isc_core as isc
from common import print_table
from isc_core.formats.hours.simbench import from_simbench
from isc_core.grid.states.arrays import flows_in_batches
from isc_core.grid.states.states import arrays_of

BUSES = 12
KILOVOLTS = 230


def pypsa_network(seed: int, has_periods: bool) -> Any:
    """A ring with chords and no resistance, with every kind of component that carries power."""
    import pypsa

    random = np.random.default_rng(seed)
    network = pypsa.Network()
    hours = pd.date_range("2030-01-07", periods=12, freq="h")
    network.set_snapshots(hours)
    if has_periods:
        network.investment_periods = [2030, 2040]
        network.investment_period_weightings[["years", "objective"]] = [[10, 10], [30, 30]]

    def series(low: float, high: float) -> pd.Series:
        return pd.Series(random.uniform(low, high, len(network.snapshots)), network.snapshots)

    names = [f"town {number}" for number in range(BUSES)]
    network.add("Bus", names, v_nom=KILOVOLTS)
    ends = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)] + [(0, 6), (3, 9), (2, 7), (0, 6)]
    for number, (one, other) in enumerate(ends):
        own = {"active": number != 13, "build_year": 2040 * (number == 14 and has_periods)}
        network.add(
            "Line", f"line {number}", bus0=names[one], bus1=names[other], x=random.uniform(10, 25), s_nom=900, **own
        )
    for bus in (1, 2, 4, 5, 7, 8, 8, 10):
        network.add("Load", f"load {len(network.loads)}", bus=names[bus], p_set=series(20, 110))
    network.add("Load", "constant", bus=names[11], p_set=35)
    network.add("Load", "idle", bus=names[3])
    for name, bus, size, cost in (("coal", 0, 380, 20), ("gas", 6, 500, 50), ("peaker", 9, 150, 900)):
        network.add("Generator", name, bus=names[bus], p_nom=size, marginal_cost=cost)
    network.add("Generator", "wind", bus=names[4], p_nom=200, p_max_pu=series(0, 1))
    network.add("StorageUnit", "pumps", bus=names[3], p_nom=60, max_hours=4, cyclic_state_of_charge=True)
    network.add("Store", "battery", bus=names[10], e_nom=900, e_initial=450, p_set=series(-20, 20))
    network.add("Link", "cable", bus0=names[0], bus1=names[8], p_nom=100, efficiency=0.97, p_set=series(0, 90))
    network.add("Bus", "hydrogen", carrier="H2")
    network.add("Link", "electrolyser", bus0=names[5], bus1="hydrogen", p_nom=50, efficiency=0.7)
    network.add("Store", "cavern", bus="hydrogen", e_nom=60, e_cyclic=True)
    network.add("Load", "refinery", bus="hydrogen", p_set=14)
    network.optimize(multi_investment_periods=has_periods, log_to_console=False)
    return network


def grid_of(network: Any, path: Path) -> isc.Grid:
    """With every unit running and every line closed, and loads unlike any of the hours."""
    number = {name: row for row, name in enumerate(network.buses.index[:BUSES], 1)}
    units = pd.concat([network.generators, network.storage_units, network.stores.iloc[:1].assign(p_nom=20)])
    held = [number[bus] for bus in units["bus"]]
    bus = [[n, 3 if n == 1 else 1 + (n in held), 40, 0, 0, 0, 1, 1, 0, KILOVOLTS, 1, 1.1, 0.9] for n in number.values()]
    gen = [[n, size / 4, 0, 300, -300, 1, 100, 1, size, 0] for n, size in zip(held, units["p_nom"], strict=True)]
    lines = network.lines.itertuples()
    branch = [[number[own.bus0], number[own.bus1], 0, 100 * own.x / KILOVOLTS**2, *[0] * 6, 1] for own in lines]
    names = {"bus_name": np.array(list(number), object), "gen_name": units.index.to_numpy(object)}
    savemat(path, {"mpc": {"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch} | names})
    return isc.load(path)


def pypsa_row(seed: int, has_periods: bool) -> list[object]:
    network = pypsa_network(seed, has_periods)
    with tempfile.TemporaryDirectory() as folder:
        network.export_to_csv_folder(folder)
        states = isc.load_states(grid_of(network, Path(folder, "ring.mat")), folder)
    theirs = network.lines_t.p0.reindex(columns=network.lines.index).fillna(0).to_numpy()
    ours = np.zeros((len(states), len(states.grid.branches)))
    for flows in flows_in_batches(states.grid, arrays_of(states)):
        ours[np.ix_(flows.states, flows.network.branch.rows)] = flows.from_mw
    difference = np.abs(ours - theirs).max()
    return [
        seed,
        1 + has_periods,
        f"{len(states)} of {len(theirs)}",
        f"{np.abs(theirs).max():.0f}",
        f"{difference:.2f}",
    ]


def simbench_row(scenario: int, step: int = 97) -> list[object]:
    """The units' outputs are compared as they are read, before they share the losses."""
    import simbench

    net = simbench.get_simbench_net(code := f"1-EHV-mixed--{scenario}-no_sw")
    net.profiles = {name: table[::step].reset_index(drop=True) for name, table in net.profiles.items()}
    theirs = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    grid = isc.load(net)
    schedule, units = from_simbench(grid, net), grid.generators
    outputs = [
        np.abs(schedule.output_mw[:, units["element"] == name] - sign * theirs[name, "p_mw"].to_numpy()).max()
        for name, sign in (("gen", 1), ("sgen", 1), ("storage", -1))
        if len(net[name])
    ]
    states = isc.load_states(grid, net)
    solved = pd.Index(schedule.names).isin(states.table["name"])
    load = np.abs(states.table["load_mw"].to_numpy() - theirs["load", "p_mw"].sum(axis=1)[solved]).max()
    return [code, f"{len(states)} of {len(schedule)}", f"{max(outputs):.4f}", f"{load:.3f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = [pypsa_row(seed, has_periods) for seed in range(3) for has_periods in (False, True)]
    print_table(["PyPSA, seed", "periods", "states", "largest flow, MW", "flows differ, MW"], rows)
    header = ["SimBench", "states", "a unit's output differs, MW", "the load differs, MW"]
    print_table(header, [simbench_row(scenario) for scenario in range(3)])


if __name__ == "__main__":
    main()
