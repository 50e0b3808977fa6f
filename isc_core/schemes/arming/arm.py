"""From a boundary to a scheme that can be wired."""

from collections.abc import Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ...formats.hours.load_states import load_states
from ...grid.fault import Fault, intact
from ...grid.model import Grid
from ...grid.states.states import States
from ...method.problem import PROTECTED
from ...planning.evaluate import GIVEN
from ...planning.islands.arming import Arming, reading
from ...planning.islands.partition import Partition, armed
from ...planning.islands.scheme import by_bus_number
from ...planning.islands.trigger import Trigger
from ...planning.over_states.scores import StateScores, scores_of
from ...planning.over_states.states_problem import StatesProblem
from ...planning.plans.plan import Plan, partition_of, plan_of, simulated, warned, with_record
from ...planning.problem.settings import ESTIMATES
from ...planning.protecting import CHOSEN, SHARE_CHOSEN, with_what_it_lacks
from ...simulator.conditions import conditions_for, known_keywords
from ...support.ahead import SEARCH, SIMULATOR, compile_ahead
from ...support.arrays import Ints
from ...support.checks import checked_number
from ...support.errors import InputError
from ...support.progress import Monitor, OnProgress
from ...support.threads import workers
from ...support.words import counted
from .choosing import best_tuned, boundaries_tried, islands_tried
from .events import COLLAPSES, collapse_outside
from .frequency import as_late_as_will_do, is_keen
from .testing import tested
from .trials import Bench
from .tuning import Tuning

# At effort 1, the states that are simulated have this many buses in all, within these bounds.
BUSES_TUNED, FEWEST_TUNED, MOST_TUNED = 10_000, 3, 140
TESTED_SHARE = 0.6  # of that number, among the states that are held back
BUSES_RIVALLED, FEWEST_RIVALS, MOST_RIVALS = 2000, 2, 18
KEEN = (
    "A lower frequency did not keep the island, so it acts before any load-shedding relay does. "
    "A loss larger than one unit may set it off, though the grid would ride that out."
)
ANOTHER = "the search's good boundaries, by simulation"


