"""The action that saves most load from a fault, beyond what protection does by itself."""

import time
from dataclasses import fields, replace
from threading import Event
from typing import Any

import numpy as np

from ...grid.fault import Fault, cleared
from ...grid.model import Grid, checked_grid
from ...planning.ac.check import bus_shedding
from ...planning.ac.post_event import after_run
from ...planning.assessing.assessment import SAVES, TIE_MW, effect_of
from ...planning.assessing.runner import Runner
from ...planning.plans.plan import Plan
from ...planning.problem.conflicts import none_found, refuse_impossible
from ...planning.problem.grid_problem import GridProblem
from ...planning.problem.settings import ESTIMATES, Settings, lists_settings, without_protect
from ...simulator.conditions import Conditions
from ...simulator.transient import Transient
from ...support.ahead import RESCUE, compile_ahead
from ...support.errors import InputError, NoValidPlan
from ...support.limits import MAX_ISLANDS
from ...support.progress import Monitor, OnProgress
from ...support.threads import workers
from .cuts import Cuts
from .margins import helps, losses_alone, with_latest_split, with_margins
from .racing import FINALISTS, Outcome, Race
from .rescued import Rescue, parts_if_longer
from .search import search


@lists_settings
def rescue(
    grid: Grid,
    fault: Fault,
    split_at: float | None = None,
    *,
    ac: bool = True,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Rescue:
    """Search for the lines to open, generators to trip and load to shed that lose least load after a `Fault`.

    Plans are ranked by their mean loss over five variations of the fault, plus what the AC check must shed afterwards;
    among equals, a viable one wins. `ac=False` leaves that check out. It chooses the number of islands unless `k` is
    given, and shares are unlimited unless given. Besides the settings it takes `split_at` and the other keywords of
    `simulate`. `progress` and `cancel` are as for `split`.

    >>> grid = isc.load("case39", dynamics="case39")
    >>> found = isc.rescue(grid, isc.Fault(bus=16, clear=0.2, trip=["16-17", "16-24"]))
    >>> found.needed, found.helps
    (True, True)
    """
    started, grid = time.perf_counter(), checked_grid(grid)
    if not isinstance(fault, Fault):
        raise InputError(f"rescue needs a Fault, not {fault!r}.")
    keywords = {each.name: settings.pop(each.name) for each in fields(Conditions) if each.name in settings}
    fault, chosen = fault.on(grid), rescue_settings(settings)
    compile_ahead(RESCUE, Monitor(progress, cancel))
    monitor = Monitor(progress, cancel).limited_to(chosen.time_limit)
    runner = Runner(keywords | {"split_at": split_at}, None, monitor.silent())
    conditions = runner.conditions(grid, fault)
    if conditions.split_at < fault.clear:
        raise InputError(
            f"A scheme cannot act at {split_at:g} s, before the clearing at {fault.clear:g} s sets it off."
        )
    with workers() as pool:
        monitor.report("Simulating the fault", 0)
        after, alone = cleared(grid, fault), runner.run(grid, fault)
        race, plans = Race(alone, runner, pool), []
        if not alone.stays_whole:
            cuts = Cuts(GridProblem(after, chosen, monitor), settings.get("k") is not None, pool, monitor.silent())
            _refuse_impossible(cuts)
            search(cuts, race, monitor.part(0.05, 0.8))
            if not (plans := _concluded(race, ac, monitor)):
                raise none_found(cuts.problem, {}, monitor.out_of_time)
    is_narrow = not plans and parts_if_longer(grid, fault, conditions, monitor.silent())
    monitor.report("Done", 1)
    return Rescue(Transient(alone), plans, race.count, time.perf_counter() - started, is_narrow)


def rescue_settings(keywords: dict[str, Any]) -> Settings:
    """Internal: unless it is given, K is the least that the groups and the shares allow."""
    given = {name: value for name, value in keywords.items() if value is not None}
    settings = without_protect(Settings.from_dict({"min_share": 0, "max_share": 1} | given), "A rescue")
    enough = int(np.ceil(1 / max(settings.shares[1], 1 / MAX_ISLANDS) - 1e-9))
    return settings if "k" in given else replace(settings, k=min(max(2, len(settings.groups), enough), MAX_ISLANDS))


def _refuse_impossible(cuts: Cuts) -> None:
    """A grid that cannot be split may still be saved by a trip."""
    try:
        refuse_impossible(cuts.problem)
    except (InputError, NoValidPlan):
        if not cuts.may_stay_whole or cuts.problem.settings.shed not in ESTIMATES:
            raise


def _concluded(race: Race, ac: bool, monitor: Monitor) -> list[Plan]:
    """The race's finalists as assessed plans, best first. If the best helps, it has its critical switching time."""
    monitor.report("Simulating the best plans", 0.8)
    grid, fault, quiet = race.alone.grid, race.alone.fault, monitor.silent()
    assert fault is not None
    alone_mw = losses_alone(race.runner, grid, fault, race.pool.map)

    def finished(outcome: Outcome) -> Plan:
        plan = replace(outcome.option.plan(grid, fault), cut_short=monitor.out_of_time)
        plan = plan.under(fault, race.runner.keywords).assessed(fault, quiet, ac=False)
        return with_margins(plan, quiet, alone_mw, outcome.losses)

    plans = [plan for plan in race.pool.map(finished, race.finalists) if plan.valid]
    if plans and ac:
        monitor.report("Checking what is left in AC", 0.85)
        plans = _best_in_the_end(plans, quiet)
        if plans[0].assessment.plan_mw > plans[0].assessment.lost_mw + TIE_MW or not plans[0].checks["AC"]:
            others = [plan for plan in race.pool.map(finished, _that_end_better(race, plans[0], quiet)) if plan.valid]
            plans = _best_in_the_end(plans + others, quiet)[:FINALISTS]
        plans[0] = plans[0].assessed(fault, quiet)
    if plans and helps(plans[0]):
        monitor.report("Finding the latest time to act", 0.9)
        plans[0] = with_latest_split(plans[0], quiet, race.pool.map)
    return plans


def _cost(plan: Plan) -> tuple[bool, float, bool]:
    """The mean loss over the variations, with what must be shed afterwards. The AC check can only add to it."""
    assert plan.margins is not None
    afterwards = plan.assessment.plan_mw - plan.assessment.lost_mw
    is_hopeless = plan.ac is not None and not helps(plan)
    return is_hopeless, round(plan.margins.means[0] + afterwards, 1), not all(plan.checks.values())


def _best_in_the_end(plans: list[Plan], monitor: Monitor) -> list[Plan]:
    """Best first. The AC check can only raise a cost, so plans are checked until the first is one that was."""
    plans = sorted(plans, key=_cost)
    while plans[0].ac is None:
        plans = sorted([plans[0].assessed(plans[0].assessment.event, monitor, has_steps=False), *plans[1:]], key=_cost)
    return plans


def _that_end_better(race: Race, best: Plan, monitor: Monitor) -> list[Outcome]:
    """Of the options that were no finalists, those that leave less off in the end than the best, and than no plan."""
    alone, found = race.alone, best.assessment
    to_beat = found.plan_mw if helps(best) else found.alone_mw
    finalists = {outcome.option for outcome in race.finalists}
    ends = {}
    for outcome in race.screened:
        if monitor.out_of_time or outcome.losses[0] >= to_beat:
            break
        if outcome.option not in finalists and outcome.run.is_over:
            off_mw = bus_shedding(alone.grid, after_run(outcome.run), monitor).sum()
            if np.isfinite(off_mw) and effect_of(off_mw, to_beat, found.load_mw) == SAVES:
                ends[outcome.option] = off_mw
    return [race.in_every_variation(option) for option in sorted(ends, key=ends.__getitem__)[:FINALISTS]]
