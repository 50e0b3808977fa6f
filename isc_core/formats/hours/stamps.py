"""Dates and times of day, as people and spreadsheets write them. What could be read in two ways is not guessed."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from ...support.errors import InputError

STAMP = re.compile(
    r"(?P<date>.*?)(?:(?:^|[\sT_,]+)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[aApP])\.?[mM]\.?)?\s*(?P<zone>(?:[A-Z]{1,4})?\s*(?:[+-]\d\d?(?::?\d\d)?)?))?"
)
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T _]?(\d\d):?(\d\d)(?::?00)?(?=$|[Z+-])")
SPAN = re.compile(r"(.*?(\d\d?):(\d\d)) ?[-–]( ?)((?:.* )?(\d\d?):(\d\d))")
NUMERIC_DATE = re.compile(r"(\d{1,4})\s*([-/.年])\s*(\d\d?)\s*[-/.月]\s*(\d{1,4})[.日]?")
WORDY_DATE = re.compile(r"(?=.*\d\D+\d)(.*\W)?\d*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
# Hours ahead of UTC.
ZONES = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9, "KST": 9}
FARTHEST_ZONE = 14  # hours from UTC
ORDERS = {"day first": "dmy", "month first": "mdy", "year first": "ymd"}
THE_FIX = "Write dates as 2024-02-01."


class Stamps(NamedTuple):
    local: pd.DatetimeIndex  # as the clock shows them
    offsets: np.ndarray | None  # seconds ahead of UTC, if they say
    notes: list[str]
    zone: str = ""  # as the header names it, such as CET: that leaves open whether it follows summer time


def _parts(text: str) -> re.Match[str]:
    found = STAMP.fullmatch(COMPACT.sub(r"\1-\2-\3 \4:\5", " ".join(text.split()).removeprefix("'")))
    assert found is not None
    return found


def is_stamp(text: str) -> bool:
    return bool(NUMERIC_DATE.match(text.lstrip("'")) or COMPACT.match(text) or WORDY_DATE.match(_parts(text)["date"]))


def read_stamps(texts: Sequence[str], rows: Sequence[int]) -> Stamps:
    parts = [_parts(text) for text in _beginnings(texts)]
    codes, written = pd.factorize(np.array([each["date"] for each in parts], dtype=object))
    first_rows = np.asarray(rows)[np.unique(codes, return_index=True)[1]]
    has_hours = len(written) < len(texts) or len({each["hour"] for each in parts}) > 1
    dates, notes = _dates(dict(zip(written, first_rows, strict=True)), has_hours)
    seconds = np.array([_seconds(each, row) for each, row in zip(parts, rows, strict=True)])
    local = pd.DatetimeIndex(np.array(dates, dtype="datetime64[s]")[codes] + seconds.astype("timedelta64[s]"))
    has_zone = [bool(each["zone"]) for each in parts]
    if not any(has_zone):
        return Stamps(local, None, notes)
    if not all(has_zone):
        raise InputError(f"row {rows[has_zone.index(False)]} has no time zone, while other rows have one.")
    return Stamps(local, np.array([offset_of(each["zone"], row) for each, row in zip(parts, rows, strict=True)]), notes)


def _beginnings(texts: Sequence[str]) -> Sequence[str]:
    """Of spans such as 01:00-02:00. That could be an offset from UTC too, but an offset does not move with the time."""
    spans = [span for text in texts if (span := SPAN.fullmatch(text))]
    if len(spans) < len(texts):
        return texts
    starts, ends = (np.array([60 * int(span[hour]) + int(span[hour + 1]) for span in spans]) for hour in (2, 6))
    minutes = (ends - starts) % (24 * 60)
    ends_move = len(set(ends)) > 1 and len(set(minutes)) == 1 and minutes[0] <= 60
    has_blanks = all(span[4] for span in spans)
    return [span[1] for span in spans] if has_blanks or ends_move else texts


def _seconds(parts: re.Match[str], row: int) -> int:
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if hour > (12 if parts["half"] else 24) or minute > 59 or second > 60 or (hour == 24 and minute):
        raise InputError(f"row {row}: {parts.string!r} has no such time of day.")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    return round(3600 * hour + 60 * minute + second)


def offset_of(zone: str, row: int) -> int:
    """In seconds ahead of UTC."""
    found = re.fullmatch(r"([A-Z]*) ?(?:([+-])(\d\d?):?(\d\d)?)?", zone)
    if found is None or found.group(1) not in ZONES or int(found.group(3) or 0) > FARTHEST_ZONE:
        raise InputError(f"row {row}: the time zone {zone!r} is not known. Write it as +01:00.")
    name, sign, hours, minutes = found.groups()
    return 3600 * ZONES[name] + (-60 if sign == "-" else 60) * (60 * int(hours or 0) + int(minutes or 0))


def _dates(rows: dict[str, int], has_hours: bool) -> tuple[list[date | None], list[str]]:
    """Of these different texts, in the one order of day, month and year that fits them all."""
    readings = {name: [_date(text, order) for text in rows] for name, order in ORDERS.items()}
    whole = {name: dates for name, dates in readings.items() if None not in dates}
    if not whole:
        nearest = min(readings.values(), key=lambda dates: dates.count(None))
        text = list(rows)[nearest.index(None)]
        raise InputError(f"row {rows[text]}: {text[:40]!r} is not a date like the others. {THE_FIX}")
    first, *others = whole.values()
    if all(dates == first for dates in others):
        return first, []
    unbroken = [name for name, dates in whole.items() if has_hours and _follow_each_other(dates)]
    if len(unbroken) == 1:
        return whole[unbroken[0]], [f"Dates are read {unbroken[0]}, as only then do the days follow each other."]
    text = next(text for text, *dates in zip(rows, *whole.values(), strict=True) if len(set(dates)) > 1)
    raise InputError(f"row {rows[text]}: {text!r} could be written {' or '.join(whole)}. {THE_FIX}")


def _follow_each_other(dates: list[date | None]) -> bool:
    days = np.unique(np.array(dates, dtype="datetime64[D]"))
    return len(days) > 1 and bool((np.diff(days).astype(int) == 1).all())


def _date(text: str, order: str) -> date | None:
    """None if it cannot be read in this order. A date that shows its own order is read in that."""
    found = NUMERIC_DATE.fullmatch(text)
    if found is None:
        return _wordy_date(text) if WORDY_DATE.match(text) else None
    first, mark, second, third = found.groups()
    if len(first) == 4:
        order = "ymd"
    elif mark == ".":
        order = "dmy"
    parts = dict(zip(order, (first, second, third), strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _wordy_date(text: str) -> date | None:
    """Such as 5 Jul 2020. What the text leaves out would come from the default, so two defaults are tried."""
    try:
        one, other = (parser.parse(text, default=datetime(year, 1, 1), ignoretz=True) for year in (2000, 2004))
    except (ValueError, OverflowError):
        return None
    return one.date() if one == other and not (one.hour or one.minute) else None
