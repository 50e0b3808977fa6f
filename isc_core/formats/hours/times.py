"""When each row of a table of hours is, and which rows several tables have in common."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...support.arrays import Ints
from ...support.errors import InputError
from ...support.words import counted
from .stamps import ZONES, Stamps, is_stamp, offset_of, read_stamps

HOUR, DAY = 3600, 86_400  # seconds
# By role, its whole header without brackets, blanks and punctuation.
HEADERS = {
    "year": "year|yr|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "period": "period|interval|settlementperiod|hourending|he",
    "hour": "hours?|hr|hourofday|hourofyear|hourbeginning|hb|stunde",
    "minute": "minutes?|min",
    "zone": "timezone|tz|(utc|tz)offset",
    "stamp": r"(utc|gmt|local|cetcest|interval|start|end|settlement|delivery)*"
    r"(date|time|datum|zeit|uhrzeit|zeitstempel|stamp|snapshots?|timestep|utc|start|end|beginning|ending|local)+",
    "label": r"|unnamed\d+|index|name|state|case|scenario|label|step|t",
    "weight": "weights?|weightings?|probability|objective",
}
PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
EXCEL_DAYS = (20_000, 80_000)  # since the end of 1899: the years 1954 to 2119
UNIX_SECONDS = (5e8, 2e9)  # 1985 to 2033, short of numbers such as 2020070501


class TimeColumn(NamedTuple):
    role: str
    header: str
    cells: list[str]


class Times(NamedTuple):
    keys: pd.Index  # equal for the same moment; with stamps, they rise with time
    names: list[str]
    stamps: Stamps | None
    days: Ints | None

    def of(self, rows: Ints) -> "Times":
        stamps = self.stamps
        if stamps is not None:
            offsets = None if stamps.offsets is None else stamps.offsets[rows]
            stamps = stamps._replace(local=stamps.local[rows], offsets=offsets)
        days = None if self.days is None else self.days[rows]
        return Times(self.keys[rows], [self.names[row] for row in rows], stamps, days)


def role_of(header: str) -> str | None:
    key = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", header.lower())
    return next((role for role, pattern in HEADERS.items() if re.fullmatch(pattern, key)), None)


def time_names(times: pd.DatetimeIndex) -> list[str]:
    unit: Any = "s" if times.second.any() else "m"
    return np.char.replace(np.datetime_as_string(times.to_numpy(), unit), "T", " ").tolist()


def read_times(columns: list[TimeColumn], rows: Sequence[int]) -> Times:
    for column in columns:
        if "" in column.cells:
            raise InputError(f"row {rows[column.cells.index('')]} has no {column.header or 'time'}.")
    if (stamps := _stamps(columns, rows)) is not None:
        return _dated(stamps, rows)
    named = [column for column in columns if column.role != "label"] or columns[-1:]
    parts = [[_label(column, cell) for cell in column.cells] for column in named]
    names = [" ".join(own) for own in zip(*parts, strict=True)] or [f"state {n}" for n in range(1, len(rows) + 1)]
    # Tables may head their one column of numbers differently.
    keys = pd.Index([cell.casefold() for cell in named[0].cells] if len(named) == 1 else names)
    if keys.has_duplicates:
        raise _repeated(keys, names, rows, int(keys.duplicated().argmax()))
    return Times(keys, names, None, _undated_days(named))


def _label(column: TimeColumn, cell: str) -> str:
    return f"{column.header.lower() or 'state'} {cell}" if re.fullmatch(r"[-\d.]+", cell) else cell


def _undated_days(columns: list[TimeColumn]) -> Ints | None:
    roles = [column.role for column in columns]
    if "day" in roles:
        dates = zip(*(column.cells for column in columns if column.role in ("month", "day")), strict=True)
        return pd.factorize(np.array([" ".join(each) for each in dates]))[0]
    if roles == ["hour"] and all(map(str.isdecimal, columns[0].cells)):
        hours = np.array(columns[0].cells, dtype=float)
        return ((hours - (hours.min() > 0)) // 24).astype(np.int64)
    return None


def _repeated(keys: pd.Index, names: list[str], rows: Sequence[int], second: int) -> InputError:
    first = int(np.argmax(keys == keys[second]))
    hint = " A column that counts the hours is headed Hour or Period." if names[second].endswith(" 00:00") else ""
    return InputError(
        f"rows {rows[first]} and {rows[second]} are both for {names[second]}. A time may have one row.{hint}"
    )


def _stamps(columns: list[TimeColumn], rows: Sequence[int]) -> Stamps | None:
    """From a column of stamps, or a date with a time of day or an hour, or Year, Month, Day and Period."""
    notes: list[str] = []
    columns = [_numbers_as_stamps(column, notes) for column in columns]
    by_role = {column.role: column for column in reversed(columns)}
    dated = next((column for column in columns if any(map(is_stamp, column.cells[:3]))), None)
    if dated is not None:
        texts = dated.cells
    elif {"year", "month", "day"} <= by_role.keys():
        parts = (by_role[role].cells for role in ("year", "month", "day"))
        texts = ["-".join(each) for each in zip(*parts, strict=True)]
    else:
        return None
    clock = next((column for column in columns if re.match(r"\d\d?:\d\d", column.cells[0])), None)
    if clock is not None:
        texts = [f"{re.sub(r'[ T]00:00:00$', '', day)} {time}" for day, time in zip(texts, clock.cells, strict=True)]
    stamps = read_stamps(texts, rows)
    stamps.notes.extend(notes)
    if clock is None and (stamps.local == stamps.local.normalize()).all():
        stamps = _with_periods(stamps, by_role, rows)
    if clock is None and (stamps.local == stamps.local.normalize()).all():
        _refuse_unread_times(columns, rows)
    header = " ".join(column.header for column in (dated, clock) if column)
    if stamps.offsets is None:
        stamps = _with_zone(stamps, header, by_role.get("zone"), rows)
    if re.search(r"ending|(?<![a-z])end\b|\bhe\b", header.lower()) and stamps.local.nunique() > 1:
        step = np.diff(stamps.local.unique().sort_values()).min()
        note = "Its times are the ends of periods, and states go by their beginnings."
        return stamps._replace(local=stamps.local - step, notes=[*stamps.notes, note])
    return stamps


def _numbers_as_stamps(column: TimeColumn, notes: list[str]) -> TimeColumn:
    """Days such as 20240201, a spreadsheet's days since 1899, or seconds since 1970. Others just count the rows."""
    if column.role != "stamp":
        return column
    numbers = pd.to_numeric(pd.Series(column.cells).str.replace(",", "."), errors="coerce")
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell) for cell in column.cells):
        return column._replace(cells=[f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in column.cells])
    if numbers.between(*EXCEL_DAYS).all() and ((numbers % 1).any() or "date" in column.header.lower()):
        notes.append("Its times are taken as a spreadsheet's numbers of days.")
        times = pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin="1899-12-30")).round("min")
        return column._replace(cells=times.strftime("%Y-%m-%d %H:%M:%S").tolist())
    if numbers.between(*UNIX_SECONDS).all():
        notes.append("Its times are taken as seconds since 1970.")
        times = pd.DatetimeIndex(pd.to_datetime(numbers, unit="s"))
        return column._replace(cells=times.strftime("%Y-%m-%d %H:%M:%SZ").tolist())
    return column


