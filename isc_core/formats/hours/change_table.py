"""MATPOWER's change tables: they apply as in its apply_changes.m and scale_load.m."""

import re
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BASE_MVA, Grid
from ...grid.states.edits import Edit, edited_column
from ...grid.states.schedule import Schedule, follows_weather
from ...support.arrays import Floats, Ints
from ...support.errors import InputError
from ..content import decode, naming, reading
from ..matpower.case import builtin_cases
from ..matpower.columns import CHANGE_CONSTANTS as CT
from ..matpower.columns import INPUT_COLUMNS
from ..matpower.script import read_matrix_script
from .times import time_names

HEADER = ["label", "probability", "table", "row", "column", "change", "value"]
# By the code of a table: MATPOWER's matrix, and ours.
BY_ROW = {CT["CT_TBUS"]: "bus", CT["CT_TGEN"]: "gen", CT["CT_TBRCH"]: "branch", CT["CT_TLOAD"]: "load"}
BY_AREA = {CT["CT_TAREABUS"]: "bus", CT["CT_TAREAGEN"]: "gen", CT["CT_TAREABRCH"]: "branch", CT["CT_TAREALOAD"]: "load"}
COSTS = (CT["CT_TGENCOST"], CT["CT_TAREAGENCOST"])
TABLES = {"bus": "buses", "load": "buses", "gen": "generators", "branch": "branches"}
# MATPOWER's columns that are arrays of the schedule, those that are edits of the network, and those of no use here.
ARRAYS = {"PD": "load_mw", "QD": "load_mvar", "PG": "output_mw", "GEN_STATUS": "running", "PMAX": "most_mw"}
EDITED = {name: [name.lower()] for name in ("GS", "BS", "VMAX", "VMIN", "QMAX", "QMIN", "PMIN", "TAP", "SHIFT")}
EDITED |= {"BR_R": ["r"], "BR_X": ["x"], "BR_B": ["b_from", "b_to"], "RATE_A": ["rate"], "BR_STATUS": ["on"]}
UNUSED = re.compile("RATE_[BC]|RAMP_.*|APF|ANGM..|[PQ]C[12].*")
MARK = re.compile(rb"\bchgtab\b|\bCT_T[A-Z]+\b")


def change_table_path(source: Any) -> Path | None:
    """The file, if `source` is a change table or names one of MATPOWER's own."""
    path = Path(source)
    if not path.is_file() and re.fullmatch(r"(scenarios|contab)_\w+(\.m)?", str(source)):
        path = next(iter(builtin_cases().values())).with_name(f"{path.stem}.m")
    if path.suffix.lower() != ".m" or not path.is_file():
        return None
    with reading(path) as content:
        return path if MARK.search(content.replace(b"\x00", b"")) else None


def read_change_table(grid: Grid, path: Path) -> Schedule:
    with reading(path) as content:
        text, _ = decode(content)
        return from_change_table(grid, read_matrix_script(text, "chgtab"), " ".join(re.findall(r"%(.*)", text[:3000])))


def from_change_table(grid: Grid, matrix: np.ndarray | None, comments: str = "") -> Schedule:
    if matrix is None or matrix.ndim != 2 or matrix.shape[1] != len(HEADER) or not len(matrix):
        raise InputError(f"a change table has the seven columns {', '.join(HEADER)}.")
    changes = pd.DataFrame(matrix.astype(float), columns=HEADER)
    codes = changes[["label", "table", "row", "column", "change"]]
    is_bad = (codes % 1 != 0).any(axis=1) | changes["value"].isna() | ~(changes["probability"] >= 0)
    is_bad |= ~changes["table"].isin([*BY_ROW, *BY_AREA, *COSTS]) | ~changes["change"].isin([1, 2, 3])
    if is_bad.any():
        raise InputError(f"row {is_bad.idxmax() + 1} of the change table has a code or a value that cannot be used.")
    changes["state"], labels = pd.factorize(changes["label"].astype(int), sort=True)
    schedule = _schedule(grid, labels.to_numpy(), changes.groupby("state")["probability"].first().to_numpy(), comments)
    changes["state"] += len(schedule) - len(labels)

    changer = _Changer(schedule, changes["row"][changes["table"].isin(BY_AREA)])
    # A state's changes apply in their order. Those at the same place in their states are made together.
    changes["place"] = changes.groupby("state").cumcount()
    states, values = changes["state"].to_numpy(), changes["value"].to_numpy()
    for (_, *key), rows in sorted(changes.groupby(["place", "table", "row", "column", "change"]).indices.items()):
        table, row, column, how = map(int, key)
        with naming(f"row {rows[0] + 1} of the change table"):
            changer.apply(table, row, column, how, states[rows], values[rows])
    changer.finish()
    return schedule


