"""Driving the page's model without a browser."""

import json

from driving import EFFORT
from isc_widgets import Model
from isc_widgets.panels.downloads import download_buttons
from isc_widgets.state.memory import Memory
from samples import SAMPLES

HOURS = [f"2025-01-0{day} {hour}:00" for day in (1, 2) for hour in (10, 18)]


def _table(**columns):
    rows = [",".join(map(str, row)) for row in zip(HOURS, *columns.values(), strict=True)]
    return "\n".join([",".join(["time", *(name.replace("_", " ") for name in columns)]), *rows]).encode()


# Four hours of case9, and another dispatch for the same loads.
LOAD = {"load.csv": _table(bus_5=[80, 100, 90, 110], bus_7=[90, 110, 100, 105])}
GENERATION = {"generation.csv": _table(bus_2=[150, 165, 160, 170], bus_3=[80, 90, 85, 95])}
OTHER_DISPATCH = {"dispatch.csv": _table(bus_2=[110, 125, 120, 130], bus_3=[120, 130, 125, 135])}


def files(*names):
    return {name: (SAMPLES / name).read_bytes() for name in names}


def plan_file(plan):
    return {"plan.json": json.dumps(plan.to_dict()).encode()}


def done(model):
    assert model.wait(120)
    return model


def settled(model):
    assert done(model).error == ""
    return model


def downloaded(model, label="Plan"):
    """Its content, or None if the page refuses."""
    made = next(button for button in download_buttons(model) if button.label == label)._make()
    return made and made[1]


class Tab:
    """A browser's tab, whose storage outlives its model."""

    def __init__(self, case="case9", **settings):
        self._opened_on = case, {"k": 2, "effort": EFFORT} | settings
        self.stored = ""
        self.reload()

    def reload(self):
        case, settings = self._opened_on
        self.model = model = Model(case, **settings)
        Memory(model).attach(self.stored, lambda text: model is self.model and setattr(self, "stored", text))
        return done(model)


def reloaded(model):
    tab = Tab(check=False)
    tab.stored = Memory(model).text
    return tab.reload()
