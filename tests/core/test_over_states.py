"""One boundary for many states, and one island for protected load, against the definitions and brute force."""

from functools import cache, partial
from itertools import combinations
from threading import Event

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from oracle import Oracle
from samples import load_case, random_case, solved


def copied(case):
    return {"version": "2", "baseMVA": 100.0} | {name: case[name].copy() for name in ("bus", "gen", "branch")}


def random_states(folder, seed, count=5, size=8, with_outage=False):
    """Each has its own loads and dispatch, and the last has a unit off. PYPOWER solves them."""
    random, base = np.random.default_rng(seed), random_case(seed, size, loops=4)
    cases = []
    for state in range(count):
        case = copied(base)
        case["bus"][:, 2:4] *= random.uniform(0.5, 1.3, (size, 1))
        case["gen"][:, 1] = case["bus"][:, 2].sum() * random.dirichlet(np.full(len(case["gen"]), 3))
        if state == count - 1:
            case["gen"][-1, [1, 7]] = 0
            case["bus"][int(case["gen"][-1, 0]) - 1, 1] = 1
        if with_outage and state == 0:
            case["branch"][-1, 10] = 0
        cases.append(solved(case))
    weights = random.uniform(1, 3, count)
    grid = load_case(folder, base)
    states = isc.load_states(grid, [load_case(folder, case) for case in cases], weights=weights)
    return grid, states, MeanOracle(cases, weights / weights.sum())


class MeanOracle:
    def __init__(self, cases, chances):
        self.states, self.chances = [Oracle(case) for case in cases], chances
        self.whole = Oracle(cases[1])  # which has every line and unit
        self.whole.volume = chances @ [state.volume for state in self.states]
        self.rows, self.shedding = self.whole.rows, cache(self._shedding)

    def _shedding(self, island, model):
        """By state. A piece with no running machine sheds all its load."""

        def of_piece(state, piece):
            return (
                state.shedding(frozenset(piece), model) if piece & state.generators else state.load[list(piece)].sum()
            )

        return np.array(
            [
                sum(of_piece(state, piece) for piece in nx.connected_components(state.lines.subgraph(island)))
                for state in self.states
            ]
        )

    def cuts(self, islands):
        apart = np.ones((self.whole.size,) * 2, dtype=bool)
        for island in islands:
            apart[np.ix_(list(island), list(island))] = False
        return np.array([[state.coupling[apart].sum(), state.flow[apart].sum()] for state in self.states])

    def by_state(self, islands, model="losses"):
        return np.column_stack([self.cuts(islands), sum(self.shedding(island, model) for island in islands)])


@pytest.mark.parametrize("shed", ["excess", "maxflow", "losses"])
@pytest.mark.parametrize("seed", range(4))
def test_each_states_figures_follow_the_definitions_and_the_plans_are_their_means(tmp_path, seed, shed):
    grid, states, oracle = random_states(tmp_path, seed, size=12, with_outage=True)
    labels = np.random.default_rng(seed).permutation(np.arange(12) % 3)
    islands = [(np.flatnonzero(labels == island) + 1).tolist() for island in range(3)]
    plan = isc.evaluate(grid, islands, states=states, shed=shed, weights=(2, 3, 5))
    expected = oracle.by_state(oracle.rows(islands), shed)
    table = plan.state_table
    assert table[["C", "D", "S"]].to_numpy() == pytest.approx(expected, abs=2e-3)
    assert table["F"].to_numpy() == pytest.approx(expected @ (2, 3, 5), abs=1e-2)
    assert [plan.metrics[name] for name in "CDS"] == pytest.approx(oracle.chances @ expected, abs=2e-3)
    assert plan.island_table["shed_mw"].sum() == pytest.approx(plan.metrics["S"])
    volumes = [oracle.whole.volume[list(rows)].sum() for rows in oracle.rows(islands)]
    assert plan.island_table["share"].to_numpy() == pytest.approx(volumes / oracle.whole.volume.sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "k", "weights"), [(0, 2, (1, 1, 1)), (1, 3, (0, 1, 10)), (2, 3, (1, 1, 5)), (3, 2, (1, 0, 3))]
)
def test_the_search_meets_the_brute_force_optimum_over_states(tmp_path, seed, k, weights):
    grid, states, oracle = random_states(tmp_path, seed)
    plans = oracle.whole.valid_plans(k, 0.05, 0.8)
    least = min(oracle.chances @ oracle.by_state(islands) @ weights for islands in plans)
    found = isc.split(grid, k, states=states, weights=weights, min_share=0.05, max_share=0.8).best
    assert found.valid
    assert found.metrics["F"] == pytest.approx(least, abs=1e-2)


