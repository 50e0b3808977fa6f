"""The lines of PSS/E files: fields parted by commas or blanks, quoted names, and comments after a slash."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...support.errors import InputError
from .layouts import positions

# Names may hold apostrophes, as in 'O'HARA' or 'O''HARA', so a quotation ends best where a field ends.
QUOTED = r"""'((?:[^']|'')*)'(?=[\s,/]|$)|'([^,]*?)'(?=\s*(?:[,/]|$))|'([^']*)'"""
REST = r"""|"([^"]*)"|([^,\s'"/]+)|(?=,))[ \t]*,?"""
FIELD = re.compile(r"[ \t]*(?:" + QUOTED + REST)
# For a name such as 'ST JOHNS' 230', in a line whose fields are parted by commas.
FIELD_BY_COMMAS = re.compile(r"[ \t]*(?:'(.*?)'(?=\s*(?:[,/]|$))" + REST)
LONGEST_LINE = 5000


class Line(NamedTuple):
    """A field goes by its position, or by its name in a line that is `read_as` a kind. One that it lacks is blank."""

    number: int
    fields: list[str]
    comment: str = ""  # from the slash on
    where: str = "line"
    positions: Mapping[str, int] = {}

    def read_as(self, kind: str, revision: int) -> "Line":
        return Line(self.number, self.fields, self.comment, self.where, positions(kind, revision))

    def text(self, field: int | str, default: str = "") -> str:
        position = self.positions[field] if isinstance(field, str) else field
        return (self.fields[position].strip() if position < len(self.fields) else "") or default

    def value(self, field: int | str, default: float | None = 0.0) -> float:
        """A field as a number. One whose default is None must be there."""
        text = self.text(field)
        if not text and default is not None:
            return default
        try:
            if abs(value := float(text.lower().replace("d", "e"))) < 1e30:
                return value
        except ValueError:
            pass
        position = self.positions[field] if isinstance(field, str) else field
        raise self.error(f"field {position + 1} is {text[:30]!r} where a number belongs")

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.value(real), self.value(imaginary))

    def bus(self, field: int | str = "ibus", default: float | None = 0.0) -> float:
        # A minus sign marks the metered end.
        return abs(self.value(field, default))

    def is_number(self, field: int | str) -> bool:
        return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", self.text(field), re.IGNORECASE))

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where} {self.number}: {message}.")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """All lines but PSS/E's own column headings."""
    for number, found in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        line = found.group()
        if not line.lstrip().startswith("@!"):
            yield number, line


def split_line(number: int, text: str) -> Line:
    if len(text) > LONGEST_LINE:
        raise InputError(f"line {number} is longer than {LONGEST_LINE:,} characters, which is the limit.")
    for pattern in (FIELD, FIELD_BY_COMMAS):
        fields = []
        position = 0
        while found := pattern.match(text, position):
            fields.append(found.group(found.lastindex).replace("''", "'") if found.lastindex else "")
            position = found.end()
        rest = text[position:].strip()
        if not rest or rest.startswith("/"):
            return Line(number, fields, rest)
    raise InputError(f"line {number}: a quotation mark is not closed.")
