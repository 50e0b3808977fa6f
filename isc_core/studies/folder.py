"""A study on disk. `study.json` and `cases/` are the record; every other file is made from them."""

import json
from pathlib import Path
from typing import Any

from ..formats.content import decode, parse_json, parsed_by, reading
from ..planning.plans.content import RULE
from ..support.errors import InputError
from ..support.writing import PathLike, csv_text, write_whole
from .case import FAULTS, PLAN, SPLITS, Manifest, Record
from .migrate import migrate
from .results import FaultStudy, PlanStudy, Study

RESULTS = {SPLITS: Study, FAULTS: FaultStudy, PLAN: PlanStudy}
# Between a study and its resumption. The settings are compared one by one, and the plan by its `wiring`.
MAY_DIFFER = ("settings", "version", "name", "notes", "doubt", "disturbances", "plan")


def case_path(folder: Path, number: int) -> Path:
    return folder / "cases" / f"{number:06d}.json"


def claim(folder: Path, manifest: Manifest) -> Manifest:
    """Start a study in `folder`, or confirm that it holds this very study. Gives the manifest that is stored."""
    if (folder / "study.json").exists():
        stored = read(folder)[0]
        _refuse_another(folder, stored, manifest)
        _make(folder / "cases")
        return stored
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files and no study. Choose a new or empty folder.")
    _make(folder)
    write_whole(folder / "study.json", json.dumps(manifest, indent=1))
    _make(folder / "cases")
    return manifest


def _refuse_another(folder: Path, stored: Manifest, asked: Manifest) -> None:
    if stored["rule"] < RULE:
        raise InputError(
            f"{folder} holds a study by version {stored['version']}, which had other criteria. It still opens, but "
            "cannot be resumed. Choose another folder."
        )
    ours, theirs = ({**each, **each["settings"]} for each in (asked, stored))
    if differing := [key for key in ours if key not in MAY_DIFFER and ours[key] != theirs.get(key)]:
        raise InputError(
            f"{folder} holds a study with other settings (it differs in: {', '.join(differing)}). "
            "Repeat its settings to resume it, or choose another folder."
        )


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made ({error.strerror}).") from None


def read(folder: Path) -> tuple[dict[str, Any], dict[int, Record]]:
    """The manifest, and the record of each finished case by its number."""
    with reading(folder / "study.json") as content, parsed_by("a study"):
        manifest = dict(parse_json(decode(content)[0]))
        paths = {number: case_path(folder, number) for number in range(1, len(manifest.get("cases", ())) + 1)}
    records = {}
    for number, path in paths.items():
        if path.exists():
            with reading(path) as content, parsed_by("a case; delete it to run it again"):
                record = parse_json(decode(content)[0])
                records[number] = {**record, "summary": dict(record["summary"])}
    with parsed_by("a study"):
        manifest, records = migrate(manifest, records)
        return manifest | {"settings": dict(manifest["settings"])}, records


def load_study(folder: PathLike) -> Study:
    """Open the study in `folder`, finished or not.

    >>> _ = isc.study(isc.load("case9"), "study9", contingencies=[{"demand": 1.1}], k=2, ac=False)
    >>> isc.load_study("study9").planned
    1
    """
    manifest, records = read(Path(folder))
    with parsed_by("a study"):
        return RESULTS[manifest["kind"]](manifest, records)


def with_reports(folder: Path) -> Study:
    """The study, once its tables and reports are written."""
    study = load_study(folder)
    for name, frame in study.tables.items():
        text = csv_text(frame)
        # Without the mark, Excel reads names in the machine's own code page.
        write_whole(folder / f"{name}.csv", text.encode("ascii" if text.isascii() else "utf-8-sig"))
    write_whole(folder / "report.md", study.report())
    write_whole(folder / "report.html", study.report_html())
    return study