@pytest.mark.parametrize("k", [2, 4])
def test_one_state_gives_the_plan_of_that_state(case39, k):
    state = isc.disturb(case39, lines=["3-4"], demand=0.9)
    alone, as_states = isc.split(state, k).best, isc.split(case39, k, states=isc.load_states(case39, [state])).best
    assert as_states.islands == alone.islands
    assert as_states.metrics == pytest.approx(alone.metrics, abs=1e-2)


def test_whole_days_are_held_back_and_do_not_steer(england, sample_hours):
    table = isc.split(england, 3, states=sample_hours).best.state_table
    by_day = table.groupby(table["time"].dt.date)["held_back"]
    assert (by_day.nunique() == 1).all()
    assert by_day.first().tolist() == [day % 4 == 3 for day in range(14)]

    # However heavy the held-back days are, the limits apart, the boundary stays.
    tables = {name: isc.data_path(f"samples/case39_{name}.csv") for name in ("generation", "load")}
    heavy = isc.load_states(england, **tables, weights=np.where(table["held_back"], 1000, 1))
    settings = {"weights": (0, 1, 10), "min_share": 0, "max_share": 1}
    plans = [isc.split(england, 3, states=each, **settings).best for each in (sample_hours, heavy)]
    assert plans[0].islands == plans[1].islands
    assert not isc.split(england, 3, states=sample_hours, hold_back=0).best.state_table["held_back"].any()


def test_few_states_are_all_used_and_the_plan_says_so(england, sample_hours):
    plan = isc.split(england, 3, states=sample_hours[:30]).best
    assert not plan.state_table["held_back"].any()
    assert "may flatter" in str(plan.recommendation)


def test_in_unseen_hours_it_beats_the_plans_of_single_hours(england, sample_hours):
    weights = (1, 1, 5)
    plan = isc.split(england, 3, states=sample_hours, weights=weights).best
    unseen = sample_hours[plan.state_table["held_back"].to_numpy()]
    singles = [isc.split(sample_hours[hour], 3, weights=weights, effort=0.2).best for hour in (3, 17, 60, 130)]
    ours, *theirs = (
        isc.evaluate(england, each.islands, states=unseen, weights=weights).metrics["F"] for each in (plan, *singles)
    )
    assert ours < np.mean(theirs)


def test_the_front_over_states_holds_no_beaten_plan(england, sample_hours):
    front = isc.pareto(england, 3, states=sample_hours, effort=0.1)
    points = front.table[["C", "D", "S"]].to_numpy()
    assert len(points) > 1
    assert not any(((other <= point).all() and (other < point).any()) for point in points for other in points)
    assert front.best((0, 0, 1)).state_table["F"].mean() == pytest.approx(points[:, 2].min())


def test_a_branch_that_only_one_state_closes_is_opened_too(tmp_path):
    closed = random_case(1, 8, loops=4)
    normally_open = copied(closed)
    normally_open["branch"][-1, 10] = 0
    grid = load_case(tmp_path, solved(normally_open))
    states = isc.load_states(grid, [grid, load_case(tmp_path, closed)])
    one, other = closed["branch"][-1, :2].astype(int).tolist()
    plan = isc.evaluate(grid, [[one], [bus for bus in range(1, 9) if bus != one]], states=states)
    plan.save(tmp_path / "plan.json")
    for each in (plan, isc.load_plan(tmp_path / "plan.json", grid)):
        assert each.branch_table["opened"].iloc[-1]
        assert not any({one, other} <= set(buses) for buses in isc.recheck(each, states[1]).islands)


