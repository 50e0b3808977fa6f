"""The plan through its states: each island's balance, the worst states, and the arming table."""

from typing import Any

import pandas as pd

from isc_core import Plan

from .. import figures
from ..drawing.colours import island_colours
from ..scripted.elements import Sheet
from ..scripted.plot import Plot
from ..state.model import Model
from ..words import bands, tables
from ..words.markup import chip, html_list, html_table
from .base import View, advice_html, box, classed, html, muted, reveal

NO_STATES = "Upload tables of hours, a change table or several cases, and each plan is one boundary for them all."
NOT_ARMED = "Press Arm to choose, by simulation, what each island sheds or trips for the import that it measures."
FEWEST_LISTED, MOST_LISTED = 10, 100


class StatesView(View):
    """Each island's balance through the states, and the worst of them. A click holds the plan in that state.

    Panels of the same `model` are linked.

    >>> panel = StatesView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-states")
        self._plot = Plot(height="auto")
        self._plot.on_pick(lambda _, keys: self._open(keys[0]))
        self._worst = Sheet(lambda _, key: self._open(int(key)))
        self._scheme = html("isc-scrolls isc-scheme")
        self._missing = box("isc-empty", html(value=muted(NO_STATES)))
        left = box("isc-column", self._plot, classed(self._worst, "isc-scrolls isc-worst"))
        self._content = box("isc-halves", left, self._scheme)
        self._lay_out(self._missing, self._content)

    def _open(self, state: int) -> None:
        self._act(lambda: self.model.show_state(state))

    def _inputs(self) -> tuple[Any, ...]:
        answer = self.model.answer
        return (answer.over_states, answer.inputs.loaded, answer.inputs.visit or "") if answer else (None, None, "")

    def _draw(self) -> None:
        plan, loaded, visited = self._inputs()
        reveal(self._missing, plan is None)
        reveal(self._content, plan)
        if plan is None:
            return
        self._plot.show(figures.balances(plan, marked=visited))
        self._worst.value = _worst(plan, can_open=loaded is not None)
        notes = (
            "<h3>Notes on the states</h3>" + html_list(loaded.states.notes) if loaded and loaded.states.notes else ""
        )
        self._scheme.value = _advice(plan) + _arming(plan) + notes


def worst_states(plan: Plan) -> pd.DataFrame:
    """By position. Those in which the scheme fails come first; unarmed, those that must shed most."""
    table = plan.state_table
    assert table is not None
    if plan.outcomes is None:
        costs = {"S_protected": "Protected load lacking (MW)", "S": "Est. shed S (MW)", "D": "D (MW)", "F": "F"}
        costs = {name: title for name, title in costs.items() if name in table}
        worst = table.sort_values(list(costs), ascending=False, kind="stable").head(FEWEST_LISTED)
        figures = {title: worst[name].map(tables.number) for name, title in costs.items()}
        return pd.DataFrame({"State": worst["name"], "Load (MW)": worst["load_mw"].map(tables.number), **figures})
    losses = {"lost_mw": "Lost (MW)", "lost_alone_mw": "Without it"}
    if plan.protected_buses:
        losses = {"protected_lost_mw": "Protected, lost (MW)", "protected_lost_alone_mw": "Without it"}
    losses = {name: title for name, title in losses.items() if name in table}
    tried = table[table["holds"].notna()].sort_values(list(losses), ascending=False).sort_values("holds", kind="stable")
    worst = tried.head(min(max((~tried["holds"]).sum(), FEWEST_LISTED), MOST_LISTED))
    outcomes = worst["cause"].where(worst["cause"] != "", worst["outcome"])
    figures = {title: worst[name].map(tables.number) for name, title in losses.items()}
    return pd.DataFrame({"State": worst["name"], **figures, "Outcome": outcomes})


def _worst(plan: Plan, can_open: bool) -> str:
    worst = worst_states(plan)
    picks = [f"state:{state}" for state in worst.index] if can_open else []
    help_line = "Click one, here or on a curve, to open it." if can_open else "To open one, upload the states again."
    if len(worst) == 1 and not can_open:
        help_line = "It was armed in the grid's own state alone."
    table = html_table(worst, picks=picks, hint="Hold the plan in this state, and simulate it")
    return f'<h3>Worst states <span class="isc-muted">{help_line}</span></h3>{table}'


def _advice(plan: Plan) -> str:
    moved = [str(each) for each in plan.remarks if each.kind == "another boundary"]
    return advice_html(plan, {"Boundary": f"{moved[0]} Hold plan does that."} if moved else {})


def _arming(plan: Plan) -> str:
    parts = []
    for table in bands.arming_tables(plan):
        name = tables.capital(tables.island_name(plan, table.island))
        listed = html_table(bands.band_list(plan, table))
        parts.append(
            f'<h3>{chip(island_colours(plan)[table.island - 1])}{name}</h3><div class="isc-bands">{listed}</div>'
            + muted(bands.tested_words(table))
        )
    return "".join(parts) or "<h3>Arming table</h3>" + muted(NOT_ARMED)
