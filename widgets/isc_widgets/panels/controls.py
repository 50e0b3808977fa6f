"""The grid, the disturbance and the settings."""

import math
import re
from html import escape
from typing import Any

import ipywidgets as widgets

import isc_core as isc

from ..scripted.elements import Menu
from ..scripted.transfer import Upload
from ..state import catalogue
from ..state.activity import LABELS
from ..state.inputs import PROTECTION, Disturbance
from ..state.model import OWN_TROUBLE, Model
from ..words.tables import counted
from .base import box, classed, html, muted, offer, reveal
from .form import WEIGHTS, items_in, listed, number_in
from .trouble import CRITERIA, TroubleForm

SHEDDING = {
    "losses": "Max flow with losses",
    "maxflow": "Max flow",
    "excess": "Excess load",
    "regression": "Regression",
}
PAPERS_REGRESSION = [0.43, 0.02]
YOURS = "yours:"
ACCEPTED = (
    "A grid (MATPOWER, PSS/E, pandapower, CGMES, UCTE, XIIDM or DGS), a .dyr, a saved plan, or a table of inertia, "
    "coordinates, groups or islands. For many states: tables of hours, a change table, or several cases at once."
)
# For r1 to r4, the strategy in which it shows most.
SET_BY_GRANULARITY = ("I", "II", "V", "VI")


