"""What is out of service in some of the states, and how much each state counts."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...grid.disturbance import disturbance_record, generator_rows
from ...grid.states.edits import opening
from ...grid.states.schedule import Schedule
from ...support.errors import InputError
from ...support.words import listing
from ..content import naming
from ..spreadsheets import Headers, Table, read_table
from .times import is_stamp, read_stamps, refuse_first

ENDINGS = ("", "time", "date")
STARTS = [word + ending for word in ("start", "from", "begin", "outagestart") for ending in ENDINGS]
WHEN: Headers = {"time": ("time", "date", "day", "state", "name", "datetime", "timestamp", "snapshot", "hour", *STARTS)}
WHAT: Headers = {
    "until": [word + ending for word in ("until", "end", "to", "stop", "finish", "outageend") for ending in ENDINGS],
    "lines": ("lines", "line", "linesout", "branches", "branch"),
    "generators": ("generators", "generator", "generatorsoff", "gens", "units", "unit"),
}


def add_outages(schedule: Schedule, outages: Any) -> None:
    if schedule.voltage is not None:
        raise InputError("Cases hold their own outages. To add some, give Grids from `disturb`.")
    timeline = _Timeline(schedule)
    if isinstance(outages, Mapping) and all(isinstance(each, Mapping) for each in outages.values()):
        for states, (when, out) in zip(timeline.of_keys(list(outages)), outages.items(), strict=True):
            if not out.keys() <= {"lines", "generators"}:
                raise InputError(f"The outages of {when} may name only lines and generators.")
            record = disturbance_record(out.get("lines", ()), out.get("generators", ()), 1)
            _take_out(schedule, states, record["lines"], record["generators"])
        return
    with read_table(pd.DataFrame(outages) if isinstance(outages, Mapping | list) else outages, WHEN, WHAT) as table:
        for (lines, units), own in _periods(table, timeline, schedule.notes).groupby(["lines", "generators"]):
            first, end = (np.bincount(own[name], minlength=len(schedule) + 1) for name in ("first", "end"))
            found = _items(lines, schedule.grid.branch_rows), _items(units, partial(generator_rows, schedule.grid))
            with naming(f"row {own.index[0]}"):
                _take_out(schedule, timeline.order[np.cumsum(first - end)[:-1] > 0], *found)


def _take_out(schedule: Schedule, states: np.ndarray, lines: list[str], units: list[str]) -> None:
    edits = tuple(opening(schedule.grid.branch_rows(line, "Line out")) for line in lines)
    for state in states:
        schedule.edits[state] += edits
    for unit in units:
        schedule.running[np.ix_(states, generator_rows(schedule.grid, unit))] = False


def _periods(table: Table, timeline: "_Timeline", notes: list[str]) -> pd.DataFrame:
    """The table, with the `first` place of each row in the timeline and the `end`, which is past its last."""
    if not {"lines", "generators"} & table.cells.keys():
        raise InputError("a table of outages needs a column lines or generators.")
    for header, cell in table.unused.items():
        is_end = "until" not in table.cells and (is_stamp(cell) or re.search("(?i)duration|days|hours|end", header))
        if is_end or re.search(r"(?i)\b(line|branch|transformer|generator|unit|circuit|ckt)s?\b(?! name)", header):
            raise InputError(f"the column {header!r} is not understood. The columns are time, {', '.join(WHAT)}.")
    rows = pd.DataFrame({name: table.texts(name) for name in ("time", *WHAT)}, table.rows)
    rows["until"] = rows["until"].str.replace(r"\b9999(?=[-/])|(?<=[-/.])9999", "2199", regex=True)  # for no end
    # An outage with a start lasts until its end, if it has one. One with a time is for that time alone.
    has_start = re.sub(r"\(.*|[^a-z]", "", table.headers["time"].lower()) in STARTS
    refuse_first((rows["time"] == "") & ((rows["until"] == "") | (not has_start)), rows["time"], "is no time.")
    last = rows["until"] if has_start else rows["until"].mask(rows["until"] == "", rows["time"])
    places = timeline.places(pd.concat([rows["time"], last]), has_only_dates=True)
    rows["first"], rows["end"] = places["first"].to_numpy()[: len(rows)], places["end"].to_numpy()[len(rows) :]
    refuse_first(rows["end"] < rows["first"], rows["until"], "is before the outage begins.")
    notes += table.notes
    if len(outside := rows.index[rows["first"] == rows["end"]]):
        notes.append(f"No state lies within the outage in row {listing(outside)}.")
    if len(endless := rows.index[last == ""]):
        notes.append(f"The outage in row {listing(endless)} has no end, and lasts to the last state.")
    return rows


def _items(text: str, find: Callable[[str], object]) -> list[str]:
    """Parted by semicolons or commas, unless the whole cell is one name."""
    with suppress(InputError):
        find(text)
        return [text]
    return [item.strip() for item in re.split("[;,\n]", text) if item.strip()]


class _Timeline:
    """The states in `order` of their times, if they have any."""

    def __init__(self, schedule: Schedule) -> None:
        self.times = schedule.times
        self.order = np.arange(len(schedule)) if self.times is None else np.argsort(self.times, kind="stable")
        self.names = [schedule.names[state] for state in self.order]
        # A state that has only a number, such as "hour 17", goes by that too.
        self.named = {re.sub(r"^\w+ (?=\d+$)", "", name): place for place, name in enumerate(self.names)}
        self.named |= {name: place for place, name in enumerate(self.names)}

    def places(self, cells: pd.Series, has_only_dates: bool) -> pd.DataFrame:
        """The `first` and the `end` of the states that each name, time or whole day means. An empty cell means all.

        Programs write a date as its midnight. So with `has_only_dates`, cells that all end in 00:00:00 are days.
        """
        texts = cells.drop_duplicates()
        first = texts.map(self.named).mask(texts == "", 0).to_numpy(float)
        end = np.where(texts == "", len(self.order), first + 1)
        stamped = texts[is_open := np.isnan(first)]
        is_unknown = ~stamped.map(is_stamp).astype(bool) | (self.times is None)
        refuse_first(is_unknown, stamped, f"is no state. Their names are like {self.names[0]!r}.")
        if len(stamped) and self.times is not None:
            stamps, times = read_stamps(stamped, []).reset_index(drop=True), self.times[self.order]
            refuse_first(stamps["offset"].notna(), stamped, "must be written as its state is named, or without a zone.")
            are_dates = has_only_dates and texts[texts != ""].str.fullmatch(r"[^:]*(00:00:00)?").all()
            length = pd.to_timedelta(np.where(stamps["clock"].isna() | are_dates, 86_400, 1), unit="s")
            first[is_open] = times.searchsorted(stamps["local"])
            end[is_open] = times.searchsorted(stamps["local"] + length)
        return pd.DataFrame({"first": first, "end": end}, texts.to_numpy(), dtype=int).loc[cells.to_numpy()]

    def of_keys(self, keys: list[Any]) -> list[np.ndarray]:
        """The states for each position, name, time or day."""
        positions = np.argsort(self.order)
        is_position = [isinstance(key, Integral) and 0 <= int(key) < len(positions) for key in keys]
        texts = [self.names[positions[key]] if own else str(key) for key, own in zip(keys, is_position, strict=True)]
        cells = pd.Series(texts, range(1, len(keys) + 1), object)
        places = self.places(cells, has_only_dates=len(keys) > 1)
        refuse_first(places["first"] == places["end"], cells, "is the time of no state.")
        return [self.order[first:end] for first, end in places.to_numpy()]


def set_weights(schedule: Schedule, weights: Any) -> None:
    """In the order of the states, or by their names, times or days, with 1 for any other. None keeps their own."""
    if weights is not None:
        is_by_name = isinstance(weights, Mapping | pd.Series)
        if not is_by_name and np.shape(weights) != (len(schedule),):
            raise InputError(f"weights needs a number for each of the {len(schedule):,} states, or a dict by name.")
        given = pd.to_numeric(pd.Series(weights, dtype=object), errors="coerce")
        states = _Timeline(schedule).of_keys(list(given.index)) if is_by_name else given.index
        for own, weight in zip(states, given, strict=True):
            schedule.weights[own] = weight
    for state in np.flatnonzero(~np.isfinite(schedule.weights) | (schedule.weights < 0))[:1]:
        raise InputError(f"The weight of {schedule.names[state]} is {schedule.weights[state]:g}; it must be 0 or more.")
