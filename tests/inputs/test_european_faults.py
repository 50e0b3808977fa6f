"""What pypowsybl's importers drop or misread. The right values are worked out from the files by hand."""

import bz2
import gzip
import io
import re
import subprocess
import sys
import zipfile

import numpy as np
import pypowsybl as pp
import pytest

import isc_core as isc
from ring import says
from samples import DGS, NODE, UCTE, load_text, zipped

pytestmark = pytest.mark.slow

UNIT = "31;Unit;2;30;1;40;0;1.02;-1;1"
TRANSFORMER = """$$TypTr2;ID(a:40);loc_name(a:40);strn(r);utrn_h(r);utrn_l(r);uktr(r);pcutr(r);\
curmg(r);pfe(r);tap_side(i);nntap0(i);ntpmn(i);ntpmx(i);dutap(r);phitr(r)
60;Kind;63;110;110;12;0;0;0;0;0;0;0;0;0
$$ElmTr2;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);ntnum(i);outserv(i);nntap(i)
61;Link;2;60;{};{};0
"""


def dgs(folder, *changes, more="", cubicles=()):
    """`cubicles` are (bus, element) for `more`."""
    text = DGS
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    text += "".join(f"{90 + n};C;{bus};{n};{element}\n" for n, (bus, element) in enumerate(cubicles))
    return load_text(folder, text + more, "pair.dgs")


def unit_with(column, value):
    return ("q_max(r)\n", f"q_max(r);{column}\n"), (UNIT, f"{UNIT};{value}")


def test_dgs_ratings_frequency_and_limits_arrive(tmp_path):
    grid = dgs(tmp_path, more=TRANSFORMER.format(1, 0), cubicles=[(10, 61), (11, 61)])
    assert grid.branches["rate"].tolist() == pytest.approx([3**0.5 * 110 * 0.5, 63])
    assert (grid.frequency, grid.generators["pmax"][0]) == (50, 100)
    assert says(dgs(tmp_path, ("110;0.5;", "110;0.1;")), "already breaks limits")


def test_dgs_scales_and_counts_are_heeded(tmp_path):
    assert dgs(tmp_path, ("38;5;1;0", "38;5;1.5;0")).load_mw == pytest.approx(57)
    three = dgs(tmp_path, *unit_with("ngnum(i)", 3), ("38;5;1;0", "119;5;1;0"), ("20;20;1;0", "20;20;2;0"))
    assert three.generators["pg"].tolist() == pytest.approx([40] * 3, abs=1)
    assert three.branches["x"].tolist() == pytest.approx([8 / 121] * 2)
    assert dgs(tmp_path, more=TRANSFORMER.format(2, 0), cubicles=[(10, 61), (11, 61)]).info()["branches"] == 3


def test_dgs_motors_pv_and_reactors_arrive(tmp_path):
    motor = dgs(tmp_path, *unit_with("i_mot(i)", "0\n32;Pump;2;30;0;15;2;1;-1;1;1"), cubicles=[(11, 32)])
    assert (motor.load_mw, motor.info()["generators"]) == (pytest.approx(53), 1)
    panels = "$$ElmPvsys;ID(a:40);loc_name(a:40);fold_id(p);ngnum(i);pgini(r);qgini(r)\n70;Roof;2;2;6000;0\n"
    sunny = dgs(tmp_path, more=panels, cubicles=[(11, 70)])
    assert sunny.generators["pg"].tolist() == pytest.approx([26, 6, 6], abs=0.2)
    assert (sunny.load_mw, sunny.generator_buses) == (pytest.approx(38), [1])
    coil = "$$ElmSind;ID(a:40);loc_name(a:40);fold_id(p);ucn(r);Sn(r);uk(r)\n70;Coil;2;110;50;8\n"
    branch = dgs(tmp_path, more=coil, cubicles=[(10, 70), (11, 70)]).branches.set_index("id").loc["Coil"]
    assert (branch["x"], branch["rate"]) == pytest.approx((0.16, 50))


def test_what_is_out_of_service_in_dgs_is_off(tmp_path):
    spare = {"more": TRANSFORMER.format(1, 1), "cubicles": [(10, 61), (11, 61)]}
    assert dgs(tmp_path, **spare).info()["branches"] == 1
    assert dgs(tmp_path, ("38;5;1;0", "38;5;1;1")).load_mw == 0
    dead = dgs(tmp_path, ("South;2;0;110;0", "South;2;0;110;1"))
    assert (dead.load_mw, dead.info()["branches"]) == (0, 0)
    assert says(dead, "Busbars out of service (1) cut off 38.0 MW")


