import re

import numpy as np
import pandapower as pp
import pytest

import isc_core as isc
from nets import empty_net
from samples import AREAS, SAMPLES, flows, load_text

RAW, DYR = ((SAMPLES / f"valley.{suffix}").read_text() for suffix in ("raw", "dyr"))
LOAD = "2, '1', 1, 1, 1, 70, 20, 0, 0, 0, 0, 1, 1, 0\n"
TRANSFORMER = RAW[RAW.index("21, 22, 0,") : RAW.index("0 / end of transformers")]


def by_branch(grid):
    return dict(zip(grid.branch_names, flows(grid), strict=True))


def load_raw(folder, text):
    return load_text(folder, text, "sample.raw")


def as_revision(revision):
    """From revision 34, branches have a name and twelve ratings; 35 adds a field to generators."""
    text = RAW.replace("100.0, 33", f"100.0, {revision}")
    if revision >= 34:
        text = re.sub(r"(?m)^(\d+, \d+, '\d'(?:, [\d.]+){3})(, \d+, 0, 0)", r"\1, 'a line'\2" + ", 0" * 9, text)
        text = text.replace("0, 150, 0, 0, 0, 0, 1.1", "0, 150" + ", 0" * 11 + ", 0, 0, 1.1")
        text = text.replace("0 / end of branches\n", "0 / end of branches\n0 / end of switching devices\n")
        text = text.replace("valley.m.\n", "valley.m.\nGENERAL, THRSHZ=0.0001\n0 / end of settings\n@! I, 'NAME'\n")
    return re.sub(r"(-60, [\d.]+, 0)", r"\1, 0", text) if revision == 35 else text


@pytest.mark.parametrize("revision", [32, 33, 34, 35])
def test_each_revision_gives_the_flows_of_the_same_grid_in_matpower(tmp_path, valley, revision):
    grid = load_raw(tmp_path, as_revision(revision))
    assert by_branch(grid) == pytest.approx(by_branch(valley), abs=1e-4)
    assert isc.evaluate(grid, AREAS).metrics == pytest.approx(isc.evaluate(valley, AREAS).metrics)
    assert sorted(grid.branches["rate"]) == sorted(valley.branches["rate"])


def test_loads_out_of_service_are_not_counted_and_zip_parts_are(tmp_path):
    text = RAW.replace(LOAD, "2, '1', 1, 1, 1, 40, 10, 20, 4, 10, -6\n2, 'B', 0, 1, 1, 500, 50\n")
    grid = load_raw(tmp_path, text.replace("230.0, 1, 1, 1, 1, 1.0,", "230.0, 1, 1, 1, 1, 0.9,", 1))
    assert grid.buses.loc[1, ["pd", "qd"]].tolist() == pytest.approx([40 + 18 + 8.1, 10 + 3.6 + 4.86])
    assert any("depend on voltage" in note for note in grid.notes)


def test_a_line_shunt_acts_like_a_shunt_at_its_bus(tmp_path):
    on_line = load_raw(
        tmp_path, RAW.replace("0.06, 0.03, 150, 0, 0, 0, 0, 0, 0,", "0.06, 0.03, 150, 0, 0, 0, 0, 0.02, 0.3,")
    )
    on_bus = load_raw(tmp_path, RAW.replace("0 / end of fixed", "2, '1', 1, 2, 30\n0 / end of fixed"))
    assert on_line.buses["vm"].tolist() == pytest.approx(on_bus.buses["vm"].tolist())


@pytest.mark.parametrize(
    "record",
    [
        "21, 22, 0, '1', 2, 1, 1\n0, 0.05, 100\n234.6, 0, 0, 150\n230, 0\n",
        "21, 22, 0, '1', 1, 2, 1\n0, 0.1, 200\n1.02, 0, 0, 150\n1, 0\n",
        "21, 22, 0, '1', 3, 3, 1\n0, 0.1, 200\n1, 234.6, 0, 150\n1, 230\n",
    ],
    ids=["kV", "own base", "nominal kV and watts"],
)
def test_transformer_units(tmp_path, valley, record):
    assert by_branch(load_raw(tmp_path, RAW.replace(TRANSFORMER, record))) == pytest.approx(by_branch(valley), abs=1e-4)


def test_a_three_winding_transformer_matches_pandapowers_and_is_never_opened(tmp_path):
    windings = "0, 0.1, 100, 0, 0.08, 100, 0, 0.14, 100, 1, 0\n" + "1, 0, 0, 100\n" * 3
    text = (
        "0, 100, 33\n\n\n1, 'A', 110, 3\n2, 'B', 20, 1\n3, 'C', 10, 1\n0\n"
        "2, '1', 1, 1, 1, 40, 15\n3, '1', 1, 1, 1, 20, 5\n"
        f"0\n0\n1, '1', 0, 0, 99, -99, 1.0\n0\n0\n1, 2, 3, '1'\n{windings}0\nQ\n"
    )
    net = empty_net()
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 10)]
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [40, 20], [15, 5])
    pp.create_transformer3w_from_parameters(net, *buses, 110, 20, 10, 100, 100, 100, 10, 8, 14, 0, 0, 0, 0, 0)
    pp.runpp(net, numba=False)
    grid = load_raw(tmp_path, text)
    assert grid.buses["vm"][:3].tolist() == pytest.approx(net.res_bus["vm_pu"].tolist())
    assert grid.info()["buses"] == 3
    assert any("must stay closed" in fault for fault in isc.evaluate(grid, [[1, 2], [3]]).violations)


def test_dyr_inertia_is_converted_from_mbase_and_inverters_are_no_machines(valley):
    grid = isc.load(SAMPLES / "valley.raw", inertia=SAMPLES / "valley.dyr")
    assert grid.generators["inertia"].tolist() == pytest.approx([3.2 * 2.5, 0, 5 * 2, 2.5, 4.5 * 2.2, 0])
    by_table = isc.load(valley, inertia=SAMPLES / "valley_inertia.csv")
    plan = isc.evaluate(grid, AREAS)
    assert plan.metrics == pytest.approx(isc.evaluate(by_table, AREAS).metrics)
    assert np.flatnonzero(plan.problem.full.coupling.sum(axis=1)).tolist() == [0, 4, 7, 8]


def test_dyr_records_are_joined_on_the_machine_id(tmp_path):
    second = "11, 'G2', 0, 0, 10, -10, 1.03, 0, 50, 0, 0.25, 0, 0, 1, 1, 100, 40, 0\n0 / end of generators"
    (tmp_path / "d.dyr").write_text(DYR + "11 'GENCLS' 'G2' 6 0 /\n99 'GENCLS' 1 6 0 /\n")
    grid = load_text(tmp_path, RAW.replace("0 / end of generators", second), "g.raw", inertia=tmp_path / "d.dyr")
    assert grid.generators.query("bus == 4").set_index("id")["inertia"].to_dict() == {"1": 10, "G2": 3}
    assert "99:1" in grid.notes[-1]


def test_a_file_cut_short_is_refused(tmp_path):
    with pytest.raises(isc.InputError, match=r"branch data.*cut short"):
        load_raw(tmp_path, RAW[: RAW.index("12, 13,")])
