"""Reopening a saved plan on its grid."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from ..formats.bus_data import with_inertia_note
from ..formats.content import parsed_by, reading
from ..formats.grid_files import cases
from ..formats.load import load
from ..formats.powsybl.ucte import UCTE_ID
from ..grid.as_found import as_found
from ..grid.breaches import DEGREES
from ..grid.disturbance import by_first_method, disturbance_record, disturbed
from ..grid.fault import cleared, intact
from ..grid.model import Grid, UnitModel
from ..grid.state import FIRST_METHOD, METHOD
from ..simulator.conditions import conditions_for
from ..simulator.transient import SIMULATOR, Transient, simulation_of
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from ..support.writing import PathLike, plain
from .ac.check import AcCheck
from .ac.orders import TOLERANCE
from .evaluate import evaluate
from .islands.partition import armed
from .islands.running import run_plan
from .plans.plan import (
    Plan,
    partition_of,
    plan_of,
    rescored,
    stamped,
    warned,
    wiring_of,
    with_margins,
    with_record,
    with_trigger,
)
from .plans.plan_file import StoredPlan, StoredRun, dynamics_entry, parse_plan, unpack
from .plans.state_entries import own_state_entry

# Metrics that agree this well come from the same state, solved on another machine.
SAME_SHARE = 1e-3
SAME_MW = 0.01


def load_plan(
    plan: PathLike | Mapping[str, Any],
    grid: Any = None,
    *,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Plan:
    """Reopen a plan file, or its dict, with its settings, disturbances, inertia, AC check and simulation.

    `grid` is a `Grid`, or whatever `load` takes. It defaults to the case or file that the plan names.
    Another network is refused; the same network in another state is scored afresh, with a note.
    `progress` and `cancel` are as for `split`.

    >>> isc.split(isc.load("case9"), 2).best.save("plan.json")
    >>> isc.load_plan("plan.json").grid.name
    'case9'
    """
    if isinstance(plan, Mapping):
        return _restore(unpack(plan), grid, Path(), progress, cancel)
    with reading(plan) as content:
        return _restore(unpack(parse_plan(content)), grid, Path(plan).parent, progress, cancel)


def _restore(stored: StoredPlan, grid: Any, folder: Path, progress: OnProgress | None, cancel: Event | None) -> Plan:
    case = stored.case
    grid = load(_named_grid(case, folder) if grid is None else grid, progress=progress, cancel=cancel)
    grid = load(intact(grid), frequency=stored.frequency, stand_ins=stored.stand_ins)
    if case.get("fingerprint", grid.fingerprint) != grid.fingerprint:
        raise InputError(
            f"the plan is for another grid: {case.get('name')}, with {case.get('buses')} buses. The buses or "
            f"branches of {grid.name} differ."
        )
    if "methods" not in case:
        grid = _with_counted_circuits(grid)
    if list(grid.disturbances) == stored.disturbances[: len(grid.disturbances)]:
        grid = _in_stored_state(grid, stored, Monitor(progress, cancel))
    grid = _with_stored_dynamics(_with_stored_inertia(grid, stored.inertia), stored)
    plan, is_as_stored = _scored(stored, cleared(grid, stored.fault) if stored.fault else grid)
    if (run := stored.transient) is not None:
        plan = _simulated_again(plan, run, Monitor(progress, cancel))
        has_its_machines = plain(dynamics_entry(grid)["dynamics"]) == plain(case.get("dynamics", []))
        plan, is_as_stored = _as_judged(plan, run, is_as_stored, has_its_machines)
    is_unchanged = is_as_stored and stored.wiring in ("", wiring_of(plan))
    return stamped(plan, stored.id, stored.made) if is_unchanged else plan


def _simulated_again(plan: Plan, stored: StoredRun, monitor: Monitor) -> Plan:
    """The file holds the verdict but not the curves. Its AC check stays as it is."""
    grid = intact(plan.grid)
    conditions = conditions_for(grid, stored.fault, **stored.conditions)
    return replace(plan, transient=run_plan(partition_of(plan), plan.trigger, grid, stored.fault, conditions, monitor))


def _with_counted_circuits(grid: Grid) -> Grid:
    """Plan files without `methods` count a UCTE file's circuits from 1, whatever their order codes."""
    if not grid.branches["id"].str.fullmatch(UCTE_ID).all() or not len(grid.branches):
        return grid
    ends = np.sort(grid.branches[["from_bus", "to_bus"]].to_numpy(), axis=1)
    counted = grid.branches.groupby([ends[:, 0], ends[:, 1]]).cumcount() + 1
    return replace(grid, branches=grid.branches.assign(circuit=counted.astype(str)))


