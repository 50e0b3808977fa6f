"""How often the plan with the lowest F is viable, and what `split(check=True)` and `pareto(check=True)` cost.

python benchmarks/viable.py [FOLDER]

It takes built-in grids, and those of `WITH_DYNAMICS` whose public files are in FOLDER or any folder in it.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import mean, median

import isc_core as isc
from common import print_table, timed

BUILT_IN = [
    "case24_ieee_rts",
    "case30",
    "case57",
    "case60nordic",
    "case89pegase",
    "case118",
    "case_ACTIVSg200",
    "case300",
]
NAMED_ALIKE = ["N44_BC", "hawaii40", "iceland", "sd133", "ieee39", "ACTIVSg500", "wecc240"]
WITH_DYNAMICS = {
    **{f"{name}.raw": f"{name}.dyr" for name in NAMED_ALIKE},
    "npcc.raw": "npcc_full.dyr",
    "wecc.raw": "wecc_full.dyr",
    "RTS_GMLC.m": "machines.csv",
}

Loader = Callable[[], isc.Grid]  # each search gets a new Grid, so that none profits from another's cache


def loaders(folder: Path | None) -> Iterator[Loader]:
    yield partial(isc.load, "case39", dynamics="case39")
    yield from (partial(isc.load, name) for name in BUILT_IN)
    for name, dynamics in WITH_DYNAMICS.items():
        if folder and (path := next(folder.rglob(name), None)):
            yield partial(isc.load, path, dynamics=path.with_name(dynamics))


def lost_share(plan: isc.Plan) -> float:
    return plan.transient.load_lost_mw / plan.transient.load_mw


def main(folder: Path | None) -> None:
    isc.compile_kernels()
    isc.split(isc.load("case9"), 2, check=True)
    rows, replaced, at_once, searched = [], [], [], []
    for load in loaders(folder):
        for k in (2, 3, 4):
            _, bare = timed(isc.split, load(), k)
            result, seconds = timed(isc.split, grid := load(), k, check=True)
            best, lowest = result.best, result.lowest
            is_first = lowest.viable and "trips added" not in [each.kind for each in lowest.findings]
            (at_once if is_first else searched).append(seconds / bare)
            if best.viable and not is_first:
                plain = isc.evaluate(grid, lowest.islands).check()
                replaced.append((best.metrics["F"] / lowest.metrics["F"] - 1, lost_share(plain), lost_share(best)))
            rows.append([grid.name, k, best.viable, f"{best.metrics['F']:.1f}", f"{seconds / bare:.1f}"])
            print(*rows[-1], "" if lowest.viable else lowest.assessment.cause, flush=True)
    print(f"A viable plan in {sum(row[2] for row in rows)} of {len(rows)}; {len(replaced)} with trips or a new border.")
    price, before, after = zip(*replaced, strict=True)
    print(f"There F is {median(price):.1%} higher in the median, and at most {max(price):.0%};")
    print(f"the mean load lost falls from {mean(before):.1%} to {mean(after):.1%}.")
    print(f"In bare splits: {median(at_once):.1f} at once, {median(searched):.1f} with a search.")

    fronts = []
    for load in loaders(folder):
        _, bare = timed(isc.pareto, load(), 4)
        front, seconds = timed(isc.pareto, grid := load(), 4, check=True)
        fronts.append([grid.name, f"{front.table['viable'].sum()} of {len(front.plans)}", f"{seconds / bare:.1f}"])
    print_table(["Front at K = 4", "Viable", "In bare fronts"], fronts)
    print(f"A checked front takes {median(float(row[2]) for row in fronts):.1f} bare ones in the median.")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
