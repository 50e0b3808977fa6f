"""One function for each command."""

import json
import shutil
import sys
import textwrap
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import isc_core as isc
from isc_core.files import is_table, write_whole

from ..state.inputs import Inputs, with_machines_of
from ..words import tables
from . import NO_VALID_PLAN
from .cli_inputs import (
    OUTPUTS,
    arming_of,
    bus_data,
    conditions_of,
    fault_of,
    grid_of,
    has_states,
    settings_of,
    states_of,
    write_files,
)
from .output import OnProgress, print_json, print_lines, print_plan, print_run, print_table, printable, progress_shown


def _deliver(options: Namespace, plan: isc.Plan, result: isc.Result | None = None, content: Any = None) -> int:
    """`content` is the JSON to print, if not the plan's file."""
    # Neither a closed pipe nor a full disk may cost the user the other copy of the result.
    try:
        if options.json:
            print_json(content or plan.to_dict())
        else:
            print_plan(plan, result)
    finally:
        write_files(options, plan, result)
    return _exit_code(options, plan.recommendation.advised, plan.recommendation.headline)


def _deliver_run(options: Namespace, run: isc.Transient, outcome: isc.Transient | isc.Rescue) -> int:
    """With no plan."""
    try:
        if options.json:
            print_json(outcome.to_dict())
        else:
            print_run(run, repr(outcome))
    finally:
        if options.figures:
            from ..printing import as_pdf, curves

            write_whole(options.figures, as_pdf([curves(run)]))
    return _exit_code(options, all(each.severity != "breach" for each in run.findings), repr(run))


def _exit_code(options: Namespace, has_passed: bool, verdict: str) -> int:
    if options.require and not has_passed:
        print(printable(f"isc: --require is not met. {verdict}"), file=sys.stderr)
        return NO_VALID_PLAN
    return 0


def cases(options: Namespace) -> None:
    if options.json:
        print_json(isc.cases())
    else:
        print(textwrap.fill("  ".join(isc.cases()), shutil.get_terminal_size().columns))


def info(options: Namespace) -> None:
    with progress_shown() as progress:
        grid = grid_of(options, progress)
    if options.list and options.json:
        print_json(tables.name_list(grid, options.list).to_dict("records"))
    elif options.list:
        print_table(repr(grid), tables.name_list(grid, options.list), most=None)
    elif options.json:
        print_json(grid.info())
    else:
        print_lines([repr(grid), *(f"Note: {note}" for note in grid.notes)])


def split(options: Namespace) -> int:
    settings, arming, simulation = settings_of(options), arming_of(options), conditions_of(options)
    if options.optimum and (options.arm or has_states(options)):
        raise isc.InputError("--optimum solves one state, so it takes no states and no --arm.")
    if fault_of(options) and not options.arm:
        raise isc.InputError("A split with a fault needs --arm. isc rescue finds a plan for one fault.")
    exact, result = None, None
    with progress_shown() as progress:
        grid = grid_of(options, progress)
        if options.optimum:
            exact = isc.optimum(grid, progress=progress, **settings)
            plan = exact.plan.check(progress=progress, **simulation) if options.check else exact.plan
        else:
            states = states_of(options, grid, progress)
            # Only one state's K islands can be ranked by their shedding in AC, and arming makes its own checks.
            goal = {"check": options.check, "ac": options.ac and states is None and "protect" not in settings}
            checks = {} if options.arm else goal | {"simulation": simulation}
            result = isc.split(grid, states=states, progress=progress, **checks, **settings)
            plan = isc.arm(result.best, progress=progress, **arming) if options.arm else result.best
        plan = plan.check_ac(progress=progress) if options.ac else plan
    return _deliver(options, plan, result, exact and replace(exact, plan=plan).to_dict())


