"""From the inputs to the plan on show: search or hold, check, and try it in one state or after the fault."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import isc_core as isc
from isc_core import Fault, Front, Grid, Plan, Progress, Result

from .activity import Job
from .inputs import Inputs, is_rescue
from .results import Results, boundary, is_better

# A long search redraws the map once on its way, after so many seconds, for a plan whose F is lower by this share.
LONG_SEARCH, CLEARLY_BETTER = 2.0, 0.05


class Answer(NamedTuple):
    inputs: Inputs
    plan: Plan
    untried: Plan  # before it was tried in one state, or after the fault
    lowest: Plan | None = None  # the plan with the lowest F, if that was passed over
    is_final: bool = False

    @classmethod
    def so_far(cls, inputs: Inputs, plan: Plan, lowest: Plan | None = None) -> "Answer":
        """A verdict from calm says nothing of the fault, so it is left out."""
        is_of_another_event = inputs.fault and inputs.fault != plan.assessment.event
        return cls(inputs, plan.unchecked() if is_of_another_event else plan, plan, lowest)

    @property
    def over_states(self) -> Plan | None:
        """The plan with its table of states, even while it is tried in one state or after another fault."""
        return self.untried if self.untried.over_states else None

    @property
    def handed_on(self) -> Plan:
        """Trying a fault does not rewire a scheme."""
        is_only_tried = self.inputs.fault and self.inputs.fault != own_event(self.untried, self.plan.grid)
        return self.untried if self.untried.tables and is_only_tried else self.plan


def ready_to_draw(plan: Plan) -> Plan:
    """Its means take a pass over all the states, and its advice may take a run. No drawing should wait for those."""
    _ = plan.metrics, plan.island_table, plan.recommendation
    return plan


def scored(inputs: Inputs, grid: Grid, islands: Any, like: Plan) -> Plan:
    """These islands as the inputs ask, over any states that they have."""
    return isc.evaluate(grid, islands, states=inputs.states, **inputs.scoring(like)).annotated(origin=like.origin)


def own_event(plan: Plan, state: Grid) -> Fault | None:
    """What a scheme was armed for. A collapse takes other units in each state."""
    if plan.tables and plan.tables.collapse:
        return isc.collapse(plan, state)
    return plan.trigger.fault if plan.tables and plan.trigger else None


class Answering:
    """One job's work. `offer` gets each plan on the way, and whether to draw it; a cancel keeps the last one."""

    def __init__(
        self, inputs: Inputs, results: Results, job: Job, offer: Callable[[Answer, bool], object] | None = None
    ) -> None:
        self.inputs, self.results, self.job, self._offer = inputs, results, job, offer

    def answer(self) -> Answer:
        untried, lowest = (self._held(self.inputs.held), None) if self.inputs.held else self._found()
        return self.tried(untried)._replace(lowest=lowest)

    def _preview(self, plan: Plan, is_drawn: bool = True, lowest: Plan | None = None) -> None:
        if self._offer and self.inputs.visit is None and not self.inputs.scores_slowly:
            with self.job.still_wanted():
                self._offer(Answer.so_far(self.inputs, plan, lowest), is_drawn)

    def search(self) -> Result:
        """The paper's method, as a script's `split` runs it."""
        inputs, results = self.inputs, self.results
        best = drawn = results.best_known(inputs)
        # A plan that is known to be viable stays until the search has ended.
        redraw_at = np.inf if best and best.viable else time.monotonic() + LONG_SEARCH

        def hear(progress: Progress) -> None:
            nonlocal best, drawn, redraw_at
            if progress.plan and not inputs.scores_slowly and (best is None or is_better(progress.plan, best)):
                best = progress.plan
                self._preview(best, drawn is None)
                drawn = drawn or best
            if best and drawn and time.monotonic() > redraw_at and is_better(best, drawn, CLEARLY_BETTER):
                self._preview(best)
                redraw_at = np.inf

        grid = results.state(inputs.whole, self.job)
        result = isc.split(grid, **inputs.search_keywords, **self.job.watched(hear))
        results.learn(inputs, result.plans)
        return results.searches.put(inputs.searched, result)

    def _found(self) -> tuple[Plan, Plan | None]:
        inputs, results = self.inputs, self.results
        earlier = results.searches.get(inputs.searched)
        result = earlier or self.search()
        best = results.best_known(inputs, result.best) or result.best
        if not inputs.check or inputs.loaded:
            if not earlier and (inputs.check or inputs.fault):
                self._preview(best)
            return best.under(None, inputs.simulation), None
        key = inputs.searched, inputs.simulation
        checked = results.checked_searches.get(key)
        if checked is None or (best.viable is not False and is_better(best, checked.best)):
            self._preview(best)
            checked = results.checked_searches.put(key, self._checked(result, best))
        best, lowest = checked.best, checked.lowest
        return best, None if boundary(best) == boundary(lowest) or is_better(best, lowest) else lowest

    def _checked(self, result: Result, on_show: Plan) -> Result:
        lowest: Plan | None = None

        def hear(progress: Progress) -> None:
            nonlocal lowest
            if (plan := progress.plan) and not (on_show.viable and not is_better(plan, on_show)):
                is_on_show = boundary(plan) == boundary(on_show)
                if is_on_show or plan.viable:
                    self._preview(plan, is_on_show, lowest)
                lowest = lowest or plan

        simulation = self.inputs.simulation
        known = self.results.verdicts(self.inputs) if self.inputs.is_plain else []
        if on_show.viable is None and is_better(on_show, result.best):
            known += Front([on_show], []).check(simulation=simulation, **self.job.watched()).plans
        return isc.check_result(result, simulation=simulation, known=known, **self.job.watched(hear))

    def _held(self, plan: Plan) -> Plan:
        """Under these inputs. An arming table that was made for other states, machines or settings is left behind."""
        inputs = self.inputs
        grid, is_over_states = self.results.state(inputs.whole, self.job), inputs.loaded and not is_rescue(plan)
        if is_over_states and not (plan.tables and plan.is_own_state(grid) and self._has_its_states(plan, grid)):
            return scored(inputs, grid, plan.islands, plan).under(None, inputs.simulation)
        if plan.tables is None and (plan.trigger or is_rescue(plan)):
            return plan  # it is for a fault, so there is no more to it than trying it
        event = plan.assessment.event or own_event(plan, grid)
        conditions = inputs.conditions if event == inputs.fault else dict(inputs.simulation)
        held = isc.recheck(plan, grid, event, simulation=conditions, **inputs.scoring(plan), **self.job.watched())
        return scored(inputs, grid, plan.islands, plan) if is_over_states and held.over_states is None else held

    def _has_its_states(self, scheme: Plan, grid: Grid) -> bool:
        """A saved scheme has only its table of them, in which another dispatch shows as other imports."""
        if scheme.states is self.inputs.states:
            return True
        own = scheme.state_table
        fresh = isc.evaluate(grid, scheme.islands, states=self.inputs.states, **scheme.settings.to_dict()).state_table
        if own is None or fresh is None or own["name"].tolist() != fresh["name"].tolist():
            return False
        figures = fresh.select_dtypes("number")
        return bool(np.allclose(figures, own[figures.columns], rtol=1e-3, atol=0.01))

    def tried(self, untried: Plan) -> Answer:
        """No check depends on the weights, so a boundary's is kept."""
        inputs, weights = self.inputs, self.inputs.settings.weights
        key = inputs.but_weights, boundary(untried), replace(untried.settings, weights=(1, 1, 1))
        if (plan := self.results.tried.get(key)) is None:
            if (plan := self._try(untried)) is not untried:
                self.results.tried.put(key, plan)
        elif plan.settings.weights != weights:
            plan = replace(plan.rescored(weights=weights), remarks=untried.remarks)
        return Answer(inputs, ready_to_draw(plan), ready_to_draw(untried), is_final=True)

    def _try(self, plan: Plan) -> Plan:
        inputs, watched = self.inputs, self.job.watched()
        state, fault, is_visit = self.results.state(inputs, self.job), inputs.fault, inputs.visit is not None
        if plan.tables and not is_visit and fault in (None, plan.assessment.event):
            return plan
        if is_visit or plan.trigger or is_rescue(plan):
            event, keywords = fault or own_event(plan, state), inputs.scoring(plan) | watched
            ac = is_visit or (inputs.check and event is not None)
            plan = isc.recheck(plan, state, event, ac=ac, simulation=inputs.conditions, **keywords)
        elif fault:
            return (plan.check if inputs.check else plan.check_transient)(fault, **inputs.conditions, **watched)
        is_due = (inputs.check or is_visit) and plan.valid and plan.trigger is None and len(plan.checks) < 2
        return plan.check(**inputs.simulation, **watched) if is_due else plan
