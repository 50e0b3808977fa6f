import networkx as nx
import numpy as np
import pytest
from pypower.api import case39 as plain_case39

import isc_core as isc
from oracle import Oracle
from samples import AREAS, load_case, matrices, random_case, solved

H39 = dict(zip(range(30, 40), (42, 30.3, 35.8, 28.6, 26, 34.8, 26.4, 24.3, 34.5, 500), strict=True))


def c_d_s(plan):
    return [plan.metrics[name] for name in "CDS"]


def random_islands(case, seed, k=3):
    labels = np.random.default_rng(seed).permutation(np.arange(len(case["bus"])) % k)
    return [case["bus"][labels == island, 0].astype(int).tolist() for island in range(k)]


@pytest.mark.parametrize("shed", ["excess", "maxflow", "losses"])
@pytest.mark.parametrize("seed", range(8))
def test_c_d_and_s_follow_their_definitions(tmp_path, seed, shed):
    case = random_case(seed, 14, loops=8, parallel=2)
    islands, oracle = random_islands(case, seed), Oracle(case, ramp=0.1)
    plan = isc.evaluate(load_case(tmp_path, case), islands, shed=shed, ramp=0.1, weights=(2, 3, 5))
    expected = oracle.metrics(oracle.rows(islands), shed)
    assert c_d_s(plan) == pytest.approx(expected, abs=1e-4)
    assert plan.metrics["F"] == pytest.approx(expected @ (2, 3, 5), abs=1e-3)
    assert plan.open_branches["mw"].sum() == pytest.approx(expected[1])


def test_coherency_with_real_inertia_taps_and_charging(tmp_path):
    case = solved(plain_case39())
    islands, oracle = random_islands(case, 0), Oracle(case, inertia=H39)
    plan = isc.evaluate(isc.load(load_case(tmp_path, case), inertia="case39"), islands)
    assert plan.metrics["C"] == pytest.approx(oracle.metrics(oracle.rows(islands))[0])


def test_machines_missing_from_a_table_get_the_median(valley):
    partial = isc.evaluate(isc.load(valley, inertia={1: 2, 11: 4, 21: 9}), AREAS)
    whole = isc.evaluate(isc.load(valley, inertia={1: 2, 11: 4, 21: 9, 4: 4, 14: 4, 24: 4}), AREAS)
    assert partial.metrics == pytest.approx(whole.metrics)
    assert any("median" in note for note in partial.notes)


def test_eci_is_the_cut_of_the_resistance_distances(tmp_path):
    case = random_case(3, 12, loops=6)
    case["branch"][:, 2] = 0
    islands, graph = random_islands(case, 3), nx.MultiGraph()
    graph.add_weighted_edges_from((int(row[0]), int(row[1]), row[3]) for row in case["branch"])
    distance = nx.resistance_distance(graph, weight="weight")
    expected = sum(
        distance[i][j] for one in islands for other in islands if one is not other for i in one for j in other
    )
    plan = isc.evaluate(load_case(tmp_path, case), islands, eci_weight=-0.5)
    assert plan.metrics["ECI"] == pytest.approx(expected, rel=1e-6)
    assert plan.metrics["F"] == pytest.approx(sum(c_d_s(plan)) - 0.5 * expected)


def test_capacity_volume_is_generation_capacity_plus_load(valley):
    shares = isc.evaluate(valley, AREAS, volume="capacity").island_table["share"]
    assert shares.tolist() == pytest.approx(np.array([260 + 130, 240 + 170, 220 + 160]) / 1180)


@pytest.mark.parametrize("seed", range(12))
def test_excess_is_at_most_maxflow_which_is_at_most_dc(tmp_path, seed):
    grid = load_case(tmp_path, random_case(seed, 20, loops=14))
    islands = isc.split(grid, 2, max_share=0.8, effort=0.05).best.islands
    excess, maxflow, dc = (
        isc.evaluate(grid, islands, shed=model, ramp=0.5).island_table["shed_mw"]
        for model in ("excess", "maxflow", "dc")
    )
    assert (excess <= maxflow + 1e-6).all()
    assert (maxflow <= dc + 1e-6).all()


def test_dc_obeys_kirchhoff_where_max_flow_does_not(tmp_path):
    # Two equal lines, one rated 10 MW: they share equally, so 20 of the 90 MW arrive.
    case = matrices()
    case["bus"], case["gen"], case["branch"] = case["bus"][[4, 5]], case["gen"][[2]], case["branch"][[4, 5]]
    case["branch"][0, 5] = 10
    grid = load_case(tmp_path, case)
    assert [isc.evaluate(grid, [[11, 12]], shed=model).metrics["S"] for model in ("maxflow", "dc")] == pytest.approx(
        [0, 70]
    )


def test_regression_is_the_papers_formula(stressed118):
    plan = isc.split(stressed118, shed="maxflow", effort=0.1).best
    table = plan.island_table
    volume = table["share"] * plan.problem.network.flows.sum()
    expected = np.maximum(table["shed_mw"] - 0.43 * table["reserve_mw"] + 0.02 * volume, 0)
    fitted = isc.evaluate(stressed118, plan.islands, shed="regression", regression=(0.43, 0.02))
    assert fitted.island_table["shed_mw"].tolist() == pytest.approx(expected.tolist())
    assert expected.sum() > 0


@pytest.mark.parametrize("seed", range(6))
def test_renumbering_and_reordering_change_no_metric(tmp_path, seed):
    case, random = random_case(seed, 25, loops=12, parallel=2), np.random.default_rng(seed)
    plan = isc.split(load_case(tmp_path, case), 3, effort=0.05, eci_weight=0.01).best
    new = np.concatenate([[0], random.choice(10**6, 25, replace=False) + 1])
    for name, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        case[name][:, columns] = new[case[name][:, columns].astype(int)]
        case[name] = random.permutation(case[name])
    again = isc.evaluate(load_case(tmp_path, case), [new[buses].tolist() for buses in plan.islands], eci_weight=0.01)
    assert again.metrics == pytest.approx(plan.metrics)


@pytest.mark.parametrize(
    ("islands", "cause"),
    [
        ([[1, 2, 3, 4], [11, 12, 13, 14]], "Bus 21, 22, 23, 24 is in no island"),
        ([*AREAS, [4]], "Bus 4 is in more than one island"),
        ([*AREAS, [99]], "has no bus 99"),
        ([1, 2, 3], "lists of bus numbers"),
    ],
)
def test_islands_that_are_no_partition_are_refused(valley, islands, cause):
    with pytest.raises(isc.InputError, match=cause):
        isc.evaluate(valley, islands)


def test_a_one_bus_island_is_scored_and_its_faults_are_named(valley):
    plan = isc.evaluate(valley, [[2], [1, 3, 4, 11, 12, 13, 14, 21, 22, 23, 24]], shed="maxflow", ac=True)
    assert plan.island_table["shed_mw"][0] == 70
    assert "Island 1 has no synchronous machine." in plan.violations
    assert np.isnan(plan.metrics["S_ac"])
