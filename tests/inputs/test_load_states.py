"""Many states of one grid. The right flows are PYPOWER's, on cases that the tests change themselves."""

from threading import Event

import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from isc_core.grid.network import main_network
from isc_core.grid.state import is_balanced
from isc_core.grid.states.states import arrays_of, branches_closed
from ring import load_raw, matrices, raw, says
from samples import SAMPLES, flows_in, load_case, load_text, m_text, random_case, solved

PD, QD, AREA, VM, ZONE = 2, 3, 6, 7, 10
PG, QG, GEN_STATUS = 1, 2, 7
TAP, BR_STATUS, PF = 8, 10, 13


def town():
    """The ring in two areas. Bus 2 has a condenser, and bus 4 a wind farm that is off."""
    case = matrices()
    case["bus"][:, AREA], case["bus"][:, ZONE], case["bus"][1, 1] = [7, 7, 8, 8], [21, 22, 22, 22], 2
    case["bus"][0, [PD, QD]] = 20, 2
    more = [[2, 0, 0, 30, -30, 1.01, 100, 1, 0, 0], [4, 0, 0, 0, 0, 1, 100, 0, 60, 0]]
    case["gen"] = np.vstack([case["gen"], more])
    return case


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    names = "mpc.gen_name = {'Mill' 'ST'; 'Dam' 'HY'; 'Spinner' 'SC'; 'Ridge' 'WT'};"
    return load_text(tmp_path_factory.mktemp("town"), m_text(town()) + names)


def assert_is_flow_of(states, state, case):
    """PYPOWER, given the state's outputs, finds the same for its slack and the same flows."""
    one = states[state]
    case["gen"][:, PG] = one.generators["pg"]
    result = solved(case)
    assert one.generators[["pg", "qg"]].to_numpy() == pytest.approx(result["gen"][:, [PG, QG]], abs=2e-3)
    assert one.buses["vm"].to_numpy() == pytest.approx(result["bus"][:, VM], abs=1e-5)
    assert flows_in(states)[0][state] == pytest.approx(result["branch"][:, PF], abs=2e-3)
    assert is_balanced(main_network(one))


def test_tables_of_generation_and_load(grid):
    times = pd.date_range("2024-01-01 23:00", periods=3, freq="h")
    generation = pd.DataFrame({"Mill": [90, 120, 40], "dam": [60, 0, 50], "Spinner": 0, "Ridge": [0, 30, 0]}, times)
    states = isc.load_states(grid, generation=generation, load=pd.DataFrame({7: [80, 110, 50], 8: [70, 40, 40]}, times))
    assert states.table["name"].tolist() == ["2024-01-01 23:00", "2024-01-02 00:00", "2024-01-02 01:00"]
    assert states.table["load_mw"].tolist() == pytest.approx([150, 150, 90])
    assert states.table.eval("generation_mw - load_mw - losses_mw").tolist() == pytest.approx([0] * 3, abs=1e-3)
    arrays = arrays_of(states)
    assert arrays.days.tolist() == [0, 1, 1]
    assert arrays.running.tolist() == [[1, 1, 1, 0], [1, 0, 1, 1], [1, 1, 1, 0]]
    assert arrays.most_mw[1].tolist() == [150, 90, 0, 30]
    # The losses are shared by output, and not by the wind.
    assert arrays.output_mw[0, 0] / arrays.output_mw[0, 1] == pytest.approx(90 / 60)
    assert arrays.output_mw[1, 3] == 30

    case = town()
    case["bus"][:, [PD, QD]] *= np.array([[1.1], [1.1], [0], [40 / 70]])
    case["gen"][:, GEN_STATUS] = 1, 0, 1, 1
    assert_is_flow_of(states, 1, case)
    assert (states[1].name, states[1].load_mw) == ("sample, 2024-01-02 00:00", pytest.approx(150))
    assert states[1].generator_buses == [1]  # the wind farm at bus 4 is no synchronous machine


@pytest.mark.parametrize("seed", range(3))
def test_many_states_in_any_order_each_have_pypowers_flow(tmp_path, seed):
    case = random_case(seed, size=12)
    random = np.random.default_rng(seed)
    factors = random.uniform(0.3, 1.3, (150, 12))
    load = pd.DataFrame(factors * case["bus"][:, PD], columns=[f"bus {n}" for n in range(1, 13)])
    lines = {state: {"lines": [tuple(case["branch"][-1, :2].astype(int))]} for state in range(0, 150, 7)}
    grid = load_case(tmp_path, case)
    states = isc.load_states(grid, load=load, outages=lines)
    assert len(states) == 150
    for state in (0, 1, 77, 149):
        own = {name: case[name].copy() for name in ("bus", "gen", "branch")} | {"version": "2", "baseMVA": 100.0}
        own["bus"][:, [PD, QD]] *= factors[state][:, None]
        own["branch"][:, BR_STATUS] = branches_closed(states)[state]
        assert own["branch"][-1, BR_STATUS] == (state not in lines)
        assert_is_flow_of(states, state, own)


