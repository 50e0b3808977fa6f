"""Anyone's islands, scored like our own."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from ..formats.bus_data import read_bus_sets
from ..grid.actions import Actions
from ..grid.fault import Fault, cleared
from ..grid.model import Grid, bus_key, checked_grid
from ..grid.network import main_network
from ..grid.states.states import States
from ..method.problem import PROTECTED, REST
from ..support.ahead import SCORING, compile_ahead
from ..support.arrays import Ints
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from ..support.words import listing
from .over_states.states_problem import problem_for
from .plans.boundary import islands_left, with_actions
from .plans.plan import Plan
from .problem.grid_problem import GridProblem
from .problem.settings import Settings, lists_settings


@lists_settings
def evaluate(
    grid: Grid,
    islands: Any,
    *,
    states: States | None = None,
    fault: Fault | None = None,
    ac: bool = False,
    trip_generators: Any = None,
    shed_load: Mapping[int, float] | None = None,
    open_branches: Any = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Plan:
    """Score anyone's islands of a grid as a `Plan`; with `ac`, check them in AC too.

    `islands` is lists of bus numbers, a table of bus and island (file, DataFrame, Series or dict), or a `Plan`, whose
    settings are then the defaults; an arming table is left behind. Islands that break a limit are scored all the
    same: see `plan.violations`. The plan can also `trip_generators` (a bus, or "38:1" for one unit), `shed_load`
    (MW by bus) and `open_branches` ("3-4", or "3-4:2" for one circuit). With any of these, it sheds nothing else at
    that moment, and `islands` may be None for whatever results. With `protect`, the one island is enough.
    With a `fault`, they are the islands of the grid less what that trips.
    `states`, `progress` and `cancel` are as for `split`.

    >>> plan = isc.evaluate(isc.load("case9"), [[1, 4], [2, 3, 5, 6, 7, 8, 9]])
    >>> round(plan.metrics["D"], 1)
    71.4
    """
    monitor = Monitor(progress, cancel)
    checked_grid(grid)
    wanted: dict[str, Any] = {"generators": trip_generators, "shed_load": shed_load, "lines": open_branches}
    simulation: Mapping[str, Any] = {}
    for_surplus: list[str] = []
    if isinstance(islands, Plan):
        if islands.tables is None and not islands.sheds_as_needed:
            own = {"generators": islands.trip_generators, "shed_load": islands.shed_load}
            wanted |= {name: value for name, value in own.items() if wanted[name] is None}
        elif islands.tables is None and trip_generators is None:
            for_surplus = islands.actions.unit_names(islands.grid)
        wanted["lines"] = islands.actions.branch_names(islands.grid) if open_branches is None else open_branches
        fault, simulation = fault or islands.scored_after, islands.simulation
        islands, settings = islands.islands, islands.settings.to_dict() | settings
    fault = fault and fault.on(grid)
    after, actions = cleared(grid, fault), Actions.named(grid, **wanted)
    is_fixed = bool(actions) or wanted["shed_load"] is not None
    actions |= Actions.named(grid, for_surplus)
    if islands is None and is_fixed:
        network = main_network(after)
        left = islands_left(network, actions, np.zeros(network.size, np.int64))
        islands = sorted(grid.bus_numbers(network.bus.rows[left == island]) for island in range(left.max() + 1))
    members = _bus_lists(islands)
    compile_ahead(SCORING, monitor)
    problem = problem_for(after, Settings.from_dict({"k": len(members), **settings}), states, monitor)
    labels, notes = _labels(problem, members)
    plan = Plan(
        grid,
        problem,
        labels,
        actions,
        not is_fixed,
        fault,
        origin="given islands",
        is_given=True,
        simulation=simulation,
    )
    if is_fixed and states is None:
        plan = replace(plan, **with_actions(grid, fault, problem.settings, labels, actions, monitor))
    plan = plan.annotated(*notes, *getattr(members, "notes", ()))
    return plan.assessed(None, monitor, simulated=False) if ac or problem.settings.shed == "ac" else plan


def _around_protected(problem: GridProblem, labels: Ints) -> Ints:
    """The island that holds most of the protected buses, and the rest."""
    holders = labels[problem.protected & (labels >= 0)]
    if not len(holders):
        raise InputError("No island holds a protected bus.")
    is_inside = labels == np.argmax(np.bincount(holders))
    is_shown = ~problem.network.bus.hidden
    if is_inside[is_shown].all():
        raise InputError("The protected island is the whole grid.")
    return np.where(is_inside, PROTECTED, np.where(is_shown, REST, -1))


def _bus_lists(islands: Any) -> list[list[int]]:
    if isinstance(islands, str | os.PathLike | pd.DataFrame | pd.Series | Mapping):
        return read_bus_sets(islands, "island")
    lists = list(islands) if isinstance(islands, Iterable) else []
    if not lists or not all(isinstance(buses, Iterable) and not isinstance(buses, str | Mapping) for buses in lists):
        raise InputError("Islands are given as lists of bus numbers, one list for each island.")
    return [[bus_key(bus, "A bus number") for bus in buses] for buses in lists]


def _labels(problem: GridProblem, members: list[list[int]]) -> tuple[Ints, tuple[str, ...]]:
    network = problem.network
    counts = Counter(bus for buses in members for bus in set(buses))
    if repeated := [bus for bus, count in counts.items() if count > 1]:
        raise InputError(f"Bus {listing(repeated)} is in more than one island.")
    labels = np.full(network.size, -1)
    outside = []
    for island, buses in enumerate(members):
        positions = network.position[problem.grid.bus_rows(buses, f"Island {island + 1}")]
        outside += [bus for bus, position in zip(buses, positions, strict=True) if position < 0]
        if not len(positions := positions[positions >= 0]):
            raise InputError(f"Island {island + 1} has no bus of the energised piece that is to be split.")
        if len(fused := positions[labels[positions] >= 0]):
            numbers = listing(problem.grid.bus_numbers(network.bus.rows[fused[:1]]))
            raise InputError(f"Buses {numbers} are joined by closed switches, but lie in different islands.")
        labels[positions] = island
    if problem.settings.protect:
        labels = _around_protected(problem, labels)
    if len(missing := network.bus.number[(labels < 0) & ~network.bus.hidden]):
        raise InputError(f"Bus {listing(missing)} is in no island.")

    # A reader's hidden buses go with the buses that they are tied to.
    of_vertex = np.full(network.size, -1)
    np.maximum.at(of_vertex, problem.vertex, labels)
    notes = (f"Bus {listing(outside)} is dead or already apart, and is left out.",) if outside else ()
    return np.where(labels < 0, of_vertex[problem.vertex], labels), notes
