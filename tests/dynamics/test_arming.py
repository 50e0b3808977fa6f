"""Arming tables and frequency triggers: chosen well, and obeyed to the letter."""

import json
from itertools import combinations, pairwise, product
from threading import Event

import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from isc_core.schemes.arming import choosing
from isc_core.schemes.arming.bands import BAND_COST, best_bands
from isc_core.simulator.metering import frequency_at, time_below


@pytest.fixture(scope="module")
def scheme(england, sample_hours):
    return isc.arm(isc.split(england, 3, states=sample_hours).best, sample_hours, effort=0.2)


@pytest.fixture(scope="module")
def city(england, sample_hours):
    return isc.arm(isc.split(england, protect=[20], states=sample_hours, effort=0.3).best, sample_hours, effort=0.15)


def simulated_hours(plan):
    return plan.state_table.dropna(subset="holds")


def imports(grid, plan):
    """What each island's loads and lines take, less what its units give."""
    table = isc.evaluate(grid, plan.islands).island_table
    return table["imbalance_mw"].to_numpy(), table["load_mw"].to_numpy()


@pytest.mark.parametrize("seed", range(12))
def test_the_bands_are_the_best_of_all_rising_tables(seed):
    random = np.random.default_rng(seed)
    readings, costs = random.choice(7, 15) * 10.0, random.random((15, 4)) ** 3
    edges, rungs = best_bands(readings, costs)
    levels = np.unique(readings)
    totals = {}
    for count in range(min(4, len(levels))):
        for cuts, own in product(combinations(levels[1:], count), combinations(range(4), count + 1)):
            total = costs[range(15), np.array(own)[np.searchsorted(cuts, readings, side="right")]].sum()
            totals[count] = min(totals.get(count, np.inf), total)
    price = BAND_COST * min(totals.values())
    found = costs[range(15), rungs[np.searchsorted(edges, readings, side="right")]].sum()
    assert found + price * len(edges) == pytest.approx(min(total + price * count for count, total in totals.items()))


def test_a_table_is_short_and_round_and_each_band_adds_to_the_one_before(scheme):
    for _, table in scheme.arming.groupby("island"):
        assert len(table) <= 6
        assert table["import_from"].tolist() == [-np.inf, *table["import_to"][:-1]]
        assert table["shed_percent"].is_monotonic_increasing
        assert (table["shed_percent"] % 1 == 0).all()
        trips = table["trip_generators"].tolist()
        assert all(set(fewer) <= set(more) for more, fewer in pairwise(trips))
        assert table["selected"].sum() == 1


def test_a_run_acts_by_the_band_that_its_state_selects(scheme, sample_hours):
    for hour in range(0, 336, 41):
        grid, row = sample_hours[hour], scheme.state_table.loc[hour]
        run = isc.simulate(grid, None, scheme, until=0.5)
        imbalance, load = imports(grid, scheme)
        tripped = set()
        for island, table in scheme.arming.groupby("island"):
            measured = row[f"import_{island}_mw"]
            assert 0 <= measured - imbalance[island - 1] < 0.02 * load.sum()  # its own losses
            measured *= 1 if table["unit"].iloc[0] == "MW" else 100 / load[island - 1]
            (band,) = table.query("import_from <= @measured < import_to").itertuples()
            assert band.band == row[f"band_{island}"]
            assert run.islands["plan_shed_mw"][island - 1] == pytest.approx(band.shed_percent / 100 * load[island - 1])
            tripped |= set(band.trip_generators)
        running = set(run.machines.index)
        assert set(run.events.query("kind == 'generator' and cause == 'plan'")["name"]) == tripped & running
        held = isc.recheck(scheme, grid)
        assert set(held.trip_generators) == tripped & running
        assert sum(held.shed_load.values()) == pytest.approx(run.islands["plan_shed_mw"].sum())


def test_the_table_of_states_has_what_simulate_gives(scheme, city, sample_hours):
    for hour, row in simulated_hours(scheme)[::9].iterrows():
        run = isc.simulate(sample_hours[hour], None, scheme)
        is_sound = not any(each.severity == "breach" for each in run.findings)
        assert (is_sound, run.load_lost_mw) == (row["passes_simulation"], pytest.approx(row["lost_mw"]))
    for hour, row in simulated_hours(city)[::7].iterrows():
        run = isc.simulate(sample_hours[hour], isc.collapse(city, sample_hours[hour]), city)
        assert [run.protected_lost_mw, run.alone.protected_lost_mw, run.split_at or np.nan] == pytest.approx(
            row[["protected_lost_mw", "protected_lost_alone_mw", "set_off_at"]].tolist(), nan_ok=True
        )
    assert simulated_hours(scheme)["held_back"].any()