def test_without_a_table_units_share_the_change_within_their_limits(grid):
    states = isc.load_states(grid, load={"system": [170, 85, 225, 245, 2000]})
    outputs, before = arrays_of(states).output_mw[:, :2], grid.generators["pg"][:2].to_numpy()
    assert outputs[0] == pytest.approx(before, abs=1e-3)
    assert outputs[1] / before == pytest.approx([0.5, 0.5], abs=0.01)
    assert outputs[2, 1] == 90
    assert says(states, "a unit's Pmax in 1 state")
    assert (len(states), states.unsolved["name"].tolist()) == (4, ["state 5"])
    assert says(states, "never counted as held: 1 state: state 5 (the running units cannot supply its 2,000 MW")


def test_units_without_a_column_move_first(grid):
    states = isc.load_states(grid, generation={"Dam": [30], "Ridge": [50]})
    assert states[0].generators["pg"].tolist() == pytest.approx([90.5, 30, 0, 50], abs=0.5)
    assert says(states, "Generators without a column (2) run as in the grid")


def test_where_the_voltage_would_collapse_an_idle_units_bus_is_held(tmp_path):
    case = matrices()
    case["gen"][0, 8], case["branch"][[1, 3], 3] = 900, 0.4
    states = isc.load_states(load_case(tmp_path, case), generation={"3": [0, 0]}, load={"bus 4": [70, 240]})
    assert says(states, "In 1 state, the buses of units at 0 MW keep their set points")
    assert not arrays_of(states).running[:, 1].any()
    assert states[0].buses["vm"][2] < 1
    case["bus"][3, [PD, QD]] *= 240 / 70
    case["gen"][1, PG] = 0
    assert states[1].buses["qd"][2] == pytest.approx(-solved(case)["gen"][1, QG], abs=0.01)
    assert is_balanced(main_network(states[1]))


def test_selections(grid):
    states = isc.load_states(grid, load={"name": list("abcd"), "bus 4": [10, 20, 30, 40]}, weights={"b": 3, 3: 0.5})
    assert states.table["weight"].tolist() == [1, 3, 1, 0.5]
    for which in ([1, 3], slice(1, None, 2), ["b", "d"], states.table["weight"] != 1, np.array([1, -1])):
        fewer = states[which]
        assert (fewer.table["name"].tolist(), arrays_of(fewer).weights.tolist()) == (["b", "d"], [3, 0.5])
        assert [each.buses["pd"][3] for each in fewer] == [20, 40]
    assert states["c"].name == states[-2].name == "sample, c"
    with pytest.raises(IndexError):
        states[4]
    with pytest.raises(isc.InputError, match="No state is named 'e'"):
        states["e"]
    with pytest.raises(ValueError, match="read-only"):
        arrays_of(states).load_mw[0, 0] = 1


def test_outages_from_a_table(grid, tmp_path):
    load = pd.DataFrame({"system": 140}, pd.date_range("2024-03-01 22:00", periods=5, freq="h"))
    (tmp_path / "out.csv").write_text(
        "time,until,lines,generators\n2024-03-01,2024-03-01,2-3,\n2024-03-02 00:00,,,Dam\n2024-03-02 01:00,,3-4; 4-1,\n"
    )
    states = isc.load_states(grid, load=load, outages=tmp_path / "out.csv")
    assert branches_closed(states).sum(axis=1).tolist() == [3, 3, 4, 2, 4]
    assert arrays_of(states).running[:, 1].tolist() == [True, True, False, True, True]
    assert states.table["load_mw"][3] == pytest.approx(140 * 100 / 170)
    assert says(states, "In 1 state, outages cut buses off")
    assert states[3].buses["piece"].tolist() == [0, 0, 0, -1]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"load": {"bus 9": [1]}}, "load: the column 'bus 9' matches no load, bus, area or zone"),
        ({"generation": {"Mil": [1], "Dam": [1]}}, "generation: the column 'Mil' matches no generator"),
        ({"generation": {"Mill": [1], "1": [1]}}, "'Mill' of generation and the column '1' of generation both give"),
        ({"load": {"area 7": [1], "2": [1]}}, "both give the MW of bus 2"),
        ({"load": {"2": [np.nan]}}, r"No state can be solved: state 1 \(the column '2' of load has no value"),
        ({"load": {"2": [1]}, "weights": [1, 2]}, "a number for each of the 1 states"),
        ({"load": {"2": [1]}, "weights": [-1]}, "weight of state 1 is -1"),
        ({"load": {"2": [1]}, "outages": {"noon": {"lines": ["1-2"]}}}, "'noon' is no state"),
        ({"load": {"2": [1]}, "outages": {0: {"lines": ["1-3"]}}}, "has no branch 1-3"),
        ({"load": 5}, "load is a CSV or xlsx file"),
        ({}, "Give either"),
        ({"source": []}, "there are no states"),
        ({"source": ["case9", "load.csv"]}, "some of each"),
        ({"source": ["case9"]}, "case9: sample lacks its bus 5, bus 6"),
        ({"load": {"2": np.ones(120_001)}}, "more than 120,000 states"),
    ],
)
def test_bad_input_is_refused_with_its_place(grid, keywords, words):
    with pytest.raises(isc.InputError, match=words):
        isc.load_states(grid, **keywords)


