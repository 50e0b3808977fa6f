"""Grids for tests, as MATPOWER matrices and files."""

import re
from pathlib import Path

import numpy as np
from pypower.api import ppoption, runpf

import isc_core as isc

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "data" / "samples"
VALLEY = (SAMPLES / "valley.m").read_text()
AREAS = [[1, 2, 3, 4], [11, 12, 13, 14], [21, 22, 23, 24]]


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
    return isc.evaluate(grid, [grid.bus_numbers(np.flatnonzero(grid.buses["piece"] == 0))])._problem.network.flows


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
