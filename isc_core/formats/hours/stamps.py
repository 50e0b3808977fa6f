"""Dates and times of day, as people and spreadsheets write them. What could be read in two ways is not guessed.

Cells come as a Series of texts, whose index has the rows as the user's spreadsheet numbers them.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...support.errors import InputError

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
FARTHEST_ZONE = 14  # hours from UTC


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
