"""MATPOWER's change tables: rows of label, probability, table, row, column, type of change and value."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...grid.model import Grid
from ...grid.states.edits import Edit, edited_column
from ...grid.states.schedule import Schedule, follows_weather
from ...support.arrays import Floats, Ints
from ...support.errors import InputError
from ...support.words import listing
from ..content import decode, reading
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
LOADS_WITH_MVAR = (CT["CT_LOAD_ALL_PQ"], CT["CT_LOAD_FIX_PQ"])
LOADS_WITHOUT_MVAR = (CT["CT_LOAD_ALL_P"], CT["CT_LOAD_FIX_P"])
MARK = re.compile(rb"\bchgtab\b|\bCT_T[A-Z]+\b")


class Change(NamedTuple):
    """One change, with its value in each of the `states` that make it."""

    table: int
    row: int
    column: int
    how: int
    states: Ints
    values: Floats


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
        matrix = read_matrix_script(text, "chgtab")
        if matrix is None:
            raise InputError("it sets no change table.")
        return from_change_table(grid, matrix, comments=" ".join(re.findall(r"%(.*)", text[:3000])))


def from_change_table(grid: Grid, matrix: np.ndarray, comments: str = "") -> Schedule:
    if matrix.ndim != 2 or matrix.shape[1] != len(HEADER) or not len(matrix):
        raise InputError(f"a change table has the seven columns {', '.join(HEADER)}.")
    changes = pd.DataFrame(matrix.astype(float), columns=HEADER)
    codes = changes[["label", "table", "row", "column", "change"]]
    is_bad = (codes % 1 != 0).any(axis=1) | changes["value"].isna() | ~(changes["probability"] >= 0)
    is_bad |= ~changes["table"].isin([*BY_ROW, *BY_AREA, *COSTS]) | ~changes["change"].isin([1, 2, 3])
    if is_bad.any():
        raise InputError(f"row {is_bad.idxmax() + 1} of the change table has a code or a value that cannot be used.")
    changes["state"], labels = pd.factorize(changes["label"].astype(int), sort=True)
    schedule = _schedule(grid, labels.to_numpy(), comments)
    chances = changes.groupby("state")["probability"].first().to_numpy()
    if chances.any():
        schedule.weights = chances
        schedule.notes.append("The change table's probabilities are the weights.")

    changer = _Changer(schedule, changes["row"][changes["table"].isin(BY_AREA)])
    # A state's changes apply in their order. Those at the same place in their states are made together.
    changes["place"] = changes.groupby("state").cumcount()
    states, values = changes["state"].to_numpy(), changes["value"].to_numpy()
    for (_, *key), rows in sorted(changes.groupby(["place", "table", "row", "column", "change"]).indices.items()):
        table, row, column, how = map(int, key)
        try:
            changer.apply(Change(table, row, column, how, states[rows], values[rows]))
        except InputError as error:
            raise InputError(f"row {rows[0] + 1} of the change table: {error}") from None
    schedule.notes += changer.notes()
    return schedule


def _schedule(grid: Grid, labels: Ints, comments: str) -> Schedule:
    """The labels are hours of a year if the file's comments say so."""
    year = re.search(rf"\b{len(labels)} hours\b.*?\byear ((?:19|20)\d\d)", comments)
    if not year or not np.array_equal(labels, np.arange(1, len(labels) + 1)):
        return Schedule(grid, [f"label {label}" for label in labels])
    times = pd.date_range(year.group(1), periods=len(labels), freq="h")
    schedule = Schedule(grid, time_names(times), times)
    schedule.notes.append(f"The labels are the hours of {year.group(1)}, as the file's comment says.")
    return schedule


def _changed(old: np.ndarray, how: int, values: np.ndarray) -> np.ndarray:
    if how == CT["CT_REP"]:
        return np.broadcast_to(values, np.broadcast_shapes(old.shape, values.shape))
    return old * values if how == CT["CT_REL"] else old + values