def test_the_limit_follows_the_size_of_the_grid(case1354):
    with pytest.raises(isc.InputError, match="more than 22,156 states, which is the limit for a grid of this size"):
        isc.load_states(case1354, load={"system": np.ones(22_157)})


def test_a_number_that_is_both_a_bus_and_an_area_is_not_guessed(case39):
    table = pd.DataFrame({1: [2000], 2: [1000], 3: [2000]})
    with pytest.raises(isc.InputError, match="'1' could be any of 'bus 1', 'area 1'"):
        isc.load_states(case39, load=table)
    assert isc.load_states(case39, load=table.rename_axis(columns="area"))[0].load_mw == pytest.approx(5000)
    assert says(isc.load_states(case39, load={"3": [300], "4": [500]}), "read as bus 3")


def test_loads_by_their_id_and_areas_by_their_name(tmp_path):
    grid = load_raw(tmp_path, raw(load=["2,'B',1,1,1,10,10"]))
    one = isc.load_states(grid, load={"2:B": [20], "BUS 4": [35]})[0]
    assert one.buses[["pd", "qd"]].to_numpy()[[1, 3]].tolist() == [[100, 40], [35, 7.5]]
    assert isc.load_states(grid, load={"all": [80]})[0].buses["pd"].tolist() == [0, 45, 0, 35]


def test_cases_in_another_order_with_their_own_taps_and_outages(tmp_path):
    winter, summer = matrices(), matrices()
    summer["bus"][:, [PD, QD]] *= 0.6
    summer["branch"][3, TAP], summer["branch"][1, BR_STATUS], summer["gen"][1, GEN_STATUS] = 0.98, 0, 0
    written = {name: values[::-1] for name, values in summer.items() if name in ("bus", "gen", "branch")}
    written["branch"] = written["branch"][[0, 1, 3]]
    written["branch"][1, :2] = 4, 3
    (tmp_path / "summer.m").write_text(m_text(summer | written))
    (tmp_path / "winter.raw").write_text(raw())
    (tmp_path / "storm.m").write_text(m_text(winter | {"bus": winter["bus"] * [1, 1, 30, 30, *[1] * 9]}))
    grid = load_case(tmp_path, winter)
    states = isc.load_states(
        grid, [tmp_path / name for name in ("winter.raw", "storm.m", "summer.m")], weights=[2, 1, 3]
    )
    assert states.table[["name", "weight"]].to_numpy().tolist() == [["winter", 2], ["summer", 3]]
    assert states.unsolved[["name", "weight"]].to_numpy().tolist() == [["storm", 1]]
    assert_is_flow_of(states, 0, winter)
    assert_is_flow_of(states, 1, summer)


def test_a_transformer_that_a_case_states_from_its_other_end(tmp_path):
    case = matrices()
    case["branch"][3, [0, 1, 4]] = 1, 4, 0.1
    states = isc.load_states(load_case(tmp_path, matrices()), [load_case(tmp_path, case)])
    assert is_balanced(main_network(states[0]))
    assert flows_in(states)[1][0, 3] == pytest.approx(solved(case)["branch"][3, PF], abs=1e-3)


def test_the_grid_itself_is_one_state(case39):
    plans = [isc.split(grid, 2, effort=0.1).best for grid in (case39, isc.load_states(case39, [case39])[0])]
    assert plans[1].islands == plans[0].islands
    assert plans[1].metrics == pytest.approx(plans[0].metrics, rel=1e-5)


