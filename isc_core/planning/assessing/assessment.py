"""How a plan does in one state, after one event. The search, rescue, arming, studies, page and sheet all ask here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ...grid.actions import Actions
from ...grid.fault import Fault
from ...grid.model import Grid
from ...simulator.transient import Transient
from ...support.arrays import Bools, Ints
from ...support.findings import BREACH, Finding, finding
from ...support.progress import Monitor
from ..ac.check import AcCheck, check_actions, check_after_run
from ..ac.post_event import after_actions
from .runner import Runner
from .trigger import Trigger

SAVES, NO_EFFECT, HARMS, NOT_SET_OFF = "saves", "no effect", "does harm", "not set off"
HOLDS, FAILS = "holds", "fails"
OUTCOMES = HOLDS, FAILS, HARMS, NO_EFFECT, NOT_SET_OFF
# Two losses are a tie within 1 MW (on a feeder, this share of the load), or within this share of the larger.
TIE_MW, TIE_OF_LOAD, TIE_OF_LOSS = 1.0, 1e-3, 0.01
NOTHING_MW = 1e-3


class Assessable(Protocol):
    """What `assess` asks of a `Plan`. Arrays are by the rows of the state's buses."""

    @property
    def trigger(self) -> Trigger | None: ...
    @property
    def simulation(self) -> Mapping[str, Any]: ...
    @property
    def is_automatic(self) -> bool: ...
    @property
    def ramp(self) -> float: ...
    def islands_in(self, state: Grid) -> Ints: ...
    def protected_in(self, state: Grid) -> Bools: ...
    def given_actions(self, state: Grid) -> Actions: ...
    def steps_in(self, state: Grid, ac: AcCheck | None) -> tuple[Actions, Actions | None]: ...


def effect_of(plan_mw: float, alone_mw: float, load_mw: float) -> str:
    margin = max(min(TIE_MW, TIE_OF_LOAD * load_mw), TIE_OF_LOSS * max(plan_mw, alone_mw))
    if abs(plan_mw - alone_mw) <= margin:
        return NO_EFFECT
    return SAVES if plan_mw < alone_mw else HARMS


@dataclass(frozen=True, eq=False)
class Assessment:
    """A plan's `run` and its `ac` check, as far as they were made, and what follows from them.

    Where the plan `protects` load, every loss is of that load.

    >>> found = isc.split(isc.load("case9"), 2).best.check().assessment
    >>> found.outcome, found.checks
    ('holds', {'AC': True, 'simulation': True})
    """

    run: Transient | None = None
    ac: AcCheck | None = None
    protects: bool = False

    @cached_property
    def findings(self) -> list[Finding]:
        """Those of the run, then those of the AC check."""
        return [*self._of_the_run(), *self._of_the_ac_check()]

    @property
    def checks(self) -> dict[str, bool]:
        """Those of "AC" and "simulation" that were made under today's criteria, and whether each passed."""
        passed = {"AC": self.ac.solved} if self.ac and self.ac.is_current else {}
        if self.run:
            passed["simulation"] = not any(each.severity == BREACH for each in self._of_the_run())
        return passed

    @property
    def event(self) -> Fault | None:
        """None for a split from calm."""
        return self.run.fault if self.run else None

    @property
    def load_mw(self) -> float:
        """The load that it is judged by; NaN with no run."""
        if self.run is None:
            return np.nan
        return self.run.protected_mw + self._cut_off_mw if self.protects else self.run.load_mw

    @property
    def lost_mw(self) -> float:
        """What the run loses; NaN with no run."""
        return self.lost_in(self.run) if self.run else np.nan

    @property
    def plan_mw(self) -> float:
        """The load that is off in the end: what the run loses, and what must then be shed. NaN with no check."""
        ac = self.ac if self.ac and self.ac.solved else None
        if ac is None or (self.run and not ac.after_fault):
            return self.lost_mw
        return ac.protected_shed_mw + self._cut_off_mw if self.protects else ac.ordered_shed_mw

    @property
    def alone_mw(self) -> float:
        """The same with no plan. Where the plan's own end is not known, both count the run alone."""
        in_the_end = np.nan
        if self.ac and self.ac.solved:
            in_the_end = self.ac.intact_protected_mw + self._cut_off_mw if self.protects else self.ac.intact_shed_mw
        return self.lost_in(self.run.alone) if self.run and self.event and np.isnan(in_the_end) else in_the_end

    @property
    def effect(self) -> str:
        """Against no plan: "saves", "no effect", "does harm" or "not set off". Empty with no event."""
        if self.run is None or self.event is None:
            return ""
        return NOT_SET_OFF if self.run.split_at is None else effect_of(self.plan_mw, self.alone_mw, self.load_mw)

    @property
    def outcome(self) -> str:
        """It "holds" if it breaks no criterion and, after an event, saves load. Else it "fails", or has that `effect`.

        Protected load that stays on is a success, whether or not it needed the plan.
        """
        if self.effect == HARMS:
            return HARMS
        if not all(self.checks.values()):
            return FAILS
        return HOLDS if self.protects or self.effect in ("", SAVES) else self.effect

    @property
    def shed_after_orders(self) -> pd.DataFrame:
        """The events in which relays shed load once the set points have changed."""
        if self.run is None:
            return pd.DataFrame()
        events = self.run.events
        return events[(events["kind"] == "set point").cummax() & (events["cause"] == "under-frequency")]

    @property
    def cause(self) -> str:
        """Its breaches in words."""
        return " ".join(str(each) for each in self.findings if each.severity == BREACH)

    def to_row(self) -> dict[str, Any]:
        """Its outcome and figures, for a table of states or of a study's cases. It must have been simulated.

        `lost_mw` is what the whole grid loses in the run. `later_mw` is what people must then shed of `judged_mw`.
        """
        run, checks = self.run, self.checks
        assert run is not None
        row = {"outcome": self.outcome, "holds": self.outcome == HOLDS, "cause": self.cause, "judged_mw": self.load_mw}
        row |= {"passes_ac": checks.get("AC"), "passes_simulation": checks["simulation"], "lost_mw": run.load_lost_mw}
        row["later_mw"] = max(self.plan_mw - self.lost_mw, 0) if checks.get("AC") else np.nan
        if self.protects:
            row["protected_lost_mw"] = self.lost_mw
        if self.event:
            row |= {"alone_mw": self.alone_mw, "lost_alone_mw": run.alone.load_lost_mw, "set_off_at": run.split_at}
        return row | ({"protected_lost_alone_mw": self.lost_in(run.alone)} if self.event and self.protects else {})

    def lost_in(self, run: Transient) -> float:
        return run.protected_lost_mw + self._cut_off_mw if self.protects else run.load_lost_mw

    @property
    def _cut_off_mw(self) -> float:
        return self.run.protected_cut_off_mw if self.run else 0.0

    def _of_the_run(self) -> Iterator[Finding]:
        if (run := self.run) is None:
            return
        if run.fault and run.split_at is not None and run.split_at < run.fault.clear:
            yield finding("acts before its trigger", BREACH, seconds=round(run.fault.clear - run.split_at, 6))
        if self._cut_off_mw > NOTHING_MW:
            yield finding("protected load cut off", BREACH, mw=self._cut_off_mw)
        if run.protected_lost_mw > NOTHING_MW:
            yield finding("protected load lost", BREACH, mw=run.protected_lost_mw)
        # A plan that is not set off answers for nothing that the event brings.
        yield from (each for each in run.findings if run.split_at is not None or each.severity != BREACH)

    def _of_the_ac_check(self) -> Iterator[Finding]:
        if self.ac and not self.ac.solved:
            for row in self.ac.islands[~self.ac.islands["solved"]].itertuples():
                subject = "The protected island" if self.protects else f"Island {row.island}"
                yield finding("no AC solution", BREACH, island=row.island, subject=subject, cause=row.cause)


