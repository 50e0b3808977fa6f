"""Every older study, brought into today's shape as it is read. Nothing else knows of old versions.

All that it stored stays as it was, and its folder is never written to again.
"""

import re
from typing import Any

from ..planning.storing.migrate import OLD_DEFAULTS
from ..support.errors import InputError
from .case import FAULTS, PLAN, SPLITS, Record
from .faults import scheme_name

FORMAT = 5
OLD_KINDS = {1: SPLITS, 2: FAULTS, 3: PLAN, 4: PLAN}
# The columns that only the older studies of one plan have.
OLD_COLUMNS = "verdict recommendation reason load_mw lost_unsplit_mw grid_lost_unsplit_mw grid_lost_mw F S S_ac"


def migrate(manifest: dict[str, Any], records: dict[int, Record]) -> tuple[dict[str, Any], dict[int, Record]]:
    if (number := manifest["format"]) in OLD_KINDS:
        manifest = _manifest(manifest)
        records = {case: _record(manifest, record) for case, record in records.items()}
    elif number != FORMAT:
        raise InputError(f"it has format {number!r}; this version reads 1 to {FORMAT}. Upgrade to open it.")
    return manifest, records


def _manifest(old: dict[str, Any]) -> dict[str, Any]:
    kind, notes = OLD_KINDS[old["format"]], list(old.get("notes", ()))
    new = {"rule": 1, "unsolved": [], **old, "format": FORMAT, "kind": kind, "version": "0.2 or earlier"}
    new |= {"fingerprint": str(old.get("grid")).partition("-")[0], "notes": notes, "wiring": None}
    if kind != SPLITS:
        # The first simulator had no protection, and its studies do not name it.
        given = ({"protection": False} if kind == FAULTS else {}) | old["simulation"]
        new["simulation"] = {
            name: value for name, value in given.items() if name not in OLD_DEFAULTS or value != OLD_DEFAULTS[name]
        }
        new["stand_ins"] = old.get("stand_ins", "damped")
    if kind == PLAN:
        new |= {"cases": [{"weight": 1.0} | case for case in old["cases"]], "more_columns": OLD_COLUMNS.split()}
    return new


def _record(manifest: dict[str, Any], old: Record) -> Record:
    # The outages are the manifest's, where they are lists.
    summary = {name: value for name, value in old["summary"].items() if name not in ("lines", "generators")}
    new = old | {"summary": _with_scheme(summary)}
    if "tried" in old:
        new["tried"] = [_with_scheme(row) for row in old["tried"]]
    if "credited" in old:
        new["credited"] = old["credited"] | {"summary": _with_scheme(old["credited"]["summary"])}
    if manifest["kind"] == PLAN and (lost := summary.get("lost_mw")) is not None:
        new["summary"] |= {"plan_mw": lost + (summary.get("later_mw") or 0), "judged_mw": summary.get("load_mw")}
    if manifest["kind"] == PLAN:
        new["summary"] |= {"alone_mw": summary.get("lost_unsplit_mw"), "cause": summary.get("reason")}
        new["summary"]["holds"] = summary["outcome"] == "holds" if "outcome" in summary else None
    return new


def _with_scheme(row: dict[str, Any]) -> dict[str, Any]:
    """Names were joined by blanks, and a circuit's name may hold one."""
    if "cut" not in row:
        return row
    lists = {name: re.split(r" (?=\d+[-:])", row[name]) if row.get(name) else [] for name in ("cut", "trip")}
    scheme = {"shed": "", "shed_load": None, **row, **lists}
    return scheme | {"scheme": scheme_name(scheme)}
