"""Reading users' files within limits."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import charset_normalizer
import numpy as np
import pandas as pd

from ..support.errors import InputError, IscError
from ..support.limits import MAX_BUSES, MAX_CELLS, MAX_FILE_BYTES, MAX_LINES, MAX_ROWS, check_count
from ..support.writing import PathLike

# Tables hold too few words to tell all encodings apart, so only Unicode and Windows' common code pages compete.
ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "cp1251", "gbk", "cp932", "cp949", "cp950"]


class EncodingNote(str):
    """That a text's encoding is a guess."""


class Room:
    """The bytes that may still be read or unpacked."""

    def __init__(self) -> None:
        self.left = MAX_FILE_BYTES

    def take(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise InputError(f"it is larger than {MAX_FILE_BYTES // 1_000_000} MB (unpacked), which is the limit.")


@contextmanager
def reading(path: PathLike) -> Iterator[bytes]:
    """Gives a file's bytes, and puts its name before any input error raised meanwhile."""
    path = Path(path)
    with naming(path.name or str(path)):
        with readable():
            if not path.is_file():
                raise InputError("it is a folder, not a file." if path.is_dir() else "there is no such file.")
            Room().take(path.stat().st_size)
            content = path.read_bytes()
        if not content:
            raise InputError("the file is empty.")
        yield content


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Puts the place before any input error raised meanwhile."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


@contextmanager
def readable() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}).") from None


@contextmanager
def parsed_by(library: str) -> Iterator[None]:
    """Another library's parser can raise anything on a damaged file; users get one kind of error."""
    try:
        yield
    except IscError:
        raise
    except Exception as error:
        # The name of a Java exception tells a user nothing.
        words = re.sub(r"\b(?:[a-z]\w*\.)+[A-Z]\w*(?:Exception|Error)\b:?", "", str(error)[:2000])
        detail = " ".join(words.split())[:200] or "no cause is given"
        raise InputError(f"it is damaged or not {library} ({detail}).") from None


@contextmanager
def explained_by(notes: list[str]) -> Iterator[None]:
    """A name that is not found may have been read in the wrong encoding, so an error that shows one says so."""
    try:
        yield
    except InputError as error:
        if str(error).isascii():
            raise
        guesses = (note for note in notes if isinstance(note, EncodingNote))
        raise type(error)(" ".join([str(error), *guesses])) from None


def decode(content: bytes) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding had to be guessed."""
    # The library ranks readings by how much they look like prose, which a table does not, and no option changes that.
    # So none is too messy, and one in UTF-8, which hardly comes about by chance, goes first.
    readings = charset_normalizer.from_bytes(content, cp_isolation=ENCODINGS, threshold=np.inf)
    found = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    text = str(found).rstrip("\x00\x1a")
    if found is None or "\x00" in text:
        raise InputError("it is not a text file, or its encoding is not known. Save it as UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_count(text.count("\n"), MAX_LINES, "lines")
    note = f"The text is not Unicode and was read as {found.encoding}. If names look wrong, save the file as UTF-8."
    return text, [] if text.isascii() or found.encoding.startswith("utf") else [EncodingNote(note)]


def check_rows(count: int, are_buses: bool, what: str) -> None:
    check_count(count, *((MAX_BUSES, "buses") if are_buses else (MAX_ROWS, what)))


def parse_json(text: str) -> Any:
    # Each value takes many times its text in memory, so they are counted first.
    check_count(text.count(",") + 2 * (text.count("[") + text.count("{")), MAX_CELLS, "values")
    with parsed_by("JSON"):
        return json.loads(text)


def open_workbook(content: bytes) -> pd.ExcelFile:
    with parsed_by("an Excel .xlsx workbook"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            Room().take(sum(member.file_size for member in archive.infolist()))
        workbook = pd.ExcelFile(io.BytesIO(content), engine="openpyxl")
        # A sheet is read as a full rectangle, however few of its cells are filled, so that is measured first.
        cells = 0
        for sheet in workbook.book.worksheets:
            sheet.reset_dimensions()
            width = rows = 0
            for rows, row in enumerate(sheet.iter_rows(values_only=True), 1):
                width = max(width, len(row))
                check_count(rows, MAX_ROWS, "rows in a sheet")
                check_count(cells + rows * width, MAX_CELLS, "cells")
            cells += rows * width
        return workbook
