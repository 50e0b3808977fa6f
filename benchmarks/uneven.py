"""How far the default search ends above far longer ones, away from equal weights and K = 4."""

import numpy as np

import isc_core as isc
from common import print_table, stressed, timed

SEEDS, LONG_EFFORT = (0, 1, 2), 6
# The number of states, and each K with its weights.
TRIALS = {
    "case118": (10, [(4, (1, 1, 30)), (4, (10, 1, 1)), (4, (1, 0, 0)), (12, (1, 1, 1))]),
    "case2383wp": (4, [(4, (1, 1, 30)), (4, (10, 1, 1)), (4, (1, 0, 0)), (12, (1, 1, 1))]),
}


def trial(grid: isc.Grid, k: int, weights: tuple[float, ...]) -> np.ndarray:
    """Each seed's gap and seconds."""
    runs = [timed(isc.split, grid, k, weights=weights, seed=seed) for seed in SEEDS]
    costs = np.array([result.best.metrics["F"] for result, _ in runs])
    best = min(*costs, isc.split(grid, k, weights=weights, seed=99, effort=LONG_EFFORT).best.metrics["F"])
    return np.column_stack([costs / best - 1, [seconds for _, seconds in runs]])


if __name__ == "__main__":
    isc.compile_kernels()
    for system, (count, settings) in TRIALS.items():
        grids, rows = [stressed(system, number) for number in range(1, count + 1)], []
        for k, weights in settings:
            gaps, seconds = np.concatenate([trial(grid, k, weights) for grid in grids]).T
            rows.append((system, k, weights, f"{gaps.mean():.1%} / {gaps.max():.1%}", f"{seconds.mean():.1f}"))
        print_table(("System", "K", "Weights", "Above the best known, mean / worst", "Seconds"), rows)
