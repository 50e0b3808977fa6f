"""The search in AC, the verdict, and groups that cannot be parted."""

import html
import itertools
import threading
import time

import networkx as nx
import numpy as np
import pytest
from scipy.io import loadmat

import isc_core as isc
from isc_core.method.refinement.pockets import pocket_penalties
from isc_core.method.refinement.separation import separate
from isc_core.planning.problem.grid_problem import GridProblem
from isc_core.support.processes import share_out
from isc_core.support.progress import Monitor
from isc_widgets import report_html, switching_csv
from isc_widgets.cli import main
from samples import load_case, random_case

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case89():
    return isc.load("case89pegase")


@pytest.fixture(scope="module")
def failing(case89):
    return isc.split(case89).best.check_ac()


def test_the_search_goes_on_until_a_plan_passes(case89, failing):
    result = isc.split(case89, ac=True)
    assert (failing.verdict, result.best.verdict) == ("fails in AC", "passed")
    assert result.best.metrics["F_ac"] < 1.01 * 5901  # the best known
    assert result.best.settings == failing.settings
    assert isc.evaluate(case89, result.best, ac=True).metrics == pytest.approx(result.best.metrics)


def test_if_nothing_passes_the_nearest_plan_says_what_it_lacks(tmp_path):
    case = random_case(1, 8, loops=3)
    case["gen"][:, 3:5] = 0  # no reactive power anywhere
    case["bus"][:, 2:4] *= [1, 0]
    case["bus"][3, 5] = 400
    plans = isc.split(load_case(tmp_path, case), 2, min_share=0, max_share=1, ac=True, ac_effort=0.1).plans
    lacking = [plan.ac.islands["lacking_mva"].sum() for plan in plans]
    assert {plan.verdict for plan in plans} == {"fails in AC"}
    assert lacking == sorted(lacking)
    assert "Likely cause" in plans[0].warnings[0]
    assert any("unsplit grid does not solve" in note for note in plans[0].notes)


def test_what_the_grid_sheds_with_no_plan_is_shown_apart(england):
    fault = isc.Fault(21, 0.05, ["21-22"])
    idle = isc.evaluate(england, None, shed_load={}).check_transient(fault).check_ac().ac
    ac = isc.evaluate(england, None, shed_load={4: 200}).check_transient(fault).check_ac().ac
    assert ac.intact_shed_mw == pytest.approx(idle.shed_mw, abs=1e-3)
    assert ac.shed_mw >= 200 - 1e-6
    assert ac.split_shed_mw == pytest.approx(ac.shed_mw - idle.shed_mw, abs=1e-3)


def test_helper_processes_give_the_same_check(case118, monkeypatch):
    plan = isc.split(case118).best
    monkeypatch.setattr("isc_core.planning.ac.check.HELPERS_FROM", 1)
    # Slow enough for a helper to start and take its share.
    shared = isc.evaluate(isc.load("case118"), plan).check_ac(progress=lambda _: time.sleep(0.1))
    assert shared.ac.buses["vm"].tolist() == pytest.approx(plan.check_ac().ac.buses["vm"].tolist())


def test_work_that_a_helper_fails_at_is_done_here():
    def here(item):
        time.sleep(1.5 * (item == 0))
        return 2 * item

    assert share_out(here, lambda _: 1 / 0, int, range(4), Monitor()) == [0, 2, 4, 6]


def test_cancelling_does_not_wait_for_a_helper():
    cancel = threading.Event()
    threading.Timer(3, cancel.set).start()
    monitor = Monitor(cancel=cancel)

    def here(_):
        cancel.wait()
        monitor.check()

    with pytest.raises(isc.Cancelled):
        share_out(here, time.sleep, int, [600, 600], monitor)