def evaluate(options: Namespace) -> int:
    settings, arming = settings_of(options), arming_of(options)
    fault, simulation = fault_of(options), conditions_of(options)
    if (fault or simulation) and not (options.check or options.require or options.arm):
        raise isc.InputError("The options of a fault, its simulation and the criteria need --check or --arm.")
    if options.plan_trips and options.arm:
        raise isc.InputError("--arm chooses what to trip, so it takes no --plan-trips.")
    if options.plan_trips:
        settings["trip_generators"] = options.plan_trips
    with progress_shown() as progress:
        grid = grid_of(options, progress)
        if is_table(options.plan):
            states = states_of(options, grid, progress)
            plan = isc.evaluate(grid, options.plan, states=states, progress=progress, **settings)
        else:
            plan = _scored_again(options, isc.load_plan(options.plan, grid, progress=progress), settings, progress)
        if options.arm and plan.valid:
            plan = isc.arm(plan, progress=progress, **arming)
        elif plan.valid and (options.check or fault or simulation or (options.require and plan.viable is None)):
            plan = _tried(plan, fault, simulation, True, progress)
        plan = plan.check_ac(progress=progress) if options.ac else plan
    return _deliver(options, plan) or (0 if plan.valid else NO_VALID_PLAN)


def _tried(
    plan: isc.Plan, fault: isc.Fault | None, simulation: dict[str, Any], ac: bool, progress: OnProgress
) -> isc.Plan:
    """A scheme keeps its trigger, which another fault may not set off."""
    if plan.trigger and fault:
        return isc.recheck(plan, plan.grid, fault, ac=ac, simulation=simulation, progress=progress)
    return (plan.check if ac else plan.check_transient)(fault, **simulation, progress=progress)


def _scored_again(options: Namespace, saved: isc.Plan, settings: dict[str, Any], progress: OnProgress) -> isc.Plan:
    if not (has_states(options) or settings or options.arm):
        return saved
    if saved.state_table is not None and not has_states(options):
        raise isc.InputError(
            "A saved plan does not keep its states. Give them again: --states, --generation or --load."
        )
    if saved.tables and not options.arm:
        raise isc.InputError(
            "This scheme's tables were chosen for its own states and settings. Add --arm to choose them afresh, "
            "or test them in other states with isc study --plan."
        )
    states = states_of(options, saved.grid, progress)
    if options.arm:  # only its boundary is kept
        settings = saved.settings.to_dict() | settings
        return isc.evaluate(saved.grid, saved.islands, states=states, progress=progress, **settings)
    return isc.evaluate(saved.grid, saved, states=states, progress=progress, **settings)


def simulate(options: Namespace) -> int:
    fault, conditions = fault_of(options), conditions_of(options)
    if not options.plan:
        return _simulate_unsplit(options, fault, conditions)
    with progress_shown() as progress:
        grid = grid_of(options, progress)
        plan = isc.evaluate(grid, options.plan) if is_table(options.plan) else isc.load_plan(options.plan, grid)
        plan = _tried(plan, fault, conditions, options.ac or options.require, progress)
    assert plan.transient is not None
    advice = {"verdict": plan.verdict, "verdict_line": plan.verdict_line}
    content = plan.transient.to_dict() | advice | {"recommendation": plan.to_dict()["recommendation"]}
    return _deliver(options, plan, content=content)


def _simulate_unsplit(options: Namespace, fault: isc.Fault | None, conditions: dict[str, Any]) -> int:
    if fault is None:
        raise isc.InputError("There is nothing to simulate: give --fault BUS, --open LINE or a plan.")
    for name in ("ac", *OUTPUTS):
        if name != "figures" and getattr(options, name):
            raise isc.InputError(f"--{name} needs a plan.")
    with progress_shown() as progress:
        run = isc.simulate(grid_of(options, progress), fault, **conditions, progress=progress)
    return _deliver_run(options, run, run)


def rescue(options: Namespace) -> int:
    keywords = settings_of(options) | conditions_of(options)
    fault = fault_of(options)
    if fault is None:
        raise isc.InputError("A rescue needs a fault: give --fault BUS, --open LINE or both.")
    with progress_shown() as progress:
        found = isc.rescue(grid_of(options, progress), fault, ac=options.ac, progress=progress, **keywords)
    if found.best and found.helps:
        print_lines([] if options.json else repr(found).splitlines()[:1])
        return _deliver(options, found.best, content=found.to_dict())
    code = _deliver_run(options, found.alone, found)
    if any(getattr(options, name) for name in OUTPUTS if name != "figures"):
        print("isc: there is no plan, so none was written.", file=sys.stderr)
    return NO_VALID_PLAN if found.needed and not found.alone.survives else code


