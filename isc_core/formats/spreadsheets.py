"""Small tables as spreadsheets save them: any delimiter, decimal mark, encoding and title rows."""

import csv
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, time, timedelta
from itertools import chain, islice, zip_longest
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..support.errors import InputError
from ..support.limits import MAX_CELLS, MAX_ROWS, check_count
from ..support.words import listing
from .content import decode, explained_by, open_workbook, parsed_by, reading

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
HEADER_WITHIN = 50  # rows: room for any title above it
WIDEST = 200  # columns that are looked at
# A row that starts with # is a comment, unless that is a spreadsheet's error value such as #N/A or #DIV/0!.
COMMENT = re.compile(r"#(?![^\s#]+[!?]$|[A-ZÄÖÜ/.]{2,6}$|#+$)")
# Column: the headers that mean it, in lower case and without spaces, punctuation or a unit in brackets.
Headers = dict[str, Sequence[str]]
# For each kind of quantity, the factor from each unit that a header may name. NaN is one that cannot be converted.
Units = Mapping[str, float]
SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0) | {"ms": 1e-3, "msec": 1e-3, "min": 60.0}
SHARES = {"pu": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01} | dict.fromkeys(("ohm", "ohms", "ω", "mw"), np.nan)
MVA = {"mva": 1.0, "kva": 1e-3, "gva": 1e3}
CYCLES = ("cycles", "cycle", "cyc", "periods")
UNIT_WORDS = {*SECONDS, *SHARES, *MVA, *CYCLES, "mws", "mj"}
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
ZIP_MARK = b"PK\x03\x04"
TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|somme|totale|suma|count|average|mean):?", re.IGNORECASE)
Reading = tuple[Iterator[Sequence[Any]], str, str]  # rows, with a text's delimiter or the name of a workbook's sheet


class NoHeader(InputError):
    """The table is of another kind than the one asked for."""


class Table(NamedTuple):
    cells: dict[str, list[Any]]  # text, numbers, or "" where empty
    rows: list[int]  # as the user's spreadsheet numbers them
    delimiter: str
    notes: list[str]  # on a guessed encoding, and on what is not used
    headers: dict[str, str]  # as they are written
    unused: dict[str, str]  # the first cell of each other column, by its header

    def texts(self, column: str) -> list[str]:
        return list(map(cell_text, self.cells.get(column, [""] * len(self.rows))))

    def buses(self, column: str) -> list[Any]:
        """Each cell's number, or its text if that is a name. None where it is empty."""
        texts = self.texts(column)
        # Names and gaps stay out of the reading of numbers.
        others = {place: text or None for place, text in enumerate(texts) if not text or _is_name(text)}
        cells = [0 if place in others else cell for place, cell in enumerate(self.cells.get(column, texts))]
        numbers = self._replace(cells=self.cells | {column: cells}).numbers(column, whole=True)
        return [others.get(place, int(number)) for place, number in enumerate(numbers)]

    def measures(self, column: str, units: Units, default: float = np.nan) -> np.ndarray:
        """Numbers in the first of the `units`, from whichever the header names. `default` is for those not given."""
        if column not in self.cells:
            return np.full(len(self.rows), default)
        header = self.headers[column]
        words = _unit_words(header)
        fitting = [word for word in words if word in units]
        of_other_quantities = [word for word in words if word in UNIT_WORDS]
        unit = next(iter(fitting + of_other_quantities), "")
        if unit and np.isnan(units.get(unit, np.nan)):
            raise InputError(f"the column {header!r} is in a unit that cannot be used. Give it in {next(iter(units))}.")
        if not unit and re.search(r"[(\[]", header):
            self.notes.append(f"The column {header!r} names no known unit, and is taken in {next(iter(units))}.")
        values = self.numbers(column) * units.get(unit, 1)
        return np.where(np.isnan(values), default, values)

    def numbers(self, column: str, whole: bool = False) -> np.ndarray:
        """NaN where a cell is empty."""
        cells = pd.Series(self.cells[column], self.rows, object)
        values = numbers_of(cells.to_frame(), self.delimiter, whole, chain(*self.cells.values()))[:, 0]
        for row, cell in cells[(cells != "") & (~np.isfinite(values) | (whole & (np.trunc(values) != values)))].items():
            kind = "whole number" if whole else "number"
            raise InputError(f"row {row}: {column} is {str(cell)[:40]!r}, which is not a {kind}.")
        return values


