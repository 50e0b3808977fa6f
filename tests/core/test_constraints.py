import networkx as nx
import numpy as np
import pytest

import isc_core as isc
from oracle import Oracle
from samples import load_case, random_case

DISRUPTION_ALONE = {"k": 2, "weights": (0, 1, 0), "min_share": 0, "max_share": 1}


def opened(plan):
    return {frozenset(ends) for ends in plan.open_branches[["from", "to"]].to_numpy().tolist()}


def test_the_minimum_cut_of_case39(case39):
    plan = isc.split(case39, groups=[[30, 37, 38, 39], range(31, 37)], **DISRUPTION_ALONE).best
    assert opened(plan) == set(map(frozenset, [(3, 4), (3, 18), (9, 39), (17, 27)]))
    assert plan.metrics["D"] == pytest.approx(130.61, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_two_groups_get_networkx_minimum_cut(tmp_path, seed):
    case = random_case(seed, 60, loops=40)
    source, sink = case["gen"][[0, -1], 0].astype(int).tolist()
    graph = nx.from_numpy_array(2 * Oracle(case).flow)
    least = nx.minimum_cut_value(graph, source - 1, sink - 1, capacity="weight")
    plan = isc.split(load_case(tmp_path, case), groups=[[source], [sink]], effort=0.01, **DISRUPTION_ALONE).best
    assert plan.metrics["D"] == pytest.approx(least)


@pytest.mark.parametrize("refine", [True, False])
def test_all_three_constraints_hold_in_every_plan(case118, refine):
    groups, closed, starters = [[10, 26], [49, 59], [87, 111]], [(30, 38), (80, 99)], [12, 54, 69, 100]
    result = isc.split(case118, groups=groups, keep_closed=closed, black_start=starters, max_share=0.5, refine=refine)
    for plan in result.plans + [run.plan for run in result.runs.values() if run.plan]:
        home = {bus: island for island, buses in enumerate(plan.islands) for bus in buses}
        assert all(home[one] == home[other] for one, other in groups + closed)
        assert len({home[group[0]] for group in groups}) == 3
        assert {home[bus] for bus in starters} == {0, 1, 2, 3}


@pytest.mark.parametrize("seed", range(4))
def test_constraints_taken_from_a_valid_plan_can_be_met(case1354, seed):
    known, random = (isc.split(case1354, effort=0.02, seed=seed, weights=(1, 0.1, 0)).best, np.random.default_rng(seed))
    groups = [random.choice(buses, 6, replace=False).tolist() for buses in known.islands[: 2 + seed % 3]]
    plan = isc.split(case1354, groups=groups, effort=0.2).best
    assert sorted(sum(set(group) <= set(buses) for buses in plan.islands) for group in groups) == [1] * len(groups)


@pytest.mark.parametrize(
    ("constraints", "conflict"),
    [
        ({"groups": [[1, 2], [2, 11]]}, "Bus 2 is in both group 1 and group 2"),
        ({"groups": [[1], [4], [11], [21]]}, "4 groups each need an island"),
        ({"groups": [[1], [4]], "keep_closed": ["1-2", "2-4"]}, "lines kept closed join them: 1-2-4"),
        ({"groups": [[1, 4], [2, 3]]}, "Group 1 cannot stay connected"),
        ({"groups": [[1, 2, 3, 4, 11, 12, 13, 14]]}, "Group 1 alone has"),
        ({"black_start": [1, 11]}, "black-start bus, but valley has only 2"),
        ({"black_start": [1, 2, 11], "keep_closed": ["1-2"]}, "tied by the lines kept closed into 2 sets"),
        ({"keep_closed": ["1-24"]}, "has no branch 1-24"),
        ({"groups": [[1, 99]]}, "has no bus 99"),
    ],
)
def test_contradictions_are_named(valley, constraints, conflict):
    with pytest.raises(isc.InputError, match=conflict):
        isc.split(valley, 3, **constraints)
