"""The map, with what is selected on it and what can be done to that."""

import re
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np

from isc_core import Fault, Grid, InputError, Plan

from ..drawing.colours import island_of_rows
from ..figures.maps import described_map, grid_map
from ..scripted.plot import Plot
from ..state.model import Model
from ..words import tables
from ..words.tables import listing
from .base import View, box, classed, html, muted, reveal

HINT = "Click a bus to move, fault or keep it supplied, or a line's middle to trip it or keep it closed."
SHADINGS = {"Islands": "islands", "Voltage in AC": "voltage", "Shedding in AC": "shedding"}
NO_PLAN = "This grid has no plan. Point at a bus for its details."
MOST_TARGETS = 6


def find_bus(grid: Grid, words: str) -> int:
    """By its number, else by its name, its ID or a part of its name."""
    if words.isdecimal() and int(words) in grid:
        return int(words)
    shown = grid.buses[~grid.buses["hidden"]]
    names = shown["name"].str.split().str.join(" ").str.casefold()
    for found in (names == words.casefold(), shown["id"] == words, names.str.contains(words.casefold(), regex=False)):
        if found.any():
            return int(shown["number"][found].iloc[0])
    raise InputError(f"{grid.name} has no bus numbered or named {words!r}.")


def _branches_named(grid: Grid, words: str) -> list[int]:
    try:
        return grid.branch_rows(words).tolist()
    except InputError:
        return []


