"""Reopening a saved plan on its grid."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from ...formats.bus_data import with_inertia_note
from ...formats.content import parsed_by, reading
from ...formats.grid_files import cases
from ...formats.load import load
from ...grid.disturbance import disturbance_record, disturbed
from ...grid.fault import cleared
from ...grid.model import Grid, UnitModel
from ...grid.operating_point import at_operating_point, data_digest, figures_of
from ...simulator.conditions import conditions_for
from ...support.errors import InputError
from ...support.findings import CAUTION, finding
from ...support.progress import Monitor, OnProgress
from ...support.writing import PathLike
from ..assessing.assessment import Assessment, assess
from ..evaluate import evaluate
from ..plans.boundary import with_actions
from ..plans.plan import Plan, Stamp
from ..problem.settings import Settings
from . import reading as entries
from .migrate import migrate, network_as_named
from .stored_run import StoredRun

# Figures that agree this well come from the same state, solved on another machine.
SAME_SHARE, SAME_MW = 1e-3, 0.01
Stored = Mapping[str, Any]


def load_plan(
    plan: PathLike | Mapping[str, Any],
    grid: Any = None,
    *,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Plan:
    """Reopen a plan file, or its dict, in the state that it was made for and with the results of its checks.

    `grid` is a `Grid`, or whatever `load` takes. It defaults to the case or file that the plan names.
    Another network is refused; the same network in another state is scored afresh, with a note.
    `progress` and `cancel` are as for `split`.

    >>> isc.split(isc.load("case9"), 2).best.save("plan.json")
    >>> isc.load_plan("plan.json").grid.name
    'case9'
    """
    monitor = Monitor(progress, cancel)
    if isinstance(plan, Mapping):
        return _restore(plan, grid, Path(), monitor)
    with reading(plan) as content:
        return _restore(entries.parse_plan(content), grid, Path(plan).parent, monitor)


def _restore(document: Stored, given: Any, folder: Path, monitor: Monitor) -> Plan:
    if not isinstance(document.get("islands"), list):
        hint = " It is a Pareto front: take one of its plans." if "plans" in document else ""
        raise InputError(f"it is not a plan file, as it lists no islands.{hint}")
    with parsed_by("a plan file"):
        stored = migrate(document)
        case = stored["case"]
        source = _named_grid(case, folder) if given is None else given
    grid = load(source, progress=monitor.progress, cancel=monitor.cancel)
    with parsed_by("a plan file"):
        if case.get("fingerprint", grid.fingerprint) != grid.fingerprint:
            raise InputError(
                f"the plan is for another grid: {case.get('name')}, with {case.get('buses')} buses. The buses or "
                f"branches of {grid.name} differ."
            )
        grid = _with_machines(network_as_named(stored, grid), case)
        restored = _at_stored_point(grid, case, is_given=given is not None)
        plan = _wired(stored, restored or _disturbed_again(grid, case, monitor), monitor)
        changes = [] if restored else _changes(stored, plan)
        history = plan.history or dict(document)
        has_same_data = case.get("data") in (None, data_digest(plan.grid))
        if changes or not has_same_data:
            why = finding("other state" if changes else "other network data", CAUTION, changes=changes)
            remarks = why, *(each for each in plan.remarks if each.kind == "earlier version")
            plan = replace(plan, origin="a saved plan", remarks=remarks, history=history)
            return _simulated_again(plan if has_same_data else plan.unchecked(), stored, monitor)
        if stored.get("ac"):
            ac = entries.ac_from(stored["ac"], 1 if plan.settings.protect else len(plan.islands))
            plan = replace(plan, assessment=Assessment(None, ac, bool(plan.settings.protect)))
        if stored.get("wiring") not in (None, plan.wiring):  # a file whose actions were edited is another plan
            return _simulated_again(replace(plan.unchecked(), history=history), stored, monitor)
        plan = _with_run(plan, stored, monitor)
    id, made = _matching(stored.get("id"), "[0-9A-F]{8}"), _matching(stored.get("made"), r"\d{4}-\d\d-\d\d")
    return replace(plan, stamp=Stamp(id or plan.digest, made, plan.digest))


def _wired(stored: Stored, grid: Grid, monitor: Monitor) -> Plan:
    """All but the results in its own state."""
    islands = [island["buses"] for island in stored["islands"]]
    settings = Settings.from_dict({"k": len(islands)} | dict(stored.get("settings") or {}))
    fault, actions = entries.fault_from(stored["case"].get("fault")), entries.actions_from(stored, grid)
    # Without the AC model, since a stored check saves solving again.
    plan = evaluate(cleared(grid, fault), islands, **settings.to_dict() | {"shed": "maxflow"})
    plan = replace(plan, problem=plan.problem.with_settings(shed=settings.shed), grid=grid, scored_after=fault)
    if stored["actions"]["scored_without_trips"]:
        plan = replace(plan, **with_actions(grid, fault, settings, plan.labels, actions, monitor))
    simulation, states = dict(stored.get("simulation", {})), stored.get("states")
    conditions_for(grid, None, **simulation)
    return replace(
        plan,
        actions=actions,
        sheds_as_needed=bool(stored["actions"]["sheds_as_needed"]),
        origin=str(stored.get("origin") or plan.origin),
        is_given=bool(stored["is_given"]),
        cut_short=bool(stored.get("cut_short")),
        tables=entries.arming_from(stored["arming"], grid, plan.protected) if stored.get("arming") else None,
        trigger=entries.trigger_from(stored.get("trigger")),
        simulation=simulation,
        record=entries.record_from(states) if states else None,
        outcomes=entries.state_table_from(states["outcomes"]) if states and states["outcomes"] else None,
        remarks=tuple(map(entries.finding_from, stored["remarks"])) or plan.remarks,
        history=stored.get("history"),
    )


def _with_run(plan: Plan, stored: Stored, monitor: Monitor) -> Plan:
    if not (run := stored.get("transient")):
        return plan
    if "findings" in run:  # by today's criteria
        kept = StoredRun(plan.grid, run, lambda: _simulated_again(plan, stored, Monitor()).assessment.run)
        found = replace(plan, assessment=Assessment(kept, plan.ac, bool(plan.settings.protect)))
    else:
        found = _simulated_again(plan, stored, monitor)
    if found.transient and np.isclose(found.transient.load_lost_mw, run["load_lost_mw"], SAME_SHARE, SAME_MW):
        latest = run["latest_split"]
        return replace(found, margins=entries.margins_from(run), latest_split=latest and float(latest))
    return found


def _simulated_again(plan: Plan, stored: Stored, monitor: Monitor) -> Plan:
    if not stored.get("transient"):
        return plan
    event = entries.fault_from(stored["transient"]["fault"])
    is_of_that_run = plan.ac and plan.ac.after_fault == (event is not None or plan.is_automatic)
    plan = plan if is_of_that_run else plan.with_fixed_actions()
    ac = plan.ac if plan.ac and (is_of_that_run or not plan.ac.is_current) else False
    return replace(plan, assessment=assess(plan, plan.grid, event, monitor, ac=ac))


def _at_stored_point(grid: Grid, case: Stored, is_given: bool) -> Grid | None:
    """A grid that is given in a state of its own, neither its file's of that day nor the plan's, stays in it."""
    if "state" not in case or (state := at_operating_point(grid, case["state"])) is None:
        return None
    if is_given and all(_differences(own, figures_of(grid)) for own in (case["as_read"], figures_of(state))):
        return None
    described: dict[str, Any] = {"name": str(case["name"]), "notes": tuple(map(str, case["notes"]))}
    described |= {name: float(case[name]) for name in ("load_mw", "shed_mw")}
    return replace(state, **described, disturbances=tuple(disturbance_record(**each) for each in case["disturbances"]))


def _disturbed_again(grid: Grid, case: Stored, monitor: Monitor) -> Grid:
    records = [disturbance_record(**each) for each in case.get("disturbances", [])]
    if list(grid.disturbances) == records[: len(grid.disturbances)]:
        for record in records[len(grid.disturbances) :]:
            grid = disturbed(grid, record, monitor)
    return grid


def _changes(stored: Stored, plan: Plan) -> list[str]:
    """Between the figures that it stored and today's."""
    if stored.get("states"):  # whose means say nothing of the grid's own state
        return _differences(stored["case"].get("own_state") or stored["case"]["as_read"], figures_of(plan.grid))
    islands, metrics = stored["islands"], stored.get("metrics", {})
    before = {name: metrics[name] for name in "CDS" if metrics.get(name) is not None}
    totals = [name for name in ("load_mw", "reserve_mw") if all(name in island for island in islands)]
    before |= {name: sum(island[name] for island in islands) for name in totals}
    changes = _differences(before, plan.metrics | plan.island_table[totals].sum().to_dict())
    return [*changes, "the plan was valid and is not"] if stored.get("valid") is True and not plan.valid else changes


