"""From a boundary to a scheme that can be wired."""

from collections.abc import Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ...formats.load_states import load_states
from ...grid.actions import Actions
from ...grid.fault import Fault
from ...grid.model import Grid, checked_grid
from ...grid.states.states import States
from ...method.problem import PROTECTED
from ...planning.assessing.runner import Runner
from ...planning.assessing.trigger import Trigger
from ...planning.over_states.scores import StateScores, scores_of
from ...planning.over_states.states_problem import StatesProblem
from ...planning.plans.arming import Arming, reading
from ...planning.plans.plan import Plan
from ...planning.problem.settings import ESTIMATES
from ...planning.protecting import with_what_it_lacks
from ...simulator.conditions import known_keywords
from ...support.ahead import SEARCH, SIMULATOR, compile_ahead
from ...support.arrays import Ints
from ...support.checks import checked_number
from ...support.errors import InputError
from ...support.findings import DOUBT, finding
from ...support.progress import Monitor, OnProgress
from ...support.threads import workers
from .candidates import Candidate, Context
from .choosing import best_boundary, best_island
from .events import COLLAPSES, collapse_outside
from .frequency import is_keen
from .testing import tested
from .tuning import Tuning

# At effort 1, the states that are simulated have this many buses in all, within these bounds.
BUSES_TUNED, FEWEST_TUNED, MOST_TUNED = 10_000, 3, 110
TESTED_SHARE = 0.7  # of that number, among the states that are held back
BUSES_RIVALLED, FEWEST_RIVALS, MOST_RIVALS = 2000, 2, 18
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

    The table is chosen by simulating the split in many of the `states`, and assessed in those held back too;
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
    compile_ahead(SEARCH + SIMULATOR, monitor)
    own = _over_states(plan, states, fault, monitor)
    problem, grid = own.problem, plan.grid
    fault = fault and fault.on(grid)
    keywords = {**plan.simulation, **known_keywords(simulation)}
    runner = Runner(keywords, plan.protected, monitor.silent())
    conditions = runner.conditions(grid, fault)

    size = problem.network.size
    count = max(round(effort * np.clip(BUSES_TUNED / size, FEWEST_TUNED, MOST_TUNED)), 1)
    seen = _spread(own, ~problem.is_held_back, count)
    unseen = _spread(own, problem.is_held_back, max(round(TESTED_SHARE * count), 1))
    rivals = int(np.clip(BUSES_RIVALLED / size, FEWEST_RIVALS, MOST_RIVALS))
    if keep_boundary or plan.is_given:
        rivals = 0

    with workers() as pool:
        candidate = Candidate(Context(problem.states, runner, pool), own, fault)
        if problem.options.protects:
            may_grow = any(each.kind == "chosen share" for each in plan.remarks)
            candidate = replace(candidate, collapse=None if fault else COLLAPSES[0])
            tuning = best_island(candidate, may_grow, rivals, seen, monitor.part(0, 0.7))
        else:
            trigger = Trigger(fault, round(conditions.split_at - fault.clear, 6)) if fault else None
            tuning = best_boundary(replace(candidate, trigger=trigger), rivals, seen, monitor.part(0, 0.7))
        scheme = _finished(plan, tuning, np.union1d(seen, unseen), monitor.part(0.7, 0.98))
    chosen = tuning.candidate
    if chosen.scores is not own:
        costs = finding("another boundary", cost=chosen.scores.score.F, first_cost=own.score.F)
        scheme = scheme.annotated(costs, origin=ANOTHER)
    if chosen.collapse is not None:
        scheme = scheme.annotated(finding("collapse", share=chosen.collapse))
    if chosen.trigger and is_keen(chosen.trigger, conditions):
        scheme = scheme.annotated(finding("acts before load shedding", DOUBT))
    if event := chosen.event_in(grid):
        scheme = scheme.assessed(event, monitor.part(0.98, 1))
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
    grid = plan.grid if grid is None else checked_grid(grid)
    plan.is_own_state(grid)  # refuses another network
    inside = plan.islands_in(grid) == PROTECTED + 1
    if share is None:
        share = (plan.tables and plan.tables.collapse) or COLLAPSES[0]
    return collapse_outside(grid, inside, checked_number(share, "share", 0.001, 1))


def _over_states(plan: Plan, states: States | None, fault: Fault | None, monitor: Monitor) -> StateScores:
    if not isinstance(plan, Plan) or not isinstance(fault, Fault | None):
        raise InputError("arm takes a Plan, the states from load_states, and a Fault or None.")
    if plan.scored_after or len(plan.islands) < 2:
        raise InputError(
            "arm needs a boundary on the whole grid, and this plan is for the grid after a fault, or has one island. "
            "Give its islands to evaluate first."
        )
    if plan.tables is None and (len(plan.actions.branches) or (plan.actions and not plan.sheds_as_needed)):
        raise InputError(
            "arm chooses what to trip and shed, and opens only the borders. This plan has actions of its own, which "
            "would be lost: give just its islands to evaluate first."
        )
    if states is None:
        states = plan.states
    if states is None and plan.state_table is not None:
        raise InputError("A saved plan does not keep its states. Give them again.")
    if states is None:
        states = load_states(plan.grid, [plan.grid])
    model = plan.settings.shed if plan.settings.shed in ESTIMATES else "losses"
    problem = StatesProblem(plan.grid, replace(plan.settings, shed=model), states, monitor)
    return scores_of(problem, plan.labels)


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
    candidate, grid = tuning.candidate, plan.grid
    scores, keywords = candidate.scores, dict(candidate.context.runner.keywords)
    tables = []
    for island, table in enumerate(tuning.tables):
        readings = reading(table.unit, scores.imports[states, island], scores.loads[states, island])
        tables.append(table._replace(tested=(round(float(readings.min()), 3), round(float(readings.max()), 3))))
    if candidate.trigger:
        keywords.pop("split_at", None)
    still_true = [
        "chosen line cost",
        *(["chosen share"] if scores.problem.settings.shares == plan.settings.shares else []),
    ]
    scheme = Plan(
        grid,
        scores.problem,
        scores.labels,
        Actions.of(grid),
        sheds_as_needed=False,
        origin=plan.origin,
        is_given=plan.is_given,
        tables=Arming(grid, candidate.island, plan.protected, tuple(tables), candidate.collapse),
        trigger=candidate.trigger,
        simulation=keywords,
        remarks=tuple(each for each in plan.remarks if each.kind in still_true),
    )
    return with_what_it_lacks(replace(scheme, outcomes=tested(scheme, candidate, states, monitor)))
