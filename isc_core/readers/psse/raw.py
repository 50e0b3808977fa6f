"""PSS/E RAW, revisions 32 to 35. Field positions count from 0."""

from typing import Any

import numpy as np

from ...grid.model import BASE_MVA, BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, PQ, PV, Grid, table_of_rows
from ..checks import bus_numbers
from ..files import decode
from .records import Line, read_sections
from .transformers import correction_tables, windings

# A line-commutated converter draws about this much reactive power for each MW.
CONVERTER_MVAR_PER_MW = 0.5


def read_raw(content: bytes, name: str) -> Grid:
    text, guesses = decode(content)
    reader = _Reader(*read_sections(text))
    try:
        reader.read()
    except (ZeroDivisionError, OverflowError):
        raise reader.line.error("a base, ratio or impedance is 0 or out of range") from None
    return Grid(
        name,
        table_of_rows(BUS_COLUMNS, reader.buses),
        table_of_rows(GENERATOR_COLUMNS, reader.generators),
        table_of_rows(BRANCH_COLUMNS, reader.branches),
        reader.load_mw,
        (*guesses, *(f"{count} {what}" for what, count in reader.remarks.items())),
    )


class _Reader:
    def __init__(self, header: Line, sections: dict[str, list[list[Line]]]) -> None:
        self.line, self.sections = header, sections
        self.revision = int(header.value(2))
        self.base = header.value(1, BASE_MVA)
        if self.base <= 0:
            raise header.error("the system base must be above 0")
        self.buses: list[dict[str, Any]] = []
        self.generators: list[dict[str, Any]] = []
        self.branches: list[dict[str, Any]] = []
        self.remarks: dict[str, int] = {}
        self.load_mw = 0.0

    def read(self) -> None:
        numbers = bus_numbers(np.array([abs(line.value(0, None)) for (line,) in self.sections["bus"]]))
        self.rows = {number: row for row, number in enumerate(numbers.tolist())}
        self.last_number = int(numbers.max(initial=0))
        self.is_solved = any(line.value(8) for (line,) in self.sections["bus"])
        self.corrections = correction_tables(self.sections["impedance correction"], self.revision)
        readers: dict[str, Any] = {
            "bus": self.bus,
            "load": self.load,
            "fixed shunt": self.fixed_shunt,
            "generator": self.generator,
            "branch": self.branch,
            "switching device": self.switch,
            "transformer": self.transformer,
            "two-terminal DC": self.dc_line,
            "VSC DC": self.vsc_line,
            "FACTS device": self.facts,
            "switched shunt": self.switched_shunt,
        }
        for section, reader in readers.items():
            for record in self.sections[section]:
                self.line = record[0]
                reader(*record)
        for section in ("multi-terminal DC", "GNE device", "induction machine"):
            if records := self.sections[section]:
                raise records[0][0].error(f"{section} data is not read. Replace it by loads and generators")

    def remark(self, what: str) -> None:
        self.remarks[what] = self.remarks.get(what, 0) + 1

    def row(self, line: Line, position: int) -> int:
        if (number := abs(line.value(position, None))) not in self.rows:
            raise line.error(f"bus {number:.15g} is not in the bus data")
        return self.rows[number]

    def draw(self, row: int, **amounts: float) -> None:
        for column, amount in amounts.items():
            self.buses[row][column] = self.buses[row].get(column, 0.0) + amount

    def bus(self, line: Line) -> None:
        if (kind := line.value(3, 1)) not in (1, 2, 3, 4):
            raise line.error(f"the bus type is {kind:g}; the types are 1 to 4")
        self.buses.append(
            {
                "number": int(abs(line.value(0))),
                "name": line.text(1),
                "kv": line.value(2),
                "on": kind != 4,
                "kind": PQ if kind == 4 else kind,
                "vm": line.value(7, 1),
                "va": line.value(8),
                "vmax": line.value(9, 1.1),
                "vmin": line.value(10, 0.9),
            }
        )

    def load(self, line: Line) -> None:
        row = self.row(line, 0)
        if not line.value(2, 1) or not self.buses[row]["on"]:
            return
        voltage = self.buses[row]["vm"]
        power, current, admittance = (complex(line.value(at), line.value(at + 1)) for at in (5, 7, 9))
        # YQ is a susceptance: negative for an inductive load.
        drawn = power + current * voltage + admittance.conjugate() * voltage**2
        if current or admittance:
            self.remark("loads depend on voltage and are fixed at their value at the stored voltage.")
        if self.revision >= 34 and line.value(16):
            drawn -= complex(line.value(14), line.value(15))
            self.remark("loads have distributed generation, which is netted off.")
        self.draw(row, pd=drawn.real, qd=drawn.imag)
        self.load_mw += drawn.real

    def fixed_shunt(self, line: Line) -> None:
        if line.value(2, 1):
            self.draw(self.row(line, 0), gs=line.value(3), bs=line.value(4))

    def switched_shunt(self, line: Line) -> None:
        status, setting = (4, 11) if self.revision >= 35 else (3, 9)
        if line.value(status, 1):
            self.draw(self.row(line, 0), bs=line.value(setting))
            self.remark("switched shunts are held at their stored setting.")

    def generator(self, line: Line) -> None:
        row = self.row(line, 0)
        later = int(self.revision >= 35)
        bus = self.buses[row]
        qg = line.value(3)
        qmax = line.value(4, 9999)
        qmin = line.value(5, -9999)
        is_remote = line.value(7) not in (0, bus["number"])
        at_limit = self.is_solved and not qmin + 0.01 < qg < qmax - 0.01
        if is_remote:
            self.remark("generators regulate another bus; each is held at its own stored voltage instead.")
        self.generators.append(
            {
                "bus": row,
                "id": line.text(1, "1"),
                "pg": line.value(2),
                "qg": qg,
                "qmax": qmax,
                "qmin": qmin,
                "vset": bus["vm"] if is_remote or at_limit else line.value(6, 1),
                "mbase": line.value(8 + later, self.base),
                # PSS/E leaves out the machines of a load bus, whatever their status.
                "on": line.value(14 + later, 1) > 0 and bus["kind"] != PQ,
                "pmax": line.value(16 + later, np.inf),
                "pmin": line.value(17 + later),
            }
        )
        if line.value(14 + later, 1) > 0 and bus["on"] and bus["kind"] == PQ:
            self.remark("generators are at buses of type 1 and so are out of service, as in PSS/E.")

    def add_branch(
        self, tail: int, head: int, series: complex, shunts: tuple[complex, complex], **columns: Any
    ) -> None:
        """Impedances are on the system base."""
        rebase = BASE_MVA / self.base
        self.branches.append(
            {
                "from_bus": tail,
                "to_bus": head,
                "r": series.real * rebase,
                "x": series.imag * rebase,
                "g_from": shunts[0].real / rebase,
                "b_from": shunts[0].imag / rebase,
                "g_to": shunts[1].real / rebase,
                "b_to": shunts[1].imag / rebase,
                **columns,
            }
        )

    def branch(self, line: Line) -> None:
        name, rate, ends = (line.text(6), 7, 19) if self.revision >= 34 else ("", 6, 9)
        tail, head = (complex(line.value(at), line.value(at + 1) + line.value(5) / 2) for at in (ends, ends + 2))
        self.add_branch(
            self.row(line, 0),
            self.row(line, 1),
            complex(line.value(3), line.value(4, None)),
            (tail, head),
            circuit=line.text(2, "1"),
            name=name,
            rate=line.value(rate),
            on=line.value(ends + 4, 1) != 0,
        )

    def switch(self, line: Line) -> None:
        self.add_branch(
            self.row(line, 0),
            self.row(line, 1),
            1j * line.value(3, 1e-4),
            (0, 0),
            circuit=line.text(2, "1"),
            name=line.text(20),
            rate=line.value(4),
            on=line.value(16, 1) != 0,
            fixed=line.value(16, 1) == 2,
        )

    def transformer(self, *record: Line) -> None:
        head = record[0]
        status = record[0].value(11, 1)
        rows = [self.row(head, position) for position in range(len(record) - 2)]
        legs, magnetising = windings(
            record, [self.buses[row]["kv"] for row in rows], self.base, self.revision, self.corrections
        )
        shared = {"circuit": head.text(3, "1"), "name": head.text(10)}
        if len(rows) == 2:
            first, second = legs
            ratio = first.ratio / second.ratio
            self.add_branch(
                rows[0],
                rows[1],
                first.impedance * second.ratio**2,
                (magnetising * ratio**2, 0),
                tap=ratio,
                shift=first.angle,
                rate=first.rate,
                on=status != 0,
                **shared,
            )
            return
        self.last_number += 1
        self.buses.append(
            {
                "number": self.last_number,
                "hidden": True,
                "on": status != 0,
                "vm": record[1].value(9, 1),
                "va": record[1].value(10),
                "vmin": 0.5,
                "vmax": 1.5,
            }
        )
        for row, leg, off, shunt in zip(rows, legs, (4, 2, 3), (magnetising, 0, 0), strict=True):
            self.add_branch(
                row,
                len(self.buses) - 1,
                leg.impedance,
                (shunt * leg.ratio**2, 0),
                tap=leg.ratio,
                shift=leg.angle,
                rate=leg.rate,
                on=status not in (0, off),
                fixed=True,
                **shared,
            )
        self.remark("three-winding transformers are kept whole: their buses stay in one island.")

    def dc_line(self, line: Line, rectifier: Line, inverter: Line) -> None:
        if not (mode := line.value(1)):
            return
        setting, kilovolts = line.value(3), line.value(4)
        kiloamps = abs(setting) / (kilovolts if mode == 1 else 1000)
        loss = kiloamps**2 * line.value(2)
        received = kiloamps * kilovolts - (loss if mode == 1 and setting > 0 else 0)
        for end, megawatts in ((rectifier, received + loss), (inverter, -received)):
            self.draw(self.row(end, 0), pd=megawatts, qd=CONVERTER_MVAR_PER_MW * abs(megawatts))
        self.remark(f"DC lines are taken as fixed injections, drawing {CONVERTER_MVAR_PER_MW} Mvar a MW at each end.")

    def vsc_line(self, line: Line, *converters: Line) -> None:
        if not line.value(1, 1) or not all(converter.value(1) for converter in converters):
            return
        if sorted(converter.value(1) for converter in converters) != [1, 2]:
            raise line.error("a VSC line needs one converter that sets the voltage and one that sets the power")
        by_voltage, by_power = sorted(converters, key=lambda converter: converter.value(1))
        self.draw(self.row(by_power, 0), pd=-by_power.value(3))
        self.draw(self.row(by_voltage, 0), pd=by_power.value(3))
        for converter in converters:
            if converter.value(2, 1) == 1:
                self.compensator(self.row(converter, 0), converter.value(11, 9999), converter.value(12, -9999))
        self.remark("VSC lines are taken as fixed injections without losses.")

    def facts(self, line: Line) -> None:
        if not line.value(3, 1):
            return
        if line.value(2):
            raise line.error("a series FACTS device is not read. Replace it by a branch")
        self.compensator(self.row(line, 1), line.value(7, 9999), -line.value(7, 9999))
        self.remark("shunt FACTS devices are taken as sources of reactive power at the stored voltage.")

    def compensator(self, row: int, most: float, least: float) -> None:
        bus = self.buses[row]
        bus["kind"] = max(bus["kind"], PV)
        self.generators.append(
            {"bus": row, "id": "Q", "pmax": 0, "qmax": most, "qmin": least, "vset": bus["vm"], "inertia": 0}
        )
