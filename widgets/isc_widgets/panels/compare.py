"""Two plans side by side, and where they differ."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import ipywidgets as widgets
import pandas as pd

from isc_core import Plan, baselines

from ..drawing.colours import moved_rows, same_buses
from ..figures.maps import described_map
from ..scripted.plot import Plot
from ..state.model import Model
from ..words import tables
from ..words.markup import html_list, html_table
from .base import View, box, html, muted, offer, reveal

CURRENT, UNREFINED = "Current plan", "Unrefined plan"
OLDER: dict[str, Callable[..., Plan]] = {
    "HSC": baselines.hsc,
    "CSC": baselines.csc,
    "SCCI": baselines.scci,
    "spectral k-means": baselines.kmeans,
    "spectral k-medoids": baselines.kmedoids,
}
MOVED = "Buses in another island, marked"
COLUMNS = {"C": "C", "D": "D", "S": "S", "F": "F", "S_ac": "S in AC"}
LEFT, RIGHT = 0, 1
MOST_LISTED = 12


def differences(plans: dict[str, Plan]) -> dict[str, list[Any]]:
    """The lines that only one of two plans opens, and the buses that they place differently."""
    (name, plan), (other_name, other) = plans.items()
    lines, other_lines = tables.opened_names(plan), tables.opened_names(other)
    return {
        f"Lines that only {name} opens": [line for line in lines if line not in other_lines],
        f"Lines that only {other_name} opens": [line for line in other_lines if line not in lines],
        MOVED: plan.grid.bus_numbers(moved_rows(plan, other)),
    }


class CompareView(View):
    """The current plan, pinned ones, and those of the older methods.

    Panels of the same `model` are linked.

    >>> panel = CompareView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-compare")
        self._chosen = [CURRENT, UNREFINED]
        self._known_pins: set[str] = set()
        self._menus = [widgets.Dropdown(tooltip=f"{side} plan: what to compare.") for side in ("Left", "Right")]
        for side, menu in enumerate(self._menus):
            self._on_change(menu, partial(self._chosen.__setitem__, side))
        self._plots = [Plot(height="auto") for _ in range(2)]
        self._table = html("isc-scrolls")
        self._changes = html("isc-scrolls isc-changes")
        self._use = self._button("Use it", self._use_other, "Make it the current plan, with its settings")
        self._remove = self._button("Unpin", lambda: model.unpin(self._chosen[RIGHT]), "Forget this plan.")
        self._pin = self._button("Pin it", model.pin, "Keep the current plan for comparison")
        self._lay_out(
            box(
                "isc-halves isc-fixed",
                box("isc-toolbar", self._menus[LEFT], self._pin),
                box("isc-toolbar", self._menus[RIGHT], self._use, self._remove),
            ),
            box("isc-halves", *self._plots),
            box("isc-halves isc-summary", self._table, self._changes),
        )

    def _use_other(self) -> None:
        if self._chosen[RIGHT] in self.model.pins:
            self.model.use_pin(self._chosen[RIGHT])
        else:
            self.model.show(self._plan(self._chosen[RIGHT]))

    def _unrefined(self) -> Plan | None:
        runs = result.runs.values() if (result := self.model.strategies) else ()
        return min((run.plan for run in runs if run.plan), key=lambda plan: plan.metrics["F"], default=None)

    def _plan(self, name: str) -> Plan:
        current = self.model.current()
        if name in OLDER:
            return OLDER[name](current.plan.grid, **current.inputs.settings.to_dict())
        if name in self.model.pins:
            return self.model.pins[name].plan
        return (self._unrefined() if name == UNREFINED else None) or current.plan

    def _inputs(self) -> tuple[Any, ...]:
        model = self.model
        # Previews are skipped: each would cost two maps, and perhaps an older method's run.
        return () if self._is_stale() else (model.plan, model.result, model.pins, *self._chosen)

    def _is_stale(self) -> bool:
        return self.model.stale or self.model.busy

    def _draw(self) -> None:
        model = self.model
        if model.plan is None or self._is_stale():
            return
        # The older methods know only K islands in one state.
        older = list(OLDER) if model.inputs.is_plain else []
        methods = [UNREFINED, *older] if self._unrefined() else older
        names = [CURRENT, *model.pins, *methods]
        if new := [name for name in model.pins if name not in self._known_pins]:
            self._chosen[RIGHT] = new[-1]
        self._known_pins = set(model.pins)
        self._chosen[:] = [
            name if name in names else names[min(side, len(names) - 1)] for side, name in enumerate(self._chosen)
        ]
        for menu, name in zip(self._menus, self._chosen, strict=True):
            offer(menu, [(f"Older method: {each}" if each in OLDER else each, each) for each in names], name)
        reveal(self._pin, self._chosen[LEFT] == CURRENT)
        reveal(self._use, self._chosen[RIGHT] != CURRENT)
        reveal(self._remove, self._chosen[RIGHT] in model.pins)

        left, right = pair = [self._plan(name) for name in self._chosen]
        shown = dict(zip(self._chosen, pair, strict=True))
        found = differences(shown) if len(shown) == 2 and same_buses(left, right) else {}
        for plot, plan in zip(self._plots, pair, strict=True):
            plot.show(described_map(plan, highlight=found.get(MOVED, []), compact=True))
        self._table.value = self._figures(shown | {name: pin.plan for name, pin in model.pins.items()})
        self._changes.value = self._in_words(shown, found)

    def _figures(self, plans: dict[str, Plan]) -> str:
        metrics = [name for name in COLUMNS if any(name in plan.metrics for plan in plans.values())]
        rows = [
            {"Plan": name, "Verdict": plan.recommendation.label, "K": len(plan.islands)}
            | {"Weights": "{:g}, {:g}, {:g}".format(*plan.settings.weights), "Lines": len(plan.opened)}
            | {
                COLUMNS[metric]: tables.metric_text(plan, metric) if metric in plan.metrics else ""
                for metric in metrics
            }
            for name, plan in plans.items()
        ]
        states = list(map(tables.state_line, plans.values()))
        frame = pd.DataFrame(rows)
        return html_table(frame.assign(State=states) if len(set(states)) > 1 else frame)

    def _in_words(self, plans: dict[str, Plan], found: dict[str, list[Any]]) -> str:
        faults = [f"{name}: {' '.join(plan.violations)}" for name, plan in plans.items() if plan.violations]
        if len({tables.state_line(plan) for plan in plans.values()}) > 1:
            states = " ".join(f"{name}: {tables.state_line(plan)}" for name, plan in plans.items())
            faults.insert(0, f"These plans are for different states, so their costs do not compare. {states}")
        if len(plans) == 2 and not found:
            words = muted("These plans are for different grids.")
        elif not any(found.values()):
            words = muted("The two plans are the same. Pin one, change a setting, and come back.")
        else:
            listed = {title: tables.listing(items, MOST_LISTED) or "none" for title, items in found.items()}
            words = "".join(
                f"<p><b>{escape(title)} ({len(items):,}):</b> {escape(listed[title])}</p>"
                for title, items in found.items()
            )
        return html_list(faults, "isc-alert") + words
