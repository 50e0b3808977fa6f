"""The bus-branch model: three tables, with impedances per unit on 100 MVA."""

from __future__ import annotations

import hashlib
import html
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..support.arrays import Floats, Ints
from ..support.checks import whole_number
from ..support.errors import InputError
from ..support.memo import Memo
from ..support.words import listing
from .names import Names
from .notes import InertiaNote

BASE_MVA = 100.0
BUS_TYPES = PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4  # only in files is a bus that is out of service isolated
MAIN_PIECE, DEAD = 0, -1
HIDDEN_LIMITS = {"vmin": 0.5, "vmax": 1.5}  # of a star point or a boundary node, whose voltage binds nobody
# Some kinds of unit. A renewable one is wind or solar, where the file does not say which.
WIND, SOLAR, RENEWABLE, STORAGE, CONDENSER = "wind", "solar", "renewable", "storage", "condenser"
HYDRO = "hydro"
SERIES_CONTROLLER = "series controller"  # a kind of branch, such as a TCSC, fixed at its present setting
INFINITE_INERTIA = 1e6  # seconds; stands for an infinite bus
TABLE_MODEL = "CLASSICAL"  # a machine from a table; its one constant is X′d on 100 MVA
# What may stand in for the machine data that a grid lacks.
STAND_IN_KINDS = TYPICAL_STAND_INS, CLASSICAL_STAND_INS = "typical", "classical"
INDUCTION_MODELS = re.compile("WT[12]G|CIMTR")  # generators that follow the grid, as inverters do
# Voltage and frequency relays start with a number of their own. Their values start with the bus that they watch, and
# the bus and ID of the generator that they trip.
GENERATOR_RELAYS = re.compile("(VTG|FRQ)(TP|DC)A")
NO_INERTIA = InertiaNote("There is no inertia data, so C takes H = 1 s at every bus with a machine.")

# Each table's columns with their defaults; a bare type marks one that a reader must give.
BUS_COLUMNS: dict[str, Any] = {
    "number": int,  # the user's own; a hidden bus takes any unused one
    "name": "",
    "id": "",  # in the user's own model, where that has one
    "area": "",  # its number if the file numbers them, else its name
    "area_name": "",  # of a numbered one
    "zone": "",
    "zone_name": "",
    "kind": PQ,
    "on": True,
    "hidden": False,  # made by a reader, and tied to a user's bus by `fixed` branches
    "kv": 0.0,
    "pd": 0.0,  # MW
    "qd": 0.0,  # Mvar
    "link_mw": 0.0,  # the part of pd that a DC terminal or the like draws
    "gs": 0.0,  # MW drawn at 1 p.u.
    "bs": 0.0,  # Mvar injected at 1 p.u.
    "vm": 1.0,
    "va": 0.0,  # degrees
    "vmin": 0.9,
    "vmax": 1.1,
    "x": np.nan,
    "y": np.nan,
    "piece": MAIN_PIECE,  # the piece to split, 1, 2, … for other live pieces, or DEAD
}
GENERATOR_COLUMNS: dict[str, Any] = {
    "bus": int,  # a row of the bus table
    "id": "",
    "name": "",
    "kind": "",  # wind, solar, renewable, storage, condenser, hydro, nuclear or thermal, where the file says
    "on": True,
    "regulates": True,  # False for a plain injection, which cannot hold up an island
    "auxiliary": False,  # stands for a converter or compensator, and is not counted as a generator
    "pg": 0.0,
    "qg": 0.0,
    "pmin": 0.0,
    "pmax": np.inf,
    "qmin": -np.inf,
    "qmax": np.inf,
    "vset": 1.0,
    "mbase": np.nan,  # MVA; NaN when unknown
    "r_source": 0.0,  # on mbase
    "x_source": np.nan,
    "r_step_up": 0.0,  # of a transformer that is part of the unit, whose tap is at the bus
    "x_step_up": 0.0,
    "tap_step_up": 1.0,
    "pumped_mw": 0.0,  # what it draws, where that is counted in its bus's load
    "most_pumped_mw": 0.0,  # of a dispatchable load in MATPOWER: its −PMIN
    "inertia": np.nan,  # seconds on 100 MVA; 0 for an inverter, NaN when unknown
    "element": "",  # the table and row in the user's own model
    "element_index": -1,
}
BRANCH_COLUMNS: dict[str, Any] = {
    "from_bus": int,  # rows of the bus table
    "to_bus": int,
    "from_alias": -1,  # the user's number for an end whose bus is fused into another
    "to_alias": -1,
    "circuit": "",
    "name": "",
    "id": "",  # in the user's own model, where that has one
    "kind": "",  # "line", "transformer" or "switch"; told from the voltages and the tap if not given
    "on": True,
    "fixed": False,  # part of a larger element: never opened
    "r": 0.0,
    "x": float,
    "r_asym": 0.0,  # added to r and x as seen from the to end
    "x_asym": 0.0,
    "g_from": 0.0,  # end shunts; the from end's lies behind the tap, like MATPOWER's charging
    "b_from": 0.0,
    "g_to": 0.0,
    "b_to": 0.0,
    "tap": 1.0,
    "has_no_tap": False,  # MATPOWER's TAP of 0, which stays 0 when it is scaled
    "shift": 0.0,  # degrees
    "rate": 0.0,  # MVA; 0 is unlimited
    "angle_min": -np.inf,  # degrees, of the from bus against the to bus
    "angle_max": np.inf,
    "set_mw": np.nan,  # what a series controller delivers to its to bus, until it is made a branch that does so
    "set_mvar": 0.0,
    "element": "",
    "element_index": -1,
}

