"""What is assumed, converted or found in any format, and the notes on it."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pytest

import isc_core as isc
from nets import empty_net
from ring import DYR, load_raw, matrices, raw, says, with_dyr
from samples import flows, load_case, load_text, solved
from samples import matrices as read_matrices

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
HALVES = [[1, 2], [3, 4]]


def ring_net():
    net = empty_net()
    pp.create_buses(net, 4, 110, index=[1, 2, 3, 4])
    for ends in ((1, 2), (2, 3), (3, 4), (4, 1)):
        pp.create_line_from_parameters(net, *ends, 10, 0.1, 0.4, 9, 0.25)
    pp.create_gen(net, 1, 0, 1.02, slack=True, max_p_mw=45, sn_mva=60)
    pp.create_gen(net, 3, 30, 1.02, max_p_mw=45, sn_mva=50)
    pp.create_loads(net, [2, 4], [50, 15], [10, 3])
    return net


@pytest.mark.parametrize("limits", ["9999,-9999", "0,0", "99999,0", "1e9,0", "9999.9,0", "10000,-10000", ","])
def test_a_placeholder_pmax_is_the_rating(tmp_path, limits):
    grid = load_raw(tmp_path, raw().replace("100,150,0", f"100,{limits}").replace("100,90,0", f"100,{limits}"))
    assert grid.generators[["pmin", "pmax"]].to_numpy().tolist() == [[0, 200], [0, 100]]
    assert says(grid, "300.0 MW in all")


@pytest.mark.parametrize("most", [9999, np.inf])
def test_so_it_is_in_other_formats_and_never_below_the_output(tmp_path, most):
    case, net = matrices(), ring_net()
    case["gen"][:, 8], case["gen"][0, 6] = most, 50
    units = load_case(tmp_path, case).generators
    assert units["pmax"].tolist() == pytest.approx([max(80, solved(matrices())["gen"][0, 1]), 100])
    net.gen.loc[1, "max_p_mw"] = most
    assert isc.load(net).generators["pmax"].tolist() == [45, 50]


@pytest.mark.parametrize(
    "row", [[4, -70, -15, 0, -15, 1, 100, 1, 0, -70], [4, -70, -15, -15, -15, 1, 100, 1, -70, -70]]
)
def test_a_dispatchable_load_is_a_load(tmp_path, row):
    case = matrices()
    plain = isc.evaluate(load_case(tmp_path, case), [[1], [2, 3, 4]], ac=True)
    case["bus"][3, 2:4], case["gen"] = 0, np.vstack([case["gen"], row])
    plan = isc.evaluate(load_case(tmp_path, case), [[1], [2, 3, 4]], ac=True)
    assert plan.metrics == pytest.approx(plain.metrics)
    assert plan.metrics["S_ac"] > 70
    assert (plan.grid.load_mw, plan.grid.info()["generators"]) == (150, 2)


def test_a_pump_and_a_consuming_sgen_are_loads_too(tmp_path):
    pump = "3,'P',-20,0,30,-30,1.02,0,100,0,0.25,0,0,1,1,100,0,-40"
    assert load_raw(tmp_path, raw(generator=[pump])).buses["pd"][2] == 20
    pp.create_sgen(net := ring_net(), 4, -6)
    assert isc.load(net).buses["pd"][3] == 21


def test_a_dc_line_delivers_what_its_losses_leave(tmp_path):
    link = [2, 4, 1, 50, 0, 0, 0, 1, 1, 0, 100, -50, 50, -50, 50, 1, 0.01]
    assert load_case(tmp_path, matrices() | {"dcline": np.array([link])}).buses["pd"].tolist() == [0, 130, 0, 70 - 48.5]


@pytest.mark.parametrize("impedance", [(0, 0), (0, 1e-15), (1e-12, -1e-9)])
def test_next_to_no_impedance_acts_as_a_very_short_line(tmp_path, impedance):
    case, short = matrices(), matrices()
    case["branch"][0, 2:4], short["branch"][0, 2:4] = impedance, (0, 1e-5)
    grid = load_case(tmp_path, case)
    assert flows(grid) == pytest.approx(np.abs(solved(short)["branch"][:, [13, 15]]).mean(axis=1), abs=0.01)
    assert isc.evaluate(grid, HALVES, ac=True).ac.solved


def test_a_stale_solution_says_how_far_it_moved(tmp_path):
    case = matrices()
    before = solved(copy.deepcopy(case))
    case["bus"][1, 2] = 380
    after = solved(case)
    grid = load_raw(tmp_path, raw(state=before).replace("1,1,1,80,20", "1,1,1,380,20"))
    assert says(grid, f"from 80.0 to {after['gen'][0, 1]:.1f} MW, past its Pmax of 150.0")
    assert says(grid, f"flows by up to {np.abs(after['branch'] - before['branch'])[:, 13].max():.1f} MW, on branch 1-2")


def test_a_redispatch_that_sheds_nothing_says_how_far_it_moved(tmp_path):
    grid = isc.disturb(load_case(tmp_path, matrices()), demand=1.2)
    assert "generators share the change" in grid.notes[-1]
    assert "Outputs moved by 30." in grid.notes[-1]


@pytest.mark.parametrize(
    ("table", "place", "value", "words"),
    [
        ("bus", (1, 5), 450, "voltage at 1 bus (bus 2"),
        ("branch", (0, 5), 20, "rating of 1 branch (branch 1-2"),
        ("branch", (0, 12), 0.5, "angle across 1 branch"),
    ],
)
def test_limits_that_the_intact_grid_breaks_are_said_on_loading(tmp_path, table, place, value, words):
    case = matrices()
    assert not says(load_case(tmp_path, case), "already breaks")
    case[table][place] = value
    assert says(load_case(tmp_path, case), words)


def test_missing_inertia_is_noted_until_it_is_given(tmp_path):
    bare = load_raw(tmp_path, raw())
    assert says(bare, "H = 1")
    assert says(isc.evaluate(bare, HALVES), "H = 1")
    assert not says(isc.load(bare, inertia={1: 10, 3: 4}), "H = 1")
    assert not says(isc.load_plan(isc.evaluate(with_dyr(tmp_path, DYR), HALVES).to_dict()).grid, "H = 1")


@pytest.mark.parametrize("turn", [0, 179.5], ids=["plain", "angles that wrap"])
def test_angle_limits_bind_in_the_ac_check_and_are_exported(tmp_path, turn):
    case = matrices()
    case["bus"][:, 8] = -turn
    free = isc.evaluate(load_case(tmp_path, case), HALVES, ac=True)
    case["branch"][0, 11:13] = -1.5, 1.5  # kept before the split
    plan = isc.evaluate(load_case(tmp_path, case), HALVES, ac=True)
    angles = plan.ac.buses.set_index("bus")["va"]
    assert 1.49 < (angles[1] - angles[2]) % 360 < 1.9  # an order goes if a limit holds to 0.4° without it
    assert plan.metrics["S_ac"] > free.metrics["S_ac"] + 15
    assert read_matrices(plan.to_matpower())["branch"][:2, 11:13].tolist() == [[-1.5, 1.5], [-360, 360]]
    reopened = isc.load_plan(free.to_dict(), plan.grid)
    assert reopened.ac is None
    assert "other network data" in [finding.kind for finding in reopened.findings]


def test_an_impedances_rating_is_a_limit_and_is_exported():
    net = ring_net()
    net.line = net.line.drop(0)
    pp.create_impedance(net, 1, 2, 0.002, 0.01, sn_mva=27)  # enough before the split
    plan = isc.evaluate(isc.load(net), HALVES, ac=True)
    assert plan.ac.branches["mva"].max() == pytest.approx(27, rel=0.01)
    assert plan.ac.shed_mw > 1
    assert 27 in read_matrices(plan.to_matpower())["branch"][:, 5]


def add_vsc(net):
    pp.create_bus_dc(net, 110), pp.create_bus_dc(net, 110)
    pp.create_line_dc_from_parameters(net, 0, 1, 10, 0.1, 1)
    pp.create_vsc(net, 2, 0, 0.1, 5, 0.15, control_mode_ac="vm_pu", control_mode_dc="vm_pu", control_value_dc=1.0)
    pp.create_vsc(net, 4, 1, 0.1, 5, 0.15, control_mode_ac="vm_pu", control_mode_dc="p_mw", control_value_dc=-5)


def constant_impedance(net):
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0


DEVICES = {
    "none": lambda net: None,
    "constant impedance": constant_impedance,
    "svc": lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 120),
    "dcline": lambda net: pp.create_dcline(net, 2, 4, 10, 1, 0.1, 1.0, 1.0),
    "vsc": add_vsc,
    "distributed slack": lambda net: pp.set_user_pf_options(net, distributed_slack=True),
}


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.slow
def test_an_applied_net_keeps_the_checked_limits_or_warns(device):
    net = ring_net()
    net.gen["slack_weight"] = 1.0
    DEVICES[device](net)
    plan = isc.evaluate(isc.load(net), HALVES, ac=True, ramp=1)
    assert plan.ac.solved
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", UserWarning)
        after = plan.apply(net)
    said = " ".join(str(each.message) for each in heard if each.category is UserWarning)
    pp.runpp(after, numba=False)
    pp.runpp(net, numba=False)
    allowed = net.res_line["loading_percent"].clip(lower=100) + 1  # a line that was overloaded need only be no worse
    keeps = after.res_gen["p_mw"].max() < 45.1 and (after.res_line["loading_percent"] < allowed).all()
    assert keeps or "breaks limits" in said
    if device in ("none", "constant impedance", "svc", "distributed slack"):
        assert after.res_gen["p_mw"].tolist() == pytest.approx(plan.ac.generators["mw"].tolist(), abs=0.05)
        assert said.startswith("distributed_slack") if device == "distributed slack" else not said


def test_a_tripped_unit_starts_no_island(case118):
    state, starters = isc.disturb(case118, generators=[69]), [10, 49, 69, 100]
    with pytest.raises(isc.InputError, match="bus 69 has no unit in service"):
        isc.split(state, 4, black_start=starters)
    plan = isc.split(state, 3, black_start=starters, max_share=0.6, effort=0.1).best
    assert all({10, 49, 100} & set(island) for island in plan.islands)


@pytest.mark.slow
def test_contingencies_from_pandas_and_in_a_legacy_code_page(tmp_path):
    (tmp_path / "cases.csv").write_bytes(
        "name,lines,generators,demand\nСевер и Тула,2-3,,1.0\nЮжный район,,3.0,0.9\n".encode("cp1251")
    )
    grid = load_case(tmp_path, matrices())
    study = isc.study(grid, tmp_path / "study", contingencies=tmp_path / "cases.csv", k=2, ac=False, workers=1)
    assert study.tables["cases"][["name", "generators"]].to_numpy().tolist() == [
        ["Север и Тула", ""],
        ["Южный район", "3"],
    ]
    assert "cp1251" in isc.load_study(tmp_path / "study").report()


def test_a_script_that_is_no_case_is_refused_for_that(tmp_path):
    with pytest.raises(isc.InputError, match=r"no mpc\.bus"):
        load_text(tmp_path, "function mpc = other\nmpc.baseMVA = 100;\nmpc.branch = [1+0i, 2+0i];\n")


def test_a_plan_made_with_invented_reserve_is_scored_afresh(tmp_path):
    # With the same numbers but for the placeholder, this is the plan that its earlier reading gave.
    earlier = isc.evaluate(load_raw(tmp_path, raw().replace("100,90,0", "100,9998,0")), HALVES, ac=True).to_dict()
    plan = isc.load_plan(earlier, load_raw(tmp_path, raw().replace("100,90,0", "100,9999,0")))
    assert plan.ac is None
    assert "other network data" in [finding.kind for finding in plan.findings]
    assert plan.island_table["reserve_mw"].sum() < 10