class _Changer:
    def __init__(self, schedule: Schedule, areas: pd.Series) -> None:
        self.schedule = schedule
        self.grid = schedule.grid
        self.unused: set[str] = set()
        self.assumes_base = False
        self.keeps_mvar = False
        wanted = {f"{area:.0f}" for area in areas.unique()}
        buses = self.grid.buses
        self.means_zones = not wanted <= set(buses["area"]) and wanted <= set(buses["zone"])
        self.area = buses["zone" if self.means_zones else "area"].to_numpy()

    def notes(self) -> list[str]:
        applies = {
            "The grid has no such areas, so the change table's areas are taken as its zones.": self.means_zones,
            "Loads that the change table scales in MW alone (CT_LOAD_…_P) keep their Mvar.": self.keeps_mvar,
            "The change table's impedances are taken as per unit on 100 MVA.": self.assumes_base,
            f"Changes of {listing(sorted(self.unused))} are not used.": bool(self.unused),
        }
        return [note for note, holds in applies.items() if holds]

    def apply(self, change: Change) -> None:
        if change.table in COSTS:
            self.unused.add("costs")
            return
        matrix = (BY_ROW | BY_AREA)[change.table]
        rows = self._rows(matrix, change)
        if matrix == "load":
            self._scale_load(rows, change)
            return
        name = dict(enumerate(INPUT_COLUMNS[matrix], 1)).get(change.column, f"column {change.column}")
        if name in ARRAYS:
            self._set_array(name, rows, change)
        elif name in EDITED:
            self._edit(TABLES[matrix], name, rows, change)
        elif UNUSED.fullmatch(name):
            self.unused.add(name)
        else:
            raise InputError(f"{name} of the {matrix} table cannot be changed.")

    def _rows(self, matrix: str, change: Change) -> Ints:
        frame = getattr(self.grid, TABLES[matrix])
        if change.table in BY_ROW:
            if not 0 <= change.row <= len(frame):
                raise InputError(f"{self.grid.name} has no row {change.row} in its {TABLES[matrix]}.")
            return np.array([change.row - 1]) if change.row else np.arange(len(frame))
        inside = self.area == str(change.row)
        if not inside.any():
            raise InputError(f"{self.grid.name} has no area {change.row}.")
        if matrix == "gen":
            return np.flatnonzero(inside[frame["bus"]])
        return np.flatnonzero(inside[frame["from_bus"]] | inside[frame["to_bus"]] if matrix == "branch" else inside)

    def _scale_load(self, buses: Ints, change: Change) -> None:
        """The value is the buses' total MW, a factor on it, or an addition to it."""
        kind = abs(change.column)
        if kind not in (*LOADS_WITH_MVAR, *LOADS_WITHOUT_MVAR):
            raise InputError("only fixed loads, or all loads, can be changed: dispatchable ones are read as fixed.")
        place = _block(change.states, buses, len(self.schedule))
        links = self.grid.buses["link_mw"].to_numpy(np.float32)[buses]
        loads = self.schedule.load_mw[place] - links
        total = loads.sum(axis=1, dtype=float)
        wanted = _changed(total, change.how, change.values)
        if ((total == 0) & (wanted != 0)).any():
            raise InputError("there is no load there to scale.")
        factor = np.divide(wanted, total, out=np.ones(len(total)), where=total != 0).astype(np.float32)[:, None]
        self.schedule.load_mw[place] = loads * factor + links
        if kind in LOADS_WITH_MVAR:
            self.schedule.load_mvar[place] *= factor
        else:
            self.keeps_mvar = True

    def _set_array(self, name: str, rows: Ints, change: Change) -> None:
        schedule = self.schedule
        values, place = getattr(schedule, ARRAYS[name]), np.ix_(change.states, rows)
        links = self.grid.buses["link_mw"].to_numpy()[rows] if name == "PD" else 0
        new = _changed(values[place].astype(float) - links, change.how, change.values[:, None]) + links
        values[place] = new > 0 if name == "GEN_STATUS" else new
        if name == "PMAX":
            # Wind and sun give all that they can.
            output = np.minimum(schedule.output_mw[place], new)
            schedule.output_mw[place] = np.where(follows_weather(self.grid)[rows], new, output)

    def _edit(self, table: str, name: str, rows: Ints, change: Change) -> None:
        self.assumes_base |= name in ("BR_R", "BR_X", "BR_B") and change.how != CT["CT_REL"]
        edits = self.schedule.edits
        values = change.values / 2 if name == "BR_B" and change.how != CT["CT_REL"] else change.values
        for column in EDITED[name]:
            for state, value in zip(change.states, values, strict=True):
                new = _changed(edited_column(self.grid, edits[state], table, column)[rows], change.how, value)
                if name == "TAP":
                    new = np.where(new == 0, 1, new)
                if name == "BR_X" and not new.all():
                    raise InputError("a branch's reactance cannot be 0.")
                edits[state] += (Edit(table, column, rows, new != 0 if name == "BR_STATUS" else new.copy()),)


def _block(states: Ints, columns: Ints, count: int) -> Any:
    """An index for these rows and columns. A slice is quicker, where it will do."""
    return (slice(None), columns) if np.array_equal(states, np.arange(count)) else np.ix_(states, columns)
