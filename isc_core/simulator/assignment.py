"""Which model each generator runs on, and what was mended, stood in for or left out."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from ..grid.model import BASE_MVA, GENERATOR_RELAYS, INFINITE_INERTIA, TABLE_MODEL, TYPICAL_STAND_INS, Grid, UnitModel
from ..grid.network import main_network
from ..support.arrays import Floats
from ..support.words import counted, listing
from . import exciters, governors, machines, sources, stabilisers, stand_ins
from .blocks import INSTANT
from .conditions import STEP
from .layouts import ABSENT, ANY_VALUE, OWN_BUS, ModelLayout

FAMILIES: dict[str, Any] = {"machine": machines, "exciter": exciters, "governor": governors, "stabiliser": stabilisers}
CONTROLS = ("exciter", "governor", "stabiliser")
# On a machine's output, whatever its MBASE: no real one has both a larger X′d and a smaller H than these.
MOST_REACTANCE, LEAST_SECONDS = 1.0, 2.0
# The quickest swing of a rotor, in 1/s, that the longest step can follow.
QUICKEST_SWING = 100.0
FASTEST_RADIANS = 400  # a second: a little more than at 60 Hz
# A DYR file with models for less than this share of the machines' MW is probably not this grid's.
LEAST_COVERED = 0.6
LABELS = {"h": "H", "tdo": "T′do", "tdo2": "T″do", "tqo": "T′qo", "tqo2": "T″qo", "x2": "the reactance"}


class Assignment:
    """Each unit's models with their constants, before any is started."""

    def __init__(self, grid: Grid) -> None:
        self.network = network = main_network(grid)
        self.units = np.flatnonzero(network.is_machine)
        self.records = {
            name: np.zeros(len(self.units), family.RECORD).view(np.recarray) for name, family in FAMILIES.items()
        }
        self.inverter_records: dict[int, dict[str, tuple[float, ...]]] = defaultdict(dict)
        self.is_stand_in = np.zeros(len(self.units), dtype=bool)
        self.is_typical = np.zeros(len(self.units), dtype=bool)  # a stand-in without even a table's values
        # Whether it runs on the data's own model, or has none there either.
        self.as_given = {name: np.ones(len(self.units), dtype=bool) for name in FAMILIES}
        # The static model takes a machine that pumps as a load. With a model of its own, it is a machine again.
        self.pumping = np.zeros(len(network.gen.rows))
        self._remarks: dict[str, list[int]] = defaultdict(list)

        for index, given in enumerate(self._sorted_models().values()):
            self._assign(index, given)
        self._slow_down()

    def remark(self, words: str, unit: int) -> None:
        if unit not in self._remarks[words]:
            self._remarks[words].append(unit)

    def leave_out(self, family: str, index: int, words: str) -> None:
        record = self.records[family][index]
        record.kind, record.slots, record.quickest = ABSENT, 0, 0
        self.as_given[family][index] = False
        self.remark(words, self.units[index])

    @property
    def notes(self) -> list[str]:
        network = self.network
        return [
            f"{words}: {counted(len(units), 'unit')} with {network.gen.pg[units].sum():,.0f} MW "
            f"({listing(map(network.unit_name, units), 4)})."
            for words, units in self._remarks.items()
        ]

    @property
    def shares(self) -> Floats:
        """Each machine's, of the MW of all."""
        sizes = np.abs(self.network.gen.pg - self.pumping)[self.units] + 1e-9
        return sizes / sizes.sum()

    @property
    def doubt(self) -> str:
        rows = [model.row for model in self.network.grid.dynamics if model.name != TABLE_MODEL]
        covered = np.isin(self.network.gen.rows[self.units], rows)
        if not rows or not len(covered) or self.shares @ covered >= LEAST_COVERED:
            return ""
        return (
            f"The DYR file may be another grid's: it has models for {covered.sum()} of {len(covered)} machines, "
            f"with {self.shares @ covered:.0%} of their MW."
        )

    def _sorted_models(self) -> dict[int, dict[str, UnitModel]]:
        """Each machine's by their family. Those of inverters go to `inverter_records`."""
        given: dict[int, dict[str, UnitModel]] = {unit: {} for unit in self.units.tolist()}
        unit_of_row = {row: unit for unit, row in enumerate(self.network.gen.rows.tolist())}
        for model in self.network.grid.dynamics:
            unit = unit_of_row.get(model.row)
            if unit is None:
                continue
            if GENERATOR_RELAYS.match(model.name):
                self.remark(f"The relay {model.name} is left out", unit)
            elif unit not in given:
                self._take_inverter(unit, model)
            elif family := _family(model.name):
                if family in given[unit] and model.name != TABLE_MODEL:
                    self.remark(f"{given[unit][family].name} is replaced by a later record of its kind", unit)
                given[unit][family] = model
            else:
                self.remark(f"{model.name} is left out", unit)
        return given

    def _take_inverter(self, unit: int, model: UnitModel) -> None:
        own = self.inverter_records[unit]
        own[model.name] = model.constants
        if not sources.is_simulated(model.name, model.constants):
            self.remark(f"{model.name} is replaced by a current source", unit)
        elif model.name.startswith("REEC"):
            self.remark(sources.FROM_RECORDS, unit)

    def _assign(self, index: int, given: dict[str, UnitModel]) -> None:
        gen, m, unit = self.network.gen, self.records["machine"][index], self.units[index]
        m.bus = self.network.gen_bus[unit]
        m.on = m.tap = 1
        m.rating = gen.mbase[unit] / BASE_MVA
        m.x2 = gen.x_source[unit]
        model = given.get("machine")
        controls = {family: given[family] for family in CONTROLS if family in given}
        if model is None or model.name == TABLE_MODEL or not self._fill("machine", index, model):
            for control in controls.values():
                self.remark(f"{control.name} is left out, as its machine has no usable model", unit)
            self._stand_in(index, unit, model)
            return
        self._connect(index, unit)
        for family, control in controls.items():
            if self._can_act(family, index):
                self._fill(family, index, control)
            else:
                self.leave_out(family, index, f"{control.name} has nothing to act on, and is left out")

    def _connect(self, index: int, unit: int) -> None:
        """A machine that has a model of its own: its rating, and the impedance up to its bus."""
        gen, m = self.network.gen, self.records["machine"][index]
        self.pumping[unit] = min(gen.pumped_mw[unit], max(self.network.bus.pd[m.bus], 0))
        overload = abs(gen.pg[unit] - self.pumping[unit]) / BASE_MVA / m.rating
        if overload > 1 and overload * max(m.x2, m.xd1) > MOST_REACTANCE and 0 < m.h < LEAST_SECONDS * overload:
            m.rating *= overload
            self.as_given["machine"][index] = False
            self.remark(
                "MBASE is far too small for the output, so the constants are read on the output's MW. "
                "That raises H and the governor's range, and lowers every reactance",
                unit,
            )
        m.step_up = complex(gen.r_step_up[unit], gen.x_step_up[unit])
        m.tap = gen.tap_step_up[unit]
        m.admittance = 1 / (complex(max(gen.r_source[unit], 0), m.x2) + m.step_up)
        m.weight = m.h * m.rating if m.h else INFINITE_INERTIA
        self.records["governor"][index].mbase = m.rating * BASE_MVA

    def _can_act(self, family: str, index: int) -> bool:
        if family == "exciter":
            return self.records["machine"][index].kind != machines.CLASSICAL
        return family == "governor" or self.records["exciter"][index].kind != ABSENT

    def _fill(self, family: str, index: int, given: UnitModel) -> bool:
        """Whether the model can be used."""
        record, unit, module = self.records[family][index], self.units[index], FAMILIES[family]
        layout = module.MODELS.get(given.name, module.TYPICAL)
        if layout is None:
            flaw = "it is not among the models"
        elif not _is_complete(layout, given.constants):
            flaw = "a constant is missing"
        else:
            layout.fill(record, given.constants)
            mends = machines.mend(record) if family == "machine" else _idle_leads(module, record)
            flaw = _flaw(module, layout, record)
        if flaw:
            fate = "a typical machine stands in" if family == "machine" else "it is left out"
            self.leave_out(family, index, f"{given.name} cannot be used, as {flaw}, so {fate}")
            return False

        for words in mends:
            self.remark(f"In {given.name}, {words}", unit)
        if layout is governors.TYPICAL:
            self._size_typical_governor(index, unit)
        if layout.like:
            self.remark(f"{given.name} is simulated as {layout.like}", unit)
        if unused := self._unused(layout, given, record, unit):
            self.remark(f"{given.name} runs without its {listing(unused, 8)}", unit)
        self.as_given[family][index] = not (layout.like or unused)
        return True

    def _unused(self, layout: ModelLayout, given: UnitModel, record: Any, unit: int) -> list[str]:
        """The constants that matter, and are not simulated."""

        def is_harmless(value: float, harmless: float | str) -> bool:
            if harmless == ANY_VALUE:
                return True
            if harmless == OWN_BUS:
                return value in (0, self.network.bus.number[self.network.gen_bus[unit]])
            return value == (record[harmless] if isinstance(harmless, str) else harmless)

        names = layout.constants.split()
        found = [
            name.replace("_", " ")
            for name, value in zip(names, given.constants, strict=False)
            if not is_harmless(value, layout.left_out.get(name, ANY_VALUE))
        ]
        extra = given.constants[len(names) :]
        if names and any(extra):
            found.append(f"last {counted(len(extra), 'constant')}")
        return list(dict.fromkeys(found))

    def _stand_in(self, index: int, unit: int, given: UnitModel | None) -> None:
        gen, m, kind = self.network.gen, self.records["machine"][index], self.network.grid.stand_ins
        m.exponential = m.damping = 0  # of a record that could not be used
        self.is_stand_in[index] = True
        for flags in self.as_given.values():
            flags[index] = False
        reactance = np.nan
        if given is not None and given.name == TABLE_MODEL:
            reactance = given.constants[0]
            self.remark(f"Machines from a table run as {stand_ins.WORDS[kind]}", unit)
        else:
            self.is_typical[index] = True
        known = stand_ins.capacity_mw(gen, unit) / BASE_MVA, gen.inertia[unit], reactance
        if kind == TYPICAL_STAND_INS:
            stand_ins.fill_round_rotor(m, *known, complex(gen.pg[unit], gen.qg[unit]) / BASE_MVA)
            stand_ins.EXCITER.fill(self.records["exciter"][index], ())
        else:
            stand_ins.fill_classical(m, *known)
            # A table has all of a classical machine's constants, but only two of a round rotor's.
            self.as_given["machine"][index] = not self.is_typical[index]
        m.admittance, m.weight = 1 / (1j * m.x2), m.h * m.rating
        if kind == TYPICAL_STAND_INS and gen.pmax[unit] > 0:
            governor = self.records["governor"][index]
            stand_ins.GOVERNOR.fill(governor, ())
            self._size_typical_governor(index, unit)
            governor.least = min(governor.least, 0)  # Pmin limits the dispatch; in an emergency a valve closes further

    def _size_typical_governor(self, index: int, unit: int) -> None:
        gen, governor = self.network.gen, self.records["governor"][index]
        base, output = self.records["machine"][index].rating * BASE_MVA, gen.pg[unit] - self.pumping[unit]
        governor.droop *= base / stand_ins.capacity_mw(gen, unit)
        governor.least = min(gen.pmin[unit], output) / base - 1e-9
        governor.most = max(gen.pmax[unit], output) / base + 1e-9

    def _slow_down(self) -> None:
        m = self.records["machine"]
        least = {"h": (m.h > 0) * FASTEST_RADIANS * np.abs(m.admittance) / (2 * QUICKEST_SWING**2)}
        for name, values in (least | machines.times_for(STEP, m)).items():
            for unit in self.units[m[name] < values]:
                self.remark(f"{LABELS[name]} is 0 or too small to follow, and is raised just enough", unit)
            m[name] = np.maximum(m[name], values)


def _family(name: str) -> str:
    if name == TABLE_MODEL:
        return "machine"
    known = [family for family, module in FAMILIES.items() if name in module.MODELS]
    alike = [family for family, module in FAMILIES.items() if re.match(module.OTHERS, name)]
    return next(iter(known + alike), "")


def _is_complete(layout: ModelLayout, constants: tuple[float, ...]) -> bool:
    return all(place < len(constants) and math.isfinite(constants[place]) for place in layout.used.values())


def _idle_leads(module: Any, record: Any) -> list[str]:
    return [
        f"{lead.upper()} has no effect, as its block has no lag"
        for lead, lags in module.LEADS.get(record["kind"], {}).items()
        if record[lead] and all(record[lag] < INSTANT for lag in lags.split())
    ]


def _flaw(module: Any, layout: ModelLayout, record: Any) -> str:
    for name in layout.above_zero.split():
        if not record[name] > 0:
            return f"{LABELS.get(name, name.upper())} is not above 0"
    return module.flaw(record) if hasattr(module, "flaw") else ""
