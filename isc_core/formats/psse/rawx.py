"""PSS/E RAWX: the same records as JSON tables. They are put into revision 35's order and read as RAW is."""

from collections import defaultdict
from typing import Any

from ...grid.model import Grid
from ...support.errors import InputError
from ..content import check_rows, decode, parse_json, parsed_by
from .raw import from_case
from .records import Line
from .sections import RawCase, Record

# The fields of each line of a record. "-" is one that is not read, and "-*3" three of them.
WINDING = "windv{0} nomv{0} ang{0} wdg{0}rate1 -*11 cod{0} -*7 tab{0}"
CONVERTER = "ibus{0} type{0} mode{0} dcset{0} -*7 maxq{0} minq{0}"
LAYOUTS = {
    "bus": ("bus", ["ibus name baskv ide area zone - vm va nvhi nvlo"]),
    "load": ("load", ["ibus loadid stat -*2 pl ql ip iq yp yq -*3 dgenp dgenq dgenm"]),
    "fixshunt": ("fixed shunt", ["ibus shntid stat gl bl"]),
    "generator": (
        "generator",
        ["ibus machid pg qg qt qb vs ireg - mbase zr zx rt xt - stat - pt pb -*9 wmod -*2 name"],
    ),
    "acline": ("branch", ["ibus jbus ckt rpu xpu bpu name rate1 -*11 gi bi gj bj stat bp"]),
    "sysswd": ("switching device", ["ibus jbus ckt xpu rate1 -*11 stat -*3 name"]),
    "transformer": (
        "transformer",
        [
            "ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *map(WINDING.format, "123"),
        ],
    ),
    "area": ("area", ["iarea -*3 arname"]),
    "zone": ("zone", ["izone zoname"]),
    "twotermdc": ("two-terminal DC", ["name mdc rdc setvl vschd", "ipr", "ipi"]),
    "vscdc": ("VSC DC", ["name mdc", *map(CONVERTER.format, "12")]),
    "ntermdc": ("multi-terminal DC", ["name nconv -*2 mdc vconv - vconvn"]),
    "facts": ("FACTS device", ["name ibus jbus mode pdes qdes - shmx -*8 set1 set2"]),
    "swshunt": ("switched shunt", ["ibus -*3 stat -*6 binit"]),
    "gne": ("GNE device", ["name - nterm bus1 bus2", "stat"]),
    "indmach": ("induction machine", ["ibus - stat -*10 pset"]),
}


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
        return [dict(zip(part["fields"], row, strict=False)) for row in data]

    rating_sets = {row.get("rsetnam"): row.get("rate1") for row in rows("swdratset")}
    converters = rows("ntermdcconv")
    sections: dict[str, list[Record]] = defaultdict(list)
    for table, (section, layouts) in LAYOUTS.items():
        for number, row in enumerate(rows(table), 1):
            if table == "sysswd":
                row.setdefault("rate1", rating_sets.get(row.get("rsetnam")))
            record = [_line(table, number, row, layout) for layout in layouts]
            if table == "transformer" and not record[0].value(2):
                record.pop()
            if table == "ntermdc":
                own = (each for each in converters if each.get("name") == row.get("name"))
                record += [_line(table, number, each, "ib -*11 setvl") for each in own]
            sections[section].append(record)

    points: dict[Any, list[str]] = defaultdict(list)
    for row in rows("impcor"):
        points[row["itable"]] += [str(row.get(field) or 0) for field in ("tap", "refact", "imfact")]
    sections["impedance correction"] = [[Line(0, [str(table), *own, "0", "0", "0"])] for table, own in points.items()]
    header = _line("caseid", 1, {"ic": 0} | next(iter(rows("caseid")), {}), "ic sbase -*3 basfrq")
    return RawCase(header.read_as("header", 35), 35, sections, [])


def _line(table: str, number: int, row: dict[str, Any], layout: str) -> Line:
    fields: list[str] = []
    for field in layout.split():
        value = row.get(field)
        fields += [""] * int(field[2:] or 1) if field.startswith("-") else ["" if value is None else str(value)]
    return Line(number, fields, where=f"{table} row")