class Controls(TroubleForm):
    """The grid, the disturbance and the settings. Every change starts a new search.

    Panels of the same `model` are linked.

    >>> panel = Controls(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-controls")
        self._summary, self._given = html(), html()
        self._grid = Menu(hint="Grid: a ready-made scenario, a built-in grid, or one that you uploaded.")
        classed(self._on_change(self._grid, self._open), "isc-set-grid widget-dropdown")
        self._own: list[isc.Grid] = []
        self._follow = self._check(
            "follow", "Let both follow K", self._follow_k, lambda: self._shares() == (None, None)
        )
        self._regression = self._text(
            "regression",
            "Regression a, b",
            "0.43, 0.02",
            lambda text: model.set(regression=[number_in(item) for item in re.split(r"[,;\s]+", text) if item] or None),
            lambda: listed(self._setting("regression")),
        )
        self._states_words = html("isc-details")
        remove = self._button("Remove", model.remove_states, "Drop the states, and search in the grid's own.")
        self._states = box("isc-row isc-loaded", self._states_words, remove)
        self._protected_words = html("isc-details")
        stop = self._button("Stop", lambda: model.protect([]), "Protect no load, and search for K islands again.")
        self._protected = box("isc-row isc-protected", self._protected_words, stop)
        count = self._setting_slider("k", "Number K")
        least = self._setting_slider("min_share")
        self._of_k_islands = (count, least, self._follow)
        weights = ("Coherency α<sub>C</sub>", "Flow disruption α<sub>D</sub>", "Load shedding α<sub>S</sub>")
        folds = {
            "Disturbance": [self._given, *self._disturbance()],
            "Checks and criteria": [*self._checks(), self._setting_slider("ac_effort")],
            "Protection and machines": [*self._protection(), self._stand_ins()],
            "Planner constraints": self._constraints(),
            "Method": self._method(),
        }
        self._folds = widgets.Accordion([box("isc-column", *rows) for rows in folds.values()], titles=tuple(folds))
        balance = self._button("Balance", self._balance, "Set the weights so that C, D and S count about alike in F.")
        settings = box(
            "isc-column isc-settings",
            html(value="<h3>Grid</h3>"),
            box("isc-row", self._grid, Upload("Upload…", ACCEPTED, model.upload)),
            self._summary,
            self._states,
            box("isc-row isc-heading", html(value="<h3>Weights in the total cost F</h3>"), balance),
            *(self._part_slider("weights", index, words) for index, words in enumerate(weights)),
            html(value="<h3>Islands</h3>"),
            self._protected,
            count,
            self._setting_slider("max_share"),
            least,
            self._follow,
            self._folds,
        )
        hint = '<p class="isc-help">Point at a control, or tab to it, for a line of help.</p>'
        self._lay_out(settings, html("isc-help-line", hint))

    def _open(self, choice: str) -> None:
        if choice in catalogue.SCENARIOS:
            self.model.open_scenario(choice)
        else:
            self.model.open(self._own[int(choice.removeprefix(YOURS))] if choice.startswith(YOURS) else choice)

    def _balance(self) -> None:
        metrics = self.model.current().plan.metrics
        largest = max(metrics[name] for name in "CDS")
        # A term that is all but 0 has nothing to balance, and keeps its weight.
        wanted = [
            largest / metrics[name] if metrics[name] > 1e-4 * largest else weight or 1
            for name, weight in zip("CDS", self._setting("weights"), strict=True)
        ]
        fitting = [each / max(max(wanted) / WEIGHTS[-1], 1) for each in wanted]
        self.model.set(weights=[min(WEIGHTS[1:], key=lambda stop: abs(math.log(stop / each))) for each in fitting])

    def _constraints(self) -> list[widgets.Widget]:
        def listing(name: str, example: str) -> widgets.Widget:
            def change(text: str) -> None:
                self.model.set(**{name: items_in(text)})

            return self._text(name, LABELS[name], example, change, lambda: listed(self._setting(name)))

        return [
            *self._protecting(),
            self._text(
                "groups",
                f"{LABELS['groups']}, parted by ;",
                "10, 12; 87, 89",
                lambda text: self.model.set(groups=[items_in(group) for group in text.split(";") if items_in(group)]),
                lambda: "; ".join(map(listed, self._setting("groups") or ())),
            ),
            listing("keep_closed", "30-38, 49-69"),
            listing("black_start", "10, 49, 69, 100"),
            self._setting_slider("line_cost", "Cost of a line"),
        ]

    def _protecting(self) -> list[widgets.Widget]:
        def update() -> None:
            if self._has_changed("regions", grid := self.model.inputs.grid):
                regions = _regions(grid)
                offer(menu, [("Choose…", ""), *((region, region) for region in regions)], "")
                reveal(row, regions)

        def add(region: str) -> None:
            with self._quietly():
                menu.value = ""  # first, as the region may be refused
            self.model.protect([*self._setting("protect"), region])

        menu = self._on_change(widgets.Dropdown(), add)
        row = self._row("region", "Or area, zone", menu)
        self._updates.append(update)
        field = self._text(
            "protect",
            "Loads to keep supplied",
            "20, 21, area 2",
            lambda text: self.model.protect(items_in(text)),
            lambda: listed(self._setting("protect")),
        )
        return [field, row]

    def _method(self) -> list[widgets.Widget]:
        def switch(name: str) -> widgets.Widget:
            def change(on: bool) -> None:
                others = [each for each in self._setting("strategies") if each != name]
                self.model.set(strategies=[*others, name] if on else others)

            return self._check(
                "strategy",
                f"{name}  {isc.Settings.STRATEGIES[name]}",
                change,
                lambda: name in self._setting("strategies"),
            )

        return [
            self._choice("shed", "Estimate of S", SHEDDING),
            self._regression,
            self._setting_slider("ramp", "Generator ramp"),
            *(self._part_slider("granularity", index, f"Granularity r<sub>{index + 1}</sub>") for index in range(4)),
            *map(switch, isc.Settings.STRATEGIES),
            self._check(
                "refine",
                "Refine on the full grid",
                lambda on: self.model.set(refine=on),
                lambda: self._setting("refine"),
            ),
            self._setting_slider("effort"),
            self._setting_slider("eci_weight", "Cohesiveness α<sub>ECI</sub>"),
            self._choice("volume", "Volume", {"flow": "Line flows", "capacity": "Capacity and load"}),
        ]

    def _shares(self) -> tuple[float | None, float | None]:
        return self._setting("min_share"), self._setting("max_share")

    def _usual(self, name: str) -> float:
        least, most = isc.Settings(k=self._setting("k")).shares
        if self.model.inputs.protects:
            least, most = self._chosen_shares()
        return most if name == "max_share" else least

    def _chosen_shares(self) -> tuple[float, float]:
        """Around protected loads, the search chooses them."""
        plan = self.model.plan
        return plan.settings.shares if plan and plan.settings.protect else (0, 1)

    def _follow_k(self, follow: bool) -> None:
        self.model.set(**{name: None if follow else self._usual(name) for name in ("min_share", "max_share")})

    def _setting_slider(self, name: str, words: str = "") -> Any:
        def read() -> float:
            return self._usual(name) if self._setting(name) is None else self._setting(name)

        return self._slider(name, name, words or LABELS[name], lambda value: self.model.set(**{name: value}), read)

    def _part_slider(self, name: str, index: int, words: str) -> Any:
        def change(value: float) -> None:
            if name == "granularity":
                self.model.regranulated = SET_BY_GRANULARITY[index]
            parts = self._setting(name)
            self.model.set(**{name: [*parts[:index], value, *parts[index + 1 :]]})

        return self._slider(f"{name}-{index}", name, words, change, lambda: self._setting(name)[index])

    def _choice(self, name: str, words: str, labels: dict[str, str]) -> Any:
        def choose(value: str) -> None:
            needs_terms = value == "regression" and not self._setting("regression")
            self.model.set(**{name: value}, **({"regression": PAPERS_REGRESSION} if needs_terms else {}))

        menu = self._on_change(widgets.Dropdown(), choose)

        def update() -> None:
            value = self._setting(name)
            offer(menu, [(labels.get(each, each), each) for each in dict.fromkeys([*labels, value])], value)

        self._updates.append(update)
        return self._row(name, words, menu)

    def _fold_titles(self) -> tuple[str, ...]:
        """A closed fold says what is set inside it."""
        inputs, usual = self.model.inputs, isc.Settings()
        lines, units, demand = Disturbance.of(*inputs.grid.disturbances, inputs.disturbance._asdict())
        criteria = sum(inputs.simulation.get(name, own[-1]) != own[-1] for name, own in CRITERIA.items())

        def changed(names: str, more: int = 0) -> str:
            count = more + sum(self._setting(name) != getattr(usual, name) for name in names.split())
            return f"{count} set" if count else ""

        out = len(lines) + len(units)
        relays = self._relays() != PROTECTION and ("relays set" if self._relays() else "no relays")
        active: dict[str, list[Any]] = {
            "Disturbance": [out and f"{out} out", demand != 1 and f"×{demand:g}", inputs.fault and "fault"],
            "Checks and criteria": [not inputs.check and "off", changed("ac_effort", criteria)],
            "Protection and machines": [relays, inputs.grid.stand_ins != "typical" and inputs.grid.stand_ins],
            "Planner constraints": [changed("protect groups keep_closed black_start line_cost")],
            "Method": [changed("shed ramp granularity strategies refine effort eci_weight volume")],
        }
        return tuple(": ".join(filter(None, [title, ", ".join(filter(None, own))])) for title, own in active.items())

    def _inputs(self) -> tuple[Any, ...]:
        model = self.model
        return model.inputs, "open" in model.stages, model.error, self._state(), self._chosen_shares()

    def _state(self) -> isc.Grid:
        plan = self.model.plan
        return plan.grid if plan and not self.model.lacks_plan else self.model.inputs.grid

    def _draw(self) -> None:
        if "open" not in self.model.stages:
            self._offer_grids()
        if self._has_changed("summary", self._state()):
            self._summary.value = muted(self._grid_in_words())
        given = " ".join(self.model.inputs.grid.disturbance_notes)
        self._given.value = muted(f"The grid came disturbed. {given} What you set here is added.") if given else ""
        self._folds.titles = self._fold_titles()
        reveal(self._regression, self._setting("shed") == "regression")
        self._draw_kind_of_plan()
        super()._draw()

    def _draw_kind_of_plan(self) -> None:
        inputs = self.model.inputs
        reveal(self._states, loaded := inputs.loaded)
        if loaded:
            left_out = f", {len(loaded.states.unsolved):,} left out" if len(loaded.states.unsolved) else ""
            words = counted(len(loaded.states), "state") + left_out + (f": {loaded.source}" if loaded.source else "")
            self._states_words.value = f'<span title="{escape(words)}">{escape(words)}</span>'
        reveal(self._protected, inputs.protects)
        self._protected_words.value = escape(f"One island, around {listed(self._setting('protect'))}")
        for control in self._of_k_islands:
            reveal(control, not inputs.protects)
        for control in self._of_one_state:
            reveal(control, inputs.visit or not loaded)
        if loaded and not inputs.visit:
            self._given.value = muted(OWN_TROUBLE)

    def _offer_grids(self) -> None:
        model = self.model
        grid = model.inputs.grid
        builtin = isc.cases()
        others = [each for each in model.grids if each.name != grid.name]
        self._own = [each for each in (grid, *others) if each.source not in builtin]
        groups = {"Scenarios (buses)": [(name, each.label) for name, each in catalogue.SCENARIOS.items()]}
        groups["Yours"] = [(f"{YOURS}{place}", each.name) for place, each in enumerate(self._own)]
        groups |= catalogue.grids()
        if grid not in self._own and not any(grid.source in dict(entries) for entries in groups.values()):
            groups["Yours"].append((grid.source, grid.source))
        self._grid.groups = [[heading, entries] for heading, entries in groups.items() if entries]
        if model.inputs.scenario:
            self._grid.value = model.inputs.scenario
        elif grid in self._own:
            self._grid.value = f"{YOURS}{self._own.index(grid)}"
        else:
            self._grid.value = grid.source

    def _grid_in_words(self) -> str:
        grid = self._state()
        load = grid.buses["pd"][grid.buses["piece"] >= 0]
        served = load.clip(lower=0).sum()
        words = f"{served:,.1f} MW of load"
        if grid.shed_mw >= 0.5:  # even with no plan
            words = f"{served:,.0f} of {served + grid.shed_mw:,.0f} MW served"
        words = f"{grid.info()['buses']:,} buses, {words}"
        if load.min() < -0.5:
            words += f"; {-load.clip(upper=0).sum():,.0f} MW of negative load counts as generation"
        return words


def _regions(grid: isc.Grid) -> list[str]:
    """The areas and the zones that have load, of each kind that there are several."""
    found = []
    loaded = grid.buses[(grid.buses["pd"] > 0) & (grid.buses["piece"] == 0)]
    for kind in ("area", "zone"):
        names = loaded[f"{kind}_name"].str.strip()
        names = [name for name in names.where(names != "", loaded[kind]).unique() if name]
        if len(names) > 1:
            found += [
                f"{kind} {name}"
                for name in sorted(names, key=lambda name: name.zfill(12) if name.isdecimal() else name)
            ]
    return found
