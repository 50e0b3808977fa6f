"""What every command reads from its options, and the files that it writes."""

import os
import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import isc_core as isc
from isc_core.files import is_table, write_whole

from ..sheets.actions import actions_csv
from ..words import tables
from .output import OnProgress, printable

OUTPUTS = ("output", "csv", "actions", "report", "figures", "matpower")
INPUTS = ("case", "inertia", "dynamics", "coordinates", "groups_file", "outages")
TABLES_OF_STATES = ("states", "generation", "load")  # each is a list of files
CRITERIA = ("band", "settled_hz", "voltage_band", "voltage_change")


def bus_data(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("inertia", "dynamics", "frequency", "coordinates", "stand_ins")}


def grid_of(options: Namespace, progress: OnProgress) -> isc.Grid:
    grid = isc.load(options.case, **bus_data(options), progress=progress)
    return isc.disturb(
        grid, lines=options.trip_line, generators=options.trip_generator, demand=options.scale_demand, progress=progress
    )


def has_states(options: Namespace) -> bool:
    is_given = any(getattr(options, name) for name in TABLES_OF_STATES)
    if not is_given and (options.outages or "hold_back" in options):
        raise isc.InputError("--outages and --hold-back need states: give --states, --generation or --load.")
    return is_given


def states_of(options: Namespace, grid: isc.Grid, progress: OnProgress) -> isc.States | None:
    if not has_states(options):
        return None
    source, generation, load = (getattr(options, name) for name in TABLES_OF_STATES)
    states = isc.load_states(grid, source, generation=generation, load=load, outages=options.outages, progress=progress)
    if options.command != "study":  # whose report has them
        for note in states.notes:
            print(printable(f"Note: {note}"), file=sys.stderr)
    return states


def arming_of(options: Namespace) -> dict[str, Any]:
    """The keywords of `arm` that were given."""
    own = {"effort": options.arm_effort, "keep_boundary": getattr(options, "keep_boundary", False) or None}
    if not options.arm and any(value is not None for value in own.values()):
        raise isc.InputError("--arm-effort and --keep-boundary need --arm.")
    given = own | {"fault": fault_of(options), "simulation": conditions_of(options) or None}
    return {name: value for name, value in given.items() if value is not None}


def settings_of(options: Namespace) -> dict[str, Any]:
    """The settings that were given, checked before any long work."""
    given = {field.name: getattr(options, field.name) for field in fields(isc.Settings) if field.name in options}
    if "groups_file" in options:
        groups = isc.read_groups(options.groups_file)
        given["groups"] = groups + given.get("groups", [])
        for note in groups.notes:
            print(printable(f"isc: {note}"), file=sys.stderr)
    if options.command != "evaluate":
        isc.Settings(**given)
    return given


def fault_of(options: Namespace) -> isc.Fault | None:
    if options.fault is None and not options.open:
        if options.clear is not None:
            raise isc.InputError("--clear needs a fault: give --fault BUS or --open LINE.")
        return None
    return isc.Fault(options.fault, isc.Fault.clear if options.clear is None else options.clear, options.open)


def conditions_of(options: Namespace) -> dict[str, Any]:
    names = ("split_at", "until", "relays", "loads", "step", "protection", *CRITERIA)
    given = {name: getattr(options, name) for name in names if name in options}
    if relays := {name: getattr(options, name) for name in ("reach", "seconds", "blocked") if name in options}:
        if given.get("protection") is False:
            raise isc.InputError("--no-protection contradicts --reach, --relay-time and --block.")
        given["protection"] = relays
    if "stage" in options and given.get("relays") is False:
        raise isc.InputError("--stage and --no-relays contradict each other.")
    if "stage" in options:
        given["relays"] = options.stage
    return given


def _file_identity(path: str | Path) -> Any:
    """The same for every spelling of one file, also where the file system ignores case."""
    if os.path.isfile(path):
        return os.stat(path).st_dev, os.stat(path).st_ino
    return os.path.normcase(os.path.realpath(path))


def check_outputs(options: Namespace) -> None:
    """A search is not run only to lose its result, and no result replaces an input."""
    taken = {_file_identity(path) for name in INPUTS if (path := getattr(options, name, None))}
    taken |= {_file_identity(path) for name in TABLES_OF_STATES for path in getattr(options, name, None) or ()}
    # A plan file may be saved over itself, to keep its AC check; a table of islands may not.
    if getattr(options, "plan", None) and (options.plan != options.output or is_table(options.plan)):
        taken.add(_file_identity(options.plan))
    for path in (Path(path) for name in OUTPUTS if (path := getattr(options, name, None))):
        if path.is_dir():
            raise isc.InputError(f"{path} cannot be written: it is a folder.")
        if not path.parent.is_dir():
            raise isc.InputError(f"{path} cannot be written: its folder does not exist.")
        if _file_identity(path) in taken:
            raise isc.InputError(f"{path} would be overwritten: it is an input, or is named for two outputs.")
        taken.add(_file_identity(path))
    if (case := getattr(options, "matpower", None)) and Path(case).suffix.lower() not in (".m", ".mat"):
        raise isc.InputError(f"A MATPOWER case ends in .m or .mat, unlike {case}.")


def write_files(options: Namespace, plan: isc.Plan, result: isc.Result | None = None) -> None:
    if options.output:
        plan.save(options.output)
    if options.csv:
        write_whole(options.csv, tables.switching_csv(plan).encode("utf-8-sig"))
    if options.actions:
        write_whole(options.actions, actions_csv(plan).encode("utf-8-sig"))
    if options.matpower:
        plan.save_matpower(options.matpower)
    if options.report:
        from ..sheets.report import report_html

        write_whole(options.report, report_html(plan, result))
    if options.figures:
        from ..printing import figures_pdf

        write_whole(options.figures, figures_pdf(plan, result))
