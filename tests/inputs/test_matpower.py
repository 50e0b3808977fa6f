import re

import numpy as np
import pytest
from scipy.io import savemat

import isc_core as isc
import ring
from samples import AREAS, VALLEY, flows, load_case, load_text, m_text, matrices, solved

ROW = "\t2\t1\t70\t20\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;\n"
COMMENTED = VALLEY.replace("made-up", "Zürich 电网")
SAME_AS_CLEAN = {
    "CRLF": VALLEY.replace("\n", "\r\n"),
    "CR": VALLEY.replace("\n", "\r"),
    "BOM": VALLEY.encode("utf-8-sig"),
    "UTF-16": COMMENTED.encode("utf-16"),
    "Latin-1": COMMENTED.encode("latin-1", "ignore"),
    "GBK": COMMENTED.encode("gbk"),
    "commas": re.sub(r"(?<=\d)\t", ", ", VALLEY),
    "continued line": VALLEY.replace(ROW, ROW.replace("\t70", " ... load follows\n 70")),
    "one line": VALLEY.replace(";\n\t", "; ").replace("[\n", "["),
    "no semicolons": re.sub(r"(?<=\d);\n", "\n", VALLEY),
    "no function line": VALLEY.partition("\n")[2],
    "another struct name": VALLEY.replace("mpc", "net"),
    "commented rows": VALLEY.replace(ROW, f"{ROW}%{{\n{ROW.replace('2', '7', 1)}%}}\n%{ROW}"),
    "commented old block": f"{VALLEY}%{{\nmpc.bus = [\n{ROW}];\n%}}\n",
    "arithmetic in a cell": VALLEY.replace(ROW, ROW.replace("70\t20", "210/3\t4*sqrt(25)")),
    "unit conversion": VALLEY.replace(ROW, ROW.replace("70\t20", "70000\t20000"))
    + "define_constants;\nmpc.bus(2, [PD, QD]) = mpc.bus(2, [PD, QD]) / 1e3;\n",
    "baseKV 0": VALLEY.replace("\t230\t", "\t0\t"),
    "infinite limits": VALLEY.replace("\t100\t-60\t", "\tInf\t-Inf\t"),
    "fields that we do not use": VALLEY + "mpc.gencost = [2 0 0 2 1 0];\nmpc.note = 'it''s 50% done';\n",
}


def pypower_flows(case):
    branch = solved(case)["branch"]
    return (abs(branch[:, 13]) + abs(branch[:, 15]))[branch[:, 10] > 0] / 2


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_forms_that_read_like_the_clean_file(tmp_path, form):
    grid = load_text(tmp_path, SAME_AS_CLEAN[form])
    assert flows(grid) == pytest.approx(pypower_flows(matrices()), abs=1e-4)
    assert grid.buses["name"][1] == "North Town"


def test_an_upper_case_suffix_and_spaces_in_the_path(tmp_path):
    assert load_text(tmp_path, VALLEY, "My grid (2).M").info()["load_mw"] == 460


@pytest.mark.parametrize(("name", "megawatts"), [("case33bw", 3.715), ("case141", 11.945), ("case533mt_hi", 14.874)])
def test_matpowers_own_conversions_are_applied(name, megawatts):
    assert isc.load(name).info()["load_mw"] == pytest.approx(megawatts, abs=0.001)


def test_a_statement_that_opens_a_branch_is_applied_and_noted(tmp_path):
    case = matrices()
    case["branch"][2, 10] = 0
    grid = load_text(tmp_path, VALLEY + "mpc.branch(3,11) = 0;\n")
    assert flows(grid) == pytest.approx(pypower_flows(case), abs=1e-4)
    assert f"line {VALLEY.count(chr(10)) + 1}" in grid.notes[0]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(1.2, mpc);",
        "mpc.bus(:, 3) = rand(12, 1);",
        "for i = 1:3\nmpc.bus(i, 3) = 0;\nend",
        "eval('x')",
    ],
)
def test_any_other_change_is_refused_by_its_line(tmp_path, statement):
    with pytest.raises(isc.InputError, match=rf"sample.m: line {VALLEY.count(chr(10)) + 1}.*savecase"):
        load_text(tmp_path, VALLEY + statement)


