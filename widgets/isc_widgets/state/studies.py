"""The page's studies. Each runs in a temporary folder, and is then kept in memory alone, as a zip."""

import hashlib
import io
import json
import re
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import isc_core as isc
from isc_core import Fault, FaultStudy, InputError, Plan, PlanStudy, Progress

from .activity import Finish, Job
from .inputs import Disturbance, Inputs
from .loaded_states import LARGEST_REMEMBERED
from .session import Session

FAULTS, PLAN = "faults", "plan"
LEVELS = (0.8, 0.9, 1.0, 1.1, 1.2)
MOST_FAULTS = 10  # that a held plan is tried with
# All that is read from a zip, so that no name in it can lead anywhere else.
RECORD = re.compile(r"(?:.*/)?(study\.json|cases/\d{6}\.json)")


class Kept(NamedTuple):
    study: FaultStudy | PlanStudy
    zipped: bytes
    fingerprint: str  # of its grid
    premises: Mapping[str, str]  # those of `premises_of` that are known
    asked: Any = None  # the same again resumes it

    @property
    def survives_reload(self) -> bool:
        return len(self.zipped) <= LARGEST_REMEMBERED


def premises_of(inputs: Inputs) -> dict[str, str]:
    """Digests of what a study depends on and does not tell itself, by what to call a difference."""
    grid = inputs.grid
    facts = {
        "other machine data": [grid.dynamics, grid.stand_ins],
        "another state": [inputs.visit, grid.generators["pg"].round(1).tolist(), grid.buses["pd"].round(1).tolist()],
        "other relays or criteria": sorted(inputs.simulation.items()),
    }
    return {name: hashlib.sha256(json.dumps(own, default=str).encode()).hexdigest() for name, own in facts.items()}


class Studies:
    def __init__(self, model: Session) -> None:
        self.model = model
        self.kept: dict[str, Kept] = {}
        self.kind = FAULTS  # the one on show
        self._cancel = Event()
        self._asked: tuple[Any, ...] = ()  # of the latest run

    def on_show(self, kind: str = "") -> Kept | None:
        kept = self.kept.get(kind or self.kind)
        return kept if kept and kept.study.is_for(self.model.inputs.grid) else None

    def _disturbance_in(self, records: Any) -> Disturbance:
        return Disturbance.of(*records[len(self.model.inputs.grid.disturbances) :])

    def difference(self) -> str:
        """How the study on show is for something else than the page now has."""
        inputs, plan = self.model.inputs, self.model.plan
        if (kept := self.on_show()) is None:
            return ""
        premises, studied = premises_of(inputs), self._disturbance_in(kept.study.disturbances)
        if changed := [name for name, digest in kept.premises.items() if premises[name] != digest]:
            return changed[0]
        if isinstance(kept.study, FaultStudy):
            return "" if inputs.disturbance == studied else "another disturbance"
        if inputs.disturbance._replace(demand=studied.demand) != studied:
            return "other outages"
        return "" if plan is not None and kept.study.is_of(plan) else "another plan"

    def cancel(self) -> None:
        self._cancel.set()

    @property
    def is_running(self) -> bool:
        return "study" in self.model.stages

    @property
    def is_being_replaced(self) -> bool:
        """Whether the study on show is an earlier one than that which is running."""
        kept = self.on_show()
        return self.is_running and kept is not None and self._asked[0] == self.kind and kept.asked != self._asked

    def run(self, clear: float) -> None:
        def work(job: Job) -> Finish:
            def keep(is_running: bool = True) -> None:
                if (folder / "study.json").exists():
                    kept = Kept(
                        _opened(folder), _zipped(folder, only_record=is_running), grid.fingerprint, premises, asked
                    )
                    with job.still_wanted():
                        self.kept = self.kept | {kind: kept}
                        model.update()

            def hear(progress: Progress) -> None:
                if not cancel.is_set():
                    report(progress)
                    job.now_and_then(keep)

            report = job.watched()["progress"]
            grid = model.results.state(replace(inputs, disturbance=disturbance), job)
            with tempfile.TemporaryDirectory(prefix="isc-study-", ignore_cleanup_errors=True) as name:
                folder = Path(name)
                if earlier and earlier.asked == asked:
                    _unzip(earlier.zipped, folder)
                with suppress(isc.Cancelled):
                    isc.study(grid, folder, **keywords, progress=hear, cancel=cancel)
                keep(is_running=False)
            return model.update

        model, inputs = self.model, self.model.inputs
        kind, earlier, premises = self.kind, self.on_show(), premises_of(inputs)
        disturbance, keywords = inputs.disturbance, {"faults": "lines", **inputs.rescue_keywords}
        if kind == PLAN:
            plan, levels = model.current().plan, sorted({*LEVELS, disturbance.demand})
            keywords = {"plan": plan, "faults": self._faults_for(plan, clear), "levels": levels, "ac": inputs.check}
            disturbance = disturbance._replace(demand=1.0)
        keywords |= {"simulation": dict(inputs.simulation), "clear": clear}
        self._asked = asked = kind, inputs.grid, premises, disturbance, keywords
        self._cancel.set()
        self._cancel = cancel = Event()
        model.start("study", "Starting the study", work)
        model.update(error="", notice="")

    def _faults_for(self, plan: Plan, clear: float) -> list[Fault]:
        """The one that is set, then the worst that a study has found, then those on the most loaded lines."""
        faults = [self.model.fault] if self.model.fault else []
        found = self.on_show(FAULTS)
        if found and isinstance(found.study, FaultStudy):
            worst = found.study.tables["cases"].query("lost_unsplit_mw > 0").nlargest(MOST_FAULTS, "lost_unsplit_mw")
            faults += map(found.study.fault, worst["case"])
        grid = plan.grid
        lines = plan.branch_table[(grid.branches["kind"] == "line") & grid.branches["on"]]
        for row in lines["mw"].abs().nlargest(MOST_FAULTS).index:
            faults.append(Fault(int(grid.branch_ends[row, 0]), clear, [grid.branch_names[row]]))
        return _distinct(faults)

    def open(self, files: Mapping[str, bytes | None]) -> None:
        with self.model.attempt():
            name, content = next(iter(files.items()))
            if content is None or len(files) > 1 or not zipfile.is_zipfile(io.BytesIO(content)):
                raise InputError(f"{name}: a study is opened from one zip of its folder, of a size within the limit.")
            premises = premises_of(self.model.inputs)
            self.take(content, {"other machine data": premises["other machine data"]})
            self.model.update(error="", notice=f"Read the study from {name}.")

    def take(self, content: bytes, premises: Mapping[str, str]) -> None:
        """A zip of a study of the grid that is open."""
        with tempfile.TemporaryDirectory(prefix="isc-study-") as folder:
            _unzip(content, Path(folder))
            study = _opened(Path(folder))
        if not study.is_for(self.model.inputs.grid):
            raise InputError(f"That study is of {study.name}. Open that grid first.")
        if len(study.disturbances) > len(self.model.inputs.grid.disturbances) + 1:
            raise InputError("That study's grid was disturbed more than once, which the page cannot repeat.")
        self.kind = FAULTS if isinstance(study, FaultStudy) else PLAN
        self.kept = self.kept | {self.kind: Kept(study, content, self.model.inputs.grid.fingerprint, premises)}

    def load(self, case: int) -> None:
        """Put a case's state, its fault and any plan for it on the page."""

        def work(job: Job) -> Finish:
            assert kept is not None
            disturbance, fault = self._disturbance_in(kept.study.disturbances), kept.study.fault(case)
            inputs = replace(model.inputs, disturbance=disturbance, fault=fault, delay=None)
            plan = kept.study.plan(case, model.results.state(inputs, job))
            notice = "" if plan else "No scheme helps after this fault, or none is needed. The plan is not for it."
            if plan:
                inputs = replace(inputs.holding(plan), disturbance=self._disturbance_in(plan.grid.disturbances))
            if inputs.whole.disturbance != Disturbance():
                inputs = replace(inputs, loaded=None)
            return partial(model.change, inputs, None, notice)

        model, kept = self.model, self.on_show()
        model.start("scheme", "Loading the case", work)
        model.update(error="", notice="", view="Dynamics")


