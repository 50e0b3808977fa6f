"""A table of hours: a row for each time, and a column of MW for each generator, load, bus or area."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.limits import MAX_CELLS, MAX_STATES, check_count
from ...support.words import listing
from ..content import parsed_by, reading
from ..spreadsheets import (
    HEADER_WITHIN,
    TOTALS,
    decimal_marks,
    holds_data,
    holds_totals,
    number_in,
    plain_cell,
    readings_of,
)
from .stamps import is_stamp
from .times import TimeColumn, Times, read_times, role_of

IN_MW = {"mw": 1.0, "kw": 1e-3, "gw": 1e3}
OTHER_UNITS = ("mvar", "kvar", "mva", "kva", "pu", "p.u.", "%", "kv", "ka", "a", "mwh", "kwh", "gwh")
UNIT = re.compile(r"(.*?)\s*(?:[(\[](?:in )?(?P<bracketed>[^()\[\]]*)[)\]]|(?:[ _,/]| in )(?P<last>[mkg]w|mvar))", re.I)
NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
# Where several would part a row, the rarer in names and numbers is meant.
DELIMITERS = ("", "\t", ";", "|", ",", " ")
UNUSED = "unused"  # a column's role
FARTHEST_MW = 1e7
Row = Sequence[Any]


class HourTable(NamedTuple):
    name: str  # for messages
    times: Times
    headers: list[str]  # without their units
    megawatts: Floats  # by row and header; NaN in an empty cell
    weights: Floats | None
    heading: str  # what a DataFrame calls its columns, such as "bus"
    guesses: list[str]  # of the encoding
    notes: list[str]
    worded: list[str]  # the headers of the columns that hold words


class _Cells(NamedTuple):
    header: list[str]
    rows: list[int]  # as a spreadsheet numbers them
    body: Sequence[Row]
    delimiter: str = ""


def is_table(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | bytes | pd.DataFrame | pd.Series | Mapping)


@contextmanager
def naming(table: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{table}: {error}") from None


def read_hour_table(source: Any, what: str) -> HourTable:
    """`what` names a table that is no file."""
    if not is_table(source):
        raise InputError(f"{what} is a CSV or xlsx file, a DataFrame or a dict, not {type(source).__name__}.")
    is_file = isinstance(source, str | os.PathLike)
    name = Path(source).name if is_file else what
    guesses: list[str] = []
    with reading(source) if is_file else nullcontext(source) as content, nullcontext() if is_file else naming(name):
        if isinstance(content, bytes):
            return _table(name, _file_cells(content, guesses), "", guesses)
        with parsed_by("a table"):
            frame = pd.DataFrame(content)
        return _table(name, _frame_cells(frame), str(frame.columns.name or ""), guesses)


def names_its_rows(content: bytes) -> bool:
    """Whether a file's table has a column of times, or of names for its states."""
    cells = _file_cells(content, [])
    return bool(cells.rows) and any(role not in (None, "weight", UNUSED) for role in _roles(cells))


def _text(cell: Any) -> str:
    cell = "" if cell is pd.NaT else plain_cell(cell)
    # pandas writes whole numbers as 3.0 where their column has gaps.
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell) if isinstance(cell, str) else f"{cell:.15g}"


def _frame_cells(frame: pd.DataFrame) -> _Cells:
    check_count(frame.size, MAX_CELLS, "cells")
    header = [" ".join(map(_text, name)) if isinstance(name, tuple) else _text(name) for name in frame.columns]
    rows = list(range(1, len(frame) + 1))
    # pandas' own count of the rows is no time, unless some rows have been dropped.
    is_counted = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    if is_counted or any(role_of(name) not in (None, "weight") for name in header):
        levels = [name for name in frame.index.names if name is not None and _text(name) not in header]
    else:
        levels = list(range(frame.index.nlevels))
    index = [frame.index.get_level_values(level) for level in levels]
    header = [name if role_of(name := _text(level.name)) else "" for level in index] + header
    times = [level.astype(str).tolist() for level in index]
    return _Cells(header, rows, _Rows(times, frame.to_numpy()))


class _Rows(Sequence[Row]):
    """A DataFrame's rows with its index before them, made one at a time."""

    def __init__(self, index: list[list[str]], values: np.ndarray) -> None:
        self.index_columns = index
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: Any) -> Any:
        return [*(column[row] for column in self.index_columns), *self.values[row].tolist()]


