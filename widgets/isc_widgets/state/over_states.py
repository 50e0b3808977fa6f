"""What the page must know of plans for many states, and of armed ones."""

from contextlib import suppress
from typing import Any

import isc_core as isc
from isc_core import Fault, Grid, Plan

from .request import Request

# Settings that leave an arming table, and its outcome in each state, as they are.
SCORING_ONLY = {"weights", "eci_weight", "line_cost", "min_share", "max_share", "granularity", "strategies"}
SCORING_ONLY |= {"refine", "effort", "volume"}
DISARMED = "The boundary is kept, but its arming table was for other states, machines or settings. Arm it again."


def ready_to_draw(plan: Plan) -> Plan:
    """Its means take a pass over all the states, and its advice may take a run. No drawing should wait for those."""
    _ = plan.metrics, plan.island_table, plan.recommendation
    return plan


def scored(request: Request, grid: Grid, islands: Any, like: Plan) -> Plan:
    """These islands as the request asks, over any states that it has."""
    return isc.evaluate(grid, islands, states=request.states, **request.settings_for(like))


def stays_armed(scheme: Plan, request: Request) -> bool:
    """Whether its table was made for the request's states, machines and settings."""
    if scheme.arming is None or request.loaded is None or not request.loaded.are_those_of(scheme):
        return False
    own, asked = scheme.grid, request.base
    has_its_machines = (own.dynamics, own.stand_ins) == (asked.dynamics, asked.stand_ins)
    ours, theirs = scheme.settings.to_dict(), isc.Settings.from_dict(request.settings).to_dict()
    return has_its_machines and all(ours[name] == theirs[name] for name in ours.keys() - SCORING_ONLY)


def is_its_collapse(fault: Fault | None, plan: Plan) -> bool:
    """A collapse takes other units in each state, so it is not a fault that the user has set."""
    if fault is not None and plan.protected_buses:
        with suppress(isc.InputError):
            return fault == isc.collapse(plan).on(plan.grid)
    return False
