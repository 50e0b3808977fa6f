"""Many cases in one resumable folder: the paper's random disturbances or a user's own, faults, or one plan's states."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from threading import Event
from typing import Any

from ..grid.model import Grid, checked_grid
from ..grid.operating_point import DATA, data_digest
from ..grid.states.states import States, packed_states, with_machines_of
from ..planning.optimum import refuse_large
from ..planning.plans.content import RULE
from ..planning.plans.plan import Plan
from ..planning.problem.conflicts import refuse_impossible
from ..planning.problem.grid_problem import GridProblem
from ..planning.problem.settings import Settings, lists_settings, without_protect
from ..schemes.rescues.rescue import rescue_settings
from ..simulator.conditions import conditions_for, known_keywords
from ..simulator.fleet import fleet_at_rest
from ..support.ahead import FLOWS, RESCUE, SEARCH, compile_ahead
from ..support.checks import whole_number
from ..support.errors import Cancelled, InputError, NoValidPlan
from ..support.progress import Monitor, OnProgress
from ..support.writing import PathLike, plain
from .case import FAULTS, PLAN, SPLITS
from .folder import claim, with_reports
from .migrate import FORMAT
from .one_plan import AS_IT_IS, PACKED, given_states, listed, plan_case, plan_cases
from .paper import DEFAULTS
from .results import FaultStudy, Study
from .scenarios import at_levels, drawn_cases, fault_cases, listed_cases
from .splits import split_case
from .work import Work

# What tells one grid from another with the same buses and branches. Solved voltages differ between machines.
STATE = {"buses": ["pd", "qd"], "generators": ["on", "pg"], "branches": ["on"]}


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

    With `plan`, each case assesses that one plan, as `check` does. The states are the `contingencies` or else the
    grid as it is, each at the `levels` of demand; with none of these and no `faults`, they are random `scenarios`.
    Every state is tried with each of the `faults`, or else with the plan's own. It acts only where its trigger does.
    Or give the `states` from `load_states`. With no fault, the split is simulated from calm, and a scheme
    that a frequency sets off is tried against each state's `collapse`. `ac=False` leaves out the AC check.

    >>> done = isc.study(isc.load("case39"), "study39", scenarios=2, lines=1, generators=1, k=3, ac=False)
    >>> done.tables["cases"]["name"].tolist()
    ['case 1', 'case 2']
    """
    if workers is not None and whole_number(workers, "workers") < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    grid, folder, monitor = checked_grid(grid), Path(folder), Monitor(progress, cancel)
    drawn, keywords = partial(drawn_cases, grid, scenarios, lines, generators, demand), known_keywords(simulation)
    # Here, or each worker would compile for itself.
    compile_ahead(SEARCH + FLOWS if faults is None and plan is None else RESCUE, monitor)
    notes: list[str] = []
    if plan is not None:
        if optimum or paper or settings:
            raise InputError("A study of one plan takes that plan's settings, and no optimum or paper.")
        if not isinstance(plan, Plan):
            raise InputError(f"plan must be a Plan, as split or load_plan gives it, and not a {type(plan).__name__}.")
        if states is not None:
            if contingencies is not None or levels is not None:
                raise InputError("A study over states takes no contingencies or levels. Give load_states any outages.")
            states = with_machines_of(grid, states)
            grid, notes, rows = states.grid, list(states.notes), given_states(states)
        elif contingencies is not None:
            rows = at_levels(listed_cases(grid, contingencies, notes), levels)
        elif faults is not None or levels is not None:
            rows = at_levels([AS_IT_IS], levels)
        else:
            rows = drawn(plan.settings.seed)
        own = _of_plan(grid, plan, rows, faults, clear, keywords, notes, monitor)
        own |= {"ac": bool(ac), "unsolved": [] if states is None else listed(states.unsolved)}
    elif levels is not None or states is not None:
        given = "levels of demand" if states is None else "states"
        raise InputError(f"{given} are for a study of one plan. Give the plan too.")
    elif faults is not None:
        if contingencies is not None or optimum or paper:
            raise InputError("A study of faults takes no contingencies, optimum or paper.")
        own = {"kind": FAULTS, "settings": _possible(grid, rescue_settings(settings), False, monitor)}
        own |= {"chooses_k": settings.get("k") is None, **_of_simulating(grid, keywords, notes)}
        own["cases"] = fault_cases(grid, faults, clear, notes)
    else:
        chosen = without_protect(Settings.from_dict(DEFAULTS | settings if paper else settings), "A study of splits")
        own = {"kind": SPLITS, "settings": _possible(grid, chosen, optimum, monitor)}
        own |= {"ac": bool(ac), "optimum": bool(optimum), "paper": bool(paper)}
        own["cases"] = drawn(chosen.seed) if contingencies is None else listed_cases(grid, contingencies, notes)

    head = {"format": FORMAT, "version": version("isc-workbench"), "rule": RULE, "name": grid.name}
    head |= {"fingerprint": grid.fingerprint, "grid": data_digest(grid, {key: DATA[key] + STATE[key] for key in DATA})}
    manifest = claim(folder, plain(head | own | {"notes": list(dict.fromkeys(notes))}))
    return _finished(Work(folder, grid, manifest, workers, scheduler), plan, states, monitor)


