"""The grid, the disturbance and the settings."""

import math
import re
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

import isc_core as isc

from ..scripted.elements import Menu
from ..scripted.transfer import Upload
from ..state import catalogue
from ..state.model import Model
from ..state.request import PROTECTION
from ..words.glossary import HELP
from .base import Panel, box, classed, html, label, muted, offer, reveal
from .dynamics import RESCUE

WEIGHTS = (0, *(round(step * 10.0**power, 4) for power in (-2, -1, 0, 1) for step in (1, 1.5, 2, 3, 5, 7)), 100)
# Each setting's stops. A value from a saved plan is added to them.
STOPS: dict[str, tuple[float, ...]] = {
    "k": tuple(range(2, isc.Settings.MOST_ISLANDS + 1)),
    "max_share": tuple(step / 200 for step in range(12, 201)),
    "min_share": tuple(step / 200 for step in range(101)),
    "ramp": (0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1),
    "effort": (0.1, 0.25, 0.5, 1, 2, 4, 8, 16),
    "eci_weight": (-1, -0.1, -0.01, -0.001, -0.0001, 0, 0.0001, 0.001, 0.01, 0.1, 1),
    "granularity": (1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8),
    "weights": WEIGHTS,
    "line_cost": (0, 1, 2, 5, 10, 20, 50, 100, 200, 500),
    "clear": tuple(step / 100 for step in range(1, 61)),
    "reach": tuple(step / 20 for step in range(21)),
    "demand": tuple(step / 20 for step in range(10, 51)),
}
PERCENTAGES = ("max_share", "min_share", "ramp", "reach")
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
    "coordinates, groups or islands. You can choose several at once."
)


def _items(text: str) -> list[str]:
    """Blanks part numbers, but belong to a name."""
    items: list[str] = []
    for part in re.split("[,;]", text):
        numbers = re.sub(r"\s*([-–:])\s*", r"\1", part).split()
        items += numbers if all(re.fullmatch(r"[\d.–-]+(:.*)?", each) for each in numbers) else [part.strip()]
    return items


def _listed(items: Any) -> str:
    return ", ".join(map(str, items or ()))


def _number(text: str) -> Any:
    """What is not a number goes on as it is, so that the settings' own check names it."""
    try:
        return float(text)
    except ValueError:
        return text


