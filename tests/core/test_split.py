import threading

import numpy as np
import pytest

import isc_core as isc
from isc_core.support import threads
from oracle import Oracle
from samples import load_case, random_case

SHAPES = {
    "meshed": {"loops": 20},
    "radial": {"loops": 0},
    "parallel lines": {"loops": 8, "parallel": 10},
    "lines without flow": {"loops": 8, "idle": 8},
}
WEIGHTS = [(1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 5, 1)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(5))
def test_every_plan_returned_is_valid(tmp_path, shape, seed):
    case, k = random_case(seed, 40, **SHAPES[shape]), 2 + seed % 3
    oracle, limits = Oracle(case), {"min_share": 0.1 / k, "max_share": 1.8 / k}
    result = isc.split(load_case(tmp_path, case), k, weights=WEIGHTS[seed], effort=0.1, **limits)
    steps = [plan for run in result.runs.values() for plan in (run.greedy, run.plan, run.refined) if plan]
    for plan in result.plans + steps:
        assert oracle.is_valid(oracle.rows(plan.islands), k, *limits.values())
    cost = oracle.metrics(oracle.rows(result.best.islands), "losses") @ WEIGHTS[seed]
    assert result.best.metrics["F"] == pytest.approx(cost, abs=1e-3)
    assert all(result.best.metrics["F"] <= plan.metrics["F"] + 1e-9 for plan in steps)


def test_refinement_improves_on_the_two_steps_and_says_by_how_much(case1354):
    table = (result := isc.split(case1354, effort=0.2)).strategies.dropna(subset="F")
    assert (table["F_refined"] <= table["F"] + 1e-9).all()
    assert result.best.metrics["F"] <= table["F_refined"].min() + 1e-9 < table["F"].min()
    assert list(result.strategies.index) == ["I", "II", "III", "IV", "V", "VI", "VII"]


def test_refinement_finds_a_plan_where_no_strategy_does(case118):
    tight = {"min_share": 0.245, "max_share": 0.255, "granularity": 1.5}
    with pytest.raises(isc.NoValidPlan, match=r"one may exist.*Strategy I:") as failure:
        isc.split(case118, refine=False, **tight)
    assert not failure.value.proven
    assert isc.split(case118, **tight).best.island_table["share"].between(0.245, 0.255).all()


def test_no_plan_is_called_proven_only_when_it_is(valley):
    with pytest.raises(isc.NoValidPlan, match=r"No valid plan exists.*max_share") as failure:
        isc.split(valley, 4, min_share=0.2499, max_share=0.2501)
    assert failure.value.proven


@pytest.mark.parametrize("k", range(2, 13))
def test_every_k_up_to_12(stressed118, k):
    plan = isc.split(stressed118, k, effort=0.1).best
    assert plan.valid
    assert len(plan.islands) == k


@pytest.mark.parametrize("name", ["case2383wp", "case9241pegase"])
@pytest.mark.slow
def test_the_papers_large_systems(name):
    grid = isc.load(name)
    plan = isc.split(grid, effort=0.05).best
    assert sum(map(len, plan.islands)) == grid.info()["buses"]
    assert plan.valid


@pytest.mark.slow
def test_the_plan_depends_neither_on_the_cores_nor_on_what_ran_before(monkeypatch):
    def islands(grid, cores):
        monkeypatch.setattr(threads, "cores", lambda: cores)
        return [plan.islands for plan in isc.split(grid, seed=7, effort=0.2).plans]

    used = isc.load("case1354pegase")
    isc.split(used, 6, weights=(9, 1, 0), effort=0.05)
    assert islands(isc.load("case1354pegase"), 1) == islands(used, 4)


def test_plans_are_reported_as_they_improve(case1354):
    heard = []
    result = isc.split(case1354, effort=0.2, progress=heard.append)
    plans, fractions = [each.plan for each in heard if each.plan], [each.fraction for each in heard]
    assert all(plan.valid for plan in plans)
    assert (np.diff([plan.metrics["F"] for plan in plans]) <= 0).all()
    assert len(plans) > 1
    assert plans[-1].islands == result.best.islands
    assert fractions == sorted(fractions)


def test_cancelling(case1354):
    cancel = threading.Event()
    with pytest.raises(isc.Cancelled):
        isc.split(case1354, effort=1000, cancel=cancel, progress=lambda progress: progress.plan and cancel.set())


def test_a_plan_cut_short_says_so(case118):
    plan = isc.split(case118, effort=1000, time_limit=1).best
    assert plan.valid
    assert plan.to_dict()["cut_short"]
    assert any("time limit" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"k": 7}, "only 6 buses with one"),
        ({"k": 1}, "at least 2"),
        ({"k": 17}, "from 1 to 16"),
        ({"k": 2.5}, "whole number"),
        ({"max_share": 0.2}, "cover only 80.0%"),
        ({"min_share": 0.3}, "need 120.0%"),
        ({"weights": (1, -1, 1)}, "α for D cannot be negative"),
        ({"weights": (0, 0, 0)}, "All weights are 0"),
        ({"weights": (1, float("nan"), 1)}, "must be a number"),
        ({"weights": (1, 1)}, "needs 3 numbers"),
        ({"shed": "ac"}, "cannot steer a search"),
        ({"shed": "regression"}, "needs its a and b"),
        ({"max_shar": 0.4}, "Did you mean max_share"),
    ],
)
def test_impossible_settings_name_their_cause(valley, settings, cause):
    with pytest.raises(isc.InputError, match=cause):
        isc.split(valley, **settings)


def test_older_methods_are_shown_with_what_they_violate(stressed118):
    plans = [getattr(isc.baselines, name)(stressed118, 4, max_share=0.26) for name in isc.baselines.__all__]
    for plan in plans:
        assert len(plan.islands) == 4
        too_large = (plan.island_table["share"] > 0.26).sum()
        assert sum("above the limit" in violation for violation in plan.violations) == too_large > 0


@pytest.mark.parametrize("name", isc.baselines.__all__)
def test_older_methods_part_two_grids_joined_by_one_weak_line(tmp_path, name):
    one, other = random_case(1, 12, loops=20), random_case(2, 12, loops=20)
    for matrix, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        other[matrix][:, :columns] += 12
        one[matrix] = np.vstack([one[matrix], other[matrix]])
    one["branch"] = np.vstack([one["branch"], [1, 13, 0, 5, *one["branch"][0, 4:]]])
    plan = getattr(isc.baselines, name)(load_case(tmp_path, one), 2)
    assert plan.islands == [list(range(1, 13)), list(range(13, 25))]
