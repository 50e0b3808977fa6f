"""A case of a study of one plan: its assessment in one state, after one event."""

from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from ..grid.model import Grid, memo_of
from ..grid.states.states import States, packed_states
from ..planning.assessing.assessment import NOT_SET_OFF, Assessment, assess
from ..planning.plans.plan import Plan
from ..planning.simulate import simulate
from ..planning.storing.load_plan import load_plan
from ..schemes.arming.arm import collapse
from ..support.errors import InputError
from ..support.memo import Memo
from ..support.progress import Monitor
from .case import Case, Manifest, Record, state_of
from .faults import keywords_for
from .scenarios import MOST_CASES, fault_of

COLLAPSE = "a collapse outside"
PACKED = "packed"  # under this key a case takes one of many states to its worker; it is not stored
AS_IT_IS = {"name": "", "lines": [], "generators": [], "demand": 1.0}


def given_states(states: States) -> list[dict[str, Any]]:
    rows = zip(listed(states.table), packed_states(states), strict=True)
    return [AS_IT_IS | row | {"state_id": state.identity} for row, state in rows]


def listed(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The states of a `table` or of `unsolved`, in JSON's types."""
    rows = table.filter(["name", "time", "weight", "cause"]).to_dict("records")
    return [row | {"time": None if pd.isna(row["time"]) else row["time"].isoformat()} for row in rows]


def plan_cases(plan: Plan, states: list[dict[str, Any]], faults: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each state with each fault. With none, a plan that a frequency sets off meets each state's collapse."""
    if len(states) * len(faults) > MOST_CASES:
        raise InputError(
            f"A study has up to {MOST_CASES:,} cases, not {len(states):,} states by {len(faults):,} faults."
        )
    if len({fault["clear"] for fault in faults}) > 1:
        faults = [fault | {"name": f"{fault['name']} ({fault['clear']:g} s)"} for fault in faults]
    events = [{"fault_name": fault["name"], "fault": fault} for fault in faults]
    cases = []
    for state, event in product(states, events or [{"fault_name": COLLAPSE if plan.trigger else "", "fault": None}]):
        name = f"{event['fault_name']}; {state['name']}" if faults else state["name"]
        cases.append({"weight": 1.0} | state | event | {"name": name, "state": state["name"]})
    return cases


def _assessed(grid: Grid, manifest: Manifest, case: Case) -> tuple[Plan, Grid, Assessment]:
    if PACKED in case:
        kept = memo_of(grid).get("states", lambda: Memo(4))
        state = kept.get((case["state"], case["state_id"]), lambda: case[PACKED].on(grid))
    else:
        state = state_of(grid, case)
    plan = memo_of(grid).get(("plan", manifest["plan"]["id"]), lambda: load_plan(manifest["plan"], grid))
    event = fault_of(case["fault"]) if case["fault"] else collapse(plan, state) if plan.trigger else None
    plan = plan.under(event, keywords_for(case["fault"], manifest))
    # The same check as gave the plan's own results: `arm` finds the least shedding, and `Plan.check` the steps too.
    found = assess(plan, state, event, Monitor(), ac=manifest["ac"], has_steps=plan.tables is None, keeps_run=False)
    return plan, state, found


def plan_case(grid: Grid, manifest: Manifest, case: Case) -> Record:
    plan, state, found = _assessed(grid, manifest, case)
    summary = found.to_row() | {"plan_mw": found.plan_mw, "shed_first_mw": state.shed_mw}
    summary["event"] = found.event and found.event.to_dict()
    if plan.tables:
        summary["bands"] = [band + 1 for band in plan.tables.selected(state)]
    if found.effect == NOT_SET_OFF and plan.trigger and plan.trigger.fault:
        summary["needless_mw"] = simulate(state, found.event, plan).load_lost_mw
    return {"summary": summary}


def plan_in_case(grid: Grid, manifest: Manifest, case: Case) -> Plan:
    """The plan in the case's state, with the assessment that the case had."""
    plan, state, found = _assessed(grid, manifest, case)
    if not plan.is_own_state(state) or plan.scored_after not in (None, found.event):
        try:
            plan = plan.in_state(state, found.event, Monitor())
        except InputError:  # protected load is cut off, so no island can be drawn around it
            plan = plan.rescored(protect=()).in_state(state, found.event, Monitor())
    return replace(plan, assessment=found)
