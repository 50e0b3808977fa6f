"""What the command prints: results on standard output, progress on standard error."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from isc_core import Plan, Progress, Result, Transient

from ..sheets.advice import grounds
from ..sheets.steps import order_list, trigger_lines
from ..words import bands, over_states, tables

# Without a terminal, a line of progress is written this often.
LOG_SECONDS = 2.0
MOST_ROWS = 40


def printable(text: object) -> str:
    """Names from files cannot send commands to the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


@contextmanager
def progress_shown() -> Iterator[Callable[[Progress], None]]:
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(progress: Progress) -> None:
            nonlocal last
            if progress.before_wait or time.monotonic() - last > LOG_SECONDS:
                last = time.monotonic()
                print(f"{progress.fraction:4.0%} {progress.stage}", file=sys.stderr, flush=True)

        yield log
        return
    columns = (bars.SpinnerColumn(), bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1.001)
        yield lambda progress: bar.update(task, description=progress.stage, completed=progress.fraction)


def print_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False))


def print_lines(lines: Iterable[str], prefix: str = "") -> None:
    for line in lines:
        print(printable(prefix + line))


def print_table(title: str, frame: pd.DataFrame, most: int | None = MOST_ROWS) -> None:
    if frame.empty:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, column in frame.items():
        heading = Text(str(name).replace(" (", "\n("))
        table.add_column(heading, justify="right" if tables.is_numeric(column) else "left", overflow="fold")
    for row in frame[:most].itertuples(index=False):
        table.add_row(*(Text(printable(tables.number(cell, 2) if isinstance(cell, float) else cell)) for cell in row))
    print(f"\n{printable(title)}")
    Console(width=None if sys.stdout.isatty() else 160).print(table)
    if most and len(frame) > most:
        print(f"and {len(frame) - most} more rows, which the JSON holds")


def print_run(run: Transient, summary: str = "") -> None:
    print_lines([f"{run.grid.name}: {tables.run_line(run)}", summary or repr(run)])
    print_table("Simulation", tables.run_list(run))
    print_table("Events", tables.event_list(run))
    print()
    if len(run.groups) > 1:
        print_lines(f"Swinging together: bus {tables.listing(group, 20)}" for group in run.groups)
    print_lines(run.notes, "Note: ")


def print_advice(plan: Plan) -> None:
    if tables.verdict_tells(plan):
        print_lines([f"Verdict: {plan.verdict_line}"])
    reasons = (f"{heading}: {words}" for heading, words in tables.reasons(plan).items())
    print_lines([plan.recommendation.headline, *reasons])
    if plan.state_table is not None:
        print_lines(grounds(plan))
    elif plan.settings.protect:
        print_lines([tables.protected_line(plan)])
    if plan.valid and plan.transient:
        print_lines(tables.cautions(plan), "Caution: ")


def _print_arming(plan: Plan) -> None:
    print_lines(["", *trigger_lines(plan)])
    arming = bands.arming_tables(plan)
    for table in arming:
        print_table(bands.measure_words(plan, table), bands.meter_list(plan, table.island), most=None)
        print_table(f"Arming table of {tables.island_name(plan, table.island)}", bands.band_list(plan, table))
        print_lines([bands.tested_words(table)])
    print_table("Where it fails", over_states.failure_list(plan))
    print_lines(["", "In this state:" if plan.state_table is None else "An example, the grid's own state:"])
    print_lines(bands.example_words(plan, table) for table in arming)


def print_plan(plan: Plan, result: Result | None = None) -> None:
    print_lines([f"{plan.grid.name}: {tables.plan_line(plan)}, from {plan.origin}", tables.settings_line(plan)])
    print_advice(plan)
    has_states = plan.state_table is not None
    print("\nMeans over the states" if has_states else "")
    print_lines(
        f"{tables.METRICS[name]:<24}{tables.metric_text(plan, name):>12}" for name in tables.shown_metrics(plan)
    )
    print_table("Islands", tables.island_list(plan))
    opened = tables.switching_list(plan)
    if has_states:
        print_table("Over the states", over_states.spread_list(plan))
    print_table("Lines to open", opened.drop(columns="Flow (MW)") if has_states else opened, most=None)
    print_table("At the same moment", tables.scheme_list(plan), most=None)
    if tables.is_armed(plan):
        _print_arming(plan)
    if has_states and (plan.ac or plan.transient):
        print("\nThe checks below are of the grid's own state only.")
    if plan.ac is not None:
        print_table("AC check", tables.of_own_islands(plan, tables.ac_island_list(plan.ac)))
        print_lines(tables.shedding_remarks(plan))
        print_table("Load shed in AC", tables.of_own_islands(plan, tables.ac_shedding_list(plan.ac)), most=15)
        print_table("Orders afterwards", tables.of_own_islands(plan, order_list(plan)), most=None)
        print_table("Limits that bind", tables.of_own_islands(plan, tables.ac_limit_list(plan.ac)))
    if plan.transient is not None:
        print_table(tables.run_line(plan.transient), tables.plan_run_list(plan))
        print_table("Events", tables.event_list(plan.transient))
        print_table("Variations", tables.variation_list(plan))
    if result is not None and result.runs:
        print_table("Strategies", tables.strategy_list(result))
        print_lines(tables.strategy_failures(result))
    print()
    said = tables.cautions(plan) if plan.valid and plan.transient else []
    print_lines([note for note in tables.notes(plan) if note not in said], "Note: ")
    print_lines(plan.violations, "NOT VALID: ")