def numbers_of(cells: pd.DataFrame, delimiter: str, whole: bool = False, others: Iterable[Any] = ()) -> np.ndarray:
    """NaN where a cell holds none. The index has the rows. `others` are more cells that may show the decimal mark."""
    marks = _decimal_marks(others)
    if not (whole or "," in marks):
        with suppress(TypeError, ValueError, OverflowError):
            return cells.to_numpy(float)
    codes, different = pd.factorize(cells.to_numpy().ravel(), use_na_sentinel=False)
    marks |= _decimal_marks(different)
    values = np.empty(len(different))
    for code, cell in enumerate(different):
        try:
            values[code] = _number_in(cell_text(cell), marks if isinstance(cell, str) else {"."}, delimiter, whole)
        except InputError as error:
            raise InputError(f"row {cells.index[np.argmax(codes == code) // cells.shape[1]]}: {error}") from None
    return values[codes].reshape(cells.shape)


def _decimal_marks(cells: Iterable[Any]) -> set[str]:
    return {mark for cell in set(cells) if isinstance(cell, str) and (mark := _decimal_mark(_bare(cell)))}


def _number_in(text: str, marks: set[str], delimiter: str, whole: bool) -> float:
    text = _bare(text)
    if not re.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", text):
        return np.nan
    mark = _decimal_mark(text)
    used = set(text) & set(".,")
    if mark is None and used:
        # Like 1,234: the rest of the table, or the column's kind, must tell thousands from decimals.
        if len(marks) == 1:
            (mark,) = marks
        elif text.count(".") + text.count(",") > 1 or (whole and not text.endswith("000")):
            mark = ""
        elif not whole and (used == {"."} or delimiter == ";"):
            (mark,) = used
        else:
            raise InputError(f"{text} could hold a decimal mark or a thousands separator. Write it without one.")
    separators = {".", ","} - {mark}
    if separators & set(text) and not re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+([.,]\d*)?", text):
        return np.nan
    plain = "".join(c for c in text if c not in separators).replace(",", ".")
    return float(plain) if plain.count(".") < 2 else np.nan


def _is_name(text: str) -> bool:
    """It has a letter other than an exponent's, and is no spreadsheet's error value."""
    return bool(re.search(r"[^\W\d_eE]", text)) and not text.startswith("#")