def _file_cells(content: bytes, guesses: list[str]) -> _Cells:
    """Of the first sheet with a table, or by the delimiter that parts the first rows evenly."""
    found = []
    for rows, delimiter in readings_of(content, guesses):
        with parsed_by("a table"):
            numbered = ((number, row) for number, row in enumerate(rows, 1) if _has_data(row))
            top = list(islice(numbered, HEADER_WITHIN + 10))
        widths = Counter(len(_trimmed(row)) for _, row in reversed(top[-10:]))
        if widths:
            ((width, _),) = widths.most_common(1)
            found.append((width, delimiter, top, numbered))
    if not found:
        raise InputError("it holds no table.")
    width, delimiter, top, rest = min(found, key=_preference)
    first = _header_place([row for _, row in top], width)
    header = [_text(cell) for cell in _trimmed(top[first][1])]
    cells = _Cells(header, [], body := list[Row](), delimiter)
    with parsed_by("a table"):
        for number, row in chain(top[first + 1 :], rest):
            if len(row) > len(header) and len(_trimmed(row)) > len(header):
                raise InputError(
                    f"row {number} has more cells than the header. With decimal commas, part cells by ';'."
                )
            if row[0] != top[first][1][0] or list(map(_text, _trimmed(row))) != header:
                cells.rows.append(number)
                body.append([*row, *[""] * (len(header) - len(row))])
                check_count(len(body) * len(header), MAX_CELLS, "cells")
    return cells


def _preference(reading: tuple[Any, ...]) -> tuple[bool, int]:
    width, delimiter, *_ = reading
    return width < 2, DELIMITERS.index(delimiter)


def _has_data(row: Row) -> bool:
    first = next((cell for cell in map(plain_cell, row) if cell != ""), "")
    return holds_data([first])


def _trimmed(row: Row) -> Row:
    end = len(row)
    while end and plain_cell(row[end - 1]) == "":
        end -= 1
    return row[:end]


def _header_place(rows: list[Row], width: int) -> int:
    """The first row that names a time, or else the first that is as wide as the table."""
    texts = [[_text(cell) for cell in _trimmed(row)] for row in rows[:HEADER_WITHIN]]
    wide = [place for place, row in enumerate(texts) if len(row) >= width and sum(map(bool, row)) >= width - 1]
    timed = [place for place in wide if any(cell and role_of(cell) for cell in texts[place])]
    place = next(iter(timed + wide), 0)
    if is_stamp(texts[place][0]):
        raise InputError("it has no header row that names all of its columns.")
    return place


def _table(name: str, cells: _Cells, heading: str, guesses: list[str]) -> HourTable:
    notes = list(guesses)
    cells, units = _data_rows(cells, notes)
    roles = _roles(cells)
    labels = [place for place, role in enumerate(roles) if role not in (None, "weight", UNUSED)]
    first_rows = ([_text(row[place]) for place in labels] for row in cells.body)
    columns = [
        TimeColumn(roles[place] or "", cells.header[place], list(own))
        for place, own in zip(labels, zip(*first_rows, strict=True), strict=True)
        if any(own)
    ]
    _refuse_unnamed_values(cells, labels)
    times = read_times(columns, cells.rows)
    notes += times.stamps.notes if times.stamps else []

    unused = [header for header, role in zip(cells.header, roles, strict=True) if role == UNUSED]
    worded = [_name_and_factor(header, "")[0] for header in unused if not _is_total(header)]
    if unused:
        notes.append(f"The column {listing(map(repr, unused))} holds totals or words, and is not used.")
    places = [place for place, role in enumerate(roles) if role is None]
    if not places:
        raise InputError("it has no column of MW.")
    headers, factors = zip(*(_name_and_factor(cells.header[place], units[place]) for place in places), strict=True)
    weighted = [place for place, role in enumerate(roles) if role == "weight"][:1]
    values = _numbers(cells, places + weighted)
    weights = values[:, -1] if weighted else None
    megawatts = values[:, : len(places)] * np.array(factors)
    return HourTable(name, times, list(headers), megawatts, weights, heading, guesses, notes, worded)


