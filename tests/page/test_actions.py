"""A plan is its actions and its trigger: a run, an AC check and a sheet all have exactly those."""

import dataclasses
import io
import json
import re
from collections import defaultdict

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from isc_widgets import actions_csv
from isc_widgets.drawing.colours import first_colours
from isc_widgets.sheets.sheet import evidence, sheet_html

CUT = isc.Fault(25, 0.25, ["2-25"])


def listed(plan):
    return pd.read_csv(io.StringIO(actions_csv(plan)))


def ends(names):
    return {frozenset(map(int, name.split("-"))) for name in names}


def opened(steps):
    return set(map(frozenset, steps.query("action == 'open'")[["bus", "to_bus"]].astype(int).to_numpy().tolist()))


def random_plan(grid, random):
    if random.random() < 0.4:
        plan = isc.split(grid, int(random.integers(2, 4)), effort=0.01, seed=int(random.integers(99))).best
        return plan.check_ac() if random.random() < 0.5 else plan
    loads = grid.buses.query("pd > 50").sample(2, random_state=random)
    return isc.evaluate(
        grid,
        None,
        open_branches=random.choice(grid.branch_names, 3, replace=False).tolist(),
        trip_generators=random.choice(range(30, 39), random.integers(2)).tolist(),
        shed_load=dict(zip(loads["number"], loads["pd"] * random.random(2), strict=True)),
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_run_and_its_ac_check_do_what_the_csv_lists(england, seed):
    random = np.random.default_rng(seed)
    tripped, other, out = random.choice(england.branch_names, 3, replace=False).tolist()
    first = random_plan(england, random)
    plan = first.check_transient(isc.Fault(None, 0.1, [tripped]), until=2) if seed % 2 else first
    state = isc.disturb(england, lines=[out] * (seed % 3 == 0), demand=random.uniform(0.85, 1))
    fault = isc.Fault(int(tripped.split("-")[0]), 0.05, [tripped, other][: 1 + seed % 4 // 2])
    held = isc.recheck(plan, state, fault, ac=True, simulation={"until": 2})
    steps, events = listed(held), held.transient.events
    at_once, later = (steps[steps["by"] == who] for who in ("scheme", "operator"))

    # The same breakers and shares as in its own state.
    own = listed(first).query("time == 'all at once'")
    shares = [each.query("action == 'shed'").set_index("bus")["share"].sort_index() for each in (at_once, own)]
    assert opened(at_once) == opened(own)
    assert shares[0].to_dict() == pytest.approx(shares[1][shares[0].index].to_dict(), abs=1e-6)

    by_plan = events[events["cause"] == "plan"]
    earlier = ends(events.query("kind == 'branch' and cause != 'plan' and seconds <= 0.25")["name"])
    is_out = ends([out]) if seed % 3 == 0 else set()
    assert ends(by_plan.query("kind == 'branch'")["name"]) == opened(at_once) - earlier - is_out
    trips = {f"{bus:.0f}:1" for bus in at_once.query("action == 'trip' and mw > 0")["bus"]}
    assert set(by_plan.query("kind == 'generator'")["name"]) == trips
    alive = at_once[at_once["bus"].isin(held.transient.bus_islands.index)]
    assert held.transient.islands["plan_shed_mw"].sum() == pytest.approx(alive.query("action == 'shed'")["mw"].sum())

    # The check has the lines that nothing opened, and the load that nothing shed.
    buses = held.ac.buses.dropna(subset="vm").set_index("bus")
    gone = ends(events.query("kind == 'branch'")["name"]) | is_out
    left = {pair for pair in ends(england.branch_names) - gone if pair <= set(buses.index)}
    assert set(map(frozenset, held.ac.branches[["from", "to"]].to_numpy().tolist())) == left
    off = set(events.query("kind == 'generator'")["name"].str[:2].astype(int)) | set(
        later.query("action == 'trip'")["bus"]
    )
    assert set(held.ac.generators["bus"]) == set(range(30, 40)) & set(buses.index) - off
    if "under-frequency" not in events["cause"].tolist():
        shed = steps.query("action == 'shed'").groupby("bus")["mw"].sum().reindex(buses.index, fill_value=0)
        assert buses["shed_mw"].tolist() == pytest.approx(shed.tolist(), abs=1e-5)
    outputs = steps.query("action == 'redispatch'").set_index("bus")["to_mw"]
    units = held.ac.generators.set_index("bus")
    assert units["mw"].tolist() == pytest.approx(
        outputs.combine_first(units["before_mw"])[units.index].tolist(), abs=1e-3
    )


def arriving_mw(state, bus, far_bus):
    """By the pi model of a branch, from the state's voltages."""
    (line,) = state.branches.loc[state.branch_rows(f"{bus}-{far_bus}")].itertuples()
    voltage = state.buses["vm"] * np.exp(1j * np.radians(state.buses["va"]))
    tail, head = voltage[line.from_bus] / (line.tap or 1), voltage[line.to_bus]
    near, far = (tail, head) if state.buses["number"][line.from_bus] == bus else (head, tail)
    return 100 * (near * np.conj((far - near) / complex(line.r, line.x))).real


def is_described(words, reading):
    """As an operator would read a band."""
    own = [part for part in words.split(", or ") if ("export" if reading < 0 else "import") in part]
    tests = {"more than (N)": np.greater, "up to (N)": np.less_equal, "under (N)": np.less}
    tests[r"(N)\D*? or more"] = np.greater_equal
    return bool(own) and all(
        test(abs(reading), float(figure.replace(",", "")))
        for pattern, test in tests.items()
        for figure in re.findall(pattern.replace("N", r"\d[\d,.]*"), own[0])
    )


def in_percent(plan):
    """With tables that measure a share of the load, have an edge at 0, and reach any protected load."""
    stored = plan.to_dict()
    for table in stored["arming"]:
        units = [str(bus) for bus in table["buses"] if bus >= 30]  # whole plants, as a person might write
        protected = 0.1 if plan.protected_buses else 0
        steps = [(0, 0, units[:2]), (0, 0, units[:1]), (0, 0, []), (0.125, 0, []), (0.5, protected, [])]
        reliefs = [dict(zip(("shed", "shed_protected", "trips"), step, strict=True)) for step in steps]
        edges = [-15, -5, 5, 12.5] if protected else [-7.5, -3, 0, 4]
        table |= {"unit": "% of load", "edges": edges, "reliefs": reliefs}
    return isc.load_plan(stored, plan.grid)


@pytest.mark.parametrize("edit", [lambda plan: plan, in_percent], ids=["as armed", "in percent"])
@pytest.mark.parametrize("name", ["armed39", "city39"])
def test_an_armed_run_does_what_the_csv_lists_for_the_band_that_is_measured(request, fortnight, name, edit):
    scheme = edit(request.getfixturevalue(name))
    rows, sheet = listed(scheme), sheet_html(scheme, {}).lower()
    assert rows.query("action in ('shed', 'trip')")["band"].notna().all()
    chosen = set()
    for hour in np.random.default_rng(len(name)).choice(len(fortnight), 12, replace=False):
        state = fortnight[hour]
        load = state.buses.set_index("number")["pd"].clip(lower=0)
        run = isc.simulate(state, None, scheme, split_at=0.1, until=0.2)
        trips, shed = set(), {}
        for island, meters in rows.query("action == 'measure'").groupby("island"):
            own, buses = rows[(rows["island"] == island) & rows["band"].notna()], scheme.islands[int(island) - 1]
            reading = sum(arriving_mw(state, int(row.bus), int(row.to_bus)) for row in meters.itertuples())
            reading *= 1 if own["import_unit"].iloc[0] == "MW" else 100 / load[buses].sum()
            band = own[~(reading < own["import_from"]) & ~(reading >= own["import_to"])]
            (words,) = {each for each in own["condition"] if is_described(each, reading)}
            assert set(band["condition"]) == {words}
            assert words.lower() in sheet
            chosen.add((island, words))

            trips |= {f"{bus:.0f}:1" for bus in band.query("action == 'trip'")["bus"]}
            protected = load[scheme.protected_buses].sum()
            loads = {"every load": load[buses].sum(), "every protected load": protected}
            loads["every load that is not protected"] = load[buses].sum() - protected
            shed[island] = sum(row.share * loads[row.kind] for row in band.query("action == 'shed'").itertuples())

        by_plan = run.events.query("cause == 'plan'")
        running = {f"{state.buses['number'][bus]}:1" for bus in state.generators.query("on")["bus"]}
        assert ends(by_plan.query("kind == 'branch'")["name"]) == opened(rows)
        assert set(by_plan.query("kind == 'generator'")["name"]) == trips & running
        assert run.islands["plan_shed_mw"][: len(shed)].tolist() == pytest.approx(list(shed.values()), abs=1e-4)
        assert run.islands["plan_shed_mw"].sum() == pytest.approx(sum(shed.values()), abs=1e-4)
    assert len(chosen) > len(shed)


def test_two_plans_with_one_id_have_one_sheet(england, rescued):
    random, fault = np.random.default_rng(0), rescued.transient.fault
    lower = isc.disturb(england, demand=0.95)
    changes = [
        lambda plan: plan.check_ac(),
        lambda plan: plan.check_transient(fault, until=3),
        lambda plan: plan.check_transient(fault, band=(59.9, 60.1)),
        lambda plan: plan.check_transient(fault, split_at=0.45),
        lambda plan: plan.without_trigger(),
        lambda plan: isc.recheck(plan, lower, fault),
        lambda plan: isc.recheck(plan, england, fault),
        lambda plan: isc.recheck(plan, england, fault, weights=(1, 2, 3)),
        lambda plan: isc.load_plan(json.loads(json.dumps(plan.to_dict())), england),
    ]
    sheets = defaultdict(set)
    for start in (rescued, isc.split(england, 2).best) * 6:
        plan = start
        for change in [lambda plan: plan, *random.choice(changes, 2)]:
            plan = change(plan)
            sheets[plan.id].add(sheet_html(plan, evidence(plan, first_colours(len(plan.islands)))) + actions_csv(plan))
    assert 10 < len(sheets) < 30
    assert [name for name, found in sheets.items() if len(found) > 1] == []


def test_a_file_whose_actions_were_edited_loses_its_id(england):
    stored = isc.evaluate(england, None, open_branches=["3-4"], shed_load={4: 100}).to_dict()
    edited = stored | {"actions": stored["actions"] | {"shed_shares": [[3, 0.2]]}}
    assert isc.load_plan(stored).id == stored["id"] != isc.load_plan(edited).id


@pytest.fixture(scope="module")
def wired(england):
    """It parts the grid only together with its fault."""
    scheme = isc.evaluate(england, None, open_branches=["17-27"])
    return isc.recheck(scheme, england, CUT)


def test_a_held_plan_opens_its_own_lines_and_no_others(england, wired, tmp_path):
    other = isc.Fault(4, 0.1, ["3-4"])
    whole = isc.recheck(wired, england)
    assert (len(wired.islands), len(whole.islands), opened(listed(whole))) == (2, 1, ends(["17-27"]))
    assert whole.metrics["D"] == pytest.approx(wired.metrics["D"])
    for run in (isc.simulate(england, other, wired), wired.check_transient(other).transient):
        assert run.events.query("cause == 'plan'")["name"].tolist() == ["17-27"]
    whole.save(tmp_path / "plan.json")
    again = isc.load_plan(tmp_path / "plan.json")
    assert (again.id, again.trigger, actions_csv(again)) == (whole.id, whole.trigger, actions_csv(whole))


def test_it_acts_only_where_its_trigger_does(england, wired):
    faults = {isc.Fault(2, 0.1, ["25-2", "1-2"]): True, isc.Fault(25, 0.1): False, isc.Fault(4, 0.1, ["3-4"]): False}
    for fault, acts in faults.items():
        held = isc.recheck(wired, england, fault)
        assert ("plan" in held.transient.events["cause"].tolist()) == acts
        assert (held.recommendation.effect != "not set off", held.trigger) == (acts, wired.trigger)
        assert isc.load_plan(held.to_dict(), england).to_dict() == held.to_dict()
    assert isc.recheck(wired, england, isc.Fault(2, 0.1, ["2-25"])).transient.split_at == pytest.approx(0.3)


def test_the_ac_check_of_a_split_lacks_the_line_that_the_fault_trips(england):
    plan, fault = isc.split(england, 2).best.check_ac(), isc.Fault(21, 0.05, ["21-22"])
    for checked in (isc.recheck(plan, england, fault, ac=True), plan.check_transient(fault)):
        assert [21, 22] not in checked.ac.branches[["from", "to"]].to_numpy().tolist()
        assert checked.ac.branches["loading"].max() <= 1.01
        assert checked.ac.shed_mw > plan.ac.shed_mw + 10


def test_islands_are_whatever_the_opened_lines_leave(england):
    plan = isc.split(isc.disturb(england, lines=["14-15", "3-18"]), 3).best
    held, lines = isc.recheck(plan, england), nx.Graph(england.branch_ends.tolist())
    lines.remove_edges_from(plan.open_branches[["from", "to"]].to_numpy().tolist())
    assert sorted(held.islands) == sorted(map(sorted, nx.connected_components(lines))) != sorted(plan.islands)


def test_a_plan_that_comes_back_to_its_state_has_all_its_evidence(england, rescued):
    back = isc.recheck(rescued, isc.load("case39", dynamics="case39"), rescued.transient.fault, ac=True)
    assert (back.id, back.latest_split) == (rescued.id, rescued.latest_split)


def test_a_file_in_another_order_gets_the_same_breakers(england, wired):
    turned = dataclasses.replace(england, branches=england.branches[::-1].reset_index(drop=True))
    assert isc.simulate(turned, CUT, wired).events.query("cause == 'plan'")["name"].tolist() == ["17-27"]
