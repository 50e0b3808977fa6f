"""A plan carried out in PYPOWER from nothing but its actions CSV."""

import io
import warnings

import numpy as np
import pandas as pd
from pypower.api import ppoption, rundcpf, runpf
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# Beyond a limit by less than this is the tolerance of the solvers: p.u., and MW, Mvar or MVA.
VOLTS, POWER = 1e-4, 0.1


def applied(case, csv):
    bus, gen, branch = (case[name].astype(float) for name in ("bus", "gen", "branch"))
    row_of = {number: row for row, number in enumerate(bus[:, 0])}
    for step in pd.read_csv(io.StringIO(csv)).itertuples():
        units = np.flatnonzero(gen[:, 0] == step.bus)
        if step.action == "open":
            parallel = np.flatnonzero((np.sort(branch[:, :2]) == sorted([step.bus, step.to_bus])).all(axis=1))
            branch[parallel[int(step.circuit) - 1], 10] = 0
        elif step.action == "trip":
            gen[units[int(step.circuit) - 1], 7] = 0
        elif step.action in ("shed", "curtail"):
            bus[row_of[step.bus], 2:4] *= step.to_mw / bus[row_of[step.bus], 2]
        elif step.action == "redispatch":
            gen[units[int(step.circuit) - 1], 1] = step.to_mw
        elif np.isnan(step.to_mvar):
            gen[units, 5] = step.to_pu
        else:
            gen[units[int(step.circuit) - 1], 2] = step.to_mvar
    gen = np.pad(gen, ((0, 0), (0, max(21 - gen.shape[1], 0))))
    return {"version": "2", "baseMVA": case["baseMVA"], "bus": bus, "gen": gen, "branch": branch}


def islands_of(case):
    """Each as a case of its own, with its largest plant that holds a voltage as the reference."""
    bus, gen, branch = case["bus"], case["gen"][case["gen"][:, 7] > 0], case["branch"][case["branch"][:, 10] > 0]
    rows = pd.Index(bus[:, 0]).get_indexer
    graph = sparse.coo_array((np.ones(len(branch)), (rows(branch[:, 0]), rows(branch[:, 1]))), shape=(len(bus),) * 2)
    label = connected_components(graph, directed=False)[1]
    for island in np.unique(label[rows(gen[:, 0])]):
        own, units = bus[label == island], gen[label[rows(gen[:, 0])] == island]
        own[:, 1] = np.minimum(own[:, 1], 2)
        own[own[:, 0] == units[np.argmax(units[:, 8] + 1e9 * (bus[rows(units[:, 0]), 1] > 1)), 0], 1] = 3
        yield case | {"bus": own, "gen": units, "branch": branch[label[rows(branch[:, 0])] == island]}


def solved(island):
    """After a split, Newton's method can diverge or find a collapsed solution, so it gets several starts."""
    options, bus = ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=30), island["bus"]
    with warnings.catch_warnings(action="ignore"):
        for start in (
            bus[:, 7:9].copy(),
            (1, 0),
            np.column_stack([bus[:, 7], rundcpf(island, options)[0]["bus"][:, 8]]),
        ):
            bus[:, 7:9] = start
            flow, has_converged = runpf(island, options)
            if has_converged and flow["bus"][:, 7].min() > 0.7:
                return flow
    return None


def broken_limits(case, csv):
    """The names of the limits that the islands break. Outputs are held against the CSV's own."""
    broken = set()
    for island in islands_of(applied(case, csv)):
        bus, gen, branch = island["bus"], island["gen"], island["branch"]
        if len(bus) == 1:
            continue
        if (flow := solved(island)) is None:
            return ["convergence"]
        voltage = flow["bus"][:, 7] * np.exp(1j * np.radians(flow["bus"][:, 8]))
        rows = pd.Index(bus[:, 0]).get_indexer
        # By bus and from the flows, since PYPOWER cannot share reactive power among units without limits.
        sent = np.bincount(rows(flow["branch"][:, :2].T.ravel()), flow["branch"][:, [14, 16]].T.ravel(), len(bus))
        reactive = sent + bus[:, 3] - bus[:, 5] * np.abs(voltage) ** 2
        most, least = (np.bincount(rows(gen[:, 0]), gen[:, column], len(bus)) for column in (3, 4))
        apparent = np.hypot(flow["branch"][:, [13, 15]], flow["branch"][:, [14, 16]]).max(axis=1)
        beyond = {
            "voltage": np.maximum(np.abs(voltage) - bus[:, 11], bus[:, 12] - np.abs(voltage)) > VOLTS,
            "reactive power": np.maximum(reactive - most, least - reactive) > POWER,
            "rating": (branch[:, 5] > 0) & (apparent > branch[:, 5] + POWER),
            "output": np.abs(flow["gen"][:, 1].sum() - gen[:, 1].sum()) > POWER,
        }
        broken |= {name for name, values in beyond.items() if values.any()}
    return sorted(broken)
