"""Grids for tests, as MATPOWER matrices and files."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
from pypower.api import ppoption, runpf

import isc_core as isc
from isc_core.grid.states.arrays import flows_in_batches
from isc_core.grid.states.states import arrays_of

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "data" / "samples"
VALLEY = (SAMPLES / "valley.m").read_text()
AREAS = [[1, 2, 3, 4], [11, 12, 13, 14], [21, 22, 23, 24]]

NODE = "{:<8} {:<12} 0 {} {:6.2f} {:7.2f} {:7.2f} {:7.2f} {:7.2f} {:7.2f} {:7.1f} {:7.1f} {:7.1f}\n"
UCTE = (
    "##C 2007.05.01\nA made-up ring\n##N\n##ZFR\n"
    + NODE.format("FNORD111", "North", 3, 400, 0, 0, -300, 0, 0, -9999, 500, -500)
    + NODE.format("FEAST111", "East", 0, 400, 350, 50, 0, 0, 0, 0, 0, 0)
    + NODE.format("FSUD1111", "South", 2, 400, 0, 0, -320, 0, 0, -500, 500, -500)
    + NODE.format("FWEST111", "West", 0, 400, 250, 40, 0, 0, 0, 0, 0, 0)
    + "##L\n"
    + "".join(
        f"{one} {other} 1 0 1.0000 {x:6.3f} 100.0000   1500\n"
        for one, other, x in (
            ("FNORD111", "FEAST111", 10),
            ("FEAST111", "FSUD1111", 30),
            ("FSUD1111", "FWEST111", 10),
            ("FWEST111", "FNORD111", 30),
        )
    )
)
DGS = """$$General;ID(a:40);Descr(a:40);Val(a:40)
1;Version;5.0
$$ElmNet;ID(a:40);loc_name(a:40);fold_id(p);frnom(r)
2;Grid;;50
$$ElmTerm;ID(a:40);loc_name(a:40);fold_id(p);iUsage(i);uknom(r);outserv(i)
10;North;2;0;110;0
11;South;2;0;110;0
$$TypLne;ID(a:40);loc_name(a:40);uline(r);sline(r);rline(r);xline(r);bline(r);cline(r);gline(r)
20;Type;110;0.5;0.1;0.4;3;0.01;0
$$ElmLne;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);dline(r);nlnum(i);outserv(i)
21;Tie;2;20;20;1;0
$$TypSym;ID(a:40);loc_name(a:40);sgn(r);ugn(r);cosn(r)
30;Machine;100;110;0.9
$$ElmSym;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);iv_mode(i);pgini(r);qgini(r);usetp(r);q_min(r);q_max(r)
31;Unit;2;30;1;40;0;1.02;-1;1
$$ElmLod;ID(a:40);loc_name(a:40);fold_id(p);plini(r);qlini(r);scale0(r);outserv(i)
40;Town;2;38;5;1;0
$$StaCubic;ID(a:40);loc_name(a:40);fold_id(p);obj_bus(i);obj_id(p)
50;C1;10;0;21
51;C2;11;1;21
52;C3;10;0;31
53;C4;11;0;40
"""


def matrices(text=VALLEY):
    """The matrices of a plain .m file, read without our parser."""
    case = {"version": "2", "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", text)[1])}
    for name in ("bus", "gen", "branch"):
        rows = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1].split(";")
        case[name] = np.array([row.split() for row in rows if row.strip()], dtype=float)
    return case


def m_text(case):
    blocks = (
        f"mpc.{name} = [\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in case[name].tolist()) + "];\n"
        for name in ("bus", "gen", "branch", "dcline")
        if name in case
    )
    return f"function mpc = sample\nmpc.baseMVA = {case['baseMVA']};\n" + "".join(blocks)


def load_text(folder, text, name="sample.m", **keywords):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return isc.load(path, **keywords)


def load_case(folder, case):
    return load_text(folder, m_text(case))


def solved(case):
    """By PYPOWER's own power flow."""
    gen = np.pad(case["gen"], ((0, 0), (0, max(21 - case["gen"].shape[1], 0))))
    result, converged = runpf(case | {"gen": gen}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return result


def flows(grid):
    """The mean MW of each branch in the piece to split, by our model."""
    return isc.evaluate(grid, [grid.bus_numbers(np.flatnonzero(grid.buses["piece"] == 0))]).problem.network.flows


def random_case(seed, size=8, loops=3, idle=0, parallel=0):
    """A solved grid with tight ratings: a random tree, `loops` more lines, and `idle` buses without flow."""
    random = np.random.default_rng(seed)
    ends = [(int(random.integers(bus)), bus) for bus in range(1, size)]
    ends += [tuple(random.choice(size, 2, replace=False)) for _ in range(loops)]
    ends += [ends[index] for index in random.integers(len(ends), size=parallel)]
    ends += [(int(random.integers(size)), bus) for bus in range(size, size + idle)]
    sites = np.sort(random.choice(size, max(4, size // 3), replace=False))

    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (size + idle, 1))
    bus[:, 0], bus[:size, 2] = np.arange(1, size + idle + 1), random.uniform(5, 40, size)
    bus[:, 3], bus[sites, 1], bus[sites[0], 1] = 0.2 * bus[:, 2], 2, 3
    gen = np.tile([0, 0, 0, 200, -200, 1.02, 100, 1, 0, 0], (len(sites), 1))
    gen[:, 0], gen[:, 1] = sites + 1, bus[:, 2].sum() * random.dirichlet(np.full(len(sites), 3))
    gen[:, 8] = 1.5 * gen[:, 1] + 20
    branch = np.tile([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360.0], (len(ends), 1))
    branch[:, :2], branch[:, 3] = np.array(ends) + 1, random.uniform(0.01, 0.05, len(ends))
    branch[:, 2] = 0.15 * branch[:, 3]
    case = solved({"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch})
    apparent = np.hypot(case["branch"][:, 13], case["branch"][:, 14])
    case["branch"][:, 5] = (1.15 * apparent + 2) * (random.random(len(ends)) < 0.8)
    return case


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def differences(one, other, where=""):
    """The places at which two JSON documents differ by more than rounding."""
    if isinstance(one, dict) and isinstance(other, dict):
        keys = sorted(one.keys() | other.keys())
        return [each for key in keys for each in differences(one.get(key), other.get(key), f"{where}.{key}")]
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        pairs = enumerate(zip(one, other, strict=True))
        return [each for place, pair in pairs for each in differences(*pair, f"{where}[{place}]")]
    are_numbers = all(type(each) in (int, float) for each in (one, other))
    is_same = np.isclose(one, other, 1e-4, 1e-4) if are_numbers else one == other
    return [] if is_same else [f"{where}: {str(one)[:80]} and {str(other)[:80]}"]


def flows_in(states):
    """The MW entering each branch at its from end and at its to end, by state and row of the grid's branches."""
    ends = np.zeros((2, len(states), len(states.grid.branches)))
    for own in flows_in_batches(states.grid, arrays_of(states)):
        ends[np.ix_([0, 1], own.states, own.network.branch.rows)] = own.from_mw, own.to_mw
    return ends
