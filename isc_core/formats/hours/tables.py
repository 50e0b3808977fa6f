"""From tables of generation and of load to a schedule. Each sheet and column is used, named as unused, or refused."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...grid.model import Grid
from ...grid.states.plausibility import leave_out_implausible, unit_names, without_meter_noise
from ...grid.states.schedule import Schedule
from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.words import listing
from ..content import explained_by, naming
from ..spreadsheets import TOTALS
from .catalogue import GENERATION, LOAD, Catalogue, Match, loads_of, side_in
from .sheets import NUMBERS, WORDS, Sheet, hour_tables, name_and_unit, roles_of
from .times import joined, step_of

# To MW or Mvar, or to MWh.
FACTORS = {"": 1, "mw": 1, "kw": 1e-3, "gw": 1e3, "mvar": 1, "kvar": 1e-3, "mwh": 1, "kwh": 1e-3, "gwh": 1e3}
EQUIPMENT = {GENERATION: "generator or generator bus", LOAD: "load, bus, area or zone"}
HEAD_PARTS = "A part is headed by its area, zone or bus in the grid, as 'area 1'."
FARTHEST_MW = 1e9
NO_READING = (-999, -9999, -99999, 9999, 99999)  # what meters and historians write for a missing value


class Column(NamedTuple):
    name: str  # in words
    match: Match
    values: Any  # by state
    is_mvar: bool = False


def from_sheets(grid: Grid, sheets: Sequence[Sheet], is_metered: bool = True) -> Schedule:
    catalogue, notes, columns, all_times = Catalogue(grid), list[str](), list[Column](), []
    for sheet in _stacked(sheets, catalogue, notes):
        with naming(sheet.name), explained_by(sheet.notes):
            for table, times in hour_tables(sheet, catalogue):
                columns += _columns(table, times.rows, catalogue)
                all_times.append((table.name, times))
                notes += [f"{table.name}: {note}" for note in table.notes]
    _refuse_overlaps(columns)
    rows = joined(all_times, notes)
    schedule = Schedule(grid, rows["name"], rows.get("time"), rows.get("day"), notes)
    schedule.weights[:] = rows.get("weight", 1)
    set_powers(schedule, [column._replace(values=column.values.reindex(rows.index)) for column in columns], is_metered)
    return schedule


def sides_of(grid: Grid, sheets: Sequence[Sheet]) -> set[str]:
    catalogue = Catalogue(grid)
    tables = [each for sheet in _stacked(sheets, catalogue, []) for each in hour_tables(sheet, catalogue)]
    return {column.match.side for table, times in tables for column in _columns(table, times.rows, catalogue)}


def _stacked(sheets: Sequence[Sheet], catalogue: Catalogue, notes: list[str]) -> Iterator[Sheet]:
    """Those with the same headers, such as months, as one. A workbook may have remarks too, or the other side."""
    alike = defaultdict(list)
    for sheet in sheets:
        header, hint = sheet.cells.columns, side_in(sheet.title)
        if sheet.title and (_is_remarks(sheet, catalogue) or {hint, sheet.side} == {GENERATION, LOAD}):
            notes.append(f"{sheet.name} is not used as a table of {sheet.side or 'hours'}.")
        else:
            side = sheet.side or hint or side_in(sheet.name)
            alike[side, sheet.heading, *(sorted(header) if header.is_unique else header)].append(sheet)
    if {sheet.side for sheet in sheets} != {own[0].side for own in alike.values()} or not alike:
        raise InputError(" ".join(["A table of hours is lacking.", *notes]))
    for first, *others in alike.values():
        if others:
            parts = [own.cells.rename(index=lambda row, of=own.name: f"{row} of {of}") for own in (first, *others)]
            first.notes.extend(note for own in others for note in own.notes)
            first = first._replace(name=f"{first.name} and {len(others)} more", cells=pd.concat(parts))
        yield first


def _is_remarks(sheet: Sheet, catalogue: Catalogue) -> bool:
    roles = set(roles_of(sheet, catalogue) if len(sheet.cells) else ())
    names_equipment = any(catalogue.find(name_and_unit(header)[0]) for header in sheet.cells)
    return NUMBERS not in roles or not (names_equipment or roles - {NUMBERS, WORDS, "label"})


def _columns(sheet: Sheet, rows: pd.DataFrame, catalogue: Catalogue) -> Iterator[Column]:
    headers, step = sheet.cells.columns, step_of(rows.get("time", pd.Series())) / pd.Timedelta(hours=1)
    if list(headers) == [str(hour) for hour in range(1, 25)] and rows["name"].str.endswith("00:00").all():
        raise InputError("its columns seem to be the 24 hours of a day. Give each hour a row, or head them 'bus 1'.")
    parts = [(header, "") if catalogue.find(header) else name_and_unit(header) for header in headers]
    # ENTSO-E heads a column "Load [MW] - its area".
    names = [end if catalogue.find(end := own.partition("] - ")[2]) else parts[n][0] for n, own in enumerate(headers)]
    found = [catalogue.find(name, sheet.heading) for name in names]
    side = sheet.side or side_in(sheet.title) or side_in(sheet.name) or _side_of(sheet, found, catalogue)
    for place, own in enumerate(found):
        # A table that was not given as one side may hold both, where a name leaves no doubt.
        others = [match for match in own if not (sheet.side or match.kind == "bus" or parts[place][0].isdecimal())]
        found[place] = [match for match in own if match.side == side] or others
    used = _used(sheet, parts, found, side)
    matches = catalogue.chosen([(parts[place][0], found[place]) for place in used], sheet.notes)
    whole = [headers[place] for place in used if found[place][0].kind == "system" and names[place] == parts[place][0]]
    if suffixes := {end[1]: repr(header) for header in whole if (end := re.search(r"[)\]]\W*(\w.*)", header))}:
        if len(suffixes) > 1:
            raise InputError(f"{listing(suffixes.values())} seem to be parts of the load. {HEAD_PARTS}")
        sheet.notes.append(f"Its column {listing(suffixes.values())} is read as the whole system's load. {HEAD_PARTS}")
    if any(parts[place][1].endswith("h") for place in used):
        sheet.notes.append(f"Its energies are taken as mean power over {60 * step:g} minutes.")
    if any(match.kind == "storage" for match in matches):
        sheet.notes.append("Its storage has pandapower's sign: above 0 it charges.")
    for place, match in zip(used, matches, strict=True):
        name, unit = parts[place]
        factor = FACTORS[unit] / (step if unit.endswith("h") else 1) * (-1 if match.kind == "storage" else 1)
        yield Column(f"the column {name!r} of {sheet.name}", match, factor * sheet.cells.iloc[:, place], "var" in unit)


def _side_of(sheet: Sheet, found: list[list[Match]], catalogue: Catalogue) -> str:
    """The one that more of its columns with MW fit."""
    sides = [{match.side for match in own if catalogue.is_in_use(match)} for own in compress(found, sheet.cells.any())]
    as_units, as_loads = (sum(side in own for own in sides) for side in (GENERATION, LOAD))
    if as_units == as_loads and {GENERATION, LOAD} in sides:
        raise InputError("it could hold generation or load. Put one of these words in its name.")
    return GENERATION if as_units > as_loads else LOAD


def _used(sheet: Sheet, parts: list[tuple[str, str]], found: list[list[Match]], side: str) -> list[int]:
    """The columns of power. Any other must be a total, a count, a forecast, empty, or another quantity of the same."""
    used = [place for place, (_, unit) in enumerate(parts) if found[place] and unit in FACTORS]
    summed = [place for place in used if found[place][0].kind != "system" and not parts[place][1].endswith("var")]
    if len(summed) == len(parts):
        return used
    values = np.nan_to_num(sheet.cells.to_numpy(), posinf=0, neginf=0)
    total, names = values[:, summed].sum(axis=1), {parts[place][0] for place in used}
    unused, unknown = list[int](), list[int]()
    for place in sorted(set(range(len(parts))) - set(summed)):
        (name, unit), own = parts[place], values[:, place]
        is_total = len(summed) > 1 and np.allclose(own, total, rtol=0.005) and not unit.endswith("var")
        if place in used and not is_total:
            continue
        if found[place] and unit not in FACTORS and name not in names:
            raise InputError(f"the column {name!r} is in {unit}. Give active power, in MW.")
        is_total |= bool(TOTALS.fullmatch(name) or ("total" in name.lower() and (own >= 0.99 * total).all()))
        is_other = unit not in FACTORS or re.search(r"(?i)^(num|number|count)\b|forecast", name)
        (unused if is_total or is_other or not own.any() else unknown).append(place)
    if unknown or not used:
        listed = listing(repr(parts[place][0]) for place in unknown or unused)
        raise InputError(f"the column {listed} matches no {EQUIPMENT[side]} of the grid.")
    if unused:
        listed = listing(f"{sheet.cells.columns[place]!r} (up to {values[:, place].max():,.6g})" for place in unused)
        sheet.notes.append(f"Columns that hold totals or no power of their own are not used: {listed}.")
    return [place for place in used if place not in unused]


def _refuse_overlaps(columns: Sequence[Column]) -> None:
    owners: dict[tuple[object, ...], Column] = {}
    for column in columns:
        match = column.match
        for row in match.rows or [f"bus {match.bus}"]:
            if (owner := owners.setdefault((match.side, column.is_mvar, row), column)) is not column:
                twice = f"{owner.name} and {column.name} both give the MW of {match.label}, or of a part of it."
                raise InputError(f"{twice} Tables that follow each other in time need the same columns.")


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
    gaps = ~(np.abs(values) < FARTHEST_MW) | is_marked
    for state in np.flatnonzero(gaps.any(axis=1)).tolist():
        place = gaps[state].argmax()
        value = "" if np.isnan(values[state, place]) else f": {values[state, place]:g} is taken to mark a gap"
        schedule.failures.setdefault(state, f"{columns[place].name} has no value{value}")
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
