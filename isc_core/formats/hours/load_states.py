"""From a planner's cases or tables of hours to solved states of one grid."""

from threading import Event
from typing import Any

from ...grid.model import Grid
from ...grid.states.states import States, solved_states
from ...support.ahead import FLOWS, compile_ahead
from ...support.errors import InputError
from ...support.progress import Monitor, OnProgress
from .outages import add_outages, set_weights
from .sources import read_schedule


def load_states(
    grid: Grid,
    source: Any = None,
    *,
    generation: Any = None,
    load: Any = None,
    weights: Any = None,
    outages: Any = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> States:
    """Read many operating states of one `grid`, and solve the AC power flow of each. `notes` says what was assumed.

    `generation` and `load` are tables of hours, or lists of them: CSV or xlsx files, their bytes, DataFrames or
    dicts. A row is a time, and a column has the MW of a generator, a load, a bus, an area or a zone, by number,
    name or ID; or a row is a time and a unit. The running units share the losses.

    Or `source` is a list of cases of the same network (files, nets or Grids), a MATPOWER change table (a file, an
    array, or a built-in name such as "scenarios_ACTIVSg200"), a SimBench net with its profiles, a folder from PyPSA
    or from pandapower's OutputWriter, or a list of tables whose columns or names tell generation from load.

    `weights` has a number for each state, or is a dict by their names. `outages` is a table of time, lines and
    generators, optionally with until; or a dict such as {17: {"lines": ["3-4"]}}. A state that does not solve is left
    out, and listed in `unsolved`. `progress` and `cancel` are as for `split`.

    >>> grid = isc.load("case39")
    >>> tables = {name: isc.data_path(f"samples/case39_{name}.csv") for name in ("generation", "load")}
    >>> len(isc.load_states(grid, **tables))
    336
    >>> isc.load_states(grid, [grid, isc.disturb(grid, demand=0.8)])
    2 states of case39: 5,003.4 to 6,254.2 MW of load
    """
    if not isinstance(grid, Grid):
        raise InputError(f"States belong to a Grid, as `load` returns it, and not to a {type(grid).__name__}.")
    monitor = Monitor(progress, cancel)
    compile_ahead(FLOWS, monitor)
    monitor.report("Reading the states", 0)
    schedule = read_schedule(grid, source, generation, load, monitor.part(0, 0.2))
    set_weights(schedule, weights)
    if outages is not None:
        add_outages(schedule, outages)
    states = solved_states(schedule, monitor.part(0.2, 0.95))
    monitor.report("Done", 1)
    return states