def arm(
    plan: Plan,
    states: States | None = None,
    fault: Fault | None = None,
    *,
    keep_boundary: bool = False,
    effort: float = 1.0,
    simulation: Mapping[str, Any] | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Plan:
    """The `plan` with an `arming` table: what each island sheds or trips at the split, by the import that it measured.

    The table is chosen by simulating the split in many of the `states`, and tested in those that are held back too;
    `state_table` has the outcomes. `states` default to the plan's own, or else to its one state. Another good
    boundary that stands clearly better is taken instead, with a note, unless the islands were given or you
    `keep_boundary`. With a `fault`, the scheme is made for that, and its trip sets it off.

    A plan that protects load is set off by the frequency at its boundary. That setting is chosen against the `fault`,
    by default a `collapse`, so that the loss of the largest unit leaves it quiet.

    `effort` is a factor on the number of states simulated, and `simulation` holds keywords of `simulate`. `progress`
    and `cancel` are as for `split`.

    >>> grid = isc.load("case9", dynamics="case9")
    >>> hours = isc.load_states(grid, load={"time": ["night", "noon"], "bus 5": [60, 120]})
    >>> scheme = isc.arm(isc.split(grid, 2, states=hours).best, hours)
    >>> scheme.state_table["holds"].tolist()
    [True, True]
    """
    monitor = Monitor(progress, cancel)
    effort = checked_number(effort, "effort", 0.01, 1000)
    keywords = known_keywords(simulation)
    compile_ahead(SEARCH + SIMULATOR, monitor)
    own = _over_states(plan, states, fault, monitor)
    problem, grid = own.problem, plan.grid
    fault = fault and fault.on(grid)
    conditions = conditions_for(grid, fault, **keywords)

    size = problem.network.size
    count = max(round(effort * np.clip(BUSES_TUNED / size, FEWEST_TUNED, MOST_TUNED)), 1)
    seen = _spread(own, ~problem.is_held_back, count)
    unseen = _spread(own, problem.is_held_back, max(round(TESTED_SHARE * count), 1))
    rivals = int(np.clip(BUSES_RIVALLED / size, FEWEST_RIVALS, MOST_RIVALS))
    if keep_boundary or plan.origin == GIVEN:
        rivals = 0

    with workers() as pool:
        bench = Bench(problem.states, fault, partition_of(plan).protected, keywords, pool, monitor)
        if problem.options.protects:
            may_grow = any(note.startswith(SHARE_CHOSEN) for note in plan.notes)
            tunings = islands_tried(bench, own, may_grow, rivals, seen, monitor.part(0, 0.4))
        else:
            trigger = Trigger(fault, round(conditions.split_at - fault.clear, 6)) if fault else None
            tunings = boundaries_tried(bench, own, trigger, rivals, seen, monitor.part(0, 0.4))
        tuning = best_tuned(tunings, seen, monitor.part(0.4, 0.7))
        if problem.options.protects:
            tuning = as_late_as_will_do(tuning, monitor.part(0.7, 0.7))
        scheme = _finished(plan, tuning, np.union1d(seen, unseen), monitor.part(0.7, 0.98))

    if tuning.boundary.scores is not own:
        scheme = scheme.annotated(_why_another(own, tuning.boundary.scores), origin=ANOTHER)
    if bench.collapse is not None:
        scheme = scheme.annotated(_against(bench.collapse))
    if scheme.trigger and is_keen(scheme.trigger, conditions):
        scheme = warned(scheme, KEEN)
    if own_fault := tuning.boundary.fault_in(grid):
        scheme = simulated(scheme, own_fault, keywords, monitor.part(0.98, 1))
    monitor.report("Done", 1)
    return scheme


def collapse(plan: Plan, grid: Grid | None = None, share: float | None = None) -> Fault:
    """The loss of a `share` of the generation outside the island that a `plan` protects, the largest units first.

    `grid` is any state of the plan's grid, and by default its own. `share` is by default what `arm` chose, or 0.45.

    >>> plan = isc.split(isc.load("case39"), protect=[20]).best
    >>> isc.collapse(plan, share=0.2).generators
    ('39:1',)
    """
    if not isinstance(plan, Plan) or not plan.protected_buses:
        raise InputError("A collapse is outside a protected island: give a plan from split(grid, protect=...).")
    partition = partition_of(plan)
    grid = intact(plan.grid if grid is None else grid)
    if grid.fingerprint != plan.grid.fingerprint:
        raise InputError(f"The plan is not one for {grid.name}: their buses or branches differ.")
    inside = by_bus_number(plan.grid, partition.island_of_rows, grid, 0) == PROTECTED + 1
    if share is None:
        share = (partition.arming and partition.arming.collapse) or COLLAPSES[0]
    return collapse_outside(grid, inside, checked_number(share, "share", 0.001, 1))


def _over_states(plan: Plan, states: States | None, fault: Fault | None, monitor: Monitor) -> StateScores:
    if not isinstance(plan, Plan) or not isinstance(fault, Fault | None):
        raise InputError("arm takes a Plan, the states from load_states, and a Fault or None.")
    if plan.grid.before_fault or len(plan.islands) < 2:
        raise InputError(
            "arm needs a boundary on the whole grid, and this plan is for the grid after a fault, or has one island. "
            "Give its islands to evaluate first."
        )
    if states is None:
        states = plan.states
    if states is None and plan.state_table is not None:
        raise InputError("A saved plan does not keep its states. Give them again.")
    if states is None:
        states = load_states(plan.grid, [plan.grid])
    model = plan.settings.shed if plan.settings.shed in ESTIMATES else "losses"
    problem = StatesProblem(plan.grid, replace(plan.settings, shed=model), states, monitor)
    return scores_of(problem, partition_of(plan).labels)


def _spread(scores: StateScores, among: np.ndarray, count: int) -> Ints:
    """Those that are extreme in any island's import, and others evenly by the load. Any first few are spread too."""
    states = np.flatnonzero(among)
    if len(states) > count:
        shares = scores.imports[states] / np.maximum(scores.loads[states], 1e-9)
        extremes = np.unique([shares.argmin(axis=0), shares.argmax(axis=0)])[: count // 4]
        by_load = np.argsort(scores.loads[states].sum(axis=1), kind="stable")
        by_load = by_load[~np.isin(by_load, extremes)]
        even = by_load[np.linspace(0, len(by_load) - 1, count - len(extremes)).round().astype(int)]
        states = states[np.append(extremes, even)]
    return np.random.default_rng(0).permutation(states)


def _finished(plan: Plan, tuning: Tuning, states: Ints, monitor: Monitor) -> Plan:
    boundary = tuning.boundary
    scores = boundary.scores
    tables = []
    for island, table in enumerate(tuning.tables):
        readings = reading(table.unit, scores.imports[states, island], scores.loads[states, island])
        tables.append(table._replace(tested=(round(float(readings.min()), 3), round(float(readings.max()), 3))))
    record = scores.record()
    record = record._replace(table=record.table.join(tested(boundary, tuple(tables), states, monitor)))
    arming = Arming(plan.grid, boundary.island, boundary.bench.protected, tuple(tables), boundary.bench.collapse)
    scheme = plan_of(armed(Partition(scores.problem, scores.labels), arming), plan.origin, boundary.trigger)
    is_same_share = scores.problem.settings.max_share == plan.settings.max_share
    chosen = (note for note in plan.notes if CHOSEN in note and (is_same_share or not note.startswith(SHARE_CHOSEN)))
    return with_what_it_lacks(with_record(scheme, record, scores.problem.states).annotated(*chosen))


def _against(collapse: float) -> str:
    words = f"The scheme is made and tested against the loss of {collapse:.0%} of the generation outside the island."
    if collapse == COLLAPSES[0]:
        return words
    return f"{words} With less, the protected load seldom needs it."


def _why_another(own: StateScores, other: StateScores) -> str:
    figures = f"Its F is {other.score.F:,.1f} against {own.score.F:,.1f}"
    if own.problem.options.protects:
        buses, own_buses = (np.count_nonzero(each.labels == PROTECTED) for each in (other, own))
        figures += f", and its island has {counted(buses, 'bus')} against {own_buses:,}"
    return (
        "This is another boundary than the one that was to be armed: it stood better in simulation. "
        f"{figures}. To arm the first, keep the boundary."
    )
