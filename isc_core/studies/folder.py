"""A study on disk. `study.json` and `cases/` are the record; every other file is made from them."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

import pandas as pd

from ..formats.content import decode, parse_json, parsed_by, reading
from ..planning.problem.settings import Settings
from ..support.errors import InputError
from ..support.writing import PathLike, csv_text, write_whole
from .case import Record
from .results import FaultStudy, PlanStudy, Study, fingerprint_in, with_record
from .state_results import StatesStudy

# Each kind of study has a format of its own, so that a version without that kind refuses it clearly.
FORMAT, FAULT_FORMAT, PLAN_FORMAT, STATES_FORMAT = 1, 2, 3, 4
# Each table's columns after `case`. Times stand apart, so that the others repeat exactly.
TABLES = {
    "cases": "name lines generators demand failure load_mw hsc_largest_share csc_largest_share "
    "F_optimum F_bound proven",
    "plans": "method F C D S S_ac F_ac S_maxflow S_losses F_greedy lines failure",
    "islands": "method island bus_count load_mw reserve_mw volume S_maxflow S_losses S_ac",
    "opened": "from to circuit mw",
    "times": "step seconds",
}
FAULT_TABLES = {
    "cases": "name bus clear lines generators failure outcome load_mw fails_at lost_unsplit_mw lost_mw islands "
    "latest_split cut typical_share relay_trips varied_unsplit_mw varied_mw trip shed_mw needless_mw "
    "shed lost_at_first_mw recommendation",
    "opened": TABLES["opened"],
    "tried": "cut lost_mw trip shed",
    "times": TABLES["times"],
}
PLAN_TABLES = {
    "cases": "name state lines generators demand fault_name failure outcome verdict reason load_mw lost_unsplit_mw "
    "lost_mw F S S_ac shed_first_mw needless_mw recommendation"
}
STATES_TABLES = {"cases": f"{PLAN_TABLES['cases']} weight bands later_mw set_off_at grid_lost_unsplit_mw grid_lost_mw"}
KINDS = {
    FORMAT: (Study, TABLES),
    FAULT_FORMAT: (FaultStudy, FAULT_TABLES),
    PLAN_FORMAT: (PlanStudy, PLAN_TABLES),
    STATES_FORMAT: (StatesStudy, STATES_TABLES),
}
TEXT_COLUMNS = {"state", "fault_name", "verdict", "reason", "shed", "recommendation", "bands"}
TEXT_COLUMNS |= {"outcome", "cut", "trip", "name", "generators", "failure", "method", "circuit", "step", "proven"}

# Between a study and its resumption. The settings are compared one by one, and the plan by its `wiring`.
MAY_DIFFER = ("settings", "name", "notes", "doubt", "disturbances", "plan")
OWN_FILE = re.compile(r"cases|(cases|plans|islands|opened|tried|times)\.csv|report\.(md|html)|(plan|scheme_\d+)\.json")
# How plans are held, checked and compared. It goes up whenever the same case could get another verdict.
RULE, SIMULATOR, FIRST_METHOD, METHOD = 3, 5, 1, 2
EARLIER_RULE = (
    "An earlier version judged this study, by another rule: it held a plan by its islands and not by its breakers, "
    "left out what must be shed after a run, and mended limits that the grid already broke. Run it again to judge "
    "it afresh."
)
# What a study of an earlier rule may have recorded in another way.
MAY_HAVE_CHANGED = {"rule", "grid", "method", "simulation", "simulator", "stand_ins", "dynamics", "wiring"}


def case_path(folder: Path, number: int) -> Path:
    return folder / "cases" / f"{number:06d}.json"


def claim(folder: Path, manifest: dict[str, Any]) -> None:
    """Start a study in `folder`, or confirm that it holds this very study."""
    if (folder / "study.json").exists():
        _resume(folder, manifest)
    elif folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files and no study. Choose a new or empty folder.")
    else:
        _make(folder)
        write_whole(folder / "study.json", json.dumps(manifest, indent=1))
    _make(folder / "cases")


def _resume(folder: Path, manifest: dict[str, Any]) -> None:
    stored = {"paper": False, "method": FIRST_METHOD} | _manifest(folder)
    if not is_outdated(stored):
        stored["rule"] = RULE
    # A setting added since the folder was written counts as its default.
    stored["settings"] = Settings.from_dict(stored["settings"]).to_dict()
    ours = manifest | manifest["settings"]
    theirs = stored | stored["settings"]
    differing = [key for key in ours if key not in MAY_DIFFER and ours[key] != theirs.get(key)]
    # Only a study from before there were notes can have read the same network otherwise.
    is_read_otherwise = "notes" not in stored and "grid" in differing and fingerprint_in(ours) == fingerprint_in(theirs)
    is_same_study = fingerprint_in(ours) == fingerprint_in(theirs) and set(differing) <= MAY_HAVE_CHANGED
    if is_read_otherwise and set(differing) <= {"grid", "cases", "rule"}:
        _start_afresh(folder, manifest, "The grid is now read differently")
    elif is_outdated(stored) and is_same_study:
        _start_afresh(folder, manifest, "An earlier version had judged this study by another rule")
    elif differing:
        raise InputError(
            f"{folder} holds a study with other settings (it differs in: {', '.join(differing)}). "
            "Repeat its settings to resume it, or choose another folder."
        )


def is_outdated(manifest: dict[str, Any]) -> bool:
    """Splits that were not checked in AC are scored as they always were."""
    if manifest["format"] == FORMAT:
        return bool(manifest.get("ac") and manifest.get("rule") != RULE)
    return (manifest.get("rule"), manifest.get("simulator")) != (RULE, SIMULATOR)


def _start_afresh(folder: Path, manifest: dict[str, Any], reason: str) -> None:
    earlier = folder / "earlier"
    while earlier.exists():
        earlier /= "earlier"
    _make(earlier)
    try:
        for path in sorted(folder.iterdir()):
            if OWN_FILE.fullmatch(path.name):
                path.rename(earlier / path.name)
        shutil.copy(folder / "study.json", earlier)
    except OSError as error:
        raise InputError(f"The study's cases cannot be moved to {earlier} ({error.strerror}).") from None
    note = f"{reason}, so every case was scored afresh. The folder 'earlier' keeps the old study."
    write_whole(folder / "study.json", json.dumps(manifest | {"notes": [*manifest["notes"], note]}, indent=1))


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made ({error.strerror}).") from None


def _manifest(folder: Path) -> dict[str, Any]:
    with reading(folder / "study.json") as content, parsed_by("a study"):
        manifest = dict(parse_json(decode(content)[0]))
        if manifest["format"] not in KINDS:
            raise InputError(f"it has format {manifest['format']!r}; this version reads 1 to 4. Upgrade to open it.")
        if manifest["format"] == FAULT_FORMAT:
            manifest["simulation"] = {"protection": False} | manifest["simulation"]
        return manifest | {
            "name": str(manifest["name"]),
            "cases": list(manifest["cases"]),
            "settings": dict(manifest["settings"]),
        }


def state_method(folder: Path) -> int:
    return _manifest(folder).get("method", FIRST_METHOD) if (folder / "study.json").exists() else METHOD


def finished(folder: Path, count: int) -> dict[int, Record]:
    records: dict[int, Record] = {}
    for number in range(1, count + 1):
        if case_path(folder, number).exists():
            with reading(case_path(folder, number)) as content, parsed_by("a case; delete it to run it again"):
                record = parse_json(decode(content)[0])
                names = [name for name in TABLES if name != "cases"]
                if "tried" in record:
                    names.append("tried")
                records[number] = {"summary": dict(record["summary"])}
                records[number] |= {name: [dict(row) for row in record[name]] for name in names}
                if "credited" in record:
                    records[number]["credited"] = dict(record["credited"])
    return records


def load_study(folder: PathLike) -> Study:
    """Open the study in `folder`, finished or not.

    >>> _ = isc.study(isc.load("case9"), "study9", contingencies=[{"demand": 1.1}], k=2, ac=False)
    >>> isc.load_study("study9").planned
    1
    """
    manifest = _manifest(Path(folder))
    records = finished(Path(folder), len(manifest["cases"]))
    kind, columns = KINDS[manifest["format"]]
    with parsed_by("a study"):
        for record in records.values():
            if credited := record.get("credited"):  # another fault's scheme does better than its own
                record |= {"summary": record["summary"] | credited["summary"], "opened": credited["opened"]}
        tables = {name: _table(name, columns[name].split(), records) for name in columns}
        notes = tuple(map(str, manifest.get("notes", ())))
        if is_outdated(manifest):
            notes = (EARLIER_RULE, *notes)
        if kind is FaultStudy and not manifest["simulation"]["protection"]:
            notes += ("Its faults were judged without protection: an island whose machines slip counts as lost.",)
    study = kind(manifest["name"], Settings.from_dict(manifest["settings"]), tables, len(manifest["cases"]), notes)
    return with_record(study, manifest, {number: record["summary"] for number, record in records.items()})


def _table(name: str, columns: list[str], records: dict[int, Record]) -> pd.DataFrame:
    rows = [
        {"case": number, **row}
        for number, record in records.items()
        for row in ([record["summary"]] if name == "cases" else record.get(name, []))
    ]
    frame = pd.DataFrame(rows).reindex(columns=["case", *columns])
    texts = TEXT_COLUMNS | ({"lines"} if name == "cases" else set())
    frame = frame.astype({column: object for column in ("outcome", "cut", "trip", "shed") if column in frame})
    return frame.assign(**{column: pd.to_numeric(frame[column]).round(6) for column in frame if column not in texts})


def write_tables(folder: Path, study: Study) -> None:
    for name, frame in study.tables.items():
        text = csv_text(frame)
        # Without the mark, Excel reads names in the machine's own code page.
        write_whole(folder / f"{name}.csv", text.encode("ascii" if text.isascii() else "utf-8-sig"))
    write_whole(folder / "report.md", study.report())
    write_whole(folder / "report.html", study.report_html())
