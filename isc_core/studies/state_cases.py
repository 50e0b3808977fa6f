"""The cases of a plan's study over many states, or of a scheme that is armed or protects load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..grid.model import Grid, memo_of
from ..grid.states.states import PackedState, States
from ..planning.assessing.assessment import HARMS, NOT_SET_OFF
from ..planning.plans.plan import Plan
from ..planning.plans.reasons import WITH
from ..planning.recheck import recheck
from ..schemes.arming.arm import collapse
from ..support.memo import Memo
from ..support.progress import Monitor
from ..support.words import megawatts
from .case import PACKED, Record, guarded
from .held import AS_IT_IS, FAILS, HOLDS, checked_plan, described, judged, opened_plan, state_in

COLLAPSE = "a collapse outside"
# A scheme that stands still fails if people must then shed more than this share of the load that it is judged by.
MOST_LATER = 0.1
NOTHING_MW = 1e-6


def is_for_many_states(plan: Plan) -> bool:
    return bool(plan.over_states or plan.tables or plan.protected_buses)


def wired(plan: Plan, grid: Grid, monitor: Monitor) -> Plan:
    """Only its actions, tables and trigger, which is all that a case needs. Shares do not bind in other states."""
    return plan.in_state(grid, None, monitor, min_share=0, max_share=1)


def given_states(states: States, packed: list[PackedState]) -> list[dict[str, Any]]:
    return [
        AS_IT_IS | row | {"state_id": state.identity} for row, state in zip(listed(states.table), packed, strict=True)
    ]


def listed(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The states of a `table` or of `unsolved`, in JSON's types."""
    rows = table.filter(["name", "time", "weight", "cause"]).to_dict("records")
    return [row | {"time": None if pd.isna(row["time"]) else row["time"].isoformat()} for row in rows]


def checked_in(plan: Plan, state: Grid, case: Mapping[str, Any], ac: bool, simulation: Mapping[str, Any]) -> Plan:
    if case["fault_name"] == COLLAPSE and case["fault"] is None:
        return recheck(plan, state, collapse(plan, state), ac=ac, simulation=dict(simulation))
    checked = checked_plan(plan, state, case, ac, simulation)
    if case["fault"] is None and plan.tables:
        return checked.check_transient(None, **simulation)
    return checked


def run_in_state(
    grid: Grid, case: Mapping[str, Any], plan: Mapping[str, Any], ac: bool, simulation: Mapping[str, Any]
) -> Record:
    def fill(record: Record) -> None:
        if PACKED in case:
            kept = memo_of(grid).get("states", lambda: Memo(4))
            state = kept.get((case["state"], case["state_id"]), lambda: case[PACKED].on(grid))
        else:
            state = state_in(grid, case)
        checked = checked_in(opened_plan(plan, grid), state, case, ac, simulation)
        run, summary = checked.transient, described(checked)
        if (arming := checked.arming) is not None:
            summary["bands"] = " ".join(map(str, arming["band"][arming["selected"]]))
        if run and run.fault and checked.protected_buses:
            summary |= _by_protected_load(checked, is_its_event=case["fault"] is None)
        elif run and not run.fault:
            summary |= _by_its_islands(checked)
        else:
            summary |= judged(checked)
        record["summary"] |= summary

    return guarded(case, fill)


def _by_its_islands(checked: Plan) -> Record:
    """The split alone."""
    run, ac = checked.transient, checked.ac
    assert run is not None
    off_mw = ac.ordered_shed_mw if ac and ac.solved else np.nan
    later_mw = np.maximum(off_mw - run.load_lost_mw, 0)
    faults = [] if run.survives else [f"{run.course}."]
    faults += _faults_afterwards(checked, later_mw, run.load_mw)
    summary = {"load_mw": run.load_mw, "lost_mw": run.load_lost_mw, "later_mw": later_mw}
    return summary | {"outcome": FAILS if faults else HOLDS, "reason": " ".join(faults)}


def _by_protected_load(checked: Plan, is_its_event: bool) -> Record:
    """It holds if that load stays on, even where it would without the scheme."""
    run, advice = checked.transient, checked.recommendation
    assert run is not None and run.fault is not None
    is_checked = checked.ac is not None and checked.ac.solved
    later_mw = max(advice.plan_mw - run.protected_lost_mw, 0) if is_checked else np.nan
    faults = []
    if run.protected_lost_mw > NOTHING_MW:
        words = advice.reasons.get(WITH) or next(iter(advice.reasons.values()))
        faults.append(f"With it, {words}" if run.split_at is not None else f"It is not set off, and {words}")
    if run.split_at is not None:
        faults += _faults_afterwards(checked, later_mw, run.protected_mw)

    if faults:
        outcome = HARMS if advice.effect == HARMS else FAILS
    else:
        outcome = NOT_SET_OFF if run.split_at is None and not is_its_event else HOLDS
    return {
        "outcome": outcome,
        "reason": " ".join(faults),
        "load_mw": run.protected_mw,
        "lost_mw": run.protected_lost_mw,
        "lost_unsplit_mw": run.alone.protected_lost_mw,
        "later_mw": later_mw,
        "grid_lost_mw": run.load_lost_mw,
        "grid_lost_unsplit_mw": run.alone.load_lost_mw,
        "set_off_at": run.split_at,
        "event": run.fault.to_dict(),
    }


def _faults_afterwards(checked: Plan, later_mw: float, load_mw: float) -> list[str]:
    found = [*checked.violations, *([] if checked.checks.get("AC", True) else [checked.assessment.cause])]
    if later_mw > MOST_LATER * load_mw:
        found.append(f"To keep the limits, people must then shed {megawatts(later_mw)} MW of {megawatts(load_mw)}.")
    return found