def test_a_dgs_reference_machine_at_zero_takes_up_the_balance(tmp_path):
    changes = [*unit_with("ip_ctrl(i)", "1\n32;Other;2;30;1;10;0;1.02;-1;1;0"), ("30;1;40;", "30;1;0;")]
    units = dgs(tmp_path, *changes, cubicles=[(11, 32)]).generators.set_index("id")
    assert units["pg"].to_dict() == pytest.approx({"Unit": 28, "Other": 10}, abs=0.3)


def test_dgs_that_cannot_be_read_whole_is_refused_by_name_and_size(tmp_path):
    heater = "$$ElmLodx;ID(a:40);loc_name(a:40);fold_id(p);plini(r);outserv(i)\n70;Furnace;2;12;{}\n"
    with pytest.raises(isc.InputError, match=r"lack 1 ElmLodx with 12.0 MW \(Furnace\)"):
        dgs(tmp_path, more=heater.format(0), cubicles=[(11, 70)])
    assert dgs(tmp_path, more=heater.format(1), cubicles=[(11, 70)]).load_mw == 38
    for version in "67":
        with pytest.raises(isc.InputError, match="Export it as DGS 5"):
            dgs(tmp_path, ("5.0", f"{version}.0"), (";ID(", ";FID("))


def ucte(folder, text):
    return load_text(folder, text, "ring.uct")


def test_a_ucte_slack_at_zero_takes_up_the_balance(tmp_path):
    north = (NODE.format("FNORD111", "North", 3, 400, 0, 0, mw, 0, 0, -9999, 500, -500) for mw in (-300, 0))
    assert ucte(tmp_path, UCTE.replace(*north)).generators["pg"].tolist() == pytest.approx([280, 320], abs=1.5)


@pytest.mark.parametrize("statuses", ["0", "08", "00", "008"])
def test_an_x_nodes_power_is_drawn_once(statuses, tmp_path):
    node = "##ZXX\n" + NODE.format("XFR_DE11", "Border", 0, 400, 150, 0, 0, 0, 0, 0, 0, 0)
    ties = "".join(f"FEAST111 XFR_DE11 {n} {on} 1.0000 10.000 0.000000   1500\n" for n, on in enumerate(statuses, 1))
    grid = ucte(tmp_path, UCTE.replace("##L", node + "##L") + ties)
    assert grid.generators["pg"].sum() == pytest.approx(750, abs=4)


def test_ucte_tap_tables_and_order_codes_count(tmp_path):
    shifter = "FWEST111 FNORD111 3"
    blocks = f"##T\n{shifter} 0 400.0 400.0 900.0  0.200 15.000    0.000  0.000   1500\n"
    blocks += f"##R\n{shifter}                     1.00  90.0 10   8       ASYM\n"
    table = "##TT\n" + "".join(
        f"{shifter}   {tap:3} 0.2000 {x:6.3f} 2.000 {tap:5.2f}\n" for tap, x in ((7, 25), (8, 30))
    )
    plain, tabled = (ucte(tmp_path, UCTE + blocks + more) for more in ("", table))
    (row,) = tabled.branch_rows("FWEST111-FNORD111:3")
    before, after = plain.branches.loc[row], tabled.branches.loc[row]
    assert (after["x"], after["tap"]) == pytest.approx((30 / 380**2 * 100, 1.02))
    assert after["shift"] == pytest.approx(8 * np.sign(before["shift"]))


@pytest.fixture(scope="module", params=["16", "100"])
def profiles(request):
    """IEEE 9 as CGMES 2.4 and 3.0."""
    buffer = pp.network.create_ieee9().save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": request.param})
    with zipfile.ZipFile(io.BytesIO(buffer.getvalue())) as archive:
        found = {name[:-4].rpartition("_")[2]: archive.read(name).decode() for name in archive.namelist()}
    return {kind: text for kind, text in found.items() if kind != "SV"}


def cgmes(folder, profiles):
    return load_text(folder, zipped({f"{kind}.xml": text for kind, text in profiles.items()}), "model.zip")


def recast(profiles, kind, megawatts):
    """With the load of 125 MW at bus 5 as equipment of another class."""

    def changed(found):
        text = re.sub(r"(?<=\.p>)125", str(megawatts), found[0])
        return re.sub(r"(?<=:)(EnergyConsumer|ConformLoad)\b", kind, text)

    element = r'(?s)<cim:(EnergyConsumer|ConformLoad) rdf:\w+="#?_B5-L".*?</cim:\1>'
    return {name: re.sub(element, changed, text) for name, text in profiles.items()}


