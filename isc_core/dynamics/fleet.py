"""A grid's generators as models at rest: those of its data, stand-ins for them, or typical ones."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..grid.model import BASE_MVA, INFINITE_INERTIA, TABLE_MODEL, Grid, UnitModel, memo_of
from ..grid.network import Network, main_network
from ..support.arrays import Complexes, Ints
from ..support.errors import InputError
from ..support.words import counted, listing
from . import exciters, governors, machines, stabilisers
from .blocks import ABSENT, Model, Signals
from .stepping import MEASURED, SOURCE, Fleet, rates_at_rest

FAMILIES: dict[str, Any] = {"machine": machines, "stabiliser": stabilisers, "exciter": exciters, "governor": governors}
# A machine without data, on its rating. Its damping acts against its island's speed, as damper windings do,
# and gives a swing of 1 Hz a damping ratio of 4%.
TYPICAL_SECONDS = 4.0
TYPICAL_REACTANCE = 0.3
TYPICAL_DAMPING = 4.0
# A converter's largest current, against that at its rating.
OVERLOAD = 1.1
# Reactive current for a dip in voltage, on its rating, as grid codes ask of a plant that holds its voltage.
SUPPORT = 2.0
# In p.u., across a machine's transient reactance. Beyond it, an overloaded machine can barely hold its own output.
# An MBASE below the output is no fault in itself: many files give all constants on 100 MVA.
MOST_DROP = 0.7
# The most by which a machine's flux may decay, and its rotor swing, in 1/s. Steps of 10 ms can follow both.
QUICKEST_FLUX = 150.0
QUICKEST_SWING = 100.0
QUICKEST_CONTROL = 20_000.0


@dataclass(frozen=True)
class Plant:
    """`fleet` is at rest; a run works on a copy."""

    fleet: Fleet
    units: Ints  # of `network.gen`, for each machine
    source_units: Ints  # likewise for each source; -1 where it is a link
    injected: Complexes  # by machines and sources at each bus, in p.u.
    typical_share: float
    notes: tuple[str, ...]


class Assignment:
    """Each unit's models with their constants, before any is started."""

    def __init__(self, grid: Grid) -> None:
        self.network = network = main_network(grid)
        gen = network.gen
        self.units = np.flatnonzero(gen.regulates & (gen.inertia != 0))
        self.records = {
            name: np.zeros(len(self.units), family.RECORD).view(np.recarray) for name, family in FAMILIES.items()
        }
        self.is_typical = np.zeros(len(self.units), dtype=bool)
        self._remarks: dict[str, list[int]] = defaultdict(list)

        given: dict[int, dict[str, UnitModel]] = defaultdict(dict)
        place = dict(zip(gen.rows.tolist(), range(len(gen.rows)), strict=True))
        machine_rows = set(gen.rows[self.units].tolist())
        for model in grid.dynamics:
            family = next((name for name, each in FAMILIES.items() if _model(each, model.name)), "")
            family = "machine" if model.name == TABLE_MODEL else family
            if family and model.row in machine_rows:
                given[model.row][family] = model
            elif model.row in place:
                is_inverter = model.row not in machine_rows
                self.remark(
                    f"{model.name} is {'replaced by a current source' if is_inverter else 'left out'}", place[model.row]
                )
        for index, unit in enumerate(self.units.tolist()):
            self._assign(index, unit, given[gen.rows[unit]])

    def remark(self, words: str, unit: int) -> None:
        self._remarks[words].append(unit)

    @property
    def notes(self) -> list[str]:
        network = self.network
        return [
            f"{words}: {counted(len(units), 'unit')} with {network.gen.pg[units].sum():,.0f} MW "
            f"({listing(map(network.unit_name, units), 4)})."
            for words, units in self._remarks.items()
        ]

    def _assign(self, index: int, unit: int, given: dict[str, UnitModel]) -> None:
        gen, m = self.network.gen, self.records["machine"][index]
        m.bus, m.on, m.rating = self.network.sites[unit], 1, gen.mbase[unit] / BASE_MVA
        m.x2 = gen.x_source[unit]
        model = given.get("machine")
        if model is None or model.name == TABLE_MODEL or not self._fill("machine", index, unit, model):
            self._make_typical(index, unit, model)
            return
        output = np.hypot(gen.pg[unit], gen.qg[unit]) / BASE_MVA
        if output > 1.2 * m.rating and output / m.rating * max(m.x2, m.xd1, m.xd / 4) > MOST_DROP:
            m.rating = output
            self.remark("MBASE is far too small for the output, so the models are put on the output's MVA", unit)
        m.step_up = gen.x_step_up[unit]
        m.admittance = 1 / complex(max(gen.r_source[unit], 0), m.x2 + m.step_up)
        m.weight = m.h * m.rating or INFINITE_INERTIA
        self._slow_down(m, unit)
        for family in ("exciter", "stabiliser", "governor"):
            can_act = family == "governor" or (m.kind != machines.CLASSICAL and "exciter" in given)
            if family in given and can_act:
                self._fill(family, index, unit, given[family])
            elif family in given:
                self.remark(f"{given[family].name} has nothing to act on, and is left out", unit)

    def _fill(self, family: str, index: int, unit: int, given: UnitModel) -> bool:
        record, model = self.records[family][index], _model(FAMILIES[family], given.name)
        assert model is not None
        names = model.constants.split()
        stated = dict(zip(names, given.constants, strict=False))
        for name, value in {**model.presets, **stated}.items():
            if name != "-":
                record[name] = value
        record.kind = model.kind
        if len(given.constants) < len(names) or not np.isfinite([record[name] for name in names if name != "-"]).all():
            flaw = "a constant is missing"
        elif zeros := [name for name in model.above_zero.split() if not record[name] > 0]:
            flaw = f"{'the reactance' if zeros[0] == 'x2' else zeros[0].upper()} is not above 0"
        else:
            flaw = machines.flaw(record) if family == "machine" else ""
        if flaw:
            record.kind = ABSENT
            fate = "a typical machine stands in" if family == "machine" else "it is left out"
            self.remark(f"{given.name} cannot be used, as {flaw}, so {fate}", unit)
            return False
        if model.convert:
            model.convert(record)
        if model.like:
            self.remark(f"{given.name} is simulated as {model.like}", unit)
        return True

    def _make_typical(self, index: int, unit: int, given: UnitModel | None) -> None:
        gen, m, governor = self.network.gen, self.records["machine"][index], self.records["governor"][index]
        # Not MBASE, which MATPOWER cases mostly leave at 100. A condenser is as large as its reactive range.
        reactive = [
            abs(limit) for limit in (gen.qmin[unit], gen.qmax[unit]) if gen.pmax[unit] < 1 and abs(limit) < 9000
        ]
        rating = max(gen.pmax[unit], np.hypot(gen.pg[unit], gen.qg[unit]), *reactive, 1e-3)
        m.kind, m.rating = machines.CLASSICAL, rating / BASE_MVA
        m.h = gen.inertia[unit] / m.rating if gen.inertia[unit] > 0 else TYPICAL_SECONDS
        m.x2, m.damping, m.relative_damping = TYPICAL_REACTANCE, 0, TYPICAL_DAMPING
        if given is not None and given.name == TABLE_MODEL:
            m.x2 = given.constants[0] * m.rating
            self.remark("Classical machines from a table get a typical governor and damping", unit)
        else:
            self.is_typical[index] = True
        m.admittance, m.weight = 1 / (1j * m.x2), m.h * m.rating
        self._slow_down(m, unit)
        if gen.pmax[unit] > 0:
            governor.kind = governors.TYPICAL.kind
            for name, value in governors.TYPICAL.presets.items():
                governor[name] = value
            governor.least = min(gen.pmin[unit], gen.pg[unit]) / rating - 1e-9
            governor.most = max(gen.pmax[unit], gen.pg[unit]) / rating + 1e-9

    def _slow_down(self, m: Any, unit: int) -> None:
        least = {"h": (m.h > 0) * 400 * abs(m.admittance) / (2 * QUICKEST_SWING**2)}
        if m.kind != machines.CLASSICAL:
            across = m.xq1 if m.kind == machines.ROUND else m.xq
            least |= {"tdo2": m.xd1 / m.x2 / QUICKEST_FLUX, "tqo2": across / m.x2 / QUICKEST_FLUX}
            least |= {
                "tdo": m.xd / m.xd1 / QUICKEST_FLUX,
                "tqo": (m.kind == machines.ROUND) * m.xq / across / QUICKEST_FLUX,
            }
        if short := {name: value for name, value in least.items() if m[name] < value}:
            for name, value in short.items():
                m[name] = value
            self.remark("A machine's H or time constant is 0 or too small to follow, and is raised", unit)


