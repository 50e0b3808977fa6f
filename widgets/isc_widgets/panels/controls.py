"""The grid, the disturbance and the settings."""

import re
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

import isc_core as isc

from ..state.model import Model
from ..transfer import Upload
from .base import Panel, box, classed, html, muted, offer, reveal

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
    "demand": tuple(step / 20 for step in range(10, 51)),
}
PERCENTAGES = ("max_share", "min_share", "ramp")
SHEDDING = {
    "losses": "Max flow with losses",
    "maxflow": "Max flow",
    "excess": "Excess load",
    "regression": "Regression",
}
ACCEPTED = (
    "A grid (MATPOWER, PSS/E, pandapower, CGMES, UCTE, XIIDM or DGS), a .dyr, a saved plan, or a table of inertia, "
    "coordinates, groups or islands. You can choose several at once."
)


def _items(text: str) -> list[str]:
    return [item for item in re.split(r"[,;\s]+", re.sub(r"\s*([-–:])\s*", r"\1", text)) if item]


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
        self._grid = classed(self._on_change(widgets.Dropdown(), model.open), "isc-set-grid")
        self._follow = self._check("Let both follow K", self._follow_k, lambda: self._shares() == (None, None))
        self._regression = self._text(
            "regression", "Regression a, b", "0.43, 0.02",
            lambda text: model.set(regression=[_number(item) for item in re.split(r"[,;\s]+", text) if item] or None),
            lambda: _listed(self._setting("regression")),
        )  # fmt: skip
        weights = ("Coherency α<sub>C</sub>", "Flow disruption α<sub>D</sub>", "Load shedding α<sub>S</sub>")
        folds = {
            "Disturbance": self._disturbance(),
            "Planner constraints": self._constraints(),
            "Shedding model": self._shedding(),
            "Strategies and refinement": self._method(),
        }
        self._lay_out(
            html(value="<h3>Grid</h3>"),
            box("isc-row", self._grid, Upload("Upload…", ACCEPTED, model.upload)),
            self._summary,
            html(value="<h3>Weights in the total cost F</h3>"),
            *(self._part_slider("weights", index, label) for index, label in enumerate(weights)),
            html(value="<h3>Islands</h3>"),
            self._setting_slider("k", "Number K"),
            self._setting_slider("max_share", "Largest share W"),
            self._setting_slider("min_share", "Smallest share"),
            self._follow,
            widgets.Accordion([box("isc-column", *rows) for rows in folds.values()], titles=tuple(folds)),
        )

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
                self._button("Clear", self.model.disturb),
            ),
        ]

    def _draw_disturbance(self) -> None:
        grid, self._draws = self.model._request.base, self._draws + 1
        size = grid.info()
        lines, units = min(5, max(size["branches"] - size["buses"], 0) // 8), min(5, size["generators"] // 10)
        drawn = isc.random_disturbance(grid, (self._setting("seed"), self._draws), lines, units)
        self.model.disturb(**drawn | {"demand": round(drawn["demand"], 2)})

    def _constraints(self) -> list[widgets.Widget]:
        def listing(name: str, label: str, example: str) -> widgets.Widget:
            change, read = (lambda text: self.model.set(**{name: _items(text)}), lambda: _listed(self._setting(name)))
            return self._text(name, label, example, change, read)

        return [
            self._text(
                "groups", "Coherent groups, parted by ;", "10, 12; 87, 89",
                lambda text: self.model.set(groups=[_items(group) for group in text.split(";") if _items(group)]),
                lambda: "; ".join(map(_listed, self._setting("groups") or ())),
            ),
            listing("keep_closed", "Lines kept closed", "30-38, 49-69"),
            listing("black_start", "Black-start buses", "10, 49, 69, 100"),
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
                self.model.set(strategies=others + [name] * on)

            return self._check(
                f"{name}  {isc.Settings.STRATEGIES[name]}", change, lambda: name in self._setting("strategies")
            )

        return [
            *(self._part_slider("granularity", index, f"Granularity r<sub>{index + 1}</sub>") for index in range(4)),
            *map(switch, isc.Settings.STRATEGIES),
            self._check(
                "Refine on the full grid", lambda on: self.model.set(refine=on), lambda: self._setting("refine")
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

    def _row(self, key: str, label: str, control: widgets.Widget, kind: str = "isc-field") -> widgets.Box:
        return box(f"{kind} isc-set-{key}", html("isc-label", label), control)

    def _slider(self, key: str, name: str, label: str, change: Callable[[Any], object], read: Callable[[], Any]) -> Any:
        slider = self._on_change(widgets.SelectionSlider(options=[0]), change)
        form = "{:.1%}" if name in PERCENTAGES else "{:g}"

        def update() -> None:
            value, stops = read(), [stop for _, stop in slider.options] if len(slider.options) > 1 else []
            # Options must not change under a drag, so a stop that was added stays until it is no use.
            stops = stops if value in stops else sorted({*STOPS[name], value})
            offer(slider, [(form.format(stop), stop) for stop in stops], value)

        self._updates.append(update)
        return self._row(key, label, slider)

    def _setting_slider(self, name: str, label: str) -> Any:
        def read() -> float:
            return self._usual(name) if self._setting(name) is None else self._setting(name)

        return self._slider(name, name, label, lambda value: self.model.set(**{name: value}), read)

    def _part_slider(self, name: str, index: int, label: str) -> Any:
        def parts() -> list[float]:
            value = self._setting(name)
            return [value] * 4 if isinstance(value, int | float) else list(value)

        def change(value: float) -> None:
            self.model.set(**{name: [*parts()[:index], value, *parts()[index + 1 :]]})

        return self._slider(f"{name}-{index}", name, label, change, lambda: parts()[index])

    def _text(
        self, key: str, label: str, example: str, change: Callable[[str], object], read: Callable[[], str]
    ) -> Any:
        field = self._on_change(widgets.Text(placeholder=f"such as {example}", continuous_update=False), change)
        self._updates.append(lambda: setattr(field, "value", read()))
        return self._row(key, label, field, "isc-stacked")

    def _check(self, label: str, change: Callable[[bool], object], read: Callable[[], bool]) -> widgets.Checkbox:
        check = self._on_change(widgets.Checkbox(description=label, indent=False), change)
        self._updates.append(lambda: setattr(check, "value", bool(read())))
        return check

    def _choice(self, name: str, label: str, labels: dict[str, str]) -> Any:
        menu = self._on_change(widgets.Dropdown(), lambda value: self.model.set(**{name: value}))

        def update() -> None:
            value = self._setting(name)
            offer(menu, [(labels.get(each, each), each) for each in dict.fromkeys([*labels, value])], value)

        self._updates.append(update)
        return self._row(name, label, menu)

    def _inputs(self) -> tuple[Any, ...]:
        return self.model._request, self.model._opening

    def _draw(self) -> None:
        grid, builtin = self.model._request.base, isc.cases()
        if not self.model._opening:
            own = [each for each in dict.fromkeys([grid, *self.model._grids]) if each.source not in builtin]
            options = [*((f"{each.name} (yours)", each) for each in own), *((name, name) for name in builtin)]
            offer(self._grid, options, grid if grid in own else grid.source)
        self._summary.value = muted("{buses:,} buses, {load_mw:,.1f} MW of load".format(**grid.info()))
        reveal(self._regression, self._setting("shed") == "regression")
        for update in self._updates:
            update()