CHANGES = """function changes = seasons
define_constants;
changes = [
    1 0.5 CT_TAREALOAD 22 CT_LOAD_ALL_PQ CT_REP 75;
    1 0.5 CT_TBRCH 4 TAP CT_ADD -0.03;
    1 0.5 CT_TBUS 1 PD CT_ADD 5;
    3 0.25 CT_TLOAD 0 CT_LOAD_ALL_P CT_REL 0.5;
    3 0.25 CT_TGEN 2 GEN_STATUS CT_REP 0;
    3 0.25 CT_TBRCH 2 BR_STATUS CT_REP 0;
    3 0.25 CT_TGENCOST 0 CT_MODCOST_F CT_REL 2;
];
"""


def test_a_change_table(grid, tmp_path):
    (tmp_path / "seasons.m").write_text(CHANGES)
    states = isc.load_states(grid, tmp_path / "seasons.m")
    assert states.table[["name", "weight"]].to_numpy().tolist() == [
        ["intact", 0.25],
        ["label 1", 0.5],
        ["label 3", 0.25],
    ]
    assert says(states, "areas are taken as its zones")
    assert says(states, "Changes of costs are not used")
    first, second = town(), town()
    first["bus"][1:, [PD, QD]] *= 0.5
    first["bus"][0, PD], first["branch"][3, TAP] = 25, 1
    second["bus"][:, PD] *= 0.5
    second["gen"][1, GEN_STATUS] = second["branch"][1, BR_STATUS] = 0
    for state, case in enumerate([town(), first, second]):
        assert_is_flow_of(states, state, case)


def changed(tmp_path, case, *rows):
    table = ";".join(f"1 0 {row}" for row in rows)
    (path := tmp_path / "changes.m").write_text(f"define_constants;\nchgtab = [{table}];")
    return isc.load_states(load_case(tmp_path, case), path)


def test_a_change_table_scales_no_tap_that_is_0_and_keeps_to_its_cases_base(tmp_path):
    case = matrices() | {"baseMVA": 250.0}
    case["bus"][2, 9] = 115  # so its branches are transformers, with a TAP of 0
    rows = ["CT_TBRCH 0 TAP CT_REL 1.02", "CT_TBRCH 1 BR_X CT_REP 0.2", "CT_TBRCH 2 BR_B CT_ADD 0.1"]
    states = changed(tmp_path, case, *rows, "CT_TBRCH 3 TAP CT_ADD 0.99", "CT_TBRCH 3 TAP CT_REL 1.03")
    case["branch"][:, TAP] *= 1.02
    case["branch"][0, 3], case["branch"][1, 4], case["branch"][2, TAP] = 0.2, 0.12, 0.99 * 1.03
    assert_is_flow_of(states, 0, case)


@pytest.mark.parametrize(
    ("change", "fixed", "dispatchable"),
    [
        ("CT_TLOAD 0 CT_LOAD_FIX_PQ CT_REL 0.5", (0.5, 0.5), (1, 1)),
        ("CT_TLOAD 0 CT_LOAD_DIS_PQ CT_REL 0.5", (1, 1), (0.5, 0.5)),
        ("CT_TLOAD 0 CT_LOAD_ALL_P CT_REL 0.5", (0.5, 1), (0.5, 1)),
        ("CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REP 100", (0.5, 0.5), (0.5, 0.5)),
        ("CT_TLOAD 0 CT_LOAD_FIX_P CT_REP 125", (0.5, 1), (1, 1)),
        ("CT_TLOAD 0 CT_LOAD_DIS_PQ CT_REP 175", (1, 1), (0.5, 0.5)),
        ("CT_TLOAD 0 CT_LOAD_ALL_PQ CT_ADD -80", (0.5, 0.5), (0.5, 0.5)),
        ("CT_TBUS 0 PD CT_REL 0.5", (0.5, 1), (1, 1)),
        ("CT_TGEN 3 GEN_STATUS CT_REP 0", (1, 1), (0, 0)),
    ],
)
def test_dispatchable_loads_change_as_in_matpowers_scale_load(tmp_path, change, fixed, dispatchable):
    """Beside 150 MW of fixed load, one draws 30 MW and 6 Mvar, and could draw 50 MW."""
    case = matrices()
    case["gen"] = np.vstack([case["gen"], [4, -30, -6, 0, -10, 1, 100, 1, 0, -50]])
    expected = case["bus"][:, [PD, QD]] * fixed
    expected[3] += np.multiply([30, 6], dispatchable)
    assert changed(tmp_path, case, change)[0].buses[["pd", "qd"]].to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("CT_TGEN 2", "CT_TGEN 9", "seasons.m: row 5 of the change table: sample has no row 9 in its generators"),
        ("LOAD 22", "LOAD 23", "row 1 of the change table: sample has no area 23"),
        ("4 TAP", "4 F_BUS", "F_BUS of the branch table cannot be changed"),
        ("CT_ADD 5", "7 5", "row 3 of the change table has a code"),
        ("CT_ADD 5", "CT_ADD", "line 6: this row has 6 values"),
        ("];", "];\nsystem('ls');", "Files are never executed"),
    ],
)
def test_a_flawed_change_table_is_refused(grid, tmp_path, old, new, words):
    (tmp_path / "seasons.m").write_text(CHANGES.replace(old, new))
    with pytest.raises(isc.InputError, match=words):
        isc.load_states(grid, tmp_path / "seasons.m")


