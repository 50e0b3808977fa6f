"""A fault, and the grid that a plan for it is costed on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..support.arrays import Ints
from ..support.errors import InputError
from ..support.words import listing
from .disturbance import generator_rows
from .model import Grid, branch_name, whole_number
from .state import with_pieces

# After the clearing: about what it takes to detect the swing, signal, and open the breakers.
SPLIT_DELAY = 0.2


@dataclass(frozen=True)
class Fault:
    """A three-phase short circuit at `bus` at time 0. With no bus, there is only the trip.

    After `clear` seconds it goes, the branches in `trip` open ("3-4", or "3-4:2" for one circuit), and the
    `generators` go off (a bus, or "12:2" for one unit). `trip` may name generators too.

    >>> isc.Fault(bus=16, clear=0.1, trip=["16-17", 33])
    Fault(bus=16, clear=0.1, trip=('16-17',), generators=('33',))
    """

    bus: int | None = None
    clear: float = 0.1
    trip: Sequence[Any] = ()
    generators: Sequence[Any] = ()

    def __post_init__(self) -> None:
        if isinstance(self.clear, bool) or not isinstance(self.clear, Real) or not 0 <= float(self.clear) < 120:
            raise InputError(f"clear is the seconds until the fault is cleared, such as 0.1, not {self.clear!r}.")
        named = _listed(self.trip)
        units = [
            each for each in named if isinstance(each, Real | str) and not set(str(each).partition(":")[0]) & set("-–")
        ]
        cleaned = {
            "bus": None if self.bus is None else whole_number(self.bus, "The fault's bus"),
            "clear": float(self.clear),
            "trip": tuple(branch_name(each) for each in named if not any(each is unit for unit in units)),
            "generators": tuple(str(each).strip() for each in [*units, *_listed(self.generators)]),
        }
        for name, value in cleaned.items():
            object.__setattr__(self, name, value)
        if self.bus is None and not self.trip and not self.generators:
            raise InputError("A fault needs a bus, or something to trip.")

    @property
    def usual_split(self) -> float:
        """The second at which a plan's lines open, unless `split_at` is given."""
        return round(self.clear + SPLIT_DELAY, 6)

    def to_dict(self) -> dict[str, Any]:
        """Its keywords, in JSON's types."""
        return {"bus": self.bus, "clear": self.clear, "trip": list(self.trip), "generators": list(self.generators)}

    def __str__(self) -> str:
        kinds = {"branch": self.trip, "generator": self.generators}
        opened = " and ".join(f"{kind} {listing(names)}" for kind, names in kinds.items() if names)
        if self.bus is None:
            return f"Trip of {opened} at {self.clear:g} s"
        words = f"Fault at bus {self.bus}, cleared after {self.clear:g} s"
        return f"{words} by tripping {opened}" if opened else words


def _listed(items: Any) -> list[Any]:
    return [] if items is None else [items] if isinstance(items, str | Real) else list(items)


def tripped_rows(grid: Grid, fault: Fault) -> tuple[Ints, Ints]:
    """The rows of the branches and of the generators that go off."""
    none = np.empty(0, dtype=np.int64)
    lines = [grid.branch_rows(line, "Line to trip") for line in fault.trip]
    units = [generator_rows(grid, unit) for unit in fault.generators]
    return np.concatenate([none, *lines]), np.concatenate([none, *units])


def cleared(grid: Grid, fault: Fault) -> Grid:
    """The state before the fault, less what it trips. There is no time to redispatch, so nothing is solved."""
    if fault.bus is not None:
        grid.bus_rows([fault.bus], "Fault")
    lines, units = tripped_rows(grid, fault)
    branches, generators = grid.branches.copy(), grid.generators.copy()
    branches.loc[lines, "on"], generators.loc[units, "on"] = False, False
    after = with_pieces(replace(grid, branches=branches, generators=generators, before_fault=(grid, fault)))
    return replace(after, notes=tuple(dict.fromkeys(after.notes)))


def intact(grid: Grid) -> Grid:
    """The grid before any fault that it stands for."""
    if not isinstance(grid, Grid):
        raise InputError(f"Expected a grid from load(), not {type(grid).__name__}.")
    return grid.before_fault[0] if grid.before_fault else grid
