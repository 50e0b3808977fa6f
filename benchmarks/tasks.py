"""Each main task through Python, the command and the page in Chromium, on grids that nothing was tuned on.

    python benchmarks/tasks.py [--only TASK,...] [CASE ...]

Python's times are of a warm process, and the command's include its start. The page's run from the click until it is at
rest; to open it, from the launch. "split" is the mean of six moves of a slider, and "weight" one more once the front is
known. Checking is off but for "check".
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import isc_core as isc
from common import print_table
from isc_widgets import report_html
from launch import FIGURE, dashboard, new_page, served, wait_for

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from driving import ISC, Visitor

TASKS = ("open", "split", "check", "front", "weight", "rescue", "arm", "sheet")
# The weights after each move, by a step, of the sliders in turn.
MOVES = [(1.5, 1, 1), (1.5, 1.5, 1), (1.5, 1.5, 1.5), (2, 1.5, 1.5), (2, 2, 1.5), (2, 2, 2)]
WEIGHTS, LAST_WEIGHTS = MOVES[-1], (2, 2, 3)
HOURS, CLEAR = 24, 0.3
PATIENCE_MS = 3_600_000
# Times are taken in the page, since Playwright hears of them late.
WATCH = """() => {
  const onScreen = (note) => requestAnimationFrame(() => requestAnimationFrame(note));
  for (const kind of ["click", "keydown"]) addEventListener(kind, () => {
    window.task = { start: performance.now(), draws: [], end: null };
  }, true);
  new MutationObserver((changes) => {
    for (const { target, attributeName } of window.task ? changes : []) {
      if (attributeName === "data-drawn") onScreen(() => task.draws.push(performance.now()));
      else if (target.matches(".isc-status")) task.end = target.matches(".isc-busy") ? null : performance.now();
    }
  }).observe(document.body, { subtree: true, attributeFilter: ["class", "data-drawn"] });
}"""
AT_REST = "() => task.end && performance.now() > Math.max(task.end, ...task.draws) + 2000"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def fault_of(grid: isc.Grid) -> isc.Fault:
    """On the line that carries most."""
    flows = isc.split(grid, 2, effort=0.1).best.branch_table["mw"]
    row = flows[grid.branches["kind"] == "line"].abs().idxmax()
    return isc.Fault(int(grid.branch_ends[row, 0]), CLEAR, [grid.branch_names[row]])


def write_hours(grid: isc.Grid, path: Path) -> None:
    loads = grid.buses.query("pd > 0")
    factors = 0.95 - 0.05 * np.cos(np.arange(HOURS) * 2 * np.pi / HOURS)
    times = pd.date_range("2025-01-01", periods=HOURS, freq="h", name="time")
    pd.DataFrame(np.outer(factors, loads["pd"]), times, [f"bus {bus}" for bus in loads["number"]]).to_csv(path)


def in_python(case: str, fault: isc.Fault, hours: Path) -> dict[str, Callable[[], object]]:
    grid, moves = isc.load(case), iter(MOVES)
    plan = isc.split(grid).best.check()

    def arm() -> isc.Plan:
        return isc.arm(isc.split(grid, states=isc.load_states(grid, load=hours), weights=LAST_WEIGHTS).best)

    return {
        "open": lambda: isc.split(isc.load(case)),
        "split": lambda: isc.split(grid, weights=next(moves)),
        "check": partial(isc.check_result, isc.split(isc.load(case), weights=WEIGHTS)),
        "front": partial(isc.pareto, grid, weights=WEIGHTS),
        "weight": partial(isc.split, grid, weights=LAST_WEIGHTS),
        "rescue": partial(isc.rescue, grid, fault),
        "arm": arm,
        "sheet": partial(report_html, plan),
    }


def run(line: list[Any]) -> None:
    """It exits with 1 if no plan is found or none helps, which is an answer too."""
    done = subprocess.run([*ISC, *map(str, line)], capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stderr


def by_command(case: str, fault: isc.Fault, hours: Path) -> dict[str, Callable[[], object]]:
    weights = ["--weights", ",".join(map(str, WEIGHTS))]
    lines = {
        "open": ["split", case, "--no-check"],
        "split": ["split", case, "--no-check", *weights],
        "check": ["split", case, *weights],
        "front": ["pareto", case, *weights],
        "rescue": ["rescue", case, "--fault", fault.bus, "--clear", CLEAR, "--open", fault.trip[0]],
        "arm": ["split", case, "--load", hours, "--arm"],
        "sheet": ["split", case, "--no-check", "--report", hours.with_name("sheet.html")],
    }
    return {task: partial(run, line) for task, line in lines.items()}


def on_the_page(case: str, fault: isc.Fault, hours: Path, tasks: list[str]) -> Iterator[tuple[str, float, str]]:
    """Each task, its seconds, and how often figures were drawn."""

    def rest(action: Callable[[], object]) -> tuple[float, str]:
        action()
        page.wait_for_function(AT_REST, polling=200)
        task: dict[str, Any] = page.evaluate("task")
        first = f", the first at {(task['draws'][0] - task['start']) / 1000:.2f} s" if task["draws"] else ""
        return (max([task["end"], *task["draws"]]) - task["start"]) / 1000, f"{len(task['draws'])}{first}"

    def idle() -> None:
        page.wait_for_timeout(2000)
        page.locator(".isc-busy").wait_for(state="detached")

    with new_page() as page:
        page.set_default_timeout(PATIENCE_MS)
        user, started = Visitor(page, []), time.perf_counter()
        with served(dashboard(case)) as address:
            page.goto(address, wait_until="commit")
            wait_for(page, FIGURE)
            opening = time.perf_counter() - started
            # The server now prepares the next visitor's page, which would share the cores with what is timed.
            page.wait_for_timeout(2000 * opening)
            yield "open", opening, "1"
            page.evaluate(WATCH)
            user.checks(False)
            idle()
            for move in range(len(MOVES)):
                yield "split", *rest(partial(user.slides, f"weights-{move % 3}", 1))
            if "check" in tasks:
                yield "check", *rest(lambda: user.checks(True))
            if "sheet" in tasks:
                yield "sheet", seconds(lambda: user.downloads("Report", hours.parent)), ""
            user.checks(False)
            idle()
            if "front" in tasks:
                yield "front", *rest(page.locator(".lm-TabBar-tab", has_text="Trade-offs").click)
                user.opens("Island map", 1)
            yield "weight", *rest(lambda: user.slides("weights-2", 1))
            user.unfolds("Disturbance")
            if "rescue" in tasks:
                user.slides("clear", round(100 * (CLEAR - isc.Fault.clear)))
                user.types(".isc-set-fault", str(fault.bus))
                user.types(".isc-set-trip", fault.trip[0])
                idle()
                yield "rescue", *rest(lambda: user.presses("Find a rescue"))
                user.presses("Clear")
                idle()
                if user.status.get_by_text("Let go").is_visible():
                    user.presses("Let go")
                    idle()
                user.slides("k", 4 - int(page.locator(".isc-set-k .widget-readout").inner_text()))
            if "arm" in tasks:
                user.uploads(hours)
                reading = seconds(partial(wait_for, page, ".isc-states .isc-plot[data-drawn]"))
                idle()
                arming, draws = rest(lambda: user.presses("Arm"))
                yield "arm", reading + arming, draws


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["case57", "case3012wp"])
    parser.add_argument("--only", type=lambda text: text.split(","), default=list(TASKS))
    options = parser.parse_args()
    for case in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            fault, hours = fault_of(grid := isc.load(case)), Path(folder, "load.csv")
            write_hours(grid, hours)
            python, command, rows = in_python(case, fault, hours), by_command(case, fault, hours), []
            # The page is idle while Python has its turn, so each pair of times is from one moment.
            runs = [
                (task, seconds(python[task]), shown, draws)
                for task, shown, draws in on_the_page(case, fault, hours, options.only)
            ]
            for task in options.only:
                _, owns, showns, draws = zip(*(each for each in runs if each[0] == task), strict=True)
                own, shown = np.mean(owns), np.mean(showns)
                typed = f"{seconds(command[task]):.2f}" if task in command else ""
                rows.append([task, f"{own:.2f}", typed, f"{shown:.2f}", f"{shown / own:.2f}", "; ".join(draws)])
        print_table([case, "Python (s)", "Command (s)", "Page (s)", "Page / Python", "Figures drawn"], rows)


if __name__ == "__main__":
    main()
