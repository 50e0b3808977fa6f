"""PowerFactory's DGS tables, rewritten in the few forms that pypowsybl's importer reads whole."""

from collections import Counter

from ...support.limits import MAX_ROWS, check_count
from .dgs_injections import rewrite_injections
from .dgs_tables import DgsTables, Row, name_of, number
from .import_checks import Equipment, FileFacts

# The column that counts identical elements in parallel.
PARALLEL = {"ElmLne": "nlnum", "ElmTr2": "ntnum", "ElmTr3": "nt3nm"} | dict.fromkeys(
    ("ElmSym", "ElmGenstat", "ElmAsm", "ElmPvsys"), "ngnum"
)
RATED = {"ElmTr2": ["strn"], "ElmTr3": ["strn3_h", "strn3_m", "strn3_l"]}


def rewritten(text: str) -> tuple[str, FileFacts]:
    tables = DgsTables(text)
    facts = FileFacts()
    facts.hertz = next((number(row, "frnom") for row in tables.rows["ElmNet"]), 0) or None
    _write_out_parallels(tables)
    _make_names_distinct(tables)
    for table, row in tables.elements():
        _open_if_out_of_service(tables, row)
        if not number(row, "outserv"):
            megawatts = number(row, "plini") or number(row, "pgini")
            facts.equipment[name_of(row)] = Equipment(table, name_of(row), megawatts)
    _note_dead_busbars(tables, facts)
    _take_regions(tables, facts)
    rewrite_injections(tables, facts)
    _recast_reactors(tables)
    _take_ratings(tables, facts)
    return str(tables), facts


def _make_names_distinct(tables: DgsTables) -> None:
    """An element's name becomes its ID."""
    names = Counter(row.get("loc_name", "") for _, row in tables.elements())
    for table, row in tables.elements():
        if not row.get("loc_name") or names[row["loc_name"]] > 1:
            row["loc_name"] = f"{name_of(row) or table} #{row['ID']}"


def _note_dead_busbars(tables: DgsTables, facts: FileFacts) -> None:
    dead = {row["ID"] for row in tables.rows["ElmTerm"] if number(row, "outserv")}
    if not dead:
        return
    loads = [
        row for row in tables.rows["ElmLod"] if any(end.get("fold_id") in dead for end in tables.cubicles[row["ID"]])
    ]
    megawatts = sum(number(row, "plini") * number(row, "scale0", 1) for row in loads)
    facts.notes.append(f"Busbars out of service ({len(dead)}) cut off {megawatts:,.1f} MW of load.")


def _take_regions(tables: DgsTables, facts: FileFacts) -> None:
    for _, row in tables.elements():
        ends = sorted(tables.cubicles[row["ID"]], key=lambda cubicle: number(cubicle, "obj_bus"))
        busbars = (tables.target(end, "fold_id") for end in ends)
        regions = [[name_of(tables.target(busbar, name)) for name in ("cpArea", "cpZone")] for busbar in busbars]
        if len(ends) == 2 and any(map(any, regions)):
            facts.regions[name_of(row)] = regions


def _write_out_parallels(tables: DgsTables) -> None:
    originals = [(table, row) for table, row in tables.elements() if number(row, PARALLEL.get(table, ""), 1) > 1]
    check_count(int(sum(number(row, PARALLEL[table]) for table, row in originals)), MAX_ROWS, "parallel elements")
    for table, row in originals:
        copies = int(number(row, PARALLEL[table]))
        row[PARALLEL[table]] = "1"
        for place in range(2, copies + 1):
            twin = tables.add(table, row, loc_name=f"{name_of(row)} ({place})")
            if "ip_ctrl" in twin:  # there is one reference machine
                twin["ip_ctrl"] = "0"
            for cubicle in tables.cubicles[row["ID"]]:
                own = tables.add("StaCubic", cubicle, obj_id=twin["ID"])
                tables.cubicles[twin["ID"]].append(own)
                for switch in tables.switches[cubicle["ID"]]:
                    tables.switches[own["ID"]].append(tables.add("StaSwitch", switch, fold_id=own["ID"]))


def _open_if_out_of_service(tables: DgsTables, row: Row) -> None:
    """Open an element's switches where it, or its bus, is out of service."""
    for cubicle in tables.cubicles[row["ID"]]:
        if number(row, "outserv") or number(tables.target(cubicle, "fold_id"), "outserv"):
            if switches := tables.switches[cubicle["ID"]]:
                switches[0]["on_off"] = "0"
            else:
                tables.add("StaSwitch", {}, loc_name=f"Off {cubicle['ID']}", fold_id=cubicle["ID"], on_off=0)


def _recast_reactors(tables: DgsTables) -> None:
    """A series reactor, as a line of 1 km."""
    for row in tables.take("ElmSind"):
        kilovolts = number(row, "ucn")
        rating = number(row, "Sn")
        if not (kilovolts > 0 and rating > 0 and number(row, "uk")):
            continue  # then it is refused as missing
        ohms = kilovolts**2 / rating
        size = number(row, "uk") / 100 * ohms
        resistance = number(row, "Pcu") / 1000 / rating * ohms
        line = {"rline": resistance, "xline": max(size**2 - resistance**2, 0) ** 0.5, "cline": 0}
        kind = tables.add("TypLne", {}, loc_name="Reactor", uline=kilovolts, sline=rating / kilovolts / 3**0.5, **line)
        tables.recast(row, "ElmLne", typ_id=kind["ID"], dline=1)


def _take_ratings(tables: DgsTables, facts: FileFacts) -> None:
    for table, row in tables.elements():
        kind = tables.target(row, "typ_id")
        if table == "ElmLne":
            kilovolts = number(tables.target(tables.cubicles[row["ID"]][0], "fold_id"), "uknom")
            facts.ratings[name_of(row)] = [3**0.5 * kilovolts * number(kind, "sline") * number(row, "fline", 1)]
        elif table in RATED:
            facts.ratings[name_of(row)] = [number(kind, name) * number(row, "ratfac", 1) for name in RATED[table]]
