"""Which state a pandapower net is in, and what a plan does to it. pandapower's own results are the right values."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.topology import connected_components, create_nxgraph

import isc_core as isc
from nets import made_up_net, net_of, two_towns
from ring import says

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")]
HALVES = [[0, 1, 2], [3, 4, 5]]


@pytest.fixture(params=["live", "json"])
def load(request, tmp_path):
    def from_file(net):
        pp.to_json(net, str(tmp_path / "net.json"))
        return isc.load(tmp_path / "net.json")

    return isc.load if request.param == "live" else from_file


def pieces(net):
    graph = create_nxgraph(net, include_dclines=False, include_vsc=False, include_line_dc=False)
    return sorted(sorted(map(int, piece)) for piece in connected_components(graph))


def outputs(net, grid):
    """In the order of the grid's generators."""
    units = grid.generators[grid.generators["on"] & ~grid.generators["auxiliary"]]
    sign = np.where(units["element"] == "storage", -1, 1)
    return sign * [net[f"res_{name}"]["p_mw"][index] for name, index in units[["element", "element_index"]].values]


def optimised():
    net = two_towns()
    pp.create_sgen(net, 2, 5, controllable=True, min_p_mw=0, max_p_mw=20, min_q_mvar=0, max_q_mvar=0)
    for element, table, price in ((0, "gen", 50), (1, "gen", 20), (0, "sgen", 1)):
        pp.create_poly_cost(net, element, table, price)
    pp.runopp(net, numba=False)
    return net


def test_a_stored_optimal_power_flow_is_the_state(load):
    net = net_of(optimised)
    grid = load(net)
    assert grid.generators["pg"].tolist() == pytest.approx([net.res_gen["p_mw"][0], 250, 20], abs=0.01)
    assert grid.buses["vm"].tolist() == pytest.approx(net.res_bus["vm_pu"].tolist(), abs=1e-4)
    assert says(grid, "results of the optimal power flow are the state")
    plan = isc.evaluate(grid, HALVES, ac=True)
    assert outputs(plan.apply(net), grid) == pytest.approx(
        plan.ac.generators.sort_values("bus")["mw"].iloc[[0, 2, 1]], abs=0.01
    )


@pytest.mark.parametrize(
    ("table", "name", "value"), [("load", "p_mw", 70), ("gen", "max_p_mw", 200), ("line", "in_service", False)]
)
def test_results_from_before_a_change_give_way_with_a_note(table, name, value):
    net = net_of(optimised)
    net[table].loc[1, name] = value
    grid = isc.load(net)
    assert grid.generators["pg"][1:].tolist() == pytest.approx([120, 5])
    assert says(grid, "older than the net's data")
    assert says(grid, "Outputs moved by")


@pytest.mark.parametrize("option", ["enforce_q_lims", "distributed_slack"])
def test_results_of_a_power_flow_with_options_are_kept_until_a_set_point_changes(load, option):
    net = two_towns()
    net.gen["slack_weight"], net.gen["max_q_mvar"], net.gen["p_mw"] = [1.0, 3.0], [150, 1], [100, 120]
    pp.runpp(net, numba=False, **{option: True})
    stored = net.res_gen[["p_mw", "q_mvar"]].to_numpy()
    assert load(net).generators[["pg", "qg"]].to_numpy() == pytest.approx(stored, abs=0.01)
    net.gen.loc[1, "p_mw"] = 100
    assert isc.load(net).generators["pg"][1] == pytest.approx(100)


def test_a_dc_solution_is_no_state():
    net = two_towns()
    pp.rundcpp(net)
    assert says(isc.load(net), "most at gen 0: from 160.0 to 16")


def test_a_live_nets_controllers_run_and_a_files_are_named(load):
    net = two_towns()
    low = pp.create_bus(net, 110)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(net, 4, low, 100, 220, 110, 0.3, 15, 0, 0, tap_changer_type="Ratio", **taps)
    pp.create_load(net, low, 60, 40)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    grid = load(net)
    is_live = load is isc.load
    assert net.trafo["tap_pos"][0] == 0
    assert says(grid, "controllers (1) were run" if is_live else "controllers are not run")
    pp.runpp(net, numba=False, run_control=is_live)
    assert grid.buses["vm"][low] == pytest.approx(net.res_bus["vm_pu"][low])
    assert (grid.buses["vm"][low] > 0.99) == is_live


