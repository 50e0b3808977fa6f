"""What the benchmarks share: seeded stressed states, a fresh process for each measurement, and tables."""

import pickle
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import isc_core as isc

SYSTEMS = ("case118", "case2383wp", "case9241pegase")
REFERENCE: dict[str, Any] = {"k": 4, "min_share": 0.05, "max_share": 0.375, "shed": "maxflow"}
SEED = 2
CACHE = Path(__file__).parent / "states"


def stressed(system: str, number: int) -> isc.Grid:
    """A state by the paper's protocol, with nothing computed on it yet."""
    path = CACHE / f"{system}_{SEED}_{number}.pickle"
    if not path.exists():
        grid = isc.load(system)
        CACHE.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(isc.disturb(grid, **isc.random_disturbance(grid, (SEED, number)))))
    return pickle.loads(path.read_bytes())


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - started


def peak_megabytes() -> float:
    """Of this process, Python and libraries included. Linux only."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found.group(1)) / 1024 if found else float("nan")


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn"), initializer=isc.compile_kernels) as pool:
        return pool.submit(work, *arguments).result()


def print_table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
