"""The cells of tables of hours under their headers, from CSV files, workbooks and DataFrames."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...support.errors import InputError
from ...support.limits import MAX_CELLS, check_count
from ..content import naming, parsed_by, reading
from ..spreadsheets import HEADER_WITHIN, WIDEST, body_of, cell_text, holds_data, readings_of
from .stamps import is_stamp
from .times import role_of

UNITS = r"[mkg]wh?|[mk]var?|pu|p\.u\.|%|kv|ka"
# Where several would part a row, the rarer in names and numbers is meant. A workbook has none.
DELIMITERS = ("", "\t", ";", "|", ",", " ")


class Sheet(NamedTuple):
    name: str  # for messages
    cells: pd.DataFrame  # by the rows as a spreadsheet numbers them, and by header
    notes: list[str]
    delimiter: str = ""
    heading: str = ""  # the kind of equipment in its columns, such as "bus", if that is stated apart from them
    side: str = ""  # "generation" or "load", if it was given as that
    title: str = ""  # as one of a workbook's several sheets; of a long table, its headers


def read_sheets(source: Any, what: str) -> list[Sheet]:
    """`what` names a table that is no file."""
    if isinstance(source, str | os.PathLike):
        with reading(source) as content, parsed_by("a table"):
            return _file_sheets(content, Path(source).name)
    if not isinstance(source, bytes | pd.DataFrame | pd.Series | Mapping):
        raise InputError(f"{what} is a CSV or xlsx file, a DataFrame or a dict, not {type(source).__name__}.")
    with naming(what), parsed_by("a table"):
        return _file_sheets(source, what) if isinstance(source, bytes) else [_frame_sheet(pd.DataFrame(source), what)]


def _frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    check_count(frame.size, MAX_CELLS, "cells")
    header = [" ".join(map(cell_text, each if isinstance(each, tuple) else [each])) for each in frame.columns]
    index = frame.index.to_frame(index=False).astype(str)
    index.columns = [cell_text(level) for level in frame.index.names]
    # pandas' own count of the rows is no time, unless some rows have been dropped.
    if frame.index.equals(pd.RangeIndex(len(frame))) or any(role_of(each) not in (None, "weight") for each in header):
        index = index.loc[:, ~index.columns.isin(["", *header])]
    cells = pd.concat([index, frame.reset_index(drop=True).set_axis(header, axis=1)], axis=1)
    return Sheet(name, cells.rename(index=lambda row: row + 1), [], heading=cell_text(frame.columns.name))


def _file_sheets(content: bytes, name: str) -> list[Sheet]:
    """Each sheet of a workbook. A text is parted by the delimiter that gives it a header as wide as its rows."""
    guesses: list[str] = []
    found = defaultdict(list)
    for rows, delimiter, title in readings_of(content, guesses):
        numbered = ((number, row) for number, row in enumerate(rows, 1) if holds_data(row))
        if top := list(islice(numbered, HEADER_WITHIN + 10)):
            place, width = _header_place([_texts(row[:WIDEST]) for _, row in top])
            header = _texts(top[place][1])
            rank = (width < 2, delimiter == " ", any(map(is_stamp, header[:3])), DELIMITERS.index(delimiter))
            found[title].append((rank, header, chain(top[place + 1 :], numbered), delimiter))
    if not found:
        raise InputError("it holds no table.")
    sheets = []
    for title, (_, header, rows_below, delimiter) in zip(found, map(min, found.values()), strict=True):
        cells = _with_units(body_of(header, rows_below, notes := list(guesses)))
        own_name, title = (f"{name}, sheet {title}", title) if len(found) > 1 else (name, "")
        sheets.append(Sheet(own_name, cells, notes, delimiter, title=title))
    return sheets


def _texts(row: Sequence[Any]) -> list[str]:
    """Without the empty cells at its end."""
    texts = list(map(cell_text, row))
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _header_place(top: list[list[str]]) -> tuple[int, int]:
    """The first row that names a time, or else the first that is as wide as the table; and that width."""
    ((width, _),) = Counter(len(row) for row in reversed(top[-10:])).most_common(1)
    wide = [place for place, row in enumerate(top) if len(row) >= width and sum(map(bool, row)) >= width - 1]
    timed = (n for n in wide if any(cell and role_of(cell) for cell in top[n]) and not any(map(is_stamp, top[n][:3])))
    return next(chain(timed, wide), 0), width


def _with_units(cells: pd.DataFrame) -> pd.DataFrame:
    """A first row of units goes into the header."""
    units = [cell_text(cell).strip("()[]") for cell in cells[:1].to_numpy().flat]
    if not any(re.fullmatch(UNITS, unit.lower()) for unit in units) or re.search(r"\d", "".join(units)):
        return cells
    header = [f"{name} [{unit}]" if name and unit else name for name, unit in zip(cells, units, strict=True)]
    return cells[1:].set_axis(header, axis=1)