def change(matrix, place, value):
    def apply(case):
        case[matrix][place] = value

    return apply


def first_generator_off(case):
    case["gen"] = np.vstack(
        [[11, 500, 0, 9, -9, 0.9, 100, 0, 500, 0], case["gen"], [11, 5, 0, 9, -9, 1.03, 100, 1, 9, 0]]
    )


def other_base(case):
    case["baseMVA"] = 10.0
    case["branch"][:, 2:5] *= (0.1, 0.1, 10)


@pytest.mark.parametrize(
    "alter",
    [
        first_generator_off,
        other_base,
        change("bus", (8, 1), 3),
        change("branch", (13, 3), -0.05),
        change("bus", (2, 2), -30),
        change("branch", (9, 9), 4),
        change("branch", (9, slice(2)), (22, 21)),
    ],
    ids=["first unit off", "other base", "two references", "negative x", "negative load", "phase shift", "flipped tap"],
)
def test_odd_but_legal_cases_give_pypowers_flows(tmp_path, alter):
    alter(case := matrices())
    grid = load_case(tmp_path, case)
    assert flows(grid) == pytest.approx(pypower_flows(case), abs=1e-4)
    assert isc.split(grid, 3).best.valid


def test_lines_with_a_tap_of_1_are_lines_if_all_are_written_so(tmp_path):
    kinds = load_case(tmp_path, case := matrices()).branches["kind"].tolist()
    case["branch"][case["branch"][:, 8] == 0, 8] = 1
    assert load_case(tmp_path, case).branches["kind"].tolist() == kinds
    assert set(kinds) == {"line", "transformer"}


def test_a_transformer_with_a_tap_of_1_is_read_and_written_as_one(tmp_path):
    grid = isc.load("case39")
    written = load_text(tmp_path, isc.split(grid, 2).best.to_matpower())
    for each in (grid, written):
        assert each.branches["kind"][each.branch_names.index("23-36")] == "transformer"


def test_no_reference_bus(tmp_path):
    (case := matrices())["bus"][0, 1] = 2
    grid = load_case(tmp_path, case)
    assert "bus 1, with the most capacity, was made the reference" in grid.notes[0]
    assert flows(grid) == pytest.approx(pypower_flows(matrices()), abs=1e-4)


def test_a_type_4_bus_is_dead_and_its_load_is_not_counted(tmp_path):
    (case := matrices())["bus"][1, 1] = 4
    grid = load_case(tmp_path, case)
    assert grid.info()["load_mw"] == 390
    assert any("are dead" in note and note.endswith(": 2.") for note in grid.notes)
    assert all(2 not in island for island in isc.split(grid, 2).best.islands)


def test_of_a_grid_in_pieces_the_most_loaded_is_split(tmp_path):
    (case := matrices())["branch"][[13, 15, 0, 2], 10] = 0
    plan = isc.split(load_case(tmp_path, case), 2).best
    assert plan.islands == AREAS[1:]
    assert plan.to_dict()["other_pieces"] == [
        {"live": False, "load_mw": 70, "buses": [2]},
        {"live": True, "load_mw": 60, "buses": [1, 3, 4]},
    ]


def test_a_dc_line_becomes_injections_with_a_note(tmp_path):
    case = matrices()
    grid = load_case(tmp_path, case | {"dcline": np.array([[2, 22, 1, 30, 0, 0, 0, 1, 1, *[0] * 6, 1, 0]])})
    case["bus"][[1, 9], 2] += (30, -29)
    assert flows(grid) == pytest.approx(pypower_flows(case), abs=1e-4)
    assert "DC lines" in grid.notes[0]
    assert grid.info()["load_mw"] == 460


def test_balanced_voltages_are_kept_and_a_hopeless_power_flow_is_redispatched(tmp_path):
    case = solved(matrices())
    assert not any("voltages" in note for note in load_case(tmp_path, case).notes)
    case["bus"][:, 2:4] *= 8
    assert re.search(r"does not converge.*optimal load shedding: [\d,.]+ MW shed", load_case(tmp_path, case).notes[0])


