"""Every stored study opens with all that it stored. Only one that was judged as today's are can be resumed."""

import json
import shutil

import pytest

import isc_core as isc
from samples import ROOT

STORED = ROOT / "tests" / "stored"
FOLDERS = sorted(path.name for path in STORED.glob("study_format_*"))
OLD = [name for name in FOLDERS if not name.startswith("study_format_5")]
LOADS = {"time": ["night", "noon", "evening", "storm"], "bus 5": [40, 120, 170, 5000]}
# What a case was asked, or is stored for reopening it, or was never a column.
NO_COLUMNS = {"split_at", "shed_load", "fault", "event", "time", "state_id", "C", "D", "F_ac"}


@pytest.fixture(scope="module")
def nine():
    return isc.load("case9", dynamics="case9")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", FOLDERS)
def test_it_opens_with_every_figure_and_verdict(name):
    study = isc.load_study(STORED / name)
    for path in sorted((STORED / name / "cases").iterdir()):
        record = json.loads(path.read_text())
        for table, rows in {"cases": [record.pop("summary")], **record}.items():
            found = study.tables[table].query(f"case == {int(path.stem)}").to_dict("records") if rows else []
            for row, stored in zip(found, rows, strict=True):
                stored = {key: " ".join(map(str, each)) if type(each) is list else each for key, each in stored.items()}
                stored = {key: each for key, each in stored.items() if each is not None and key not in NO_COLUMNS}
                assert {key: row[key] for key in stored} == pytest.approx(stored, abs=1e-6)
    assert study.name in study.report()
    assert study.name in study.report_html()
    assert study.to_dict()["cases"] == study.planned


@pytest.mark.parametrize("name", OLD)
def test_an_old_one_names_its_version_and_is_never_written_to(nine, tmp_path, name):
    folder = shutil.copytree(STORED / name, tmp_path / "study")
    before, study = contents(folder), isc.load_study(folder)
    assert study.version == "0.2 or earlier"
    assert study.version in study.report_html()
    with pytest.raises(isc.InputError, match="cannot be resumed"):
        isc.study(nine, folder, contingencies=[{"demand": 1}], k=2)
    assert contents(folder) == before


def test_a_lower_rule_is_treated_alike_and_a_later_format_is_refused(nine, tmp_path):
    asked = {"faults": [isc.Fault(8, 0.02)]}
    current = isc.study(nine, tmp_path, **asked)
    assert current.version not in current.headline
    manifest = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(manifest | {"rule": manifest["rule"] - 1, "version": "0.1.7"}))
    assert "0.1.7" in isc.load_study(tmp_path).headline
    with pytest.raises(isc.InputError, match="cannot be resumed"):
        isc.study(nine, tmp_path, **asked)
    (tmp_path / "study.json").write_text(json.dumps({"format": 6}))
    with pytest.raises(isc.InputError, match="Upgrade"):
        isc.load_study(tmp_path)


@pytest.mark.parametrize(
    ("name", "stand_ins", "lines"),
    [("study_format_2", "damped", [[17, 27], [25, 26]]), ("study_format_2_rule_2", "typical", [[25, 26]])],
)
def test_an_old_faults_scheme_reopens_on_todays_machines(england, name, stand_ins, lines):
    study = isc.load_study(STORED / name)
    plan = study.plan(1, england)
    assert (study.stand_ins, plan.transient.stand_ins, study.scheme_cases) == (stand_ins, "typical", [1])
    assert sorted(plan.open_branches[["from", "to"]].to_numpy().tolist()) == lines
    assert (plan.transient.fault, plan.transient.conditions["until"]) == (study.fault(1), None)


@pytest.mark.parametrize(("name", "case"), [("study_format_3", 2), ("study_format_3_rule_2", 3)])
def test_an_old_plans_case_reopens(england, name, case):
    study, stored = isc.load_study(STORED / name), json.loads((STORED / name / "study.json").read_text())
    plan = study.plan(case, england)
    assert plan.transient.fault == study.fault(case) == isc.Fault(**stored["plan"]["transient"]["fault"])
    assert plan.transient.split_at == pytest.approx(stored["plan"]["transient"]["conditions"]["split_at"])
    assert study.is_of(isc.load_plan(stored["plan"]))
    assert not study.is_of(isc.split(england, 2).best)


def test_an_old_case_among_many_states_reopens(nine):
    study = isc.load_study(STORED / "study_format_4")
    shares = study.summaries["outcomes"].set_index("outcome")["share_percent"]
    assert shares.to_dict() == pytest.approx({"holds": 90, "no power flow": 10})
    assert study.is_of(isc.load_plan(STORED / "plan_format_1_armed.json"))
    plan = study.plan(3, isc.load_states(nine, load=LOADS, weights=[4, 3, 2, 1]))
    assert plan.arming.query("selected")["band"].tolist() == [2, 1]


def test_the_cases_of_format_5_reopen(nine):
    faults, states = (isc.load_study(STORED / f"study_format_5_{kind}") for kind in ("faults", "plan"))
    assert faults.plan(1, nine).trip_generators == faults.tables["cases"]["trip"][0].split()
    again = states.plan(2, isc.load_states(nine, load=LOADS, weights=[4, 3, 2, 1]))
    assert again.assessment.outcome == states.tables["cases"]["outcome"][1]
