"""Files as earlier versions of pandapower wrote them."""

import json

import pandapower as pp
import pandas as pd
import pytest

import isc_core as isc
from nets import empty_net
from ring import says
from samples import flows, load_text

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
PLACES = pd.DataFrame({"x": [0.0, 1.0, 2.0], "y": [5.0, 6.0, 8.0], "coords": None})


def small_net(vk=16.2):
    net = empty_net()
    pp.create_buses(net, 3, [110, 110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.2, 0.4, 9, 0.5)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.5, "tap_pos": 5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, 2, 63, 110, 20, 0.3, vk, 0, 0, **tap)
    pp.create_loads(net, [1, 2], [20, 35], [0, 5])
    return net


def as_table(frame):
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": frame.to_json(orient="split"),
        "orient": "split",
    }


def as_version_2(net, **tables):
    stored = json.loads(pp.to_json(net))
    stored["_object"] |= {"version": "2.14.10", "format_version": "2.14.0"} | {
        k: as_table(v) for k, v in tables.items()
    }
    return json.dumps(stored)


# Through (-9, 14), (0, 16.2) and (9, 19), at tap 5: a straight line, and the parabola.
@pytest.mark.parametrize(
    ("kind", "vk"),
    [("Characteristic", 16.2 + 2.8 * 5 / 9), ("SplineCharacteristic", 16.2 + 5 * 5 / 18 + 25 * 0.6 / 162)],
)
def test_a_tap_dependent_impedance_is_taken_at_its_tap(tmp_path, kind, vk):
    net = small_net()
    net.trafo = net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"], errors="ignore")
    net.trafo = net.trafo.assign(tap_phase_shifter=False, tap_dependent_impedance=True, vk_percent_characteristic=0)
    points = json.dumps({"x_vals": [-9, 0, 9], "y_vals": [14, 16.2, 19]})
    curve = {"_module": "pandapower.control.util.characteristic", "_class": kind, "_object": points}
    grid = load_text(tmp_path, as_version_2(net, characteristic=pd.DataFrame({"object": [curve]})), "net.json")
    assert grid.buses["vm"].tolist() == pytest.approx(isc.load(small_net(vk)).buses["vm"].tolist())


def test_coordinates_come_from_geodata_or_a_geometry_column(tmp_path):
    net = small_net()
    shapes = [
        {"_module": "shapely", "_class": "Point", "_object": {"type": "Point", "coordinates": place}}
        for place in PLACES[["x", "y"]].to_numpy().tolist()
    ]
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    with pd.ExcelWriter(tmp_path / "net.xlsx", mode="a", engine="openpyxl") as workbook:
        PLACES.to_excel(workbook, sheet_name="bus_geodata")
    for grid in (
        load_text(tmp_path, as_version_2(net, bus_geodata=PLACES), "net.json"),
        load_text(tmp_path, as_version_2(net, bus=net.bus.assign(geometry=shapes)), "net.json"),
        isc.load(tmp_path / "net.xlsx"),
    ):
        assert (grid.load_mw, grid.buses["y"].tolist()) == (55, [5, 6, 8])


def test_the_first_layout_in_kilowatts(tmp_path):
    def columns(*rows):
        return pd.DataFrame(rows).assign(name=None, in_service=True).to_dict()

    line = {"length_km": 10, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.4, "c_nf_per_km": 9, "max_i_ka": 0.5, "df": 1}
    stored = {
        "bus": columns({"vn_kv": 110, "type": "b"}, {"vn_kv": 110, "type": "b"}),
        "line": columns({"from_bus": 0, "to_bus": 1, "parallel": 1, "std_type": None, "type": "ol"} | line),
        "load": columns({"bus": 1, "p_kw": 40_000, "q_kvar": 0, "sn_kva": None, "scaling": 1, "type": None}),
        "gen": columns(
            {
                "bus": 1,
                "p_kw": -15_000,
                "vm_pu": 1,
                "sn_kva": None,
                "scaling": 1,
                "type": None,
                "min_q_kvar": None,
                "max_q_kvar": None,
            }
        ),
        "ext_grid": columns({"bus": 0, "vm_pu": 1, "va_degree": 0}),
        "sgen": {name: {} for name in ("bus", "p_kw", "q_kvar", "sn_kva", "scaling", "type", "in_service")},
        "version": 1.5,
    }
    grid = load_text(tmp_path, json.dumps(stored), "net.json")
    assert (grid.load_mw, isc.files.kinds(tmp_path / "net.json")) == (40, ["grid"])
    assert flows(grid) == pytest.approx([25], abs=0.1)


def test_a_distributed_slack_in_several_pieces_is_no_damage():
    net = small_net()
    pp.create_load(net, pp.create_bus(net, 110), 5)
    pp.create_ext_grid(net, 3)
    pp.set_user_pf_options(net, distributed_slack=True)
    assert says(isc.load(net), "cannot distribute the slack")
