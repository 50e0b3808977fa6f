"""From columns of MW and Mvar to the loads and outputs of a schedule."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...grid.states.plausibility import leave_out_implausible, unit_names, without_meter_noise
from ...grid.states.schedule import Schedule
from ...support.arrays import Floats
from ...support.errors import InputError
from .catalogue import GENERATION, LOAD, Match, loads_of

NO_READING = (-999, -9999, -99999, 9999, 99999)  # what meters and historians write for a missing value


class Column(NamedTuple):
    name: str  # in words
    match: Match
    values: Any  # by state
    is_mvar: bool = False


def set_powers(schedule: Schedule, columns: Sequence[Column], is_metered: bool) -> None:
    """What is metered or typed is checked more closely than what another tool has computed."""
    loads, units = ([column for column in columns if column.match.side == side] for side in (LOAD, GENERATION))
    if loads:
        _set_loads(schedule, loads)
    else:
        schedule.notes.append("There is no table of load, so every state has the grid's own.")
    if units:
        _set_outputs(schedule, units, is_metered)
    leave_out_implausible(schedule, bool(loads), is_metered)


def _values(schedule: Schedule, columns: Sequence[Column]) -> Floats:
    """By state and column. A state is left out where a column has no number, or one that stands for none."""
    values = np.array([column.values for column in columns], float).T
    is_marked = np.abs(values) >= 999
    is_marked[is_marked] = np.isin(np.trunc(values[is_marked]), NO_READING)
    for place in np.flatnonzero(is_marked.any(axis=0)):
        ratios = values[~is_marked[:, place], place] / values[is_marked[:, place], place][0]
        is_marked[:, place] &= not (ratios > 0.5).any()
    gaps = np.isnan(values) | is_marked
    for state in np.flatnonzero(gaps.any(axis=1)).tolist():
        place = gaps[state].argmax()
        cause = (
            f"has {values[state, place]:g}, the mark of a missing value" if is_marked[state, place] else "has no value"
        )
        schedule.failures.setdefault(state, f"{columns[place].name} {cause}")
    values[gaps] = 0
    return values


def _set_loads(schedule: Schedule, columns: Sequence[Column]) -> None:
    """The loads of a column keep their proportions, and their power factors unless their Mvar is given."""
    loads = loads_of(schedule.grid)
    buses, mw, mvar = (loads[name].to_numpy() for name in ("bus", "pd", "qd"))
    keeps_factor = ~loads.index.isin([row for column in columns if column.is_mvar for row in column.match.rows])
    replaced = np.zeros(len(schedule.grid.buses), dtype=complex)
    entries = []
    for place, (name, match, values, is_mvar) in enumerate(columns):
        rows = list(match.rows)
        if is_mvar:
            np.add.at(replaced, buses[rows], 1j * mvar[rows])
            # Parts of opposite signs would grow without bound.
            parts = 1j * np.abs(mvar[rows] if mvar[rows].any() and len(set(mvar[rows] < 0)) == 1 else mw[rows])
        else:
            parts = mw[rows] + 1j * mvar[rows] * keeps_factor[rows]
        if total := parts.imag.sum() if is_mvar else parts.real.sum():
            np.add.at(replaced, buses[rows], 0 if is_mvar else parts)
            entries.append((parts / total, np.full(len(rows), place), buses[rows]))
        elif match.bus < 0 and np.nan_to_num(values).any():
            raise InputError(f"{name} is for {match.label}, which has no load in the grid to scale.")
        else:
            entries.append((np.array([1j if is_mvar else 1]), np.array([place]), np.array([max(match.bus, 0)])))
    shares, *places = (np.concatenate(part) for part in zip(*entries, strict=True))
    effects = sparse.csr_array((shares.astype(complex), tuple(places)), (len(columns), len(replaced)))
    schedule.set_loads(_values(schedule, columns), effects, replaced)
    if abs(kept := mw.sum() - replaced.real.sum()) >= 0.05:
        schedule.notes.append(f"{kept:,.1f} of the grid's {mw.sum():,.1f} MW of load have no column, and stay so.")


def _set_outputs(schedule: Schedule, columns: Sequence[Column], is_metered: bool) -> None:
    """The units of a bus that has one column share it by size: those that run in the grid, if any does."""
    units = schedule.grid.generators
    is_on, size = units["on"].to_numpy(), units["pmax"].clip(1e-6, 1e6).to_numpy()
    entries = []
    for place, column in enumerate(columns):
        own = list(column.match.rows)
        weights = size[own] * is_on[own] if is_on[own].any() else size[own]
        entries.append((own, [place] * len(own), weights / weights.sum(), [column.is_mvar] * len(own)))
    rows, places, shares, is_mvar = (np.concatenate(part) for part in zip(*entries, strict=True))
    values = _values(schedule, columns)[:, places] * shares
    schedule.set_outputs(rows[~is_mvar], without_meter_noise(schedule, rows[~is_mvar], values[:, ~is_mvar], is_metered))
    schedule.set_mvar(rows[is_mvar], values[:, is_mvar])
    for runs, own in units[~schedule.is_given & ~units["auxiliary"]].groupby("on"):
        fate = "run as in the grid, and are the first to share any imbalance" if runs else "are off, as in the grid"
        schedule.notes.append(f"Generators without a column ({len(own)}) {fate}: {unit_names(schedule, own.index)}.")
