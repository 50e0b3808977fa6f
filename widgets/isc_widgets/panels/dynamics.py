"""The fault in time, without and with the plan's split."""

from html import escape
from typing import Any

import ipywidgets as widgets

from .. import figures
from ..scripted.plot import Plot
from ..state.model import Model
from ..words import tables
from .base import View, box, classed, html, label, muted, reveal

RESCUE = "Simulate many splits, and take the one that loses least load. It chooses the number of islands."
NO_FAULT = "Set a fault under Disturbance, or click a bus or a line on the map, to see whether the plan survives it."
LATEST_SPLIT = 2.0


class DynamicsView(View):
    """Rotor angles, frequency and voltage after the fault. With `editable=False`, only the time cursor moves.

    Panels of the same `model` are linked.

    >>> panel = DynamicsView(Model("case9", k=2))
    """

    def __init__(self, model: Model, *, editable: bool = True) -> None:
        super().__init__(model, "isc-dynamics")
        self._editable = editable
        self._curves, self._map, self._words = Plot(height="auto"), Plot(height="auto"), html("isc-outcomes")
        self._shown: tuple[Any, ...] = ()
        self._split = widgets.FloatSlider(0.3, min=0, max=LATEST_SPLIT, step=0.01)
        self._cursor = widgets.FloatSlider(0.5, min=0, max=10, step=0.02)
        self._which = widgets.Dropdown(
            options=["With the split", "Unsplit"], tooltip="Run on the map: which run it shows."
        )
        self._on_change(self._split, lambda seconds: model.set_fault(model.fault, round(seconds, 2)))
        for control in (self._cursor, self._which):
            self._on_change(control, lambda _: None)
        self._rescue = classed(self._button("Find a rescue", model.find_rescue, RESCUE), "mod-primary")
        cursor = label("Time (s)", "The instant that the map shows.")
        split = label("Split at (s)", "When the plan's lines open, in seconds after the fault.")
        sliders = [box("isc-field isc-set-cursor", cursor, self._cursor), self._which]
        outcomes = [self._words]
        if editable:
            sliders.append(box("isc-field isc-set-split", split, self._split))
            outcomes.append(self._rescue)
        self._missing = box("isc-empty", html(value=muted(NO_FAULT)))
        self._content = box(
            "isc-column isc-wide",
            box("isc-row", *outcomes),
            box("isc-toolbar", *sliders),
            box("isc-halves isc-swings", self._map, self._curves),
        )
        self._lay_out(self._missing, self._content)

    def _is_stale(self) -> bool:
        return self.model.stale or "plan" in self.model._stages

    def _inputs(self) -> tuple[Any, ...]:
        model = self.model
        run = model.plan and model.plan.transient
        return model.fault, model.alone, run, model._split_time, self._cursor.value, self._which.value

    def _draw(self) -> None:
        model, plan, alone = self.model, self.model.plan, self.model.alone
        run = plan.transient if plan else None
        reveal(self._missing, model.fault is None and run is None)
        reveal(self._content, model.fault or run)
        # Not while it is being dragged: the model has that value already, and an echo would lag behind.
        if abs(self._split.value - model._split_time) > 0.005:
            self._split.max = max(LATEST_SPLIT, model._split_time)
            self._split.value = model._split_time
        if plan is None or run is None or (run.fault and alone is None):
            return
        if (run, alone) != self._shown:
            self._shown = run, alone
            latest = f" It does as well up to {plan.latest_split:g} s." if plan.latest_split else ""
            outcomes = {"Unsplit": alone, f"Split at {run.split_at:g} s": run}
            self._words.value = (
                muted(str(run.fault or "No fault") + ".")
                + "".join(
                    f'<p data-mood="{"good" if each.survives else "bad"}" title="{escape(" ".join(each.notes))}">'
                    f"<b>{title}:</b> {escape(repr(each))}{latest if each is run else ''}</p>"
                    for title, each in outcomes.items()
                    if each
                )
                + muted(tables.typical_remark(run))
            )
            self._curves.show(figures.curves(run, alone=alone, colours=model.colours))
            self._cursor.max = run.conditions["until"]
        self._curves._cursor = seconds = self._cursor.value
        mapped = alone if alone and self._which.value == "Unsplit" else run
        self._map.show(figures.swing_map(plan, mapped, seconds, colours=model.colours))
