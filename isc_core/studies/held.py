"""The cases of a study of one plan: each state with each fault."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from ..grid.disturbance import disturbance_record, disturbed
from ..grid.model import Grid, memo_of
from ..planning.assessing.assessment import HARMS, NO_EFFECT, NOT_SET_OFF, SAVES
from ..planning.plans.plan import Plan
from ..planning.plans.reasons import WITH
from ..planning.recheck import recheck
from ..planning.simulate import simulate
from ..planning.storing.load_plan import load_plan
from ..support.errors import InputError
from ..support.memo import Memo
from ..support.progress import Monitor
from ..support.words import megawatts
from .case import Record, guarded
from .faults import fault_cases, fault_of, with_own_timing
from .scenarios import MOST_CASES, Draw, at_levels, drawn_cases, listed_cases

HOLDS, FAILS = "holds", "fails"
OUTCOMES = HOLDS, FAILS, HARMS, NO_EFFECT, NOT_SET_OFF
# With no fault, a plan fails if this share of the load must be shed besides what it sheds.
MUCH_MORE = 0.005
AS_IT_IS = {"name": "", "lines": [], "generators": [], "demand": 1.0}


def plan_states(
    grid: Grid,
    plan: Plan,
    draw: Draw,
    contingencies: Any,
    levels: Sequence[float] | None,
    faults: Any,
    notes: list[str],
) -> list[dict[str, Any]]:
    """The `contingencies` or the grid as it is, at each of the `levels`. If nothing at all is given, random ones."""
    if contingencies is not None:
        states = listed_cases(grid, contingencies, notes)
    elif faults is None and levels is None:
        states = drawn_cases(grid, draw, plan.settings.seed)
    else:
        states = [AS_IT_IS]
    return at_levels(states, levels)


def plan_faults(grid: Grid, plan: Plan, faults: Any, clear: float, notes: list[str]) -> list[dict[str, Any]]:
    """Those given, else the plan's own, else none. A frequency trigger has none: each state has its own collapse."""
    if faults is None and plan.trigger and plan.trigger.fault:
        faults = [plan.trigger.fault]
    return [] if faults is None else fault_cases(grid, faults, clear, notes)


def plan_cases(states: list[dict[str, Any]], faults: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if len(states) * len(faults) > MOST_CASES:
        raise InputError(
            f"A study has up to {MOST_CASES:,} cases, not {len(states):,} states by {len(faults):,} faults."
        )
    if len({fault["clear"] for fault in faults}) > 1:
        faults = [fault | {"name": f"{fault['name']} ({fault['clear']:g} s)"} for fault in faults]
    if not faults:
        return [_case(state, None) for state in states]
    return [_case(state, fault) for state, fault in product(states, faults)]


def _case(state: dict[str, Any], fault: dict[str, Any] | None) -> dict[str, Any]:
    fault_name = fault["name"] if fault else ""
    name = "; ".join(filter(None, [fault_name, state["name"]]))
    return state | {"name": name, "state": state["name"], "fault_name": fault_name, "fault": fault}


def state_in(grid: Grid, case: Mapping[str, Any]) -> Grid:
    record = disturbance_record(case["lines"], case["generators"], case["demand"])
    states = memo_of(grid).get("states", lambda: Memo(4))
    return states.get(repr(record), lambda: disturbed(grid, record, Monitor()))


def checked_plan(plan: Plan, state: Grid, case: Mapping[str, Any], ac: bool, simulation: Mapping[str, Any]) -> Plan:
    if (fault := case["fault"]) is None:
        return recheck(plan, state, None, ac=ac, simulation=dict(simulation))
    return recheck(plan, state, fault_of(fault), ac=ac, simulation=with_own_timing(fault, simulation))


def opened_plan(plan: Mapping[str, Any], grid: Grid) -> Plan:
    """`plan` is as in its file, which any worker can read."""
    return memo_of(grid).get(("plan", repr(plan)), lambda: load_plan(plan, grid))


def run_plan(
    grid: Grid, case: Mapping[str, Any], plan: Mapping[str, Any], ac: bool, simulation: Mapping[str, Any]
) -> Record:
    def fill(record: Record) -> None:
        checked = checked_plan(opened_plan(plan, grid), state_in(grid, case), case, ac, simulation)
        record["summary"] |= described(checked) | judged(checked)

    return guarded(case, fill)


def described(checked: Plan) -> Record:
    summary = {"verdict": checked.verdict_line, "recommendation": checked.recommendation.headline}
    return summary | {"shed_first_mw": checked.grid.shed_mw, **checked.metrics}


def judged(checked: Plan) -> Record:
    """By its checks; or after a fault, against no plan."""
    run, advice = checked.transient, checked.recommendation
    summary: Record = {}
    reasons = [*checked.violations, *checked.warnings]
    if run is None:
        lacks = _lacks(checked)
        reasons += lacks
        holds = checked.verdict in ("passed", "not checked") and not lacks
        summary["outcome"] = HOLDS if holds else FAILS
    else:
        summary |= {"load_mw": run.load_mw, "lost_mw": advice.plan_mw, "lost_unsplit_mw": advice.alone_mw}
        summary["outcome"] = advice.effect
        if advice.effect == SAVES:
            summary["outcome"] = HOLDS if advice.advised else FAILS
        if advice.effect == NOT_SET_OFF:
            keywords = run.conditions | {"split_at": None}
            summary["needless_mw"] = simulate(run.grid, run.fault, checked, **keywords).load_lost_mw
        elif advice.plan_mw > 0 or not run.survives:
            reasons.append(f"With it, {advice.reasons[WITH]}")
    return summary | {"reason": " ".join(reasons)}


def _lacks(plan: Plan) -> list[str]:
    """Shedding that the state needs, and that nothing on the plan's sheet would do."""
    buses = plan.bus_table
    more = plan.recommendation.plan_mw - buses["shed_mw"].sum()
    if more <= MUCH_MORE * buses["load_mw"].clip(lower=0).sum():
        return []
    return [f"It sheds {megawatts(buses['shed_mw'].sum())} MW, and {megawatts(more)} MW more must go."]
