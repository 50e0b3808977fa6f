"""RAW, RAWX and DYR files in the forms that programs and people write."""

import json

import numpy as np
import pytest

import isc_core as isc
from ring import DYR, MACHINE, by_branch, load_raw, matrices, raw, rawx, says, with_dyr
from samples import flows, load_text, solved

HALVES = [[1, 2], [3, 4]]


def pypower_flows(case):
    return np.abs(solved(case)["branch"][:, [13, 15]]).mean(axis=1)


def with_draws(**draws):
    case = matrices()
    for bus, power in draws.items():
        case["bus"][int(bus[1]) - 1, 2:4] += power
    return case


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("revision", [23, 26, 29, 30, 31, 32, 33, 35])
def test_every_revision_gives_pypowers_flows(tmp_path, revision, stated):
    grid = load_raw(tmp_path, raw(revision, stated))
    assert flows(grid) == pytest.approx(pypower_flows(matrices()), abs=1e-5)
    assert grid.buses["bs"].tolist() == [0, 10, 0, 5]
    assert (grid.load_mw, grid.frequency) == (150, 50 if stated else None)
    assert says(grid, "states no revision") != stated


def test_revision_36_with_its_rating_sets_and_names(tmp_path):
    switches = ["2,4,'@1',0.0001,'SET',0,1,1,2,'BREAKER'", "1,3,'@1',0.2,'SET',1,1,1,2,'COUPLER'"]
    grid, case = load_raw(tmp_path, raw(36, system_switching_device=switches)), matrices()
    case["branch"] = np.insert(case["branch"], 3, [1, 3, 0, 0.2, 0, 0, 0, 0, 0, 0, 1, -360, 360], axis=0)
    assert flows(grid) == pytest.approx(pypower_flows(case), abs=1e-5)
    assert grid.branches.loc[4, ["name", "rate", "kind"]].tolist() == ["COUPLER", 333, "switch"]


def test_rawx_is_the_same_grid(tmp_path):
    grid = load_text(tmp_path, rawx(), "ring.rawx")
    same = load_raw(tmp_path, raw(35, facts_device=["'F',2,4,1,10,0,1,0"]))
    assert by_branch(grid) == pytest.approx(by_branch(same))
    assert (grid.fingerprint, grid.frequency, grid.branches["rate"][:4].min()) == (same.fingerprint, 50, 120)


def test_rawx_has_every_field_that_raw_has(tmp_path):
    case = json.loads(rawx())
    for table, field, value in (("generator", "gtap", 1.05), ("facts", "linx", 0.08)):
        case["network"][table]["fields"].append(field)
        for row in case["network"][table]["data"]:
            row.append(value)
    grid = load_text(tmp_path, json.dumps(case), "ring.rawx")
    assert grid.generators["tap_step_up"].tolist() == [1.05, 1.05]
    assert grid.branches["x"].iloc[-1] == 0.08


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("0,100.0,33", "1,100.0,33", "IC is 1"),
        ("'BUS 2'", "'O'HARA 230  '", "Apostrophes"),
        ("'BUS 2'", "'ST JOHNS' 230'", "Apostrophes"),
        ("'BUS 2'", "'L'ISLE D'ARC'", "Apostrophes"),
        ("\n1,0\n", "\n0,0\n", "winding ratio of 0"),
        ("\nQ\n", "\n", "power flow"),
        ("1,0,0,10,'ALL'\n", "1,0,0,10,'ALL'\n0 / BEGIN AREA DATA\n1,0,0,10,'ALL'\n", "told by their comments"),
        ("0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA\n", "", "told by their comments"),
    ],
)
def test_flawed_but_whole_files_load_with_a_note(tmp_path, old, new, note):
    assert old in raw()
    grid = load_raw(tmp_path, raw().replace(old, new))
    assert flows(grid) == pytest.approx(pypower_flows(matrices()), abs=1e-5)
    assert says(grid, note)
    assert grid.buses["name"][1] == (new.strip("'").strip() if note == "Apostrophes" else "BUS 2")


def test_a_file_without_its_last_sections_says_so(tmp_path):
    text = raw()
    assert says(load_raw(tmp_path, text[: text.index("0 / END OF ZONE")]), "before any switched shunt")


