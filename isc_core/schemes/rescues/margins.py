"""How far an event may differ from the one that a scheme was made for, and how late the scheme may act."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...grid.fault import Fault
from ...grid.model import Grid
from ...planning.assessing.assessment import SAVES
from ...planning.assessing.runner import SKETCH, Runner
from ...planning.plans.plan import Plan
from ...planning.plans.recommendation import harms_on_average
from ...simulator.criteria import held_against
from ...simulator.simulation import LOAD, SAME_LOSS
from ...simulator.timeline import FIRST_SWINGS
from ...simulator.variations import VARIATIONS, Margins, Variation
from ...support.progress import Monitor

# The search for the critical switching time starts with this delay, in seconds, and doubles it: most margins are small.
FIRST_DELAY = 0.04

Each = Callable[..., Iterable[Any]]  # `map`, or a pool's


def helps(plan: Plan) -> bool:
    """It saves load in the end, keeps the AC limits, and does no harm on average if the fault varies."""
    if plan.assessment.effect != SAVES or not plan.checks.get("AC", True) or not plan.valid:
        return False
    return not harms_on_average(plan.margins, plan.assessment.load_mw)


def losses_alone(runner: Runner, grid: Grid, fault: Fault, each: Each) -> tuple[float, ...]:
    def lost(variation: Variation) -> float:
        if variation.only_delays_the_action:
            return runner.run(grid, fault).lost_mw
        return runner.run(grid, fault, detail=SKETCH, variation=variation).lost_mw

    return tuple(each(lost, VARIATIONS))


def with_margins(
    plan: Plan, monitor: Monitor, alone_mw: tuple[float, ...] = (), plan_mw: tuple[float, ...] = ()
) -> Plan:
    """For a plan that was simulated after a fault. Losses that are at hand are not simulated again."""
    fault, runner = plan.assessment.event, Runner(plan.simulation, None, monitor)
    assert fault is not None

    def lost(event: Fault | None, variation: Variation = VARIATIONS[0]) -> float:
        trigger = plan.trigger and replace(plan.trigger, fault=event or fault)
        return runner.run(plan.grid, event, plan.at_once, trigger, detail=SKETCH, variation=variation).lost_mw

    trip_alone = replace(fault, bus=None) if fault.trip or fault.generators else None
    plan_mw = plan_mw or tuple(lost(fault, variation) for variation in VARIATIONS)
    return replace(
        plan, margins=Margins(alone_mw or losses_alone(runner, plan.grid, fault, map), plan_mw, lost(trip_alone))
    )


def with_latest_split(plan: Plan, monitor: Monitor, each: Each = map) -> Plan:
    """Its critical switching time: the end, to 0.01 s, of the stretch in which trials show that it does as well."""
    assert plan.transient is not None
    run, alone = plan.transient.simulation, plan.transient.alone.simulation
    bound, breaches = run.lost_mw + SAME_LOSS, held_against(run, alone).keys()

    def does_as_well(split_at: float) -> bool:
        runner = Runner({**plan.simulation, "split_at": split_at}, None, monitor)
        later = runner.run(run.grid, run.fault, run.actions, give_up_above=bound)
        return later.lost_mw <= bound and held_against(later, alone).keys() <= breaches

    # It is too late once the run without the plan has lost more than the plan does.
    losses = [event for event in alone.events if event.kind == LOAD]
    first = good = run.conditions.split_at
    is_too_much = np.cumsum([event.mw for event in losses]) > bound
    bad = losses[int(np.argmax(is_too_much))].seconds if is_too_much.any() else alone.parted_at
    bad = min(bad, run.conditions.end, FIRST_SWINGS)
    while True:
        delay = max(2 * (good - first), FIRST_DELAY)
        doubled = [round(first + delay, 2), round(first + 2 * delay, 2)]
        thirds = np.unique(np.linspace(good, bad, 4)[1:-1].round(2)).tolist()
        if not (times := [time for time in (doubled if doubled[1] < bad else thirds) if good < time < bad]):
            return replace(plan, latest_split=good)
        for split_at, is_as_good in zip(times, list(each(does_as_well, times)), strict=True):
            if not is_as_good:
                bad = split_at
                break
            good = split_at
