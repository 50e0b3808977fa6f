"""The lines of PSS/E files: fields parted by commas or blanks, quoted names, and comments after a slash."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...support.errors import InputError
from ...support.limits import MAX_BUSES, MAX_ROWS, check_count

FIELD = re.compile(r"""[ \t]*(?:'([^']*)'|"([^"]*)"|([^,\s'"/]+)|(?=,))[ \t]*,?""")
LONGEST_LINE = 5000

# In file order, with the first revision that has each and the lines of one record.
SECTIONS = (
    ("bus", 32, 1),
    ("load", 32, 1),
    ("fixed shunt", 32, 1),
    ("generator", 32, 1),
    ("branch", 32, 1),
    ("switching device", 34, 1),
    ("transformer", 32, 4),
    ("area", 32, 1),
    ("two-terminal DC", 32, 3),
    ("VSC DC", 32, 3),
    ("impedance correction", 32, 1),
    ("multi-terminal DC", 32, 1),
    ("multi-section line", 32, 1),
    ("zone", 32, 1),
    ("inter-area transfer", 32, 1),
    ("owner", 32, 1),
    ("FACTS device", 32, 1),
    ("switched shunt", 32, 1),
    ("GNE device", 32, 1),
    ("induction machine", 33, 1),
)


class Line(NamedTuple):
    number: int
    fields: list[str]
    closed: bool  # by a slash

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position].strip() if position < len(self.fields) else "") or default

    def value(self, position: int, default: float | None = 0.0) -> float:
        """A field as a number. One whose default is None must be there."""
        text = self.text(position)
        if not text and default is not None:
            return default
        try:
            if abs(value := float(text.lower().replace("d", "e"))) < 1e30:
                return value
        except ValueError:
            pass
        raise self.error(f"field {position + 1} is {text[:30]!r} where a number belongs")

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.number}: {message}.")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """All lines but PSS/E's own column headings."""
    for number, found in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        if not (line := found.group()).lstrip().startswith("@!"):
            yield number, line


def split_line(number: int, text: str) -> Line:
    if len(text) > LONGEST_LINE:
        raise InputError(f"line {number} is longer than {LONGEST_LINE:,} characters, which is the limit.")
    fields, position = [], 0
    while found := FIELD.match(text, position):
        fields.append(found.group(1) or found.group(2) or found.group(3) or "")
        position = found.end()
    rest = text[position:].strip()
    if rest and not rest.startswith("/"):
        raise InputError(f"line {number}: a quotation mark is not closed.")
    return Line(number, fields, bool(rest))


def read_sections(text: str) -> tuple[Line, dict[str, list[list[Line]]]]:
    """The header of a RAW file, and the records of each section."""
    numbered = numbered_lines(text)
    header = split_line(*next(((number, line) for number, line in numbered if line.strip()), (1, "")))
    revision = header.text(2)
    if header.text(0) not in ("0", "1"):
        raise header.error("this is not the header of a PSS/E RAW file")
    if revision.split(".")[0] not in ("32", "33", "34", "35"):
        stated = (
            f"it is revision {revision[:10]}" if revision else "it states no revision, so it is revision 30 or older"
        )
        raise InputError(f"{stated}. RAW revisions 32 to 35 are read: save it again as one of those.")
    if header.text(0) == "1":
        raise header.error("IC is 1, so the file only holds changes to another case")
    for _ in range(2):  # titles
        next(numbered, None)

    lines = (split for number, text in numbered if (split := split_line(number, text)).fields)
    sections: dict[str, list[list[Line]]] = {name: [] for name, _, _ in SECTIONS}
    line = next(lines, None)
    if header.value(2) >= 34:
        # Solver settings, closed by a 0; early files of revision 34 have neither.
        while line and not line.text(0).isdigit() and line.text(0) != "Q":
            line = next(lines, None)
        line = next(lines, None) if line and line.text(0) == "0" else line
    for name, since, length in SECTIONS:
        if header.value(2) < since:
            continue
        while line and line.text(0) not in ("0", "Q"):
            more = length - 1 + (name == "transformer" and line.value(2) != 0)
            record = [line, *(following for _, following in zip(range(more), lines, strict=False))]
            sections[name].append(record)
            check_count(len(sections[name]), *((MAX_BUSES, "buses") if name == "bus" else (MAX_ROWS, "records")))
            line = next(lines, None)
        if line is None and (name not in ("GNE device", "induction machine") or sections[name]):
            raise InputError(f"it ends in the {name} data without a closing Q, so it is cut short.")
        if line is None or line.text(0) == "Q":
            break
        line = next(lines, None)
    return header, sections