def test_matpowers_year_loads_by_name():
    year = isc.load_states(isc.load("case_ACTIVSg200"), "scenarios_ACTIVSg200")
    assert (len(year), year.table["name"].iloc[-1], arrays_of(year).days[-1]) == (8760, "2017-12-31 23:00", 364)
    zones = year[1].buses.groupby("zone")["pd"].sum()
    assert zones[list("234567")].tolist() == pytest.approx([378.4, 127.9, 188.2, 190.4, 56.9, 315.8], abs=1e-3)


def test_the_sample_fortnight_is_told_apart_by_content_and_can_be_cancelled(case39):
    files = [SAMPLES / "case39_load.csv", SAMPLES / "case39_generation.csv"]
    heard = []
    states = isc.load_states(case39, [path.read_bytes() for path in files], progress=heard.append)
    assert states.table["load_mw"].to_numpy() == pytest.approx(pd.read_csv(files[0], header=1, index_col=0).sum(axis=1))
    assert not arrays_of(states).running.all()
    assert [each.fraction for each in heard] == sorted(each.fraction for each in heard)
    stop = Event()
    with pytest.raises(isc.Cancelled):
        isc.load_states(case39, files, progress=lambda now: now.fraction > 0.2 and stop.set(), cancel=stop)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_nets_profiles_give_pandapowers_flow():
    import pandapower as pp

    from nets import two_towns

    net = two_towns()
    pp.create_dcline(net, 0, 5, 10, 0, 0, 1.02, 1.02)
    net.gen["reactive_capability_curve"] = pd.Series(np.nan, net.gen.index, object)
    pp.create_sgen(net, 2, 40, profile="gusts")
    pp.create_storage(net, 3, 10, 40, q_mvar=2, profile="gusts")
    net.load["profile"], net.gen["profile"] = ["home", "home", "shop", None], [None, "plant"]
    columns = {"home_pload": [0.5, 1], "home_qload": [1, 2], "shop_pload": [1, 0.2], "shop_qload": [1, 0]}
    tables = {"load": columns, "powerplants": {"plant": [1, 0.5]}, "renewables": {"gusts": [0, 0.5]}}
    tables["storage"] = {"gusts": [1, -1]}  # a name that the renewables have too
    stamps = {"time": ["01.02.2016 00:00", "01.02.2016 00:15"]}
    net["profiles"] = {name: pd.DataFrame(stamps | own) for name, own in tables.items()}
    states = isc.load_states(isc.load(net), net)
    assert states.table["name"].tolist() == ["2016-02-01 00:00", "2016-02-01 00:15"]

    net.load["p_mw"] *= [1, 1, 0.2, 1]
    net.load["q_mvar"] *= [2, 2, 0, 1]
    net.gen.loc[1, "scaling"], net.sgen["scaling"], net.storage["scaling"] = 0.5, 0.5, -1
    pp.runpp(net, numba=False)
    assert flows_in(states)[0][1] == pytest.approx(net.res_line["p_from_mw"].to_numpy(), abs=0.01)
    assert states[1].buses["vm"].to_numpy() == pytest.approx(net.res_bus["vm_pu"].to_numpy(), abs=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_split_net_runs_the_unit_that_its_state_started():
    import pandapower as pp

    from nets import two_towns

    net = two_towns()
    spare = pp.create_sgen(net, 2, 0, name="Spare", in_service=False)
    state = isc.load_states(isc.load(net), generation={"Spare": [15]})[0]
    applied = isc.split(state, 2).best.apply(net)
    assert applied.sgen["in_service"][spare]
    assert applied.res_sgen["p_mw"][spare] > 0
