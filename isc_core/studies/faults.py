"""A case of a study of faults: its own rescue, and then the commonest schemes of all the faults, tried on it."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..grid.actions import Actions
from ..grid.fault import cleared
from ..grid.model import Grid
from ..planning.assessing.runner import SKETCH, Runner
from ..planning.evaluate import evaluate
from ..planning.plans.plan import Plan
from ..schemes.rescues.margins import helps, with_latest_split, with_margins
from ..schemes.rescues.rescue import rescue
from ..schemes.rescues.screening import screen
from ..simulator.conditions import conditions_for
from ..simulator.simulation import BAD_VOLTAGE, Simulation
from ..simulator.stepping import SURVIVING
from ..support.errors import InputError, IscError
from ..support.progress import Monitor
from ..support.words import listing, megawatts
from ..support.writing import plain
from .case import Case, Manifest, Record, empty_record
from .scenarios import fault_of
from .splits import OPENED

# What comes of a fault.
CALM, NARROW, UNHELPED, RESCUED = "no split needed", "survives narrowly", "no split helps", "rescued"
LOSSLESS = "relays act, and no load is lost"
COMMONEST = 8
NEARLY = 0.01  # of the load: a scheme this near to a fault's best still serves it
SAME_MW = 1e-6
# A scheme in a record: its name, the lines to open, the units to trip, and its shedding in words and by bus.
SCHEME = ("scheme", "cut", "trip", "shed", "shed_load")
Scheme = Mapping[str, Any]


def keywords_for(fault: Case | None, manifest: Manifest) -> dict[str, Any]:
    """Those of `simulate`, with the fault's own `split_at` if it has one."""
    own = {"split_at": fault["split_at"]} if fault and fault["split_at"] is not None else {}
    return {**manifest["simulation"], **own}


def screened(grid: Grid, manifest: Manifest, case: Case) -> Record | None:
    """The record of a fault that needs no rescue."""
    started, fault = time.perf_counter(), fault_of(case)
    with suppress(IscError):  # its whole run names the cause
        if found := screen(grid, fault, conditions_for(grid, fault, **keywords_for(case, manifest)), Monitor()):
            times = [{"step": "screening", "seconds": time.perf_counter() - started}]
            return plain({"summary": empty_record(case)["summary"] | _unaided(*found), "times": times})
    return None


def rescue_case(grid: Grid, manifest: Manifest, case: Case) -> Record:
    settings = manifest["settings"] | ({"k": None} if manifest["chooses_k"] else {})
    found = rescue(grid, fault_of(case), **keywords_for(case, manifest), **settings)
    summary = _unaided(found.alone.simulation, found.narrow)
    times = [{"step": "rescue" if found.needed else "simulation", "seconds": found.seconds}]
    if found.best:
        unaided, mean = found.best.assessment.alone_mw, found.variations["alone_mw"].mean()
        summary |= {"lost_unsplit_mw": unaided, "lost_mw": unaided, "varied_unsplit_mw": mean, "varied_mw": mean}
    rescued = _rescued(found.best) if found.best and found.helps else {"summary": {}}
    return rescued | {"summary": summary | rescued["summary"], "times": times}


def screen_or_rescue(grid: Grid, manifest: Manifest, case: Case) -> Record:
    return screened(grid, manifest, case) or rescue_case(grid, manifest, case)


def _unaided(run: Simulation, is_narrow: bool) -> dict[str, Any]:
    """A case's summary where no plan acts."""
    calm = NARROW if is_narrow else CALM
    parted = UNHELPED if run.lost_mw > 0 else LOSSLESS
    return {
        "outcome": calm if run.stays_whole else parted,
        "load_mw": float(run.circuit.load_mw.sum()),
        "lost_unsplit_mw": run.lost_mw,
        "bad_voltage_mw": sum(event.mw for event in run.events if event.cause == BAD_VOLTAGE) or None,
        "fails_at": min(run.islands["failed_at"][run.islands["cause"] != SURVIVING], default=None),
        "lost_mw": run.lost_mw,
        "typical_share": run.at_rest.typical_share,
        "relay_trips": len(run.trips),
    }