def _refuse_unread_times(columns: list[TimeColumn], rows: Sequence[int]) -> None:
    """Beside a date, a number could be hours, a part of a day, or hours and minutes."""
    for column in columns:
        if column.role == "stamp" and not is_stamp(column.cells[0]):
            raise InputError(
                f"row {rows[-1]}: {column.header} is {column.cells[-1][:40]!r}. Write times of day as 13:00, or head "
                "a column that counts the hours Hour or Period."
            )


def _with_zone(stamps: Stamps, header: str, column: TimeColumn | None, rows: Sequence[int]) -> Stamps:
    """The time zone that a column of its own states, or else the header of the times."""
    if column is not None:
        zones = (f"+{cell}" if cell[0].isdigit() else cell.upper() for cell in column.cells)
        return stamps._replace(offsets=np.array([offset_of(zone, row) for zone, row in zip(zones, rows, strict=True)]))
    if found := re.search(r"(?<![A-Z])(UTC|GMT)(?![A-Z])( ?[+-]\d[\d:]*)?", header.upper()):
        return stamps._replace(offsets=np.full(len(rows), offset_of(found.group(), rows[0])))
    return stamps._replace(zone=next((word for word in re.findall("[A-Z]+", header.upper()) if word in ZONES), ""))


def _with_periods(days: Stamps, by_role: dict[str, TimeColumn], rows: Sequence[int]) -> Stamps:
    column = by_role.get("period") or by_role.get("hour")
    if column is None:
        return days
    counts = _whole_numbers(column, rows)
    per_day = 24 if column.role == "hour" else next((n for n in PERIODS_IN_A_DAY if n >= counts.max()), 0)
    is_whole_day = counts.max() <= 24 or counts.max() == per_day
    if not is_whole_day or counts.max() > per_day or np.ptp(counts) >= per_day:
        raise InputError(
            f"row {rows[int(counts.argmax())]}: {column.header} is {counts.max()}, which no day of equal periods has. "
            "Where the clocks change, write times with their offset, as 2024-10-27 02:00+01:00."
        )
    first = int(counts.min() > 0 and (column.role == "period" or counts.max() == 24))
    seconds = (counts - first) * (DAY // per_day)
    if "minute" in by_role:
        seconds += 60 * _whole_numbers(by_role["minute"], rows)
    note = f"{column.header} {first} is taken to begin at midnight, and to last {DAY // per_day // 60} minutes."
    return days._replace(local=days.local + pd.to_timedelta(seconds, unit="s"), notes=[*days.notes, note])


def _whole_numbers(column: TimeColumn, rows: Sequence[int]) -> Ints:
    for row, cell in zip(rows, column.cells, strict=True):
        if not re.fullmatch(r"\d{1,6}", cell):
            raise InputError(f"row {row}: {column.header} is {cell[:40]!r}, which is not a whole number.")
    return np.array(column.cells).astype(np.int64)


def _when_clocks_change(local: pd.DatetimeIndex) -> np.ndarray:
    """The early hours of a Sunday, in a month in which some country does that."""
    return (local.dayofweek == 6) & (local.hour <= 3) & local.month.isin([3, 4, 9, 10, 11])


def _dated(stamps: Stamps, rows: Sequence[int]) -> Times:
    seconds = stamps.local.to_numpy("datetime64[s]").astype(np.int64)
    names = time_names(stamps.local)
    is_again = np.zeros(len(rows), dtype=bool)
    if stamps.offsets is None:
        is_newest_first = seconds[0] > seconds[-1]
        is_again = stamps.local.duplicated("last" if is_newest_first else "first")
        is_again &= _when_clocks_change(stamps.local)
        again = stamps.local[is_again]
        is_again &= again.floor("h").nunique() == again.to_period("Q").nunique()
        names = [f"{name} again" if repeats else name for name, repeats in zip(names, is_again, strict=True)]
        if is_again.any():
            stamps.notes.append(f"The hour from {again.min():%Y-%m-%d %H}:00 comes twice, as when the clocks go back.")
    else:
        seconds = seconds - stamps.offsets
        names = [name + _offset_name(offset) for name, offset in zip(names, stamps.offsets.tolist(), strict=True)]
    # Each hour has room after it for its repeat.
    keys = pd.Index((2 * (seconds // HOUR) + is_again) * HOUR + seconds % HOUR)
    if keys.has_duplicates:
        raise _repeated(keys, names, rows, int(keys.duplicated().argmax()))
    if not (keys.is_monotonic_increasing or keys.is_monotonic_decreasing):
        late = int(np.argmax(np.diff(keys) < 0)) + 1
        stamps.notes.append(f"The rows were put in order of time: row {rows[late]} is for {names[late]}.")
    return Times(keys, names, stamps, None)


def _offset_name(seconds: int) -> str:
    return f"{'-' if seconds < 0 else '+'}{abs(seconds) // HOUR:02}:{abs(seconds) % HOUR // 60:02}"


def joined(tables: dict[str, Times], notes: list[str]) -> Times:
    """The times that all have, in order, as the first table names them."""
    (first_name, first), *others = tables.items()
    common = first.keys
    for name, other in others:
        _check_alike({first_name: first, name: other})
        common = common[common.isin(other.keys)]
    if not len(common):
        spans = (f"{name} runs from {times.names[0]} to {times.names[-1]}" for name, times in tables.items())
        raise InputError(f"The tables have no time in common: {'; '.join(spans)}.")
    for name, times in tables.items():
        if spare := len(times.keys) - len(common):
            notes.append(f"{name}: not used, as another table lacks their times: {counted(spare, 'row')}.")
    return first.of(first.keys.get_indexer(common.sort_values() if first.stamps else common))


def _check_alike(pair: dict[str, Times]) -> None:
    """Two tables' times must be of one kind, and by one clock."""
    for (name, one), (other_name, other) in (tuple(pair.items()), tuple(pair.items())[::-1]):
        if one.stamps is None:
            if other.stamps is not None:
                raise InputError(f"{other_name} has dates and {name} has none, so their rows cannot be matched.")
            if other.keys[0] == "0" and one.keys[0] == "1" and "0" not in one.keys:
                raise InputError(f"{other_name} counts its rows from 0 and {name} from 1. Number them alike.")
            if one.keys[0] == "state 1" and len(one.keys) != len(other.keys):
                raise InputError(f"{name} has no times, and not as many rows as {other_name}.")
        elif other.stamps is not None:
            if one.stamps.offsets is None and other.stamps.offsets is not None:
                raise InputError(f"{other_name} has a time zone and {name} has none. Give both one, or neither.")
            if one.stamps.zone and other.stamps.zone and one.stamps.zone != other.stamps.zone:
                raise InputError(
                    f"{name} is in {one.stamps.zone} and {other_name} in {other.stamps.zone}. Give both the same "
                    "clock, or write times with their offset, as 2024-10-27 02:00+01:00."
                )
            if one.stamps.offsets is None and (hour := _skipped(one, other)):
                raise InputError(
                    f"{other_name} has {hour} and {name} has not, so one seems to follow summer time and the other "
                    "not. Give both the same clock, or write times with their offset, as 2024-10-27 02:00+01:00."
                )


def _skipped(one: Times, other: Times) -> str | None:
    """An hour of the `other` at a change of the clocks, which `one` lacks though it has the hours on either side."""
    assert one.stamps is not None and other.stamps is not None
    hours = one.stamps.local.floor("h")
    theirs = other.stamps.local
    has_neighbours = (theirs - pd.Timedelta(hours=1)).isin(hours) & (theirs + pd.Timedelta(hours=1)).isin(hours)
    is_skipped = _when_clocks_change(theirs) & has_neighbours & ~other.keys.isin(one.keys)
    return other.names[int(is_skipped.argmax())] if is_skipped.any() else None
