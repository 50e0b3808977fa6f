"""Islands of a problem, and what follows from them. This is the inner side of a `Plan`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..dynamics.conditions import Conditions
from ..dynamics.simulation import Simulation, Split
from ..grid.fault import Fault
from ..grid.model import Grid
from ..grid.network import Network, main_network
from ..problem.dc import dc_shedding
from ..problem.problem import Problem, Score
from ..problem.settings import ESTIMATES
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.progress import Monitor
from .ac_check import AcCheck, check_islands
from .after_split import islanded, served_shares


@dataclass(frozen=True, eq=False)
class Partition:
    """`labels` gives each bus of the problem's network its island, from 0."""

    problem: Problem
    labels: Ints
    ac: AcCheck | None = None

    @cached_property
    def opened(self) -> Ints:
        """The network's branches that open."""
        return self.problem.opened(self.labels)

    @cached_property
    def island_rows(self) -> list[Ints]:
        """Each island's rows of the grid's buses."""
        return [self.problem.network.bus.rows[self.labels == island] for island in range(self.labels.max() + 1)]

    @cached_property
    def island_of_rows(self) -> Ints:
        """Each row's island, from 1; 0 outside the split."""
        island = np.zeros(len(self.problem.grid.buses), dtype=np.int64)
        island[self.problem.network.bus.rows] = self.labels + 1
        return island

    @cached_property
    def shedding(self) -> Floats:
        """Each island's MW, by the settings' model."""
        problem = self.problem
        if problem.settings.shed in ESTIMATES:
            return problem.shedding(self.labels)
        if problem.settings.shed == "ac":
            return (self.ac or check_islands(problem, self.labels, Monitor())).islands["shed_mw"].to_numpy()

        members = [self.labels == island for island in range(len(self.island_rows))]
        return np.array(
            [
                dc_shedding(Network(problem.grid, rows), problem.demand[inside], problem.supply[inside])
                for rows, inside in zip(self.island_rows, members, strict=True)
            ]
        )

    @cached_property
    def score(self) -> Score:
        return self.problem.score(self.labels, self.shedding)

    @cached_property
    def served(self) -> Floats:
        """The share of each row's load that stays on."""
        served = np.ones(len(self.problem.grid.buses))
        served[self.problem.network.bus.rows] = served_shares(self.problem, self.labels, self.shedding, self.ac)
        return served

    def islanded(self) -> Grid:
        return islanded(self.problem, self.labels, self.shedding, self.ac)

    def simulation(self, grid: Grid, fault: Fault | None, conditions: Conditions) -> Simulation:
        """Of this split, on the same network in any state. It has not run yet."""
        own = self.problem.grid
        if grid.fingerprint != own.fingerprint or not grid.buses["number"].equals(own.buses["number"]):
            raise InputError(f"The plan is for another grid than {grid.name}: their buses or branches differ.")
        rows = main_network(grid).bus.rows
        return Simulation(grid, fault, Split(self.island_of_rows[rows] - 1, self.served[rows]), conditions)
