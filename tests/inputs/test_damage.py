"""Whatever happens to a file, the outcome is a usable grid or our own input error."""

import contextlib
import io
import json
import re
import zipfile

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pypowsybl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import isc_core as isc
from nets import net_of
from ring import raw, rawx
from samples import AREAS, DGS, SAMPLES, UCTE, matrices, zipped

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")]
GRIDS = ["valley.m", "valley.mat", "valley.raw", "23.raw", "30.raw", "36.raw", "ring.rawx", "net.json", "net.xlsx"]
GRIDS += ["ring.uct", "two.dgs", "net.xiidm", "net.zip"]
HOURS = {
    "wide.csv": "time,area 1,area 2\n2025-06-02 00:00,1700.5,750\n2025-06-02 01:00,1720,700.5\n",
    "long.csv": "Date,Hour,Bus,MW\n13/06/2025,1,3,300\n13/06/2025,1,4,450\n13/06/2025,2,3,310\n13/06/2025,2,4,460\n",
    "outages.csv": "start,end,lines,generators\n2025-06-02,2025-06-02 00:00,3-4,\n2025-06-02 01:00,,,30\n",
}
SOUND = set()  # the readers and files that have been tried without damage
TOKENS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-300",
    b"NaN",
    b"Inf",
    b"null",
    b"[]",
    b"{}",
    b'"x"',
    b"'",
    b";",
    b"\n",
    b"\x00",
    b"99",
]
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["cut", "byte", "value", "value", "value", "line"]),
        st.integers(0, 10**6),
        st.sampled_from(TOKENS),
    ),
    min_size=1,
    max_size=3,
)


def damaged(content, edits):
    for kind, place, token in edits:
        at = place % max(len(content), 1)
        spans = [found.span() for found in re.finditer(rb"[^\n]*\n" if kind == "line" else rb"-?[\d.]+", content)]
        start, end = {"cut": (at, len(content)), "byte": (at, at + 1)}.get(kind) or (spans or [(0, 0)])[
            place % max(len(spans), 1)
        ]
        content = content[:start] + token * (kind != "cut") + content[end:]
    return content


