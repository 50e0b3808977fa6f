"""The commonest schemes of a study of faults, each tried on every fault. A fault is credited with the best."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..grid.fault import cleared
from ..grid.model import Grid
from ..planning.evaluate import evaluate
from ..planning.plans.plan import Plan
from ..schemes.rescues.margins import with_latest_split, with_margins
from ..support.errors import InputError
from ..support.progress import Monitor
from .case import Record, guarded
from .faults import OPENED, RESCUED, fault_of, rescued_summary, with_own_timing

COMMONEST = 8
NEARLY = 0.01  # of the load: a scheme this near to a fault's best still serves it
SCHEME = ["cut", "trip", "shed"]  # the columns that tell one from another


def commonest_schemes(records: Iterable[Record]) -> list[dict[str, Any]]:
    """Those that switch the same lines, generators and loads are one, which sheds as the most cautious does."""
    alike = defaultdict(list)
    for summary in (record["summary"] for record in records):
        if summary.get("outcome") == RESCUED:
            loads = tuple(sorted(bus for bus, _ in summary["shed_load"]))
            alike[summary["cut"], summary["trip"], loads].append(summary)
    chosen = sorted(alike, key=lambda steps: (-len(alike[steps]), steps))[:COMMONEST]
    cautious = [max(alike[steps], key=lambda summary: summary["shed_mw"]) for steps in chosen]
    return [{name: each[name] for name in (*SCHEME, "shed_load")} for each in cautious]


def scheme_name(cut: str, trip: str, shed: str) -> str:
    steps = {"open": ", ".join(_names(cut)), "trip": ", ".join(_names(trip)), "shed": shed}
    words = "; ".join(f"{verb} {what}" for verb, what in steps.items() if what) or "shed load"
    return words[0].upper() + words[1:]


def _names(text: str) -> list[str]:
    return re.split(r" (?=\d+[-:])", text) if text else []


def _simulated(
    grid: Grid, case: Mapping[str, Any], scheme: Mapping[str, Any], simulation: Mapping[str, Any], settings: Any
) -> Plan:
    """The scheme, wired to this case's fault. A line that the fault trips is not its to open."""
    fault = fault_of(case)
    after = cleared(grid, fault)
    lines = [name for name in _names(scheme["cut"]) if after.branches["on"][after.branch_rows(name, "Cut")].any()]
    shed_load = dict(scheme.get("shed_load") or {})
    keywords = {name: value for name, value in settings.items() if name != "k"}
    plan = evaluate(
        grid,
        None,
        fault=fault,
        open_branches=lines,
        trip_generators=_names(scheme.get("trip", "")),
        shed_load=shed_load,
        **keywords,
    )
    if scheme.get("shed_load") is None:  # the first studies' schemes shed by the estimate
        plan = evaluate(grid, plan.islands, fault=fault, **keywords)
    return plan.annotated(origin="a study of faults").check_transient(fault, **with_own_timing(case, simulation))


def rescued_plan(grid: Grid, case: Mapping[str, Any], scheme: Mapping[str, Any], manifest: Mapping[str, Any]) -> Plan:
    """A case's scheme as a plan, with all that `rescue` would give."""
    plan = _simulated(grid, case, scheme, manifest["simulation"], manifest["settings"])
    return with_latest_split(with_margins(plan.check_ac(), Monitor()), Monitor())


def try_schemes(
    grid: Grid, case: Mapping[str, Any], schemes: list[Record], simulation: dict[str, Any], settings: dict[str, Any]
) -> Record:
    """`case` has the `lost_mw` to beat. One that is plainly worse is listed with its run's loss, which is a least."""

    def fill(record: Record) -> None:
        record["tried"] = []
        best = case["lost_mw"]
        for scheme in schemes:
            with suppress(InputError):  # more islands than a plan can have
                plan = _simulated(grid, case, scheme, simulation, settings)
                assert plan.transient is not None
                lost = plan.transient.load_lost_mw
                if lost <= case["lost_mw"] + NEARLY * plan.transient.load_mw:
                    plan = plan.check_ac()
                    if plan.recommendation.advised and plan.recommendation.plan_mw < best - 1e-6:
                        plan = with_latest_split(with_margins(plan, Monitor()), Monitor())
                    lost = plan.recommendation.plan_mw if plan.recommendation.advised else np.nan
                if lost < best - 1e-6:
                    best = lost
                    record["credited"] = {"summary": rescued_summary(plan), "opened": plan.open_branches[OPENED]}
                record["tried"].append({name: scheme[name] for name in SCHEME} | {"lost_mw": lost})

    return guarded(case, fill)
