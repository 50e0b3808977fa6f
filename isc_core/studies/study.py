"""Many cases in one resumable folder: the paper's random disturbances, a user's own, or faults."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from ..dynamics.conditions import Conditions, conditions_for
from ..dynamics.fleet import plant_of
from ..grid.disturbance import by_first_method
from ..grid.model import Grid, whole_number
from ..grid.state import FIRST_METHOD
from ..optimum import refuse_large
from ..problem.conflicts import refuse_impossible
from ..problem.problem import Problem
from ..problem.settings import Settings, lists_settings
from ..rescues.rescue import rescue_settings
from ..support.ahead import SEARCH, SIMULATOR, compile_ahead
from ..support.arrays import digest
from ..support.errors import InputError, NoValidPlan
from ..support.progress import Monitor, OnProgress
from ..support.writing import PathLike, plain, write_whole
from .case import Protocol, Record, run_case
from .faults import commonest_schemes, fault_cases, run_fault, try_schemes
from .folder import (
    FAULT_FORMAT,
    FORMAT,
    case_path,
    claim,
    finished,
    load_study,
    predates_protection,
    state_method,
    write_tables,
)
from .paper import DEFAULTS
from .results import Study
from .running import run_all
from .scenarios import drawn_cases, listed_cases

Run = Callable[[Mapping[str, Any]], Record]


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
    faults: Any = None,
    clear: float = 0.1,
    simulation: Mapping[str, Any] | None = None,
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

    With `faults`, each case is a `rescue` instead. They are "lines" for one at each end of every line, a list
    of `Fault`s, or a table with the columns name, bus, clear, lines, generators and split_at. `clear` is for
    those that give none, and `simulation` holds keywords of `simulate`.

    >>> done = isc.study(isc.load("case39"), "study39", scenarios=2, lines=1, generators=1, k=3, ac=False)
    >>> done.tables["cases"]["name"].tolist()
    ['case 1', 'case 2']
    """
    if workers is not None and whole_number(workers, "workers") < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    work = _Work(Path(folder), workers, scheduler, Monitor(progress, cancel))
    # Here, or each worker would compile for itself.
    compile_ahead(SEARCH if faults is None else SEARCH + SIMULATOR, work.monitor)
    # A study goes on with the kind of states that it began with.
    method = state_method(work.folder)
    grid = by_first_method(grid, work.monitor) if method == FIRST_METHOD and isinstance(grid, Grid) else grid
    if faults is not None:
        if contingencies is not None or optimum or paper:
            raise InputError("A study of faults takes no contingencies, optimum or paper.")
        return _study_faults(grid, work, faults, clear, dict(simulation or {}), settings)

    chosen = Settings.from_dict(DEFAULTS | settings if paper else settings)
    problem = Problem(grid, chosen, work.monitor)
    with suppress(NoValidPlan):  # a disturbed state may still have a plan
        refuse_impossible(problem)
    if optimum:
        refuse_large(problem)
    notes: list[str] = []
    if contingencies is None:
        cases = drawn_cases(grid, scenarios, chosen.seed, lines, generators, demand)
    else:
        cases = listed_cases(grid, contingencies, notes)
    manifest = {"format": FORMAT, "name": grid.name, "grid": _identity(grid), "settings": chosen.to_dict()}
    manifest |= {"ac": bool(ac), "optimum": bool(optimum), "paper": bool(paper), "cases": cases, "notes": notes}
    manifest |= {"method": method}
    claim(work.folder, manifest)
    work.finish(cases, partial(run_case, grid, protocol=Protocol(chosen.to_dict(), ac, optimum, paper, method)))
    return work.result()


@dataclass(frozen=True)
class _Work:
    folder: Path
    workers: int | None
    scheduler: str | None
    monitor: Monitor

    def finish(self, cases: list[dict[str, Any]], run: Run) -> None:
        done = finished(self.folder, len(cases))
        waiting = {number: case for number, case in enumerate(cases, 1) if number not in done}
        self.run(waiting, len(cases), "cases finished", run, lambda _, record: record)

    def run(
        self, waiting: dict[int, Any], count: int, words: str, run: Run, stored: Callable[[int, Record], Record]
    ) -> None:
        left = set(waiting)

        def report() -> None:
            self.monitor.report(f"{count - len(left)} of {count} {words}", 1 - len(left) / count)

        def keep(number: int, record: Record) -> None:
            write_whole(case_path(self.folder, number), json.dumps(stored(number, record)))
            left.remove(number)
            report()

        report()
        run_all(run, waiting, keep, self.workers, self.scheduler, self.monitor)

    def result(self) -> Study:
        result = load_study(self.folder)
        write_tables(self.folder, result)
        return result


def _study_faults(
    grid: Grid, work: _Work, faults: Any, clear: float, simulation: dict[str, Any], settings: dict[str, Any]
) -> Study:
    if unknown := simulation.keys() - {field.name for field in fields(Conditions)}:
        raise InputError(f"simulation has no keyword called {min(unknown)!r}.")
    chosen = rescue_settings(settings)
    with suppress(NoValidPlan):
        refuse_impossible(Problem(grid, chosen, work.monitor))
    if predates_protection(work.folder):  # and so it goes on
        simulation = {"protection": False} | simulation
    conditions = conditions_for(grid, None, **simulation).to_dict() | {"split_at": simulation.get("split_at")}
    notes = list(plant_of(grid).notes[1:])
    cases = fault_cases(grid, faults, clear, notes)
    models = digest(np.frombuffer(json.dumps(plain([grid.frequency, grid.dynamics])).encode(), np.uint8)).hex()
    manifest = {"format": FAULT_FORMAT, "name": grid.name, "grid": _identity(grid), "settings": chosen.to_dict()}
    manifest |= {"dynamics": models, "simulation": conditions, "chooses_k": settings.get("k") is None}
    claim(work.folder, plain(manifest | {"cases": cases, "notes": notes, "method": state_method(work.folder)}))

    given = {name: value for name, value in chosen.to_dict().items() if name != "k" or not manifest["chooses_k"]}
    first = replace(work, monitor=work.monitor.part(0, 0.9))
    first.finish(cases, partial(run_fault, grid, simulation=conditions, settings=given))

    records = finished(work.folder, len(cases))
    rescued = [number for number, record in records.items() if record["summary"].get("outcome") == "rescued"]
    if waiting := {number: cases[number - 1] for number in rescued if "tried" not in records[number]}:
        schemes = commonest_schemes(records.values())
        run = partial(try_schemes, grid, schemes=schemes, simulation=conditions, settings=given)
        replace(work, monitor=work.monitor.part(0.9, 1)).run(
            waiting,
            len(rescued),
            "faults tried with the commonest schemes",
            run,
            lambda number, record: records[number] | {"tried": record.get("tried", [])},
        )
    return work.result()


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