@pytest.mark.parametrize(
    "last", ["2,3,'1'", "0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA\n", "0.02,0.15,100\n", "' ',5"]
)
def test_a_file_that_is_really_cut_short_is_refused(tmp_path, last):
    with pytest.raises(isc.InputError, match="cut short"):
        load_raw(tmp_path, raw()[: raw().index(last) + len(last)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (raw().replace("A made-up ring\n\n", ""), "line 2 holds a bus.*titles"),
        (raw(23).replace("A made-up ring\n\n", "A title\n"), "line 3 holds a bus.*titles"),
        (raw().replace("0,100.0,33", "1,100.0,33").replace("230,3,", "230,2,"), "changes to another case"),
        (raw().replace("0,100.0,33", "0,100.0,37"), "revision 37"),
    ],
    ids=["no titles", "one title", "changes only", "too new"],
)
def test_a_refusal_gives_the_true_cause(tmp_path, text, cause):
    with pytest.raises(isc.InputError, match=cause):
        load_raw(tmp_path, text)


CONVERTER = "{},2,90,0,0,0,230,1,1,1.5,0.5,0.006,{},1,0,1"
MULTI_TERMINAL = (
    "'M',2,2,1,{},4,0,0\n" + CONVERTER.format(2, 20) + "\n" + CONVERTER.format(4, 500) + "\n1,2\n2,4\n1,2,'1',1,5"
)
DEVICES = {
    "series FACTS": ({"facts_device": ["'F',2,4,1,10,3,1.0,0"]}, {"b2": (10, 0), "b4": (-10, -3)}),
    "Multi-terminal": ({"multi_terminal_dc": [MULTI_TERMINAL.format(1)]}, {"b2": (20, 10), "b4": (-20, 10)}),
    "Induction": ({"induction_machine": ["2,'1',1,1,2,1,1,1,1,1,10,13.8,2,8"]}, {"b2": (8, 4)}),
}


@pytest.mark.parametrize("kind", DEVICES)
def test_devices_are_their_scheduled_injections(tmp_path, kind):
    records, draws = DEVICES[kind]
    grid = load_raw(tmp_path, raw(**records))
    assert flows(grid)[:4] == pytest.approx(pypower_flows(with_draws(**draws)), abs=1e-5)
    assert says(grid, kind.replace("series", "Series"))


@pytest.mark.parametrize("kind", ["series FACTS", "Multi-terminal"])
def test_in_a_solved_file_they_are_what_its_voltages_show(tmp_path, kind):
    true = with_draws(b2=(13, 6), b4=(-12, 7))
    grid = load_raw(tmp_path, raw(state=solved(true), **DEVICES[kind][0]))
    assert flows(grid)[:4] == pytest.approx(pypower_flows(true), abs=0.02)
    assert says(grid, "from the stored solution")


@pytest.mark.parametrize(("state", "megawatts"), [(None, 10), (solved(with_draws(b2=(13, 6), b4=(-13, 7))), 13)])
def test_a_series_facts_device_is_opened_with_the_cut(tmp_path, state, megawatts):
    grid = load_raw(tmp_path, raw(state=state, **DEVICES["series FACTS"][0]))
    assert grid.buses["pd"].tolist() == pytest.approx([0, 80, 0, 70], abs=0.02)
    assert grid.fingerprint == load_raw(tmp_path, raw()).fingerprint
    plan = isc.evaluate(grid, [[1, 2], [3, 4]], ac=True)
    assert plan.open_branches.set_index("name")["mw"]["F"] == pytest.approx(megawatts, abs=0.02)
    assert plan.ac.generators["mw"].tolist() == pytest.approx([80, 70], abs=1)


def test_nothing_that_is_out_of_service_blocks_a_file(tmp_path):
    text = raw(
        facts_device=["'F',2,99,0,10"],
        multi_terminal_dc=[MULTI_TERMINAL.format(0)],
        induction_machine=["99,'1',0"],
        gne=["'G','MODEL',1,2,11,0,0\n0,1,1\n" + "0," * 10 + "\n0"],
        branch=["2,99,'1',0,0,0,0,0,0,0,0,0,0,0"],
        generator=["99,'1',0,0,0,0,1,0,100,0,1,0,0,1,0"],
        transformer=["2,4,0,'9',1,1,1,0,0,2,'T',0\n0,0,100\n1,0,0,0,0,0,0,0,1,1,1,1,33,7\n1,0"],
    )
    assert flows(load_raw(tmp_path, text)) == pytest.approx(pypower_flows(matrices()), abs=1e-5)


