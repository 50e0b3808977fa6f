import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.topology import connected_components, create_nxgraph

import isc_core as isc
from nets import net_of
from samples import flows

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")]


def awkward_net():
    """A ring with all that shifts pandapower's lookups or is netted into its loads."""
    net = pp.create_empty_network("awkward")
    for index in (50, 3, 10, 11, 20, 30, 40, 7):
        pp.create_bus(net, 110, index=index, name=f"Bus {index}", in_service=index != 7)
    pp.create_bus(net, 20, index=60)
    pp.create_bus(net, 10, index=61)
    ring = [(3, 7), (3, 30), (50, 3), (3, 10), (11, 20), (20, 30), (30, 40), (40, 50), (50, 20)]
    for index, ends in enumerate(ring):
        pp.create_line(net, *ends, 12, "243-AL1/39-ST1A 110.0", index=100 - index, in_service=index != 1)
    pp.create_switch(net, 10, 11, "b")
    pp.create_switch(net, 20, 92, "l", closed=False)
    pp.create_transformer3w(net, 40, 60, 61, "63/25/38 MVA 110/20/10 kV")
    pp.create_gen(net, 50, 0, slack=True, max_p_mw=120)
    pp.create_gen(net, 20, 45, max_p_mw=80)
    pp.create_loads(net, [3, 11, 30, 60, 61, 7], [20, 25, 30, 8, 6, 99], [4, 5, 6, 1, 1, 9], scaling=0.9)
    pp.create_sgen(net, 30, 12)
    pp.create_storage(net, 3, 4, 10)
    pp.create_xward(net, 40, 2, 1, 1, 0, 1, 30, 1.0)
    pp.create_dcline(net, 50, 20, 5, 1, 0.1, 1.0, 1.0)
    return net


def line_flows(grid):
    """By pandapower's own line index, over all pieces."""
    from isc_core.grid.network import Network

    network = Network(grid, np.flatnonzero(grid.buses["piece"] >= 0))
    is_line = network.branch.element == "line"
    return dict(zip(network.branch.element_index[is_line].tolist(), network.flows[is_line], strict=True))


NETS = [networks.case39, networks.case118, networks.mv_oberrhein, networks.example_multivoltage, awkward_net]


@pytest.mark.parametrize("make", NETS)
def test_flows_are_pandapowers_own_and_the_net_is_untouched(make):
    net = net_of(make)
    before, ours = pp.to_json(net), line_flows(isc.load(net))
    assert pp.to_json(net) == before
    pp.runpp(net, numba=False)
    theirs = (net.res_line["p_from_mw"].abs() + net.res_line["p_to_mw"].abs()).fillna(0) / 2
    assert [ours.get(index, 0) for index in theirs.index] == pytest.approx(theirs.tolist(), abs=0.01)


@pytest.mark.parametrize(
    ("make", "k"), [(networks.case39, 3), (networks.case118, 4), (networks.example_multivoltage, 2), (awkward_net, 2)]
)
def test_an_applied_plan_converges_with_k_energised_islands(make, k):
    net = net_of(make)
    before, plan = pp.to_json(net), isc.split(isc.load(net), k, min_share=0, max_share=min(2 / k, 1), effort=0.1).best
    after = plan.apply(net)
    pp.runpp(after, numba=False)
    pieces = [sorted(piece) for piece in connected_components(create_nxgraph(after, include_dclines=False))]
    assert sorted(piece for piece in pieces if after.res_bus["vm_pu"][piece].notna().all()) == sorted(plan.islands)
    for row in plan.open_branches.itertuples():
        assert not after[row.element]["in_service"][row.element_index]
    assert pp.to_json(net) == before


def test_load_comes_from_the_element_tables_and_hidden_buses_stay_hidden():
    grid = isc.load(awkward_net())
    assert grid.info()["load_mw"] == pytest.approx(0.9 * 89)
    assert grid.info()["buses"] == 10
    assert any("DC lines" in note for note in grid.notes)
    plan = isc.split(grid, 2, min_share=0, max_share=1).best
    assert set(plan.open_branches["element"]) == {"line"}
    assert any({10, 11} <= set(island) for island in plan.islands)


