"""Anyone's islands, scored like our own."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from ..formats.bus_data import read_bus_sets
from ..grid.model import Grid, bus_key
from ..grid.network import main_network
from ..grid.states.states import States
from ..method.problem import PROTECTED, REST
from ..support.ahead import SCORING, compile_ahead
from ..support.arrays import Ints
from ..support.errors import InputError
from ..support.progress import Monitor, OnProgress
from ..support.words import listing
from .islands.partition import islands_left, with_actions
from .islands.scheme import Scheme
from .over_states.scores import scores_of
from .over_states.states_problem import StatesProblem, problem_for
from .plans.plan import Plan, checked_in_ac, partition_of, plan_of, with_record
from .problem.grid_problem import GridProblem
from .problem.settings import Settings, lists_settings

GIVEN = "given islands"


@lists_settings
def evaluate(
    grid: Grid,
    islands: Any,
    *,
    states: States | None = None,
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
    `states`, `progress` and `cancel` are as for `split`.

    >>> plan = isc.evaluate(isc.load("case9"), [[1, 4], [2, 3, 5, 6, 7, 8, 9]])
    >>> round(plan.metrics["D"], 1)
    71.4
    """
    monitor = Monitor(progress, cancel)
    if isinstance(islands, Plan):
        if partition_of(islands).arming is None:  # else they are one state's band, and no fixed actions
            trip_generators = islands.trip_generators if trip_generators is None else trip_generators
            shed_load = islands.shed_load if shed_load is None else shed_load
        if open_branches is None and (own := partition_of(islands).scheme):
            open_branches = [own.grid.branch_names[row] for row in own.branches]
        islands, settings = islands.islands, islands.settings.to_dict() | settings
    scheme = None
    if isinstance(grid, Grid) and (trip_generators or open_branches or shed_load is not None):
        scheme = Scheme.named(grid, trip_generators, shed_load, open_branches)
    if islands is None and scheme:
        rows, left = main_network(grid).bus.rows, islands_left(scheme, np.zeros(len(grid.buses), np.int64))
        islands = sorted(grid.bus_numbers(rows[left == island]) for island in range(left.max() + 1))
    members = _bus_lists(islands)
    compile_ahead(SCORING, monitor)
    problem = problem_for(grid, Settings.from_dict({"k": len(members), **settings}), states, monitor)
    labels, notes = _labels(problem, members)
    notes += tuple(getattr(members, "notes", ()))
    plan = plan_of(with_actions(problem, labels, scheme), GIVEN).annotated(*notes)
    if scheme and isinstance(problem, StatesProblem):
        plan = with_record(plan, scores_of(problem, labels).record(), problem.states)
    return checked_in_ac(plan, monitor) if ac or problem.settings.shed == "ac" else plan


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
