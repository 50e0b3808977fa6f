"""What the user has asked for: a grid, a disturbance or many states, and settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from isc_core import Grid, InputError, Plan, Settings, States

from .loaded_states import LoadedStates

PROTECTION = {"reach": 0.8, "seconds": 0.08, "blocked": ()}
CONSTRAINTS = ("groups", "keep_closed", "black_start", "protect")


def with_machines_of(plan: Plan, grid: Grid) -> Grid:
    """A plan file brings its own inertia and models."""
    state = plan.grid
    units = grid.generators.assign(inertia=state.generators["inertia"])
    return replace(
        grid, generators=units, dynamics=state.dynamics, frequency=state.frequency, stand_ins=state.stand_ins
    )


class Disturbance(NamedTuple):
    lines: tuple[str, ...] = ()
    generators: tuple[str, ...] = ()
    demand: float = 1.0

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Disturbance:
        return cls(tuple(record["lines"]), tuple(record["generators"]), record["demand"])

    @property
    def outages(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.lines, self.generators


class Visit(NamedTuple):
    """One state on show, and the answer for all of them to go back to. The grid's own state has no name."""

    name: str
    whole: Answer


@dataclass(frozen=True)
class Request:
    """`settings` holds `split`'s keywords as they were typed, so they may be wrong."""

    base: Grid  # before the disturbance
    disturbance: Disturbance = field(default_factory=Disturbance)
    settings: dict[str, Any] = field(default_factory=lambda: Settings().to_dict())
    loaded: LoadedStates | None = None  # which the plan is to serve; there is then no disturbance
    visit: Visit | None = None

    @classmethod
    def behind(cls, plan: Plan, base: Grid | None = None) -> Request:
        """The request that a plan answers. Its one disturbance of `base`, if it has one, can be edited."""
        settings = plan.settings.to_dict()
        usual = Settings(k=plan.settings.k, protect=plan.settings.protect).shares
        for name, share, default in zip(("min_share", "max_share"), plan.settings.shares, usual, strict=True):
            settings[name] = None if share == default else share
        if plan.scored_after or settings["k"] == 1:  # a rescue's K and shares were its own choice
            settings |= {"k": max(settings["k"], 2), "min_share": None, "max_share": None}
        state = plan.grid
        if plan.states is not None:
            return cls(state, settings=settings, loaded=LoadedStates(plan.states))
        if base is None or len(state.disturbances) != len(base.disturbances) + 1:
            return cls(state, settings=settings)
        return cls(with_machines_of(plan, base), Disturbance.of(state.disturbances[-1]), settings)

    @property
    def states(self) -> States | None:
        return self.loaded.states if self.loaded else None

    @property
    def whole(self) -> Request:
        """The one for all the states, while one of them is on show."""
        return self.visit.whole.request if self.visit else self

    @property
    def protects(self) -> bool:
        return bool(self.settings["protect"])

    @property
    def is_plain(self) -> bool:
        """Whether it is for K islands in one state."""
        return self.loaded is None and not self.protects

    @property
    def scores_slowly(self) -> bool:
        return self.loaded is not None and self.loaded.are_many

    @property
    def search_keywords(self) -> dict[str, Any]:
        """Of `split` and `pareto`. Around protected loads, they choose the cost of a line unless it is set."""
        keywords = self.settings | {"states": self.states}
        if self.protects and not keywords["line_cost"]:
            del keywords["line_cost"]
        return keywords

    def settings_for(self, plan: Plan) -> dict[str, Any]:
        """With the cost of a line that the search for this plan chose, so that F stays comparable."""
        is_chosen = self.protects and not self.settings["line_cost"]
        return self.settings | {"line_cost": plan.settings.line_cost} if is_chosen else self.settings

    @property
    def rescue_settings(self) -> dict[str, Any]:
        """A rescue chooses K, and ignores the shares."""
        return self.settings | dict.fromkeys(("k", "min_share", "max_share")) | {"protect": []}

    @property
    def is_sound(self) -> bool:
        """Whether the settings can be read."""
        try:
            Settings.from_dict(self.settings)
        except InputError:
            return False
        return True

    def with_settings(self, **changes: Any) -> Request:
        return replace(self, settings=self.settings | changes)

    def on_grid(self, grid: Grid) -> Request:
        """Whatever names buses is dropped, and K comes down to what the grid allows."""
        most = len(grid.generator_buses)
        moved = Request(grid, settings=self.settings).with_settings(**{name: [] for name in CONSTRAINTS})
        if self.protects:
            moved = moved.with_settings(max_share=None, min_share=None)
        if most >= 2 and self.settings["k"] > most:
            return moved.with_settings(k=most, max_share=None, min_share=None)
        return moved

    def same_state(self, other: Request) -> bool:
        return self.base is other.base and self.disturbance == other.disturbance

    def matches(self, other: Request, *, but_for_weights: bool = False) -> bool:
        ignored = {"weights": (1, 1, 1)} if but_for_weights else {}
        try:
            ours, theirs = (Settings.from_dict(each.settings | ignored) for each in (self, other))
        except InputError:
            return False
        return self.same_state(other) and self.loaded is other.loaded and ours == theirs


class Answer(NamedTuple):
    """A plan, with all that is needed to go back to it."""

    plan: Plan
    request: Request
    held: Plan | None = None  # as it was when it was taken hold of
