"""All that the user has entered, as one value that never changes. Each result is kept under the part that it needs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

from isc_core import Fault, Grid, Plan, Settings, States

from .loaded_states import LoadedStates

PROTECTION = {"reach": 0.8, "seconds": 0.08, "blocked": []}
CONSTRAINTS = ("groups", "keep_closed", "black_start", "protect")
USUAL_SHARES = {"min_share": None, "max_share": None}
# Around protected loads these mean something else, so their values for K islands are set aside.
OF_K_ISLANDS = ("k", "line_cost", *USUAL_SHARES)


def with_machines_of(source: Grid, grid: Grid) -> Grid:
    units = grid.generators.assign(inertia=source.generators["inertia"])
    return replace(
        grid, generators=units, dynamics=source.dynamics, frequency=source.frequency, stand_ins=source.stand_ins
    )


def is_rescue(plan: Plan) -> bool:
    """It has no boundary on the whole grid, so it cannot be scored over states. Its K and shares are its own."""
    return plan.scored_after is not None or len(plan.islands) < 2


class Disturbance(NamedTuple):
    lines: tuple[str, ...] = ()
    generators: tuple[str, ...] = ()
    demand: float = 1.0

    @classmethod
    def of(cls, *records: Mapping[str, Any]) -> Disturbance:
        """All of a grid's records together."""
        lines, units, demand = cls()
        for each in records:
            lines, units, demand = (*lines, *each["lines"]), (*units, *each["generators"]), demand * each["demand"]
        return cls(lines, units, round(demand, 9))


@dataclass(frozen=True)
class Inputs:
    grid: Grid  # before the disturbance
    settings: Settings = field(default_factory=Settings)
    disturbance: Disturbance = field(default_factory=Disturbance)
    loaded: LoadedStates | None = None  # which the plan is to serve
    visit: str | None = None  # the one of them that is on show, and that the disturbance is then of
    fault: Fault | None = None
    delay: float | None = None  # from the clearing to the split; None for the plan's own, or the usual one
    simulation: Mapping[str, Any] = field(default_factory=dict)  # the relays and the criteria
    check: bool = True
    held: Plan | None = None  # as it was when it was taken hold of
    set_aside: Settings = field(default_factory=Settings, compare=False)
    scenario: str = field(default="", compare=False)

    @classmethod
    def first(cls, grid: Grid) -> Inputs:
        return cls(grid).on_grid(grid)

    @property
    def states(self) -> States | None:
        return self.loaded.states if self.loaded else None

    @property
    def protects(self) -> bool:
        return bool(self.settings.protect)

    @property
    def is_plain(self) -> bool:
        """Whether it is for K islands in one state."""
        return self.loaded is None and not self.protects

    @property
    def scores_slowly(self) -> bool:
        return self.loaded is not None and self.loaded.are_many

    @property
    def whole(self) -> Inputs:
        """For all the states."""
        return self if self.visit is None else replace(self, visit=None, disturbance=Disturbance())

    @cached_property
    def searched(self) -> Inputs:
        """All that the bare search depends on."""
        return Inputs(self.grid, self.settings, self.whole.disturbance, self.loaded)

    @cached_property
    def but_weights(self) -> Inputs:
        return replace(self, settings=replace(self.settings, weights=Settings.weights))

    @property
    def search_keywords(self) -> dict[str, Any]:
        """Of `split` and `pareto`. Around protected loads, they choose the cost of a line unless it is set."""
        keywords = self.settings.to_dict() | {"states": self.states}
        if self.protects and not self.settings.line_cost:
            del keywords["line_cost"]
        return keywords

    @property
    def rescue_keywords(self) -> dict[str, Any]:
        """A rescue chooses K, and ignores the shares."""
        keywords = self.settings.to_dict()
        return {name: keywords[name] for name in keywords.keys() - {"k", "protect", *USUAL_SHARES}}

    def scoring(self, plan: Plan) -> dict[str, Any]:
        """The settings but K. What the search chose for this plan stays, so that its F is comparable."""
        keywords, own = self.settings.to_dict(), plan.settings.to_dict()
        chosen = [name for name in ("line_cost", "max_share") if self.protects and not keywords[name]]
        del keywords["k"]
        return keywords | {name: own[name] for name in (USUAL_SHARES if is_rescue(plan) else chosen)}

    @property
    def conditions(self) -> dict[str, Any]:
        """The keywords of `simulate` after the fault."""
        if self.fault is None:
            return dict(self.simulation)
        return {**self.simulation, "split_at": None if self.delay is None else round(self.fault.clear + self.delay, 6)}

    def with_settings(self, **changes: Any) -> Inputs:
        """Raises `InputError` for settings that cannot be read."""
        own, aside = self.settings.to_dict(), self.set_aside
        will_protect = bool(Settings(protect=changes.get("protect", own["protect"])).protect)
        if will_protect and not self.protects:
            own, aside = own | USUAL_SHARES, self.settings
        elif self.protects and not will_protect:
            own |= {name: getattr(aside, name) for name in OF_K_ISLANDS}
        return replace(self, settings=Settings.from_dict(own | changes), set_aside=aside)

    def with_simulation(self, keywords: Mapping[str, Any]) -> Inputs:
        """In JSON's types, so that a reload gives an equal value."""
        return replace(self, simulation=MappingProxyType(json.loads(json.dumps(dict(keywords), default=list))))

    def on_grid(self, grid: Grid) -> Inputs:
        """Whatever belongs to the last grid is dropped, and K comes down to what this one allows."""
        settings = self.with_settings(**{name: [] for name in CONSTRAINTS}).settings
        moved, most = Inputs(grid, settings, check=self.check), len(grid.generator_buses)
        return moved.with_settings(k=most, **USUAL_SHARES) if 2 <= most < settings.k else moved

    def holding(self, plan: Plan) -> Inputs:
        """With a plan that brings its own settings, conditions and fault. A collapse is no fault of the user's."""
        settings = plan.settings.to_dict()
        usual = Settings(k=plan.settings.k, protect=plan.settings.protect).shares
        for name, share, default in zip(USUAL_SHARES, plan.settings.shares, usual, strict=True):
            settings[name] = None if share == default or is_rescue(plan) else share
        inputs = self.with_settings(**settings | {"k": max(plan.settings.k, 2)}).with_simulation(plan.simulation)
        fault = None if plan.tables and plan.tables.collapse else plan.assessment.event
        return replace(inputs, held=plan, fault=fault or self.fault, delay=None)

    def differences(self, other: Inputs) -> set[str]:
        """The names of the fields and the settings in which they differ."""
        pairs = ((self, other), (self.settings, other.settings))
        return {
            each.name
            for one, two in pairs
            for each in fields(one)
            if getattr(one, each.name) != getattr(two, each.name)
        } - {"settings"}

    def dropped_in(self, later: Inputs) -> list[str]:
        """What the user has entered here, and the later inputs lack."""

        def entered(inputs: Inputs) -> dict[str, object]:
            return {
                "the held plan": inputs.held,
                "the arming table": inputs.held and inputs.held.tables,
                "the states": inputs.loaded,
                "the machine data": inputs.grid.generators["inertia"].notna().any(),
                "the constraints": any(getattr(inputs.settings, name) for name in CONSTRAINTS),
                "the disturbance": inputs.disturbance != Disturbance(),
                "the fault": inputs.fault,
                "the relays and criteria": inputs.simulation,
            }

        kept = entered(later)
        return [name for name, value in entered(self).items() if value and not kept[name]]