def _finished(work: Work, plan: Plan | None, states: States | None, monitor: Monitor) -> Study:
    try:
        if plan is not None:
            plan.save(work.folder / "plan.json")
            packed = {} if states is None else {state.name: {PACKED: state} for state in packed_states(states)}
            work.finish(plan_case, monitor, lambda case: packed.get(case["state"], {}))
        elif work.manifest["kind"] == FAULTS:
            work.finish_faults(monitor)
        else:
            work.finish(split_case, monitor)
    except Cancelled:
        with_reports(work.folder)  # of what it finished
        raise
    done = with_reports(work.folder)
    if isinstance(done, FaultStudy):
        for number, case in enumerate(done.scheme_cases, 1):
            if scheme := done.plan(case, work.grid):
                scheme.save(work.folder / f"scheme_{number}.json")
    return done


def _possible(grid: Grid, settings: Settings, needs_optimum: bool, monitor: Monitor) -> dict[str, Any]:
    """The settings, which are refused once if they are wrong, and not in every case."""
    problem = GridProblem(grid, settings, monitor)
    with suppress(NoValidPlan):  # a disturbed state may still have a plan
        refuse_impossible(problem)
    if needs_optimum:
        refuse_large(problem)
    return settings.to_dict()


def _of_simulating(grid: Grid, keywords: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    conditions = conditions_for(grid, None, **keywords).to_dict() | {"split_at": keywords.get("split_at")}
    fleet = fleet_at_rest(grid)
    notes += filter(None, [fleet.doubt, *fleet.assumptions])
    machines = {"stand_ins": grid.stand_ins, "is_generic": fleet.has_generic_machines, "doubt": fleet.doubt}
    return {"simulation": conditions, **machines, "disturbances": grid.disturbances}


def _of_plan(
    grid: Grid,
    plan: Plan,
    states: list[dict[str, Any]],
    faults: Any,
    clear: float,
    keywords: Mapping[str, Any],
    notes: list[str],
    monitor: Monitor,
) -> dict[str, Any]:
    """The manifest has the plan on the study's own grid, and without any table of states, to keep it small."""
    is_as_it_is = plan.is_own_state(grid) and plan.over_states is None
    on_grid = replace(plan, history=None) if is_as_it_is else plan.in_state(grid, plan.scored_after, monitor)
    if faults is None and (own := plan.trigger.fault if plan.trigger else plan.scored_after):
        faults = [own]
    cases = plan_cases(plan, states, [] if faults is None else fault_cases(grid, faults, clear, notes))
    notes += [f"The plan is not valid. {words}" for words in plan.violations]
    # A plan's own `split_at` is that of a split from calm.
    kept = {**plan.simulation, "split_at": None} if cases[0]["fault_name"] else plan.simulation
    about = {"kind": PLAN, "settings": on_grid.settings.to_dict(), "plan": on_grid.to_dict(), "wiring": plan.wiring}
    return about | _of_simulating(grid, {**kept, **keywords}, notes) | {"cases": cases}
