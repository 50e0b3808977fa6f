"""What a run shows, as its sequence of events and as findings."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..grid.model import display_numbers
from ..support.arrays import Bools
from ..support.findings import BREACH, CAUTION, DOUBT, Finding, finding, remarks
from ..support.words import counted
from .conditions import is_textbook, usual_band
from .criteria import FAILS, OFF_FREQUENCY, RIDE_THROUGH, UNSETTLED, VOLTAGE, breaches, held_against
from .simulation import BRANCH, GENERATOR, LOAD, Event, Simulation
from .stepping import BROKE_DOWN, NO_MACHINE, SLIPPED, SURVIVING, TOO_FAST, TOO_SLOW

DEEP_DIP, RESONANT = 0.4, 2.0  # p.u.

Names = Sequence[dict[str, Any]]  # by an island's label: its number as `island`, and its `subject` in a sentence


def event_table(run: Simulation) -> pd.DataFrame:
    rows = [(event.seconds, event.kind, _name(run, event), event.mw, event.cause) for event in run.events]
    table = pd.DataFrame(rows, columns=["seconds", "kind", "name", "mw", "cause"])
    return table.astype({"seconds": float, "mw": float})


def _name(run: Simulation, event: Event) -> str:
    network = run.network
    if event.kind == BRANCH:
        return run.grid.branch_names[network.branch.rows[event.place]]
    if event.kind != LOAD:
        return network.unit_name(event.place)
    name = network.bus_name(event.place)
    return f"{name} and {counted(event.buses - 1, 'other')}" if event.buses > 1 else name


def cause_of_failure(run: Simulation, label: int) -> str:
    low, high = run.conditions.band
    causes = {
        SURVIVING: "",
        SLIPPED: "its machines fall out of step",
        TOO_SLOW: f"its frequency falls below {low:g} Hz",
        TOO_FAST: f"its frequency rises above {high:g} Hz",
        NO_MACHINE: "it has no machine",
        BROKE_DOWN: "the simulation breaks down numerically",
    }
    return causes[run.islands["cause"][label]]


def run_findings(run: Simulation, alone: Simulation | None, names: Names) -> Iterator[Finding]:
    """A breach that the run `alone` shares is only a caution."""
    own = held_against(run, alone)
    for kind, buses in breaches(run).items():
        for label in np.unique(run.label[buses]).tolist():
            inside = run.label == label
            if (held := own.get(kind, np.False_) & inside).any():
                yield finding(kind, BREACH, **names[label], **_figures(run, kind, label, held))
            else:
                yield finding(kind, CAUTION, **names[label], **_figures(run, kind, label, buses & inside), shared=True)
    yield from _cautions(run, names)
    yield from remarks(run.at_rest.assumptions)
    if run.conditions.protection is None:
        yield from remarks(["This run has no protection, so an island counts as lost as soon as its machines slip."])
    if run.grid.frequency is None:
        yield from remarks(["The grid states no frequency, so 60 Hz is taken."])


def _figures(run: Simulation, kind: str, label: int, buses: Bools) -> dict[str, Any]:
    network = run.network
    if kind == FAILS:
        return {"seconds": float(run.islands["failed_at"][label]), "cause": cause_of_failure(run, label)}
    if kind == UNSETTLED:
        volts = np.ptp(run.last(run.traces.voltages)[:, buses], axis=0).max()
        return {"seconds": run.now, "hertz": float(np.ptp(run.last_hertz()[:, label])), "pu": float(volts)}
    if kind == OFF_FREQUENCY:
        return {"hertz": float(run.end_hertz[label]), "allowed": run.conditions.settled_hz}
    if kind == VOLTAGE:
        worst = np.argmax(np.abs(run.end_voltages - 1) * buses)
        low, high = run.conditions.voltage_band
        place = {"bus": int(display_numbers(run.grid)[network.bus.rows[worst]]), "pu": float(run.end_voltages[worst])}
        return {"count": int(buses.sum()), "low": low, "high": high, **place}
    if kind == RIDE_THROUGH:
        units = [unit for unit in run.excursions if run.running[unit] and buses[network.gen_bus[unit]]]
        units.sort(key=lambda unit: -network.gen.pg[unit])
        names = [network.unit_name(unit) for unit in units]
        return {"count": len(units), "mw": float(np.abs(network.gen.pg[units]).sum()), "generators": names}
    ends = {BRANCH: network.from_bus, GENERATOR: network.gen_bus}
    trips = [event for event in run.trips if buses[ends[event.kind][event.place]]]
    return {"seconds": trips[0].seconds, "tripped": [f"{event.kind} {_name(run, event)}" for event in trips]}


def _cautions(run: Simulation, names: Names) -> Iterator[Finding]:
    samples, voltages, shown = run.samples, run.traces.voltages, ~run.network.bus.hidden
    if run.at_rest.doubt:
        yield finding("machine data", DOUBT, words=run.at_rest.doubt)
    if run.actions and run.conditions.relays is None and run.actions.shed.any():
        yield finding("shedding left out", DOUBT)
    last_switching = max([run.clear, *(event.seconds for event in run.events if event.kind in (BRANCH, GENERATOR))])
    lowest = voltages[np.searchsorted(samples, last_switching, side="right") :].min(axis=0, initial=np.inf)
    low, high = usual_band(run.hertz)
    for label in np.flatnonzero(run.judged & run.survives).tolist():
        if (dip := lowest[(run.label == label) & shown].min(initial=np.inf)) < DEEP_DIP:
            yield finding("voltage dip", CAUTION, **names[label], pu=float(dip))
        if is_textbook(run.grid) and not low <= (hertz := float(run.end_hertz[label])) <= high:
            yield finding("no governor", CAUTION, **names[label], hertz=hertz)
    during = voltages[samples <= run.clear].max(axis=0) * shown
    if during.max() > RESONANT:
        bus = int(display_numbers(run.grid)[run.network.bus.rows[during.argmax()]])
        yield finding("resonance", CAUTION, bus=bus, pu=float(during.max()))
