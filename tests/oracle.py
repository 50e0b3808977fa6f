"""The definitions, written out plainly on PYPOWER's solution. Nothing here uses isc_core."""

from functools import cache
from itertools import product

import networkx as nx
import numpy as np
from pypower.api import ext2int, makeYbus


class Oracle:
    """Islands are sets of rows of the bus matrix."""

    def __init__(self, case, ramp=0.02, inertia=None):
        self.numbers = case["bus"][:, 0].astype(int).tolist()
        case = ext2int(case)
        bus, gen, branch = case["bus"], case["gen"], case["branch"]
        self.size, sites = len(bus), gen[:, 0].astype(int)
        self.load, self.supply = bus[:, 2], np.zeros(self.size)
        np.add.at(
            self.supply,
            sites,
            np.maximum(np.maximum(gen[:, 1], np.minimum(gen[:, 8], gen[:, 1] + ramp * gen[:, 8])), 0),
        )
        self.generators = set(sites[gen[:, 8] > 0].tolist())

        self.flow, self.losses = np.zeros((self.size, self.size)), bus[:, 4] * bus[:, 7] ** 2
        self.lines = nx.Graph()
        for row in branch:
            i, j = int(row[0]), int(row[1])
            self.flow[[i, j], [j, i]] += (abs(row[13]) + abs(row[15])) / 4
            self.losses[[i, j]] += (row[13] + row[15]) / 2
            self.lines.add_edge(i, j, capacity=(row[5] or 1e9) + self.lines.get_edge_data(i, j, {}).get("capacity", 0))
        self.volume = self.flow.sum(axis=1)

        susceptance = makeYbus(case["baseMVA"], bus, branch)[0].toarray().imag * case["baseMVA"] / 100
        susceptance = (susceptance + susceptance.T) / 2
        machines = np.unique(sites)
        others = np.setdiff1d(np.arange(self.size), machines)
        ties = susceptance[np.ix_(machines, others)]
        reduced = susceptance[np.ix_(machines, machines)] - ties @ np.linalg.solve(
            susceptance[np.ix_(others, others)], ties.T
        )
        self.coupling = np.zeros_like(self.flow)
        for (a, i), (b, j) in product(enumerate(machines), repeat=2):
            lightness = sum(1 / (inertia[self.numbers[each]] if inertia else 1) for each in (i, j))
            angle = np.cos(np.radians(bus[i, 8] - bus[j, 8]))
            self.coupling[i, j] = max(lightness * bus[i, 7] * bus[j, 7] * reduced[a, b] * angle, 0) * (i != j)
        self.shedding = cache(self._shedding)

    def _shedding(self, island, model):
        demand = self.load + self.losses * (model == "losses")
        total = sum(demand[bus] for bus in island)
        if model == "excess":
            return max(total - sum(self.supply[bus] for bus in island), 0)
        network = self.lines.subgraph(island).to_directed()
        for bus in island:
            network.add_edge("source", bus, capacity=self.supply[bus])
            network.add_edge(bus, "sink", capacity=demand[bus])
        return total - nx.maximum_flow_value(network, "source", "sink", flow_func=nx.flow.edmonds_karp)

    def rows(self, islands):
        return [frozenset(self.numbers.index(bus) for bus in buses) for buses in islands]

    def metrics(self, islands, model="maxflow"):
        labels = np.zeros(self.size)
        for label, island in enumerate(islands):
            labels[list(island)] = label
        apart = labels[:, None] != labels
        shed = sum(self.shedding(island, model) for island in islands)
        return np.array([self.coupling[apart].sum(), self.flow[apart].sum(), shed])

    def is_island(self, island, least, most):
        share = self.volume[list(island)].sum() / self.volume.sum()
        in_limits = least - 1e-9 <= share <= most + 1e-9
        return in_limits and bool(island & self.generators) and nx.is_connected(self.lines.subgraph(island))

    def is_valid(self, islands, k, least, most):
        covers = sorted(bus for island in islands for bus in island) == list(range(self.size))
        return covers and len(islands) == k and all(self.is_island(island, least, most) for island in islands)

    def valid_plans(self, k, least, most):
        """By brute force."""
        is_island = cache(lambda island: self.is_island(island, least, most))
        plans = set()
        for labels in product(range(k), repeat=self.size - 1):
            plans.add(
                frozenset(frozenset(bus for bus, own in enumerate((0, *labels)) if own == each) for each in range(k))
            )
        return [list(plan) for plan in plans if len(plan) == k and all(map(is_island, plan))]