def _in_stored_state(grid: Grid, stored: StoredPlan, monitor: Monitor) -> Grid:
    waiting = stored.disturbances[len(grid.disturbances) :]
    methods = [METHOD] * len(stored.disturbances) + stored.methods
    if set(stored.methods[: len(stored.methods) - len(waiting)]) == {FIRST_METHOD}:
        grid = by_first_method(grid, monitor)
    for disturbance, method in zip(waiting, methods[len(methods) - len(waiting) :], strict=True):
        grid = disturbed(grid, disturbance_record(**disturbance), monitor, method)
    return grid


def _as_judged(plan: Plan, stored: StoredRun, is_as_stored: bool, has_its_machines: bool) -> tuple[Plan, bool]:
    """The plan, and whether it still is as stored."""
    run, verdict = plan.transient, stored.verdict
    assert run is not None
    if run.survives != verdict.survives or not np.isclose(run.load_lost_mw, verdict.load_lost_mw, SAME_SHARE, SAME_MW):
        is_ours = is_as_stored and has_its_machines and verdict.simulator < SIMULATOR
        if not (is_ours and list(verdict.islands) == list(run.islands) and len(verdict.islands) == len(run.islands)):
            words = f"The simulation now ends otherwise: the plan file has {verdict.load_lost_mw:,.1f} MW lost. {run!r}"
            ac = None if plan.ac and plan.ac.after_fault else plan.ac
            return warned(replace(plan, ac=ac), words), False
        words = f"The verdict is an earlier simulator's. Today's, which drew the curves, ends otherwise. {run!r}"
        plan = warned(replace(plan, transient=Transient(simulation_of(run), None, verdict)), words)
    if not is_as_stored:
        return plan, False
    return with_margins(replace(plan, latest_split=stored.latest_split), stored.margins), True


def _with_stored_dynamics(grid: Grid, stored: StoredPlan) -> Grid:
    if grid.dynamics or not stored.dynamics:
        return grid
    units = grid.generators
    keys = zip(grid.buses["number"].to_numpy()[units["bus"]].tolist(), units["id"], strict=True)
    rows = {key: row for row, key in enumerate(keys)}
    models = (UnitModel(name, rows[unit], constants) for unit, name, constants in stored.dynamics if unit in rows)
    return replace(grid, dynamics=tuple(models))


