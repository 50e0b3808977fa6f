"""A grid's generators as models at rest, and how far their data can be trusted."""

from dataclasses import dataclass

import numpy as np

from ..grid.model import BASE_MVA, Grid, memo_of
from ..grid.notes import SkippedNote
from ..support.arrays import Complexes, Floats, Ints
from ..support.errors import InputError
from ..support.words import counted
from . import machines
from .assignment import CONTROLS, FAMILIES, Assignment
from .blocks import Signals
from .conditions import nominal_hertz
from .layouts import ABSENT
from .sources import BACK_OFF_ABOVE, BACK_OFF_DROOP, converters
from .stepping import MEASURED, Fleet, rates_at_rest

QUICKEST_CONTROL = 20_000.0  # 1/s
LEAST_MISSING = 0.01  # of the machines' MW; less is not worth a sentence
WITHOUT = {"governor": "it does not regulate the frequency", "exciter": "it does not regulate the voltage"}


@dataclass(frozen=True)
class FleetAtRest:
    """`fleet` is at rest; a run works on a copy."""

    fleet: Fleet
    units: Ints  # of `network.gen`, for each machine
    source_units: Ints  # likewise for each source; -1 where it is a link
    injected: Complexes  # by machines and sources at each bus, in p.u.
    demand: Floats  # MW at each bus, less what machines and sources draw
    stand_ins: str | None  # their kind, if any run
    has_generic_machines: bool
    typical_share: float
    given_shares: dict[str, float]  # of the machines' MW, by family
    trust: str  # those shares in words, and the controls that the data lack
    doubt: str  # on whose data this is
    notes: tuple[str, ...]


def fleet_at_rest(grid: Grid) -> FleetAtRest:
    return memo_of(grid).get("at_rest", lambda: _started(Assignment(grid)))


def _started(assignment: Assignment) -> FleetAtRest:
    network, units = assignment.network, assignment.units
    if not len(units):
        raise InputError(f"{network.grid.name} has no synchronous machine in service, so there is nothing to swing.")
    power = (network.gen.pg - assignment.pumping + 1j * network.gen.qg)[units] / BASE_MVA
    measured = np.array([_start_unit(assignment, index, own) for index, own in enumerate(power)], MEASURED)
    sources, source_units = converters(network, assignment.inverter_records)
    has_stand_ins = assignment.is_stand_in.any() or sources["is_stand_in"].any()
    machine, stabiliser, exciter, governor = (
        assignment.records[family].view(FAMILIES[family].RECORD, np.ndarray)
        for family in ("machine", "stabiliser", "exciter", "governor")
    )
    fleet = Fleet(machine, stabiliser, exciter, governor, measured, sources)
    fleet.machines["quickness"] = _quickness(fleet)

    injected = np.zeros(network.size, dtype=complex)
    np.add.at(injected, network.gen_bus[units], power)
    np.add.at(injected, sources["bus"], network.voltage[sources["bus"]] * sources["current"].conj())
    return FleetAtRest(
        fleet=fleet,
        units=units,
        source_units=source_units,
        injected=injected,
        demand=network.bus.pd - network.bus.link_mw - network.per_bus(assignment.pumping),
        stand_ins=network.grid.stand_ins if has_stand_ins else None,
        has_generic_machines=bool(assignment.is_stand_in.any()),
        typical_share=assignment.typical_share,
        given_shares=assignment.given_shares,
        trust=_trust_in_words(assignment),
        doubt=assignment.doubt,
        notes=_notes(assignment, sources),
    )


def _start_unit(assignment: Assignment, index: int, power: complex) -> Signals:
    records = assignment.records
    m = records["machine"][index]
    voltage = assignment.network.voltage[m.bus]
    signals = machines.start(m, voltage, (power / voltage).conjugate() / m.rating)
    records["exciter"][index].output = signals.field_current
    records["governor"][index].output = signals.mechanical
    for family in CONTROLS:
        _start_control(assignment, family, index, signals)
    return signals


def _notes(assignment: Assignment, sources: np.ndarray) -> tuple[str, ...]:
    notes = [_trust_in_words(assignment)]
    if assignment.is_typical.any():
        count, words = counted(assignment.is_typical.sum(), "unit"), assignment.stand_in.words
        notes.append(f"{assignment.typical_share:.0%} of the generation ran on typical data: {count}, as {words}.")
    notes += assignment.notes
    notes += [note for note in assignment.network.grid.notes if isinstance(note, SkippedNote)]
    if len(sources):
        notes.append(f"Inverters and DC terminals ({_count_and_mw(sources)}) are current sources with a limit.")
    without_records = sources[sources["is_stand_in"] > 0]
    if len(without_records):
        hertz = nominal_hertz(assignment.network.grid) * (1 + BACK_OFF_ABOVE)
        answer = f"back off above {hertz:g} Hz with a droop of {BACK_OFF_DROOP:.0%}, and have no reserve"
        notes.append(f"Inverters without records ({_count_and_mw(without_records)}) {answer}.")
    return tuple(notes)


def _count_and_mw(sources: np.ndarray) -> str:
    return f"{len(sources)}, {np.abs(sources['power'].real).sum() * BASE_MVA:,.0f} MW"


def _trust_in_words(assignment: Assignment) -> str:
    """A control that the data lack counts as given, which alone would read as if it were there."""
    given = assignment.given_shares
    shares = ", ".join(f"{family}s {np.floor(100 * share + 1e-6):.0f}%" for family, share in given.items())
    sentences = [f"Ran as given, by MW: {shares}."]
    for family, share in assignment.missing_shares.items():
        if share >= LEAST_MISSING:
            percent = 100 if share > 1 - 1e-6 else min(round(100 * share), 99)
            sentences.append(f"{percent}% of the machines' MW has no {family} in the data, so {WITHOUT[family]}.")
    return " ".join(sentences)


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
        assignment.leave_out(family, index, f"The {family} has no state at rest, and is left out")
    elif control.widened:
        assignment.remark(f"The {family} starts outside a limit, which is widened to it", unit)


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