def test_cgmes_inverters_arrive_and_unknown_equipment_is_refused(profiles, tmp_path):
    solar = cgmes(tmp_path, recast(profiles, "PowerElectronicsConnection", -80))
    assert (solar.load_mw, solar.generators.set_index("id")["pg"]["B5-L"]) == pytest.approx((190, 80))
    assert len(solar.generator_buses) == 3
    assert cgmes(tmp_path, recast(profiles, "PowerElectronicsConnection", 50)).load_mw == pytest.approx(240)
    with pytest.raises(isc.InputError, match=r"lack 1 FrequencyConverter with 30.0 MW \(B5-L\)"):
        cgmes(tmp_path, recast(profiles, "FrequencyConverter", 30))


@pytest.mark.parametrize(
    ("key", "count", "left"), [("L5-4-0", "branches", 8), ("B5-L", "load_mw", 190), ("B3-G", "generators", 2)]
)
def test_cgmes_equipment_out_of_service_is_off(profiles, tmp_path, key, count, left):
    flag = (
        f'<cim:Equipment rdf:about="#_{key}"><cim:Equipment.inService>false</cim:Equipment.inService></cim:Equipment>'
    )
    grid = cgmes(tmp_path, profiles | {"SSH": profiles["SSH"].replace("</rdf:RDF>", flag + "</rdf:RDF>")})
    assert grid.info()[count] == pytest.approx(left)


def test_a_cgmes_model_that_is_not_one_whole_is_refused_with_its_cause(profiles, tmp_path):
    later = re.sub(r"(?<=scenarioTime>)[\d-]+T\d\d:\d\d", "2030-01-15T18:30", profiles["SSH"])
    with pytest.raises(isc.InputError, match=r"SSH profiles for 2 times.*2030-01-15 18:30"):
        cgmes(tmp_path, profiles | {"evening": later})
    node = r'(?s)<cim:(TopologicalNode|ConnectivityNode) rdf:\w+="[^"]*(B5|VL5)[^"]*".*?</cim:\1>'
    with pytest.raises(isc.InputError, match=r"boundary set .* is missing"):
        cgmes(tmp_path, {kind: re.sub(node, "", text) for kind, text in profiles.items()})
    bus_branch = re.sub(r"<cim:Terminal.ConnectivityNode [^>]*>", "", profiles["EQ"])
    with pytest.raises(isc.InputError, match="TP profile is missing"):
        cgmes(tmp_path, {"EQ": bus_branch, "SSH": profiles["SSH"]})


@pytest.fixture
def network(tmp_path):
    (tmp_path / "own.uct").write_text(UCTE)
    pp.loadflow.run_ac(solved := pp.network.load(tmp_path / "own.uct"))
    return solved


def test_set_points_go_before_an_old_solution(network, tmp_path):
    network.update_generators(id=["FNORD111_generator", "FSUD1111_generator"], target_p=[400, 200])
    assert isc.load(network).generators["pg"].tolist() == pytest.approx([400, 200], abs=2)
    network.update_loads(id="FEAST111_load", p0=650)
    for grid in (isc.load(network), load_text(tmp_path, network.save_to_string(), "ring.xiidm")):
        assert grid.load_mw == pytest.approx(900)


def test_a_fictitious_injection_is_load(network, tmp_path):
    text = network.save_to_string().replace('<iidm:bus id="FEAST111"', '<iidm:bus id="FEAST111" fictitiousP0="90.0"')
    grid = load_text(tmp_path, text, "ring.xiidm")
    assert (grid.load_mw, grid.generators["pg"].sum()) == pytest.approx((690, 690), abs=3)


def test_packed_and_binary_files_load_within_the_limits(network, tmp_path, monkeypatch):
    text = network.save_to_string().encode()
    network.save(tmp_path / "ring.biidm", "BIIDM")
    grids = [
        load_text(tmp_path, pack(text), f"ring.xiidm.{end}")
        for end, pack in (("gz", gzip.compress), ("bz2", bz2.compress))
    ]
    assert {(grid.name, round(grid.load_mw)) for grid in [*grids, isc.load(tmp_path / "ring.biidm")]} == {("ring", 600)}
    monkeypatch.setattr("isc_core.formats.content.MAX_FILE_BYTES", len(text) - 1)
    with pytest.raises(isc.InputError, match="larger than"):
        isc.load(tmp_path / "ring.xiidm.gz")


