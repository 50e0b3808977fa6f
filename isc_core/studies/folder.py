"""A study on disk. `study.json` and `cases/` are the record; every other file is made from them."""

import json
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from ..problem.settings import Settings
from ..readers.files import decode, parse_json, parsed_by, reading
from ..support.errors import InputError
from ..support.writing import PathLike, csv_text, plain, write_whole
from . import summary
from .case import Record

FORMAT = 1
# Each table's columns after `case`. Times stand apart, so that the others repeat exactly.
TABLES = {
    "cases": "name lines generators demand failure load_mw hsc_largest_share csc_largest_share "
    "F_optimum F_bound proven",
    "plans": "method F C D S S_ac F_ac S_maxflow S_losses F_greedy lines failure",
    "islands": "method island bus_count load_mw reserve_mw volume S_maxflow S_losses S_ac",
    "opened": "from to circuit mw",
    "times": "step seconds",
}
NOT_NUMBERS = {"name", "generators", "failure", "method", "circuit", "step", "proven"}
TITLES = {
    "strategies": "Win rate and mean metrics by strategy",
    "balance": "How often plain HSC and CSC keep every island under W",
    "gains": "Gains in F",
    "shedding": "Estimated against AC shedding, for each distinct island",
    "times": "Times",
    "opened": "The lines that the final plan opens most often",
    "failures": "Failed cases",
}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` and `load_study` return, for the grid called `name` under `settings`.

    `tables` holds `cases`, `plans`, `islands`, `opened` and `times`, joined by the column `case`. They cover
    the finished ones of the `planned` cases. `TITLES` gives the heading of each of the `summaries`.
    `notes` says what was assumed in reading its cases.

    >>> _ = isc.study(isc.load("case9"), "study9", contingencies=[{"demand": 1.1}], k=2, ac=False)
    >>> list(isc.load_study("study9").tables)
    ['cases', 'plans', 'islands', 'opened', 'times']
    """

    TITLES: ClassVar[Mapping[str, str]] = TITLES

    name: str
    settings: Settings
    tables: Mapping[str, pd.DataFrame]
    planned: int
    notes: tuple[str, ...] = ()

    @cached_property
    def regression(self) -> tuple[float, float] | None:
        """The fitted a and b, for `split(shed="regression", regression=…)`. None without AC results."""
        return summary.fit_regression(self.tables["islands"], self.settings.seed)

    @cached_property
    def summaries(self) -> dict[str, pd.DataFrame]:
        """The tables of the report."""
        cases, plans = self.tables["cases"], self.tables["plans"]
        return {
            "strategies": summary.by_strategy(plans),
            "balance": summary.balance(cases, self.settings.shares[1]),
            "gains": summary.gains(cases, plans),
            "shedding": summary.shedding_errors(self.tables["islands"], self.settings.seed),
            "times": summary.times(self.tables["times"]),
            "opened": summary.most_opened(self.tables["opened"]),
            "failures": cases.loc[cases["failure"] != "", ["case", "name", "failure"]],
        }

    def __repr__(self) -> str:
        fit = " Regression: a = {:g}, b = {:g}.".format(*self.regression) if self.regression else ""
        return (
            f"{self.name}: {len(self.tables['cases'])} of {self.planned} cases finished, "
            f"{len(self.summaries['failures'])} of them failed. S is by the {self.settings.shed} estimate.{fit}"
        ) + "".join(f" {note}" for note in self.notes)

    def to_dict(self) -> dict[str, Any]:
        """The number of cases, the regression and the summaries, in JSON's types."""
        return plain({"cases": self.planned, "regression": self.regression, "notes": self.notes, **self.summaries})

    def report(self) -> str:
        """The report, in Markdown."""
        parts = ["# Islanding study", _markdown(repr(self))]
        for name, frame in self.summaries.items():
            if len(frame):
                cells = [list(frame.columns), ["---"] * frame.shape[1], *frame.map(_markdown).to_numpy().tolist()]
                parts += [f"## {TITLES[name]}", "\n".join(f"| {' | '.join(row)} |" for row in cells)]
        return "\n\n".join(parts) + "\n"

    def _repr_markdown_(self) -> str:
        return self.report()


def _markdown(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:z,.2f}"
    return re.sub(r"[\\`*\[\]|$!<>&]", lambda found: f"&#{ord(found.group())};", " ".join(str(value).split()))