def _model(family: Any, name: str) -> Model | None:
    return family.MODELS.get(name) or (family.TYPICAL if re.match(family.OTHERS, name) else None)


def plant_of(grid: Grid) -> Plant:
    return memo_of(grid).get("plant", lambda: _started(Assignment(grid)))


def _started(assignment: Assignment) -> Plant:
    network, units, records = assignment.network, assignment.units, assignment.records
    gen, voltage = network.gen, network.voltage
    if not len(units):
        raise InputError(f"{network.grid.name} has no synchronous machine in service, so there is nothing to swing.")
    power = (gen.pg + 1j * gen.qg) / BASE_MVA
    measured = np.zeros(len(units), MEASURED)
    for index, unit in enumerate(units):
        m = records["machine"][index]
        signals = machines.start(m, voltage[m.bus], (power[unit] / voltage[m.bus]).conjugate() / m.rating)
        measured[index] = signals
        records["exciter"][index].output, records["governor"][index].output = signals.field_current, signals.mechanical
        for family in ("stabiliser", "exciter", "governor"):
            _start_control(assignment, family, index, signals)

    sources, source_units = _sources(network)
    plain = {f"{name}s": records[name].view(family.RECORD, np.ndarray) for name, family in FAMILIES.items()}
    fleet = Fleet(**plain, measured=measured, sources=sources)
    fleet.machines["quickness"] = _quickness(fleet)

    injected = np.zeros(network.size, dtype=complex)
    np.add.at(injected, network.sites[units], power[units])
    np.add.at(injected, sources["bus"], sources["power"])
    share = np.abs(gen.pg[units][assignment.is_typical]).sum() / max(np.abs(gen.pg).sum(), 1e-9)
    typical = f"{share:.0%} of the generation ran on typical data"
    if assignment.is_typical.any():
        typical += f": {counted(assignment.is_typical.sum(), 'classical machine')}"
    notes = [f"{typical}.", *assignment.notes]
    if len(sources):
        size = f"{len(sources)}, {np.abs(sources['power'].real).sum() * BASE_MVA:,.0f} MW"
        notes.append(f"Inverters and DC terminals ({size}) are current sources with a limit.")
    return Plant(fleet, units, source_units, injected, float(share), tuple(notes))