def _schedule(grid: Grid, labels: Ints, chances: Floats, comments: str) -> Schedule:
    names, times, notes = [f"label {label}" for label in labels], None, []
    year = re.search(rf"\b{len(labels)} hours\b.*?\byear ((?:19|20)\d\d)", comments)
    if chances.any() and (rest := 1 - chances.sum()) > 1e-9:
        names, chances = ["intact", *names], np.append(rest, chances)
        notes.append(f"As in MOST, the intact state has the rest of the probability, {rest:.4g}.")
    elif year and np.array_equal(labels, np.arange(1, len(labels) + 1)):
        names = time_names(times := pd.date_range(year[1], periods=len(labels), freq="h"))
        notes.append(f"The labels are the hours of {year[1]}, as the file's comment says.")
    schedule = Schedule(grid, names, times, notes=notes)
    if chances.any():
        schedule.weights[:] = chances
        schedule.notes.append("The change table's probabilities are the weights.")
    return schedule


def _changed(old: np.ndarray, how: int, values: np.ndarray) -> np.ndarray:
    return old * values if how == CT["CT_REL"] else values + (old if how == CT["CT_ADD"] else np.zeros(old.shape))


class _Changer:
    """Until it finishes, the schedule is as in MATPOWER: the buses' load lacks DC lines and dispatchable loads."""

    def __init__(self, schedule: Schedule, areas: pd.Series) -> None:
        self.schedule, self.grid = schedule, schedule.grid
        buses, units = self.grid.buses, self.grid.generators
        wanted = {f"{area:.0f}" for area in areas.unique()}
        means_zones = not wanted <= set(buses["area"]) and wanted <= set(buses["zone"])
        self.area = buses["zone" if means_zones else "area"].to_numpy()
        if means_zones:
            schedule.notes.append("The grid has no such areas, so the change table's areas are taken as its zones.")
        self.dispatchable = units[units["auxiliary"] & (units["most_pumped_mw"] > 0)]
        self.capacity = np.tile(self.dispatchable["most_pumped_mw"], (len(schedule), 1))
        schedule.running[:, self.dispatchable.index] = True
        schedule.output_mw[:, self.dispatchable.index] = -self.dispatchable["pumped_mw"]
        self._add_to_loads(-1)

    def _add_to_loads(self, sign: int) -> None:
        schedule, links = self.schedule, self.grid.buses["link_mw"].to_numpy()
        schedule.load_mw[:, links != 0] += sign * links[links != 0]
        for row, bus, holds_voltage in self.dispatchable[["bus", "on"]].itertuples():
            factor = sign * schedule.running[:, row]
            schedule.load_mw[:, bus] -= factor * schedule.output_mw[:, row]
            schedule.load_mvar[:, bus] -= factor * schedule.output_mvar[:, row] * (not holds_voltage)

    def finish(self) -> None:
        self._add_to_loads(1)
        self.schedule.output_mw[:, self.dispatchable.index] = 0
        self.schedule.running[:, self.dispatchable.index] &= self.dispatchable["on"].to_numpy()
        self.schedule.notes = list(dict.fromkeys(self.schedule.notes))

    def apply(self, table: int, row: int, column: int, how: int, states: Ints, values: Floats) -> None:
        """One change, with its value in each of the states that make it."""
        matrix = (BY_ROW | BY_AREA).get(table, "")
        name = dict(enumerate(INPUT_COLUMNS.get(matrix, []), 1)).get(column, f"column {column}")
        if matrix == "load":
            self._scale_load(abs(column), self._rows(table, row), how, states, values)
        elif name in ARRAYS:
            self._set_array(name, self._rows(table, row), how, states, values)
        elif name in EDITED:
            self._edit(TABLES[matrix], name, self._rows(table, row), how, states, values)
        elif table in COSTS or UNUSED.fullmatch(name):
            self.schedule.notes.append(f"Changes of {name if matrix else 'costs'} are not used.")
        else:
            raise InputError(f"{name} of the {matrix} table cannot be changed.")

    def _rows(self, table: int, row: int) -> Ints:
        frame = getattr(self.grid, TABLES[matrix := (BY_ROW | BY_AREA)[table]])
        if table in BY_ROW:
            if not 0 <= row <= len(frame):
                raise InputError(f"{self.grid.name} has no row {row} in its {TABLES[matrix]}.")
            return np.array([row - 1]) if row else np.arange(len(frame))
        inside = self.area == str(row)
        if not inside.any():
            raise InputError(f"{self.grid.name} has no area {row}.")
        if matrix == "gen":
            return np.flatnonzero(inside[frame["bus"]])
        return np.flatnonzero(inside[frame["from_bus"]] | inside[frame["to_bus"]] if matrix == "branch" else inside)

    def _scale_load(self, kind: int, buses: Ints, how: int, states: Ints, values: Floats) -> None:
        """The value is a factor, the buses' total MW, or an addition. Dispatchable loads count with their capacity."""
        if not 1 <= kind <= CT["CT_LOAD_DIS_P"]:
            raise InputError(f"{kind} is not a kind of load.")
        # The codes run through all, fixed and dispatchable loads, first with their Mvar and then without.
        scales_fixed, scales_dispatchable, scales_mvar = kind % 3 != 0, kind % 3 != 2, kind <= 3
        schedule = self.schedule
        # A slice is quicker, where it will do.
        place: Any = (slice(None), buses) if np.array_equal(states, np.arange(len(schedule))) else np.ix_(states, buses)
        own = np.flatnonzero(self.dispatchable["bus"].isin(buses))
        units, loads = np.ix_(states, self.dispatchable.index[own]), schedule.load_mw[place]
        is_on = schedule.running[units]
        factor: np.ndarray = values
        if how != CT["CT_REL"]:
            fixed, capacity = loads.sum(axis=1, dtype=float), (self.capacity[np.ix_(states, own)] * is_on).sum(axis=1)
            wanted = _changed(fixed - (schedule.output_mw[units] * is_on).sum(axis=1), how, values)
            scaled = fixed * scales_fixed + capacity * scales_dispatchable
            wanted = wanted - (fixed + capacity - scaled)
            if ((scaled == 0) & (wanted != 0)).any():
                raise InputError("there is no load there to scale.")
            factor = np.divide(wanted, scaled, out=np.ones(len(scaled)), where=scaled != 0)
        factor = factor.astype(np.float32)[:, None]
        if scales_fixed:
            schedule.load_mw[place] = loads * factor
        if scales_fixed and scales_mvar:
            schedule.load_mvar[place] *= factor
        on_units = np.where(is_on & scales_dispatchable, factor, 1)
        self.capacity[np.ix_(states, own)] *= on_units
        schedule.output_mw[units] *= on_units
        schedule.output_mvar[units] *= on_units if scales_mvar else 1
        if not scales_mvar:
            self.schedule.notes.append("Loads that the change table scales in MW alone (CT_LOAD_…_P) keep their Mvar.")

    def _set_array(self, name: str, rows: Ints, how: int, states: Ints, values: Floats) -> None:
        schedule = self.schedule
        array, place = getattr(schedule, ARRAYS[name]), np.ix_(states, rows)
        new = _changed(array[place].astype(float), how, values[:, None])
        array[place] = new > 0 if name == "GEN_STATUS" else new
        if name == "PMAX":
            # Wind and sun give all that they can.
            output = np.minimum(schedule.output_mw[place], new)
            schedule.output_mw[place] = np.where(follows_weather(self.grid)[rows], new, output)

    def _edit(self, table: str, name: str, rows: Ints, how: int, states: Ints, values: Floats) -> None:
        edits, base = self.schedule.edits, self.grid.file_base_mva
        if name in ("BR_R", "BR_X", "BR_B") and how != CT["CT_REL"]:
            self.schedule.notes.append(f"The change table's impedances are per unit on {base:g} MVA.")
            values = values * (base / BASE_MVA / 2 if name == "BR_B" else BASE_MVA / base)
        for column, (state, value) in product(EDITED[name], zip(states, values, strict=True)):
            old = edited_column(self.grid, edits[state], table, column)[rows]
            if name == "TAP":
                old[edited_column(self.grid, edits[state], table, "has_no_tap")[rows]] = 0
            new = _changed(old, how, value)
            if (name == "BR_X" and not new.all()) or (name == "TAP" and (new < 0).any()):
                raise InputError("a branch's reactance cannot be 0, nor its tap below 0. A line's TAP starts as 0.")
            if name == "TAP":
                edits[state] += (Edit(table, "has_no_tap", rows, new == 0),)
                new = np.where(new == 0, 1, new)
            edits[state] += (Edit(table, column, rows, new != 0 if name == "BR_STATUS" else new),)
