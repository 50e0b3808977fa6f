"""When each row of a table is, and which rows several tables have in common. What reads two ways is not guessed.

Cells come as a Series of texts, whose index has the rows as the user's spreadsheet numbers them.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...support.errors import InputError
from ...support.words import counted

STAMP = re.compile(
    r"^(?P<date>.*?)(?:(?:^|[\sT_,]+)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<half>[aApP])\.?[mM]\.?)?(?:\s*DST)?\s*(?P<zone>(?:[A-Z]{1,4})?\s*(?:[+-]\d\d?(?::?\d\d)?)?))?$"
)
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T _]?(\d\d):?(\d\d)(?::?00)?(?=$|[Z+-])")
SPAN = r"^(.*?(\d\d?):(\d\d)(?::\d\d)?)(?: \(\w+\))? ?[-–]( ?)(?:.*[ T])?(\d\d?):(\d\d)(?::\d\d)?(?: \(\w+\))?$"
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
DATE = re.compile(rf"'?\d{{1,4}} ?[-/.年] ?\d\d? ?[-/.月] ?\d|(?=.*\d\D+\d)(.*\W)?\d*({MONTHS})", re.IGNORECASE)
# Formats for a date's numbers and month, parted by blanks: those that show their own order, and those of each order.
EVIDENT = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %d %y", "%d.%m.%Y", "%d.%m.%y")
ORDERS = {
    "day first": ("%d %m %Y", "%d %m %y", "%d %b %y"),
    "month first": ("%m %d %Y", "%m %d %y"),
    "year first": ("%y %m %d", "%y %b %d"),
}
FORMATS = {*EVIDENT}.union(*ORDERS.values())
# Hours ahead of UTC.
ZONES = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9, "KST": 9}
LAST_DAY = pd.Timestamp("2250")  # pandas' times end soon after
FARTHEST_ZONE = 14  # hours from UTC
HOUR, DAY = 3600, 86_400  # seconds
# For the columns whose cells do not show their role: the whole header, without brackets, blanks and punctuation.
HEADERS = {
    "year": "year|yr|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "period": "(settlement|trading)?(period|interval)|hourending|he",
    "hour": "(delivery|opr)?(hours?|hr)|hourofday|hourofyear|hourbeginning|hb|stunde",
    "minute": "minutes?|min",
    "zone": "timezone|tz|(utc|tz)offset",
    "stamp": r"(utc|gmt|local|cetcest|interval|start|end|settlement|delivery)*"
    r"(date|time|datum|zeit|uhrzeit|zeitstempel|stamp|snapshots?|timestep|utc|start|end|beginning|ending|local)+",
    "label": r"|unnamed\d+|index|name|state|case|scenario|label|step|t",
    "weight": "weights?|weightings?|probability|objective",
}
ENDING, BEGINNING = r"(?i)ending|(?<![a-z])end\b|\bhe\b", r"(?i)begin|start|\bhb\b"
PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
EXCEL_DAYS = (20_000, 80_000)  # since the end of 1899: the years 1954 to 2119
UNIX_SECONDS = (5e8, 2e9)  # 1985 to 2033, short of numbers such as 2020070501
WITH_OFFSETS = "write times with their offset, as 2024-10-27 02:00+01:00."
Columns = Sequence[tuple[str, pd.Series]]  # each with its role, and named by its header


def is_stamp(text: str) -> bool:
    return bool(DATE.match(text[:80]) or COMPACT.match(text))


def refuse_first(is_bad: Any, cells: pd.Series, words: str) -> None:
    if np.any(is_bad):
        place = int(np.argmax(is_bad))
        raise InputError(f"row {cells.index[place]}: {cells.iloc[place][:40]!r} {words}")


def read_stamps(cells: pd.Series, notes: list[str]) -> pd.DataFrame:
    """For each: the `local` time, the `clock` in seconds since its date began, and the `offset` from UTC, or NaN."""
    cells = _beginnings(cells.str.replace(r"\s+", " ", regex=True).str.removeprefix("'"))
    parts = cells.str.replace(COMPACT, r"\1-\2-\3 \4:\5", regex=True).str.extract(STAMP)
    hour, minute = parts["hour"].astype(float), parts["minute"].astype(float)
    second = pd.to_numeric(parts["second"].map(lambda text: str(text).replace(",", ".")), errors="coerce").fillna(0)
    has_half = parts["half"].notna()
    is_bad = (hour > np.where(has_half, 12, 24)) | (minute > 59) | (second > 60) | ((hour == 24) & (minute > 0))
    refuse_first(is_bad, cells, "has no such time of day.")
    clock = 3600 * hour.mask(has_half, hour % 12 + 12 * parts["half"].isin(["p", "P"])) + 60 * minute + second.round()
    days = _days(parts["date"], parts["date"].duplicated().any() or hour.nunique(dropna=False) > 1, notes)
    local = days + pd.to_timedelta(clock.fillna(0), unit="s")
    return pd.DataFrame({"local": local, "clock": clock, "offset": offsets(parts["zone"].map(str).replace("nan", ""))})


def _beginnings(cells: pd.Series) -> pd.Series:
    """Of spans such as 01:00-02:00. That could be an offset from UTC too, but an offset does not move with the time."""
    spans = cells.str.extract(SPAN)
    if spans[0].isna().any():
        return cells
    starts, ends = (60 * spans[hour].astype(int) + spans[hour + 1].astype(int) for hour in (1, 4))
    minutes = (ends - starts) % (24 * 60)
    ends_move = ends.nunique() > 1 and minutes.nunique() == 1 and minutes.iloc[0] <= 60
    return spans[0] if ends_move or (spans[3] == " ").all() else cells


def offsets(zones: pd.Series) -> pd.Series:
    """In seconds ahead of UTC. NaN if no row has a zone."""
    if (zones == "").all():
        return pd.Series(np.nan, zones.index)
    if (zones == "").any():
        raise InputError(f"row {(zones == '').idxmax()} has no time zone, while other rows have one.")
    parts = zones.str.extract(r"^([A-Z]*) ?(?:([+-])(\d\d?):?(\d\d)?)?$")
    named, (hours, minutes) = parts[0].map(ZONES), (parts[part].astype(float).fillna(0) for part in (2, 3))
    refuse_first(named.isna() | (hours > FARTHEST_ZONE), zones, "is not a known time zone. Write it as +01:00.")
    if "CDT" not in parts[0].to_numpy():
        refuse_first(parts[0] == "CST", zones, "could be the time of Chicago or of China. Write -06:00 or +08:00.")
    return 3600 * named + np.where(parts[1] == "-", -60, 60) * (60 * hours + minutes)


def _days(cells: pd.Series, has_hours: bool, notes: list[str]) -> pd.Series:
    """In the one order of day, month and year that fits them all."""
    written = cells.drop_duplicates()
    plain = written.str.lower().str.findall(rf"\d+|{MONTHS}").str.join(" ")
    plain = plain.mask(written.str.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?"), plain.str.replace(" ", "."))
    parsed = pd.DataFrame({each: pd.to_datetime(plain, format=each, errors="coerce") for each in FORMATS})
    readings = pd.DataFrame({order: parsed[[*EVIDENT, *own]].max(axis=1) for order, own in ORDERS.items()})
    readings = readings.where(readings < LAST_DAY)
    nearest = readings[readings.count().idxmax()]
    refuse_first(nearest.isna(), written, "is not a date like the others. Write dates as 2024-02-01.")
    fitting = readings.dropna(axis=1)
    if (differs := fitting.ne(nearest, axis=0).any(axis=1)).any():
        unbroken = [order for order, days in fitting.items() if np.ptp(days).days + 1 == days.nunique() > 1]
        words = f"could be written {' or '.join(fitting)}. Write dates as 2024-02-01."
        refuse_first(differs & (len(unbroken) != 1 or not has_hours), written, words)
        notes.append(f"Dates are read {unbroken[0]}, as only then do the days follow each other.")
        nearest = fitting[unbroken[0]]
    return cells.map(nearest.set_axis(written))


class Times(NamedTuple):
    rows: pd.DataFrame  # name, and any time, day or weight, by a key that is the same for the same moment
    has_offsets: bool = False
    zone: str = ""  # as the header names it, such as CET: that leaves open whether it follows summer time
    may_be_ends: bool = False  # its days seem to lack their midnight, and the header does not say why


def role_of(header: str) -> str | None:
    key = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", header.lower())
    return next((role for role, pattern in HEADERS.items() if re.fullmatch(pattern, key)), None)


def time_names(times: Any) -> list[str]:
    unit: Any = "s" if pd.DatetimeIndex(times).second.any() else "m"
    return np.char.replace(np.datetime_as_string(times.to_numpy(), unit), "T", " ").tolist()


def step_of(times: pd.Series) -> pd.Timedelta:
    """The shortest between two rows, or else an hour."""
    steps = times.drop_duplicates().sort_values().diff().dropna()
    return steps.min() if len(steps) else pd.Timedelta(hours=1)


def read_times(columns: Columns, count: int, notes: list[str]) -> Times:
    """From stamps, a date with a time of day or an hour, Year, Month, Day and Period, or any names."""
    for _, cells in columns:
        if (cells == "").any():
            raise InputError(f"row {(cells == '').idxmax()} has no {cells.name or 'time'}.")
    columns = [_numbers_as_dates(cells, notes) if role == "stamp" else (role, cells) for role, cells in columns]
    by_role = dict(reversed(columns))
    if "date" not in by_role and {"year", "month", "day"} <= by_role.keys():
        by_role["date"] = by_role["year"] + "-" + by_role["month"] + "-" + by_role["day"]
    return _dated(by_role, notes) if "date" in by_role else _undated(columns, count)


def _undated(columns: Columns, count: int) -> Times:
    if not columns:
        names = [f"state {number}" for number in range(1, count + 1)]
        return Times(pd.DataFrame({"name": names}, names))
    named = [(role, cells) for role, cells in columns if role != "label"] or columns[-1:]
    parts = [own.mask(own.str.fullmatch(r"[-\d.]+"), f"{own.name or 'state'} ".lower() + own) for _, own in named]
    rows = pd.DataFrame({"name": [" ".join(each) for each in zip(*parts, strict=True)]})
    role, first = named[0]
    if "day" in (by_role := dict(named)):
        rows["day"] = pd.factorize(by_role.get("month", "") + " " + by_role["day"])[0]
    elif len(named) == 1 and role == "hour" and first.str.fullmatch(r"\d{1,9}").all():
        hours = first.to_numpy(int)
        rows["day"] = (hours - (hours.min() > 0)) // 24
    # Tables may head their one column of numbers differently.
    return Times(_keyed(rows, first.str.casefold() if len(named) == 1 else rows["name"], first.index))


def _keyed(rows: pd.DataFrame, keys: Any, numbers: pd.Index) -> pd.DataFrame:
    rows = rows.set_axis(np.asarray(keys))
    if rows.index.has_duplicates:
        first, second, *_ = np.flatnonzero(rows.index == rows.index[rows.index.duplicated()][0])
        name = rows["name"].iloc[second]
        hint = " A column that counts the hours is headed Hour or Period." if name.endswith(" 00:00") else ""
        raise InputError(f"rows {numbers[first]} and {numbers[second]} are both for {name}.{hint}")
    return rows


def _numbers_as_dates(cells: pd.Series, notes: list[str]) -> tuple[str, pd.Series]:
    """Days such as 20240201, a spreadsheet's days since 1899, or seconds since 1970. Others just count the rows."""
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    if cells.str.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d").all():
        return "date", cells.str.replace(r"(....)(..)(..)", r"\1-\2-\3", regex=True)
    if numbers.between(*EXCEL_DAYS).all() and ((numbers % 1).any() or "date" in str(cells.name).lower()):
        notes.append("Its times are taken as a spreadsheet's numbers of days.")
        return "date", pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("min").astype(str)
    if numbers.between(*UNIX_SECONDS).all():
        notes.append("Its times are taken as seconds since 1970.")
        return "date", pd.to_datetime(numbers, unit="s", utc=True).astype(str)
    return "date" if is_stamp(cells.iloc[0]) else "stamp", cells