class MapView(View):
    """The island map. With `editable=False`, a click only shows details.

    Panels of the same `model` are linked.

    >>> panel = MapView(Model("case9", k=2))
    """

    def __init__(self, model: Model, *, editable: bool = True) -> None:
        super().__init__(model, "isc-map")
        self._editable = editable
        self._line: int | None = None  # a row of the branch table
        self._focus: int | None = None
        self._targets: list[int] = []
        self._bare: Grid | None = None  # on show with no plan
        self._plot, self._details = Plot(height="auto"), html("isc-details")
        self._plot._offer_lasso()
        self._plot.on_pick(lambda kind, keys: self._act(lambda: self._pick(kind, keys)))
        search = widgets.Text(
            placeholder="Find a bus, or a line such as 4-5",
            continuous_update=False,
            tooltip="Find: a bus by its number or name, or a line by its two buses.",
        )
        self._shading = widgets.Dropdown(options=SHADINGS, tooltip="Shading: what the buses' marks show.")
        self._redrawing(self._shading)
        self._fault = self._button(
            "Fault here", self._set_fault, "Put a short circuit here. On a line, that line trips."
        )
        self._moves = [
            self._button("", partial(self._move, place), "Score the plan with this change.")
            for place in range(MOST_TARGETS)
        ]
        self._trip = self._button("", self._switch_trip, "Change whether it is out before the split.")
        self._keep = self._button("", self._switch_kept, "Change whether a plan may open it.")
        self._supply = self._button("", self._switch_supplied, "Change whether an island is made around this load.")
        self._clear = self._button("Deselect", lambda: self._pick("bus", []), "Select nothing.")
        self._search = classed(self._on_change(search, self._find), "isc-find")
        edits = (*self._moves, self._trip, self._keep, self._supply, self._fault)
        self._for_selection = (*edits, self._clear) if editable else (self._clear,)
        for button in () if editable else edits:
            button.close()  # or a browser could still press it
        self._lay_out(box("isc-toolbar", self._search, self._details, *self._for_selection, self._shading), self._plot)

    def _pick(self, kind: str, keys: list[int]) -> None:
        if self._bare:
            return
        self._line = keys[0] if kind == "line" else None
        self.model.select([] if kind == "line" else keys)
        if not keys:
            self._search.value = ""
            self._focus = None

    def _find(self, words: str) -> None:
        words, grid = " ".join(words.split()), (self.model.plan or self.model.inputs).grid
        if re.fullmatch(r"\d+ ?[-–] ?\d+(:\S+)?", words):
            self._go_to(grid, "line", int(grid.branch_rows(words.replace(" ", ""), "Line")[0]))
        elif words and words not in grid and len(rows := _branches_named(grid, words)):
            self._go_to(grid, "line", rows[0])
        elif words:
            self._go_to(grid, "bus", find_bus(grid, words))
        else:
            self._pick("bus", [])
            self.model.update(error="")

    def _go_to(self, grid: Grid, kind: str, key: int) -> None:
        self._line = key if kind == "line" else None
        self._focus = int(grid.branch_ends[key, 0]) if kind == "line" else key
        self.model.update(error="", selection=() if kind == "line" else (key,))

    def _set_fault(self) -> None:
        model, grid = self.model, self.model.current().plan.grid
        clear = model.fault.clear if model.fault else Fault.clear
        if self._line is not None:
            model.set_fault(Fault(int(grid.branch_ends[self._line, 0]), clear, [grid.branch_names[self._line]]))
        else:
            model.set_fault(Fault(model.selection[0], clear))
        model.update(view="Dynamics")

    def _move(self, place: int) -> None:
        self.model.move(self.model.selection, self._targets[place])

    def _switched(self, names: Any) -> list[str]:
        """`names` with the selected line added or taken out, however they spell it."""
        grid = self.model.current().plan.grid
        rows = {int(row) for name in names for row in grid.branch_rows(name, "Line")} ^ {self._line}
        return [grid.branch_names[row] for row in sorted(row for row in rows if row is not None)]

    def _switch_trip(self) -> None:
        lines, generators, demand = self.model.inputs.disturbance
        self.model.disturb(self._switched(lines), generators, demand)

    def _switch_kept(self) -> None:
        self.model.set(keep_closed=self._switched(self.model.inputs.settings.keep_closed))

    def _switch_supplied(self) -> None:
        model = self.model
        selected, protected = model.selection, model.current().plan.protected_buses
        if set(selected) <= set(protected):
            model.protect([bus for bus in protected if bus not in selected])
        else:
            model.protect([*model.inputs.settings.protect, *self._with_load(selected)])
        self._pick("bus", [])

    def _with_load(self, buses: tuple[int, ...]) -> list[int]:
        """A box also takes buses with nothing to supply, which the island need not hold."""
        grid = (self.model.plan or self.model.inputs).grid
        loads = grid.buses["pd"][grid.bus_rows(buses, "Selected bus")]
        return [bus for bus, load in zip(buses, loads, strict=True) if load > 0]

    def _bare_grid(self) -> Grid | None:
        """The grid that is open, once a search has found no plan for it."""
        model = self.model
        grid = model.inputs.grid
        has_failed = not model.busy or self._bare is grid
        return grid if model.lacks_plan and has_failed else None

    def _is_stale(self) -> bool:
        return self.model.stale and not (self.model.lacks_plan and not self.model.busy)

    def _inputs(self) -> tuple[Any, ...]:
        model = self.model
        shown = model.plan, model.selection, model.fault, model.spot, self._line, self._focus, self._shading.value
        return *shown, model.stale, self._bare_grid()

    def _draw(self) -> None:
        model = self.model
        self._bare = self._bare_grid()
        plan = None if self._bare else model.plan
        for button in self._for_selection:
            reveal(button, False)
        reveal(self._search, plan)
        reveal(self._shading, plan and plan.ac)
        if plan:
            self._draw_plan(plan)
        elif self._bare and self._has_changed("map", self._bare):
            self._details.value = muted(NO_PLAN)
            self._plot.show(grid_map(self._bare))

    def _draw_plan(self, plan: Plan) -> None:
        model = self.model
        if self._has_changed("grid", plan.grid.fingerprint):
            self._line = self._focus = None
            self._search.value = ""
        if spot := model.spot:
            model.spot = None
            self._go_to(plan.grid, *spot)
        marked = list(model.selection)
        if marked:
            self._line = None
            self._describe_buses(plan)
        elif self._line is not None:
            marked = plan.grid.branch_ends[self._line].tolist()
            self._describe_line(plan, self._line)
        else:
            self._details.value = muted(HINT if self._editable else "Point at a bus or a line for its details.")
        is_one_place = len(model.selection) == 1 or self._line is not None
        reveal(self._fault, self._editable and not model.stale and is_one_place)
        reveal(self._clear, marked)
        keywords = {"highlight": marked, "focus": self._focus, "fault": model.fault, "shading": self._shading.value}
        # A new weight or a verdict seldom changes what the map shows, and a large one is slow to draw.
        unsolved = plan.ac.islands["near_bus"].dropna().tolist() if plan.ac else []
        marks = plan.trip_generators, plan.shed_load, unsolved, replace(plan.settings, weights=(1, 1, 1))
        shaded = plan.ac if self._shading.value != "islands" else None
        if self._has_changed("map", plan.grid, plan.labels.tobytes(), plan.opened.tobytes(), marks, shaded, keywords):
            self._plot.show(described_map(plan, **keywords))

    def _describe_buses(self, plan: Plan) -> None:
        grid, island = plan.grid, island_of_rows(plan)
        rows = grid.bus_rows(self.model.selection, "Selected bus")
        ends = grid.branches.loc[grid.branches["on"], ["from_bus", "to_bus"]].to_numpy()
        beside = set(island[ends[np.isin(ends, rows).any(axis=1)]].ravel().tolist()) - {-1}
        own = set(island[rows].tolist())
        self._targets = [each + 1 for each in sorted(beside) if own != {each} and -1 not in own][:MOST_TARGETS]
        if len(rows) == 1:
            title = f"Bus {self.model.selection[0]} {grid.buses['name'][rows[0]]}"
        else:
            title = f"{len(rows):,} buses: {listing(self.model.selection, 3)}"
        where = "outside the split" if own == {-1} else "in island " + listing(each + 1 for each in sorted(own - {-1}))
        if plan.settings.protect and len(own) == 1 and own != {-1}:
            where = f"in {tables.island_name(plan, min(own) + 1)}"
        if self._editable and not self._targets and own != {-1}:
            where += ", away from its border"
        load = tables.number(grid.buses["pd"][rows].sum())
        self._details.value = f"<b>{escape(title)}</b> {where}; load {load} MW"
        for button, target in zip(self._moves, self._targets, strict=False):
            button.description = f"Move to {tables.island_name(plan, target)}"
            reveal(button, self._editable and not self.model.stale)
        is_protected = set(self.model.selection) <= set(plan.protected_buses)
        self._supply.description = "Stop protecting" if is_protected else "Keep supplied"
        can_change = is_protected or (-1 not in own and self._with_load(self.model.selection))
        reveal(self._supply, self._editable and not self.model.stale and can_change)

    def _describe_line(self, plan: Plan, row: int) -> None:
        grid = plan.grid
        line = plan.branch_table.loc[row]
        inputs = self.model.inputs
        is_on = grid.branches["on"][row]
        is_inside = not np.isnan(line["mw"])
        state = f"carries {tables.number(line['mw'])} MW" if is_inside else "is outside the split"
        if line["opened"]:
            state += ", and is to be opened"
        self._details.value = f"<b>Line {escape(grid.branch_names[row])}</b> {state if is_on else 'is out of service'}"
        can_edit = self._editable and not self.model.stale and not grid.branches["fixed"][row]
        self._trip.description = "Trip it" if is_on else "Put it back"
        self._keep.description = "Let it open" if line["kept_closed"] else "Keep it closed"
        reveal(self._trip, can_edit and inputs.grid.branches["on"][row] and (inputs.visit or not inputs.loaded))
        reveal(self._keep, can_edit and is_inside)
