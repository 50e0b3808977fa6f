"""The Pareto front. Its search starts when the view is opened."""

from typing import Any, NamedTuple

import ipywidgets as widgets
import pandas as pd

from isc_core import Front, InputError, Plan, files

from .. import figures
from ..drawing.colours import moved_rows, same_buses
from ..drawing.fronts import costs_of, plan_colours, twins, winning_weights
from ..figures.style import message
from ..scripted.elements import Sheet
from ..scripted.plot import Plot
from ..scripted.transfer import Download
from ..state.model import Model
from ..words import tables
from ..words.markup import chip, link
from .base import View, box, classed, html, label, muted, reveal

COLUMNS = {"Plan": "plan", "F": "F", "C": "C", "D (MW)": "D", "S (MW)": "S", "Lines": "lines"}
TABLE, SPACE = "Table", "3-D"


class Order(NamedTuple):
    column: str
    is_rising: bool


class TradeOffsView(View):
    """The Pareto front. Its search starts when the view is first drawn. Pointing previews a plan, and a click loads it.

    Panels of the same `model` are linked.

    >>> panel = TradeOffsView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-trade-offs")
        self._pairs, self._triangle, self._cube, self._map = (Plot(height="auto") for _ in range(4))
        for plot in (self._pairs, self._triangle, self._cube):
            plot.on_pick(lambda _, keys: self._act(lambda: self._load(keys[0])))
            plot._on_hover(lambda kind, keys: self._act(lambda: self._point_at(kind, keys[0])))
        self._words = html("isc-details")
        self._again = self._button("Find the trade-offs", model.find_front, "Search the weights to the end.")
        self._table = Sheet(
            lambda kind, key: self._act(lambda: self._pick(kind, key)),
            lambda kind, key: self._act(lambda: self._point_at(kind, key)),
        )
        self._order = Order("F", is_rising=True)
        self._unfolded: frozenset[int] = frozenset()  # the plans whose twins are listed
        self._previewed: Plan | None = None
        self._simulated: tuple[Any, ...] = ()
        self._shown: dict[str, Any] = {}  # all that each part of the view was made from
        self._limits = {name: widgets.Text(placeholder="any", continuous_update=False) for name in ("S", "lines")}
        self._form = widgets.Dropdown(options=[TABLE, SPACE], tooltip="Form: the plans as a table, or in space.")
        for control in (*self._limits.values(), self._form):
            self._redrawing(control)
        hint = "List only plans within it."
        limits = box(
            "isc-toolbar",
            box("isc-field isc-limit isc-most-shed", label("Most MW shed", hint), self._limits["S"]),
            box("isc-field isc-limit isc-most-lines", label("Most lines", hint), self._limits["lines"]),
            self._form,
        )
        listed = box("isc-column isc-listed", limits, classed(self._table, "isc-scrolls"), self._cube)
        self._lay_out(
            box("isc-toolbar", self._words, self._again, Download("Download list", "These plans as CSV", self._csv)),
            box("isc-halves isc-front", self._pairs, self._triangle),
            box("isc-halves isc-choices", listed, self._map),
        )

    def _pick(self, kind: str, key: str) -> None:
        if kind == "plan":
            self._load(int(key))
        elif kind == "twins":
            self._unfolded ^= {int(key)}
        elif key in COLUMNS.values():
            self._order = Order(key, is_rising=self._order != Order(key, is_rising=True))

    def _plan_at(self, index: int) -> Plan | None:
        front = self.model.front
        return front.plans[index] if front and index < len(front.plans) else None

    def _load(self, index: int) -> None:
        if plan := self._plan_at(index):
            self.model.show(plan)

    def _point_at(self, kind: str, key: str | int) -> None:
        if kind == "plan":
            self._previewed = self._plan_at(int(key))

    def _table_of(self, front: Front, current: Plan) -> pd.DataFrame:
        """With the plan on show, numbered 0, if it is a plain split that the front lacks."""
        table = _numbered(front)
        opened = current.branch_table["opened"]
        table["shown"] = [plan.branch_table["opened"].equals(opened) for plan in front.plans]
        losses = list(map(self.model._front_loss, front.plans))
        if not table["shown"].any() and not current.scored_after:
            own = {name: current.metrics[name] for name in "CDS"} | {"lines": tables.line_count(current)}
            table = pd.concat([table, pd.DataFrame(own | {"plan": 0, "shown": True}, index=[len(table)])])
            losses.append(tables.loss_text(current.transient) if current.transient else "")
        table["F"] = sum(weight * table[name] for name, weight in tables.weights_of(current).items())
        return table.assign(lost=losses) if self.model.fault else table

    def _csv(self) -> tuple[str, bytes] | None:
        model = self.model
        with model._lock, model._shown_errors():
            if model.front is None or model.stale:
                raise InputError("The trade-offs for these settings are not found yet.")
            cuts = [" ".join(tables.opened_names(plan)) for plan in model.front.plans]
            return "trade_offs.csv", files.csv_text(_numbered(model.front).assign(cut=cuts)).encode("utf-8-sig")
        return None

    def _listed(self, front: Front, current: Plan) -> str:
        table = self._table_of(front, current)
        for name, field in self._limits.items():
            if field.value.strip():
                most = pd.to_numeric(field.value.strip(), errors="coerce")
                if pd.isna(most):
                    return muted(f"A limit is a number, unlike {field.value!r}.")
                table = table[table[name] <= most + 1e-6]
        if table.empty:
            return muted("No plan that was found is within these limits.")
        table = table.sort_values(self._order.column, ascending=self._order.is_rising, kind="stable")
        plans = [*front.plans, current]
        # The plan on show comes first, so that it is never folded away.
        families = twins(plans, table.sort_values("shown", ascending=False, kind="stable").index)
        colours = plan_colours(winning_weights(costs_of(front.plans)))
        rows = []
        for index in [each for each in table.index if each in families]:
            is_unfolded = index in self._unfolded
            toggle = ""
            if families[index]:
                words = f"{'−' if is_unfolded else '+'}{len(families[index])} alike"
                toggle = link(words, f"twins:{index}", "Plans with nearly the same costs and islands")
            rows.append(_row(table.loc[index], colours.get(index), _difference(plans[index], current), toggle))
            for twin in families[index] if is_unfolded else ():
                rows.append(_row(table.loc[twin], colours.get(twin), _difference(plans[twin], current), "↳"))
        head = self._head(has_losses="lost" in table)
        return f'<table class="isc-table"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'

    def _head(self, has_losses: bool) -> str:
        arrows = {self._order.column: " ▲" if self._order.is_rising else " ▼"}
        first, *rest = (
            link(title + arrows.get(name, ""), f"sort:{name}", "Sort by it") for title, name in COLUMNS.items()
        )
        rest.append('<span title="The buses that it puts in another island than the plan on show">Moves</span>')
        if has_losses:
            rest.append("Lost (MW)")
        return f"<tr><th>{first}</th>" + "".join(f'<th class="isc-number">{each}</th>' for each in rest) + "</tr>"

    def _is_due(self) -> bool:
        model = self.model
        return bool(model.plan) and not (model._front_request or model.stale or "plan" in model._stages)

    def _list_inputs(self) -> tuple[Any, ...]:
        model = self.model
        limits = [field.value for field in self._limits.values()]
        return model.front, model.plan, model._asked_run, model._front_losses, self._order, self._unfolded, limits

    def _inputs(self) -> tuple[Any, ...]:
        return *self._list_inputs(), self._is_due(), "front" in self.model._stages, self._form.value, self._previewed

    def _start_work(self) -> None:
        model = self.model
        if self._is_due():
            model.find_front()
        plans = model._front_to_simulate
        is_at_rest = not model.stale and not model._stages.keys() & {"plan", "front"}
        # Remembered, or Cancel would only start it again.
        if plans and is_at_rest and self._simulated != (plans, model._asked_run):
            self._simulated = plans, model._asked_run
            model._simulate_front()

    def _has_changed(self, part: str, *inputs: Any) -> bool:
        before = self._shown.get(part)
        self._shown[part] = inputs
        return inputs != before

    def _draw(self) -> None:
        self._start_work()
        front, plan = self.model.front, self.model.plan
        is_searching = bool(self.model._stages.keys() & {"plan", "front"})
        is_unfinished = front is None or len(front.notes) > 1
        reveal(self._again, plan and not is_searching and is_unfinished)
        reveal(self._table, self._form.value == TABLE)
        reveal(self._cube, self._form.value == SPACE)
        if front is None or plan is None:
            self._words.value = self._table.value = ""
            self._shown = {}
            self._pairs.show(
                message("Searching for the trade-offs…" if is_searching else "No trade-offs were found yet.")
            )
            for plot in (self._triangle, self._cube, self._map):
                plot.show(message(""))
            return
        plain = "These are plain splits, not rescues. " if plan.scored_after else ""
        if self.model._current().request.loaded:
            plain = "All are means over the states. "
        self._words.value = muted(f"{plain}{front!r} Click a plan to load it.")
        if self._has_changed("front", front):
            self._unfolded = frozenset()
        if self._has_changed("table", *self._list_inputs()):
            self._table.value = self._listed(front, plan)
        if self._has_changed("charts", front, plan):
            self._pairs.show(figures.pareto_pairs(front, plan))
            self._triangle.show(figures.weight_triangle(front, plan))
        if self._form.value == SPACE and self._has_changed("cube", front, plan):
            self._cube.show(figures.pareto_3d(front, plan))
        previewed = self._previewed if self._previewed in front.plans else None
        if self._has_changed("map", plan, previewed):
            self._preview(front, plan, previewed)

    def _preview(self, front: Front, current: Plan, other: Plan | None) -> None:
        if other is None or not same_buses(other, current):
            title = "The plan on show. Point at another to compare."
            self._map.show(figures.island_map(current, title=title, compact=True))
            return
        moved = other.grid.bus_numbers(moved_rows(other, current))
        change = f"moves the {tables.counted(len(moved), 'marked bus')}" if moved else "is on show"
        title = f"Plan {front.plans.index(other) + 1} {change}"
        self._map.show(figures.island_map(other, highlight=moved, title=title, compact=True))


def _numbered(front: Front) -> pd.DataFrame:
    return front.table.assign(plan=range(1, len(front.plans) + 1))


def _difference(plan: Plan, current: Plan) -> str:
    moved = len(moved_rows(plan, current)) if same_buses(plan, current) else 0
    return tables.counted(moved, "bus") if moved else ""


def _row(plan: pd.Series, colour: str | None, difference: str, aside: str) -> str:
    name = f"Plan {plan['plan']}" if plan["plan"] else "The plan on show"
    if plan["plan"] and plan["shown"]:
        name += " (shown)"
    mark = chip(colour) if colour else '<span class="isc-chip isc-hollow"></span>'
    cells = [*(tables.number(plan[cost]) for cost in "FCDS"), plan["lines"], difference]
    if "lost" in plan:
        cells.append(plan["lost"])
    numbers = "".join(f'<td class="isc-number">{cell}</td>' for cell in cells)
    return (
        f"<tr><td>{mark}{link(name, f'plan:{plan.name}', 'Load this plan')} <small>{aside}</small></td>{numbers}</tr>"
    )