def test_arming_saves_islands_that_the_bare_boundary_loses(england, sample_hours):
    # The first exports up to nine tenths of what it makes.
    islands = [[19, 20, 33, 34], [bus for bus in range(1, 40) if bus not in (19, 20, 33, 34)]]
    bare = isc.evaluate(england, islands, states=sample_hours)
    scheme = isc.arm(bare, sample_hours, effort=0.15, simulation={"band": (58, 61)})
    hours = simulated_hours(scheme)
    unarmed = [isc.simulate(sample_hours[hour], None, bare, band=(58, 61)).survives for hour in hours.index]
    assert scheme.islands == islands
    assert scheme.criteria["band"] == isc.load_plan(scheme.to_dict(), england).criteria["band"] == (58, 61)
    assert hours["holds"].sum() > sum(unarmed)
    for cause in hours["cause"][~hours["holds"]]:
        assert "Island" in cause
        assert "No band saves it" in cause or "would have saved" in cause


def test_another_boundary_is_taken_only_with_a_note(england, sample_hours):
    some = sample_hours[:48:4]
    plan = isc.split(england, 3, states=some, weights=(1, 1, 0)).best
    simulation = {"band": (59, 60.6)}
    free, kept = (isc.arm(plan, some, keep_boundary=keep, simulation=simulation) for keep in (False, True))
    assert kept.islands == plan.islands
    assert free.islands != plan.islands
    assert "another boundary" in [each.kind for each in free.findings]
    assert free.state_table["lost_mw"].mean() < kept.state_table["lost_mw"].mean()


@pytest.mark.parametrize("name", ["scheme", "city"])
def test_a_saved_scheme_opens_without_its_hours_and_acts_alike(request, tmp_path, sample_hours, name):
    plan = request.getfixturevalue(name)
    plan.save(tmp_path / "scheme.json")
    opened = isc.load_plan(tmp_path / "scheme.json")
    assert (opened.id, opened.trigger, opened.states) == (plan.id, plan.trigger, None)
    assert str(opened.recommendation) == str(plan.recommendation)
    assert opened.metrics == pytest.approx(plan.metrics)
    pd.testing.assert_frame_equal(opened.arming, plan.arming)
    pd.testing.assert_frame_equal(opened.state_table, plan.state_table, atol=1e-5, check_dtype=False)
    hour = sample_hours[100]
    fault = isc.collapse(plan, hour) if plan.trigger else None
    pd.testing.assert_frame_equal(*(isc.simulate(hour, fault, each).events for each in (plan, opened)))
    with pytest.raises(isc.InputError, match="does not keep its states"):
        isc.arm(opened)


@pytest.mark.parametrize("change", [{"edges": [5, 1]}, {"unit": "Hz"}, {"reliefs": "all"}, {"tested": []}])
def test_a_damaged_table_is_refused(scheme, change):
    stored = json.loads(json.dumps(scheme.to_dict()))
    stored["arming"][0] |= change
    with pytest.raises(isc.InputError, match=r"arming table|plan file"):
        isc.load_plan(stored)


def test_an_edited_table_gives_another_id(scheme):
    stored = json.loads(json.dumps(scheme.to_dict()))
    stored["arming"][0]["edges"][0] -= 1
    assert isc.load_plan(stored).id != scheme.id


def test_a_scheme_for_a_fault_is_set_off_by_its_trip(england, sample_hours):
    some, fault = sample_hours[:24:6], isc.Fault(16, 0.25, ["16-17"])
    scheme = isc.arm(isc.split(england, 2, states=some).best, some, fault, keep_boundary=True)
    assert scheme.trigger == isc.Trigger(fault, 0.2)
    runs = [isc.simulate(hour, fault, scheme) for hour in some]
    assert scheme.state_table["lost_mw"].tolist() == pytest.approx([run.load_lost_mw for run in runs])
    assert scheme.state_table["lost_alone_mw"].tolist() == pytest.approx([run.alone.load_lost_mw for run in runs])
    opened = [isc.recheck(scheme, hour, fault).check() for hour in some]
    assert scheme.state_table["outcome"].tolist() == [each.assessment.outcome for each in opened]
    assert scheme.state_table["holds"].tolist() == [each.recommendation.advised for each in opened]
    assert scheme.recommendation.alone_mw == pytest.approx(np.mean([each.recommendation.alone_mw for each in opened]))


def test_it_reports_progress_and_can_be_cancelled(england, sample_hours):
    plan, cancel, heard = isc.split(england, 2, states=sample_hours).best, Event(), []

    def listen(progress):
        heard.append(progress.fraction)
        if progress.stage == "Choosing the bands":
            cancel.set()

    with pytest.raises(isc.Cancelled):
        isc.arm(plan, effort=0.1, keep_boundary=True, progress=listen, cancel=cancel)
    assert heard == sorted(heard)


