"""Running a study's cases into its folder."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..grid.model import Grid
from ..support.progress import Monitor
from ..support.threads import cores, workers
from ..support.writing import write_whole
from .case import Case, Manifest, Record, recorded
from .faults import RESCUED, UNHELPED, commonest_schemes, rescue_case, screen_or_rescue, screened, try_schemes
from .folder import case_path, read
from .running import WORKER_DIED, run_all

Cases = dict[int, dict[str, Any]]  # by their numbers
Run = Callable[[Grid, Manifest, Case], Record]


@dataclass(frozen=True)
class Work:
    folder: Path
    grid: Grid
    manifest: Manifest
    workers: int | None
    scheduler: str | None

    def finish(self, run: Run, monitor: Monitor, extras: Callable[[Case], Mapping[str, Any]] = lambda _: {}) -> None:
        """`extras` are what a case takes along to its worker, and the manifest does not hold."""
        waiting = {number: {**case, **extras(case)} for number, case in self._waiting().items()}
        self._run(run, waiting, len(self.manifest["cases"]), "cases finished", monitor, self._keep)

    def finish_faults(self, monitor: Monitor) -> None:
        if self.scheduler is None:
            self._screen(monitor.part(0, 0.3))
        self.finish(screen_or_rescue if self.scheduler else rescue_case, monitor.part(0.3, 0.9))

        def add(number: int, found: Record) -> None:
            self._keep(number, found | records[number])

        records = read(self.folder)[1]
        needy = [number for number in records if records[number]["summary"].get("outcome") in (RESCUED, UNHELPED)]
        schemes = commonest_schemes(record["summary"] for record in records.values())
        waiting = {
            number: self.manifest["cases"][number - 1] | {"own": records[number]["summary"], "schemes": schemes}
            for number in needy
            if "tried" not in records[number]
        }
        if schemes and waiting:
            self._run(try_schemes, waiting, len(needy), "faults tried with other schemes", monitor.part(0.9, 1), add)

    def _waiting(self) -> Cases:
        """A case whose process died is tried again, as the machine may now have room for it."""
        done = {number for number, each in read(self.folder)[1].items() if each["summary"]["failure"] != WORKER_DIED}
        return {number: case for number, case in enumerate(self.manifest["cases"], 1) if number not in done}

    def _keep(self, number: int, record: Record | None) -> None:
        if record:
            write_whole(case_path(self.folder, number), json.dumps(record))

    def _screen(self, monitor: Monitor) -> None:
        """Finish the calm faults on threads, since starting a process costs as much as a hundred of them."""

        def screen(number: int) -> None:
            self._keep(number, screened(self.grid, self.manifest, waiting[number]))

        waiting = self._waiting()
        with workers(self.workers or cores()) as pool:
            for count, _ in enumerate(pool.map(screen, waiting), 1):
                monitor.report(f"{count} of {len(waiting)} faults screened", count / len(waiting))

    def _run(
        self, run: Run, waiting: Cases, count: int, words: str, monitor: Monitor, keep: Callable[[int, Record], None]
    ) -> None:
        def report() -> None:
            monitor.report(f"{count - len(left)} of {count} {words}", 1 - len(left) / count)

        def finished(number: int, record: Record) -> None:
            keep(number, record)
            left.remove(number)
            report()

        left = set(waiting)
        report()
        # This goes to a worker with every case, so it holds no list of them.
        asked = {key: value for key, value in self.manifest.items() if key not in ("cases", "unsolved", "notes")}
        run_all(partial(recorded, run, self.grid, asked), waiting, finished, self.workers, self.scheduler, monitor)