# The loads that a file lists one by one. They are part of their buses' pd and qd.
LOAD_COLUMNS: dict[str, Any] = {
    "bus": int,  # a row of the bus table
    "id": "",
    "name": "",
    "pd": 0.0,  # 0 if it is out of service
    "qd": 0.0,
    "element": "",
    "element_index": -1,
}

# A branch as users give it: "3-4", "3-4:2", (3, 4) or (3, 4, "2"). Without a circuit, all parallel ones.
BranchName = str | Sequence[Any]
BY_NUMBERS = re.compile(r"\s*(\d+)\s*[-–]\s*(\d+)\s*(?::\s*(\S.*?))?\s*")
DASH_BETWEEN_WORDS = re.compile(r"(?<=[^\s–-])\s*[-–](?=\s*[^\s–-])")


class UnitModel(NamedTuple):
    """A dynamic model, by its name in DYR files, of the generator in this row."""

    name: str
    row: int
    constants: tuple[float, ...]


class _Legs(NamedTuple):
    """The branches that meet at a hidden bus. An end is 0 for a branch's from bus, and 1 for its to bus."""

    rows: Ints
    hidden_ends: Ints
    outer_ends: Ints


def table(columns: Mapping[str, Any], **given: Any) -> pd.DataFrame:
    """A table with every one of `columns`, typed, and filled with defaults where not given."""
    if unknown := set(given) - set(columns):
        raise KeyError(f"unknown columns: {sorted(unknown)}")
    first_column = next(iter(columns))
    size = len(given[first_column])
    filled: dict[str, np.ndarray] = {}
    for name, default in columns.items():
        is_required = isinstance(default, type)
        kind = default if is_required else type(default)
        values = given[name] if is_required else given.get(name, default)
        filled[name] = np.broadcast_to(np.asarray(values, dtype=object if kind is str else kind), size).copy()
    return pd.DataFrame(filled)


