"""How time and memory grow with the grid and with K, and what the workbench's other actions take."""

import time

import numpy as np

import isc_core as isc
from common import REFERENCE, SYSTEMS, in_fresh_process, peak_megabytes, print_table, stressed, timed

SIZES = ("case118", "case2383wp", "case6515rte", "case9241pegase", "case13659pegase", "case_ACTIVSg25k")
ISLAND_COUNTS = range(2, 13)
WEIGHT_DRAWS, STATES = 20, 10


def by_size(name: str) -> tuple[object, ...]:
    before = peak_megabytes()
    grid, loading = timed(isc.load, name)
    loaded = peak_megabytes()
    seconds = timed(isc.split, grid, **REFERENCE)[1]
    figures = (f"{loading:.2f}", f"{loaded - before:.0f}", f"{seconds:.2f}", f"{peak_megabytes():,.0f}")
    return name, f"{len(grid.buses):,}", *figures


def by_k(system: str) -> tuple[str, ...]:
    return system, *(f"{timed(isc.split, stressed(system, 1), k, shed='maxflow')[1]:.2f}" for k in ISLAND_COUNTS)


def actions(system: str) -> tuple[str, ...]:
    grid, arrivals = stressed(system, 1), []
    result, first = timed(isc.split, grid, **REFERENCE)
    started = time.perf_counter()

    def hear(progress: isc.Progress) -> None:
        if progress.plan:
            arrivals.append(time.perf_counter() - started)

    again = timed(isc.split, grid, weights=(2, 1, 1), progress=hear, **REFERENCE)[1]
    front = timed(isc.pareto, stressed(system, 1), **REFERENCE)[1]
    isc.split(isc.load("case9"), 2, ac=True)  # loads IPOPT
    check = timed(result.best.check_ac)[1]
    return (
        system,
        f"{first:.2f}",
        f"{arrivals[0]:.3f}",
        f"{again:.2f}",
        f"{front:.1f} ({front / first:.1f}×)",
        f"{check:.2f}",
    )


def front_gaps() -> list[float]:
    """How far the front's best plan is above a direct split, for weights at the corners and at random."""
    gaps, random = [], np.random.default_rng(0)
    for number in range(1, STATES + 1):
        grid = stressed(SYSTEMS[0], number)
        front = isc.pareto(grid, **REFERENCE)
        for weights in [*np.eye(3), *10 ** random.uniform(-2, 2, (WEIGHT_DRAWS - 3, 3))]:
            direct = isc.split(grid, weights=weights, **REFERENCE).best.metrics["F"]
            gaps.append((front.best(weights).metrics["F"] + 1e-6) / (direct + 1e-6) - 1)
    return gaps


if __name__ == "__main__":
    for system in SYSTEMS:
        stressed(system, 1)
    header = ("Grid", "Buses", "Load (s)", "MB added by loading", "Split (s)", "Peak MB")
    print_table(header, [in_fresh_process(by_size, name) for name in SIZES])
    print_table(("Seconds for K =", *ISLAND_COUNTS), [in_fresh_process(by_k, system) for system in SYSTEMS])
    header = ("Seconds", "Split", "New weights: first plan", "New weights: final plan", "Pareto front", "AC check")
    print_table(header, [in_fresh_process(actions, system) for system in SYSTEMS])
    gaps = in_fresh_process(front_gaps)
    print(f"Front above a direct split, {len(gaps)} weights on {STATES} states: at most {max(gaps):.2%}.")