def test_machine_data_may_come_after_the_states(england):
    bare = isc.load("case39")
    states = isc.load_states(bare, [bare])
    islands = isc.split(england, 2).best
    assert isc.evaluate(england, islands, states=states).metrics == pytest.approx(islands.metrics, abs=1e-2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"states": [1, 2]}, "load_states"),
        ({"shed": "dc"}, "Over many states"),
        ({"ac": True}, "Check the plan afterwards"),
        ({"hold_back": 1}, "hold_back"),
    ],
)
def test_what_cannot_be_done_over_states_is_refused(england, sample_hours, keywords, words):
    with pytest.raises(isc.InputError, match=words):
        isc.split(england, 3, **{"states": sample_hours} | keywords)


def test_states_of_another_grid_are_refused(case118, sample_hours):
    with pytest.raises(isc.InputError, match="The states are of case39"):
        isc.split(case118, 3, states=sample_hours)


def test_it_can_be_cancelled_before_the_search(england, sample_hours):
    cancel = Event()
    cancel.set()
    with pytest.raises(isc.Cancelled):
        isc.evaluate(england, [list(range(1, 40))], states=sample_hours[:50], cancel=cancel)


def best_protecting(oracle, protected, most, line_cost):
    """The least protected shedding, and then the least F, of every island that holds those rows."""
    whole, found = oracle.whole, []
    others = sorted(set(range(whole.size)) - protected)
    for more in (more for count in range(len(others)) for more in combinations(others, count)):
        island = frozenset(protected.union(more))
        if not whole.is_island(island, 0, most):
            continue
        lacking = []
        for state in oracle.states:
            load, state.load = state.load, state.load * np.isin(range(whole.size), list(protected))
            lacking.append(min(state._shedding(island, "losses"), state.load.sum()))
            lacking[-1] = lacking[-1] if island & state.generators else state.load.sum()
            state.load = load
        cuts = oracle.cuts([island, frozenset(range(whole.size)) - island]).sum(axis=1)
        lines = sum((tail in island) != (head in island) for tail, head in oracle.ends)
        cost = oracle.chances @ (cuts + oracle.shedding(island, "losses")) + line_cost * lines
        found.append((round(oracle.chances @ lacking, 2), cost))
    return min(found, default=None)