class Controls(Panel):
    """The grid, the disturbance and the settings. Every change starts a new search.

    Panels of the same `model` are linked.

    >>> panel = Controls(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-controls")
        self._updates: list[Callable[[], object]] = []
        self._draws = 0
        self._summary = html()
        self._grid = Menu(hint="Grid: a ready-made scenario, a built-in grid, or one that you uploaded.")
        classed(self._on_change(self._grid, self._open), "isc-set-grid widget-dropdown")
        self._own: list[isc.Grid] = []
        self._clearing = isc.Fault.clear
        self._follow = self._check(
            "follow", "Let both follow K", self._follow_k, lambda: self._shares() == (None, None)
        )
        self._regression = self._text(
            "regression", "Regression a, b", "0.43, 0.02",
            lambda text: model.set(regression=[_number(item) for item in re.split(r"[,;\s]+", text) if item] or None),
            lambda: _listed(self._setting("regression")),
        )  # fmt: skip
        weights = ("Coherency α<sub>C</sub>", "Flow disruption α<sub>D</sub>", "Load shedding α<sub>S</sub>")
        folds = {
            "Disturbance": self._disturbance(),
            "Protection": self._protection(),
            "Planner constraints": self._constraints(),
            "Shedding model": self._shedding(),
            "Strategies and refinement": self._method(),
        }
        self._folds = widgets.Accordion([box("isc-column", *rows) for rows in folds.values()], titles=tuple(folds))
        balance = self._button("Balance", self._balance, "Set the weights so that C, D and S count about alike in F.")
        self._lay_out(
            html(value="<h3>Grid</h3>"),
            box("isc-row", self._grid, Upload("Upload…", ACCEPTED, model.upload)),
            self._summary,
            box("isc-row isc-heading", html(value="<h3>Weights in the total cost F</h3>"), balance),
            *(self._part_slider("weights", index, words) for index, words in enumerate(weights)),
            html(value="<h3>Islands</h3>"),
            self._setting_slider("k", "Number K"),
            self._setting_slider("max_share", "Largest share W"),
            self._setting_slider("min_share", "Smallest share"),
            self._follow,
            self._folds,
            html("isc-help-line", '<p class="isc-help">Point at a control, or tab to it, for a line of help.</p>'),
        )

    def _open(self, choice: str) -> None:
        if choice in catalogue.SCENARIOS:
            self.model._open_scenario(choice)
        else:
            self.model.open(self._own[int(choice.removeprefix(YOURS))] if choice.startswith(YOURS) else choice)

    def _balance(self) -> None:
        metrics = self.model._current().plan.metrics
        largest = max(metrics[name] for name in "CDS")
        # A term that is all but 0 has nothing to balance, and keeps its weight.
        wanted = [
            largest / metrics[name] if metrics[name] > 1e-4 * largest else weight or 1
            for name, weight in zip("CDS", self._setting("weights"), strict=True)
        ]
        fitting = [each / max(max(wanted) / WEIGHTS[-1], 1) for each in wanted]
        self.model.set(weights=[min(WEIGHTS[1:], key=lambda stop: abs(math.log(stop / each))) for each in fitting])

    def _fault(self) -> list[widgets.Widget]:
        def now() -> dict[str, Any]:
            fault = self.model.fault
            parts = {"bus": fault.bus, "trip": [*fault.trip, *fault.generators]} if fault else {"bus": None, "trip": []}
            return parts | {"clear": fault.clear if fault else self._clearing}

        def change(**parts: Any) -> None:
            parts = now() | parts
            self._clearing = parts["clear"]
            self.model.set_fault(isc.Fault(**parts) if parts["bus"] is not None or parts["trip"] else None)

        def read_bus() -> str:
            return "" if now()["bus"] is None else str(now()["bus"])

        return [
            box(
                "isc-halves isc-fixed",
                self._text("fault", "Fault at bus", "16", lambda text: change(bus=text.strip() or None), read_bus),
                self._text(
                    "trip", "It trips", "16-17", lambda text: change(trip=_items(text)), lambda: _listed(now()["trip"])
                ),
            ),
            self._slider(
                "clear", "clear", "Cleared after (s)", lambda value: change(clear=value), lambda: now()["clear"]
            ),
            box("isc-row", self._button("Find a rescue", self.model.find_rescue, RESCUE)),
        ]

    def _disturbance(self) -> list[widgets.Widget]:
        def now() -> Any:
            return self.model._request.disturbance

        def change(**parts: Any) -> None:
            self.model.disturb(**now()._asdict() | parts)

        lines = (lambda text: change(lines=_items(text)), lambda: _listed(now().lines))
        units = (lambda text: change(generators=_items(text)), lambda: _listed(now().generators))
        hint = "The paper's protocol: 5 lines and 5 generators out (fewer on a small grid), demand × 1 to 2"
        return [
            self._text("lines", "Lines out", "3-5, 42-49:2", *lines),
            self._text("generators", "Generators off", "10, 12", *units),
            self._slider("demand", "demand", "Demand factor", lambda value: change(demand=value), lambda: now().demand),
            box(
                "isc-row",
                self._button("Draw one at random", self._draw_disturbance, hint),
                self._button(
                    "Clear", self._clear, "Put all lines and generators back, at normal demand and with no fault."
                ),
            ),
            *self._fault(),
        ]

    def _clear(self) -> None:
        self.model.set_fault(None)
        self.model.disturb()

    def _protection(self) -> list[widgets.Widget]:
        def now() -> dict[str, Any]:
            return self._relays() or PROTECTION

        def change(**parts: Any) -> None:
            self.model._set_protection(now() | parts)

        def block(text: str) -> None:
            change(blocked=tuple(_items(text)))

        def switch(on: bool) -> None:
            self.model._set_protection(PROTECTION if on else False)

        return [
            self._check("protection", "Relays act on swings", switch, lambda: bool(self._relays())),
            self._slider("reach", "reach", "Zone 1 reach", lambda value: change(reach=value), lambda: now()["reach"]),
            self._slider(
                "seconds", "clear", "Relay time (s)", lambda value: change(seconds=value), lambda: now()["seconds"]
            ),
            self._text("blocked", "Lines blocked against swings", "8-9", block, lambda: _listed(now()["blocked"])),
        ]

    def _relays(self) -> Any:
        return self.model._conditions.get("protection", PROTECTION)

    def _draw_disturbance(self) -> None:
        grid, self._draws = self.model._request.base, self._draws + 1
        size = grid.info()
        lines, units = min(5, max(size["branches"] - size["buses"], 0) // 8), min(5, size["generators"] // 10)
        drawn = isc.random_disturbance(grid, (self._setting("seed"), self._draws), lines, units)
        self.model.disturb(**drawn | {"demand": round(drawn["demand"], 2)})

    def _constraints(self) -> list[widgets.Widget]:
        def listing(name: str, words: str, example: str) -> widgets.Widget:
            change, read = (lambda text: self.model.set(**{name: _items(text)}), lambda: _listed(self._setting(name)))
            return self._text(name, words, example, change, read)

        return [
            self._text(
                "groups", "Coherent groups, parted by ;", "10, 12; 87, 89",
                lambda text: self.model.set(groups=[_items(group) for group in text.split(";") if _items(group)]),
                lambda: "; ".join(map(_listed, self._setting("groups") or ())),
            ),
            listing("keep_closed", "Lines kept closed", "30-38, 49-69"),
            listing("black_start", "Black-start buses", "10, 49, 69, 100"),
            self._setting_slider("line_cost", "Cost of a line"),
        ]  # fmt: skip

    def _shedding(self) -> list[widgets.Widget]:
        return [
            self._choice("shed", "Estimate of S", SHEDDING),
            self._regression,
            self._setting_slider("ramp", "Generator ramp"),
        ]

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
            *(self._part_slider("granularity", index, f"Granularity r<sub>{index + 1}</sub>") for index in range(4)),
            *map(switch, isc.Settings.STRATEGIES),
            self._check(
                "refine",
                "Refine on the full grid",
                lambda on: self.model.set(refine=on),
                lambda: self._setting("refine"),
            ),
            self._setting_slider("effort", "Refinement effort"),
            self._setting_slider("eci_weight", "Cohesiveness α<sub>ECI</sub>"),
            self._choice("volume", "Volume", {"flow": "Line flows", "capacity": "Capacity and load"}),
        ]

    def _setting(self, name: str) -> Any:
        return self.model._request.settings[name]

    def _shares(self) -> tuple[float | None, float | None]:
        return self._setting("min_share"), self._setting("max_share")

    def _usual(self, name: str) -> float:
        return isc.Settings(k=self._setting("k")).shares[name == "max_share"]

    def _follow_k(self, follow: bool) -> None:
        self.model.set(**{name: None if follow else self._usual(name) for name in ("min_share", "max_share")})

    def _row(self, key: str, words: str, control: widgets.Widget, kind: str = "isc-field") -> widgets.Box:
        return box(f"{kind} isc-set-{key}", label(words, HELP["lines-out" if key == "lines" else key]), control)

    def _slider(self, key: str, name: str, words: str, change: Callable[[Any], object], read: Callable[[], Any]) -> Any:
        slider = self._on_change(widgets.SelectionSlider(options=[0]), change)
        form = "{:.1%}" if name in PERCENTAGES else "{:g}"

        def update() -> None:
            value, stops = read(), [stop for _, stop in slider.options] if len(slider.options) > 1 else []
            # Options must not change under a drag, so a stop that was added stays until it is no use.
            stops = stops if value in stops else sorted({*STOPS[name], value})
            offer(slider, [(form.format(stop), stop) for stop in stops], value)

        self._updates.append(update)
        return self._row(key, words, slider)

    def _setting_slider(self, name: str, words: str) -> Any:
        def read() -> float:
            return self._usual(name) if self._setting(name) is None else self._setting(name)

        return self._slider(name, name, words, lambda value: self.model.set(**{name: value}), read)

    def _part_slider(self, name: str, index: int, words: str) -> Any:
        def parts() -> list[float]:
            value = self._setting(name)
            return [value] * 4 if isinstance(value, int | float) else list(value)

        def change(value: float) -> None:
            self.model.set(**{name: [*parts()[:index], value, *parts()[index + 1 :]]})

        return self._slider(f"{name}-{index}", name, words, change, lambda: parts()[index])

    def _text(
        self, key: str, words: str, example: str, change: Callable[[str], object], read: Callable[[], str]
    ) -> Any:
        field = self._on_change(widgets.Text(placeholder=f"such as {example}", continuous_update=False), change)
        self._updates.append(lambda: setattr(field, "value", read()))
        return self._row(key, words, field, "isc-stacked")

    def _check(
        self, key: str, words: str, change: Callable[[bool], object], read: Callable[[], bool]
    ) -> widgets.Checkbox:
        check = self._on_change(widgets.Checkbox(description=words, indent=False, tooltip=HELP[key]), change)
        self._updates.append(lambda: setattr(check, "value", bool(read())))
        return check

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
        (lines, units, demand), fault, usual = (
            self.model._request.disturbance,
            self.model.fault,
            isc.Settings().to_dict(),
        )

        def changed(*names: str) -> list[str]:
            count = sum((self._setting(name) or None) != (usual[name] or None) for name in names)
            return [f"{count} set"] if count else []

        trouble = [f"{len(lines) + len(units)} out"] if lines or units else []
        if demand != 1:
            trouble.append(f"×{demand:g}")
        if fault:
            trouble.append("fault")
        active = {
            "Disturbance": trouble,
            "Protection": [] if self._relays() == PROTECTION else ["changed" if self._relays() else "off"],
            "Planner constraints": changed("groups", "keep_closed", "black_start", "line_cost"),
            "Shedding model": changed("shed", "ramp"),
            "Strategies and refinement": changed(
                "granularity", "strategies", "refine", "effort", "eci_weight", "volume"
            ),
        }
        return tuple(f"{title}: {', '.join(parts)}" if parts else title for title, parts in active.items())

    def _inputs(self) -> tuple[Any, ...]:
        return self.model._request, self.model._opening, self.model.fault, self.model._conditions

    def _draw(self) -> None:
        model, grid, builtin = self.model, self.model._request.base, isc.cases()
        if not model._opening:
            self._own = [each for each in dict.fromkeys([grid, *model._grids]) if each.source not in builtin]
            groups = {"Scenarios (buses)": [(name, each.label) for name, each in catalogue.SCENARIOS.items()]}
            groups["Yours"] = [(f"{YOURS}{place}", each.name) for place, each in enumerate(self._own)]
            groups |= catalogue.grids()
            if grid not in self._own and not any(grid.source in dict(entries) for entries in groups.values()):
                groups["Yours"].append((grid.source, grid.source))
            self._grid.groups = [[heading, entries] for heading, entries in groups.items() if entries]
            scenario = catalogue.SCENARIOS.get(model._scenario)
            is_scenario = scenario is not None and scenario.case == grid.source
            self._grid.value = model._scenario if is_scenario else f"{YOURS}0" if grid in self._own else grid.source
        load = grid.buses["pd"][grid.buses["piece"] >= 0]
        summary = f"{grid.info()['buses']:,} buses, {load.clip(lower=0).sum():,.1f} MW of load"
        if load.min() < -0.5:
            summary += f"; {-load.clip(upper=0).sum():,.0f} MW of negative load counts as generation"
        self._summary.value = muted(summary)
        self._folds.titles = self._fold_titles()
        reveal(self._regression, self._setting("shed") == "regression")
        for update in self._updates:
            update()
