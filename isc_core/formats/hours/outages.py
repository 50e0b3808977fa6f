"""What is out of service in some of the states, and how much each state counts."""

import re
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...grid.disturbance import disturbance_record, generator_rows
from ...grid.states.edits import opening
from ...grid.states.schedule import Schedule
from ...support.arrays import Ints
from ...support.errors import InputError
from ..spreadsheets import Headers, read_table
from .stamps import is_stamp, read_stamps

WHEN: Headers = {"time": ("time", "state", "name", "start", "from", "datetime", "timestamp", "snapshot", "hour")}
WHAT: Headers = {
    "until": ("until", "end", "to"),
    "lines": ("lines", "line", "linesout", "branches", "branch"),
    "generators": ("generators", "generator", "generatorsoff", "gens", "units", "unit"),
}


def add_outages(schedule: Schedule, outages: Any) -> None:
    if schedule.voltage is not None:
        raise InputError("Cases hold their own outages. To add some, give Grids from `disturb`.")
    finder = _StateFinder(schedule)
    if isinstance(outages, Mapping) and all(isinstance(each, Mapping) for each in outages.values()):
        for when, out in outages.items():
            if not out.keys() <= {"lines", "generators"}:
                raise InputError(f"The outages of {when} may name only lines and generators.")
            record = disturbance_record(out.get("lines", ()), out.get("generators", ()), 1)
            _take_out(schedule, finder.one(when), record["lines"], record["generators"])
        return
    with read_table(pd.DataFrame(outages) if isinstance(outages, Mapping | list) else outages, WHEN, WHAT) as table:
        if not {"lines", "generators"} & table.cells.keys():
            raise InputError("a table of outages needs a column lines or generators.")
        schedule.notes += table.notes
        columns = (table.texts(name) for name in ("time", *WHAT))
        for row, when, until, lines, units in zip(table.rows, *columns, strict=True):
            try:
                states = finder.between(when, until) if until else finder.one(when)
                found_lines = _items(lines, schedule.grid.branch_rows)
                _take_out(
                    schedule, states, found_lines, _items(units, lambda name: generator_rows(schedule.grid, name))
                )
            except InputError as error:
                raise InputError(f"row {row}: {error}") from None


def _items(text: str, find: Callable[[str], object]) -> list[str]:
    """Parted by semicolons or commas, unless the whole cell is one name."""
    try:
        find(text)
    except InputError:
        return [item.strip() for item in re.split("[;,\n]", text) if item.strip()]
    return [text]


def _take_out(schedule: Schedule, states: Ints, lines: list[str], units: list[str]) -> None:
    grid = schedule.grid
    for line in lines:
        edit = opening(grid.branch_rows(line, "Line out"))
        for state in states:
            schedule.edits[state] += (edit,)
    for unit in units:
        schedule.running[np.ix_(states, generator_rows(grid, unit))] = False


class _StateFinder:
    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        # A state that has only a number, such as "hour 17", goes by that too.
        self.positions = {re.sub(r"^\w+ (?=\d+$)", "", name): state for state, name in enumerate(schedule.names)}
        self.positions |= {name: state for state, name in enumerate(schedule.names)}

    def one(self, when: Any) -> Ints:
        """By its position, its name or its time."""
        if isinstance(when, Integral) and 0 <= int(when) < len(self.schedule):
            return np.array([when])
        if isinstance(when, str) and when in self.positions:
            return np.array([self.positions[when]])
        if (time := self._time(when)) is not None and len(found := np.flatnonzero(self.schedule.times == time)):
            return found
        raise InputError(f"There is no state {when!r}. Their names are like {self.schedule.names[0]!r}.")

    def between(self, first: str, last: str) -> Ints:
        """Both count. A date without a time of day is all of that day."""
        times, start, end = self.schedule.times, self._time(first), self._time(last)
        if times is None or start is None or end is None:
            states = np.arange(self.one(first)[0], self.one(last)[-1] + 1)
        else:
            states = np.flatnonzero((times >= start) & ((times if ":" in last else times.normalize()) <= end))
        if not len(states):
            raise InputError(f"No state lies from {first} until {last}.")
        return states

    def _time(self, when: Any) -> pd.Timestamp | None:
        if self.schedule.times is None or not is_stamp(str(when)):
            return None
        try:
            stamps = read_stamps([str(when)], [0])
        except InputError as error:
            raise InputError(str(error).removeprefix("row 0: ")) from None
        if stamps.offsets is not None:
            raise InputError(f"Write {when} as its state is named, or without its time zone.")
        return stamps.local[0]


def set_weights(schedule: Schedule, weights: Any) -> None:
    """In the order of the states, or by their names or times, with 1 for any other."""
    try:
        if isinstance(weights, Mapping | pd.Series):
            finder = _StateFinder(schedule)
            for when, weight in weights.items():
                schedule.weights[finder.one(when)] = weight
        elif np.shape(weights) == (len(schedule),):
            schedule.weights = np.array(weights, dtype=float)
        else:
            raise InputError(
                f"weights needs a number for each of the {len(schedule):,} states, or a dict by their names."
            )
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("The weights must be numbers.") from None


def check_weights(schedule: Schedule) -> None:
    is_bad = ~np.isfinite(schedule.weights) | (schedule.weights < 0)
    if is_bad.any():
        state = int(is_bad.argmax())
        raise InputError(f"The weight of {schedule.names[state]} is {schedule.weights[state]:g}; it must be 0 or more.")
