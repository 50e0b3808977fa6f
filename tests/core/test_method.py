"""The method alone, on towns to be shared out among depots. No grid is in sight."""

from itertools import product

import networkx as nx
import numpy as np
import pytest

from isc_core.method.aggregation.aggregate import Aggregate
from isc_core.method.aggregation.enumeration import MAX_VERTICES, enumerate_best
from isc_core.method.aggregation.milp import solve_milp
from isc_core.method.algorithm import three_steps
from isc_core.method.graph import NO_GROUP, Graph
from isc_core.method.problem import Options, Problem
from isc_core.method.refinement.refiner import reduced
from isc_core.method.shedding import Balance
from isc_core.support.arrays import symmetric
from isc_core.support.progress import Monitor
from isc_core.support.threads import workers

SHARES = (0.2, 0.7)


class Towns:
    """Roads carry traffic and have a capacity. Depots like to work together, and some are shut on some days."""

    def __init__(self, size, days, seed):
        random = np.random.default_rng(seed)
        self.roads = nx.connected_watts_strogatz_graph(size, 2, 0, seed=seed)
        self.roads.add_edges_from(nx.gnm_random_graph(size, 4, seed=seed).edges)
        for road in self.roads.edges:
            self.roads.edges[road].update(traffic=random.uniform(1, 9), capacity=random.uniform(2, 12))
        self.size, self.depots = size, random.choice(size, 5, replace=False)
        self.liking = {(a, b): random.uniform(0, 2) for a, b in product(self.depots, repeat=2) if a < b}
        self.chances = random.dirichlet(np.ones(days))
        self.orders = random.uniform(0, 4, (size, days))
        self.is_open = np.zeros((size, days))
        self.is_open[self.depots] = random.random((5, days)) < (1 if days == 1 else 0.7)
        self.stock = self.is_open * random.uniform(0, size, (size, days)) + random.uniform(0, 1, (size, days))
        self.volume = np.array([self.roads.degree(town, "traffic") for town in range(size)])

    def graph(self):
        tails, heads = np.array(self.roads.edges).T

        def by_road(name):
            return symmetric(self.size, tails, heads, np.array([each for *_, each in self.roads.edges(data=name)]))

        liking = symmetric(self.size, *np.array(list(self.liking)).T, np.array(list(self.liking.values())))
        depots = np.isin(np.arange(self.size), self.depots).astype(float)
        balance = Balance(self.orders - self.stock, self.orders, self.is_open, self.chances)
        circuits = symmetric(self.size, tails, heads, np.full(len(tails), 0.5))
        ungrouped = np.full(self.size, NO_GROUP)
        return Graph(
            by_road("traffic"), by_road("capacity"), circuits, liking, self.volume, balance, depots, depots, ungrouped
        )

    def unmet(self, towns, day):
        orders = self.orders[list(towns), day].sum()
        if not self.is_open[list(towns), day].any():
            return orders
        network = self.roads.subgraph(towns).to_directed()
        for town in towns:
            network.add_edge("source", town, capacity=self.stock[town, day])
            network.add_edge(town, "sink", capacity=self.orders[town, day])
        return orders - nx.maximum_flow_value(network, "source", "sink", flow_func=nx.flow.edmonds_karp)

    def cost(self, towns):
        cut = nx.cut_size(self.roads, towns, weight="traffic")
        parted = sum(liking for (a, b), liking in self.liking.items() if (a in towns) != (b in towns))
        return cut + parted + 3 * sum(chance * self.unmet(towns, day) for day, chance in enumerate(self.chances))

    def is_district(self, towns):
        fits = SHARES[0] <= self.volume[list(towns)].sum() / self.volume.sum() <= SHARES[1]
        return fits and bool(towns & set(self.depots)) and nx.is_connected(self.roads.subgraph(towns))

    def least_cost(self):
        """Of two districts, by trying every connected set that holds town 0."""
        neighbours = [set(self.roads[town]) for town in range(self.size)]
        everything, found = frozenset(self.roads), set()
        grown = {frozenset([0])}
        while grown:
            found |= grown
            grown = {towns | {beside} for towns in grown for town in towns for beside in neighbours[town] - towns}
        pairs = ((towns, everything - towns) for towns in found)
        return min(sum(map(self.cost, pair)) for pair in pairs if all(map(self.is_district, pair)))


@pytest.mark.slow
@pytest.mark.parametrize(("days", "seed"), [(1, 0), (1, 1), (4, 2)])
def test_the_three_steps_meet_the_brute_force_optimum(days, seed):
    towns = Towns(22, days, seed)
    # At effort 1, about half of the search's seeds end 1% above the first graph's optimum.
    problem = Problem(towns.graph(), Options(2, weights=(1, 1, 3), shares=SHARES, effort=4))
    assert reduced(problem)[1].size > MAX_VERTICES  # or the whole graph would simply be enumerated
    with workers() as pool:
        found = three_steps(problem, pool, Monitor())
    assert any(run.spectrum and run.exact and run.refined for run in found.runs.values())
    assert pytest.approx(towns.least_cost()) == found.best.score.F


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_both_exact_solvers_price_every_state(seed):
    towns = Towns(9, 3, seed)
    problem = Problem(towns.graph(), Options(2, weights=(1, 1, 3), shares=SHARES))
    whole = Aggregate(problem, np.arange(9))
    solutions = enumerate_best(whole)[0], solve_milp(whole, None, Monitor()).labels
    assert [problem.score(labels).F for labels in solutions] == pytest.approx([towns.least_cost()] * 2, abs=1e-4)
