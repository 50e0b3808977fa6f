"""Every older plan file, brought up to date. Nothing else knows of old versions.

Their figures and verdicts become the plan's `history`. Their AC check and their table of states stay in sight, but
count for no advice.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...formats.powsybl.ucte import UCTE_ID
from ...grid.model import Grid
from ...support.errors import InputError
from ...support.words import megawatts
from ..ac.check import AC_COLUMNS
from ..plans.content import FORMAT, RULE

EARLIER = "earlier version"  # the outcome of a state that one has judged
OLD_DEFAULTS = {"until": 10, "band": [57, 61.7]}
OLD_OUTCOMES = ("band_", "holds", "lost_", "protected_lost_", "set_off_at", "needless", "cause")


def migrate(stored: Mapping[str, Any]) -> dict[str, Any]:
    if (version := stored.get("format", 1)) not in (1, FORMAT):
        raise InputError(f"the plan has format {version!r}, and this version reads 1 and {FORMAT}. Upgrade to open it.")
    plan = _from_format_1(stored) if version == 1 else dict(stored)
    return plan if plan.get("rule") == RULE or "metrics" not in stored else _as_history(plan, stored)


def _from_format_1(old: Mapping[str, Any]) -> dict[str, Any]:
    case = old.get("case") or {}
    case = {"name": case, "source": case} if isinstance(case, str) else dict(case)
    if case.get("stand_ins") == "damped":
        case["stand_ins"] = "typical"
    warnings, run = old.get("warnings", []), old.get("transient")
    remarks = [(words, "caution" if words in warnings else "note") for words in old.get("notes", [])]
    plan = {
        **old,
        "version": "0.2 or earlier",
        "case": case,
        "is_given": old.get("origin", "given islands") == "given islands",
        "islands": [each if isinstance(each, Mapping) else {"buses": each} for each in old["islands"]],
        "remarks": [{"kind": "remark", "severity": how, "figures": {"words": str(words)}} for words, how in remarks],
        "actions": {
            "trips": [] if old.get("arming") else old.get("trip_generators") or [],
            "shed_mw": [] if old.get("arming") else old.get("shed_load") or [],
            "sheds_as_needed": old.get("shed_load") is None,
            "scored_without_trips": not old.get("states"),
        },
    }
    if run:
        # The first simulator had no protection, and its files name neither that nor a trigger.
        given = {"protection": False, **run["conditions"]}
        plan["simulation"] = {name: value for name, value in given.items() if value != OLD_DEFAULTS.get(name)}
        if run["fault"]:
            delay = round(plan["simulation"].pop("split_at") - run["fault"]["clear"], 6)
            plan["trigger"] = old.get("trigger") or {"fault": run["fault"], "delay": delay}
    if ac := old.get("ac"):
        tables = {name: ac[name] for name in AC_COLUMNS if name in ac}
        blank = {name: dict.fromkeys(AC_COLUMNS[name], [None] * len(ac[name]["island"])) for name in tables}
        plan["ac"] = {**ac, **{name: blank[name] | table for name, table in tables.items()}}
    if states := old.get("states"):
        outcomes = {name: column for name, column in states["table"].items() if name.startswith(OLD_OUTCOMES)}
        table = {name: column for name, column in states["table"].items() if name not in outcomes}
        plan["states"] = {**states, "notes": [], "table": table, "outcomes": outcomes or None}
    return plan


def _as_history(plan: dict[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    if plan.get("ac"):
        plan["ac"] = plan["ac"] | {"is_current": False}
    if run := plan.get("transient"):
        plan["transient"] = {name: value for name, value in run.items() if name != "findings"}
    if plan.get("states") and (outcomes := plan["states"]["outcomes"]):
        judged = ["" if holds is None else EARLIER for holds in outcomes["holds"]]
        plan["states"] = plan["states"] | {"outcomes": outcomes | {"outcome": judged}}
    figures = {"version": plan["version"], "verdict": _said(stored)}
    note = {"kind": "earlier version", "severity": "note", "figures": figures}
    history = {**stored, "version": plan["version"]}
    return plan | {"history": history, "remarks": [note, *plan["remarks"]], "wiring": None}


def _said(stored: Mapping[str, Any]) -> str:
    figures = [f"{name} = {value:,.1f}" for name, value in stored["metrics"].items() if value is not None]
    if run := stored.get("transient"):
        fate = "every island survived" if run["survives"] else "an island failed"
        figures.append(f"and a run in which {fate} and {megawatts(run['load_lost_mw'])} MW was lost")
    verdicts = filter(None, [stored.get("verdict_line"), (stored.get("recommendation") or {}).get("headline")])
    return " ".join([f"{', '.join(figures)}.", *(f"“{words}”" for words in verdicts)])


def network_as_named(stored: Mapping[str, Any], grid: Grid) -> Grid:
    """The first plan files count a UCTE file's circuits from 1, whatever their order codes."""
    is_early = stored.get("format", 1) == 1 and "methods" not in stored["case"]
    if not is_early or not len(grid.branches) or not grid.branches["id"].str.fullmatch(UCTE_ID).all():
        return grid
    ends = np.sort(grid.branches[["from_bus", "to_bus"]].to_numpy(), axis=1)
    counted = grid.branches.groupby([ends[:, 0], ends[:, 1]]).cumcount() + 1
    return replace(grid, branches=grid.branches.assign(circuit=counted.astype(str)), as_read=grid)
