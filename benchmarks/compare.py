"""Cost, time and memory of ISC Workbench, the paper's method, METIS and KaHIP, on the same stressed states."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import kahip
import numpy as np
import pymetis

import isc_core as isc
from common import REFERENCE, SYSTEMS, in_fresh_process, peak_megabytes, print_table, stressed, timed
from isc_core.grid.network import main_network
from isc_core.support.arrays import Ints, symmetric

RUNS, KAHIP_STRONG, LONG_EFFORT = 8, 2, 10
K, IMBALANCE = REFERENCE["k"], REFERENCE["k"] * REFERENCE["max_share"] - 1
Graph = tuple[list[int], list[int], list[int], list[int]]  # volumes, starts, weights, heads


def by_split(grid: isc.Grid, **settings: object) -> tuple[float, float]:
    result, seconds = timed(isc.split, grid, **REFERENCE | settings)
    return result.best.metrics["F"], seconds


def by_partitioner(partition: Callable[[Graph, int], Ints], grid: isc.Grid) -> tuple[float, float]:
    """The best valid plan of several runs on the lines' flows. Only the partitioner's own time counts."""
    network = main_network(grid)
    flows = symmetric(network.size, network.from_bus, network.to_bus, network.flows + 1e-9)

    def whole(values: np.ndarray) -> list[int]:
        return np.maximum(np.round(1e7 * values / flows.sum()), 1).astype(int).tolist()

    graph = (whole(flows.sum(axis=1)), flows.indptr.tolist(), whole(flows.data), flows.indices.tolist())
    runs, seconds = timed(lambda: [partition(graph, seed) for seed in range(RUNS)])
    islands = ([network.bus.number[labels == island] for island in np.unique(labels)] for labels in runs)
    plans = [isc.evaluate(grid, each, **REFERENCE) for each in islands]
    return min((plan.metrics["F"] for plan in plans if plan.valid), default=np.nan), seconds


def metis(graph: Graph, seed: int) -> Ints:
    volumes, starts, weights, heads = graph
    options = pymetis.Options(seed=seed, ufactor=round(1000 * IMBALANCE), contig=1)
    adjacency = pymetis.CSRAdjacency(starts, heads)
    return np.array(
        pymetis.part_graph(K, adjacency, vweights=volumes, eweights=weights, recursive=False, options=options)[1]
    )


def kaffpa(graph: Graph, seed: int) -> Ints:
    return np.array(kahip.kaffpa(*graph, K, IMBALANCE, True, seed, KAHIP_STRONG)[1])


METHODS = {
    "ISC Workbench": by_split,
    "ISC Workbench, no refinement": partial(by_split, refine=False),
    "The paper's method": partial(by_split, refine=False, linkage="exact", solver="milp"),
    "METIS, 8 runs": partial(by_partitioner, metis),
    "KaHIP strong, 8 runs": partial(by_partitioner, kaffpa),
}


def measure(method: str, grids: list[isc.Grid]) -> tuple[np.ndarray, float]:
    rows = []
    while grids:
        try:
            rows.append(METHODS[method](grids.pop(0)))
        except isc.NoValidPlan:
            rows.append((np.nan, np.nan))
    return np.array(rows), peak_megabytes()


def long_search(grids: list[isc.Grid]) -> list[tuple[float, bool]]:
    """The lowest F that much more work finds, and whether it is proven."""
    if len(grids[0].buses) > 200:
        return [(by_split(grid, effort=LONG_EFFORT, seed=1)[0], False) for grid in grids]
    return [
        (exact.plan.metrics["F"], exact.proven) for exact in (isc.optimum(grid, seed=1, **REFERENCE) for grid in grids)
    ]


def compare(title: str, grids: list[isc.Grid]) -> None:
    results = {}
    for method in METHODS:
        print(f"{title}: {method}", file=sys.stderr)
        results[method] = in_fresh_process(measure, method, grids)
    searched, proven = zip(*in_fresh_process(long_search, grids), strict=True)
    best = np.nanmin([searched, *(runs[:, 0] for runs, _ in results.values())], axis=0)
    rows = []
    for method, (runs, megabytes) in results.items():
        gaps = (runs[:, 0] / best - 1)[np.isfinite(runs[:, 0])] + 1e-9
        above = f"{np.median(gaps):.1%} / {gaps.mean():.1%} / {gaps.max():.1%}" if len(gaps) else ""
        seconds = np.nanmean(runs[:, 1])
        rows.append((method, len(gaps), f"{np.nanmean(runs[:, 0]):,.0f}", above, f"{seconds:.2f}", f"{megabytes:,.0f}"))
    print(f"{title}: {len(grids)} states, {sum(proven)} with a proven optimum.\n")
    print_table(
        ("Method", "Valid", "Mean F", "Above the best known, median / mean / worst", "Seconds", "Peak MB"), rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="grid files to use in place of the seeded states")
    parser.add_argument("--counts", type=int, nargs=3, default=(20, 6, 3), help="states of each system")
    options = parser.parse_args()
    if options.files:
        compare("Your files", [isc.load(path) for path in options.files])
    for system, count in zip(SYSTEMS, options.counts, strict=True):
        if count and not options.files:
            compare(system, [stressed(system, number) for number in range(1, count + 1)])
