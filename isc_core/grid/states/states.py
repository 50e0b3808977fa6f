"""Many solved states of one grid."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, overload

import numpy as np
import pandas as pd

from ...support.arrays import Bools, Ints, digest
from ...support.errors import InputError
from ...support.memo import Memo
from ...support.progress import Monitor
from ...support.words import counted, listing
from ..model import Grid, has_same_rows, memo_of
from .arrays import StateArrays
from .edits import edited_column
from .one_state import state_grid
from .schedule import Schedule
from .solving import solve
from .summary import summary


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """Operating states of one `grid`, each with a solved AC power flow, as `load_states` returns them.

    `states[17]` is one of them as a `Grid`, with the same rows as `grid`; its name does too. A list, a slice or
    a mask gives fewer `States`. `table` has a row for each: its name, time and weight, its load, generation and
    losses in MW, its lowest and highest voltage, and the highest loading of a branch. `unsolved` lists the states
    that were left out, with their weight and the cause; a selection has none. `notes` says what was assumed.

    >>> grid = isc.load("case9")
    >>> hours = isc.load_states(grid, load={"time": ["night", "noon"], "bus 5": [60, 120]})
    >>> hours["noon"]
    case9, noon: 9 buses, 9 branches, 3 generators, 345.0 MW of load
    >>> hours[hours.table["load_mw"] < 300].table["name"].tolist()
    ['night']
    """

    grid: Grid
    table: pd.DataFrame
    unsolved: pd.DataFrame
    notes: tuple[str, ...]
    _arrays: StateArrays
    _came_solved: bool
    _memo: Memo = field(default_factory=Memo, init=False)

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[Grid]:
        return (self[state] for state in range(len(self)))

    @overload
    def __getitem__(self, which: int | np.integer | str) -> Grid: ...

    @overload
    def __getitem__(self, which: slice | list[Any] | range | np.ndarray) -> States: ...

    def __getitem__(self, which: Any) -> Grid | States:
        if isinstance(which, Integral | str):
            (state,) = self._positions([which]).tolist()
            return state_grid(self.grid, self._arrays, state, self.table["name"][state], self._came_solved)
        chosen = np.arange(len(self))[which] if isinstance(which, slice) else self._positions(list(which))
        if not len(chosen):
            raise InputError("This selection holds no state.")
        table = self.table.iloc[chosen].reset_index(drop=True)
        return replace(self, table=table, unsolved=self.unsolved[:0], _arrays=self._arrays.of(chosen))

    def _positions(self, which: list[Any]) -> Ints:
        if not which or not isinstance(which[0], str):
            return np.arange(len(self))[which]
        positions = {name: position for position, name in enumerate(self.table["name"])}
        if unknown := [repr(name) for name in which if name not in positions]:
            raise InputError(f"No state is named {listing(unknown)}. Their names are like {self.table['name'][0]!r}.")
        return np.array([positions[name] for name in which])

    def __repr__(self) -> str:
        load = self.table["load_mw"]
        left_out = f" ({len(self.unsolved):,} more left out)" if len(self.unsolved) else ""
        count = counted(len(self), "state")
        return f"{count} of {self.grid.name}{left_out}: {load.min():,.1f} to {load.max():,.1f} MW of load"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}<ul>{notes}</ul></div>'


def arrays_of(states: States) -> StateArrays:
    return states._arrays


@dataclass(frozen=True, eq=False)
class PackedState:
    """One state without its grid, small enough to send to another process."""

    arrays: StateArrays
    name: str
    came_solved: bool

    def on(self, grid: Grid) -> Grid:
        return state_grid(grid, self.arrays, 0, self.name, self.came_solved)

    @property
    def identity(self) -> str:
        """To the precision that survives a change of machine."""
        own = self.arrays
        powers = np.hstack([own.load_mw, own.load_mvar, own.output_mw, own.most_mw, own.running]).astype(float)
        parts = [powers.round(2) + 0, np.abs(own.voltage).round(4)]
        for edit in own.edits[0]:
            parts += [np.array(f"{edit.table} {edit.column}"), edit.rows, np.array(repr(edit.values.tolist()))]
        return digest(np.array([digest(part) for part in parts])).hex()[:16]


def packed_states(states: States) -> list[PackedState]:
    """They share the memory of these states."""
    names = enumerate(states.table["name"])
    return [PackedState(states._arrays.of(slice(row, row + 1)), name, states._came_solved) for row, name in names]


def memo_of_states(states: States) -> Memo:
    """What has been computed for these states, and is kept as long as they live."""
    return states._memo


def with_machines_of(grid: Grid, states: States) -> States:
    """The states with this grid's machine data, which may have been loaded after them."""
    if not isinstance(states, States):
        raise InputError(f"states must come from load_states(), and not be a {type(states).__name__}.")
    own = states.grid
    if grid is own:
        return states

    def matched() -> tuple[States, States]:
        if not has_same_rows(own, grid) or not own.buses["piece"].equals(grid.buses["piece"]):
            raise InputError(
                f"The states are of {own.name}, whose buses, generators or branches differ. Load them again."
            )
        data = {name: getattr(grid, name) for name in ("dynamics", "frequency", "stand_ins")}
        inertia = grid.generators["inertia"]
        if all(getattr(own, name) == value for name, value in data.items()) and inertia.equals(
            own.generators["inertia"]
        ):
            return states, states
        return states, replace(states, grid=replace(own, generators=own.generators.assign(inertia=inertia), **data))

    # The entry holds on to the states, so no others can get their id.
    return memo_of(grid).get("states with its machines", lambda: Memo(2)).get(id(states), matched)[1]