def test_converters_are_not_counted_as_generators(tmp_path):
    link = "'L',1,1.5\n2,2,1,20,1,0,0,0,360,1032,0.5,50,-50\n4,1,1,300,1,0,0,0,360,1085,0.5,50,-50"
    assert load_raw(tmp_path, raw(vsc_dc=[link], facts_device=["'S',2,0,1,0,0,1,50"])).info()["generators"] == 2


@pytest.mark.parametrize(("vm", "kept"), [(1.0, 1.02), (None, 1.04)], ids=["stale", "solved"])
def test_a_set_point_gives_way_only_to_a_true_solution(tmp_path, vm, kept):
    case = matrices()
    case["gen"][1, 5] = 1.04
    state = solved(case)
    if vm:
        state["bus"][:, 7:9] = [[vm, 0], [vm, -1], [vm, 0], [vm, 0]]
    # At its lower reactive limit, as the file has it.
    text = raw(state=state).replace("72,0,100,-100", "72,0,100,0")
    assert load_raw(tmp_path, text).buses["vm"][2] == pytest.approx(kept)


def three_winding(ends, x31):
    return {
        "bus": ["5,'E',13.8,1"],
        "transformer": [f"{ends},'1',1,1,1,0,0,2,'T3',1\n0,0.1,100,0,0.2,100,0,{x31},100,1,0" + "\n1,0,0,10" * 3],
    }


def test_a_star_leg_that_rounds_to_zero_loads_and_no_hidden_bus_is_named(tmp_path):
    grid, case = load_raw(tmp_path, raw(**three_winding("2,4,5", 0.3))), matrices()
    case["branch"] = np.vstack([case["branch"], [2, 4, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]])
    assert flows(grid)[:4] == pytest.approx(pypower_flows(case)[:4], abs=1e-3)
    assert grid.branch_ends.max() == 5
    plan = isc.evaluate(grid, [[1, 2, 5], [3, 4]], ac=True)
    assert "6" not in " ".join([*plan.violations[-1:], *plan.ac.limits["where"]])
    assert isc.disturb(grid, lines=["2-4"]).info()["branches"] == 4


def test_a_transformer_that_ties_the_machines_is_named_as_the_cause(tmp_path):
    with pytest.raises(isc.InputError, match="tied by a three-winding transformer") as refusal:
        isc.split(load_raw(tmp_path, raw(**three_winding("1,3,5", 0.25))), 2)
    assert "group" not in str(refusal.value)


FIRST, CONSTANTS = MACHINE.format(1, 5), "6.5 0.03 0.5 0.05 4.0 0 1.8 1.7 0.3 0.55 0.25 0.25 0.2 0.1 0.4 0"


@pytest.mark.parametrize(
    "dyr",
    [
        FIRST + f"3 'GENQEC' 1 1 {CONSTANTS} /",
        FIRST + f"3 'GENQEC' 1 0 {CONSTANTS} /",
        FIRST + f"3 'GENQEC' 1 {CONSTANTS} 1 /",
        FIRST + f"3 'GENQEC' 1 2{CONSTANTS[3:]} 1 /",
        FIRST + f"3 'USRMDL' 1 'GENTPJU1' 1 1 0 16 6 1 {CONSTANTS} /",
        FIRST + f"3 'USRMDL' 1 'GENQECU' 1 1 1 16 6 1\n 2 {CONSTANTS} /",
        "// the machines\nCOM it's 1 of 2\n" + FIRST + "Unit at Bob's Creek\n# next\n" + MACHINE.format(3, 4),
        DYR.replace("/", "", 1),
        DYR.rstrip("/\n"),
        DYR.replace(" ", ", ").replace("'", '"'),
    ],
    ids=range(10),
)
def test_inertia_is_found_in_every_form_of_record(tmp_path, dyr):
    assert with_dyr(tmp_path, dyr).generators["inertia"].tolist() == [10, 4]


