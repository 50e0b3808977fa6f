"""AC power flow on one connected network."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..support.arrays import Complexes, Floats, symmetric
from .model import BASE_MVA, PQ, REFERENCE
from .network import Network

# Newton's method can also end on a collapsed solution, which no grid operates at.
LOWEST_CREDIBLE_VOLTAGE = 0.4


@dataclass(frozen=True)
class OperatingPoint:
    voltage: Complexes
    pg: Floats
    qg: Floats
    served: Floats  # the share of each bus's load that stays on


@dataclass(frozen=True)
class Outcome:
    """`point` is the solution if `solved`, else the solver's last try, which shows where it is stuck."""

    solved: bool
    status: str
    point: OperatingPoint


def power_flow(network: Network) -> OperatingPoint | None:
    """Newton's method from the stored voltages, then from a DC estimate. Reactive limits are not enforced."""
    from pypower.newtonpf import newtonpf
    from pypower.ppoption import ppoption

    gen = network.gen
    held = (network.per_bus(gen.regulates) > 0) & (network.bus.kind != PQ)
    slack = held & (network.bus.kind == REFERENCE)
    setpoint = np.where(network.bus.vm > 0, network.bus.vm, 1.0)
    controls = gen.regulates & held[network.sites]
    setpoint[network.sites[controls]] = gen.vset[controls]

    admittance = sparse.csr_matrix(network.admittance)
    roles = [np.flatnonzero(role) for role in (slack, held & ~slack, ~held)]
    options = ppoption(VERBOSE=0, PF_MAX_IT=25, PF_TOL=1e-8)
    for flat in (False, True):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            angles = _dc_angles(network, slack) if flat else np.radians(network.bus.va)
            voltage = np.where(held | (not flat), setpoint, 1.0) * np.exp(1j * angles)
            converged = slack.all()
            if not converged:
                demand = network.injection() / BASE_MVA
                voltage, converged, _ = newtonpf(admittance, demand, voltage, *roles, options)
        if converged and np.abs(voltage).min() > LOWEST_CREDIBLE_VOLTAGE:
            lacking = network.mismatch(voltage)[network.sites]
            pg = gen.pg + lacking.real * _shares(network, controls & slack[network.sites])
            qg = gen.qg + lacking.imag * _shares(network, controls)
            return OperatingPoint(voltage, pg, qg, np.ones(network.size))
    return None


def _shares(network: Network, taking_part: np.ndarray) -> Floats:
    """How the chosen generators of each bus share its balance: by size."""
    size = taking_part * np.maximum(network.gen.pmax, 1e-3)
    return size / np.maximum(network.per_bus(size), 1e-12)[network.sites]


def _dc_angles(network: Network, slack: np.ndarray) -> Floats:
    branch = network.branch
    susceptance = 1 / (np.where(branch.x == 0, branch.r, branch.x) * branch.tap)
    weights = symmetric(network.size, network.tails, network.heads, susceptance)
    laplacian = (sparse.diags_array(weights.sum(axis=1)) - weights).tocsr()
    power = network.injection().real / BASE_MVA
    np.add.at(power, network.tails, susceptance * np.radians(branch.shift))
    np.add.at(power, network.heads, -susceptance * np.radians(branch.shift))
    angles = np.where(slack, np.radians(network.bus.va), 0.0)
    free = np.flatnonzero(~slack)
    if len(free):
        angles[free] = spsolve(laplacian[free][:, free].tocsc(), (power - laplacian @ angles)[free])
    return angles