def _roles(cells: _Cells) -> list[str | None]:
    """Of each column, by its header or else by what it holds. None is for one of MW."""
    roles = [role_of(header) for header in cells.header]
    has_time = any(role not in (None, "weight", "zone") for role in roles)
    first_row = cells.body[0]
    for place, header in enumerate(cells.header):
        if roles[place] is not None:
            continue
        first = _text(first_row[place])
        is_number = not re.search(r"[^-+−\d\s.,'eE]", first) or first.lower() in NO_VALUE
        if not has_time and (is_stamp(first) or (place == 0 and not is_number and _holds_no_number(cells, place))):
            roles[place] = "label"
            has_time = True
        elif _is_total(header) or (not is_number and _holds_no_number(cells, place)):
            roles[place] = UNUSED
    return roles


def _is_total(header: str) -> bool:
    return bool(TOTALS.fullmatch(_name_and_factor(header, "")[0]))


def _holds_no_number(cells: _Cells, place: int) -> bool:
    texts = (_text(row[place]) for row in cells.body)
    return not any(re.fullmatch(r"#.*|[-+−\d\s.,'eE]+(MW)?", text) for text in texts)


def _refuse_unnamed_values(cells: _Cells, labels: list[int]) -> None:
    """A column without a header may count or name the rows, but only before those that have one."""
    first_named = next((place for place, header in enumerate(cells.header) if header), 0)
    for place in labels:
        if place > first_named and not cells.header[place] and any(_text(row[place]) for row in cells.body):
            raise InputError(f"column {place + 1} has no header.")


def _data_rows(cells: _Cells, notes: list[str]) -> tuple[_Cells, list[str]]:
    """Without a row of units under the header, or one of totals at the end; and the unit of each column."""
    first, end = 0, len(cells.rows)
    units = [""] * len(cells.header)
    if end:
        words = [_text(cell).strip("()[]").lower() for cell in cells.body[0]]
        if any(word in (*IN_MW, *OTHER_UNITS) for word in words[1:]):
            first, units = 1, words
        if end > 1 and _has_data(cells.body[-1]) and holds_totals(list(map(_text, cells.body[-1]))):
            end -= 1
            notes.append(f"Row {cells.rows[end]} holds totals, and is left out.")
    if first >= end:
        raise InputError("the table has a header but no rows.")
    check_count(end - first, MAX_STATES, "states")
    if (first, end) == (0, len(cells.rows)):
        return cells, units
    return cells._replace(rows=cells.rows[first:end], body=[cells.body[row] for row in range(first, end)]), units


def _name_and_factor(header: str, unit: str) -> tuple[str, float]:
    found = UNIT.fullmatch(header)
    own = (found["bracketed"] or found["last"] or "").strip().lower() if found else ""
    # A capital in brackets, as in "Mill (A)", is part of a name.
    if found and own in (*IN_MW, *OTHER_UNITS) and len(own) + (own == "%") > 1:
        header, unit = found.group(1), own
    if unit in OTHER_UNITS:
        raise InputError(f"the column {header!r} is in {unit}. Give active power, in MW.")
    return header, IN_MW.get(unit, 1.0)


def _numbers(cells: _Cells, places: list[int]) -> Floats:
    values = np.empty((len(cells.rows), len(places)))
    try:
        for index, row in enumerate(cells.body):
            values[index] = [row[place] for place in places]
    except (TypeError, ValueError):
        _read_texts(cells, places, values)
    if len(wild := np.argwhere(np.abs(values) > FARTHEST_MW)):
        row, column = wild[0]
        raise InputError(f"row {cells.rows[row]}: {cells.header[places[column]]} is {values[row, column]:g} MW.")
    return values


def _read_texts(cells: _Cells, places: list[int], values: Floats) -> None:
    """Slowly, for decimal commas, thousands separators and gaps."""
    texts = {cell: plain_cell(cell) for row in cells.body for place in places if isinstance(cell := row[place], str)}
    marks = decimal_marks(texts.values())
    known: dict[str, float] = {}

    def number(cell: Any) -> float:
        if not isinstance(cell, str):
            return np.nan if pd.isna(cell) else float(cell)
        if cell not in known:
            text = texts[cell].removesuffix("MW").strip()
            known[cell] = np.nan if text.lower() in NO_VALUE else number_in(text, marks, cells.delimiter)
        return known[cell]

    for index, row in enumerate(cells.body):
        for column, place in enumerate(places):
            try:
                values[index, column] = number(row[place])
            except InputError as error:
                raise InputError(f"row {cells.rows[index]}: {error}") from None
            except (TypeError, ValueError):
                raise InputError(
                    f"row {cells.rows[index]}: {cells.header[place]} is {str(row[place])[:40]!r}, which is not a "
                    "number. A table has a row for each time, and a column of MW for each generator or load."
                ) from None
