"""PSS/E RAWX: the same records as JSON tables. They are put into revision 35's order and read as RAW is."""

from collections import defaultdict
from typing import Any

from ...grid.model import Grid
from ...support.errors import InputError
from ..content import check_rows, decode, parse_json, parsed_by
from .layouts import field_names
from .raw import from_case
from .records import Line
from .sections import RawCase, Record

# The RAWX table of each section.
TABLES = {"bus": "bus", "load": "load", "fixed shunt": "fixshunt", "generator": "generator", "branch": "acline"}
TABLES |= {"switching device": "sysswd", "transformer": "transformer", "switched shunt": "swshunt"}
TABLES |= {"area": "area", "zone": "zone", "FACTS device": "facts", "GNE device": "gne", "induction machine": "indmach"}
TABLES |= {"two-terminal DC": "twotermdc", "VSC DC": "vscdc", "multi-terminal DC": "ntermdc"}
# The further lines of a record: their kind, and the ending that RAWX gives to their fields' names.
FURTHER_LINES = {
    "transformer": [("impedances", ""), ("winding", "1"), ("winding", "2"), ("winding", "3")],
    "two-terminal DC": [("two-terminal converter", "r"), ("two-terminal converter", "i")],
    "VSC DC": [("VSC converter", "1"), ("VSC converter", "2")],
    "GNE device": [("GNE status", "")],
}
# From RAWX's names to ours, where they differ.
RENAMED = {"iarea": "number", "arname": "name", "izone": "number", "zoname": "name", "ipr": "ibusr", "ipi": "ibusi"}
RENAMED |= {f"wdg{winding}rate1": f"rate1{winding}" for winding in "123"}


def read_rawx(content: bytes, name: str) -> Grid:
    text, guesses = decode(content)
    top = parse_json(text)
    network = top.get("network") if isinstance(top, dict) else None
    if not isinstance(network, dict) or "bus" not in network:
        raise InputError("it is JSON, but not a RAWX case: it has no network with a bus table.")
    with parsed_by("a RAWX case"):
        case = _case(network)
    return from_case(case._replace(notes=guesses), name, has_bypass=True)


def _case(network: dict[str, Any]) -> RawCase:
    def rows(table: str) -> list[dict[str, Any]]:
        part = network.get(table) or {"fields": [], "data": []}
        data = part["data"] if not part["data"] or isinstance(part["data"][0], list) else [part["data"]]
        check_rows(len(data), table == "bus", "records")
        names = [RENAMED.get(name, name) for name in part["fields"]]
        return [dict(zip(names, row, strict=False)) for row in data]

    rating_sets = {row.get("rsetnam"): row.get("rate1") for row in rows("swdratset")}
    converters = rows("ntermdcconv")
    sections: dict[str, list[Record]] = defaultdict(list)
    for section, table in TABLES.items():
        for number, row in enumerate(rows(table), 1):
            if table == "sysswd":
                row.setdefault("rate1", rating_sets.get(row.get("rsetnam")))
            record = [_line(table, number, row, *line) for line in [(section, ""), *FURTHER_LINES.get(section, [])]]
            if table == "transformer" and not record[0].value(2):
                record.pop()
            if table == "ntermdc":
                own = (each for each in converters if each.get("name") == row.get("name"))
                record += [_line(table, number, each, "multi-terminal converter") for each in own]
            sections[section].append(record)

    points: dict[Any, list[str]] = defaultdict(list)
    for row in rows("impcor"):
        points[row["itable"]] += [str(row.get(field) or 0) for field in ("tap", "refact", "imfact")]
    sections["impedance correction"] = [[Line(0, [str(table), *own, "0", "0", "0"])] for table, own in points.items()]
    header = _line("caseid", 1, {"ic": 0} | next(iter(rows("caseid")), {}), "header")
    return RawCase(header.read_as("header", 35), 35, sections, [])


def _line(table: str, number: int, row: dict[str, Any], kind: str, ending: str = "") -> Line:
    values = (row.get(name + ending) for name in field_names(kind, 35))
    return Line(number, ["" if value is None else str(value) for value in values], where=f"{table} row")