def pareto(options: Namespace) -> None:
    settings, fault, simulation = settings_of(options), fault_of(options), conditions_of(options)
    if (fault or simulation) and not options.check:
        raise isc.InputError("The options of a fault, its simulation and the criteria need --check.")
    with progress_shown() as progress:
        grid = grid_of(options, progress)
        front = isc.pareto(grid, states=states_of(options, grid, progress), progress=progress, **settings)
        front = front.check(fault, simulation=simulation, progress=progress) if options.check else front
    try:
        if options.json:
            print_json(front.to_dict())
        else:
            shown = front.table.rename(columns=tables.METRICS | {"viable": "Viable", "lost_mw": "Load lost (MW)"})
            shown = shown.replace({"Viable": {True: "yes", False: "no"}})
            means = ", as means over the states" if has_states(options) else ""
            print_table(f"{len(front.plans)} plans, none beaten on all of C, D and S{means}", shown, most=None)
            print_lines([*front.notes, front.plans[0].shed_note, *front.plans[0].grid.notes], "Note: ")
    finally:
        if options.output:
            write_whole(options.output, json.dumps(front.to_dict()) + "\n")


def study(options: Namespace) -> int:
    names = (
        "scenarios",
        "lines",
        "generators",
        "demand",
        "contingencies",
        "ac",
        "optimum",
        "paper",
        "workers",
        "scheduler",
        "levels",
    )
    keywords = {name: getattr(options, name) for name in names} | settings_of(options)
    if options.faults or options.plan:
        clear = {} if options.clear is None else {"clear": options.clear}
        keywords |= {"faults": options.faults, "simulation": conditions_of(options), **clear}
    elif options.clear is not None or conditions_of(options):
        raise isc.InputError("The options of a fault and its simulation need --faults or --plan.")
    if has_states(options) and not options.plan:
        raise isc.InputError("States are for a study of one plan. Give --plan too.")
    with progress_shown() as progress:
        grid = grid_of(options, progress)
        if options.plan:
            keywords["plan"] = plan = isc.load_plan(options.plan, grid, progress=progress)
            grid = with_machines_of(plan.grid, grid)
        states = states_of(options, grid, progress)
        done = isc.study(grid, options.output, states=states, progress=progress, **keywords)
    if options.json:
        print_json(done.to_dict())
    else:
        print_lines([repr(done)])
        for name, frame in done.summaries.items():
            print_table(done.TITLES[name], frame, most=None)
        print_lines(["", f"The tables and report.html are in {options.output}."])
    return NO_VALID_PLAN if len(done.summaries["failures"]) == done.planned else 0


def _without_path(grid: isc.Grid) -> isc.Grid:
    """Visitors download plans, which must not tell them where the server keeps its files."""
    return replace(grid, source=Path(grid.source).name)


def dashboard(options: Namespace) -> None:
    """Runs in the first visitor's kernel, while the server starts. See pages/launching.py."""
    from ..pages.serving import hand_over

    settings = settings_of(options)
    with progress_shown() as progress:
        if options.plan:
            if settings:
                raise isc.InputError("A plan is shown with its own settings, so --plan takes no others.")
            plan = isc.load_plan(options.plan, grid_of(options, progress) if options.case else None, progress=progress)
            grid = isc.load(plan.grid, **bus_data(options)) if not options.case else plan.grid
            page = {"plan": plan.to_dict(), "grid": _without_path(grid)}
        else:
            options.case = options.case or "case118"
            grid = grid_of(options, progress)
            if settings:
                asked = Inputs.first(grid).with_settings(**settings).settings.to_dict()
                isc.check_settings(grid, **asked)
            page = {"grid": _without_path(grid), "settings": settings}
    hand_over(page)


def lab(options: Namespace) -> int:
    from ..pages.serving import open_lab

    return open_lab(Path(options.folder), options.port, not options.no_browser)
