import subprocess
import threading

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import isc_core as isc
from driving import ISC
from isc_core.studies.split_summaries import fit_regression, shedding_errors
from isc_widgets.cli import main
from oracle import Oracle
from samples import load_case, random_case

SMALL = {"scenarios": 6, "lines": 2, "generators": 1, "k": 3, "effort": 0.1}
OPTIONS = [*(f"--{name}={value}" for name, value in SMALL.items()), "--strategies=II,V,VI"]
SMALL["strategies"] = ["II", "V", "VI"]
REPEATABLE = ("cases", "plans", "islands", "opened")
pytestmark = pytest.mark.slow


def tables(folder):
    return {name: (folder / f"{name}.csv").read_text() for name in REPEATABLE}


def records(folder):
    return {path.name: (path.stat().st_mtime_ns, path.read_text()) for path in (folder / "cases").glob("*.json")}


@pytest.fixture(scope="module")
def grid():
    return isc.load("case39")


@pytest.fixture(scope="module")
def whole(grid, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, isc.study(grid, folder, workers=1, **SMALL)


def test_the_tables_follow_the_protocol_and_agree_with_a_direct_run(whole, grid):
    folder, study = whole
    cases, plans = (pd.read_csv(folder / f"{name}.csv") for name in ("cases", "plans"))
    assert (cases["lines"].str.split().str.len() == 2).all()
    assert cases["demand"].between(1, 2).all()
    assert cases["demand"].nunique() == 6
    state = isc.disturb(
        grid, lines=cases["lines"][0].split(), generators=[cases["generators"][0]], demand=cases["demand"][0]
    )
    direct = isc.split(state, 3, effort=0.1, strategies=SMALL["strategies"]).best.check_ac().metrics
    final = plans.query("case == 1 and method == 'final'").iloc[0]
    assert final[["F", "S_ac"]].tolist() == pytest.approx([direct["F"], direct["S_ac"]], abs=0.05)
    assert study.summaries["strategies"]["win_percent"].sum() == pytest.approx(100)
    for heading in ("Win rate", "HSC and CSC", "Gains", "against AC", "Times", "most often"):
        assert heading in (folder / "report.md").read_text()


def test_a_killed_study_resumes_to_the_same_tables_and_repeats_nothing(whole, tmp_path):
    command = ["study", "case39", "-o", str(tmp_path), "--workers=1", *OPTIONS]
    with subprocess.Popen([*ISC, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as first:
        while len(records(tmp_path)) < 2:
            with pytest.raises(subprocess.TimeoutExpired):
                first.wait(0.02)
        first.kill()
    before = records(tmp_path)
    assert len(before) < 6
    assert main(command) == 0
    assert records(tmp_path).items() >= before.items()
    assert tables(tmp_path) == tables(whole[0])


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_tables(whole, grid, tmp_path):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        worker, stopped = cluster.workers[0].process.process._process, threading.Event()

        def stop_a_worker(progress):
            if progress.fraction >= 0.25 and not stopped.is_set():
                stopped.set()
                worker.kill()

        isc.study(grid, tmp_path, scheduler=cluster.scheduler_address, progress=stop_a_worker, **SMALL)
    assert stopped.is_set()
    assert tables(tmp_path) == tables(whole[0])


@pytest.mark.parametrize(("change", "named"), [({"k": 2}, "k"), ({"lines": 1}, "cases"), ({"ac": False}, "ac")])
def test_a_folder_from_other_settings_is_refused(whole, grid, change, named):
    with pytest.raises(isc.InputError, match=f"differs in: {named}"):
        isc.study(grid, whole[0], **SMALL | change)


def test_a_folder_with_other_files_is_left_alone(grid, tmp_path):
    (tmp_path / "report.md").write_text("mine")
    with pytest.raises(isc.InputError, match="holds other files"):
        isc.study(grid, tmp_path, **SMALL)


def test_a_failed_case_is_recorded_with_its_cause_and_counted(valley, tmp_path):
    (tmp_path / "cases.csv").write_text(
        "Name;Lines;Generators;Demand\n=1+1;4-12;;1,1\nblackout;;1 4 11 14 21;1\ntypo;1-24;;\n"
    )
    study = isc.study(valley, tmp_path / "study", contingencies=tmp_path / "cases.csv", k=3, workers=1)
    failures = study.tables["cases"]["failure"].tolist()
    assert failures[0] == ""
    assert "only 1 bus" in failures[1]
    assert "no branch 1-24" in failures[2]
    assert "3 of 3 cases finished, 2 of them failed" in repr(study)
    assert pd.read_csv(tmp_path / "study" / "cases.csv")["name"][0] == "'=1+1"


def test_the_regression_recovers_known_terms_and_is_judged_on_other_cases():
    random = np.random.default_rng(0)
    islands = pd.DataFrame(random.uniform(0, (100, 200, 3000), (400, 3)), columns=["S_maxflow", "reserve_mw", "volume"])
    islands["S_ac"] = islands.eval("S_maxflow - 0.43 * reserve_mw + 0.02 * volume").clip(lower=0)
    islands = islands.assign(case=np.arange(400) // 4, S_losses=0.0)
    assert fit_regression(islands, 0) == pytest.approx((0.43, 0.02), abs=1e-3)
    errors = shedding_errors(islands, 0).set_index(["half", "model"])
    assert errors["islands"].tolist() == [200] * 6
    assert errors["mean_error_mw"]["test", "regression"] < 0.1 < errors["mean_error_mw"]["test", "maxflow"]


def test_the_fitted_regression_can_steer_a_search(whole, grid):
    settings = {"k": 3, "shed": "regression", "regression": whole[1].regression}
    assert isc.split(grid, **settings).best.metrics["F"] == pytest.approx(isc.optimum(grid, **settings).bound)


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_problem_agrees_with_brute_force(seed, tmp_path):
    case = random_case(seed)
    grid, oracle = load_case(tmp_path, case), Oracle(case, ramp=1)
    costs = {k: min(oracle.metrics(plan).sum() for plan in oracle.valid_plans(k, 0, 0.7)) for k in (2, 3)}
    assert costs[2] < costs[3]
    keywords = {"contingencies": [{"demand": 1}], "k": 3, "max_share": 0.7, "workers": 1}
    study = isc.study(grid, tmp_path / "study", paper=True, optimum=True, **keywords)
    final = study.tables["plans"].set_index("method").loc["final"]
    assert [final["F"], study.tables["cases"]["F_optimum"][0]] == pytest.approx([costs[2]] * 2, abs=1e-3)
    two = isc.split(grid, 2, max_share=0.7, min_share=0, shed="maxflow", ramp=1).best
    assert final["S_ac"] == pytest.approx(
        isc.evaluate(grid, two.islands, ac=True).metrics["S_ac"], abs=1e-3, nan_ok=True
    )
    with pytest.raises(isc.InputError, match="paper"):
        isc.study(grid, tmp_path / "study", optimum=True, **keywords)


def test_a_scheduler_that_closes_is_named_as_the_cause(grid, tmp_path):
    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        threading.Timer(3, cluster.close).start()
        with pytest.raises(isc.IscError, match=r"has closed|No Dask scheduler answers"):
            isc.study(grid, tmp_path, scheduler=cluster.scheduler_address, **SMALL)
