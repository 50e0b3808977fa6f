"""European formats. The files are pypowsybl's exports of the networks that it ships."""

import io
import sys
import zipfile

import numpy as np
import pypowsybl as pp
import pytest

import isc_core as isc
from isc_core.grid.network import Network
from isc_widgets import Model, switching_csv
from ring import says
from samples import DGS, UCTE, load_text, zipped

MAKERS = [
    "ieee14",
    "ieee118",
    "micro_grid_be_network",
    "micro_grid_nl_network",
    "four_substations_node_breaker_network",
    "metrix_tutorial_six_buses_network",
    "eurostag_tutorial_example1_with_tie_lines_and_areas",
]


def gap(grid, network):
    """The largest difference in MW from the network's own flows, at the first end of every branch."""
    ours = Network(grid, np.flatnonzero(grid.buses["piece"] >= 0))
    legs = network.get_3_windings_transformers()
    theirs = {
        (name, 0): mw
        for frame in (network.get_lines(), network.get_2_windings_transformers())
        for name, mw in frame["p1"].items()
    }
    theirs |= {(name, 0): mw for name, mw in network.get_boundary_lines()["p"].items()}
    theirs |= {(name, leg): mw for leg in range(3) for name, mw in legs[f"p{leg + 1}"].items()}
    keys = zip(ours.branch.id, grid.branches.groupby("id").cumcount()[ours.branch.rows], strict=True)
    return np.abs(ours.end_powers(ours.voltage)[0].real - [theirs[key] for key in keys]).max()


def solved(network):
    pp.loadflow.run_ac(network, pp.loadflow.Parameters(component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED))
    return network


def cgmes(network):
    return network.save_to_binary_buffer("CGMES").getvalue()


@pytest.fixture(scope="module")
def profiles():
    with zipfile.ZipFile(io.BytesIO(cgmes(solved(pp.network.create_ieee14())))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("maker", MAKERS)
def test_a_network_has_pypowsybls_flows_and_is_untouched(maker):
    network = solved(getattr(pp.network, f"create_{maker}")())
    before, grid = network.save_to_string(), isc.load(network)
    assert network.save_to_string() == before
    assert gap(grid, solved(network) if says(grid, "load flow was run") else network) < 0.01
    assert not says(grid, "AC power flow was run")


@pytest.mark.parametrize(
    ("name", "text"), [("ring.uct", UCTE), ("ring.dgs", DGS), ("ring.xiidm", None)], ids=lambda x: str(x)[:10]
)
def test_an_unsolved_file_is_solved_as_pypowsybl_does(tmp_path, name, text):
    grid = load_text(tmp_path, text or pp.network.create_eurostag_tutorial_example1_network().save_to_string(), name)
    assert gap(grid, solved(pp.network.load(tmp_path / name))) < 0.01
    assert says(grid, "load flow was run")


def test_ucte_limits_and_names_reach_the_switching_list(tmp_path):
    grid = load_text(tmp_path, UCTE, "ring.uct")
    assert grid.branches["rate"][0] == pytest.approx(3**0.5 * 380 * 1.5)
    assert grid.generators["pmax"].max() < 1000
    assert grid.frequency == 50
    plan = isc.split(grid, 2).best
    assert set(plan.open_branches["id"]) < set(pp.network.load(tmp_path / "ring.uct").get_lines().index)
    assert plan.open_branches["id"][0] in switching_csv(plan)
    assert plan.open_branches["from_name"][0].startswith("F")


@pytest.mark.slow
def test_cgmes_as_a_zip_zips_in_a_zip_a_folder_and_an_upload(tmp_path, profiles):
    whole = load_text(tmp_path, zipped(profiles), "model.zip")
    assert (whole.load_mw, whole.info()["buses"]) == (pytest.approx(259), 14)
    renamed = {f"Model/part {number}.XML": content for number, content in enumerate(profiles.values())}
    (tmp_path / "folder").mkdir()
    for name, content in profiles.items():
        (tmp_path / "folder" / name).write_bytes(content)
    model = Model("case9", k=2)
    model.upload(profiles)
    model.wait()
    for grid in (
        load_text(tmp_path, zipped(renamed | {"__MACOSX/._part.xml": b"\0\5", "notes.txt": b"?"}), "renamed.zip"),
        load_text(tmp_path, zipped({f"{name}.zip": zipped({name: text}) for name, text in profiles.items()}), "in.zip"),
        isc.load(tmp_path / "folder"),
        model.plan.grid,
    ):
        assert grid.buses["va"].tolist() == pytest.approx(whole.buses["va"].tolist())
    isc.split(isc.load(tmp_path / "folder"), 2).best.save(tmp_path / "plan.json")
    assert isc.load_plan(tmp_path / "plan.json").valid


def test_a_model_without_its_state_is_refused(tmp_path, profiles):
    with pytest.raises(isc.InputError, match="needs its EQ and SSH profiles, and this has only EQ"):
        load_text(tmp_path, next(text for name, text in profiles.items() if "EQ" in name), "model_EQ.xml")


def test_coordinates_reach_the_grid(tmp_path):
    network = pp.network.create_eurostag_tutorial_example1_network()
    network.create_extensions("substationPosition", id=["P1", "P2"], latitude=[48.0, 49.0], longitude=[2.0, 3.0])
    for grid in (isc.load(network), load_text(tmp_path, network.save_to_string(), "net.xiidm")):
        assert grid.buses.set_index("id").loc[["NGEN", "NLOAD"], ["x", "y"]].to_numpy().tolist() == [[2, 48], [3, 49]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_can_fetch_nothing(tmp_path, encoding):
    (tmp_path / "secret.txt").write_text("secret")
    head, _, rest = pp.network.create_ieee9().save_to_string().partition("\n")
    text = f'{head}\n<!DOCTYPE network [<!ENTITY x SYSTEM "{(tmp_path / "secret.txt").as_uri()}">]>\n{rest}'
    for name, content in (("net.xiidm", text.encode(encoding)), ("net.zip", zipped({"a.xml": text.encode(encoding)}))):
        with pytest.raises(isc.InputError, match="document type"):
            load_text(tmp_path, content, name)


def test_size_limits_hold_inside_zips(tmp_path, monkeypatch):
    monkeypatch.setattr("isc_core.formats.content.MAX_FILE_BYTES", 100_000)
    inner = zipped({"a.xml": b" " * 60_000})
    with pytest.raises(isc.InputError, match="larger than"):
        load_text(tmp_path, zipped({"a.zip": inner, "b.zip": inner}), "big.zip")
    with pytest.raises(isc.InputError, match="too deep"):
        load_text(tmp_path, zipped({"a.zip": zipped({"b.zip": inner})}), "deep.zip")


def test_without_the_extra_the_message_gives_the_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(isc.InputError, match=r'pip install "\.\[powsybl\]"'):
        load_text(tmp_path, UCTE, "ring.uct")
