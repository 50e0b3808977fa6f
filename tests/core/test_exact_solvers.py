import numpy as np
import pytest

import isc_core as isc
from isc_core.grid.disturbance import disturbed
from isc_core.method.aggregation.aggregate import Aggregate
from isc_core.method.aggregation.enumeration import enumerate_best
from isc_core.method.aggregation.milp import solve_milp
from isc_core.planning.problem.grid_problem import GridProblem
from isc_core.support.progress import Monitor
from oracle import Oracle
from samples import load_case, random_case

pytestmark = pytest.mark.slow


def both_solvers(grid, **settings):
    """F by enumeration and by the MILP on the whole grid; None where there is no plan."""
    problem = GridProblem(grid, isc.Settings(**settings), Monitor())
    whole = Aggregate(problem, np.arange(problem.network.size))
    answer = solve_milp(whole, None, Monitor())
    assert answer.proven
    found = [next(iter(enumerate_best(whole)), None), answer.labels]
    assert all(labels is None or not problem.violations(labels) for labels in found)
    return [None if labels is None else problem.score(labels).F for labels in found]


@pytest.mark.parametrize("seed", range(24))
def test_enumeration_milp_and_brute_force_agree(tmp_path, seed):
    case, k, shed = (
        random_case(seed, 8, loops=seed % 5, parallel=seed % 2),
        2 + seed % 2,
        ("maxflow", "losses", "excess")[seed % 3],
    )
    weights = np.random.default_rng(seed).choice([0, 0.3, 1, 8], 3, replace=False).tolist()
    oracle, shares = Oracle(case, ramp=0.3), (0.3 / k, 1.4 / k)
    costs = [oracle.metrics(plan, shed) @ weights for plan in oracle.valid_plans(k, *shares)]
    settings = {"k": k, "weights": weights, "shed": shed, "ramp": 0.3, "min_share": shares[0], "max_share": shares[1]}
    expected = pytest.approx(min(costs), abs=1e-3) if costs else None
    assert both_solvers(load_case(tmp_path, case), **settings) == [expected, expected]


@pytest.mark.parametrize("seed", range(10))
def test_they_agree_when_lines_cost(tmp_path, seed):
    case, k, cost = random_case(seed, 8, loops=3 + seed % 4, parallel=2), 2 + seed % 2, (15, 200)[seed > 4]
    oracle, ends = Oracle(case), case["branch"][:, :2].astype(int) - 1

    def opened(plan):
        return sum(not any({tail, head} <= set(island) for island in plan) for tail, head in ends)

    least = min(oracle.metrics(plan).sum() + cost * opened(plan) for plan in oracle.valid_plans(k, 0, 1))
    grid, settings = load_case(tmp_path, case), {"k": k, "shed": "maxflow", "min_share": 0, "max_share": 1}
    assert both_solvers(grid, line_cost=cost, **settings) == pytest.approx([least, least], abs=1e-3)
    assert isc.split(grid, line_cost=cost, **settings).best.metrics["F"] == pytest.approx(least, abs=1e-3)


def test_a_line_cost_steers_the_refinement_and_the_front(case39, case118):
    free, dear = (isc.split(case118, line_cost=cost, effort=0.1).best for cost in (0, 300))
    assert dear.metrics["lines"] == len(dear.open_branches) < len(free.open_branches)
    assert "lines" not in free.metrics
    exact = isc.optimum(case39, 3, line_cost=200)
    assert exact.proven
    assert isc.split(case39, 3, line_cost=200).best.metrics["F"] == pytest.approx(exact.bound)
    assert isc.pareto(case39, 3, line_cost=200).table["F"].min() == pytest.approx(exact.bound)


@pytest.mark.parametrize("weights", [(1, 1, 30), (1, 0, 0), (0, 1, 5)])
def test_the_search_reaches_the_optimum_at_uneven_weights(case39, weights):
    exact = isc.optimum(case39, 3, weights=weights, refine=False)
    assert exact.proven
    assert isc.split(case39, 3, weights=weights).best.metrics["F"] == pytest.approx(exact.bound, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"shed": "regression", "regression": (0.4, 0.05), "ramp": 0.1},
        {"eci_weight": -3},
        {"eci_weight": 3},
        {"groups": [[1, 2], [8]]},
        {"volume": "capacity"},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_solvers_agree_with_trying_every_plan_under_other_settings(tmp_path, seed, settings):
    case = random_case(seed, 8, loops=6)
    grid, settings = load_case(tmp_path, case), settings | {"k": 2, "min_share": 0, "max_share": 1}
    everything = ([[bus + 1 for bus in island] for island in plan] for plan in Oracle(case).valid_plans(2, 0, 1))
    least = min(
        plan.metrics["F"] for plan in (isc.evaluate(grid, each, **settings) for each in everything) if plan.valid
    )
    assert both_solvers(grid, **settings) == pytest.approx([least, least], abs=1e-3)


def test_step_2_gives_the_same_costs_with_either_solver(case39):
    by_solver = [
        isc.split(case39, 3, granularity=3, refine=False, solver=solver).strategies
        for solver in ("enumeration", "milp")
    ]
    assert by_solver[0]["F"].tolist() == pytest.approx(by_solver[1]["F"].tolist(), nan_ok=True)
    assert not (by_solver[0]["F"] > by_solver[0]["F_greedy"] + 1e-9).any()


def test_the_search_reaches_the_proven_optimum_of_a_whole_grid(case39):
    exact = isc.optimum(case39, 3, refine=False, granularity=1.4, strategies=["I", "II"])
    assert exact.proven
    assert exact.bound == pytest.approx(exact.plan.metrics["F"])
    assert isc.split(case39, 3).best.metrics["F"] == pytest.approx(exact.bound)


def test_with_no_smallest_share_the_search_finds_a_lone_generator(case118):
    state = disturbed(case118, isc.random_disturbance(case118, (0, 85)), Monitor())
    plan = isc.split(state, shed="maxflow", min_share=0).best
    assert plan.metrics["F"] == pytest.approx(492.70, abs=0.01)  # as `optimum` proves
    assert min(map(len, plan.islands)) == 1


def test_the_full_grid_milp_states_its_limit(case1354):
    with pytest.raises(isc.InputError, match="up to 500 buses"):
        isc.optimum(case1354)