def test_what_cannot_be_armed_is_refused(england, rescued, scheme):
    for arguments, keywords, words in [
        ((rescued,), {}, "after a fault"),
        (("plan",), {}, "takes a Plan"),
        ((isc.evaluate(england, scheme.islands, trip_generators=[30]),), {}, "actions of its own"),
        ((scheme, [england]), {}, "load_states"),
        ((scheme,), {"simulation": {"untill": 3}}, "untill"),
        ((scheme,), {"effort": 0}, "effort"),
    ]:
        with pytest.raises(isc.InputError, match=words):
            isc.arm(*arguments, **keywords)
    with pytest.raises(isc.InputError, match="protect="):
        isc.collapse(scheme)


def test_a_relay_acts_once_the_frequency_has_stayed_below_its_setting():
    seconds = np.arange(0, 5, 0.01)
    dips = 60 - np.sin(np.pi * seconds / 2).clip(min=0) * (seconds < 2) - (seconds - 3).clip(min=0)
    assert time_below(seconds, dips, 59.5, 0.1) == pytest.approx(1 / 3 + 0.1, abs=0.011)
    assert time_below(seconds, dips, 59.5, 1.4) == pytest.approx(3.5 + 1.4, abs=0.011)  # the first dip is too short
    assert time_below(seconds, dips, 57.5, 0.1) is None


def test_the_frequency_at_a_bus_follows_the_machines_near_it(england):
    run = isc.simulate(england, isc.Fault(16, 0.1, ["16-17"]), until=3)
    rotors = 60 + run.angles.diff().shift(-1).add(run.angles.diff()) / 0.02 / 360
    at_38 = frequency_at(run.simulation, 37)
    errors = rotors.sub(at_38, axis=0).abs().mean()
    assert errors.idxmin() == "38:1"
    assert (rotors.min(axis=1) - 0.02 <= at_38).iloc[1:-1].all()
    assert (at_38 <= rotors.max(axis=1) + 0.02).iloc[1:-1].all()


def test_until_a_frequency_sets_it_off_the_run_is_the_one_with_no_plan(city, sample_hours):
    hour = sample_hours[int(city.state_table["protected_lost_alone_mw"].idxmax())]
    run = isc.simulate(hour, isc.collapse(city, hour, 0.8), city)
    trigger = city.trigger
    assert run.protected_lost_mw == 0 < run.alone.protected_lost_mw
    pd.testing.assert_frame_equal(run.angles[: run.split_at], run.alone.angles[: run.split_at])
    assert trigger.bus in city.islands[0]
    assert trigger.bus in city.open_branches[["from", "to"]].to_numpy()
    assert run.alone.frequency[1][run.split_at - trigger.delay :].iloc[0] == pytest.approx(trigger.hertz, abs=0.15)
    assert run.events.query("cause == 'plan'")["seconds"].unique().tolist() == [run.split_at]


def test_the_loss_of_the_largest_unit_leaves_it_quiet(city, sample_hours):
    for hour in (sample_hours[index] for index in (75, 90, 180)):
        unit = hour.generators.query("on")["pg"].idxmax()
        fault = isc.Fault(generators=[int(hour.buses["number"][hour.generators["bus"][unit]])])
        assert isc.simulate(hour, fault, city).split_at is None
        assert isc.recheck(city, hour, fault).recommendation.effect == "not set off"


def test_a_collapse_takes_its_share_of_the_generation_outside(city, sample_hours):
    hour = sample_hours[17]
    outside = isc.recheck(city, hour).bus_table.query("island == 2").set_index("bus")["generation_mw"]
    lost = [int(name.partition(":")[0]) for name in isc.collapse(city, hour, 0.45).generators]
    assert outside[lost].sum() / outside.sum() == pytest.approx(0.45, abs=0.06)


@pytest.mark.parametrize("stages", [[(59.8, 0.1)], [(59.8, 0.3), (59.7, 0.45)]])
def test_relays_shed_their_megawatts_from_other_load_first(england, stages):
    plan = isc.evaluate(england, [[1, 39, 9, 8, 7, 6, 5, 4, 3, 18, 31]], protect=[8, 39], shed_load={})
    run = isc.simulate(england, None, plan, relays=stages, band=(50, 70), until=10)
    island = run.islands.iloc[0]
    assert island["relay_shed_mw"] == pytest.approx(sum(share for _, share in stages) * island["load_mw"])
    other_mw = island["load_mw"] - run.protected_mw
    assert run.protected_lost_mw == pytest.approx(max(island["relay_shed_mw"] - other_mw, 0), abs=1e-6)


