"""One function for each command."""

import json
import os
import shutil
import textwrap
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import isc_core as isc
from isc_core.files import is_table, write_whole

from .. import tables
from ..state.request import Request
from . import NO_VALID_PLAN
from .output import print_json, print_lines, print_plan, print_table, progress_shown

OUTPUTS = ("output", "csv", "report", "figures", "matpower")
INPUTS = ("case", "inertia", "coordinates", "groups_file")


def _grid(options: Namespace, progress: Callable[[isc.Progress], None]) -> isc.Grid:
    grid = isc.load(options.case, inertia=options.inertia, coordinates=options.coordinates, progress=progress)
    return isc.disturb(
        grid, lines=options.trip_line, generators=options.trip_generator, demand=options.scale_demand, progress=progress
    )


def _settings(options: Namespace) -> dict[str, Any]:
    """The settings that were given, checked before any long work."""
    given = {field.name: getattr(options, field.name) for field in fields(isc.Settings) if field.name in options}
    if "groups_file" in options:
        given["groups"] = isc.read_groups(options.groups_file) + given.get("groups", [])
    if options.command != "evaluate":
        isc.Settings(**given)
    return given


def _place(path: str | Path) -> Any:
    """The same for every spelling of one file, also where the file system ignores case."""
    if os.path.isfile(path):
        return os.stat(path).st_dev, os.stat(path).st_ino
    return os.path.normcase(os.path.realpath(path))


def _check_outputs(options: Namespace) -> None:
    """A search is not run only to lose its result, and no result replaces an input."""
    taken = {_place(path) for name in INPUTS if (path := getattr(options, name, None))}
    # A plan file may be saved over itself, to keep its AC check; a table of islands may not.
    if "plan" in options and (options.plan != options.output or is_table(options.plan)):
        taken.add(_place(options.plan))
    for path in (Path(path) for name in OUTPUTS if (path := getattr(options, name, None))):
        if path.is_dir() or not path.parent.is_dir():
            raise isc.InputError(
                f"{path} cannot be written: {'it is a folder' if path.is_dir() else 'its folder does not exist'}."
            )
        if _place(path) in taken:
            raise isc.InputError(f"{path} would be overwritten: it is an input, or is named for two outputs.")
        taken.add(_place(path))
    if (case := getattr(options, "matpower", None)) and Path(case).suffix.lower() not in (".m", ".mat"):
        raise isc.InputError(f"A MATPOWER case ends in .m or .mat, unlike {case}.")


def _deliver(
    options: Namespace, plan: isc.Plan, result: isc.Result | None = None, exact: isc.Optimum | None = None
) -> None:
    # Neither a closed pipe nor a full disk may cost the user the other copy of the result.
    try:
        if options.json:
            print_json((exact or plan).to_dict())
        else:
            print_plan(plan, result)
    finally:
        _write_files(options, plan, result)


def _write_files(options: Namespace, plan: isc.Plan, result: isc.Result | None) -> None:
    if options.output:
        plan.save(options.output)
    if options.csv:
        write_whole(options.csv, tables.switching_csv(plan).encode("utf-8-sig"))
    if options.matpower:
        plan.save_matpower(options.matpower)
    if options.report:
        from ..report import report_html

        write_whole(options.report, report_html(plan, result))
    if options.figures:
        from ..printing import figures_pdf

        write_whole(options.figures, figures_pdf(plan, result))


def cases(options: Namespace) -> None:
    if options.json:
        print_json(isc.cases())
    else:
        print(textwrap.fill("  ".join(isc.cases()), shutil.get_terminal_size().columns))


def info(options: Namespace) -> None:
    with progress_shown() as progress:
        grid = _grid(options, progress)
    if options.json:
        print_json(grid.info())
    else:
        print_lines([repr(grid), *(f"Note: {note}" for note in grid.notes)])


def split(options: Namespace) -> None:
    _check_outputs(options)
    settings = _settings(options)
    with progress_shown() as progress:
        grid = _grid(options, progress)
        if options.optimum:
            exact = isc.optimum(grid, progress=progress, **settings)
            plan, result = exact.plan.check_ac(progress=progress) if options.ac else exact.plan, None
        else:
            result = isc.split(grid, ac=options.ac, progress=progress, **settings)
            plan = result.best
    _deliver(options, plan, result, replace(exact, plan=plan) if options.optimum else None)


def evaluate(options: Namespace) -> int:
    _check_outputs(options)
    settings = _settings(options)
    with progress_shown() as progress:
        grid = _grid(options, progress)
        if is_table(options.plan):
            plan = isc.evaluate(grid, options.plan, progress=progress, **settings)
        else:
            saved = isc.load_plan(options.plan, grid, progress=progress)
            plan = isc.evaluate(saved.grid, saved, progress=progress, **settings) if settings else saved
        plan = plan.check_ac(progress=progress) if options.ac else plan
    _deliver(options, plan)
    return 0 if plan.valid else NO_VALID_PLAN


def pareto(options: Namespace) -> None:
    _check_outputs(options)
    settings = _settings(options)
    with progress_shown() as progress:
        front = isc.pareto(_grid(options, progress), progress=progress, **settings)
    try:
        if options.json:
            print_json(front.to_dict())
        else:
            shown = front.table.rename(columns=tables.METRICS | {"lines": "Lines to open"})
            print_table(f"{len(front.plans)} plans, none beaten on all of C, D and S", shown, most=None)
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
    )
    keywords = {name: getattr(options, name) for name in names} | _settings(options)
    with progress_shown() as progress:
        done = isc.study(_grid(options, progress), options.output, progress=progress, **keywords)
    if options.json:
        print_json(done.to_dict())
    else:
        print_lines([repr(done)])
        for name, frame in done.summaries.items():
            print_table(done.TITLES[name], frame, most=None)
        print_lines(["", f"The tables and report.md are in {options.output}."])
    return NO_VALID_PLAN if len(done.summaries["failures"]) == done.planned else 0


def _without_path(grid: isc.Grid) -> isc.Grid:
    """Visitors download plans, which must not tell them where the server keeps its files."""
    return replace(grid, source=Path(grid.source).name)


def dashboard(options: Namespace) -> None:
    from ..serving import serve_dashboard

    settings = _settings(options)
    with progress_shown() as progress:
        if options.plan:
            if settings:
                raise isc.InputError("A plan is shown with its own settings, so --plan takes no others.")
            plan = isc.load_plan(options.plan, _grid(options, progress) if options.case else None, progress=progress)
            grid = (
                isc.load(plan.grid, inertia=options.inertia, coordinates=options.coordinates)
                if not options.case
                else plan.grid
            )
            page = {"plan": plan.to_dict(), "grid": _without_path(grid)}
        else:
            options.case = options.case or "case118"
            grid = _grid(options, progress)
            if settings:
                asked = Request(grid).on_grid(grid).with_settings(**settings).settings
                isc.check_settings(grid, **asked)
            page = {"grid": _without_path(grid), "settings": settings}
    serve_dashboard(page, options.port, not options.no_browser)


def lab(options: Namespace) -> int:
    from ..serving import open_lab

    return open_lab(Path(options.folder), options.port, not options.no_browser)
