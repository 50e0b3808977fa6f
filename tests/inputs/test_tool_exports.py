"""Hours as PyPSA and pandapower write them. benchmarks/round_trips.py compares with PyPSA and SimBench themselves."""

import copy

import numpy as np
import pandas as pd
import pytest

import isc_core as isc
from isc_core.grid.states.states import arrays_of, branches_closed
from ring import matrices, says
from samples import flows_in, load_text, m_text

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
NAMES = "mpc.bus_name = {'A'; 'B'; 'C'; 'D'};\nmpc.gen_name = {'Mill'; 'Dam'; 'Cell'};\n"
# Solved, with Dam idle and no load at B, so that neither has a column.
FOLDER = {
    "snapshots": ",snapshot,objective\n0,2030-01-01 00:00:00,3\n1,2030-01-01 03:00:00,1",
    "generators": "name,bus,control\nMill,A,Slack\nDam,C,PQ",
    "generators-p": ",Mill\n0,100\n1,120",
    "loads": "name,bus\ntown,B\nworks,D",
    "loads-p": ",works\n0,100\n1,120",
    "lines": "name,bus0,bus1\n7,A,B\n8,B,C\n9,C,D",
}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """With a battery that is off, and a DC line of 20 MW from A to C."""
    case = matrices()
    case["gen"] = np.vstack([case["gen"], [2, 0, 0, 9, -9, 1, 100, 0, 30, -30]])
    return load_text(tmp_path_factory.mktemp("ring"), m_text(case) + NAMES + "mpc.dcline = [1 3 1 20 20 0 0];")


def from_pypsa(grid, folder, files):
    for name, text in (FOLDER | files).items():
        if text:
            (folder / f"{name}.csv").write_text(text)
    return isc.load_states(grid, folder)


def test_what_pypsa_leaves_out_is_0(grid, tmp_path):
    states = from_pypsa(grid, tmp_path, {})
    assert states.table[["name", "weight"]].to_numpy().tolist() == [["2030-01-01 00:00", 3], ["2030-01-01 03:00", 1]]
    assert arrays_of(states).load_mw.tolist() == [[0, 0, 0, 100], [0, 0, 0, 120]]
    assert arrays_of(states).running.tolist() == [[True, False, False]] * 2


def test_set_points_count_where_there_are_no_results(grid, tmp_path):
    files = {"generators-p": "", "generators": "name,bus,control,p_set\nMill,A,Slack,\nDam,C,PQ,40", "loads-p": ""}
    files |= {"loads": "name,bus,p_set,q_set\ntown,B,30,4\nworks,D,0,0", "loads-p_set": ",works\n0,50\n1,60"}
    files |= {"loads-q_set": ",works\n0,9\n1,8", "links": "name,bus0,bus1,p_set,efficiency\ncable,A,D,10,0.9"}
    state = from_pypsa(grid, tmp_path, files)[1]
    assert state.buses[["pd", "qd"]].to_numpy().T.tolist() == [[10, 30, 0, 51], [0, 4, 0, 8]]
    assert state.generators["pg"][1] == pytest.approx(40, abs=1e-3)


def test_links_and_stores(grid, tmp_path):
    files = {"links": "name,bus0,bus1\ncable,A,D\nelectrolyser,C,hydrogen", "buses": "name,carrier\nhydrogen,H2"}
    files |= {"links-p0": ",cable,electrolyser\n0,50,10\n1,-20,0", "links-p1": ",cable,electrolyser\n0,-49,-7\n1,21,0"}
    files |= {"stores": "name,bus\nCell,B\ncavern,hydrogen", "stores-p": ",Cell,cavern\n0,11,-7\n1,-9,0"}
    states = from_pypsa(grid, tmp_path, files)
    assert [state.buses["link_mw"].tolist() for state in states] == [[50, 0, 10, -49], [-20, 0, 0, 21]]
    assert arrays_of(states).load_mw.tolist() == [[50, 0, 10, 51], [-20, 0, 0, 141]]
    assert states.table["load_mw"].tolist() == [state.load_mw for state in states] == [100, 120]
    assert arrays_of(states).output_mw[:, 2] == pytest.approx([11, -9], abs=1)
    assert says(states, "cavern")


def test_investment_periods(grid, tmp_path):
    files = {"snapshots": ",period,timestep,objective\n0,2030,2030-01-01 00:00:00,2\n1,2040,2030-01-01 00:00:00,2"}
    files |= {"investment_periods": "period,objective,years\n2030,10,10\n2040,30,30"}
    files |= {"lines": "name,bus0,bus1,build_year\n7,A,B,0\n8,C,B,2035"}
    states = from_pypsa(grid, tmp_path, files)
    assert (states.table["weight"].tolist(), arrays_of(states).days.tolist()) == ([20, 60], [0, 1])
    assert branches_closed(states)[:, 1].tolist() == [False, True]


