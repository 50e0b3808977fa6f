"""Equipment by its name or ID, and what a table's headers say."""

import json

import pandas as pd
import pytest

import isc_core as isc
from isc_core.studies.scenarios import fault_cases, listed_cases
from isc_widgets import Model, actions_csv, report_html
from isc_widgets.cli import main
from ring import raw, says
from samples import NODE, UCTE, load_text

TIE, NORTH, SOUTH = "FEAST111 FSUD1111 1", "FNORD111", "FSUD1111_generator"
# With a node whose ID comes first, so that every other bus has another number.
NEXT_DAY = UCTE.replace("##L", NODE.format("FAAAA111", "New", 0, 400, 1, 0, 0, 0, 0, 0, 0, 0) + "##L")
NEXT_DAY += "FAAAA111 FNORD111 1 0 1.0000 10.000 0.000000   1500\n"


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    return [load_text(tmp_path_factory.mktemp("day"), text, "ring.uct") for text in (UCTE, NEXT_DAY)]


@pytest.fixture(scope="module")
def valley():
    return isc.load(isc.data_path("samples/valley.raw"))


def cases_of(grid, folder, text):
    (folder / "faults.csv").write_text(text)
    notes = []
    return fault_cases(grid, folder / "faults.csv", 0.1, notes), " ".join(notes)


def test_a_table_of_faults_names_the_same_equipment_on_two_snapshots(days, tmp_path):
    text = f"bus,lines,generators\nfeast111,{TIE},{SOUTH}\n{NORTH},FNORD111-FWEST111; {TIE},{NORTH}\n"
    found = [cases_of(grid, tmp_path, text)[0] for grid in days]
    assert found[0][0]["lines"] != found[1][0]["lines"]
    for grid, (first, second) in zip(days, found, strict=True):
        assert grid.buses["id"][grid.bus_rows([first["bus"]])].tolist() == ["FEAST111"]
        assert [grid.branches["id"][grid.branch_rows(line)[0]] for line in second["lines"]] == [
            "FWEST111 FNORD111 1",
            TIE,
        ]
        assert first["generators"][0].endswith(SOUTH)
        assert listed_cases(grid, [{"lines": TIE}], [])[0]["lines"] == [TIE]


def test_arguments_take_names(days):
    grid = days[1]
    assert not isc.disturb(grid, lines=[TIE]).branches.set_index("id")["on"][TIE]
    assert isc.disturb(grid, generators=[SOUTH]).info()["generators"] == 1
    plan = isc.split(grid, 2, keep_closed=[TIE], groups=[[NORTH, "FWEST111"]], max_share=1, min_share=0).best
    assert set(plan.open_branches["id"]) == {"FNORD111 FEAST111 1", "FSUD1111 FWEST111 1"}
    names = [grid.buses["name"][grid.bus_rows(buses)].tolist() for buses in plan.islands]
    table = pd.DataFrame([(bus, n) for n, own in enumerate(names) for bus in own], columns=["bus", "island"])
    assert isc.evaluate(grid, names).islands == isc.evaluate(grid, table).islands == plan.islands
    assert isc.load_plan(plan.to_dict(), grid).settings == plan.settings
    events = isc.simulate(grid, isc.Fault("FEAST111", 0.05, [TIE, SOUTH]), until=0.2).events
    assert events["name"].tolist()[:2] == ["2-4", f"4:{SOUTH}"]
    assert says(isc.load(grid, inertia={NORTH: 20}), "Inertia of 1 generators")