def test_a_tcsc_is_opened_with_the_cut(load):
    net = two_towns()
    net.line.loc[6, "to_bus"] = pp.create_bus(net, 220)
    pp.create_tcsc(net, 6, 3, 1, -10, -30, 150, controllable=True)
    grid = load(net)
    assert not says(grid, "Other devices")
    plan = isc.evaluate(grid, [[0, 1, 2, 6], [3, 4, 5]], ac=True)
    assert plan.open_branches.set_index("element")["mw"]["tcsc"] == pytest.approx(30, abs=0.01)
    assert plan.ac.shed_mw == pytest.approx(170 - 125, abs=1)
    assert pieces(plan.apply(net)) == plan.islands
    net.tcsc = net.tcsc[:0]
    assert isc.load(net).fingerprint == grid.fingerprint


def test_a_capability_curve_gives_the_limits_at_the_output(load):
    net = two_towns()
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0.0, 100, 200],
            "q_min_mvar": [-30.0, -20, -10],
            "q_max_mvar": [30.0, 20, 5],
        }
    )
    net.gen.loc[1, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    assert load(net).generators.loc[1, ["qmin", "qmax"]].tolist() == pytest.approx([-18, 17])


@pytest.mark.parametrize("ac", [False, True])
def test_ext_grids_in_one_island_give_their_planned_power(ac):
    net = two_towns()
    net.gen = net.gen.drop(0)
    for bus, degrees in ((0, 0), (2, -0.5)):
        pp.create_ext_grid(net, bus, 1.02, degrees, min_p_mw=0, max_p_mw=350)
    plan = isc.evaluate(isc.load(net), HALVES, ac=ac)
    planned = plan.islanded_grid().generators["pg"]
    assert outputs(plan.apply(net), plan.grid) == pytest.approx(planned, abs=0.01 if ac else 1)


def test_a_warning_names_the_generator():
    net = two_towns()
    plan = isc.evaluate(isc.load(net), HALVES, ac=True)
    pp.create_shunt(net, 4, 0, p_mw=30)  # which the plan knows nothing of
    with pytest.warns(UserWarning, match="As pandapower solves") as caught:
        plan.apply(net)
    assert "the output of 1 generator (5:1: " in str(caught[0].message)


@pytest.mark.filterwarnings("error:As pandapower solves")
@pytest.mark.parametrize("seed", range(5))
def test_apply_gives_the_plans_islands_and_the_outputs_of_its_ac_check(seed):
    net, islands = made_up_net(seed)
    plan = isc.evaluate(isc.load(net), islands, ac=True)
    assert plan.ac.solved
    after = plan.apply(net)
    pp.runpp(after, numba=False, max_iteration=30)
    assert pieces(after) == sorted(plan.islands)
    units = plan.grid.generators
    units = units[units["on"] & ~units["auxiliary"]]
    checked = plan.ac.generators.set_index(["bus", "id"])["mw"]
    wanted = checked[list(zip(plan.grid.buses["number"][units["bus"]], units["id"], strict=True))]
    assert outputs(after, plan.grid) == pytest.approx(wanted.to_numpy(), abs=0.02)
    voltages = plan.ac.buses[plan.ac.buses["bus"].isin(net.bus.index)]
    assert after.res_bus["vm_pu"][voltages["bus"]].to_numpy() == pytest.approx(voltages["vm"].to_numpy(), abs=1e-3)


@pytest.mark.filterwarnings("error:As pandapower solves")
def test_an_ext_grid_that_draws_past_its_limit_is_named_and_left_no_worse():
    net = two_towns()
    net.gen = net.gen.drop(0)
    for bus, degrees in ((0, 0), (2, -2)):
        pp.create_ext_grid(net, bus, 1.02, degrees, min_p_mw=0, max_p_mw=350)
    grid = isc.load(net)
    assert grid.generators["pg"][1] < -20
    assert says(grid, "2:1 draws 164.1 MW")
    assert isc.evaluate(grid, HALVES).apply(net).res_ext_grid["p_mw"][1] >= grid.generators["pg"][1] - 0.1