def branches_closed(states: States) -> Bools:
    """By state and row of the grid's branches."""
    grid, edits = states.grid, states._arrays.edits
    if not any(edits):
        return np.broadcast_to(grid.branches["on"].to_numpy(), (len(edits), len(grid.branches)))
    return np.array([edited_column(grid, own, "branches", "on") for own in edits])


def solved_states(schedule: Schedule, monitor: Monitor) -> States:
    came_solved = schedule.voltage is not None
    if not came_solved:
        solve(schedule, monitor)
    times = pd.NaT if schedule.times is None else schedule.times
    table = pd.DataFrame({"name": schedule.names, "time": times, "weight": schedule.weights})
    failures = pd.Series(schedule.failures, dtype=object).sort_index()
    unsolved = table.loc[failures.index].assign(cause=failures).reset_index(drop=True)
    causes = [f"{row.name} ({row.cause})" for row in unsolved.itertuples()]
    if len(unsolved) == len(table):
        raise InputError(" ".join([f"No state can be solved: {listing(causes, 1)}.", *schedule.notes]))

    notes = list(schedule.notes)
    if len(unsolved):
        table = table.drop(failures.index)
        notes.append(f"Left out, and never counted as held: {counted(len(unsolved), 'state')}: {listing(causes, 4)}.")
    arrays = _arrays_from(schedule, table.index.to_numpy())
    if not arrays.weights.any():
        raise InputError("Every state that solves has a weight of 0.")
    figures, broken = summary(schedule.grid, arrays, table["name"].tolist())
    table = pd.concat([table.reset_index(drop=True), figures], axis=1)
    return States(schedule.grid, table, unsolved, (*notes, *broken), arrays, came_solved)


def _arrays_from(schedule: Schedule, kept: Ints) -> StateArrays:
    """The rows close up in place, since a copy would double the memory."""
    given = [getattr(schedule, name) for name in StateArrays._fields]
    for row in np.flatnonzero(kept != np.arange(len(kept))):
        for values in (each for each in given if each is not None):
            values[row] = values[kept[row]]
    return StateArrays(*given).of(slice(len(kept)))