def assess(
    plan: Assessable,
    state: Grid,
    event: Fault | None,
    monitor: Monitor,
    *,
    simulated: bool = True,
    ac: bool | AcCheck = True,
    has_steps: bool = True,
    keeps_run: bool = True,
) -> Assessment:
    """`ac` may be a check that is at hand. Without steps, a check finds only the least shedding, and is quicker.
    Unless it `keeps_run`, the state does not hold on to the curves.

    People split a calm grid by the orders of the AC check, so the run carries those out. A scheme that acts by itself
    has to stand without them, and its AC check starts where its run ends.
    """
    island, protected = plan.islands_in(state), plan.protected_in(state)
    protects, check = bool(protected.any()), None if isinstance(ac, bool) else ac
    is_ac_first = not simulated or (event is None and not plan.is_automatic)
    runner = Runner(plan.simulation, protected, monitor.part(*(0.8, 1) if is_ac_first else (0, 0.3)), keeps_run)

    def simulated_with(check: AcCheck | None) -> Transient:
        at_once, orders = plan.steps_in(state, check)
        return transient(runner, state, event, at_once, plan.trigger, island, orders)

    if not is_ac_first:
        run = simulated_with(None)
        if ac is True:
            alone = run.alone.simulation if event else None
            check = check_after_run(run.simulation, alone, island, has_steps, monitor.part(0.3, 1))
        return Assessment(run, check, protects)
    left = after_actions(state, plan.given_actions(state), island > 0, protected, plan.ramp)
    if ac is True:
        check = check_actions(state, left, island, has_steps, monitor.part(0, 0.8 if simulated else 1))
    found = Assessment(simulated_with(check) if simulated else None, check, protects)
    if has_steps and found.run and found.run.simulation.by_relays.any() and len(found.shed_after_orders):
        # A higher voltage spares reactive power, but loads then draw more, which the island may not have.
        check = check_actions(state, left._replace(may_raise_voltage=False), island, True, monitor.part(1, 1))
        other = Assessment(simulated_with(check), check, protects)
        return other if other.outcome == HOLDS and other.plan_mw < found.plan_mw else found
    return found


def transient(
    runner: Runner,
    state: Grid,
    event: Fault | None,
    actions: Actions,
    trigger: Trigger | None,
    island: Ints,
    orders: Actions | None = None,
) -> Transient:
    run = runner.run(state, event, actions, trigger, orders=orders)
    if run.actions is None:
        return Transient(run)
    # The run without the plan may be asked for long after this work's cancel event has been used.
    return Transient(run, island, lambda: Transient(replace(runner, monitor=Monitor()).run(state, event)))
