"""One thing that a rescue might do, kept light so that hundreds can be tried."""

from typing import NamedTuple

import numpy as np

from ...grid.network import Network
from ...planning.islands.partition import with_actions
from ...planning.islands.scheme import Scheme
from ...planning.plans.plan import Plan, partition_of, plan_of
from ...simulator.simulation import Action
from ...support.arrays import Ints


class Option(NamedTuple):
    """Generators and buses are those of the network before the fault."""

    cut: Plan
    units: tuple[int, ...] = ()
    shed: tuple[tuple[int, float], ...] = ()  # bus and MW

    @property
    def shed_mw(self) -> float:
        return sum(megawatts for _, megawatts in self.shed)

    @property
    def steps(self) -> int:
        """A trip counts twice, as its power must be made up afterwards."""
        return len(partition_of(self.cut).opened) + 2 * len(self.units) + len(self.shed)

    def tripping(self, units: Ints | list[int]) -> "Option":
        return self._replace(units=tuple(sorted({*self.units, *map(int, units)})))

    def islands(self, network: Network) -> Ints:
        """Of each bus; -1 for one that the fault cuts off."""
        return partition_of(self.cut).island_of_rows[network.bus.rows] - 1

    def action(self, network: Network) -> Action:
        served = np.ones(network.size)
        for bus, megawatts in self.shed:
            served[bus] = max(1 - megawatts / network.bus.pd[bus], 0)
        branches = np.searchsorted(network.branch.rows, partition_of(self.cut).opened)
        return Action(self.islands(network), served, np.array(self.units, dtype=np.int64), branches)

    def leaves_generators(self, network: Network) -> bool:
        """Whether each island keeps one that can hold it up."""
        holders = np.setdiff1d(np.flatnonzero(network.holds_island), self.units)
        running = self.cut.grid.generators["on"].to_numpy()[network.gen.rows[holders]]
        held = np.unique(self.islands(network)[network.gen_bus[holders[running]]])
        return np.count_nonzero(held >= 0) == self.cut.settings.k

    def plan(self, network: Network) -> Plan:
        cut, action = partition_of(self.cut), self.action(network)
        served = np.ones(len(network.grid.buses))
        served[network.bus.rows] = action.served
        scheme = Scheme(self.cut.grid, network.gen.rows[action.units], served)
        return plan_of(with_actions(cut.problem, cut.labels, scheme), self.cut.origin)