def test_skipped_records_are_counted_and_units_without_data_are_named(tmp_path):
    grid = with_dyr(tmp_path, FIRST + "1 'SEXS' 1 0.1 /\n3 'SEXS' 1 0.1 /\n3 'USRMDL' 1 'MYGEN' 1 1 0 1 0 0 5 /")
    assert says(grid, "2 SEXS, 1 MYGEN")
    assert says(grid, "1 unit with 72.0 MW: 3:1")
    assert says(isc.evaluate(grid, HALVES), "3:1. The median, 10 s, is taken, which adds 10.0 s to 10.0")


@pytest.mark.parametrize("seconds", [0.05, 400])
def test_an_h_that_no_machine_has_is_noted(tmp_path, seconds):
    assert says(with_dyr(tmp_path, FIRST + MACHINE.format(3, seconds)), f"3:1 ({seconds} s)")
    assert says(load_raw(tmp_path, raw(), inertia={1: 10, 3: seconds}), f"3:1 ({seconds} s)")
    assert not says(with_dyr(tmp_path, DYR), "No single machine")


@pytest.mark.parametrize("revision", [31, 33, 35, 36])
def test_a_wind_unit_without_a_record_is_an_inverter(tmp_path, revision):
    text = raw(revision).replace("100,90,0", "100,90,0" + ",0" * (revision >= 35) + ",1,1,0,1,0,1,0,1,1,1.0")
    grid = with_dyr(tmp_path, FIRST, text)
    assert grid.generators["inertia"].tolist() == [10, 0]
    plan = isc.evaluate(grid, HALVES)
    assert plan.metrics["C"] == 0
    assert isc.load_plan(plan.to_dict()).grid.generators["inertia"].tolist() == [10, 0]


def small_raw(revision, *sections):
    return "\n".join([f"0,100,{revision},0,1,50", "", "", *(row for each in sections for row in [*each, "0"]), "Q"])


def test_a_series_device_beside_a_jumper_makes_no_power(tmp_path):
    """Solved by hand: 150 MW cross 0.1 p.u., then a jumper, and then 90 the line and 60 the device."""
    first, second = np.arcsin(0.15), np.arcsin(0.09)
    near, far = 1000 * (1 - np.cos(first)), 1000 * (1 - np.cos(second))
    angles = np.degrees([0, -first, -first, -first - second])
    buses = [f"{n},'B',220,{kind},1,1,1,1,{angle}" for n, kind, angle in zip(range(1, 5), "3112", angles, strict=True)]
    loads = [f"2,'1',1,1,1,0,{-near}", f"3,'1',1,1,1,0,{-far}", "4,'1',1,1,1,170,0"]
    units = [f"{bus},'1',{mw},{mvar},99,-99,1,0,300" for bus, mw, mvar in ((1, 150, near), (4, 20, far))]
    lines = ["1,2,'1',0,0.1,0", "2,3,'1',0,0.0001,0", "3,4,'1',0,0.1,0"]
    text = small_raw(33, buses, loads, [], units, lines, *[[]] * 10, ["'F',3,4,1,60,0,1,0"])
    (tmp_path / "jumper.raw").write_text(text)
    grid = isc.load(tmp_path / "jumper.raw")
    assert flows(grid)[2:] == pytest.approx([90, 60], abs=0.01)
    assert grid.buses["link_mw"].tolist() == pytest.approx([0] * 4, abs=0.01)
    assert grid.generators["pg"][0] == pytest.approx(150, abs=0.01)


@pytest.mark.parametrize("end", ["0,0,0", "0,0", "0"])
def test_a_correction_table_ends_at_any_point_of_zeros(end, tmp_path):
    buses, unit = ["1,'A',220,3", "2,'B',110,1"], ["1,'1',50,0,99,-99,1,0,0,200"]
    winding = ["1,2,0,'1',1,1,1,0,0,2,'T',1", "0,0.1,100", "1.0,0,0" + ",0" * 15 + ",1.1,0.9,1.1,0.9,33,2", "1,0"]
    tables = [f"1,0.9,1.1,0,1.1,0.9,0,{end}", "2,0.9,1.0,0,1.1,0.4,0,0,0,0"]
    text = small_raw(35, [], buses, ["2,'1',1,1,1,50,0"], [], unit, [], [], winding, [], [], [], tables)
    (tmp_path / "table.raw").write_text(text)
    assert isc.load(tmp_path / "table.raw").branches["x"][0] == pytest.approx(0.07)