def _bare(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().removesuffix("MW").strip()
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", text).replace("−", "-").removeprefix("'")


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves, if any."""
    found = re.fullmatch(r"[-+]?([\d.,]*)([.,])(\d*)([eE][-+]?\d+)?", text)
    if not found:
        return None
    before, mark, after, exponent = found.groups()
    could_group_thousands = re.fullmatch(r"[1-9]\d{0,2}", before) and len(after) == 3 and not exponent
    return None if mark in before or could_group_thousands else mark


@contextmanager
def read_table(source: Any, required: Headers, optional: Headers | None = None) -> Iterator[Table]:
    """A file, a DataFrame, or a mapping from the first column to the others. Errors meanwhile name the file."""
    if isinstance(source, str | os.PathLike):
        with reading(source) as content:
            notes: list[str] = []
            with explained_by(notes):
                table = _find(readings_of(content, notes), required, optional or {})
                yield table._replace(notes=notes + table.notes)
        return
    rows: list[Sequence[Any]]
    if isinstance(source, pd.DataFrame):
        check_count(len(source), MAX_ROWS, "rows")
        frame = source if source.index.name in (None, *source.columns) else source.reset_index()
        rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    elif isinstance(source, Mapping | pd.Series):
        rows = [[names[0] for names in required.values()]]
        rows += [[key, *np.ravel(np.array(value, dtype=object))] for key, value in source.items()]
    else:
        raise InputError(f"A table is a CSV or xlsx file, a DataFrame or a dict, not {type(source).__name__}.")
    yield _find(iter([(iter(rows), "", "")]), required, optional or {})


def readings_of(content: bytes, notes: list[str]) -> Iterator[Reading]:
    """The ways to see rows in a file: each sheet, or each delimiter."""
    if content.startswith(OLD_EXCEL_MARK):
        raise InputError("the old .xls format is not read. Save it as .xlsx or CSV.")
    if content.startswith(ZIP_MARK):
        for sheet in open_workbook(content).book.worksheets:
            with parsed_by("an Excel .xlsx workbook"):
                rows = [list(map(_as_shown, row)) for row in sheet.iter_rows()]
            width = max(map(len, rows), default=0)
            yield iter([row + [""] * (width - len(row)) for row in rows]), "", sheet.title
        return
    text, guesses = decode(content)
    notes += guesses
    if re.search(r"^[^\n]{100000}", text, re.MULTILINE):
        raise InputError("it has a line of over 100,000 characters, so it is not a table.")
    for delimiter in ",;\t| ":
        # A StringIO would copy the text for each delimiter, at four bytes a character.
        lines = (line.group() for line in re.finditer(r".*\n|.+", text))
        yield csv.reader(lines, delimiter=delimiter, skipinitialspace=True), delimiter, ""


def _as_shown(cell: Any) -> Any:
    """A workbook holds a date as its midnight, and 24:00 as a duration or as its calendar's first day."""
    value = cell.value
    if isinstance(value, datetime) and value == datetime(1900, 1, 1):
        value = timedelta(days=1)
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        return value.date()
    return "" if value is None else value


def _find(readings: Iterator[Reading], required: Headers, optional: Headers) -> Table:
    sheets: list[str] = []
    for rows, delimiter, sheet in readings:
        with parsed_by("a table"):
            for number, row in enumerate(islice(rows, HEADER_WITHIN), 1):
                header = [plain_cell(cell) for cell in row[:WIDEST]]
                keys = [_keys(str(cell)) for cell in header]
                places = {
                    column: [place for place, key in enumerate(keys) if key & set(names)]
                    for column, names in {**required, **optional}.items()
                }
                if all(places[column] for column in required) and any(places.values()):
                    table = _below(enumerate(rows, number + 1), header, places, delimiter)
                    if sheet and (sheets := sheets + [name for *_, name in readings]):
                        table.notes.append(f"The table is on the sheet {sheet}. Not used: {listing(sheets)}.")
                    return table
        sheets.append(sheet)
    raise NoHeader(f"no header row with the columns {' and '.join(required) or ' or '.join(optional)} was found.")


def _unit_words(header: str) -> list[str]:
    """Those in its brackets, or else its last word."""
    header = header.lower().replace("p.u.", "pu").replace("mw·s", "mws").replace("mw s", "mws")
    bracketed = re.findall(r"[(\[](.*)[)\]]", header)
    words = re.findall(r"%|[^\W\d_]+", " ".join(bracketed) or header)
    if bracketed:
        return words
    return [words[-1]] if len(words) > 1 else []


def _keys(header: str) -> set[str]:
    """With and without a unit at its end."""
    bare = re.sub(r"\(.*\)|\[.*\]", "", header.lower()).replace("p.u.", "pu").strip()
    bare = re.sub(r"['′’´]", "prime", re.sub(r"^'(.*)'$|^'", r"\1", bare))
    words = re.findall(r"[^\W_]+", bare)
    unitless = words[:-1] if len(words) > 1 and words[-1] in UNIT_WORDS else words
    keys = {"".join(words), "".join(unitless)}
    if unitless and unitless[-1] == "in":  # as in "H in s"
        keys.add("".join(unitless[:-1]))
    return keys


def _below(
    numbered: Iterator[tuple[int, Sequence[Any]]], header: list[Any], places: dict[str, list[int]], delimiter: str
) -> Table:
    used = {column: _one_place(column, found, header) for column, found in places.items() if found}
    written = list(islice(((number, row[:WIDEST]) for number, row in numbered if len(row)), MAX_ROWS + 1))
    check_count(len(written), MAX_ROWS, "rows")
    body = body_of(list(map(cell_text, header)), written, notes := list[str]())
    if not len(body):
        raise InputError("the table has a header but no rows.")
    cells = [list(map(plain_cell, column)) for _, column in body.items()]
    firsts = {place: next((cell for cell in own if cell != ""), "") for place, own in enumerate(cells)}
    unused = {str(header[place])[:40]: str(cell) for place, cell in firsts.items() if place not in used.values()}
    if unused := {name: cell for name, cell in unused.items() if name and cell}:
        notes.append(f"Columns of the table that are not used: {listing(map(repr, unused))}.")
    headers = {column: str(header[place]) for column, place in used.items()}
    return Table(
        {name: cells[place] for name, place in used.items()}, list(body.index), delimiter, notes, headers, unused
    )


def body_of(header: list[str], numbered: Iterable[tuple[int, Sequence[Any]]], notes: list[str]) -> pd.DataFrame:
    """The rows by their numbers, without empty ones, comments, repeats of the header, or a last one of totals."""
    rows, width = {}, len(header)
    for number, row in numbered:
        is_header = all(cell_text(cell) == name for cell, name in zip_longest(row, header, fillvalue=""))
        if is_header or not holds_data(row):
            continue
        if any(plain_cell(cell) != "" for cell in row[width:]):
            raise InputError(f"row {number} has more cells than the header. With decimal commas, part cells by ';'.")
        # The garbage collector skips arrays, and would walk through every cell of a list.
        rows[number] = np.array(row if len(row) == width else [*row, *[""] * width][:width], object)
        check_count(len(rows) * width, MAX_CELLS, "cells")
    if len(rows) > 1 and TOTALS.fullmatch(next(filter(None, map(cell_text, rows[max(rows)])))):
        notes.append(f"Row {rows.popitem()[0]} of the table holds totals, and is left out.")
    return pd.DataFrame(np.array(list(rows.values()), object).reshape(len(rows), width), list(rows), header, object)


def _one_place(column: str, places: list[int], header: list[Any]) -> int:
    if len(places) > 1:
        # Where a table has both a bus's number and its name, the number counts.
        places = [place for place in places if "busname" not in _keys(str(header[place]))]
    if len(places) != 1:
        raise InputError(f"more than one column could be {column}. Keep one.")
    return places[0]


def holds_data(row: Sequence[Any]) -> bool:
    first = next((cell for cell in map(plain_cell, row) if cell != ""), "")
    return first != "" and not COMMENT.match(str(row[0]).strip())


def plain_cell(value: Any) -> Any:
    """A number, or a text without blanks around it."""
    if not isinstance(value, str):
        if value is None or value is pd.NA or value is pd.NaT:
            return ""
        if isinstance(value, Real) and not isinstance(value, bool):
            return "" if pd.isna(value) else value
    text = str(value).strip().strip("\ufeff\u200b")
    # Excel keeps a number as text by writing it as ="12".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def cell_text(value: Any) -> str:
    cell = plain_cell(value)
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    # pandas writes whole numbers as 3.0 where their column has gaps.
    return cell[:-2] if cell.endswith((".0", ",0")) and cell[:-2].isdecimal() else cell