def damaged_inside(workbook, edits):
    """Harm to the bytes of an archive only breaks its checksum, so a sheet is altered before packing."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(buffer, "w") as new:
        sheets = [name for name in old.namelist() if "worksheets/" in name] or old.namelist()
        for name in old.namelist():
            is_hit = name == sheets[edits[0][1] % min(len(sheets), 6)]
            new.writestr(name, damaged(old.read(name), edits) if is_hit else old.read(name))
    return buffer.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory, valley):
    folder = tmp_path_factory.mktemp("originals")
    for path in SAMPLES.iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    savemat(folder / "valley.mat", {"mpc": matrices()})
    pp.to_json(net_of(networks.case9), str(folder / "net.json"))
    pp.to_excel(net_of(networks.case9), str(folder / "net.xlsx"))
    devices = {"facts_device": ["'F',2,4,1,10,3,1.0,50"], "vsc_dc": ["'L',1,1\n2,2,1,20,1\n4,1,1,300,1"]}
    network = pypowsybl.network.create_ieee9()
    (folder / "net.zip").write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    texts = {"23.raw": raw(23, False), "30.raw": raw(30, False, **devices), "36.raw": raw(36, **devices)}
    with_two_units = DGS.replace("$$ElmLod", "32;Second;2;30;1;5;0;1.02;-1;1\n$$ElmLod") + "54;C5;11;0;32\n"
    texts |= {"ring.uct": UCTE, "two.dgs": with_two_units, "net.xiidm": network.save_to_string()}
    for name, text in (texts | HOURS | {"ring.rawx": rawx()}).items():
        (folder / name).write_text(text)
    isc.evaluate(isc.load(valley, inertia=SAMPLES / "valley_inertia.csv"), AREAS, ac=True).save(folder / "plan.json")
    return folder


@pytest.fixture(scope="module")
def tried():
    return set()


def harmed(folder, name, edits):
    harm = damaged_inside if name.endswith(("xlsx", "zip")) and edits[0][0] != "cut" else damaged
    (path := folder / f"damaged_{name}").write_bytes(harm((folder / name).read_bytes(), edits))
    return path


def check(plan):
    assert np.isfinite([plan.metrics[name] for name in "FCDS"]).all()
    assert json.loads(json.dumps(plan.to_dict(), allow_nan=False))["format"] == 2


def survives(read, folder, name, edits):
    """The sound file must be read, or a reader that refuses everything would pass."""
    if (read.__qualname__, name) not in SOUND:
        read(folder / name)
        SOUND.add((read.__qualname__, name))
    with contextlib.suppress(isc.InputError, isc.NoValidPlan):
        read(harmed(folder, name, edits))


@pytest.mark.parametrize("name", GRIDS)
@given(edits=EDITS)
def test_a_damaged_grid_file(folder, tried, name, edits):
    def split(path):
        grid = isc.load(path)
        # Much damage leaves the same grid, which would get the same plan.
        tables = [table.to_dict("list") for table in (grid.buses, grid.generators, grid.branches)]
        if (content := repr([grid.info(), tables])) not in tried:
            plan = isc.split(grid, 2, effort=0.01).best
            assert plan.valid
            check(plan)
            tried.add(content)

    survives(split, folder, name, edits)


@pytest.mark.parametrize(
    ("name", "keyword"),
    [("valley.dyr", "inertia"), ("valley_inertia.csv", "inertia"), ("valley_coordinates.csv", "coordinates")],
)
@given(edits=EDITS)
def test_damaged_data_for_a_grid(folder, valley, name, keyword, edits):
    survives(lambda path: check(isc.evaluate(isc.load(valley, **{keyword: path}), AREAS)), folder, name, edits)


@given(edits=EDITS)
def test_damaged_islands_and_groups(folder, valley, edits):
    def with_groups(path):
        check(isc.evaluate(valley, AREAS, groups=isc.read_groups(path)))

    survives(lambda path: check(isc.evaluate(valley, path)), folder, "valley_islands.csv", edits)
    survives(with_groups, folder, "valley_groups.csv", edits)


@pytest.mark.parametrize("name", HOURS)
@given(edits=EDITS)
def test_damaged_hours_and_outages(folder, case39, name, edits):
    def read(path):
        tables = {"load": folder / "wide.csv", "outages": path} if name == "outages.csv" else {"load": path}
        assert np.isfinite(isc.load_states(case39, **tables).table["losses_mw"]).all()

    survives(read, folder, name, edits)


@given(edits=EDITS)
def test_a_damaged_plan_file(folder, valley, edits):
    survives(lambda path: check(isc.load_plan(path, valley)), folder, "plan.json", edits)


@given(data=st.data())
def test_a_plan_file_with_a_value_of_the_wrong_kind(folder, valley, data):
    part = stored = json.loads((folder / "plan.json").read_text())
    check(isc.load_plan(stored, valley))
    while True:
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if not (isinstance(part[key], dict | list) and part[key] and data.draw(st.booleans())):
            break
        part = part[key]
    part[key] = data.draw(st.sampled_from([None, "x", -1, 1e308, True, [], {}, [[]], [None], {"a": 1}]))
    with contextlib.suppress(isc.InputError):
        check(isc.load_plan(stored, valley))


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["buses.csv", "lines.csv", "meta.json"], "seems to be a PyPSA network.*A grid is one file of MATPOWER"),
        (["Node.csv", "Line.csv"], "seems to be a SimBench grid"),
        (["winter.raw", "summer.raw"], "Give one of its files alone: (summer|winter).raw, "),
        (["notes.txt"], "A grid is one file of MATPOWER"),
    ],
)
def test_a_folder_or_zip_of_another_tool_is_refused_as_that(tmp_path, names, words):
    (folder := tmp_path / "model").mkdir()
    for name in names:
        (folder / name).write_text("name\n")
    (tmp_path / "model.zip").write_bytes(zipped({f"model/{name}": "name\n" for name in names}))
    for path in (folder, tmp_path / "model.zip"):
        with pytest.raises(isc.InputError, match=words):
            isc.load(path)
