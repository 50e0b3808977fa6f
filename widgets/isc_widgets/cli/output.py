"""What the command prints: results on standard output, progress on standard error."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import pandas as pd
from markupsafe import escape
from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from isc_core import Plan, Progress, Result, Transient

from ..sheets.advice import evidence_tables, further_notes, grounds
from ..sheets.steps import stages
from ..words import tables

# Without a terminal, a line of progress is written this often.
LOG_SECONDS = 2.0
MOST_ROWS = 40
OnProgress = Callable[[Progress], None]


def printable(text: object) -> str:
    """Names from files cannot send commands to the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


@contextmanager
def progress_shown() -> Iterator[OnProgress]:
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
    print_lines(["", title] if title else [])
    Console(width=None if sys.stdout.isatty() else 160).print(table)
    if most and len(frame) > most:
        print(f"and {len(frame) - most} more rows, which the JSON holds")


def print_run(run: Transient, summary: str) -> None:
    print_lines([f"{run.grid.name}: {tables.run_line(run)}", summary])
    print_table("Simulation", tables.run_list(run))
    print_table("Events", tables.event_list(run))
    print()
    if len(run.groups) > 1:
        print_lines(f"Swinging together: bus {tables.listing(group, 20)}" for group in run.groups)
    print_lines(run.notes, "Note: ")


def print_plan(plan: Plan, result: Result | None = None) -> None:
    """All that is on its sheet, but the figures."""
    advice = plan.recommendation
    print_lines([f"{plan.grid.name}: {tables.plan_line(plan)}, from {plan.origin}", tables.settings_line(plan)])
    print_lines(["", f"Verdict: {advice.label}", str(advice)])
    print_lines(tables.cautions(plan), "Caution: ")
    print_lines(grounds(plan))
    if result and result.lowest.islands != plan.islands and not plan.is_automatic:
        print("--no-check shows the plan with the lowest F.")
    print("" if plan.state_table is None else "\nMeans over the states")
    print_lines(
        f"{tables.METRICS[name]:<24}{tables.metric_text(plan, name):>12}" for name in tables.shown_metrics(plan)
    )
    for stage in stages(plan):
        print_lines(["", stage.heading, *(escape(words).striptags() for words in stage.remarks)])
        for step in chain(*stage.steps.values()):
            print_lines([f"{step.number}. {step.words.striptags()}"])
            for frame in step.tables:
                print_table("", frame, most=None)
    for heading, frame in evidence_tables(plan).values():
        print_table(heading, frame)
    if result is not None and result.runs:
        print_table("Strategies", tables.strategy_list(result))
        print_lines(tables.strategy_failures(result))
    print()
    print_lines(further_notes(plan), "Note: ")
