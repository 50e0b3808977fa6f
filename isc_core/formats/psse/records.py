"""The lines of PSS/E files: fields parted by commas or blanks, quoted names, and comments after a slash."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...support.errors import InputError

# Names may hold apostrophes, as in 'O'HARA' or 'O''HARA', so a quotation ends best where a field ends.
QUOTED = r"""'((?:[^']|'')*)'(?=[\s,/]|$)|'([^,]*?)'(?=\s*(?:[,/]|$))|'([^']*)'"""
REST = r"""|"([^"]*)"|([^,\s'"/]+)|(?=,))[ \t]*,?"""
FIELD = re.compile(r"[ \t]*(?:" + QUOTED + REST)
# For a name such as 'ST JOHNS' 230', in a line whose fields are parted by commas.
FIELD_BY_COMMAS = re.compile(r"[ \t]*(?:'(.*?)'(?=\s*(?:[,/]|$))" + REST)
LONGEST_LINE = 5000


class Line(NamedTuple):
    number: int
    fields: list[str]
    comment: str = ""  # from the slash on
    where: str = "line"

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position].strip() if position < len(self.fields) else "") or default

    def value(self, position: int, default: float | None = 0.0) -> float:
        """A field as a number. One whose default is None must be there."""
        text = self.text(position)
        if not text and default is not None:
            return default
        try:
            value = float(text.lower().replace("d", "e"))
            if abs(value) < 1e30:
                return value
        except ValueError:
            pass
        raise self.error(f"field {position + 1} is {text[:30]!r} where a number belongs")

    def is_number(self, position: int) -> bool:
        return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", self.text(position), re.IGNORECASE))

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