def _differences(before: Mapping[str, float], now: Mapping[str, float]) -> list[str]:
    return [
        f"{name.removesuffix('_mw')} was {value:,.1f} and is {now[name]:,.1f}"
        for name, value in before.items()
        if not np.isclose(now[name], value, SAME_SHARE, SAME_MW)
    ]


def _with_machines(grid: Grid, case: Stored) -> Grid:
    """Those of the plan file, unless the grid has its own."""
    grid = load(grid, frequency=case.get("frequency"), stand_ins=case.get("stand_ins"))
    units = grid.generators
    keys = list(zip(grid.buses["number"].to_numpy()[units["bus"]].tolist(), units["id"], strict=True))
    if case.get("inertia") and not (units["inertia"] > 0).any():
        inertia = {(bus, unit): h for bus, unit, h in case["inertia"]}
        values = np.array([inertia.get(key) for key in keys], float)
        if (values < 0).any() or np.isinf(values).any():
            raise InputError("the plan's inertia values must be finite and not negative.")
        units = units.assign(inertia=np.where(np.isnan(values), units["inertia"], values))
        grid = with_inertia_note(replace(grid, generators=units, notes=(*grid.notes, "Inertia is from the plan file.")))
    if grid.dynamics or not case.get("dynamics"):
        return grid
    rows = {key: row for row, key in enumerate(keys)}
    models = [
        UnitModel(str(name), rows[bus, unit], tuple(np.array(constants, float).tolist()))
        for bus, unit, name, constants in case["dynamics"]
        if (bus, unit) in rows
    ]
    return replace(grid, dynamics=tuple(models))


def _named_grid(case: Stored, folder: Path) -> Any:
    source = str(case.get("source") or "")
    if source in cases():
        return source
    for path in (source, folder / source.replace("\\", "/").rpartition("/")[2]):
        if source and os.path.exists(path):
            return path
    raise InputError(
        f"the plan's grid, {source or case.get('name', 'which it does not name')}, was not found. Give it too."
    )


def _matching(value: Any, pattern: str) -> str:
    return value if isinstance(value, str) and re.fullmatch(pattern, value) else ""
