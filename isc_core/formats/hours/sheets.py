"""Tables of hours from files and DataFrames: their cells, and which columns hold times, names or numbers."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, dropwhile, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...support.errors import InputError
from ...support.limits import MAX_CELLS, MAX_STATES, check_count
from ...support.words import listing
from ..content import naming, parsed_by, reading
from ..spreadsheets import HEADER_WITHIN, WIDEST, body_of, cell_text, holds_data, numbers_of, readings_of
from .catalogue import Catalogue
from .times import ENDING, Times, is_stamp, read_times, role_of

UNITS = r"[mkg]wh?|[mk]var?|pu|p\.u\.|%|kv|ka"
# Where several would part a row, the rarer in names and numbers is meant. A workbook has none.
DELIMITERS = ("", "\t", ";", "|", ",", " ")
NUMBERS, WORDS, WEIGHT = "numbers", "words", "weight"  # the roles of the columns that tell no time
NO_VALUE = ("", "nan", "na", "n/a", "null", "none", "-")
NUMBER = re.compile(r"#.*|(?=.*\d)[-+−\d\s.,'’eE]+(MW)?")  # or a spreadsheet's error in its place
UNIT = re.compile(rf"(?i)(.*?)\s*(?:[(\[](?:in )?({UNITS})[)\]].*|(?:^|[ _,/]| in )({UNITS}))")
POWER = r"(?i)(?:|p|q|value|dispatch|output|generation|load|demand|power)$"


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
    return list(dropwhile(lambda text: not text, map(cell_text, reversed(row))))[::-1]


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


def name_and_unit(header: str) -> tuple[str, str]:
    found = UNIT.fullmatch(header[:300])
    return (found[1], (found[2] or found[3]).lower()) if found else (header, "")


def roles_of(sheet: Sheet, catalogue: Catalogue | None = None) -> list[str]:
    """Of each column: by what it holds, then by the grid's names, and only then by the words in its header."""
    if not len(sheet.cells):
        raise InputError("the table has a header but no rows.")
    if any(is_stamp(header) and not (catalogue and catalogue.find(header)) for header in sheet.cells.columns[:3]):
        raise InputError("it has no header row, or its times run along a row. Give each time a row under a header.")
    roles = [_role(str(header), cells, catalogue) for header, cells in sheet.cells.items()]
    if roles[0] == WORDS and set(roles) <= {NUMBERS, WORDS, WEIGHT}:
        roles[0] = "label"
    return roles


def _role(header: str, cells: pd.Series, catalogue: Catalogue | None) -> str:
    texts = (text for text in map(cell_text, cells) if text.lower() not in NO_VALUE)
    top = list(islice(texts, 3))
    if not (catalogue and any(map(catalogue.find, top))):
        if any(map(is_stamp, top)):
            return "date"
        if top and re.match(r"\d\d?:\d\d", top[0]):
            return "clock"
    if role := role_of(header):
        # An area may be named HE or T, but its MW do not count the rows.
        numbers = pd.to_numeric(cells, errors="coerce")
        counts = (numbers.diff() == 1).mean() >= 0.5 and numbers.min() <= 24
        wavers = role not in (WEIGHT, "stamp", "zone") and (numbers % 1).any() and not numbers.is_monotonic_increasing
        if counts or not ((wavers and header) or (catalogue and catalogue.find(header))):
            return role if top else WORDS
    return NUMBERS if not top or any(map(NUMBER.fullmatch, top)) or any(map(NUMBER.fullmatch, texts)) else WORDS


def hour_tables(sheet: Sheet, catalogue: Catalogue) -> Iterator[tuple[Sheet, Times]]:
    """One, or one for each column of times that has numbers of its own, as a historian exports them.

    Its cells are then numbers, by the keys of its times, and NaN where there is none.
    """
    roles = roles_of(sheet, catalogue)
    marks = "".join({"date": "d", NUMBERS: "n"}.get(role, "-") for role in roles)
    starts = [block.start() for block in re.finditer(r"d[d-]*n", marks)][1:]
    for first, end in pairwise([0, *starts, len(roles)]):
        cells = sheet.cells.iloc[:, first:end]
        own = sheet._replace(cells=cells, notes=[] if first else sheet.notes)
        if starts:
            is_filled = (cells.map(cell_text) != "").any(axis=1)
            own = own._replace(name=f"{own.name} from column {first + 1}", cells=cells[is_filled])
        yield _hour_table(own, roles[first:end], catalogue)


def _column_texts(cells: pd.Series) -> pd.Series:
    codes, different = pd.factorize(cells, use_na_sentinel=False)
    texts = np.array([" ".join(cell_text(cell).split()) for cell in different], object)
    return pd.Series(texts[codes], cells.index, name=cells.name)


