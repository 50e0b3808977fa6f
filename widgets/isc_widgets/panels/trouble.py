"""The controls for what happens to the grid: the disturbance, the fault, the checks, protection and machines."""

from dataclasses import replace
from typing import Any

import ipywidgets as widgets

import isc_core as isc

from ..state.inputs import PROTECTION, Disturbance
from .base import box
from .dynamics import RESCUE
from .form import Form, items_in, listed, number_in

STAND_INS = {"Typical": "typical", "Classical": "classical"}
# By keyword of `simulate`: the label, an example, and the default.
CRITERIA = {
    "band": ("Frequency band (Hz)", "57.8, 61.7", None),
    "settled_hz": ("Settles within (Hz)", "1", 1.0),
    "voltage_band": ("Voltage band (p.u.)", "0.85, 1.15", [0.85, 1.15]),
    "voltage_change": ("Or changes by (p.u.)", "0.05", 0.05),
}


class TroubleForm(Form):
    _draws = 0  # of a random disturbance
    _clearing = isc.Fault.clear  # kept while there is no fault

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
                    "trip", "It trips", "16-17", lambda text: change(trip=items_in(text)), lambda: listed(now()["trip"])
                ),
            ),
            self._slider(
                "clear", "clear", "Cleared after (s)", lambda value: change(clear=value), lambda: now()["clear"]
            ),
            box("isc-row", self._button("Find a rescue", self.model.find_rescue, RESCUE)),
        ]

    def _disturbance(self) -> list[widgets.Widget]:
        def now() -> Any:
            return self.model.inputs.disturbance

        def change(**parts: Any) -> None:
            self.model.disturb(**now()._asdict() | parts)

        def outages(part: str, words: str, example: str) -> widgets.Widget:
            return self._text(
                part,
                words,
                example,
                lambda text: change(**{part: items_in(text)}),
                lambda: listed(getattr(now(), part)),
            )

        hint = "The paper's protocol: 5 lines and 5 generators out (fewer on a small grid), demand × 1 to 2"
        self._of_one_state = [
            outages("lines", "Lines out", "3-5, 42-49:2"),
            outages("generators", "Generators off", "10, 12"),
            self._slider("demand", "demand", "Demand factor", lambda value: change(demand=value), lambda: now().demand),
            box(
                "isc-row",
                self._button("Draw one at random", self._draw_disturbance, hint),
                self._button(
                    "Clear", self._clear, "Put all lines and generators back, at normal demand and with no fault."
                ),
            ),
        ]
        return [*self._of_one_state, *self._fault()]

    def _clear(self) -> None:
        self.model.change(replace(self.model.inputs, fault=None, delay=None, disturbance=Disturbance()))

    def _checks(self) -> list[widgets.Widget]:
        def criterion(name: str) -> widgets.Widget:
            def change(text: str) -> None:
                figures = [number_in(item) for item in items_in(text)]
                model.set(simulation={name: figures[0] if len(figures) == 1 else figures or default})

            def read() -> str:
                value = model.inputs.simulation.get(name, default)
                value = model.plan.criteria[name] if value is None and model.plan else value
                return listed(value if isinstance(value, list | tuple | None) else [value])

            words, example, default = CRITERIA[name]
            return self._text(name, words, example, change, read)

        model = self.model
        fields = list(map(criterion, CRITERIA))
        return [
            self._check("check", "Check until a plan is viable", lambda on: model.set(check=on), lambda: model.checks),
            *(box("isc-halves isc-fixed", *fields[place : place + 2]) for place in (0, 2)),
        ]

    def _protection(self) -> list[widgets.Widget]:
        def now() -> dict[str, Any]:
            return PROTECTION | (self._relays() or {})

        def change(**parts: Any) -> None:
            self.model.set(simulation={"protection": now() | parts})

        def block(text: str) -> None:
            change(blocked=tuple(items_in(text)))

        def switch(on: bool) -> None:
            self.model.set(simulation={"protection": on and PROTECTION})

        return [
            self._check("protection", "Relays act on swings", switch, lambda: bool(self._relays())),
            self._slider("reach", "reach", "Zone 1 reach", lambda value: change(reach=value), lambda: now()["reach"]),
            self._slider(
                "seconds", "clear", "Relay time (s)", lambda value: change(seconds=value), lambda: now()["seconds"]
            ),
            self._text("blocked", "Lines blocked against swings", "8-9", block, lambda: listed(now()["blocked"])),
        ]

    def _stand_ins(self) -> widgets.Widget:
        def update() -> None:
            if "open" not in self.model.stages:
                menu.value = self.model.inputs.grid.stand_ins

        menu = self._on_change(widgets.Dropdown(options=list(STAND_INS.items())), self.model.set_stand_ins)
        self._updates.append(update)
        return self._row("stand_ins", "Stand-ins", menu)

    def _relays(self) -> Any:
        relays = self.model.inputs.simulation.get("protection", True)
        return PROTECTION if relays is True else relays

    def _draw_disturbance(self) -> None:
        self._draws += 1
        grid = self.model.inputs.grid
        size = grid.info()
        loops = max(size["branches"] - size["buses"], 0)
        lines = min(5, loops // 8)
        units = min(5, size["generators"] // 10)
        drawn = isc.random_disturbance(grid, (self._setting("seed"), self._draws), lines, units)
        self.model.disturb(**drawn | {"demand": round(drawn["demand"], 2)})
