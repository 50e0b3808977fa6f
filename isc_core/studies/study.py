"""Many cases in one resumable folder: the paper's random disturbances, a user's own, or faults."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from ..grid.model import Grid
from ..grid.states.states import PackedState, States, packed_states, with_machines_of
from ..planning.optimum import refuse_large
from ..planning.plans.plan import Plan
from ..planning.problem.conflicts import refuse_impossible
from ..planning.problem.grid_problem import GridProblem
from ..planning.problem.settings import Settings, lists_settings, without_protect
from ..planning.recheck import recheck
from ..schemes.rescues.rescue import rescue_settings
from ..simulator.conditions import conditions_for, known_keywords
from ..simulator.fleet import fleet_at_rest
from ..support.ahead import FLOWS, RESCUE, SEARCH, compile_ahead
from ..support.arrays import digest
from ..support.checks import whole_number
from ..support.errors import InputError, NoValidPlan
from ..support.progress import Monitor, OnProgress
from ..support.writing import PathLike, plain
from .case import PACKED, Protocol, run_case
from .faults import RESCUED, UNHELPED, fault_cases, run_fault, screened
from .folder import (
    FAULT_FORMAT,
    FORMAT,
    METHOD,
    PLAN_FORMAT,
    RULE,
    SIMULATOR,
    STATES_FORMAT,
    claim,
    finished,
    state_method,
)
from .held import plan_cases, plan_faults, plan_states, run_plan
from .paper import DEFAULTS
from .results import FaultStudy, Study
from .scenarios import Draw, drawn_cases, listed_cases
from .schemes import commonest_schemes, try_schemes
from .state_cases import COLLAPSE, given_states, is_for_many_states, listed, run_in_state, wired
from .work import Work


@lists_settings
def study(
    grid: Grid,
    folder: PathLike,
    scenarios: int = 100,
    *,
    lines: int = 5,
    generators: int = 5,
    demand: tuple[float, float] = (1.0, 2.0),
    contingencies: Any = None,
    faults: Any = None,
    plan: Plan | None = None,
    states: States | None = None,
    levels: Sequence[float] | None = None,
    clear: float = 0.1,
    simulation: Mapping[str, Any] | None = None,
    ac: bool = True,
    optimum: bool = False,
    paper: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Study:
    """Split a grid under many disturbances, in `folder`. Run it again to resume: no finished case is repeated.

    Each of the `scenarios` trips random `lines` and `generators` and scales demand by a factor in
    the range `demand`. `contingencies`, a table with the columns name, lines, generators and
    demand, takes their place. `ac` checks every plan in AC, and `optimum` also solves each case's
    full-grid MILP. `paper` solves the paper's own problem: outputs up to Pmax in the search, the ramp
    only in AC, and fewer than K islands allowed. Cases run in `workers` local processes, or on
    the Dask cluster at `scheduler`. `progress` and `cancel` are as for `split`.

    With `faults`, each case is a `rescue` instead. They are "lines" for one at each end of every line, a list
    of `Fault`s, or a table with the columns name, bus, clear, lines, generators and split_at. `clear` is for
    those that give none, and `simulation` holds keywords of `simulate`.

    With `plan`, each case checks that one plan, as `recheck` does. The states are the `contingencies` or else the
    grid as it is, each at the `levels` of demand; with none of these and no `faults`, they are random `scenarios`.
    Every state is tried with each of the `faults`, or else with the plan's own. It acts only where its trigger does.
    Or give the `states` from `load_states`. With no fault, an armed scheme's split is simulated alone, and a scheme
    that a frequency sets off is tried against each state's `collapse`.

    >>> done = isc.study(isc.load("case39"), "study39", scenarios=2, lines=1, generators=1, k=3, ac=False)
    >>> done.tables["cases"]["name"].tolist()
    ['case 1', 'case 2']
    """
    if workers is not None and whole_number(workers, "workers") < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    work = Work(Path(folder), workers, scheduler, Monitor(progress, cancel))
    # Here, or each worker would compile for itself.
    compile_ahead(SEARCH + FLOWS if faults is None and plan is None else RESCUE, work.monitor)
    # A study goes on with the kind of states that it began with.
    method = state_method(work.folder)
    draw = Draw(scenarios, lines, generators, demand)
    notes: list[str] = []
    if plan is not None:
        if optimum or paper or settings:
            raise InputError("A study of one plan takes that plan's settings, and no optimum or paper.")
        if not isinstance(plan, Plan):
            raise InputError(f"plan must be a Plan, as split or load_plan gives it, and not a {type(plan).__name__}.")
        if states is None:
            listed_states, packed = plan_states(grid, plan, draw, contingencies, levels, faults, notes), []
        elif contingencies is not None or levels is not None:
            raise InputError("A study over states takes no contingencies or levels. Give load_states any outages.")
        else:
            states = with_machines_of(grid, states)
            grid, packed = states.grid, packed_states(states)
            listed_states = given_states(states, packed)
            notes += states.notes
        cases = plan_cases(listed_states, plan_faults(grid, plan, faults, clear, notes))
        if states is None and not is_for_many_states(plan):
            return _study_plan(grid, work, plan, cases, notes, bool(ac), known_keywords(simulation))
        manifest = _states_manifest(grid, plan, cases, notes, known_keywords(simulation), work.monitor)
        manifest |= {"ac": bool(ac), "unsolved": [] if states is None else listed(states.unsolved)}
        return _study_in_states(grid, work, plan, plain(manifest), packed)
    if levels is not None or states is not None:
        given = "levels of demand" if states is None else "states"
        raise InputError(f"{given} are for a study of one plan. Give the plan too.")
    if faults is not None:
        if contingencies is not None or optimum or paper:
            raise InputError("A study of faults takes no contingencies, optimum or paper.")
        return _study_faults(grid, work, faults, clear, known_keywords(simulation), settings)
    chosen = without_protect(Settings.from_dict(DEFAULTS | settings if paper else settings), "A study of splits")
    protocol = Protocol(chosen.to_dict(), bool(ac), bool(optimum), bool(paper), method)
    return _study_splits(grid, work, draw, contingencies, protocol)


def _study_splits(grid: Grid, work: Work, draw: Draw, contingencies: Any, protocol: Protocol) -> Study:
    settings = Settings.from_dict(protocol.settings)
    problem = GridProblem(grid, settings, work.monitor)
    with suppress(NoValidPlan):  # a disturbed state may still have a plan
        refuse_impossible(problem)
    if protocol.prove:
        refuse_large(problem)
    notes: list[str] = []
    cases = (
        drawn_cases(grid, draw, settings.seed) if contingencies is None else listed_cases(grid, contingencies, notes)
    )
    manifest = _manifest(FORMAT, grid, settings, cases, notes, protocol.state_method)
    claim(work.folder, manifest | {"ac": protocol.ac, "optimum": protocol.prove, "paper": protocol.paper})
    with work.reporting_if_cancelled():
        work.finish(cases, partial(run_case, grid, protocol=protocol))
    return work.result()


def _manifest(
    kind: int, grid: Grid, settings: Settings, cases: list[dict[str, Any]], notes: list[str], method: int
) -> dict[str, Any]:
    """What the `study.json` of every kind of study holds."""
    about_grid = {"name": grid.name, "grid": _identity(grid), "method": method}
    return {"format": kind, "rule": RULE, **about_grid, "settings": settings.to_dict(), "cases": cases, "notes": notes}


def _about_simulating(grid: Grid, simulation: dict[str, Any], has_faults: bool) -> dict[str, Any]:
    models = json.dumps(plain([grid.frequency, grid.dynamics])).encode()
    return {
        "dynamics": digest(np.frombuffer(models, np.uint8)).hex(),
        "doubt": fleet_at_rest(grid).doubt if has_faults else "",
        "simulation": simulation,
        "simulator": SIMULATOR,
        "stand_ins": grid.stand_ins,
        "disturbances": grid.disturbances,
    }


def _study_plan(
    grid: Grid,
    work: Work,
    plan: Plan,
    cases: list[dict[str, Any]],
    notes: list[str],
    ac: bool,
    simulation: dict[str, Any],
) -> Study:
    # Its states are those of `grid`, whatever state the plan was made for.
    fault = plan.trigger.fault if plan.trigger else None
    on_grid = recheck(plan, grid, fault)
    manifest = _manifest(PLAN_FORMAT, grid, on_grid.settings, cases, notes, METHOD)
    manifest |= _about_simulating(grid, simulation, has_faults=any(case["fault"] for case in cases))
    manifest = plain(manifest | {"ac": ac, "plan": on_grid.to_dict(), "wiring": plan.wiring})
    claim(work.folder, manifest)
    plan.save(work.folder / "plan.json")
    with work.reporting_if_cancelled():
        work.finish(manifest["cases"], partial(run_plan, grid, plan=manifest["plan"], ac=ac, simulation=simulation))
    return work.result()


def _states_manifest(
    grid: Grid, plan: Plan, cases: list[dict[str, Any]], notes: list[str], simulation: dict[str, Any], monitor: Monitor
) -> dict[str, Any]:
    if plan.grid.fingerprint != grid.fingerprint:
        raise InputError(f"The plan is not one for {grid.name}: its buses or branches differ.")
    on_grid = wired(plan, grid, monitor)
    if plan.transient:
        simulation = plan.transient.conditions | {"split_at": None} | simulation
    cases = [{"weight": 1.0} | case for case in cases]
    if plan.trigger and plan.trigger.fault is None:
        cases = [case if case["fault"] else case | {"fault_name": COLLAPSE} for case in cases]
    is_simulated = bool(cases[0]["fault_name"]) or plan.arming is not None
    if is_simulated:
        conditions_for(grid, None, **simulation)  # refuses bad ones once, and not in every case
        notes = [*notes, *fleet_at_rest(grid).notes]
    manifest = _manifest(STATES_FORMAT, grid, on_grid.settings, cases, list(dict.fromkeys(notes)), METHOD)
    manifest |= _about_simulating(grid, simulation, has_faults=is_simulated)
    return manifest | {"plan": on_grid.to_dict(), "wiring": plan.wiring}


def _study_in_states(grid: Grid, work: Work, plan: Plan, manifest: dict[str, Any], packed: list[PackedState]) -> Study:
    claim(work.folder, manifest)
    plan.save(work.folder / "plan.json")
    # Each case takes its own state along, and no other.
    by_name = {state.name: state for state in packed}
    cases = [case | {PACKED: by_name[case["state"]]} if packed else case for case in manifest["cases"]]
    run = partial(run_in_state, grid, plan=manifest["plan"], ac=manifest["ac"], simulation=manifest["simulation"])
    with work.reporting_if_cancelled():
        work.finish(cases, run)
    return work.result()


def _study_faults(
    grid: Grid, work: Work, faults: Any, clear: float, simulation: dict[str, Any], settings: dict[str, Any]
) -> Study:
    chosen = rescue_settings(settings)
    with suppress(NoValidPlan):
        refuse_impossible(GridProblem(grid, chosen, work.monitor))
    conditions = conditions_for(grid, None, **simulation).to_dict() | {"split_at": simulation.get("split_at")}
    notes: list[str] = []
    cases = fault_cases(grid, faults, clear, notes)
    chooses_k = settings.get("k") is None
    manifest = _manifest(FAULT_FORMAT, grid, chosen, cases, notes, state_method(work.folder))
    manifest |= _about_simulating(grid, conditions, has_faults=True)
    claim(work.folder, plain(manifest | {"chooses_k": chooses_k}))

    given = chosen.to_dict()
    if chooses_k:
        del given["k"]
    with work.reporting_if_cancelled():
        _rescue_all(grid, work, cases, conditions, given)
    done = work.result()
    assert isinstance(done, FaultStudy)
    for number, case in enumerate(done.scheme_cases, 1):
        if plan := done.plan(case, grid):
            plan.save(work.folder / f"scheme_{number}.json")
    return done


def _rescue_all(
    grid: Grid, work: Work, cases: list[dict[str, Any]], conditions: dict[str, Any], settings: dict[str, Any]
) -> None:
    if work.scheduler is None:
        work.part(0, 0.3).screen(cases, partial(screened, grid, simulation=conditions))
    run = partial(run_fault, grid, simulation=conditions, settings=settings, screens=work.scheduler is not None)
    work.part(0.3, 0.9).finish(cases, run)

    records = finished(work.folder, len(cases))
    summaries = {number: record["summary"] for number, record in records.items()}
    needy = [number for number in records if summaries[number].get("outcome") in (RESCUED, UNHELPED)]
    waiting = {
        number: cases[number - 1] | {"lost_mw": summaries[number]["lost_mw"]}
        for number in needy
        if "tried" not in records[number]
    }
    if waiting and (schemes := commonest_schemes(records.values())):
        work.part(0.9, 1).run(
            waiting,
            len(needy),
            "faults tried with the commonest schemes",
            partial(try_schemes, grid, schemes=schemes, simulation=conditions, settings=settings),
            lambda number, found: records[number] | {key: found[key] for key in ("tried", "credited") if key in found},
        )


def _identity(grid: Grid) -> str:
    """The network and its data, to the precision that survives a change of machine."""
    columns = (
        grid.buses[["pd", "qd", "gs", "bs", "vmin", "vmax"]],
        grid.generators[["on", "pg", "pmin", "pmax", "qmin", "qmax", "inertia"]],
        grid.branches[["on", "r", "x", "b_from", "tap", "shift", "rate"]],
    )
    values = np.concatenate([frame.to_numpy(float).ravel() for frame in columns])
    rounded = np.nan_to_num(values, posinf=9e9, neginf=-9e9).round(5) + 0  # adding 0 makes -0.0 plain 0.0
    return f"{grid.fingerprint}-{digest(rounded.astype('<f4')).hex()}"