def test_each_verdict_names_its_checks(failing):
    grid = isc.load("case39", dynamics="case39")
    plan, fatal = isc.split(grid, 2).best, isc.Fault(29, 0.4)
    plans = [isc.evaluate(grid, plan, max_share=0.5), plan, failing, plan.check_ac(), plan.check_ac().check_transient()]
    plans.append(plan.check_ac().check_transient(fatal, protection=False))
    assert [(each.verdict, each.verdict_line) for each in plans] == [
        ("not valid", "Not valid."),
        ("not checked", "Not checked in AC or in simulation."),
        ("fails in AC", "Fails in AC; not checked in simulation."),
        ("passed", "Passed in AC; not checked in simulation."),
        ("passed", "Passed in AC and in simulation."),
        ("fails in simulation", "Fails in simulation; passed in AC."),
    ]


def test_every_export_has_the_verdict(failing, tmp_path, capsys):
    failing.save(tmp_path / "plan.json")
    failing.save_matpower(tmp_path / "split.mat")
    command = ["evaluate", "case89pegase", str(tmp_path / "plan.json")]
    assert [main(command), main([*command, "--require"])] == [0, 1]
    for sheet in (" ".join(capsys.readouterr().out.split()), html.unescape(report_html(failing))):
        assert failing.recommendation.headline in sheet
    texts = [switching_csv(failing), failing.to_matpower()]
    texts += [(tmp_path / "plan.json").read_text(), str(loadmat(tmp_path / "split.mat")["mpc"]["verdict"])]
    assert all(failing.verdict_line in text for text in texts)
    assert isc.load_plan(tmp_path / "plan.json").ac.islands.equals(failing.ac.islands)
    assert [main(["split", "case9", "-k", "2", "--require", *more]) for more in ([], ["--ac"])] == [0, 0]


def test_a_rescue_can_ask_for_ac():
    best = isc.rescue(isc.load("case39", dynamics="case39"), isc.Fault(29, 0.15, ["28-29"]), ac=True).best
    assert best.checks == {"AC": True, "simulation": True}
    assert best.transient.load_lost_mw < best.transient.alone.load_lost_mw


def test_the_line_that_leaves_a_pocket_is_blamed_for_it():
    """A chain of six. Opening 0-1 leaves the 30 MW at 1 behind a line of 20."""
    starts, heads = np.array([0, 1, 3, 5, 7, 9, 10]), np.array([1, 0, 2, 1, 3, 2, 4, 3, 5, 4])
    twins, capacity = np.arange(10) ^ 1, np.repeat([99.0, 20, 99, 99, 99], 2)
    need, labels = np.array([0.0, 30, 0, 0, 0, -50]), np.array([0, 1, 1, 1, 1, 1])
    assert pocket_penalties(starts, heads, twins, capacity, np.ones(10), need, labels).tolist() == pytest.approx(
        [10, 10] + [0] * 8
    )


@pytest.mark.parametrize("seed", range(30))
def test_groups_are_called_inseparable_only_if_they_are(tmp_path, seed):
    case = random_case(seed, 11, loops=3 + seed % 5)
    buses = (np.random.default_rng(seed).permutation(11) + 1).tolist()
    groups, free = [buses[:3], buses[3:5]], buses[5:]
    lines = nx.Graph(case["branch"][:, :2].astype(int).tolist())

    def connects(group, others):
        return set(group) <= nx.node_connected_component(lines.subgraph(group + others), group[0])

    sides = (
        [bus for bus, is_first in zip(free, mask, strict=True) if is_first]
        for mask in itertools.product((0, 1), repeat=6)
    )
    possible = any(connects(groups[0], side) and connects(groups[1], list({*free} - {*side})) for side in sides)
    found = separate(GridProblem(load_case(tmp_path, case), isc.Settings(k=2, groups=groups), Monitor()).graph)
    assert (found.start is not None, found.is_impossible) == (possible, not possible)


def test_groups_that_must_cross_are_refused_with_the_bus_in_the_way(case39):
    with pytest.raises(isc.NoValidPlan, match=r"cannot each stay connected.*needs bus \d") as refusal:
        isc.split(case39, 2, groups=[[33, 35], [34, 36]], min_share=0, max_share=1)
    assert refusal.value.proven