def test_an_inactive_line_carries_nothing(grid, tmp_path):
    states = from_pypsa(grid, tmp_path, {"lines": "name,bus0,bus1,active\n7,A,B,True\n8,B,C,False"})
    assert flows_in(states)[0][:, 1].tolist() == [0, 0]


def test_tables_of_pypsa_that_name_their_rows_and_only_some_of_the_grid(grid, tmp_path):
    rows = "snapshot,{}\n2030-01-01 00:00:00,50\n2030-01-01 03:00:00,60"
    files = {"generators": "", "loads": "", "loads-p": rows.format("D"), "generators-p": rows.format("Dam")}
    state = from_pypsa(grid, tmp_path, files)[1]
    assert (state.load_mw, state.generators["pg"][1]) == pytest.approx((140, 60), abs=1e-3)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"loads": "name,bus\nworks,Z"}, "neither its load 'works'"),
        ({"loads-p": ",works\n0,100"}, "not those of snapshots.csv"),
        ({"loads-p": ";works\n0;100\n1;120"}, "not those of snapshots.csv"),
        ({"generators-p": ",Mill,Stranger\n0,90,10\n1,110,10"}, "neither a unit 'Stranger'"),
    ],
)
def test_power_that_has_no_place_in_the_grid_is_refused(grid, tmp_path, files, cause):
    with pytest.raises(isc.InputError, match=cause):
        from_pypsa(grid, tmp_path, files)


@pytest.fixture(scope="module")
def net():
    import pandapower as pp

    from nets import two_towns

    net = two_towns()
    net.gen["slack"] = False
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_storage(net, 3, 40, 100)
    pp.create_sgen(net, 2, 20)
    return net


@pytest.mark.slow
def test_pandapowers_numbers_and_signs(net):
    grid = isc.load(net)
    (state,) = isc.load_states(grid, load=b";0;1;2;3\n0;10;20;30;40")
    assert (state.buses["pd"].tolist(), state.load_mw) == ([0, 10, 20, 70, 40, 0], 100)
    states = isc.load_states(grid, b";storage 0;ext_grid 0\n0;50;0\n1;0;10\n2;-30;20")
    assert arrays_of(states).output_mw[:, -1].tolist() == [-50, 0, 30]
    assert arrays_of(states).running[:, 0].all()
    assert states.table["load_mw"].tolist() == [state.load_mw for state in states] == [280] * 3
    with pytest.raises(isc.InputError, match="'0' could be any of 'ext_grid 0', 'gen 0', 'sgen 0', 'storage 0'"):
        isc.load_states(grid, generation=b";0\n0;50")


@pytest.mark.slow
def test_loads_whose_names_are_other_numbers_than_their_indices(net, tmp_path):
    named = copy.deepcopy(net)
    named.load["name"] = ["2", "3", "4", "5"]
    files = dict.fromkeys(FOLDER, "") | {"snapshots": FOLDER["snapshots"], "loads-p": ",2,3,4,5\n0,1,2,3,9\n1,1,2,3,9"}
    grid = isc.load(named)
    for states in (from_pypsa(grid, tmp_path, files), isc.load_states(grid, load=tmp_path / "loads-p.csv")):
        assert states[0].buses["pd"].tolist() == [0, 1, 2, 43, 9, 0]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
def test_pandapowers_time_series_gives_its_own_results(net, tmp_path, suffix):
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData, OutputWriter, run_timeseries

    grid, run, random = isc.load(net), copy.deepcopy(net), np.random.default_rng(0)
    varied = [("load", "p_mw"), ("load", "q_mvar"), ("gen", "p_mw"), ("sgen", "p_mw"), ("sgen", "q_mvar")]
    for table, column in [*varied, ("storage", "p_mw")]:
        values = pd.DataFrame(random.uniform(0, 60, (4, len(run[table]))) - 30 * (table == "storage"))
        values.iloc[0, -1] = 0
        ConstControl(run, table, column, run[table].index, run[table].index, DFData(values))
    logged = [(f"res_{table}", column) for table, column in [*varied, ("storage", "p_mw"), ("line", "p_from_mw")]]
    writer = OutputWriter(run, range(4), str(tmp_path), suffix, log_variables=[*logged, ("res_bus", "vm_pu")])
    run_timeseries(run, range(4), verbose=False, numba=False)
    states = isc.load_states(grid, tmp_path)
    assert flows_in(states)[0] == pytest.approx(writer.output["res_line.p_from_mw"].to_numpy(), abs=0.01)
    assert np.abs(arrays_of(states).voltage) == pytest.approx(writer.output["res_bus.vm_pu"].to_numpy(), abs=1e-5)
    assert says(states, "res_line/p_from_mw")
