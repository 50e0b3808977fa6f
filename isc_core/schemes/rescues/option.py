"""A scheme that a rescue might choose. It is lighter than a `Plan`, so that hundreds can be tried."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.actions import Actions
from ...grid.fault import Fault
from ...grid.model import Grid
from ...planning.plans.boundary import with_actions
from ...planning.plans.plan import Plan
from ...support.arrays import Floats
from ...support.progress import Monitor

LEAST_SHED = 1e-4  # of the grid's load: less is not worth a step


class Option(NamedTuple):
    """A `cut` of the grid after the fault, with what is tripped and shed `besides`."""

    cut: Plan
    besides: Actions

    @staticmethod
    def bare(cut: Plan) -> "Option":
        return Option(cut, Actions.of(cut.grid))

    @property
    def actions(self) -> Actions:
        return replace(self.besides, branches=self.cut.opened)

    @property
    def shed_mw(self) -> Floats:
        return self.besides.shed_mw(self.cut.grid)

    @property
    def steps(self) -> int:
        """A trip counts twice, as its power must be made up afterwards."""
        return len(self.cut.opened) + 2 * len(self.besides.units) + int((self.besides.shed > 0).sum())

    def tripping(self, rows: Iterable[int]) -> "Option":
        return Option(self.cut, self.besides.tripping(rows))

    def shedding(self, megawatts: Floats) -> "Option":
        """It sheds these MW instead, which are by the rows of the buses, and are rounded to a tenth."""
        load = np.maximum(self.cut.grid.buses["pd"].to_numpy(), 1e-12)
        shares = megawatts.round(1) / load * (megawatts.sum() >= LEAST_SHED * load.sum())
        return Option(self.cut, replace(self.besides, shed=np.minimum(shares, 1)))

    def leaves_machines(self) -> bool:
        """Whether each island keeps a synchronous machine after its trips."""
        network = self.cut.problem.network
        running = network.synchronous & ~np.isin(network.gen.rows, self.besides.units)
        return len(np.unique(self.cut.labels[network.gen_bus[running]])) == self.cut.settings.k

    def plan(self, grid: Grid, fault: Fault) -> Plan:
        cut = self.cut
        return Plan(**with_actions(grid, fault, cut.settings, cut.labels, self.besides, Monitor()), origin=cut.origin)
