"""AC power flow on one connected network."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..support.arrays import Bools, Complexes, Floats, symmetric
from .model import BASE_MVA, REFERENCE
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

    gen, controls = network.gen, network.holds_voltage
    held = network.per_bus(controls) > 0
    slack = held & (network.bus.kind == REFERENCE)
    roles = [np.flatnonzero(role) for role in (slack, held & ~slack, ~held)]
    admittance, power = sparse.csr_matrix(network.admittance), network.injection() / BASE_MVA
    options = ppoption(VERBOSE=0, PF_MAX_IT=25, PF_TOL=1e-8)
    # A singular matrix shows in the result.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for start in _starts(network, held, slack):
            voltage, solved = (start, True) if slack.all() else newtonpf(admittance, power, start, *roles, options)[:2]
            if solved and np.abs(voltage).min() > LOWEST_CREDIBLE_VOLTAGE:
                lacking = network.mismatch(voltage)[network.gen_bus]
                pg = gen.pg + lacking.real * _shares(network, controls & slack[network.gen_bus])
                qg = gen.qg + lacking.imag * _shares(network, controls)
                return OperatingPoint(voltage, pg, qg, np.ones(network.size))
    return None


def _starts(network: Network, held: Bools, slack: Bools) -> Iterator[Complexes]:
    magnitude = np.where(network.bus.vm > 0, network.bus.vm, 1.0)
    magnitude[network.gen_bus[network.holds_voltage]] = network.gen.vset[network.holds_voltage]
    yield magnitude * np.exp(1j * np.radians(network.bus.va))
    yield np.where(held, magnitude, 1.0) * np.exp(1j * _dc_angles(network, slack))


def _shares(network: Network, taking_part: np.ndarray) -> Floats:
    """How the chosen generators of each bus share its balance: by size."""
    size = np.where(taking_part, np.maximum(network.gen.pmax, 1e-3), 0)
    return size / np.maximum(network.per_bus(size), 1e-12)[network.gen_bus]


def _dc_angles(network: Network, slack: np.ndarray) -> Floats:
    branch = network.branch
    susceptance = 1 / (np.where(branch.x == 0, branch.r, branch.x) * branch.tap)
    weights = symmetric(network.size, network.from_bus, network.to_bus, susceptance)
    laplacian = (sparse.diags_array(weights.sum(axis=1)) - weights).tocsr()
    power = network.injection().real / BASE_MVA
    np.add.at(power, network.from_bus, susceptance * np.radians(branch.shift))
    np.add.at(power, network.to_bus, -susceptance * np.radians(branch.shift))
    angles = np.where(slack, np.radians(network.bus.va), 0.0)
    free = np.flatnonzero(~slack)
    if len(free):
        angles[free] = spsolve(laplacian[free][:, free].tocsc(), (power - laplacian @ angles)[free])
    return angles
