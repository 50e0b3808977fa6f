"""The layout of a RAW file: its revision, and which lines belong to which section."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, starmap
from typing import NamedTuple

from ...support.errors import InputError
from ...support.limits import MAX_LINES
from ..content import check_rows
from .records import Line, numbered_lines, split_line

OLDEST, NEWEST = 23, 36
# In file order: the name, the first and last revision that has it there, and how a comment announces it.
SECTIONS = (
    ("bus", 23, 36, "BUS"),
    ("load", 24, 36, "LOAD DATA"),
    ("fixed shunt", 31, 36, "FIXED"),
    ("voltage droop", 36, 36, "VOLTAGE DROOP"),
    ("generator", 23, 36, "GENERATOR|MACHINE"),
    ("rating set", 36, 36, "SWITCHING DEVICE RATING"),
    ("branch", 23, 36, "BRANCH|NON-?TRANS"),
    ("switching device", 34, 36, "SYSTEM SWITCHING"),
    ("transformer adjustment", 23, 27, "TRANSFORMER ADJ"),
    ("transformer", 28, 36, "TRANSFORMER(?! IMP)"),
    ("area", 23, 36, "AREA"),
    ("two-terminal DC", 23, 36, "TWO.TERM"),
    ("VSC DC", 29, 36, "VSC|VOLTAGE SOURCE"),
    ("switched shunt", 23, 30, "SWITCHED"),
    ("impedance correction", 23, 36, "(TRANSFORMER )?IMPEDANCE"),
    ("multi-terminal DC", 23, 36, "MULTI.TERM"),
    ("multi-section line", 23, 36, "MULTI.SECT"),
    ("zone", 23, 36, "ZONE"),
    ("inter-area transfer", 23, 36, "INTER.?AREA"),
    ("owner", 23, 36, "OWNER"),
    ("FACTS device", 23, 36, "FACTS"),
    ("switched shunt", 31, 36, "SWITCHED"),
    ("GNE device", 32, 36, "GNE"),
    ("induction machine", 33, 36, "INDUCTION"),
)
# Little or nothing of these is used, so a record of another kind that strayed into one would vanish unnoticed.
MOST_FIELDS = {"area": 7, "zone": 4, "owner": 4, "inter-area transfer": 6}
BUS_RECORD = re.compile(r"""\s*-?\d+[\s,]*(['"]).*\1[\s,]*[\d.]+[\s,]+[1-4]\s*(,|\s|$)""")
OLD_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+[1-4]([\s,]+[-+\d.eE]+){7}[\s,]*['"]""")

Record = list[Line]


class RawCase(NamedTuple):
    header: Line
    revision: int
    sections: dict[str, list[Record]]
    notes: list[str]

    def first_lines(self, section: str) -> list[Line]:
        return [record[0].read_as(section, self.revision) for record in self.sections[section]]


def read_case(text: str, by_comments: bool = False) -> RawCase:
    """Sections come in their revision's order, as PSS/E takes them; or `by_comments`, as those announce them."""
    numbered = numbered_lines(text)
    first = split_line(*next(((number, line) for number, line in numbered if line.strip()), (1, "")))
    header = first.read_as("header", OLDEST)
    if header.text("ic") not in ("0", "1"):
        raise header.error("this is not the header of a PSS/E RAW file")
    for number, title in islice(numbered, 2):
        if BUS_RECORD.match(title) or OLD_BUS_RECORD.match(title):
            raise InputError(
                f"line {number} holds a bus, but the two lines after the header are titles. Add two, even blank."
            )
    body = [(number, content) for number, content in numbered if content.strip()]
    revision, notes = _revision(header, body)
    lines = (line for line in starmap(split_line, body) if line.fields)
    sections = _sections(_after_settings(lines) if revision >= 34 else lines, revision, by_comments, notes)
    return RawCase(header, revision, sections, notes)


def _revision(header: Line, body: list[tuple[int, str]]) -> tuple[int, list[str]]:
    if header.is_number("rev") and header.value("rev"):
        stated = int(header.value("rev"))
        if not OLDEST <= stated <= NEWEST:
            raise InputError(f"it is revision {stated}. RAW revisions {OLDEST} to {NEWEST} are read.")
        return stated, []
    revision = _revision_of_records(body)
    return revision, [f"The file states no revision. Its records are those of revision {revision}."]


def _revision_of_records(body: list[tuple[int, str]]) -> int:
    """One that lays its records out like this file. Those that differ in nothing that we read are not told apart."""
    if not body:
        return 23
    number, text = body[0]
    if OLD_BUS_RECORD.match(text):
        return 23
    first = split_line(number, text)
    if not first.text(0).isdigit() or _ends_section(first):
        return 35  # it starts with solver settings
    # Up to revision 30, a bus record has two shunt fields before its area, so its voltage stands later.
    bus = first.read_as("bus", 33)
    if len(first.fields) <= bus.positions["nvhi"]:
        return 32
    if "." in bus.text("vm"):
        return 33
    return 26 if _branches_have_ratios(body) else 30


def _branches_have_ratios(body: list[tuple[int, str]]) -> bool:
    """Up to revision 27, a branch has a ratio and an angle before its status."""
    ends = [place for place, (_, content) in enumerate(body) if re.match(r"\s*0\s*(/|$)", content)]
    end_of = dict(zip(("bus", "load", "generator", "branch"), ends, strict=False))
    if "branch" not in end_of:
        return False
    branches = body[end_of["generator"] + 1 : end_of["branch"]]
    sample = list(islice(starmap(split_line, branches), 50))

    def has_status(revision: int) -> bool:
        return any(line.read_as("branch", revision).text("stat") == "1" for line in sample)

    return has_status(26) and not has_status(30)


def _after_settings(lines: Iterator[Line]) -> Iterator[Line]:
    """Solver settings are closed by a 0; early files of revision 34 have neither."""
    for line in lines:
        if line.text(0).isdigit() or line.text(0) == "Q":
            if line.text(0) != "0":
                yield line
            break
    yield from lines


def _ends_section(line: Line) -> bool:
    return line.text(0).upper() in ("0", "Q")


def _sections(lines: Iterator[Line], revision: int, by_comments: bool, notes: list[str]) -> dict[str, list[Record]]:
    order = [(name, words) for name, first, last, words in SECTIONS if first <= revision <= last]
    names = [name for name, _ in order]
    sections: dict[str, list[Record]] = defaultdict(list)
    place = 0
    is_open = False
    for line in lines:
        name = names[place]
        if line.text(0).upper() == "Q":
            return sections
        # A correction table may go on with a line that starts at 0 degrees.
        if line.text(0) == "0" and not (name == "impedance correction" and len(line.fields) > 2):
            announced = [
                at for at, (_, words) in enumerate(order) if re.search(f"BEGIN ({words})", line.comment.upper())
            ]
            place = announced[0] if by_comments and announced else place + 1
            is_open = False
            if place == len(names):
                return sections
            continue
        if len(line.fields) > MOST_FIELDS.get(name, math.inf):
            raise line.error(f"this is no {name} record, so a section is missing or out of its place")
        sections[name].append(_record(name, line, lines))
        is_open = True
        check_rows(len(sections[name]), name == "bus", "records")
    if is_open or place <= names.index("area"):
        raise InputError(f"it ends in the {names[place]} data without a closing Q, so it is cut short.")
    if lacking := [name for name in names[place:] if name in ("two-terminal DC", "switched shunt")]:
        notes.append(
            f"The file has no closing Q. It ends before any {' or '.join(lacking)} data, and may be cut short."
        )
    return sections


def _further_lines(section: str, first: Line) -> int:
    def count(value: float) -> int:
        return int(min(max(value, 0), MAX_LINES))

    if section in ("two-terminal DC", "VSC DC"):
        return 2
    if section == "transformer":
        return 4 if first.read_as(section, NEWEST).value("kbus") else 3
    if section == "multi-terminal DC":
        link = first.read_as(section, NEWEST)
        return sum(count(link.value(name)) for name in ("nconv", "ndcbs", "ndcln"))
    if section == "GNE device":
        # After its buses it counts its reals, integers and texts. They follow a line for its status, ten to a line.
        device = first.read_as(section, NEWEST)
        after_buses = device.positions["bus1"] + count(device.value("nterm"))
        return 1 + sum(math.ceil(count(first.value(at)) / 10) for at in range(after_buses, after_buses + 3))
    return 0


def _record(section: str, first: Line, lines: Iterator[Line]) -> Record:
    wanted = _further_lines(section, first)
    others = list(islice(lines, wanted))
    is_broken = section != "GNE device" and any(_ends_section(line) and len(line.fields) == 1 for line in others)
    if len(others) < wanted or is_broken:
        raise first.error(f"this {section} record is cut short")
    return [first, *others]