@pytest.mark.parametrize("has_states", [False, True])
@pytest.mark.parametrize("is_enumerated", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_protected_island_meets_the_brute_force_optimum(tmp_path, monkeypatch, seed, is_enumerated, has_states):
    grid, states, oracle = random_states(tmp_path, seed, count=3, size=10)
    oracle.ends = grid.branches[["from_bus", "to_bus"]].to_numpy()
    if not has_states:
        grid, states = states[1], None
        oracle.states, oracle.chances, oracle.whole.volume = [oracle.states[1]], np.ones(1), oracle.states[1].volume
    if not is_enumerated:
        monkeypatch.setattr("isc_core.method.refinement.first_solutions.MAX_VERTICES", 0)
    protected = {int(bus) for bus in oracle.ends[seed + 3]}
    lacking, cost = best_protecting(oracle, protected, 0.75, line_cost=3)
    plan = isc.split(grid, states=states, protect=[bus + 1 for bus in protected], max_share=0.75, line_cost=3).best
    assert plan.valid
    assert {bus + 1 for bus in protected} <= set(plan.islands[0])
    assert plan.metrics["S_protected"] == pytest.approx(lacking, abs=0.01)
    assert plan.metrics["F"] == pytest.approx(cost, abs=0.01)
    assert any("nearest" in warning for warning in plan.warnings) == (lacking > 0)


def test_by_default_the_island_is_small_and_its_limit_is_stated(case118):
    plan = isc.split(case118, protect=[54, 55, 56]).best
    assert plan.metrics["S_protected"] == 0
    assert len(plan.islands[0]) <= 118 / 3
    assert plan.island_table["share"][0] <= plan.settings.max_share
    assert [each.figures["share"] for each in plan.findings if each.kind == "chosen share"] == [plan.settings.max_share]
    assert isc.evaluate(case118, plan.islands[:1], **plan.settings.to_dict()).metrics == pytest.approx(plan.metrics)


@pytest.mark.parametrize("seed", range(8))
def test_with_no_limit_on_its_share_the_island_is_never_the_whole_grid(england, sample_hours, seed):
    plan = isc.split(england, states=sample_hours[:12], protect=[20], max_share=1, effort=0.05, seed=seed).best
    assert plan.valid
    assert plan.islands[1]


def test_where_no_island_can_supply_them_it_says_what_is_lacking(case39):
    plan = isc.split(case39, protect=[3, 4, 7, 8], max_share=0.2).best
    island = plan.island_table.iloc[0]
    protected = case39.buses["pd"][case39.bus_rows([3, 4, 7, 8])].sum()
    assert plan.metrics["S_protected"] == pytest.approx(protected - island["generation_mw"], abs=40)
    assert f"it lacks {plan.metrics['S_protected']:,.1f} MW" in plan.warnings[0]
    assert isc.load_plan(plan.to_dict()).warnings == plan.warnings


@pytest.mark.parametrize("place", ["area 2", {"area": 2}, "Area: 2", ["area 2"]])
def test_an_area_protects_its_buses_with_load(case39, place):
    buses = case39.buses
    loaded = buses["number"][(buses["area"] == "2") & (buses["pd"] > 0)].tolist()
    assert isc.evaluate(case39, [list(range(1, 31))], protect=place).protected_buses == loaded


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"protect": [2]}, "have no load"),
        ({"protect": [99]}, "no bus 99"),
        ({"protect": "area 7"}, "Its areas are"),
        ({"protect": "Boston"}, "no bus, area or zone 'Boston'"),
        ({"protect": {"town": 1}}, "an area or a zone"),
        ({"protect": [3], "groups": [[1], [2]]}, "no groups"),
        ({"protect": list(range(1, 40))}, "Every bus is protected"),
        ({"protect": [4, 16], "max_share": 0.01}, "protected buses alone"),
    ],
)
def test_a_wrong_protect_is_named(case39, keywords, words):
    with pytest.raises(isc.InputError, match=words):
        isc.split(case39, **keywords)


def test_work_that_divides_the_whole_grid_refuses_protect(england, tmp_path):
    for work in (
        partial(isc.optimum, england, 2),
        partial(isc.baselines.hsc, england, 2),
        partial(isc.rescue, england, isc.Fault(16, 0.2)),
        partial(isc.study, england, tmp_path),
    ):
        with pytest.raises(isc.InputError, match="takes no protect"):
            work(protect=[20])


@pytest.mark.parametrize("is_checked", [False, True])
@pytest.mark.parametrize(("protect", "is_short"), [([8, 7], False), ([8, 7, 4, 39], True)])
def test_no_other_load_stays_on_while_protected_load_is_shed(case39, protect, is_short, is_checked):
    island = [1, 39, 9, 8, 7, 6, 5, 4, 3, 18, 31]
    plan = isc.evaluate(case39, [island], protect=protect, ac=is_checked)
    buses = plan.bus_table.query("load_mw > 0").set_index("bus")
    left = buses["load_mw"] - buses["shed_mw"]
    other = pd.Index(island).intersection(buses.index).difference(protect)
    assert buses["shed_mw"][other].sum() > 500
    assert (buses["shed_mw"][protect].sum() > 0) == is_short
    assert not is_short or left[other].sum() < 0.2
    assert buses["shed_mw"].drop([*other, *protect]).sum() == 0