def table_of_rows(columns: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return table(columns, **{name: [row.get(name, default) for row in rows] for name, default in columns.items()})


def bus_key(bus: Any, what: str) -> Any:
    """A bus's number, or else its name."""
    is_name = isinstance(bus, str) and not re.fullmatch(r"[\d\s.+-]*", bus)
    return bus.strip() if is_name else whole_number(bus, what)


def _with_exponent(text: str) -> Any:
    """The number, if a spreadsheet wrote it like 1.2E+05. Such a text may also be a name, which goes first."""
    return float(text.replace(",", ".")) if re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d+|\d,\d+E\+\d\d", text) else None


def branch_name(branch: BranchName) -> str:
    """The one spelling of a branch: "3-4", "3-4:2" for one circuit, or its name."""
    if isinstance(branch, str):
        if found := BY_NUMBERS.fullmatch(branch):
            return branch_name([part for part in found.groups() if part is not None])
        if not re.fullmatch(r"[\d\s.:–-]*", branch):
            return branch.strip()
    elif isinstance(branch, Sequence | np.ndarray) and len(branch) in (2, 3):
        ends = "-".join(str(bus_key(end, "A branch's bus")) for end in branch[:2])
        return ":".join([ends, *map(str, branch[2:])])
    raise InputError(f"{branch!r} is not a branch: write FROM-TO, or FROM-TO:CIRCUIT for one of several.")


def disturbance_note(record: Mapping[str, Any]) -> str:
    events = [f"{kind} out: {listing(record[kind])}" for kind in ("lines", "generators") if record[kind]]
    if record["demand"] != 1:
        events.append(f"demand × {record['demand']:.4g}")
    return f"Disturbance: {'; '.join(events)}."


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A grid with a solved AC state, as `load` and `disturb` return it. `bus in grid` tests for a bus's number or name.

    `buses`, `generators` and `branches` are read-only tables in MW, Mvar and per unit on 100 MVA, whose
    bus columns hold rows of `buses`. `load_mw` is the demand that the file states, and `notes` says what
    was assumed in reading it. `source` is its built-in name or path. `aliases` maps each bus that a closed
    switch fuses into another to that one. `disturbances` holds the keywords of each `disturb` so far.
    `frequency` is the nominal one in Hz, if it is known, and `dynamics` holds the generators' models.
    `shed_mw` had to be shed to give it a state, before any plan; no plan's figures count it. A disturbed grid, or one
    of many states, has its file's own in `as_read`. It `is_redispatched` if no power flow gave it a state.
    `loads` lists the parts of the buses' load, where the file has them one by one. `capability_curves` has, by a
    generator's row, points of MW, least Mvar and most Mvar; its `qmin` and `qmax` are those at its output.
    `stand_ins` says what is simulated for generators without models; see `load`.

    >>> grid = isc.load("case9")
    >>> grid.buses["pd"][grid.bus_rows([5, 7])].tolist()
    [90.0, 100.0]
    """

    name: str
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    load_mw: float
    notes: tuple[str, ...] = ()
    source: str = ""
    aliases: Mapping[int, int] = field(default_factory=dict)
    disturbances: tuple[Mapping[str, Any], ...] = ()
    frequency: float | None = None
    dynamics: tuple[UnitModel, ...] = ()
    shed_mw: float = 0.0
    as_read: Grid | None = None
    is_redispatched: bool = False
    loads: pd.DataFrame = field(default_factory=lambda: table(LOAD_COLUMNS, bus=[]))
    capability_curves: Mapping[int, Floats] = field(default_factory=dict)
    stand_ins: str = TYPICAL_STAND_INS
    file_base_mva: float = BASE_MVA  # of its MATPOWER file, and so of a change table's impedances
    _memo: Memo = field(default_factory=Memo, init=False)

    def info(self) -> dict[str, Any]:
        """Counts of the user's buses and of the branches and generators in service."""
        units = self.generators
        return {
            "name": self.name,
            "buses": int((~self.buses["hidden"]).sum()) + len(self.aliases),
            "branches": int(self.branches["on"].sum()),
            "generators": int((units["on"] & units["regulates"] & ~units["auxiliary"]).sum()),
            "load_mw": float(self.load_mw),
            "notes": list(self.notes),
        }

    @property
    def generator_buses(self) -> list[int]:
        """The buses of the piece to split with a running synchronous machine. K cannot exceed their number."""
        units = self.generators
        rows = np.unique(units["bus"][units["on"] & is_machine(units) & (units["pmax"] > 0)])
        return self.buses["number"][rows][self.buses["piece"][rows] == MAIN_PIECE].tolist()

    @property
    def disturbance_notes(self) -> list[str]:
        """Each of the `disturbances` in words."""
        return [disturbance_note(record) for record in self.disturbances]

    def __repr__(self) -> str:
        return (
            "{name}: {buses} buses, {branches} branches, {generators} generators, {load_mw:,.1f} MW of load"
        ).format(**self.info())

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}<ul>{notes}</ul></div>'

    @cached_property
    def _row_of_bus(self) -> dict[int, int]:
        shown = self.buses["number"][~self.buses["hidden"]]
        rows = dict(zip(shown.tolist(), shown.index.tolist(), strict=True))
        return rows | {alias: rows[number] for alias, number in self.aliases.items()}

    @cached_property
    def _bus_names(self) -> Names:
        shown = self.buses[~self.buses["hidden"]]
        return Names(shown.index, shown["id"], shown["name"])

    @cached_property
    def _branch_names(self) -> Names:
        return Names(self.branches.index, self.branches["id"], self.branches["name"])

    def __contains__(self, bus: object) -> bool:
        if isinstance(bus, str):
            return bool(self._bus_names.all(bus)) or _with_exponent(bus) in self._row_of_bus
        return bus in self._row_of_bus

    def bus_rows(self, numbers: Sequence[int | str], where: str = "Bus") -> Ints:
        """The rows of `buses` with these numbers, names or IDs. An error for any other starts with `where`."""
        rows = [self._named_bus(bus, where) if isinstance(bus, str) else self._row_of_bus.get(bus) for bus in numbers]
        if unknown := [bus for bus, row in zip(numbers, rows, strict=True) if row is None]:
            raise InputError(f"{where}: {self.name} has no bus {listing(unknown)}.")
        return np.array(rows, dtype=np.int64)

    def _named_bus(self, name: str, where: str) -> int | None:
        rows = self._bus_names.one(name, where, lambda row: f"bus {self.buses['number'][row]}")
        return rows[0] if rows else self._row_of_bus.get(_with_exponent(name))

    def branch_rows(self, branch: BranchName, where: str = "Branch") -> Ints:
        """The rows of `branches` that "3-4", "3-4:2", a name or an ID stands for. An error starts with `where`."""
        if isinstance(branch, str) and not BY_NUMBERS.fullmatch(branch):
            named = self._branch_names.one(branch, where, self._element_name)
            if named:
                return np.array(named, dtype=np.int64)
        name = branch_name(branch)
        _, _, circuit = name.partition(":")
        rows = self._branches_between(*self.bus_rows(self._end_buses(name, where), where))
        circuits = self.branches["circuit"].to_numpy()[rows]
        chosen = rows[circuits == circuit] if circuit else rows
        if not len(chosen):
            hint = f" Its circuits are {listing(circuits)}." if len(rows) else ""
            raise InputError(f"{where}: {self.name} has no branch {name}.{hint}")
        return chosen

    def _element_name(self, row: int) -> str:
        """A branch's name. All legs of a transformer go by that of the first."""
        first_leg = next((legs.rows[0] for legs in self._legs.values() if row in legs.rows), row)
        return self.branch_names[first_leg]

    def _end_buses(self, name: str, where: str) -> list[Any]:
        ends, _, _ = name.partition(":")
        # A bus's name may hold a dash too, so each dash is tried.
        pairs = [
            [bus_key(end, "A branch's bus") for end in (ends[: dash.start()], ends[dash.end() :])]
            for dash in DASH_BETWEEN_WORDS.finditer(ends)
        ]
        for pair in pairs:
            if BY_NUMBERS.fullmatch(name) or all(end in self for end in pair):
                return pair
        raise InputError(f"{where}: {self.name} has no branch {name!r}. Write FROM-TO, or its name or ID.")

    def _branches_between(self, one: int, other: int) -> Ints:
        ends = self.branches[["from_bus", "to_bus"]].to_numpy()
        direct = np.flatnonzero((ends == (one, other)).all(axis=1) | (ends == (other, one)).all(axis=1))
        if len(direct):
            return direct
        # Two windings of a transformer name all of its legs.
        shared = np.intersect1d(ends[:, ::-1][ends == one], ends[:, ::-1][ends == other])
        return np.flatnonzero(np.isin(ends, shared[self.buses["hidden"].to_numpy()[shared]]).any(axis=1))

    @cached_property
    def branch_ends(self) -> Ints:
        """The user's numbers of each branch's two buses. A transformer's leg is named by two of its windings."""
        rows = self.branches[["from_bus", "to_bus"]].to_numpy()
        aliases = self.branches[["from_alias", "to_alias"]].to_numpy()
        ends = np.where(aliases >= 0, aliases, self.buses["number"].to_numpy()[rows])
        for legs in self._legs.values():
            ends[legs.rows, legs.hidden_ends] = np.roll(ends[legs.rows, legs.outer_ends], -1)
        return ends

    @cached_property
    def _legs(self) -> dict[int, _Legs]:
        """By the row of each hidden bus."""
        rows = self.branches[["from_bus", "to_bus"]].to_numpy()
        legs, hidden_ends = np.nonzero(self.buses["hidden"].to_numpy()[rows])
        stars = pd.Series(legs).groupby(rows[legs, hidden_ends]).indices
        return {star: _Legs(legs[own], hidden_ends[own], 1 - hidden_ends[own]) for star, own in stars.items()}

    @cached_property
    def _display_numbers(self) -> Ints:
        numbers = self.buses["number"].to_numpy().copy()
        for star, legs in self._legs.items():
            numbers[star] = self.branch_ends[legs.rows[0], legs.outer_ends[0]]
        return numbers

    def bus_numbers(self, rows: Ints) -> list[int]:
        """The user's buses at these rows, fused ones included, in order."""
        numbers = self.buses["number"].to_numpy()[rows][~self.buses["hidden"].to_numpy()[rows]].tolist()
        present = set(numbers) if self.aliases else ()
        return sorted(numbers + [alias for alias, number in self.aliases.items() if number in present])

    @cached_property
    def branch_names(self) -> list[str]:
        """Each branch as "3-4", or as "3-4:2" where there are several circuits."""
        rows = self.branches[["from_bus", "to_bus"]].to_numpy()
        parallel = pd.DataFrame(np.sort(rows, axis=1)).duplicated(keep=False)
        named = zip(self.branch_ends.tolist(), self.branches["circuit"], parallel, strict=True)
        return [f"{one}-{other}:{circuit}" if several else f"{one}-{other}" for (one, other), circuit, several in named]

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the buses and branches, whatever their order, status or loading."""
        numbers = np.where(self.buses["hidden"], -1, self.buses["number"])
        # Earlier releases took series controllers for injections, and their plans must still know the grid.
        branches = self.branches[self.branches["kind"] != SERIES_CONTROLLER]
        ends = np.sort(numbers[branches[["from_bus", "to_bus"]].to_numpy()], axis=1)
        parts = (np.sort(numbers), ends[np.lexsort(ends.T)])
        return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in parts)).hexdigest()[:16]


def checked_grid(grid: Any) -> Grid:
    if not isinstance(grid, Grid):
        raise InputError(f"Expected a grid from load(), not {type(grid).__name__}.")
    return grid


def is_machine(units: Any) -> Any:
    """Which generators are synchronous machines. Wind and sun are behind inverters, unless their data give an H."""
    is_inverter = (units.inertia == 0) | (np.isnan(units.inertia) & np.isin(units.kind, [WIND, SOLAR, RENEWABLE]))
    return units.regulates & ~is_inverter


def scaled_loads(grid: Grid, factors: Floats) -> pd.DataFrame:
    """The grid's `loads`, each multiplied by its bus's factor."""
    loads = grid.loads
    return loads.assign(pd=loads["pd"] * factors[loads["bus"]], qd=loads["qd"] * factors[loads["bus"]])


def has_same_rows(one: Grid, other: Grid) -> bool:
    names = {"buses": ["number"], "generators": ["bus", "id"], "branches": ["from_bus", "to_bus", "circuit"]}
    return all(
        np.array_equal(getattr(one, table)[column].to_numpy(), getattr(other, table)[column].to_numpy())
        for table, columns in names.items()
        for column in columns
    )


def has_same_state(one: Grid, other: Grid) -> bool:
    """With the same machines too, so that all checks come out alike."""

    def compared() -> tuple[Grid, bool]:
        is_same = all(getattr(one, name) == getattr(other, name) for name in ("dynamics", "frequency", "stand_ins"))
        is_same = is_same and one.generators.equals(other.generators) and one.branches.equals(other.branches)
        return other, is_same and one.buses.drop(columns=["x", "y"]).equals(other.buses.drop(columns=["x", "y"]))

    # The entry holds on to the other grid, so no third can get its id.
    return one is other or memo_of(one).get("compared", lambda: Memo(2)).get(id(other), compared)[1]


def memo_of(grid: Grid) -> Memo:
    """What has been computed for this grid, and is kept as long as it lives."""
    return grid._memo


def display_numbers(grid: Grid) -> Ints:
    """For messages: each bus's number, and for a hidden one that of a bus which it is tied to."""
    return grid._display_numbers
