"""From a user's files to a grid with a solved state."""

from dataclasses import replace
from threading import Event
from typing import Any

from ..grid.model import STAND_IN_KINDS, Grid
from ..grid.notes import MachinesNote, without
from ..grid.state import first_state
from ..simulator.assignment import Assignment
from ..support.checks import checked_number
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from .bus_data import with_coordinates, with_dynamics, with_inertia, with_inertia_note
from .grid_files import read_grid


def load(
    case: Any,
    *,
    inertia: Any = None,
    coordinates: Any = None,
    dynamics: Any = None,
    frequency: float | None = None,
    stand_ins: str | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Grid:
    """Read a grid and solve its AC state. `grid.notes` says what was assumed, converted or left out.

    `case` is a built-in name, a pandapower or pypowsybl network, or a path: MATPOWER (.m, .mat), PSS/E
    (.raw, .rawx), pandapower (.json, .xlsx), CGMES (.zip or a folder), UCTE (.uct), XIIDM or DGS. The last
    four need the extra `powsybl`.

    `dynamics`, for `simulate` and `rescue`, is a PSS/E .dyr file, a table (file, DataFrame or dict) of bus,
    H and xd_transient, or "case9" or "case39" for the published ones. It sets the inertia too. `inertia`
    alone takes the same, with only bus and H in a table. `coordinates` is a table of bus, x and y.
    `frequency` is the nominal Hz. Given a `Grid`, it only adds these. `progress` and `cancel` are as for `split`.

    `stand_ins` says what is simulated for machines without a model, or with only a table's two values: "typical"
    round rotors with an exciter and a governor, which is the default, or the plain "classical" machines of textbooks.

    >>> isc.load("case39", inertia="case39")
    case39: 39 buses, 46 branches, 10 generators, 6,254.2 MW of load
    """
    monitor = Monitor(progress, cancel)
    if isinstance(case, Grid):
        grid = case
    else:
        monitor.report("Reading the grid", 0)
        grid = first_state(read_grid(case), monitor)
    if frequency is not None:
        grid = replace(grid, frequency=checked_number(frequency, "frequency", 10, 400))
    if stand_ins is not None and (not isinstance(stand_ins, str) or stand_ins not in STAND_IN_KINDS):
        raise InputError(f"stand_ins must be one of {', '.join(STAND_IN_KINDS)}, not {stand_ins!r}.")
    if stand_ins and stand_ins != grid.stand_ins:
        grid = replace(grid, stand_ins=stand_ins)
        grid = _noting_machines(grid) if grid.dynamics else grid
    if dynamics is not None:
        grid = _noting_machines(with_dynamics(grid, dynamics))
    grid = with_inertia_note(grid if inertia is None else with_inertia(grid, inertia))
    return grid if coordinates is None else with_coordinates(grid, coordinates)


def _noting_machines(grid: Grid) -> Grid:
    assignment = Assignment(grid)
    found = map(MachinesNote, filter(None, [assignment.doubt, *assignment.notes]))
    return replace(grid, notes=(*without(grid.notes, MachinesNote), *found))
