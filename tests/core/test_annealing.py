import networkx as nx
import numpy as np
import pytest

import isc_core as isc
from isc_core.method.refinement.annealing import Goal, Prices, Schedule, anneal
from isc_core.method.refinement.coarsening import Level, links_of
from isc_core.method.refinement.dependents import find_dependents


@pytest.mark.parametrize("seed", range(20))
def test_a_vertex_takes_along_all_but_one_of_the_parts_that_it_holds_together(seed):
    graph = nx.random_labeled_tree(30, seed=seed)
    graph.add_edges_from(nx.gnm_random_graph(30, seed // 2, seed=seed).edges)
    matrix = nx.to_scipy_sparse_array(graph, nodelist=range(30))
    starts, to_bus = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    work, moving = np.zeros((5, 30), np.int64), np.empty(30, np.int64)
    for vertex in graph:
        count = find_dependents(starts, to_bus, np.zeros(30, np.int64), vertex, vertex + 1, work, moving)
        assert len(set(moving[:count])) == count
        assert set(graph) - set(moving[:count]) in nx.connected_components(graph.subgraph(set(graph) - {vertex}))


@pytest.mark.parametrize("seed", range(20))
def test_hot_annealing_returns_connected_islands_no_worse_than_its_start(seed):
    graph, random = nx.random_labeled_tree(40, seed=seed), np.random.default_rng(seed)
    graph.add_edges_from(nx.gnm_random_graph(40, 12, seed=seed).edges)
    nx.set_edge_attributes(graph, {edge: random.random() for edge in graph.edges}, "weight")
    matrix = nx.to_scipy_sparse_array(graph, nodelist=range(40))
    links = links_of(matrix)
    need = random.normal(size=40)
    sums = np.column_stack([np.full(40, 1 / 40), np.ones((40, 3)), need, np.ones((40, 2))])
    cells = nx.voronoi_cells(graph, {0, 1, 2})
    labels = np.array([next(island for island in cells if vertex in cells[island]) for vertex in range(40)])

    def excess():
        return np.maximum(np.bincount(labels) / 40 - 0.4, 0).sum()

    def cost():
        cut = sum(weight for tail, neighbour, weight in graph.edges(data="weight") if labels[tail] != labels[neighbour])
        return 4 * cut + np.maximum(np.bincount(labels, need), 0).sum() + 30 * excess()

    np.random.seed(seed)
    before, level = cost(), Level(links, links, sums, np.zeros(40, bool))
    schedule = Schedule(200.0, Prices(5.0, 30.0, 1.0), Prices(0.5, 30.0, 1.0), 30.0)
    assert anneal(
        level, Goal(3, 0.0, 0.4, 1.0, 0.0, 0.0, 0.0, np.ones(1), np.zeros(0)), labels, schedule
    ) == pytest.approx(excess(), abs=1e-9)
    assert cost() <= before + 1e-9
    assert all(nx.is_connected(graph.subgraph(np.flatnonzero(labels == island))) for island in range(3))


@pytest.mark.slow
@pytest.mark.parametrize(("k", "groups"), [(2, []), (3, [[10, 12], [89, 80]]), (4, [[10], [69]]), (6, [])])
def test_on_coherency_alone_the_planners_groups_and_shares_hold(k, groups):
    best = isc.split(isc.load("case118"), k, weights=(1, 0, 0), groups=groups, effort=0.5).best
    assert isc.evaluate(best.grid, best.islands, groups=groups).valid
    balanced = isc.split(best.grid, k, groups=groups, effort=0.5).best
    assert best.metrics["C"] <= balanced.metrics["C"]
