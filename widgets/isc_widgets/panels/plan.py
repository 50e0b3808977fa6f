"""The switching list, what each island is left with, and the AC check."""

from typing import Any

from isc_core import Plan

from .. import figures
from ..scripted.elements import Sheet
from ..scripted.plot import Plot
from ..sheets.sheet import evidence, sheet_html
from ..sheets.steps import order_list
from ..state.model import Model
from ..words import tables
from ..words.ledger import html_ledger
from ..words.markup import html_list, html_table
from .base import View, box, classed, html, muted, reveal

UNCHECKED = "This plan has not been checked in AC, so S is only an estimate."


def _ledger_title(plan: Plan) -> str:
    title = "The protected island" if plan.settings.protect else "Islands"
    return (
        title
        if plan.state_table is None or len(plan.state_table) == 1
        else f"{title}, on average over {tables.counted(len(plan.state_table), 'state')}"
    )


class SheetView(View):
    """Internal: the action sheet."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-actions isc-scrolls")
        self._sheet = html()
        self._lay_out(self._sheet)

    def _inputs(self) -> tuple[Any, ...]:
        return (self.model.plan,)

    def _draw(self) -> None:
        plan = self.model.current().plan
        self._sheet.value = sheet_html(plan, evidence(plan, self.model.colours))


class PlanView(View):
    """The switching list, the islands and the AC check.

    Panels of the same `model` are linked.

    >>> panel = PlanView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-plan")
        self._islands, self._ac, self._ac_details, self._notes = (html() for _ in range(4))
        self._lines = Sheet(self._show_on_map)
        self._voltages, self._loadings = Plot(height="200px"), Plot(height="200px")
        self._charts = box("isc-halves", self._voltages, self._loadings)
        right = (self._islands, self._ac, self._charts, self._ac_details, self._notes)
        self._lay_out(classed(self._lines, "isc-scrolls isc-lines"), box("isc-column isc-scrolls isc-wide", *right))

    def _show_on_map(self, kind: str, key: str) -> None:
        self._act(lambda: self.model.update(spot=(kind, int(key)), view="Island map"))

    def _inputs(self) -> tuple[Any, ...]:
        return (self.model.plan,)

    def _draw(self) -> None:
        plan, colours = self.model.plan, self.model.colours
        reveal(self._charts, plan and plan.ac)
        if plan is None:
            return
        lines = tables.switching_list(plan)
        opened = plan.branch_table.query("opened").sort_values("mw", ascending=False, kind="stable").index
        table = html_table(lines, most=None, picks=[f"line:{row}" for row in opened])
        if len(orders := order_list(plan)):
            picks = [f"bus:{bus}" for bus in orders["Bus"]]
            table += f"<h3>Trips, shedding and orders</h3>{html_table(orders, most=25, picks=picks)}"
        self._lines.value = f"<h3>Lines to open ({len(lines)})</h3>{table}"
        self._islands.value = f"<h3>{_ledger_title(plan)}</h3>{html_ledger(plan, colours)}"
        self._notes.value = "<h3>Notes</h3>" + html_list([f"{tables.settings_line(plan)}.", *tables.notes(plan)])
        if plan.ac is None:
            self._ac.value, self._ac_details.value = "<h3>AC check</h3>" + muted(UNCHECKED), ""
            return
        self._ac.value = "<h3>AC check</h3>" + html_table(tables.ac_island_list(plan.ac), colours)
        self._ac_details.value = "<h3>Limits that bind</h3>" + html_table(tables.ac_limit_list(plan.ac), colours, 25)
        self._voltages.show(figures.ac_voltages(plan))
        self._loadings.show(figures.ac_loadings(plan))
