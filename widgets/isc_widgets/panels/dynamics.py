"""The fault in time, with protection alone and with the plan."""

from typing import Any

import ipywidgets as widgets

from isc_core import Plan, Transient

from .. import figures
from ..scripted.plot import Plot
from ..state.model import Model
from ..words import bands, tables
from ..words.markup import html_table
from .base import View, advice_html, box, classed, html, label, muted, reveal

RESCUE = "Simulate many splits, generator trips and sheddings, and take what loses least load."
NO_FAULT = "Set a fault under Disturbance, or click a bus or a line on the map, to try the plan after it."
LATEST_SPLIT = 2.0
WITH_PLAN, CURVES = "With the plan", "Curves"


class DynamicsView(View):
    """Rotor angles, frequency, voltage and events after the fault. With `editable=False`, only the time cursor moves.

    Panels of the same `model` are linked.

    >>> panel = DynamicsView(Model("case9", k=2))
    """

    def __init__(self, model: Model, *, editable: bool = True) -> None:
        super().__init__(model, "isc-dynamics")
        self._editable = editable
        self._curves = Plot(height="auto")
        self._map = Plot(height="auto")
        self._words = html("isc-outcomes")
        self._lists = html("isc-scrolls isc-events")
        self._split = widgets.FloatSlider(min=0, max=LATEST_SPLIT, step=0.01)
        self._cursor = widgets.FloatSlider(0.5, min=0, max=10, step=0.02)
        self._which = widgets.Dropdown(options=[WITH_PLAN, "Without it"], tooltip="Run on the map: which run it shows.")
        self._form = widgets.Dropdown(options=[CURVES, "Events"], tooltip="Form: the runs as curves, or as lists.")
        self._on_change(self._split, self._act_at)
        for control in (self._cursor, self._which, classed(self._form, "isc-form")):
            self._redrawing(control)
        cursor = label("Time (s)", "The instant that the map shows.")
        split = label("Act at (s)", "When the plan acts, in seconds after the fault.")
        sliders = [box("isc-field isc-set-cursor", cursor, self._cursor), self._which]
        outcomes = [self._words]
        self._timing = box("isc-field isc-set-split", split, self._split)
        self._rescue = classed(self._button("Find a rescue", model.find_rescue, RESCUE), "mod-primary")
        if editable:
            sliders.append(self._timing)
            outcomes.append(self._rescue)
        self._missing = box("isc-empty", html(value=muted(NO_FAULT)))
        self._content = box(
            "isc-column isc-wide",
            box("isc-row", *outcomes),
            box("isc-toolbar", *sliders, self._form),
            box("isc-halves isc-swings", self._map, self._lists, self._curves),
        )
        self._lay_out(self._missing, self._content)

    def _act_at(self, seconds: float) -> None:
        """No scheme can act before the clearing that sets it off."""
        if (fault := self.model.fault) and self._editable:
            self.model.set_fault(fault, max(round(seconds, 2), fault.clear))
            self._drawn = None

    def _is_stale(self) -> bool:
        return self.model.stale or (self.model.busy and not (self.model.plan and self.model.plan.transient))

    def _split_time(self) -> float:
        inputs, trigger = self.model.inputs, self.model.inputs.held and self.model.inputs.held.trigger
        if inputs.fault is None:
            return 0
        delay = trigger.delay if inputs.delay is None and trigger else inputs.delay
        return inputs.fault.usual_split if delay is None else round(inputs.fault.clear + delay, 6)

    def _inputs(self) -> tuple[Any, ...]:
        model = self.model
        chosen = self._cursor.value, self._which.value, self._form.value
        return model.fault, model.plan, model.busy, self._split_time(), *chosen

    def _draw(self) -> None:
        model, plan, alone = self.model, self.model.plan, self.model.alone
        run = plan.transient if plan else None
        # While a run is being made, the last one stays, faded.
        is_shown = run or (model.busy and self._shown)
        reveal(self._missing, not is_shown and not model.busy)
        reveal(self._content, is_shown)
        is_by_frequency = plan and plan.trigger and plan.trigger.fault is None
        reveal(self._timing, model.fault and not is_by_frequency)
        reveal(self._which, alone)
        reveal(self._rescue, model.fault and not (plan and plan.settings.protect))
        reveal(self._curves, self._form.value == CURVES)
        reveal(self._lists, self._form.value != CURVES)
        # Not while it is being dragged: the model has that value already, and an echo would lag behind.
        if abs(self._split.value - (seconds := self._split_time())) > 0.005:
            self._split.max, self._split.value = max(LATEST_SPLIT, seconds), seconds
        if plan is None or run is None:
            return
        self._words.value = _outcomes(plan, run)
        if self._has_changed("curves", run, alone):
            self._lists.value = _lists(plan, run, alone)
            self._curves.show(figures.curves(run, alone=alone, colours=model.colours, trigger=plan.trigger))
            self._cursor.max = run.ended_at
        self._curves._cursor = seconds = self._cursor.value
        mapped = alone if alone and self._which.value != WITH_PLAN else run
        self._map.show(figures.swing_map(plan, mapped, seconds, alone=alone))


def _outcomes(plan: Plan, run: Transient) -> str:
    """Over many states the advice speaks of them all, and the curves of the grid's own."""
    more = {}
    if len(tables.tried_states(plan)):
        more["In the grid's own state, drawn here"] = repr(run)
    elif plan.tables and run.split_at is not None:
        more["Bands"] = " ".join(bands.example_words(plan, table) for table in bands.arming_tables(plan))
    if plan.latest_split:
        more["Time to act"] = f"It does as well up to {plan.latest_split:g} s."
    return advice_html(plan, more) + muted(f"{run.trust} {'' if run.fault else NO_FAULT}")


def _lists(plan: Plan, run: Transient, alone: Transient | None) -> str:
    lists = {tables.baseline_name(alone): tables.event_list(alone)} if alone else {}
    lists[WITH_PLAN] = tables.event_list(run)
    if plan.variations is not None:
        lists["Variations"] = tables.variation_list(plan)
    return "".join(f"<h3>{title}</h3>{html_table(frame, most=25)}" for title, frame in lists.items())
