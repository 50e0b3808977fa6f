"""Labelled fields that show the model's values, and change them."""

import re
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

import isc_core as isc

from ..state.model import Model
from ..words.glossary import HELP
from .base import Panel, box, label, offer, plain

WEIGHTS = (0, *(round(step * 10.0**power, 4) for power in (-2, -1, 0, 1) for step in (1, 1.5, 2, 3, 5, 7)), 100)
# Each setting's stops. A value from a saved plan is added to them.
STOPS: dict[str, tuple[float, ...]] = {
    "k": tuple(range(2, isc.Settings.MOST_ISLANDS + 1)),
    "max_share": tuple(step / 200 for step in range(12, 201)),
    "min_share": tuple(step / 200 for step in range(101)),
    "ramp": (0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1),
    "ac_effort": (0.25, 0.5, 1, 2, 4, 8),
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


def items_in(text: str) -> list[str]:
    """Blanks part numbers, but belong to a name."""
    items: list[str] = []
    for part in re.split("[,;]", text):
        numbers = re.sub(r"\s*([-–:])\s*", r"\1", part).split()
        items += numbers if all(re.fullmatch(r"[\d.–-]+(:.*)?", each) for each in numbers) else [part.strip()]
    return items


def listed(items: Any) -> str:
    return ", ".join(map(str, items or ()))


def number_in(text: str) -> Any:
    """What is not a number goes on as it is, so that the settings' own check names it."""
    try:
        return float(text)
    except ValueError:
        return text


class Form(Panel):
    """A field calls its `change` with what the user gives, and each `_draw` gives it the value of its `read`."""

    def __init__(self, model: Model, kind: str) -> None:
        super().__init__(model, kind)
        self._updates: list[Callable[[], object]] = []

    def _draw(self) -> None:
        for update in self._updates:
            update()

    def _setting(self, name: str) -> Any:
        return getattr(self.model.inputs.settings, name)

    def _row(self, key: str, words: str, control: widgets.Widget, kind: str = "isc-field") -> widgets.Box:
        return box(f"{kind} isc-set-{key}", label(words, HELP["outages" if key == "lines" else key]), control)

    def _slider(self, key: str, name: str, words: str, change: Callable[[Any], object], read: Callable[[], Any]) -> Any:
        slider = self._on_change(plain(widgets.SelectionSlider, options=[0]), change)
        form = "{:.1%}" if name in PERCENTAGES else "{:g}"

        def update() -> None:
            value = read()
            stops = [stop for _, stop in slider.options] if len(slider.options) > 1 else []
            # Options must not change under a drag, so a stop that was added stays until it is no use.
            stops = stops if value in stops else sorted({*STOPS[name], value})
            offer(slider, [(form.format(stop), stop) for stop in stops], value)

        self._updates.append(update)
        return self._row(key, words, slider)

    def _text(
        self, key: str, words: str, example: str, change: Callable[[str], object], read: Callable[[], str]
    ) -> Any:
        field = self._on_change(plain(widgets.Text, placeholder=f"such as {example}", continuous_update=False), change)
        # What was refused stays in its field, to be put right.
        self._updates.append(lambda: setattr(field, "value", field.value if self.model.error else read()))
        return self._row(key, words, field, "isc-stacked")

    def _check(
        self, key: str, words: str, change: Callable[[bool], object], read: Callable[[], bool]
    ) -> widgets.Checkbox:
        check = self._on_change(plain(widgets.Checkbox, description=words, indent=False, tooltip=HELP[key]), change)
        self._updates.append(lambda: setattr(check, "value", bool(read())))
        return check