def _distinct(faults: list[Fault]) -> list[Fault]:
    """A row of the matrix is named by what its fault strikes."""
    first: dict[Any, Fault] = {}
    for fault in faults:
        first.setdefault((fault.bus, fault.trip, fault.generators), fault)
    return list(first.values())[:MOST_FAULTS]


def _opened(folder: Path) -> FaultStudy | PlanStudy:
    study = isc.load_study(folder)
    if not isinstance(study, FaultStudy | PlanStudy):
        raise InputError("The page shows studies of faults and of one plan. This one's report.html opens by itself.")
    return study


def _zipped(folder: Path, only_record: bool) -> bytes:
    """While a study runs, its other files come and go."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    if only_record:
        paths = [path for path in paths if RECORD.fullmatch(path.as_posix())]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in paths:
            archive.write(path, path.relative_to(folder))
    return packed.getvalue()


def _record_name(path: str) -> str | None:
    """Its place in a study's folder, if this member of a zip is part of the study's record."""
    found = RECORD.fullmatch(path)
    is_set_aside = re.search("(^|/)(earlier|__MACOSX)/", path)
    return found[1] if found and not is_set_aside else None


def _unzip(content: bytes, folder: Path) -> None:
    (folder / "cases").mkdir()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [(each, name) for each in archive.infolist() if (name := _record_name(each.filename))]
            if sum(each.file_size for each, _ in members) > isc.files.MAX_BYTES:
                raise InputError(f"The study is larger than {isc.files.MAX_BYTES // 1_000_000} MB, which is the limit.")
            if [name for _, name in members].count("study.json") != 1:
                raise InputError("That zip must hold one study's folder, with its study.json.")
            for member, name in members:
                (folder / name).write_bytes(archive.read(member))
    except (zipfile.BadZipFile, RuntimeError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"That zip cannot be read ({error}).") from None
