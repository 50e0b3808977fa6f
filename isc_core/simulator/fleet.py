"""A grid's generators as models at rest, and how far their data can be trusted."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..grid.actions import SetPoints
from ..grid.model import BASE_MVA, Grid, memo_of
from ..grid.notes import SkippedNote
from ..support.arrays import Floats
from ..support.errors import InputError
from ..support.words import counted
from . import governors, machines, stand_ins
from .assignment import CONTROLS, FAMILIES, Assignment
from .blocks import Signals
from .conditions import LONGEST_STEP, STEP, nominal_hertz
from .layouts import ABSENT
from .sources import BACK_OFF_ABOVE, BACK_OFF_DROOP, converters
from .stepping import MEASURED, Fleet, rates_at_rest
from .timeline import SAMPLE_SECONDS

QUICKEST_CONTROL = 20_000.0  # 1/s
LONG_STEPS = (1 / 60, 1 / 80)  # seconds
LEAST_MISSING = 0.01  # of the machines' MW; less is not worth a sentence
WITHOUT = {"governor": "it does not regulate the frequency", "exciter": "it does not regulate the voltage"}


def fleet_at_rest(grid: Grid) -> "FleetAtRest":
    return memo_of(grid).get("at_rest", lambda: FleetAtRest(grid))


class FleetAtRest(Assignment):
    """The models, started from the power flow. A run works on a copy of `fleet`."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        network, units = self.network, self.units
        if not len(units):
            raise InputError(f"{grid.name} has no synchronous machine in service, so there is nothing to swing.")
        power = (network.gen.pg - self.pumping + 1j * network.gen.qg)[units] / BASE_MVA
        measured = np.array([self._start(index, own) for index, own in enumerate(power)], MEASURED)
        sources, self.source_units = converters(network, self.inverter_records)
        records = {f"{name}s": self.records[name].view(each.RECORD, np.ndarray) for name, each in FAMILIES.items()}
        self.fleet = Fleet(**records, measured=measured, sources=sources)
        self.fleet.machines["fastest_rate"] = _fastest_rates(self.fleet)
        self.has_generic_machines = bool(self.is_stand_in.any())
        self.stand_ins = grid.stand_ins if self.has_generic_machines or sources["is_stand_in"].any() else None

        self.injected = np.zeros(network.size, dtype=complex)  # by machines and sources at each bus, in p.u.
        np.add.at(self.injected, network.gen_bus[units], power)
        np.add.at(self.injected, sources["bus"], network.voltage[sources["bus"]] * sources["current"].conj())
        # MW at each bus, less what machines and sources draw.
        self.demand: Floats = network.bus.pd - network.bus.link_mw - network.per_bus(self.pumping)

    def follows(self, step: float) -> bool:
        """Whether such steps can follow every flux, and every rotor's damping."""
        m = self.fleet.machines
        is_slow_enough = all((times == m[name]).all() for name, times in self.times_for(step).items())
        return is_slow_enough and bool(((m["damping"] * step < m["h"]) | (m["h"] == 0)).all())

    def times_for(self, step: float) -> dict[str, Floats]:
        return memo_of(self.network.grid).get(("times", step), lambda: machines.times_for(step, self.fleet.machines))

    def short_step(self, asked: float) -> float:
        """The longest that divides the time between samples, up to the one asked for and the machines' limit."""
        step = float(SAMPLE_SECONDS / np.ceil(SAMPLE_SECONDS / asked - 1e-9))
        return step if step <= STEP or self.follows(step) else STEP

    @cached_property
    def long_step(self) -> float:
        # An inverter that supports the voltage of a weak island would chatter from one longer step to the next.
        is_quick = self.fleet.sources["support"].any() or self.fleet.sources["injection"]["gain"].any()
        return next(filter(self.follows, () if is_quick else LONG_STEPS), LONGEST_STEP)

    @property
    def typical_share(self) -> float:
        output = np.abs(self.network.gen.pg)
        return float(output[self.units][self.is_typical].sum() / max(output.sum(), 1e-9))

    @property
    def given_shares(self) -> dict[str, float]:
        """Of the machines' MW, by family."""
        return {family: float(self.shares @ flags) for family, flags in self.as_given.items()}

    @property
    def trust(self) -> str:
        """Those shares in words. A control that the data lack counts as given, so it is named too."""
        given = (f"{family}s {np.floor(100 * share + 1e-6):.0f}%" for family, share in self.given_shares.items())
        sentences = [f"Ran as given, by MW: {', '.join(given)}."]
        swings = self.fleet.machines["h"] > 0  # an infinite bus needs no controls
        for family, effect in WITHOUT.items():
            share = self.shares @ (swings & self.as_given[family] & (self.records[family].kind == ABSENT))
            if share >= LEAST_MISSING:
                percent = 100 if share > 1 - 1e-6 else min(round(100 * share), 99)
                sentences.append(f"{percent}% of the machines' MW has no {family} in the data, so {effect}.")
        return " ".join(sentences)

    @cached_property
    def assumptions(self) -> list[str]:
        """The notes of every run on this grid."""
        grid, sources, notes = self.network.grid, self.fleet.sources, [self.trust]
        if self.is_typical.any():
            count, words = counted(self.is_typical.sum(), "unit"), stand_ins.WORDS[grid.stand_ins]
            notes.append(f"{self.typical_share:.0%} of the generation ran on typical data: {count}, as {words}.")
        notes += [*self.notes, *(note for note in grid.notes if isinstance(note, SkippedNote))]
        if len(sources):
            notes.append(f"Inverters and DC terminals ({_count_and_mw(sources)}) are current sources with a limit.")
        if len(without_records := sources[sources["is_stand_in"] > 0]):
            hertz = nominal_hertz(grid) * (1 + BACK_OFF_ABOVE)
            answer = f"back off above {hertz:g} Hz with a droop of {BACK_OFF_DROOP:.0%}, and have no reserve"
            notes.append(f"Inverters without records ({_count_and_mw(without_records)}) {answer}.")
        return notes

    def change_set_points(self, fleet: Fleet, changes: Mapping[int, SetPoints]) -> None:
        """In a run's copy, by unit of the network. A machine follows them through its exciter and its governor."""
        count = len(self.source_units)  # a run may add loads to the sources
        for unit, change in changes.items():
            for index in np.flatnonzero(self.units == unit):
                fleet.exciters["reference"][index] += change.pu
                more = change.mw / BASE_MVA / fleet.machines["rating"][index]
                governor = fleet.governors.view(np.recarray)[index]
                if governor.kind == ABSENT:
                    governor.output += more
                elif more:
                    # Each model has its own scale for the reference: the one at which it rests at the new output.
                    restarted = self.records["governor"][index : index + 1].copy()[0]
                    governors.STARTS[governor.kind](restarted, restarted.output + more)
                    governor.reference, governor.scheduled = restarted.reference, restarted.scheduled
            for index in np.flatnonzero((self.source_units == unit) & (fleet.sources["limit"][:count] > 0)):
                fleet.sources["rest"][index] += change.pu
                fleet.sources["power"][index] += complex(change.mw, change.mvar) / BASE_MVA

    def _start(self, index: int, power: complex) -> Signals:
        m, unit = self.records["machine"][index], self.units[index]
        voltage = self.network.voltage[m.bus]
        signals = machines.start(m, voltage, (power / voltage).conjugate() / m.rating)
        self.records["exciter"][index].output = signals.field_current
        self.records["governor"][index].output = signals.mechanical
        for family in CONTROLS:
            control = self.records[family][index]
            if control.kind == ABSENT:
                continue
            with np.errstate(all="ignore"):
                try:
                    FAMILIES[family].start(control, signals)
                except ZeroDivisionError:
                    control.x[0] = np.nan
            if not np.isfinite([*control.x, control.quickest]).all():
                self.leave_out(family, index, f"The {family} has no state at rest, and is left out")
            elif control.widened:
                self.remark(f"The {family} starts outside a limit, which is widened to it", unit)
        return signals


def _count_and_mw(sources: np.ndarray) -> str:
    return f"{len(sources)}, {np.abs(sources['power'].real).sum() * BASE_MVA:,.0f} MW"


def _fastest_rates(fleet: Fleet) -> np.ndarray:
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