def _rescued(plan: Plan) -> Record:
    """What a case's record gains where this plan helps."""
    assert plan.variations is not None
    found, shed_load = plan.assessment, plan.shed_load or {}
    total = sum(shed_load.values())
    steps = {
        "cut": plan.at_once.branch_names(plan.grid),
        "trip": plan.trip_generators,
        "shed": f"{megawatts(total)} MW at bus {listing(sorted(shed_load), 4)}" if shed_load else "",
    }
    summary: dict[str, Any] = {"outcome": RESCUED, "viable": plan.viable, "cause": found.cause, "shed_mw": total}
    summary |= {"scheme": scheme_name(steps), **steps, "shed_load": list(shed_load.items())}
    summary |= {"lost_unsplit_mw": found.alone_mw, "lost_mw": found.plan_mw, "lost_at_first_mw": found.lost_mw}
    summary |= {"varied_mw": plan.variations["plan_mw"].mean(), "needless_mw": plan.needless_mw}
    summary |= {"latest_split": plan.latest_split, "recommendation": plan.recommendation.headline}
    return {"summary": summary | {"islands": len(plan.islands)}, "opened": plan.open_branches[OPENED]}


def scheme_name(scheme: Scheme) -> str:
    steps = {"open": ", ".join(scheme["cut"]), "trip": ", ".join(scheme["trip"]), "shed": scheme["shed"]}
    words = "; ".join(f"{verb} {what}" for verb, what in steps.items() if what) or "shed load"
    return words[0].upper() + words[1:]


def commonest_schemes(summaries: Iterable[Mapping[str, Any]]) -> list[Scheme]:
    """Those that switch the same lines, generators and loads are one, which sheds as the most cautious does."""
    alike = defaultdict(list)
    for each in summaries:
        if each.get("outcome") == RESCUED:
            loads = sorted(bus for bus, _ in each["shed_load"])
            alike[tuple(each["cut"]), tuple(each["trip"]), tuple(loads)].append(each)
    chosen = sorted(alike, key=lambda steps: (-len(alike[steps]), steps))[:COMMONEST]
    cautious = [max(alike[steps], key=lambda summary: summary["shed_mw"]) for steps in chosen]
    return [{name: each[name] for name in SCHEME} for each in cautious]


def try_schemes(grid: Grid, manifest: Manifest, case: Case) -> Record:
    """The case's `schemes` against its `own` summary. A viable scheme yields only to another."""
    own, tried = case["own"], []
    bound = own["lost_mw"] + NEARLY * own["load_mw"]
    runner, best = Runner(keywords_for(case, manifest), None, Monitor()), None
    least, is_viable = own["lost_mw"], own.get("viable")
    for scheme in case["schemes"]:
        row = {name: scheme[name] for name in SCHEME} | {"lost_mw": np.nan}
        tried.append(row)
        if scheme["scheme"] == own.get("scheme"):
            row |= {"lost_mw": own["lost_mw"], "viable": own["viable"]}
            continue
        with suppress(InputError):  # more islands than a plan can have
            actions = Actions.named(grid, scheme["trip"], dict(scheme["shed_load"]), scheme["cut"])
            if runner.run(grid, fault_of(case), actions, detail=SKETCH, give_up_above=bound).lost_mw > bound:
                continue
            plan = _checked(grid, manifest, case, scheme)
            is_better = plan.assessment.plan_mw < least - SAME_MW and (plan.viable or not is_viable)
            if helps(plan) and (not is_better or helps(plan := with_margins(plan, Monitor()))):
                row |= {"lost_mw": plan.assessment.plan_mw, "viable": plan.viable}
                if is_better:
                    best, least, is_viable = plan, plan.assessment.plan_mw, plan.viable
    credited = {"credited": _rescued(with_latest_split(best, Monitor()))} if best else {}
    return {"summary": {}, "tried": tried, **credited}


def _checked(grid: Grid, manifest: Manifest, case: Case, scheme: Scheme) -> Plan:
    """The scheme, wired to this case's fault. A line that the fault trips is not its to open."""
    fault = fault_of(case)
    after = cleared(grid, fault)
    lines = [name for name in scheme["cut"] if after.branches["on"][after.branch_rows(name, "Cut")].any()]
    settings = {name: value for name, value in manifest["settings"].items() if name != "k"} | {"fault": fault}
    shed_load = dict(scheme["shed_load"] or {})
    plan = evaluate(grid, None, open_branches=lines, trip_generators=scheme["trip"], shed_load=shed_load, **settings)
    if scheme["shed_load"] is None:  # as of a `Plan`: it sheds what its estimate asks
        plan = evaluate(grid, plan.islands, **settings)
    return plan.annotated(origin="a study of faults").check(fault, **keywords_for(case, manifest))


def rescued_plan(grid: Grid, manifest: Manifest, case: Case) -> Plan:
    """The scheme in a finished case's summary as a plan, with all that `rescue` would give."""
    return with_latest_split(with_margins(_checked(grid, manifest, case, case), Monitor()), Monitor())
