"""The Pareto front, and how each of its plans does. Its search starts when the view is opened."""

from html import escape
from typing import Any, NamedTuple

import ipywidgets as widgets
import pandas as pd

from isc_core import Front, InputError, Plan, files

from .. import figures
from ..drawing.colours import moved_rows, same_buses
from ..drawing.fronts import outcomes, place_of
from ..figures.maps import described_map
from ..figures.style import message
from ..scripted.elements import Sheet
from ..scripted.plot import Plot
from ..scripted.transfer import Download
from ..state.model import Model
from ..words import tables
from ..words.markup import chip, link
from .base import View, box, classed, html, label, muted, reveal

COLUMNS = {
    "Plan": "plan", "Outcome": "outcome", "Lost (MW)": "lost_mw",
    "F": "F", "C": "C", "D (MW)": "D", "S (MW)": "S", "Lines": "lines",
}  # fmt: skip
CHARTS = {"Load lost": figures.pareto_losses, "Front in pairs": figures.pareto_pairs, "Front in 3-D": figures.pareto_3d}
VERDICTS = {True: "Viable", False: "Not viable", None: "Not tried yet"}


class Order(NamedTuple):
    column: str
    is_rising: bool


class TradeOffsView(View):
    """The Pareto front, each of whose plans is then tried. Pointing previews a plan, and a click loads it.

    Panels of the same `model` are linked.

    >>> panel = TradeOffsView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-trade-offs")
        self._charts, self._triangle, self._map = (Plot(height="auto") for _ in range(3))
        for plot in (self._charts, self._triangle):
            plot.on_pick(lambda kind, keys: self._act(lambda: self._pick(kind, keys[0])))
            plot._on_hover(lambda kind, keys: self._act(lambda: self._point_at(kind, keys[0])))
        self._table = Sheet(
            lambda kind, key: self._act(lambda: self._pick(kind, key)),
            lambda kind, key: self._act(lambda: self._point_at(kind, key)),
        )
        self._words = html("isc-details")
        self._again = self._button("Try again", model.find_front, "Find the trade-offs, and try each plan.")
        hint = "Load the viable plan that loses least, and set the weights that select it if any do."
        self._safest = self._button("★ Load it", self._load_safest, hint)
        self._safest.button_style = "primary"
        self._order = Order("F", is_rising=True)
        self._previewed: int | None = None
        self._limits = {name: widgets.Text(placeholder="any", continuous_update=False) for name in ("lost_mw", "lines")}
        self._only_viable = widgets.Checkbox(description="Only viable", indent=False, tooltip="List no other plan.")
        self._chart = widgets.Dropdown(options=list(CHARTS), tooltip="Charts: what the plans lose, or their costs.")
        for control in (*self._limits.values(), self._only_viable, self._chart):
            self._redrawing(control)
        hint = "List only plans within it."
        limits = box(
            "isc-toolbar",
            box("isc-field isc-limit isc-most-lost", label("Most MW lost", hint), self._limits["lost_mw"]),
            box("isc-field isc-limit isc-most-lines", label("Most lines", hint), self._limits["lines"]),
            self._only_viable,
            Download("Download list", "The plans that are listed, as CSV", self._csv),
        )
        listed = box("isc-column isc-listed", self._charts, limits, classed(self._table, "isc-scrolls"))
        self._lay_out(
            box("isc-toolbar", self._words, self._safest, self._again, self._chart),
            box("isc-halves", listed, box("isc-column", self._triangle, self._map)),
        )

    def _front(self) -> Front | None:
        """The plan on show has its verdict already, though its turn on the front may not have come."""
        model, front, plan = self.model, self.model.front, self.model.plan
        if not (front and plan and plan.transient) or model.stale or plan.scored_after or plan.tables:
            return front
        place = place_of(plan, front)
        if place is None or front.plans[place].transient or bool(plan.assessment.event) != bool(model.fault):
            return front
        return Front([*front.plans[:place], plan, *front.plans[place + 1 :]], front.notes)

    def _pick(self, kind: str, key: str | int) -> None:
        front = self._front()
        if kind == "plan" and front and int(key) < len(front.plans):
            self.model.show(front.plans[int(key)])
        elif key in COLUMNS.values():
            self._order = Order(str(key), is_rising=self._order != Order(str(key), is_rising=True))

    def _point_at(self, kind: str, key: str | int) -> None:
        if kind == "plan":
            self._previewed = int(key)

    def _load_safest(self) -> None:
        if (front := self._front()) and (safest := front.safest):
            self.model.show(safest, weights=self._weights_for(safest, front))

    def _weights_for(self, plan: Plan, front: Front) -> tuple[float, ...] | None:
        """The sliders' own, if they select it."""
        weights = tuple(self.model.weights)
        return weights if front.plans[front.costs([weights]).argmin()] is plan else front.weights_for(plan)

    def _listed(self, front: Front, current: Plan) -> pd.DataFrame:
        """Within the limits and in order. The plan on show is number 0 if it is a plain split that the front lacks."""
        is_extra = place_of(current, front) is None and not current.scored_after
        whole = Front([*front.plans, current] if is_extra else front.plans, [])
        verdicts = zip(whole.viable, whole.plans, strict=True)
        table = whole.table.assign(
            plan=[*range(1, len(front.plans) + 1), 0][: len(whole.plans)],
            outcome=[", ".join(filter(None, [VERDICTS[each], plan.assessment.effect])) for each, plan in verdicts],
            lost_mw=[plan.assessment.plan_mw if plan.transient else float("nan") for plan in whole.plans],
            F=whole.costs([self.model.weights])[0].round(6),  # or rounding would order equal plans
            cause=[plan.assessment.cause for plan in whole.plans],
            cut=[" ".join(tables.opened_names(plan)) for plan in whole.plans],
            trips=[" ".join(plan.trip_generators) for plan in whole.plans],
            colour=[each.colour for each in outcomes(whole)],
        )
        if self._only_viable.value:
            table = table[list(map(bool, whole.viable))]
        for name, field in self._limits.items():
            if field.value.strip():
                most = pd.to_numeric(field.value.strip(), errors="coerce")
                if pd.isna(most):
                    raise InputError(f"A limit is a number, unlike {field.value!r}.")
                table = table[table[name].fillna(table["S"]) <= most + 1e-6]
        return table.sort_values([self._order.column, "F"], ascending=[self._order.is_rising, True], kind="stable")

    def _csv(self) -> tuple[str, bytes] | None:
        model = self.model
        with model.attempt():
            if (front := self._front()) is None or model.plan is None or model.stale:
                raise InputError("The trade-offs for these settings are not found yet.")
            table, settings = self._listed(front, model.plan), front.plans[0].settings
            weights = dict(zip(("weight_C", "weight_D", "weight_S"), model.weights, strict=True))
            weights |= {"line_cost": settings.line_cost, "eci_weight": settings.eci_weight}
            table = table.filter([*COLUMNS.values(), "ECI", "cause", "cut", "trips"])
            table = table.assign(**weights, event=str(model.fault or "Split from calm"))
            return "trade_offs.csv", files.csv_text(table).encode("utf-8-sig")
        return None

    def _table_html(self, front: Front, current: Plan) -> str:
        try:
            table = self._listed(front, current)
        except InputError as error:
            return muted(str(error))
        if table.empty:
            return muted("No plan that was found is within these limits.")
        arrows = {self._order.column: " ▲" if self._order.is_rising else " ▼"}
        head = [link(title + arrows.get(name, ""), f"sort:{name}", "Sort by it") for title, name in COLUMNS.items()]
        marks = {" ★": place_of(front.safest, front), " <small>on show</small>": place_of(current, front)}
        rows = []
        for row in table.itertuples():
            name = link(f"Plan {row.plan}", f"plan:{row.Index}", "Load this plan") if row.plan else "On show"
            name += "".join(mark for mark, place in marks.items() if place == row.Index)
            outcome = f'<span title="{escape(row.cause)}">{chip(row.colour)}{row.outcome}</span>'
            numbers = map(tables.number, (row.lost_mw, row.F, row.C, row.D, row.S))
            rows.append(_row("td", [name, outcome, *numbers, row.lines]))
        return f'<table class="isc-table"><thead>{_row("th", head)}</thead><tbody>{"".join(rows)}</tbody></table>'

    def _summary(self, front: Front) -> str:
        """What was tried, and then the plan to take."""
        model, tried = self.model, len(front.plans) - front.viable.count(None)
        if not tried:
            return muted(f"{tables.counted(len(front.plans), 'plan')} found, and none tried yet. Click one to load it.")
        event = "as plain splits after the fault" if model.fault else "in a split from calm"
        event += " in the grid's own state (C, D and S are means)" if model.states else ""
        count = f"{tried} tried so far" if tried < len(front.plans) else f"the {tried} found"
        words = f"<b>{tables.counted(front.viable.count(True), 'viable plan')}</b> of {count}, {event}."
        if (safest := front.safest) is None:
            return f"<p>{words}</p>"
        lost = f"{tables.number(safest.assessment.plan_mw)} MW"
        lost += f", against {tables.number(safest.assessment.alone_mw)} with no plan" if model.fault else ""
        weights = self._weights_for(safest, front)
        selecting = "The weights {:.3g}, {:.3g}, {:.3g}".format(*weights) if weights else "No weights"
        return f"<p>{words} <b>Plan {front.plans.index(safest) + 1} loses least:</b> {lost}. {selecting} select it.</p>"

    def _list_inputs(self) -> tuple[Any, ...]:
        limits = [field.value for field in (*self._limits.values(), self._only_viable)]
        return self.model.front, self.model.plan, self.model.stale, self.model.weights, self._order, limits

    def _inputs(self) -> tuple[Any, ...]:
        return *self._list_inputs(), self.model.front_state, self._chart.value, self._previewed

    def _draw(self) -> None:
        model = self.model
        if model.front_state == "due":
            model.find_front()
        front, plan, is_stopped = self._front(), model.plan, model.front_state == "stopped"
        reveal(self._again, is_stopped)
        reveal(self._safest, front and front.safest and place_of(plan, front) != place_of(front.safest, front))
        if front is None or plan is None:
            self._words.value = self._table.value = ""
            self._shown, self._previewed = {}, None
            self._charts.show(message("The search was stopped." if is_stopped else "Searching for the trade-offs…"))
            for plot in (self._triangle, self._map):
                plot.show(message(""))
            return
        if self._has_changed("table", *self._list_inputs()):
            self._words.value, self._table.value = self._summary(front), self._table_html(front, plan)
        if self._has_changed("charts", model.front, plan, model.stale, self._chart.value):
            self._charts.show(CHARTS[self._chart.value](front, plan))
            self._triangle.show(figures.weight_triangle(front, plan))
        other = next((each for place, each in enumerate(front.plans) if place == self._previewed), None)
        if self._has_changed("map", plan, other):
            self._preview(front, plan, other)

    def _preview(self, front: Front, current: Plan, other: Plan | None) -> None:
        if other is None or not same_buses(other, current):
            title = "The plan on show. Point at another to compare."
            self._map.show(described_map(current, title=title, compact=True))
            return
        moved = other.grid.bus_numbers(moved_rows(other, current))
        change = f"moves the {tables.counted(len(moved), 'marked bus')}" if moved else "is on show"
        title = f"Plan {front.plans.index(other) + 1} {change}"
        self._map.show(described_map(other, highlight=moved, title=title, compact=True))


def _row(tag: str, cells: list[Any]) -> str:
    """All but the first two are numbers."""
    kinds = ["", "", *[' class="isc-number"'] * len(cells)]
    return "<tr>" + "".join(f"<{tag}{kind}>{cell}</{tag}>" for kind, cell in zip(kinds, cells, strict=False)) + "</tr>"
