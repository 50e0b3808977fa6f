"""PSS/E RAW, revisions 23 to 36."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...grid.model import BUS_TYPES, HIDDEN_LIMITS, ISOLATED, PQ, REFERENCE, RENEWABLE, Grid
from ...support.errors import InputError
from ...support.limits import LimitError
from ..checks import checked_bus_numbers
from ..content import decode
from . import devices
from .grid_tables import GridTables
from .records import Line
from .sections import RawCase, read_case
from .stored_solution import with_stored_solution
from .transformers import correction, correction_tables, windings

CHANGES_ONLY = "1"  # the header's IC
STUCK_CLOSED = 2  # a switch's status
WINDING_OUT = (4, 2, 3)  # the status of a transformer whose first, second or third winding is out


def read_raw(content: bytes, name: str) -> Grid:
    text, guesses = decode(content)
    has_bypass = bool(re.search(r"^@!.*STAT, *BP\b", text, re.MULTILINE))
    try:
        grid = from_case(read_case(text), name, has_bypass)
    except LimitError:
        raise
    except InputError as error:
        try:
            grid = from_case(read_case(text, by_comments=True), name, has_bypass)
        except InputError:
            raise error from None
        guesses.append("The sections are not in their revision's order, and were told by their comments.")
    return replace(grid, notes=(*guesses, *grid.notes))


def from_case(case: RawCase, name: str, has_bypass: bool = False) -> Grid:
    """`has_bypass` says that a branch's status is followed by that flag, as late files of revision 36 have it."""
    reader = _Reader(case, has_bypass)
    notes = list(case.notes)
    if case.header.text("ic") == CHANGES_ONLY:
        if not any(bus.value("ide") == REFERENCE for bus in case.first_lines("bus")):
            raise case.header.error("IC is 1 and there is no swing bus, so the file only holds changes to another case")
        notes.append("IC is 1, which marks changes to another case, but the file is a whole case and is read so.")
    reader.read()
    grid = with_stored_solution(reader.tables.grid(name), reader.tables, reader.remote)
    hertz = case.header.value("basfrq") if case.header.is_number("basfrq") else 0
    return replace(grid, notes=(*notes, *grid.notes), frequency=hertz if 10 <= hertz <= 400 else None)