def _hour_table(sheet: Sheet, roles: list[str], catalogue: Catalogue) -> tuple[Sheet, Times]:
    cells, headers = sheet.cells, sheet.cells.columns
    places = pd.Series(range(len(roles)), roles)
    for place in places[(headers == "") & (np.cumsum(headers != "") > 0) & (places.index == "label")]:
        raise InputError(f"column {place + 1} has no header.")
    # Of several dates, such as a period's start and its end, one will do.
    dates = sorted(places[places.index == "date"], key=lambda place: bool(re.search(ENDING, headers[place])))
    timed = [place for role, place in places.items() if role not in (NUMBERS, WORDS, WEIGHT) and place not in dates[1:]]
    numeric, weighted = places[places.index == NUMBERS].tolist(), places[places.index == WEIGHT].tolist()[:1]
    keys = _key_columns(cells, roles, timed, catalogue)
    timed, numeric = ([place for place in own if place not in keys] for own in (timed, numeric))
    if keys and len(numeric) > 1:
        numeric = [place for place in numeric if re.match(POWER, name_and_unit(headers[place])[0])] or numeric
    if unused := [headers[place] for place in places if place not in {*timed, *numeric, *weighted, *keys[:1]}]:
        if worded := [repr(each) for each in unused if not keys and catalogue.find(name_and_unit(each)[0])]:
            raise InputError(f"the column {listing(worded)} holds words. Give plain numbers, in MW.")
        sheet.notes.extend([f"Columns that are not used: {listing(map(repr, filter(None, unused)))}."] * any(unused))
    if not numeric:
        raise InputError("it has no column of MW.")
    columns = [(roles[place], _column_texts(cells.iloc[:, place])) for place in timed]
    numbers = numbers_of(cells.iloc[:, numeric + weighted], sheet.delimiter)
    values, rows = pd.DataFrame(numbers[:, : len(numeric)], columns=headers[numeric]), np.arange(len(cells))
    if keys:
        values, rows = _widened(values, _column_texts(cells.iloc[:, keys[0]]), [own for _, own in columns])
        kind = re.split("[ _]", headers[keys[0]])[0]
        sheet = sheet._replace(heading=kind, title=" ".join([kind, *headers[numeric]]))
    check_count(len(rows), MAX_STATES, "states")
    times = read_times([(role, own.iloc[rows]) for role, own in columns], len(rows), sheet.notes)
    if weighted:
        times.rows["weight"] = numbers[rows, -1]
    return sheet._replace(cells=values.set_axis(times.rows.index, copy=False)), times


def _key_columns(cells: pd.DataFrame, roles: list[str], timed: list[int], catalogue: Catalogue) -> list[int]:
    """Those that say whose MW each row has, the most detailed first. A wide table, whose headers say that, has none."""
    headers = cells.columns
    names = (name_and_unit(header)[0] for header, role in zip(headers, roles, strict=True) if role == NUMBERS)
    if any(match.kind != "system" for name in names for match in catalogue.find(name)):
        return []
    keys, others = list[int](), list[int]()
    for place, (header, role) in enumerate(zip(headers, roles, strict=True)):
        is_kind = bool(re.fullmatch(rf"(?i)(?:{catalogue.kind_words})(?:[ _]?(?:id|no\.?|number|name))?", header))
        if role == WORDS or (role == "label" and place in timed and not NUMBER.fullmatch(str(cells.iloc[0, place]))):
            (keys if any(map(catalogue.find, _column_texts(cells.iloc[:, place]).unique())) else others).append(place)
        elif role == NUMBERS and is_kind:
            (others if catalogue.find(header) else keys).append(place)
    if not keys and timed and cells.iloc[:, timed].duplicated().mean() >= 0.5:
        keys = [place for place in others if place not in timed and roles.count(NUMBERS) > (roles[place] == NUMBERS)]
    return sorted(keys, key=lambda place: -cells.iloc[:, place].nunique())


def _widened(values: pd.DataFrame, names: pd.Series, times: list[pd.Series]) -> tuple[pd.DataFrame, np.ndarray]:
    """With a column for each name, and the place of each new row among the old. A time that comes twice stays so."""
    by = [own.to_numpy() for own in times]
    repeat = names.groupby([*by, names.to_numpy()]).cumcount().to_numpy()
    moment = names.groupby([*by, repeat], sort=False).ngroup().to_numpy()
    check_count((moment.max() + 1) * names.nunique() * values.shape[1], MAX_CELLS, "cells")
    units = [name_and_unit(header)[1] or ("mvar" if header.lower() == "q" else "mw") for header in values.columns]
    if len(set(units)) < len(units):
        raise InputError(f"any of the columns {listing(map(repr, values.columns))} could hold the MW. Keep one.")
    wide = values.set_axis(units, axis=1).set_index([moment, names.to_numpy()]).unstack()
    return wide.set_axis([f"{name} [{unit}]" for unit, name in wide], axis=1), np.unique(moment, return_index=True)[1]
