"""What has been computed, each under just the inputs that it depends on. So it cannot be shown beside others."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

import isc_core as isc
from isc_core import Front, Grid, Plan, Result

from ..drawing.layout import positions
from .activity import Job
from .inputs import Disturbance, Inputs, with_machines_of

Value = TypeVar("Value")
MOST_KNOWN = 400
# Times buses. A checked plan holds its run's curves.
MOST_CHECKED = 200_000
ROUNDING = 1e-9
# While a search runs, the map is not redrawn for a known plan whose F is lower by less than this share.
SLIGHTLY_BETTER = 0.005


class Cache(Generic[Value]):
    """The latest few values. Keys are compared, and need no hash."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: list[tuple[Any, Value]] = []

    def get(self, key: Any) -> Value | None:
        return next((value for own, value in self._entries if own == key), None)

    def put(self, key: Any, value: Value) -> Value:
        self._entries = [(key, value), *(each for each in self._entries if each[0] != key)][: self._size]
        return value

    def made(self, key: Any, make: Callable[[], Value]) -> Value:
        found = self.get(key)
        return self.put(key, make() if found is None else found)


def boundary(plan: Plan) -> bytes:
    return plan.labels.tobytes()


def is_better(plan: Plan, other: Plan, by: float = ROUNDING) -> bool:
    """In F, by this share of it."""
    return bool(by * abs(other.score.F) < other.score.F - plan.score.F)


class Results:
    def __init__(self) -> None:
        self.searches = Cache[Result](6)
        self.checked_searches = Cache[Result](6)
        self.tried = Cache[Plan](12)
        self.fronts = Cache[tuple[Front, bool]](6)  # and whether it is finished
        self._states = Cache[Grid](4)
        self._known = Cache[list[Plan]](4)
        self._verdicts = Cache[list[Plan]](3)

    def state(self, inputs: Inputs, job: Job) -> Grid:
        """The grid on show. All that a change of settings leaves intact is cached on it."""

        def solved() -> Grid:
            grid = inputs.grid
            if inputs.visit is not None and inputs.states:
                grid = with_machines_of(grid, inputs.states[inputs.visit])
            if inputs.disturbance != Disturbance():
                grid = isc.disturb(grid, **inputs.disturbance._asdict(), **job.watched())
            positions(grid)  # laid out here, off the thread that draws
            return grid

        return self._states.made(
            (inputs.grid, inputs.visit and inputs.loaded, inputs.visit, inputs.disturbance), solved
        )

    def verdicts(self, inputs: Inputs) -> list[Plan]:
        """The plans that were checked from calm, at any weights. Whoever checks another adds it."""
        plans = self._verdicts.made((inputs.searched.but_weights, inputs.simulation), list)
        del plans[: -max(MOST_CHECKED // len(inputs.grid.buses), 8)]
        return plans

    def learn(self, inputs: Inputs, plans: Iterable[Plan]) -> None:
        """Bare plans that may be the best at other weights. Around protected loads, each search has its own limits."""
        if not inputs.protects and not inputs.scores_slowly:
            key = inputs.searched.but_weights
            known = {boundary(plan): plan for plan in [*(self._known.get(key) or ()), *plans]}
            self._known.put(key, list(known.values())[-MOST_KNOWN:])

    def best_known(self, inputs: Inputs, found: Plan | None = None, on_show: Plan | None = None) -> Plan | None:
        """At these weights, with any verdict; a viable one, if the best is not.

        Among equals it is the one just `found`, and among near equals the one `on_show`.
        """
        plans = [*filter(None, [found]), *(self._known.get(inputs.searched.but_weights) or ())]
        if inputs.check and inputs.is_plain:
            plans += self.verdicts(inputs)
        if not plans:
            return None
        plans = list({boundary(plan): plan for plan in plans}.values())
        costs = Front(plans, []).costs([inputs.settings.weights])[0]
        costs[0] -= ROUNDING * abs(costs[0])
        if on_show:
            costs[[boundary(plan) == boundary(on_show) for plan in plans]] *= 1 - SLIGHTLY_BETTER
        ranked = [plans[index] for index in np.argsort(costs, kind="stable")]
        best = ranked[0]
        if best.viable is False:
            best = next((plan for plan in ranked if plan.transient and plan.viable), best)
        if found and boundary(best) == boundary(found):
            return found if best is found else replace(best, problem=found.problem, origin=found.origin)
        return best.rescored(weights=inputs.settings.weights)
