"""What a plan does to make its islands, in its own state and in any other."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...grid.actions import Actions, by_bus_number
from ...grid.model import Grid
from ...simulator.conditions import conditions_for
from ...simulator.transient import Transient
from ..ac.check import AcCheck, ordered
from ..ac.islanded import islanded
from ..ac.post_event import after_actions, after_run
from ..assessing.assessment import Assessment
from ..assessing.trigger import Trigger
from .arming import Arming
from .boundary import Boundary


@dataclass(frozen=True, eq=False, repr=False)
class Steps(Boundary):
    """They come from its `actions`, its arming `tables`, and the AC check in its `assessment`."""

    tables: Arming | None = None
    trigger: Trigger | None = None
    simulation: Mapping[str, Any] = field(default_factory=dict)
    assessment: Assessment = field(default_factory=Assessment)

    @property
    def ac(self) -> AcCheck | None:
        """Its AC check, once it is made."""
        return self.assessment.ac

    @property
    def transient(self) -> Transient | None:
        """Its run, once it is simulated."""
        return self.assessment.run

    @property
    def criteria(self) -> dict[str, Any]:
        """The figures that it is judged by: `band`, `settled_hz`, `voltage_band` and `voltage_change`."""
        conditions = conditions_for(self.grid, None, **self.simulation)
        return {name: getattr(conditions, name) for name in ("band", "settled_hz", "voltage_band", "voltage_change")}

    def _check_at_split(self) -> AcCheck:
        return self.ac if self.ac and self.ac.is_current and not self.ac.after_fault else super()._check_at_split()

    @property
    def is_automatic(self) -> bool:
        """Whether it is a scheme that acts by itself: it has a trigger or an arming table."""
        return self.trigger is not None or self.tables is not None

    def given_actions(self, state: Grid) -> Actions:
        """What it does in any state of its network, whatever an AC check there would ask."""
        if self.sheds_as_needed and not self.is_own_state(state):
            actions = self.at_once
        else:
            actions = replace(self.actions, branches=self.opened)
        actions = actions.moved(self.grid, state)
        if self.tables:
            return actions | self.tables.actions_in(state)
        was_load = by_bus_number(self.grid, self.grid.buses["pd"].to_numpy() >= 0, state, True)
        return replace(actions, shed=actions.shed * (was_load == (state.buses["pd"].to_numpy() >= 0)))

    def steps_in(self, state: Grid, ac: AcCheck | None) -> tuple[Actions, Actions | None]:
        """What it does at once in a state, and what this AC check there orders afterwards."""
        given, orders = self.given_actions(state), None if ac is None else ordered(state, ac)
        if not self.sheds_as_needed or not self.is_own_state(state):
            return given, orders
        # No one estimate suits many states, so a plan for those sheds nothing until it is armed.
        shed = self.estimated_shares if self.over_states is None else given.shed
        if ac is None or orders is None:
            return replace(given, shed=shed), None
        shed = np.where(np.isin(self.island, ac.islands["island"][ac.islands["solved"]]), orders.shed, shed)
        later = replace(Actions.of(state), set_points=orders.set_points)
        return replace(given.tripping(orders.units), shed=shed), later

    @cached_property
    def at_once(self) -> Actions:
        """All that it does at the split, in its own state."""
        return self.steps_in(self.grid, self.ac if self.ac and not self.ac.after_fault else None)[0]

    @property
    def trip_generators(self) -> list[str]:
        """The generators that it trips as its lines open, such as "38:1"."""
        return self.at_once.unit_names(self.grid)

    @property
    def shed_load(self) -> dict[int, float] | None:
        """The MW that it sheds at once, by bus. None if it sheds whatever its estimate or its AC check asks."""
        if self.sheds_as_needed:
            return None
        shed = zip(self.grid.buses["number"].tolist(), self.at_once.shed_mw(self.grid).round(9).tolist(), strict=True)
        return {bus: mw for bus, mw in shed if mw > 0}

    @property
    def arming(self) -> pd.DataFrame | None:
        """From `arm`: a row for each band of each island's import before the event, with what is shed or tripped.

        A band runs from `import_from` up to `import_to`, in its `unit`, and an export is negative. The scheme is
        untested outside `tested_from` to `tested_to`. What is `measured` in its grid's own state has `selected` one
        band for each island.
        """
        return self.tables.frame(self.grid) if self.tables else None

    @property
    def arming_meters(self) -> pd.DataFrame | None:
        """Where each `island`'s import is measured: at its `bus`, on the `branch` (by row) from `far_bus`."""
        return self.tables.meters(self.grid, self.opened) if self.tables else None

    def islanded_grid(self) -> Grid:
        """The grid after all of them, for other tools."""
        if self.transient and self.ac and self.ac.after_fault:
            left = after_run(self.transient.simulation)
        else:
            left = after_actions(self.problem.grid, self.at_once, self.island > 0, self.protected, self.ramp)
        shed = np.maximum(self.at_once.shed, self.estimated_shares)
        return islanded(self.problem.in_own_state, self.labels, shed, self.ac, left)