def _scored(stored: StoredPlan, grid: Grid) -> tuple[Plan, bool]:
    """The plan, and whether the grid is in the state that it was made for."""
    # Without the AC model at first, since a stored check saves solving again.
    model = stored.settings["shed"]
    scheme: dict[str, Any] = {
        "trip_generators": stored.trip_generators,
        "shed_load": _sheddable(grid, stored.shed_load),
        "open_branches": stored.also_opens,
    }
    if stored.arming:
        scheme = {"open_branches": stored.also_opens}
    plan = evaluate(grid, stored.islands, **scheme, **stored.settings | {"shed": model.replace("ac", "maxflow")})
    if stored.arming:
        partition = partition_of(plan)
        plan = plan_of(armed(partition, stored.arming.on(intact(grid), partition.protected)), plan.origin)
    plan = with_record(plan, stored.record)
    plan = replace(rescored(plan, partition_of(plan).problem.with_settings(shed=model)), ac=stored.ac)
    plan = with_trigger(plan, stored.trigger)
    now = own_state_entry(grid) | plan.metrics | plan.island_table[list(stored.totals)].sum().to_dict()
    moves = [
        f"{name.removesuffix('_mw')} was {before:,.1f} and is {now[name]:,.1f}"
        for name, before in (stored.metrics | stored.totals | stored.own_state).items()
        if not np.isclose(now[name], before, rtol=SAME_SHARE, atol=SAME_MW)
    ]
    if stored.valid is True and not plan.valid:
        moves.append("the plan was valid and is not")
    if not moves and _is_outdated(stored.ac, grid):
        moves.append("its AC check breaks the grid's limits")
    if moves:
        warning = (
            "The grid is not in the state that the plan was made for, or is now read differently, so the plan "
            f"was scored afresh: {', '.join(moves)}."
        )
        if stored.record:
            warning = f"The grid's own state is not the one that the plan was saved with: {', '.join(moves)}."
        return warned(replace(plan, ac=None, origin="a saved plan"), warning), False
    plan = replace(plan, origin=stored.origin or plan.origin, cut_short=stored.cut_short)
    return reduce(warned, stored.warnings, plan).annotated(*stored.notes), True


def _sheddable(grid: Grid, shed_load: dict[int, float] | None) -> dict[int, float] | None:
    """In another state, a bus may have less load than the plan sheds there."""
    with parsed_by("a plan file"):
        loads = grid.buses["pd"].clip(lower=0)[grid.bus_rows(list(shed_load or {}), "Load to shed")]
        return shed_load and {bus: min(mw, load) for (bus, mw), load in zip(shed_load.items(), loads, strict=True)}


def _is_outdated(ac: AcCheck | None, grid: Grid) -> bool:
    """Whether a stored check's solution breaks an angle limit or a rating that this grid has."""
    if ac is None:
        return False
    grid = as_found(intact(grid)).grid
    branches = grid.branches.assign(**dict(zip(("from", "to"), grid.branch_ends.T, strict=True)))
    checked = branches.merge(ac.branches[["from", "to", "circuit", "mva"]])
    angle_at = ac.buses.drop_duplicates("bus").set_index("bus")["va"]
    across = (checked["from"].map(angle_at) - checked["to"].map(angle_at) + 180) % 360 - 180
    degrees, share = (DEGREES + TOLERANCE["angle"], SAME_SHARE + TOLERANCE["loading"])
    too_wide = (across > checked["angle_max"] + degrees) | (across < checked["angle_min"] - degrees)
    too_full = (checked["rate"] > 0) & (checked["mva"] > checked["rate"] * (1 + share) + SAME_MW)
    return bool((too_wide | too_full).any())


def _named_grid(case: Mapping[str, Any], folder: Path) -> Any:
    source = str(case.get("source") or "")
    if source in cases():
        return source
    for path in (source, folder / source.replace("\\", "/").rpartition("/")[2]):
        if source and os.path.exists(path):
            return path
    raise InputError(
        f"the plan's grid, {source or case.get('name', 'which it does not name')}, was not found. Give it too."
    )


def _with_stored_inertia(grid: Grid, inertia: Mapping[Any, float]) -> Grid:
    units = grid.generators
    if not inertia or (units["inertia"] > 0).any():
        return grid
    keys = zip(grid.buses["number"].to_numpy()[units["bus"]].tolist(), units["id"], strict=True)
    values = np.array([inertia.get(key, np.nan) for key in keys])
    if (values < 0).any() or np.isinf(values).any():
        raise InputError("the plan's inertia values must be finite and not negative.")
    units = units.assign(inertia=np.where(np.isnan(values), units["inertia"], values))
    return with_inertia_note(replace(grid, generators=units, notes=(*grid.notes, "Inertia is from the plan file.")))
