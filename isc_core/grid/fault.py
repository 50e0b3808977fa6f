"""A fault, and the grid that a plan for it is costed on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..support.arrays import Ints
from ..support.errors import InputError
from ..support.memo import Memo
from ..support.words import listing
from .actions import switched
from .disturbance import generator_name, generator_rows, listed
from .model import BY_NUMBERS, Grid, branch_name, bus_key, memo_of
from .names import AmbiguousName
from .state import with_pieces

# After the clearing: about what it takes to detect the swing, signal, and open the breakers.
SPLIT_DELAY = 0.2
LATEST_CLEARING = 120  # seconds
BY_BUS = re.compile(r"[\d\s.]*(:.*)?")


@dataclass(frozen=True)
class Fault:
    """A three-phase short circuit at `bus` at time 0. With no bus, there is only the trip.

    After `clear` seconds it goes, the branches in `trip` open ("3-4", or "3-4:2" for one circuit), and the
    `generators` go off (a bus, or "12:2" for one unit). `trip` may name generators too. Each may
    also be given by its name or ID.

    >>> isc.Fault(bus=16, clear=0.1, trip=["16-17", 33])
    Fault(bus=16, clear=0.1, trip=('16-17',), generators=('33',))
    """

    bus: Any = None
    clear: float = 0.1
    trip: Sequence[Any] = ()
    generators: Sequence[Any] = ()

    def __post_init__(self) -> None:
        is_number = isinstance(self.clear, Real) and not isinstance(self.clear, bool)
        if not is_number or not 0 <= float(self.clear) < LATEST_CLEARING:
            raise InputError(f"clear is the seconds until the fault is cleared, such as 0.1, not {self.clear!r}.")
        named = listed(self.trip)
        units = [each for each in named if _is_generator_bus(each)]
        vars(self).update(
            bus=None if self.bus is None else bus_key(self.bus, "The fault's bus"),
            clear=float(self.clear),
            trip=tuple(branch_name(each) for each in named if not _is_generator_bus(each)),
            generators=tuple(str(each).strip() for each in [*units, *listed(self.generators)]),
        )
        if self.bus is None and not self.trip and not self.generators:
            raise InputError("A fault needs a bus, or something to trip.")

    @property
    def usual_split(self) -> float:
        """The second at which a plan's lines open, unless `split_at` is given."""
        return round(self.clear + SPLIT_DELAY, 6)

    def on(self, grid: Grid) -> "Fault":
        """The same fault with all that it gives by name in `grid`'s numbers.

        >>> isc.Fault(16, trip=["16-17"]).on(isc.load("case39")).trip
        ('16-17',)
        """
        lines, units = [], []
        for name in self.trip:
            if BY_NUMBERS.fullmatch(name):
                lines.append(name)
                continue
            try:
                lines += [grid.branch_names[row] for row in grid.branch_rows(name, "Line to trip")]
            except InputError as as_line:
                try:
                    units += _numbered_units(grid, name)
                except AmbiguousName:
                    raise
                except InputError:
                    raise as_line from None
        for name in self.generators:
            units += [name] if BY_BUS.fullmatch(name) else _numbered_units(grid, name)
        bus = self.bus
        if isinstance(bus, str):
            (row,) = grid.bus_rows([bus], "Fault")
            bus = int(grid.buses["number"][row])
        return Fault(bus, self.clear, lines, units)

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


def _is_generator_bus(tripped: Any) -> bool:
    return isinstance(tripped, Real | str) and bool(BY_BUS.fullmatch(str(tripped)))


def _numbered_units(grid: Grid, name: str) -> list[str]:
    return [generator_name(grid, row) for row in generator_rows(grid, name)]


def tripped_rows(grid: Grid, fault: Fault) -> tuple[Ints, Ints]:
    """The rows of the branches and of the generators that go off."""
    none = np.empty(0, dtype=np.int64)
    lines = [grid.branch_rows(line, "Line to trip") for line in fault.trip]
    units = [generator_rows(grid, unit) for unit in fault.generators]
    return np.concatenate([none, *lines]), np.concatenate([none, *units])


def cleared(grid: Grid, fault: Fault | None) -> Grid:
    """The state before the fault, less what it trips."""

    def after(fault: Fault) -> Grid:
        if fault.bus is not None:
            grid.bus_rows([fault.bus], "Fault")
        return with_pieces(switched(grid, *tripped_rows(grid, fault)))

    return memo_of(grid).get("cleared", lambda: Memo(4)).get(fault, lambda: after(fault)) if fault else grid