def test_a_feeders_flat_voltages_are_not_taken_for_a_solution(tmp_path):
    case = matrices()
    case["bus"][:, 2:6] /= 10_000
    case["gen"][:, 1], case["gen"][:, 5], case["branch"][:, [4, 8]] = 0, 1, 0
    assert flows(load_case(tmp_path, case)) == pytest.approx(pypower_flows(case), abs=1e-6)


@pytest.mark.parametrize("name", ["mpc", "results"])
def test_a_mat_files_struct_is_found_by_its_fields(tmp_path, name):
    savemat(tmp_path / "case.mat", {name: matrices(), "other": [1, 2]}, do_compression=True)
    assert flows(isc.load(tmp_path / "case.mat")) == pytest.approx(pypower_flows(matrices()), abs=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VALLEY.replace(ROW, ROW.replace("\t0.9", "")), "line 8"),
        (VALLEY.replace(ROW, ROW * 2), "bus 2 is listed more than once"),
        (VALLEY.replace(ROW, ""), "bus 2, which is not in the bus table"),
        (VALLEY.replace(ROW, ROW.replace("70", "NaN")), "bus 2 has pd = nan"),
        (VALLEY[:600], "cut short"),
        ("", "empty"),
        ("x = 1;", "no mpc.bus"),
    ],
    ids=range(7),
)
def test_a_damaged_file_is_refused_with_cause_and_place(tmp_path, text, cause):
    with pytest.raises(isc.InputError, match=cause):
        load_text(tmp_path, text)


def converters(tool, slack_mw):
    """From bus 1, which is the DC slack, to bus 4, which gets 40 MW and 5 Mvar. A third is out of service."""
    rows = [(1, 1, 2, slack_mw, 0, 1), (2, 4, 1, 40, 5, 1), (2, 2, 1, 99, 9, 0)]
    if tool == "MatACDC":
        busdc = "1 1 1 0 1 345 1.1 0.9 0; 2 4 1 0 1 345 1.1 0.9 0"
        convdc = [f"{dc} {kind} 1 {mw} {mvar} {'1 ' * 10}{on} 0 0 0 0" for dc, _, kind, mw, mvar, on in rows]
    else:
        busdc = "1 1 0 1 345 1.1 0.9 0; 2 1 0 1 345 1.1 0.9 0"
        convdc = [f"{dc} {ac} {kind} 1 {mw} {mvar} {'1 ' * 15}{on}{' 0' * 12}" for dc, ac, kind, mw, mvar, on in rows]
    text = f"mpc.busdc = [{busdc}];\nmpc.convdc = [{';'.join(convdc)}];\nmpc.branchdc = [1 2 0.01 0 0 99 99 99 1];"
    return text.replace("convdc", "dcconv").replace("busdc", "dcbus") if tool == "PGLib" else text


@pytest.mark.parametrize(("slack_mw", "drawn"), [(-41, 41), (0, 40)])
@pytest.mark.parametrize("tool", ["MatACDC", "PowerModelsACDC", "PGLib"])
def test_the_converters_of_a_dc_grid_are_injections(tmp_path, tool, slack_mw, drawn):
    grid = load_text(tmp_path, m_text(case := ring.matrices()) + converters(tool, slack_mw))
    case["bus"][[0, 3], 2:4] += [[drawn, 0], [-40, -5]]
    assert grid.buses["va"].to_numpy() == pytest.approx(solved(case)["bus"][:, 8], abs=1e-5)
    assert (grid.load_mw, grid.buses["link_mw"].tolist()) == (150, [drawn, 0, 0, -40])


def test_other_fields_are_named_or_if_they_carry_power_refused(tmp_path):
    text = m_text(ring.matrices())
    assert ring.says(load_text(tmp_path, text + "mpc.reserves.req = 5;\nmpc.ne_branch = [1 3];"), "reserves, ne_branch")
    for field in ("storage = [2 10 0 50]", "switch = [1 3 0 0 1 99 1]"):
        with pytest.raises(isc.InputError, match="carries power"):
            load_text(tmp_path, f"{text}mpc.{field};")
