"""One scheme for many hours, judged in hours that it did not see. Run as `python benchmarks/schemes.py FOLDER`.

FOLDER has RTS-GMLC: RTS_GMLC.m, generation.csv and load.csv as published, and machines.csv with each unit's H and X′d.
"""

import argparse
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import isc_core as isc
from common import print_table, timed

BOUNDARIES = [
    ("RTS-GMLC", 3, (1, 1, 1)),
    ("RTS-GMLC", 3, (0, 1, 10)),
    ("RTS-GMLC", 4, (1, 1, 5)),
    ("SimBench EHV", 4, (1, 1, 1)),
    ("SimBench EHV", 4, (1, 1, 5)),
]
ARMED = [(3, (1, 1, 1)), (4, (1, 1, 1))]
PLACES = [[104, 105, 106], [213, 214], [315, 316]]


@cache
def hours_of(system: str, folder: Path) -> isc.States:
    if system == "RTS-GMLC":
        grid = isc.load(folder / "RTS_GMLC.m", dynamics=folder / "machines.csv")
        return isc.load_states(grid, generation=folder / "generation.csv", load=folder / "load.csv")
    import simbench

    net = simbench.get_simbench_net("1-EHV-mixed--0-no_sw")
    return isc.load_states(isc.load(net), net)[::4]


def boundary(hours: isc.States, k: int, weights: tuple[float, ...]) -> list[object]:
    """A single hour's plan counts even where its shares of the mean volume would not be valid."""
    plan, seconds = timed(lambda: isc.split(hours.grid, k, states=hours, weights=weights).best)
    is_held_back = plan.state_table["held_back"].to_numpy()
    unseen = hours[is_held_back]

    def mean_cost(each: isc.Plan) -> float:
        return isc.evaluate(hours.grid, each.islands, states=unseen, weights=weights).metrics["F"]

    ten = np.random.default_rng(0).choice(np.flatnonzero(~is_held_back), 10, replace=False)
    hours_tried = [hours.table["load_mw"].idxmax(), *ten]
    peak, *singles = (mean_cost(isc.split(hours[hour], k, weights=weights).best) for hour in hours_tried)
    ours = mean_cost(plan)
    against = (f"{other:,.0f} ({ours / other - 1:+.0%})" for other in (peak, np.mean(singles), min(singles)))
    return [f"{ours:,.0f}", *against, f"{seconds:.1f}"]


def armed(hours: isc.States, **settings: Any) -> tuple[isc.Plan, pd.DataFrame, float]:
    """The scheme, its outcomes in the hours that are held back, and the seconds that searching and arming take."""
    scheme, seconds = timed(lambda: isc.arm(isc.split(hours.grid, states=hours, **settings).best, hours))
    return scheme, scheme.state_table.query("held_back").dropna(subset="holds"), seconds


def split_alone(hours: isc.States, k: int, weights: tuple[float, ...]) -> list[object]:
    scheme, unseen, seconds = armed(hours, k=k, weights=weights)
    peak = isc.split(hours[int(hours.table["load_mw"].idxmax())], k, weights=weights).best
    figures = []
    for plan in (peak, scheme):
        runs = [isc.simulate(hours[hour], None, plan) for hour in unseen.index]
        breaches = [{each.kind for each in run.findings if each.severity == "breach"} for run in runs]
        counts = [sum(run.survives for run in runs), sum(kinds <= {"ride-through"} for kinds in breaches)]
        lost = np.mean([run.load_lost_mw / run.load_mw for run in runs])
        figures.append(f"{counts[0]}; {counts[1]}; {sum(not kinds for kinds in breaches)}; {lost:.1%}")
    return [*figures, unseen["passes_ac"].sum(), f"{unseen['holds'].sum()} of {len(unseen)}", f"{seconds:.0f}"]


def protected(hours: isc.States, buses: list[int]) -> list[object]:
    scheme, unseen, seconds = armed(hours, protect=buses)
    stays_on = [(unseen[column] == 0).sum() for column in ("protected_lost_alone_mw", "protected_lost_mw")]
    counts = (f"{count} of {len(unseen)}" for count in (*stays_on, unseen["holds"].sum(), unseen["needless"].sum()))
    setting = f"{scheme.trigger.hertz:g} Hz, {scheme.trigger.delay:g} s"
    collapse = next(each.figures["share"] for each in scheme.findings if each.kind == "collapse")
    return [f"{len(scheme.islands[0])}; {len(scheme.open_branches)}", collapse, setting, *counts, f"{seconds:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", default=["boundaries", "armed", "protected"])
    arguments = parser.parse_args()
    isc.compile_kernels()
    rts = hours_of("RTS-GMLC", arguments.folder)
    if "boundaries" in arguments.parts:
        rows = [[*each, *boundary(hours_of(each[0], arguments.folder), *each[1:])] for each in BOUNDARIES]
        print_table(["grid", "K", "weights", "mean F", "the peak hour's", "ten hours': mean", "best", "seconds"], rows)
    if "armed" in arguments.parts:
        rows = [[*each, *split_alone(rts, *each)] for each in ARMED]
        print("Hours in which all islands survive; meet all criteria of a run but ride-through; meet all. Load lost.")
        print_table(["K", "weights", "the peak hour's plan", "the armed scheme", "in AC", "viable", "seconds"], rows)
    if "protected" in arguments.parts:
        rows = [[buses, *protected(rts, buses)] for buses in PLACES]
        header = ["protected", "buses; breakers", "collapse", "trigger", "stays on alone", "with it", "viable"]
        print_table([*header, "spurious", "seconds"], rows)


if __name__ == "__main__":
    main()
