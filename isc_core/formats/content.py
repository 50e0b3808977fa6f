"""Reading users' files within limits."""

import codecs
import io
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ..support.errors import InputError
from ..support.limits import MAX_BUSES, MAX_CELLS, MAX_FILE_BYTES, MAX_LINES, MAX_ROWS, check_count
from ..support.writing import PathLike
from .code_pages import guessed_text

TOO_LARGE = f"it is larger than {MAX_FILE_BYTES // 1_000_000} MB (unpacked), which is the limit."


@contextmanager
def reading(path: PathLike) -> Iterator[bytes]:
    """Gives a file's bytes, and puts its name before any input error raised meanwhile."""
    path = Path(path)
    try:
        yield _bytes_of(path)
    except InputError as error:
        raise type(error)(f"{path.name or path}: {error}") from None


def _bytes_of(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError("it is a folder, not a file." if path.is_dir() else "there is no such file.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(TOO_LARGE)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}).") from None
    if not content:
        raise InputError("the file is empty.")
    return content


@contextmanager
def parsed_by(library: str) -> Iterator[None]:
    """Another library's parser can raise anything on a damaged file; users get one kind of error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # The name of a Java exception tells a user nothing.
        words = re.sub(r"\b(?:[a-z]\w*\.)+[A-Z]\w*(?:Exception|Error)\b:?", "", str(error)[:2000])
        detail = " ".join(words.split())[:200] or "no cause is given"
        raise InputError(f"it is damaged or not {library} ({detail}).") from None


@contextmanager
def explained_by(guesses: list[str]) -> Iterator[None]:
    """A name that is not found may have been read in the wrong encoding, so an error that shows one says so."""
    try:
        yield
    except InputError as error:
        if str(error).isascii():
            raise
        raise type(error)(" ".join([str(error), *guesses])) from None


def decode(content: bytes) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding had to be guessed."""
    notes = []
    encoding = _unicode_form(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"it starts as {encoding.upper()} text but is cut short or damaged.") from None
        text, note = guessed_text(content.removeprefix(codecs.BOM_UTF8))
        notes.append(note)
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("it is not a text file.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_count(text.count("\n"), MAX_LINES, "lines")
    return text, notes


def _unicode_form(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16, every other byte of ASCII text is zero.
    head = content[:400]
    even_bytes, odd_bytes = head[::2], head[1::2]
    if odd_bytes.count(0) > len(head) / 4:
        return "utf-16-le"
    if even_bytes.count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8-sig"


def check_rows(count: int, are_buses: bool, what: str) -> None:
    if are_buses:
        check_count(count, MAX_BUSES, "buses")
    else:
        check_count(count, MAX_ROWS, what)


def parse_json(text: str) -> Any:
    # Each value takes many times its text in memory, so they are counted first.
    check_count(text.count(",") + 2 * (text.count("[") + text.count("{")), MAX_CELLS, "values")
    with parsed_by("JSON"):
        return json.loads(text)


def open_workbook(content: bytes) -> pd.ExcelFile:
    with parsed_by("an Excel .xlsx workbook"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(TOO_LARGE)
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