def _start_control(assignment: Assignment, family: str, index: int, signals: Signals) -> None:
    control, unit = assignment.records[family][index], assignment.units[index]
    if control.kind == ABSENT:
        return
    with np.errstate(all="ignore"):
        try:
            FAMILIES[family].start(control, signals)
        except ZeroDivisionError:
            control.x[0] = np.nan
    if not np.isfinite([*control.x, control.quickest]).all():
        control.kind, control.quickest = ABSENT, 0
        assignment.remark(f"The {family} has no state at rest, and is left out", unit)
    elif control.widened:
        assignment.remark(f"The {family} starts outside a limit, which is widened to it", unit)


def _sources(network: Network) -> tuple[Any, Ints]:
    gen, bus = network.gen, network.bus
    inverters = np.flatnonzero((~gen.regulates | (gen.inertia == 0)) & ~gen.auxiliary & (np.hypot(gen.pg, gen.qg) > 0))
    others = -bus.link_mw
    sites = np.concatenate([network.sites[inverters], np.flatnonzero(others)])
    power = np.concatenate([(gen.pg + 1j * gen.qg)[inverters], others[others != 0]]) / BASE_MVA

    sources = np.zeros(len(sites), SOURCE)
    sources["bus"], sources["power"], sources["rest"] = sites, power, bus.vm[sites]
    sources["current"] = (power / network.voltage[sites]).conj()
    sources["limit"] = OVERLOAD * np.abs(sources["current"])
    at_rating = OVERLOAD * gen.pmax[inverters] / BASE_MVA
    sources["limit"][: len(inverters)] = np.maximum(sources["limit"][: len(inverters)], at_rating)
    holds_voltage = (gen.regulates & (gen.qmax > gen.qmin))[inverters]
    sources["support"][: len(inverters)] = SUPPORT * holds_voltage * sources["limit"][: len(inverters)] / OVERLOAD
    return sources, np.concatenate([inverters, np.full(len(sites) - len(inverters), -1)])


def _quickness(fleet: Fleet) -> np.ndarray:
    """The fastest rate in each unit's controls, in 1/s, from which their substeps follow."""
    fastest = np.ones(len(fleet.machines))
    # Both ways, since a state at its limit moves only one way.
    for nudge in (1e-6, -1e-6):
        slopes = np.nan_to_num(rates_at_rest(fleet, nudge))
        used = np.flatnonzero(slopes.any(axis=(0, 1)))
        slopes = slopes[:, used][:, :, used]
        for rates in (np.linalg.eigvals(slopes), np.diagonal(slopes, axis1=1, axis2=2)):
            fastest = np.maximum(fastest, np.abs(rates).max(axis=1, initial=0))
    stated = np.max([controls["quickest"] for controls in (fleet.stabilisers, fleet.exciters, fleet.governors)], axis=0)
    return np.minimum(np.maximum(fastest, stated), QUICKEST_CONTROL)