def test_a_table_sheds_protected_load_only_after_all_other(england):
    plan = isc.evaluate(england, [[1, 39, 9, 8, 7, 6, 5, 4, 3, 18, 31]], protect=[8, 7, 4, 39])
    scheme = isc.arm(plan, fault=isc.Fault(generators=[32, 33, 35, 38]), simulation={"relays": []})
    assert scheme.arming["shed_protected_percent"].any()
    assert (scheme.arming.query("shed_protected_percent > 0")["shed_percent"] == 100).all()
    assert "lacks" in scheme.state_table["cause"][0]


def test_a_fault_that_it_was_not_armed_for_counts_against_it(england, sample_hours):
    some = sample_hours[:24:6]
    scheme = isc.arm(isc.split(england, 2, states=some).best, keep_boundary=True)
    checked = scheme.check_transient(isc.Fault(16, 0.6, ["16-17"]))
    assert not checked.transient.survives
    assert scheme.recommendation.advised
    assert not checked.recommendation.advised


@pytest.mark.parametrize("bus", [5, 7, 9])
def test_each_load_of_a_tiny_grid_can_be_protected(bus):
    grid = isc.load("case9", dynamics="case9")
    scheme = isc.arm(isc.split(grid, protect=[bus]).best)
    assert bus in scheme.islands[0]
    assert scheme.transient.fault == isc.collapse(scheme)
    assert scheme.recommendation.plan_mw == pytest.approx(scheme.transient.protected_lost_mw)


def test_cautions_are_of_the_protected_island_alone(england):
    fault, island = isc.Fault(4, 0.2, ["4-14"]), [19, 20, 33, 34]
    rest = [bus for bus in range(1, 40) if bus not in island]
    whole, protecting = (
        isc.simulate(england, fault, isc.evaluate(england, [island, rest], **keywords))
        for keywords in ({}, {"protect": [20]})
    )
    assert set(whole.ride_through["generator"]) - {"33:1", "34:1"}
    assert set(protecting.ride_through["generator"]) <= {"33:1", "34:1"}


@pytest.fixture(scope="module")
def first_day():
    tables = {name: isc.data_path(f"samples/case39_{name}.csv") for name in ("generation", "load")}
    return {name: pd.read_csv(path, header=1)[:24] for name, path in tables.items()}


def test_a_failure_in_the_grids_own_state_counts_like_any_other(england, sample_hours):
    day = sample_hours[:24]
    scheme = isc.arm(isc.split(england, protect=[20], states=day).best, day, keep_boundary=True)
    runs = [isc.simulate(state, isc.collapse(scheme, state), scheme) for state in [england, *day]]
    is_sound = [not run.protected_lost_mw and all(each.severity != "breach" for each in run.findings) for run in runs]
    assert scheme.state_table["passes_simulation"].tolist() == is_sound[1:]
    assert not is_sound[0]
    assert (scheme.viable, scheme.recommendation.advised) == (False, False)


def test_protected_load_that_an_outage_cuts_off_does_not_stay_on(england, first_day):
    day = isc.load_states(england, **first_day, outages={hour: {"lines": ["16-19"]} for hour in range(12)})
    scheme = isc.arm(isc.split(england, protect=[20], states=day).best, day, keep_boundary=True)
    table = scheme.state_table
    assert table["protected_lost_mw"][:12].tolist() == pytest.approx(table["judged_mw"][:12].tolist())
    assert table["judged_mw"].min() > 300
    assert table["holds"].sum() == (table["protected_lost_mw"] == 0).sum() > 0
    assert (table["outcome"][:12] == "fails").all()
    assert not scheme.recommendation.advised


def test_rival_islands_meet_one_event(england, sample_hours, monkeypatch):
    some, events, screened = sample_hours[:24:6], [], choosing._screened

    def noting(candidate, *others):
        events.append(candidate.event_in(some[0]))
        return screened(candidate, *others)

    monkeypatch.setattr(choosing, "_screened", noting)
    isc.arm(isc.split(england, protect=[20], states=some).best, some)
    assert len(events) > len(set(events)) == 1


def test_the_headline_counts_the_states_that_did_not_solve_and_those_that_fail(england, first_day):
    load = first_day["load"].copy()
    load.iloc[:10, 1:] *= 3
    day = isc.load_states(england, generation=first_day["generation"], load=load)
    plan = isc.split(england, 2, states=day).best
    easy, strict = (isc.arm(plan, keep_boundary=True, simulation={"settled_hz": hertz}) for hertz in (1, 0.02))
    assert easy.state_table["holds"].all()
    assert "in 14 of 24 states; 10 " in easy.recommendation.headline
    assert easy.recommendation.mood != "good"
    failing = (~strict.state_table["holds"]).sum()
    assert 0 < failing < 14
    assert f"not viable in {failing} of 14" in strict.recommendation.headline
    assert not strict.recommendation.advised