def _dated(by_role: dict[str, pd.Series], notes: list[str]) -> Times:
    cells, clock = by_role["date"], by_role.get("clock")
    header = " ".join(str(by_role[role].name or "") for role in ("date", "clock") if role in by_role)
    if clock is not None:
        cells = cells.str.replace(r"[ T]\d\d?:\d\d(:\d\d)?$", "", regex=True) + " " + clock
    stamps = read_stamps(cells, notes)
    local, offset = stamps["local"], stamps["offset"]
    step = min(step_of(local), pd.Timedelta(hours=1))
    is_beginning = bool(re.search(BEGINNING, f"{header} {by_role.get('hour', cells).name}"))
    may_be_ends = all(time == time.normalize() for time in (local.min() - step, local.max()))
    if clock is None and not stamps["clock"].any() and by_role.keys() & {"period", "hour", "stamp"}:
        seconds = _seconds_of_periods(by_role, notes)
        local, may_be_ends = local + pd.to_timedelta(seconds, "s"), seconds.min() == HOUR and "period" not in by_role
    elif re.search(ENDING, header) or (stamps["clock"].max() == DAY and stamps["clock"].min() > 0 and not is_beginning):
        notes.append("Its times are the ends of periods, and states go by their beginnings.")
        local, may_be_ends = local - step, False

    if offset.hasnans and "zone" in by_role:
        offset = offsets(by_role["zone"].str.upper().str.replace(r"^(?=\d)", "+", regex=True))
    elif offset.hasnans and (found := re.search(r"(?<![A-Z])(UTC|GMT)(?![A-Z])( ?[+-]\d[\d:]*)?", header.upper())):
        offset = offsets(pd.Series(found.group(), cells.index))
    zone = next((word for word in re.findall("[A-Z]+", header.upper()) if word in ZONES), "")
    return Times(_rows(local, offset, notes), not offset.hasnans, zone, may_be_ends and not is_beginning)


