"""DC links, FACTS and other devices of a RAW file, as fixed injections.

These are their scheduled powers. If the file is solved, its voltages then give the true ones.
"""

from ...grid.model import PV, SERIES_CONTROLLER
from .grid_tables import GridTables
from .records import Line

# A line-commutated converter, or an induction machine, draws about this much reactive power for each MW.
MVAR_PER_MW = 0.5
BY_POWER = 1  # a DC line's MDC: its setting is in MW, and not in amperes
SETS_DC_VOLTAGE, SETS_POWER = 1, 2  # a VSC converter's TYPE
HOLDS_AC_VOLTAGE = 1  # its MODE
BYPASSED, CONSTANT_IMPEDANCE = 2, 3  # a FACTS device's MODE
SERIES_REACTANCE = 0.05  # PSS/E's default for its LINX, in p.u.


def _draw_by_link(tables: GridTables, row: int, megawatts: float, megavars: float) -> None:
    tables.draw(row, pd=megawatts, qd=megavars, link_mw=megawatts)
    tables.estimated.add(row)


def _are_live(tables: GridTables, rows: list[int]) -> bool:
    return all(tables.buses[row]["on"] for row in rows)


def _compensator(tables: GridTables, row: int, most: float, least: float) -> None:
    bus = tables.buses[row]
    bus["kind"] = max(bus["kind"], PV)
    limits = {"pmax": 0, "qmax": most, "qmin": least}
    tables.generators.append({"bus": row, "id": "Q", "auxiliary": True, "vset": bus["vm"], "inertia": 0, **limits})


def dc_line(tables: GridTables, link: Line, *converters: Line) -> None:
    if not link.value("mdc"):
        return
    rectifier, inverter = (tables.row(each.read_as("two-terminal converter", tables.revision)) for each in converters)
    if not _are_live(tables, [rectifier, inverter]):
        return
    setting = link.value("setvl")
    kilovolts = link.value("vschd")
    is_in_megawatts = link.value("mdc") == BY_POWER
    kiloamps = abs(setting) / (kilovolts if is_in_megawatts else 1000)
    loss = kiloamps**2 * link.value("rdc")
    is_set_at_rectifier = is_in_megawatts and setting > 0
    received = kiloamps * kilovolts - (loss if is_set_at_rectifier else 0)
    for row, megawatts in ((rectifier, received + loss), (inverter, -received)):
        _draw_by_link(tables, row, megawatts, MVAR_PER_MW * abs(megawatts))
    tables.add_note("DC lines ({count}, {size} MW) are taken as fixed injections.", received)


def vsc_line(tables: GridTables, link: Line, *lines: Line) -> None:
    converters = [line.read_as("VSC converter", tables.revision) for line in lines]
    if not link.value("mdc", 1) or not all(converter.value("type") for converter in converters):
        return
    if not _are_live(tables, [tables.row(converter) for converter in converters]):
        return
    by_type = {converter.value("type"): converter for converter in converters}
    if by_type.keys() != {SETS_DC_VOLTAGE, SETS_POWER}:
        raise link.error("a VSC line needs one converter that sets the voltage and one that sets the power")
    delivered = by_type[SETS_POWER].value("dcset")
    _draw_by_link(tables, tables.row(by_type[SETS_POWER]), -delivered, 0)
    _draw_by_link(tables, tables.row(by_type[SETS_DC_VOLTAGE]), delivered, 0)
    for converter in converters:
        if converter.value("mode", 1) == HOLDS_AC_VOLTAGE:
            _compensator(tables, tables.row(converter), converter.value("maxq", 9999), converter.value("minq", -9999))
    tables.add_note("VSC lines ({count}, {size} MW) are taken as fixed injections.", delivered)


def multi_terminal_line(tables: GridTables, link: Line, *lines: Line) -> None:
    if not link.value("mdc"):
        return
    converters = [
        line.read_as("multi-terminal converter", tables.revision) for line in lines[: int(link.value("nconv"))]
    ]
    holders = [each for each in converters if each.bus("ib") in (link.value("vconv"), link.value("vconvn"))]
    if not holders:
        raise link.error("no converter of this multi-terminal DC line is at its voltage-controlling bus")
    # The others' settings are MW or amperes, and positive for a rectifier; the holders' are kilovolts.
    scale = 1 if link.value("mdc") == BY_POWER else holders[0].value("setvl") / 1000
    drawn = [(each, each.value("setvl") * scale) for each in converters if each not in holders]
    rest = -sum(megawatts for _, megawatts in drawn)
    drawn += [(holder, rest / len(holders)) for holder in holders]
    for converter, megawatts in drawn:
        _draw_by_link(tables, tables.row(converter, "ib"), megawatts, MVAR_PER_MW * abs(megawatts))
    carried = sum(max(megawatts, 0) for _, megawatts in drawn)
    tables.add_note("Multi-terminal DC lines ({count}, {size} MW) are taken as fixed injections.", carried)


def facts(tables: GridTables, device: Line) -> None:
    mode = device.value("mode", 1)
    if not mode:
        return
    ends = [tables.row(device, end) for end in ("ibus", "jbus") if device.value(end)]
    if not _are_live(tables, ends):
        return
    if not ends:
        raise device.error("this FACTS device has no bus")
    shunt_mvar = device.value("shmx", 9999)
    if shunt_mvar > 0:
        _compensator(tables, ends[0], shunt_mvar, -shunt_mvar)
        tables.add_note("Shunt FACTS devices ({count}, {size} Mvar) hold their stored voltage.", shunt_mvar)
    if len(ends) == 1:
        return
    sending, terminal = ends
    if mode in (BYPASSED, CONSTANT_IMPEDANCE):
        series = device.pair("set1", "set2") if mode == CONSTANT_IMPEDANCE else 0j
        tables.add_branch(ends, series, circuit="F", name=device.text("name"), kind="series device")
        return
    _draw_by_link(tables, sending, device.value("pdes"), 0)
    _draw_by_link(tables, terminal, -device.value("pdes"), -device.value("qdes"))
    flow = {"set_mw": device.value("pdes"), "set_mvar": device.value("qdes")}
    own = {"circuit": "F", "name": device.text("name"), "kind": SERIES_CONTROLLER, "on": False}
    tables.add_branch(ends, 1j * (device.value("linx") or SERIES_REACTANCE), (0, 0), **own, **flow)
    words = "Series FACTS devices ({count}, {size} MW) are branches, fixed at the setting that gives their flow."
    tables.add_note(words, device.value("pdes"))


def induction_machine(tables: GridTables, machine: Line) -> None:
    # Some files go on with the machine's circuit on lines of their own.
    if not machine.text("ibus").isdigit() or not machine.value("stat", 1):
        return
    row = tables.row(machine)
    if not _are_live(tables, [row]):
        return
    if tables.revision >= 36 and not machine.is_number("tc"):
        machine = machine.read_as("induction machine with a name", tables.revision)
    megawatts = machine.value("pset")
    tables.draw(row, pd=megawatts, qd=MVAR_PER_MW * abs(megawatts))
    tables.estimated.add(row)
    tables.load_mw += megawatts
    tables.add_note("Induction machines ({count}, {size} MW) are taken as fixed injections.", megawatts)


def user_device(tables: GridTables, device: Line, status: Line, *_: Line) -> None:
    if status.read_as("GNE status", tables.revision).value("stat", 1):
        first = device.positions["bus1"]
        positions = range(first, first + int(device.value("nterm", 1)))
        tables.estimated |= {tables.row(device, at) for at in positions}
        tables.add_note("GNE devices ({count}) are left out, but for any power that a stored solution shows.")
