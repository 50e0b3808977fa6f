"""The action that saves most load from a fault, beyond what protection does by itself."""

import time
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ...grid.fault import Fault, cleared, intact
from ...grid.model import Grid
from ...planning.plans.plan import Plan, checked_in_ac, partition_of, with_margins
from ...planning.plans.recommendation import SAVES, effect_of
from ...planning.problem.conflicts import none_found, refuse_impossible
from ...planning.problem.grid_problem import GridProblem
from ...planning.problem.settings import ESTIMATES, Settings, lists_settings, without_protect
from ...simulator.conditions import IMPEDANCE, STEP, UNTIL, conditions_for
from ...simulator.simulation import Simulation
from ...simulator.transient import Transient, simulation_of
from ...simulator.variations import VARIATIONS, Margins, variation_table
from ...support.ahead import RESCUE, compile_ahead
from ...support.errors import InputError, NoValidPlan
from ...support.limits import MAX_ISLANDS
from ...support.progress import Monitor, OnProgress
from ...support.threads import workers
from .cuts import Cuts
from .deadline import latest_split
from .rescued import Rescue, helps, losses_alone, needless_loss, parts_if_longer
from .search import search
from .trials import FINALISTS, Outcome, Trials


@lists_settings
def rescue(
    grid: Grid,
    fault: Fault,
    split_at: float | None = None,
    *,
    until: float = UNTIL,
    relays: Any = True,
    band: tuple[float, float] | None = None,
    loads: str = IMPEDANCE,
    step: float = STEP,
    protection: Any = True,
    ac: bool = False,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Rescue:
    """Search for the lines to open, generators to trip and load to shed that lose least load after a `Fault`.

    Plans are ranked by their mean loss over five variations of the fault, and are judged against protection alone.
    It chooses the number of islands unless `k` is given, and shares are unlimited unless given.
    `split_at`, `until`, `relays`, `band`, `loads`, `step` and `protection` are as for `simulate`, and `progress`
    and `cancel` as for `split`. The best is checked in AC, for what must still be shed afterwards. If that undoes its
    saving, others are tried. With `ac`, the plans are ranked with that shedding.

    >>> grid = isc.load("case39", dynamics="case39")
    >>> found = isc.rescue(grid, isc.Fault(bus=16, clear=0.2, trip=["16-17", "16-24"]))
    >>> found.needed, found.helps
    (True, True)
    """
    started, grid = time.perf_counter(), intact(grid)
    if not isinstance(fault, Fault):
        raise InputError(f"rescue needs a Fault, not {fault!r}.")
    fault, chosen = fault.on(grid), rescue_settings(settings)
    conditions = conditions_for(grid, fault, split_at, until, relays, band, loads, step, protection)
    compile_ahead(RESCUE, Monitor(progress, cancel))
    monitor = Monitor(progress, cancel).limited_to(chosen.time_limit)

    with workers() as pool:
        monitor.report("Simulating the fault", 0)
        after = cleared(grid, fault)
        alone = Transient(Simulation(grid, fault, None, conditions).run(monitor.silent()))
        trials = Trials(simulation_of(alone), pool, monitor.silent())
        plans = []
        if not simulation_of(alone).stays_whole:
            cuts = Cuts(GridProblem(after, chosen, monitor), settings.get("k") is not None, pool, monitor.silent())
            _refuse_impossible(cuts)
            search(cuts, trials, monitor.part(0.05, 0.8))
            plans = _concluded(trials, alone, ac, monitor)
            if not plans:
                raise none_found(cuts.problem, {}, monitor.out_of_time)
    is_narrow = not plans and parts_if_longer(grid, fault, conditions, monitor.silent())
    monitor.report("Done", 1)
    return Rescue(alone, plans, trials.count, time.perf_counter() - started, is_narrow)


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


def _concluded(trials: Trials, alone: Transient, ac: bool, monitor: Monitor) -> list[Plan]:
    """The finalists as plans. The first is checked in AC, and has its deadline if it is to be armed."""
    monitor.report("Simulating the best plans", 0.8)
    bare, quiet = simulation_of(alone), monitor.silent()
    unaided = losses_alone(bare, trials.pool.map, quiet)

    def plans_of(outcomes: list[Outcome]) -> list[Plan]:
        plans = trials.pool.map(lambda outcome: _finished(outcome, alone, unaided, monitor), outcomes)
        return [plan for plan in plans if plan.valid]

    plans = plans_of(trials.finalists)
    monitor.report("Checking what is left in AC", 0.85)
    plans = [checked_in_ac(plan, quiet, has_steps=False) for plan in plans] if ac else _first_that_helps(plans, quiet)
    plans = sorted(plans, key=_by_end) if ac else plans
    if plans and _sheds_afterwards(plans[0]) and (ac or not helps(plans[0])):
        others = plans_of(_that_end_better(trials, plans[0], quiet))
        better = [checked_in_ac(plan, quiet, has_steps=False) for plan in others]
        checked = sorted([plan for plan in plans if plan.ac] + better, key=_by_end)
        plans = [*checked, *(plan for plan in plans if not plan.ac)][:FINALISTS]
    plans = [checked_in_ac(plan, quiet) if plan.ac else plan for plan in plans]
    if plans and helps(plans[0]):
        monitor.report("Finding the latest time to act", 0.9)
        assert plans[0].transient is not None
        latest = latest_split(simulation_of(plans[0].transient), bare, trials.pool.map, quiet)
        plans[0] = replace(plans[0], latest_split=latest)
    return plans


def _finished(outcome: Outcome, alone: Transient, unaided: list[float], monitor: Monitor) -> Plan:
    """With its curves and its margins."""
    bare, quiet = simulation_of(alone), monitor.silent()
    assert bare.fault is not None
    action = outcome.option.action(bare.network)
    run = Simulation(bare.grid, bare.fault, action, bare.conditions).run(quiet)
    plan = replace(outcome.option.plan(bare.network), transient=Transient(run, alone), cut_short=monitor.out_of_time)
    names = [variation.name for variation in VARIATIONS]
    table = variation_table(names, unaided, list(outcome.losses))
    return with_margins(plan, Margins(table, needless_loss(run, quiet)))


def _first_that_helps(plans: list[Plan], monitor: Monitor) -> list[Plan]:
    """A plan may save load in the run, only for the limits to take it afterwards. Then the next is tried."""
    plans = list(plans)
    for place, plan in enumerate(plans):
        if place == 0 or helps(plan):
            plans[place] = checked_in_ac(plan, monitor)
        if helps(plans[place]):
            return [plans.pop(place), *plans]
    return plans


def _by_end(plan: Plan) -> tuple[bool, bool, float]:
    """The mean loss over the variations, with what must be shed afterwards."""
    assert plan.variations is not None and plan.transient is not None
    afterwards = plan.recommendation.plan_mw - plan.transient.load_lost_mw
    return not helps(plan), not plan.checks["AC"], round(plan.variations["plan_mw"].mean() + afterwards, 1)


def _sheds_afterwards(plan: Plan) -> bool:
    run = plan.transient
    assert run is not None
    return not plan.checks["AC"] or effect_of(run.load_lost_mw, plan.recommendation.plan_mw, run.load_mw) == SAVES


def _that_end_better(trials: Trials, best: Plan, monitor: Monitor) -> list[Outcome]:
    """Of the options that were no finalists, those that leave less off in the end than the best, and than no plan."""
    alone, advice = trials.alone, best.recommendation
    to_beat = advice.plan_mw if advice.advised else advice.alone_mw
    finalists = {outcome.option for outcome in trials.finalists}
    ends = {}
    for outcome in trials.screened:
        if monitor.out_of_time or outcome.losses[0] >= to_beat:
            break
        if outcome.option in finalists or not outcome.telling.is_over:
            continue
        ac = partition_of(outcome.option.cut).checked_after(outcome.telling, alone, monitor, has_steps=False)
        if ac.solved and effect_of(ac.shed_mw, to_beat, alone.circuit.load_mw.sum()) == SAVES:
            ends[outcome.option] = ac.shed_mw
    return [trials.in_every_variation(option) for option in sorted(ends, key=ends.__getitem__)[:FINALISTS]]