def _seconds_of_periods(by_role: dict[str, pd.Series], notes: list[str]) -> pd.Series:
    """Since midnight, from a column that counts the hours or periods of a day, and any minutes."""
    role = next(role for role in ("period", "hour", "stamp") if role in by_role)
    cells = by_role[role]
    refuse_first(role == "stamp", cells, "could be hours or minutes. Write 13:00, or head the column Hour or Period.")
    for column in (cells, by_role.get("minute", cells)):
        refuse_first(~column.str.fullmatch(r"\d{1,6}"), column, f"is not a whole number, as {column.name} must be.")
    counts = cells.astype(int)
    per_day = 24 if role == "hour" or counts.max() not in PERIODS_IN_A_DAY else counts.max()
    words = f"is no {cells.name} of a day of equal periods. Where the clocks change, {WITH_OFFSETS}"
    refuse_first(counts > per_day - (counts.min() == 0), cells, words)
    first = int(counts.min() > 0 and (role == "period" or counts.max() == 24))
    notes.append(f"{cells.name} {first} is taken to begin at midnight, and to last {DAY // per_day // 60} minutes.")
    return (counts - first) * (DAY // per_day) + (60 * by_role["minute"].astype(int) if "minute" in by_role else 0)


def _when_clocks_change(local: pd.DatetimeIndex) -> np.ndarray:
    """The early hours of a Sunday, in a month in which some country does that."""
    return (local.dayofweek == 6) & (local.hour <= 3) & local.month.isin([3, 4, 9, 10, 11])


def _rows(times: pd.Series, offset: pd.Series, notes: list[str]) -> pd.DataFrame:
    local = pd.DatetimeIndex(times)
    seconds = local.to_numpy("datetime64[s]").astype(np.int64) - offset.fillna(0).to_numpy(int)
    is_again = local.duplicated("last" if seconds[0] > seconds[-1] else "first") & _when_clocks_change(local)
    again = local[is_again]
    is_again &= offset.hasnans and again.floor("h").nunique() == again.to_period("Q").nunique()
    if is_again.any():
        notes.append(f"The hour from {again.min():%Y-%m-%d %H}:00 comes twice, as when the clocks go back.")
    zones = (f"{'-' if own < 0 else '+'}{abs(own) // HOUR:02.0f}:{abs(own) % HOUR // 60:02.0f}" for own in offset)
    endings = np.where(is_again, " again", "") if offset.hasnans else list(zones)
    rows = pd.DataFrame({"name": np.char.add(time_names(local), endings), "time": local})
    # Each hour has room after it for its repeat.
    rows = _keyed(rows, (2 * (seconds // HOUR) + is_again) * HOUR + seconds % HOUR, times.index)
    if not (rows.index.is_monotonic_increasing or rows.index.is_monotonic_decreasing):
        late = int(np.argmax(np.diff(rows.index) < 0)) + 1
        notes.append(f"The rows were put in order of time: row {times.index[late]} is for {rows['name'].iloc[late]}.")
    return rows


def joined(tables: Sequence[tuple[str, Times]], notes: list[str]) -> pd.DataFrame:
    """The rows that all these named tables have, in order, as the first names them."""
    pairs = ((tables[0], other)[::way] for other in tables[1:] for way in (1, -1))
    for (name, one), (other_name, other) in pairs:
        if cause := _mismatch(one, other):
            raise InputError(cause.format(one=name, other=other_name))
    rows = tables[0][1].rows
    for _, times in tables:
        rows = rows.join(times.rows.filter(["weight"] if "weight" not in rows else []), how="inner")
    if not len(rows):
        spans = (f"{name} runs from {' to '.join(times.rows['name'].iloc[[0, -1]])}" for name, times in tables)
        raise InputError(f"The tables have no time in common: {'; '.join(spans)}.")
    for name, times in tables:
        if "weight" in times.rows and not times.rows["weight"][rows.index].equals(rows["weight"]):
            raise InputError(f"{name} gives other weights than the table before it.")
        if spare := len(times.rows) - len(rows):
            notes.append(f"{name}: not used, as another table lacks their times: {counted(spare, 'row')}.")
    return rows.sort_index() if "time" in rows else rows


def _mismatch(one: Times, other: Times) -> str:
    """Why two tables' times are not of one kind, or not by one clock."""
    ours, theirs = one.rows, other.rows
    if "time" not in ours or "time" not in theirs:
        if "time" in theirs:
            return "{other} has dates and {one} has none, so their rows cannot be matched."
        if theirs.index[0] == "0" and ours.index[0] == "1" and "0" not in ours.index:
            return "{other} counts its rows from 0 and {one} from 1. Number them alike."
        if ours.index[0] == "state 1" and len(ours) != len(theirs):
            return "{one} has no times, and not as many rows as {other}."
        return ""
    if one.may_be_ends and not other.may_be_ends and ours.index.min() > theirs.index.min():
        return "{one} may give each hour by its end, unlike {other}. Head its times 'hour ending' or 'hour beginning'."
    if one.has_offsets:
        return "" if other.has_offsets else "{one} has a time zone and {other} has none. Give both one, or neither."
    if one.zone and other.zone and one.zone != other.zone and not other.has_offsets:
        return f"{{one}} is in {one.zone} and {{other}} in {other.zone}. Give both the same clock, or {WITH_OFFSETS}"
    hours, local, hour = ours["time"].dt.floor("h"), pd.DatetimeIndex(theirs["time"]), pd.Timedelta(hours=1)
    is_skipped = (local - hour).isin(hours) & (local + hour).isin(hours) & ~theirs.index.isin(ours.index)
    if len(skipped := theirs["name"][is_skipped & _when_clocks_change(local)]) and not other.has_offsets:
        cause = f"{{other}} has {skipped.iloc[0]} and {{one}} has not, so only one seems to follow summer time."
        return f"{cause} Give both the same clock, or {WITH_OFFSETS}"
    return ""
