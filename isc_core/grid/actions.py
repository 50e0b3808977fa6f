"""What a plan does to a grid at one moment."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, digest
from ..support.checks import checked_number
from ..support.errors import InputError
from .disturbance import generator_name, generator_rows
from .model import Grid, bus_key, has_same_rows


class SetPoints(NamedTuple):
    """By how much a unit's set points change."""

    pu: float = 0.0
    mw: float = 0.0
    mvar: float = 0.0


@dataclass(frozen=True, eq=False)
class Actions:
    """By the rows of a grid's tables, so they hold in any of its states. `a | b` does both."""

    shed: Floats  # the share of each bus's load that goes; of a negative load, the share that is curtailed
    branches: Ints  # that open
    units: Ints  # that trip
    set_points: Mapping[int, SetPoints] = field(default_factory=dict)

    @staticmethod
    def of(
        grid: Grid, *, shed: Floats | None = None, branches: Iterable[int] = (), units: Iterable[int] = ()
    ) -> Actions:
        return Actions(np.zeros(len(grid.buses)) if shed is None else shed, _rows(branches), _rows(units))

    @staticmethod
    def named(grid: Grid, generators: Any = None, shed_load: Any = None, lines: Any = None) -> Actions:
        """From a user's names, and MW by bus."""
        names = [generators] if isinstance(generators, str | Real) else generators or []
        lines = [lines] if isinstance(lines, str) else lines or []
        if not isinstance(names, Iterable) or not isinstance(shed_load, Mapping | None):
            raise InputError("trip_generators is a list of generators, and shed_load a dict of buses and their MW.")
        if not isinstance(lines, Iterable):
            raise InputError('open_branches is a list of branches, such as ["3-4", "42-49:2"].')
        units = [row for name in names for row in generator_rows(grid, str(name))]
        branches = [row for name in lines for row in grid.branch_rows(name, "Branch to open")]
        if fixed := [row for row in branches if grid.branches["fixed"][row]]:
            raise InputError(f"Branch {grid.branch_names[fixed[0]]} is part of a larger element, and cannot be opened.")
        load, shed = grid.buses["pd"].to_numpy(), np.zeros(len(grid.buses))
        for bus, megawatts in (shed_load or {}).items():
            (row,) = grid.bus_rows([bus_key(bus, "A bus that sheds load")], "Load to shed")
            if checked_number(megawatts, f"The MW to shed at bus {bus}", 0, 1e9) > 0:
                if megawatts > load[row] * (1 - shed[row]) + 1e-6:
                    raise InputError(
                        f"Bus {bus} has {max(load[row], 0):g} MW of load, so it cannot shed {megawatts:g}."
                    )
                shed[row] = min(shed[row] + megawatts / load[row], 1)
        return Actions.of(grid, shed=shed, branches=branches, units=units)

    def __or__(self, other: Actions) -> Actions:
        rows = np.union1d(self.branches, other.branches), np.union1d(self.units, other.units)
        return Actions(np.maximum(self.shed, other.shed), *rows, {**self.set_points, **other.set_points})

    def __bool__(self) -> bool:
        return bool(len(self.branches) or len(self.units) or self.shed.any() or self.set_points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Actions) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return *map(digest, (self.shed, self.branches, self.units)), *sorted(self.set_points.items())

    def tripping(self, units: Iterable[int]) -> Actions:
        return replace(self, units=_rows([*self.units, *units]))

    def moved(self, own: Grid, grid: Grid) -> Actions:
        """From the rows of their `own` grid to those of another reading of the same network."""
        if has_same_rows(own, grid):
            return self
        found = Actions.named(grid, self.unit_names(own), lines=self.branch_names(own))
        return replace(found, shed=by_bus_number(own, self.shed, grid, 0.0))

    def unit_names(self, grid: Grid) -> list[str]:
        return [generator_name(grid, row) for row in self.units]

    def branch_names(self, grid: Grid) -> list[str]:
        return [grid.branch_names[row] for row in self.branches]

    def shed_mw(self, grid: Grid) -> Floats:
        return self.shed * np.maximum(grid.buses["pd"].to_numpy(), 0)


def _rows(rows: Iterable[int]) -> Ints:
    return np.unique(np.array(list(rows), dtype=np.int64))


def by_bus_number(own: Grid, values: np.ndarray, grid: Grid, missing: Any) -> np.ndarray:
    """Values for the rows of one grid's buses, for those of another."""
    if own is grid or np.array_equal(own.buses["number"].to_numpy(), grid.buses["number"].to_numpy()):
        return values
    of_number = dict(zip(own.buses["number"].tolist(), values.tolist(), strict=True))
    return np.array([of_number.get(number, missing) for number in grid.buses["number"].tolist()])


def switched(grid: Grid, branches: Ints, units: Ints) -> Grid:
    """With those rows off. There is no time to redispatch, so nothing is solved."""
    if not len(branches) and not len(units):
        return grid
    tables = {"branches": grid.branches.copy(), "generators": grid.generators.copy()}
    tables["branches"].loc[branches, "on"] = False
    tables["generators"].loc[units, "on"] = False
    return replace(grid, **tables)
