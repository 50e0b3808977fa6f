"""The paper's experiment: split a grid under many disturbances, and check each plan in AC."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from ..grid.model import Grid, whole_number
from ..optimum import refuse_large
from ..problem.conflicts import refuse_impossible
from ..problem.problem import Problem
from ..problem.settings import Settings, lists_settings
from ..support.arrays import digest
from ..support.errors import InputError, NoValidPlan
from ..support.progress import Monitor, OnProgress
from ..support.writing import PathLike, write_whole
from .case import Protocol, Record, run_case
from .folder import FORMAT, Study, case_path, claim, finished, load_study, write_tables
from .paper import DEFAULTS
from .running import run_all
from .scenarios import drawn_cases, listed_cases


@lists_settings
def study(
    grid: Grid,
    folder: PathLike,
    scenarios: int = 100,
    *,
    lines: int = 5,
    generators: int = 5,
    demand: tuple[float, float] = (1.0, 2.0),
    contingencies: Any = None,
    ac: bool = True,
    optimum: bool = False,
    paper: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Study:
    """Split a grid under many disturbances, in `folder`. Run it again to resume: no finished case is repeated.

    Each of the `scenarios` trips random `lines` and `generators` and scales demand by a factor in
    the range `demand`. `contingencies`, a table with the columns name, lines, generators and
    demand, takes their place. `ac` checks every plan in AC, and `optimum` also solves each case's
    full-grid MILP. `paper` solves the paper's own problem: outputs up to Pmax in the search, the ramp
    only in AC, and fewer than K islands allowed. Cases run in `workers` local processes, or on
    the Dask cluster at `scheduler`. `progress` and `cancel` are as for `split`.

    >>> done = isc.study(isc.load("case39"), "study39", scenarios=2, lines=1, generators=1, k=3, ac=False)
    >>> done.tables["cases"]["name"].tolist()
    ['case 1', 'case 2']
    """
    folder = Path(folder)
    monitor = Monitor(progress, cancel)
    chosen = Settings.from_dict(DEFAULTS | settings if paper else settings)
    if workers is not None and whole_number(workers, "workers") < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    problem = Problem(grid, chosen, monitor)
    with suppress(NoValidPlan):  # a disturbed state may still have a plan
        refuse_impossible(problem)
    if optimum:
        refuse_large(problem)
    notes: list[str] = []
    if contingencies is None:
        cases = drawn_cases(grid, scenarios, chosen.seed, lines, generators, demand)
    else:
        cases = listed_cases(contingencies, notes)
    manifest = {"format": FORMAT, "name": grid.name, "grid": _identity(grid), "settings": chosen.to_dict()}
    claim(
        folder,
        manifest | {"ac": bool(ac), "optimum": bool(optimum), "paper": bool(paper), "cases": cases, "notes": notes},
    )

    done = set(finished(folder, len(cases)))

    def report() -> None:
        monitor.report(f"{len(done)} of {len(cases)} cases finished", len(done) / len(cases))

    def keep(number: int, record: Record) -> None:
        write_whole(case_path(folder, number), json.dumps(record))
        done.add(number)
        report()

    report()
    waiting = {number: case for number, case in enumerate(cases, 1) if number not in done}
    run = partial(run_case, grid, protocol=Protocol(chosen.to_dict(), ac, optimum, paper))
    run_all(run, waiting, keep, workers, scheduler, monitor)
    result = load_study(folder)
    write_tables(folder, result)
    return result


def _identity(grid: Grid) -> str:
    """The network and its data, to the precision that survives a change of machine."""
    columns = (
        grid.buses[["pd", "qd", "gs", "bs", "vmin", "vmax"]],
        grid.generators[["on", "pg", "pmin", "pmax", "qmin", "qmax", "inertia"]],
        grid.branches[["on", "r", "x", "b_from", "tap", "shift", "rate"]],
    )
    values = np.concatenate([frame.to_numpy(float).ravel() for frame in columns])
    rounded = np.nan_to_num(values, posinf=9e9, neginf=-9e9).round(5) + 0  # adding 0 makes -0.0 plain 0.0
    return f"{grid.fingerprint}-{digest(rounded.astype('<f4')).hex()}"