class _Reader:
    def __init__(self, case: RawCase, has_bypass: bool) -> None:
        self.case = case
        self.has_bypass = has_bypass
        self.tables = GridTables(case)
        self.remote: list[int] = []  # the generators that regulate another bus
        self.corrections = correction_tables(case.sections["impedance correction"], case.revision)
        self.rating_sets = {each.text("rsetnam"): each.value("rate1") for each in case.first_lines("rating set")}
        self.region_names = {
            (kind, each.text("number")): each.text("name")
            for kind in ("area", "zone")
            for each in case.first_lines(kind)
        }
        self.old_corrections = {
            _branch_key(each): each.value("tab") for each in case.first_lines("transformer adjustment")
        }

    def read(self) -> None:
        tables = self.tables
        numbers = checked_bus_numbers(np.array([bus.bus(default=None) for bus in self.case.first_lines("bus")]))
        tables.rows = {number: row for row, number in enumerate(numbers.tolist())}
        self.last_number = int(numbers.max(initial=0))
        readers: dict[str, Callable[..., None]] = {
            "bus": self.bus,
            "load": self.load,
            "fixed shunt": self.fixed_shunt,
            "generator": self.generator,
            "branch": self.branch,
            "switching device": self.switch,
            "transformer": self.transformer,
            "switched shunt": self.switched_shunt,
            "two-terminal DC": partial(devices.dc_line, tables),
            "VSC DC": partial(devices.vsc_line, tables),
            "multi-terminal DC": partial(devices.multi_terminal_line, tables),
            "FACTS device": partial(devices.facts, tables),
            "GNE device": partial(devices.user_device, tables),
            "induction machine": partial(devices.induction_machine, tables),
        }
        for section, reader in readers.items():
            for first, *others in self.case.sections[section]:
                try:
                    reader(first.read_as(section, tables.revision), *others)
                except (ZeroDivisionError, OverflowError):
                    raise first.error("a base, ratio or impedance is 0 or out of range") from None

    def bus(self, bus: Line) -> None:
        kind = bus.value("ide", PQ)
        if kind not in BUS_TYPES:
            raise bus.error(f"the bus type is {kind:g}; the types are 1 to 4")
        is_on = kind != ISOLATED
        area = bus.text("area", "1")
        zone = bus.text("zone", "1")
        self.tables.buses.append(
            {
                "number": int(bus.bus()),
                "name": bus.text("name"),
                "area": area,
                "area_name": self.region_names.get(("area", area), ""),
                "zone": zone,
                "zone_name": self.region_names.get(("zone", zone), ""),
                "kv": bus.value("baskv"),
                "on": is_on,
                "kind": kind if is_on else PQ,
                "vm": bus.value("vm", 1),
                "va": bus.value("va"),
                "vmax": bus.value("nvhi", 1.1),
                "vmin": bus.value("nvlo", 0.9),
                "gs": bus.value("gl"),
                "bs": bus.value("bl"),
                "pd": bus.value("pl"),
                "qd": bus.value("ql"),
            }
        )
        if is_on:
            self.tables.load_mw += bus.value("pl")
        if "'" in bus.text("name"):
            self.tables.add_note("Apostrophes inside bus names ({count}) are kept as part of them.")

    def load(self, load: Line) -> None:
        tables = self.tables
        is_on = load.value("stat", 1) != 0
        if not is_on and load.bus() not in tables.rows:
            return
        row = tables.row(load)
        listed: dict[str, Any] = {"bus": row, "id": load.text("loadid", "1")}
        tables.loads.append(listed)
        if not is_on or not tables.buses[row]["on"]:
            return
        voltage = tables.buses[row]["vm"]
        power = load.pair("pl", "ql")
        current = load.pair("ip", "iq")
        admittance = load.pair("yp", "yq")
        # YQ is a susceptance: negative for an inductive load.
        drawn = power + current * voltage + admittance.conjugate() * voltage**2
        if current or admittance:
            words = "Loads that depend on voltage ({count}, {size} MW) are fixed at the stored voltage."
            tables.add_note(words, (drawn - power).real)
        if load.value("dgenm"):
            drawn -= load.pair("dgenp", "dgenq")
            tables.add_note("Distributed generation ({count} loads, {size} MW) is netted off.", load.value("dgenp"))
        tables.draw(row, pd=drawn.real, qd=drawn.imag)
        listed.update(pd=drawn.real, qd=drawn.imag)
        tables.load_mw += drawn.real

    def fixed_shunt(self, shunt: Line) -> None:
        if shunt.value("stat", 1):
            self.tables.draw(self.tables.row(shunt), gs=shunt.value("gl"), bs=shunt.value("bl"))

    def switched_shunt(self, shunt: Line) -> None:
        if (revision := self.case.revision) < 35:
            # Some revisions differ only here, and the place of the remote device's name tells them apart.
            readings = (shunt.read_as("switched shunt", each) for each in (revision, 29, 30, 32))
            named = (each for each in readings if each.positions["rmidnt"] < len(each.fields))
            unnamed = shunt.read_as("switched shunt", revision if revision >= 30 else 23)
            shunt = next((each for each in named if not each.is_number("rmidnt")), unnamed)
        if shunt.value("stat", 1):
            self.tables.draw(self.tables.row(shunt), bs=shunt.value("binit"))
            words = "Switched shunts ({count}, {size} Mvar) are held at their stored setting."
            self.tables.add_note(words, shunt.value("binit"))

    def generator(self, unit: Line) -> None:
        tables = self.tables
        is_on = unit.value("stat", 1) > 0
        if not is_on and unit.bus() not in tables.rows:
            return
        row = tables.row(unit)
        bus = tables.buses[row]
        if is_on and unit.bus("ireg") not in (0, bus["number"]):
            self.remote.append(len(tables.generators))
            tables.add_note("Generators that regulate another bus ({count}) hold their own bus's voltage instead.")
        if is_on and bus["on"] and bus["kind"] == PQ:
            words = "Generators at buses of type 1 ({count}, {size} MW) are out of service, as in PSS/E."
            tables.add_note(words, unit.value("pg"))
        is_inverter = unit.value("wmod") > 0
        if is_inverter:
            words = "Wind and solar units (WMOD above 0: {count}, {size} MW) are inverters."
            tables.add_note(words, unit.value("pg") if is_on else 0)
        tables.generators.append(
            {
                "bus": row,
                "id": unit.text("machid", "1"),
                "name": unit.text("name"),
                "kind": RENEWABLE if is_inverter else "",
                "on": is_on and bus["kind"] != PQ,
                "pg": unit.value("pg"),
                "qg": unit.value("qg"),
                "qmax": unit.value("qt", 9999),
                "qmin": unit.value("qb", -9999),
                "vset": unit.value("vs", 1),
                "mbase": unit.value("mbase") or tables.base,
                "r_source": unit.value("zr"),
                "x_source": unit.value("zx", 1),
                "r_step_up": unit.value("rt"),
                "x_step_up": unit.value("xt"),
                "tap_step_up": unit.value("gtap") or 1,
                "pmax": unit.value("pt", 9999),
                "pmin": unit.value("pb"),
                "inertia": 0 if is_inverter else np.nan,
            }
        )

    def branch(self, branch: Line) -> None:
        is_on = branch.value("stat", 1) != 0
        if not is_on and not self._has_buses(branch, ("ibus", "jbus")):
            return
        series = complex(branch.value("rpu"), branch.value("xpu", None))
        if self.has_bypass and branch.value("bp"):
            series = 0j
        angle = branch.value("angle")
        tap = branch.value("ratio") or 1.0
        if number := self.old_corrections.get(_branch_key(branch)):
            series *= correction(branch, self.corrections, number, angle or tap)
        charging = 0.5j * branch.value("bpu")
        shunts = branch.pair("gi", "bi") * tap**2 + charging, branch.pair("gj", "bj") + charging
        kind = "transformer" if branch.value("ratio") else "line"
        self._add(branch, series, shunts, kind=kind, rate=branch.value("rate1"), on=is_on, tap=tap, shift=angle)

    def switch(self, switch: Line) -> None:
        if self.case.revision >= 36 and not switch.is_number("rate1"):
            switch = switch.read_as("switching device with a rating set", self.case.revision)
            rate = self.rating_sets.get(switch.text("rsetnam"), 0)
        else:
            rate = switch.value("rate1")
        status = switch.value("stat", 1)
        series = 1j * switch.value("xpu", 1e-4)
        self._add(switch, series, kind="switch", rate=rate, on=status != 0, fixed=status == STUCK_CLOSED)

    def _add(self, record: Line, *model: Any, rows: Any = None, **own: Any) -> None:
        """A branch with the record's circuit and name, between its own buses unless `rows` are given."""
        rows = rows or [self.tables.row(record, end) for end in ("ibus", "jbus")]
        self.tables.add_branch(rows, *model, circuit=record.text("ckt", "1"), name=record.text("name"), **own)

    def transformer(self, head: Line, second_line: Line, *winding_lines: Line) -> None:
        tables = self.tables
        impedances = second_line.read_as("impedances", tables.revision)
        coils = [line.read_as("winding", tables.revision) for line in winding_lines]
        ends = ("ibus", "jbus", "kbus")[: len(coils)]
        status = head.value("stat", 1)
        if not status and not self._has_buses(head, ends):
            return
        rows = [tables.row(head, end) for end in ends]
        kilovolts = [tables.buses[row]["kv"] for row in rows]
        corrections = self.corrections if status else None
        legs, magnetising = windings(head, impedances, coils, kilovolts, tables.base, corrections)
        if status and any(coil.value("windv", 1) == 0 for coil in coils):
            tables.add_note("Transformers with a winding ratio of 0 ({count}) are taken at their nominal ratio.")
        if len(rows) == 2:
            first, second = legs
            ratio = first.ratio / second.ratio
            series = first.impedance * second.ratio**2
            own = {"tap": ratio, "shift": first.angle, "rate": first.rate, "on": status != 0}
            self._add(head, series, (magnetising * ratio**2, 0), kind="transformer", **own)
            return
        star = len(tables.buses)
        self.last_number += 1
        voltage = {"vm": impedances.value("vmstar", 1), "va": impedances.value("anstar")} | HIDDEN_LIMITS
        tables.buses.append({"number": self.last_number, "hidden": True, "on": status != 0, **voltage})
        for row, leg, out, shunt in zip(rows, legs, WINDING_OUT, (magnetising, 0, 0), strict=True):
            own = {"tap": leg.ratio, "shift": leg.angle, "rate": leg.rate, "on": status not in (0, out)}
            shunts = shunt * leg.ratio**2, 0
            self._add(head, leg.impedance, shunts, rows=(row, star), kind="transformer", fixed=True, **own)
        tables.add_note("Three-winding transformers ({count}) are kept whole: their buses stay in one island.")

    def _has_buses(self, record: Line, ends: tuple[str, ...]) -> bool:
        return all(record.bus(end) in self.tables.rows for end in ends)


def _branch_key(branch: Line) -> tuple[frozenset[float], str]:
    return frozenset((branch.bus("ibus"), branch.bus("jbus"))), branch.text("ckt", "1")
