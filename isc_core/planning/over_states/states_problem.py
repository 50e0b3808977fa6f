"""The method's problem for many states.

C and D are linear, so the search gets the mean matrices. S is not, so each bus gets its need in a few typical states.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ...grid.model import Grid, checked_grid
from ...grid.network import Network, main_network
from ...grid.states.states import States, with_machines_of
from ...method.graph import Graph
from ...method.shedding import Balance
from ...support.ahead import STATES, compile_ahead
from ...support.arrays import Bools, FloatMatrix, Floats, Ints, symmetric
from ...support.errors import InputError
from ...support.memo import Memo
from ...support.progress import Monitor
from ..problem.grid_problem import GRAPHS_KEPT, GridProblem
from ..problem.settings import ESTIMATES, Settings
from .loops import totals_by_state
from .series import series_of
from .typical import typical_states

# How many typical states steer, on a grid of up to so many buses. Each makes the search slower.
STEERING = {30: 48, 1000: 12, np.inf: 8}
# States are compared by the need of so many sets of buses, drawn at random.
FEATURES = 32


class StatesProblem(GridProblem):
    """`grid` is the state that maps and checks show. The `hard` states steer beside the typical ones."""

    def __init__(
        self, grid: Grid, settings: Settings, states: States, monitor: Monitor, hard: tuple[int, ...] = ()
    ) -> None:
        grid = checked_grid(grid)
        if settings.shed not in ESTIMATES:
            raise InputError(f"Over many states, S is by one of {', '.join(ESTIMATES)}, and not by {settings.shed}.")
        compile_ahead(STATES, monitor)
        self.states = with_machines_of(grid, states)
        if grid.disturbances != self.states.grid.disturbances:
            raise InputError(
                "The grid is disturbed otherwise than the one that the states were loaded on, and they would not "
                "follow. Give load_states that grid, or its outages."
            )
        self.series = series_of(self.states)
        self.hard = hard
        self.scored = Memo(32)
        self.is_held_back: Bools = self.series.held_back(settings.hold_back)
        self.means, self._seen_means = self.series.means(settings.hold_back, monitor)
        self.need = self.series.need(settings.ramp, settings.shed == "losses")
        super().__init__(grid, settings, monitor)

    def with_settings(self, **changes: Any) -> StatesProblem:
        return StatesProblem(self.grid, replace(self.settings, **changes), self.states, Monitor(), self.hard)

    @property
    def in_own_state(self) -> GridProblem:
        return GridProblem(self.grid, self.settings, Monitor())

    def _network(self) -> Network:
        """A branch that only some states close must be opened too."""
        own = main_network(self.grid)
        closed = self.series.closed | self.grid.branches["on"].to_numpy()
        return own if closed.sum() == self.grid.branches["on"].sum() else Network(self.grid, own.bus.rows, closed)

    def _caches(self) -> Memo:
        key = self.settings.hold_back, self.hard, self.network.branch.rows.tobytes()
        return self.series.memo.get("problems", lambda: Memo(GRAPHS_KEPT)).get(key, Memo)

    def _bus_graph(self, monitor: Monitor) -> Graph:
        series, network = self.series, self.network
        units = series.network
        generators = units.per_bus(units.synchronous)
        flows, seen_flows = (means.flows[network.branch.rows] for means in (self.means, self._seen_means))
        volume = network.per_end(flows)
        if self.settings.volume != "flow":
            volume = units.per_bus(series.chances @ np.maximum(series.most, 0)) + series.chances @ series.load
        return self._graph_of(
            flow=symmetric(network.size, network.from_bus, network.to_bus, seen_flows / 2),
            coupling=self._seen_means.coupling,
            volume=volume,
            balance=self._steering(),
            generators=generators,
        )

    def _steering(self) -> Balance:
        series = self.series
        seen = series.chances * ~self.is_held_back
        count = next(count for buses, count in STEERING.items() if self.network.size <= buses)
        chosen, chances = typical_states(self._features(), seen, count)
        need = self.need[chosen].astype(float)
        if len(chosen) < np.count_nonzero(seen):
            # So few states miss the mean, which is known.
            need += _weighted_mean(self.need, seen) - chances @ need

        hard = np.array(self.hard, dtype=np.int64)
        chosen, need = np.append(chosen, hard), np.vstack([need, self.need[hard]])
        chances = np.append(chances, seen[hard] / seen.sum())
        machines = totals_by_state(series.network.gen_bus, self.network.size, series.machines[chosen])
        need, load, machines = (
            np.ascontiguousarray(table.T, dtype=float) for table in (need, series.load[chosen], machines)
        )
        return Balance(need, load, machines, chances / chances.sum())

    def _features(self) -> FloatMatrix:
        """An island's need matters, and not a bus's. So each feature is that of the buses near a random one."""
        network = self.network
        lines = symmetric(network.size, network.from_bus, network.to_bus, np.ones(len(network.from_bus)))
        random = np.random.default_rng(0)
        districts = np.zeros((network.size, FEATURES), np.float32)
        for district in districts.T:
            order: Ints = breadth_first_order(lines, random.integers(network.size), return_predecessors=False)
            district[order[: random.integers(network.size // 8, network.size // 2) + 1]] = 1
        return (self.need @ districts).astype(float)


def _weighted_mean(table: np.ndarray, weights: Floats) -> Floats:
    return ((weights / weights.sum()).astype(np.float32) @ table).astype(float)


def problem_for(grid: Grid, settings: Settings, states: States | None, monitor: Monitor) -> GridProblem:
    return GridProblem(grid, settings, monitor) if states is None else StatesProblem(grid, settings, states, monitor)