def test_messages_give_true_causes(network, tmp_path):
    network.update_generators(id=network.get_generators().index.tolist(), voltage_regulator_on=[False] * 2)
    network.update_loads(id="FEAST111_load", p0=360)
    assert says(isc.load(network), "no generator in service holds a voltage")
    with pytest.raises(isc.InputError) as refusal:
        load_text(tmp_path, network.save_to_string()[:900], "cut.xiidm")
    assert "Exception" not in str(refusal.value)


def test_files_load_from_one_new_thread_after_another(tmp_path):
    (tmp_path / "model.zip").write_bytes(pp.network.create_ieee9().save_to_binary_buffer("CGMES").getvalue())
    script = """import sys, threading, isc_core as isc
sys.modules["pandapower"] = None  # which pypowsybl would take seconds to import
for _ in range(4):
    thread = threading.Thread(target=lambda: print(isc.load(sys.argv[1]).load_mw))
    thread.start(), thread.join()"""
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "model.zip"], capture_output=True, text=True, check=True
    )
    assert [round(float(each)) for each in done.stdout.split()] == [315] * 4


def with_element(folder, table, columns, values, *changes):
    more = f"$${table};ID(a:40);loc_name(a:40);fold_id(p);{columns}\n70;Extra;2;{values}\n"
    return dgs(folder, *changes, more=more, cubicles=[(11, 70)])


ENTERED = "mode_inp(a:3);plini(r);qlini(r);slini(r);coslini(r);pf_recap(i)"


@pytest.mark.parametrize(
    ("table", "columns", "values", "drawn"),
    [
        ("ElmAsm", "ngnum(i);i_mot(i);pgini(r);qgini(r)", "2;1;9;3", 18 + 6j),
        ("ElmAsm", "i_mot(i);mode_inp(a:3);sgini(r);cosgini(r)", "1;SC;10;0.8", 8 + 6j),
        ("ElmLod", ENTERED, "PC;8;0;0;0.8;1", 8 - 6j),
        ("ElmLod", ENTERED, "QC;0;6;0;0.8;0", 8 + 6j),
        ("ElmLod", ENTERED, "SP;8;0;10;0;0", 8 + 6j),
        ("ElmLod", ENTERED, "SQ;0;-6;10;0;0", 8 - 6j),
        ("ElmLod", "i_sym(i);plini(r);plinir(r);plinis(r);plinit(r)", "1;0;1;2;3", 6),
        ("ElmLodmv", "plini(r);qlini(r);pgini(r);scale0(r);gscale(r)", "8;2;4;0.5;0.25", 3 + 1j),
    ],
)
def test_dgs_flags_of_direction_and_mode_give_what_is_drawn(tmp_path, table, columns, values, drawn):
    grid = with_element(tmp_path, table, columns, values)
    assert complex(*grid.buses.loc[1, ["pd", "qd"]]) == pytest.approx(38 + 5j + drawn)
    assert grid.generator_buses == [1]


@pytest.mark.parametrize(
    ("table", "columns", "values", "unit"),
    [
        ("ElmAsm", "i_mot(i);pgini(r);qgini(r)", "0;9;-3", {"pg": 9, "qg": -3, "regulates": False}),
        ("ElmGenstat", "pgini(r);qgini(r);scale0(r);usetp(r)", "8;2;0.5;1", {"pg": 4, "qg": 1}),
        ("ElmSym", "typ_id(p);i_mot(i);iv_mode(i);pgini(r);usetp(r)", "30;2;1;8;1", {"pmax": 0, "kind": "condenser"}),
        ("ElmXnet", "bustp(a:2);usetp(r)", "SL;1", {"pg": 20, "regulates": True}),
    ],
)
def test_dgs_flags_of_direction_and_mode_give_what_is_supplied(tmp_path, table, columns, values, unit):
    grid = with_element(tmp_path, table, columns, values, ("38;5;1;0", "60;5;1;0"), ("1;40;0;1.02", "1;40;0;1.01"))
    found = grid.generators.set_index("id").loc["Extra", list(unit)].to_dict()
    assert found == pytest.approx(unit, abs=1)


def test_a_networks_capability_curve_follows_the_output():
    network = pp.network.create_ieee9()
    network.create_curve_reactive_limits(id=["B2-G"] * 2, p=[0, 400], min_q=[-100, -20], max_q=[200, 40])
    for grid in (whole := isc.load(network), isc.disturb(whole, demand=1.2)):
        unit = grid.generators.set_index("id").loc["B2-G"]
        assert (unit["qmin"], unit["qmax"]) == pytest.approx((-100 + 0.2 * unit["pg"], 200 - 0.4 * unit["pg"]))
