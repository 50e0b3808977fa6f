"""Slow coherency: the machines that move together in the slowest swings of the classical model."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ..grid.fault import intact
from ..grid.model import Grid, whole_number
from ..grid.network import Network, main_network
from ..support.arrays import Floats, Ints, symmetric, totals
from ..support.errors import InputError
from ..support.threads import one_blas_thread
from .conditions import nominal_hertz
from .fleet import plant_of
from .machines import CLASSICAL

# Up to this many machine buses, all modes are found at once.
DENSE = 200
# In p.u. of torque for a second of inertia: a little below the slowest swing of any real grid.
SHIFT = 1e-3


class CoherentGroups(list[list[int]]):
    """Lists of machines' buses, heaviest first, as `groups=` takes them. `frequencies` has the slow swings in Hz.

    >>> len(isc.coherent_groups(isc.load("case9", dynamics="case9"), 3).frequencies)
    2
    """

    frequencies: list[float]


def coherent_groups(grid: Grid, k: int) -> CoherentGroups:
    """The `k` groups of a grid's machines that swing against each other in its k - 1 slowest modes.

    >>> isc.coherent_groups(isc.load("case9", dynamics="case9"), 2)
    [[1], [2, 3]]
    """
    grid, k = intact(grid), whole_number(k, "K")
    network = main_network(grid)
    with one_blas_thread():
        sites, inertia, stiffness, shapes = slow_modes(grid, k)
        group = grouped(shapes)
    numbers = grid._spoken_numbers[network.bus.rows[sites]]
    heaviest = np.argsort(-totals(group, inertia), kind="stable")
    found = CoherentGroups(np.unique(numbers[group == each]).tolist() for each in heaviest)
    # From 2H·δ″ = -ω·K·δ. The first mode is the whole grid turning as one.
    found.frequencies = (np.sqrt(np.maximum(stiffness[1:], 0) * np.pi * nominal_hertz(grid)) / (2 * np.pi)).tolist()
    return found


def slow_modes(grid: Grid, k: int) -> tuple[Ints, Floats, Floats, Floats]:
    """The buses with machines, their inertia, and the k least eigenvalues of K·v = λ·H·v with their vectors."""
    network, machines = main_network(grid), plant_of(grid).fleet.machines
    sites, site = np.unique(machines["bus"], return_inverse=True)
    count = len(sites)
    if not 1 <= k <= count:
        raise InputError(f"K must be from 1 to {count}, the number of buses with a machine, not {k}.")
    reactance = np.where(machines["kind"] == CLASSICAL, machines["x2"], machines["xd1"]) + machines["step_up"]
    susceptance, inertia = totals(site, machines["rating"] / reactance), totals(site, machines["weight"])
    reactive = network.per_bus(network.gen.qg * np.isin(np.arange(len(network.sites)), plant_of(grid).units))
    # E·V·cos δ / X, the torque that a radian of rotor angle gives. Weak excitation must not make it vanish.
    held = susceptance * network.bus.vm[sites] ** 2
    laplacian = _laplacian(network, sites, np.maximum(held + reactive[sites] / 100, 0.1 * held))

    # The buses have no inertia, so solving the whole network is Kron's reduction without its dense matrix.
    factors = splu((laplacian + sparse.diags_array(np.r_[SHIFT * inertia, np.zeros(network.size)])).tocsc())
    root = np.sqrt(inertia)[:, None]

    def inverse(vectors: Floats) -> Floats:
        loads = root * vectors.reshape(count, -1)
        return root * factors.solve(np.pad(loads, ((0, network.size), (0, 0))))[:count]

    if count <= DENSE or k >= count - 1:
        values, vectors = linalg.eigh(inverse(np.eye(count)))
    else:
        start = np.random.default_rng(0).normal(size=count)
        values, vectors = eigsh(LinearOperator((count, count), inverse, dtype=float), k, which="LA", v0=start)
    slowest = np.argsort(-values)[:k]
    return sites, inertia, 1 / values[slowest] - SHIFT, vectors[:, slowest] / root


def grouped(shapes: Floats) -> Ints:
    """Each machine follows one of the k whose motions are most independent, which pivoting picks."""
    leaders = linalg.qr(shapes.T, mode="r", pivoting=True)[1][: shapes.shape[1]]
    return np.argmax(np.linalg.solve(shapes[leaders].T, shapes.T), axis=0)


def _laplacian(network: Network, sites: Ints, torques: Floats) -> sparse.csr_array:
    """Of the synchronising torques, with the rotors as the first vertices."""
    count, voltage = len(sites), network.voltage
    _, forward, backward, _ = network.two_ports
    across = voltage[network.tails].conj() * voltage[network.heads]
    weights = symmetric(
        count + network.size,
        np.r_[np.arange(count), count + network.tails],
        count + np.r_[sites, network.heads],
        np.r_[torques, (forward * across + backward * across.conj()).imag / 2],
    )
    return sparse.diags_array(weights.sum(axis=1)) - weights
