"""Telling what uploaded files are, and what they make of the inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import isc_core as isc
from isc_core import Grid, InputError, Plan

from .activity import Job
from .answers import Answer
from .catalogue import PUBLISHED, SCENARIOS
from .inputs import Disturbance, Inputs, with_machines_of
from .loaded_states import LoadedStates
from .stored_files import File, stored_files

STATES_VIEW = "States"


class Opened(NamedTuple):
    inputs: Inputs
    notice: str = ""
    view: str = ""  # to open
    answer: Answer | None = None
    afterwards: Callable[[], object] = tuple


def open_scenario(name: str, inputs: Inputs, job: Job) -> Opened:
    chosen = SCENARIOS[name]
    grid = isc.load(chosen.case, dynamics=chosen.case if chosen.case in PUBLISHED else None, **job.watched())
    files = [(path.name, path.read_bytes()) for path in map(isc.data_path, chosen.states)]
    loaded = LoadedStates.read(grid, files, job.watched()) if files else None
    opened = Inputs(grid, isc.Settings(**chosen.settings), chosen.disturbance, loaded, fault=chosen.fault)
    view = STATES_VIEW if loaded else "Dynamics" if chosen.fault else "Island map"
    return Opened(replace(opened, check=inputs.check, scenario=name), chosen.story, view)


def open_files(files: Mapping[str, bytes | None], before: Inputs, known: Sequence[Grid], job: Job) -> Opened:
    """`known` holds the other grids that a plan may belong to. On the same network, all else that is set stays."""
    watched, paths = job.watched(), dict[str, list[Path]]()
    # The profiles of a CGMES model belong together, in one folder.
    profiles = [name for name in files if name.lower().endswith((".xml", ".zip"))]
    with stored_files(list(files.items()), profiles if len(profiles) > 1 else ()) as stored:
        for path in dict.fromkeys(stored):
            for kind in isc.files.kinds(path):
                paths.setdefault(kind, []).append(path)
        if len(paths.get("grid", ())) > 1 and "states" not in paths:
            paths["states"] = _cases_as_states(paths, before.grid, watched)
        tables = [(path.name, path.read_bytes()) for path in paths.pop("states", [])]
        found = {kind: _the_one(kind, own) for kind, own in paths.items()}
        inputs = _with_grid(found, before.whole, known, watched)
        inputs = _with_states(inputs, tables, before, watched)
        remarks: list[str] = []
        if "groups" in found:
            inputs = inputs.with_settings(groups=(groups := isc.read_groups(found["groups"])))
            remarks += groups.notes
        if "islands" in found:
            inputs = inputs.with_settings(k=len(islands := isc.files.read_islands(found["islands"])))
            state = isc.disturb(inputs.grid, **inputs.disturbance._asdict(), **watched)
            inputs = replace(inputs, held=isc.evaluate(state, islands, **inputs.search_keywords))
            remarks += islands.notes
    sources = [f"the {kind} from {path.name}" for kind, path in found.items()]
    sources += [f"the states from {inputs.loaded.source}"] if tables and inputs.loaded else []
    notice = " ".join([f"Read {'; '.join(sources)}.", *remarks])
    return Opened(replace(inputs, scenario=""), notice, STATES_VIEW if tables else "")


def _the_one(kind: str, paths: list[Path]) -> Path:
    if len(paths) > 1:
        raise InputError(f"{paths[0].name} and {paths[1].name} both hold {kind} data. Upload one.")
    return paths[0]


def _cases_as_states(paths: dict[str, list[Path]], current: Grid, watched: Mapping[str, Any]) -> list[Path]:
    """They are states of the grid that is open, with its machine data. If it is another, the first is the grid."""
    cases = paths.pop("grid")
    if isc.load(cases[0], **watched).fingerprint != current.fingerprint:
        paths["grid"] = cases[:1]
    return cases


def _with_grid(found: Mapping[str, Path], inputs: Inputs, known: Sequence[Grid], watched: Mapping[str, Any]) -> Inputs:
    grid = inputs.grid
    if "grid" in found:
        grid = replace(isc.load(found["grid"], **watched), source=found["grid"].name)
    elif "plan" in found:
        grid = grid_of(isc.files.read_plan(found["plan"]), [grid, *known], watched)
    grid = isc.load(_with_machines(grid, found.get("inertia")), coordinates=found.get("coordinates"))
    inputs = replace(inputs, grid=grid) if grid.fingerprint == inputs.grid.fingerprint else inputs.on_grid(grid)
    if "plan" in found:
        return _with_plan(inputs, isc.load_plan(found["plan"], grid, **watched))
    if inputs.held and "coordinates" in found and not found.keys() & {"grid", "inertia"}:
        return replace(inputs, held=isc.load_plan(inputs.held.to_dict(), grid, **watched))
    return inputs


def _with_plan(inputs: Inputs, plan: Plan) -> Inputs:
    """If it is for one disturbance of the grid, that can be edited. The states stay only for a plan that has some."""
    grid, disturbance = plan.grid, Disturbance()
    if len(grid.disturbances) == len(inputs.grid.disturbances) + 1:
        grid, disturbance = with_machines_of(grid, inputs.grid), Disturbance.of(grid.disturbances[-1])
    loaded = inputs.loaded if plan.over_states and disturbance == Disturbance() else None
    return replace(inputs, grid=grid, disturbance=disturbance, loaded=loaded).holding(plan)


def _with_states(inputs: Inputs, tables: Sequence[File], before: Inputs, watched: Mapping[str, Any]) -> Inputs:
    """Tables say how the states differ from the grid, so they are read again for another."""
    earlier = inputs.loaded.files if inputs.loaded else []
    if not tables and not (earlier and inputs.grid is not before.grid):
        return inputs
    loaded = LoadedStates.read(inputs.grid, tables or earlier, watched, earlier if tables else [])
    return replace(inputs, loaded=loaded, disturbance=Disturbance())


def _with_machines(grid: Grid, path: Path | None) -> Grid:
    try:
        return isc.load(grid, dynamics=path)
    except InputError:
        # A table may give the inertia alone.
        return isc.load(grid, inertia=path)


def grid_of(saved: Mapping[str, Any], known: Sequence[Grid], watched: Mapping[str, Any]) -> Grid:
    case = saved.get("case")
    if not isinstance(case, Mapping) or "fingerprint" not in case:
        return known[0]
    alike = [grid for grid in known if grid.fingerprint == case["fingerprint"]]
    named = [grid for grid in alike if grid.name == case.get("name")]
    if case.get("source") in isc.cases():
        untouched = [g for g in named if not g.disturbances and g.generators["inertia"].isna().all()]
        return untouched[0] if untouched else isc.load(case["source"], **watched)
    if not alike:
        raise InputError(f"The plan is for {case.get('name')}, which is not open. Upload its grid file with it.")
    return (named or alike)[0]