def test_the_command_and_the_page_take_names_and_list_them(days, capsys):
    assert main(["simulate", days[0].source, "--fault", "FEAST111", "--open", TIE, "--until", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fault"]["trip"] == ["1-3"]
    assert main(["info", days[0].source, "--list", "branches"]) == 0
    assert TIE in capsys.readouterr().out
    model = Model(days[0], k=2)
    model.set_fault(isc.Fault("FEAST111", 0.05, [TIE]))
    assert (model.wait(), model.error, model.plan.transient.fault.bus) == (True, "", 1)


def test_an_ambiguous_name_lists_its_matches_and_names_stay_text(valley):
    buses, units = valley.buses.assign(name="<i>Twin"), valley.generators.assign(name="=1+1<b>")
    twins = isc.Grid("twins", buses, units, valley.branches, valley.load_mw)
    with pytest.raises(isc.InputError, match="could be bus 1, bus 2"):
        isc.simulate(twins, isc.Fault("<i>twin"))
    with pytest.raises(isc.InputError, match="could be 1:1, "):
        isc.simulate(twins, isc.Fault(None, 0, ["=1+1<b>"]))
    plan = isc.evaluate(twins, None, trip_generators=[11]).check_transient(isc.Fault(4, 0.05))
    assert "unit 1 (=1+1&lt;b&gt;)" in report_html(plan)
    assert ",=1+1" not in actions_csv(plan)


@pytest.mark.parametrize(
    ("text", "clear", "note"),
    [
        ("bus,clear_time,lines\n4,0.6,4-12", 0.6, ""),
        ("bus,clear,from,to\n4,0.2,4,12", 0.2, ""),
        ("bus,clear [cycles],lines\n4,6,4-12", 6, ""),
        ("bus,Clearing time (ms),lines\n4,80,4-12", 0.08, ""),
        ("bus,clear_ms,lines\n4,80,4-12", 0.08, ""),
        ("bus,breaker,lines\n4,0.6,4-12", 0.1, "not used: 'breaker'"),
        ("name,bus,clear,lines\na,4,0.2,4-12\nTotal,4,0.2,", 0.2, "Row 3 of the table holds totals"),
    ],
)
def test_headers_count(valley, tmp_path, text, clear, note):
    (case,), notes = cases_of(valley, tmp_path, text)
    assert (case["bus"], case["lines"]) == (4, ["4-12"])
    assert case["clear"] == pytest.approx(clear / (valley.frequency if "cycles" in text else 1), abs=1e-6)
    assert note in notes


@pytest.mark.parametrize(
    ("columns", "reactance"),
    [
        ({"bus": [1, 1], "H": [4, 4], "xd_transient": [0.2, 0.2]}, 0.1),
        ({"bus": [1], "H": [8], "xd_transient (%)": [12]}, 0.12),
        ({"bus": [1], "H [s]": [8], "X'd": [0.12], "Xd": [1.8]}, 0.12),
        ({"bus": [1], "H": [4], "X′d (p.u.)": [0.24], "MBASE (kVA)": [2e5]}, 0.12),
    ],
)
def test_a_table_of_machines_is_read_in_its_units(valley, columns, reactance):
    grid = isc.load(valley, dynamics=pd.DataFrame(columns))
    assert (grid.dynamics[0].constants[0], grid.generators["inertia"][0]) == pytest.approx((reactance, 8))
    assert says(grid, "not used: 'Xd'") == ("Xd" in columns)


def test_other_tables_heed_units_and_name_what_they_do_not_use(valley):
    assert listed_cases(valley, [{"demand (%)": 110}], [])[0]["demand"] == pytest.approx(1.1)
    with pytest.raises(isc.InputError, match="Give it in pu"):
        listed_cases(valley, [{"demand [MW]": 110}], [])
    assert says(isc.load(valley, coordinates=pd.DataFrame({"bus": [1], "x": [0], "y": [0], "z": [1]})), "not used: 'z'")
    assert "'owner'" in isc.read_groups(pd.DataFrame({"bus": [1], "group": [1], "owner": ["a"]})).notes[0]


def test_a_doubled_apostrophe_is_one(tmp_path):
    text = raw()
    first = text.splitlines()[3].split(",")[1]
    grid = load_text(tmp_path, text.replace(first, "'ST JOHN''S, N'", 1), "ring.raw")
    assert grid.buses["name"][0] == "ST JOHN'S, N"
