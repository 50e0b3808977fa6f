"""A plan's study over many states: armed schemes, protected load, weights, and what is never reused."""

import json
import pickle

import numpy as np
import pytest
from distributed import LocalCluster

import isc_core as isc
from isc_core.studies import work
from isc_core.studies.case import empty_record
from isc_core.studies.running import WORKER_DIED
from samples import ROOT

STORED = ROOT / "tests" / "stored"
LOADS = {"time": ["night", "noon", "evening", "storm"], "bus 5": [40, 120, 170, 5000]}
WEIGHTS = [4, 3, 2, 1]
SHORT = {"until": 3}


@pytest.fixture(scope="module")
def nine():
    return isc.load("case9", dynamics="case9")


@pytest.fixture(scope="module")
def hours(nine):
    return isc.load_states(nine, load=LOADS, weights=WEIGHTS)


@pytest.fixture(scope="module")
def scheme(nine):
    return isc.load_plan(STORED / "plan_format_1_armed.json", nine)


def band_that_some_leave(lowest_hertz):
    return (min(lowest_hertz) + np.median(lowest_hertz)) / 2, 62


@pytest.mark.slow
@pytest.mark.parametrize("name", ["armed39", "city39"])
def test_a_study_agrees_with_the_schemes_own_table_of_states(england, fortnight, name, request, tmp_path, sent):
    scheme = request.getfixturevalue(name)
    tried = scheme.state_table.query("outcome != ''")
    own = tried.sort_values("holds")[:: len(tried) // 3]
    study = isc.study(england, tmp_path, plan=scheme, states=fortnight[own["name"].tolist()])
    cases = study.tables["cases"]
    assert cases[["name", "outcome", "holds"]].to_numpy().tolist() == own[["name", "outcome", "holds"]].values.tolist()
    figures = [column for column in own if column.endswith("_mw") and column in cases]
    assert {"lost_mw", "later_mw"} <= set(figures)
    np.testing.assert_allclose(cases[figures], own[figures], atol=1e-3)
    again = study.plan(1, fortnight).assessment
    assert (again.outcome, again.plan_mw) == (cases["outcome"][0], pytest.approx(cases["plan_mw"][0], abs=1e-3))


@pytest.mark.slow
def test_an_armed_split_is_simulated_in_each_state_and_drawn(england, fortnight, armed39, tmp_path, sent):
    some = fortnight[::36]
    lowest = [isc.simulate(state, None, armed39).islands["hz_min"].min() for state in some]
    narrow = {"band": band_that_some_leave(lowest)}
    study = isc.study(england, tmp_path, plan=armed39, states=some, simulation=narrow, ac=False)
    cases = study.tables["cases"]
    assert cases["name"].tolist() == some.table["name"].tolist()
    for row, state in zip(cases.itertuples(), some, strict=True):
        run = isc.simulate(state, None, armed39, **narrow)
        assert row.outcome == ("fails" if any(each.severity == "breach" for each in run.findings) else "holds")
        assert row.lost_mw == pytest.approx(run.load_lost_mw, abs=1e-3)
    assert set(cases["outcome"]) == {"holds", "fails"}

    failed, page = cases.query("outcome == 'fails'"), (tmp_path / "report.html").read_text()
    assert sorted(study.summaries["fails"]["name"]) == sorted(failed["name"])
    assert all(f"{name}: fails</title>" in page for name in failed["name"])
    assert all(failed["cause"])


def test_a_state_that_cuts_off_the_protected_load_is_a_case_that_fails(england, city39, tmp_path, sent):
    study = isc.study(england, tmp_path, plan=city39, contingencies=[{"lines": "16-19"}], ac=False)
    (row,) = study.tables["cases"].itertuples()
    assert (row.failure, row.outcome, row.plan_mw) == ("", "fails", pytest.approx(680))
    again = study.plan(1, england)
    assert (again.assessment.outcome, again.recommendation.advised) == ("fails", False)
    assert "protected load cut off" in [each.kind for each in again.findings]


def test_shares_are_by_weight_and_an_unsolved_state_never_holds(nine, hours, scheme, tmp_path, sent):
    study = isc.study(nine, tmp_path, plan=scheme, states=hours, ac=False, simulation=SHORT)
    outcomes = [*study.tables["cases"]["outcome"], "no power flow"]
    expected = {each: 10 * sum(np.compress(np.equal(outcomes, each), WEIGHTS)) for each in outcomes}
    assert study.summaries["outcomes"].set_index("outcome")["share_percent"].to_dict() == pytest.approx(expected)
    assert study.summaries["unsolved"]["name"].tolist() == ["storm"]
    assert "1 other state had no power flow" in study.headline


def test_it_resumes_but_never_with_other_states_or_tables(nine, hours, scheme, tmp_path, sent):
    asked = {"plan": scheme, "states": hours, "ac": False, "simulation": SHORT}
    first = isc.study(nine, tmp_path, **asked).tables["cases"]
    (tmp_path / "cases" / "000002.json").unlink()
    assert "not finished" in isc.load_study(tmp_path).summaries["outcomes"]["outcome"].tolist()
    again = isc.study(nine, tmp_path, **asked | {"states": isc.load_states(nine, load=LOADS, weights=WEIGHTS)})
    assert [name for name, _ in sent] == ["night", "noon", "evening", "noon"]
    assert again.tables["cases"].equals(first)

    edited = scheme.to_dict()
    edited["arming"][0]["reliefs"][-1]["shed"] += 0.01
    moved = isc.load_states(nine, load=LOADS | {"bus 5": [40, 121, 170, 5000]}, weights=WEIGHTS)
    changes = [
        {"plan": isc.load_plan(edited, nine)},
        {"states": moved},
        {"states": isc.load_states(nine, load=LOADS)},
        {"states": isc.load_states(nine, load=LOADS, weights=WEIGHTS, outages={"noon": {"lines": ["4-5"]}})},
        {"states": hours[:]},
        {"simulation": {"until": 4}},
    ]
    for change in changes:
        with pytest.raises(isc.InputError, match="holds a study with other settings"):
            isc.study(nine, tmp_path, **asked | change)
    with pytest.raises(isc.InputError, match="not the one that was studied"):
        again.plan(2, moved)
    with pytest.raises(isc.InputError, match="does not keep its states"):
        again.plan(2, nine)


def test_a_case_carries_only_its_own_state(england, fortnight, armed39, tmp_path, monkeypatch):
    sizes = []

    def die(run, cases, keep, *_):
        sizes.append(len(pickle.dumps((run, cases[1]))))
        keep(1, empty_record(cases[1], WORKER_DIED))

    monkeypatch.setattr(work, "run_all", die)
    few = isc.arm(isc.evaluate(england, armed39.islands, states=fortnight[:2]), effort=0.01)
    isc.study(england, tmp_path / "few", plan=few, states=fortnight[:2])
    study = isc.study(england, tmp_path / "all", plan=armed39, states=fortnight)
    assert sizes[1] < 1.1 * sizes[0]
    assert "1 could not be run" in study.headline


def test_a_frequency_scheme_meets_each_states_collapse_and_is_judged_by_its_load(
    england, fortnight, city39, tmp_path, sent
):
    some = fortnight[5::67]
    runs = [isc.simulate(state, isc.collapse(city39, state), city39) for state in some]
    narrow = {"band": band_that_some_leave([run.islands["hz_min"][0] for run in runs])}
    study = isc.study(england, tmp_path, plan=city39, states=some, ac=False, simulation=narrow)
    cases = study.tables["cases"]
    for row, state in zip(cases.itertuples(), some, strict=True):
        run = isc.simulate(state, isc.collapse(city39, state), city39, **narrow)
        assert study.fault(row.case) == run.fault
        losses = run.protected_lost_mw, run.alone.protected_lost_mw, run.load_lost_mw
        assert (row.plan_mw, row.alone_mw, row.lost_mw) == pytest.approx(losses, abs=1e-3)
        assert row.holds == (not run.protected_lost_mw and all(each.severity != "breach" for each in run.findings))
    assert len(cases.query("outcome == 'holds' and set_off_at > 0 and lost_mw > 0"))
    assert len(cases.query("outcome != 'holds'"))
    assert f"below {city39.trigger.hertz:g} Hz" in study.report_html()


def test_a_frequency_scheme_is_studied_at_levels_of_demand_and_after_faults(nine, tmp_path, sent):
    city = isc.load_plan(STORED / "plan_format_1_protecting.json", nine)
    quiet = isc.study(nine, tmp_path / "mild", plan=city, levels=[0.9], faults=[isc.Fault(8, 0.02)])
    (row,) = quiet.tables["cases"].itertuples()
    assert (row.outcome, row.plan_mw, np.isnan(row.set_off_at)) == ("holds", 0, True)
    assert isc.study(nine, tmp_path / "level", plan=city, levels=[0.9]).plan(1, nine).transient.fault.generators


def test_a_rescue_meets_each_fault_in_each_state(england, fortnight, rescued, tmp_path, sent):
    faults, some = [rescued.transient.fault, isc.Fault(3, 0.05, ["3-4"])], fortnight[[3, 17]]
    cases = isc.study(england, tmp_path, plan=rescued, states=some, faults=faults, ac=False).tables["cases"]
    expected = [isc.recheck(rescued, state, fault).recommendation.plan_mw for state in some for fault in faults]
    assert cases["plan_mw"].tolist() == pytest.approx(expected, abs=1e-3)
    assert cases["outcome"][1::2].tolist() == ["not set off"] * 2


@pytest.mark.slow
def test_dask_gives_the_tables_of_local_processes(nine, hours, scheme, tmp_path):
    asked = {"plan": scheme, "states": hours, "ac": False, "simulation": SHORT}
    local = isc.study(nine, tmp_path / "local", workers=1, **asked).tables["cases"]
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        spread = isc.study(nine, tmp_path / "dask", scheduler=cluster.scheduler_address, **asked)
    assert spread.tables["cases"].equals(local)
    assert local["failure"].tolist() == [""] * 3


def test_mistakes_are_named(nine, hours, scheme, england, tmp_path):
    mistakes = {
        "Give the plan too": (nine, {"states": hours}),
        "no contingencies or levels": (nine, {"states": hours, "plan": scheme, "levels": [1]}),
        "must come from load_states": (nine, {"states": [nine], "plan": scheme}),
        "The states are of case9": (england, {"states": hours, "plan": scheme}),
        "not one for case39": (england, {"plan": scheme, "levels": [1]}),
    }
    for words, (grid, keywords) in mistakes.items():
        with pytest.raises(isc.InputError, match=words):
            isc.study(grid, tmp_path, **keywords)


@pytest.mark.parametrize("name", ["armed", "protecting"])
def test_a_stored_scheme_opens_without_its_states_and_acts_by_its_tables(hours, name):
    stored = json.loads((STORED / f"plan_format_1_{name}.json").read_text())
    plan, table = isc.load_plan(stored), stored["states"]["table"]
    assert plan.islands == [island["buses"] for island in stored["islands"]]
    assert (plan.trigger and plan.trigger.to_dict()) == stored.get("trigger")
    assert plan.protected_buses == stored["settings"]["protect"]
    assert plan.state_table["holds"].tolist() == table["holds"]
    assert (plan.history["recommendation"], plan.recommendation.advised) == (stored["recommendation"], False)
    for state, band in zip(hours, table["band_1"], strict=True):
        own, relief = (
            isc.recheck(plan, state).arming.query("selected").iloc[0],
            stored["arming"][0]["reliefs"][band - 1],
        )
        assert (own["band"], own["trip_generators"]) == (band, relief["trips"])
        assert own["shed_percent"] == pytest.approx(100 * relief["shed"])
