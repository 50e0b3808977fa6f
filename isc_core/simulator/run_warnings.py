"""A run in words: its sequence of events, and what calls for caution."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..grid.model import display_numbers
from ..support.arrays import Bools, Floats
from ..support.words import counted
from .conditions import is_textbook, usual_band
from .simulation import BRANCH, GENERATOR, SAMPLE_SECONDS, Event, Simulation
from .stepping import BROKE_DOWN

# Voltages in p.u. that deserve a note. After a fault, limits are commonly some 0.04 wider than before it.
DEEP_DIP, RESONANT, OUTSIDE = 0.4, 2.0, 0.04
# To tell whether a swing grows: the seconds that one takes at most, and the degrees from which it matters.
SLOWEST_SWING, FELT_SWING = 2.5, 10


def event_table(run: Simulation) -> pd.DataFrame:
    rows = [(event.seconds, event.kind, _name(run, event), event.mw, event.cause) for event in run.events]
    return pd.DataFrame(rows, columns=["seconds", "kind", "name", "mw", "cause"]).astype(
        {"seconds": float, "mw": float}
    )


def _name(run: Simulation, event: Event) -> str:
    network = run.network
    if event.kind == BRANCH:
        return run.grid.branch_names[network.branch.rows[event.place]]
    if event.kind == GENERATOR:
        return network.unit_name(event.place)
    name = network.bus_name(event.place)
    return f"{name} and {counted(event.buses - 1, 'other')}" if event.buses > 1 else name


def cautions(run: Simulation, swings: Floats, subjects: Mapping[int, str]) -> list[str]:
    """`subjects` names each island by its label."""
    found = [run.at_rest.doubt] if run.at_rest.doubt else []
    samples = run.samples
    shown = ~run.network.bus.hidden
    if BROKE_DOWN in run.islands["cause"]:
        found.append("The run broke down numerically, so it proves nothing.")
    if run.action and run.conditions.relays is None and (run.action.served < 1).any():
        found.append("With relays=False nothing is shed, so this run lacks the plan's own shedding.")
    voltages = run.traces.voltages[: len(samples)]
    last_switching = max([run.clear, *(event.seconds for event in run.events if event.kind in (BRANCH, GENERATOR))])
    for label in np.flatnonzero(run.heeded).tolist():
        own = voltages[np.ix_(samples > last_switching, (run.label == label) & shown)]
        if own.size and own.min() < DEEP_DIP:
            found.append(f"{subjects[label]} stays in step only narrowly: a voltage dips to {own.min():.2f} p.u.")
        if beyond := _ends_beyond_limits(run, voltages, (run.label == label) & shown):
            found.append(f"{subjects[label]} ends with a voltage outside its limits, before people act: {beyond}.")
        if hertz := _drifted_to(run, label):
            found.append(f"{subjects[label]} ends at {hertz:.1f} Hz, since classical machines have no governor.")
        if _grows(swings[:, (run.fleet.machines["island"] == label) & (run.fleet.machines["on"] > 0)]):
            found.append(f"{subjects[label]} swings wider and wider at the end of the run, so it may fail later.")
    during = voltages[samples <= run.clear].max(axis=0) * shown
    if during.max() > RESONANT:
        found.append(
            f"Bus {display_numbers(run.grid)[run.network.bus.rows[during.argmax()]]} reaches {during.max():.1f} p.u. "
            "during the fault. Series capacitors can resonate so, since their protection is not simulated."
        )
    return found


def _ends_beyond_limits(run: Simulation, voltages: Floats, inside: Bools) -> str:
    """The worst bus, if it ends noticeably further out than it began."""
    bus = run.network.bus
    last_second = voltages[-round(1 / SAMPLE_SECONDS) :]
    last = last_second.mean(axis=0)
    beyond = inside * np.maximum(last - np.maximum(bus.vmax, bus.vm), np.minimum(bus.vmin, bus.vm) - last)
    worst = beyond.argmax()
    is_settled = run.now > run.clear + 2
    return f"{last[worst]:.2f} p.u. at {run.network.bus_name(worst)}" if is_settled and beyond[worst] > OUTSIDE else ""


def _drifted_to(run: Simulation, label: int) -> float | None:
    """The last frequency of textbook machines, if it would fail any others."""
    low, high = usual_band(run.hertz)
    hertz = run.hertz * (1 + run.islands["speed"][label])
    return hertz if is_textbook(run.grid) and not low <= hertz <= high else None


def _grows(swings: Floats) -> bool:
    if len(swings) * SAMPLE_SECONDS <= 3 * SLOWEST_SWING:
        return False
    _, before, last = (np.ptp(part, axis=0).max() for part in np.array_split(swings, 3))
    return bool(last > max(1.1 * before, FELT_SWING))