def case_path(folder: Path, number: int) -> Path:
    return folder / "cases" / f"{number:06d}.json"


def claim(folder: Path, manifest: dict[str, Any]) -> None:
    """Start a study in `folder`, or confirm that it holds this very study."""
    if (folder / "study.json").exists():
        stored = {"paper": False} | _manifest(folder)
        # A setting added since the folder was written counts as its default.
        stored["settings"] = Settings.from_dict(stored["settings"]).to_dict()
        ignored = dict.fromkeys(("settings", "name", "notes"))
        ours, theirs = (each | each["settings"] | ignored for each in (manifest, stored))
        differing = [key for key in ours if ours[key] != theirs.get(key)]
        # Only a study from before there were notes can have read the same network otherwise.
        is_same_network = ours["grid"].partition("-")[0] == str(theirs.get("grid")).partition("-")[0]
        if "grid" in differing and set(differing) <= {"grid", "cases"} and is_same_network and "notes" not in stored:
            _start_afresh(folder, manifest)
        elif differing:
            raise InputError(
                f"{folder} holds a study with other settings (it differs in: {', '.join(differing)}). "
                "Repeat its settings to resume it, or choose another folder."
            )
    elif folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files and no study. Choose a new or empty folder.")
    else:
        _make(folder)
        write_whole(folder / "study.json", json.dumps(manifest, indent=1))
    _make(folder / "cases")


def _start_afresh(folder: Path, manifest: dict[str, Any]) -> None:
    earlier = folder / "earlier"
    _make(earlier)
    try:
        shutil.copy(folder / "study.json", earlier)
        if (folder / "cases").exists():
            (folder / "cases").rename(earlier / "cases")
    except OSError as error:
        raise InputError(f"The study's cases cannot be moved to {earlier} ({error.strerror}).") from None
    note = (
        "The grid is now read differently, so every case was scored afresh. The folder 'earlier' keeps the old study."
    )
    write_whole(folder / "study.json", json.dumps(manifest | {"notes": [*manifest["notes"], note]}, indent=1))


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made ({error.strerror}).") from None


def _manifest(folder: Path) -> dict[str, Any]:
    with reading(folder / "study.json") as content, parsed_by("a study"):
        manifest = dict(parse_json(decode(content)[0]))
        if manifest["format"] != FORMAT:
            raise InputError(f"it has format {manifest['format']!r}; this version reads {FORMAT}. Upgrade to open it.")
        return manifest | {
            "name": str(manifest["name"]),
            "cases": list(manifest["cases"]),
            "settings": dict(manifest["settings"]),
        }


def finished(folder: Path, count: int) -> dict[int, Record]:
    records = {}
    for number in range(1, count + 1):
        if case_path(folder, number).exists():
            with reading(case_path(folder, number)) as content, parsed_by("a case; delete it to run it again"):
                record = parse_json(decode(content)[0])
                records[number] = {"cases": [dict(record["summary"])]}
                records[number] |= {name: [dict(row) for row in record[name]] for name in TABLES if name != "cases"}
    return records


def load_study(folder: PathLike) -> Study:
    """Open the study in `folder`, finished or not.

    >>> _ = isc.study(isc.load("case9"), "study9", contingencies=[{"demand": 1.1}], k=2, ac=False)
    >>> isc.load_study("study9").planned
    1
    """
    manifest = _manifest(Path(folder))
    records = finished(Path(folder), len(manifest["cases"]))
    rows = {
        name: [{"case": number, **row} for number, record in records.items() for row in record[name]] for name in TABLES
    }
    with parsed_by("a study"):
        tables = {name: _typed(name, pd.DataFrame(rows[name])) for name in TABLES}
        notes = tuple(map(str, manifest.get("notes", ())))
    return Study(manifest["name"], Settings.from_dict(manifest["settings"]), tables, len(manifest["cases"]), notes)


def _typed(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.reindex(columns=["case", *TABLES[name].split()])
    texts = NOT_NUMBERS | ({"lines"} if name == "cases" else set())
    return frame.assign(**{column: pd.to_numeric(frame[column]).round(6) for column in frame if column not in texts})


def write_tables(folder: Path, study: Study) -> None:
    for name, frame in study.tables.items():
        text = csv_text(frame)
        # Without the mark, Excel reads names in the machine's own code page.
        write_whole(folder / f"{name}.csv", text.encode("ascii" if text.isascii() else "utf-8-sig"))
    write_whole(folder / "report.md", study.report())
