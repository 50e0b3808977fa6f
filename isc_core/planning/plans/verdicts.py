"""A plan's checks and findings, over its own state and any others in which it was tried."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ...grid.model import MAIN_PIECE
from ...support.findings import BREACH, CAUTION, DOUBT, Finding, finding, remarks
from ..assessing.assessment import NOTHING_MW, OUTCOMES, Assessment
from .boundary import Boundary

CHECKS = ("AC", "simulation")
# AC shedding is far above the estimate if it adds both of these: a share of the estimate, and of the load.
MUCH_OF_ESTIMATE, MUCH_OF_LOAD = 0.5, 0.005


def tried(outcomes: pd.DataFrame | None) -> pd.DataFrame | None:
    """The rows of the states that were assessed under today's criteria, if there are any."""
    rows = None if outcomes is None else outcomes[outcomes["outcome"].isin(OUTCOMES)]
    return rows if rows is not None and len(rows) else None


def checks(own: Assessment, outcomes: pd.DataFrame | None) -> dict[str, bool]:
    passed = own.checks
    if (rows := tried(outcomes)) is None:
        return passed
    columns = dict(zip(CHECKS, ("passes_ac", "passes_simulation"), strict=True))
    return {name: passed.get(name, True) and bool(rows[column].all()) for name, column in columns.items()}


def verdict(is_valid: bool, passed: dict[str, bool]) -> str:
    if not is_valid:
        return "not valid"
    return next((f"fails in {name}" for name in passed if not passed[name]), "passed" if passed else "not checked")


def verdict_line(is_valid: bool, passed: dict[str, bool]) -> str:
    if not is_valid or not passed:
        return "Not checked in AC or in simulation." if is_valid else "Not valid."
    clauses = []
    for outcome, words in ((False, "fails"), (True, "passed"), (None, "not checked")):
        if names := [name for name in CHECKS if passed.get(name) is outcome]:
            clauses.append(f"{words} in {' and in '.join(names)}")
    line = "; ".join(clauses)
    return f"{line[0].upper()}{line[1:]}."


def findings(plan: Boundary, own: Assessment, kept: Iterable[Finding], cut_short: bool) -> Iterator[Finding]:
    yield from (finding("not valid", BREACH, words=words) for words in plan.violations)
    yield from own.findings
    yield from _of_the_state(plan, own)
    yield from kept
    if plan.over_states:
        if plan.over_states.unsolved:
            yield finding("states left out", DOUBT, count=plan.over_states.unsolved)
        yield from remarks(plan.over_states.notes)
    yield from remarks(plan.problem.notes)
    if cut_short:
        yield from remarks(["The time limit cut the search short: a full run may find a better plan."])


def _of_the_state(plan: Boundary, own: Assessment) -> Iterator[Finding]:
    buses = plan.grid.buses
    off = plan.grid.shed_mw + buses["pd"][(buses["piece"] < MAIN_PIECE) & buses["on"]].clip(lower=0).sum()
    if off > 50 * NOTHING_MW:
        yield finding("already off", CAUTION, mw=float(off))
    if len(late := own.shed_after_orders):
        yield finding("shed after orders", DOUBT, mw=float(late["mw"].sum()), seconds=float(late["seconds"].min()))
    if own.ac and own.ac.solved and not own.ac.after_fault and plan.over_states is None:
        estimate, shed = plan.score.S, own.ac.ordered_shed_mw
        beyond = shed - max(estimate, np.nan_to_num(own.ac.intact_shed_mw))
        if beyond > max(MUCH_OF_ESTIMATE * estimate, MUCH_OF_LOAD * plan.problem.load.sum()):
            yield finding("underestimate", CAUTION, mw=shed, estimate_mw=estimate)