def test_no_rating_or_capacity_is_invented():
    net = awkward_net()
    net.line["max_i_ka"] = np.nan
    grid = isc.load(net)
    assert (grid.branches.query("element == 'line'")["rate"] == 0).all()
    assert grid.generators.query("element == 'gen'")["pmax"].tolist() == [120, 80]


def test_a_piece_without_supply_is_dead():
    net = awkward_net()
    pp.create_load(net, pp.create_bus(net, 110, index=70), 5)
    assert any("are dead" in note and "70" in note for note in isc.load(net).notes)


def test_feeders_with_one_source_each_are_refused_for_that():
    with pytest.raises(isc.InputError, match="only 1 bus with one"):
        isc.split(isc.load(net_of(networks.mv_oberrhein)), 2)


def test_a_plan_is_not_applied_to_another_net():
    plan = isc.split(isc.load(net_of(networks.case39)), 2, effort=0.1).best
    with pytest.raises(isc.InputError, match="not the net"):
        plan.apply(net_of(networks.case118))


@pytest.mark.parametrize(("save", "suffix"), [(pp.to_json, "json"), (pp.to_excel, "xlsx")])
def test_files_read_like_the_net(tmp_path, save, suffix):
    save(net := awkward_net(), str(tmp_path / f"net.{suffix}"))
    assert flows(isc.load(tmp_path / f"net.{suffix}")) == pytest.approx(flows(isc.load(net)))


@pytest.mark.parametrize("place", ["top", "cell", "path"])
def test_a_file_can_neither_import_a_module_nor_open_a_path(tmp_path, monkeypatch, place):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\nThing = dict\n")
    monkeypatch.syspath_prepend(tmp_path)
    planted, stored = (
        {"_module": "planted", "_class": "Thing", "_object": "{}"},
        json.loads(pp.to_json(awkward_net())),
    )
    tables = stored["_object"]
    if place == "top":
        tables["extra"] = planted
    elif place == "cell":
        table = json.loads(tables["bus"]["_object"])
        table["data"][0][0] = planted
        tables["bus"]["_object"] = json.dumps(table)
    else:
        (tmp_path / "bus.json").write_text(tables["bus"]["_object"])
        tables["extra"] = copy.copy(tables["bus"]) | {"_object": str(tmp_path / "bus.json")}
    (tmp_path / "net.json").write_text(json.dumps(stored))
    with pytest.raises(isc.InputError, match=r"never (executed|opened)"):
        isc.load(tmp_path / "net.json")
    assert not (tmp_path / "ran").exists()


def test_a_workbook_cannot_import_a_module(tmp_path):
    net = awkward_net()
    net.bus.loc[3, "name"] = json.dumps({"_module": "planted", "_class": "Thing", "_object": "{}"})
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    with pytest.raises(isc.InputError, match="never executed"):
        isc.load(tmp_path / "net.xlsx")


def test_pickles_are_refused(tmp_path):
    pp.to_pickle(awkward_net(), str(tmp_path / "net.p"))
    with pytest.raises(isc.InputError, match="pickles can run code"):
        isc.load(tmp_path / "net.p")


@pytest.mark.filterwarnings("error::UserWarning")
def test_apply_does_not_warn_of_a_limit_that_the_net_already_broke():
    net = networks.case39()
    after = isc.split(isc.load(net), k=3).best.apply(net)
    pp.runpp(net, numba=False)
    pp.runpp(after, numba=False)
    too_high = after.res_bus["vm_pu"] > net.bus["max_vm_pu"] + 0.001
    assert too_high.any()
    assert (after.res_bus["vm_pu"] <= net.res_bus["vm_pu"] + 1e-6)[too_high].all()
