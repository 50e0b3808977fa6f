"""The fault in time, with protection alone and with the plan."""

from html import escape
from typing import Any

import ipywidgets as widgets

from isc_core import Plan, Transient

from .. import figures
from ..scripted.plot import Plot
from ..state.model import Model
from ..words import bands, tables
from ..words.markup import html_table
from .base import View, box, classed, html, label, muted, reveal

RESCUE = "Simulate many splits, generator trips and sheddings, and take what loses least load."
NO_FAULT = "Set a fault under Disturbance, or click a bus or a line on the map, to see whether the plan survives it."
LATEST_SPLIT = 2.0
WITH_PLAN, CURVES = "With the plan", "Curves"


class DynamicsView(View):
    """Rotor angles, frequency, voltage and events after the fault. With `editable=False`, only the time cursor moves.

    Panels of the same `model` are linked.

    >>> panel = DynamicsView(Model("case9", k=2))
    """

    def __init__(self, model: Model, *, editable: bool = True) -> None:
        super().__init__(model, "isc-dynamics")
        self._curves = Plot(height="auto")
        self._map = Plot(height="auto")
        self._words = html("isc-outcomes")
        self._lists = html("isc-scrolls isc-events")
        self._shown: tuple[Any, ...] = ()
        self._split = widgets.FloatSlider(model._split_time, min=0, max=max(LATEST_SPLIT, model._split_time), step=0.01)
        self._cursor = widgets.FloatSlider(0.5, min=0, max=10, step=0.02)
        self._which = widgets.Dropdown(options=[WITH_PLAN, "Without it"], tooltip="Run on the map: which run it shows.")
        self._form = widgets.Dropdown(options=[CURVES, "Events"], tooltip="Form: the runs as curves, or as lists.")
        self._on_change(self._split, lambda seconds: model.set_fault(model.fault, round(seconds, 2)))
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

    def _is_stale(self) -> bool:
        return self.model.stale or "plan" in self.model._stages or not self.model._has_run

    def _inputs(self) -> tuple[Any, ...]:
        model = self.model
        chosen = self._cursor.value, self._which.value, self._form.value
        return model.fault, model.alone, model.plan, model._split_time, *chosen

    def _draw(self) -> None:
        model, plan, alone = self.model, self.model.plan, self.model.alone
        run = plan.transient if plan else None
        reveal(self._missing, model.fault is None and run is None)
        reveal(self._content, model.fault or run)
        is_by_frequency = plan and plan.trigger and plan.trigger.fault is None
        reveal(self._timing, model.fault and not is_by_frequency)
        reveal(self._rescue, model.fault and not (plan and plan.settings.protect))
        reveal(self._curves, self._form.value == CURVES)
        reveal(self._lists, self._form.value != CURVES)
        # Not while it is being dragged: the model has that value already, and an echo would lag behind.
        if abs(self._split.value - model._split_time) > 0.005:
            self._split.max = max(LATEST_SPLIT, model._split_time)
            self._split.value = model._split_time
        if model.fault is None and run is None:
            self._shown, self._words.value = (), ""
        if plan is None or run is None or (run.fault and alone is None):
            return
        self._words.value = _outcomes(plan, run)
        if (run, alone) != self._shown:
            self._shown = run, alone
            self._lists.value = _lists(plan, run, alone)
            self._curves.show(figures.curves(run, alone=alone, colours=model.colours, trigger=plan.trigger))
            self._cursor.max = run.conditions["until"]
        self._curves._cursor = seconds = self._cursor.value
        mapped = alone if alone and self._which.value != WITH_PLAN else run
        self._map.show(figures.swing_map(plan, mapped, seconds, alone=alone))


def _outcomes(plan: Plan, run: Transient) -> str:
    advice = plan.recommendation
    reasons = tables.reasons(plan) if plan.state_table is None else _in_own_state(plan, run)
    remarks = [f"{title}: {reasons.pop(title)}" for title in list(reasons) if title.startswith("If ")]
    headline = advice.headline
    if plan.state_table is None and tables.is_armed(plan):
        if run.fault is None:  # its bands say what is shed, and not the estimate
            headline, reasons = tables.with_island_names(plan, repr(run)), {}
        if run.split_at is not None:
            reasons["Bands"] = " ".join(bands.example_words(plan, table) for table in bands.arming_tables(plan))
    if plan.latest_split and run.split_at is not None:
        is_late = run.split_at > plan.latest_split
        headline += f" {'Too late: it must act by' if is_late else 'It does as well up to'} {plan.latest_split:g} s."
    if run.warnings:
        reasons["Caution"] = tables.with_island_names(plan, " ".join(run.warnings))
    hint = escape(" ".join(run.notes))
    lines = "".join(f"<p><b>{title}:</b> {escape(words)}</p>" for title, words in reasons.items())
    return f'<p data-mood="{advice.mood}" title="{hint}"><b>{escape(headline)}</b></p>{lines}' + muted(
        " ".join(filter(None, [f"{run.fault or 'No fault'}.", *remarks, run.trust]))
    )


def _in_own_state(plan: Plan, run: Transient) -> dict[str, str]:
    """The recommendation speaks of all the states, and the curves of this one."""
    words = tables.with_island_names(plan, repr(run))
    if plan.settings.protect:
        whole, lost, alone = map(tables.number, (run.protected_mw, run.protected_lost_mw, run.alone.protected_lost_mw))
        words = f"of {whole} MW of protected load, {lost} MW is lost with the scheme, and {alone} MW without. {words}"
    return {"In the grid's own state, drawn here": words}


def _lists(plan: Plan, run: Transient, alone: Transient | None) -> str:
    lists = {tables.baseline_name(alone): tables.event_list(alone)} if alone else {}
    lists[WITH_PLAN] = tables.event_list(run)
    if plan.variations is not None:
        lists["Variations"] = tables.variation_list(plan)
    return "".join(f"<h3>{title}</h3>{html_table(frame, most=25)}" for title, frame in lists.items())
